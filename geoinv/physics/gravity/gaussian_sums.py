"""The gravity matrix of a large three-dimensional mesh, as sums of Gaussians that BLAS adds up.

With X, Y, Z measured from the station, a prism of unit density attracts downward with G times the integral of 1 / r
over its top, less that over its base. And 1 / r is 2 / sqrt(pi) times the integral of exp(-t^2 r^2) over t > 0, whose
integrand is a product of one factor for each axis. So the attraction is

    G sqrt(pi) / 2  times the integral over ln t of  [erf(t X)] [erf(t Y)] [exp(-t^2 Z^2)] / t,

where each bracket is the difference between the prism's two faces along that axis. The trapezoidal rule converges
exponentially on such an integral (Trefethen and Weideman, 2014). With some forty values of t, a station's whole row is
one product of small matrices. All the terms of an entry have one sign, so single precision loses nothing in their sum,
and the entry is within about 1e-6 of the closed form in `kernels.prism`. That takes several times as long.
"""

import math

import numpy as np
from scipy.special import erf

from geoinv.arrays import Floats, Integers
from geoinv.data.mesh import Mesh
from geoinv.kernels.prism import GRAVITATIONAL_CONSTANT
from geoinv.threads import in_threads, single_threaded_blas, slices

# Each of these four leaves a relative error of about 1e-7.
_STEP = 0.24  # in ln t
_BROADEST = 0.04  # the least t, times the greatest distance
_OUT_OF_REACH = 4.2  # t times the distance beyond which a Gaussian adds nothing
_NARROWEST = 1e7  # the greatest t, times the thinnest cell; only a station on a face needs so much

_ENTRIES_PER_TASK = 1_000_000
# The factors cost as much, for each cell along an axis, as the closed form does for about so many cells of the mesh.
_CELLS_PER_FACTOR = 150


def is_faster(mesh: Mesh) -> bool:
    """Say whether these sums take less time than the closed form. They do not on a small mesh, or on a section."""
    return min(mesh.shape[1:]) > 1 and mesh.n_cells > _CELLS_PER_FACTOR * sum(mesh.shape)


def fill_matrix(stations: Floats, mesh: Mesh, scale: float, out: Floats) -> None:
    """Fill the single-precision `out[station, cell]` with `scale` times gravity (m/s2, positive down) per kg/m3.

    `stations` is (n, 3): easting, northing and upward, in m.
    """
    extents = [
        max(edges[-1] - along.min(), along.max() - edges[0])
        for edges, along in zip(mesh.edges, stations.T, strict=True)
    ]
    finest_x, finest_y, finest_z = (widths.min() for widths in mesh.widths)
    greatest = _NARROWEST / min(finest_x, finest_y, finest_z)
    rates = np.exp(np.arange(math.log(_BROADEST / math.hypot(*extents)), math.log(greatest), _STEP))
    weights = scale * GRAVITATIONAL_CONSTANT * math.sqrt(math.pi) / 2 * _STEP / rates
    # The terms before the first fall off as t^3, and it stands for their geometric series too.
    weights[0] /= -math.expm1(-3 * _STEP)

    # The narrow Gaussians are summed only for the few cells around each station.
    reach = min(finest_x, finest_y)
    is_broad = rates * reach < _OUT_OF_REACH
    windows = [_edges_around(edges, along, reach) for edges, along in zip(mesh.edges, stations.T, strict=True)]
    cells = out.reshape(len(stations), *mesh.shape)

    def fill(part: slice) -> None:
        offsets = [edges - along[:, None] for edges, along in zip(mesh.edges, stations[part].T, strict=True)]
        _sum_terms(offsets, rates[is_broad], weights[is_broad], cells[part])

        nearby = [np.take_along_axis(each, window[part], 1) for each, window in zip(offsets, windows, strict=True)]
        x, y, z = (window[part, :-1] for window in windows)
        narrow = np.empty((len(x), z.shape[1], y.shape[1], x.shape[1]), np.float32)
        _sum_terms(nearby, rates[~is_broad], weights[~is_broad], narrow)
        rows = np.arange(part.start, part.stop)
        cells[rows[:, None, None, None], z[:, :, None, None], y[:, None, :, None], x[:, None, None, :]] += narrow

    with single_threaded_blas():
        in_threads(fill, slices(len(stations), _ENTRIES_PER_TASK // mesh.n_cells))


def _edges_around(edges: Floats, positions: Floats, reach: float) -> Integers:
    """Return for each position the indices of equally many adjacent edges, which span all cells within `reach`."""
    starts = np.searchsorted(edges[1:], positions - reach)
    stops = np.searchsorted(edges[:-1], positions + reach)
    n_cells = max(int((stops - starts).max()), 1)
    return np.minimum(starts, edges.size - 1 - n_cells)[:, None] + np.arange(n_cells + 1)


def _sum_terms(offsets: list[Floats], rates: Floats, weights: Floats, out: Floats) -> None:
    """Fill `out[station, z, y, x]` with the weighted sum of the terms whose values of t, in 1/m, are the `rates`.

    `offsets` holds, for x, y and z, the (station, edge) positions of the cells' edges from the stations.
    """
    x, y, z = (along[:, :, None] * rates for along in offsets)
    along_x = (np.diff(erf(x), axis=1) * weights).astype(np.float32)
    along_y = np.diff(erf(y), axis=1).astype(np.float32)
    along_z = np.diff(np.expm1(-(z**2)), axis=1).astype(np.float32)
    for station, cells in enumerate(out):
        along_zy = (along_z[station, :, None] * along_y[station]).reshape(-1, rates.size)
        np.matmul(along_zy, along_x[station].T, out=cells.reshape(len(along_zy), -1))
