"""Gravity stations from a table, a profile, a Geosoft XYZ file or a UBC-GIF observation file."""

from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, counted, listed, warn
from geoinv.readers import ubc
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES, horizontal_positions
from geoinv.readers.table import Role, Table

_STEEPEST = 0.05  # mGal/m, over a whole profile
ROLES = {
    **POSITION_ROLES,
    "distance": Role("length", ("dist", "chainage", "offset")),
    "gravity": Role(
        "gravity",
        (
            *("gz", "grav", "anomaly", "gravityanomaly", "gravitydisturbance", "disturbance", "residual"),
            *("bouguer", "bougueranomaly", "completebougueranomaly", "cba", "sba", "residualanomaly"),
            *("freeair", "freeairanomaly", "faa", "gobs", "observedgravity", "absolutegravity"),
        ),
        ("g", "dg", "mgal", "observed", "obs", "dobs", "data", "value"),
        has_dummies=True,
    ),
    "std": Role(
        "gravity",
        (
            "sd",
            "stdev",
            "stddev",
            "standarddeviation",
            "sigma",
            "error",
            "err",
            "uncertainty",
            "unc",
            "stderr",
        ),
        has_dummies=True,
    ),
}


def read(path: Path, options: ReadOptions) -> tuple[dict[str, np.ndarray], str | None]:
    """The stations of one table, and their CRS. Without a northing they lie on a profile along easting."""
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
    columns["gravity"] = table.values("gravity")
    columns["upward"] = _heights(table)
    complete = table.complete_rows({role: columns[role] for role in ("easting", "northing", "upward", "gravity")})
    if along and not table.stated_unit(along, table.require(along)):
        _check_metres(table, along, columns["easting"][complete], columns["gravity"][complete])
    stations: dict[str, np.ndarray] = dict(columns)
    if table.find("std") is not None and (std := _stated_errors(table)) is not None:
        stations["std"] = std
    if (index := table.find("name")) is not None:
        stations["name"] = np.array(table.text(index))
    return {name: values[complete] for name, values in stations.items()}, crs


def _profile_role(table: Table) -> str | None:
    """The role of the one column of positions, if there is no second."""
    if "distance" not in table.assigned and any(table.find(role) is not None for role in ("northing", "longitude")):
        return None
    if table.find("distance") is not None:
        return "distance"
    return "easting" if table.find("easting") is not None and not _unused_columns(table) else None


def _unused_columns(table: Table) -> set[int]:
    return set(table.numeric_columns) - {table.find(role) for role in ROLES}


def _check_metres(table: Table, role: str, distance: Floats, gravity: Floats) -> None:
    """Profiles are often in kilometres. In metres, their anomaly would be steeper than any rock can make."""
    if np.ptp(gravity) > _STEEPEST * np.ptp(distance) > 0:
        raise InputError(
            f"{table.path}: {np.ptp(gravity):.3g} mGal over a distance of {np.ptp(distance):.3g} is too steep for "
            f"metres. Give --unit {role}=km, or --unit gravity=uGal; --unit {role}=m confirms metres."
        )


def _heights(table: Table) -> Floats:
    if table.find("upward") is not None or (_unused_columns(table) and table.options.height is None):
        return table.values("upward")
    if table.options.height is None:
        warn(f"{table.path.name}: the file has no heights, so all stations were put at 0 m. See --height.")
    return np.full(len(table.rows), table.options.height or 0.0)


def _stated_errors(table: Table) -> Floats | None:
    std = table.values("std", table.stated_unit("gravity", table.require("gravity")))
    if (std < 0).any():
        raise InputError(
            f"{table.path}, line {table.lines[std < 0][0]}: the standard deviation is negative. "
            "If that column holds something else, name the columns with --column ROLE=NAME_OR_NUMBER."
        )
    std[std == 0] = np.nan
    unstated = np.isnan(std)
    if unstated.all():
        return None
    if unstated.any():
        warn(
            f"{table.path.name}: the standard deviation is zero or blank in {counted(int(unstated.sum()), 'row')} "
            f"(line {listed(table.lines[unstated])}); the median of the others will be used there."
        )
    return std
