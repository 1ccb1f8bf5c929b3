"""The matrix K = A C A' of a linear problem in data space, and its eigendecomposition."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import InputError, Progress, silent
from geoinv.resources import check_memory
from geoinv.solvers.record import count
from geoinv.threads import in_threads, single_threaded_blas, slices

if TYPE_CHECKING:
    from geoinv.solvers.problem import LinearProblem

# The smallest beta, relative to the largest eigenvalue, that each precision of K resolves.
RESOLUTION: dict[type[np.floating], float] = {np.float32: 1e-7, np.float64: 1e-13}
_EFFICIENT_WIDTH = 1000  # the columns gathered for each update of K; BLAS is slow on narrower products
_BAND_ROWS = 320  # BLAS is slow on much smaller tiles of K, and larger bands would not stay in the cache


def dense_bytes(matrix: Any) -> float:
    """The bytes that it takes to solve with an operator stored: it and half again, and five arrays the size of K."""
    rows, columns = matrix.shape
    return 1.5 * matrix.dtype.itemsize * rows * columns + 40.0 * rows**2


def stored(matrix: Any) -> Floats:
    """Return an operator as a dense array, or refuse if that would not fit in memory."""
    if isinstance(matrix, np.ndarray):
        return matrix
    check_memory(dense_bytes(matrix), "Use --method lanczos.")
    return matrix.toarray() if hasattr(matrix, "toarray") else (matrix.T @ np.eye(matrix.shape[0])).T


def data_kernel(problem: "LinearProblem", dtype: type[np.floating], progress: Progress = silent) -> Floats:
    """Form K = A C A' for the weighted data, with its products taken in the precision `dtype`.

    For a factor F of C, K is the sum of each block of columns of A F times its own transpose. The threads share the
    work by bands of rows.
    """
    n_data, n_cells = problem.matrix.shape
    count(products=n_data)
    penalty = problem.regularization
    weights = 1 / problem.relative_errors
    bands = slices(n_data, _BAND_ROWS if penalty.is_separable else n_data)
    sources = [_gathered(penalty.whitened_blocks(problem.matrix[band], dtype)) for band in bands]
    squared_weights = [(weights[band] ** 2).astype(dtype) for band in bands]
    kernel = np.zeros((n_data, n_data))
    trace = 0.0
    done = 0
    with single_threaded_blas() if len(bands) > 1 else nullcontext():
        while (blocks := in_threads(lambda source: next(source, np.empty(0)), sources))[0].size:
            energies = sum(in_threads(lambda pair: pair[0] @ pair[1] ** 2, zip(squared_weights, blocks, strict=True)))
            trace += np.sum(energies, dtype=float)
            # Fine detail at depth hardly reaches the data. All the columns left out add less than rounding does.
            _add_lower_products(kernel, bands, blocks, kept=energies > RESOLUTION[dtype] * trace / n_cells)
            done += blocks[0].shape[1]
            progress("Reducing to data space", done / n_cells)
    if not trace > 0:
        raise InputError("No datum depends on any cell of the mesh.")
    for band in bands:
        kernel[: band.start, band] = kernel[band, : band.start].T
    kernel *= weights
    kernel *= weights[:, None]
    return kernel


def _gathered(blocks: Iterator[Floats]) -> Iterator[Floats]:
    """Join narrow blocks of columns, until each is wide enough for BLAS."""
    waiting: list[Floats] = []
    for block in blocks:
        waiting.append(block)
        if sum(each.shape[1] for each in waiting) >= _EFFICIENT_WIDTH:
            yield block if len(waiting) == 1 else np.hstack(waiting)
            waiting = []
    if waiting:
        yield np.hstack(waiting)


def _add_lower_products(kernel: Floats, bands: list[slice], blocks: list[Floats], kept: Mask) -> None:
    """Add the `kept` columns of a matrix times their transpose to the tiles of `kernel` on and below its diagonal.

    The matrix comes as `blocks`, one for each of the `bands` of rows.
    """
    if not kept.all():
        blocks = in_threads(lambda block: block.compress(kept, axis=1), blocks)

    def add_tile(tile: tuple[int, int]) -> None:
        row, column = tile
        kernel[bands[row], bands[column]] += blocks[row] @ blocks[column].T

    # A tile on the diagonal is symmetric and takes half the time, so those come last and even out the threads' work.
    below = [(row, column) for row in range(len(bands)) for column in range(row)]
    in_threads(add_tile, below + [(row, row) for row in range(len(bands))])


def decompose(kernel: Floats, free: Floats) -> tuple[Floats, Floats]:
    """Return the rising eigenvalues of K at right angles to the orthonormal columns of `free`, and its eigenvectors.

    The `kernel` is overwritten.
    """
    count(solves=1)
    n_free = free.shape[1]
    if n_free:
        # Project, and push the free directions below zero so that they sort first.
        image = kernel @ free
        image -= free @ (free.T @ image - np.trace(kernel) * np.eye(n_free)) / 2
        kernel -= free @ image.T
        kernel -= image @ free.T
    eigenvalues, vectors = np.linalg.eigh(kernel)
    return np.maximum(eigenvalues[n_free:], 0), vectors[:, n_free:]
