"""The ground as nested cubic B-splines, and its attraction, summed over rings around each station.

A spline is a (y, x) array of coefficients. One of n by m cells has n + 3 by m + 3 of them. Nested splines are packed,
finest first, as one flat array of `coefficients` and a table of `windows`. A row of the table holds a spline's west,
south, east and north edges and its cell size, in m; then its coefficients in a row, and the index of its first one.
"""

import math

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.kernels.jit import helper, parallel, serial
from geoinv.kernels.prism import GRAVITATIONAL_CONSTANT

_GOLDEN = (math.sqrt(5) - 1) / 2  # each ring is turned by this part of a sector, so that samples do not line up


@helper
def _basis(t: float) -> tuple[float, float, float, float]:
    """The four cubic B-splines that overlap a cell, at the fraction `t` of the way across it."""
    rest = 1.0 - t
    sixth = 1.0 / 6.0
    return (
        sixth * rest * rest * rest,
        4 * sixth - t * t * (1.0 - 0.5 * t),
        4 * sixth - rest * rest * (1.0 - 0.5 * rest),
        sixth * t * t * t,
    )


@helper
def _value(coefficients: Floats, first: int, width: int, x: float, y: float) -> float:
    """The spline at (x, y), in cells from its corner. Its rows of `width` coefficients start at the index `first`."""
    column, row = int(x), int(y)
    along_x, along_y = _basis(x - column), _basis(y - row)
    total = 0.0
    for j in range(4):
        start = np.uint64(first + (row + j) * width + column)  # unsigned, which spares a test for a negative index
        in_row = 0.0
        for i in range(4):
            in_row += along_x[i] * coefficients[start + np.uint64(i)]
        total += along_y[j] * in_row
    return total


@serial
def spread_misfits(spline: Floats, x: Floats, y: Floats, heights: Floats, sums: Floats) -> None:
    """Add each point's height above the spline to the `sums` of the coefficients around it, by their weights there.

    The points must lie within the spline, short of its east and north edges. `x` and `y` are in cells.
    """
    coefficients, totals, width = spline.reshape(-1), sums.reshape(-1), spline.shape[1]
    for point in range(x.size):
        misfit = heights[point] - _value(coefficients, 0, width, x[point], y[point])
        column, row = int(x[point]), int(y[point])
        along_x, along_y = _basis(x[point] - column), _basis(y[point] - row)
        for j in range(4):
            start = np.uint64((row + j) * width + column)
            for i in range(4):
                totals[start + np.uint64(i)] += along_y[j] * misfit * along_x[i]


@helper
def _height(coefficients: Floats, windows: Floats, east: float, north: float, level: int) -> float:
    """The height from the first spline, from `level` on, that covers the place, or else at the nearest edge."""
    widest = len(windows) - 1
    east = min(max(east, windows[widest, 0]), windows[widest, 2])
    north = min(max(north, windows[widest, 1]), windows[widest, 3])
    while level < widest and not (
        windows[level, 0] <= east <= windows[level, 2] and windows[level, 1] <= north <= windows[level, 3]
    ):
        level += 1
    per_metre = 1.0 / windows[level, 4]
    x, y = (east - windows[level, 0]) * per_metre, (north - windows[level, 1]) * per_metre
    return _value(coefficients, int(windows[level, 6]), int(windows[level, 5]), x, y)


@serial
def heights_at(coefficients: Floats, windows: Floats, east: Floats, north: Floats) -> Floats:
    """The height of the ground at each place, in m."""
    heights = np.empty(east.size)
    for point in range(east.size):
        heights[point] = _height(coefficients, windows, east[point], north[point], 0)
    return heights


@helper
def _is_dry(dry: Mask, windows: Floats, east: float, north: float) -> bool:
    """Look a place up in a (y, x) map whose cells divide the widest window evenly."""
    x = (east - windows[-1, 0]) / (windows[-1, 2] - windows[-1, 0]) * dry.shape[1]
    y = (north - windows[-1, 1]) / (windows[-1, 3] - windows[-1, 1]) * dry.shape[0]
    return bool(dry[int(min(max(y, 0.0), dry.shape[0] - 1.0)), int(min(max(x, 0.0), dry.shape[1] - 1.0))])


@helper
def _ring(inner: float, outer: float, rise: float) -> float:
    """The integral of 1/distance over one radian of a level ring, `rise` above or below the station.

    The ring's width is taken off, which cancels between the top and the base of a column, and lets `outer` be infinite.
    """
    square = rise * rise
    if square == 0.0:
        return 0.0
    return square / (math.sqrt(outer * outer + square) + outer) - square / (math.sqrt(inner * inner + square) + inner)


def ring_gravity(
    stations: Floats,
    ground: Floats,
    tie_radii: Floats,
    coefficients: Floats,
    windows: Floats,
    radii: Floats,
    n_sectors: Integers,
    levels: Integers,
    water_level: float,
    dry: Mask,
) -> tuple[Floats, Floats]:
    """Downward gravity (m/s2 per kg/m3) of the terrain and of the water, at each station.

    The terrain is the rock between the splines and the level of the `ground` under the station. The splines are bent
    to meet that ground, within the station's tie radius. Water stands wherever they are below `water_level` and the
    map does not say `dry`. The rings lie between the `radii`, from 0 to infinity, and each has its `n_sectors`,
    and the finest of the splines' `levels` that it needs.
    """
    terrain, water = np.empty(len(stations)), np.empty(len(stations))
    _ring_gravity(
        len(stations),
        stations,
        ground,
        tie_radii,
        coefficients,
        windows,
        radii,
        n_sectors,
        levels,
        water_level,
        dry,
        terrain,
        water,
    )
    return terrain, water


@parallel
def _ring_gravity(
    start: int,
    stop: int,
    stations: Floats,
    ground: Floats,
    tie_radii: Floats,
    coefficients: Floats,
    windows: Floats,
    radii: Floats,
    n_sectors: Integers,
    levels: Integers,
    water_level: float,
    dry: Mask,
    terrain: Floats,
    water: Floats,
) -> None:
    for index in range(start, stop):
        east, north, upward = stations[index, 0], stations[index, 1], stations[index, 2]
        tie = ground[index] - _height(coefficients, windows, east, north, 0)
        of_terrain, of_water = 0.0, 0.0
        for ring in range(n_sectors.size):
            inner, outer = radii[ring], radii[ring + 1]
            radius = (inner + outer) / 2 if ring < n_sectors.size - 1 else 2 * inner
            bend = tie * max(1 - (radius / tie_radii[index]) ** 2, 0.0) ** 2
            level_ground = _ring(inner, outer, ground[index] - upward)
            water_surface = _ring(inner, outer, water_level - upward)
            angle = 2 * math.pi / n_sectors[ring]
            cosine, sine = math.cos(angle), math.sin(angle)
            x, y = radius * math.cos(ring * _GOLDEN * angle), radius * math.sin(ring * _GOLDEN * angle)
            for _ in range(n_sectors[ring]):
                height = _height(coefficients, windows, east + x, north + y, levels[ring]) + bend
                top = _ring(inner, outer, height - upward)
                of_terrain += angle * (top - level_ground)
                if height < water_level and not _is_dry(dry, windows, east + x, north + y):
                    of_water += angle * (water_surface - top)
                x, y = cosine * x - sine * y, sine * x + cosine * y
        terrain[index] = GRAVITATIONAL_CONSTANT * of_terrain
        water[index] = GRAVITATIONAL_CONSTANT * of_water
