"""The layered models of a few stations, as curves against depth."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.few_layers import has_few_layers
from geoinv.data.layers import layer_edges
from geoinv.data.result import Result
from geoinv.data.truth import trusted_depth
from geoinv.views import style
from geoinv.views.soundings import depths, interfaces, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PROFILES = 4
"""More curves than this would be a tangle."""

_SIZE = (7, 6.5)  # inches
_ROOM_FOR_THE_INTERVAL = 5  # a factor beyond the model's range; where the data see nothing, the interval is vast


def draw_profiles(figure: "Figure", result: Result) -> None:
    """Draw each station's model, solid down to the depth that the result trusts and dotted below."""
    figure.set_size_inches(*_SIZE)
    axes = figure.add_subplot(xscale="log")
    model = style.for_display(result.model)
    edges = depths.drawn_edges(result)
    colours = []
    for station, reach in enumerate(trusted_depth(result)):
        values, below = staircase(model[station], edges)
        is_trusted = np.repeat(edges[:-1] < reach, 2)
        title = labels.station_title(result, station)
        (curve,) = axes.plot(values[is_trusted], np.minimum(below, reach)[is_trusted], label=title)
        axes.plot(values, below, ":", color=curve.get_color())
        _mark_limit_of_1d(axes, result, station, curve.get_color())
        colours.append(curve.get_color())
    if "posterior_std" in result and len(model) == 1:
        low, high = (staircase(style.for_display(end)[0], edges)[0] for end in result.interval())
        axes.set_xlim(float(model.min()) / _ROOM_FOR_THE_INTERVAL, float(model.max()) * _ROOM_FOR_THE_INTERVAL)
        axes.fill_betweenx(below, low, high, alpha=0.15, linewidth=0, label="95 % interval, linearized")
    for column in () if (truth := result.survey.true_model) is None else style.for_display(truth):
        axes.plot(*staircase(column), color="0.5", linewidth=1)
    if has_few_layers(result.dataset):
        axes.set_xlim(float(model.min()) / _ROOM_FOR_THE_INTERVAL, float(model.max()) * _ROOM_FOR_THE_INTERVAL)
        depths.depth_axis(axes, result)
        for station, colour in enumerate(colours):
            interfaces.draw_on_profile(axes, result, station, colour)
    title = "Dotted below the depth of investigation"
    if np.isfinite(depths.limit_of_1d(result)).any():
        title += " or the 1-D limit"
    axes.set_title(f"{title}\n{depths.note_on_1d(result)}".strip())
    _finish(axes, result, model)


def draw_compared(figure: "Figure", first: Result, models: dict[str, xr.DataArray]) -> None:
    """Draw several models of one station, with the limits that the first result found."""
    figure.set_size_inches(*_SIZE)
    axes = figure.add_subplot(xscale="log")
    edges = depths.drawn_edges(first)
    for name, model in models.items():
        axes.plot(*staircase(model[0], edges), label=name, color="k" if name == "truth" else None)
    axes.axhline(float(first["doi"][0]), color="0.5", linestyle=":", label="depth of investigation")
    _mark_limit_of_1d(axes, first, 0, "k")
    axes.set_title(depths.note_on_1d(first))
    _finish(axes, first, style.for_display(first.model))


def staircase(column: xr.DataArray, edges: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the values and the depths, in m, of the steps that draw one station's layers between these edges."""
    if edges is None:
        edges = layer_edges(column["top"].values)
    return np.repeat(column.values, 2), np.repeat(edges, 2)[1:-1]


def _mark_limit_of_1d(axes: "Axes", result: Result, station: int, colour: Any) -> None:
    limit = depths.limit_of_1d(result)[station]
    if limit > 0:
        axes.axhline(max(limit, depths.shallowest_drawn(result)), **depths.LIMIT_OF_1D | {"color": colour})


def _finish(axes: "Axes", result: Result, model: xr.DataArray) -> None:
    depths.depth_axis(axes, result)
    axes.set(xlabel=style.label(model))
    style.plain_log_ticks(axes.xaxis)
    axes.grid(alpha=0.3)
    axes.legend(*labels.legend_entries([axes]))
