"""The problem of many soundings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.forms import Form, Traits
from geoinv.messages import Progress, counted, warn
from geoinv.solvers import appraisal
from geoinv.solvers.problem.base import Identity, RegularizedProblem
from geoinv.solvers.regularization import irls
from geoinv.solvers.regularization.lateral_constraints import LateralConstraints
from geoinv.solvers.solution import Appraisal, Solution, SoundingSolution


@dataclass(frozen=True)
class IntegralKernels:
    """Data that are integrals of a kernel times the property, over an interval."""

    function: Callable[[Floats], Floats]
    """From points in the interval to the kernels there, with a row for each datum."""
    interval: tuple[float, float]
    samples: Floats
    """The points at which the property is wanted."""
    beyond: Floats | float = 0.0
    """Past the interval the property keeps its last value. These are the data of a value of 1 there."""
    has_ends: bool = False
    """Whether the reference model holds the property's values at both ends."""


@dataclass(frozen=True)
class SoundingProblem(RegularizedProblem):
    """Many small nonlinear problems of one shape. Each array has a row for each sounding."""

    evaluate: Callable[[Floats, Integers], tuple[Floats, Floats]]
    """From the models of some soundings, and their indices, to their data and their Jacobians."""
    data: Floats
    weights: Floats
    """One over the relative errors, and zero for a missing datum."""
    penalty: Floats
    """W'W: one matrix for all the soundings, or one for each."""
    reference: Floats
    stated_noise: Floats | None = None
    """The error that the survey states for a typical datum of each sounding."""
    pooled: bool = False
    """Whether the soundings share one weight and one noise level, as they must when each has only a few data."""
    lateral_constraints: LateralConstraints | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    kernels: IntegralKernels | None = None
    """The same data without layers, where they are linear in the property itself."""
    has_channels: bool = False
    """Whether each column of the data of pooled soundings is one channel, whose mean misfit is signal and not noise."""
    n_curves: int = 0
    """If not 0, each row of data is so many curves of one length, along which errors may be correlated."""
    unfloored_noise: Floats | None = None
    """The `stated_noise` of curves before any floor was put under it, and NaN for a sounding that states none."""
    least_misfit: float = 0.0
    """The RMS of the weighted residuals below which no sounding is to be fitted."""
    precision: float = 0.0
    """A noise level below which data are as good as exact, so that no residual of that size is an outlier."""

    @property
    def traits(self) -> Traits:
        """Its form."""
        if self.kernels is not None:
            return Traits(Form.INTEGRAL_EQUATIONS)
        return Traits(Form.POOLED_SOUNDINGS if self.pooled else Form.SOUNDINGS)

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return int(np.count_nonzero(self.weights))

    @property
    def stated_level(self) -> Floats | None:
        """The noise of a typical datum that the survey states, for each sounding."""
        return self.stated_noise

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the `penalty`, which is the covariance of the prior that it stands for."""
        return np.linalg.inv(self.penalty)

    def totals(self, values: Floats | Integers) -> Floats:
        """Each sounding's value; or, if the soundings are pooled, their total in the place of each."""
        return (
            np.full(values.size, values.sum(), dtype=float) if self.pooled and values.size > 1 else values.astype(float)
        )

    def of(self, which: Integers) -> Self:
        """The problem of some of the soundings, which must have no lateral constraints."""
        evaluate = self.evaluate  # so that a worker is not sent the arrays of all the others
        return replace(
            self,
            evaluate=lambda models, rows: evaluate(models, which[rows]),
            data=self.data[which],
            weights=self.weights[which],
            penalty=self.penalty[which] if self.penalty.ndim == 3 else self.penalty,
            reference=self.reference[which],
            stated_noise=None if self.stated_noise is None else self.stated_noise[which],
            unfloored_noise=None if self.unfloored_noise is None else self.unfloored_noise[which],
        )

    @property
    def identity(self) -> Identity:
        """That of the soundings on their own, as `for_pilot` gives them."""
        fitted = (self.data, self.weights, self.stated_noise, self.least_misfit, self.reference, self.bounds)
        return Identity(fitted, self.penalty)

    def without(self, outliers: Mask) -> Self:
        """The problem in which these data have no weight."""
        return replace(self, weights=self.weights * ~outliers)

    def reweighted(self, model: Floats, norm: str) -> Self:
        """The problem of the next IRLS round, in which each sounding has a penalty of its own."""
        reweight = irls.total_variation_of_layers if norm == "blocky" else irls.minimum_support_of_layers
        return replace(self, penalty=reweight(self.penalty, model - self.reference))

    @property
    def is_coupled(self) -> bool:
        """Whether the soundings have lateral constraints."""
        return self.lateral_constraints is not None

    def for_pilot(self) -> Self:
        """Each sounding on its own, in layers."""
        return replace(self, lateral_constraints=None, kernels=None)

    def at_noise_level(self, level: Floats | float | None, pilot: SoundingSolution) -> tuple[Self, float]:
        """The problem that states each sounding's level, without the pilot's outliers; and the median level."""
        if pilot.outliers.any():
            outliers = counted(int(pilot.outliers.sum()), "outlier")
            warn(f"Left out {outliers} that the default method found, which would hide the noise level.")
        levels = np.broadcast_to(pilot.levels if level is None else level, pilot.noises.shape)
        return replace(self.without(pilot.outliers), stated_noise=levels), float(np.median(levels))

    def with_noise_of(self, solution: Solution, pilot: Solution) -> SoundingSolution:
        """The solution with the pilot's noise levels and outliers. Sensitivities are in units of the noise."""
        assert isinstance(solution, SoundingSolution) and isinstance(pilot, SoundingSolution)
        sensitivity = solution.sensitivity * (solution.noises / pilot.levels)[:, None]
        return replace(
            solution,
            noise=pilot.noise,
            noises=pilot.noises,
            outliers=pilot.outliers,
            sensitivity=sensitivity,
            smooth_errors=pilot.smooth_errors,
            noise_dof=pilot.noise_dof,
            gcv_predicted=pilot.gcv_predicted,
            fit_levels=pilot.fit_levels,
        )

    def measured(self, solution: Solution) -> Solution:
        """Outliers are no part of the misfit, and lateral constraints no part of the penalty."""
        assert isinstance(solution, SoundingSolution)
        residual = self.data - solution.predicted
        fitted_weights = self.weights * ~solution.outliers
        departure = (solution.model - self.reference)[:, None, :]
        deviations = residual * self.weights / solution.noises[:, None]
        return replace(
            solution,
            n_fitted=int(np.count_nonzero(fitted_weights)),
            misfit=float(np.sum((residual * fitted_weights) ** 2)),
            model_norm=float(np.sum(departure @ self.penalty * departure)),
            deviations=deviations[self.weights > 0],
        )

    def linearized(self, solution: Solution) -> Self:
        """This problem itself, whose `appraise` takes the Jacobians at the model that it is given."""
        return self

    def appraise(self, solution: Any, progress: Progress) -> Appraisal:
        """The resolution and posterior spread of each sounding, at its own weight."""
        return appraisal.of_soundings(self, solution)
