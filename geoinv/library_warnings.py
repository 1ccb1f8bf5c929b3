"""Ignoring the Python warnings of a library, in one thread alone.

`warnings.catch_warnings` swaps the filters of the whole process. It silences the host program's other threads, and if
two threads overlap in it, the one that leaves last puts back the other's filter for good.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _PatternOfOneThread(threading.local):
    """Stands for a filter's regular expression. It matches nothing, but in a thread that gives it another `match`."""

    pattern = "(?!)"
    match: Any = re.compile(pattern).match


@contextmanager
def ignored(category: type[Warning] = Warning, start: str = "") -> Iterator[None]:
    """Ignore the warnings of a category that this thread gives inside the block, if their text has this `start`."""
    pattern = _PatternOfOneThread()
    pattern.match = re.compile(re.escape(start)).match
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match  # since another thread may have copied the filters meanwhile
        with suppress(ValueError):  # or reset them
            filters.remove(entry)
