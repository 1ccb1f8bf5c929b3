"""The memory and the threads that a run may use."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numba
import psutil
from threadpoolctl import ThreadpoolController

from geoinv import cgroups
from geoinv.messages import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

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
            with at_most_threads(threads), _pools().limit(limits=thread_count(), user_api="blas"):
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


def thread_count() -> int:
    """The threads that may be used here."""
    return int(numba.get_num_threads())


def single_threaded_blas() -> AbstractContextManager[Any]:
    """For work that has threads of its own: idle BLAS threads would only spin against them."""
    return _pools().limit(limits=1, user_api="blas")


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Limit Numba. On a busy machine, waiting for a thread with no work can cost more than the work."""
    before = thread_count()
    numba.set_num_threads(max(min(count, before), 1))
    try:
        yield
    finally:
        numba.set_num_threads(before)


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Map a function that releases the GIL and starts no threads itself."""
    items = list(items)
    if min(len(items), threads := thread_count()) < 2:
        return [work(item) for item in items]
    return list(_executor(threads, os.getpid()).map(work, items))


def slices(length: int, most: int) -> list[slice]:
    """Even parts of a range, none longer than `most`."""
    parts = -(-length // max(most, 1))
    return [slice(length * part // parts, length * (part + 1) // parts) for part in range(parts)]


@cache
def _executor(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, "geoinv")


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
