"""The one loop on which the products and factorizations of small matrices rest."""

import numpy as np

from geoinv.arrays import Floats
from geoinv.kernels.jit import helper

BLOCK = 8
"""The columns that `add_rows` takes in one turn, with two vector instructions. Any that are left over are slow."""


@helper
def add_rows(target: Floats, source: Floats, factors: Floats, count: int, start: int, stop: int) -> None:
    """Add the first `count` rows of `source`, each times its factor, to `target[start:stop]`.

    It takes four rows in a pass, which saves loading and storing the target for each.
    """
    # An unsigned index cannot count from the end, and only with such indices are these loops vectorized.
    unsigned = range(np.uint64(start), np.uint64(stop))
    for first in range(0, count - 3, 4):
        i, j, k, m = np.uint64(first), np.uint64(first + 1), np.uint64(first + 2), np.uint64(first + 3)
        a, b, c, d = factors[i], factors[j], factors[k], factors[m]
        for column in unsigned:
            first_pair = target[column] + a * source[i, column] + b * source[j, column]
            target[column] = first_pair + c * source[k, column] + d * source[m, column]
    for row in range(count // 4 * 4, count):
        i = np.uint64(row)
        a = factors[i]
        for column in unsigned:
            target[column] += a * source[i, column]
