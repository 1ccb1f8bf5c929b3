"""Bounds on the model of a linear problem, by an active-set method.

The cells that press against a bound form the active set. The objective is minimized within the bounds, and the rule
then chooses the weight again over the cells that stayed free.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.checkpoints import Stage
from geoinv.messages import Progress, hold_warnings, warn
from geoinv.settings.rules import RULES_THAT_FIND_THE_NOISE
from geoinv.solvers.linalg.conjugate_gradients import ConjugateGradients
from geoinv.solvers.linalg.line_search import backtrack
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import Solution

# These are our own choices. Each round costs a minimization and a choice of the weight.
_MOST_ROUNDS = 3
_SAME_WEIGHT = 1.5  # two weights within this factor give much the same model
# The free cells were picked by the data, which their trace does not count. With few of them a rule runs to zero, so
# the weight may fall no further than this below that of the model without bounds.
_GREATEST_FALL = 10
# A weight that took many steps to choose is not chosen again if the bounds hardly bind: if they hold only cells that
# the prior kept nearly still, and change the misfit by less than Lanczos steps resolve it.
_COSTLY_STEPS = 40
_SLIGHT_VARIANCE = 0.05  # the held cells' share of the prior variance
_SLIGHT_MISFIT = 0.005  # its relative rise

_MOST_NEWTON_STEPS = 150  # each changes the active set by many cells, and tens are usual
_MOST_ACTIVE_SETS = 4  # that are tried for one step
_SHORTEST_SHARE = 2.0**-19  # of a step; one that still fails there is lost in rounding
_SETTLED = 1e-4  # the share of the objective that a step may still promise to remove, at the minimum

# A step is solved only roughly, since the next may have another active set. Stiff problems fall in fits and starts,
# so conjugate gradients end when several iterations together have added less than a share of the whole fall.
_MOST_CG_ITERATIONS = 60
_QUIET_ITERATIONS = 4
_QUIET_SHARE = 0.05


def solve_within(solver: Solve, problem: LinearProblem, request: Request, progress: Progress) -> Solution:
    """Alternate between choosing the weight, with the active set held at its bounds, and minimizing at that weight."""
    assert problem.bounds is not None
    low, high = problem.bounds
    with hold_warnings() as held:
        unbounded = solver(problem, request, progress)
    weighted = Weighted(problem)
    movable = weighted.scale > 0
    if ((low <= unbounded.model) & (unbounded.model <= high))[movable].all():
        held.release()
        return unbounded

    # The minimization is in the penalty's own unknowns u, where the model is the reference plus scale times u.
    scale = np.where(movable, weighted.scale, 1)
    lowest = np.where(movable, (low - problem.reference) / scale, -np.inf)
    highest = np.where(movable, (high - problem.reference) / scale, np.inf)
    unknowns: Floats = (unbounded.model - problem.reference) / scale
    least_beta = (unbounded.beta or 0) / _GREATEST_FALL

    choice = unbounded
    iterations = unbounded.iterations
    for _ in range(_MOST_ROUNDS):
        beta = choice.beta
        assert beta is not None
        unknowns, is_settled, products = _ProjectedNewton(weighted, beta, lowest, highest).minimize(unknowns, progress)
        active_set = (unknowns <= lowest) | (unknowns >= highest)
        model = np.where(movable, np.clip(problem.reference + weighted.scale * unknowns, low, high), problem.reference)
        if active_set[movable].all():
            held[:] = ["Every cell is at a bound. Widen --bounds, or check their unit."]
            choice = dataclasses.replace(choice, degrees_of_freedom=0)
            break
        if choice is unbounded and _keeps_its_weight(unbounded, weighted, model, active_set):
            iterations += products
            break
        with hold_warnings() as held:
            choice = _choose_weight(
                solver, _with_cells_fixed(problem, model, active_set), request, least_beta, progress
            )
        iterations += products + choice.iterations
        if choice.beta is None or 1 / _SAME_WEIGHT < choice.beta / beta < _SAME_WEIGHT:
            break
    held.release()
    if not is_settled:
        warn("The search within the bounds stopped before it had settled.")

    predicted, coefficients = weighted.fit(model)
    noise = choice.noise
    if request.rule in RULES_THAT_FIND_THE_NOISE:
        misfit = np.sum(((problem.data - predicted) / weighted.errors) ** 2)
        noise = float(np.sqrt(misfit / (predicted.size - (choice.degrees_of_freedom or 0))))
    return dataclasses.replace(
        choice,
        model=model,
        predicted=predicted,
        coefficients=coefficients,
        noise=noise,
        beta=beta,
        eigenpairs=unbounded.eigenpairs,
        iterations=iterations,
        converged=choice.converged and is_settled,
        reason=choice.reason if is_settled else "the search within the bounds did not settle",
    )


def _keeps_its_weight(unbounded: Solution, weighted: Weighted, model: Floats, active_set: Mask) -> bool:
    """Whether the bounded `model` differs too little from the unbounded one to repay a second choice of the weight."""
    variances = weighted.scale**2
    # A second choice has no preconditioner, so the few steps of one that had say nothing of its cost.
    is_costly = unbounded.iterations >= _COSTLY_STEPS or weighted.problem.stationary is not None
    if not is_costly or variances[active_set].sum() > _SLIGHT_VARIANCE * variances.sum():
        return False
    before, after = (
        np.sum(((weighted.problem.data - predicted) / weighted.errors) ** 2)
        for predicted in (unbounded.predicted, weighted.fit(model)[0])
    )
    return bool(after <= (1 + _SLIGHT_MISFIT) * before)


def _choose_weight(
    solver: Solve, problem: LinearProblem, request: Request, least_beta: float, progress: Progress
) -> Solution:
    """The solution at the rule's weight, or at `least_beta` if that is greater."""
    with hold_warnings() as held:
        solution = solver(problem, request, progress)
    if (solution.beta or 0) >= least_beta:
        held.release()
        return solution
    solution = solver(problem, Request("fixed", least_beta), progress)
    return dataclasses.replace(solution, reason="so few cells are free that the weight was kept from falling further")


