"""Letting one thread at a time into the netCDF and HDF5 libraries, which crash if two are in them at once.

The libraries are shared with the program that imported geoinv. If that reads files with xarray, it takes xarray's two
locks, so geoinv takes those too. They cannot be taken twice: under `exclusive`, xarray must be told to take none.
"""

import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from xarray.backends import locks

_XARRAY_LOCKS = (locks.NETCDFC_LOCK, locks.HDF5_LOCK)
_PATIENCE_SECONDS = 5.0  # for a thread of the host, which may itself be waiting for this one
_POLL_SECONDS = 0.001

_ours = threading.RLock()
_held_over_fork = ExitStack()


@contextmanager
def exclusive() -> Iterator[None]:
    """Keep every other thread of geoinv, and of xarray, out of the libraries inside the block."""
    with _ours, _xarray_kept_out(math.inf):
        yield


@contextmanager
def _xarray_kept_out(seconds: float) -> Iterator[None]:
    """Hold both of xarray's locks, unless they cannot be had in so many seconds."""
    deadline = time.monotonic() + seconds
    first, second = _XARRAY_LOCKS
    with ExitStack() as held:
        while time.monotonic() < deadline:
            if first.acquire(timeout=_PATIENCE_SECONDS):
                held.callback(first.release)
                if second.acquire(blocking=False):
                    held.callback(second.release)
                    _wait_for_xarray()
                    break
                # xarray takes them in either order, so to wait for one while holding the other could be a deadlock.
                held.close()
                first, second = second, first
        yield


def _wait_for_xarray() -> None:
    """xarray reads and writes attributes without its locks, but asks for them again before each variable.

    So a thread that is in the middle of a variable is given the time to finish it.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        others = (frame for thread, frame in sys._current_frames().items() if thread != threading.get_ident())
        if not any(map(_may_be_in_the_library, others)):
            return
        time.sleep(_POLL_SECONDS)


def _may_be_in_the_library(innermost: FrameType) -> bool:
    """Whether a thread is within xarray's netCDF4 backend, and is not waiting there for a lock."""
    if innermost.f_globals is vars(locks) and innermost.f_code.co_name in ("acquire", "__enter__"):
        return False
    modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(innermost))
    return "xarray.backends.netCDF4_" in modules


def _before_fork() -> None:
    """A child has only the thread that forked. It must not inherit a call that another thread has half made."""
    _ours.acquire()
    _held_over_fork.enter_context(_xarray_kept_out(_PATIENCE_SECONDS))


def _after_fork_in_parent() -> None:
    _held_over_fork.close()
    _ours.release()


def _after_fork_in_child() -> None:
    global _ours
    _ours = threading.RLock()
    _held_over_fork.close()
    for lock in _XARRAY_LOCKS:
        if lock.locked():  # by a thread that would not let go, and that the child does not have
            lock.release()


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
