"""Short lists that say something of MT stations by name: the periods to leave out, and known static shifts.

They have too few numbers for the shared table reader to find their layout, as a row may be a name alone.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.data.survey import Survey
from geoinv.messages import InputError, about, listed
from geoinv.readers import units
from geoinv.readers.layout import Row, split_fields
from geoinv.readers.table import split_unit
from geoinv.readers.text import read_text, to_number
from geoinv.readers.workbook import is_zip, read_cells

_STATION_HEADER = re.compile(r"(station|site|stn|name|id)(name|id)?s?")
_BOUND = r"(?:min|max)(?:imum)?|from|to|start|end"
_PERIOD_HEADER = re.compile(rf"(?:{_BOUND})?(?:period|t|(?P<frequency>freq|frequency|f))s?(?:{_BOUND})?[12]?|{_BOUND}")
_SHIFT_HEADER = re.compile(r"(?P<log>log10|log|ln)?(?:staticshift|shift|factor|ss|s|(?=xy|yx))(?P<mode>xy|yx|x|y)?")
# Any other column is refused, as it may hold what the user means us to obey.
_IDLE_HEADER = re.compile(
    r"(note|comment|remark|reason|why|source|method|line|date)s?|x|y|z|e|n|(east|north)(ing)?|"
    r"lat(itude)?|lon(g|gitude)?|elev(ation)?|unnamed[0-9]*|"
)
_LOGARITHMS = {"log10": np.log(10), "log": np.log(10), "decades": np.log(10), "ln": 1.0}  # in natural ones
_HUGE_LOGARITHM = 100  # it keeps a mistaken one from overflowing
_EVERY_STATION = ("*", "all")
_BLANK = ("", "-", "nan", "na")
_SAME_PERIOD = 0.1  # in its logarithm: enough for a period that was read off a plot, and under half the usual step
_RANGE_SLACK = 0.005  # the end of a range takes in a period that it gives to three digits


class _Entry(NamedTuple):
    """A row: where it stands, its station as written, and each other field with its column's name and unit."""

    place: str
    station: str
    fields: list[tuple[str, str | None, str]]


def read_mask(path: Path, survey: Survey) -> Mask:
    """Return the data to leave out, as (station, frequency).

    A row has a station, or * for all; and then nothing for the whole station, one period, or the two ends of a range.
    Periods are in s, unless a header calls them frequencies or gives another unit.
    """
    periods = 1 / survey["frequency"].values
    measured = np.isfinite(survey.observed.values).any(axis=2)
    mask = np.zeros_like(measured)
    for entry in _entries(path, survey, _PERIOD_HEADER):
        with about(entry.place):
            ends = [_period(*field) for field in entry.fields if field[2].lower() not in _BLANK]
            is_everywhere = entry.station.lower() in _EVERY_STATION
            if len(ends) > 2 or (is_everywhere and not ends):
                raise InputError("give a station, and then nothing, one period, or the two ends of a range.")
            stations = np.ones(len(mask), dtype=bool) if is_everywhere else stations_named(entry.station, survey)
            chosen = _chosen(periods, measured[stations], ends + _open_end(entry))
            if not chosen.any():
                own = periods[measured[stations].any(axis=0)]
                nearest = own[np.abs(np.log(own) - np.log(max(ends[0], own.min()))).argmin()] if ends else None
                hint = "" if nearest is None else f" The nearest is {nearest:.3g} s."
                raise InputError(f"this matches no period that was measured.{hint}")
            mask[stations] |= chosen
    return mask


def _period(name: str, unit: str | None, text: str) -> float:
    value = _number(text)
    if value < 0:
        raise InputError(f"a period or a frequency cannot be negative, as {text} is.")
    if not _is_frequency(name, unit):
        return value * units.factor(unit or "s", "time", "period")
    return 1 / (value * units.factor(unit or "Hz", "frequency", "frequency")) if value else np.inf


def _is_frequency(name: str, unit: str | None) -> bool:
    header = _PERIOD_HEADER.fullmatch(name)
    return bool(header and header["frequency"]) or units.find_factor(unit or "", "frequency") is not None


