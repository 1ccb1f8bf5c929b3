"""MT soundings as a table of apparent resistivity and phase."""

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.impedance import XY, YX
from geoinv.messages import InputError, warn
from geoinv.readers import lines
from geoinv.readers.mt.station import Station
from geoinv.readers.positions import POSITION_ROLES, horizontal_positions
from geoinv.readers.table import Role, Table, simplified

_RHO = ("rho", "rhoa", "res", "appres", "rhoapp", "resistivity", "apparentresistivity", "log10rho", "logrho")
_PHASE = ("phase", "phs", "phi", "pha", "ph")
_MODES = {"": XY, "_xy": XY, "_yx": YX}


def _spellings(stems: tuple[str, ...], mode: str, error: bool) -> tuple[str, ...]:
    names = [stem + mode.lstrip("_") for stem in stems]
    marks = ("std", "sd", "err", "error", "e", "d", "sigma")
    return (
        tuple(word for name in names for mark in marks for word in (name + mark, mark + name))
        if error
        else tuple(names)
    )


ROLES = {
    **{name: role for name, role in POSITION_ROLES.items() if name != "name"},
    "station": Role(None, ("name", *POSITION_ROLES["name"].names), ("id",)),
    "frequency": Role("frequency", ("freq", "frequencies"), ("f", "hz")),
    "period": Role("time", ("periods", "per"), ("t",)),
    "rotation": Role("angle", ()),
    **lines.LINE_ROLE,
    **{
        f"{name}{mode}{'_std' * error}": Role(quantity, _spellings(stems, mode, error), has_dummies=True)
        for name, quantity, stems in (("rho", None, _RHO), ("phase", "angle", _PHASE))
        for mode in _MODES
        for error in (False, True)
    },
}


def read(table: Table) -> tuple[list[Station], str | None]:
    """A station for each name in the station column, or one for the whole table; and the CRS."""
    frequency: Floats
    if table.find("frequency") is None and table.find("period") is not None:
        period = table.values("period")
        frequency = 1 / np.where(period > 0, period, np.nan)
    else:
        frequency = table.values("frequency")
    modes = [mode for mode in _MODES if table.find(f"rho{mode}") is not None] or [""]
    curves = {_MODES[mode]: _curve(table, mode, frequency) for mode in modes}
    either = np.fmax.reduce([rho + phase for rho, phase, _, _ in curves.values()])
    complete = table.complete_rows({"frequency": np.where(frequency > 0, frequency, np.nan), "rho or phase": either})

    located = table.find("easting") is not None or table.find("longitude") is not None
    places, crs = horizontal_positions(table) if located else ({}, None)
    if table.find("upward") is not None:
        places["upward"] = table.values("upward")
    rotation = table.values("rotation") if table.find("rotation") is not None else np.zeros(frequency.size)
    column = table.find("station")
    if column is not None:
        names = np.array(_filled_down(table.text(column)))
    elif located and len(np.unique(np.column_stack([places["easting"], places["northing"]]), axis=0)) > 1:
        names = np.array(
            [f"{east:.0f} {north:.0f}" for east, north in zip(places["easting"], places["northing"], strict=True)]
        )
    else:
        names = np.array([table.path.stem] * frequency.size)
    line_names = _line_of_each_row(table, names)
    if len(set(zip(names[complete], line_names[complete], frequency[complete], strict=True))) < 0.6 * complete.sum():
        raise InputError(
            f"{table.path}: most frequencies repeat within a station. Name the stations with --column station=NAME; "
            "or, if the rows are modes, put them side by side as rho_xy, phase_xy, rho_yx and phase_yx."
        )
    stations = []
    for name, line in dict.fromkeys(zip(names[complete], line_names[complete], strict=True)):
        rows = complete & (names == name) & (line_names == line)
        place = {role: values[rows][0] for role, values in places.items()}
        station = Station(str(name), frequency[rows], place, str(line))
        station.rotation = np.nan_to_num(rotation[rows])
        for component, curve in curves.items():
            station.set_resistivity(component, *(values[rows] for values in curve))
        stations.append(station)
    return stations, crs


def _line_of_each_row(table: Table, names: np.ndarray) -> np.ndarray:
    """Return the line of each row's station, or ''. Stations on different lines may share a name."""
    line_names = lines.labels(table).get("line", np.full(names.size, ""))
    for name in np.unique(names):
        rows = names == name
        own = _filled_down(list(line_names[rows]))
        if len(own) > 1 and len(set(own)) == len(own):  # a column that counts the lines of the file
            return np.full(names.size, "")
        line_names[rows] = [line or next(filter(None, own), "") for line in own]
    return line_names


def _filled_down(names: list[str]) -> list[str]:
    """Spreadsheets often name a station on its first row only."""
    for row in range(1, len(names)):
        names[row] = names[row] or names[row - 1]
    return names


def _curve(table: Table, mode: str, frequency: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Resistivity, phase, the relative error of the first and the error of the second."""

    def optional(role: str, unit: str | None = None) -> Floats:
        return np.full(frequency.size, np.nan) if table.find(role) is None else table.values(role, unit)

    role = f"rho{mode}"
    index, rho, phase = table.require(role), table.values(role), table.values(f"phase{mode}")
    unit = simplified(table.stated_unit(role, index) or "")
    phase_std = optional(f"phase{mode}_std", table.stated_unit(f"phase{mode}", table.require(f"phase{mode}")))
    if np.isfinite(phase).any() and np.nanmax(np.abs(phase)) <= np.pi:
        raise InputError(
            f"{table.path}: every phase is under 3.2 degrees. If they are radians, give --unit phase{mode}=rad."
        )
    if np.nanmax(np.abs(phase), initial=0) > 360:
        raise InputError(
            f"{table.path}: a phase is over 360 degrees. If they are milliradians, give --unit phase{mode}=mrad."
        )
    must_be_logs = not unit and (rho < 0).any() and (rho > 0).any() and np.nanmax(np.abs(rho)) < 7
    if must_be_logs and "log" not in table.label(index).lower():
        warn(f"{table.path.name}: {role} is small and in places negative, so it was read as log10 of ohm m.")
    if must_be_logs or "log" in (table.options.units.get(role) or table.label(index)).lower():
        return 10 ** np.clip(rho, -30, 30), phase, np.log(10) * optional(f"{role}_std"), phase_std
    if unit not in ("", "ohmm", "ωm", "ohmmeter", "ohmmetre"):
        raise InputError(f"{table.path}: the unit of {role} is not known. Give --unit {role}=ohm-m or {role}=log10.")
    if (rho <= 0).any():
        raise InputError(
            f"{table.path}, line {table.lines[rho <= 0][0]}: a resistivity must be positive. Write NaN if it is "
            f"missing; if the column holds logarithms, give --unit {role}=log10."
        )
    if not unit and np.nanmax(rho, initial=0) < 5 and np.isfinite(rho).any():
        warn(f"{table.path.name}: every {role} is under 5. If these are logarithms, import with --unit {role}=log10.")
    error = table.find(f"{role}_std")
    in_percent = error is not None and table.stated_unit(f"{role}_std", error) == "%"
    return rho, phase, optional(f"{role}_std") / (100 if in_percent else rho), phase_std
