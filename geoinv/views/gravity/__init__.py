"""Pictures of gravity surveys and of the density models under them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeGuard

from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.views.curves import CURVES
from geoinv.views.gravity import figures, interface, scene, words
from geoinv.views.gravity.figures import draw_maps
from geoinv.views.gravity.words import describe
from geoinv.views.style import Picture

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

__all__ = [
    "PICTURES",
    "build_scene",
    "describe",
    "describe_model",
    "draw_scene",
    "main_picture",
    "scene_panels",
]


def _is_interface(stored: Survey | Result) -> TypeGuard[Result]:
    return "interface_depth" in stored


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The model in words."""
    return (interface if _is_interface(result) else words).describe_model(result)


def draw_model(figure: "Figure", result: Result) -> None:
    """Slices, a section or an interface."""
    (interface.draw if _is_interface(result) else figures.draw_slices)(figure, result)


def scene_panels(stored: Survey | Result) -> int:
    """How many panels the 3-D scene has."""
    return 1 if _is_interface(stored) else scene.scene_panels(stored)


def build_scene(plotter: "pyvista.Plotter", stored: Survey | Result, threshold: float | None) -> None:
    """Add the stations and the model to a plotter."""
    if _is_interface(stored):
        interface.build_scene(plotter, stored)
    else:
        scene.build_scene(plotter, stored, threshold)


def draw_scene(figure: "Figure", stored: Survey | Result, threshold: float | None) -> None:
    """The stand-in for the scene, where VTK cannot draw."""
    if _is_interface(stored):
        interface.draw_scene(figure, stored)
    else:
        scene.draw_scene(figure, stored, threshold)


PICTURES = (
    Picture(
        "Data and fit",
        "The residual should look like random noise. Patches of one colour are signal that the model left out.",
        draw_maps,
    ),
    CURVES,
    Picture(
        "Model",
        "Without the padding cells; grey is air. A smooth model spreads a feature out and weakens it, and gravity "
        "fixes its depth far less well than its position on the map.",
        draw_model,
    ),
)


def main_picture(stored: Survey | Result) -> Callable[..., Any]:
    """Slices for a result, and the map for a survey."""
    return draw_model if isinstance(stored, Result) else draw_maps
