"""Keeping compiled kernels on disk, beside the source or, where that is read-only, in the user's cache folder.

Numba's own cache watches only the file that defines a kernel, though the constants and helpers of other files are
compiled into it. It also ends the run if one of its files is damaged. This one compiles anew in both cases.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock

from geoinv.messages import logger
from geoinv.version import __version__

if hasattr(os, "register_at_fork"):
    # A process that was forked while another thread compiled would wait for that thread for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def keep_compiled(kernel: Any, function: Callable[..., Any]) -> None:
    """Give the Numba dispatcher of a function its cache, as `cache=True` would."""
    try:
        kernel._cache = _KernelCache(function)
    except RuntimeError:  # there is no folder to write in
        _warn_of_no_cache()


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, _digest_of_kernels())

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """The compiled kernel for arguments of these types, or None if it must be compiled."""
        compiled = super().load_overload(signature, target_context)
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:  # such as a full disk, which need not end the run
            _warn_of_no_cache()


class _Files(IndexDataCacheFile):
    """A kernel's index and its files of machine code. One that cannot be read counts as absent, and is replaced."""

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # unpickling a damaged file can raise anything
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, code: Any) -> None:
        # Two processes that compile at once may each take the same file name, so the file says what it holds.
        super().save(key, (self._source_stamp, key, code))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            stamp, saved_key, code = super().load(key)
            if (stamp, saved_key) == (self._source_stamp, key):
                return code
        return None


@cache
def _digest_of_kernels() -> str:
    """A fingerprint of every file in this folder. Kernels take nothing that is compiled from elsewhere."""
    digest = hashlib.sha256(__version__.encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


@cache
def _announce_compiling() -> None:
    logger.info("Compiling kernels for this machine. That takes some seconds, and later runs will not need it.")


@cache
def _warn_of_no_cache() -> None:
    logger.warning("Compiled code cannot be kept, so each run compiles. Set NUMBA_CACHE_DIR to your own folder.")
