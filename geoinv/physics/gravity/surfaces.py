"""The gravity of an interface and its derivatives by height, exactly or by the FFT."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from geoinv.arrays import Floats, Integers
from geoinv.data.mesh import Mesh
from geoinv.kernels.relief import interpolation_misses, surface_potential
from geoinv.physics.gravity.lattice import ORDER, lagrange
from geoinv.physics.gravity.operator import MGAL
from geoinv.physics.gravity.sensitivity import Sensitivity

_THICKENING = 0.15  # of a layer's depth
_WINDOW = np.arange(-2, 3)


class ExactSurface:
    """Gravity in mGal per kg/m3 of the prisms between the `zero` level and a surface. Both are heights on the grid."""

    def __init__(self, stations: Floats, grid: Mesh, zero: Floats) -> None:
        self._stations, self._grid = stations, grid
        self._zero = self._potential(stations, zero, np.empty((0, 0)))

    def _potential(self, stations: Floats, heights: Floats, slopes: Floats) -> Floats:
        return MGAL * surface_potential(
            stations, self._grid.x, self._grid.y, heights.reshape(self._grid.shape[1:]), slopes
        )

    def gravity(self, heights: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """At these stations."""
        return self._potential(self._stations[rows], heights, np.empty((0, 0))) - self._zero[rows]

    def jacobian(self, heights: Floats, rows: Integers, factors: Floats, below: Floats) -> Any:
        """The derivatives by height, each column times its factor, with other rows `below` them."""
        slopes = np.empty((rows.size + len(below), heights.size))
        self._potential(self._stations[rows], heights, slopes)
        slopes[: rows.size] *= MGAL * factors
        slopes[rows.size :] = below
        return slopes


def layered_mesh(grid: Mesh, ground: Floats, deepest: float) -> Mesh:
    """Layers from above the ground to well below `deepest`, thin enough for gravity to be smooth across them."""
    thinnest = grid.widths[0].min() / 2
    edges = [float(ground.max()) + thinnest]
    while edges[-1] > ground.min() - deepest:
        edges.append(edges[-1] - max(thinnest, _THICKENING * (ground.min() - edges[-1])))
    return Mesh(grid.x, grid.y, edges[::-1])


class FastSurface:
    """The same, with each prism's gravity interpolated between those of prisms that end at a layer's edge.

    That makes the surface a density model, which the FFT takes. The prisms that end close to a station are
    corrected to the exact ones. A surface outside the layers has NaN for its gravity.
    """

    def __init__(self, stations: Floats, mesh: Mesh, zero: Floats, ground: Floats) -> None:
        self._stations, self._mesh = stations, mesh
        highest = lagrange(mesh.z, ground.ravel())[0] + ORDER - 2
        self._operator = Sensitivity(
            stations, mesh, (np.arange(mesh.shape[0])[:, None] <= highest).reshape(mesh.shape), "fft"
        )
        columns, rows = (
            np.searchsorted(edges, at)[:, None] - 1 + _WINDOW
            for edges, at in zip(mesh.edges[:2], stations.T, strict=False)
        )
        inside = ((rows >= 0) & (rows < mesh.shape[1]))[:, :, None] & ((columns >= 0) & (columns < mesh.shape[2]))[
            :, None
        ]
        self._near = np.where(inside, rows[:, :, None] * mesh.shape[2] + columns[:, None], -1).reshape(
            len(stations), -1
        )
        self._zero_filling, self._zero_misses = self._filling(zero.ravel()), self._misses(zero.ravel())[0].sum(axis=1)

    def _filling(self, heights: Floats, is_slope: bool = False) -> Floats:
        """The share of each cell that lies below the surface, in the sense of the interpolation; or its derivative."""
        first, weights, slopes = lagrange(self._mesh.z, heights)
        at_edges = np.zeros((self._mesh.z.size, heights.size))
        np.put_along_axis(at_edges, first + np.arange(ORDER)[:, None], (slopes if is_slope else weights).T, axis=0)
        return np.cumsum(at_edges[:0:-1], axis=0)[::-1].astype(np.float32)

    def _misses(self, heights: Floats) -> tuple[Floats, Floats]:
        first, weights, slopes = lagrange(self._mesh.z, heights)
        values, derivatives = interpolation_misses(
            self._stations, self._near, *self._mesh.edges, heights, first, weights, slopes
        )
        return MGAL * values, MGAL * derivatives

    def gravity(self, heights: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """At these stations."""
        if not heights.min() > self._mesh.z[0]:
            return np.full(len(self._stations), np.nan)[rows]
        rough = self._operator @ (self._filling(heights) - self._zero_filling).ravel()
        return (rough + self._misses(heights)[0].sum(axis=1) - self._zero_misses)[rows]

    def jacobian(self, heights: Floats, rows: Integers, factors: Floats, below: Floats) -> Any:
        """The derivatives by height, each column times its factor, with other rows `below` them."""
        filling, misses = (self._filling(heights, True) * factors).astype(np.float32), self._misses(heights)[1]
        stations, places = np.nonzero(misses)
        cells, size = self._near[stations, places], len(misses)
        near = scipy.sparse.csr_array(
            (misses[stations, places] * factors[cells], (stations, cells)), (size, heights.size)
        )

        def apply(changes: Floats) -> Floats:
            changes = changes.reshape(heights.size, -1)
            densities = (changes.T.astype(np.float32)[:, None] * filling).reshape(changes.shape[1], -1)
            return np.vstack([(self._operator @ densities.T + near @ changes)[rows], below @ changes])

        def adjoint(data: Floats) -> Floats:
            data = data.reshape(rows.size + len(below), -1)
            whole = np.zeros((size, data.shape[1]))
            whole[rows] = data[: rows.size]
            pulls = (self._operator.T @ whole).T.reshape(-1, *filling.shape)
            return np.einsum("vlc,lc->cv", pulls, filling) + near.T @ whole + below.T @ data[rows.size :]

        return LinearOperator((rows.size + len(below), heights.size), apply, adjoint, apply, np.float32, adjoint)
