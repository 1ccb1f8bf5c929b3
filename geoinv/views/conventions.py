"""The ways in which a kind of survey may depart from how the shared views draw and speak."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import xarray as xr

from geoinv import views
from geoinv.data.result import Result

Cut: TypeAlias = Callable[[xr.DataArray], xr.DataArray]
"""Takes a plane or a curve from any array that lies on the cells of a result."""


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """What a kind's views module may set in its `CONVENTIONS`. Every field has a default that suits most kinds."""

    # Words about the noise.
    noise_unit: str | None = None
    """The words that follow a noise level in a sentence, if they are not just the result's `noise_unit`."""
    noise_equivalent: Callable[[float], str] | None = None
    """Restates a noise level in the units that users know better."""
    stated_errors: str = "the stated errors"
    """What the noise is compared with, in the summary."""
    stated_errors_in_full: str = "the errors stated in the file"
    """The same, in the opening of the report."""
    may_share_errors: bool = False
    """True if neighbouring data may have errors in common, which a model fits and the noise then leaves out."""

    # Models on a mesh.
    telling_cut: Callable[[Result], tuple[Cut, str]] | None = None
    """Chooses and names the plane that comparisons and the appraisal show. By default it is the best covered."""
    axis_names: tuple[str, str, str] | None = None
    """The names of x, y and z, if they are not those of the map."""
    y_points_down: bool = False
    """True if y increases down the page in a plan."""
    fades_unconstrained: bool = True
    """False if slices should not veil the cells that the data do not constrain."""

    # Layered models.
    logarithmic_depth: bool = False
    """True if the layers span decades of depth."""
    has_gps_elevations: bool = False
    """True if the stations' elevations may be rougher than the layers are thick, and are to be checked."""
    residual_unit: str | None = None
    """The unit in which a sounding's residuals are shown, if it is not the result's `noise_unit`."""
    residual_factor: float = 1.0
    """A stored residual times this factor is in the unit in which it is shown."""


def conventions_of(kind: str) -> Conventions:
    """Return the conventions that a kind's views module sets, or the defaults if it sets none."""
    return getattr(views.of(kind), "CONVENTIONS", Conventions())
