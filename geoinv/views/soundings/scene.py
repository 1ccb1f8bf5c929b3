"""Soundings in 3-D: a column of layers under each station, down to its depth of investigation."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.grids import column_grid
from geoinv.data.layers import layer_edges
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.views import stage, style
from geoinv.views.soundings import layout

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure


class _Scene(NamedTuple):
    stations: Floats
    model: xr.DataArray | None
    box: Floats
    exaggeration: float
    title: str


def _arrange(stored: Survey | Result, threshold: float | None) -> _Scene:
    """The stations hang from level ground, because GPS heights are rougher than the layers are thick."""
    points, title = (
        layout.plan_positions(stored),
        "Layers under the stations" if isinstance(stored, Result) else "Stations, and any true model",
    )
    model = layout.seen_model(stored)
    depth = 0.0
    if model is not None:
        deepest = np.flatnonzero(model.notnull().mean("station") >= 0.3).max(initial=0)
        edges = layer_edges(model["top"].values)
        span = 0.0 if points is None else np.ptp(points, axis=0).max()
        # A sounding may reach far deeper than the line is long, which would leave only its base in view.
        deepest = min(deepest, np.searchsorted(edges, span / 2) - 1) if span > 2 * edges[2] else deepest
        model, depth = model.where(model["top"] <= edges[deepest]), edges[deepest + 1]
        if threshold is not None:
            model = model.where(model >= threshold if model.name == "conductivity" else model <= threshold)
        model = layout.for_display(model) if model.count() else None
    if points is None:
        count = stored.dataset.sizes["station"]
        points, title = np.outer(np.arange(count) * (depth or 1) / 4, [1, 0]), "Stations in the order read"
    stations = np.column_stack([points, np.zeros(len(points))])
    span = max(np.ptp(points, axis=0).max(), depth / 2)
    exaggeration = max(float(f"{0.3 * span / depth:.1g}"), 1.0) if depth else 1.0
    box = stage.box_around(
        np.vstack([stations, stations[:1] - [0, 0, depth]]), flattest=(1 / 5, 1 / 5, 0 if depth else 1 / 8)
    )
    if exaggeration > 1:
        title += f", depth stretched {exaggeration:g} times"
    return _Scene(stations, model, box, exaggeration, title)


def scene_panels(stored: Survey | Result) -> int:
    """One panel holds it all."""
    return 1


def build_scene(plotter: "pyvista.Plotter", stored: Survey | Result, threshold: float | None) -> None:
    """Add the stations and their columns. A threshold keeps only the layers that conduct better than it."""
    scene = _arrange(stored, threshold)
    origin, stretch = scene.box.mean(axis=0), np.array([1, 1, scene.exaggeration])
    if scene.model is None or len(scene.stations) < 100:
        plotter.add_points((scene.stations - origin) * stretch, color="black", point_size=6, name="stations")
    if scene.model is not None:
        columns = column_grid(scene.model, scene.stations - origin, narrowest=np.ptp(scene.box, axis=0).max() / 60)
        plotter.add_mesh(
            columns.scale(stretch),
            scalars=scene.model.name,
            cmap=layout.colour_map(scene.model),
            clim=layout.colour_limits(scene.model),
            log_scale=True,
            ambient=0.6,
            diffuse=0.45,
            scalar_bar_args=stage.colour_bar(style.label(scene.model, plain=True)),
            name="layers",
        )
    stage.frame(plotter, scene.box, origin, scene.title, exaggeration=scene.exaggeration, as_depth=True)


def draw_scene(figure: "Figure", stored: Survey | Result, threshold: float | None) -> None:
    """The same layers as dots in Matplotlib, for a machine where VTK cannot draw."""
    from matplotlib.colors import LogNorm

    scene = _arrange(stored, threshold)
    axes, unit = stage.frame_axes(figure, scene.box, scene.exaggeration)
    axes.scatter(*scene.stations.T / unit.metres, c="k", s=3)
    axes.set_title(scene.title)
    if scene.model is not None:
        station, layer = np.nonzero(np.isfinite(scene.model.values))
        places = np.vstack([scene.stations[station, :2].T, -scene.model["depth"].values[layer]]) / unit.metres
        colours = {"cmap": layout.colour_map(scene.model), "norm": LogNorm(*layout.colour_limits(scene.model))}
        dots = axes.scatter(*places, c=scene.model.values[station, layer], marker="s", depthshade=False, **colours)
        figure.colorbar(dots, ax=axes, label=style.label(scene.model), shrink=0.6, pad=0.1)
