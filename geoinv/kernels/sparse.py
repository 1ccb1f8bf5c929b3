"""Products of a sparse matrix in compressed rows, or of its transpose, with a stack of vectors.

Each pass over the matrix serves four vectors. For the few that a Krylov step has, that is several times as fast as
SciPy's loop over any number of them. The unsigned indices need no test for counting from the end.
"""

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import serial

VECTORS_PER_PASS = 4
"""The number of vectors in a stack must be a multiple of this."""


@serial
def multiply(starts: Integers, columns: Integers, values: Floats, vectors: Floats, out: Floats) -> None:
    """Fill each row of `out` with the matrix times that row of `vectors`."""
    for first in range(0, len(vectors), VECTORS_PER_PASS):
        a, b, c, d = vectors[first], vectors[first + 1], vectors[first + 2], vectors[first + 3]
        for row in range(starts.size - 1):
            sum_a = sum_b = sum_c = sum_d = 0.0
            for entry in range(starts[row], starts[row + 1]):
                column, value = columns[entry], values[entry]
                sum_a += value * a[column]
                sum_b += value * b[column]
                sum_c += value * c[column]
                sum_d += value * d[column]
            out[first, row] = sum_a
            out[first + 1, row] = sum_b
            out[first + 2, row] = sum_c
            out[first + 3, row] = sum_d
