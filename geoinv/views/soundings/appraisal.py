"""How far to trust a layered model: its spread and resolution against depth, and each station's reach."""

from typing import TYPE_CHECKING

import numpy as np

from geoinv.data.ground import plan_positions
from geoinv.data.result import Result
from geoinv.data.truth import trusted_depth
from geoinv.views import style
from geoinv.views.soundings import depths, labels, layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_appraisal(figure: "Figure", result: Result) -> None:
    """Draw the interval and the resolution of a typical station, and for many stations the reach of each."""
    is_many = result.survey.n_stations > 2
    figure.set_size_inches(11, 4.2)
    widths = [1, 1, 1.5] if is_many else [1, 1]
    panels = figure.subplots(1, len(widths), width_ratios=widths)
    factor = result.interval()[1] / result.model
    shown = {"95 % interval (factor either way)": factor, "Resolution": result["resolution"]}
    limits = depths.limit_of_1d(result)
    typical_limit = np.median(np.where(np.isnan(limits), np.inf, limits))
    for axes, (label, values) in zip(panels, shown.items(), strict=False):
        low, middle, high = np.nanpercentile(values, [10, 50, 90], axis=0)
        axes.fill_betweenx(values["depth"], low, high, alpha=0.3, label="80 % of the stations" if is_many else None)
        axes.plot(middle, values["depth"], label="median" if is_many else None)
        axes.axhline(float(result["doi"].median()), color="0.3", linestyle=":", label="depth of investigation")
        if np.isfinite(typical_limit):
            axes.axhline(max(typical_limit, depths.shallowest_drawn(result)), **depths.LIMIT_OF_1D)
        depths.depth_axis(axes, result)
        axes.set(xlabel=label)
        axes.grid(alpha=0.3)
    panels[0].set_xscale("log")
    style.plain_log_ticks(panels[0].xaxis)
    if is_many:
        _draw_reach(figure, panels[2], result)
    labels.legend_below(figure, list(panels))


def _draw_reach(figure: "Figure", axes: "Axes", result: Result) -> None:
    """Draw each station's depth of investigation and 1-D limit along the lines, or the lesser of them on a map."""
    limits = depths.limit_of_1d(result)
    has_limits = np.isfinite(limits).any()
    points = plan_positions(result)
    if points is not None and layout.is_areal(layout.lines_of(result)):
        dots = style.dot_map(axes, points, trusted_depth(result), cmap="viridis_r")
        name = "Depth of investigation or 1-D limit" if has_limits else "Depth of investigation"
        figure.colorbar(dots, label=f"{name} (m)")
        return
    line = layout.unrolled(result)
    depths.depth_axis(axes, result)
    base, top = axes.get_ylim()
    axes.plot(line.along, np.clip(result["doi"].values[line.stations], top, base), ".", clip_on=False)
    if has_limits:
        shown = np.clip(limits[line.stations], top, base)
        axes.plot(line.along, shown, "v", color="k", markersize=4, clip_on=False, label="a station's 1-D limit")
    axes.set(xlabel=line.label, title="Depth of investigation")
    labels.name_lines(axes, line)
