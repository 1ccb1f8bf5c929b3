"""Rays in a table: named columns, Geo-EAS, or a bh_tomo export."""

import re
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, listed, warn
from geoinv.readers.crosshole.holes import Hole, first_two
from geoinv.readers.options import ReadOptions
from geoinv.readers.table import Role, Table, simplified

ENDS = {"source": ("source", "src", "s", "tx", "transmitter", "shot"), "receiver": ("receiver", "rec", "r", "rx", "g")}
AXES = {
    "easting": ("x", "east", "easting"),
    "northing": ("y", "north", "northing"),
    "upward": ("z", "elevation", "elev"),
}
_PLACES = AXES | {
    "depth": ("depth", "d"),
    "distance": ("distance", "md", "along", "position"),
    "hole": ("hole", "well"),
}
_MEASURED = ("traveltime", "amplitude", "reduced_amplitude")
ROLES = {
    **{
        f"{end}_{place}": Role(
            None if place == "hole" else "length",
            tuple(name for prefix in prefixes for word in words for name in (prefix + word, word + prefix)),
        )
        for end, prefixes in ENDS.items()
        for place, words in _PLACES.items()
    },
    "traveltime": Role("time", ("time", "tt", "firstarrival", "pick"), ("t",), has_dummies=True),
    "amplitude": Role(None, ("amp", "ampl", "amplitudedb", "ampdb"), ("a", "db"), has_dummies=True),
    "reduced_amplitude": Role(None, ("tau",), has_dummies=True),
    "std": Role("time", ("sd", "sigma", "error", "err", "uncertainty"), has_dummies=True),
}
_BH_TOMO_WIDTH = 9


def read(path: Path, options: ReadOptions, holes: dict[str, Hole]) -> dict[str, Floats]:
    """The survey's variables for the rows that are whole."""
    table = Table(path, ROLES, options)
    time_unit = None
    if not table.header and len(table.numeric_columns) == _BH_TOMO_WIDTH:
        _name_bh_tomo_columns(table)
        time_unit = "ns"
    present = [role for role in _MEASURED if role in table.assigned] or [
        r for r in _MEASURED if table.find(r) is not None
    ]
    if len(present) != 1:
        raise InputError(
            f"{path}: found {' and '.join(present) or 'no traveltime or amplitude'} among its columns "
            f"({listed(table.header, 12) or 'no header'}). Name one with --column traveltime=N or --column "
            "amplitude=N; "
            "and the positions, if need be, as source_easting, source_depth, receiver_easting and so on."
        )
    ends = {end: _positions(table, end, holes) for end in ENDS}
    rays = {
        f"{end}_{axis}": values for end, points in ends.items() for axis, values in zip(AXES, points.T, strict=True)
    }
    rays |= _measurements(table, present[0], time_unit, np.linalg.norm(ends["receiver"] - ends["source"], axis=1))
    complete = table.complete_rows({role: values for role, values in rays.items() if role != "std"})
    return {role: values[complete] for role, values in rays.items()}


def _name_bh_tomo_columns(table: Table) -> None:
    """Two positions, a value, its error and a trace number. Nothing in the file says what the value is."""
    measured = next((role for role in _MEASURED if role in table.assigned), None)
    if measured is None and re.search(r"(?i)(^|[^a-z])tt([^a-z]|$)", table.path.stem):
        warn(f"{table.path.name}: read as bh_tomo traveltimes in ns, from its name. If not, give --column.")
        measured = "traveltime"
    if measured is None:
        raise InputError(
            f"{table.path}: a bh_tomo export does not say what its seventh column holds. Give --column traveltime=7, "
            "--column amplitude=7, or --column reduced_amplitude=7 for tau."
        )
    table.assume_order([*(f"{end}_{axis}" for end in ENDS for axis in AXES), measured, "std"])


def _positions(table: Table, end: str, holes: dict[str, Hole]) -> Floats:
    def has(place: str) -> bool:
        return table.find(f"{end}_{place}") is not None

    lengths = (
        role
        for role in ROLES
        if ROLES[role].quantity == "length" and (role in table.assigned or table.find(role) is not None)
    )
    stated = {unit for role in lengths if (unit := table.stated_unit(role, table.require(role)))}
    unit = stated.pop() if len(stated) == 1 else None  # a unit given for one position serves them all

    if has("easting") and not holes:
        northing = table.values(f"{end}_northing", unit) if has("northing") else np.zeros(len(table.rows))
        uses_depth = f"{end}_depth" in table.assigned or (has("depth") and not has("upward"))
        upward = -table.values(f"{end}_depth", unit) if uses_depth else table.values(f"{end}_upward", unit)
        return np.column_stack([table.values(f"{end}_easting", unit), northing, upward])
    if not has("distance") and not has("depth"):
        table.require(f"{end}_distance" if holes else f"{end}_easting")
    distances = table.values(f"{end}_distance" if has("distance") else f"{end}_depth", unit)
    if not has("hole"):
        return first_two(table.path, holes)[end == "receiver"].at(distances)
    if table.options.holes is None:
        named = dict.fromkeys(name for each in ENDS for name in table.text(table.require(f"{each}_hole")))
        if len(named) != 2:
            raise InputError(f"{table.path}: the rays name {len(named)} holes. Give their collars with --holes FILE.")
        holes = dict(zip(named, first_two(table.path, holes), strict=True))
    names, points = np.array(table.text(table.require(f"{end}_hole"))), np.empty((distances.size, 3))
    for name in np.unique(names):
        if name not in holes:
            raise InputError(
                f"{table.path}, line {table.lines[names == name][0]}: '{name}' is not among the holes "
                f"({listed(holes)})."
            )
        points[names == name] = holes[name].at(distances[names == name])
    return points


def _measurements(table: Table, role: str, time_unit: str | None, lengths: Floats) -> dict[str, Floats]:
    """Times in s or linear amplitudes, with their errors in the same unit."""
    index, errors = table.require(role), table.find("std")
    unit = table.stated_unit(role, index)
    std = np.full(lengths.size, np.nan)
    if role == "traveltime":
        name, values = role, table.values(role, time_unit)
        std = std if errors is None else table.values("std", unit or time_unit)
    else:
        name, values = "amplitude", table.values(role)
        std = std if errors is None else table.numbers(errors, has_dummies=True)
        in_decibels = simplified(unit).startswith("db") if unit else "db" in table.label(index).lower()
        if role == "reduced_amplitude" or in_decibels:
            nepers = np.log(10) / 20 if in_decibels else -1.0
            values = np.exp(np.clip(nepers * values, -600, 600)) / (
                1 if in_decibels else np.where(lengths > 0, lengths, np.nan)
            )
            std = abs(nepers) * std * values
        elif (values < 0).any():
            raise InputError(
                f"{table.path}, line {table.lines[values < 0][0]}: an amplitude is negative. If they are "
                "decibels, give --unit amplitude=dB."
            )
    if errors is not None and name == "amplitude":
        share = {"%": 0.01, "db": np.log(10) / 20}.get((table.stated_unit("std", errors) or "").lower())
        std = std if share is None else share * table.numbers(errors, has_dummies=True) * values
    # Pickers write zero or -1 where they found no arrival.
    return {name: np.where(values > 0, values, np.nan), "std": np.where(std > 0, std, np.nan)}
