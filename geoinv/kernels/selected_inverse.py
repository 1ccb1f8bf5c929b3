"""The entries of a sparse matrix's inverse that lie where its factor has entries (Takahashi, Fagan and Chin, 1973).

For a symmetric matrix L D L', with ones on the diagonal of L, the inverse Z satisfies Z = D^-1 L^-1 + (I - L') Z.
Taken from the last column to the first, that gives each such entry from others of its kind. It costs about as much
as the factorization, whereas the whole inverse would be dense.
"""

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import serial


@serial
def selected_inverse(starts: Integers, rows: Integers, factor: Floats, pivots: Floats) -> Floats:
    """Return the inverse's entry in the place of each of the factor's.

    `starts`, `rows` and `factor` hold L in compressed sparse columns, with the rows of each column in ascending order,
    so that the diagonal comes first. `pivots` is the diagonal of D.
    """
    inverse = np.zeros(factor.size)
    place_of_row = np.full(pivots.size, -1)  # in the column at hand, or -1 where it has no entry
    for column in range(pivots.size - 1, -1, -1):
        diagonal, end = starts[column], starts[column + 1]
        for place in range(diagonal + 1, end):
            place_of_row[rows[place]] = place

        # Only the lower triangle of Z is held, so an entry below the diagonal serves for its mirror image too.
        for place in range(diagonal + 1, end):
            later = rows[place]
            inverse[place] -= inverse[starts[later]] * factor[place]
            for known in range(starts[later] + 1, starts[later + 1]):
                other = place_of_row[rows[known]]
                if other >= 0:
                    inverse[other] -= inverse[known] * factor[place]
                    inverse[place] -= inverse[known] * factor[other]

        inverse[diagonal] = 1.0 / pivots[column]
        for place in range(diagonal + 1, end):
            inverse[diagonal] -= inverse[place] * factor[place]
            place_of_row[rows[place]] = -1
    return inverse
