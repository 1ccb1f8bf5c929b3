"""The memory and the threads that a run may use."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import psutil

from geoinv import cgroups
from geoinv.messages import InputError
from geoinv.threads import (
    at_most_blas_threads,
    at_most_threads,
    thread_count,
)

_SHARE_OF_FREE = 0.8
_ALWAYS_FREE = 3.5e8  # little more than the program holds already
_GIGABYTES = {"": 1, "k": 1e-6, "m": 1e-3, "g": 1, "t": 1e3}
_memory: ContextVar[float | None] = ContextVar("memory", default=None)


@contextmanager
def limited(max_memory: float | str | None = None, threads: int | None = None) -> Iterator[None]:
    """Keep the work inside the block to so many GB, or to a size such as '500MB'; and to so many threads."""
    if threads is not None and not (isinstance(threads, int) and threads > 0):
        raise InputError(f"--threads must be a whole number above zero, not {threads}.")
    token = _memory.set(_memory.get() if max_memory is None else _as_bytes(max_memory))
    try:
        if threads is None:
            yield
        else:
            with at_most_threads(threads), at_most_blas_threads(thread_count()):
                yield
    finally:
        _memory.reset(token)


def _as_bytes(size: float | str) -> float:
    match = re.fullmatch(r"(\d*\.?\d+) *(?:([kmgt])(i?)b?)?", str(size).strip().lower())
    if not match or not 0 < float(match[1]) * _GIGABYTES[match[2] or ""] < 1e5:
        raise InputError(f"--max-memory takes a size such as 4GB or 500MB, or a number of GB, not '{size}'.")
    binary = 1.024 ** (1 + "kmgt".index(match[2])) if match[3] else 1
    return 1e9 * float(match[1]) * _GIGABYTES[match[2] or ""] * binary


def memory_limit() -> float:
    """In bytes: the limit that was given, or most of what is free."""
    if (given := _memory.get()) is not None:
        return given
    return _SHARE_OF_FREE * min(psutil.virtual_memory().available, cgroups.free_memory())


def fits(needed: float) -> bool:
    """Whether a job may have so many bytes."""
    return (needed < _ALWAYS_FREE and _memory.get() is None) or needed <= memory_limit()


def check_memory(needed: float, way_out: str) -> None:
    """Refuse a job that needs more bytes than it may have."""
    if not fits(needed):
        raise InputError(f"{shortage(needed)} {way_out}")


def shortage(needed: float) -> str:
    """What a job needs, beside what it may have."""
    limit = "may be used of what is free" if _memory.get() is None else "is allowed by --max-memory"
    return f"This needs about {gigabytes(needed)} GB of memory, and {gigabytes(memory_limit())} GB {limit}."


def gigabytes(size: float) -> str:
    """A number of bytes in GB, to two or three digits."""
    return f"{size / 1e9:,.0f}" if size > 1e11 else f"{size / 1e9:.3g}" if size > 1e10 else f"{size / 1e9:.2g}"