def _with_cells_fixed(problem: LinearProblem, model: Floats, fixed: Mask) -> LinearProblem:
    """The problem in which these cells keep the model's values, as cells of scale zero keep the reference's."""
    regularization = problem.regularization.rescaled(np.where(fixed, 0, problem.regularization.scale.ravel()))
    reference = np.where(fixed, model, problem.reference)
    return dataclasses.replace(problem, regularization=regularization, reference=reference)


class _Trial(NamedTuple):
    """Unknowns u within the bounds, with the objective there, B u - data, and beta R u."""

    unknowns: Floats
    objective: float
    residual: Floats
    penalty_gradient: Floats


class _ProjectedNewton:
    """Projected Newton steps (Bertsekas, 1982) on |B u - data|^2 + beta u' R u, between `lowest` and `highest`."""

    def __init__(self, weighted: Weighted, beta: float, lowest: Floats, highest: Floats) -> None:
        self._weighted = weighted
        self._penalty = weighted.problem.regularization
        self._beta = beta
        self._lowest = lowest
        self._highest = highest
        self._products = 0

    def minimize(self, start: Floats, progress: Progress) -> tuple[Floats, bool, int]:
        """Return the unknowns, whether they are at the minimum, and the number of products with the Hessian."""
        checkpoint = Stage("bounds")
        self._products = int(checkpoint.saved.get("products", 0))
        current = self._at(checkpoint.saved.get("unknowns", start))
        for number in range(int(checkpoint.saved.get("steps", 0)), _MOST_NEWTON_STEPS):
            checkpoint.offer(unknowns=current.unknowns, products=self._products, steps=number)
            progress("Applying the bounds", 1 - 0.8**number)
            lower, is_settled = self._step_from(current)
            if lower is None:
                return current.unknowns, is_settled, self._products
            current = lower
        return current.unknowns, False, self._products

    def _at(self, unknowns: Floats) -> _Trial:
        """Project onto the bounds, and evaluate the objective there."""
        unknowns = np.clip(unknowns, self._lowest, self._highest)
        residual = self._weighted.forward(unknowns) - self._weighted.data
        penalty_gradient = self._beta * self._penalty.roughen(unknowns)
        return _Trial(unknowns, float(residual @ residual + unknowns @ penalty_gradient), residual, penalty_gradient)

    def _step_from(self, current: _Trial) -> tuple[_Trial | None, bool]:
        """A point with a lower objective, if one is worth finding; and whether the step promised next to nothing."""
        negative_gradient = -self._weighted.adjoint(current.residual) - current.penalty_gradient
        at_lowest = current.unknowns <= self._lowest
        at_highest = current.unknowns >= self._highest
        free = ~((at_lowest & (negative_gradient <= 0)) | (at_highest & (negative_gradient >= 0)))

        # A cell that the gradient releases may still be pushed outward by the step. It is held, and the step is redone.
        for attempt in range(_MOST_ACTIVE_SETS):
            step = self._newton_step(negative_gradient, free)
            is_settled = bool(step @ negative_gradient <= _SETTLED * current.objective)
            if is_settled and attempt == 0:
                return None, True
            trial = self._at(current.unknowns + step)
            if trial.objective < current.objective:
                return trial, False
            outward = free & ((at_lowest & (step < 0)) | (at_highest & (step > 0)))
            if not outward.any():
                break
            free &= ~outward

        def is_lower(share: float) -> bool:
            nonlocal trial
            trial = self._at(current.unknowns + share * step)
            return trial.objective < current.objective

        _, was_found = backtrack(is_lower, _SHORTEST_SHARE, first=0.5)
        return (trial, False) if was_found else (None, is_settled)

    def _newton_step(self, negative_gradient: Floats, free: Mask) -> Floats:
        """Solve the normal equations roughly for the free cells, with the inverse of the penalty to precondition."""
        weighted, penalty = self._weighted, self._penalty
        right_side = free * negative_gradient
        solver = ConjugateGradients(right_side, free * penalty.smooth(right_side))
        falls: list[float] = []
        while solver.squared_norm > 0 and len(falls) < _MOST_CG_ITERATIONS:
            direction = solver.direction
            product = free * (weighted.adjoint(weighted.forward(direction)) + self._beta * penalty.roughen(direction))
            length = solver.advance(direction @ product)
            falls.append(float(length[0] * solver.squared_norm))
            if len(falls) > _QUIET_ITERATIONS and sum(falls[-_QUIET_ITERATIONS:]) < _QUIET_SHARE * sum(falls):
                break
            residual = solver.residual - length * product
            solver.turn(residual, free * penalty.smooth(residual))
        self._products += len(falls)
        return solver.solution
