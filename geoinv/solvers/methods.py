"""The table of methods."""

from collections.abc import Callable, Collection
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from geoinv.messages import InputError, Progress, warn
from geoinv.solvers import bounds, cooling, emission, lanczos, newton, rules, tikhonov
from geoinv.solvers.correlation import sign_of_correlation
from geoinv.solvers.problem import LinearProblem, NonlinearProblem, Request, Solution
from geoinv.solvers.regularization import FaceWeighted
from geoinv.solvers.threads import single_threaded_blas

_LINEAR_RULES = (*rules.RULES, "fixed")
_MOST_EXACT_DATA = 2000


class Method(NamedTuple):
    """A solver, the rules by which it can choose its weight, and the other fields of a request that it reads."""

    solve: Callable[[Any, Request, Progress], Solution]
    rules: Collection[str] = ()
    settings: Collection[str] = ()


def _linear(solver: bounds.LinearSolver, *own_rules: str) -> Method:
    def solve(problem: LinearProblem, request: Request, progress: Progress) -> Solution:
        # Only the separable penalty can be taken through a whole matrix.
        chosen = lanczos.solve if isinstance(problem.regularization, FaceWeighted) else solver
        if request.rule == "block-cv" and chosen is not tikhonov.solve:
            raise InputError("--norm blocky cannot use block cross-validation. Give --rule gcv with --noise-floor.")
        is_dense = isinstance(problem.matrix, np.ndarray) or chosen is tikhonov.solve
        run = chosen if problem.bounds is None else partial(bounds.solve_within, chosen)
        with nullcontext() if is_dense else single_threaded_blas():
            solution = run(problem, request, progress)
        trusts_residuals = request.rule in ("gcv", "reml") and not request.noise_floor
        if problem.positions is None or not trusts_residuals or not (sign := sign_of_correlation(problem, solution)):
            return solution
        cause = f"The errors look correlated, as those of gridded or smoothed data are: under {request.rule}, {sign}."
        if request.is_default and chosen is tikhonov.solve:
            warn(
                f"{cause} So block cross-validation chose the weight. The noise may still be too low; see "
                "--noise-floor."
            )
            return replace(run(problem, replace(request, rule="block-cv"), progress), rule="block-cv")
        warn(f"{cause} The noise is then too low, and fine detail may be false. Use --rule block-cv, or --noise-floor.")
        return solution

    return Method(solve, (*_LINEAR_RULES, *own_rules), ("noise_floor",))


def _gauss_newton(problem: NonlinearProblem, request: Request, progress: Progress) -> Solution:
    is_small = problem.n_data <= _MOST_EXACT_DATA or request.rule == "block-cv"
    return newton.solve(problem, request, METHODS["tikhonov" if is_small else "lanczos"].solve, progress)


METHODS: dict[str, Method] = {
    "tikhonov": _linear(tikhonov.solve, "block-cv"),
    "lanczos": _linear(lanczos.solve),
    "gcv-newton": Method(_gauss_newton, (*_LINEAR_RULES, "block-cv"), ("noise_floor",)),
    "gcv-cooling": Method(cooling.solve, cooling.RULES),
    "fbp": Method(emission.fbp, settings=("filter", "cutoff")),
    "mlem": Method(emission.mlem, settings=("iterations",)),
    "osem": Method(emission.osem, settings=("iterations", "subsets")),
}
RULES = tuple(dict.fromkeys(rule for method in METHODS.values() for rule in method.rules if rule != "fixed"))
