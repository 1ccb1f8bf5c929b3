"""The method gcv-newton: Gauss-Newton steps, with the regularization parameter chosen anew at each (Haber, 1997).

It is the default for an interface, and for a function of the user's own that has bounds. Each linearization is
solved by the default linear solver, with its guarded rule. Whether the errors are correlated is decided once, from the
measured data.
"""

from dataclasses import replace

import numpy as np

from geoinv.messages import hold_warnings
from geoinv.settings.rules import RULES_THAT_FIND_THE_NOISE
from geoinv.solvers import defaults
from geoinv.solvers.nonlinear import steps
from geoinv.solvers.nonlinear.descent import Descent, Outcome
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import Solution

# These are our own choices.
_MOST_STEPS = 25  # a mildly nonlinear problem takes about five
_GREATEST_FALL = 10  # of the weight in one step, since a linearization cannot be trusted much further
_STEPS_BEFORE_FREEZING = 10  # a weight that still moves by then is cycling, and may no longer fall
# The run has settled when the weight stays within these factors of the last one, and the objective falls by less
# than this share.
_STEADY_WEIGHT = (0.7, 1.4)
_SETTLED = 0.002


def minimize(descent: Descent, request: Request, solver: Solve) -> Outcome:
    """Solve each linearization with `solver`, and move toward its answer while the true objective falls."""
    asked_rule = request.rule
    request = replace(request, is_draft=False)  # the test of convergence needs true minima
    request = defaults.for_linearizations(replace(descent.linearize().problem, data=descent.base.data), request)
    beta = 0.0
    for taken in range(1, _MOST_STEPS + 1):
        least_beta = beta / _GREATEST_FALL if taken <= _STEPS_BEFORE_FREEZING else beta
        with hold_warnings() as held:
            solution = _solve_linearization(descent, request, solver, least_beta)
        assert solution.beta is not None
        is_steady = _STEADY_WEIGHT[0] * beta < solution.beta < _STEADY_WEIGHT[1] * beta
        beta = solution.beta

        before = descent.point.objective(beta)
        step = solution.model - descent.point.model
        trial = descent.lower(step / max(np.abs(step).max() / descent.problem.longest_step, 1), beta)
        if trial is not None:
            descent.accept(trial, beta=beta)
        elif is_steady and descent.base.bounds is None:
            steps.check_not_stuck(descent, beta)
        is_settled = is_steady and before <= (1 + _SETTLED) * descent.point.objective(beta)
        if is_settled:
            break
    held.release()

    rule = solution.rule if request.rule == asked_rule else request.rule
    descent.facts |= {"rule": rule, "leave_one_out": solution.leave_one_out, "curve": solution.curve}
    descent.facts["noise_rise"] = solution.noise_rise
    if request.rule not in (*RULES_THAT_FIND_THE_NOISE, "block-cv"):  # the residual at this weight is not the noise
        descent.facts["noise"] = solution.noise
    n_unpenalized = descent.base.n_data - descent.n_data
    effective_dof = (solution.degrees_of_freedom or 0) - n_unpenalized
    reason = solution.reason if is_settled else f"the model was still changing after {taken} steps"
    return Outcome(is_settled and solution.converged, reason, beta, effective_dof)


def _solve_linearization(descent: Descent, request: Request, solver: Solve, least_beta: float) -> Solution:
    """The next model at the weight that the rule chooses, or at `least_beta` if that is greater."""
    linear = descent.linearize().problem
    solution = solver(linear, request, descent.progress)
    if (solution.beta or 0) >= least_beta:
        return solution
    slowed = solver(linear, Request("fixed", least_beta), descent.progress)
    return replace(slowed, rule=solution.rule, reason=solution.reason)
