"""What every kind of survey offers to the solvers, and the parts that they share."""

from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.result import Products
from geoinv.messages import Progress
from geoinv.solvers.problem import EmissionProblem, LinearProblem, NonlinearProblem, SoundingProblem

FEWEST_DATA = 8
"""Below this, cross-validation has too little to leave out."""


class Plan(Protocol):
    """An inversion that is laid out but not yet computed."""

    family: str
    """The name by which the table of methods knows this kind of problem."""
    default: tuple[str, str]
    """The default method, and why."""
    noise_unit: str
    settings: dict[str, Any]
    """The options, with the defaults filled in."""

    def describe(self) -> dict[str, Any]:
        """The size of the job, with at least `n_cells`."""

    def problem(
        self, method: str, progress: Progress
    ) -> LinearProblem | NonlinearProblem | SoundingProblem | EmissionProblem:
        """Build the operator, in the form that the method takes."""

    def products(self, solution: Any) -> Products:
        """The model, the variables `predicted` and `residual` among others, and the attribute `noise_scale`."""


def relative_errors(std: Floats | None, count: int) -> tuple[Floats, float | None]:
    """Stated errors over their median, and that median. A datum without one gets the median."""
    if std is None or np.isnan(std).all():
        return np.ones(count), None
    typical = float(np.nanmedian(std))
    return np.nan_to_num(std / typical, nan=1.0), typical


def noise_scale(found: float, stated: float | None) -> float | None:
    """The noise found over the noise stated."""
    return found / stated if stated else None


def variable(dims: str | tuple[Hashable, ...], values: np.ndarray, units: str, long_name: str) -> xr.Variable:
    """A variable of a result."""
    return xr.Variable(dims, values, {"units": units, "long_name": long_name}, fastpath=values.dtype.kind in "fb")


def like(template: xr.DataArray, values: Floats, long_name: str) -> xr.Variable:
    """Other values with the dimensions and the unit of `template`."""
    return variable(template.dims, values.reshape(template.shape), template.units, long_name)
