"""Bytes to text, and text to numbers, whichever way a file was saved."""

import codecs
import math
import re
from pathlib import Path

from geoinv.data.limits import MAX_BYTES
from geoinv.files import check_input
from geoinv.messages import InputError, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Word processors swap in no-break spaces and typographic minus signs; DOS ends a file with Ctrl-Z.
_PLAIN = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # East Asian full-width digits and marks
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_LARGEST = 1e60
_AS_PYTHON = str.maketrans("dD,", "ee.")


def read_bytes(path: Path) -> bytes:
    """The content of a file that is not implausibly large."""
    if check_input(path).stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES // 2**20:,} MiB.")
    return path.read_bytes()


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with its line ends as newlines."""
    return decode(read_bytes(path), path)


def decode(content: bytes, path: Path) -> str:
    """As `read_text`, for bytes that came from `path`."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode(encoding, errors="replace") if encoding else _decode_legacy(content, path)
    text = text.rstrip("\x00")
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{path}: this is not a text file, or it is damaged: it holds binary data.")
    return re.sub(r"\r+\n?", lambda end: "\n" * (1 if "\n" in end[0] else len(end[0])), text).translate(_PLAIN)


def _decode_legacy(content: bytes, path: Path) -> str:
    """Read as Windows-1252 the bytes that are not UTF-8, so that a file edited in both survives."""
    text = content.decode("utf-8", errors="surrogateescape")
    if re.search("[\udc80-\udcff]{3}", text):
        warn(f"{path.name}: the text is neither UTF-8 nor Western, so names may be garbled. Save it as UTF-8.")
    return re.sub(
        "[\udc80-\udcff]+", lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )


def to_number(field: str) -> float | None:
    """A finite number with a decimal point or comma, Fortran's D exponent allowed; otherwise None."""
    if not _NUMBER.fullmatch(field):
        return None
    value = float(field.translate(_AS_PYTHON))
    # Past these sizes a number is a dummy or a rounding error, whose square or inverse would overflow.
    return math.copysign(min(abs(value), _LARGEST), value) if abs(value) > 1 / _LARGEST else 0.0


def numbers_in(line: str) -> list[float | None]:
    """The numbers of a line, NaN among them, with None for any other word. Blanks, semicolons or commas part them."""
    words = re.findall(r"[^\s;]+", re.sub(r",(?![0-9])", " ", line))
    if "." in line or any(word.count(",") > 1 for word in words):  # so no comma marks decimals
        words = [part for word in words for part in word.split(",")]
    return [math.nan if word.lower() == "nan" else to_number(word) for word in words]
