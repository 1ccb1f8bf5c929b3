"""A scene in a PyVista plotter."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyvista

from geoinv.views.scene import stage
from geoinv.views.scene.model import Scene
from geoinv.views.scene.parts import SHOWN, Item
from geoinv.views.style import Colours

_PANEL = (780, 720)
_GLOW = [0, 0.03, 0.08, 0.15, 0.3, 0.5]


class Window:
    """The first panel has the slices; the last has the bodies and the survey. An actor is named after its item."""

    def __init__(self, scene: Scene, off_screen: bool) -> None:
        self.scene, self.last = scene, len(scene.titles()) - 1
        size = [2 * _PANEL[0] if self.last else 1150, _PANEL[1]]
        self.plotter = pyvista.Plotter(
            off_screen=off_screen, shape=(1, self.last + 1), window_size=size, border=False, title="geoinv"
        )
        self.plotter.set_background("white")
        self.is_hidden = {item.name: item.is_hidden for item in scene.survey()}
        self._groups: dict[tuple[str, int], list[tuple[str, Item, Any]]] = {}
        self._furniture: list[tuple[int, Any]] = []
        self.draw("survey", scene.survey(), self.last)
        self.draw_models()
        self.draw_stage()
        self.plotter.link_views()

    def draw(self, group: str, items: Iterable[Item], panel: int) -> None:
        """Replace a group of actors in one panel."""
        self.plotter.subplot(0, panel)
        for _, _, actor in self._groups.pop((group, panel), ()):
            self.plotter.remove_actor(actor, reset_camera=False, render=False)
        drawn = self._groups[group, panel] = []
        for item in items:
            name = item.name
            while name in self.plotter.renderer.actors:
                name += "+"
            drawn.append((name, item, actor := self._add(name, item)))
            actor.scale, actor.pickable = (1, 1, self.scene.exaggeration), False
            actor.SetVisibility(not self.is_hidden.get(item.name))

    def _add(self, name: str, item: Item) -> Any:
        look: dict[str, Any] = {"name": name, "reset_camera": False, "render": False, "show_scalar_bar": False}
        if isinstance(item.colours, str):
            look["color"] = item.colours
        else:
            look |= {"scalars": SHOWN, "cmap": item.colours.map, "clim": item.colours.limits}
        if item.is_volume:
            return self.plotter.add_volume(item.mesh, opacity=_GLOW, shade=False, **look)
        look |= (
            {"ambient": 0.4, "diffuse": 0.65} if item.name.startswith("bodies") else {"ambient": 0.7, "diffuse": 0.35}
        )
        is_log = isinstance(item.colours, Colours) and item.colours.is_log
        return self.plotter.add_mesh(
            item.mesh, opacity=item.opacity, point_size=item.point_size or None, log_scale=is_log, **look
        )

    def draw_slices(self, axis: int) -> None:
        """After the focus has moved along an axis."""
        self.draw(f"slices {axis}", self.scene.slices(axis), 0)

    def draw_bodies(self) -> None:
        """After a threshold has changed."""
        self.draw("bodies", self.scene.bodies(), self.last)
        sheets = self.scene.sheets()
        for panel in range(self.last + 1):
            self.draw("sheets", sheets, panel)

    def draw_models(self) -> None:
        """After the property has changed."""
        for axis in range(3):
            self.draw_slices(axis)
        self.draw_bodies()

    def restyle(self) -> None:
        """After the exaggeration has changed, or something was hidden or shown."""
        for _, item, actor in (entry for group in self._groups.values() for entry in group):
            actor.scale = (1, 1, self.scene.exaggeration)
            actor.SetVisibility(not self.is_hidden.get(item.name))
        self.draw_stage(aims=False)

    def draw_stage(self, aims: bool = True) -> None:
        """The grid, the labels, the titles and the colour bars; and with `aims`, the first view."""
        scene, plotter = self.scene, self.plotter
        frame = stage.around(scene.box, scene.origin, scene.exaggeration, scene.axes)
        for panel, actor in self._furniture:
            plotter.renderers[panel].remove_actor(actor, reset_camera=False, render=False)
        self._furniture, barred = [], set()
        for panel, title in enumerate(scene.titles()):
            plotter.subplot(0, panel)
            lines = pyvista.line_segments_from_points(frame.segments.reshape(-1, 3))
            grid = plotter.add_mesh(
                lines, color="silver", lighting=False, name="grid", reset_camera=False, render=False
            )
            items = (item for (_, own), group in self._groups.items() if own == panel for _, item, _ in group)
            wanted = (item.colours for item in items if not self.is_hidden.get(item.name))
            bars = [each for each in dict.fromkeys(wanted) if isinstance(each, Colours) and each not in barred]
            barred.update(bars)
            others = [_label(*label) for label in frame.labels] + [_bar(each, bars) for each in bars]
            for actor in others:
                plotter.add_actor(actor, reset_camera=False, render=False)
            heading = plotter.add_text(title, position="upper_edge", font_size=10, color="black", render=False)
            self._furniture += [(panel, actor) for actor in (grid, heading, *others)]
            if aims:
                plotter.camera_position = [frame.focus + frame.distance * stage.LOOKING_FROM, frame.focus, (0, 0, 1)]
            plotter.renderer.ResetCameraClippingRange()


def _label(place: np.ndarray, text: str) -> pyvista.Label:
    label = pyvista.Label(text, position=place, size=15)
    label.prop.color = "black"
    label.prop.justification_horizontal = label.prop.justification_vertical = "center"
    return label


def _bar(colours: Colours, among: list[Colours]) -> Any:
    from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor

    bar, share = vtkScalarBarActor(), 1 / len(among)
    bar.SetLookupTable(pyvista.LookupTable(colours.map, scalar_range=colours.limits, log_scale=colours.is_log))
    # VTK's fonts have no omega, and it reads a bar as mathematics. The blank line keeps the title off the numbers.
    bar.SetTitle(colours.title.replace("Ω", "ohm").replace("|Z|", " Z") + "\n")
    bar.SetOrientationToHorizontal()
    bar.SetPosition(share * (among.index(colours) + 0.5) - (width := min(0.75 * share, 0.6)) / 2, 0.02)
    bar.SetPosition2(width, 0.075)
    bar.SetLabelFormat("%g")
    bar.SetCustomLabels(pyvista.convert_array(np.array(colours.ticks(5 if len(among) < 3 else 3))))
    bar.UseCustomLabelsOn()
    bar.UnconstrainedFontSizeOn()
    for text, size in ((bar.GetTitleTextProperty(), 16), (bar.GetLabelTextProperty(), 14)):
        text.SetColor(0, 0, 0)
        text.SetFontSize(size)
        for turn_off in (text.BoldOff, text.ItalicOff, text.ShadowOff):
            turn_off()
    return bar
