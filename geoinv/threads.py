"""The threads that a run may use: geoinv's own, which run the kernels, and those of BLAS.

Several runs may go on at once in a program's threads, and the program may fork. So the limit on geoinv's threads
belongs to each run, the limit on BLAS is shared with care, and a forked process starts with threads of its own.
"""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numba
import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded if it is to be found.
from threadpoolctl import ThreadpoolController

from geoinv import cgroups

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_SHARES_PER_THREAD = 4  # so that a thread on a busy core, or with dear items, does not keep the others waiting
_most_threads: ContextVar[int | None] = ContextVar("most_threads", default=None)


def thread_count() -> int:
    """The threads that may be used here: by default one for each core, or as many as Numba has been told to use."""
    if (most := _most_threads.get()) is not None:
        return most
    try:
        numba.threading_layer()
    except ValueError:  # Numba has started no threads, and asking for their number would start them
        return _default_count()
    return int(numba.get_num_threads())


@cache
def _default_count() -> int:
    """A container may see all its machine's cores, and yet be given the time of only a few."""
    cores = numba.config.NUMBA_NUM_THREADS
    return int(cores if "NUMBA_NUM_THREADS" in os.environ else math.ceil(min(cores, cgroups.cpu_quota())))


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Limit geoinv's threads inside the block. Waking a thread for very little work costs more than the work."""
    token = _most_threads.set(max(min(count, thread_count()), 1))
    try:
        yield
    finally:
        _most_threads.reset(token)


def slices(length: int, most: int) -> list[slice]:
    """Even parts of a range, none longer than `most`."""
    parts = -(-length // max(most, 1))
    return [slice(length * part // parts, length * (part + 1) // parts) for part in range(parts)]


def shares(length: int) -> list[slice]:
    """Even parts of a range, enough to keep the threads busy."""
    threads = thread_count()
    return slices(length, length if threads == 1 else -(-length // (_SHARES_PER_THREAD * threads)))


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Map a function that releases the GIL. Whatever it calls has one thread.

    The calling thread takes items too, so the work ends even if other runs keep all the pool's threads busy.
    """
    items = list(items)
    threads = min(len(items), thread_count())
    if threads < 2:
        return [work(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    waiting = list(enumerate(items))[::-1]

    def take_items() -> None:
        try:
            with at_most_threads(1):
                while (taken := _popped(waiting)) is not None:
                    outcomes[taken[0]] = work(taken[1])
        finally:
            waiting.clear()  # after an error or Ctrl-C, no thread is to begin another item

    others: list[Future[None]] = []
    with suppress(RuntimeError):  # Python starts no threads once its main thread has ended
        for _ in range(threads - 1):
            others.append(_pool().submit(take_items))
    try:
        take_items()
    finally:
        begun = [other for other in others if not other.cancel()]
        wait(begun)
    for other in begun:
        other.result()  # which raises that thread's error, if it had one
    return outcomes


def _popped(stack: list[Item]) -> Item | None:
    """The top of a stack that other threads take from too, or None once it is empty."""
    try:
        return stack.pop()
    except IndexError:
        return None


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(numba.config.NUMBA_NUM_THREADS - 1, 1), "geoinv")


class _BlasLimits:
    """BLAS has one thread count for a whole process. This holds it to the least that any run asks for.

    When the last run has ended, in whatever order they end, the count is again what it was before the first.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._asked: list[tuple[int, int]] = []  # each is a limit, and the identity of the thread that asked for it
        self._before: list[int] = []

    @contextmanager
    def at_most(self, count: int) -> Iterator[None]:
        request = (count, threading.get_ident())
        with self._lock:
            if not self._asked:
                self._before = [library.num_threads for library in _blas_libraries()]
            self._asked.append(request)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._asked.remove(request)
                self._apply()

    def forget_other_threads(self) -> None:
        """In a forked process, drop the limits of the runs that did not come along."""
        self._lock = threading.Lock()
        if self._asked:
            self._asked = [(count, thread) for count, thread in self._asked if thread == threading.get_ident()]
            self._apply()

    def _apply(self) -> None:
        limits = [count for count, _ in self._asked]
        for library, before in zip(_blas_libraries(), self._before, strict=True):
            if library.num_threads != (wanted := min([before, *limits])):
                library.set_num_threads(wanted)


_blas_limits = _BlasLimits()


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def at_most_blas_threads(count: int) -> AbstractContextManager[None]:
    """Limit BLAS inside the block."""
    return _blas_limits.at_most(count)


def single_threaded_blas() -> AbstractContextManager[None]:
    """For work that has threads of its own: idle BLAS threads would only spin against them."""
    return at_most_blas_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=_blas_limits.forget_other_threads)
