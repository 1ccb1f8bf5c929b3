"""Many small regularized least-squares problems at once.

NumPy's stacked routines run on one thread, and at this size spend more time dispatching than solving.
`jacobian` is (problems, data, unknowns), `weights` (problems, data), and `penalty` has a matrix for each Jacobian.
The unknowns that are `held` (1, not 0) are made too stiff to move.
"""

import math

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import helper, parallel

_STIFF = 1e30


@helper
def _factor(weighted: Floats, penalty: Floats, beta: float, held: Floats) -> Floats:
    """U in the upper triangle, where U'U = J'J + beta P. A matrix that is not positive gives NaN."""
    factor = weighted.T @ weighted + beta * penalty
    size = len(factor)
    for index in range(size):
        factor[index, index] *= 1 + _STIFF * held[index]
    for pivot in range(size):
        row = factor[pivot, pivot:]
        row *= 1 / math.sqrt(row[0])
        for below in range(1, size - pivot):
            target, source, multiple = factor[pivot + below, pivot + below :], row[below:], row[below]
            for index in range(target.size):
                target[index] -= multiple * source[index]
    return factor


def steps(
    jacobian: Floats,
    which: Integers,
    weights: Floats,
    residual: Floats,
    departure: Floats,
    penalty: Floats,
    beta: Floats,
    held: Floats,
) -> Floats:
    """Minimize |w (J step - residual)|^2 + beta |departure + step|_P^2 for the Jacobians `which`."""
    size = penalty.shape[1]
    found = np.empty((which.size, size))
    _steps(which.size, jacobian, which, weights, residual, departure, penalty, beta, held, found)
    return found


@parallel
def _steps(
    start: int,
    stop: int,
    jacobian: Floats,
    which: Integers,
    weights: Floats,
    residual: Floats,
    departure: Floats,
    penalty: Floats,
    beta: Floats,
    held: Floats,
    found: Floats,
) -> None:
    for problem in range(start, stop):
        found[problem] = _step(
            jacobian[which[problem]],
            weights[problem],
            residual[problem],
            departure[problem],
            penalty[which[problem]],
            beta[problem],
            held[problem],
        )


@helper
def _step(
    jacobian: Floats, weights: Floats, residual: Floats, departure: Floats, penalty: Floats, beta: float, held: Floats
) -> Floats:
    weighted = jacobian * weights.reshape(-1, 1)
    factor, step = (
        _factor(weighted, penalty, beta, held),
        (weights * residual) @ weighted - beta * (penalty @ departure),
    )
    for row in range(step.size):
        step[row] /= factor[row, row]
        for column in range(row + 1, step.size):
            step[column] -= factor[row, column] * step[row]
    for row in range(step.size - 1, -1, -1):
        for column in range(row + 1, step.size):
            step[row] -= factor[row, column] * step[column]
        step[row] /= factor[row, row]
    return step


def leverages(
    jacobian: Floats, which: Integers, weights: Floats, penalty: Floats, beta: Floats, held: Floats
) -> Floats:
    """The diagonal of each influence matrix."""
    found = np.empty(weights.shape)
    _leverages(which.size, jacobian, which, weights, penalty, beta, held, found)
    return found


@parallel
def _leverages(
    start: int,
    stop: int,
    jacobian: Floats,
    which: Integers,
    weights: Floats,
    penalty: Floats,
    beta: Floats,
    held: Floats,
    found: Floats,
) -> None:
    for problem in range(start, stop):
        found[problem] = _leverage(
            jacobian[which[problem]], weights[problem], penalty[which[problem]], beta[problem], held[problem]
        )


@helper
def _leverage(jacobian: Floats, weights: Floats, penalty: Floats, beta: float, held: Floats) -> Floats:
    weighted = jacobian * weights.reshape(-1, 1)
    factor, solved = _factor(weighted, penalty, beta, held), weighted.T.copy()
    total = np.zeros(weights.size)
    for row in range(len(factor)):
        source = solved[row]
        for datum in range(total.size):
            source[datum] /= factor[row, row]
            total[datum] += source[datum] * source[datum]
        for later in range(row + 1, len(factor)):
            target, multiple = solved[later], factor[row, later]
            for datum in range(total.size):
                target[datum] -= multiple * source[datum]
    return total
