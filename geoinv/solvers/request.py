"""What the user asks of a method: its rule, and its settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from geoinv.arrays import Floats
from geoinv.messages import Progress, warn
from geoinv.settings.rules import RULES_THAT_FIND_THE_NOISE
from geoinv.solvers.solution import SmoothErrors, Solution


@dataclass(frozen=True)
class Request:
    """A rule, and a field for each setting that methods own; see `geoinv.settings`. None leaves one to the method.

    The rule is 'fixed' when the user has given the weight, the truncation or the number of iterations.
    """

    rule: str = "gcv"
    beta: float | None = None
    noise: float | None = None
    noise_floor: float | None = None
    iterations: int | None = None
    subsets: int | None = None
    filter: str | None = None
    cutoff: float | None = None
    truncation: int | None = None
    vectors: int | None = None
    step: str | None = None
    preset: str | None = None
    tau: float | None = None
    q: float | None = None
    eta: float | None = None
    damping: float | None = None
    tolerance: float | None = None
    sample: int | None = None
    growth: float | None = None
    kappa: float | None = None
    sample_error: str | None = None
    covariance: Any = None
    truth: Floats | None = None
    callback: Callable[[Floats], bool | None] | None = None

    rule_is_default: bool = False
    """Whether the user left the rule open, so that it may give way to a safer one."""
    method_was_named: bool = False
    """Whether the user named the method, so that another must not run in its place."""
    reference_may_do: bool = False
    """Whether the reference may well be the answer: it was fitted to the data, or it holds bodies that are known."""
    checks_correlation: bool = True
    """False if the data are known to hold something smooth and strong, which would hide the floor of their noise."""
    checks_noise: bool = False
    """Whether GCV is to estimate the noise even if a level is given, so that a wrong level is noticed."""
    wants_appraisal: bool = True
    """False if a method that finds intervals of its own is to leave them out."""
    least_weights: tuple[float, float] = (0.0, 0.0)
    """Below these a rule does not look: for the weight of the model, and for that at which the noise is estimated."""
    is_draft: bool = False
    """Whether the model serves only to reweight the penalty, so that bounds may be applied roughly."""
    smooth_errors: SmoothErrors | None = None
    """For a draft of soundings, the signs of smooth errors that an earlier round has found in the same data."""

    @property
    def is_published(self) -> bool:
        """Whether to use a source's own constants, which suit the units of its test problems."""
        return self.preset == "published"

    def warn_of_excess(self, n_data: int) -> None:
        """Say so if a subspace or a sample was asked for that is larger than so many data can fill."""
        for name, size in (("vectors", self.vectors), ("sample", self.sample)):
            if size is not None and size > n_data:
                warn(f"--{name} {size} is more than there are data, so a smaller number was used.")

    def completed_by(self, stated_noise: float | None, operator_error: float) -> Self:
        """This request, with what a problem knows of its noise: the level that it states, and its own floor."""
        floor = self.noise_floor or 0.0
        if self.rule in RULES_THAT_FIND_THE_NOISE:
            floor = max(floor, operator_error)
        return replace(self, noise=self.noise or stated_noise, noise_floor=floor)


Solve = Callable[[Any, Request, Progress], Solution]
"""A function that solves one form of problem."""
