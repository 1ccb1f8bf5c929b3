"""pyGIMLi's unified data format: a list of sensors, then data that refer to them by number."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, about, counted, warn
from geoinv.readers import units
from geoinv.readers.crosshole.table import AXES
from geoinv.readers.options import ReadOptions
from geoinv.readers.text import numbers_in


def recognises(text: str) -> bool:
    """Whether a comment names the columns s and g."""
    return re.search(r"(?im)^[ \t]*#(?=.*(?<![\w/])s\b)(?=.*\bg\b)[\w\s/]*$", text) is not None


def read(path: Path, text: str, options: ReadOptions) -> dict[str, Floats]:
    """The survey's variables. In two dimensions the second coordinate is upward."""
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    sensors, data = _section(path, lines, ["x", "y", "z"]), _section(path, lines, ["s", "g", "t"])
    x, y, z = (sensors.get(axis, np.zeros_like(sensors["x"])) for axis in "xyz")
    points = np.column_stack([x, y, z] if z.any() else [x, z, y])
    time = next((name for name in data if name.partition("/")[0] == "t"), None)
    if time is None:
        raise InputError(f"{path}: the data have no column t; they have {', '.join(data)}.")
    with about(path):
        seconds = units.factor(options.units.get("traveltime") or time.partition("/")[2] or "s", "time", "traveltime")
    rays = {
        "traveltime": seconds * data[time],
        "std": seconds * np.where(data.get("err", 0 * data[time]) > 0, data.get("err", 0), np.nan),
    }
    for end, column in (("source", "s"), ("receiver", "g")):
        if not np.isin(data[column], np.arange(len(points)) + 1).all():
            raise InputError(f"{path}: column {column} must count the sensors from 1 to {len(points)}.")
        rays |= {
            f"{end}_{axis}": values for axis, values in zip(AXES, points[data[column].astype(int) - 1].T, strict=True)
        }
    valid = (data.get("valid", 1) != 0) & (data[time] > 0)
    if not valid.all():
        warn(f"{path.name}: left out {counted(int((~valid).sum()), 'ray')} marked invalid or without a time.")
    return {name: values[valid] for name, values in rays.items()}


def _section(path: Path, lines: Iterator[tuple[int, str]], names: list[str]) -> dict[str, Floats]:
    """A count, a comment that names the columns, and that many rows."""
    count, first = None, names[0]
    rows: list[list[float | None]] = []
    for number, line in lines:
        content, _, comment = line.lower().partition("#")
        values, remark = numbers_in(content), comment.split()
        if not values:
            names = remark if not rows and first in remark else names
            continue
        if count is None and content.strip().isdecimal() and values[0]:
            count = values[0]
        elif count is None or None in values or len(values) < 2 or (rows and len(values) != len(rows[0])):
            raise InputError(
                f"{path}, line {number}: expected {'a row of numbers' if count else 'a count'}, and found "
                f"'{line[:40]}'."
            )
        else:
            rows.append(values)
            if len(rows) == count:
                if first == "s" and len(values) != len(names):
                    raise InputError(f"{path}, line {number}: {len(values)} values for the columns {' '.join(names)}.")
                return dict(zip(names, np.array(rows, dtype=float).T, strict=False))
    raise InputError(f"{path}: the file ends after {counted(len(rows), 'row')} of a section. Is it cut short?")
