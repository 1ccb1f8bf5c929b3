"""What every kind of survey offers to the solvers, and the parts that they share."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.result import Products
from geoinv.messages import Progress
from geoinv.physics.sizes import round_sizes
from geoinv.solvers.problem import EmissionProblem, LinearProblem, NonlinearProblem, SoundingProblem

FEWEST_DATA = 8
"""Below this, cross-validation has too little to leave out."""


class Route(NamedTuple):
    """A way to a model: the default `method` on an `operator`, with its rough cost in seconds and bytes.

    A cluster can hold the part of the memory that `spreads`.
    """

    method: str
    operator: str
    seconds: float
    memory: float
    why: str
    spreads: float = 0.0


Fits = Callable[[Sequence[Route]], bool]


class Plan(Protocol):
    """An inversion that is laid out but not yet computed."""

    family: str
    """The name by which the table of methods knows this kind of problem."""
    noise_unit: str
    settings: dict[str, Any]
    """The options, with the defaults filled in."""

    @property
    def routes(self) -> list[Route]:
        """The first of them serves the methods that need the whole matrix."""

    def describe(self) -> dict[str, Any]:
        """The size of the job, with at least `n_cells`."""

    def way_out(self, fits: Fits) -> str:
        """How to make the job small enough for one of its routes to fit."""

    def problem(
        self, method: str, route: Route, progress: Progress
    ) -> LinearProblem | NonlinearProblem | SoundingProblem | EmissionProblem:
        """Build the operator, in the form that the method takes."""

    def products(self, solution: Any) -> Products:
        """The model, the variables `predicted` and `residual` among others, and the attribute `noise_scale`."""


def coarser_cells(size: float | None, routes_at: Callable[[float], Sequence[Route]], fits: Fits) -> str:
    """Advice on a cell size that fits. `size` is None for a mesh that was given."""
    sizes = itertools.islice(round_sizes(1.01 * size), 30) if size else ()
    if (found := next((each for each in sizes if fits(routes_at(each))), None)) is not None:
        return f"It would fit with --cell-size {found:g}."
    return "Use fewer data, or allow more memory." if size else "Use a coarser mesh, or allow more memory."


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
