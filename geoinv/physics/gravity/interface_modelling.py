"""The gravity of an interface whose depths are given, with the conventions of `interface`. Lengths are in m."""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import Frame, Mesh, touching_widths
from geoinv.data.survey import Survey
from geoinv.messages import InputError, Progress, assume, counted, rounded, warn
from geoinv.physics.gravity import airborne, checks, compaction, profiles, surfaces
from geoinv.physics.gravity.graded_surface import N_FACES, GradedSurface
from geoinv.physics.gravity.ground import Surface, at_most, station_spacing
from geoinv.physics.gravity.modelling import Ways, by_the_faster_way
from geoinv.physics.gravity.options import Options
from geoinv.threads import slices

# These are our own choices.
_SAME_PLACE = 1e-5  # of the points' extent; coordinates that differ by less are those of one row or column
_LEAST_FILLED = 0.5  # the share of a grid's nodes that must have a depth; scattered points fill far fewer
_MOST_GROWTH = 2.0  # of a cell over its neighbour; an inversion's padding grows by less
_CELLS_ACROSS = (100, 500)  # the fewest and the most, between which a cell is half the spacing of scattered points
_MOST_TRIANGULATED = 250_000  # points, or one for each cell of the finest grid
_FAR_SHALLOWER = 100  # times than the reference depth: such depths are probably in km
_ROOM_BELOW = 2.0  # times the greatest depth: the FFT's layers reach so far, to interpolate it from both sides
_PAIRS_PER_BATCH = 1e8  # of a station and a prism, between two reports of progress


class Interface(NamedTuple):
    """Vertical prisms on a `grid` in its `frame`. The arrays are (y, x), and NaN is a depth that is not known."""

    grid: Mesh
    frame: Frame
    depth: Floats
    ground: Floats | None = None
    """The ground's elevation, if the interface comes with it."""
    zero_level: Floats | None = None
    """The elevation at which it gives no anomaly, if it comes with that."""


def through(points: Floats) -> Interface:
    """Return the interface with these rows of easting, northing and depth: a grid, a profile or scattered points."""
    if len(points) < 2 or not np.ptp(points[:, :2], axis=0).any():
        raise InputError("An interface needs depths at two or more places.")
    is_profile = _is_on_one_line(points)
    frame = profiles.frame_along(points) if is_profile else Frame()
    local = frame.to_local(points)
    extent = float(np.ptp(local[:, :2], axis=0).max())
    x = _edges_of_nodes(local[:, 0], extent)
    y = profiles.along_strike(local) if is_profile else _edges_of_nodes(local[:, 1], extent)
    if x is not None and y is not None and len(points) >= _LEAST_FILLED * (x.size - 1) * (y.size - 1):
        depth = np.full((y.size - 1, x.size - 1), np.nan)
        depth[np.searchsorted(y, local[:, 1]) - 1, np.searchsorted(x, local[:, 0]) - 1] = local[:, 2]
        if np.count_nonzero(~np.isnan(depth)) == len(points):  # or else some place has two depths
            return Interface(Mesh(x, y, [-1, 0]), frame, depth)

    local = local[at_most(_MOST_TRIANGULATED, len(local))]
    fewest, most = _CELLS_ACROSS
    size = float(np.clip(station_spacing(local)[0] / 2, extent / most, extent / fewest))
    x, y = (np.linspace(along.min(), along.max(), int(np.ptp(along) / size) + 2) for along in local.T[:2])
    grid = Mesh(x, profiles.along_strike(local) if is_profile else y, [-1, 0])
    assume(
        f"The depths are not on a grid, so {counted(len(local), 'point')} were interpolated linearly onto cells of "
        f"{rounded(size, 2)} m that span them."
    )
    return Interface(grid, frame, _on_cells(local, grid))


def _is_on_one_line(points: Floats) -> bool:
    """Say whether the points make a profile. A grid of a few long rows does not, however narrow it is."""
    n_columns, n_rows = (np.unique(along).size for along in points.T[:2])
    is_grid = min(n_columns, n_rows) > 1 and n_columns * n_rows == len(points)
    return profiles.is_profile(points) and not is_grid


def _edges_of_nodes(coordinates: Floats, extent: float) -> Floats | None:
    """Return the edges of equal or gradually growing cells that have these coordinates as centres, if there are any."""
    centres = np.unique(coordinates)
    centres = centres[np.diff(centres, prepend=-np.inf) > _SAME_PLACE * extent]
    if centres.size < 2:
        return None
    step = np.ptp(centres) / (centres.size - 1)
    is_even = np.abs(np.diff(centres) / step - 1).max() < 0.01  # which allows for coordinates that were rounded
    widths = np.full(centres.size, step) if is_even else touching_widths(centres)
    if widths is None or np.abs(np.diff(np.log(widths))).max() > np.log(_MOST_GROWTH):
        return None
    return np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)


