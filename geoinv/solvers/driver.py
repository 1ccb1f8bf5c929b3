"""The one order of work, for every method and every form of problem.

A survey whose plan offers candidates is first screened for its own effects and its blunders. Any other has rounds
without outliers, if they are asked for. Inside those come the IRLS rounds, each of which is a run of the method with
what it borrows from a pilot run. The last solution is then measured, held against a free model if single
cells were bounded, and appraised.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from geoinv.messages import InputError, Progress, hold_warnings
from geoinv.solvers import control, outliers, pilot, shared_work
from geoinv.solvers.method import Borrows, Solver
from geoinv.solvers.methods import METHODS
from geoinv.solvers.problem import Problem
from geoinv.solvers.problem.base import SingleProblem
from geoinv.solvers.record import as_history, counting
from geoinv.solvers.regularization import irls
from geoinv.solvers.request import Request
from geoinv.solvers.screening.candidates import Candidates
from geoinv.solvers.screening.search import Screening
from geoinv.solvers.screening.solving import solve_screened
from geoinv.solvers.solution import Appraisal, Solution


def run(
    name: str,
    problem: Problem,
    request: Request,
    progress: Progress,
    norm: str = "smooth",
    robust: bool | None = None,
    appraise: bool = False,
    candidates: Candidates | None = None,
    shared: shared_work.SharedWork | None = None,
) -> Solution:
    """Solve a problem by the method of this name, and complete the record. `api.resolve` has checked that it can.

    Runs on one problem that are given the same `shared` work screen it once, and run the default once between them.
    """
    solver = METHODS[name].solvers[problem.traits.form]
    solve = solve_once = solver.solve
    if pilot.is_plain_default(name, problem, request):
        solve_once = partial(pilot.shared_default, name)
    is_needed_again = shared is not None or norm != "smooth" or (robust and candidates is None)
    if is_needed_again:  # sharing holds a run's warnings back until it ends, so a lone default does without
        solve = solve_once
    if solver.borrows is Borrows.NOISE_LEVEL:
        solve = partial(pilot.with_noise_level, solve)
    elif solver.borrows is Borrows.WEIGHT:
        solve = partial(pilot.with_weight, solve)
    if norm != "smooth":
        solve = partial(irls.solve, solve, norm)
    if robust and candidates is None:
        solve = partial(outliers.solve_without, solve)

    work = shared or shared_work.SharedWork()
    screened = None
    with shared_work.sharing(work), counting() as counts:
        if candidates is None:
            solution = solve(problem, request, progress)
        else:
            assert isinstance(problem, SingleProblem)
            screening = Screening(candidates, robust, name)
            problem, solution, screened = solve_screened(solve, problem, screening, request, progress)
    if not (np.isfinite(solution.model).all() and np.isfinite(solution.noise)):
        raise InputError(f"The method {name} broke down on these data. Give --noise, or another --method.")
    solution = measured(replace(solution, method=solution.method or name, counts=counts), problem)
    with shared_work.sharing(work):
        solution.control = control.check(solve_once, problem, solution, request, progress)

    if appraise:
        # A model that is confined to a subspace of given size is not the minimum at its weight.
        is_minimum = METHODS[name].minimizes_objective and norm == "smooth" and request.vectors is None
        with shared_work.sharing(work), counting(), hold_warnings():
            solution.appraisal = _appraisal(solution, problem, solver, request, is_minimum, progress)
    return solution if screened is None else screened.restored(solution)


def measured(solution: Solution, problem: Problem) -> Solution:
    """The solution with the problem's measures of it, and a history of at least its last state."""
    solution = problem.measured(solution)
    last = {"misfit": solution.misfit, "model_norm": solution.model_norm, "beta": solution.beta}
    solution.history = solution.history or as_history([last])
    return solution


def _appraisal(
    solution: Solution, problem: Problem, solver: Solver, request: Request, is_minimum: bool, progress: Progress
) -> Appraisal | None:
    """That of the solution itself if it is the minimum of the smooth objective, and else that of the default's."""
    linearized = problem.linearized(solution)
    if linearized is None:
        return None
    is_own = is_minimum and solution.beta is not None and not linearized.is_coupled
    if not is_own:
        solution = pilot.for_appraisal(linearized, progress)
    elif request.rule == "fixed" and solver.borrows is not Borrows.NOTHING:
        # The residual at an imposed weight says nothing of the noise. The defaults take GCV's there, and so does this.
        solution = linearized.with_noise_of(solution, pilot.for_appraisal(linearized, progress))
    return linearized.appraise(solution, progress)._replace(is_own=is_own)
