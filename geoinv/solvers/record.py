"""What a run cost, and the way it went."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass

import numpy as np

from geoinv.arrays import Floats


@dataclass
class Counts:
    """The work of a run. Soundings are counted one by one, and a sample of the data as its share of them.

    A product is the operator or its transpose times one vector. A factorization of the whole operator counts as
    one product for each datum. A solve is a factorization, or one run of an iterative linear solver.
    """

    products: float = 0
    forward_runs: float = 0
    jacobians: float = 0
    solves: float = 0


_open: ContextVar[Counts | None] = ContextVar("counts", default=None)


def count(*, products: float = 0, forward_runs: float = 0, jacobians: float = 0, solves: float = 0) -> None:
    """Add to the counts of the innermost `counting` block."""
    if (counts := _open.get()) is not None:
        counts.products += products
        counts.forward_runs += forward_runs
        counts.jacobians += jacobians
        counts.solves += solves


@contextmanager
def counting() -> Iterator[Counts]:
    """Count the work inside the block, and keep it from any block around this one."""
    token = _open.set(counts := Counts())
    try:
        yield counts
    finally:
        _open.reset(token)


@contextmanager
def weighing(weight: float) -> Iterator[None]:
    """Count the work inside the block so many times over."""
    try:
        with counting() as counts:
            yield
    finally:
        count(**{name: weight * number for name, number in asdict(counts).items()})


def as_history(rows: Sequence[Mapping[str, float | None]]) -> dict[str, Floats]:
    """One array for each fact that any step noted, with NaN where a step did not."""
    names = dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    return {name: np.array([row.get(name) for row in rows], dtype=float) for name in names}
