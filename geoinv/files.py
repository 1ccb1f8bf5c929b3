"""Reading and writing files so that a failure names its cause and harms nothing."""

import os
import secrets
import socket
import sys
import time
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from geoinv.messages import InputError, legible

PathLike: TypeAlias = str | os.PathLike[str]

# Windows cannot replace a file that is open, and virus scanners and indexers open each new one for a moment.
_RETRY_SECONDS = (0.05, 0.15, 0.3, 0.5)


def folded(name: str) -> str:
    """Return the form in which to compare a file's name with one that another file gives.

    It is in one letter case and one encoding, with its accents joined to their letters, which macOS stores apart.
    """
    return unicodedata.normalize("NFC", legible(name)).lower()


def check_input(path: PathLike) -> Path:
    """The path of an existing, non-empty file."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if not path.exists():
        raise InputError(f"{path}: no such file.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: you have no permission to read this file.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty.")
    if _is_denied(path):
        raise InputError(
            f"{path}: another program has this file open and does not share it, or you have no permission to read it."
        )
    return path


def _is_denied(path: Path) -> bool:
    """Windows tells only when a file is opened or read that another program holds it, and by the same error."""
    try:
        if path.is_file():
            with path.open("rb", buffering=0) as stream:
                stream.read(1)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def check_not_held(path: Path) -> None:
    """Refuse a file that a program has locked in order to write it, as the HDF5 library does."""
    if _is_locked(path):
        raise InputError(f"{path}: another program has this file open for writing. Close it there, and try again.")


def _is_locked(path: Path) -> bool:
    if sys.platform == "win32":
        return _is_denied(path)
    import fcntl

    try:
        if path.is_file():
            with path.open("rb") as stream:
                fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
                fcntl.flock(stream, fcntl.LOCK_UN)
    except OSError as error:  # any other error comes from a file system that has no locks
        return isinstance(error, BlockingIOError)
    return False


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """A path that can be written without destroying one of the `inputs`."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or write elsewhere.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: you have no permission to write in {path.parent}. Write elsewhere.")
    for source in inputs:
        if source is not None and path.exists() and Path(source).exists() and path.samefile(source):
            raise InputError(f"{path}: this is an input, and would be overwritten. Choose another name.")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same extension, and rename it to `path` once it is whole."""
    path = check_output(path)
    prefix = f".geoinv-{zlib.crc32(os.fsencode(socket.gethostname())):x}-"
    _remove_abandoned(path.parent, prefix)
    temporary = path.with_name(f"{prefix}{os.getpid()}-{secrets.token_hex(4)}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        _rename(temporary, path)
    except OSError as error:
        raise InputError(f"{path}: could not be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _rename(temporary: Path, path: Path) -> None:
    for pause in (0, *_RETRY_SECONDS):
        time.sleep(pause)
        with suppress(PermissionError):
            temporary.replace(path)
            return
    raise InputError(
        f"{path}: could not be written: another program has this file open, or you have no permission to replace it. "
        "Close it there, or choose another name."
    )


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """The temporary files of this machine's processes that were killed outright, and so could not remove them."""
    import psutil

    for file in folder.glob(f"{prefix}*"):
        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(file.name.removeprefix(prefix).partition("-")[0])):
                file.unlink()
