"""Parallel-hole SPECT projection, and its exact adjoint, for all slices at once.

Every slice has the same geometry, so the axial direction is innermost and vectorizes. A volume is
(columns, rows) and its projections are (views, bins, rows), in single precision.

For each view, a column of voxels adds to two neighbouring bins: `slot` holds the first and `share`
the part that goes to the second. Slots count through a stack of `planes` detectors, each with a
spare bin at both ends. What lands on plane p is diffused p times on its way to the real detector,
which gives a Gaussian blur that grows with distance. `transmission` is (views, columns, rows), in
parts of `CLEAR`, or empty where nothing attenuates.
"""

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import helper, parallel

_BLOCK = 128  # columns that stay in the cache while the views go by

# Every product reads all the transmissions, and they take most of the memory, so they are held as 16-bit integers.
CLEAR = 2**16 - 1
"""The transmission of a path on which nothing attenuates."""
_PER_LEVEL = np.float32(1 / CLEAR)


@helper
def _diffuse(source: Floats, across: float, along: float, target: Floats, adds: bool) -> None:
    """Write one diffusion of `source` to `target`, or add it. Nothing leaks at the edges, so it is its own adjoint."""
    bins, rows = source.shape
    side, end = np.float32(across), np.float32(along)
    kept = np.float32(1 - 2 * across - 2 * along)

    # One long loop is several times faster than one for each bin, so the inner bins are taken as a single line.
    line, size = source.reshape(bins * rows), (bins - 2) * rows
    here, before, after = line[rows:], line, line[2 * rows :]
    below, above = line[rows - 1 :], line[rows + 1 :]
    out = target.reshape(bins * rows)[rows:]
    for at in range(size):
        diffused = kept * here[at] + side * (before[at] + after[at]) + end * (below[at] + above[at])
        out[at] = out[at] + diffused if adds else diffused
    # That took the end of the next bin for the neighbour of a first or last row, which has only itself.
    last = rows - 1
    for index in range(1, bins - 1):
        target[index, 0] += end * (source[index, 0] - source[index - 1, last])
        target[index, last] += end * (source[index, last] - source[index + 1, 0])

    for index, inner in ((0, 1), (bins - 1, bins - 2)):
        for row in range(rows):
            value = source[index, row]
            ends = source[index, max(row - 1, 0)] + source[index, min(row + 1, last)]
            diffused = kept * value + side * (value + source[inner, row]) + end * ends
            target[index, row] = target[index, row] + diffused if adds else diffused


@helper
def _splat(volume: Floats, slot: Integers, share: Floats, transmission: Integers, stack: Floats) -> None:
    """Add each column of voxels to its two bins. Flat arrays and unsigned indices spare work for each column."""
    rows = np.uint64(volume.shape[1])
    voxels, levels, counts = volume.reshape(-1), transmission.reshape(-1), stack.reshape(-1)
    unit = _PER_LEVEL if levels.size else np.float32(1)
    for column in range(slot.size):
        top, first = np.uint64(column) * rows, np.uint64(slot[column]) * rows
        second, second_share = first + rows, unit * share[column]
        first_share = unit - second_share
        if levels.size:
            for row in range(rows):
                value = voxels[top + row] * np.float32(levels[top + row])
                counts[first + row] += first_share * value
                counts[second + row] += second_share * value
        else:
            for row in range(rows):
                value = voxels[top + row]
                counts[first + row] += first_share * value
                counts[second + row] += second_share * value


@helper
def _copy(source: Floats, target: Floats) -> None:
    """Copy one block of bins to another. A plain loop is several times faster than numba's assignment to a slice."""
    values, out = source.reshape(-1), target.reshape(-1)
    for at in range(values.size):
        out[at] = values[at]


def project(
    volume: Floats,
    views: Integers,
    slot: Integers,
    share: Floats,
    transmission: Integers,
    bins: int,
    planes: int,
    across: float,
    along: float,
) -> Floats:
    """The projections of the chosen `views`. `across` and `along` are half of one diffusion's variance."""
    projections = np.empty((views.size, bins, volume.shape[1]), np.float32)
    diffusion = (across, along) if planes > 1 else None  # with None, the blur is not even compiled
    _project(views.size, volume, views, slot, share, transmission, planes, diffusion, projections)
    return projections


@parallel
def _project(
    start: int,
    stop: int,
    volume: Floats,
    views: Integers,
    slot: Integers,
    share: Floats,
    transmission: Integers,
    planes: int,
    diffusion: tuple[float, float] | None,
    projections: Floats,
) -> None:
    _, bins, rows = projections.shape
    width = bins + 2
    for index in range(start, stop):
        view, stack = views[index], np.zeros((planes * width, rows), np.float32)
        _splat(volume, slot[view], share[view], transmission[view], stack)
        if diffusion is not None:
            across, along = diffusion
            for plane in range(planes - 1, 0, -1):
                top = plane * width
                _diffuse(stack[top : top + width], across, along, stack[top - width : top], True)
        _copy(stack[1 : bins + 1], projections[index])


