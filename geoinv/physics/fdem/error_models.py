"""The ways in which the errors of FDEM readings may vary, and the choice among them."""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import rounded
from geoinv.physics.findings import Remark
from geoinv.solvers.robust import median, row_medians
from geoinv.solvers.soundings.gauss_newton import Fit
from geoinv.solvers.soundings.likelihood import Likelihood, likelihood

DEFAULT = "mixed"
STATED = "stated"
_PPM = 1e-6
# Our own choices.
_CLEARLY_BETTER = 2.0  # in the deviance, than the default: odds of three to one
# With so few channels the ground takes up nearly all the data, and the likelihood rests on its prior.
_FEW_CHANNELS = 4
_BEYOND_DOUBT = 12.0
_LEAST_SHARE = 0.5  # of the size that its channel and its station lead one to expect, so that a dropout counts little


class Weighting(NamedTuple):
    """The weights of the readings under an error model: the typical error over each one's, and 0 if it is missing."""

    name: str
    weights: Floats
    typical: float
    """The median error, in the model's own terms: a reading in mS/m, or the mS/m of a unit secondary field."""

    @classmethod
    def of(cls, name: str, errors: Floats) -> "Weighting":
        """From errors that are NaN for the missing readings."""
        typical = median(errors)
        return cls(name, np.where(np.isnan(errors), 0, typical / errors), typical)


def relative_errors(readings: Floats, per_field: Floats) -> dict[str, Floats]:
    """Return the errors of the readings under each model, each up to a factor.

    `readings` are in mS/m, as (station, channel): a channel for each coil, and then any in-phase ones. `per_field` is
    each coil's reading in mS/m for a secondary field as large as the primary. Both parts of a coil have one error.
    """
    parts = readings.reshape(len(readings), -1, per_field.size)
    sizes = np.abs(parts[:, 0])
    typical = median(sizes)
    whole = np.sqrt(np.fmax(parts**2, 0).sum(axis=1))  # which skips NaN
    by_coil = np.maximum(_medians(np.where(np.isnan(sizes), np.nan, whole).T), _PPM * typical)
    expected = (
        np.maximum(_medians(np.where(np.isnan(sizes), np.nan, whole) / by_coil), _LEAST_SHARE**3)[:, None] * by_coil
    )
    models = {
        "mixed": np.hypot(sizes, typical) / np.sqrt(2),  # it never vanishes, though readings pass through zero
        "proportional": np.maximum(whole, _LEAST_SHARE * expected),
        "conductivity": np.ones_like(sizes),
        "ppm": per_field * np.ones_like(sizes),
    }
    is_missing = np.isnan(parts) | np.isnan(sizes)[:, None]
    return {name: np.where(is_missing, np.nan, each[:, None]).reshape(readings.shape) for name, each in models.items()}


def _medians(rows: Floats) -> Floats:
    return np.fmax(row_medians(rows, np.isfinite(rows)), 0)  # they are sizes, so this only replaces NaN


def most_likely(fit: Fit, weights: dict[str, Floats]) -> tuple[str, Likelihood]:
    """Choose among the `weights` of the fit's soundings. The default stays, unless another is clearly better."""
    found = {name: likelihood(fit, values) for name, values in weights.items()}
    has_few_channels = (fit.problem.weights > 0).any(axis=0).sum() <= _FEW_CHANNELS
    margin = _BEYOND_DOUBT if has_few_channels else _CLEARLY_BETTER
    name = min(found, key=lambda name: found[name].deviance - margin * (name == DEFAULT))
    return name, found[name]


def in_words(weighting: Weighting, noise: float, was_chosen: bool) -> list[Remark]:
    """Restate the `noise` of a typical datum, in mS/m, as the error model has it."""
    level = noise / weighting.typical
    sentences = {
        "mixed": f"{rounded(100 * level, 2)} % of a typical reading, and somewhat more for a larger one",
        "proportional": f"{rounded(100 * level, 2)} % of each reading",
        "conductivity": f"even, at {rounded(level, 2)} mS/m",
        "ppm": f"even, at {rounded(level / _PPM, 2)} ppm of the primary field",
    }
    if weighting.name == STATED:
        return []
    sentence = sentences[weighting.name]
    return [Remark("Errors", f"{sentence}; the data chose this error model" if was_chosen else sentence)]
