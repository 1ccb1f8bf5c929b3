"""The settings of a gravity inversion."""

from dataclasses import dataclass, replace
from numbers import Real

import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.drill_holes import DrillHoles
from geoinv.data.mesh import Mesh
from geoinv.data.survey import Survey
from geoinv.forms import Form
from geoinv.physics.plan import SurveyOptions, unless_one_of, without_smoothing
from geoinv.settings.table import GRAVITY_MODELS

NEEDED_BY_AN_INTERFACE = (
    "--contrast, the density below it less that above, in kg/m3; and --reference-depth, its depth where the anomaly is "
    "zero, which is 0 for a basin."
)
_OF_AN_INTERFACE = ("contrast", "compaction", "compaction_length", "contrast_table", "reference_depth", "known_depths")
_OF_DRILL_HOLES = ("background_density", "hole_tolerance", "hole_reach")


@dataclass(frozen=True)
class Options(SurveyOptions):
    """The settings of a gravity inversion; see `geoinv.invert`."""

    mesh: Mesh | None = None
    cell_size: float | None = None
    depth: float | None = None
    topography: Floats | None = None
    reference: float | xr.DataArray = 0.0
    weighting: str = "depth"
    smoothing: float | None = None
    regional: str | None = None
    effects: str = "auto"
    model: str | None = None
    fault_position: float | None = None
    contrast: float | None = None
    compaction: str | None = None
    compaction_length: float | None = None
    contrast_table: Floats | None = None
    reference_depth: float | None = None
    known_depths: Floats | None = None
    anisotropy: float = 1.0
    bounds: tuple[float, float] | None = None
    lower_bound: float | xr.DataArray | None = None
    upper_bound: float | xr.DataArray | None = None
    drill_holes: DrillHoles | None = None
    background_density: float | None = None
    hole_tolerance: float | None = None
    hole_reach: float | None = None

    @property
    def family(self) -> str | None:
        """An interface is a nonlinear problem, and has other methods than a model of densities."""
        return "interface" if self.model == "interface" else None

    def unused(self, survey: Survey, form: Form) -> dict[str, str]:
        """The settings that belong to the other kinds of model."""
        if self.model not in (None, *GRAVITY_MODELS):
            return unless_one_of(GRAVITY_MODELS, "a gravity survey") | replace(self, model=None).unused(survey, form)
        unused = without_smoothing(self.smoothing)
        if self.model != "fault":
            unused["fault_position"] = "without --model fault"
        if self.model != "interface":
            unused |= dict.fromkeys(_OF_AN_INTERFACE, "without --model interface")
        if self.model not in (None, "volume"):
            unused["mesh"] = f"to --model {self.model}, which has a mesh of its own"
        if self.drill_holes is None:
            unused |= dict.fromkeys(_OF_DRILL_HOLES, "without --drill-holes")
        if self.model == "fault":
            unused |= dict.fromkeys(
                ("cell_size", "hole_reach"), "to --model fault, whose layers are not divided into cells"
            )
        if self.model == "interface":
            unused |= dict.fromkeys(("depth", "topography", "weighting", "anisotropy"), "to --model interface")
            unused |= dict.fromkeys(("lower_bound", "upper_bound"), "to --model interface, whose depths take --bounds")
            unused |= dict.fromkeys(
                ("drill_holes", *_OF_DRILL_HOLES), "to --model interface, which takes --known-depths"
            )
            if not isinstance(self.reference, Real) or self.reference == 0:
                unused["reference"] = "to --model interface unless it is one depth in m, above zero"
        return unused
