"""The pictures of an MT survey."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from geoinv.data import impedance
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import rounded
from geoinv.views.conventions import Conventions
from geoinv.views.curves import CURVES
from geoinv.views.soundings.model import MODEL_PICTURES, draw_model
from geoinv.views.soundings.mt_curves import SOUNDING_CURVES
from geoinv.views.soundings.phase_tensor import PHASE_TENSOR
from geoinv.views.soundings.pseudosection import PSEUDOSECTION
from geoinv.views.soundings.scene import subject
from geoinv.views.soundings.words import describe_model

__all__ = ["CONVENTIONS", "NAMED_PICTURES", "PICTURES", "describe", "describe_model", "main_picture", "subject"]


def describe(survey: Survey) -> list[tuple[str, str]]:
    """The range of periods and of apparent resistivity."""
    frequency = survey["frequency"].values
    rho = impedance.apparent_resistivity(impedance.impedance(survey)[..., 1:3], frequency[:, None])
    low, high = (rounded(value, 2) for value in np.nanpercentile(rho, [0, 100]))
    periods = f"periods {rounded(1 / frequency.max())} to {rounded(1 / frequency.min())} s"
    return [("Data", f"{periods}, apparent resistivity {low} to {high} ohm m")]


def _noise_in_a_sounding_curve(noise: float) -> str:
    """Restate the noise in ln Z. Apparent resistivity goes as the square of |Z|, and the phase is in radians."""
    return f"{rounded(200 * noise, 2)} % in resistivity, {rounded(math.degrees(noise), 2)} degrees"


CONVENTIONS = Conventions(
    noise_unit="in ln|Z|",
    noise_equivalent=_noise_in_a_sounding_curve,
    logarithmic_depth=True,
    residual_unit="in ln|Z|",
)

PICTURES = (SOUNDING_CURVES, PSEUDOSECTION, PHASE_TENSOR, CURVES, *MODEL_PICTURES)

NAMED_PICTURES = {"curves": SOUNDING_CURVES, "pseudosection": PSEUDOSECTION, "phase-tensor": PHASE_TENSOR}
"""Those that can be drawn of a survey as well as of a result."""


def main_picture(stored: Survey | Result) -> Callable[..., Any]:
    """The model for a result, and the sounding curves for a survey."""
    return draw_model if isinstance(stored, Result) else SOUNDING_CURVES.draw
