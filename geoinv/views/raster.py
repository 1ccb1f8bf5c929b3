"""Turning a figure into a PNG, with as little work for Matplotlib as gives the same picture.

Most of the time of `savefig` goes to ticks. Each is an object with three lines and two texts, and all of an axis's are
placed anew whenever the axis, one of its spines or a title is measured: some thirty times for each axes.
"""

import io
import threading
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import Locator, LogLocator, NullFormatter, NullLocator

from geoinv.data.result import Result
from geoinv.views.style import Picture

DPI = 110
_ROUNDING = 1e-10  # the relative error by which a tick on the end of an axis may miss it

ONE_AT_A_TIME = threading.RLock()
"""Held while drawing, since Matplotlib shares its caches and its parser of mathematics among threads."""


def png_of(picture: Picture, result: Result) -> bytes:
    """Draw one of the figures of a report."""
    with ONE_AT_A_TIME:
        figure = Figure(dpi=DPI, layout="constrained")
        FigureCanvasAgg(figure)  # so that the layout and the drawing share a renderer, and its measures of text
        picture.draw(figure, result)
        _lay_out(figure)
        figure.savefig(png := io.BytesIO(), format="png", dpi=DPI)
    return png.getvalue()


def _lay_out(figure: Figure) -> None:
    """Place the axes once and for all, measuring only what can take up room."""
    panels = [axes for axes in figure.axes if axes.name == "rectilinear"]
    each_axis = [axis for axes in panels for axis in (axes.xaxis, axes.yaxis)]
    # Shared axes share their locators, so all are noted before any is removed.
    minor_ticks = {axis: axis.get_minor_locator() for axis in each_axis if _has_bare_minor_ticks(axis)}
    for axis in each_axis:
        axis.get_view_interval()  # settles any automatic limits, which depend on the locators
        if axis in minor_ticks:
            axis.set_minor_locator(NullLocator())
        if isinstance(locator := axis.get_major_locator(), LogLocator):
            axis.set_major_locator(_InView(locator))
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)  # a given place spares the search for one
    for axes in panels:
        for side in ("left", "right", "bottom", "top"):
            axes.spines[side].set_in_layout(False)  # they lie on the edge of the axes, which is measured anyway
        if _is_clear_above(axes):
            axes.set_title("", loc="right", y=1)  # likewise, for all three titles

    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)  # or `savefig` would first draw it all once more, to no file
    for axis, locator in minor_ticks.items():
        _mark_minor_ticks(axis, _InView(locator)())


class _InView(Locator):
    """Those ticks of a locator that can be seen. A logarithmic one gives whole decades more."""

    def __init__(self, locator: Locator) -> None:
        self._locator = locator

    def __call__(self) -> Any:
        assert self._locator.axis is not None
        low, high = sorted(self._locator.axis.get_view_interval())
        return [tick for tick in self._locator() if low - _ROUNDING * abs(low) <= tick <= high + _ROUNDING * abs(high)]


def _has_bare_minor_ticks(axis: Axis) -> bool:
    """Tell whether an axis has minor ticks, with neither labels nor grid lines."""
    if isinstance(axis.get_minor_locator(), NullLocator) or not isinstance(axis.get_minor_formatter(), NullFormatter):
        return False
    return axis.get_visible() and axis.axes.axison and not axis.get_minor_ticks(1)[0].gridline.get_visible()


def _is_clear_above(axes: Axes) -> bool:
    """Tell whether there is a title with nothing to make way for: no axis along the top, and no power of ten."""
    if axes.get_title("right") or not (axes.get_title() or axes.get_title("left")):
        return False
    has_twin_on_top = any(other.xaxis.get_label_position() == "top" for other in axes.figure.axes)
    if axes.child_axes or has_twin_on_top or axes.xaxis.get_major_ticks(1)[0].label2.get_visible():
        return False
    formatter = axes.yaxis.get_major_formatter()
    formatter.set_locs(list(axes.yaxis.get_majorticklocs()))
    return axes.title.get_position()[1] == 1 and not formatter.get_offset()


def _mark_minor_ticks(axis: Axis, ticks: list[float]) -> None:
    """Draw the minor ticks of an axis as the markers of one line."""
    places = np.array(ticks)
    places = places[~np.isclose(places[:, None], axis.get_majorticklocs(), atol=0).any(axis=1)]
    tick = axis.get_minor_ticks(1)[0]
    for side, model in enumerate((tick.tick1line, tick.tick2line)):
        if model.get_visible():
            edge = np.full(places.size, side)
            marks = Line2D(*((places, edge) if axis is axis.axes.xaxis else (edge, places)))
            marks.update_from(model)
            marks.set(clip_on=False, in_layout=False)
            axis.axes.add_artist(marks)
