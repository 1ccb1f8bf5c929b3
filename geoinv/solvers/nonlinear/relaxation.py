"""The two step lengths of the minimal-norm iteration x <- x + alpha s - beta t (Pes, 2021, sections 2.7 and 2.9).

A line search chooses alpha, the length of the Gauss-Newton step s. `ProjectionLength` chooses beta, the length of the
null-space projection t. Here beta is not a regularization parameter; that of a Tikhonov penalty is `penalty_weight`.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize on first use

from geoinv.arrays import Floats
from geoinv.solvers.nonlinear.descent import Descent, Point

# Published (Pes, 2021).
_SUFFICIENT_DECREASE = 0.5  # the fraction of the predicted reduction that Armijo-Goldstein demands (equation 2.8)
_FIXED_ETA = 8  # the larger of the two values in the experiments of section 6.2
# The rest are from Algorithm 2 and the text beside it.
_FIRST_ADAPTIVE_ETA = 1 / 8
_SLOPE_WEIGHTS = (-0.2, -0.1, 0, 0.1, 0.2)  # these give the least-squares slope of the last five values
_STAGNANT_SLOPE = -0.01  # of the log residual, per iteration; above this eta doubles
_STEEP_SLOPE = -0.5  # below this eta halves

# The thesis sets no limit on eta, and names no base for the logarithm. This limit and base 10 are those of the
# authors' later Matlab package, MNGNREG.
_LARGEST_ETA = 1e4

# Our own choices.
_LONGEST_EXACT_STEP = 2  # along a Gauss-Newton step, a linear problem's objective is back at its first value here
# These keep the arithmetic within the range of double precision.
_TINY = 1e-300
_HUGE = 1e300
_LARGEST_EXPONENT = 700
_EPSILON = float(np.finfo(float).eps)


class LineSearch(NamedTuple):
    """The model x + alpha s that a line search reached, its alpha, and whether alpha s is too short to matter."""

    trial: Point
    alpha: float
    is_negligible: bool


def predicted_reduction(descent: Descent, step: Floats, penalty_weight: float) -> float:
    """Return |J s|^2 + penalty_weight |W s|^2, by which a Gauss-Newton step s lowers the linearized objective."""
    return float(np.sum(descent.image(step) ** 2)) + penalty_weight * descent.base.regularization.norm(step)


def armijo_goldstein(descent: Descent, step: Floats, penalty_weight: float, shortest: float) -> LineSearch:
    """Find the first alpha of 1, 1/2, 1/4, ... that lowers the objective enough (Pes, 2021, equation 2.8).

    Enough is half of alpha times the predicted reduction. The search also ends once the step is no longer than
    `shortest`, and that last trial stands unless the forward model failed there.
    """
    before = descent.point.objective(penalty_weight)
    predicted = predicted_reduction(descent, step, penalty_weight)

    def is_sufficient(trial: Point, alpha: float) -> bool:
        return before - trial.objective(penalty_weight) >= _SUFFICIENT_DECREASE * alpha * predicted

    trial, alpha, _ = descent.backtrack(step, is_sufficient, shortest)
    if not math.isfinite(trial.misfit):
        trial = descent.point
    return LineSearch(trial, alpha, is_negligible=alpha * float(np.linalg.norm(step)) <= shortest)


def exact_line_search(descent: Descent, step: Floats, penalty_weight: float) -> LineSearch:
    """Find the alpha that minimizes the true objective along the step."""
    model = descent.point.model

    def objective(alpha: float) -> float:
        return min(descent.at(model + alpha * step).objective(penalty_weight), _HUGE)

    alpha = scipy.optimize.minimize_scalar(objective, bounds=(0, _LONGEST_EXACT_STEP)).x
    return LineSearch(descent.at(model + alpha * step), float(alpha), is_negligible=False)


class ProjectionLength:
    """The beta of MNGN2, which carries over from one iteration to the next (Pes, 2021, Algorithms 1 and 2).

    The projection leaves the linearized residual as it is, but may raise the true one. So beta is halved until the
    norm of the residual has risen by no more than an allowance, which depends on that norm, rho.

    Parameters
    ----------
    eta
        The parameter of the allowance, or None for the published one.
    is_adaptive
        If false, the allowance is eta * rho. If true it is rho ** eta, and eta follows the recent fall of rho.
    residual_unit
        The unit in which rho is measured, on which rho ** eta depends.
    least_beta
        The value at which beta is no longer halved.
    """

    def __init__(self, eta: float | None, is_adaptive: bool, residual_unit: float, least_beta: float) -> None:
        self.beta = 1.0
        self._eta = eta or (_FIRST_ADAPTIVE_ETA if is_adaptive else _FIXED_ETA)
        self._is_adaptive = is_adaptive
        self._residual_unit = residual_unit
        self._least_beta = least_beta
        self._log_residuals: list[float] = []

    def project(self, descent: Descent, stepped: Point, null_space_part: Floats) -> Point:
        """Choose `beta`, and return the model `stepped`, which is x + alpha s, less beta times `null_space_part`."""
        if self._is_adaptive:
            self._adapt_eta(descent.point)
        rho = self._residual_norm(stepped) + _EPSILON  # so that the allowance is never zero
        largest_residual = rho + self._allowance(rho)

        self.beta = min(2 * self.beta, 1)
        trial = descent.at(stepped.model - self.beta * null_space_part)
        while self._residual_norm(trial) > largest_residual and self.beta > self._least_beta:
            self.beta /= 2
            trial = descent.at(stepped.model - self.beta * null_space_part)
        return trial

    def _residual_norm(self, point: Point) -> float:
        return math.sqrt(point.misfit) / self._residual_unit

    def _allowance(self, rho: float) -> float:
        """Return how far the projection may raise a residual whose norm is `rho`."""
        if self._is_adaptive:
            return math.exp(min(self._eta * math.log(rho), _LARGEST_EXPONENT))
        return self._eta * rho

    def _adapt_eta(self, accepted: Point) -> None:
        """Note the residual of the last accepted model, and adapt eta to the trend of such residuals.

        For rho below 1, a larger eta is a smaller allowance. So eta doubles when the residual stagnates, which
        favours the fit, and halves when it falls fast, which favours the norm.
        """
        self._log_residuals.append(math.log10(self._residual_norm(accepted) + _TINY))
        n_recent = len(_SLOPE_WEIGHTS)
        if len(self._log_residuals) < n_recent:
            return
        slope = np.dot(_SLOPE_WEIGHTS, self._log_residuals[-n_recent:])
        if slope > _STAGNANT_SLOPE and self._eta < _LARGEST_ETA:
            self._eta *= 2
        elif slope < _STEEP_SLOPE:
            self._eta /= 2
