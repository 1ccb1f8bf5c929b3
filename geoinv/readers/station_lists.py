"""Short lists that say something of MT stations by name: the periods to leave out, and known static shifts.

They have too few numbers for the shared table reader to find their layout, as a row may be a name alone.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.data.survey import Survey
from geoinv.messages import InputError, about, listed
from geoinv.readers import units
from geoinv.readers.layout import MISSING, Row, split_fields
from geoinv.readers.table import split_unit
from geoinv.readers.text import read_text, to_number
from geoinv.readers.workbook import is_zip, read_cells

_STATION_HEADER = re.compile(r"(station|site|stn|name|id)(name|id)?s?")
_PERIOD_HEADER = re.compile(r"(min|max)?(period|freq|frequency|t|f)s?(min|max|from|to|start|end)?|min|max|from|to")
_SHIFT_HEADER = re.compile(r"(log10|log|ln)?(staticshift|shift|factor|ss|s)?(xy|yx|x|y)?")
_EVERY_STATION = ("", "*", "all")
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
            ends = [_period(*field) for field in entry.fields if field[2].lower() not in MISSING]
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
    if "f" not in name.replace("from", "") and units.find_factor(unit or "", "frequency") is None:
        return value * units.factor(unit or "s", "time", "period")
    return 1 / (value * units.factor(unit or "Hz", "frequency", "frequency")) if value else np.inf


def _open_end(entry: _Entry) -> list[float]:
    """If a row fills in only a column such as period_min, the range has no other end."""
    filled = [name for name, _, text in entry.fields if text.lower() not in MISSING]
    bound = re.search("(min|from|start)|(max|to|end)", filled[0]) if len(filled) == 1 else None
    if bound is None:
        return []
    is_frequency = "f" in filled[0].replace("from", "")
    return [np.inf if bool(bound[1]) != is_frequency else 0.0]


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
            if any(text.lower() not in MISSING for _, _, text in entry.fields):
                shifts[stations] = _factors(entry)
    return shifts


def _factors(entry: _Entry) -> list[float]:
    """The factors of xy and yx. A mode that is left blank beside the other is not shifted."""
    if len(entry.fields) > 2:
        raise InputError("give a station, and then one factor, or one for xy and one for yx.")
    factors = [1.0, 1.0]
    for position, (name, _, text) in enumerate(entry.fields):
        if text.lower() in MISSING:
            continue
        value = _number(text)
        if name.startswith("l"):
            value = float(np.exp(np.clip(value * (1 if name.startswith("ln") else np.log(10)), -100, 100)))
        if value <= 0:
            raise InputError(f"a static shift is a factor on the apparent resistivity, so it cannot be {text}.")
        mode = re.search("(xy|yx|x|y)$", name)
        if mode is not None:
            factors["xy".index(mode[0][0])] = value
        elif len(entry.fields) == 2:
            factors[position] = value
        else:
            factors = [value, value]
    return factors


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
    header = next((row for row in rows if any(_STATION_HEADER.fullmatch(split_unit(f)[0]) for f in row.fields)), None)
    if header is not None and header.fields[0].lower() in names:
        header = None
    columns = [split_unit(field) for field in header.fields] if header else []
    rows = [row for row in rows if not row.comment and (header is None or row.line > header.line)]
    if not rows:
        raise InputError(f"{path}: the file lists no station.")
    station_column = next((i for i, (name, _) in enumerate(columns) if _STATION_HEADER.fullmatch(name)), 0)
    value_columns = [i for i, (name, _) in enumerate(columns) if name and value_header.fullmatch(name)]
    for row in rows:
        padded = row.fields + [""] * len(columns)
        fields: list[tuple[str, str | None, str]]
        if header is None:
            fields = [("", None, text) for text in row.fields[1:]]
            while fields and not fields[-1][2]:
                fields.pop()
        else:
            fields = [(*columns[index], padded[index]) for index in value_columns]
            unread = [text for index, text in enumerate(row.fields) if index != station_column]
            if not value_columns and any(to_number(text) is not None for text in unread):
                raise InputError(f"{path}: none of the columns {listed(header.fields)} is known. See the manual.")
        yield _Entry(f"{path}, line {row.line}", padded[station_column], fields)


def _rows(path: Path, names: set[str]) -> list[Row]:
    if is_zip(path):
        return [Row(line, cells, "".join(cells).startswith("#")) for line, cells in enumerate(read_cells(path), 1)]
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        is_comment = line.lstrip().startswith("#")
        text = re.sub(r"\s#\s.*", "", line.lstrip(" #") if is_comment else line).strip(" ")
        rows.append(
            Row(number, [text] if text.lower() in names else split_fields(text, _separator(text, names)), is_comment)
        )
    return rows


def _separator(line: str, names: set[str]) -> str | None:
    """A comma parts the fields, unless blanks have parted a station from a number with a decimal comma."""
    for mark in "\t;|":
        if mark in line:
            return mark
    first, comma, _ = line.partition(",")
    is_decimal = re.search(r"\s[0-9]+$", first) and first.strip().lower() not in names
    return "," if comma and not is_decimal else None
