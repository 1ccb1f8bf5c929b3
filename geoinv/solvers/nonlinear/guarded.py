"""The default methods for one nonlinear problem, whose guarded GCV is built to survive field data."""

import math
from dataclasses import replace

import numpy as np

from geoinv.messages import hold_warnings, warn
from geoinv.solvers.bounds import LinearSolver
from geoinv.solvers.nonlinear import steps
from geoinv.solvers.nonlinear.descent import Descent, Outcome
from geoinv.solvers.problem import Request
from geoinv.solvers.spectrum import guarded_gcv

_MOST_STEPS = 25
_SETTLED = 0.002
_GREATEST_FALL = 10  # of the weight, in one step
_STEPS_BEFORE_FREEZING = 10  # a weight that still moves by then is cycling
_MOST_STAGES = 30
_PATIENCE = 2


def newton(descent: Descent, request: Request, solver: LinearSolver) -> Outcome:
    """Solve each linearization with `solver`, and move toward its answer while the true objective falls."""
    beta, settled, taken = 0.0, False, 0
    while taken < _MOST_STEPS and not settled:
        taken, linear = taken + 1, descent.linearize().problem
        with hold_warnings() as held:
            solution = solver(linear, request, descent.progress)
            least = beta / (_GREATEST_FALL if taken <= _STEPS_BEFORE_FREEZING else 1)
            if (solution.beta or 0) < least:
                slowed = solver(linear, Request("fixed", least), descent.progress)
                solution = replace(slowed, rule=solution.rule, reason=solution.reason)
        is_steady = 0.7 * beta < (solution.beta or 0) < 1.4 * beta
        beta, step = solution.beta or 0, solution.model - descent.point.model
        before = descent.point.objective(beta)
        trial = descent.lower(step / max(np.abs(step).max() / descent.problem.longest_step, 1), beta)
        if trial is not None:
            descent.accept(trial, beta=beta)
        elif is_steady and descent.base.bounds is None:
            steps.check_not_stuck(descent, beta)
        settled = is_steady and before <= (1 + _SETTLED) * descent.point.objective(beta)
    for message in held:
        warn(message)
    descent.facts |= {"rule": solution.rule, "leave_one_out": solution.leave_one_out, "curve": solution.curve}
    if request.rule not in ("gcv", "reml", "block-cv"):
        descent.facts["noise"] = solution.noise
    freedom = (solution.degrees_of_freedom or 0) - (descent.base.n_data - descent.n_data)
    reason = solution.reason if settled else f"the model was still changing after {taken} steps"
    return Outcome(settled and solution.converged, reason, beta, freedom)


def cooling(descent: Descent, request: Request) -> Outcome:
    """Divide the weight by 3 from stage to stage, and keep the settled model with the best guarded GCV score."""
    beta, failures, scores = descent.first_singular_value() ** 2, 0, []
    best = (math.inf, descent.point, beta, 0.0)
    for _ in range(_MOST_STAGES):
        steps.minimize(descent, steps.damped, beta, 1e-2)
        freedom = steps.freedom(descent, beta) + descent.n_data - descent.linearize().n_data
        score = float(guarded_gcv(descent.point.misfit, freedom, descent.n_data))
        scores.append((beta, score, descent.point.misfit, descent.point.norm))
        if score < 0.99 * best[0] or len(scores) == 1:
            best, failures = (score, descent.point, beta, freedom), 0
        elif freedom > 1.1 * best[3] or score > 1.05 * best[0]:  # between widely spaced eigenvalues nothing changes
            failures += 1
        if failures == _PATIENCE or not 0 < score < math.inf:
            break
        beta /= 3
    _, descent.point, beta, freedom = best
    descent.facts["curve"] = dict(zip(("beta", "gcv", "misfit", "model_norm"), np.array(scores).T, strict=True))
    if math.isinf(best[0]):
        return Outcome(False, "there are too few data for GCV", beta, freedom)
    return Outcome(True, "the gcv rule is met", beta, freedom)
