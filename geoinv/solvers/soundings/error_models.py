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
_WEIGHTS = np.logspace(3, -9, 25)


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

    # In the eigenvectors of each sounding's J (W'W)^-1 J', the weighted data are independent.
    jacobian = fit.jacobian * weights[:, :, None]
    eigenvalues, vectors = np.linalg.eigh(jacobian @ np.linalg.inv(problem.penalty) @ jacobian.transpose(0, 2, 1))
    eigenvalues = np.maximum(eigenvalues, 0).ravel()
    design = (vectors.transpose(0, 2, 1) * weights[:, None, :]).reshape(eigenvalues.size, -1)[:, channels]
    data = (vectors.transpose(0, 2, 1) @ (linearized * weights)[:, :, None]).ravel()

    betas = eigenvalues.max() * _WEIGHTS
    precisions = 1 / (1 + eigenvalues / betas[:, None])
    normal = (design.T * precisions[:, None, :]) @ design
    means = np.linalg.solve(normal, ((precisions * data) @ design)[:, :, None])[:, :, 0]
    residual_dof = max(present.sum() - channels.sum(), 1)
    variances = (precisions * (data - means @ design.T) ** 2).sum(axis=1) / residual_dof
    variances = np.maximum(variances, problem.precision**2)
    log_determinants = -np.log(precisions).sum(axis=1) - 2 * np.log(weights[present]).sum()
    deviances = residual_dof * np.log(variances) + log_determinants + np.linalg.slogdet(normal)[1]
    best = deviances.argmin()
    return Likelihood(float(deviances[best]), float(np.sqrt(variances[best])), float(betas[best]))
