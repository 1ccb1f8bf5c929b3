"""Pictures of gravity surveys and of the density models under them."""

from collections.abc import Callable
from typing import Any

from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.views.curves import CURVES
from geoinv.views.gravity.figures import draw_maps, draw_slices
from geoinv.views.gravity.scene import build_scene, draw_scene, scene_panels
from geoinv.views.gravity.words import describe, describe_model
from geoinv.views.style import Picture

__all__ = [
    "PICTURES",
    "build_scene",
    "describe",
    "describe_model",
    "draw_scene",
    "main_picture",
    "scene_panels",
]

PICTURES = (
    Picture(
        "Data and fit",
        "The residual should look like random noise. Patches of one colour are signal that the model left out.",
        draw_maps,
    ),
    CURVES,
    Picture(
        "Model",
        "Slices through the strongest anomalies, without the padding cells; grey is air. A smooth model spreads "
        "a body out and weakens it, and gravity fixes its depth far less well than its position on the map.",
        draw_slices,
    ),
)


def main_picture(stored: Survey | Result) -> Callable[..., Any]:
    """Slices for a result, and the map for a survey."""
    return draw_slices if isinstance(stored, Result) else draw_maps
