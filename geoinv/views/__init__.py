"""Figures, 3-D scenes and the report, all drawn from a survey or a result alone.

The module that a kind's entry names as its `views` has `PICTURES`, `main_picture`, `describe`, `describe_model`, the
`subject` that it puts in a scene, and optionally `CONVENTIONS` and `NAMED_PICTURES`. The package `volume` has what
is needed for any survey of stations over a mesh.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from geoinv import kinds
from geoinv.messages import InputError

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

    from geoinv.data.stored import Stored


def of(kind: str) -> ModuleType:
    """The views of one kind of survey."""
    return import_module(kinds.of(kind).views)


def plot(stored: "Stored", picture: str | None = None) -> "Figure":
    """Draw the main picture of a survey or a result, or one of its kind's `NAMED_PICTURES`, in a new pyplot figure."""
    from matplotlib import pyplot

    from geoinv.views.file_unit import in_file_unit

    draw = of(stored.kind).main_picture(stored) if picture is None else _named_picture(stored, picture)
    figure = pyplot.figure(layout="constrained")
    draw(figure, in_file_unit(stored))  # type: ignore[type-var]
    return figure


def _named_picture(stored: "Stored", name: str) -> Callable[["Figure", Any], None]:
    named = getattr(of(stored.kind), "NAMED_PICTURES", {})
    suited = {key: picture for key, picture in named.items() if picture.applies(stored)}
    if name not in suited:
        choices = f"Choose from: {', '.join(suited)}." if suited else "It has only its main picture."
        raise InputError(f"This survey has no picture '{name}'. {choices}")
    return suited[name].draw


def view(stored: Sequence["Stored"], show: bool, **settings: Any) -> "pyvista.Plotter":
    """The 3-D scene, opened in a window if that is wanted and possible."""
    from geoinv.views.scene import rendering

    return rendering.view(stored, show, **settings)
