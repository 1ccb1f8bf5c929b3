"""Gravity stations from a table, a profile, a Geosoft XYZ file or a UBC-GIF observation file."""

from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError
from geoinv.readers import lines, ubc
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES, horizontal_positions
from geoinv.readers.stations import Stations, data_roles, stations_in, unused_columns
from geoinv.readers.table import Role, Table

_STEEPEST = 0.05  # mGal/m, over a whole profile
_GRAVITY = Role(
    "gravity",
    (
        *("gz", "grav", "anomaly", "gravityanomaly", "gravitydisturbance", "disturbance", "residual"),
        *("bouguer", "bougueranomaly", "completebougueranomaly", "cba", "sba", "residualanomaly"),
        *("freeair", "freeairanomaly", "faa", "gobs", "observedgravity", "absolutegravity"),
    ),
    ("g", "dg", "mgal", "observed", "obs", "dobs", "data", "value"),
    has_dummies=True,
)
ROLES = {
    **POSITION_ROLES,
    "distance": Role("length", ("dist", "chainage", "offset")),
    **data_roles("gravity", _GRAVITY),
    **lines.ROLES,
}


def read(path: Path, options: ReadOptions) -> tuple[Stations, str | None, str | None]:
    """The stations of one table, their CRS, and the unit in which it states gravity.

    Without a northing they lie on a profile along easting.
    """
    table = Table(path, ROLES, options)
    if not table.header:
        ubc.name_observation_columns(table)
        if len(table.numeric_columns) == 2:
            table.assume_order(["distance", "gravity"])
    along = _profile_role(table)
    if along:
        columns, crs = {"easting": table.values(along), "northing": np.zeros(len(table.rows))}, None
    else:
        columns, crs = horizontal_positions(table)
    stations = stations_in(table, {**columns, **lines.labels(table)}, "gravity")
    if along and not table.stated_unit(along, table.require(along)):
        _check_metres(table, along, stations["easting"], stations["gravity"])
    return stations, crs, table.stated_unit("gravity", table.require("gravity"))


def _profile_role(table: Table) -> str | None:
    """The role of the one column of positions, if there is no second."""
    if "distance" not in table.assigned and any(table.find(role) is not None for role in ("northing", "longitude")):
        return None
    if table.find("distance") is not None:
        return "distance"
    return "easting" if table.find("easting") is not None and not unused_columns(table) else None


def _check_metres(table: Table, role: str, distance: Floats, gravity: Floats) -> None:
    """Profiles are often in kilometres. In metres, their anomaly would be steeper than any rock can make."""
    if np.ptp(gravity) > _STEEPEST * np.ptp(distance) > 0:
        raise InputError(
            f"{table.path}: {np.ptp(gravity):.3g} mGal over a distance of {np.ptp(distance):.3g} is too steep for "
            f"metres. Give --unit {role}=km, or --unit gravity=uGal; --unit {role}=m confirms metres."
        )