def _open_end(entry: _Entry) -> list[float]:
    """If a row fills in only a column such as period_min, the range has no other end."""
    filled = [(name, unit) for name, unit, text in entry.fields if text.lower() not in _BLANK]
    bound = re.search("(min|from|start)|(max|to|end)", filled[0][0]) if len(filled) == 1 else None
    if bound is None:
        return []
    return [np.inf if bool(bound[1]) != _is_frequency(*filled[0]) else 0.0]


def _chosen(periods: Floats, measured: Mask, ends: list[float]) -> Mask:
    if not ends:
        return measured
    if len(ends) == 2:
        return measured & (periods >= min(ends) * (1 - _RANGE_SLACK)) & (periods <= max(ends) * (1 + _RANGE_SLACK))
    with np.errstate(divide="ignore"):
        distances = np.where(measured, np.abs(np.log(periods) - np.log(ends[0])), np.inf)
    return (distances == distances.min(axis=1, keepdims=True)) & (distances < _SAME_PERIOD)


def read_static_shifts(path: Path, survey: Survey) -> Floats:
    """Return the factors by which the xy and yx apparent resistivities are shifted, as (station, 2).

    A row has a station, and one factor for both modes or one for each. A station that is not listed has NaN.
    """
    shifts = np.full((survey.n_stations, 2), np.nan)
    for entry in _entries(path, survey, _SHIFT_HEADER):
        with about(entry.place):
            stations = stations_named(entry.station, survey)
            if np.isfinite(shifts[stations]).any():
                raise InputError(f"the station {entry.station} is listed twice.")
            if any(text.lower() not in _BLANK for _, _, text in entry.fields):
                shifts[stations] = _factors(entry)
    return shifts


def _factors(entry: _Entry) -> list[float]:
    """The factors of xy and yx. A mode that is left blank beside the other is not shifted."""
    if len(entry.fields) > 2:
        raise InputError("give a station, and then one factor, or one for xy and one for yx.")
    factors = [1.0, 1.0]
    for position, (name, unit, text) in enumerate(entry.fields):
        if text.lower() in _BLANK:
            continue
        header = _SHIFT_HEADER.fullmatch(name)
        value = _factor(text, (header and header["log"]) or unit)
        if header and header["mode"]:
            factors["xy".index(header["mode"][0])] = value
        elif len(entry.fields) == 2:
            factors[position] = value
        else:
            factors = [value, value]
    return factors


def _factor(text: str, scale: str | None) -> float:
    """The factor that a field gives, if its header names this unit or logarithm."""
    value = _number(text)
    if scale is not None and scale.lower() in _LOGARITHMS:
        return float(np.exp(np.clip(value * _LOGARITHMS[scale.lower()], -_HUGE_LOGARITHM, _HUGE_LOGARITHM)))
    if scale is not None and scale.lower() not in ("factor", "ratio", "1", "-"):
        raise InputError(f"give a static shift as a factor, or as its log10 or ln, and not in '{scale}'.")
    if value <= 0:
        raise InputError(f"a static shift is a factor on the apparent resistivity, so it cannot be {text}.")
    return value


def shifts_by_name(factors: Mapping[str, float | tuple[float, float]], survey: Survey) -> Floats:
    """As `read_static_shifts`, from a factor, or a pair of them, for each station's name."""
    shifts = np.full((survey.n_stations, 2), np.nan)
    for name, factor in factors.items():
        shifts[stations_named(str(name), survey)] = factor
    return shifts


def stations_named(name: str, survey: Survey) -> Mask:
    """Return the stations of this name. Capitals count only if they must."""
    names = survey.station_names.astype(str)
    for found in (names == name, np.char.lower(names) == name.lower()):
        if found.any():
            return found
    raise InputError(f"the survey has no station '{name}'. Its stations are {listed(names, 12)}.")


def _number(text: str) -> float:
    value = to_number(text)
    if value is None:
        raise InputError(f"'{text[:40]}' is not a number.")
    return value


