"""A digital elevation model (DEM) as points on the ground, in the survey's coordinates."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.messages import InputError, about, assume, counted, warn
from geoinv.readers import voids
from geoinv.readers.grids import bands, heights, systems, thinning
from geoinv.readers.grids.grid import Band, Grid
from geoinv.readers.projection import parse_crs
from geoinv.readers.reference_systems import WGS84, in_metres, name_of, transformer

NO_CRS = "this is in degrees, and the survey names no CRS. Import the survey with --crs."

_NOT_GROUND = ("geoid", "heightanomaly", "heightanomalyell", "watercolumn", "hillshade", "slope", "aspect")
_SAMPLES = 200  # nodes along each side, from which a grid's extent is judged

Transform = Callable[[Floats, Floats], tuple[Floats, Floats]]


def ground_of(grid: Grid, path: Path, crs: str | None, stations: Floats | None, most: int) -> Floats:
    """Return easting, northing and upward in m, in the survey's `crs` and the grid's row order, without voids.

    With the (m, 2) `stations`, what lies too far from them is left out, and a grid of over `most` nodes is thinned.
    """
    with about(path):
        upward, n_declared = _heights(grid, path)
        transform = to_survey(grid, path, crs, stations, "topography")

        def locate(rows: Integers, columns: Integers) -> Floats:
            places = np.column_stack(transform(grid.x[rows, columns], grid.y[rows, columns]))
            return np.where(np.isfinite(places), places, np.nan)

        if stations is None:
            rows, columns = np.nonzero(~np.isnan(upward))
            points = np.column_stack([locate(rows, columns), upward[rows, columns]])
            return points[~np.isnan(points).any(axis=1)]
        selection = thinning.select(upward, locate, stations, most)
        if not len(selection.points):
            raise InputError(
                f"No station lies on the topography, or within {thinning.REACH / 1e3:.0f} km of a filled node. "
                f"{_spans(grid, transform, stations)}"
            )
    _describe(selection, upward, n_declared, path)
    return selection.points


def _heights(grid: Grid, path: Path) -> tuple[Floats, int]:
    """Return the heights in m, with NaN at every void; and the number of voids that the file declares."""
    band = _band_of_heights(grid)
    coded = voids.coded_nodes(band.stored)
    upward, unit = heights.upward(grid, band, np.where(coded, np.nan, band.stored), None, path)
    assume(f"read as {grid.described}: {bands.label(grid, band)} as the ground's height in {unit}.", path)
    impossible = voids.impossible_ground(upward)
    upward[impossible] = np.nan
    n_filled = int(np.sum(~np.isnan(upward)))
    voids.check_heights(int(impossible.sum()), n_filled)
    if not n_filled or np.isnan(_sample(grid)).any(axis=0).all():
        raise InputError("every node of the grid is empty.")
    voids.warn_of_voids(band.stored[coded | impossible], "node", path)
    return upward, int(np.isnan(band.stored).sum())


def _band_of_heights(grid: Grid) -> Band:
    grids = [band for band in grid.bands if not band.is_level]
    candidates = bands.by_name(grids, bands.GROUND_HEIGHTS) or grids
    if len(candidates) != 1:
        raise InputError(
            f"cannot tell which of its bands or variables is the ground: {bands.all_labels(grid)}. "
            "Save that one alone, or name it 'topography'."
        )
    if bands.by_name(candidates, [_NOT_GROUND]):
        raise InputError(f"it holds '{candidates[0].name}', which is not the height of the ground.")
    return candidates[0]


def to_survey(grid: Grid, path: Path, crs: str | None, stations: Floats | None, what: str) -> Transform:
    """Return the function from the grid's x and y to the survey's easting and northing, and say what it assumes.

    `what` is the noun for what the grid holds.
    """
    axes = systems.stated_axes(grid)

    def scaled(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return axes.metres * x, axes.metres * y

    def is_under_stations(transform: Transform) -> bool:
        return stations is None or _covers(grid, transform, stations)

    if crs is None:
        if axes.in_degrees:
            raise InputError(NO_CRS)
        if axes.crs is not None and not is_under_stations(scaled):
            raise InputError(
                f"this is in {name_of(axes.crs)}, and the survey names no CRS and does not lie on it as it stands. "
                f"{_spans(grid, scaled, stations)} Import the survey with --crs."
            )
        if axes.crs is not None:
            assume(f"the survey names no CRS, and was taken to be in this file's: {name_of(axes.crs)}.", path)
        return scaled

    target = parse_crs(crs)
    if axes.crs is not None:
        source = in_metres(axes.crs)
        if source.equals(target):
            return scaled
        assume(f"reprojected the {what} from {name_of(axes.crs)} to the survey's system.", path)
        project = transformer(source, target).transform
        return lambda x, y: project(*scaled(x, y))
    may_be_degrees = axes.unit is None and systems.could_be_degrees(*_sample(grid)) and not is_under_stations(scaled)
    if axes.in_degrees or (may_be_degrees and is_under_stations(transformer(WGS84, target).transform)):
        assume(f"took the {what}'s axes for longitude and latitude in WGS 84, and projected them.", path)
        return transformer(WGS84, target).transform
    if isinstance(grid.crs, str):
        assume(f"its system ({grid.crs}) was not understood, and was taken to be the survey's.", path, doubtful=True)
    else:
        assume("the file states no coordinate system, and was taken to be in the survey's.", path)
    return scaled


def _sample(grid: Grid) -> Floats:
    """Return x and y of evenly spread nodes, the outermost among them."""
    nodes = np.ix_(*(np.linspace(0, size - 1, min(size, _SAMPLES)).round().astype(int) for size in grid.x.shape))
    return np.array([grid.x[nodes].ravel(), grid.y[nodes].ravel()])


def _extent(grid: Grid, transform: Transform) -> Floats:
    """Return the lowest easting and northing of the grid, and the highest."""
    places = np.column_stack(transform(*_sample(grid)))
    places = places[np.isfinite(places).all(axis=1)]
    return np.array([places.min(axis=0), places.max(axis=0)]) if len(places) else np.full((2, 2), np.nan)


def _covers(grid: Grid, transform: Transform, stations: Floats) -> bool:
    low, high = _extent(grid, transform)
    return bool(((low <= stations) & (stations <= high)).all(axis=1).any())


def _spans(grid: Grid, transform: Transform, stations: Floats | None) -> str:
    assert stations is not None
    spans = (
        f"easting {low[0]:,.0f} to {high[0]:,.0f} and northing {low[1]:,.0f} to {high[1]:,.0f}"
        for low, high in (_extent(grid, transform), (stations.min(axis=0), stations.max(axis=0)))
    )
    return "It spans {}; the stations span {}.".format(*spans)


def _describe(selection: thinning.Selection, upward: Floats, n_empty: int, path: Path) -> None:
    """Count the empty nodes, which matter only near the stations, and say how the grid was thinned."""
    n_filled = int(np.sum(~np.isnan(upward)))
    if n_empty and selection.has_voids_near:
        warn(f"{path.name}: left out {counted(n_empty, 'empty node')}. The ground near some stations is not known.")
    elif n_empty:
        assume(f"left out {counted(n_empty, 'empty node')}, none near the stations.", path)
    kept = f"kept {len(selection.points):,} points of its {n_filled:,} nodes"
    reach = f"nothing beyond {thinning.REACH / 1e3:.0f} km"
    if selection.widths_away is not None:
        side = selection.finest
        near = "every node" if side == 1 else f"means of {side} x {side} nodes"
        far = f"means of blocks that lie {selection.widths_away} widths or more away"
        assume(f"{kept}: {near} near the stations, {far}, and {reach}.", path)
    elif len(selection.points) < n_filled:
        assume(f"{kept}, and {reach} from the stations.", path)
