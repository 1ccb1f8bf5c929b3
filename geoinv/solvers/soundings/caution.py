"""A larger weight than GCV's, for sounding curves whose errors are smooth.

GCV takes whatever varies smoothly from one period to the next for signal, and explains it with layers that go up and
down. Two signs give such errors away. The residuals are correlated along the curve; or the fit is far closer than the
stated errors, which then cannot be scatter. Either sign gives a variance V that white noise would need in order to
mislead the model as much. The weight is then the one that minimizes Mallows's (1973) C_p: misfit + 2 V tr(H).
"""

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.solvers import robust
from geoinv.solvers.parameter_choice.cooling import COOLING_FACTOR
from geoinv.solvers.parameter_choice.spectrum import GUARD
from geoinv.solvers.solution import SmoothErrors
from geoinv.solvers.soundings.gauss_newton import LOOSE, MOST_STAGES, Fit

# The constants are our own, from the trials in scripts/validation/mt_smooth_errors.py.
# A fit leaves white noise with a lag-1 correlation of about -0.1, give or take 1 / sqrt(N) for N data. One that is so
# many of those standard deviations above zero comes by chance in under one sounding of a hundred.
_SIGNIFICANT = 1.5
_MOST_CORRELATION = 0.9  # beyond this, a curve is too short to tell how far its errors reach
# Amplitude and phase are tied by causality, so a layered earth takes up a half of a smooth error, or more of a very
# smooth one. The whole has about so many times the variance of the part that is left.
_HIDDEN_BY_THE_FIT = 3.0
_FAR_CLOSER = 0.5  # the noise over the stated errors; programs differ by sqrt(2) in what they mean by a variance
_STATED_REACH = 3.0  # the periods that share a stated error which does not show as scatter
_UNIFORM_DOF = 1.05  # a model with fewer effective parameters is as good as uniform


def signs_of_smooth_errors(fit: Fit, noises: Floats) -> SmoothErrors:
    """Look at GCV's fit of each sounding, which has left these `noises`, for the two signs."""
    problem = fit.problem
    correlation = np.minimum(_lag_one_correlation(fit), _MOST_CORRELATION)
    n_data = np.count_nonzero(problem.weights, axis=1)
    is_correlated = (correlation > _SIGNIFICANT / np.sqrt(n_data)) & (noises > problem.precision)
    # At low wavenumbers, errors with a lag-1 correlation p have (1 + p) / (1 - p) times the power of white ones.
    # The guard is that of GCV, against the chance of too small a weight.
    by_correlation = GUARD * _HIDDEN_BY_THE_FIT * noises**2 * (1 + correlation) / (1 - correlation)

    stated = np.zeros_like(noises) if problem.unfloored_noise is None else np.nan_to_num(problem.unfloored_noise)
    # This is the part of the stated variance that the scatter cannot account for. It falls to zero at the limit.
    unseen = np.maximum(stated**2 - (noises / _FAR_CLOSER) ** 2, 0)
    variance = np.maximum(np.where(is_correlated, by_correlation, 0), _STATED_REACH * unseen)
    is_too_close = _STATED_REACH * unseen > noises**2
    return SmoothErrors(is_correlated, is_too_close, np.where(is_correlated | is_too_close, variance, 0))


def _lag_one_correlation(fit: Fit) -> Floats:
    """That of each sounding's residuals along its curves. A spike is cut down first, since it would hide the rest."""
    everyone = np.arange(len(fit.model))
    residual = robust.capped(*fit.residual_and_noise(everyone))
    curves = residual.reshape(everyone.size, fit.problem.n_curves, -1)
    products = (curves[..., 1:] * curves[..., :-1]).sum(axis=(1, 2))
    return products / np.maximum((residual**2).sum(axis=1), robust.LEAST_NOISE)


def raise_weights(best: Fit, best_beta: Floats, variance: Floats) -> None:
    """Move the soundings that have a `variance` from GCV's fit and weight to those with the least C_p, in place.

    The score may have two minima, one that fits a ripple and one that does not, so the search does not stop at the
    first. It stops when the misfit alone is above the best score, as it can only grow.
    """
    which = np.flatnonzero(variance > 0)
    if not which.size:
        return
    # What stood out from too low a noise level is no outlier. The robust weights then stay, so that scores compare.
    best.reweight(which, np.sqrt(variance[which] / _STATED_REACH))
    fit, beta = best.copy(), best_beta.copy()
    best_score = np.full(beta.size, np.inf)
    for _ in range(MOST_STAGES):
        fit.settle(which, beta[which], LOOSE)
        misfit = fit.problem.totals(_robust_misfit(fit, which))
        effective_dof = fit.problem.totals(fit.effective_dof[which])
        score = misfit + 2 * variance[which] * effective_dof

        is_better = score < best_score[which]
        winners = which[is_better]
        best.adopt(fit, winners)
        best_beta[winners] = beta[winners]
        best_score[winners] = score[is_better]

        which = which[(misfit + 2 * variance[which] < best_score[which]) & (effective_dof > _UNIFORM_DOF)]
        if not which.size:
            return
        beta[which] *= COOLING_FACTOR


def _robust_misfit(fit: Fit, which: Integers) -> Floats:
    return ((fit.residual(which) * fit.robust_weights[which]) ** 2).sum(axis=1)
