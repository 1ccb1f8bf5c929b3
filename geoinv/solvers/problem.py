"""What a solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from geoinv.arrays import Floats, Integers, Mask
from geoinv.solvers.penalty import Penalty
from geoinv.solvers.record import Counts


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
    regularization: Penalty
    reference: Floats
    unpenalized: Floats | None = None
    stated_noise: float | None = None
    bounds: tuple[float, float] | None = None
    positions: Floats | None = None
    noise_floor: float = 0.0

    @property
    def n_data(self) -> int:
        """The number of data that are fitted. One with an infinite error is not."""
        return int(np.isfinite(self.relative_errors).sum())

    def on_rows(self, rows: Integers) -> Self:
        """The same for some of the data."""
        parts = ("data", "relative_errors", "unpenalized", "positions")
        own = {name: getattr(self, name)[rows] for name in parts if getattr(self, name) is not None}
        return replace(self, matrix=None if self.matrix is None else rows_of(self.matrix, rows), **own)


def rows_of(matrix: Any, rows: Integers) -> Any:
    """Some rows of an array, a sparse array or a LinearOperator."""
    if not isinstance(matrix, LinearOperator):
        return matrix[rows]
    return aslinearoperator(scipy.sparse.eye_array(matrix.shape[0], format="csr", dtype=matrix.dtype)[rows]) @ matrix


@dataclass(frozen=True)
class NonlinearProblem:
    """A linear problem whose matrix is still to come. The search begins at `start`, or else at the reference.

    `forward(model, rows)` gives the data, and `jacobian(model, rows)` their derivatives, for all the rows if those
    are None. `longest_step` limits the default method's change of any unknown. A prior `covariance` stands in
    for the penalty, in the one method that takes it.
    """

    forward: Callable[[Floats, Integers | None], Floats]
    jacobian: Callable[[Floats, Integers | None], Any]
    linear: LinearProblem
    start: Floats | None = None
    longest_step: float = np.inf
    covariance: Any = None

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return self.linear.n_data

    def on_rows(self, rows: Integers) -> Self:
        """The same problem, for some of its data."""
        return replace(
            self,
            forward=lambda model, _: self.forward(model, rows),
            jacobian=lambda model, _: self.jacobian(model, rows),
            linear=self.linear.on_rows(rows),
        )


@dataclass(frozen=True)
class IntegralKernels:
    """Data that are integrals of kernel times property over an `interval`, with the property wanted at `samples`.

    `function(points)` has a row for each datum. Past the interval the property keeps its last value, and
    `beyond` is the data of a value of 1 there. With `has_ends`, the reference holds its values at both ends.
    """

    function: Callable[[Floats], Floats]
    interval: tuple[float, float]
    samples: Floats
    beyond: Floats | float = 0.0
    has_ends: bool = False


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
    With `pooled`, the soundings share one weight and one noise level, as they must when each has only a few data.
    `kernels` give the same data without layers, where they are linear in the property itself.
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
    kernels: IntegralKernels | None = None

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return int(np.count_nonzero(self.weights))

    def of(self, which: Integers) -> Self:
        """The problem of some of the soundings, if they are not tied."""
        own = ("data", "weights", "reference", *["penalty"] * (self.penalty.ndim == 3))
        evaluate, stated = self.evaluate, None if self.stated_noise is None else self.stated_noise[which]
        return replace(
            self,
            evaluate=lambda models, rows: evaluate(models, which[rows]),
            stated_noise=stated,
            **{name: getattr(self, name)[which] for name in own},
        )


@dataclass(frozen=True)
class Request:
    """How to choose the weight: by a rule, or fixed at `beta`. `noise` overrides the stated noise.

    A rule that `is_default` may give way to a safer one.
    No model fits closer than `noise_floor`. With `checks_noise`, GCV estimates the noise even if it is given.
    The other fields are the settings of `geoinv.solve`, and None leaves each to its method.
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
    checks_noise: bool = False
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
    truth: Floats | None = None
    callback: Callable[[Floats], bool | None] | None = None

    @property
    def is_published(self) -> bool:
        """Whether to use a source's own constants, which suit the units of its test problems."""
        return self.preset == "published"

    def completed_by(self, problem: LinearProblem) -> "Request":
        """This request, with what the problem knows about its noise."""
        floor = max(self.noise_floor or 0, problem.noise_floor if self.rule in ("gcv", "reml") else 0)
        return replace(self, noise=self.noise or problem.stated_noise, noise_floor=floor)


class Appraisal(NamedTuple):
    """For each unknown: the diagonal of the resolution matrix, the posterior standard deviation, and the share of the
    prior variance that the data remove. `freedom` is the sum of the first. One that is not `is_own` is the default's.
    """

    resolution: Floats
    std: Floats
    constraint: Floats
    freedom: float
    is_exact: bool
    is_own: bool = True


@dataclass
class Solution:
    """The record that every method returns.

    `misfit` is the sum of the squared residuals, each over its error relative to a typical datum's. `model_norm`
    is the penalty |W (x - x0)|^2, and `noise` is the estimated standard deviation of a typical datum. `reason`
    says why the method stopped. `history` has an array for each fact noted along the way, and `counts` the cost.

    For the linear methods of Haber (1997), `filter_factors()` gives the singular values and the share of each
    one's component that the model holds. An approximate Jacobian leaves an `error_bound`.
    """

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
    curve: dict[str, Floats] = field(default_factory=dict, repr=False)
    method: str = ""
    misfit: float = np.nan
    model_norm: float | None = None
    history: dict[str, Floats] = field(default_factory=dict, repr=False)
    counts: Counts = field(default_factory=Counts)
    warnings: list[str] = field(default_factory=list)
    error_bound: float | None = None
    n_fitted: int = 0
    outliers: Mask = field(default_factory=lambda: np.empty(0, dtype=bool), repr=False)
    deviations: Floats = field(default_factory=lambda: np.empty(0), repr=False)  # each residual over its noise
    appraisal: Appraisal | None = field(default=None, repr=False)
    eigenpairs: tuple[Floats, Floats] | None = field(default=None, repr=False)  # of K, where they were computed
    filter_factors: Callable[[], tuple[Floats, Floats]] | None = field(default=None, repr=False)


@dataclass(kw_only=True)
class SoundingSolution(Solution):
    """A solution with a row for each sounding. Its `beta` and `noise` are medians.

    `sensitivity` is each layer's summed effect on the data, in units of the noise.
    """

    betas: Floats
    noises: Floats
    each_converged: Mask
    sensitivity: Floats
