"""The controls of a window: slices to drag, sliders for thresholds and exaggeration, and buttons."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from geoinv.views.scene.model import model_name
from geoinv.views.scene.parts import Subject
from geoinv.views.scene.window import Window

_BUTTON, _ROW = 16, 24  # pixels


class Controls:
    """The widgets, by name. The plotter keeps them alive, and they keep this."""

    def __init__(self, window: Window) -> None:
        self._window, self._scene, self._plotter = window, window.scene, window.plotter
        self.widgets: dict[str, Any] = {}
        self._is_ready = False  # PyVista calls each widget back as it is made
        self._plotter.subplot(0, 0)  # VTK's sliders miss the mouse in any other panel
        self._plotter.iren.interactor.GetPickingManager().EnabledOn()  # so that the nearest slice takes a click
        for axis in range(3) if self._scene.volumes else ():
            self._add_plane(axis)
        choices = self._scene.choices if len(self._scene.choices) > 1 else []
        for row, name in enumerate(choices):
            self._add_button(name, row, name == self._scene.property, partial(self._choose, name))
        for row, (name, is_hidden) in enumerate(window.is_hidden.items(), len(choices) + 1):
            self._add_button(name, row, not is_hidden, partial(self._show, name))
        start = self._scene.exaggeration
        self._add_slider(
            "exaggeration", "Vertical exaggeration", 0, (min(start, 1), 4 * max(start, 2.5)), start, self._stretch
        )
        for place, subject in enumerate([*{model_name(each): each for each in self._scene.models}.values()][:2], 1):
            self._add_threshold(subject, place)
        self._plotter.camera.zoom(0.9)
        self._plotter.camera.SetWindowCenter(0, 0.08)  # clear of the sliders
        self._is_ready = True

    def _once_ready(self, action: Callable[..., None]) -> Callable[..., None]:
        return lambda *values: action(*values) if self._is_ready else None

    def _add_plane(self, axis: int) -> None:
        move = self._once_ready(partial(self._move, axis))
        self.widgets["xyz"[axis]] = self._plotter.add_plane_widget(
            lambda normal, origin: move(origin),
            normal="xyz"[axis],
            implicit=False,
            normal_rotation=False,
            color="black",
            factor=1,
            **self._placement(),
        )
        self._place_plane(axis)

    def _placement(self) -> dict[str, Any]:
        stretch = np.array([1, 1, self._scene.exaggeration])
        box = (self._scene.box - self._scene.origin) * stretch
        return {"bounds": box.T.ravel(), "origin": self._scene.focus * stretch}

    def _place_plane(self, axis: int) -> None:
        """Lay a plane's frame over its slice."""
        placement, widget = self._placement(), self.widgets["xyz"[axis]]
        low, high = placement["bounds"].reshape(3, 2).T
        low[axis] = high[axis] = placement["origin"][axis]
        first, second = (np.where(np.arange(3) == (axis + turn) % 3, high, low) for turn in (1, 2))
        widget.SetOrigin(*low)
        widget.SetPoint1(*first)
        widget.SetPoint2(*second)
        widget.SetRepresentationToOutline()
        widget.GetPlaneProperty().SetOpacity(0.6)
        widget.UpdatePlacement()

    def _move(self, axis: int, centre: tuple[float, float, float]) -> None:
        low, high = self._scene.box[:, axis] - self._scene.origin[axis]
        place = centre[axis] / (self._scene.exaggeration if axis == 2 else 1)
        self._scene.focus[axis] = np.clip(place, low + 1e-3 * (high - low), high - 1e-3 * (high - low))
        self._place_plane(axis)
        self._window.draw_slices(axis)

    def _add_button(self, name: str, row: int, is_on: bool, action: Callable[[bool], None]) -> None:
        height = 90 + _ROW * (len(self._scene.choices) + len(self._window.is_hidden) - row)
        self.widgets[name] = self._plotter.add_checkbox_button_widget(
            self._once_ready(action),
            value=is_on,
            position=(8, height),
            size=_BUTTON,
            border_size=2,
            color_on="steelblue",
            color_off="white",
            background_color="grey",
        )
        self._plotter.add_text(name.replace("_", " "), position=(14 + _BUTTON, height), font_size=7, color="black")

    def _choose(self, name: str, _: bool) -> None:
        self._scene.property = name
        for choice in self._scene.choices:
            self.widgets[choice].GetRepresentation().SetState(choice == name)
        self._window.draw_models()
        self._window.restyle()

    def _show(self, name: str, is_on: bool) -> None:
        self._window.is_hidden[name] = not is_on
        self._window.restyle()

    def _add_slider(
        self,
        name: str,
        title: str,
        place: int,
        limits: tuple[float, float],
        start: float,
        action: Callable[[float], None],
    ) -> None:
        ends = {"pointa": (0.04 + 0.3 * place, 0.89), "pointb": (0.26 + 0.3 * place, 0.89)}
        look = {"color": "black", "title_height": 0.02, "slider_width": 0.025, "tube_width": 0.004, "fmt": "%.3g"}
        ready = self._once_ready(action)
        self.widgets[name] = self._plotter.add_slider_widget(
            lambda value: ready(value), limits, value=start, title=title, **ends, **look
        )
        self.widgets[name].GetRepresentation().SetLabelHeight(0.02)
        self.widgets[name].GetRepresentation().SetSliderLength(0.02)

    def _add_threshold(self, subject: Subject, place: int) -> None:
        name = model_name(subject)
        colours, level = subject.properties[name], self._scene.thresholds[name]
        low, high = (0, colours.limits[1]) if subject.keeps == "beyond" else colours.limits
        everything = high if subject.keeps == "below" else low
        scale = np.log10 if colours.is_log else float

        def cut(value: float) -> None:
            is_whole = subject.focus is None and np.isclose(value, scale(everything))
            self._scene.thresholds[name] = None if is_whole else 10**value if colours.is_log else value
            self._window.draw_bodies()
            self._window.restyle()

        start = float(np.clip(everything if level is None else level, low, high))
        title = ("Isosurface" if subject.glows else "Threshold") + ", log10" * colours.is_log
        self._add_slider(
            f"{name} threshold",
            f"{title}: {name.replace('_', ' ')}",
            place,
            (scale(low), scale(high)),
            scale(start),
            cut,
        )

    def _stretch(self, exaggeration: float) -> None:
        self._scene.exaggeration = float(f"{exaggeration:.2g}")
        for axis in range(3) if self._scene.volumes else ():
            self._place_plane(axis)
        self._window.restyle()
