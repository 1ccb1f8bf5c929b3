"""How a function becomes a kernel.

No kernel uses Numba's `parallel=True`. That takes several times as long to compile, and its thread pools hang in a
forked process or abort when two threads enter them. Kernels release the GIL, and `geoinv.threads` shares them out.

A first run waits for the compiler. Plain loops compile quickly; array expressions and assignments to slices do not.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numba
from numba.extending import register_jitable

from geoinv.kernels.cache import keep_compiled
from geoinv.threads import in_threads, shares

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")

# Full fastmath would assume that NaN and infinity never occur; fusing multiply-adds is safe.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def helper(function: Function) -> Function:
    """Mark a function that only kernels call. It is compiled into them, and stays plain Python for anyone else."""
    return cast("Function", register_jitable(**_OPTIONS)(function))


def serial(function: Function) -> Function:
    """Compile a function that runs on the thread that calls it."""
    return _compiled(function)


def in_place(function: Function) -> Function:
    """As `serial`, for a function that makes no arrays and returns none.

    Neither it nor its helpers then count the references to arrays, which saves much of the compiling.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: bool) -> Function:
    kernel = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    keep_compiled(kernel, function)
    return cast("Function", kernel)


def parallel(function: Callable[Concatenate[int, int, Arguments], None]) -> Callable[Concatenate[int, Arguments], None]:
    """Compile `function(start, stop, ...)`, which writes the outcome of the items from `start` to `stop` into arrays.

    Call it with the number of items in place of those two. Each thread then takes some of the items.
    """
    kernel = serial(function)

    @wraps(function)
    def on_all_threads(count: int, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        share_out(lambda start, stop: kernel(start, stop, *arguments, **keywords), count)

    return on_all_threads


def share_out(work: Callable[[int, int], None], count: int) -> None:
    """Call `work(start, stop)` on the threads, for ranges that together hold `count` items."""
    if count == 1:  # as for each trial model of one sounding, where sharing out would cost a third as much again
        work(0, 1)
        return
    in_threads(lambda share: work(share.start, share.stop), shares(count))
