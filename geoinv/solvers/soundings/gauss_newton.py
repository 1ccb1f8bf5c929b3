"""Damped Gauss-Newton steps for many soundings at once, each with its own model.

Each call of the forward model serves a batch of the soundings that are still moving, and `kernels.descent` takes their
steps. That is where the speed of the default method comes from.
"""

import copy
from typing import Self

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.kernels.descent import LONGEST_STEP, Descent, advance
from geoinv.solvers import robust
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import count
from geoinv.threads import in_threads, slices, thread_count

__all__ = ["LONGEST_STEP", "LOOSE", "MOST_STAGES", "MOST_STEPS", "SOUNDINGS_PER_THREAD", "TIGHT", "Fit"]

SOUNDINGS_PER_THREAD = 4
"""With fewer, waiting for a thread costs more than the work that it does."""
MOST_STAGES = 22
"""The most weights that a search tries: ten decades of the cooling schedule."""
LOOSE = 1e-2
"""A model that is only to be scored has settled when a step lowers its objective by less than this share."""
TIGHT = 1e-3
"""The same, at a weight that is given or that must meet a target."""
MOST_STEPS = 30
"""At one weight; a few are usual."""

_BATCH_VALUES = 100_000  # in the Jacobians of the soundings that descend together, which then stay in the cache
_COPIED = ("model", "predicted", "jacobian", "robust_weights", "effective_dof", "settled")
_SAVED = ("model", "robust_weights", "effective_dof", "settled", "evaluations")


