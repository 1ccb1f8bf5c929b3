"""How likely the data of pooled soundings are, if their errors vary from datum to datum in a given way.

GCV cannot compare error models, as each weighs its score differently. The restricted likelihood can (Patterson and
Thompson, 1971). About a rough fit, the data of sounding i are mu + J_i d_i + e_i. The mean mu is free in each channel,
so that neither the ground that all the soundings share nor a channel's offset counts as noise. The departure d_i of
the model has the prior that the penalty stands for, and the errors e_i are independent.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.solvers.soundings.gauss_newton import Fit

# The weights that are tried, as shares of the largest eigenvalue: from soundings that are all alike to exact data.
_WEIGHTS = np.logspace(2, -8, 6)
_REFINEMENTS = np.logspace(-1.25, 1.25, 11)  # of the best of those
_EXACT = 1e-3  # of the problem's precision; it gives the noise of exact data a logarithm


class Likelihood(NamedTuple):
    """The best that an error model can do."""

    deviance: float
    """Minus twice the logarithm of the likelihood, less a constant."""
    noise: float
    """The standard deviation of a datum whose weight is 1."""
    beta: float
    """The weight that goes with it: the noise's variance over the prior's."""


def likelihood(fit: Fit, weights: Floats) -> Likelihood:
    """Return that of errors in proportion to 1 / `weights`, maximized over the noise level and the prior's variance."""
    problem = fit.problem
    weights = weights * (problem.weights > 0)
    present = weights > 0
    channels = present.any(axis=0)
    departures = fit.model - fit.model.mean(axis=0)
    linearized = problem.data - fit.predicted + (fit.jacobian @ departures[:, :, None])[:, :, 0]

    eigenvalues, vectors = fit.spectrum(weights)
    eigenvalues = eigenvalues.ravel()
    design = (vectors.transpose(0, 2, 1) * weights[:, None, :]).reshape(eigenvalues.size, -1)[:, channels]
    data = (vectors.transpose(0, 2, 1) @ (linearized * weights)[:, :, None]).ravel()

    residual_dof = max(present.sum() - channels.sum(), 1)
    of_weights = -2 * np.log(weights[present]).sum()

    def best_of(betas: Floats) -> Likelihood:
        precisions = 1 / (1 + eigenvalues / betas[:, None])
        normals = (design.T * precisions[:, None, :]) @ design
        means = np.linalg.solve(normals, ((precisions * data) @ design)[:, :, None])[:, :, 0]
        misfits = (precisions * (data - means @ design.T) ** 2).sum(axis=1)
        variances = np.maximum(misfits / residual_dof, (_EXACT * problem.precision) ** 2)
        log_determinants = of_weights - np.log(precisions).sum(axis=1) + np.linalg.slogdet(normals)[1]
        deviances = residual_dof * np.log(variances) + log_determinants
        return min(map(Likelihood, deviances.tolist(), np.sqrt(variances).tolist(), betas.tolist()))

    roughly = best_of(eigenvalues.max() * _WEIGHTS)
    return best_of(roughly.beta * _REFINEMENTS)
