"""A pilot run of the default method, which lends its noise level or its weight to the methods that need one.

The default is run once on each problem, and its solution is kept in the current `shared_work`. An IRLS round poses
another problem, with a pilot of its own: where a compact model fits better, the smooth one's noise level is too high.
"""

from dataclasses import replace

import numpy as np

from geoinv.messages import Progress, hold_warnings, warn
from geoinv.settings.rules import RULES_GIVEN_THE_NOISE
from geoinv.solvers import shared_work
from geoinv.solvers.defaults import default_method
from geoinv.solvers.methods import METHODS
from geoinv.solvers.parameter_choice.choice import warn_about_target
from geoinv.solvers.parameter_choice.stopping import NO_SIGNAL
from geoinv.solvers.problem import LinearProblem, NonlinearProblem, Problem
from geoinv.solvers.problem.base import RegularizedProblem
from geoinv.solvers.record import counting
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import Solution

_PILOT_DATA = 1500  # few enough for exact GCV at every step
# Another rule's noise estimate is doubted at the first of these ratios to the default's, which is well beyond the
# scatter between sound rules. At the second, its run has not converged.
_DOUBTFUL = 1.25
_WRONG = 2.0
_PLAIN = Request(rule_is_default=True)


def is_plain_default(name: str, problem: Problem, request: Request) -> bool:
    """Whether to run the method of this name with this request is to run the default with no settings."""
    if not isinstance(problem, RegularizedProblem) or problem.is_coupled:
        return False
    if name not in (default_method(problem.traits), "tikhonov"):  # which a plan may choose for a sparse matrix too
        return False
    if request.method_was_named and name == "lanczos":  # which then may not give way to the exact solver
        return False
    return _without_asides(request) == _PLAIN


def _without_asides(request: Request) -> Request:
    """The request without what makes no difference to a plain run of the default."""
    return replace(request, method_was_named=False, checks_noise=False, wants_appraisal=True)


def shared_default(name: str, problem: RegularizedProblem, request: Request, progress: Progress) -> Solution:
    """Solve by the default method of this name, or take the solution that it has given for this problem and request."""
    solve = METHODS[name].solvers[problem.traits.form].solve
    work = shared_work.current()
    data, penalty = problem.identity
    is_reweighted = work.found(("default", data)) and not work.found(("default", data, penalty))
    if is_reweighted or not request.rule_is_default:  # then nobody will ask for it again
        return solve(problem, request, progress)
    key = ("default", data, penalty, name, _without_asides(request))
    solution = work.once(key, lambda: solve(problem, request, progress))
    _offer_for_appraisal(name, problem, solution)
    return solution


def run(problem: RegularizedProblem, progress: Progress, beside: Request = _PLAIN) -> Solution:
    """The default method's solution. Its cost and its warnings are no part of the run that asked for it.

    It is told what screening has told the request `beside` which it runs, as the default itself would be.
    """
    request = replace(_PLAIN, reference_may_do=beside.reference_may_do, checks_correlation=beside.checks_correlation)
    problem = problem.for_pilot()
    with counting(), hold_warnings():
        return shared_default(default_method(problem.traits), problem, request, progress)


def lend(pilot: Solution, problem: RegularizedProblem) -> None:
    """Let a pilot serve for a problem that is its own without the outliers, which its robust loss saw past."""
    without_outliers = replace(pilot, outliers=np.zeros_like(pilot.outliers))
    shared_work.current().once(("lent", *problem.identity), lambda: without_outliers)


def _for_noise(problem: RegularizedProblem, progress: Progress, beside: Request) -> Solution:
    return shared_work.current().found(("lent", *problem.identity)) or run(problem, progress, beside)


def for_appraisal(linearized: RegularizedProblem, progress: Progress) -> Solution:
    """The default's solution of a problem that has no positions, and so keeps to GCV and to its own solver."""
    problem = linearized.for_pilot()
    solve = METHODS[default_method(problem.traits)].solvers[problem.traits.form].solve
    key = ("for appraisal", *problem.identity)
    with counting(), hold_warnings():
        return shared_work.current().once(key, lambda: solve(problem, _PLAIN, progress))


def _offer_for_appraisal(name: str, problem: RegularizedProblem, solution: Solution) -> None:
    """Keep the default's solution for the appraisal, unless it gave way to another rule or solver, or met a bound."""
    if solution.rule == "block-cv" or solution.method not in ("", name):
        return
    if isinstance(problem, LinearProblem) and problem.bounds is not None:
        low, high = problem.bounds
        is_inside = (low < solution.model) & (solution.model < high)
        if not is_inside[problem.regularization.scale.ravel() > 0].all():
            return
        problem = replace(problem, bounds=None)
    shared_work.current().once(("for appraisal", *problem.identity), lambda: solution)


def with_noise_level(solve: Solve, problem: RegularizedProblem, request: Request, progress: Progress) -> Solution:
    """Run a method whose rule may need the noise level.

    That is the request's; or, if the rule was asked for by name, the stated one; or else GCV's. Where GCV
    was run, its estimate is the solution's, because a fit to a level says nothing about the noise.
    """
    if request.rule not in RULES_GIVEN_THE_NOISE:
        solution = solve(problem, request, progress)
        if request.checks_noise and not request.rule_is_default and request.rule != "fixed":
            return _held_against(_for_noise(problem, progress, request).level, solution, request.rule)
        return solution

    level = request.noise or (None if request.rule_is_default else problem.stated_level)
    typical_level = None if level is None else float(np.median(level))
    if typical_level is not None and not request.checks_noise:
        return solve(problem, replace(request, noise=typical_level), progress)

    pilot = _for_noise(problem, progress, request)
    warn_about_target(typical_level, pilot.level if typical_level is None else pilot.noise)
    targeted, noise = problem.at_noise_level(level, pilot)
    solution = solve(targeted, replace(request, noise=noise), progress)
    if level is None and not pilot.converged:
        warn(f"That level may be too high, because GCV's own run stopped short: {pilot.reason}.")
        if solution.reason == NO_SIGNAL:
            solution = replace(solution, converged=False, reason=pilot.reason)
    return problem.with_noise_of(solution, pilot)


def _held_against(default_noise: float, solution: Solution, rule: str) -> Solution:
    """The published rules can fail without a sign, so their noise estimate is checked against the default's."""
    ratio = solution.noise / default_noise
    if 1 / _DOUBTFUL < ratio < _DOUBTFUL:
        return solution
    effect = "fits noise" if ratio < 1 else "is smoother than the data allow"
    warn(f"The {rule} rule finds {ratio:.2g} times the default's noise, so this model probably {effect}.")
    if 1 / _WRONG < ratio < _WRONG:
        return solution
    return replace(solution, converged=False, reason=f"the model {effect}")


def with_weight(solve: Solve, problem: NonlinearProblem, request: Request, progress: Progress) -> Solution:
    """Run a method that needs its weight beforehand, with that which GCV finds for a seeded sample of the data.

    A weight is the noise's variance over the model's, so it does not depend on the number of data.
    """
    if request.beta is not None or problem.covariance is not None:
        return solve(problem, request, progress)
    rows = np.sort(np.random.default_rng(1).permutation(problem.n_data)[:_PILOT_DATA])
    pilot = run(problem.on_rows(rows), progress, request)
    # A pilot that could not take one step has found no weight. The method will meet the same obstacle, and name it.
    beta = 1.0 if pilot.beta is None else pilot.beta
    return problem.with_noise_of(solve(problem, replace(request, beta=beta), progress), pilot)
