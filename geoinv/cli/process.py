"""What the command may do to start and end sooner when it has a process to itself, and never as a library."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_MAY_NAME_A_CLUSTER = ("--scheduler", "--config")
# The libraries make some 300,000 lasting objects as they load, and Python would search them all for garbage several
# times over. This is the number of its lesser collections before a full one, which is 10 by default.
_BEFORE_A_FULL_COLLECTION = 100


def is_our_own() -> bool:
    """Say whether Python was started to run geoinv, and not some program that calls its commands."""
    program = Path(getattr(sys.modules.get("__main__"), "__file__", None) or "")
    if program.name == "__main__.py":  # in the package for `python -m geoinv`, or in the script's geoinv.exe on Windows
        program = program.parent
    return program.name in ("geoinv", "geoinv.exe")


@contextmanager
def lean(arguments: Sequence[str]) -> Iterator[None]:
    """Spare the command with these arguments some work of Python and xarray. The process must end with the block."""
    if not any(argument.startswith(_MAY_NAME_A_CLUSTER) for argument in arguments):
        # If Dask is installed, xarray loads it only to ask whether our arrays are Dask's, which they never are.
        # None in this table makes a module count as absent.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    gc.set_threshold(*gc.get_threshold()[:2], _BEFORE_A_FULL_COLLECTION)
    try:
        yield
    finally:
        gc.freeze()  # or else Python takes every module apart on its way out
