"""The depths of an interface, in m below the ground, from a table or a grid."""

import re
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.kinds.properties import DENSITY_CONTRAST, INTERFACE_DEPTH
from geoinv.messages import InputError, about, assume, warn
from geoinv.readers import grids, voids
from geoinv.readers.densities import without_import_options
from geoinv.readers.grids import bands, ground, heights
from geoinv.readers.grids.grid import Grid
from geoinv.readers.options import ReadOptions
from geoinv.readers.points import in_survey_system
from geoinv.readers.positions import POSITION_ROLES
from geoinv.readers.table import Role, Table

_DEPTH_NAMES = ("interfacedepth", "basementdepth", "mohodepth", "depth")
_NAMES_A_HEIGHT = re.compile("elev|height|altitude|topo|upward", re.IGNORECASE)
_ROLES = POSITION_ROLES | {
    INTERFACE_DEPTH.name: Role("length", _DEPTH_NAMES),
    DENSITY_CONTRAST.name: Role(None, DENSITY_CONTRAST.column_names),
    "distance": Role("length", ()),
}


def holds_depths(path: Path) -> bool:
    """Tell whether a file that geoinv did not write is a grid, or a table with depths and no densities."""
    if grids.recognises(path):
        return True
    try:
        table = Table(path, _ROLES, ReadOptions())
    except InputError:  # the reader of models will say what is wrong with it
        return False
    return bool(table.candidates(INTERFACE_DEPTH.name)) and not table.candidates(DENSITY_CONTRAST.name)


def read_depths(path: Path, crs: str | None, stations: Floats) -> Floats:
    """Return rows of easting and northing in the survey's `crs`, and depth. The (n, 2) `stations` help place a grid."""
    if grids.recognises(path):
        grid = grids.read(path, ReadOptions())
        with about(path):
            return _depths_in_grid(grid, path, crs, stations)
    with without_import_options():
        return _depths_in_table(Table(path, _ROLES, ReadOptions()), crs)


def _depths_in_table(table: Table, crs: str | None) -> Floats:
    """Without a header the columns are easting, northing and depth; or, if there are two, distance and depth."""
    depth = INTERFACE_DEPTH.name
    if not table.header and len(table.numeric_columns) in (2, 3):
        order = ["easting", "northing", depth] if len(table.numeric_columns) == 3 else ["distance", depth]
        table.assume_order(order)
        assume(f"the columns have no names, and were taken for {', '.join(order[:-1])} and depth, in m.", table.path)
    if table.find(depth) is None or table.find(DENSITY_CONTRAST.name) is not None:
        raise InputError(
            f"{table.path}: the table of an interface needs the columns easting, northing and depth, and no density."
        )
    if table.find("distance") is not None and table.find("northing") is None:
        columns = {"easting": table.values("distance"), "northing": np.zeros(len(table.rows))}
    else:
        columns = in_survey_system(table, crs)
    columns[depth] = table.values(depth)
    return np.column_stack(list(columns.values()))[table.complete_rows(columns)]


def _depths_in_grid(grid: Grid, path: Path, crs: str | None, stations: Floats) -> Floats:
    on_nodes = [band for band in grid.bands if not band.is_level]
    candidates = bands.by_name(on_nodes, [_DEPTH_NAMES]) or on_nodes
    if len(candidates) != 1:
        raise InputError(
            f"cannot tell which of its bands or variables is the depth: {bands.all_labels(grid)}. "
            "Save that one alone, or name it 'depth'."
        )
    band = candidates[0]
    values, unit = heights.upward(grid, band, np.where(voids.coded_nodes(band.stored), np.nan, band.stored), None, path)
    depths = -values if unit.endswith(heights.DOWNWARD) else values
    unit = unit.removesuffix(heights.DOWNWARD)
    assume(f"read as {grid.described}: {bands.label(grid, band)} as the depth below the ground in {unit}.", path)
    if band.positive == "up" or _NAMES_A_HEIGHT.search(band.name):
        warn(
            f"{path}: the file describes {bands.label(grid, band)} as heights, but they were taken for depths below "
            "the ground. If they are heights, subtract them from the ground's elevation."
        )
    is_known = ~np.isnan(depths)
    places = ground.to_survey(grid, path, crs, stations, "interface")(grid.x[is_known], grid.y[is_known])
    points = np.column_stack([*places, depths[is_known]])
    return points[np.isfinite(points).all(axis=1)]
