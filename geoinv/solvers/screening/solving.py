"""Running a method on a problem from which screening has taken the survey's own errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoinv.forms import Form
from geoinv.messages import Progress, hold_warnings
from geoinv.solvers import shared_work
from geoinv.solvers.defaults import default_method
from geoinv.solvers.linalg.weighted import NothingLeft
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.problem.base import SingleProblem
from geoinv.solvers.record import counting
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.screening.search import Screened, Screening, screen
from geoinv.solvers.solution import Solution

# The errors themselves spoil the first linearization of a nonlinear problem, so it is screened once more without them.
_MOST_LINEARIZATIONS = 2
_WELL_EXPLAINED = 0.15  # the noise over the data's standard deviation; with a wrong column or wrong positions it is 1


class Solved(NamedTuple):
    """The corrected problem with all its data, its solution, and what screening found, if it could be done."""

    problem: SingleProblem
    solution: Solution
    screened: Screened | None


def solve_screened(
    solve: Solve, problem: SingleProblem, screening: Screening, request: Request, progress: Progress
) -> Solved:
    """Screen a linear problem before it is solved, and a nonlinear one about the model that the method finds."""
    if problem.traits.form is Form.LINEAR:
        assert isinstance(problem, LinearProblem)
        screened = _screened(problem, screening, request, progress)
        if screened is not None and screening.candidates.refits_reference:
            request = replace(request, reference_may_do=screened.noise < _WELL_EXPLAINED * problem.data.std())
        if problem.has_known_bodies:
            request = replace(request, reference_may_do=True)
        if screened is not None and screened.changes_problem:
            problem.memo.clear()  # to make room
        return _solve_corrected(solve, problem, screened, request, progress)

    with hold_warnings() as held:
        solved = _solve_corrected(solve, problem, None, request, progress)
    for _ in range(_MOST_LINEARIZATIONS):
        linearized = problem.linearized(replace(solved.solution, n_fitted=problem.n_data))
        screened = (
            _screened(linearized, screening, request, progress) if isinstance(linearized, LinearProblem) else None
        )
        if screened is None:
            break
        if solved.screened is None and not screened.changes_problem:
            solved = solved._replace(screened=screened)
            break
        with hold_warnings() as held:
            solved = _solve_corrected(solve, problem, screened, request, progress)
    held.release()
    return solved


def _screened(problem: LinearProblem, screening: Screening, request: Request, progress: Progress) -> Screened | None:
    """Screen a problem, at no cost to the method's record. Data with no noise are left for the method to refuse."""
    least_noise = max(problem.noise_floor, request.noise_floor or 0, request.noise or 0)
    solver = screening.method if screening.method in ("tikhonov", "lanczos") else default_method(problem.traits)
    key = ("screening", *problem.identity, solver, screening.robust, least_noise)
    try:
        with counting():
            return shared_work.current().once(key, lambda: screen(problem, screening, least_noise, progress))
    except NothingLeft:
        return None


def _solve_corrected(
    solve: Solve, problem: SingleProblem, screened: Screened | None, request: Request, progress: Progress
) -> Solved:
    if screened is None:
        return Solved(problem, solve(problem, request, progress), None)
    if screened.findings.has_term_left_in:
        request = replace(request, checks_correlation=False)
    if screened.correction is not None:
        problem = problem.corrected(screened.correction)
    solution = screened.counting_effects(solve(problem.without(screened.left_out), request, progress))
    predicted = problem.predicted_by(solution) if np.any(screened.left_out) else solution.predicted
    return Solved(problem, replace(solution, predicted=predicted, outliers=screened.left_out), screened)
