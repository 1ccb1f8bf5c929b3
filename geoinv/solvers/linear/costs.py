"""Estimates of the time and memory that the methods `tikhonov` and `lanczos` need, beside those of their operator.

The estimates serve to choose between the two, and to refuse a job that cannot fit. Their coefficients are rough
figures for two cores. N is the number of data and M the number of cells.
"""

import math

MOST_EXACT_DATA = 2000
"""The most data that are solved exactly where no estimate decides. The time of an exact solution grows as N^3."""

# The relative error of a trace from random probes falls with the number of probes times N, so that product is held
# fixed. Every probe costs a product at each step, so their number has a limit.
_PROBES_TIMES_DATA = 5000
_MOST_PROBES = 48

# An appraisal averages its samples over neighbouring cells, so a larger mesh needs fewer. Each costs an inversion.
_SAMPLES_TIMES_CELLS = 1.7e5
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 8

# With a preconditioner, the number of products does not depend on the size.
_PRECONDITIONED_PRODUCTS = 40  # with K, for the weight, the model and the appraisal; clusters take up to 60
_WIDE_SMOOTHING_SECONDS = 1.2e-8  # times M, for each
_OTHER_CELL_SECONDS = 1.2e-6  # times M, for the penalty and the appraisal's averages
_OTHER_DATUM_SECONDS = 1e-4  # times N, for the ground, the preconditioner, screening, and the search for bodies
_PRECONDITIONED_CELL_BYTES = 200  # times M, at the height of the appraisal
_PRECONDITIONED_DATUM_BYTES = 1500  # times N, for the subspaces and the preconditioner, or the search for bodies
_MOST_PLAIN_DATA = 10_000  # up to here, plain Lanczos steps take only seconds
_MOST_NODES = 250_000  # their factors take about 10 s and 0.5 GB
MOST_PRECONDITIONED_STEPS = 120
"""A search that needs more gives way to plain Lanczos steps."""

# The exact method takes the matrix through the penalty, forms K = A C A', and decomposes it.
_WHITENING_SECONDS = 1.8e-8  # times N M
_KERNEL_SECONDS = 1.5e-11  # times N^2 M
_EIGENDECOMPOSITION_SECONDS = 1.2e-10  # times N^3
_EXACT_CELL_BYTES = 100  # times M, for the model and the penalty
_COLUMN_BYTES = 32  # times N, for the working copies of each column that is held at once
_WAITING_COLUMNS = 2000  # held beside those of one layer, until they are added to K
_KERNEL_BYTES = 40.0  # times N^2: five arrays in double precision, for K, its eigenvectors and the workspace

# The Lanczos method takes about 40 + 0.7 sqrt(N) steps.
_FEWEST_STEPS = 40
_STEPS_PER_ROOT_OF_DATA = 0.7
_LOADING_SECONDS = 0.7  # for the compiled kernels and the modules that only this method uses
_SCALING_SECONDS = 4e-9  # times M, for each vector in each step
_SMOOTHING_SECONDS = 3e-11  # times M and the summed lengths of the mesh's axes, for each vector in each step
_REORTHOGONALIZATION_SECONDS = 4e-10  # times N and the number of steps, in each step
_LANCZOS_CELL_BYTES = 130  # times M, for the model and the penalty
_VECTOR_CELL_BYTES = 30  # times M, for each vector
_BASIS_BYTES = 16  # times N, for each step

# The search within bounds keeps two vectors of cells for each of its directions. With fewer it takes more products.
_DIRECTIONS_TIMES_CELLS = 2e7
_FEWEST_DIRECTIONS = 16
_MOST_DIRECTIONS = 128

# The factors of a sparse penalty fill in far more on a 3-D grid than on a 2-D one. Past these numbers of cells,
# multigrid is the faster or the far smaller.
_MOST_FACTORED_CELLS = {"2-D": 250_000, "3-D": 8000}


def bounded_directions(cells: float) -> int:
    """Return the most directions in data space that the search within bounds keeps, on a mesh of so many `cells`."""
    return int(min(max(_DIRECTIONS_TIMES_CELLS / cells, _FEWEST_DIRECTIONS), _MOST_DIRECTIONS))


