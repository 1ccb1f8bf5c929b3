"""The surface through a set of points, and how densely the points lie."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, KDTree, QhullError

from geoinv.arrays import Floats


class Surface:
    """Heights that are linear between points, and those of the nearest point beyond them."""

    def __init__(self, points: Floats) -> None:
        self._corner = points[:, :2].min(axis=0)
        self._step = 10 ** np.floor(np.log10(max(np.ptp(points[:, :2], axis=0).max(), 1e-300)) - 6)
        positions, group = np.unique(self._snapped(points[:, :2]), axis=0, return_inverse=True)
        self._heights = np.bincount(group.ravel(), points[:, 2]) / np.bincount(group.ravel())
        self._nearest = KDTree(positions)
        try:
            self._between = LinearNDInterpolator(positions, self._heights)
        except QhullError:  # the points lie on a line
            self._between = None

    def _snapped(self, positions: Floats) -> Floats:
        # On a regular grid, rounding error decides which triangles form. Snapping keeps the origin out of it.
        return np.round((positions - self._corner) / self._step)

    def at(self, easting: Floats, northing: Floats) -> Floats:
        """The height at each position. The two arrays are broadcast together."""
        positions = self._snapped(np.stack(np.broadcast_arrays(easting, northing), axis=-1))
        nearest = self._heights[self._nearest.query(positions)[1]]
        if self._between is None:
            return nearest
        between = self._between(positions)
        return np.where(np.isnan(between), nearest, between)


def station_spacing(stations: Floats) -> tuple[float, float]:
    """The spacing the stations would have if spread evenly, and the median distance to a neighbour."""
    positions = np.unique(stations[:, :2] - stations[:, :2].min(axis=0), axis=0)
    neighbour = float(np.median(KDTree(positions).query(positions, k=2)[0][:, 1]))
    along_line = np.hypot(*np.ptp(positions, axis=0)) / (len(positions) - 1)
    try:
        area = ConvexHull(positions).volume
    except QhullError:
        area = 0.0
    return float(max(np.sqrt(area / len(positions)), along_line)), neighbour
