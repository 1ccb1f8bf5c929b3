"""The decimal mark of a table, and its numbers as they are written with that mark."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from geoinv.readers.layout import is_number_like
from geoinv.readers.text import to_number

_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# For each decimal mark: numbers with marks between their thousands, and those with nothing but digits and that mark.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = {mark: re.compile(rf"[+-]?[0-9]{{1,20}}(?:[{mark}][0-9]{{1,20}})?") for mark in ".,"}
_ALL_PLAIN = {mark: re.compile(rf"(?:{plain.pattern}\n)++") for mark, plain in _PLAIN.items()}
_ENOUGH_VOTES = 1000


def usual_mark(rows: Iterable[Sequence[str]]) -> str | None:
    """Return the mark that most unambiguous numbers use; None if every number could be read both ways."""
    votes: Counter[str] = Counter()
    for fields in rows:
        for field in fields:
            marks = re.findall("[.,]", field)
            last_is_alone = bool(marks) and marks.count(marks[-1]) == 1
            if last_is_alone and is_number_like(field) and not _COULD_BE_THOUSANDS.fullmatch(field):
                votes[marks[-1]] += 1
        if votes.total() > _ENOUGH_VOTES:
            break
    return votes.most_common(1)[0][0] if votes else None


def plain_numbers(fields: Sequence[str], mark: str | None) -> list[float]:
    """Convert the fields that hold only digits and the mark, with NaN for the others.

    Nearly all fields are such, and this is several times as fast as `number_with_mark`.
    """
    column = "\n".join(fields) + "\n"
    if _ALL_PLAIN[mark or "."].fullmatch(column) and column.count("\n") == len(fields):  # one search for them all
        return [number or 0.0 for number in map(float, column.replace(",", ".").split())]
    is_plain = _PLAIN[mark or "."].fullmatch
    return [float(field.replace(",", ".")) or 0.0 if is_plain(field) else math.nan for field in fields]  # not -0.0


def number_with_mark(field: str, mark: str) -> float | None:
    """Return the number in a field, which may have an exponent or marks between its thousands; or None."""
    if _GROUPED[mark].fullmatch(field):
        field = re.sub(rf"[^0-9+{mark}-]", "", field)
    return None if mark == "." and "," in field else to_number(field.replace(",", "."))


def point_used_both_ways(fields: Sequence[str]) -> tuple[str, str] | None:
    """Find a field such as 1.250, which means 1250 beside decimal commas, and one such as 0.750, which cannot."""
    pointed = [field for field in fields if "." in field and _PLAIN["."].fullmatch(field)]
    thousands = next((field for field in pointed if _COULD_BE_THOUSANDS.fullmatch(field)), None)
    decimals = next((field for field in pointed if not _COULD_BE_THOUSANDS.fullmatch(field)), None)
    return (thousands, decimals) if thousands and decimals else None
