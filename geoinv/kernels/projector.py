"""Parallel-hole SPECT projection, and its exact adjoint, for all slices at once.

Every slice has the same geometry, so the axial direction is innermost and vectorizes. A volume is
(columns, rows) and its projections are (views, bins, rows), in single precision.

For each view, a column of voxels adds to two neighbouring bins: `slot` holds the first and `share`
the part that goes to the second. Slots count through a stack of `planes` detectors, each with a
spare bin at both ends. What lands on plane p is diffused p times on its way to the real detector,
which gives a Gaussian blur that grows with distance. `transmission` is (views, columns, rows), or
empty where nothing attenuates.
"""

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import parallel, prange, serial

_BLOCK = 128  # columns that stay in the cache while the views go by


@serial
def _diffuse_into(source: Floats, across: float, along: float, target: Floats) -> None:
    """Add one step of diffusion of `source` to `target`. Nothing leaks at the edges, so it is its own adjoint."""
    bins, rows = source.shape
    side, end = np.float32(across), np.float32(along)
    for index in range(bins):
        here, out = source[index], target[index]
        before, after = source[max(index - 1, 0)], source[min(index + 1, bins - 1)]
        for row in range(rows):
            out[row] += here[row] + side * (before[row] + after[row] - here[row] - here[row])
        here_next, out_next = here[1:], out[1:]
        for row in range(rows - 1):
            out[row] += end * (here_next[row] - here[row])
        for row in range(rows - 1):
            out_next[row] -= end * (here_next[row] - here[row])


@serial
def _splat(volume: Floats, slot: Integers, share: Floats, transmission: Floats, stack: Floats) -> None:
    rows = volume.shape[1]
    for column in range(slot.size):
        first, second_share = np.uint64(slot[column]), share[column]
        second, first_share = first + np.uint64(1), np.float32(1.0) - second_share
        if transmission.size:
            for row in range(rows):
                value = volume[column, row] * transmission[column, row]
                stack[first, row] += first_share * value
                stack[second, row] += second_share * value
        else:
            for row in range(rows):
                stack[first, row] += first_share * volume[column, row]
            for row in range(rows):
                stack[second, row] += second_share * volume[column, row]


@parallel
def project(
    volume: Floats,
    views: Integers,
    slot: Integers,
    share: Floats,
    transmission: Floats,
    bins: int,
    planes: int,
    across: float,
    along: float,
) -> Floats:
    """The projections of the chosen `views`. `across` and `along` are half of one diffusion's variance."""
    rows, width = volume.shape[1], bins + 2
    projections = np.empty((views.size, bins, rows), np.float32)
    for index in prange(views.size):
        view, stack = views[index], np.zeros((planes * width, rows), np.float32)
        _splat(volume, slot[view], share[view], transmission[view], stack)
        for plane in range(planes - 1, 0, -1):
            start = plane * width
            _diffuse_into(stack[start : start + width], across, along, stack[start - width : start])
        projections[index] = stack[1 : bins + 1]
    return projections


@serial
def _gather(stack: Floats, slot: Integers, share: Floats, transmission: Floats, volume: Floats) -> None:
    rows = volume.shape[1]
    for column in range(slot.size):
        first, second_share = np.uint64(slot[column]), share[column]
        second, first_share = first + np.uint64(1), np.float32(1.0) - second_share
        if transmission.size:
            for row in range(rows):
                seen = first_share * stack[first, row] + second_share * stack[second, row]
                volume[column, row] += seen * transmission[column, row]
        else:
            for row in range(rows):
                volume[column, row] += first_share * stack[first, row] + second_share * stack[second, row]


@parallel
def back_project(
    projections: Floats,
    views: Integers,
    slot: Integers,
    share: Floats,
    transmission: Floats,
    planes: int,
    across: float,
    along: float,
) -> Floats:
    """The adjoint of `project`."""
    _, bins, rows = projections.shape
    width, columns = bins + 2, slot.shape[1]
    stacks = np.zeros((views.size, planes * width, rows), np.float32)
    for index in prange(views.size):
        stack = stacks[index]
        stack[1 : bins + 1] = projections[index]
        for start in range(width, planes * width, width):
            _diffuse_into(stack[start - width : start], across, along, stack[start : start + width])
    volume = np.zeros((columns, rows), np.float32)
    for block in prange((columns + _BLOCK - 1) // _BLOCK):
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
    return volume


@parallel
def transmissions(attenuation: Floats, columns: Integers, toward: Floats) -> Floats:
    """The share of photons that escape from each voxel toward each view's detector.

    `attenuation` is (y, x, rows), in nepers per voxel; `columns` are flat (y, x) indices; `toward` is
    (views, 2), the unit vector (x, y) to the detector. The path integral is carried inward from the
    detector's side one line of voxels at a time, interpolating between two neighbours.
    """
    size, _, rows = attenuation.shape
    escaping = np.empty((len(toward), columns.size, rows), np.float32)
    for view in prange(len(toward)):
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
                escaping[view, column, row] = np.exp(-depth[columns[column], row])
    return escaping