@helper
def _gather(stack: Floats, slot: Integers, share: Floats, transmission: Integers, volume: Floats) -> None:
    """The adjoint of `_splat`."""
    rows = np.uint64(volume.shape[1])
    voxels, levels, counts = volume.reshape(-1), transmission.reshape(-1), stack.reshape(-1)
    unit = _PER_LEVEL if levels.size else np.float32(1)
    for column in range(slot.size):
        top, first = np.uint64(column) * rows, np.uint64(slot[column]) * rows
        second, second_share = first + rows, unit * share[column]
        first_share = unit - second_share
        if levels.size:
            for row in range(rows):
                seen = first_share * counts[first + row] + second_share * counts[second + row]
                voxels[top + row] += seen * np.float32(levels[top + row])
        else:
            for row in range(rows):
                voxels[top + row] += first_share * counts[first + row] + second_share * counts[second + row]


@helper
def _spread(projection: Floats, across: float, along: float, stack: Floats) -> None:
    """Fill a stack with one view's projection, diffused once more on each plane than on the one before."""
    bins = len(projection)
    width = bins + 2
    for row in range(stack.shape[1]):
        stack[0, row] = 0
        stack[width - 1, row] = 0
    _copy(projection, stack[1 : bins + 1])
    for start in range(width, len(stack), width):
        _diffuse(stack[start - width : start], across, along, stack[start : start + width], False)


def back_project(
    projections: Floats,
    views: Integers,
    slot: Integers,
    share: Floats,
    transmission: Integers,
    planes: int,
    across: float,
    along: float,
    batch: int,
) -> Floats:
    """The adjoint of `project`. The stacks of a `batch` of views are held at once, which does not change the sums."""
    _, bins, rows = projections.shape
    width, columns = bins + 2, slot.shape[1]
    stacks = np.empty((min(batch, views.size), planes * width, rows), np.float32)
    volume = np.zeros((columns, rows), np.float32)
    for start in range(0, views.size, batch):
        chosen = views[start : start + batch]
        if planes > 1:
            _spread_views(chosen.size, projections[start:], across, along, stacks)
        else:
            stacks[:, :: width - 1] = 0  # the spare bins
            stacks[: chosen.size, 1:-1] = projections[start : start + batch]
        _gather_blocks(-(-columns // _BLOCK), stacks, chosen, slot, share, transmission, volume)
    return volume


@parallel
def _spread_views(start: int, stop: int, projections: Floats, across: float, along: float, stacks: Floats) -> None:
    for index in range(start, stop):
        _spread(projections[index], across, along, stacks[index])


@parallel
def _gather_blocks(
    start: int,
    stop: int,
    stacks: Floats,
    views: Integers,
    slot: Integers,
    share: Floats,
    transmission: Integers,
    volume: Floats,
) -> None:
    for block in range(start, stop):
        low, high = block * _BLOCK, (block + 1) * _BLOCK
        for index in range(views.size):
            view = views[index]
            _gather(
                stacks[index],
                slot[view, low:high],
                share[view, low:high],
                transmission[view, low:high],
                volume[low:high],
            )


def transmissions(attenuation: Floats, columns: Integers, toward: Floats) -> Integers:
    """The share of photons that escape from each voxel toward each view's detector, in parts of `CLEAR`.

    `attenuation` is (y, x, rows), in nepers per voxel; `columns` are flat (y, x) indices; `toward` is
    (views, 2), the unit vector (x, y) to the detector. The path integral is carried inward from the
    detector's side one line of voxels at a time, interpolating between two neighbours.
    """
    escaping = np.empty((len(toward), columns.size, attenuation.shape[2]), np.uint16)
    _transmissions(len(toward), attenuation, columns, toward, escaping)
    return escaping


@parallel
def _transmissions(
    start: int, stop: int, attenuation: Floats, columns: Integers, toward: Floats, escaping: Integers
) -> None:
    size, _, rows = attenuation.shape
    for view in range(start, stop):
        along_y = abs(toward[view, 1]) >= abs(toward[view, 0])
        main, other = (toward[view, 1], toward[view, 0]) if along_y else (toward[view, 0], toward[view, 1])
        drift, half = np.float32(abs(other / main)), np.float32(0.5 / abs(main))
        line_stride, cell_stride = (size, 1) if along_y else (1, size)
        flat, depth = attenuation.reshape(size * size, rows), np.empty((size * size, rows), np.float32)
        carried, fresh = np.zeros((size + 2, rows), np.float32), np.zeros((size + 2, rows), np.float32)
        for count in range(size):
            line = size - 1 - count if main > 0 else count
            for cell in range(size):
                voxel, neighbour = line * line_stride + cell * cell_stride, cell + (2 if other > 0 else 0)
                for row in range(rows):
                    beyond = carried[cell + 1, row] + drift * (carried[neighbour, row] - carried[cell + 1, row])
                    depth[voxel, row] = beyond + half * flat[voxel, row]
                    fresh[cell + 1, row] = depth[voxel, row] + half * flat[voxel, row]
            carried, fresh = fresh, carried
        for column in range(columns.size):
            for row in range(rows):
                level = np.float32(CLEAR) * np.exp(-depth[columns[column], row])
                # It is rounded, but never to zero, since Chang's correction divides by it.
                escaping[view, column, row] = min(max(level + np.float32(0.5), np.float32(1)), np.float32(CLEAR))
