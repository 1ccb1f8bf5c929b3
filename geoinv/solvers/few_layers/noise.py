"""The noise that a fit leaves, and whether one fit is worse than another by more than chance."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.special

from geoinv.arrays import Floats, Mask
from geoinv.solvers import robust
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.solution import SoundingSolution
from geoinv.solvers.soundings.gauss_newton import Fit

# These are our own choices, from the trials in scripts/validation/few_layer.py.
_LEAST_RESIDUAL_SHARE = 0.1  # of the data; a fit that leaves fewer degrees of freedom says too little of the noise
_FALSE_ALARMS = 0.002  # the chance that noise alone makes one fit clearly worse than another, anywhere in a survey
_MATERIAL = 0.3  # of the noise's variance, or 14 % of the noise; among thousands of data, far less is significant
_BY_CHANCE = 0.05  # the usual level of significance, for a layer to count as needed
_DOUBT_IN_DOF = 0.75  # the share by which a spare layer may gain more than is linearized; that does not average out
_OF_A_FREE_INTERFACE = 2  # degrees of freedom that a linearization misses, since an interface seeks the best place


@dataclass(frozen=True)
class Residuals:
    """What a model leaves of the data of a `problem`. Soundings that are pooled have one noise level, repeated."""

    problem: SoundingProblem
    residual: Floats
    """Observed less predicted, in units of a typical datum."""
    effective_dof: Floats
    noise: Floats
    """The standard deviation of a typical datum of each sounding."""
    noise_dof: Floats
    """The degrees of freedom of that estimate."""
    least_level: Floats
    """The least `level`: the data's precision, the user's floor, or that of white noise as harmful as smooth errors."""

    @classmethod
    def of_smooth_model(cls, problem: SoundingProblem, smooth: SoundingSolution) -> Self:
        """Return those of the default method's solution."""
        count = len(problem.data)
        if problem.pooled:
            effective_dof = np.full(count, (smooth.degrees_of_freedom or 0) / count)
        else:
            effective_dof = Fit(problem, smooth.model).leverages(np.arange(count), smooth.betas).sum(axis=1)
        least_level = np.full(count, max(problem.precision, problem.least_misfit))
        if smooth.smooth_errors is not None:
            least_level = np.maximum(least_level, np.sqrt(smooth.smooth_errors.variance))
        residual = (problem.data - smooth.predicted) * problem.weights
        noise_dof = problem.totals(np.count_nonzero(problem.weights, axis=1) - effective_dof)
        return cls(problem, residual, effective_dof, smooth.noises, np.maximum(noise_dof, 1), least_level)

    def of_another(self, predicted: Floats, effective_dof: Floats) -> Self:
        """Return those of another model. If it fits too many of the data to tell their noise, this one's is kept."""
        problem = self.problem
        other = replace(self, residual=(problem.data - predicted) * problem.weights, effective_dof=effective_dof)
        kept = (problem.weights > 0) & ~other.outliers
        n_kept = problem.totals(kept.sum(axis=1))
        noise_dof = n_kept - problem.totals(effective_dof)
        can_tell = noise_dof > np.maximum(_LEAST_RESIDUAL_SHARE * n_kept, 1)
        variance = problem.totals((kept * other.residual**2).sum(axis=1)) / np.maximum(noise_dof, 1)
        noise = np.where(can_tell, np.maximum(np.sqrt(variance), robust.LEAST_NOISE), self.noise)
        return replace(other, noise=noise, noise_dof=np.where(can_tell, noise_dof, self.noise_dof))

    @property
    def level(self) -> Floats:
        """The noise by which the layers are judged."""
        return np.maximum(self.noise, self.least_level)

    @property
    def _robust_noise(self) -> Floats:
        problem = self.problem
        noise = robust.noise_of_soundings(self.residual, problem.weights > 0, self.effective_dof, problem.pooled)
        return np.maximum(noise, max(problem.precision, problem.least_misfit))

    @property
    def outliers(self) -> Mask:
        """The data that are missed by far more than the noise."""
        return robust.outliers(self.residual, self._robust_noise)

    @property
    def weights(self) -> Floats:
        """One over the error of each datum, with outliers weighed down."""
        return self.problem.weights * robust.weights(self.residual, self._robust_noise) / self.level[:, None]

    @property
    def interval_rise(self) -> Floats:
        """The rise in each sounding's weighted misfit at the end of a 95 % interval: the square of Student's t."""
        return scipy.special.stdtrit(self.noise_dof, 0.975) ** 2

    def is_clearly_worse_than(self, richer: Self) -> Mask:
        """Tell for each sounding whether a model with more freedom fits it better, both surely and materially."""
        excess, extra_dof = (self.problem.totals(each) for each in self._excess_over(richer))
        n_tests = 1 if self.problem.pooled else excess.size
        is_material = excess > _MATERIAL * np.maximum(self.noise_dof, richer.noise_dof)
        return is_material & _is_significant(excess, extra_dof, _FALSE_ALARMS / n_tests)

    def fits_as_well_as(self, richer: Self) -> tuple[bool, Mask]:
        """Tell whether a model with more freedom gains only what chance would: in all, and for each sounding."""
        excess, extra_dof = self._excess_over(richer)
        is_needed = _is_significant(excess, extra_dof, _BY_CHANCE)
        total, total_dof = excess.sum(), extra_dof.sum()
        is_needed_in_all = _is_significant(total, total_dof, _BY_CHANCE) and total > _DOUBT_IN_DOF * abs(total_dof)
        return not (is_needed_in_all or self.is_clearly_worse_than(richer).any()), ~is_needed

    def _excess_over(self, richer: Self) -> tuple[Floats, Floats]:
        """Return each sounding's further misfit, less what its fewer degrees of freedom explain; and those."""
        own, other = (robust.capped_misfit(each.residual, richer.level) for each in (self, richer))
        extra_dof = richer.effective_dof - self.effective_dof
        return (own - other) / richer.level**2 - extra_dof, extra_dof


def with_shared_smooth_errors(smooth: SoundingSolution) -> SoundingSolution:
    """Return the solution with correlated errors allowed for in every sounding, if most of them show such errors.

    A smooth model may take up so much of one sounding's errors that its residuals look white. A few layers cannot,
    and would seem too few there.
    """
    signs = smooth.smooth_errors
    if signs is None:
        return smooth
    usual_inflation = np.median(np.where(signs.is_correlated, signs.variance / smooth.noises**2, 0))
    variance = np.where(
        signs.is_correlated, signs.variance, np.maximum(signs.variance, usual_inflation * smooth.noises**2)
    )
    return replace(smooth, smooth_errors=signs._replace(variance=variance))


def _is_significant(excess: Floats, extra_dof: Floats, chance: float) -> Mask:
    """By chance, a difference of misfits scatters about its mean as chi-squared does (Wilks, 1938)."""
    dof = np.abs(extra_dof) + _OF_A_FREE_INTERFACE
    return excess > scipy.special.chdtri(dof, chance) - dof
