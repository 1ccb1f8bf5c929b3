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
def mix_strip(table: Floats, spectra: Floats, is_adjoint: bool, out: Floats) -> None:
    """Do as `mix` does, for spectra that have a row for each of the table's, and easting wavenumbers of both signs.

    A gain is real and even, so it multiplies four numbers: the two parts, at the two signs. Each of the four gets a
    row of its own, so that the loops over the wavenumbers are plain ones.
    """
    n_sources, size = spectra.shape[1], table.shape[3]
    parts, totals = np.empty((4, n_sources, size), np.float32), np.empty((4, size), np.float32)
    negative = np.empty(size, np.uint64)  # where each wavenumber's opposite stands in a row
    for i in range(size):
        negative[i] = -2 * i % spectra.shape[3]
    for row in range(len(table)):
        for vector in range(len(spectra)):
            for source in range(n_sources):
                values = spectra[vector, source, row]
                for i in range(size):
                    at, opposite = np.uint64(2 * i), negative[i]
                    parts[0, source, i], parts[1, source, i] = values[at], values[at + _1]
                    parts[2, source, i], parts[3, source, i] = values[opposite], values[opposite + _1]
            for target in range(out.shape[1]):
                first, stride = (target, table.shape[2]) if is_adjoint else (target * n_sources, 1)
                for part in range(4):
                    _sum_products(table[row].reshape(-1, size), first, stride, parts[part], totals[part])
                values = out[vector, target, row]
                for i in range(size):
                    at, opposite = np.uint64(2 * i), negative[i]
                    values[opposite], values[opposite + _1] = totals[2, i], totals[3, i]
                    values[at], values[at + _1] = totals[0, i], totals[1, i]


@helper
def _sum_products(gains: Floats, first: int, stride: int, rows: Floats, total: Floats) -> None:
    """Sum the `rows`, each times a row of `gains`: the `first`, and on by the `stride`. Four at once spare stores."""
    for i in range(total.size):
        total[i] = 0
    in_fours = len(rows) - len(rows) % 4
    for row in range(0, in_fours, 4):
        a = first + row * stride
        b, c, d = a + stride, a + 2 * stride, a + 3 * stride
        for i in range(total.size):
            pair = gains[a, i] * rows[row, i] + gains[b, i] * rows[row + 1, i]
            total[i] += pair + gains[c, i] * rows[row + 2, i] + gains[d, i] * rows[row + 3, i]
    for row in range(in_fours, len(rows)):
        for i in range(total.size):
            total[i] += gains[first + row * stride, i] * rows[row, i]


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
def _by_offset(shares: Floats, spans: Integers, start: int, stop: int, first: int, weights: Floats) -> Floats:
    """How much each of a range of cells counts at each distance, in lattice steps, from a station's nodes."""
    farthest = 0
    for cell in range(start, stop):
        farthest = max(farthest, spans[cell, 1] - 1 - first, first + weights.size - 1 - spans[cell, 0])
    out = np.zeros((stop - start, farthest + 1), np.float32)
    for cell in range(start, stop):
        for place in range(spans[cell, 0], spans[cell, 1]):
            for node in range(weights.size):
                out[cell - start, abs(place - first - node)] += shares[cell, place] * weights[node]
    return out


@helper
def _combined(weights: Floats, rows: Floats) -> Floats:
    """The matrix product, for `weights` that are mostly zero and long `rows`."""
    out = np.zeros((len(weights), rows.shape[1]), np.float32)
    for target in range(len(weights)):
        for source in range(len(rows)):
            weight = weights[target, source]
            if weight != 0:
                for i in range(rows.shape[1]):
                    out[target, i] += weight * rows[source, i]
    return out


@helper
def _as_interpolated(
    kernel: Floats, bottom: int, top: int, plane: int, z: Floats, along_y: Floats, along_x: Floats
) -> Floats:
    """What the lattice gives at a station for each cell of its window, as (row, layer and column).

    The axes are summed over one at a time. All the layers go together, so that the inner loops are long.
    """
    n_columns, n_offsets, n_layers = len(along_x), along_y.shape[1], kernel.shape[3]
    tables = kernel.reshape(len(kernel), kernel.shape[1], -1)
    at_height = np.zeros((along_x.shape[1], n_offsets * n_layers), np.float32)
    for offset in range(len(at_height)):
        for k in range(z.size):
            weight, table = z[k], tables[plane + k, offset]
            for i in range(at_height.shape[1]):
                at_height[offset, i] += weight * table[i]
    by_column = _combined(along_x, at_height)
    by_offset = np.empty((n_offsets, (top - bottom) * n_columns), np.float32)
    for offset in range(n_offsets):
        for layer in range(top - bottom):
            source, target = np.uint64(offset * n_layers + bottom + layer), np.uint64(layer * n_columns)
            for column in range(n_columns):
                by_offset[offset, target + np.uint64(column)] = by_column[column, source]
    return _combined(along_y, by_offset)


@helper
def _holds_rock(layer: Mask, i0: int, i1: int, j0: int, j1: int) -> bool:
    for j in range(j0, j1):
        for i in range(i0, i1):
            if layer[j, i]:
                return True
    return False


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
    its `spans`. `kernel` is (plane, offset east, offset north, layer). Entries under their layer's `least` are cut.
    """
    room = 1
    for window in windows:
        room += (window[0, 1] - window[0, 0]) * (window[1, 1] - window[1, 0]) * (window[2, 1] - window[2, 0])
    pointers = np.zeros(len(stations) + 1, np.int64)
    cells, values = np.empty(room, np.uint32), np.empty(room, np.float32)
    is_active = active.reshape(-1)
    filled = np.uint64(0)
    for station in range(len(stations)):
        (i0, i1), (j0, j1), (k0, k1) = windows[station]
        while k0 < k1 and not _holds_rock(active[k1 - 1], i0, i1, j0, j1):
            k1 -= 1
        if k0 < k1:
            exact = np.empty((k1 - k0) * (j1 - j0) * (i1 - i0), np.float32)
            x, y, z = edges[0][i0 : i1 + 1], edges[1][j0 : j1 + 1], edges[2][k0 : k1 + 1]
            station_row(stations[station], x, y, z, scale, exact)
            along_x = _by_offset(shares[0], spans[0], i0, i1, first[station, 0], weights[0][station])
            along_y = _by_offset(shares[1], spans[1], j0, j1, first[station, 1], weights[1][station])
            rough = _as_interpolated(kernel, k0, k1, first[station, 2], weights[2][station], along_y, along_x)
            in_window = np.uint64(0)
            for k in range(k0, k1):
                for j in range(j0, j1):
                    cell = np.uint64((k * active.shape[1] + j) * active.shape[2] + i0)
                    in_row = np.uint64((k - k0) * (i1 - i0))
                    for i in range(np.uint64(i1 - i0)):
                        # Each entry is written, and stays only if it counts. A branch would often be mispredicted.
                        miss = exact[in_window] - rough[j - j0, in_row + i]
                        cells[filled], values[filled] = cell + i, miss
                        filled += np.uint64(is_active[cell + i] & (abs(miss) > least[k]))
                        in_window += _1
        pointers[station + 1] = filled
    return pointers, cells[:filled].copy(), values[:filled].copy()
