"""Rules that choose the regularization parameter beta from a spectrum.

Every rule in `RULES` takes a `Spectrum` and a noise level, and returns a `Choice`. Only the discrepancy principle
reads the noise level.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize on first use

from geoinv.arrays import Floats
from geoinv.solvers.parameter_choice.spectrum import Spectrum

# The GCV curve is often flat. A minimum at a smaller beta wins over an earlier one, whose model is smoother, only if
# its log score is lower by this much, or about 2 %.
_CLEARLY_LOWER = 0.02

# A minimum is refined on grids that are each ten times finer than the last. From a tenth of a decade, five of them
# find beta to a few parts in a million.
_REFINEMENTS = 5
_SUBDIVISIONS = 10


class Choice(NamedTuple):
    """A regularization parameter, and how the search for it ended.

    `edge` is None if the rule was met. It is 'largest' or 'smallest' if the search ran to that end of its range, and
    'no corner' or 'no slope' if the L-curve lacks the point that was sought, so that GCV chose.
    """

    beta: float
    edge: str | None = None


def gcv(spectrum: Spectrum, noise: float | None = None) -> Choice:
    """Choose the minimum of generalized cross-validation (Golub, Heath and Wahba, 1979), with the spectrum's guard."""
    return _minimize(lambda beta: np.log(spectrum.gcv(beta)), spectrum.betas(), _CLEARLY_LOWER)


def gcv_of(score: Callable[[float], float], betas: Floats, halvings: int) -> float:
    """Choose beta as `gcv` does, where each `score` is costly: on the falling `betas`, and then by a few `halvings`."""
    scores = np.array([score(beta) for beta in betas])
    best = _first_low_minimum(np.log(scores), _CLEARLY_LOWER)
    beta, least = float(betas[best]), scores[best]
    factor = betas[0] / betas[1] if 0 < best < betas.size - 1 else 1.0
    for _ in range(halvings if factor > 1 else 0):
        factor = np.sqrt(factor)
        least, beta = min((least, beta), *((score(trial), trial) for trial in (beta * factor, beta / factor)))
    return beta


def reml(spectrum: Spectrum, noise: float | None = None) -> Choice:
    """Choose the maximum of the marginal likelihood, with the noise level profiled out (Wahba, 1985).

    That is the minimum of log(b' (I - H) b) - log det(I - H) / n, for the data b and the influence matrix H, in the
    n dimensions that the unpenalized unknowns leave.
    """

    def score(beta: float | Floats) -> Floats:
        mean_log_factor = spectrum.summed(np.log, beta) / (spectrum.n_data - spectrum.n_unpenalized)
        objective = spectrum.residual_factors(beta) @ spectrum.components**2
        return np.log(objective) - mean_log_factor

    return _minimize(score, spectrum.betas())


def lcurve(spectrum: Spectrum, noise: float | None = None) -> Choice:
    """Choose the corner of the L-curve, where log model norm against log misfit curves most (Hansen, 1992).

    Few or very quiet data give a curve without a corner, and then GCV chooses.
    """

    def negative_curvature(beta: float | Floats) -> Floats:
        misfit = spectrum.misfit(beta)
        penalty = beta * spectrum.model_norm(beta)
        factors = spectrum.residual_factors(beta)
        # This is d(misfit)/d(ln beta), which also equals -beta d(model norm)/d(ln beta).
        misfit_rate = 2 * (factors**2 * (1 - factors)) @ spectrum.components**2
        slope = penalty / misfit  # -d(ln misfit)/d(ln model norm)
        return -slope * (penalty / misfit_rate - slope - 1) / (1 + slope**2) ** 1.5

    betas = spectrum.betas()
    choice = _minimize(negative_curvature, betas[betas <= spectrum.eigenvalues.max()])
    if choice.edge is None and negative_curvature(choice.beta) < 0:
        return choice
    return Choice(gcv(spectrum).beta, "no corner")


