"""The last step of the methods tikhonov and lanczos, which both solve for a multiplier for each datum."""

from typing import NamedTuple

from geoinv.arrays import Floats
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.parameter_choice.choice import Weights, curve, judge_weights
from geoinv.solvers.parameter_choice.spectrum import Spectrum
from geoinv.solvers.request import Request
from geoinv.solvers.solution import Solution


class Search(NamedTuple):
    """How a search for the weight by products ended: the multipliers are those at the model's weight."""

    spectrum: Spectrum
    weights: Weights
    multipliers: Floats
    steps: int
    history: dict[str, Floats]
    is_sure: bool
    """False if the steps ran out before the misfit and the trace were known closely enough."""


def solution_from(
    multipliers: Floats, weighted: Weighted, spectrum: Spectrum, weights: Weights, request: Request
) -> Solution:
    """The model of these multipliers, which are (K + beta I)^-1 times the data, with its fit and its noise level."""
    model = weighted.model_from(multipliers)
    predicted, coefficients = weighted.fit(model)
    beta = weights.of_model.beta
    noise = float(spectrum.noise(weights.of_noise.beta))
    converged, reason = judge_weights(weights, request, noise)
    return Solution(
        model=model,
        predicted=predicted,
        beta=beta,
        noise=noise,
        degrees_of_freedom=float(spectrum.degrees_of_freedom(beta)),
        converged=converged,
        reason=reason,
        rule=weights.overruled_by,
        coefficients=coefficients,
        curve=curve(spectrum),
    )
