"""The floor under a measured magnitude, such as the noise of a receiver under the amplitude of a wave.

Let m be the logarithm of the true magnitude, and f that of the floor. The logarithm of the reading is taken to be

    g(m) = ln(exp(p m) + exp(p f)) / p,

with a scatter that grows toward the floor. The sharpness p is 2 if the two add in power, about 4 if the noise adds to
the wave itself, and large if the receiver clips. Under the floor g is flat, so a reading there says only that the
magnitude is no higher. The floor's level and scatter are fitted by maximum likelihood, in turn with Gauss-Newton steps
of the model.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize on first use
import scipy.special

from geoinv.arrays import Floats, Mask
from geoinv.solvers import robust
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.screening.candidates import Candidates, Floor
from geoinv.solvers.screening.fits import Fit, Fitter

# These are our own choices.
_LONGEST_STEP = 0.3  # of the level, which trusts a linearization
_STEPS_OF_EACH = 3  # after which only the better sharpness goes on
_STEPS = 5  # each is a whole trial fit
_RICE = 4.0  # with this sharpness g is close to the mean logarithm of a wave plus complex Gaussian noise
_ADDS = 2.0
_CLIPS = 20.0
_NOISY = 0.35  # a floor that scatters more than this is raw noise, and not a level that was averaged or clipped
_RAYLEIGH_SCATTER = 0.64  # of the logarithm of pure Gaussian noise; no floor scatters more
_RICE_KNEE = 0.39  # which gives a strong wave A the variance F^2 / (2 A^2), for noise of RMS size F
_LEAST_SLOPE = 1e-3  # of g; it keeps the linearized data finite
_TAIL_DOF = 6  # the likelihood is Student's, so that a few blunders cannot make a floor
_FAR_ABOVE = 3  # standard deviations; a reading so far above g is not at the floor, whatever the model says
_FIRST_LEFT_OUT = 0.3  # the share of the data, the weakest, without which the first model is made
# A floor is sought if the weakest readings, between these quantiles, lie within a few standard deviations of each
# other, or if they scatter this many times more than the strong ones do.
_WEAKEST = (0.01, 0.08)
_PILED_UP = 3.0
_NOISIER = 1.8
# A floor is taken if it raises this share of the readings far above the model's, and the score falls by this share.
_LEAST_SHARE_RAISED = 0.03
_MARGIN = 0.1


class Response(NamedTuple):
    """How a receiver reads: the logarithm f of its floor, the sharpness p, and the scatter at the floor."""

    level: float
    sharpness: float
    scatter: float

    @property
    def magnitude(self) -> float:
        """The floor itself. For raw noise it is the RMS, which lies above the mean logarithm."""
        return float(np.exp(self.level + np.euler_gamma / 2 * (self.sharpness == _RICE)))

    def reading(self, true: Floats) -> Floats:
        """Return g(m)."""
        return np.logaddexp(self.sharpness * true, self.sharpness * self.level) / self.sharpness

    def slope(self, true: Floats) -> Floats:
        """Return the derivative of g."""
        return scipy.special.expit(self.sharpness * (true - self.level))

    def variance(self, true: Floats) -> Floats:
        """Return the variance that the floor adds to a reading."""
        if self.sharpness == _RICE:  # the noise adds to the wave itself, so its variance falls only as its power does
            return self.scatter**2 * scipy.special.expit(2 * (self.level + _RICE_KNEE - true))
        return (self.scatter * (1 - self.slope(true))) ** 2


class Floored(NamedTuple):
    """A receiver's response, the trial fits of the problem that is linearized in it, and the data under its floor."""

    response: Response
    fitter: Fitter
    under: Mask


def find(
    floor: Floor, fitter: Fitter, fit: Fit, fitter_of: Callable[[LinearProblem], Fitter], candidates: Candidates
) -> Floored | None:
    """Look for a floor under the data of a `fit` that has no effects. The data that it leaves out stay out."""
    readings = floor.offset - fitter.problem.data
    if not (candidates.are_imposed or _is_suspect(readings, fit)):
        return None

    # A floor biases the best uniform model, so every fit is free to find that anew.
    background = fitter.no_columns if candidates.uniform is None else candidates.uniform[:, None]
    without_weakest = fitter.fit(background, fit.left_out | (readings < np.quantile(readings, _FIRST_LEFT_OUT)))
    # If there is a floor, the rays that this model makes weakest are under it, and show its level and its scatter.
    predicted = readings + without_weakest.residual * fitter.problem.relative_errors
    is_under = (predicted <= np.quantile(predicted, _WEAKEST[1])) & ~fit.left_out
    if not is_under.any():
        return None
    level, scatter = float(readings[is_under].mean()), float(readings[is_under].std())
    # A model imitates a gradual floor well enough to hide it from the likelihood, so each sharpness has a search.
    starts = [Response(level, sharpness, scatter) for sharpness in (_ADDS, _RICE if scatter > _NOISY else _CLIPS)]
    searches = [_Search(floor, fitter, without_weakest, fit.left_out, start) for start in starts]
    return _best_of(searches, fitter_of, np.inf if candidates.are_imposed else fit.score)


def _best_of(
    searches: list["_Search"], fitter_of: Callable[[LinearProblem], Fitter], plain_score: float
) -> Floored | None:
    """Run the searches, and return the best floor if it beats the score without one and does raise some readings."""
    for step in range(_STEPS):
        for search in searches:
            search.step(fitter_of)
        best = min(searches, key=lambda search: search.score)
        if best.score > (1 - _MARGIN * (step > 0)) * plain_score:
            return None
        if step + 1 >= _STEPS_OF_EACH:
            searches = [best]
    under = best.true < np.log(best.response.magnitude)
    # The longest rays of a survey may all be equally weak. That is a floor only if they should be weaker still.
    is_raised = best.response.reading(best.true) - best.true > _FAR_ABOVE * best.strong_deviations
    is_floor = under.any() and is_raised.mean() >= _LEAST_SHARE_RAISED
    return Floored(best.response, best.fitter, under) if is_floor else None