def _on_cells(points: Floats, grid: Mesh) -> Floats:
    """Interpolate the third column of the points, which are in the grid's frame, to the centres of its cells."""
    east, north, _ = grid.centres
    surface = profiles.surface_along(points) if north.size == 1 else Surface(points)
    return surface.at(east, north[:, None])


def forward(survey: Survey, interface: Interface, options: Options, progress: Progress, operator: str | None) -> Survey:
    """The survey with the gravity of the interface in place of its data. Beyond the grid it gives no anomaly.

    Of the `options`, it takes the contrast with its law, the reference depth and the topography.
    """
    law = compaction.law_of(options)
    grid = interface.grid
    stations = interface.frame.to_local(survey.positions())
    if not grid.covers(stations).any():
        warn("No station lies over the interface. Check that both use the same coordinates.")
    ground, typical_ground = _ground(survey, interface, options.topography)
    zero_level = interface.zero_level
    if zero_level is None:
        zero_level = surfaces.zero_level(ground, typical_ground, options.reference_depth)
    depth = _checked_depth(interface.depth, options.reference_depth)
    heights = np.where(np.isnan(depth), zero_level, ground - depth).ravel()

    is_graded = not isinstance(law, compaction.Uniform)
    deepest = max(ground.max() - min(heights.min(), zero_level.min()), grid.widths[0].min())
    layered = surfaces.layered_mesh(grid, ground, _ROOM_BELOW * deepest)

    def gravity_of(uniform: surfaces.ExactSurface | surfaces.FastSurface) -> Floats:
        surface = GradedSurface(uniform, law, zero_level, ground) if is_graded else uniform
        return law.greatest * surface.gravity(heights)

    def exact(stations: Floats, progress: Progress) -> Floats:
        gravity = np.empty(len(stations))
        for part in slices(len(stations), int(_PAIRS_PER_BATCH / grid.n_cells)):
            progress("Computing gravity", part.start / len(stations))
            gravity[part] = gravity_of(surfaces.ExactSurface(stations[part], grid, zero_level))
        progress("Computing gravity", 1.0)
        return gravity

    def by_fft(stations: Floats) -> Floats:
        return gravity_of(surfaces.FastSurface(stations, layered, zero_level, ground))

    n_faces = 1 + (N_FACES if is_graded else 1)  # with that of the zero level
    ways = Ways(exact, n_faces * grid.n_cells, by_fft, layered if grid.shape[1] > 1 else None)
    return survey.with_data(gravity=by_the_faster_way(stations, ways, operator, progress))


def _ground(survey: Survey, interface: Interface, topography: Floats | None) -> tuple[Floats, float]:
    """Return the ground's elevation over each cell, and its median under the stations."""
    stations = survey.positions()
    local = interface.frame.to_local(stations)
    if topography is not None:
        surface = Surface(topography)
        checks.check_topography(stations, topography, surface)
        east, north, _ = np.moveaxis(interface.grid.points(interface.frame)[0], -1, 0)
        return surface.at(east, north), float(np.median(surface.at(stations[:, 0], stations[:, 1])))
    if interface.ground is not None:
        rows, columns = (
            np.searchsorted(edges[1:-1], along)
            for edges, along in ((interface.grid.y, local[:, 1]), (interface.grid.x, local[:, 0]))
        )
        return interface.ground, float(np.median(interface.ground[rows, columns]))
    heights = airborne.ground_heights(survey, np.ones(len(stations), dtype=bool))
    return _on_cells(np.column_stack([local[:, :2], heights]), interface.grid), float(np.median(heights))


def _checked_depth(depth: Floats, reference_depth: float | None) -> Floats:
    """Return the depths, with none above the ground. Refuse elevations, and warn of holes and of kilometres."""
    known = depth[~np.isnan(depth)]
    if not known.size or np.isinf(known).any():
        raise InputError("The interface's depths must be finite numbers.")
    if np.sum(known < 0) > np.sum(known > 0):
        raise InputError("Most of the depths are negative. Give them in m below the ground, and not as elevations.")
    if (known < 0).any():
        warn(f"The interface is above the ground in {counted(int(np.sum(known < 0)), 'cell')}, and was cut off there.")
    if known.size < depth.size:
        warn(f"The interface has no depth in {counted(depth.size - known.size, 'cell')}, which give no anomaly.")
    if reference_depth and known.max() < reference_depth / _FAR_SHALLOWER:
        warn(f"The depths reach only {rounded(known.max())} m, far less than --reference-depth. Are they in km?")
    return np.maximum(depth, 0)
