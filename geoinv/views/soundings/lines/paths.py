"""The geometry of one path through some stations."""

import math

import numpy as np

from geoinv.arrays import Floats, Integers

FEWEST_ON_A_LINE = 4
"""Among other stations, fewer than this may line up by chance."""

_NARROW = 0.12  # the spread of stations across their axis over that along it, below which they are a straight line
_STRIDES = 50  # a path is followed in strides of its extent over this, which are longer than the jitter of a GPS
_JITTERS_IN_A_STRIDE = 6  # so that jitter alone seldom turns a stride by over 30 degrees
_MOST_DETOUR = 4  # along a path over the straight distance; a half circle has 1.6, and a zig-zag far more
_FEWEST_FOR_JITTER = 40  # stations; among fewer, the bends of the path would be taken for jitter
_MOST_JITTER = 0.03  # of a walk's extent; stations in random order have 0.2 or so


def axis(points: Floats) -> Floats:
    """Return the unit vector along which the points spread most. It points east or north, and not west or south."""
    centred = points - points.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    is_eastward = abs(direction[0]) > abs(direction[1]) - 1e-6  # the margin keeps rounding from flipping a diagonal
    return direction * np.sign(direction[0 if is_eastward else 1])


def along_and_across(offsets: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Resolve offsets along a unit vector, and to the left of it."""
    return offsets @ direction, offsets @ np.array([-direction[1], direction[0]])


def along_axis(points: Floats) -> Floats:
    """Return each point's distance along the axis from the first, in m."""
    along = (points - points.mean(axis=0)) @ axis(points)
    return along - along.min()


def is_narrow(points: Floats) -> bool:
    """Tell whether the points lie near enough to a straight line to be projected onto it."""
    along, across = along_and_across(points - points.mean(axis=0), axis(points))
    return bool(across.std() < _NARROW * along.std())


def steps(points: Floats) -> Floats:
    """Return the distance from each point to the next, in m."""
    return np.linalg.norm(np.diff(points, axis=0), axis=1)


def usual_step(lengths: Floats) -> float:
    """Return the upper quartile of the steps that move at all, since jitter makes many a step short."""
    moving = lengths[lengths > 0]
    return float(np.percentile(moving, 75, method="lower")) if moving.size else 0.0


def _jitter(points: Floats) -> float:
    """Return the scatter of each coordinate about a smooth path, in m: about a third of a second difference."""
    return float(np.median(np.linalg.norm(np.diff(points, 2, axis=0), axis=1))) / 3


def is_walk(points: Floats) -> bool:
    """Tell whether the points are many and in the order of a path. In any other order, they seem all jitter."""
    if len(points) < _FEWEST_FOR_JITTER:
        return False
    return bool(_jitter(points) < _MOST_JITTER * np.ptp(points, axis=0).max())


def strides(points: Floats) -> Integers:
    """Return the indices of points a stride or more apart, the first and the last among them.

    They follow the path without its jitter. Where the stations are sparse, they are all the stations.
    """
    stride = float(np.ptp(points, axis=0).max()) / _STRIDES
    if len(points) >= _FEWEST_FOR_JITTER:
        stride = max(stride, _JITTERS_IN_A_STRIDE * _jitter(points))
    places = points.tolist()
    kept = [0]
    for index, place in enumerate(places):
        if math.dist(place, places[kept[-1]]) > stride:
            kept.append(index)
    if len(kept) > 1:
        kept.pop()  # the last stride is lengthened to reach the end
    return np.array([*kept, len(points) - 1])


def doubles_back(points: Floats) -> bool:
    """Tell whether a path comes back beside itself or crosses itself, which one section cannot show."""
    from scipy.spatial.distance import pdist

    nodes = points[strides(points)]
    travelled = np.append(0, np.cumsum(steps(nodes)))
    if travelled[-1] > _MOST_DETOUR * np.linalg.norm(np.ptp(nodes, axis=0)):
        return True  # which spares comparing all the pairs of a long walk
    return bool((pdist(travelled[:, None]) > _MOST_DETOUR * pdist(nodes)).any())


def distances(points: Floats) -> Floats:
    """Return each point's distance from the start of its path, in m.

    A straight path is measured along its axis, and a winding one along its strides, so jitter lengthens neither.
    """
    if is_narrow(points) or not np.ptp(points, axis=0).any():
        return along_axis(points)
    nodes = strides(points)
    chords = np.diff(points[nodes], axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    if not lengths.all():
        return along_axis(points)
    stride = np.searchsorted(nodes[1:-1], np.arange(len(points)), side="right")
    within_stride = np.sum((points - points[nodes[stride]]) * chords[stride], axis=1) / lengths[stride]
    along = np.append(0, np.cumsum(lengths))[stride] + within_stride
    return along - along.min()


def reach_of_neighbours(points: Floats, rank: int) -> float:
    """Return the median distance, in m, from a position to its nearest other (`rank` 1), its second, and so on."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    rank = min(rank, len(distinct) - 1)
    return float(np.median(KDTree(distinct).query(distinct, k=[rank + 1])[0]))
