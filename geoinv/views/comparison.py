"""The models of several methods side by side, each as one panel on a common colour scale."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.data.layers import is_layered
from geoinv.data.result import Result
from geoinv.data.truth import truth_on_cells
from geoinv.kinds import property_named
from geoinv.messages import rounded
from geoinv.views import planes, style
from geoinv.views.soundings import depths, elevation, labels, layout, profiles, sections, slices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(figure: "Figure", results: Mapping[str, Result]) -> None:
    """The first result decides where a volume is cut, and with the truth, the range of the colours."""
    first = next(iter(results.values()))
    truth = truth_on_cells(first)
    models = {} if truth is None else {"truth": truth}
    models |= {name + " (not converged)" * (not each.converged): each.model for name, each in results.items()}
    if is_layered(first.model):
        _draw_soundings(figure, first, {name: style.for_display(model) for name, model in models.items()})
        return
    cut, caption = planes.telling_cut(first)
    panels = {name: style.for_display(cut(model)) for name, model in models.items()}
    if (shown := style.for_display(cut(first.model))).ndim == 1:
        figure.set_size_inches(9, 5)
        axes = figure.subplots()
        for name, curve in panels.items():
            planes.draw_curve(axes, curve, name)
        axes.legend()
    else:
        _draw_images(figure, panels, first, shown)
    figure.suptitle(caption, fontsize="medium")


def _finish(figure: "Figure", panels: list["Axes"], image: Any, model: xr.DataArray) -> Any:
    columns = panels[0].get_gridspec().ncols  # type: ignore[union-attr]
    for number, axes in enumerate(panels):
        is_lowest = number + columns >= len(panels)
        axes.tick_params(labelbottom=is_lowest)
        axes.set(xlabel=axes.get_xlabel() * is_lowest, ylabel=axes.get_ylabel() * (number % columns == 0))
    return figure.colorbar(image, ax=panels, label=style.label(model), extend="both", shrink=0.8)


def _draw_images(figure: "Figure", images: dict[str, xr.DataArray], result: Result, first: xr.DataArray) -> None:
    if property_named(first.name).signed:  # the truth would wash out every smooth model
        colours = style.colours_of(first.copy(data=1.3 * first.values), 100)
    else:
        colours = style.colours_of(xr.concat([first, next(iter(images.values()))], "model"), 99.5)
    panels = planes.panels(figure, len(images), planes.aspect(first))
    for axes, (title, values) in zip(panels, images.items(), strict=True):
        image = planes.draw_plane(axes, values, result, colours)
        axes.set_title(title)
    _finish(figure, panels, image, first)


def _draw_soundings(figure: "Figure", first: Result, models: dict[str, xr.DataArray]) -> None:
    """Draw profiles of one station, sections of the longest of a few lines, or maps of an area."""
    if first.survey.n_stations == 1:
        profiles.draw_compared(figure, first, models)
        return
    investigated = depths.investigated_model(first)
    lines = layout.lines_of(first)
    if layout.is_areal(lines):
        layer = int(np.median(investigated.count("depth")) // 2)
        colours = style.colours_of(investigated[:, layer])
        panels = planes.panels(figure, len(models), 0.9)
        for axes, model in zip(panels, models.values(), strict=True):
            image = slices.draw_layer(axes, first, model, layer, colours, is_shared=True)
        caption = f"At a depth of {rounded(float(investigated['depth'][layer]), 2)} m"
    else:
        line = max(lines, key=lambda each: each.stations.size)
        ground = elevation.ground_of(first, lines)
        section = sections.Section(line, ground.elevation)
        colours = style.colours_of(investigated)
        panels = planes.panels(figure, len(models), 0.6)
        for axes, model in zip(panels, models.values(), strict=True):
            image = sections.draw_section(axes, first, model, section, colours)
        labels.legend_below(figure, panels)
        which = f"{line.title}, the fullest of {len(lines)} lines." if len(lines) > 1 else ""
        caption = f"{which} {ground.note}".strip()
    for axes, title in zip(panels, models, strict=True):
        axes.set_title(title)
    figure.suptitle(caption, fontsize="medium", wrap=True)
    style.plain_log_ticks(_finish(figure, panels, image, investigated).ax.yaxis)
