"""Estimates of the time and the memory of each way to invert gravity.

They serve to choose an operator, and to refuse a job that cannot fit. The coefficients are rough figures for two
cores. The solvers' own costs are in `solvers.linear.costs`.
"""

import math

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.forms import Form, Traits
from geoinv.physics.gravity import lattice, strips
from geoinv.physics.plan import Route
from geoinv.solvers.linear import costs

# An entry is the effect of one cell at one station.
_PRISM_SECONDS = 6e-9  # to compute an entry of a volume's matrix
_FACE_SECONDS = 4e-9  # to compute an entry of an interface's gravity, or of its Jacobian
_READ_SECONDS = 3e-10  # to read a stored entry for a product
_MATRIX_BYTES = 4  # for each entry, in single precision
_JACOBIAN_BYTES = 10  # for each entry: 8 in double precision, and a margin
_DIRECT_BYTES = 4e7  # for the batches of rows that the operator 'direct' holds at once
_DIRECT_CELL_BYTES = 128  # for each cell, because a batch has a least number of rows however large the mesh

# The FFT operator has, for each level, a table of the kernel and corrections for the cells near each station.
_TABULATION_SECONDS = 3e-8  # to compute and transform an entry of the table
_NEAR_CELL_SECONDS = 1.2e-8  # to compare one near cell with its exact prism
_KEPT_SHARE = 0.25  # of the near cells, whose corrections are large enough to keep
_SAMPLED_STATIONS = 500  # the near cells are counted for no more than these, so that the estimate is quick
# These make up one product, for each level.
_TRANSFORM_SECONDS = 2e-9  # for each value of the padded layers and planes
_MIXING_SECONDS = 6e-10  # for each entry of the table
_CORRECTION_SECONDS = 4e-10  # for each correction that is kept
_INTERPOLATION_SECONDS = 5e-8  # for each station
_OVERHEAD_SECONDS = 2e-4
# These make up the memory, for each level.
_TABLE_BYTES = 4  # for each entry of the spectrum; the kernel itself is gone before the solver needs room
_CORRECTION_BYTES = 8  # for each correction that is kept: its value and its cell's index
_STATION_BYTES = 100  # for each station: its nodes, their weights and its place in the order
_TRANSFORM_BYTES = 6  # for each value of the padded layers and planes, and each vector
_STRIP_BYTES = 2  # the same, on a lattice that goes in strips

# An interface is found by Gauss-Newton steps. For the FFT, it becomes densities on a layered mesh.
_NEWTON_STEPS = 5  # the number that the estimate assumes
_FILLING_SECONDS = 2e-9  # for each layered cell, in each product
_FILLING_BYTES = 20  # for each layered cell and each vector
_NEAR_PRISMS_BYTES = 600  # for each station: an index, a value and a derivative for 5 x 5 prisms, of 8 bytes each