class Fit:
    """The current model of each sounding, with its data, its Jacobian and its robust weights.

    The methods take `which`, the indices of the soundings to work on, and `beta`, the weights of just those.
    """

    has_exact_leverages = True

    def __init__(self, problem: SoundingProblem, start: Floats | None = None) -> None:
        self.problem = problem
        n_soundings = len(problem.reference)
        self.model = _plain(np.clip(problem.reference if start is None else start, *problem.bounds))
        self.refresh()
        count(forward_runs=n_soundings, jacobians=n_soundings)
        self.robust_weights: Floats = np.ones(problem.data.shape)
        self.effective_dof = np.zeros(n_soundings)
        self.settled: Mask = np.ones(n_soundings, dtype=bool)
        self.evaluations = np.ones(n_soundings, dtype=int)

    def refresh(self) -> None:
        """Compute the data and the Jacobians of the current models."""
        self.predicted, self.jacobian = map(_plain, self.problem.evaluate(self.model, np.arange(len(self.model))))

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
        if not which.size:
            return
        rows = slice(None) if which.size == len(self.model) else which  # a slice copies once, and indices twice
        for name in _COPIED:
            getattr(self, name)[rows] = getattr(other, name)[rows]

    def residual(self, which: Integers) -> Floats:
        """Observed less predicted, in units of a typical datum; zero where there is no datum."""
        return (self.problem.data[which] - self.predicted[which]) * self.problem.weights[which]

    def data_weights(self, which: Integers) -> Floats:
        """The weights of the data, with outliers weighed down."""
        return self.problem.weights[which] * self.robust_weights[which]

    def weighted_jacobian(self, which: Integers) -> Floats:
        """The Jacobians of the weighted data."""
        return self.jacobian[which] * self.data_weights(which)[:, :, None]

    def residual_and_noise(self, which: Integers, least_noise: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The `residual`, and the noise level by which outliers are judged: from its median, or `least_noise`."""
        problem, weights = self.problem, self.problem.weights.take(which, 0)
        residual = (problem.data.take(which, 0) - self.predicted.take(which, 0)) * weights
        noise = robust.noise_of_soundings(residual, weights > 0, self.effective_dof[which], problem.pooled)
        return residual, np.maximum(np.maximum(noise, problem.precision), least_noise)

    def reweight(self, which: Integers, least_noise: Floats | float = 0.0) -> None:
        """Weigh down the data that the current models miss by far more than the noise, or than `least_noise`."""
        self.robust_weights[which] = robust.weights(*self.residual_and_noise(which, least_noise))

    def eigenvalue_sum(self, which: Integers) -> Floats:
        """The trace of J (W'W)^-1 J' for each sounding, of which the largest eigenvalue is nearly all."""
        jacobian = self.weighted_jacobian(which)
        covariance = self.problem.covariance if self.problem.penalty.ndim == 2 else self.problem.covariance[which]
        return (jacobian @ covariance * jacobian).sum(axis=(1, 2))

    def spectrum(self, weights: Floats) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of J (W'W)^-1 J' for every sounding, with these weights on its data.

        Along those eigenvectors, the data are independent under the prior that the penalty stands for.
        """
        jacobian = self.jacobian * weights[:, :, None]
        values, vectors = np.linalg.eigh(jacobian @ self.problem.covariance @ jacobian.transpose(0, 2, 1))
        return np.maximum(values, 0), vectors

    def leverages(self, which: Integers, beta: Floats) -> Floats:
        """The diagonal of each sounding's linearized influence matrix."""
        descent = self._descent(which, beta, tolerance=0.0, most_steps=0)
        self._follow(descent, which)
        return descent.leverages[which]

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
        departure = model - self.problem.reference.take(which, 0)
        return (self._penalty_times(departure, which) * departure).sum(axis=1)

    def _penalty_times(self, departure: Floats, which: Integers) -> Floats:
        penalty = self.problem.penalty
        return departure @ penalty if penalty.ndim == 2 else (departure[:, None, :] @ penalty[which])[:, 0]

    def objective(self, model: Floats, predicted: Floats, which: Integers, beta: Floats) -> Floats:
        """Each sounding's robustly weighted misfit, plus beta times its penalty."""
        residual = (self.problem.data[which] - predicted) * self.problem.weights[which] * self.robust_weights[which]
        return (residual * residual).sum(axis=1) + beta * self.model_norm(model, which)

    def settle(self, which: Integers, beta: Floats, tolerance: float) -> None:
        """Take steps until each objective falls by less than the share `tolerance`, and update `effective_dof`."""
        descent = self._descent(which, beta, tolerance, MOST_STEPS)
        self._follow(descent, which)
        steps_left = descent.steps_left[which]
        self.settled[which] = steps_left >= 0
        self.effective_dof[which] = descent.leverages.take(which, 0).sum(axis=1)
        self.evaluations += descent.n_trials
        n_trials = int(descent.n_trials.sum())
        n_steps = MOST_STEPS * which.size - int(np.maximum(steps_left, 0).sum())
        count(forward_runs=n_trials, jacobians=n_trials, solves=n_steps)

    def _descent(self, which: Integers, beta: Floats, tolerance: float, most_steps: int) -> Descent:
        """The start of a descent, which will move this fit's own models."""
        problem, total = self.problem, len(self.model)
        betas = np.empty(total)
        betas[which] = beta
        low, high = problem.bounds
        return Descent(
            data=_plain(problem.data),
            weights=_plain(problem.weights * self.robust_weights),
            reference=_plain(problem.reference),
            penalty=_plain(problem.penalty if problem.penalty.ndim == 3 else problem.penalty[None]),
            beta=betas,
            low=float(low),
            high=float(high),
            tolerance=float(tolerance),
            model=self.model,
            predicted=self.predicted,
            jacobian=self.jacobian,
            pull=np.zeros(self.model.shape),
            objective=np.empty(total),
            step=np.empty(self.model.shape),
            share=np.zeros(total),
            steps_left=np.full(total, most_steps),
            n_trials=np.zeros(total, dtype=np.int64),
            leverages=np.empty(self.predicted.shape),
        )

    def _follow(self, descent: Descent, which: Integers) -> None:
        """Follow the descents of some soundings to their ends, a batch to a thread."""
        evaluate = self.problem.evaluate

        def follow_batch(part: slice) -> None:
            moving = which[part].astype(np.int64)
            trials, predicted = self.model.take(moving, 0), self.predicted.take(moving, 0)
            jacobian = self.jacobian.take(moving, 0)
            while n_moving := advance(descent, moving, trials, predicted, jacobian):
                moving, trials = moving[:n_moving], trials[:n_moving]
                predicted, jacobian = map(_plain, evaluate(trials, moving))

        if which.size == 1:
            follow_batch(slice(None))
            return
        most = min(_BATCH_VALUES // self.jacobian[0].size, -(-which.size // thread_count()))
        in_threads(follow_batch, slices(which.size, most))


def _plain(values: Floats) -> Floats:
    """The values in the one kind of array for which the kernel is compiled."""
    return np.ascontiguousarray(values, dtype=float) if values.flags.writeable else np.array(values, float, order="C")
