"""The compiler settings that all kernels share."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from geoinv.messages import logger

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume that NaN and infinity never occur; fusing multiply-adds is safe.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}

prange = cast("type[range]", numba.prange)


def serial(function: Function) -> Function:
    """Compile a function for one thread."""
    return cast("Function", _compiled(function, parallel=False))


def parallel(function: Function) -> Function:
    """Compile a function whose `prange` loops run on all threads."""
    return cast("Function", _compiled(function, parallel=True))


def _compiled(function: Callable[..., Any], parallel: bool) -> Any:
    """Numba keeps its cache beside the source or, where that is read-only, in the user's cache folder."""
    try:
        return numba.njit(cache=True, parallel=parallel, **_OPTIONS)(function)
    except RuntimeError:  # it can write in neither
        _warn_of_no_cache()
        return numba.njit(parallel=parallel, **_OPTIONS)(function)


@cache
def _warn_of_no_cache() -> None:
    logger.warning("Compiled code cannot be kept, so each run compiles. Set NUMBA_CACHE_DIR to your own folder.")
