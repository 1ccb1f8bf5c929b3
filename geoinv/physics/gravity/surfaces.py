"""The gravity of an interface and its derivatives by height, exactly or by the FFT."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from geoinv.arrays import Floats, Integers
from geoinv.data.mesh import Mesh
from geoinv.kernels.relief import interpolation_misses, surface_potential
from geoinv.kernels.sheets import sheets_potential
from geoinv.physics.gravity.lattice import ORDER, lagrange
from geoinv.physics.gravity.operator import MGAL
from geoinv.physics.gravity.sensitivity import Sensitivity

_THICKENING = 0.15  # a layer's thickness over its depth; thinner layers interpolate better, and cost more
_WINDOW = np.arange(-2, 3)  # the 5 x 5 prisms around a station are corrected to the exact ones


class ExactSurface:
    """The gravity, in mGal per kg/m3, of the prisms between the `zero` level and a surface.

    Both are elevations in m on the grid. A prism counts as positive where the surface is above the zero level.
    """

    def __init__(self, stations: Floats, grid: Mesh, zero: Floats) -> None:
        self._stations = stations
        self._grid = grid
        self._zero = self._potential(stations, zero, np.empty((0, 0)))

    def _potential(self, stations: Floats, heights: Floats, slopes: Floats) -> Floats:
        """Return `surface_potential` in mGal. If `slopes` has rows, it is filled with the derivatives, in SI units."""
        surface = heights.reshape(self._grid.shape[1:])
        return MGAL * surface_potential(stations, self._grid.x, self._grid.y, surface, slopes)

    def gravity(self, heights: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Return the gravity of the surface with these `heights`, at the stations `rows`."""
        return self._potential(self._stations[rows], heights, np.empty((0, 0))) - self._zero[rows]

    def gravity_of_faces(self, heights: Floats, weights: Floats, rows: Integers | slice) -> Floats:
        """Return the gravity of prisms that are sums of level faces, whose `heights` and `weights` are (prism, face).

        Each prism's weights add up to zero. Those of a uniform one are 1 at the surface and -1 at the zero level.
        """
        return MGAL * sheets_potential(self._stations[rows], self._grid.x, self._grid.y, heights, weights)

    def jacobian(self, heights: Floats, rows: Integers, factors: Floats, below: Floats) -> Any:
        """Return the derivatives of `gravity` by height, each column times its factor, with the rows `below` added."""
        slopes = np.empty((rows.size + len(below), heights.size))
        self._potential(self._stations[rows], heights, slopes)
        slopes[: rows.size] *= MGAL * factors
        slopes[rows.size :] = below
        return slopes


def zero_level(ground: Floats, typical_ground: float, reference_depth: float | None) -> Floats:
    """Return the elevation, in m, at which an interface gives no anomaly. For a basin it is the ground."""
    return np.minimum(ground, typical_ground - reference_depth) if reference_depth else ground


def layered_mesh(grid: Mesh, ground: Floats, deepest: float) -> Mesh:
    """Return layers from above the ground to `deepest` m below it, thin enough for gravity to be smooth across each."""
    thinnest = grid.widths[0].min() / 2
    edges = [float(ground.max()) + thinnest]
    while edges[-1] > ground.min() - deepest:
        depth = ground.min() - edges[-1]
        edges.append(edges[-1] - max(thinnest, _THICKENING * depth))
    return Mesh(grid.x, grid.y, edges[::-1])


def _near_prisms(stations: Floats, mesh: Mesh) -> Integers:
    """Return the flat (y, x) indices of the prisms in the window around each station, with -1 beyond the grid."""
    _, n_rows, n_columns = mesh.shape
    columns = (np.searchsorted(mesh.x, stations[:, 0]) - 1)[:, None, None] + _WINDOW
    rows = (np.searchsorted(mesh.y, stations[:, 1]) - 1)[:, None, None] + _WINDOW[:, None]
    inside = (rows >= 0) & (rows < n_rows) & (columns >= 0) & (columns < n_columns)
    return np.where(inside, rows * n_columns + columns, -1).reshape(len(stations), -1)


