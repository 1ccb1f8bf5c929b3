"""Maps of values at stations: node for node if they lie on a grid, and otherwise by linear interpolation.

The proportions are our own choices. All lengths are in metres.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.data.maps.raster import Band, Pixels
from geoinv.data.stored import Stored
from geoinv.messages import InputError, counted, warn
from geoinv.threads import single_threaded_blas

if TYPE_CHECKING:
    from scipy.spatial import Delaunay

_OFF_NODE = 0.02  # the share of the spacing by which rounded coordinates may miss the node of a grid
_LEAST_FILLED = 0.25  # the share of a grid's nodes that must have a station; any whole numbers lie on some grid

_PIXELS_BETWEEN_STATIONS = 3
_PIXELS_ACROSS = (100, 1000)  # the fewest and the most along the longer side of an interpolated map
_MOST_VALUES = 5e7  # in all its bands together
_WIDEST_GAP = 1 / 4  # of the survey's length: lines farther apart than this are not joined


def positions(stored: Stored) -> Floats:
    """Return the easting and northing of each station, as (station, 2), with NaN where they are not known."""
    if "easting" not in stored or "northing" not in stored:
        return np.empty((0, 2))
    return np.column_stack([stored["easting"].values, stored["northing"].values]).astype(float)


def located_stations(stored: Stored) -> Floats:
    """Return the `positions` that are known."""
    places = positions(stored)
    return places[np.isfinite(places).all(axis=1)]


class Spread:
    """How stations are spread over the map. Readings at one place count once."""

    def __init__(self, stations: Floats) -> None:
        from scipy.spatial import KDTree

        self.places = np.unique(stations, axis=0)
        if len(self.places) < 2:
            raise InputError("a map needs the positions of stations at two or more places. Export .csv.")
        self.length = float(np.ptp(self.places, axis=0).max())
        self._tree = KDTree(self.places)
        self.neighbour_distances = self._tree.query(self.places, k=2)[0][:, 1]

    def distances(self, points: Floats) -> Floats:
        """Return the distance of each point from the nearest station."""
        return self._tree.query(points)[0]

    @cached_property
    def _triangles(self) -> Floats:
        """The corners of the triangles between the stations, as (triangle, 3, 2). A straight line has none."""
        triangulation = _triangulation(self.places - self.places[0])
        return np.empty((0, 3, 2)) if triangulation is None else self.places[triangulation.simplices]

    @property
    def spacing(self) -> float:
        """The distance between the stations, were they spread evenly over their area or along their line."""
        sides = self._triangles[:, 1:] - self._triangles[:, :1]
        area = np.abs(np.linalg.det(sides)).sum() / 2
        return max(math.sqrt(area / len(self.places)), self.length / (len(self.places) - 1))

    @property
    def margin(self) -> float:
        """How far a map goes beyond the outermost stations: enough to join those of a line into a strip."""
        return 0.75 * float(np.percentile(self.neighbour_distances, 90))

    @cached_property
    def reach(self) -> float:
        """The distance from the nearest station beyond which a place lies in a gap of the survey.

        The longest side of a triangle spans the space between two lines, however dense the stations are along them.
        """
        longest = np.linalg.norm(self._triangles - np.roll(self._triangles, 1, axis=1), axis=2).max(axis=1)
        between_lines = float(np.percentile(longest, 75)) if longest.size else 0.0
        return max(3 * self.margin, min(between_lines, _WIDEST_GAP * self.length / 2))

    def pixels(self, n_bands: int = 1) -> Pixels:
        """Return square pixels of a round size, which cover the stations and the `margin` around them."""
        fewest, most = _PIXELS_ACROSS
        most = min(most, math.isqrt(int(_MOST_VALUES / n_bands)))
        wanted = max(min(self.spacing / _PIXELS_BETWEEN_STATIONS, self.length / fewest), self.length / most)
        decade = 10.0 ** math.floor(math.log10(wanted))
        size = decade * min((1, 2, 2.5, 5, 10), key=lambda factor: abs(math.log(factor * decade / wanted)))
        first = np.floor((self.places.min(axis=0) - self.margin) / size)
        last = np.ceil((self.places.max(axis=0) + self.margin) / size)
        return Pixels(*(size * np.arange(start, end + 1) for start, end in zip(first, last, strict=True)))

    def is_beside(self, pixels: Pixels) -> Mask:
        """Tell which pixels are within the `margin` of a station, or hold one."""
        return self.distances(pixels.centres) <= max(self.margin, pixels.x[1] - pixels.x[0])


def map_of_stations(stored: Stored, bands: list[Band]) -> tuple[Pixels, list[Band]]:
    """Put bands that hold a value for each station on pixels. Readings at one place are averaged."""
    stations = positions(stored)
    is_located = np.isfinite(stations).all(axis=1)
    stations = stations[is_located]
    spread = Spread(stations)
    if not is_located.all():
        warn(f"The map leaves out {counted(int((~is_located).sum()), 'station')} with no position.")

    values = np.array([_to_interpolate(band)[is_located] for band in bands])
    if (pixels := _grid_of_nodes(spread)) is not None:
        maps = _on_nodes(stations, values, pixels)
    else:
        pixels = spread.pixels(len(bands))
        maps = _interpolated(stations, values, pixels, spread, is_smooth=not bands[0].is_flag)
    return pixels, [
        replace(band, values=np.exp(mapped) if band.is_logarithmic else mapped)
        for band, mapped in zip(bands, maps, strict=True)
    ]


def _to_interpolate(band: Band) -> Floats:
    """Return the values or their logarithms. One that is not finite, such as the open end of an interval, is NaN."""
    values = np.asarray(band.values, dtype=float)
    if band.is_logarithmic:
        values = np.log(np.where(values > 0, values, np.nan))
    return np.where(np.isfinite(values), values, np.nan)


def _grid_of_nodes(spread: Spread) -> Pixels | None:
    """Return a pixel around each node, if the stations lie on a grid along easting and northing. It may have holes."""
    tolerance = _OFF_NODE * float(np.median(spread.neighbour_distances))
    steps, counts = [], []
    for along in spread.places.T:
        offsets = np.unique(along) - along.min()
        gaps = np.diff(offsets)
        is_step = gaps > tolerance
        nodes = np.append(0, np.cumsum(np.round(gaps / gaps[is_step].min(initial=np.inf))))
        step = offsets[-1] / nodes[-1] if nodes[-1] else 0.0
        if np.abs(offsets - step * nodes).max() > tolerance:
            return None
        steps.append(step)
        counts.append(int(nodes[-1]) + 1)
    if len(spread.places) < _LEAST_FILLED * math.prod(counts):
        return None
    sizes = [step or max(steps) for step in steps]  # a single row has square pixels
    axes = zip(spread.places.min(axis=0), sizes, counts, strict=True)
    return Pixels(*(start + size * (np.arange(count + 1) - 0.5) for start, size, count in axes))


def _means(groups: np.ndarray, values: Floats, n_groups: int) -> Floats:
    """Average (band, station) values over the stations of each group, as (band, group). An empty group is NaN."""
    means = np.full((len(values), n_groups), np.nan)
    for mean, row in zip(means, values, strict=True):
        is_known = np.isfinite(row)
        counts = np.bincount(groups[is_known], minlength=n_groups)
        np.divide(np.bincount(groups[is_known], row[is_known], n_groups), counts, out=mean, where=counts > 0)
    return means


def _on_nodes(stations: Floats, values: Floats, pixels: Pixels) -> Floats:
    shape = pixels.y.size - 1, pixels.x.size - 1
    column, row = (np.searchsorted(edges, along) - 1 for edges, along in zip(pixels, stations.T, strict=True))
    return _means(np.ravel_multi_index((row, column), shape), values, math.prod(shape)).reshape(-1, *shape)


def _interpolated(stations: Floats, values: Floats, pixels: Pixels, spread: Spread, is_smooth: bool) -> Floats:
    """Interpolate within the triangles between stations, and take the nearest station in a margin around them.

    Either way, no value of the map lies outside the range of the stations' own.
    """
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree

    places, place_of_station = np.unique(stations, axis=0, return_inverse=True)
    values = _means(place_of_station.ravel(), values, len(places))
    points = pixels.centres - places[0]  # survey coordinates are too large for the triangulation's rounding
    places = places - places[0]
    margin = max(spread.margin, pixels.x[1] - pixels.x[0])

    # Bands that are known at the same stations share their triangles.
    sharing: dict[bytes, list[int]] = {}
    for band, is_known in enumerate(np.isfinite(values)):
        sharing.setdefault(is_known.tobytes(), []).append(band)
    maps = np.full((len(values), *points.shape[:2]), np.nan)
    for bands in sharing.values():
        is_known = np.isfinite(values[bands[0]])
        if not is_known.any():
            continue
        known = values[bands][:, is_known].T
        distances, nearest = KDTree(places[is_known]).query(points)
        mapped = known[nearest]
        is_shown = distances <= margin
        if (triangulation := _triangulation(places[is_known])) is not None:
            with single_threaded_blas():  # the interpolator calls LAPACK once for each triangle
                linear = LinearNDInterpolator(triangulation, known)(points)
            is_between = np.isfinite(linear[..., 0]) & (distances <= max(spread.reach, margin))
            is_shown |= is_between
            if is_smooth:
                mapped[is_between] = linear[is_between]
        maps[bands] = np.where(is_shown, np.moveaxis(mapped, -1, 0), np.nan)
    return maps


def _triangulation(places: Floats) -> "Delaunay | None":
    """Return the Delaunay triangles, or None for places that are too few or lie on a straight line."""
    from scipy.spatial import Delaunay, QhullError

    try:
        return Delaunay(places)
    except QhullError:
        return None