class _Search:
    """Gauss-Newton steps of the model in turn with the likeliest response, for one sharpness."""

    def __init__(self, floor: Floor, fitter: Fitter, fit: Fit, left_out: Mask, start: Response) -> None:
        self._offset = floor.offset
        self._problem = fitter.problem
        self._readings = floor.offset - fitter.problem.data
        self._left_out = left_out
        self._fit = fit
        self.fitter = fitter
        self.response = start
        self._least_level = start.level - np.log(2) / start.sharpness  # at which those rays would be just at the floor
        self.noise = max(fit.noise, robust.LEAST_NOISE)
        self.score = np.inf
        self._shift = np.zeros(self._readings.size)  # what the last change of the level added to the linearized data
        self._background = fit.columns

    @property
    def true(self) -> Floats:
        """The logarithm of each magnitude that the current model gives."""
        linearized = self.fitter.problem
        return self._offset - (linearized.data - self._fit.residual * linearized.relative_errors - self._shift)

    @property
    def strong_deviations(self) -> Floats:
        """The standard deviation that each reading would have far above the floor."""
        return self.noise * self._problem.relative_errors

    def step(self, fitter_of: Callable[[LinearProblem], Fitter]) -> None:
        """Fit the response to the current model, and then the model to the problem that is linearized in it."""
        response, self.noise = self._likeliest()
        self.response = response
        true = self.true
        deviations = np.sqrt(self.strong_deviations**2 + response.variance(true))
        is_far_above = self._readings - response.reading(true) > _FAR_ABOVE * deviations
        errors = deviations / np.median(deviations)  # so that the noise is still that of a typical datum
        about = np.where(is_far_above, self._readings, true)
        slope = np.maximum(response.slope(about), _LEAST_SLOPE)
        data = self._offset - about - (self._readings - response.reading(about)) / slope

        self.fitter = fitter_of(replace(self._problem, data=data, relative_errors=errors / slope))
        # A model imitates much of a change in the floor's level, so the two must move together or they hardly move.
        by_level = -(1 - slope) / slope
        fit = self.fitter.fit(np.column_stack([self._background, by_level]), self._left_out)
        change = float(fit.sizes[-1])
        self._fit = fit
        self._shift = change * by_level
        level = max(response.level + np.clip(change, -_LONGEST_STEP, _LONGEST_STEP), self._least_level)
        self.response = response._replace(level=float(level))
        # Wider errors lower a score by themselves, so it is charged for them as a likelihood is.
        self.score = self._fit.score * np.exp(2 * np.mean(np.log(errors / self._problem.relative_errors)))

    def _likeliest(self) -> tuple[Response, float]:
        """Fit the floor, and the noise of a strong reading, to the magnitudes that the other data predict."""
        fit, readings = self._fit, self._readings
        # A datum's own pull on the model is undone, and the doubt about its prediction is added to its variance.
        variances = np.maximum(self.fitter.residual_variances(fit), _LEAST_SLOPE)
        leverages = np.where(fit.left_out, 0, 1 - variances)
        errors = self.fitter.problem.relative_errors
        predicted = self.true + errors * fit.residual * leverages / (1 - leverages)
        doubt = (fit.noise * errors) ** 2 * np.maximum(np.where(fit.left_out, variances, 1 / variances) - 1, 0)

        def response_of(unknowns: Floats) -> Response:
            return Response(float(unknowns[0]), self.response.sharpness, float(np.exp(unknowns[1])))

        def negative_log_likelihood(unknowns: Floats) -> float:
            response = response_of(unknowns)
            own_variance = (np.exp(unknowns[2]) * self._problem.relative_errors) ** 2
            variance = own_variance + response.variance(predicted) + response.slope(predicted) ** 2 * doubt
            squares = (readings - response.reading(predicted)) ** 2 / variance
            terms = np.log(variance) + (_TAIL_DOF + 1) * np.log1p(squares / _TAIL_DOF)
            return float(terms[~self._left_out].mean())

        least_scatter = (
            _RAYLEIGH_SCATTER if self.response.sharpness == _RICE else min(self.noise, _RAYLEIGH_SCATTER) / 10
        )
        bounds = [
            (self._least_level, readings.max()),
            np.log([least_scatter, _RAYLEIGH_SCATTER]),
            np.log([self.noise / 2, self.noise * 2]),
        ]
        first = [self.response.level, np.log(max(self.response.scatter, self.noise / 2)), np.log(self.noise)]
        unknowns = scipy.optimize.minimize(negative_log_likelihood, first, bounds=bounds).x
        return response_of(unknowns), float(np.exp(unknowns[2]))


def _is_suspect(readings: Floats, fit: Fit) -> bool:
    """Say whether the weakest readings pile up, or scatter more than the rest. This costs no trial."""
    readings, residual = readings[~fit.left_out], fit.residual[~fit.left_out]
    lowest, low, middle = np.quantile(readings, [*_WEAKEST, 0.5])
    is_noisier = robust.noise_level(residual[readings <= low]) > _NOISIER * robust.noise_level(
        residual[readings >= middle]
    )
    return bool(low - lowest < _PILED_UP * fit.noise or is_noisier)
