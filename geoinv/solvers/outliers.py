"""Finding the data that noise does not explain, and solving without them."""

from dataclasses import replace

import numpy as np

from geoinv.messages import Progress, counted, hold_warnings, warn
from geoinv.solvers import pilot
from geoinv.solvers.problem.base import RegularizedProblem, SingleProblem
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import Solution

# These are our own choices. Each round costs a whole inversion.
_MOST_ROUNDS = 6
_SETTLED = 0.02  # the share of the outliers that may change from one round to the last
_TOO_MANY = 0.15  # of the data; blunders are rarer than this


def solve_without(solve: Solve, problem: RegularizedProblem, request: Request, progress: Progress) -> Solution:
    """Solve a problem without its gross outliers, and mark them in the solution."""
    if isinstance(problem, SingleProblem):
        return _in_rounds(solve, problem, request, progress)
    # The default method for soundings has a robust loss, which finds them in one run.
    first = pilot.run(problem, progress)
    cleaned = problem.without(first.outliers)
    pilot.lend(first, cleaned)
    solution = solve(cleaned, request, progress)
    return replace(solution, outliers=first.outliers | solution.outliers)


def _in_rounds(solve: Solve, problem: SingleProblem, request: Request, progress: Progress) -> Solution:
    """Solve, flag, and solve again without the flagged data, which may come back once the model has changed."""
    left_out = np.zeros(problem.n_data, dtype=bool)
    for _ in range(_MOST_ROUNDS):
        with hold_warnings() as held:
            solution = solve(problem.without(left_out), request, progress)
        predicted = problem.predicted_by(solution) if left_out.any() else solution.predicted
        solution = replace(solution, predicted=predicted, outliers=left_out)
        flagged = problem.outliers_of(solution)
        if np.count_nonzero(flagged != left_out) <= _SETTLED * left_out.sum():
            break
        left_out = flagged
    held.release()
    if solution.outliers.mean() > _TOO_MANY:
        warn(
            f"--robust left out {counted(int(solution.outliers.sum()), 'value')}, too many to be blunders. "
            "The model may be unable to fit them: see the residuals."
        )
    return solution
