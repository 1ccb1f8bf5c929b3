"""Maps of a layered model at several depths."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.data.ground import plan_positions
from geoinv.data.result import Result
from geoinv.data.truth import trusted_depth
from geoinv.messages import rounded
from geoinv.views import style
from geoinv.views.soundings import depths, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

WIDTH = 12.0
"""That of the maps together, in inches."""

_MAPS = 6
_ABREAST = 3
_LEAST_INVESTIGATED = 0.3  # the share of the stations whose depth of investigation a mapped layer must be within
_FADED = 0.2  # the opacity of a station at which a 1-D model is not fair


def height(result: Result) -> float:
    """Return the height that the maps need, in inches."""
    east_west, north_south = np.ptp(_positions(result), axis=0)
    shape = np.clip(north_south / (east_west or 1), 0.4, 1.3)
    rows = -(-_layers(result).size // _ABREAST)
    return float(0.4 + rows * (0.9 + 2.3 * shape))


def draw_slices(figure: "FigureBase", result: Result) -> None:
    """Each map has its own scale, or the change with depth would hide the change across it."""
    investigated = depths.investigated_model(result)
    layers = _layers(result)
    columns = min(layers.size, _ABREAST)
    for place, layer in enumerate(layers, 1):
        axes = figure.add_subplot(-(-layers.size // columns), columns, place)
        colours = style.colours_of(investigated[:, layer])
        image = draw_layer(axes, result, investigated, layer, colours)
        axes.locator_params(axis="x", nbins=2)  # eastings are long
        axes.set_title(f"Depth {rounded(float(investigated['depth'][layer]), 2)} m")
        labels.colour_bar(figure, image, axes, colours, shrink=0.85)
    if (depths.limit_of_1d(result) <= investigated["top"].values[layers[-1]]).any():
        figure.suptitle(f"Faded below the limit of a 1-D model. {depths.note_on_1d(result)}", fontsize="medium")


def draw_layer(
    axes: "Axes", result: Result, model: xr.DataArray, layer: int, colours: style.Colours, is_shared: bool = False
) -> Any:
    """Map one layer of a model: blank below the result's depth of investigation, and faded below its 1-D limit."""
    values = np.where(depths.investigated_cells(result)[:, layer], model.values[:, layer], np.nan)
    dots = style.dot_map(axes, _positions(result), values, is_shared, **colours.keywords())
    is_faded = (trusted_depth(result) <= model["top"].values[layer]) & np.isfinite(values)
    if is_faded.any():
        dots.set_alpha(np.where(is_faded, _FADED, 1))
    return dots


def _positions(result: Result) -> np.ndarray:
    points = plan_positions(result)
    assert points is not None
    return points


def _layers(result: Result) -> np.ndarray:
    """Choose layers evenly, down to the deepest that a fair share of the stations investigate."""
    shares = depths.investigated_model(result).notnull().mean("station")
    deepest = np.flatnonzero(shares > _LEAST_INVESTIGATED).max(initial=0)
    return np.unique(np.linspace(0, deepest, _MAPS + 1)[1:].round().astype(int))
