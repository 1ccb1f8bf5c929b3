"""The steps of a precorrected FFT: onto a lattice, across its spectra, out to the stations, and the near correction.

A station's `first` lattice node and its `weights` run along easting, northing and upward: four nodes along the
first two.
"""

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.kernels.jit import helper, serial
from geoinv.kernels.prism import station_row

_1, _2, _3 = np.uint64(1), np.uint64(2), np.uint64(3)  # an unsigned index needs no test for counting from the end


@serial
def along_rows(layers: Floats, targets: Integers, sources: Integers, weights: Floats, size: int) -> Floats:
    """A sparse matrix, given by its entries, times the middle axis."""
    out = np.zeros((layers.shape[0], size, layers.shape[2]), np.float32)
    for layer in range(len(layers)):
        for entry in range(weights.size):
            target, source, weight = out[layer, targets[entry]], layers[layer, sources[entry]], weights[entry]
            for i in range(target.size):
                target[i] += weight * source[i]
    return out


@serial
def mix(table: Floats, spectra: Floats, is_adjoint: bool, start: int, stop: int, out: Floats) -> None:
    """From the spectra of the layers to those of the planes, or back, for some northing wavenumbers of both signs.

    `table` is (northing wavenumber, plane, layer, easting wavenumber), and real. The others are
    (vector, layer or plane, northing wavenumber, easting wavenumber), with real and imaginary parts in turn.
    """
    period, n_targets, n_sources = spectra.shape[2], out.shape[1], spectra.shape[1]
    gains = np.empty((n_sources, spectra.shape[3]), np.float32)
    for wavenumber in range(start, stop):
        for target in range(n_targets):
            for source in range(n_sources):
                own, twice = (
                    table[wavenumber, source, target] if is_adjoint else table[wavenumber, target, source],
                    gains[source],
                )
                for i in range(own.size):
                    twice[2 * i] = twice[2 * i + 1] = own[i]
            for vector in range(len(spectra)):
                for row in (wavenumber, (period - wavenumber) % period):
                    total = out[vector, target, row]
                    total[:] = 0
                    for source in range(0, n_sources - 1, 2):
                        first, second = gains[source], gains[source + 1]
                        values, others = spectra[vector, source, row], spectra[vector, source + 1, row]
                        for i in range(total.size):
                            total[i] += first[i] * values[i] + second[i] * others[i]
                    if n_sources % 2:
                        first, values = gains[n_sources - 1], spectra[vector, n_sources - 1, row]
                        for i in range(total.size):
                            total[i] += first[i] * values[i]


@serial
def interpolate(planes: Floats, first: Integers, weights: tuple[Floats, ...], out: Floats) -> None:
    """Add the values at the stations to `out`."""
    flat, (x, y, z) = planes.reshape(-1), weights
    for station in range(len(first)):
        (x0, x1, x2, x3), total = x[station], np.float32(0)
        for k in range(z.shape[1]):
            for j in range(4):
                at = _node(planes, first[station, 2] + k, first[station, 1] + j, first[station, 0])
                along = (x0 * flat[at] + x1 * flat[at + _1]) + (x2 * flat[at + _2] + x3 * flat[at + _3])
                total += z[station, k] * y[station, j] * along
        out[station] += total


@serial
def spread(values: Floats, first: Integers, weights: tuple[Floats, ...], planes: Floats) -> None:
    """The adjoint of `interpolate`."""
    flat, (x, y, z) = planes.reshape(-1), weights
    for station in range(len(first)):
        x0, x1, x2, x3 = x[station]
        for k in range(z.shape[1]):
            for j in range(4):
                at = _node(planes, first[station, 2] + k, first[station, 1] + j, first[station, 0])
                share = values[station] * z[station, k] * y[station, j]
                flat[at] += share * x0
                flat[at + _1] += share * x1
                flat[at + _2] += share * x2
                flat[at + _3] += share * x3


@helper
def _node(planes: Floats, plane: int, row: int, column: int) -> np.uint64:
    return np.uint64((plane * planes.shape[1] + row) * planes.shape[2] + column)


@serial
def gather(pointers: Integers, cells: Integers, values: Floats, model: Floats, out: Floats) -> None:
    """Add a sparse matrix, in compressed rows, times the model to `out`."""
    for row in range(out.size):
        entry, stop = np.uint64(pointers[row]), np.uint64(pointers[row + 1])
        even = odd = np.float32(0)
        while entry + _1 < stop:
            even += values[entry] * model[cells[entry]]
            odd += values[entry + _1] * model[cells[entry + _1]]
            entry += _2
        if entry < stop:
            even += values[entry] * model[cells[entry]]
        out[row] += even + odd


