"""The minimum of |B u - data|^2 + beta u' R u within bounds, by the alternating direction method of multipliers.

B and R are as in `linalg.weighted`, for a penalty on a mesh, and V is the diagonal matrix of the cells' volumes. ADMM
(Boyd and others, 2011) alternates between clipping at the bounds and a solve without bounds, in which the term
beta shift |u - target|^2_V ties u to the clipped point. That solve never sees which cells are at a bound, so it costs
the same whether few or nearly all of them are.

The solve fits the data only along a few directions, whose products with B' are kept, and so an iteration needs no
product with the operator. Now and then the true residual is computed, and what the directions miss of it is added to
them. They grow much as a Krylov basis does, but are not lost when the active set changes: some tens are enough.

The duality gap bounds how far the objective is above its minimum. It is the sum of what the directions miss and of what
the iterations have left undone, and so says both which of the two to improve and when to stop.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from geoinv.arrays import Floats
from geoinv.checkpoints import Stage
from geoinv.messages import Progress
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear.costs import bounded_directions
from geoinv.solvers.regularization.tensor_mesh import Regularization

# These are our own choices, made on gravity and crosshole surveys with bounds that suit and that contradict the data.
_RELAXATION = 1.7  # Boyd and others (2011) suggest 1.5 to 1.8
_ITERATIONS_PER_CHECK = 4  # a check of the gap costs about one iteration
_MOST_CHECKS = 400  # 10 to 50 are usual
_CHECKS_PER_BALANCE = 4  # a change of the shift costs about half an iteration for each direction
_IMBALANCE = 2  # the ratio of the two residuals at which the shift is changed
_GREATEST_CHANGE = 4  # of the shift, at once
_SHIFTS = (1.0, 1e6)  # the least and the greatest
_ROUNDING = 1e-6  # of the objective; single precision cannot resolve a smaller gap


class Minimum(NamedTuple):
    """The unknowns within the bounds, whether they are at the minimum, and the steps that applied the operator."""

    unknowns: Floats
    is_settled: bool
    steps: int


class _Directions:
    """Orthonormal rows Q of weighted data, and the solve of a problem that fits the data along them alone.

    With G = Q B and P = R + shift V, the arrays hold Q, G, G P^-1 and G P^-1 G' in their first `count` rows.
    """

    def __init__(self, weighted: Weighted, penalty: Regularization, beta: float, shift: float) -> None:
        self._weighted = weighted
        self._penalty = penalty
        self._beta = beta
        self._inverse = penalty.shifted_inverse(shift)
        self._allocate()

    def _allocate(self) -> None:
        """Start on new arrays, since a checkpoint may still hold rows of the old ones."""
        n_cells = self._weighted.scale.size
        most = bounded_directions(n_cells)
        self.count = 0
        self._rows = np.empty((most, self._weighted.data.size))
        self._gradients = np.empty((most, n_cells), dtype=_precision(self._weighted))
        self._models = np.empty_like(self._gradients)
        self._kernel = np.empty((most, most))

    def missed(self, residual: Floats) -> Floats:
        """The part of a residual that lies at right angles to the directions."""
        rows = self._rows[: self.count]
        for _ in range(2):  # the second pass removes the rounding of the first
            residual = residual - (rows @ residual) @ rows
        return residual

    def add(self, missed: Floats, residual: Floats) -> None:
        """Add the direction that was `missed` of a `residual`, at the cost of one product with the adjoint."""
        if self.count == len(self._rows):
            self._keep_half(residual)
        row = missed / np.linalg.norm(missed)
        self._append(row, self._weighted.adjoint(row))

    def _append(self, row: Floats, gradient: Floats) -> None:
        last = self.count
        self.count += 1
        self._rows[last] = row
        self._gradients[last] = gradient
        self._models[last] = self._inverse(self._gradients[last])
        products = self._gradients[: self.count] @ self._models[last]
        self._kernel[last, : self.count] = self._kernel[: self.count, last] = products

    def _keep_half(self, residual: Floats) -> None:
        """Make room, and keep the directions that matter most: the residual, the newest, and those best resolved."""
        quarter = self.count // 4
        newest = np.eye(self.count)[:, -quarter:]
        best_resolved = np.linalg.eigh(self._kernel)[1][:, -quarter:]
        mixtures = np.linalg.qr(np.column_stack([self._rows @ residual, newest, best_resolved]))[0].T
        self._replace(mixtures @ self._rows, mixtures.astype(self._gradients.dtype) @ self._gradients)

    def _replace(self, rows: Floats, gradients: Floats) -> None:
        self._allocate()
        for row, gradient in zip(rows, gradients, strict=True):
            self._append(row, gradient)

    def change_shift(self, shift: float) -> None:
        """Keep the directions, for solves with another `shift`."""
        self._inverse = self._penalty.shifted_inverse(shift)
        self._replace(**self.state())

    def state(self) -> dict[str, Floats]:
        """Q and G, from which all else follows."""
        return {"rows": self._rows[: self.count], "gradients": self._gradients[: self.count]}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`."""
        self._replace(state["rows"], state["gradients"])

    def seen(self, unknowns: Floats) -> Floats:
        """G u, the data of some unknowns along the directions."""
        return self._gradients[: self.count] @ unknowns

    def solve(self, pull: Floats) -> Floats:
        """The minimizer of |Q (B u - data)|^2 + beta (u' P u - 2 pull' u), by Woodbury's identity."""
        models = self._models[: self.count]
        shifted_kernel = self._kernel[: self.count, : self.count] + self._beta * np.eye(self.count)
        unexplained = self._rows[: self.count] @ self._weighted.data - models @ pull
        multipliers = scipy.linalg.lu_solve(scipy.linalg.lu_factor(shifted_kernel), unexplained)
        return self._inverse(pull) + multipliers.astype(models.dtype) @ models


