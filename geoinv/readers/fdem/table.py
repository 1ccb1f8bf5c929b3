"""FDEM readings in a table: a meter's export, an EMagPy table, an airborne delivery, or any columns by role."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.coils import reading_per_field
from geoinv.messages import InputError, about, listed, warn
from geoinv.readers import lines, units
from geoinv.readers.fdem import channels, height_columns
from geoinv.readers.fdem.heights import HeightReader
from geoinv.readers.fdem.readings import ORIENTATION_NAMES, Coil, Geometry, Readings
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES, horizontal_positions
from geoinv.readers.table import Role, Table

_DECIMAL = r"([0-9]+(?:[.,][0-9]+)?)"
_NOT_A_FREQUENCY = r"(?!(?:cp|cx|coplanar|coax|coaxial) ?[0-9]{3})"  # as the 3300 in CX3300 is
_ORIENTATION = f"{_NOT_A_FREQUENCY}({'|'.join(ORIENTATION_NAMES)})"
_LIKE_A_COIL = re.compile(r"(?i)hcp|vcp|prp|(vca|vcx|coplanar|coax|coaxial|cp|cx)[ _]?[0-9]")
_NAMED = re.compile(rf"(?i){_ORIENTATION} ?{_DECIMAL}(?:f{_DECIMAL})?(?:h{_DECIMAL}m?)?(?:[_ ](inph|quad|err|std))?")
_NUMBERED = re.compile(r"(?i)(cond|inph|error)[. ]*([0-9]{1,2})\.?")
_BY_FREQUENCY = re.compile(r"(?i)(i|q|ec)_?([0-9]+)hz")
_PARTS = {
    **dict.fromkeys(("", "cond", "ec"), "apparent_conductivity"),
    **dict.fromkeys(("inph", "i"), "in_phase"),
    **dict.fromkeys(("quad", "q"), "quadrature"),
    **dict.fromkeys(("err", "std", "error"), "std"),
}
_RATIOS = ("in_phase", "quadrature")
_ROLES = {
    **POSITION_ROLES,
    "easting": Role("length", POSITION_ROLES["easting"].names, ("x", "e", "distance")),
    **height_columns.ROLES,
    **lines.LINE_ROLE,
    **dict.fromkeys(("conductivity", *_RATIOS), Role(None, ())),  # each gives a unit to all the columns of its kind
}
_NEARLY_ALL = 0.9  # of a coil's readings; a wrong zero level turns only the weak ones negative


class _Column(NamedTuple):
    """A column of readings: what it holds, and the unit it has unless its header or the user says otherwise."""

    coil: Coil
    part: str
    role: str
    position: int
    unit: str


def _from_dualem(name: str) -> str:
    """DUALEM's HCP1QP and PRPHIP as HCP1 and PRP0.5_inph."""
    found = re.fullmatch(r"(?i)(hcp|prp)([0-9]|h)(qp|ip)?", name)
    return (
        f"{found[1]}{found[2].lower().replace('h', '0.5')}{'_inph' * ((found[3] or '').lower() == 'ip')}"
        if found
        else name
    )


def _is_reading(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_NAMED, _NUMBERED, _BY_FREQUENCY))


def read(path: Path, options: ReadOptions, geometry: Geometry) -> Readings:
    """The positions, and every column whose header or role names a coil."""
    options = replace(
        options,
        columns={role.lower(): column for role, column in options.columns.items()},
        units={role.lower(): unit for role, unit in options.units.items()},
    )
    own_roles = {role: Role(None, ()) for role in (*options.columns, *options.units) if _is_reading(role)}
    table = Table(path, _ROLES | own_roles, options)
    coils = _readings(table, _reading_columns(table, geometry))
    vertical = HeightReader(table, coils, geometry).read()
    station_height = vertical.get("station_height")
    coils = geometry.completed(coils, station_height)
    _make_coaxial_positive(path, coils, station_height)

    places, crs = _places(table)
    places |= vertical | lines.labels(table)
    kept = table.complete_rows({role: places[role] for role in ("easting", "northing")})
    if station_height is not None:
        kept &= np.isfinite(station_height)
        if not kept.any():
            raise InputError(f"{path}: no row has both a position and a height.")
    return Readings(
        {role: values[kept] for role, values in places.items()},
        crs,
        {coil: {part: values[kept] for part, values in parts.items()} for coil, parts in coils.items()},
    )


