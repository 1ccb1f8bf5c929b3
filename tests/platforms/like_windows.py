"""Some of Windows' rules for files, imposed on Linux. `scripts/test --like-windows` runs any test under them.

They bind only what Python itself does in this process, and neither a library written in C nor a child process.
"""

import builtins
import errno
import io
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

CODE_PAGE = "cp1252"
_FORBIDDEN_IN_A_NAME = re.compile(r'[<>:"|?*\\\x00-\x1f]')
_open, _unlink, _replace = io.open, os.unlink, os.replace


def impose(monkeypatch):
    """Put the rules in force, until the patches are undone."""
    for module in (builtins, io):
        monkeypatch.setattr(module, "open", _open_as_windows_does)
    for name in ("unlink", "remove"):
        monkeypatch.setattr(os, name, _unlink_unless_held)
    monkeypatch.setattr(os, "replace", _replace_unless_held)


def _open_as_windows_does(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *more, **options):
    """Text is in a code page and its lines end in CR LF, unless the caller says otherwise."""
    is_written = bool(set(mode) & set("wax"))
    if is_written and not isinstance(file, int):
        _check_name(Path(os.fsdecode(file)))
    if "b" not in mode:
        encoding = CODE_PAGE if encoding in (None, "locale") else encoding
        newline = "\r\n" if is_written and newline is None else newline
    return _open(file, mode, buffering, encoding, errors, newline, *more, **options)


def _check_name(path):
    if _FORBIDDEN_IN_A_NAME.search(path.name):
        raise OSError(errno.EINVAL, "Windows allows no such name", str(path))
    if not path.exists() and path.parent.is_dir():
        for other in path.parent.iterdir():
            assert other.name.lower() != path.name.lower(), f"On Windows and macOS, {path} is the file {other}."


def _unlink_unless_held(path, *, dir_fd=None):
    if sys._getframe(1).f_code.co_name != "TemporaryFile":  # which has another way on Windows
        _refuse_if_held(path, dir_fd)
    _unlink(path, dir_fd=dir_fd)


def _replace_unless_held(source, target):
    _refuse_if_held(source)
    _refuse_if_held(target)
    _replace(source, target)


def _refuse_if_held(path, dir_fd=None):
    """A file that is open, or mapped into memory, can be neither removed nor renamed nor replaced."""
    folder = "" if dir_fd is None else f"/proc/self/fd/{dir_fd}"
    name = str(Path(folder, os.fsdecode(path)).resolve())
    held = []
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):  # it was closed meanwhile
            held.append(str(descriptor.readlink()))
    if name in held or b" " + os.fsencode(name) + b"\n" in Path("/proc/self/maps").read_bytes():
        raise PermissionError(errno.EACCES, "The file is in use", name)
