"""Damped Gauss-Newton descent for many small problems, each at its own pace.

Each minimizes |w (data - f(model))|^2 + beta |model - reference|_P^2 within bounds. The kernel does not know f: it
proposes trial models, and its caller brings back their data and Jacobians. That is known as reverse communication.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import in_place
from geoinv.kernels.normal_equations import factorize
from geoinv.kernels.rows import BLOCK

LONGEST_STEP = 2.3
"""The most that a step changes any layer: a factor of ten in a logarithmic property."""
SHORTEST_SHARE = 2.0**-6
"""Of a step. One that still fails there starts from the minimum already."""
ROUNDING = 1e-12
"""The share of the objective by which a step may raise it and still be taken."""


class Descent(NamedTuple):
    """The problems and how far each has come. Every array has a row for each, and is contiguous."""

    data: Floats
    weights: Floats
    reference: Floats
    penalty: Floats
    """P: a matrix for each problem, or one for all."""
    beta: Floats
    low: float
    high: float
    tolerance: float
    """A descent ends when a step lowers its objective by less than this share."""

    # The kernel changes all the rest.
    model: Floats
    predicted: Floats
    jacobian: Floats
    pull: Floats
    """P times the model's departure from its reference."""
    objective: Floats
    step: Floats
    share: Floats
    """The share of its `step` that is on trial. It must be 0 at first."""
    steps_left: Integers
    """It ends at -1 if the descent was cut short."""
    n_trials: Integers
    leverages: Floats
    """The diagonal of the influence matrix, where the descent ended."""


def advance(descent: Descent, which: Integers, trials: Floats, predicted: Floats, jacobian: Floats) -> int:
    """Take or refuse the `trials` of the problems `which`, given their data and Jacobians, and propose the next.

    It returns the number of problems that go on, and puts those and their new trials first in `which` and `trials`. The
    first trials are the starting models. A step is halved until the objective falls.
    """
    n_data, size = jacobian.shape[1:]
    width = (size + BLOCK) // BLOCK * BLOCK
    weighted = np.zeros((n_data, width))
    factor = np.empty((size, width + (n_data + BLOCK - 1) // BLOCK * BLOCK))
    vectors = np.empty(size), np.empty(size), np.empty(n_data + size)
    return _advance(*descent, which, trials, predicted, jacobian, weighted, factor, *vectors)


@in_place
def _advance(
    data: Floats,
    weights: Floats,
    reference: Floats,
    penalties: Floats,
    betas: Floats,
    low: float,
    high: float,
    tolerance: float,
    models: Floats,
    own_predicted: Floats,
    own_jacobian: Floats,
    pulls: Floats,
    objectives: Floats,
    steps: Floats,
    shares: Floats,
    steps_left: Integers,
    n_trials: Integers,
    leverages: Floats,
    which: Integers,
    trials: Floats,
    predicted: Floats,
    jacobian: Floats,
    weighted: Floats,
    factor: Floats,
    pull: Floats,
    at_bound: Floats,
    scratch: Floats,
) -> int:
    """The last five arrays are working space; see `factorize`."""
    n_data, size, width = data.shape[1], models.shape[1], weighted.shape[1]
    going_on = 0
    for row in range(which.size):
        problem = which[row]
        penalty, beta = penalties[problem if penalties.shape[0] > 1 else 0], betas[problem]
        for unknown in range(size):
            pull[unknown] = 0.0
        for other in range(size):
            departure = trials[row, other] - reference[problem, other]
            for unknown in range(size):
                pull[unknown] += departure * penalty[other, unknown]
        objective = 0.0
        for unknown in range(size):
            objective += beta * (trials[row, unknown] - reference[problem, unknown]) * pull[unknown]
        for datum in range(n_data):
            residual = weights[problem, datum] * (data[problem, datum] - predicted[row, datum])
            objective += residual * residual

        is_start = shares[problem] == 0.0
        is_taken = is_start or objective <= objectives[problem] * (1.0 + ROUNDING)  # which is false for NaN too
        if is_taken:
            has_ended = not (is_start or objective < (1.0 - tolerance) * objectives[problem])
            objectives[problem] = objective
            for unknown in range(size):
                models[problem, unknown], pulls[problem, unknown] = trials[row, unknown], pull[unknown]
            for datum in range(n_data):
                own_predicted[problem, datum] = predicted[row, datum]
                for unknown in range(size):
                    own_jacobian[problem, datum, unknown] = jacobian[row, datum, unknown]
            if not has_ended:
                steps_left[problem] -= 1
                has_ended = steps_left[problem] < 0
        else:
            has_ended = shares[problem] <= SHORTEST_SHARE
            shares[problem] /= 2.0

        if is_taken or has_ended:
            for unknown in range(size):
                at_bound[unknown] = (models[problem, unknown] >= high) - (models[problem, unknown] <= low)
            for datum in range(n_data):
                weight = weights[problem, datum]
                for unknown in range(size):
                    weighted[datum, unknown] = weight * own_jacobian[problem, datum, unknown]
                weighted[datum, size] = weight * (data[problem, datum] - own_predicted[problem, datum])
            factorize(weighted, penalty, beta, pulls[problem], at_bound, factor, scratch, has_ended)
        if has_ended:
            for datum in range(n_data):
                leverage = 0.0
                for unknown in range(size):
                    leverage += factor[unknown, width + datum] * factor[unknown, width + datum]
                leverages[problem, datum] = leverage
            continue

        if is_taken:  # back substitution gives the next step
            longest = LONGEST_STEP
            for unknown in range(size - 1, -1, -1):
                value = factor[unknown, size]
                for later in range(size - 1, unknown, -1):
                    value -= factor[unknown, later] * scratch[later]
                scratch[unknown] = value = value / factor[unknown, unknown]
                longest = abs(value) if abs(value) > longest else longest
            for unknown in range(size):
                steps[problem, unknown] = scratch[unknown] * (LONGEST_STEP / longest)
            shares[problem] = 1.0
        for unknown in range(size):
            value = models[problem, unknown] + shares[problem] * steps[problem, unknown]
            trials[going_on, unknown] = low if value < low else high if value > high else value
        which[going_on] = problem
        n_trials[problem] += 1
        going_on += 1
    return going_on
