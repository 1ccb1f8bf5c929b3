"""Limits that several solvers share: how far bounds may move the weight, and the size of a factorization."""

from geoinv.messages import InputError
from geoinv.resources import check_memory

CONTRADICTED = 2
"""Bounds that raise the noise estimate so many times contradict the data, by our own choice. The residual is then not
noise, and a rule that is applied to it only wanders."""

GREATEST_FALL = 10
"""How far, by our own choice, the weight may fall below that of the model without bounds. The free cells were picked by
the data, which their trace does not count, and with few of them a rule runs to zero."""

# The work of an SVD grows with the cube of the operator's shorter side, and is minutes on two cores at this size.
_MOST_DECOMPOSED = 8000
_BYTES_PER_ENTRY = 40.0  # the matrix, its singular vectors and LAPACK's workspace: five arrays in double precision


def check_decomposable(rows: int, columns: int) -> None:
    """Refuse an operator that is too large for its singular value decomposition, in a plan or on use."""
    way_out = "Use a method that needs only products, such as lanczos, hybrid-lsqr or gcv-hybrid."
    if min(rows, columns) > _MOST_DECOMPOSED:
        size = f"{rows:,} by {columns:,}"
        raise InputError(f"This method factorizes the operator, which is too large at {size}. {way_out}")
    # A wide operator goes through its square matrix in data space.
    check_memory(_BYTES_PER_ENTRY * rows * min(rows, columns), way_out)
