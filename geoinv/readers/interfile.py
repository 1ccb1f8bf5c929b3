"""The header and the binary data of Interfile 3.3 (Todd-Pokropek, Cradduck and Deconinck, 1992)."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.limits import check_shape
from geoinv.files import folded
from geoinv.messages import InputError, warn
from geoinv.readers.text import decode, numbers_in, read_bytes

_NUMBER_FORMATS = {"unsignedinteger": "u", "signedinteger": "i", "float": "f", "shortfloat": "f", "longfloat": "f"}
_BLOCK = 2048


def recognises(path: Path) -> bool:
    """Whether the file starts as a header does, in any encoding."""
    with path.open("rb") as stream:
        return re.search(rb"(?i)interfile\s*:=", stream.read(2000).replace(b"\0", b"")) is not None


class Header:
    """Keys are in lower case, without blanks or `!`. A key may repeat, once for each head or window.

    `with_comments` also reads the keys that are commented out, where SIMIND keeps its own.
    """

    def __init__(self, path: Path, with_comments: bool = False) -> None:
        self.path = path
        # The data may follow the header in the same file.
        content = re.split(rb"(?i)!\s*END OF INTERFILE", read_bytes(path), maxsplit=1)[0]
        self._values: dict[str, list[str]] = defaultdict(list)
        for line in decode(content, path).split("\n"):
            entry = line.lstrip(";# \t") if with_comments else line
            key, _, value = entry.partition(";")[0].partition(":=")
            if value.strip():
                self._values[re.sub(r"[\s!_]", "", key.lower())].append(value.strip())

    def texts(self, key: str) -> list[str]:
        """Every value of a key. STIR writes some with the index of the first time frame, as `key[1]`."""
        name = re.sub(r"[ _]", "", key)
        return self._values.get(name) or self._values.get(f"{name}[1]", [])

    def word(self, key: str) -> str:
        """The first value of a key in lower case without blanks, or nothing."""
        return re.sub(r"[\s_]", "", "".join(self.texts(key)[:1]).lower())

    def numbers(self, key: str) -> list[float]:
        """Every number under a key, whether repeated or listed in braces."""
        texts = (re.sub("[{},]", " ", text) if "{" in text else text for text in self.texts(key))
        found = [number for text in texts for number in numbers_in(text)]
        numbers = [number for number in found if number is not None and not math.isnan(number)]
        if len(numbers) != len(found):
            raise InputError(f"{self.path}: '{key}' must be a number, not '{self.texts(key)[0][:40]}'.")
        return numbers

    def number(self, key: str, default: float | None = None) -> float:
        """The first number under a key, which must be there unless it has a default."""
        numbers = self.numbers(key) or ([] if default is None else [default])
        if not numbers:
            raise InputError(f"{self.path}: the Interfile header lacks '{key}'.")
        return numbers[0]

    def count(self, key: str, default: int | None = None) -> int:
        """A positive whole number."""
        value = self.number(key, default)
        if value < 1 or value % 1:
            raise InputError(f"{self.path}: '{key}' must be a positive whole number, not {value:g}.")
        return int(value)

    def _data_file(self) -> tuple[Path, int]:
        """Return the file that holds the data, and the byte at which they start."""
        name = re.split(r"[\\/]", "".join(self.texts("name of data file")[:1]))[-1].strip('"')
        beside = [file for file in self.path.parent.iterdir() if folded(file.name) == folded(name) and file.is_file()]
        if not beside:
            raise InputError(f"{self.path}: its data file '{name}' is not beside it. Keep the two in one folder.")
        source = next((file for file in beside if file.name == name), beside[0])
        offset = int(max(self.number("data offset in bytes", _BLOCK * self.number("data starting block", 0)), 0))
        return source, offset

    def values_beyond(self, shape: tuple[int, ...]) -> int:
        """Return how many values follow data of this shape in their file. Zeros that fill a last block do not count."""
        source, offset = self._data_file()
        size = self.count("number of bytes per pixel")
        end = offset + size * math.prod(shape)
        surplus = source.stat().st_size - end
        with source.open("rb") as stream:
            stream.seek(end)
            is_padding = surplus < _BLOCK and not stream.read(_BLOCK).strip(b"\0\r\n\x1a")
        return 0 if is_padding else surplus // size

    def data(self, shape: tuple[int, ...]) -> Floats:
        """The binary data, once the file is known to hold that many."""
        check_shape(f"{self.path}: the header", shape)
        source, offset = self._data_file()
        kind, size = (
            _NUMBER_FORMATS.get(self.word("number format") or "unsignedinteger"),
            self.count("number of bytes per pixel"),
        )
        if kind is None or size not in ((4, 8) if kind == "f" else (1, 2, 4, 8)):
            raise InputError(
                f"{self.path}: cannot read the number format '{self.word('number format')}' of {size} bytes."
            )
        needed, held = size * math.prod(shape), source.stat().st_size - offset
        if held < needed:
            raise InputError(
                f"{source}: holds {held:,} bytes of data, and the header calls for {needed:,}. Is it cut short?"
            )
        order = "<" if self.word("imagedata byte order") == "littleendian" else ">"
        with np.errstate(invalid="ignore"):
            values = np.fromfile(source, f"{order}{kind}{size}", math.prod(shape), offset=offset).astype(float)
        if not self.word("imagedata byte order") and size > 1:
            warn(f"{self.path.name}: no byte order is stated, so big-endian was taken, as the standard says.")
        if np.abs(values[np.isfinite(values)]).max(initial=0) > 1e20 or 0 < np.nansum(np.abs(values)) < 1e-20:
            raise InputError(f"{self.path}: the data make no sense in this byte order. Check 'imagedata byte order'.")
        return values.reshape(shape)
