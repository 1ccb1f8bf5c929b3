"""Gauss-Newton steps for soundings under lateral constraints, which are inverted as one model."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from geoinv.arrays import Floats, Integers
from geoinv.kernels.descent import LONGEST_STEP, ROUNDING, SHORTEST_SHARE
from geoinv.solvers.linalg.line_search import backtrack
from geoinv.solvers.linalg.trace import estimated_diagonal
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import count
from geoinv.solvers.regularization.penalty import factorize
from geoinv.solvers.soundings.gauss_newton import MOST_STEPS, Fit

_PROBED_DATA = 20_000  # probes times data; enough to know the trace to about 1 % of the data
_MOST_PROBES = 24  # each is one more right-hand side
# A Gauss-Newton step need not be exact, since the next one makes up for it.
_TOLERANCE = 1e-3
_MOST_ITERATIONS = 300


class LateralFit(Fit):
    """A fit in which all the soundings move together, so that `which` is always all of them."""

    has_exact_leverages = False

    def __init__(self, problem: SoundingProblem) -> None:
        super().__init__(problem)
        assert problem.lateral_constraints is not None
        self._laplacian = problem.lateral_constraints.laplacian(len(problem.data))
        self._layer_strengths = problem.lateral_constraints.layer_strengths

    def _across(self, models: Floats) -> Floats:
        """Multiply the lateral penalty's matrix by models that are stacked as (soundings, layers, columns)."""
        differences = (self._laplacian @ models.reshape(len(models), -1)).reshape(models.shape)
        return self._layer_strengths[:, None] * differences

    def model_norm(self, model: Floats, which: Integers) -> Floats:
        """Each sounding's share of the penalty. Only the sum has a meaning."""
        return super().model_norm(model, which) + (self._across(model[:, :, None])[:, :, 0] * model).sum(axis=1)

    def objective(self, model: Floats, predicted: Floats, which: Integers, beta: Floats) -> Floats:
        """The whole objective, repeated, so that every sounding accepts or rejects a step alike."""
        return np.full(which.size, super().objective(model, predicted, which, beta).sum())

    def negative_gradient(self, which: Integers, beta: Floats) -> Floats:
        """Minus half the gradient, with the pull of the neighbours."""
        return super().negative_gradient(which, beta) - beta[0] * self._across(self.model[:, :, None])[:, :, 0]

    def settle(self, which: Integers, beta: Floats, tolerance: float) -> None:
        """Take joint steps until the objective falls by less than the share `tolerance`, and update `effective_dof`."""
        self.settled[which] = False
        objective = self.objective(self.model, self.predicted, which, beta)[0]
        for _ in range(MOST_STEPS):
            before, objective = objective, self._move(which, beta, self.step(which, beta), objective)
            if not objective < (1 - tolerance) * before:
                self.settled[which] = True
                break
        self.effective_dof[which] = self.leverages(which, beta).sum(axis=1)

    def _move(self, which: Integers, beta: Floats, step: Floats, before: float) -> float:
        """Move the models along the step, halved until the objective falls, and return the new objective."""
        after = before

        def has_moved(share: float) -> bool:
            nonlocal after
            model = np.clip(self.model + share * step, *self.problem.bounds)
            predicted, jacobian = self.problem.evaluate(model, which)
            self.evaluations += 1
            count(forward_runs=which.size, jacobians=which.size)
            objective = self.objective(model, predicted, which, beta)[0]
            if not objective <= before * (1 + ROUNDING):  # as for NaN
                return False
            self.model[:], self.predicted[:], self.jacobian[:], after = model, predicted, jacobian, objective
            return True

        backtrack(has_moved, SHORTEST_SHARE)
        return after

    def step(self, which: Integers, beta: Floats) -> Floats:
        """The joint Gauss-Newton step."""
        step = self._solve(self.weighted_jacobian(which), beta[0], self.negative_gradient(which, beta)[:, :, None])[
            :, :, 0
        ]
        return step / max(np.abs(step).max() / LONGEST_STEP, 1)

    def leverages(self, which: Integers, beta: Floats) -> Floats:
        """The diagonal of the joint influence matrix, estimated from random probes."""
        jacobian = self.weighted_jacobian(which)

        def influence(probes: Floats) -> Floats:
            return jacobian @ self._solve(jacobian, beta[0], jacobian.transpose(0, 2, 1) @ probes)

        n_probes = int(np.clip(_PROBED_DATA / self.problem.n_data, 1, _MOST_PROBES))
        return estimated_diagonal(influence, self.problem.data.shape, n_probes)

    def _solve(self, jacobian: Floats, beta: float, right_sides: Floats) -> Floats:
        """Solve the normal equations for the free layers, by conjugate gradients on all right-hand sides at once."""
        count(solves=1)
        blocks = jacobian.transpose(0, 2, 1) @ jacobian + beta * self.problem.penalty
        free = 1 - self.active_set(np.arange(len(blocks)), np.full(len(blocks), beta))[:, :, None]

        def operator(apply: Callable[[Floats], Floats]) -> scipy.sparse.linalg.LinearOperator:
            return scipy.sparse.linalg.LinearOperator(
                (right_sides.size,) * 2,
                lambda flat: (free * apply(flat.reshape(right_sides.shape))).ravel(),
                dtype=float,
            )

        solution, _ = scipy.sparse.linalg.cg(
            operator(lambda models: blocks @ models + beta * self._across(models)),
            (free * right_sides).ravel(),
            rtol=_TOLERANCE,
            maxiter=_MOST_ITERATIONS,
            M=operator(self._preconditioner(blocks, beta)),
        )
        return solution.reshape(right_sides.shape)

    def _preconditioner(self, blocks: Floats, beta: float) -> Callable[[Floats], Floats]:
        """In the mean sounding's eigenvectors the layers nearly separate, leaving one small sparse system each."""
        _, basis = scipy.linalg.eigh(blocks.mean(axis=0), np.diag(self._layer_strengths))
        diagonals = ((blocks @ basis) * basis).sum(axis=1).T
        system = scipy.sparse.kron(scipy.sparse.eye_array(len(basis)), beta * self._laplacian)
        system = system + scipy.sparse.diags_array(diagonals.ravel())
        factors = factorize(system)

        def apply(residual: Floats) -> Floats:
            modes = np.tensordot(basis, residual, (0, 1))
            solved = factors.solve(modes.reshape(diagonals.size, -1)).reshape(modes.shape)
            return np.tensordot(basis, solved, 1).transpose(1, 0, 2)

        return apply
