"""FDEM readings in a table: GF Instruments and GEM-2 exports, EMagPy tables, or any columns by role."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.impedance import MU0
from geoinv.messages import InputError, about, listed, warn
from geoinv.readers import units
from geoinv.readers.fdem.readings import Coil, Geometry, Readings
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES, horizontal_positions
from geoinv.readers.table import Role, Table

_DECIMAL = r"([0-9]+(?:[.,][0-9]+)?)"
_NAMED = re.compile(rf"(?i)(hcp|vcp|prp) ?{_DECIMAL}(?:f{_DECIMAL})?(?:h{_DECIMAL}m?)?(?:[_ ](inph|quad|err|std))?")
_NUMBERED = re.compile(r"(?i)(cond|inph|error)[. ]*([0-9]{1,2})\.?")
_BY_FREQUENCY = re.compile(r"(?i)(i|q|ec)_?([0-9]+)hz")
_PARTS = {
    **dict.fromkeys(("", "cond", "ec"), "apparent_conductivity"),
    **dict.fromkeys(("inph", "i"), "in_phase"),
    **dict.fromkeys(("quad", "q"), "quadrature"),
    **dict.fromkeys(("err", "std", "error"), "std"),
}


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
    own_roles = {role: Role(None, ()) for role in (*options.columns, *options.units) if _is_reading(role)}
    roles = POSITION_ROLES | {"easting": Role("length", POSITION_ROLES["easting"].names, ("x", "e", "distance"))}
    table = Table(path, roles | own_roles | {"conductivity": Role(None, ())}, options)
    names = {
        index: re.sub(r"\s*[(\[].*", "", name).strip()
        for index, name in enumerate(table.header)
        if index not in table.assigned.values()
    }
    names |= {index: role for role, index in table.assigned.items()}
    names = {index: _from_dualem(name) for index, name in names.items()}
    columns = list(_columns({index: name for index, name in names.items() if _is_reading(name)}, table, geometry))
    unread = [name for name in names.values() if re.match(r"(?i)hcp|vcp|prp", name) and not _is_reading(name)]
    if unread := [name for name in unread if not name.endswith("_predicted")]:
        warn(f"{path.name}: did not read {listed(unread)}. If they are coils, name them as in --column HCP1.48=NAME.")
    if not any(column.part in ("apparent_conductivity", "quadrature") for column in columns):
        raise InputError(
            f"{path}: no column is named for a coil (the file has {listed(table.header, 12) or 'no header'}). Name "
            "each with its geometry, as in --column HCP1.48f10000h1=3, or as --column cond1=3 with --instrument."
        )
    places, crs = _places(table)
    coils: dict[Coil, dict[str, Floats]] = defaultdict(dict)
    for column in sorted(columns, key=lambda column: column.part == "std"):
        if column.part in coils[column.coil]:
            raise InputError(f"{path}: {table.label(column.position)} repeats a coil that an earlier column has.")
        coils[column.coil][column.part] = _values(table, column, coils[column.coil])
    for coil, parts in coils.items():
        if "quadrature" in parts:  # the measurement itself, where a vendor's conductivity is derived from it
            parts["apparent_conductivity"] = (
                parts.pop("quadrature") * 2 / (np.pi * coil.frequency * MU0 * coil.spacing**2)
            )
    located = table.complete_rows({role: places[role] for role in ("easting", "northing")})
    return Readings(
        {role: values[located] for role, values in places.items()},
        crs,
        {
            coil: {part: values[located] for part, values in parts.items()}
            for coil, parts in coils.items()
            if "apparent_conductivity" in parts
        },
    )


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
            coil, part, ratio_unit = geometry.coil(match[1].lower(), spacing, frequency, height), match[5] or "", "ppt"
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
        yield _Column(coil, part, name.lower(), index, ratio_unit if part in ("in_phase", "quadrature") else "mS/m")


def _values(table: Table, column: _Column, earlier: dict[str, Floats]) -> Floats:
    values = table.numbers(column.position, has_dummies=column.unit != "ppm")
    is_ratio = column.part in ("in_phase", "quadrature")
    unit = table.stated_unit(column.role, column.position)
    if not is_ratio and unit != "%":
        unit = table.options.units.get(column.role) or table.options.units.get("conductivity") or unit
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
    if table.find("upward") is not None:
        places["upward"] = table.values("upward")
    if (index := table.find("name")) is not None:
        places["name"] = np.array(table.text(index))
    return places, crs
