"""Other names for files whose own the netCDF library cannot open.

On Windows it fails on a path that is not ASCII (netcdf4-python, issue 1482). Elsewhere it fails on a name that is not
valid UTF-8, and takes a backslash for a separator. So every such file is reached through a temporary folder with a
plain name: by a symbolic link or, where the system allows none, by a copy on disk. Neither takes any memory.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geoinv.messages import InputError, legible


@contextmanager
def plainly_named(path: Path, is_written: bool = False) -> Iterator[Path]:
    """Yield a path at which the library can read the file or, if it `is_written`, create it."""
    path = path.absolute()
    scratch = None if _is_plain(path) else _plain_folder()
    if scratch is None:
        if not _is_plain(path) and (os.name == "nt" or legible(str(path)) != str(path)):
            raise InputError(
                f"The netCDF library cannot open files in {path.parent} under their own names. "
                "Set the variable TMPDIR to a folder that you can write in, and whose path is plain ASCII."
            )
        yield path
        return
    with scratch as folder:
        alias = Path(folder, "file.nc")
        if is_written:
            path.touch()
        try:
            alias.symlink_to(path)
        except OSError:  # Windows keeps links for administrators
            if not is_written:
                shutil.copyfile(path, alias)
        yield alias
        if is_written and not alias.is_symlink():
            shutil.copyfile(alias, path)


def _is_plain(path: Path) -> bool:
    return path.as_posix().isascii() and "\\" not in path.as_posix()


def _plain_folder() -> "tempfile.TemporaryDirectory[str] | None":
    """Make a private folder. Windows puts the usual place for it under the user's name, which may not be ASCII."""
    shared = [os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA")] if os.name == "nt" else ["/tmp", "/var/tmp"]
    usual = None
    with suppress(OSError):
        usual = tempfile.gettempdir()
    for parent in (usual, *shared):
        if parent and _is_plain(Path(parent)):
            with suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="geoinv-", dir=parent, ignore_cleanup_errors=True)
    return None
