"""Points that go with a survey: topography and known depths."""

from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import AXES
from geoinv.messages import InputError
from geoinv.readers import grids, ubc
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES, grid_positions, horizontal_positions
from geoinv.readers.table import Role, Table

_NO_CRS = "this is in degrees, and the survey names no CRS. Import the survey with --crs."


def read_topography(path: Path, crs: str | None) -> Floats:
    """Points on the ground as an (n, 3) array, from a table, a grid or a UBC-GIF topography file."""
    if grids.recognises(path):
        grid = grids.read(path)
        if grid.is_geographic and crs is None:
            raise InputError(f"{path}: {_NO_CRS}")
        places, _ = grid_positions(grid.x, grid.y, grid.is_geographic, crs)
        return np.column_stack([places["easting"], places["northing"], grid.values])
    table = Table(path, POSITION_ROLES, ReadOptions(crs=crs))
    if not table.header:
        ubc.check_count(table)
        if len(table.numeric_columns) == 3:
            table.assume_order(list(AXES.values()))
    if any(table.find(role) is None for role in ("upward", "longitude")) and any(
        table.find(role) is None for role in AXES.values()
    ):
        raise InputError(
            f"{path}: topography needs the columns easting, northing and upward, in metres: "
            "named in a header, or alone and in that order."
        )
    columns = {**_horizontal(table, crs), "upward": table.values("upward")}
    return np.column_stack(list(columns.values()))[table.complete_rows(columns)]


def read_known_depths(path: Path, crs: str | None) -> Floats:
    """Easting, northing and depth, from a table. Without a northing, the points lie on a profile's axis."""
    roles = POSITION_ROLES | {"depth": Role("length", ()), "distance": Role("length", ())}
    table = Table(path, roles, ReadOptions(crs=crs))
    if table.find("distance") is not None:
        columns = {"easting": table.values("distance"), "northing": np.zeros(len(table.rows))}
    else:
        columns = _horizontal(table, crs)
    columns["depth"] = table.values("depth")
    return np.column_stack(list(columns.values()))[table.complete_rows(columns)]


def _horizontal(table: Table, crs: str | None) -> dict[str, Floats]:
    places, system = horizontal_positions(table)
    if system != crs:
        raise InputError(f"{table.path}: {_NO_CRS}")
    return {axis: places[axis] for axis in ("easting", "northing")}
