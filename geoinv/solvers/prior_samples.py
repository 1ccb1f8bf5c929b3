"""Surveys that are simulated from the prior and inverted, which show what the real inversion can and cannot see.

B, R and K are as in `linalg.weighted` and `linalg.data_space`. The unknowns are drawn with the covariance R^-1, and
the noise with the variance beta, so that the simulated data have the covariance K + beta I.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from geoinv.arrays import Floats
from geoinv.messages import Progress
from geoinv.solvers.linalg import block_lanczos
from geoinv.solvers.linalg.conjugate_gradients import ConjugateGradients
from geoinv.solvers.linalg.stationary import preconditioner
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear.costs import appraisal_samples
from geoinv.solvers.record import remembered

STAGE = "Appraising the model"
# What follows from a few samples is rough in any case, so their inversions may be too.
_ACCURACY = 0.1  # of each sample's squared norm, at which its inversion stops
_ESTIMATED_ACCURACY = 0.003  # the same, where the error is estimated and not bounded from far above
# Steps that a Lanczos basis preconditions are few, and their error comes near its bound and adds to the squared norm.
_ACCURACY_FROM_BASIS = 0.01
_MOST_STEPS = 400


class Samples(NamedTuple):
    """A row for each simulated survey: its true unknowns, and (K + beta I)^-1 times its data."""

    truths: Floats
    multipliers: Floats


def how_many(weighted: Weighted) -> int:
    """Return the number of surveys to simulate. It is doubled for a sparse matrix, whose products cost little."""
    return appraisal_samples(weighted.scale.size) * (2 if scipy.sparse.issparse(weighted.problem.matrix) else 1)


def simulate(weighted: Weighted, beta: float, progress: Progress) -> Samples:
    """Draw the seeded surveys and invert them. The problem remembers the inversions, which are the costly part."""
    rng = np.random.default_rng(0)
    n_samples = how_many(weighted)
    truths = weighted.problem.regularization.root(rng.standard_normal((n_samples, weighted.scale.size)))
    noises = weighted.project(math.sqrt(beta) * rng.standard_normal((n_samples, weighted.errors.size)))

    def invert() -> Floats:
        return _solve(weighted, beta, weighted.forward(truths) + noises, progress)

    return Samples(truths, remembered(weighted.problem.memo, ("samples", beta), invert))


def _solve(weighted: Weighted, beta: float, right_sides: Floats, progress: Progress) -> Floats:
    """Multiply each row by (K + beta I)^-1, by conjugate gradients, until the models that follow have settled."""
    stationary = preconditioner(weighted, beta)
    precondition = stationary or block_lanczos.preconditioner(weighted, beta) or np.copy
    accuracy = _ACCURACY if precondition is np.copy else _ACCURACY_FROM_BASIS
    solver = ConjugateGradients(right_sides, precondition(right_sides))
    images = np.zeros_like(right_sides)  # K times the solutions
    for step in range(_MOST_STEPS):
        progress(STAGE, 1 - 0.97**step)
        products = weighted.kernel_times(solver.direction)
        shifted_products = products + beta * solver.direction
        lengths = solver.advance(np.vecdot(solver.direction, shifted_products))
        images += lengths * products
        residuals = solver.residual - lengths * shifted_products
        solver.turn(residuals, precondition(residuals))
        # A residual r leaves an error in the penalty's squared norm of at most |r|^2 / (4 beta), and of at most
        # r' (K + beta I)^-1 r, which the stationary preconditioner estimates.
        squared_norm = np.sum(solver.solution * images)
        if stationary:
            has_settled = solver.squared_norm.sum() <= _ESTIMATED_ACCURACY * squared_norm
        else:
            has_settled = np.sum(residuals**2) / (4 * beta) <= accuracy * squared_norm
        if has_settled:
            break
    return solver.solution
