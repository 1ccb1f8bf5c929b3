"""Applying the user's request to a spectrum, and saying what came of it."""

from typing import NamedTuple

from geoinv.arrays import Floats
from geoinv.messages import warn
from geoinv.settings.rules import BY_THE_FLOOR, RULES_THAT_FIND_THE_NOISE
from geoinv.solvers.parameter_choice import rules
from geoinv.solvers.parameter_choice.rules import Choice
from geoinv.solvers.parameter_choice.spectrum import Spectrum
from geoinv.solvers.parameter_choice.stopping import NO_SIGNAL
from geoinv.solvers.request import Request

AT_THE_END = "the weight is at the end of its range"

# A stated noise level is doubted when GCV's differs by this factor, which is far more than GCV errs by on sound data.
_MISSTATED = 1.5


class Weights(NamedTuple):
    """The weight of the model, and the weight at which to estimate the noise."""

    of_model: Choice
    of_noise: Choice
    noise_without_floor: float | None = None
    """If the noise floor decided both weights, the lower noise level that the data themselves gave."""

    @property
    def smaller(self) -> float:
        """The smaller of the two weights, which is the harder to compute accurately."""
        return min(self.of_model.beta, self.of_noise.beta)

    @property
    def overruled_by(self) -> str | None:
        """What to record as the rule, if that was not the one in the request."""
        return None if self.noise_without_floor is None else BY_THE_FLOOR


def choose(spectrum: Spectrum, request: Request, by_blocks: Choice | None = None) -> Weights:
    """Apply the request's rule, and then its noise floor.

    A weight that is imposed, or that follows from a stated noise level, says nothing about the noise. So the noise
    is estimated at GCV's weight, unless the rule is REML or the weight was chosen `by_blocks` of data.
    """
    if by_blocks is not None:
        of_model = by_blocks
    elif request.beta:
        of_model = Choice(request.beta)
    else:
        of_model = rules.RULES[request.rule](spectrum, request.noise)
    least_for_model, least_for_noise = request.least_weights
    of_model = _at_least(of_model, least_for_model)
    finds_noise = by_blocks is not None or request.rule in RULES_THAT_FIND_THE_NOISE
    of_noise = of_model if finds_noise else _at_least(rules.gcv(spectrum), least_for_noise)

    if request.noise_floor:
        noise = float(spectrum.noise(of_noise.beta))
        if noise < request.noise_floor:
            at_floor = rules.at_noise(spectrum, request.noise_floor)
            return Weights(at_floor, at_floor, noise)
    return Weights(of_model, of_noise)


def _at_least(choice: Choice, least: float) -> Choice:
    return choice if choice.beta >= least else Choice(least)


def judge_weights(weights: Weights, request: Request, noise: float) -> tuple[bool, str]:
    """Whether the outcome of `choose` counts as converged, and the reason. `noise` is the level that was estimated."""
    if weights.noise_without_floor is None:
        if request.rule == "discrepancy":
            warn_about_target(request.noise, noise)
        return judge(weights.of_model, request)
    if weights.of_model.edge == "largest":
        warn(
            f"The data hold no signal above the noise floor of {request.noise_floor:.3g}, so the model stays close to "
            "the reference. Check --noise-floor and its unit."
        )
    assert request.noise_floor
    share = weights.noise_without_floor / request.noise_floor
    return True, f"the noise floor decided the weight; the data alone give a noise of {share:.2g} times the floor"


def judge(choice: Choice, request: Request) -> tuple[bool, str]:
    """Whether the rule reached its goal, and the reason for stopping. It warns where the user should know."""
    if request.beta is not None:
        return True, "the weight was given"
    if choice.edge == "largest" and request.reference_may_do:
        return True, "a uniform model, with any bodies that are known, fits the data to within their noise"
    if choice.edge == "largest":
        warn(
            f"The {request.rule} rule found no signal above the noise, so the model stays close to the "
            "reference. Check the data column, its unit and the positions."
        )
        return True, NO_SIGNAL
    if choice.edge == "smallest" and request.rule in ("gcv", "trace-gcv", "reml"):
        warn(
            f"The {request.rule} rule ran to the smallest weight it can resolve. The data are free of noise, or "
            "gridded or smoothed; the noise estimate is too low to trust. If you know the noise, give --noise."
        )
        return True, AT_THE_END
    if choice.edge == "smallest":
        warn("No model fits the data as closely as the stated noise, and this one fits noise. Use --rule gcv.")
        return False, "no weight gives a fit as close as the stated noise"
    if choice.edge == "no corner":
        warn("The L-curve has no corner, as is usual for few or quiet data, so GCV chose the weight.")
        return True, "the L-curve has no corner, and GCV chose the weight"
    if choice.edge == "no slope":
        warn("The L-curve never has the slope -M/N, as is usual for far more cells than data, so GCV chose the weight.")
        return True, "the L-curve has no point of slope -M/N, and GCV chose the weight"
    return True, f"the {request.rule} rule is met"


def warn_about_target(stated: float | None, found: float) -> None:
    """Say where the discrepancy rule's noise level came from, if that is not plain or looks wrong."""
    if stated is None:
        warn(f"No noise level was given with --noise, so that of GCV was taken: {found:.3g}.")
    elif not 1 / _MISSTATED < found / stated < _MISSTATED:
        effect = "fits noise" if found > stated else "is smoother than the data allow"
        warn(
            f"GCV finds {found / stated:.2g} times the stated noise, so this model probably {effect}. "
            "Compare it with that of --rule gcv."
        )


def curve(spectrum: Spectrum) -> dict[str, Floats]:
    """The GCV curve and the L-curve over the weights that were searched."""
    betas = spectrum.betas()
    return {
        "beta": betas,
        "gcv": spectrum.gcv(betas),
        "noise": spectrum.noise(betas),
        "misfit": spectrum.misfit(betas),
        "model_norm": spectrum.model_norm(betas),
    }
