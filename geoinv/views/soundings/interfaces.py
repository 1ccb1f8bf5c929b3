"""The interfaces of a few-layer model and their 95 % intervals, on sections and on profiles."""

from typing import TYPE_CHECKING, Any

import numpy as np

from geoinv.arrays import Floats
from geoinv.data import few_layers
from geoinv.data.result import Result
from geoinv.views import style
from geoinv.views.soundings import depths
from geoinv.views.soundings.sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INTERVAL = "95 % interval"
# The interval is hatched, since a tint would look like one more layer.
_BAND: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.6", "hatch": "////", "linewidth": 0.7}


def draw_on_section(axes: "Axes", result: Result, section: Section) -> None:
    """Draw each interface in its interval. It is dotted under the stations whose data do not determine its depth."""
    line = section.line
    found = few_layers.estimate(result.dataset, few_layers.DEPTH)
    top = depths.shallowest_drawn(result) if section.ground is None else 0.0
    across = line.broken(section.across_columns)

    def levels(depth: Floats) -> Floats:
        return line.broken(section.levels(np.clip(depth[line.stations], top, depths.drawn_edges(result)[-1])))

    is_unsure = np.isfinite(found.low) & ~found.is_determined
    for number, (low, high) in enumerate(zip(levels(found.low).T, levels(found.high).T, strict=True)):
        if np.isfinite(low).any():
            axes.fill_between(across, low, high, label=_INTERVAL, gid=f"interval{number + 1}", **_BAND)
    for chosen, label, look in ((~is_unsure, "interface", "-"), (is_unsure, "depth not determined", ":")):
        for curve in levels(np.where(chosen, found.best, np.nan)).T:
            if np.isfinite(curve).any():
                axes.plot(across, curve, look, color="k", linewidth=1.2, path_effects=_halo(), label=label)


def draw_on_profile(axes: "Axes", result: Result, station: int, colour: Any) -> None:
    """Draw a bar across each layer for its value, and one down through each interface for its depth.

    The limits of both axes must be set already. An interval that is open runs to the edge.
    """
    dataset = result.dataset
    factor = style.display_factor(style.for_display(result.model))
    values, low, high = (
        factor * each[station] for each in few_layers.estimate(dataset, few_layers.value_name(dataset))
    )
    depth, shallowest, deepest = (each[station] for each in few_layers.estimate(dataset, few_layers.DEPTH))
    if np.isnan(low).all():
        return
    base, top = axes.get_ylim()
    edges = np.clip([top, *depth, base], top, base)
    middles = np.sqrt(edges[1:] * edges[:-1]) if axes.get_yscale() == "log" else (edges[1:] + edges[:-1]) / 2
    look: dict[str, Any] = {"color": colour, "linewidth": 5, "alpha": 0.35}
    axes.hlines(middles, *np.clip([low, high], *axes.get_xlim()), label=_INTERVAL, **look)
    axes.vlines(np.sqrt(values[1:] * values[:-1]), *np.clip([shallowest, deepest], top, base), **look)


def _halo() -> list[Any]:
    """Edge a line with white, so that it shows on the darkest colours too."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=2.8, foreground="white")]
