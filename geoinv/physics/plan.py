"""What every kind of survey offers to the solvers, and the parts that they share."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.forms import Form, Traits
from geoinv.kinds import in_words
from geoinv.messages import Progress
from geoinv.physics.sizes import round_sizes
from geoinv.solvers.problem import Problem
from geoinv.solvers.screening.candidates import Candidates

FEWEST_DATA = 8
"""Below this, cross-validation has too little to leave out."""


@dataclass(frozen=True)
class SurveyOptions:
    """The settings that a kind of survey takes. A subclass has a field, with its default, for each; see `settings`.

    The values have passed the checks of the table of settings, and files have been read.
    """

    @property
    def family(self) -> str | None:
        """The name of the kind's `Family` that these settings ask for, or None for its first."""
        return None

    def unused(self, survey: Survey, form: Form) -> dict[str, str]:
        """The settings that would have no effect on this survey, posed in this form, given the other settings.

        Each has the words that follow "does not apply" in a warning. The plan gets the default in its place.
        No file has been read yet, so a setting that may name one holds whatever the user gave.
        """
        return {}

    def unused_once_read(self) -> dict[str, str]:
        """As `unused`, for the settings of which only the contents of a file can tell."""
        return {}


def without_smoothing(smoothing: float | None) -> dict[str, str]:
    """The part of `SurveyOptions.unused` for a model on a mesh: what has no effect if its gradient goes free."""
    return {"anisotropy": "with --smoothing 0"} if smoothing == 0 else {}


def unless_one_of(models: Sequence[str], described: str) -> dict[str, str]:
    """The part of `SurveyOptions.unused` for a `model` that belongs to another kind than the one `described`."""
    return {"model": f"to {described} unless it is {in_words(list(models), 'or')}"}


class Route(NamedTuple):
    """A way to a model: a problem with these `traits` on the named `operator`, and what the default method costs there.

    `seconds` and `memory`, in bytes, are rough. `why` says why that method is the default for these traits, in
    words that follow "because".
    """

    traits: Traits
    operator: str
    seconds: float
    memory: float
    why: str
    spreads: float = 0.0
    """The part of the memory that a cluster can hold."""
    uses_cluster: bool = True


class Outline(NamedTuple):
    """What is known of a problem on a mesh before it is built, so that a method that cannot solve it is refused."""

    n_data: int
    shape: tuple[int, ...]
    """That of the grid of unknowns."""
    has_positions: bool = False
    """Whether the problem will say where each datum was taken."""


Fits = Callable[[Sequence[Route]], bool]


class Plan(ABC):
    """An inversion that is laid out but not yet computed. Making one must cost little, however large the job."""

    noise_unit: str
    settings: dict[str, Any]
    """The options, with the defaults filled in."""

    @property
    @abstractmethod
    def routes(self) -> list[Route]:
        """The ways to a model. The first of each form serves the methods that need the whole matrix."""

    @property
    def outline(self) -> Outline | None:
        """The size of the problem, if its unknowns are the cells of a mesh."""
        return None

    @property
    def candidates(self) -> Candidates | None:
        """The survey's own errors that the data are to be screened for, or None if they are not to be screened.

        The solution of a screened problem has `findings`, which `physics.findings` puts into words.
        """
        return None

    @property
    def imposes_effects(self) -> bool:
        """Whether any effect that the setting `effects` names can be solved for here."""
        return self.candidates is not None and self.candidates.are_imposed

    @property
    def n_noise_levels(self) -> int:
        """The number of groups of data in each of which the noise is estimated apart."""
        return 1

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The size of the job for a dry run, with at least `n_cells`."""

    def way_out(self, fits: Fits) -> str:
        """A sentence on how to make the job small enough for one of its routes to fit."""
        return "Use fewer data, or allow more memory."

    def check(self, route: Route) -> None:  # noqa: B027 (a plan may have nothing left to check)
        """Make the refusals that had to wait until the job was known to fit. `problem` must make none."""

    @abstractmethod
    def problem(self, route: Route, progress: Progress) -> Problem:
        """Build the operator, and the problem of the route's form."""

    @abstractmethod
    def products(self, solution: Any, route: Route) -> Products:
        """The model, the variables `predicted` and `residual` among others, and the attribute `noise_scale`.

        They must follow from the arguments and the plan alone, whether or not `problem` was called before.
        """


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
    return xr.Variable(dims, values, {"units": units, "long_name": long_name}, fastpath=values.dtype.kind in "fbUO")


def like(template: xr.DataArray, values: Floats, long_name: str) -> xr.Variable:
    """Other values with the dimensions and the unit of `template`."""
    return variable(template.dims, values.reshape(template.shape), template.units, long_name)
