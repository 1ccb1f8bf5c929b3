"""Planes through a model on a mesh: which to take, and how to draw one."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.mesh import Frame
from geoinv.data.result import Result
from geoinv.data.truth import seen_cells
from geoinv.kinds import all_properties
from geoinv.views import style
from geoinv.views.conventions import Cut, conventions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def telling_cut(result: Result) -> tuple[Cut, str]:
    """Choose the plane that shows most of a model. Return how to take it, and a caption that says which it is."""
    choose = conventions_of(result.kind).telling_cut or _best_covered_section
    return choose(result)


def _best_covered_section(result: Result) -> tuple[Cut, str]:
    row = int(seen_cells(result).sum(axis=(0, 2)).argmax())
    caption = "The best covered section" if result.model.sizes["y"] > 1 else ""
    return lambda each: each.isel(y=row).squeeze(), caption


def panels(figure: "Figure", count: int, aspect: float, is_shared: bool = True) -> list["Axes"]:
    """Axes for panels of this height over their width."""
    columns = min(count, 6 if aspect > 1.3 else 3 if count > 4 or count == 3 else 2)
    rows, width = -(-count // columns), 2.3 if aspect > 1.3 else 4.2
    figure.set_size_inches(
        width * columns + (1.6 if is_shared else 2.2 * columns),
        rows * (0.88 * width * float(np.clip(aspect, 0.3, 3)) + 0.4) + 0.8,
    )
    grid = figure.subplots(rows, columns, sharex=is_shared, sharey=is_shared, squeeze=False).ravel()
    for axes in grid[count:]:
        axes.remove()
    return list(grid[:count])


def _edges(plane: xr.DataArray) -> tuple[Floats, Floats]:
    """Across, and up."""
    cells = ((plane[axis].values, plane[f"d{axis}"].values) for axis in plane.dims[::-1])
    across, up = (np.append(centres - widths / 2, centres[-1] + widths[-1] / 2) for centres, widths in cells)
    return across, up


def aspect(plane: xr.DataArray) -> float:
    """Its height over its width."""
    across, up = _edges(plane)
    return float(np.ptp(up) / np.ptp(across))


def draw_plane(axes: "Axes", plane: xr.DataArray, result: Result, colours: style.Colours) -> Any:
    """To scale, with its axes named."""
    across, up = _edges(plane)
    unit = _unit(plane)
    conventions = conventions_of(result.kind)
    on_map = ("Distance" if Frame.of(result.model).attrs else "Easting", "Northing", "Elevation")
    names = dict(zip("xyz", conventions.axis_names or on_map, strict=True))
    image = axes.pcolormesh(across / unit.metres, up / unit.metres, plane.values, **colours.keywords())
    unit.label_axes(axes, *(names[str(axis)] for axis in plane.dims[::-1]))
    axes.set(facecolor=style.AIR_COLOUR)
    axes.yaxis.set_inverted(conventions.y_points_down and plane.dims[0] == "y")
    return image


def _unit(plane: xr.DataArray) -> style.LengthUnit:
    return style.LengthUnit.for_extent(float(np.ptp(_edges(plane)[0])))


def outline(axes: "Axes", inside: xr.DataArray) -> None:
    """Dot the edge of a region of a plane."""
    if inside.any() and not inside.all():
        centres = (inside[axis] / _unit(inside).metres for axis in inside.dims[::-1])
        axes.contour(*centres, inside.astype(float), [0.5], colors="white", linestyles=":", linewidths=1.2)


def draw_curve(axes: "Axes", curve: xr.DataArray, label: str | None = None) -> None:
    """An interface under a profile, or the layers beside a fault."""
    if curve.dims == ("z",):
        axes.plot(curve, curve["z"], label=label)
        axes.set(xlabel=style.label(curve), ylabel="Elevation (m)")
    else:
        declared = all_properties().get(str(curve.name))
        axes.plot(curve["x"], curve, label=label)
        axes.set(xlabel="Distance along the profile (m)", ylabel=style.label(curve))
        axes.yaxis.set_inverted(declared is not None and declared.is_depth)
    axes.grid(alpha=0.3)


def draw_slices(
    figure: "Figure", result: Result, model: xr.DataArray, cell: xr.DataArray, colours: style.Colours
) -> None:
    """The three planes through one cell of a volume, side by side."""
    cuts = [model.sel({fixed: float(cell[fixed])}) for fixed in "zyx"]
    figure.set_size_inches(12, 1.2 + 3 * np.clip(max(map(aspect, cuts[:2])), 0.6, 2))
    for axes, plane, fixed in zip(figure.subplots(1, 3), cuts, "zyx", strict=True):
        image, unit = draw_plane(axes, plane, result, colours), _unit(plane)
        if conventions_of(result.kind).fades_unconstrained:
            held = style.constrained(result, model).sel({fixed: float(cell[fixed])})
            across, up = _edges(plane)
            style.fade(axes, across / unit.metres, up / unit.metres, ~held & plane.notnull())
        axes.set_title(f"At {fixed} = {float(cell[fixed]) / unit.metres:.6g} {unit.name}")
    figure.colorbar(image, ax=figure.axes, label=colours.title, shrink=0.8)
