"""Finding the layout of a table: its separator, its header and its rows."""

import csv
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from geoinv.data.files import check_input
from geoinv.messages import InputError
from geoinv.readers.text import read_text
from geoinv.readers.units import is_unit

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "*", "-", "--", "?"})

_COMMENT = re.compile(r"\s*(?:#(?!N/A)|%|!|/)+\s*")
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?[0-9][0-9.,']*(?<!,)(?:[eEdD][+-]?[0-9]+)?[NSEW]?")
_GROUPED_BY_SPACES = re.compile(r"[+-]?[0-9]{1,3}(?: [0-9]{3})+(?:[.,][0-9]*)?")
_BRACKETED = re.compile(r"[(\[].*[)\]]")
_LINE_MARKER = re.compile(r"(?i)\s*(line|tie|trend|base|flight|date)\s+[\w./:-]+\s*")  # between Geosoft XYZ lines
_SEPARATORS = ("\t", ";", ",", "|")
_SAMPLE = 400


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


def is_number_like(field: str) -> bool:
    """Whether a field is a number in some country's spelling."""
    return bool(_NUMBER_LIKE.fullmatch(field) or _GROUPED_BY_SPACES.fullmatch(field))


def read_layout(path: Path) -> Layout:
    """Split a text file, or the first sheet of a workbook, into header and rows."""
    rows, blank_separated = (_workbook_rows(path), False) if is_zip(path) else _text_rows(read_text(path))
    rows = [row for row in rows if any(row.fields)]
    live = [row for row in rows if not row.comment]
    columns = _numeric_columns(_sample(live))
    first = next((row.line for row in live if _holds_data(row, columns)), None)
    if first is None:
        raise InputError(f"{path}: found no rows of numbers in two or more columns.")
    above = [row for row in rows if row.line < first]
    if names := _geo_eas_names(above, max(columns) + 1):
        return Layout(above, names, [row for row in live if row.line >= first], blank_separated)
    header, last_line = _header(above, max(columns) + 1)
    # Whatever lies between the header and the first good row is a bad row, and must be reported as one.
    start = last_line + 1 if header else first
    preamble = [row for row in above if row.line < start]
    return Layout(preamble, header, [row for row in live if row.line >= start], blank_separated)


def is_zip(path: Path) -> bool:
    """Whether the file is a zip archive, as an .xlsx workbook is."""
    with check_input(path).open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def _sample(rows: list[Row]) -> list[Row]:
    return rows[:: max(1, len(rows) // _SAMPLE)]


def _workbook_rows(path: Path) -> list[Row]:
    import openpyxl

    try:
        with path.open("rb") as stream:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if any(any(row) for row in sheet.values)]
            names, cells = [sheet.title for sheet in sheets], list(sheets[0].values) if sheets else []
    except (KeyError, OSError, ValueError, SyntaxError, zipfile.BadZipFile):
        raise InputError(f"{path}: a zip archive, or a damaged workbook. Unpack it, or save it as CSV.") from None
    if len(names) > 1:
        raise InputError(f"{path}: the workbook has several sheets ({', '.join(names)}). Save one as CSV.")
    rows = [["" if cell is None else str(cell).strip() for cell in row] for row in cells]
    return [Row(line, row, bool(row and _COMMENT.match(row[0]))) for line, row in enumerate(rows, 1)]


def _text_rows(text: str) -> tuple[list[Row], bool]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        marker = _COMMENT.match(line)
        content = line[marker.end() :] if marker else re.sub(r"\s[#!]\s.*|\s!.*", _keep_if_separated, line)
        if content.strip() and not _LINE_MARKER.fullmatch(content):
            lines.append(Row(number, [content], marker is not None))
    separator = _separator([row.fields[0] for row in _sample([row for row in lines if not row.comment])])
    return [Row(row.line, _split(row.fields[0], separator), row.comment) for row in lines], separator is None


def _keep_if_separated(remark: re.Match[str]) -> str:
    """Drop a remark at the end of a line, unless its marker is part of a field such as 'Station # 4'."""
    before = remark.string[: remark.start()].split()
    ends_in_number = bool(before) and is_number_like(re.split(r"[,;]", before[-1])[-1])
    return "" if ends_in_number and not re.search(r"[\t;,|]\s*[-+.0-9]", remark[0]) else remark[0]


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        fields = re.findall(r'"([^"]*)"|(\S+)', line) if '"' in line else [("", word) for word in line.split()]
        return [quoted.strip() or word for quoted, word in fields]
    try:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        parts = line.split(separator)
    return [part.strip().strip("'") if part.count("'") == 2 else part.strip() for part in parts]


def _separator(lines: Sequence[str]) -> str | None:
    """The separator that turns most of the text into numbers; None stands for runs of blanks."""

    def score(separator: str | None) -> int:
        rows = (_split(line, separator) for line in lines)
        return sum(len(field) for row in rows if len(row) > 1 for field in row if is_number_like(field))

    def is_ragged(separator: str | None) -> bool:
        rows = (_split(line, separator) for line in lines)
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
        names = _join_units(row.fields)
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
        units = [unit.strip("()[]") for unit in last.fields] + [""] * len(names)
        return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)], last.line
    rules = [row.line for row in above if row.line > last.line and not "".join(row.fields).strip("-=_+ ")]
    return last.fields, max(rules, default=last.line)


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