class FastSurface:
    """An approximation to `ExactSurface` by the FFT.

    Each prism's gravity is interpolated between those of prisms that end at the edges of the `mesh`'s layers. That
    makes the surface a density model, which the FFT takes. The prisms that end close to a station are corrected to
    the exact ones. A surface that passes below the layers has NaN for its gravity.
    """

    def __init__(self, stations: Floats, mesh: Mesh, zero: Floats, ground: Floats) -> None:
        self._stations = stations
        self._mesh = mesh
        # The surface stays under the ground, so it fills no layer above the last edge that interpolates the ground.
        first_edge, _, _ = lagrange(mesh.z, ground.ravel())
        highest_layer = first_edge + ORDER - 2
        active = np.arange(mesh.shape[0])[:, None] <= highest_layer
        self._operator = Sensitivity(stations, mesh, active.reshape(mesh.shape), "fft")
        self._near = _near_prisms(stations, mesh)

        self._zero_filling = self._filling(zero.ravel())
        corrections, _ = self._corrections(zero.ravel())
        self._zero_correction = corrections.sum(axis=1)

    def _filling(self, heights: Floats, is_slope: bool = False) -> Floats:
        """Return the share of each (layer, prism) that lies below the surface, or its derivative by height.

        A layer's share is the sum of the interpolation weights of the edges above it, so it may pass 0 or 1.
        """
        first, weights, slopes = lagrange(self._mesh.z, heights)
        values = slopes if is_slope else weights
        at_edges = np.zeros((self._mesh.z.size, heights.size))
        np.put_along_axis(at_edges, first + np.arange(ORDER)[:, None], values.T, axis=0)
        from_the_top = np.cumsum(at_edges[:0:-1], axis=0)
        return from_the_top[::-1].astype(np.float32)

    def _corrections(self, heights: Floats) -> tuple[Floats, Floats]:
        """Return the exact less the interpolated gravity of each station's near prisms, and its derivative."""
        first, weights, slopes = lagrange(self._mesh.z, heights)
        values, derivatives = interpolation_misses(
            self._stations, self._near, *self._mesh.edges, heights, first, weights, slopes
        )
        return MGAL * values, MGAL * derivatives

    def gravity(self, heights: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Return the gravity of the surface with these `heights`, at the stations `rows`."""
        if not heights.min() > self._mesh.z[0]:
            return np.full(len(self._stations), np.nan)[rows]
        interpolated = self._operator @ (self._filling(heights) - self._zero_filling).ravel()
        corrections, _ = self._corrections(heights)
        return (interpolated + corrections.sum(axis=1) - self._zero_correction)[rows]

    def gravity_of_faces(self, heights: Floats, weights: Floats, rows: Integers | slice) -> Floats:
        """Return `ExactSurface.gravity_of_faces`."""
        if not heights.min() > self._mesh.z[0]:
            return np.full(len(self._stations), np.nan)[rows]
        filling = np.zeros(self._zero_filling.shape)
        correction = np.zeros(len(self._stations))
        for face_heights, face_weights in zip(np.ascontiguousarray(heights.T), weights.T, strict=True):
            filling += face_weights * self._filling(face_heights)
            corrections, _ = self._corrections(face_heights)
            correction += np.sum(corrections * face_weights[self._near], axis=1)  # which are zero beyond the grid
        return (self._operator @ filling.astype(np.float32).ravel() + correction)[rows]

    def jacobian(self, heights: Floats, rows: Integers, factors: Floats, below: Floats) -> Any:
        """Return `ExactSurface.jacobian` as a linear operator."""
        n_stations = len(self._stations)
        filling = (self._filling(heights, is_slope=True) * factors).astype(np.float32)
        _, derivatives = self._corrections(heights)
        stations, places = np.nonzero(derivatives)
        prisms = self._near[stations, places]
        entries = derivatives[stations, places] * factors[prisms]
        correction = scipy.sparse.csr_array((entries, (stations, prisms)), (n_stations, heights.size))

        def apply(changes: Floats) -> Floats:
            changes = changes.reshape(heights.size, -1)
            densities = (changes.T.astype(np.float32)[:, None] * filling).reshape(changes.shape[1], -1)
            gravity = self._operator @ densities.T + correction @ changes
            return np.vstack([gravity[rows], below @ changes])

        def adjoint(data: Floats) -> Floats:
            data = data.reshape(rows.size + len(below), -1)
            at_stations = np.zeros((n_stations, data.shape[1]))
            at_stations[rows] = data[: rows.size]
            in_cells = (self._operator.T @ at_stations).T.reshape(-1, *filling.shape)
            in_prisms = np.einsum("vlc,lc->cv", in_cells, filling)  # by vector, layer and column
            return in_prisms + correction.T @ at_stations + below.T @ data[rows.size :]

        shape = (rows.size + len(below), heights.size)
        return LinearOperator(shape, matvec=apply, rmatvec=adjoint, matmat=apply, rmatmat=adjoint, dtype=np.float32)
