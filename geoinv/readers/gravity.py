"""Gravity stations from a table or from a UBC-GIF observation file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.survey import Survey
from geoinv.messages import InputError, counted, listed, warn
from geoinv.readers import ubc
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES, common_crs, horizontal_positions
from geoinv.readers.table import Role, Table

OPTIONS: tuple[str, ...] = ()
ROLES = {
    **POSITION_ROLES,
    "gravity": Role(
        "gravity",
        (
            *("gz", "grav", "anomaly", "gravityanomaly", "gravitydisturbance", "disturbance", "residual"),
            *("bouguer", "bougueranomaly", "completebougueranomaly", "cba", "sba", "residualanomaly"),
            *("freeair", "freeairanomaly", "faa"),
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


def read(paths: Sequence[Path], options: ReadOptions) -> Survey:
    """One survey from the stations of all the files."""
    parts = [_read_stations(Table(path, ROLES, options)) for path in paths]
    names = [name for name in ROLES if any(name in columns for columns, _ in parts)]
    joined = {
        name: np.concatenate(
            [part.get(name, np.full(part["gravity"].size, "" if name == "name" else np.nan)) for part, _ in parts]
        )
        for name in names
    }
    return Survey.from_arrays("gravity", crs=common_crs([crs for _, crs in parts]), **joined)


def _read_stations(table: Table) -> tuple[dict[str, np.ndarray], str | None]:
    if not table.header:
        ubc.name_observation_columns(table)
    columns, crs = horizontal_positions(table)
    columns["gravity"] = table.values("gravity")
    columns["upward"] = _heights(table)
    complete = table.complete_rows({role: columns[role] for role in ("easting", "northing", "upward", "gravity")})
    stations: dict[str, np.ndarray] = dict(columns)
    if table.find("std") is not None and (std := _stated_errors(table)) is not None:
        stations["std"] = std
    if (index := table.find("name")) is not None:
        stations["name"] = np.array(table.text(index))
    return {name: values[complete] for name, values in stations.items()}, crs


def _heights(table: Table) -> Floats:
    unused = set(table.numeric_columns) - {table.find(role) for role in ROLES}
    if table.find("upward") is not None or unused:
        return table.values("upward")
    warn(f"{table.path.name}: the file has no heights, so all stations were put at 0 m.")
    return np.zeros(len(table.rows))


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