def _precision(weighted: Weighted) -> np.dtype[Any]:
    """Vectors of cells are kept in the matrix's own precision."""
    return np.result_type(weighted.problem.matrix.dtype, np.float32)


class Admm:
    """Minimizes the objective at the weight `beta`, between `lowest` and `highest`.

    The state is one vector of cells, the `point`, as in the Douglas-Rachford form of ADMM. Clipped, it gives the
    unknowns, and what the clipping takes off is the scaled Lagrange multiplier of each bound.
    """

    def __init__(self, weighted: Weighted, beta: float, lowest: Floats, highest: Floats) -> None:
        penalty = weighted.problem.regularization
        assert isinstance(penalty, Regularization)
        self._weighted = weighted
        self._penalty = penalty
        self._beta = beta
        self._bounds = lowest, highest
        self._dtype = _precision(weighted)
        self._lowest = lowest.astype(self._dtype)
        self._highest = highest.astype(self._dtype)
        self._volumes = penalty.volumes.astype(self._dtype)

    def minimize(self, start: Floats, condition: float, tolerance: float, progress: Progress) -> Minimum:
        """Iterate from `start` until the gap is at most `tolerance` times the penalty term.

        The penalty is the measure, since the misfit may be mostly what the bounds forbid any model to fit. `condition`
        is roughly the largest eigenvalue of K over beta, whose root is the best shift where nothing else is known.
        """
        checkpoint = Stage("admm")
        saved = checkpoint.saved
        if "unknowns" in saved:
            return Minimum(saved["unknowns"], bool(saved["is_settled"]), int(saved["steps"]))
        point = saved.get("point", start.astype(self._dtype))
        shift = float(saved.get("shift", np.clip(np.sqrt(condition), *_SHIFTS)))
        undone, worth_a_look = map(float, saved.get("gaps", (0.0, np.inf)))
        steps = int(saved.get("steps", 0))
        directions = _Directions(self._weighted, self._penalty, self._beta, shift)
        if saved:
            directions.restore(saved)

        is_settled = False
        for check in range(int(saved.get("checks", 0)), _MOST_CHECKS):
            gaps = (undone, worth_a_look)
            checkpoint.offer(point=point, shift=shift, gaps=gaps, steps=steps, checks=check, **directions.state())
            progress("Applying the bounds", 1 - 0.93**check)
            if undone <= worth_a_look:
                steps += 1
                unknowns = self._clipped(point)
                residual = self._weighted.data - self._weighted.forward(unknowns)
                penalty_term = self._beta * float(unknowns @ self._penalty.roughen(unknowns))
                allowed = tolerance * penalty_term + _ROUNDING * float(residual @ residual)
                missed = directions.missed(residual)
                missed_misfit = float(missed @ missed)
                is_settled = check > 0 and missed_misfit + undone <= allowed
                if is_settled:
                    break
                if missed_misfit > allowed / 4 or not directions.count:
                    directions.add(missed, residual)
                # Another product is of little use until the iterations have caught up with the directions.
                worth_a_look = max(2 * missed_misfit, allowed / 2)

            for _ in range(_ITERATIONS_PER_CHECK):
                unknowns = self._clipped(point)
                change = directions.solve(shift * self._volumes * (2 * unknowns - point)) - unknowns
                point = point + _RELAXATION * change
            undone = self._gap_of_iterations(change, shift, directions)

            if (check + 1) % _CHECKS_PER_BALANCE == 0 and (balanced := self._balanced(shift, point, change)) != shift:
                unknowns = self._clipped(point)
                point = unknowns + (point - unknowns) * (shift / balanced)  # the multipliers themselves stay
                shift = balanced
                directions.change_shift(shift)

        minimum = Minimum(self._exactly_within(point), is_settled, steps)
        checkpoint.offer(**minimum._asdict())
        return minimum

    def _clipped(self, point: Floats) -> Floats:
        return np.clip(point, self._lowest, self._highest)

    def _exactly_within(self, point: Floats) -> Floats:
        """The unknowns in double precision, in which those at a bound equal it."""
        lowest, highest = self._bounds
        return np.where(point <= self._lowest, lowest, np.where(point >= self._highest, highest, point))

    def _gap_of_iterations(self, change: Floats, shift: float, directions: _Directions) -> float:
        """The duality gap of the problem along the directions, given the `change` d that the last solve asked for.

        It is |G d|^2 + beta (P d)' R^-1 (P d), where P d is the error in the condition for a minimum.
        """
        seen = directions.seen(change)
        error = self._penalty.roughen(change).astype(self._dtype) + shift * self._volumes * change
        return float(seen @ seen) + self._beta * float(error @ self._penalty.smooth(error))

    def _balanced(self, shift: float, point: Floats, change: Floats) -> float:
        """A shift that brings the two residuals of ADMM closer together (Boyd and others, 2011, section 3.4.1).

        The cells at a bound settle sooner under a larger shift, and the free ones under a smaller.
        """
        squares = self._volumes * change**2
        is_held = (point <= self._lowest) | (point >= self._highest)
        tiny = np.finfo(self._dtype).tiny
        ratio = np.sqrt((squares[is_held].sum(dtype=float) + tiny) / (squares[~is_held].sum(dtype=float) + tiny))
        if 1 / _IMBALANCE < ratio < _IMBALANCE:
            return shift
        return float(np.clip(shift * np.clip(ratio, 1 / _GREATEST_CHANGE, _GREATEST_CHANGE), *_SHIFTS))
