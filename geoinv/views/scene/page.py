"""A scene as one web page, which needs no network to show and no OpenGL to write.

PyVista's own export has no labels on its axes, and fetches icons from the web.
"""

import base64
import inspect
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import rounded
from geoinv.views import pages
from geoinv.views.scene import stage
from geoinv.views.scene.model import Scene
from geoinv.views.scene.parts import SHOWN, Item
from geoinv.views.style import Colours


def write(scene: Scene, path: Path) -> None:
    """Where there are bodies, the slices that would hide them start switched off."""
    bodies = scene.bodies(can_glow=False)
    slices = [item._replace(is_hidden=bool(bodies)) for axis in range(3) for item in scene.slices(axis)]
    items = [*scene.survey(), *scene.sheets(), *bodies, *slices]
    frame = stage.around(scene.box, scene.origin, scene.exaggeration, scene.axes)
    stretch = np.array([1, 1, scene.exaggeration]) / frame.distance
    grid = {"mode": "LINES", "opacity": 1, "size": 1} | _vertices(
        frame.segments.reshape(-1, 3) / frame.distance, "silver"
    )
    drawn = {
        "meshes": [grid, *sorted((_mesh(item, stretch) for item in items), key=lambda mesh: -mesh["opacity"])],
        "labels": [[*(place / frame.distance), text] for place, text in frame.labels],
        "focus": list(frame.focus / frame.distance),
        "eye": list(stage.LOOKING_FROM),
    }
    layers = {item.name.partition(",")[0]: not item.is_hidden for item in items}
    bars = [_bar(each) for each in dict.fromkeys(item.colours for item in items) if isinstance(each, Colours)]
    pages.write("scene.html", path, title=scene.titles()[-1], scene=drawn, layers=layers, bars=bars)


def _mesh(item: Item, stretch: Floats) -> dict[str, Any]:
    mesh: Any = item.mesh
    if item.point_size:
        mode, corners = "POINTS", np.arange(mesh.n_points)[:, None]
    elif getattr(mesh, "n_lines", 0):
        mode, corners = "LINES", mesh.lines.reshape(-1, 3)[:, 1:]
    else:
        # PyVista has had a choice of algorithm since 0.47, and warns unless it is made.
        has_choice = "algorithm" in inspect.signature(mesh.extract_surface).parameters
        mesh = mesh.extract_surface(**({"algorithm": None} if has_choice else {})).triangulate()
        mode, corners = "TRIANGLES", mesh.regular_faces
    colours: Any = item.colours
    if isinstance(colours, Colours):
        values = (
            mesh.point_data[SHOWN][corners]
            if SHOWN in mesh.point_data
            else np.repeat(mesh.cell_data[SHOWN], corners.shape[1])
        )
        colours = matplotlib.colormaps[colours.map](colours.norm()(np.ravel(values)))
    facts = {"layer": item.name.partition(",")[0], "mode": mode, "opacity": item.opacity, "size": item.point_size}
    return facts | _vertices(np.asarray(mesh.points)[corners.ravel()] * stretch, colours)


def _vertices(positions: Floats, colours: Any) -> dict[str, str]:
    shades = np.broadcast_to(matplotlib.colors.to_rgba_array(colours), (len(positions), 4))
    arrays = {"positions": positions.astype("<f4"), "colours": (255 * shades).astype(np.uint8)}
    return {name: base64.b64encode(values.tobytes()).decode() for name, values in arrays.items()}


def _bar(colours: Colours) -> dict[str, Any]:
    stops = map(matplotlib.colors.to_hex, matplotlib.colormaps[colours.map](np.linspace(0, 1, 17)))
    ticks = [(round(100 * float(colours.norm()(tick)), 1), rounded(tick, 6)) for tick in colours.ticks(5)]
    return {"title": colours.title, "stops": ", ".join(stops), "ticks": ticks}
