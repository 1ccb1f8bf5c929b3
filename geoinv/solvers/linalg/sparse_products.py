"""Fast products of a large sparse matrix with stacks of vectors."""

from typing import Any

import numpy as np
import scipy.sparse

from geoinv.arrays import Floats
from geoinv.kernels import sparse

_FEWEST_ENTRIES = 50_000  # a smaller matrix would not repay loading the kernel


class SparseProducts:
    """A sparse matrix A in double precision, held in compressed rows and in compressed columns."""

    def __init__(self, matrix: Any) -> None:
        self._by_rows, self._by_columns = (
            (each.indptr.astype(np.uint64), each.indices.astype(np.uint32), np.ascontiguousarray(each.data))
            for each in (matrix, matrix.tocsc())
        )

    @staticmethod
    def suits(matrix: Any) -> bool:
        """Say whether a matrix is of the sort that this serves."""
        is_compressed = scipy.sparse.issparse(matrix) and matrix.format == "csr"
        return is_compressed and matrix.dtype == np.float64 and matrix.nnz >= _FEWEST_ENTRIES

    def forward(self, rows: Floats) -> Floats:
        """Return A x for each row x."""
        return _product(self._by_rows, rows)

    def adjoint(self, rows: Floats) -> Floats:
        """Return A' y for each row y."""
        return _product(self._by_columns, rows)


def _product(compressed: tuple[Any, Any, Floats], rows: Floats) -> Floats:
    starts, indices, values = compressed
    padded = np.zeros((len(rows) + -len(rows) % sparse.VECTORS_PER_PASS, rows.shape[1]))
    padded[: len(rows)] = rows
    products = np.empty((len(padded), starts.size - 1))
    sparse.multiply(starts, indices, values, padded, products)
    return products[: len(rows)]
