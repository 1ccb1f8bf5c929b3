"""The line and the day on which each station was measured, where a table names them."""

import re

import numpy as np

from geoinv.readers.headers import Role, split_unit
from geoinv.readers.layout import LINE_TYPES, MISSING
from geoinv.readers.table import Table

LINE_ROLE = {"line": Role(None, ())}
ROLES = {**LINE_ROLE, "day": Role(None, ())}
# `Table.find` refuses a file in which two columns could each have a role. These labels are optional, and so the first
# of these headers that a file has is taken instead.
_HEADERS = {
    "line": (
        *("line", "lineno", "linenumber", "linenum", "lineid", "linename", "surveyline", "flightline"),
        *("traverse", "transect", "profile", "profileid", "profileno", "loop"),
    ),
    "day": ("day", "date", "surveyday", "surveydate", "doy", "dayofyear", "julianday", "datetime", "timestamp", "time"),
}
_MARKERS = {"line": LINE_TYPES, "day": ("date",)}  # the words of Geosoft XYZ
_TIME_OF_DAY = re.compile(r"[T\s_]+[0-9]{1,2}:[0-9]{2}.*")
_NUMBER = re.compile(r"([0-9]{1,12})(?:[.,][0-9]+)?")
_ZERO_FRACTION = re.compile(r"^([0-9]+)[.,]0+$")  # a spreadsheet may write line 10 as 10.0
_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9A-Za-z]{1,3}[-/.][0-9]{1,4}")
_SECONDS_IN_A_DAY = 86_400
_LEAST_EPOCH_SECONDS = 5e8  # the year 1985; a date written as 20240501 is smaller


def labels(table: Table) -> dict[str, np.ndarray]:
    """Return the text of `line` and `day` for each row, if the table has such roles and columns.

    The text is empty where a row has none.
    """
    found = {}
    for role in (role for role in ROLES if role in table.roles):
        index = _column(table, role)
        texts = _from_markers(table, role) if index is None else table.text(index)
        texts = ["" if text.lower() in MISSING else text for text in texts]
        if any(texts):
            if index is not None:
                table.record(index, role)
            found[role] = np.array(_whole_days(texts) if role == "day" else _without_zero_fractions(texts))
    return found


def _without_zero_fractions(texts: list[str]) -> list[str]:
    short = {text: _ZERO_FRACTION.sub(r"\1", text) for text in set(texts)}  # of which there are few
    return [short[text] for text in texts]


def _column(table: Table, role: str) -> int | None:
    if role in table.assigned:
        return table.assigned[role]
    if len(table.header) != table.width:
        return None
    names = [split_unit(name)[0] for name in table.header]
    free = [index for index in range(table.width) if index not in table.assigned.values()]
    found = (index for header in _HEADERS[role] for index in free if names[index] == header)
    # A column of times names the day only if it holds dates too.
    return next((index for index in found if names[index] != "time" or _DATE.match(table.peek(index)[0])), None)


def _from_markers(table: Table, role: str) -> list[str]:
    """Give each row the last marker above it. A line is known by its number, and a tie by that word too."""
    markers = [marker for marker in table.markers if marker.fields[0].lower() in _MARKERS[role]]
    texts = [name if word.lower() in ("line", "date") else f"{word} {name}" for _, (word, name), _ in markers]
    texts.insert(0, "")  # for the rows above the first marker
    return [texts[index] for index in np.searchsorted([marker.line for marker in markers], table.lines)]


def _whole_days(texts: list[str]) -> list[str]:
    """Drop the time from each date, whether it is written as a clock's, as a fraction of a day, or in epoch seconds.

    Numbers whose fractions repeat, such as 2.05 for a day and a month or 2024.331 for a year, are dates already.
    """
    has_fractions_of_days = len(set(texts)) > len(texts) / 2

    def whole_day(text: str) -> str:
        number = _NUMBER.fullmatch(text)
        if number is None:
            return _TIME_OF_DAY.sub("", text)
        if int(number[1]) > _LEAST_EPOCH_SECONDS:
            return str(np.datetime64(int(number[1]) // _SECONDS_IN_A_DAY, "D"))
        return number[1] if has_fractions_of_days else text

    return [whole_day(text) for text in texts]
