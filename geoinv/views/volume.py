"""Three slices at right angles through one cell of a volume."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.data.mesh import Mesh
from geoinv.views import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_slices(
    figure: "Figure", model: xr.DataArray, cell: xr.DataArray, colours: dict[str, Any], names: tuple[str, str, str]
) -> list["Axes"]:
    """Draw the xy, xz and yz planes side by side and to scale. `names` are those of x, y and z."""
    edges = dict(zip("xyz", Mesh.of(model).edges, strict=True))
    extents = {axis: float(np.ptp(values)) for axis, values in edges.items()}
    unit, name = style.LengthUnit.for_extent(max(extents.values())), dict(zip("xyz", names, strict=True))
    figure.set_size_inches(12, 1.2 + 3 * np.clip(max(extents["y"], extents["z"]) / extents["x"], 0.6, 2))
    panels = list(figure.subplots(1, 3))
    for axes, (across, up, fixed) in zip(panels, map(tuple, ("xyz", "xzy", "yzx")), strict=True):
        place = float(cell[fixed])
        image = axes.pcolormesh(
            edges[across] / unit.metres, edges[up] / unit.metres, model.sel({fixed: place}), **colours
        )
        axes.set(title=f"{name[fixed]} {place / unit.metres:.6g} {unit.name}", facecolor=style.AIR_COLOUR)
        unit.label_axes(axes, name[across], name[up])
    figure.colorbar(image, ax=panels, label=style.label(model), shrink=0.8)
    return panels
