"""Pictures of gravity surveys and of the density models under them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeGuard

from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.views.curves import CURVES
from geoinv.views.gravity import figures, interface, words
from geoinv.views.gravity.figures import draw_maps
from geoinv.views.gravity.scene import subject
from geoinv.views.gravity.words import describe
from geoinv.views.style import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["PICTURES", "describe", "describe_model", "main_picture", "subject"]


def _is_interface(stored: Survey | Result) -> TypeGuard[Result]:
    return "interface_depth" in stored


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The model in words."""
    return (interface if _is_interface(result) else words).describe_model(result)


def draw_model(figure: "Figure", result: Result) -> None:
    """Slices, a section or an interface."""
    (interface.draw if _is_interface(result) else figures.draw_slices)(figure, result)


PICTURES = (
    Picture(
        "Data and fit",
        "The residual should look like random noise. Patches of one colour are signal that the model left out.",
        draw_maps,
    ),
    CURVES,
    Picture(
        "Model",
        "Without the padding cells. Grey is air, and what the data hardly constrain is faded. A smooth model spreads a "
        "feature out and weakens it, and gravity fixes its depth far less well than its position on the map.",
        draw_model,
    ),
)


def main_picture(stored: Survey | Result) -> Callable[..., Any]:
    """Slices for a result, and the map for a survey."""
    return draw_model if isinstance(stored, Result) else draw_maps
