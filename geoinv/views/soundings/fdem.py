"""The pictures of an FDEM survey."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.coils import coil_names
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import listed, rounded
from geoinv.views.conventions import Conventions
from geoinv.views.curves import CURVES
from geoinv.views.soundings.model import MODEL_PICTURES, draw_model
from geoinv.views.soundings.readings import MOST_COILS, READINGS, shown_unit
from geoinv.views.soundings.scene import subject
from geoinv.views.soundings.words import describe_model

__all__ = ["CONVENTIONS", "NAMED_PICTURES", "PICTURES", "describe", "describe_model", "main_picture", "subject"]


def describe(survey: Survey) -> list[tuple[str, str]]:
    """The coils, the range of their readings, and that of the meter's height if each station has its own."""
    data = _range_in_words(1e3 * survey.observed.values, "mS/m")
    unit, factors = shown_unit(survey)
    if unit != "mS/m":
        data += f"; in quadrature, {_range_in_words(factors * survey.observed.values, unit)}"
    lines = [("Coils", listed(coil_names(survey), MOST_COILS)), ("Data", data)]
    if "station_height" in survey:
        lines.append(("Height", _range_in_words(survey["station_height"].values, "m above the ground")))
    return lines


def _range_in_words(values: Floats, unit: str) -> str:
    low, middle, high = (rounded(value) for value in np.nanpercentile(values, [0, 50, 100]))
    return f"{low} to {high} {unit}, median {middle}"


CONVENTIONS = Conventions(
    has_gps_elevations=True,
    residual_unit="mS/m",
    residual_factor=1e3,  # from S/m
)

PICTURES = (READINGS, CURVES, *MODEL_PICTURES)

NAMED_PICTURES = {"readings": READINGS}
"""Those that can be drawn of a survey as well as of a result."""


def main_picture(stored: Survey | Result) -> Callable[..., Any]:
    """The model for a result, and the readings for a survey."""
    return draw_model if isinstance(stored, Result) else READINGS.draw