def _entries(path: Path, survey: Survey, value_header: re.Pattern[str]) -> Iterator[_Entry]:
    """Yield the rows. Under a header, only the columns whose names match `value_header` hold values."""
    names = set(np.char.lower(survey.station_names.astype(str)))
    rows = [row for row in _rows(path, names) if any(row.fields)]
    header = _header(rows, names, value_header)
    rows = [row for row in rows if not row.comment and (header is None or row.line > header.line)]
    if not rows:
        raise InputError(f"{path}: the file lists no station.")
    columns = [split_unit(field) for field in header.fields] if header else []
    station_column = next((i for i, (name, _) in enumerate(columns) if _STATION_HEADER.fullmatch(name)), 0)
    value_columns = [i for i, (name, _) in enumerate(columns) if name and value_header.fullmatch(name)]
    if header and (unknown := [field for field in header.fields if not _is_known(field, value_header)]):
        known = "period, period_min, period_max" if value_header is _PERIOD_HEADER else "shift, shift_xy, shift_yx"
        raise InputError(f"{path}: the column '{unknown[0]}' is not known. Use station, {known} or note.")

    for row in rows:
        place = f"{path}, line {row.line}"
        fields: list[tuple[str, str | None, str]] = [("", None, text) for text in row.fields[1:]]
        while fields and not fields[-1][2]:
            fields.pop()
        padded = row.fields + [""] * len(columns)
        if header:
            if any(to_number(text) is not None for text in row.fields[len(columns) :]):
                raise InputError(f"{place}: the row has more fields than the header.")
            fields = [(*columns[index], padded[index]) for index in value_columns]
        if not padded[station_column]:
            raise InputError(f"{place}: the row names no station. In a mask, * stands for all of them.")
        yield _Entry(place, padded[station_column], fields)


def _header(rows: list[Row], names: set[str], value_header: re.Pattern[str]) -> Row | None:
    """The last row above the first station that names a column of stations. A comment must be nothing but names."""
    above = itertools.takewhile(lambda row: row.comment or not _has_station(row.fields, names), rows)

    def is_header(row: Row) -> bool:
        has_values = any(value_header.fullmatch(split_unit(field)[0]) for field in row.fields)
        is_plain = has_values and all(_is_known(field, value_header) for field in row.fields)
        return _heads_stations(row.fields) and (is_plain or not row.comment)

    return next(filter(is_header, reversed(list(above))), None)


def _has_station(fields: list[str], names: set[str]) -> bool:
    return any(field.lower() in names for field in fields) or fields[0].lower() in _EVERY_STATION


def _heads_stations(fields: list[str]) -> bool:
    return any(_STATION_HEADER.fullmatch(split_unit(field)[0]) for field in fields)


def _is_known(field: str, value_header: re.Pattern[str]) -> bool:
    name, _ = split_unit(field)
    return any(pattern.fullmatch(name) for pattern in (_STATION_HEADER, value_header, _IDLE_HEADER))


def _rows(path: Path, names: set[str]) -> list[Row]:
    if is_zip(path):
        return [Row(line, cells, "".join(cells).startswith("#")) for line, cells in enumerate(read_cells(path), 1)]
    rows: list[Row] = []
    of_header = None  # its separator holds below it, whatever a note may contain
    for number, line in enumerate(read_text(path).split("\n"), 1):
        is_comment = line.lstrip().startswith("#")
        text = re.sub(r"\s#\s.*", "", line.lstrip(" #") if is_comment else line).strip(" ")
        separator = of_header or _separator(text, names)
        fields = [text] if text.lower() in names else split_fields(text, separator)
        if not is_comment and _heads_stations(fields) and not _has_station(fields, names):
            of_header = separator
        rows.append(Row(number, fields, is_comment))
    return rows


def _separator(line: str, names: set[str]) -> str | None:
    """A comma parts the fields, unless blanks have parted a station from a number with a decimal comma."""
    for mark in "\t;|":
        if mark in line:
            return mark
    first, comma, _ = line.partition(",")
    is_decimal = re.search(r"\s[0-9]+$", first) and first.strip().lower() not in names
    return "," if comma and not is_decimal else None
