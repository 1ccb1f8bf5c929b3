"""A quick fit of a sample of pooled soundings, from which the errors of their channels are judged.

A channel is one column of the data, such as the readings of one coil. Soundings with few data cannot tell these errors
alone, but a sample of them can; see `likelihood` and `channel_errors`.
"""

from dataclasses import replace

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.solvers import robust
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.soundings.gauss_newton import Fit

# These are our own choices.
_MOST_SOUNDINGS = 60  # their mean is then known better than any meter is calibrated
_BELOW_LARGEST = 1000  # the weight is the largest eigenvalue over this, which fits two or three features of a sounding
_ROUGHLY = 0.1  # the models need only be near enough to linearize about
_GROSS = 6.0  # robust standard deviations of a channel's residuals, beyond which a sounding is set aside


def sample_of(problem: SoundingProblem) -> Integers:
    """Return an even sample of the soundings, of those with the most channels if there are enough of them."""
    counts = np.count_nonzero(problem.weights, axis=1)
    fullest = np.flatnonzero(counts >= np.sort(counts)[-min(counts.size, _MOST_SOUNDINGS // 2)])
    return fullest[np.linspace(0, fullest.size - 1, min(fullest.size, _MOST_SOUNDINGS)).round().astype(int)]


def fitted(problem: SoundingProblem, start: Floats | None = None, beta: float | None = None) -> Fit:
    """Fit each sounding roughly, at the weight `beta` or a moderate one. Those with a spike then lose their weights."""
    fit = Fit(problem, start)
    everyone = np.arange(len(problem.data))
    if beta is None:
        beta = float(np.median(fit.eigenvalue_sum(everyone))) / _BELOW_LARGEST
    fit.settle(everyone, np.full(everyone.size, beta), _ROUGHLY)
    fit.problem = replace(problem, weights=problem.weights * ~_has_spike(fit)[:, None])
    return fit


def _has_spike(fit: Fit) -> Mask:
    """Return the soundings with a gross residual, judged by each channel's own median and scatter."""
    present = fit.problem.weights > 0
    residual = fit.residual(np.arange(len(present)))
    found = np.zeros(len(present), dtype=bool)
    for channel in np.flatnonzero(present.any(axis=0)):
        rows = present[:, channel]
        departures = residual[rows, channel] - robust.median(residual[rows, channel])
        found[rows] |= np.abs(departures) > _GROSS * max(float(robust.noise_level(departures)), fit.problem.precision)
    # Among few soundings, or where a quarter are set aside, it is the scatter that was misjudged.
    return found if 4 * found.sum() < found.size else np.zeros_like(found)
