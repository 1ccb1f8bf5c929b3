"""What a solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.solvers.regularization import Regularization


@dataclass(frozen=True)
class LinearProblem:
    """Minimize |(A x + Z c - b) / e|^2 + beta |W (x - x0)|^2 over x and c.

    A is `matrix`: an array, a sparse array or a LinearOperator.
    b is `data` and x0 is `reference`. The errors e are `relative_errors`, scaled so
    that a typical datum has 1; a noise level is then that of a typical datum. The columns of Z,
    `unpenalized`, are effects such as a regional trend, whose sizes c are not regularized.
    `stated_noise` is the error that the survey states for a typical datum. `bounds` limit x.
    `positions` say where each datum was taken, so that correlated errors can be seen.
    `noise_floor` is the error of the operator itself.
    """

    matrix: Any
    data: Floats
    relative_errors: Floats
    regularization: Regularization
    reference: Floats
    unpenalized: Floats | None = None
    stated_noise: float | None = None
    bounds: tuple[float, float] | None = None
    positions: Floats | None = None
    noise_floor: float = 0.0

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return self.data.size


@dataclass(frozen=True)
class NonlinearProblem:
    """A linear problem whose matrix is still to come: `evaluate(model)` gives the data and the Jacobian."""

    evaluate: Callable[[Floats], tuple[Floats, Floats]]
    linear: LinearProblem

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return self.linear.n_data


@dataclass(frozen=True)
class EmissionProblem:
    """Poisson `counts`, as (views, bins, rows) with NaN for a dead bin.

    `project(activity, views)` and its adjoint work on any subset of the views. `integrate_over_angle`
    is the back projection of FBP. `relative_errors` are NaN in the bins that see nothing.
    """

    counts: Floats
    relative_errors: Floats
    project: Callable[[Floats, Integers], Floats]
    back_project: Callable[[Floats, Integers], Floats]
    integrate_over_angle: Callable[[Floats], Floats]

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return int(np.isfinite(self.counts).sum())


@dataclass(frozen=True)
class Ties:
    """Neighbouring soundings. A squared difference is weighed by the pair's strength times the layer's."""

    pairs: Integers
    strengths: Floats
    layer_strengths: Floats


@dataclass(frozen=True)
class SoundingProblem:
    """Many small nonlinear problems of one shape, with one row of each array for each sounding.

    `evaluate(models, which)` gives the data and the Jacobians of the soundings `which`. `weights` are
    one over the relative errors, and zero for a missing datum. `penalty` is W'W, for all or for each.
    With `pooled`, the
    soundings share one weight and one noise level, as they must when each has only a few data.
    """

    evaluate: Callable[[Floats, Integers], tuple[Floats, Floats]]
    data: Floats
    weights: Floats
    penalty: Floats
    reference: Floats
    stated_noise: Floats | None = None
    pooled: bool = False
    ties: Ties | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return int(np.count_nonzero(self.weights))


@dataclass(frozen=True)
class Request:
    """How to choose the weight: by a rule, or fixed at `beta`. `noise` overrides the stated noise.

    A rule that `is_default` may give way to a safer one.
    No model fits closer than `noise_floor`. The other settings belong to the methods that have no weight.
    """

    rule: str = "gcv"
    beta: float | None = None
    noise: float | None = None
    is_default: bool = False
    noise_floor: float | None = None
    iterations: int | None = None
    subsets: int | None = None
    filter: str | None = None
    cutoff: float | None = None

    def completed_by(self, problem: LinearProblem) -> "Request":
        """This request, with what the problem knows about its noise."""
        floor = max(self.noise_floor or 0, problem.noise_floor if self.rule in ("gcv", "reml") else 0)
        return replace(self, noise=self.noise or problem.stated_noise, noise_floor=floor)


@dataclass
class Solution:
    """The record that every method returns. Noise levels are those of a typical datum."""

    model: Floats
    predicted: Floats
    beta: float | None
    noise: float
    degrees_of_freedom: float | None
    converged: bool
    reason: str
    iterations: int = 1
    rule: str | None = None  # if it is not the one that was asked for
    leave_one_out: float | None = None
    coefficients: Floats = field(default_factory=lambda: np.empty(0))
    curve: dict[str, Floats] = field(default_factory=dict)


@dataclass(kw_only=True)
class SoundingSolution(Solution):
    """A solution with a row for each sounding. Its `beta` and `noise` are medians.

    `sensitivity` is each layer's summed effect on the data, in units of the noise.
    """

    betas: Floats
    noises: Floats
    each_converged: Mask
    outliers: Mask
    sensitivity: Floats
