"""Holding a model whose cells were bounded one by one against the model that the data give by themselves.

Wrong bounds show in one of two ways. Where nothing can make up for them, the noise estimate jumps. But a false body
that is buried can be cancelled by others of the opposite sign, and then the data fit as well as ever, at the cost of a
far larger model.
"""

from dataclasses import replace

from geoinv.messages import Progress, hold_warnings
from geoinv.solvers.linear import tikhonov
from geoinv.solvers.problem import LinearProblem, Problem
from geoinv.solvers.record import counting
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import ControlCheck, Solution

# Known bodies that are true leave less for the model to explain, and so lower the objective. They count as cancelled
# if they raise it by more than the free model's whole penalty, and by this many variances of the noise on top.
_BEYOND_CHANCE = 25


def check(
    solve: Solve, problem: Problem, solution: Solution, request: Request, progress: Progress
) -> ControlCheck | None:
    """Compare the measured solution of a `controlled` problem with a free one. Any other problem gives None."""
    if not isinstance(problem, LinearProblem) or problem.free_reference is None:
        return None
    fitted = problem.fitted_by(solution)
    unbounded = replace(fitted, bounds=None)
    free_problem = replace(unbounded, reference=problem.free_reference)
    # The steps that were taken on the way to the solution used no bounds, and a decomposition uses no reference either.
    unbounded.memo.update(fitted.memo)
    free_problem.memo.update(tikhonov.decompositions_in(fitted.memo) if problem.has_known_bodies else fitted.memo)
    with counting(), hold_warnings():
        free = free_problem.measured(solve(free_problem, request, progress))
        if not problem.has_known_bodies:
            return ControlCheck(free.noise, is_cancelled=False)
        around_known = unbounded.measured(solve(unbounded, Request("fixed", free.beta), progress))
    free_misfit, free_penalty = _terms(free)
    rise = sum(_terms(around_known)) - free_misfit - free_penalty
    return ControlCheck(free.noise, is_cancelled=rise > free_penalty + _BEYOND_CHANCE * free.noise**2)


def _terms(solution: Solution) -> tuple[float, float]:
    """Return the two terms of the objective: the misfit, and beta times the penalty."""
    assert solution.misfit is not None and solution.beta is not None and solution.model_norm is not None
    return solution.misfit, solution.beta * solution.model_norm
