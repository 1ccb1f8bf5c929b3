"""The table of methods."""

from collections.abc import Callable, Collection
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from geoinv.messages import Progress
from geoinv.solvers import bounds, cooling, emission, lanczos, rules, tikhonov
from geoinv.solvers.problem import LinearProblem, Request, Solution
from geoinv.solvers.threads import single_threaded_blas

_LINEAR_RULES = (*rules.RULES, "fixed")


class Method(NamedTuple):
    """A solver, the rules by which it can choose its weight, and the other fields of a request that it reads."""

    solve: Callable[[Any, Request, Progress], Solution]
    rules: Collection[str] = ()
    settings: Collection[str] = ()


def _linear(solver: bounds.LinearSolver) -> Method:
    def solve(problem: LinearProblem, request: Request, progress: Progress) -> Solution:
        is_dense = isinstance(problem.matrix, np.ndarray) or solver is tikhonov.solve
        with nullcontext() if is_dense else single_threaded_blas():
            if problem.bounds is None:
                return solver(problem, request, progress)
            return bounds.solve_within(solver, problem, request, progress)

    return Method(solve, _LINEAR_RULES)


METHODS = {
    "tikhonov": _linear(tikhonov.solve),
    "lanczos": _linear(lanczos.solve),
    "gcv-cooling": Method(cooling.solve, cooling.RULES),
    "fbp": Method(emission.fbp, settings=("filter", "cutoff")),
    "mlem": Method(emission.mlem, settings=("iterations",)),
    "osem": Method(emission.osem, settings=("iterations", "subsets")),
}
