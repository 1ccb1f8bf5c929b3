"""Damped Gauss-Newton steps for many soundings at once, each with its own model.

One batch serves all the soundings that are still moving, which is where the speed of the default method comes from.
"""

import copy
from typing import Self

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.kernels import normal_equations
from geoinv.solvers import robust
from geoinv.solvers.linalg.line_search import backtrack
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import count

LONGEST_STEP = 2.3
"""The most that a step changes any layer: a factor of ten in a logarithmic property."""
SOUNDINGS_PER_THREAD = 4
"""With fewer, waiting for a thread costs more than the work that it does."""
MOST_STAGES = 22
"""The most weights that a search tries: ten decades of the cooling schedule."""
LOOSE = 1e-2
"""A model that is only to be scored has settled when a step lowers its objective by less than this share."""
TIGHT = 1e-3
"""The same, at a weight that is given or that must meet a target."""

_MOST_STEPS = 30  # at one weight; a few are usual
_SHORTEST_SHARE = 2.0**-6  # of a step; one that still fails there starts from the minimum already
_ROUNDING = 1e-12  # of the objective, by which a step may raise it and still be taken
_COPIED = ("model", "predicted", "jacobian", "robust_weights", "effective_dof", "settled")
_SAVED = ("model", "robust_weights", "effective_dof", "settled", "evaluations")


