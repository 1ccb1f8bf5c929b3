"""The surface through a set of points, and how densely the points lie."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

from geoinv.arrays import Floats, Integers
from geoinv.threads import single_threaded_blas

# These are our own choices.
_MANY_POINTS = 20_000  # to triangulate more takes over half a second, and a sample of so many gives a good median
# Qhull's time grows as the square of the number of points on one straight side of their hull, such as an outermost
# flight line. So more than so many points are put in a frame of four others, which lie so many widths away.
_MOST_UNFRAMED = 2000
_FRAME_WIDTHS = 30
_NO_WEIGHT = 1e-12  # a corner's weight at a position on the opposite side of its triangle, but for rounding


class Surface:
    """Heights that are linear between points, and those of the nearest point beyond them.

    The points are triangulated only when `at` first needs it.
    """

    def __init__(self, points: Floats) -> None:
        self._points = points
        self._corner = points[:, :2].min(axis=0)
        self._step = 10 ** np.floor(np.log10(max(np.ptp(points[:, :2], axis=0).max(), 1e-300)) - 6)
        self.lowest = float(points[:, 2].min())
        self._is_level = not np.ptp(points[:, 2])

    def _snapped(self, easting: Floats, northing: Floats) -> Floats:
        # On a regular grid, rounding error decides which triangles form. Snapping keeps the origin out of it.
        positions = np.stack(np.broadcast_arrays(easting, northing), axis=-1)
        return np.round((positions - self._corner) / self._step)

    @cached_property
    def _vertices(self) -> tuple[Floats, Floats]:
        """The distinct snapped positions, and the mean height of the points at each."""
        positions, group = distinct_places(self._snapped(self._points[:, 0], self._points[:, 1]))
        return positions, np.bincount(group, self._points[:, 2]) / np.bincount(group)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._vertices[0])

    @cached_property
    def _triangles(self) -> Delaunay | None:
        """The triangles of the vertices, which the corners of any frame follow. None if there are no triangles."""
        positions, _ = self._vertices
        if len(positions) > _MOST_UNFRAMED:
            frame = positions.max() * (0.5 + _FRAME_WIDTHS * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]))
            positions = np.vstack([positions, frame])
        try:
            return Delaunay(positions)
        except QhullError:  # the points lie on a line
            return None

    def at(self, easting: Floats, northing: Floats) -> Floats:
        """The height at each position. The two arrays are broadcast together."""
        positions = self._snapped(easting, northing)
        if self._is_level or self._triangles is None:
            return self._at_nearest(positions)
        with single_threaded_blas():  # the first search calls LAPACK once for each triangle
            triangle = self._triangles.find_simplex(positions)
        corners = self._triangles.simplices[triangle]
        transform = self._triangles.transform[triangle]  # to the barycentric weights of the first two corners
        weights = np.einsum("...ij,...j->...i", transform[..., :2, :], positions - transform[..., 2, :])
        weights = np.concatenate([weights, 1 - weights.sum(axis=-1, keepdims=True)], axis=-1)

        _, heights = self._vertices
        of_frame = np.sum(weights * (corners >= heights.size), axis=-1)
        found = np.asarray(np.sum(weights * heights.take(corners, mode="clip"), axis=-1))
        is_beyond = ~((triangle >= 0) & (of_frame < _NO_WEIGHT))
        found[is_beyond] = self._at_nearest(positions[is_beyond])
        return found

    def roughly_at(self, easting: Floats, northing: Floats) -> Floats:
        """Heights that are good enough to lay out a mesh: those of `at`, or among very many points the nearest's."""
        is_costly = len(self._points) > _MANY_POINTS
        return self._at_nearest(self._snapped(easting, northing)) if is_costly else self.at(easting, northing)

    def _at_nearest(self, positions: Floats) -> Floats:
        if self._is_level:
            return np.full(positions.shape[:-1], self.lowest)
        return self._vertices[1][self._tree.query(positions)[1]]


class ProfileSurface(Surface):
    """A surface whose height varies along x only. It is linear between the points, and level beyond them."""

    def __init__(self, points: Floats) -> None:
        super().__init__(points * [1, 0, 1])

    def at(self, easting: Floats, northing: Floats) -> Floats:
        """The height at each position. The two arrays are broadcast together."""
        positions, heights = self._vertices
        return np.interp(self._snapped(easting, northing)[..., 0], positions[:, 0], heights)

    def roughly_at(self, easting: Floats, northing: Floats) -> Floats:
        """The heights of `at`, which cost little however many the points."""
        return self.at(easting, northing)


def distinct_places(positions: Floats) -> tuple[Floats, Integers]:
    """The distinct (x, y) rows in order, and which of them each row is. Complex numbers sort faster than rows do."""
    distinct, group = np.unique(positions[:, 0] + 1j * positions[:, 1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag]), group


def at_most(most: int, count: int) -> Integers:
    """The indices of so many items, in order; or, if they are more than `most`, of a seeded sample of that size."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def station_spacing(stations: Floats) -> tuple[float, float]:
    """The spacing the stations would have if spread evenly, and the median distance to a neighbour."""
    return _spacing(np.asarray(stations[:, :2], dtype=float).tobytes())


@lru_cache(maxsize=1)  # a plan asks several times
def _spacing(coordinates: bytes) -> tuple[float, float]:
    places = np.frombuffer(coordinates).reshape(-1, 2)
    positions, _ = distinct_places(places - places.min(axis=0))
    sample = positions[at_most(_MANY_POINTS, len(positions))]
    neighbour = float(np.median(KDTree(positions, balanced_tree=False).query(sample, k=2)[0][:, 1]))
    along_line = np.hypot(*np.ptp(positions, axis=0)) / (len(positions) - 1)
    try:
        area = ConvexHull(positions).volume
    except QhullError:
        area = 0.0
    return float(max(np.sqrt(area / len(positions)), along_line)), neighbour
