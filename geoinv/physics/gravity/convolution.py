"""The gravity of some layers at scattered stations, by a precorrected FFT (Phillips and White, 1997).

Each layer is convolved onto a few level planes, and the stations are interpolated between those. That is poor
only for the cells near a station, and a sparse matrix corrects them to the exact prisms. Every step is linear and
is transposed in turn, so the adjoint is exact.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.mesh import Mesh
from geoinv.kernels import lattice, prism
from geoinv.physics.gravity import strips
from geoinv.physics.gravity.lattice import ORDER, Level, lagrange
from geoinv.physics.gravity.operator import MGAL
from geoinv.physics.gravity.waves import Waves
from geoinv.threads import in_threads, slices

# A correction is dropped if it is under this share of the gravity of a slab as thick as the cell's layer. A smaller
# share is more exact, and stores more corrections.
_NEGLIGIBLE = 1e-5
# The work is cut into tasks for the threads. Small tasks stay in a core's cache, but each has a fixed cost.
_VALUES_PER_FFT_TASK = 250_000
_VALUES_PER_MIXING_TASK = 8 * _VALUES_PER_FFT_TASK
_STATIONS_PER_TASK = 4000
_FEWEST_TO_SHARE = 500  # more stations than these make at least two tasks


class _Shares(NamedTuple):
    """The nonzero entries of `Axis.shares`, which move density from the mesh to the lattice along one axis."""

    mesh_cells: Integers
    lattice_cells: Integers
    values: Floats


def _nonzero_shares(shares: Floats) -> _Shares:
    mesh_cells, lattice_cells = np.nonzero(shares)
    return _Shares(mesh_cells, lattice_cells, shares[shares != 0].astype(np.float32))


def _nonzero_spans(shares: Floats) -> Integers:
    """Return, for each cell of the mesh, the start and the stop of the lattice cells that have a share in it."""
    is_nonzero = shares != 0
    start = is_nonzero.argmax(axis=1)
    stop = shares.shape[1] - is_nonzero[:, ::-1].argmax(axis=1)
    return np.column_stack([start, stop])


def _interpolation_stencils(stations: Floats, level: Level) -> tuple[Integers, tuple[Floats, ...]]:
    """Return each station's first node along x, y and z, and for each axis the weights of its nodes from there on."""
    nodes = (level.x.nodes, level.y.nodes, level.planes)
    first_nodes = []
    weights = []
    for along, positions in zip(nodes, stations.T, strict=True):
        first, axis_weights, _ = lagrange(along, positions, min(along.size, ORDER))
        first_nodes.append(first)
        weights.append(axis_weights.astype(np.float32))
    return np.column_stack(first_nodes), tuple(weights)


