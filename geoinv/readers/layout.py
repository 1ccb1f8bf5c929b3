"""Finding the layout of a table: its separator, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from geoinv.messages import InputError, counted, listed, warn
from geoinv.readers import foreign
from geoinv.readers.text import read_text
from geoinv.readers.units import is_unit
from geoinv.readers.workbook import is_zip, read_cells

_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "null", "none", "*", "-", "--", "?", *_SPREADSHEET_ERRORS})

_COMMENT = re.compile(rf"(?i)\s*(?!{'|'.join(map(re.escape, _SPREADSHEET_ERRORS))})[#%!/]+\s*")
_REMARK_AT_THE_END = re.compile(r"\s(?:#\s|!).*")
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?[0-9][0-9.,']*(?<!,)(?:[eEdD][+-]?[0-9]+)?[NSEW]?")
_GROUPED_BY_SPACES = re.compile(r"[+-]?[0-9]{1,3}(?: [0-9]{3})+(?:[.,][0-9]*)?")
_BRACKETED = re.compile(r"[(\[].*[)\]]")
# What stands between the lines of a Geosoft XYZ file.
LINE_TYPES = ("line", "tie", "trend", "base", "test", "special", "random")
_LINE_MARKER = re.compile(
    rf"(?i)\s*({'|'.join(LINE_TYPES)}|flight|date)(?::?\s+|:?(?=[0-9]))([\w./:-]+(?:\s+[NSEW])?)[\s,;]*"
)
_QUOTED = re.compile(r'(?m)(?:^|(?<=[,;\t]))"(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){0,9}"(?=[,;\t]|$)')
_SEPARATORS = ("\t", ";", ",", "|")
_SAMPLE = 400

_Line = TypeVar("_Line")


class Row(NamedTuple):
    """The fields of one line, and its number in the file, counted from 1."""

    line: int
    fields: list[str]
    comment: bool = False


class Layout(NamedTuple):
    """The lines above the data, the header among them (if any), and the data."""

    preamble: list[Row]
    header: list[str]
    rows: list[Row]
    blank_separated: bool
    markers: tuple[Row, ...] = ()
    """The lines such as 'Line 10' or 'Date 2024/05/01' that head each part of a Geosoft XYZ file, in two fields."""


def is_number_like(field: str) -> bool:
    """Whether a field is a number in some country's spelling."""
    return bool(_NUMBER_LIKE.fullmatch(field) or _GROUPED_BY_SPACES.fullmatch(field))


def filled_down(texts: Sequence[str]) -> list[str]:
    """Give each blank field the last text above it. People write a station's name or a date on its first row only."""
    filled = list(texts)
    for row in range(1, len(filled)):
        filled[row] = filled[row] or filled[row - 1]
    return filled


def read_layout(path: Path, text: str | None = None) -> Layout:
    """Split a text file, or the first sheet of a workbook, into header and rows.

    `text` stands in for the file's own, where a reader has blanked the lines that are no part of the table.
    """
    foreign.refuse(path, by_suffix=False)
    rows, blank_separated, markers = (
        (_workbook_rows(path), False, ()) if is_zip(path) else _text_rows(text or read_text(path))
    )
    rows = [row for row in rows if any(row.fields)]
    live = [row for row in rows if not row.comment]
    columns = _numeric_columns(_sample(live))
    # A field book may have only names, times and one column of numbers. Its times then count as numbers.
    judged = live if columns else [_with_times_as_numbers(row) for row in live]
    columns = columns or _numeric_columns(_sample(judged))
    first = next((row.line for row in judged if _holds_data(row, columns)), None)
    if first is None:
        raise InputError(f"{path}: found no rows of numbers in two or more columns.")
    above = [row for row in rows if row.line < first]
    if hidden := [row.line for row in rows if row.comment and row.line > first and _holds_data(row, columns)]:
        warn(f"{path.name}: left out {counted(len(hidden), 'row')} marked as a comment (line {listed(hidden)}).")
    if names := _geo_eas_names(above, max(columns) + 1):
        return Layout(above, names, [row for row in live if row.line >= first], blank_separated, markers)
    header, last_line = _header(above, max(columns) + 1)
    # Whatever lies between the header and the first good row is a bad row, and must be reported as one.
    start = last_line + 1 if header else first
    preamble = [row for row in above if row.line < start]
    return Layout(preamble, header, [row for row in live if row.line >= start], blank_separated, markers)


def _with_times_as_numbers(row: Row) -> Row:
    return row._replace(fields=["0" if re.search("[0-9]:[0-5][0-9]", field) else field for field in row.fields])


