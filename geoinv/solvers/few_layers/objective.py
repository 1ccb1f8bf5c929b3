"""The objective of a few layers, and its minimum by Levenberg-Marquardt steps for many soundings at once.

The objective is the misfit in units of the noise, plus a weak Gaussian prior. That keeps an unknown about which the
data say nothing at an ordinary value. The smooth model's steps are only shortened where they fail. Here they are
damped (Marquardt, 1963), since equivalent layers make long, narrow valleys, along which a step is far too long.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.solvers.few_layers.layering import Layering
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import count
from geoinv.solvers.soundings.gauss_newton import LONGEST_STEP

# These are our own choices.
_PRIOR_WEIGHT = 1 / 2.0**2  # a standard deviation of 2 in the natural logarithm: 95 % within a factor of 50
_MOST_STEPS = 60  # some fifteen are usual from a rough start
_NEGLIGIBLE = 0.01  # a fall of the objective, where 3.84 is the edge of a 95 % interval
_NEGLIGIBLE_SHARE = 1e-4  # of the objective, for one that is far above the number of data
_SLIGHT_DAMPING = 1.0  # beside the prior's weight; with more, a step that gains little may only have been too short
_FIRST_DAMPING = 1e-2  # of the Hessian's mean diagonal, for a start that is far from the minimum
_LESS_DAMPING = 5
_MORE_DAMPING = 8
_STIFF = 1e30  # on the diagonal, it holds an unknown at its bound


class Point(NamedTuple):
    """A model for each row of an objective, and what a step from there needs."""

    unknowns: Floats
    predicted: Floats
    misfit: Floats
    value: Floats
    negative_gradient: Floats
    """Minus half the gradient of the `value`."""
    hessian: Floats
    """Half the Gauss-Newton Hessian of each row's own terms."""

    def of(self, rows: Integers | Mask) -> "Point":
        """Return a copy of some rows."""
        return Point(*(array[rows] for array in self))


class Spring(NamedTuple):
    """A term stiffness (q - target)^2 for each row, which pulls one of the layering's `quantities`, q."""

    quantity: Integers
    target: Floats
    stiffness: Floats


