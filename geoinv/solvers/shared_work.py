"""Doing a costly step once, however many parts of a run, or rows of a comparison, ask for it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from geoinv.messages import HeldWarnings, hold_warnings
from geoinv.solvers.record import Counts, count, counting

_Value = TypeVar("_Value")

Key: TypeAlias = tuple[Any, ...]
"""The name of a step, and all that its outcome depends on: arrays, and anything that `==` can compare."""


class _Step(NamedTuple):
    key: Key
    value: Any
    warnings: HeldWarnings
    counts: Counts
    seconds: float


class SharedWork:
    """The steps that have been taken with one operator. Whoever asks for one again gets its warnings and its counts."""

    def __init__(self) -> None:
        self._steps: list[_Step] = []
        self._n_of_earlier_runs = 0
        self._reused: set[int] = set()

    def once(self, key: Key, compute: Callable[[], _Value]) -> _Value:
        """Return the outcome of the step with this key, which is computed only if it is new."""
        step = self._first_with(key) or self._taken(key, compute)
        step.warnings.release()
        count(**vars(step.counts))
        value: _Value = step.value
        return value

    def found(self, start: Key) -> Any:
        """Return the outcome of the first step whose key starts so, or None. It gives no warning and counts no work."""
        step = self._first_with(start)
        return None if step is None else step.value

    def begin_run(self) -> None:
        """Take all the steps so far for those of earlier runs."""
        self._n_of_earlier_runs = len(self._steps)
        self._reused.clear()

    @property
    def seconds_spared(self) -> float:
        """The time that the steps took which this run had from earlier ones."""
        return sum(self._steps[index].seconds for index in self._reused if index < self._n_of_earlier_runs)

    def _first_with(self, start: Key) -> _Step | None:
        for index, step in enumerate(self._steps):
            if _are_equal(step.key[: len(start)], start):
                self._reused.add(index)
                return step
        return None

    def _taken(self, key: Key, compute: Callable[[], Any]) -> _Step:
        started = time.perf_counter()
        try:
            with hold_warnings() as held, counting() as counts:
                value = compute()
        except Exception:
            held.release()  # they may explain it
            raise
        self._steps.append(_Step(key, value, held, counts, time.perf_counter() - started))
        return self._steps[-1]


def _are_equal(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return type(first) is type(second) and bool(first == second)


_current: ContextVar[SharedWork | None] = ContextVar("shared_work", default=None)


@contextmanager
def sharing(work: SharedWork) -> Iterator[None]:
    """Make this the `current` work inside the block. All the problems there must come from one plan and operator."""
    token = _current.set(work)
    try:
        yield
    finally:
        _current.reset(token)


def current() -> SharedWork:
    """The work of the `sharing` block around the caller. Outside any, it is new, and so nothing is shared."""
    return _current.get() or SharedWork()