class Fit:
    """The current model of each sounding, with its data, its Jacobian and its robust weights.

    The methods take `which`, the indices of the soundings to work on, and `beta`, the weights of just those.
    """

    has_exact_leverages = True

    def __init__(self, problem: SoundingProblem, start: Floats | None = None) -> None:
        self.problem = problem
        n_soundings, n_layers = problem.reference.shape
        self.penalties = np.broadcast_to(problem.penalty, (n_soundings, n_layers, n_layers)).copy(order="C")
        self.model = np.clip(problem.reference if start is None else start, *problem.bounds)
        self.refresh()
        count(forward_runs=n_soundings, jacobians=n_soundings)
        self.robust_weights = np.ones_like(problem.data)
        self.effective_dof = np.zeros(n_soundings)
        self.settled: Mask = np.ones(n_soundings, dtype=bool)
        self.evaluations = np.ones(n_soundings, dtype=int)

    def refresh(self) -> None:
        """Compute the data and the Jacobians of the current models."""
        self.predicted, self.jacobian = self.problem.evaluate(self.model, np.arange(len(self.model)))

    def finish(self) -> None:
        """Bring the Jacobians up to date before they are read. Here they always are."""

    def state(self, prefix: str) -> dict[str, Floats]:
        """A copy of all that `restore` needs, under names that begin with `prefix`."""
        return {prefix + name: getattr(self, name).copy() for name in _SAVED}

    def restore(self, state: dict[str, Floats], prefix: str) -> None:
        """Go back to a `state`."""
        for name in _SAVED:
            getattr(self, name)[:] = state[prefix + name]
        self.refresh()

    def copy(self) -> Self:
        """A copy that can move on its own. The count of evaluations stays shared."""
        twin = copy.copy(self)
        for name in _COPIED:
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def adopt(self, other: Self, which: Integers) -> None:
        """Take these soundings from another fit."""
        for name in _COPIED:
            getattr(self, name)[which] = getattr(other, name)[which]

    def residual(self, which: Integers) -> Floats:
        """Observed less predicted, in units of a typical datum; zero where there is no datum."""
        return (self.problem.data[which] - self.predicted[which]) * self.problem.weights[which]

    def data_weights(self, which: Integers) -> Floats:
        """The weights of the data, with outliers weighed down."""
        return self.problem.weights[which] * self.robust_weights[which]

    def weighted_jacobian(self, which: Integers) -> Floats:
        """The Jacobians of the weighted data."""
        return self.jacobian[which] * self.data_weights(which)[:, :, None]

    def robust_noise(self, which: Integers) -> Floats:
        """Each sounding's noise level from its median residual, by which outliers are judged."""
        present = self.problem.weights[which] > 0
        noise = robust.noise_of_soundings(self.residual(which), present, self.effective_dof[which], self.problem.pooled)
        return np.maximum(noise, self.problem.precision)

    def reweight(self, which: Integers, least_noise: Floats | float = 0.0) -> None:
        """Weigh down the data that the current models miss by far more than the noise, or than `least_noise`."""
        noise = np.maximum(self.robust_noise(which), least_noise)
        self.robust_weights[which] = robust.weights(self.residual(which), noise)

    def eigenvalue_sum(self, which: Integers) -> Floats:
        """The trace of J (W'W)^-1 J' for each sounding, of which the largest eigenvalue is nearly all."""
        jacobian = self.weighted_jacobian(which)
        is_shared = self.problem.penalty.ndim == 2
        covariance = np.linalg.inv(self.problem.penalty if is_shared else self.penalties[which])
        return (jacobian @ covariance * jacobian).sum(axis=(1, 2))

    def spectrum(self, weights: Floats) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of J (W'W)^-1 J' for every sounding, with these weights on its data.

        Along those eigenvectors, the data are independent under the prior that the penalty stands for.
        """
        jacobian = self.jacobian * weights[:, :, None]
        values, vectors = np.linalg.eigh(jacobian @ np.linalg.inv(self.problem.penalty) @ jacobian.transpose(0, 2, 1))
        return np.maximum(values, 0), vectors

    def leverages(self, which: Integers, beta: Floats) -> Floats:
        """The diagonal of each sounding's linearized influence matrix."""
        weights, active_set = self.data_weights(which), self.active_set(which, beta)
        return normal_equations.leverages(self.jacobian, which, weights, self.penalties, beta, active_set)

    def active_set(self, which: Integers, beta: Floats) -> Floats:
        """1 for the layers at a bound that the objective presses them against, and 0 for the free ones."""
        model = self.model[which]
        low, high = self.problem.bounds
        if not (np.isfinite(low) or np.isfinite(high)):
            return np.zeros_like(model)
        direction = self.negative_gradient(which, beta)
        is_pressed = ((model <= low) & (direction <= 0)) | ((model >= high) & (direction >= 0))
        return is_pressed.astype(float)

    def negative_gradient(self, which: Integers, beta: Floats) -> Floats:
        """Minus half the gradient of each objective."""
        residual = self.residual(which) * self.robust_weights[which]
        of_misfit = (residual[:, None, :] @ self.weighted_jacobian(which))[:, 0]
        of_penalty = self._penalty_times(self.model[which] - self.problem.reference[which], which)
        return of_misfit - beta[:, None] * of_penalty

    def model_norm(self, model: Floats, which: Integers) -> Floats:
        """The penalty of each model."""
        departure = model - self.problem.reference[which]
        return (self._penalty_times(departure, which) * departure).sum(axis=1)

    def _penalty_times(self, departure: Floats, which: Integers) -> Floats:
        penalty = self.problem.penalty
        return departure @ penalty if penalty.ndim == 2 else (departure[:, None, :] @ penalty[which])[:, 0]

    def objective(self, model: Floats, predicted: Floats, which: Integers, beta: Floats) -> Floats:
        """Each sounding's robustly weighted misfit, plus beta times its penalty."""
        residual = (self.problem.data[which] - predicted) * self.problem.weights[which] * self.robust_weights[which]
        return (residual * residual).sum(axis=1) + beta * self.model_norm(model, which)

    def step(self, which: Integers, beta: Floats) -> Floats:
        """The step to the minimum of each linearized objective, shortened to `LONGEST_STEP`."""
        count(solves=which.size)
        weights, active_set = self.data_weights(which), self.active_set(which, beta)
        residual = self.problem.data[which] - self.predicted[which]
        departure = self.model[which] - self.problem.reference[which]
        step = normal_equations.steps(
            self.jacobian, which, weights, residual, departure, self.penalties, beta, active_set
        )
        return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP, 1)

    def settle(self, which: Integers, beta: Floats, tolerance: float) -> None:
        """Take steps until each objective falls by less than the share `tolerance`, and update `effective_dof`."""
        self._descend(which, beta, tolerance)
        self.effective_dof[which] = self.leverages(which, beta).sum(axis=1)

    def _descend(self, which: Integers, beta: Floats, tolerance: float) -> None:
        self.settled[which] = True
        objective = self.objective(self.model[which], self.predicted[which], which, beta)
        for _ in range(_MOST_STEPS):
            lowered = self._move(which, beta, self.step(which, beta), objective)
            moving = lowered < (1 - tolerance) * objective
            if not moving.any():
                return
            which, beta, objective = which[moving], beta[moving], lowered[moving]
        self.settled[which] = False

    def _move(self, which: Integers, beta: Floats, step: Floats, before: Floats) -> Floats:
        """Move each model along its step, halved until its objective falls, and return the new objectives."""
        after = before.copy()
        pending = np.arange(which.size)

        def all_have_moved(share: float) -> bool:
            nonlocal pending
            soundings = which[pending]
            model = np.clip(self.model[soundings] + share * step[pending], *self.problem.bounds)
            predicted, jacobian = self.problem.evaluate(model, soundings)
            self.evaluations[soundings] += 1
            count(forward_runs=soundings.size, jacobians=soundings.size)
            objective = self.objective(model, predicted, soundings, beta[pending])
            is_lower = objective <= before[pending] * (1 + _ROUNDING)  # which is false for NaN too

            moved = soundings[is_lower]
            self.model[moved] = model[is_lower]
            self.predicted[moved] = predicted[is_lower]
            self.jacobian[moved] = jacobian[is_lower]
            after[pending[is_lower]] = objective[is_lower]
            pending = pending[~is_lower]
            return not pending.size

        backtrack(all_have_moved, _SHORTEST_SHARE)
        return after
