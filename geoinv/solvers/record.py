"""Counting the work of a run, and collecting its history."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from geoinv.arrays import Floats

_Value = TypeVar("_Value")


@dataclass
class Counts:
    """The work of a run. Soundings are counted one by one, and a sample of the data as its share of them.

    Attributes
    ----------
    products
        The products of the operator or its transpose with one vector. A factorization of the whole
        operator counts as one product for each datum.
    forward_runs
        The evaluations of a nonlinear forward function.
    jacobians
        The evaluations of its Jacobian.
    solves
        The factorizations, and the runs of an iterative linear solver.
    """

    products: float = 0
    forward_runs: float = 0
    jacobians: float = 0
    solves: float = 0


_current_counts: ContextVar[Counts | None] = ContextVar("counts", default=None)


def count(*, products: float = 0, forward_runs: float = 0, jacobians: float = 0, solves: float = 0) -> None:
    """Add work to the `Counts` of the innermost `counting` block. Outside any such block, do nothing."""
    counts = _current_counts.get()
    if counts is not None:
        counts.products += products
        counts.forward_runs += forward_runs
        counts.jacobians += jacobians
        counts.solves += solves


@contextmanager
def counting() -> Iterator[Counts]:
    """Yield new `Counts` that collect the work inside the block. A `counting` block around it does not see the work."""
    counts = Counts()
    token = _current_counts.set(counts)
    try:
        yield counts
    finally:
        _current_counts.reset(token)


@contextmanager
def weighing(weight: float) -> Iterator[None]:
    """Count the work inside the block `weight` times, as for many soundings at once or for a share of the data."""
    try:
        with counting() as counts:
            yield
    finally:
        count(**{name: weight * number for name, number in vars(counts).items()})


def remembered(memo: dict[Hashable, Any], key: Hashable, compute: Callable[[], _Value]) -> _Value:
    """Compute a value only if the `memo` lacks it. Its work counts each time, whoever asked for it first."""
    if key not in memo:
        with counting() as counts:
            memo[key] = (compute(), counts)
    value: _Value
    value, counts = memo[key]
    count(**vars(counts))
    return value


def as_history(rows: Sequence[Mapping[str, float | None]]) -> dict[str, Floats]:
    """Turn `rows`, one mapping of named values for each step, into one array for each name.

    A step without a value gets NaN, and a name that has no value at any step is left out.
    """
    names = dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    return {name: np.array([row.get(name) for row in rows], dtype=float) for name in names}