def _kernel_and_spectrum(level: Level, z_edges: Floats) -> tuple[Floats, Floats]:
    """Return the gravity of one lattice cell, in mGal per kg/m3, at every offset; and its Fourier transform.

    The kernel is (plane, layer, offset north, offset east), and the spectrum is (northing wavenumber, plane, layer,
    easting wavenumber). The kernel is even in both offsets, so a quadrant is enough, and its spectrum is real: it is
    the cosine transform of that quadrant.
    """
    # These are the edges of the cells whose centres lie from no steps to half a period away.
    east = level.x.step * (np.arange(level.x.period // 2 + 2) - 0.5)
    north = level.y.step * (np.arange(level.y.period // 2 + 2) - 0.5)
    n_planes = level.planes.size
    n_layers = z_edges.size - 1
    kernel = np.empty((n_planes, n_layers, north.size - 1, east.size - 1), np.float32)
    spectrum = np.empty((north.size - 1, n_planes, n_layers, east.size - 1), np.float32)

    def tabulate(plane: int) -> None:
        station = np.array([0, 0, level.planes[plane]])
        prism.station_row(station, east, north, z_edges, MGAL, kernel[plane].reshape(-1))
        spectrum[:, plane] = scipy.fft.dctn(kernel[plane], type=1, axes=(1, 2)).swapaxes(0, 1)

    in_threads(tabulate, range(n_planes))
    return kernel, spectrum


class Convolution:
    """The gravity of the layers of one `Level` at the stations, as a linear operator.

    Models and data are the rows of arrays in single precision. Cells that are not `active` get no correction, so
    their density must be zero.
    """

    def __init__(self, stations: Floats, mesh: Mesh, active: Mask, level: Level) -> None:
        self._level = level
        z_edges = level.z_edges(mesh)
        self._shape = (z_edges.size - 1, *mesh.shape[1:])

        # Neighbouring stations share their near cells, so they are taken together, in bands that run east.
        bands = stations[:, 1] // level.reach
        self._order = np.lexsort((stations[:, 0], bands))
        stations = np.ascontiguousarray(stations[self._order])
        self._parts = slices(len(stations), min(_STATIONS_PER_TASK, max(len(stations) // 2 + 1, _FEWEST_TO_SHARE)))

        # A product has four steps: onto the lattice, the convolution, out to the stations, and the correction.
        shares = (level.x.shares(mesh.x), level.y.shares(mesh.y))
        self._x_shares = _nonzero_shares(shares[0])
        self._y_shares = _nonzero_shares(shares[1])
        if not strips.is_large(level):  # the waves of the mesh, and those of the lattice, take the place of an FFT
            self._waves = Waves(level.x, level.y, shares), Waves(level.x, level.y)
        kernel, self._spectrum = _kernel_and_spectrum(level, z_edges)
        self._first_nodes, self._weights = _interpolation_stencils(stations, level)
        self._corrections = self._near_corrections(stations, mesh, active, shares, kernel)

    def _near_corrections(
        self, stations: Floats, mesh: Mesh, active: Mask, shares: tuple[Floats, Floats], kernel: Floats
    ) -> list[tuple[Integers, Integers, Floats]]:
        """Return, for the cells within reach of each station, the exact gravity less that which the lattice gives.

        There is a sparse matrix in compressed rows, in mGal per kg/m3, for each part of the stations.
        """
        level = self._level
        z_edges = level.z_edges(mesh)
        spans = (_nonzero_spans(shares[0]), _nonzero_spans(shares[1]))
        # Only the offsets within the widest window are needed, and they are put with the layers side by side.
        east, north = (
            math.ceil(level.reach / axis.step) + int(np.diff(along).max()) + 2 * ORDER
            for axis, along in zip((level.x, level.y), spans, strict=True)
        )
        near_kernel = np.ascontiguousarray(kernel[:, :, :north, :east].transpose(0, 3, 2, 1))
        active_in_level = np.ascontiguousarray(active[level.layers])
        # A slab of thickness t attracts with 2 pi G t for each kg/m3.
        least_kept = _NEGLIGIBLE * 2 * np.pi * prism.GRAVITATIONAL_CONSTANT * MGAL * np.diff(z_edges)

        def correct(part: slice) -> tuple[Integers, Integers, Floats]:
            return lattice.corrections(
                stations[part],
                level.windows(stations[part], mesh),
                (mesh.x, mesh.y, z_edges),
                active_in_level,
                shares,
                spans,
                self._first_nodes[part],
                self._weights_of(part),
                near_kernel,
                MGAL,
                least_kept,
            )

        return in_threads(correct, self._parts)

    def _weights_of(self, part: slice) -> tuple[Floats, ...]:
        return tuple(along_axis[part] for along_axis in self._weights)

    def apply(self, models: Floats) -> Floats:
        """Return the gravity in mGal, positive down, of each row of densities in kg/m3."""
        models = np.ascontiguousarray(models, np.float32)
        layers = models.reshape(len(models), *self._shape)
        planes = self._onto_planes(layers)
        ordered = np.zeros((len(models), self._order.size), np.float32)

        def interpolate_and_correct(number: int) -> None:
            part = self._parts[number]
            for model, its_planes, out in zip(models, planes, ordered[:, part], strict=True):
                lattice.interpolate(its_planes, self._first_nodes[part], self._weights_of(part), out)
                lattice.gather(*self._corrections[number], model, out)

        in_threads(interpolate_and_correct, range(len(self._parts)))
        data = np.empty_like(ordered)
        data[:, self._order] = ordered
        return data

    def adjoint(self, data: Floats) -> Floats:
        """Apply the transpose of `apply` to each row of values at the stations."""
        level = self._level
        ordered = np.ascontiguousarray(data[:, self._order], np.float32)
        planes = np.zeros((len(data), level.planes.size, level.y.size, level.x.size), np.float32)

        def spread(row: int) -> None:
            lattice.spread(ordered[row], self._first_nodes, self._weights, planes[row])

        self._for_each_row(spread, len(data))
        models = self._onto_layers(planes).reshape(len(data), -1)

        def correct(row: int) -> None:
            for part, correction in zip(self._parts, self._corrections, strict=True):
                lattice.scatter(*correction, ordered[row, part], models[row])

        self._for_each_row(correct, len(data))
        return models

    def _for_each_row(self, work: Callable[[int], None], n_rows: int) -> None:
        """Call `work` with each row's number, in threads. If the stations are few, a task takes several rows."""

        def task(part: slice) -> None:
            for row in range(n_rows)[part]:
                work(row)

        in_threads(task, slices(n_rows, _STATIONS_PER_TASK // self._order.size))

    def _onto_planes(self, layers: Floats) -> Floats:
        """Return the gravity on the lattice's planes of the mesh's layers. Both are (vector, plane or layer, y, x)."""
        level = self._level
        if not strips.is_large(level):
            return self._convolve(layers, level.planes.size, is_adjoint=False)
        planes = np.empty((len(layers), level.planes.size, level.y.size, level.x.size), np.float32)
        strips.convolve(level, self._spectrum, False, layers, planes, self._onto_lattice, np.asarray)
        return planes

    def _onto_layers(self, planes: Floats) -> Floats:
        """Apply the transpose of `_onto_planes`."""
        if not strips.is_large(self._level):
            return self._convolve(planes, self._shape[0], is_adjoint=True)
        layers = np.empty((len(planes), *self._shape), np.float32)
        strips.convolve(self._level, self._spectrum, True, planes, layers, np.asarray, self._onto_mesh)
        return layers

    def _convolve(self, sources: Floats, n_targets: int, is_adjoint: bool) -> Floats:
        """Convolve layers of the mesh onto planes of a small lattice or, for the adjoint, planes onto layers.

        The `sources` and the result are (vector, layer or plane, y, x), and the result has `n_targets` of those
        planes or layers.
        """
        x, y = self._level.x, self._level.y
        n_vectors = len(sources)
        grids = sources.reshape(-1, *sources.shape[2:])
        target_shape = self._shape[1:] if is_adjoint else (y.size, x.size)
        source_spectra = np.empty((len(grids), y.period, x.period + 2), np.float32)
        target_spectra = np.empty((n_vectors * n_targets, *source_spectra.shape[1:]), np.float32)
        targets = np.empty((len(target_spectra), *target_shape), np.float32)

        def transform(part: slice) -> None:
            self._waves[is_adjoint].analyse(grids[part], source_spectra[part])

        def by_vector(spectra: Floats) -> Floats:
            return spectra.reshape(n_vectors, -1, *spectra.shape[1:])

        # At each wavenumber, a target is the sum of the sources, each times the kernel's spectrum.
        def mix(part: slice) -> None:
            given = by_vector(source_spectra)
            lattice.mix(self._spectrum, given, is_adjoint, part.start, part.stop, by_vector(target_spectra))

        def transform_back(part: slice) -> None:
            self._waves[not is_adjoint].synthesize(target_spectra[part], targets[part])

        grids_per_task = _VALUES_PER_FFT_TASK // (x.period * y.period)
        wavenumbers_per_task = _VALUES_PER_MIXING_TASK // (n_vectors * self._spectrum[0].size)
        in_threads(transform, slices(len(grids), grids_per_task))
        in_threads(mix, slices(len(self._spectrum), wavenumbers_per_task))
        in_threads(transform_back, slices(len(target_spectra), grids_per_task))
        return targets.reshape(n_vectors, n_targets, *target_shape)

    def _onto_lattice(self, layers: Floats) -> Floats:
        """Move (layer, y, x) densities from the mesh to the lattice, along y and then along x."""
        for shares, size in ((self._y_shares, self._level.y.size), (self._x_shares, self._level.x.size)):
            rows = np.ascontiguousarray(layers)
            moved = lattice.along_rows(rows, shares.lattice_cells, shares.mesh_cells, shares.values, size)
            layers = moved.swapaxes(1, 2)
        return layers

    def _onto_mesh(self, layers: Floats) -> Floats:
        """Apply the transpose of `_onto_lattice`."""
        _, n_north, n_east = self._shape
        for shares, size in ((self._x_shares, n_east), (self._y_shares, n_north)):
            rows = np.ascontiguousarray(layers.swapaxes(1, 2))
            layers = lattice.along_rows(rows, shares.mesh_cells, shares.lattice_cells, shares.values, size)
        return layers
