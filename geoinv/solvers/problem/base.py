"""The questions that the driver asks of a problem, so that it need not know which class it has."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from geoinv.arrays import Floats, Mask
from geoinv.forms import Traits
from geoinv.solvers.solution import Solution

if TYPE_CHECKING:
    from geoinv.solvers.problem.linear import LinearProblem
    from geoinv.solvers.problem.soundings import SoundingProblem


class Correction(NamedTuple):
    """What takes a survey's own errors out of a problem."""

    shift: Floats
    """What to subtract from the data."""
    relative_errors: Floats
    reference: Floats | None
    """A new reference model, if the old one was fitted to the data."""


class Identity(NamedTuple):
    """What tells apart the problems that come from one plan and one operator; see `shared_work`."""

    data: tuple[Any, ...]
    """The data, their errors, the reference and the bounds."""
    penalty: Any
    """Which changes from one IRLS round to the next."""


class Problem(ABC):
    """Data, and a way to predict them from a model."""

    @property
    @abstractmethod
    def traits(self) -> Traits:
        """Its form, and what else decides its default method."""

    @property
    @abstractmethod
    def n_data(self) -> int:
        """The number of data that are fitted."""

    @abstractmethod
    def measured(self, solution: Solution) -> Solution:
        """The solution with its misfit, penalty, residuals and outliers, measured alike for every method."""

    def linearized(self, solution: Solution) -> "LinearProblem | SoundingProblem | None":
        """The problem whose `appraise` serves for a measured solution, or None if that cannot be appraised."""
        return None


class RegularizedProblem(Problem):
    """A problem whose objective is a misfit plus beta times a penalty on the model."""

    @property
    @abstractmethod
    def stated_level(self) -> Floats | float | None:
        """The noise of a typical datum that the survey states, if it does; for soundings, that of each."""

    @property
    @abstractmethod
    def identity(self) -> Identity:
        """What the default method's solution depends on, beside the operator."""

    @abstractmethod
    def without(self, outliers: Mask) -> Self:
        """The problem with these data left out."""

    @abstractmethod
    def reweighted(self, model: Floats, norm: str) -> Self:
        """The problem of the next IRLS round toward the norm 'compact' or 'blocky', after this model."""

    @property
    def is_coupled(self) -> bool:
        """Whether its objective has terms that the pilot run and the appraisal leave out."""
        return False

    def for_pilot(self) -> Self:
        """The problem on which the default method is run for its noise level or its weight."""
        return self

    def at_noise_level(self, level: Floats | float | None, pilot: Any) -> tuple[Self, float]:
        """The problem and the typical noise for a rule that fits to a `level`, which by default is the pilot's."""
        return self, pilot.noise if level is None else float(level)

    def with_noise_of(self, solution: Solution, pilot: Solution) -> Solution:
        """The solution with the pilot's estimate of the noise in place of its own."""
        return replace(solution, noise=pilot.noise)


class SingleProblem(RegularizedProblem):
    """A regularized problem with one vector of data, whose outliers are found from the residuals of a whole run."""

    @abstractmethod
    def corrected(self, correction: Correction) -> Self:
        """The problem without the errors that screening found."""

    @abstractmethod
    def predicted_by(self, solution: Solution) -> Floats:
        """All the data of a solution that was found without some of them."""

    @abstractmethod
    def outliers_of(self, solution: Solution) -> Mask:
        """The data that a solution misses by far more than the noise."""
