"""The one place that chooses a solver: the default for each form of problem, and where that gives way to another."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from geoinv.forms import Form, Traits
from geoinv.messages import Progress, hold_warnings, warn
from geoinv.resources import fits
from geoinv.settings.rules import RULES_THAT_FIND_THE_NOISE
from geoinv.solvers.linalg import data_space
from geoinv.solvers.linear import active_set, lanczos, tikhonov
from geoinv.solvers.parameter_choice.choice import AT_THE_END
from geoinv.solvers.parameter_choice.correlated_errors import sign_of_correlation
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.regularization.face_weighted import FaceWeighted
from geoinv.solvers.request import Request
from geoinv.solvers.solution import Solution
from geoinv.threads import single_threaded_blas

WHY_INSTEAD = {
    "tikhonov": "these data need exact cross-validation",
    "lanczos": "the penalty of a blocky model cannot be taken through the whole matrix",
}
"""Why each linear solver may run in place of the one that was planned."""

_LINEAR_SOLVERS = {"tikhonov": tikhonov.solve, "lanczos": lanczos.solve}
# The most data for which a run may turn to the exact solver. Its eigendecomposition then takes some 15 s on two cores.
_MOST_DATA_TO_TURN_EXACT = 5000
# Guarded GCV cannot give a model more effective parameters than 71 % of the data. Past this share it is so near that
# limit that an estimated trace can move the noise by a tenth.
_NEARLY_INTERPOLATING = 0.55


def default_method(traits: Traits) -> str:
    """The name of the method that solves a problem with these traits, unless the user names another."""
    if traits.form is Form.LINEAR:
        return "tikhonov" if traits.is_factorized else "lanczos"
    if traits.form is Form.COUNTS:
        return "mlem"
    if traits.form is Form.FEW_LAYERS:
        return "multistart"
    return "gcv-newton" if traits.has_limited_steps else "gcv-cooling"


def final_method(name: str, norm: str) -> str:
    """The method that solves the last round of reweighting for this norm, in a run of the method of this name."""
    return "lanczos" if name == "tikhonov" and norm == "blocky" else name


def solve_linearization(problem: LinearProblem, request: Request, progress: Progress) -> Solution:
    """Solve one step of a nonlinear method, by whichever linear solver suits its Jacobian.

    The rule stands, since the data of a linearization are not those that were measured; see `for_linearizations`.
    """
    return _solve(default_method(problem.traits), problem, replace(request, method_was_named=False), progress)


def for_linearizations(problem: LinearProblem, request: Request) -> Request:
    """The request for every step of a nonlinear method. `problem` holds its first Jacobian, and the measured data."""
    name = default_method(problem.traits)
    return _heeding_correlated_errors(name, problem, replace(request, method_was_named=False))


def solve_linear(name: str, problem: LinearProblem, request: Request, progress: Progress) -> Solution:
    """Find Tikhonov's model within the bounds, by the solver 'tikhonov' or 'lanczos'.

    What the user left open may give way: Lanczos steps to the exact solver, if the data are too quiet for them; and
    the rule to block cross-validation, if the errors look correlated. The solution names the solver that ran.
    """
    heeded = _heeding_correlated_errors(_able_solver(name, problem, request), problem, request)
    solution = _solve(name, problem, heeded, progress)
    return solution if heeded.rule == request.rule else replace(solution, rule=heeded.rule)


def _solve(name: str, problem: LinearProblem, request: Request, progress: Progress) -> Solution:
    """Solve under the request's rule, by the solver of this name or, where that falls short, by the exact one.

    The model without bounds decides that, since the exact solver is no cure for bounds that contradict the data.
    """
    able = _able_solver(name, problem, request)
    if able == "tikhonov" and name != able:
        return _solve_exactly(problem, request, progress)
    unbounded = _solve_freely(able, problem, request, progress)

    # Very quiet data need an exact trace, and eigenvalues that single precision loses.
    is_very_quiet = (unbounded.degrees_of_freedom or 0) > _NEARLY_INTERPOLATING * problem.n_data
    fell_short = is_very_quiet or unbounded.reason == AT_THE_END or not unbounded.converged
    if able == "lanczos" and fell_short and _may_give_way(able, problem, request):
        return _solve_exactly(problem, request, progress)
    solution = _within_bounds(able, problem, unbounded, request, progress)
    if able == "lanczos" and is_very_quiet and _may_give_way(able, problem, replace(request, method_was_named=False)):
        warn("The data are so quiet that Lanczos steps give only a rough noise figure. Use --method tikhonov.")
    return solution


def _heeding_correlated_errors(name: str, problem: LinearProblem, request: Request) -> Request:
    """Warn if the errors look correlated, and return the request, with block cross-validation if that may step in."""
    sign = _sign_of_correlated_errors(problem, request)
    if sign is None:
        return request
    cause = f"The errors look correlated, as those of gridded or smoothed data are: {sign}."
    if _may_give_way(name, problem, request):
        warn(f"{cause} So block cross-validation chose the weight. The noise may still be too low; see --noise-floor.")
        return replace(request, rule="block-cv")
    way_out = "--noise-floor"
    if _can_be_exact(name, problem):
        is_displaced = name != "tikhonov" and request.method_was_named
        block_cv = "--method tikhonov with --rule block-cv" if is_displaced else "--rule block-cv"
        way_out = f"{block_cv}, or {way_out}"
    warn(f"{cause} The noise is then too low, and fine detail may be false. Use {way_out}.")
    return request


def _can_be_exact(name: str, problem: LinearProblem) -> bool:
    return name == "tikhonov" or _is_small_and_separable(problem)


def _may_give_way(name: str, problem: LinearProblem, request: Request) -> bool:
    """Only for a survey on a map, whose rule the user left open; and no method that the user named is displaced."""
    is_open = request.rule_is_default and (name == "tikhonov" or not request.method_was_named)
    return is_open and problem.positions is not None and _can_be_exact(name, problem)


def _able_solver(name: str, problem: LinearProblem, request: Request) -> str:
    """The solver of this name, unless the rule or the penalty needs the other one."""
    if request.rule == "block-cv":  # which needs the eigenvectors
        return "tikhonov"
    if name == "tikhonov" and isinstance(problem.regularization, FaceWeighted):
        return "lanczos"
    return name


def _solve_freely(name: str, problem: LinearProblem, request: Request, progress: Progress) -> Solution:
    """The solution without bounds. Its warnings are not given, but kept in it, since it may not be the last word."""
    with _threads_for(name, problem), hold_warnings() as held:
        solution = _LINEAR_SOLVERS[name](problem, request, progress)
    return replace(solution, warnings=list(held))


def _within_bounds(
    name: str, problem: LinearProblem, unbounded: Solution, request: Request, progress: Progress
) -> Solution:
    """The solution that follows from that of `_solve_freely`, with the warnings that apply to it."""
    if active_set.is_within(problem, unbounded.model):
        for warning in unbounded.warnings:
            warn(warning)
        return replace(unbounded, method=name, warnings=[])
    with _threads_for(name, problem):
        solution = active_set.solve_within(_LINEAR_SOLVERS[name], problem, unbounded, request, progress)
    return replace(solution, method=name)


def _threads_for(name: str, problem: LinearProblem) -> AbstractContextManager[object]:
    """An operator that is not a dense matrix has threads of its own, so BLAS then keeps to one."""
    is_dense = isinstance(problem.matrix, np.ndarray) or name == "tikhonov"
    return nullcontext() if is_dense else single_threaded_blas()


def _is_small_and_separable(problem: LinearProblem) -> bool:
    is_small = problem.n_data <= _MOST_DATA_TO_TURN_EXACT and fits(data_space.dense_bytes(problem.matrix))
    return is_small and problem.regularization.is_separable


def _solve_exactly(problem: LinearProblem, request: Request, progress: Progress) -> Solution:
    stored = replace(problem, matrix=data_space.stored(problem.matrix))
    return _solve("tikhonov", stored, request, progress)


def _sign_of_correlated_errors(problem: LinearProblem, request: Request) -> str | None:
    """Look for one only where the noise is to be estimated from data whose positions are known."""
    finds_noise = request.rule in RULES_THAT_FIND_THE_NOISE and not request.noise_floor
    if problem.positions is None or not (finds_noise and request.checks_correlation):
        return None
    is_fitted = np.isfinite(problem.relative_errors)
    return sign_of_correlation(problem.positions[is_fitted], problem.data[is_fitted])
