"""Soundings in 3-D: a curtain under each of a few lines, or a column under each station of an area."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Integers
from geoinv.data.grids import column_grid
from geoinv.data.ground import ground_elevation, plan_positions
from geoinv.data.layers import layer_edges
from geoinv.data.result import Result, model_of
from geoinv.data.survey import Survey
from geoinv.data.truth import seen_cells
from geoinv.views import style
from geoinv.views.conventions import conventions_of
from geoinv.views.scene import parts
from geoinv.views.scene.parts import Item, Subject
from geoinv.views.soundings import depths, elevation, layout
from geoinv.views.soundings.layout import Line
from geoinv.views.soundings.sections import Section

if TYPE_CHECKING:
    import pyvista

_MOST_DOTS = 100  # more would hide the top layer
_LEAST_INVESTIGATED = 0.3  # the share of the stations that must investigate a layer, for the next to be drawn
_FEWEST_IN_A_CURTAIN = 3  # stations in the survey; fewer stand as columns
_NARROWEST_COLUMN = 1 / 60  # of the scene; a narrower one is hard to see


def subject(stored: Survey | Result, is_shared: bool = False) -> Subject:
    """Put the stations in a scene, with the layers under them. `is_shared` says that other surveys are there too."""
    plan = plan_positions(stored)
    model = model_of(stored)
    lines = layout.lines_of(stored)
    has_curtains = plan is not None and len(plan) >= _FEWEST_IN_A_CURTAIN and np.ptp(plan, axis=0).any()
    title = "Layers under the stations" if isinstance(stored, Result) else "Stations, and any true model"
    depth = 1.0
    if model is not None:
        model, edges = _worth_drawing(stored, model, 0.0 if plan is None else float(np.ptp(plan, axis=0).max()))
        depth = edges[-1]
    if plan is None:
        plan = np.outer(np.arange(stored.dataset.sizes["station"]) * depth / 4, [1, 0])
        title = "Stations in the order read"

    ground = _ground(stored, lines, is_shared)
    stations = np.column_stack([plan, np.zeros(len(plan)) if ground is None else ground])
    origin = (stations.min(axis=0) + stations.max(axis=0)) / 2
    stations = stations - origin
    found = Subject(origin, parts.box_around(stations), [_stations(stored, stations, model is not None)], title)
    found.axes = ("Easting", "Northing", "Depth" if ground is None and not is_shared else "Elevation")
    if model is None:
        return found

    if has_curtains and not layout.is_areal(lines):
        found.cells, rows = _curtains(stations, lines + _lone_stations(stored, lines), edges)
    else:
        narrowest = _NARROWEST_COLUMN * max(np.ptp(plan, axis=0).max(), depth)
        found.cells, rows = column_grid(edges, stations, narrowest), np.arange(len(stations))
    _colour(found, stored, style.for_display(model), rows)
    found.box = parts.box_around(parts.corners(found.cells), (1 / 5, 1 / 5, 0))
    found.exaggeration = parts.stretch_to_show(found.box)
    return found


def _ground(stored: Survey | Result, lines: list[Line], is_shared: bool) -> Floats | None:
    """Return the stations' elevations, or None for level ground. GPS heights are treated as in the sections."""
    if not conventions_of(stored.kind).has_gps_elevations:
        return ground_elevation(stored)
    checked = None if model_of(stored) is None else elevation.ground_of(stored, lines).elevation
    if checked is None and is_shared:  # a rough elevation places the survey among the others better than none
        return ground_elevation(stored)
    return checked


def _worth_drawing(stored: Survey | Result, model: xr.DataArray, span: float) -> tuple[xr.DataArray, Floats]:
    """The upper layers and their edges. A sounding far deeper than the line is long would show only its base."""
    known = depths.investigated_model(stored) if isinstance(stored, Result) else model
    deepest = np.flatnonzero(known.notnull().mean("station") >= _LEAST_INVESTIGATED).max(initial=0) + 1
    edges = layer_edges(model["top"].values)
    if edges.size > 2 and span > 2 * edges[2]:
        deepest = min(deepest, np.searchsorted(edges, span / 2) - 1)
    return model.isel(depth=slice(deepest + 1)), edges[: deepest + 2]


