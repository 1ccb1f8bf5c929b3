"""A pilot run of the default method, which lends its noise level or its weight to the methods that need one."""

from dataclasses import replace

import numpy as np

from geoinv.messages import Progress, hold_warnings, warn
from geoinv.settings.rules import RULES_GIVEN_THE_NOISE
from geoinv.solvers.defaults import default_method
from geoinv.solvers.methods import METHODS
from geoinv.solvers.parameter_choice.choice import warn_about_target
from geoinv.solvers.parameter_choice.stopping import NO_SIGNAL
from geoinv.solvers.problem import NonlinearProblem
from geoinv.solvers.problem.base import RegularizedProblem
from geoinv.solvers.record import counting
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import Solution

_PILOT_DATA = 1500  # few enough for exact GCV at every step
# Another rule's noise estimate is doubted at the first of these ratios to the default's, which is well beyond the
# scatter between sound rules. At the second, its run has not converged.
_DOUBTFUL = 1.25
_WRONG = 2.0


def run(problem: RegularizedProblem, progress: Progress) -> Solution:
    """The default method's solution. Its cost and its warnings are no part of the run that asked for it."""
    problem = problem.for_pilot()
    solver = METHODS[default_method(problem.traits)].solvers[problem.traits.form]
    with counting(), hold_warnings():
        return solver.solve(problem, Request(rule_is_default=True), progress)


def with_noise_level(solve: Solve, problem: RegularizedProblem, request: Request, progress: Progress) -> Solution:
    """Run a method whose rule may need the noise level.

    That is the request's; or, if the rule was asked for by name, the stated one; or else GCV's. Where GCV
    was run, its estimate is the solution's, because a fit to a level says nothing about the noise.
    """
    if request.rule not in RULES_GIVEN_THE_NOISE:
        solution = solve(problem, request, progress)
        if request.checks_noise and not request.rule_is_default and request.rule != "fixed":
            return _held_against(run(problem, progress).level, solution, request.rule)
        return solution

    level = request.noise or (None if request.rule_is_default else problem.stated_level)
    typical_level = None if level is None else float(np.median(level))
    if typical_level is not None and not request.checks_noise:
        return solve(problem, replace(request, noise=typical_level), progress)

    pilot = run(problem, progress)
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
    pilot = run(problem.on_rows(rows), progress)
    # A pilot that could not take one step has found no weight. The method will meet the same obstacle, and name it.
    beta = 1.0 if pilot.beta is None else pilot.beta
    return problem.with_noise_of(solve(problem, replace(request, beta=beta), progress), pilot)
