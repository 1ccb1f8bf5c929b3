"""An interface as a map or a profile, in words, and as a surface in 3-D."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from geoinv.arrays import Floats
from geoinv.data.grids import surface_points
from geoinv.data.mesh import Frame
from geoinv.data.result import Result
from geoinv.views import stage, style
from geoinv.views.gravity import profile

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

_COLOURS = "viridis_r"


def under_stations(result: Result) -> Result:
    """The result without the padding around the stations."""
    stations = Frame.of(result.model).to_local(result.survey.positions())
    window = {
        axis: slice(along.min() - float(result[f"d{axis}"].min()), along.max() + float(result[f"d{axis}"].min()))
        for axis, along in zip("xy", stations.T, strict=False)
    }
    return Result(result.dataset.sel(window))


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The grid, and the range of depths."""
    low, middle, high = (style.rounded(value) for value in np.percentile(under_stations(result).model, [0, 50, 100]))
    cells = " x ".join(str(count) for count in result.model.shape[::-1] if count > 1)
    return [
        ("Mesh", f"an interface of {cells} cells of {style.rounded(float(result['dx'].min()))} m"),
        (
            "Depth",
            f"{low} to {high} m below ground, median {middle}, for a contrast of {result.model.contrast:g} kg/m3",
        ),
    ]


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
        lower.plot(known[:, 0] / unit.metres, np.interp(known[:, 0], core["x"], core["ground"][0]) - known[:, 2], "kv")
        lower.set(xlabel=f"Distance along the profile ({unit.name})", ylabel="Elevation (m)")
        lower.legend()
        return
    (axes,) = style.map_panels(figure, result.survey.positions(), 1)
    stations = result.survey.positions()[:, :2]
    tree = KDTree(stations)
    reach = 3 * max(np.percentile(tree.query(stations, k=2)[0][:, 1], 90), np.ptp(stations, axis=0).max() / 50)
    depth = depth.where(
        tree.query(surface_points(core)[..., :2])[0] < reach
    )  # far from any station it is only the start
    down = style.LengthUnit.for_extent(float(depth.max()))
    image = axes.pcolormesh(x, y, depth / down.metres, cmap=_COLOURS)
    axes.clabel(axes.contour(x, y, depth / down.metres, 6, colors="white", linewidths=0.6), fontsize=8)
    axes.plot(*known[:, :2].T / unit.metres, "rv")
    unit.label_axes(axes, "Easting", "Northing")
    figure.colorbar(image, label=f"Depth of the interface ({down.name})", shrink=0.8)


def _arrange(result: Result) -> tuple[Floats, Floats, Floats, float]:
    """The surface's points and depths, the box, and a vertical exaggeration that lets the relief show."""
    core = under_stations(result)
    points, depth = surface_points(core), core.model.values
    if len(points) == 1:  # a ribbon, cut short along strike
        half = Frame.of(core.model).axes[1] * np.ptp(core["x"].values) / 20
        points, depth = np.concatenate([points - half, points + half]), np.tile(depth, (2, 1))
    box = stage.box_around(np.vstack([points.reshape(-1, 3), result.survey.positions()]), (1 / 8, 1 / 8, 0))
    return points, depth, box, max(float(f"{0.3 * np.ptp(box[:, :2], axis=0).max() / np.ptp(box[:, 2]):.1g}"), 1)


def build_scene(plotter: "pyvista.Plotter", result: Result) -> None:
    """The surface, coloured by depth, under its stations."""
    import pyvista

    points, depth, box, exaggeration = _arrange(result)
    origin, stretch = box.mean(axis=0), np.array([1, 1, exaggeration])
    surface = pyvista.StructuredGrid(*((points - origin) * stretch).T)
    bar = stage.colour_bar("Depth of the interface (m)") | {"fmt": "%.0f"}
    plotter.add_mesh(surface, scalars=depth.ravel(), cmap=_COLOURS, ambient=0.3, scalar_bar_args=bar, name="interface")
    stations = (result.survey.positions() - origin) * stretch
    plotter.add_points(stations, color="black", point_size=2, opacity=0.4, name="stations")
    stage.frame(plotter, box, origin, f"The interface, heights stretched {exaggeration:g} times", exaggeration)


def draw_scene(figure: "Figure", result: Result) -> None:
    """The same surface in Matplotlib."""
    points, _, box, exaggeration = _arrange(result)
    axes, unit = stage.frame_axes(figure, box, exaggeration)
    axes.plot_surface(*points.T / unit.metres, cmap="viridis")
