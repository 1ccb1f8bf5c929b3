"""Which channels of pooled soundings are off, and by how much.

GCV would take an offset for any ground that the soundings share, since that is the cheapest way to fit it. So the
question is put to the survey's mean sounding, in which noise has all but cancelled: can some plausible layered earth
give these means? Each suspect set of channels is allowed large errors in turn, and the evidence for each is compared,
in Laplace's approximation (MacKay, 1992). An error that a plausible earth explains cannot be found.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.soundings.gauss_newton import Fit

# The constants are our own, from the trials in scripts/validation/fdem_errors.py.
_CALIBRATION = 0.01  # of a reading: how well a sound channel is calibrated
_SETTLED = 0.03  # of an objective of 10 or so, which is then known far better than the margins between suspects
# The prior variance of the change in the logarithm from the top of the model to its base. The first is a factor of
# three or so, and the second allows sharp contrasts of a hundred.
_SWINGS = (1.5, 25.0)


class Verdict(NamedTuple):
    """How well the mean sounding is explained if these channels are wrong."""

    suspects: Mask
    deviance: float
    """Minus twice the logarithm of the evidence, less a constant."""
    offsets: Floats
    """What the suspects read too high, in the unit of the data."""
    doubts: Floats
    """The standard deviations of those offsets."""
    worst_miss: float
    """The most standard deviations by which any channel differs from what the others predict."""


def mean_sounding(fit: Fit) -> tuple[Floats, Floats]:
    """Return the mean model of a rough fit, and the data of a typical sounding over the mean ground.

    The response of the mean model, plus the mean residual, serves better than the mean of the data. The two are the
    same while the data are linear in the property, and beyond that only the first belongs to one layered earth.
    """
    present = fit.problem.weights > 0
    model = np.log(np.exp(fit.model[present.any(axis=1)]).mean(axis=0))
    residual = ((fit.problem.data - fit.predicted) * present).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    return model, fit.problem.evaluate(model[None], np.zeros(1, dtype=int))[0][0] + residual


def verdicts(fit: Fit, noise: float, suspects: Sequence[Floats]) -> list[Verdict]:
    """Return the verdict on each set of `suspects`, which gives each channel's likely error as a share of its reading.

    `noise` is that of a datum of the `fit` whose weight is 1. Where all the channels are wrong, the means say little of
    the ground. Their offsets are then the least that any plausible earth leaves, so as to take no true layer away.
    """
    problem = fit.problem
    model, means = mean_sounding(fit)
    present = problem.weights > 0
    counts = present.sum(axis=0)
    variances = np.divide(noise**2, problem.weights**2, out=np.zeros_like(problem.weights), where=present)
    sizes = np.maximum(np.abs(means), np.median(np.abs(means[counts > 0])) / 2)
    of_sound = variances.sum(axis=0) / np.maximum(counts, 1) ** 2 + (_CALIBRATION * sizes) ** 2
    of_wrong = (np.array(suspects) * np.maximum(sizes, np.median(sizes))) ** 2

    # There is a sounding for each set of suspects under each prior.
    weights = np.repeat((counts > 0) / np.sqrt(of_sound + of_wrong), len(_SWINGS), axis=0)
    betas = np.tile(model.size / np.array(_SWINGS), len(suspects))
    everyone = np.arange(betas.size)

    def evaluate(models: Floats, which: Integers) -> tuple[Floats, Floats]:
        return problem.evaluate(models, np.zeros_like(which))

    data, start = np.tile(means, (betas.size, 1)), np.tile(model, (betas.size, 1))
    reference = np.tile(problem.reference[0], (betas.size, 1))
    trials = Fit(SoundingProblem(evaluate, data, weights, problem.penalty, reference), start)
    trials.settle(everyone, betas, _SETTLED)

    jacobians = trials.weighted_jacobian(everyone)
    of_ground = jacobians @ problem.covariance @ jacobians.transpose(0, 2, 1) / betas[:, None, None]
    covariances = np.eye(means.size) + of_ground
    deviances = trials.objective(trials.model, trials.predicted, everyone, betas) + np.linalg.slogdet(covariances)[1]
    deviances -= 2 * np.log(weights[:, counts > 0]).sum(axis=1)

    found = []
    for number, wrong in enumerate(of_wrong):
        rows = everyone[number * len(_SWINGS) :][: len(_SWINGS)]
        best = rows[deviances[rows].argmin()]
        used = rows[-1] if (wrong[counts > 0] > 0).all() else best
        residual = means - trials.predicted[used]
        share = wrong * weights[used] ** 2  # of a channel's variance, and so of its residual
        precisions = np.linalg.inv(covariances[used]).diagonal()
        doubts = np.sqrt(np.maximum(wrong * (1 - share * precisions), 0))
        worst_miss = float(np.max(np.abs(residual) * weights[used] / np.sqrt(precisions)))
        found.append(Verdict(wrong > 0, float(deviances[best]), share * residual, doubts, worst_miss))
    return found