def fft_costs(stations: Floats, mesh: Mesh) -> tuple[float, float, float]:
    """Return the seconds to build the FFT operator, the seconds of one product, and the bytes that it holds."""
    n_stations = len(stations)
    sample = stations[:: 1 + n_stations // _SAMPLED_STATIONS]
    build = product = memory = 0.0
    for level in lattice.levels(stations, mesh):
        n_layers = level.layers.stop - level.layers.start
        n_planes = level.planes.size
        padded_nodes = level.x.period * level.y.period
        table_entries = padded_nodes / 4 * n_layers * n_planes  # the kernel is even, so one quadrant is stored
        window_sizes = np.diff(level.windows(sample, mesh)).prod(axis=1)
        near_cells = n_stations * float(window_sizes.mean())

        build += _TABULATION_SECONDS * table_entries + _NEAR_CELL_SECONDS * near_cells
        product += (
            _TRANSFORM_SECONDS * padded_nodes * (n_layers + n_planes)
            + _MIXING_SECONDS * table_entries
            + _CORRECTION_SECONDS * _KEPT_SHARE * near_cells
            + _INTERPOLATION_SECONDS * n_stations
            + _OVERHEAD_SECONDS
        )
        correction_bytes = _CORRECTION_BYTES * _KEPT_SHARE * near_cells
        memory += _TABLE_BYTES * table_entries + correction_bytes + _STATION_BYTES * n_stations
        transform_bytes = _STRIP_BYTES if strips.is_large(level) else _TRANSFORM_BYTES
        memory += transform_bytes * padded_nodes * (n_layers + n_planes) * costs.lanczos_vectors(n_stations)
    return build, product, memory


def volume_routes(stations: Floats, mesh: Mesh, is_volume: bool) -> list[Route]:
    """Return the routes to a density model: exact GCV on the stored matrix, and then Lanczos steps on each operator.

    The FFT is offered only if `is_volume`, and not for the long prisms of a section or a fault.
    """
    n_data = len(stations)
    entries = float(n_data) * mesh.n_cells
    matrix_seconds = _PRISM_SECONDS * entries
    matrix_bytes = _MATRIX_BYTES * entries

    def exact_route() -> Route:
        seconds, memory = costs.exact(n_data, mesh.shape)
        why = "the problem is linear, and small enough for one decomposition to give GCV exactly"
        traits = Traits(Form.LINEAR, is_factorized=True)
        return Route(traits, "dense", matrix_seconds + seconds, matrix_bytes + memory, why)

    def lanczos_route(operator: str, what: str, build: float, product: float, held: float) -> Route:
        seconds, memory = costs.lanczos(n_data, mesh.shape, product, has_field=is_volume)
        why = f"the problem is linear, and Lanczos steps with {what} are the fastest way to GCV that fits in memory"
        return Route(Traits(Form.LINEAR), operator, build + seconds, held + memory, why, spreads=held)

    # The vectors of a Lanczos step go through the operator together. They share all the work of computing the
    # entries, and some of the work of reading them.
    vectors = costs.lanczos_vectors(n_data)
    stored_product = _READ_SECONDS * entries * math.sqrt(2 / vectors)
    direct_product = matrix_seconds / vectors
    direct_bytes = _DIRECT_BYTES + _DIRECT_CELL_BYTES * mesh.n_cells
    routes = [
        exact_route(),
        lanczos_route("dense", "the stored matrix", matrix_seconds, stored_product, matrix_bytes),
        lanczos_route("direct", "exact prisms that are never stored", 0, direct_product, direct_bytes),
    ]
    if is_volume:
        routes.append(lanczos_route("fft", "FFT products", *fft_costs(stations, mesh)))
    return routes


def interface_routes(stations: Floats, grid: Mesh, layered: Mesh | None, n_faces: int = 1) -> list[Route]:
    """Return the routes to an interface: a stored Jacobian, and the FFT if there is a `layered` mesh for it.

    `n_faces` are the level faces of each prism whose gravity is computed anew at each step.
    """
    n_data = len(stations)
    entries = float(n_data) * grid.n_cells
    traits = Traits(Form.NONLINEAR, has_limited_steps=True)
    why = "the problem is only mildly nonlinear, so GCV can choose the weight at every step"

    if n_data <= costs.MOST_EXACT_DATA:
        solve_seconds, memory = costs.exact(n_data, grid.shape)
    else:
        solve_seconds, memory = costs.lanczos(n_data, grid.shape, _READ_SECONDS * entries)
    # A step passes over the entries once for the gravity of each face, and once for the Jacobian.
    seconds = _NEWTON_STEPS * ((n_faces + 1) * _FACE_SECONDS * entries + solve_seconds)
    stored = Route(traits, "dense", seconds, _JACOBIAN_BYTES * entries + memory, why, uses_cluster=False)
    if layered is None:
        return [stored]

    build, product, held = fft_costs(stations, layered)
    solve_seconds, memory = costs.lanczos(n_data, grid.shape, product + _FILLING_SECONDS * layered.n_cells)
    memory += _FILLING_BYTES * layered.n_cells * costs.lanczos_vectors(n_data) + _NEAR_PRISMS_BYTES * n_data
    return [stored, Route(traits, "fft", build + _NEWTON_STEPS * solve_seconds, held + memory, why, spreads=held)]
