"""The gravity of some layers at scattered stations, by a precorrected FFT (Phillips and White, 1997).

Each layer is convolved onto a few level planes, and the stations are interpolated between those. That is poor
only for the cells near a station, and a sparse matrix corrects them to the exact prisms. Every step is linear and
is transposed in turn, so the adjoint is exact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.mesh import Mesh
from geoinv.kernels import lattice, prism
from geoinv.physics.gravity.lattice import ORDER, Level, lagrange
from geoinv.physics.gravity.operator import MGAL
from geoinv.resources import in_threads, slices

_NEGLIGIBLE = 1e-5  # of the gravity of a slab as thick as the layer
_TASK = 250_000  # values in a task's arrays, so that they stay in a core's cache
_TASK_STATIONS = 4000


class Convolution:
    """The layers of one level. Vectors are rows, in single precision. Cells that are not `active` must be zero."""

    def __init__(self, stations: Floats, mesh: Mesh, active: Mask, level: Level) -> None:
        self._level, z = level, mesh.z[level.layers.start : level.layers.stop + 1]
        self._shape = (z.size - 1, *mesh.shape[1:])
        # Neighbouring stations share their cells, so they are taken together.
        self._order = np.lexsort((stations[:, 0], stations[:, 1] // level.reach))
        stations = np.ascontiguousarray(stations[self._order])
        nodes = [axis.edges[:-1] + axis.step / 2 for axis in (level.x, level.y)] + [level.planes]
        stencils = [lagrange(along, at, min(along.size, ORDER)) for along, at in zip(nodes, stations.T, strict=True)]
        self._first = np.column_stack([first for first, _, _ in stencils])
        self._weights = tuple(weights.astype(np.float32) for _, weights, _ in stencils)
        shares = level.x.shares(mesh.x), level.y.shares(mesh.y)
        self._shares: list[Any] = [(*np.nonzero(each), each[each != 0].astype(np.float32)) for each in shares]

        east, north = (axis.step * (np.arange(axis.period // 2 + 2) - 0.5) for axis in (level.x, level.y))
        kernel = np.empty((level.planes.size, z.size - 1, north.size - 1, east.size - 1), np.float32)
        self._table = np.empty((north.size - 1, *kernel.shape[:2], east.size - 1), np.float32)

        def tabulate(plane: int) -> None:
            prism.station_row(np.array([0, 0, level.planes[plane]]), east, north, z, MGAL, kernel[plane].reshape(-1))
            # The kernel is even, so its spectrum is real.
            self._table[:, plane] = scipy.fft.dctn(kernel[plane], 1, axes=(1, 2)).swapaxes(0, 1)

        in_threads(tabulate, range(level.planes.size))
        spans = tuple(
            np.column_stack([(each != 0).argmax(1), each.shape[1] - (each != 0)[:, ::-1].argmax(1)]) for each in shares
        )
        least = _NEGLIGIBLE * 2 * np.pi * prism.GRAVITATIONAL_CONSTANT * MGAL * np.diff(z)
        own = np.ascontiguousarray(active[level.layers])

        def correct(part: slice) -> tuple[Integers, Integers, Floats]:
            windows, weights = level.windows(stations[part], mesh), tuple(each[part] for each in self._weights)
            return lattice.corrections(
                stations[part],
                windows,
                (mesh.x, mesh.y, z),
                own,
                shares,
                spans,
                self._first[part],
                weights,
                kernel,
                MGAL,
                least,
            )

        self._parts = slices(len(stations), _TASK_STATIONS)
        self._near = in_threads(correct, self._parts)

    def apply(self, models: Floats) -> Floats:
        """Gravity in mGal, from densities in kg/m3."""
        models = np.ascontiguousarray(models, np.float32)
        layers = models.reshape(len(models), *self._shape)
        planes = self._convolve(layers, self._level.planes.size, False)
        ordered = np.zeros((len(models), self._order.size), np.float32)

        def finish(number: int) -> None:
            part = self._parts[number]
            for model, own, out in zip(models, planes, ordered[:, part], strict=True):
                lattice.interpolate(own, self._first[part], tuple(each[part] for each in self._weights), out)
                lattice.gather(*self._near[number], model, out)

        in_threads(finish, range(len(self._parts)))
        data = np.empty_like(ordered)
        data[:, self._order] = ordered
        return data

    def adjoint(self, data: Floats) -> Floats:
        """The transpose of `apply`."""
        level, ordered = self._level, np.ascontiguousarray(data[:, self._order], np.float32)
        planes = np.zeros((len(data), level.planes.size, level.y.size, level.x.size), np.float32)
        self._for_each(lambda row: lattice.spread(ordered[row], self._first, self._weights, planes[row]), len(data))
        models = self._convolve(planes, self._shape[0], True).reshape(len(data), -1)

        def correct(row: int) -> None:
            for part, near in zip(self._parts, self._near, strict=True):
                lattice.scatter(*near, ordered[row, part], models[row])

        self._for_each(correct, len(data))
        return models

    def _for_each(self, work: Callable[[int], object], count: int) -> None:
        in_threads(
            lambda part: [work(row) for row in range(count)[part]], slices(count, _TASK_STATIONS // self._order.size)
        )

    def _convolve(self, sources: Floats, count: int, is_adjoint: bool) -> Floats:
        """From (vector, layer, y, x) on the mesh to `count` planes on the lattice, or back."""
        x, y = self._level.x, self._level.y
        flat, per_task = sources.reshape(-1, *sources.shape[2:]), _TASK // (x.period * y.period)
        spectra = np.empty((len(flat), y.period, x.period // 2 + 1), np.complex64)
        mixed = np.empty((len(sources) * count, *spectra.shape[1:]), np.complex64)
        targets = np.empty((len(mixed), *(self._shape[1:] if is_adjoint else (y.size, x.size))), np.float32)

        def transform(part: slice) -> None:
            spectra[part, : y.size] = scipy.fft.rfft(
                flat[part] if is_adjoint else self._onto_lattice(flat[part]), x.period
            )
            spectra[part, y.size :] = 0
            spectra[part] = scipy.fft.fft(spectra[part], axis=1, overwrite_x=True)

        def mix(part: slice) -> None:
            given, out = (
                each.view(np.float32).reshape(len(sources), -1, y.period, x.period + 2) for each in (spectra, mixed)
            )
            lattice.mix(self._table, given, is_adjoint, part.start, part.stop, out)

        def transform_back(part: slice) -> None:
            rows = scipy.fft.ifft(mixed[part], axis=1, overwrite_x=True)[:, : y.size]
            values = scipy.fft.irfft(rows, x.period)[:, :, : x.size]
            targets[part] = self._onto_mesh(values) if is_adjoint else values

        in_threads(transform, slices(len(flat), per_task))
        in_threads(mix, slices(len(self._table), 8 * _TASK // (len(sources) * self._table[0].size)))
        in_threads(transform_back, slices(len(mixed), per_task))
        return targets.reshape(len(sources), count, *targets.shape[1:])

    def _onto_lattice(self, layers: Floats) -> Floats:
        for (cells, places, shares), axis in zip(self._shares[::-1], (self._level.y, self._level.x), strict=True):
            layers = lattice.along_rows(np.ascontiguousarray(layers), places, cells, shares, axis.size).swapaxes(1, 2)
        return layers

    def _onto_mesh(self, layers: Floats) -> Floats:
        for (cells, places, shares), size in zip(self._shares, self._shape[:0:-1], strict=True):
            layers = lattice.along_rows(np.ascontiguousarray(layers.swapaxes(1, 2)), cells, places, shares, size)
        return layers
