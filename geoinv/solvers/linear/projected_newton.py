"""The minimum within bounds for any penalty, by projected Newton steps. On a mesh, `admm` takes far fewer products."""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.checkpoints import Stage
from geoinv.messages import Progress
from geoinv.solvers.linalg.conjugate_gradients import ConjugateGradients
from geoinv.solvers.linalg.line_search import backtrack
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear.admm import Minimum

# These are our own choices.
_MOST_NEWTON_STEPS = 150  # each changes the active set by many cells, and tens are usual
_MOST_ACTIVE_SETS = 4  # that are tried for one step
_SHORTEST_SHARE = 2.0**-19  # of a step; one that still fails there is lost in rounding
_SETTLED = 1e-4  # the share of the objective that a step may still promise to remove, at the minimum

# A step is solved only roughly, since the next may have another active set. Stiff problems fall in fits and starts,
# so conjugate gradients end when several iterations together have added less than a share of the whole fall.
_MOST_CG_ITERATIONS = 60
_QUIET_ITERATIONS = 4
_QUIET_SHARE = 0.05


class _Trial(NamedTuple):
    """Unknowns u within the bounds, with the objective there, B u - data, and beta R u."""

    unknowns: Floats
    objective: float
    residual: Floats
    penalty_gradient: Floats


class ProjectedNewton:
    """Projected Newton steps (Bertsekas, 1982) on |B u - data|^2 + beta u' R u, between `lowest` and `highest`."""

    def __init__(self, weighted: Weighted, beta: float, lowest: Floats, highest: Floats) -> None:
        self._weighted = weighted
        self._penalty = weighted.problem.regularization
        self._beta = beta
        self._lowest = lowest
        self._highest = highest
        self._products = 0

    def minimize(self, start: Floats, progress: Progress) -> Minimum:
        """Iterate from `start`. The steps that are counted are the products with the Hessian."""
        checkpoint = Stage("bounds")
        self._products = int(checkpoint.saved.get("products", 0))
        current = self._at(checkpoint.saved.get("unknowns", start))
        for number in range(int(checkpoint.saved.get("steps", 0)), _MOST_NEWTON_STEPS):
            checkpoint.offer(unknowns=current.unknowns, products=self._products, steps=number)
            progress("Applying the bounds", 1 - 0.8**number)
            lower, is_settled = self._step_from(current)
            if lower is None:
                return Minimum(current.unknowns, is_settled, self._products)
            current = lower
        return Minimum(current.unknowns, False, self._products)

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
