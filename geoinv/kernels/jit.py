"""The compiler settings that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume that NaN and infinity never occur; fusing multiply-adds is safe.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}

prange = cast("type[range]", numba.prange)


def serial(function: Function) -> Function:
    """Compile a function for one thread."""
    return cast("Function", numba.njit(**_OPTIONS)(function))


def parallel(function: Function) -> Function:
    """Compile a function whose `prange` loops run on all threads."""
    return cast("Function", numba.njit(parallel=True, **_OPTIONS)(function))
