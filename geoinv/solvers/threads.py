"""Using no more threads than a job can keep busy."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import numba
from threadpoolctl import ThreadpoolController


def single_threaded_blas() -> AbstractContextManager[Any]:
    """For work whose matrices are small: idle BLAS threads would only spin against Numba's."""
    return _pools().limit(limits=1, user_api="blas")


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Limit Numba. On a busy machine, waiting for a thread with no work can cost more than the work."""
    before = numba.get_num_threads()
    numba.set_num_threads(max(min(count, before), 1))
    try:
        yield
    finally:
        numba.set_num_threads(before)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
