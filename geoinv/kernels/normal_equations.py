"""The normal equations of one small regularized least-squares problem, by Cholesky's factorization.

At this size a call to LAPACK spends more time dispatching than solving. With B the weighted Jacobian, the matrix is
B'B + beta P = U'U. Whatever columns stand beside it during the elimination are left multiplied by the inverse of U'.
"""

import math

from geoinv.arrays import Floats
from geoinv.kernels.jit import helper
from geoinv.kernels.rows import BLOCK, add_rows

_STIFF = 1e30


@helper
def factorize(
    weighted: Floats,
    penalty: Floats,
    beta: float,
    pull: Floats,
    at_bound: Floats,
    factor: Floats,
    multiples: Floats,
    has_leverages: bool,
) -> None:
    """Fill the rows of `factor` with U, and beside it with the solution y of U'y = g, for the negative gradient g.

    `weighted` holds B, then a column of the weighted residuals, and then zeros up to a multiple of `BLOCK`. `pull` is
    P times the model's departure from its reference. `at_bound` is -1 for an unknown at its lower bound and 1 at its
    upper; if the gradient presses it there, it is made too stiff to move. `multiples` is scratch space.

    If it `has_leverages`, the last columns of `factor` are solved for each column of B' too. The sum of the squares in
    such a column is that datum's leverage. A matrix that is not positive gives NaN.
    """
    n_data, width = weighted.shape
    size = pull.size
    stop = factor.shape[1] if has_leverages else width
    for pivot in range(size):
        row = factor[pivot]
        start = pivot // BLOCK * BLOCK  # the few entries left of the diagonal are never read
        for column in range(stop):
            row[column] = 0.0
        for column in range(size):
            row[column] = beta * penalty[pivot, column]
        row[size] = -beta * pull[pivot]
        for datum in range(n_data):
            multiples[datum] = weighted[datum, pivot]
        for datum in range(n_data if has_leverages else 0):
            row[width + datum] = multiples[datum]
        add_rows(row, weighted, multiples, n_data, start, width)
        if at_bound[pivot] != 0.0 and at_bound[pivot] * row[size] >= 0.0:
            row[pivot] *= _STIFF

        for earlier in range(pivot):
            multiples[earlier] = -factor[earlier, pivot]
        add_rows(row, factor, multiples, pivot, start, stop)
        scale = 1.0 / math.sqrt(row[pivot])
        for column in range(stop):
            row[column] *= scale