def lcurve_slope(spectrum: Spectrum, noise: float | None = None) -> Choice:
    """Choose the point where d(ln misfit)/d(ln model norm) is -M/N, for M cells and N data (Haber, 1997; eq. 3.24).

    There beta is the variance of the residual over that of the model. With far more cells than data the curve is
    never so steep, and then GCV chooses.
    """

    def relative_slope(beta: float | Floats) -> Floats:
        slope = beta * spectrum.model_norm(beta) / spectrum.misfit(beta)
        return slope * spectrum.n_data / spectrum.n_unknowns

    betas = spectrum.betas()
    is_steep = relative_slope(betas) > 1
    crossings = np.flatnonzero(is_steep[:-1] & ~is_steep[1:])
    if not crossings.size:
        return Choice(gcv(spectrum).beta, "no slope")
    # The curve may flatten more than once, between widely spaced eigenvalues. The last time is before its corner.
    last = crossings[-1]
    return _solve_for(relative_slope, 1.0, betas[last : last + 2])


def discrepancy(spectrum: Spectrum, noise: float | None = None) -> Choice:
    """Choose the beta at which the RMS residual equals `noise`: the discrepancy principle (Morozov, 1966).

    Without a noise level, GCV's estimate of it is the target.
    """
    if noise is None:
        noise = float(spectrum.noise(gcv(spectrum).beta))

    def rms_residual(beta: float) -> Floats:
        return np.sqrt(spectrum.misfit(beta) / spectrum.n_data)

    return _solve_for(rms_residual, noise, spectrum.betas())


def at_noise(spectrum: Spectrum, noise: float) -> Choice:
    """Choose the beta at which the noise estimate sqrt(|r|^2 / (N - tr H)) equals `noise`."""
    return _solve_for(spectrum.noise, noise, spectrum.betas())


def _solve_for(function: Callable[[float], Floats], target: float, betas: Floats) -> Choice:
    """Find where a `function` that rises with beta equals `target`, between the ends of the falling `betas`."""
    largest, smallest = betas[[0, -1]]
    if function(largest) <= target:
        return Choice(largest, "largest")
    if function(smallest) > target:
        return Choice(smallest, "smallest")

    def relative_excess(log_beta: float) -> Floats:
        return function(np.exp(log_beta)) / target - 1

    log_beta = scipy.optimize.brentq(relative_excess, *np.log([smallest, largest]))
    return Choice(float(np.exp(log_beta)))


def _first_low_minimum(scores: Floats, tolerance: float) -> int:
    """Return the index of the first local minimum that is within `tolerance` of the lowest score."""
    rises_next = np.append(scores[1:] >= scores[:-1], True)
    is_low_enough = scores <= scores.min() + tolerance
    return int(np.argmax(rises_next & is_low_enough))


def _minimize(score: Callable[[float | Floats], Floats], betas: Floats, tolerance: float = 0.0) -> Choice:
    """Find the first local minimum of `score` along the falling `betas` that is within `tolerance` of the lowest."""
    best = _first_low_minimum(score(betas), tolerance)
    if best == 0:
        return Choice(float(betas[best]), "largest")
    if best == betas.size - 1:
        return Choice(float(betas[best]), "smallest")

    # Finer grids take the place of Brent's method, because the score may be infinite beside the minimum.
    beta = betas[best]
    log_spacing = np.log(betas[0] / betas[1])
    for _ in range(_REFINEMENTS):
        trials = beta * np.exp(np.linspace(-log_spacing, log_spacing, 2 * _SUBDIVISIONS + 1))
        beta = trials[np.argmin(score(trials))]
        log_spacing = log_spacing / _SUBDIVISIONS
    return Choice(float(beta))


RULES: dict[str, Callable[[Spectrum, float | None], Choice]] = {
    "gcv": gcv,
    "discrepancy": discrepancy,
    "lcurve": lcurve,
    "lcurve-slope": lcurve_slope,
    "reml": reml,
}
