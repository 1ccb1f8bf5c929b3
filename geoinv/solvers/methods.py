"""The table of methods."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from geoinv.messages import Progress
from geoinv.solvers import cooling, rules, tikhonov
from geoinv.solvers.problem import Request, Solution


class Method(NamedTuple):
    """A solver, and the rules by which it can choose its weight."""

    solve: Callable[[Any, Request, Progress], Solution]
    rules: Collection[str]


METHODS = {
    "tikhonov": Method(tikhonov.solve, (*rules.RULES, "fixed")),
    "gcv-cooling": Method(cooling.solve, cooling.RULES),
}
