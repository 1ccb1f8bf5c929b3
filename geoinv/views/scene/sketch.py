"""A scene as dots in Matplotlib, for a machine where VTK cannot draw."""

from typing import TYPE_CHECKING, Any

import numpy as np

from geoinv.views.scene.model import Scene
from geoinv.views.scene.parts import SHOWN
from geoinv.views.style import Colours, LengthUnit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DOTS = 20_000


def draw(figure: "Figure", scene: Scene) -> None:
    """The constrained part of the bodies and the sheets, and the stations."""
    figure.set_size_inches(11, 7)
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False, title=scene.titles()[-1])
    unit = LengthUnit.for_extent(float(np.ptp(scene.box, axis=0).max()))
    stations = [item for item in scene.survey() if item.point_size and not item.is_hidden]
    for item in (item for item in (*scene.bodies(can_glow=False), *scene.sheets(), *stations) if item.opacity == 1):
        dots = item.mesh.cell_centers() if SHOWN in item.mesh.cell_data else item.mesh
        some = slice(None, None, 1 + dots.n_points // _MOST_DOTS)
        places = (dots.points[some] + scene.origin).T / unit.metres
        look = {"s": 8 if item.point_size else 25, "marker": "o" if item.point_size else "s", "depthshade": False}
        if isinstance(item.colours, Colours):
            drawn = axes.scatter(*places, c=dots[SHOWN][some], **item.colours.keywords(), **look)
            figure.colorbar(drawn, ax=axes, label=item.colours.title, shrink=0.6)
        else:
            axes.scatter(*places, c=item.colours, **look)
    for axis, name, limits in zip("xyz", scene.axes, scene.box.T / unit.metres, strict=True):
        axes.set(**{f"{axis}lim": limits})
        getattr(axes, f"set_{axis}label")(f"{'Height' if name == 'Depth' else name} ({unit.name})", labelpad=12)
    axes.set_box_aspect(np.ptp(scene.box, axis=0) * [1, 1, scene.exaggeration], zoom=0.9)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.view_init(elev=23, azim=-60)