@dataclass(frozen=True)
class Objective:
    """That of each row of `soundings`. Their weights are one over the errors, and their reference the prior's mean."""

    soundings: SoundingProblem
    layering: Layering
    low: Floats
    """The least that each unknown may be."""
    high: Floats
    spring: Spring | None = None

    def of(self, rows: Integers) -> Self:
        """Return the objective of some rows, which may be repeated. It has no spring."""
        return replace(self, soundings=self.soundings.of(rows), spring=None)

    def weighed_by(self, weights: Floats) -> Self:
        """Return the objective with other weights on the data."""
        return replace(self, soundings=replace(self.soundings, weights=weights))

    def at(self, unknowns: Floats, rows: Integers | None = None) -> Point:
        """Evaluate the models of some rows, or of all."""
        rows = np.arange(len(unknowns)) if rows is None else rows
        soundings = self.soundings
        layers, by_unknowns = self.layering.layers(unknowns)
        predicted, by_layers = soundings.evaluate(layers, rows)
        count(forward_runs=rows.size, jacobians=rows.size)

        weights = soundings.weights[rows]
        residual = (soundings.data[rows] - predicted) * weights
        jacobian = (by_layers @ by_unknowns) * weights[:, :, None]
        departure = unknowns - soundings.reference[rows]
        misfit = (residual**2).sum(axis=1)
        value = misfit + _PRIOR_WEIGHT * (departure**2).sum(axis=1)
        negative_gradient = (residual[:, None, :] @ jacobian)[:, 0] - _PRIOR_WEIGHT * departure
        hessian = jacobian.transpose(0, 2, 1) @ jacobian + _PRIOR_WEIGHT * np.eye(unknowns.shape[1])

        if self.spring is not None:
            quantity = self.spring.quantity[rows]
            target, stiffness = self.spring.target[rows], self.spring.stiffness[rows]
            pulled, slope = (array[np.arange(rows.size), quantity] for array in self.layering.quantities(unknowns))
            value += stiffness * (target - pulled) ** 2
            negative_gradient += (stiffness * (target - pulled))[:, None] * slope
            hessian += stiffness[:, None, None] * slope[:, :, None] * slope[:, None, :]
        return Point(unknowns, predicted, misfit, value, negative_gradient, hessian)

    def step(self, point: Point, damping: Floats) -> Floats:
        """Return the step to the minimum of each linearized objective, plus `damping` times the step's square."""
        count(solves=damping.size)
        step = np.linalg.solve(self._damped_hessian(point, damping), point.negative_gradient[:, :, None])[:, :, 0]
        return shortened(step)

    def _damped_hessian(self, point: Point, damping: Floats) -> Floats:
        """The active set is that of the unknowns at a bound which the objective presses them against."""
        direction = point.negative_gradient
        active_set = ((point.unknowns <= self.low) & (direction <= 0)) | (
            (point.unknowns >= self.high) & (direction >= 0)
        )
        diagonal = damping[:, None] + _STIFF * active_set
        return point.hessian + diagonal[:, :, None] * np.eye(diagonal.shape[1])

    def negligible_gain(self, value: Floats) -> Floats:
        """Return the fall of each objective that is not worth another step."""
        return np.maximum(_NEGLIGIBLE, _NEGLIGIBLE_SHARE * value)

    def covariance(self, point: Point) -> Floats:
        """Return the linearized posterior covariance of each row's unknowns."""
        return np.linalg.inv(point.hessian)

    def effective_dof(self, point: Point, covariance: Floats | None = None) -> Floats:
        """Return the trace of each row's linearized influence matrix. The `covariance` may be given, to save time."""
        covariance = self.covariance(point) if covariance is None else covariance
        of_data = point.hessian - _PRIOR_WEIGHT * np.eye(self.layering.n_unknowns)
        return (covariance * of_data).sum(axis=(1, 2))


def shortened(step: Floats) -> Floats:
    """Return each row's step, scaled down so that it changes no unknown by more than `LONGEST_STEP`."""
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP, 1)


def minimize(
    objective: Objective, start: Floats, is_rough: bool = False, most_steps: int = _MOST_STEPS
) -> tuple[Point, Mask]:
    """Return the local minimum of each row, and whether it was reached. A start that `is_rough` is left cautiously."""
    point = objective.at(np.clip(start, objective.low, objective.high))
    curvature = np.trace(point.hessian, axis1=1, axis2=2) / start.shape[1]
    damping = _FIRST_DAMPING * curvature * is_rough
    has_failed = np.zeros(len(start), dtype=bool)
    rows = np.arange(len(start))
    for _ in range(most_steps):
        here = point.of(rows)
        unknowns = np.clip(here.unknowns + objective.step(here, damping[rows]), objective.low, objective.high)
        trial = objective.at(unknowns, rows)
        gain = here.value - trial.value
        is_lower = gain >= 0  # which is false for NaN too
        for kept, tried in zip(point, trial, strict=True):
            kept[rows[is_lower]] = tried[is_lower]

        # A small gain marks the minimum if the step was free to be longer, or if a longer one has just failed.
        was_unhindered = (damping[rows] <= _SLIGHT_DAMPING) | has_failed[rows]
        is_done = (np.abs(gain) < objective.negligible_gain(here.value)) & was_unhindered
        raised = np.maximum(_MORE_DAMPING * damping[rows], _SLIGHT_DAMPING)
        damping[rows] = np.where(is_lower, damping[rows] / _LESS_DAMPING, raised)
        has_failed[rows] = ~is_lower
        rows = rows[~is_done]
        if not rows.size:
            break
    is_reached = np.ones(len(start), dtype=bool)
    is_reached[rows] = False
    return point, is_reached