def _colour(found: Subject, stored: Survey | Result, shown: xr.DataArray, rows: Integers) -> None:
    """Give the cells their values, and fade those that a result does not trust, whether or not it has an appraisal."""
    assert found.cells is not None
    if not isinstance(stored, Result):
        found.fill(stored, shown, style.colours_of(shown), lambda values: values[rows].ravel())
        return
    n_layers = shown.sizes["depth"]
    colours = style.colours_of(depths.investigated_model(stored)[:, :n_layers])
    found.fill(stored, shown, colours, lambda values: values[rows].ravel())
    found.cells.cell_data[parts.CONSTRAINED] = seen_cells(stored)[rows, :n_layers].ravel().astype(np.uint8)


def _stations(stored: Survey | Result, positions: Floats, has_model: bool) -> Item:
    is_hidden = has_model and len(positions) > _MOST_DOTS
    if not isinstance(stored, Result):
        return parts.points("stations", positions, None, "black", is_hidden)
    conventions = conventions_of(stored.kind)
    squares = stored.residual**2
    if "left_out" in stored:
        squares = squares.where(~stored["left_out"].astype(bool))
    sizes = np.sqrt(squares.mean(squares.dims[1:]).values) * conventions.residual_factor
    title = f"Unweighted RMS residual ({conventions.residual_unit or stored.noise_unit})"
    colours = style.Colours(title, "inferno_r", (0, style.symmetric_limit(sizes, 98)))
    return parts.points("stations", positions, sizes, colours, is_hidden)


def _lone_stations(stored: Survey | Result, lines: list[Line]) -> list[Line]:
    """Make a line of each station that is on none, so that it has a strip of its own."""
    no_gaps = np.zeros(0, dtype=bool)
    unit = style.LengthUnit("usual steps", lines[0].spacing * lines[0].unit.metres)
    alone = layout.off_the_lines(stored, lines)[:, None]
    return [Line(station, np.zeros(1), no_gaps, "", unit) for station in alone]


def _curtains(stations: Floats, lines: list[Line], edges: Floats) -> tuple["pyvista.DataSet", Integers]:
    """Stand each line's section on its track. Returns the cells, a strip of layers at a time, and each strip's station.

    A station has two strips, out to the sides of its column, so nothing is drawn across a gap.
    """
    import pyvista

    columns = []
    for line in lines:
        section = Section(line, stations[:, 2])
        levels = section.levels(edges)
        track = np.broadcast_to(_track(line, stations[:, :2], section.across_columns)[:, None], (*levels.shape, 2))
        columns.append(np.dstack([track, levels]))
    points = np.concatenate(columns).reshape(-1, 3)

    index = np.arange(len(points)).reshape(-1, 3, edges.size)  # by station, place across its column, and level
    left, right = index[:, :-1], index[:, 1:]
    corners = np.stack([left[..., :-1], left[..., 1:], right[..., 1:], right[..., :-1]], axis=-1)
    cells = pyvista.UnstructuredGrid({pyvista.CellType.QUAD: corners.reshape(-1, 4)}, points)
    return cells, np.repeat(np.concatenate([line.stations for line in lines]), 2)


def _track(line: Line, plan: Floats, along: Floats) -> Floats:
    """Return the easting and northing at places along a line, which runs straight on beyond its ends."""
    on_line = plan[line.stations]
    within = np.column_stack([np.interp(along, line.along, coordinate) for coordinate in on_line.T])
    chord = on_line[-1] - on_line[0]
    heading = chord / np.linalg.norm(chord) if chord.any() else np.array([1.0, 0.0])
    beyond = along - np.clip(along, line.along[0], line.along[-1])
    return within + np.outer(beyond * line.unit.metres, heading)