@serial
def scatter(pointers: Integers, cells: Integers, values: Floats, data: Floats, out: Floats) -> None:
    """The adjoint of `gather`."""
    for row in range(data.size):
        datum = data[row]
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            out[cells[entry]] += values[entry] * datum


@helper
def _by_offset(shares: Floats, spans: Integers, first: int, weights: Floats) -> Floats:
    """How much each of some cells counts at each distance, in lattice steps, from a station's nodes."""
    last = first + weights.size - 1
    out = np.zeros((len(shares), max(spans[:, 1].max() - 1 - first, last - spans[:, 0].min()) + 1))
    for cell in range(len(shares)):
        for place in range(spans[cell, 0], spans[cell, 1]):
            for node in range(weights.size):
                out[cell, abs(place - first - node)] += shares[cell, place] * weights[node]
    return out


@helper
def _as_interpolated(kernel: Floats, layer: int, plane: int, z: Floats, along_y: Floats, along_x: Floats) -> Floats:
    """What the lattice gives at a station for each of some cells of one layer."""
    rows, line = np.zeros((len(along_y), along_x.shape[1])), np.empty(along_x.shape[1])
    for offset in range(along_y.shape[1]):
        line[:] = 0
        for k in range(z.size):
            for i in range(line.size):
                line[i] += z[k] * kernel[plane + k, layer, offset, i]
        for j in range(len(along_y)):
            for i in range(line.size):
                rows[j, i] += along_y[j, offset] * line[i]
    out = np.zeros((len(along_y), len(along_x)))
    for j in range(len(along_y)):
        for i in range(len(along_x)):
            for offset in range(line.size):
                out[j, i] += rows[j, offset] * along_x[i, offset]
    return out


@serial
def corrections(
    stations: Floats,
    windows: Integers,
    edges: tuple[Floats, Floats, Floats],
    active: Mask,
    shares: tuple[Floats, Floats],
    spans: tuple[Integers, ...],
    first: Integers,
    weights: tuple[Floats, ...],
    kernel: Floats,
    scale: float,
    least: Floats,
) -> tuple[Integers, Integers, Floats]:
    """Exact less interpolated gravity of the active cells in each station's window, in compressed rows.

    `windows` is (station, axis, start or stop). `shares` give each cell as lattice cells, which are zero outside
    its `spans`. `kernel` is (plane, layer, offset north, offset east). Entries under their layer's `least` are cut.
    """
    sizes = windows[:, :, 1] - windows[:, :, 0]
    room = (sizes[:, 0] * sizes[:, 1] * sizes[:, 2]).sum()
    pointers, cells, values = (
        np.zeros(len(stations) + 1, np.int64),
        np.empty(room, np.uint32),
        np.empty(room, np.float32),
    )
    filled = 0
    for station in range(len(stations)):
        (i0, i1), (j0, j1), (k0, k1) = windows[station]
        if i0 < i1 and j0 < j1 and k0 < k1:
            exact = np.empty((k1 - k0, j1 - j0, i1 - i0))
            x, y, z = edges[0][i0 : i1 + 1], edges[1][j0 : j1 + 1], edges[2][k0 : k1 + 1]
            station_row(stations[station], x, y, z, scale, exact.reshape(-1))
            along_x = _by_offset(shares[0][i0:i1], spans[0][i0:i1], first[station, 0], weights[0][station])
            along_y = _by_offset(shares[1][j0:j1], spans[1][j0:j1], first[station, 1], weights[1][station])
            for k in range(k0, k1):
                if not active[k, j0:j1, i0:i1].any():
                    continue
                rough = _as_interpolated(kernel, k, first[station, 2], weights[2][station], along_y, along_x)
                for j in range(j0, j1):
                    for i in range(i0, i1):
                        miss = exact[k - k0, j - j0, i - i0] - rough[j - j0, i - i0]
                        if active[k, j, i] and abs(miss) > least[k]:
                            cells[filled], values[filled] = (k * active.shape[1] + j) * active.shape[2] + i, miss
                            filled += 1
        pointers[station + 1] = filled
    return pointers, cells[:filled].copy(), values[:filled].copy()
