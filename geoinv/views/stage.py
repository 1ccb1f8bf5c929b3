"""The frame of a 3-D picture: axes in survey coordinates, colour bars and the camera."""

from typing import TYPE_CHECKING, Any

import numpy as np

from geoinv.arrays import Floats
from geoinv.views.style import LengthUnit

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

PANEL_SIZE = (780, 700)
_AXIS_NAMES = ("Easting", "Northing", "Elevation")


def box_around(points: Floats, flattest: tuple[float, float, float] = (1 / 8, 1 / 8, 1 / 8)) -> Floats:
    """The lowest and highest corner of a box around the points. No side is under its share of the longest."""
    low, high = points.min(axis=0), points.max(axis=0)
    shortfall = np.maximum((float((high - low).max()) or 1.0) * np.array(flattest) - (high - low), 0)
    return np.array([low - shortfall / 2, high + shortfall / 2])


def colour_bar(title: str) -> dict[str, Any]:
    """The arguments that put a colour bar under a panel."""
    return {
        "title": f"{title}\n",  # the blank line keeps it off the numbers
        "position_x": 0.2,
        "position_y": 0.02,
        "width": 0.6,
        "height": 0.08,
        "vertical": False,
        "title_font_size": 17,
        "label_font_size": 15,
        "fmt": "%.3g",
        "color": "black",
    }


def frame(
    plotter: "pyvista.Plotter",
    box: Floats,
    origin: Floats,
    title: str,
    exaggeration: float = 1.0,
    as_depth: bool = False,
    names: tuple[str, str, str] = _AXIS_NAMES,
) -> None:
    """Rule the floor and the far walls of the box, label them with round coordinates, and aim the camera.

    The scene is drawn about `origin`, because single precision cannot hold UTM coordinates. Its heights
    are multiplied by `exaggeration`, and `as_depth` labels them downward.
    """
    import pyvista
    from matplotlib.ticker import MaxNLocator

    stretch = np.array([1, 1, exaggeration])
    low, high = (box - origin) * stretch
    size = float((high - low).max())
    across, down = LengthUnit.for_extent(size), LengthUnit.for_extent(size / exaggeration)
    # Seen from the south-east: each axis has the near edge that carries its labels, the way out from
    # that edge, and a path over the floor or the far walls for its grid lines.
    (west, south, floor), (east, north, top) = low, high
    layouts = (
        ([(0, south, floor), (0, north, floor), (0, north, top)], (0, -1, -0.35)),
        ([(east, 0, floor), (west, 0, floor), (west, 0, top)], (1, 0, -0.35)),
        ([(west, south, 0), (west, north, 0), (east, north, 0)], (-0.85, -0.5, 0)),
    )
    lines, places, texts = [], [], []
    for axis, (path, outward) in enumerate(layouts):
        along, away = np.eye(3)[axis], size * np.array(outward)
        is_depth, unit = as_depth and axis == 2, down if axis == 2 else across
        count = int(np.clip(6 * (high - low)[axis] / size, 1 if axis < 2 else 3, 5))
        ticks = np.asarray(
            MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=1 if axis < 2 else 2).tick_values(*box[:, axis])
        )
        for tick in ticks[(box[0, axis] <= ticks) & (ticks <= box[1, axis])]:
            corners = np.array(path) + along * (tick - origin[axis]) * stretch
            lines.append(pyvista.lines_from_points(corners))
            places.append(corners[0] + 0.06 * away)
            texts.append(f"{(-tick if is_depth else tick) / unit.metres + 0:.10g}")
        # The vertical axis is named above its top, where long tick labels cannot reach.
        middle = path[0] + along * (low + high)[axis] / 2 + 0.2 * away
        places.append(middle if axis < 2 else np.array([west, south, top + 0.1 * size]) + 0.05 * away)
        texts.append(f"{'Depth' if is_depth else names[axis]} ({unit.name})")
    plotter.add_mesh(pyvista.merge(lines), color="lightgrey", lighting=False, name="grid")
    plotter.add_mesh(pyvista.Box(np.array([low, high]).T.ravel()).outline(), color="grey", name="box")
    for index, (place, text) in enumerate(zip(places, texts, strict=True)):
        actor = pyvista.Label(text, place, size=16)
        actor.prop.color = "black"
        actor.prop.justification_horizontal = actor.prop.justification_vertical = "center"
        plotter.add_actor(actor, name=f"label {index}")

    plotter.add_text(title, position="upper_edge", font_size=10, color="black")
    plotter.set_background("white")
    focus = (low + high) / 2 - [0, 0, 0.1 * size]
    distance = max(2.3 * np.linalg.norm(high - low), 3.6 * (top - floor))
    plotter.camera_position = [focus + distance * np.array([0.47, -0.79, 0.39]), focus, (0, 0, 1)]
    plotter.reset_camera_clipping_range()


def frame_axes(figure: "Figure", box: Floats, exaggeration: float = 1.0) -> tuple[Any, LengthUnit]:
    """Matplotlib's 3-D axes around the box, to scale, and the unit that they use."""
    figure.set_size_inches(11, 7)
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    unit = LengthUnit.for_extent(float(np.ptp(box, axis=0).max()))
    for axis, name, limits in zip("xyz", _AXIS_NAMES, box.T / unit.metres, strict=True):
        axes.set(**{f"{axis}lim": limits})
        getattr(axes, f"set_{axis}label")(f"{name} ({unit.name})", labelpad=12)
    axes.set_box_aspect(np.ptp(box, axis=0) * [1, 1, exaggeration], zoom=0.9)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.view_init(elev=23, azim=-60)
    return axes, unit
