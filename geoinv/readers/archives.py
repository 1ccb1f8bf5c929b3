"""Files that come packed by gzip, bzip2, xz or zip. They are unpacked into a temporary folder, and read there."""

import bz2
import errno
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from geoinv.data.limits import MAX_BYTES, MAX_MEMBERS
from geoinv.files import check_input
from geoinv.messages import InputError, assume, legible, listed, reworded
from geoinv.readers import foreign
from geoinv.readers.companions import is_companion, without_companions

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
}
PACKED_SUFFIXES = (".gz", ".xz", ".bz2")
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile, ValueError)
_CHUNK = 2**20  # bytes
# What an operating system slips into an archive, and what people add for other people to read.
_LITTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^./]|thumbs\.db$|desktop\.ini$)")
_FOR_PEOPLE = re.compile(
    r"(?i)(^|/)(read.?me|licen[cs]e|copying|metadata|notes?)\b[^/]*$|\.(pdf|docx?|rtf|md|html?|png|jpe?g|kml)$"
)


@contextmanager
def unpacked(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield the files to read in place of these. Messages from inside the block name them as the user knows them."""
    if not any(_is_archive(path) or _stream_opener(path) for path in paths):
        yield without_companions(paths)
        return
    # Windows removes no file that is still open or mapped, as one may be when its reader has failed.
    with tempfile.TemporaryDirectory(prefix="geoinv-", ignore_cleanup_errors=True) as folder:
        unpacker = _Unpacker(Path(folder))
        with reworded(unpacker.with_original_names):
            yield without_companions([plain for path in paths for plain in unpacker.files_of(path)])


@contextmanager
def unpacked_one(path: Path) -> Iterator[Path]:
    """As `unpacked`, where a single file is wanted, such as the topography."""
    with unpacked([path]) as files:
        if len(files) > 1:
            names = listed(file.name for file in files)
            raise InputError(f"{path}: one file is needed here, and this holds {names}. Unpack it, and name one.")
        yield files[0]


def _stream_opener(path: Path) -> Callable[..., Any] | None:
    with check_input(path).open("rb") as stream:
        start = stream.read(10)
    return next((opener for signature, opener in _STREAMS.items() if re.match(signature, start)), None)


def _is_archive(path: Path) -> bool:
    """Whether the file is a zip archive of other files. A workbook is zipped too, and is one file to its user."""
    with check_input(path).open("rb") as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return False
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return False
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def _plain_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in PACKED_SUFFIXES else path.name


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{path}: geoinv cannot unpack this kind of zip archive ({error}). Unpack it first.") from None
    except (*_DAMAGE, OSError) as error:
        # A full disk is no damage. A seek to before the start of the file, which is EINVAL, comes from damage.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"{path}: could not be unpacked: {error.strerror}.") from None
        raise InputError(f"{path}: the archive is damaged or cut short ({error}).") from None


class _Unpacker:
    """Unpacks files under a folder, and remembers where each came from."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._folders: dict[Path, Path] = {}
        self._origins: dict[str, str] = {}

    def files_of(self, path: Path) -> list[Path]:
        """Return the plain files that stand for a file, which is itself if it is not packed."""
        if _is_archive(path):
            return self._members_of(path)
        if _stream_opener(path) is None:
            return [path]
        # The files of one record may each be packed, or only the largest. They must lie side by side again.
        folder = self._folder_for(path.parent)
        plain = self._copied(path, folder)
        for sibling in path.parent.iterdir():
            if is_companion(Path(_plain_name(sibling)), plain) and sibling.is_file() and sibling.stat().st_size:
                self._copied(sibling, folder)
        return [plain]

    def with_original_names(self, message: str) -> str:
        """Put back the user's own paths in a message."""
        for temporary in sorted(self._origins, key=len, reverse=True):
            message = legible(message).replace(legible(temporary), self._origins[temporary])
        return message

    def _folder_for(self, source: Path) -> Path:
        if source not in self._folders:
            folder = self._folders[source] = Path(tempfile.mkdtemp(dir=self._root))
            self._origins[str(folder)] = str(source)
        return self._folders[source]

    def _copied(self, path: Path, folder: Path) -> Path:
        plain = folder / _plain_name(path)
        if not plain.exists():
            self._origins[str(plain)] = str(path)
            with _unpacking(path), (_stream_opener(path) or open)(path, "rb") as source:
                _write_within_limit(source, plain, path)
        return plain

    def _members_of(self, path: Path) -> list[Path]:
        folder = self._folder_for(path)
        if path.suffix.lower() == ".kmz":
            foreign.refuse(path)
        with _unpacking(path), zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if each.file_size and not _LITTER.search(each.filename)]
            _check_members(path, members)
            # `extract` keeps every member inside the folder, and stops at the size that it declares.
            files = {each.filename: Path(archive.extract(each, folder)) for each in members}
        passed_over = [name for name in files if _FOR_PEOPLE.search(name)]
        data = [file for name, file in sorted(files.items()) if name not in passed_over]
        if not data:
            holds = f"only {listed(passed_over)}" if passed_over else "no files"
            raise InputError(f"{path}: the archive holds {holds}.")
        rest = f", and passed over {listed(passed_over)}" if passed_over else ""
        assume(f"unpacked {listed(file.name for file in data)}{rest}.", path)
        return data


def _check_members(path: Path, members: Sequence[zipfile.ZipInfo]) -> None:
    if any(each.flag_bits & 1 for each in members):  # the first bit marks encryption
        raise InputError(f"{path}: the archive needs a password. Unpack it first.")
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{path}: the archive holds more files than the limit of {MAX_MEMBERS:,}. Unpack it first.")
    if sum(each.file_size for each in members) > MAX_BYTES:
        raise _too_large(path)


def _write_within_limit(source: IO[bytes], target: Path, path: Path) -> None:
    """A stream does not declare its size, and so is measured as it is written."""
    with target.open("wb") as stream:
        while chunk := source.read(_CHUNK):
            if stream.tell() + len(chunk) > MAX_BYTES:
                raise _too_large(path)
            stream.write(chunk)


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: unpacked, it is larger than the limit of {MAX_BYTES // 2**20:,} MiB.")
