"""The noise of soundings that share one weight, without the signal that the weight leaves in their residuals.

What the weight smooths away of the ground that the soundings share is left in the residuals of every one. The usual
estimate, from the misfit, counts that as noise, and comes out some 10 % high. So each channel's mean residual is taken
out, the rest is fitted once more, linearly and at a smaller weight, and the noise is taken from what is left.
"""

from typing import NamedTuple

import numpy as np

from geoinv.solvers import robust
from geoinv.solvers.soundings.gauss_newton import Fit

# Our own choices, from the trials in scripts/validation/fdem_errors.py.
_SMALLER_WEIGHTS = (100, 10, 1)  # factors; the first that leaves enough degrees of freedom is taken
_FEWEST_DOF = 30  # with fewer, chance matters more than the bias
_FEWEST_FOR_A_MEAN = 8  # soundings
_FEWEST_DOF_EACH = 0.3


class Estimate(NamedTuple):
    """The standard deviation of a typical datum, and the degrees of freedom of its square."""

    noise: float
    dof: float


def estimate(fit: Fit, beta: float) -> Estimate | None:
    """Return that of a fit at the weight `beta`, without outliers; or None if the data are too few or bounds bind."""
    fit.finish()
    everyone = np.arange(len(fit.model))
    if fit.active_set(everyone, np.full(everyone.size, beta)).any():  # the second fit would pass through the bounds
        return None
    residual, noise = fit.residual_and_noise(everyone)
    is_kept = (fit.problem.weights > 0) & ~robust.outliers(residual, noise)
    eigenvalues, vectors = fit.spectrum(fit.problem.weights * is_kept)
    counts = np.maximum(is_kept.sum(axis=0), _FEWEST_FOR_A_MEAN)
    means = (residual * is_kept).sum(axis=0) / counts * (counts > _FEWEST_FOR_A_MEAN)
    # Taking a mean out of N values takes one Nth of their variance too.
    unshared = (residual - means) * is_kept / np.sqrt(1 - (means != 0) / counts)
    components = (unshared[:, None, :] @ vectors)[:, 0]

    # Each fit leaves this share of a component. A datum that is not kept has the eigenvalue 0, and does not count.
    left_by_first = beta / (eigenvalues + beta)
    for factor in _SMALLER_WEIGHTS:
        left_by_second = beta / (factor * eigenvalues + beta)
        shares = (left_by_first * left_by_second) ** 2
        total = shares.sum() - np.count_nonzero(~is_kept)
        if total >= max(_FEWEST_DOF, _FEWEST_DOF_EACH * everyone.size):
            variance = ((left_by_second * components) ** 2).sum() / total
            dof = total**2 / ((shares**2).sum() - np.count_nonzero(~is_kept))  # Satterthwaite's approximation
            return Estimate(max(float(np.sqrt(variance)), robust.LEAST_NOISE), float(dof))
    return None