def is_worth_factorizing(shape: tuple[int, ...]) -> bool:
    """Tell whether a sparse factorization is the best way to invert a blocky model's penalty on this grid."""
    dimensions = "3-D" if sum(size > 1 for size in shape) >= 3 else "2-D"
    return math.prod(shape) <= _MOST_FACTORED_CELLS[dimensions]


def lanczos_vectors(n_data: int) -> int:
    """Return the number of vectors that go through each product together: the data, and the probes for the trace."""
    return 1 + min(math.ceil(_PROBES_TIMES_DATA / n_data), _MOST_PROBES)


def is_preconditioned(n_data: int) -> bool:
    """Say whether so many data on a map are solved with a preconditioner."""
    return n_data > _MOST_PLAIN_DATA


def most_lattice_nodes(n_data: int) -> int:
    """Return the most nodes that the preconditioner's lattice may have. Its factors grow faster than their number."""
    return min(n_data, _MOST_NODES)


def appraisal_samples(cells: float) -> int:
    """Return the number of models that an appraisal draws from the prior and inverts, on a mesh of so many `cells`."""
    return int(min(max(_SAMPLES_TIMES_CELLS / cells, _FEWEST_SAMPLES), _MOST_SAMPLES))


def exact(n_data: int, shape: tuple[int, ...]) -> tuple[float, float]:
    """Return the seconds and the bytes of an exact solution, for a stored matrix and a mesh of this `shape`."""
    cells = float(math.prod(shape))
    seconds = (
        _WHITENING_SECONDS * n_data * cells
        + _KERNEL_SECONDS * n_data**2 * cells
        + _EIGENDECOMPOSITION_SECONDS * n_data**3
    )
    columns_held = cells / shape[0] + _WAITING_COLUMNS
    memory = _EXACT_CELL_BYTES * cells + _COLUMN_BYTES * n_data * columns_held + _KERNEL_BYTES * n_data**2
    return seconds, memory


def lanczos(n_data: int, shape: tuple[int, ...], product: float, has_field: bool = False) -> tuple[float, float]:
    """Return the seconds and the bytes of a Lanczos solution and its appraisal, on a mesh of this `shape`.

    `product` is the seconds that the operator takes for one vector. Quiet data take more steps than this assumes,
    unless they are many and the problem `has_field`, a stationary one from which to precondition them.
    """
    cells = float(math.prod(shape))
    steps = _FEWEST_STEPS + _STEPS_PER_ROOT_OF_DATA * math.sqrt(n_data)
    vectors = lanczos_vectors(n_data)

    # In a step, each vector goes through the operator's transpose, the inverse of the penalty, and the operator.
    vector_seconds = 2 * product + cells * (_SCALING_SECONDS + _SMOOTHING_SECONDS * sum(shape))
    if has_field and is_preconditioned(n_data):
        return _preconditioned(n_data, cells, 2 * product + _WIDE_SMOOTHING_SECONDS * cells)
    reorthogonalization_seconds = _REORTHOGONALIZATION_SECONDS * n_data * steps
    step_seconds = (vectors + appraisal_samples(cells)) * vector_seconds + reorthogonalization_seconds
    seconds = _LOADING_SECONDS + steps * step_seconds
    memory = (_LANCZOS_CELL_BYTES + _VECTOR_CELL_BYTES * vectors) * cells + _BASIS_BYTES * steps * n_data
    return seconds, memory


def _preconditioned(n_data: int, cells: float, vector_seconds: float) -> tuple[float, float]:
    """Return the seconds and the bytes of a preconditioned run, if a product with K takes `vector_seconds`."""
    other_seconds = _LOADING_SECONDS + _OTHER_CELL_SECONDS * cells + _OTHER_DATUM_SECONDS * n_data
    memory = _PRECONDITIONED_CELL_BYTES * cells + _PRECONDITIONED_DATUM_BYTES * n_data
    return other_seconds + _PRECONDITIONED_PRODUCTS * vector_seconds, memory
