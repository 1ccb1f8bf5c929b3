"""The variables of a gravity survey, and its UBC-GIF observation file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.result import Result
from geoinv.data.schema import (
    LINE_LABEL,
    STATION_LABELS,
    DataFormat,
    Schema,
    Variable,
    position_variables,
    stated_errors,
)
from geoinv.data.survey import Survey
from geoinv.data.tables import data_table
from geoinv.files import replacing


def _write_ubc_observations(stored: Survey | Result, path: Path) -> None:
    """Write the number of stations, and then a row for each. One without a stated error gets the median."""
    table = data_table(stored).filter(["easting", "northing", "upward", "gravity", "std"])
    table = table.dropna(subset="gravity")
    with replacing(path) as temporary, temporary.open("wb") as stream:  # so that lines end alike on every system
        np.savetxt(stream, table.fillna(table.median()), fmt="%.15g", header=str(len(table)), comments="")


VISIT_LABELS = ("line", "day")
"""The variables that say when a station was read. Readings at one place are kept apart if these differ."""


def visit_numbers(variables: Mapping[Any, Any], n_stations: int) -> Floats:
    """Return a column for each of the `VISIT_LABELS` among the `variables`, which numbers its distinct texts."""
    labels = [np.asarray(variables[name]).astype(str) for name in VISIT_LABELS if name in variables]
    return np.column_stack([np.empty((n_stations, 0)), *(np.unique(each, return_inverse=True)[1] for each in labels)])


SCHEMA = Schema(
    station="station",
    observed=("gravity",),
    variables={
        **position_variables("station"),
        "gravity": Variable(("station",), "mGal", "gravity anomaly, positive down", rule="any"),
        **stated_errors("station"),
        "unreduced": Variable(("station",), "mGal", "gravity as read, before reduction", False, "any"),
        **{
            name: Variable(("station",), "mGal", f"{name.replace('_', ' ')}, subtracted", False, "any")
            for name in ("normal_gravity", "free_air_effect", "slab_effect", "terrain_effect", "water_effect")
        },
        "meter_level": Variable(("station",), "mGal", "arbitrary level of relative readings, subtracted", False, "any"),
        "ground_upward": Variable(("station",), "m", "elevation of the ground or sea floor under the station", False),
        **STATION_LABELS,
        **LINE_LABEL,
        "day": Variable(("station",), "1", "day on which the station was measured", False, "text"),
    },
    facts=(
        *("reduction", "readings", "platform", "dem_offset"),
        *("bouguer_density", "water_density", "estimated_density", "estimated_density_std"),
    ),
    formats=dict.fromkeys((".grv", ".obs"), DataFormat("UBC-GIF observation", _write_ubc_observations)),
)