def _sample(rows: list[_Line]) -> list[_Line]:
    return rows[:: max(1, len(rows) // _SAMPLE)]


def _workbook_rows(path: Path) -> list[Row]:
    return [Row(line, row, bool(row and _COMMENT.match(row[0]))) for line, row in enumerate(read_cells(path), 1)]


def _text_rows(text: str) -> tuple[list[Row], bool, tuple[Row, ...]]:
    lines = []
    markers = []
    for number, line in _numbered_lines(text):
        # Nearly every line starts with a number and has no remark, and so needs none of the searches below.
        if line.lstrip(" -")[:1].isdigit() and "#" not in line and "!" not in line:
            lines.append((number, line, False))
            continue
        marker = _COMMENT.match(line)
        content = line[marker.end() :] if marker else _REMARK_AT_THE_END.sub(_keep_if_separated, line)
        if heading := _LINE_MARKER.fullmatch(content):
            markers.append(Row(number, list(heading.groups())))
        elif content.strip():
            lines.append((number, content, marker is not None))
    separator = _separator(_sample([content for _, content, is_comment in lines if not is_comment]))
    rows = [Row(number, split_fields(content, separator), is_comment) for number, content, is_comment in lines]
    return rows, separator is None, tuple(markers)


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """A quoted field may hold line breaks, which become blanks."""
    if '"' not in text and "\r" not in text:
        yield from enumerate(text.split("\n"), 1)
        return
    number = 1
    for line in _QUOTED.sub(lambda field: field[0].replace("\n", "\r"), text).split("\n"):
        yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def _keep_if_separated(remark: re.Match[str]) -> str:
    """Drop a remark at the end of a line, unless its marker is part of a field such as 'Station # 4'."""
    before = remark.string[: remark.start()].split()
    ends_in_number = bool(before) and is_number_like(re.split(r"[,;]", before[-1])[-1])
    return "" if ends_in_number and not re.search(r"[\t;,|]\s*[-+.0-9]", remark[0]) else remark[0]


def split_fields(line: str, separator: str | None) -> list[str]:
    """The fields of a line, without their quotes. A `separator` of None stands for runs of blanks."""
    if separator is None:
        if '"' not in line:
            return line.split()
        return [quoted.strip() or word for quoted, word in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)]
    if line and separator in _SEPARATORS and '"' not in line and "'" not in line:
        return list(map(str.strip, line.split(separator)))
    try:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        parts = line.split(separator)
    return [part.strip().strip("'") if part.count("'") == 2 else part.strip() for part in parts]


def _is_one_number(field: str) -> bool:
    """Not several, as in '1.5,2.5', that would pass for one with marks between its thousands."""
    return is_number_like(field) and all(len(group) == 3 for group in re.split("[.,]", field)[1:-1])


def _separator(lines: Sequence[str]) -> str | None:
    """The separator that turns most of the text into numbers; None stands for runs of blanks."""

    def score(separator: str | None) -> int:
        rows = (split_fields(line, separator) for line in lines)
        return sum(len(field) for row in rows if len(row) > 1 for field in row if _is_one_number(field))

    def is_ragged(separator: str | None) -> bool:
        rows = (split_fields(line, separator) for line in lines)
        patterns = (tuple(map(bool, row)) for row in rows if sum(map(is_number_like, row)) > 1)
        return len({len(bytes(pattern).rstrip(b"\0")) for pattern in patterns}) > 1

    best = max(_SEPARATORS, key=score)
    marked, blank = score(best), score(None)
    # Tabs that only line columns up vary in number from row to row.
    aligned = best == "\t" and blank >= marked and is_ragged("\t") and not is_ragged(None)
    # Names such as "Line 4" give blanks a slight, false lead.
    return None if blank > 1.2 * marked or marked == 0 or aligned else best


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    found = [[index for index, field in enumerate(row.fields) if is_number_like(field)] for row in rows]
    found = [indices for indices in found if len(indices) > 1]
    counts = Counter(index for indices in found for index in indices)
    return [index for index, count in counts.items() if count > len(found) / 2]


def _holds_data(row: Row, columns: Sequence[int]) -> bool:
    fields = [row.fields[index] if index < len(row.fields) else "" for index in columns]
    numbers = sum(map(is_number_like, fields))
    words = sum(field.lower() not in MISSING for field in fields) - numbers
    return numbers > 1 and numbers > words


def _header(above: Sequence[Row], width: int) -> tuple[list[str], int]:
    """The column names, with their units in brackets, and the last line that they take up."""
    candidates = []
    for row in above:
        names = _join_units(_as_wide_as(row.fields, width))
        if sum(map(bool, names)) > max(1, width / 2) and not any(map(is_number_like, names)):
            candidates.append(Row(row.line, names, row.comment))
    candidates = [row for row in candidates if any(re.search(r"[^\W\d_]", name) for name in row.fields)]
    # A comment is the header only when it names exactly the columns that there are.
    candidates = [row for row in candidates if not row.comment] or [
        row for row in candidates if len(row.fields) == width
    ]
    if not candidates:
        return [], 0
    last = candidates[-1]
    if len(candidates) > 1 and _is_unit_row(last.fields):
        names = candidates[-2].fields
        units = [unit.strip("()[]-") for unit in last.fields] + [""] * len(names)
        named = zip(names, units, strict=False)
        return [f"{name} ({unit})" if unit and name[-1:] not in ")]" else name for name, unit in named], last.line
    rules = [row.line for row in above if row.line > last.line and not "".join(row.fields).strip("-=_+ ")]
    return last.fields, max(rules, default=last.line)


def _as_wide_as(fields: list[str], width: int) -> list[str]:
    """Split a header that was typed with another separator than its rows have, if that gives each column a name."""
    if len(fields) >= width:
        return fields
    line = "\t".join(fields)
    others = (_join_units(split_fields(line, separator)) for separator in (None, *_SEPARATORS))
    return next((names for names in others if len(names) == width), fields)


def _geo_eas_names(above: Sequence[Row], width: int) -> list[str]:
    """Geo-EAS gives the number of columns, and then the name of each on a line of its own."""
    counts = above[-width - 1].fields[:1] if len(above) > width else []
    return [" ".join(row.fields).strip() for row in above[-width:]] if counts == [str(width)] else []


def _is_unit_row(fields: Sequence[str]) -> bool:
    filled = [field.strip("()[]") for field in fields if field.strip("()[]-")]
    return sum(map(is_unit, filled)) > len(filled) / 2


def _join_units(fields: Sequence[str]) -> list[str]:
    """Rejoin 'Gravity' and '(mGal)' where blanks separate both columns and words."""
    if all(_BRACKETED.fullmatch(field) for field in fields if field):
        return list(fields)
    names: list[str] = []
    for field in fields:
        if names and _BRACKETED.fullmatch(field):
            names[-1] += f" {field}"
        else:
            names.append(field)
    return names
