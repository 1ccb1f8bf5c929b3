"""Exact lengths of straight rays in the cells of a tensor mesh."""

import math

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import helper, parallel

_ON_EDGE = 1e-9  # as a share of a cell's width, or of the ray


@helper
def _locate(edges: Floats, start: float, step: float, entry: float) -> tuple[int, int]:
    """The cell along one axis in which a ray begins, and 2 if it runs along that cell's upper edge, else 1."""
    position = start + entry * step
    cell, beyond = 0, edges.size - 1
    while beyond - cell > 1:  # a bisection, which compiles far sooner than NumPy's searchsorted
        middle = (cell + beyond) // 2
        if edges[middle] < position:
            cell = middle
        else:
            beyond = middle
    slack = _ON_EDGE * (edges[cell + 1] - edges[cell])
    if abs(step) <= slack:
        if cell > 0 and position - edges[cell] <= slack:
            return cell - 1, 2
        if cell < edges.size - 2 and edges[cell + 1] - position <= slack:
            return cell, 2
    return cell, 1


@helper
def _exit(edges: Floats, cell: int, start: float, step: float) -> float:
    """The share of the ray that lies before it leaves this cell along one axis."""
    if abs(step) <= _ON_EDGE * (edges[cell + 1] - edges[cell]):
        return np.inf
    return (edges[cell + (step > 0)] - start) / step


@helper
def _trace(start: Floats, end: Floats, x: Floats, y: Floats, z: Floats, cells: Integers, lengths: Floats) -> int:
    """Walk one ray through the mesh (Amanatides and Woo, 1987). Counts its cells, and lists them if there is room."""
    dx, dy, dz = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    entered, last = 0.0, 1.0
    for edges, origin, step in ((x, start[0], dx), (y, start[1], dy), (z, start[2], dz)):
        slack = _ON_EDGE * (edges[1] - edges[0])
        if abs(step) > slack:
            low, high = (edges[0] - origin) / step, (edges[-1] - origin) / step
            entered, last = max(entered, min(low, high)), min(last, max(low, high))
        elif not edges[0] - slack <= origin <= edges[-1] + slack:
            return 0
    i, across_x = _locate(x, start[0], dx, entered)
    j, across_y = _locate(y, start[1], dy, entered)
    k, across_z = _locate(z, start[2], dz, entered)
    share = math.sqrt(dx * dx + dy * dy + dz * dz) / (across_x * across_y * across_z)
    count = 0
    while entered < last - _ON_EDGE and 0 <= i < x.size - 1 and 0 <= j < y.size - 1 and 0 <= k < z.size - 1:
        exit_x, exit_y, exit_z = _exit(x, i, start[0], dx), _exit(y, j, start[1], dy), _exit(z, k, start[2], dz)
        left = min(exit_x, exit_y, exit_z, last)
        if left > entered + _ON_EDGE:
            for layer in range(k, k + across_z):
                for row in range(j, j + across_y):
                    for column in range(i, i + across_x):
                        if cells.size:
                            cells[count] = (layer * (y.size - 1) + row) * (x.size - 1) + column
                            lengths[count] = (left - entered) * share
                        count += 1
            entered = left
        if exit_x == left:
            i += 1 if dx > 0 else -1
        elif exit_y == left:
            j += 1 if dy > 0 else -1
        elif exit_z == left:
            k += 1 if dz > 0 else -1
    return count


def ray_lengths(starts: Floats, ends: Floats, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Integers, Integers]:
    """The lengths, cell indices and row offsets of a CSR matrix with one row for each ray.

    `starts` and `ends` are (n, 3), in the units of the ascending cell edges. Cells run x fastest. A
    ray along a face or an edge is shared equally by the cells that meet there.
    """
    counts = np.empty(len(starts), np.int64)
    offsets = np.zeros(len(starts) + 1, np.int64)
    # The first pass has no room for any cell, and only counts them.
    _trace_rays(len(starts), starts, ends, x, y, z, offsets, np.empty(0, np.int64), np.empty(0), counts)
    np.cumsum(counts, out=offsets[1:])
    cells, lengths = np.empty(offsets[-1], np.int64), np.empty(offsets[-1])
    _trace_rays(len(starts), starts, ends, x, y, z, offsets, cells, lengths, counts)
    return lengths, cells, offsets


@parallel
def _trace_rays(
    start: int,
    stop: int,
    starts: Floats,
    ends: Floats,
    x: Floats,
    y: Floats,
    z: Floats,
    offsets: Integers,
    cells: Integers,
    lengths: Floats,
    counts: Integers,
) -> None:
    for ray in range(start, stop):
        first, last = offsets[ray], offsets[ray + 1]
        counts[ray] = _trace(starts[ray], ends[ray], x, y, z, cells[first:last], lengths[first:last])