def _reading_columns(table: Table, geometry: Geometry) -> list[_Column]:
    """Find the columns of readings. A contractor's channels are read if no other column names a coil."""
    path = table.path
    names = {
        index: re.sub(r"\s*[(\[].*", "", name).strip()
        for index, name in enumerate(table.header)
        if index not in table.assigned.values()
    }
    names |= {index: role for role, index in table.assigned.items()}
    names = {index: _from_dualem(name) for index, name in names.items()}
    columns = list(_columns({index: name for index, name in names.items() if _is_reading(name)}, table, geometry))
    columns = columns or _channel_columns(names, table, geometry)
    unread = [
        name for name in names.values() if _LIKE_A_COIL.match(name) and not (_is_reading(name) or channels.parse(name))
    ]
    if unread := [name for name in unread if not name.endswith("_predicted")]:
        warn(f"{path.name}: did not read {listed(unread)}. If they are coils, name them as in --column HCP1.48=NAME.")
    if not any(column.part in ("apparent_conductivity", "quadrature") for column in columns):
        raise InputError(
            f"{path}: no column is named for a coil (the file has {listed(table.header, 12) or 'no header'}). Name "
            "each with its geometry, as in --column HCP1.48f10000h1=3, or as --column cond1=3 with --instrument."
        )
    with_unit = {role for column in columns for role in (column.role, column.part)}
    unused = [role for role in table.options.units if (_is_reading(role) or role in _RATIOS) and role not in with_unit]
    if unused and geometry.is_only_file:
        warn(f"{path.name}: --unit {unused[0]} was not used, since no column has that role.")
    return columns


def _readings(table: Table, columns: list[_Column]) -> dict[Coil, dict[str, Floats]]:
    """Return each coil's apparent conductivity and its error in S/m, and its in-phase part as a ratio."""
    coils: dict[Coil, dict[str, Floats]] = defaultdict(dict)
    for column in sorted(columns, key=lambda column: column.part == "std"):
        if column.part in coils[column.coil]:
            raise InputError(f"{table.path}: {table.label(column.position)} repeats a coil that an earlier column has.")
        coils[column.coil][column.part] = _values(table, column, coils[column.coil])
    for coil, parts in coils.items():
        if "quadrature" in parts:  # the measurement itself, where a vendor's conductivity is derived from it
            parts["apparent_conductivity"] = parts.pop("quadrature") * reading_per_field(coil.frequency, coil.spacing)
    return {coil: parts for coil, parts in coils.items() if "apparent_conductivity" in parts}


def _make_coaxial_positive(path: Path, coils: dict[Coil, dict[str, Floats]], station_height: Floats | None) -> None:
    """Negate coaxial readings that were divided by the primary field with its sign, as modelling programs do.

    From a spacing or more above the ground, both parts are positive in our convention, whatever the conductivity.
    """
    typical_height = 0 if station_height is None else np.nanmedian(station_height)
    for coil, parts in coils.items():
        if coil.orientation != "vca" or coil.height + typical_height < coil.spacing:
            continue
        signed = [parts[part] for part in ("apparent_conductivity", "in_phase") if part in parts]
        known = np.concatenate([values[np.isfinite(values)] for values in signed])
        if known.size and np.mean(known < 0) > _NEARLY_ALL:
            warn(f"{path.name}: the coaxial readings at {coil.frequency:g} Hz are negative, and their sign was turned.")
            for values in signed:
                values *= -1


