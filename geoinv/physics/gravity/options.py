"""The settings of a gravity inversion."""

from dataclasses import dataclass

import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.messages import InputError, check_choice, check_positive
from geoinv.physics.gravity.regional import REGIONAL_TERMS


@dataclass(frozen=True)
class Options:
    """The settings of a gravity inversion; see `geoinv.invert`."""

    mesh: Mesh | None = None
    cell_size: float | None = None
    depth: float | None = None
    topography: Floats | None = None
    reference: float | xr.DataArray = 0.0
    weighting: str = "depth"
    smoothing: float | None = None
    regional: str | None = None
    model: str | None = None
    fault_position: float | None = None
    contrast: float | None = None
    reference_depth: float | None = None
    known_depths: Floats | None = None
    anisotropy: float = 1.0
    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_choice("weighting", self.weighting, ("depth", "sensitivity"))
        check_choice("regional field", self.regional or "none", REGIONAL_TERMS)
        check_choice("model", self.model or "volume", ("volume", "section", "fault", "interface"))
        check_positive("--anisotropy", self.anisotropy)
        if self.mesh is not None and self.model not in (None, "volume"):
            raise InputError("--mesh is for --model volume. Shape a section with --cell-size and --depth.")
        if self.fault_position is not None and self.model != "fault":
            raise InputError("--fault-position belongs to --model fault.")
        check_positive("--cell-size", self.cell_size)
        check_positive("--depth", self.depth)
        check_positive("--smoothing", self.smoothing or None)
        if self.mesh is not None and (self.cell_size or self.depth):
            raise InputError("--cell-size and --depth shape the automatic mesh. Give them, or --mesh, not both.")
        own, foreign = ("contrast", "reference_depth", "known_depths"), ("depth", "topography")
        for name in foreign if self.model == "interface" else own:
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} does not apply to --model {self.model or 'volume'}.")
        if self.model == "interface" and (self.weighting != "depth" or self.anisotropy != 1):
            raise InputError("--weighting and --anisotropy do not apply to --model interface.")
        check_positive("--reference-depth", self.reference_depth or None)
        if self.contrast is not None and not 1 <= abs(self.contrast) < 1e5:
            raise InputError(f"--contrast is in kg/m3, such as 400, not {self.contrast:g}.")
        if self.model == "interface" and isinstance(self.reference, xr.DataArray):
            raise InputError("For an interface, --reference is one depth in metres.")
