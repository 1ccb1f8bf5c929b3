"""An interface as a map, a profile or a surface in 3-D, and in words."""

from typing import TYPE_CHECKING

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.grids import surface_points
from geoinv.data.mesh import Frame
from geoinv.data.result import Result
from geoinv.kinds import property_named
from geoinv.messages import rounded
from geoinv.views import style
from geoinv.views.conventions import Cut
from geoinv.views.scene import parts
from geoinv.views.volume import profile
from geoinv.views.volume.scene import stations_alone

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def under_stations(result: Result) -> Result:
    """The result without the padding around the stations."""
    stations = Frame.of(result.model).to_local(result.survey.positions())
    window = {
        axis: slice(along.min() - float(result[f"d{axis}"].min()), along.max() + float(result[f"d{axis}"].min()))
        for axis, along in zip("xy", stations.T, strict=False)
    }
    return Result(result.dataset.sel(window))


def without_padding(result: Result) -> tuple[Cut, str]:
    """Choose the part under the stations for comparisons and the appraisal. It needs no caption."""
    inner = under_stations(result).model
    return lambda each: each.sel(x=inner.x, y=inner.y).squeeze(), ""


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The grid, the range of depths, and that of a contrast which changes with depth."""
    low, middle, high = (rounded(value) for value in np.percentile(under_stations(result).model, [0, 50, 100]))
    cells = " x ".join(str(count) for count in result.model.shape[::-1] if count > 1)
    contrast = result.model.attrs.get("contrast_in_words", f"{result.model.contrast:g} kg/m3")
    lines = [
        ("Mesh", f"an interface of {cells} cells of {rounded(float(result['dx'].min()))} m"),
        ("Depth", f"{low} to {high} m below ground, median {middle}, for a contrast of {contrast}"),
    ]
    if "interface_contrast" in result:
        at_interface = under_stations(result)["interface_contrast"]
        least, greatest = rounded(float(at_interface.min())), rounded(float(at_interface.max()))
        lines.append(("Contrast", f"{least} to {greatest} kg/m3 at the interface"))
    return lines


def draw(figure: "Figure", result: Result) -> None:
    """A map of the depth; or, under a profile, the interface below its data."""
    core = under_stations(result)
    depth, unit = core.model, style.LengthUnit.for_extent(float(np.ptp(core["x"].values)))
    x, y = core["x"] / unit.metres, core["y"] / unit.metres
    known = Frame.of(depth).to_local(result["known_depths"].values) if "known_depths" in result else np.empty((0, 3))
    if depth.sizes["y"] == 1:
        figure.set_size_inches(11, 6)
        upper, lower = figure.subplots(2, sharex=True)
        profile.plot_data(upper, result)
        lower.fill_between(
            x, core["ground"][0], (core["ground"] - depth)[0], color="C1", alpha=0.5, label="above the interface"
        )
        if "posterior_std" in result:
            low, high = ((core["ground"] - end)[0] for end in core.interval())
            lower.fill_between(x, low.clip(max=core["ground"][0]), high, color="k", alpha=0.12, label="95 % interval")
        lower.plot(known[:, 0] / unit.metres, np.interp(known[:, 0], core["x"], core["ground"][0]) - known[:, 2], "kv")
        lower.set(xlabel=f"Distance along the profile ({unit.name})", ylabel="Elevation (m)")
        lower.legend()
        return
    from scipy.spatial import KDTree

    (axes,) = style.map_panels(figure, result.survey.positions(), 1)
    stations = result.survey.positions()[:, :2]
    tree = KDTree(stations)
    reach = 3 * max(np.percentile(tree.query(stations, k=2)[0][:, 1], 90), np.ptp(stations, axis=0).max() / 50)
    depth = depth.where(
        tree.query(surface_points(core)[..., :2])[0] < reach
    )  # far from any station it is only the start
    down = style.LengthUnit.for_extent(float(depth.max()))
    image = axes.pcolormesh(x, y, depth / down.metres, cmap=property_named(depth.name).colours)
    style.fade(axes, x.values, y.values, ~style.constrained(result, depth) & depth.notnull())
    axes.clabel(axes.contour(x, y, depth / down.metres, 6, colors="white", linewidths=0.6), fontsize=8)
    axes.plot(*known[:, :2].T / unit.metres, "rv")
    unit.label_axes(axes, "Easting", "Northing")
    figure.colorbar(image, label=f"Depth of the interface ({down.name})", shrink=0.8)


def subject(result: Result) -> parts.Subject:
    """Put the interface in a scene under its stations, with heights stretched so that its relief shows."""
    import pyvista

    found = stations_alone(result)
    found.title = "The interface"
    dots = found.survey[0]
    found.survey[0] = dots._replace(point_size=dots.point_size / 2)

    core = under_stations(result)
    points = surface_points(core) - found.origin
    if len(points) == 1:  # a ribbon, cut short along strike
        half = Frame.of(core.model).axes[1] * np.ptp(core["x"].values) / 20
        points = np.concatenate([points - half, points + half])
    found.cells = pyvista.StructuredGrid(*points.T)

    def between_nodes(values: Floats) -> Floats:
        nodes = np.broadcast_to(values, points.shape[:2]).astype(float)
        return ((nodes[1:, 1:] + nodes[1:, :-1] + nodes[:-1, 1:] + nodes[:-1, :-1]) / 4).ravel()

    found.fill(result, core.model, style.colours_of(core.model, 100), between_nodes)
    stations = result.survey.positions() - found.origin
    found.box = parts.box_around(np.vstack([stations, parts.corners(found.cells)]), flattest=(1 / 8, 1 / 8, 0))
    found.exaggeration = parts.stretch_to_show(found.box)
    return found