def _channel_columns(names: dict[int, str], table: Table, geometry: Geometry) -> list[_Column]:
    """Return the columns with names such as CPQ400, whose spacings come from the options."""
    with about(table.path):
        found = channels.final_channels(names)
    if not found:
        return []
    if geometry.options.orientations:
        raise InputError(f"{table.path}: the channels' names state the orientations. Leave out --orientation.")
    pairs = list(dict.fromkeys((channel.orientation, channel.frequency) for channel in found.values()))
    spacings = dict(zip(pairs, geometry.channel_spacings(pairs), strict=True))
    warn(
        "The frequencies in the channels' names are nominal, and may be several per cent off. To use those of the "
        "survey's report, name each channel, as in --column HCP7.93f383_quad=CPQ400."
    )
    columns = []
    for index, (orientation, frequency, part, _) in found.items():
        coil = geometry.coil(orientation, spacings[orientation, frequency], frequency, None)
        columns.append(_Column(coil, _PARTS[part], _PARTS[part], index, "ppm"))
    return columns


def _columns(names: dict[int, str], table: Table, geometry: Geometry) -> Iterator[_Column]:
    numbered = {index: match for index, name in names.items() if (match := _NUMBERED.fullmatch(name))}
    if numbered:
        numbers = sorted({int(match[2]) for match in numbered.values()})
        spacings = dict(zip(numbers, geometry.spacings(len(numbers)), strict=True))
        orientation, from_gf = geometry.orientation(), not numbered.keys() & set(table.assigned.values())
    for index, name in sorted(names.items()):
        if match := _NAMED.fullmatch(name):
            if geometry.options.spacings or geometry.options.orientations:
                raise InputError(
                    f"{table.path}: '{name}' states its own geometry. Leave out --spacing and --orientation."
                )
            spacing = float(match[2].replace(",", "."))
            frequency, height = (float(text.replace(",", ".")) if text else None for text in match.groups()[2:4])
            coil = geometry.coil(ORIENTATION_NAMES[match[1].lower()], spacing, frequency, height)
            part = match[5] or ""
            is_channel = index < len(table.header) and channels.parse(table.header[index]) is not None
            ratio_unit = "ppm" if is_channel else "ppt"
        elif match := numbered.get(index):
            coil = geometry.coil(orientation, spacings[int(match[2])], None, None, from_gf)
            part, ratio_unit = match[1], "ppt"
        elif match := _BY_FREQUENCY.fullmatch(name):
            held = geometry.orientation() if geometry.options.orientations else "hcp"
            coil, part, ratio_unit = (
                geometry.coil(held, geometry.spacings(1)[0], float(match[2]), None),
                match[1],
                "ppm",
            )
        part = _PARTS[part.lower()]
        yield _Column(coil, part, name.lower(), index, ratio_unit if part in _RATIOS else "mS/m")


def _values(table: Table, column: _Column, earlier: dict[str, Floats]) -> Floats:
    # A GEM-2 can read -999 ppm. In any other file that is a dummy.
    values = table.numbers(
        column.position, has_dummies=not _BY_FREQUENCY.fullmatch(column.role) or column.unit != "ppm"
    )
    is_ratio = column.part in _RATIOS
    unit = table.stated_unit(column.role, column.position)
    if is_ratio or unit != "%":
        given = table.options.units
        unit = given.get(column.role) or given.get(column.part if is_ratio else "conductivity") or unit
    if column.part == "std":
        values = np.where(values > 0, values, np.nan)
        if unit == "%":
            size = np.abs(earlier.get("apparent_conductivity", np.nan))
            return values / 100 * np.where(size > 0, size, np.nan)
    with about(table.path):
        return values * units.factor(unit or column.unit, "ratio" if is_ratio else "conductivity", column.role)


def _places(table: Table) -> tuple[dict[str, np.ndarray], str | None]:
    count, crs = len(table.rows), None
    places: dict[str, np.ndarray]
    if table.find("longitude") is not None or table.find("northing") is not None:
        places, crs = horizontal_positions(table)
    elif table.find("easting") is not None:
        places = {"easting": table.values("easting"), "northing": np.zeros(count)}
    else:
        warn(
            f"{table.path.name}: found no positions, so the rows were put 1 m apart. Name them with --column easting=."
        )
        places = {"easting": np.arange(count, dtype=float), "northing": np.zeros(count)}
    if (index := table.find("name")) is not None:
        places["name"] = np.array(table.text(index))
    return places, crs
