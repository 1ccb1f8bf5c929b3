"""Damped Gauss-Newton for one large nonlinear problem, with the weight chosen anew at each step (Haber, 1997)."""

import dataclasses

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import Progress, hold_warnings, silent, warn
from geoinv.solvers.bounds import LinearSolver
from geoinv.solvers.problem import LinearProblem, NonlinearProblem, Request, Solution
from geoinv.solvers.weighted import Weighted

_MOST_STEPS = 25
_MOST_HALVINGS = 8
_LONGEST_STEP = 1.5  # in the logarithm of the model
_SETTLED = 0.002
_GREATEST_FALL = 10  # of the weight, in one step
_STEPS_BEFORE_FREEZING = 10  # a weight that still moves by then is cycling


def solve(problem: NonlinearProblem, request: Request, solver: LinearSolver, progress: Progress = silent) -> Solution:
    """Solve each linearization with `solver`, and move toward its answer while the true objective falls."""
    base = problem.linear
    model = np.clip(base.reference, *(base.bounds or (-np.inf, np.inf)))
    predicted, jacobian = problem.evaluate(model)
    beta, settled, steps = None, False, 0
    while steps < _MOST_STEPS and not settled:
        progress("Gauss-Newton steps", 1 - 0.7**steps)
        steps += 1
        linear = dataclasses.replace(base, matrix=jacobian, data=base.data - predicted + jacobian @ model)
        with hold_warnings() as held:
            solution = solver(linear, request, silent)
            least = (beta or 0) / (_GREATEST_FALL if steps <= _STEPS_BEFORE_FREEZING else 1)
            if (solution.beta or 0) < least:
                slowed = solver(linear, Request("fixed", least), silent)
                solution = dataclasses.replace(slowed, rule=solution.rule, reason=solution.reason)
        is_steady = beta is not None and 0.7 < (solution.beta or 0) / beta < 1.4
        beta, weighted = solution.beta or 0, Weighted(linear)

        before = _objective(weighted, base, model, predicted, beta)
        step = solution.model - model
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        after = before
        for halving in range(_MOST_HALVINGS):
            trial = model + step / 2**halving
            outcome = problem.evaluate(trial)
            if (value := _objective(weighted, base, trial, outcome[0], beta)) < before:
                model, (predicted, jacobian), after = trial, outcome, value
                break
        settled = is_steady and before - after <= _SETTLED * after
    for message in held:
        warn(message)
    if not settled:
        warn(f"The model was still changing after {steps} steps. Check the contrast and the reference depth.")

    residual = (base.data - predicted) / base.relative_errors
    coefficients = np.linalg.lstsq(weighted.effects / base.relative_errors[:, None], residual)[0]
    unspent = residual.size - (solution.degrees_of_freedom or 0)
    true_noise = float(np.linalg.norm(weighted.project(residual)) / np.sqrt(unspent))
    return dataclasses.replace(
        solution,
        model=model,
        predicted=predicted + weighted.effects @ coefficients,
        coefficients=coefficients,
        noise=true_noise if request.rule in ("gcv", "reml", "block-cv") else solution.noise,
        converged=settled and solution.converged,
        reason=solution.reason if settled else f"the model was still changing after {steps} steps",
        iterations=steps,
    )


def _objective(weighted: Weighted, problem: LinearProblem, model: Floats, predicted: Floats, beta: float) -> float:
    residual = weighted.project((problem.data - predicted) / problem.relative_errors)
    unknowns = (model - problem.reference) / weighted.scale
    return float(residual @ residual + beta * unknowns @ problem.regularization.roughen(unknowns))
