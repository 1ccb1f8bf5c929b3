"""Reading and writing files so that a failure names its cause and harms nothing."""

import os
import secrets
import socket
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from geoinv.messages import InputError

PathLike: TypeAlias = str | os.PathLike[str]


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
    return path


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
    prefix = f".geoinv-{zlib.crc32(socket.gethostname().encode()):x}-"
    _remove_abandoned(path.parent, prefix)
    temporary = path.with_name(f"{prefix}{os.getpid()}-{secrets.token_hex(4)}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"{path}: could not be written: {error.strerror or error}.") from None
    finally:
        temporary.unlink(missing_ok=True)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """The temporary files of this machine's processes that were killed outright, and so could not remove them."""
    import psutil

    for file in folder.glob(f"{prefix}*"):
        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(file.name.removeprefix(prefix).partition("-")[0])):
                file.unlink()
