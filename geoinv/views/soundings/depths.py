"""The depth axis of a layered model, and how far down the model is worth drawing."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Mask
from geoinv.data.layers import layer_edges
from geoinv.data.result import Result
from geoinv.views import style
from geoinv.views.conventions import conventions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LIMIT_OF_1D: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 1.2, "label": "limit of a 1-D model"}
"""How that limit is drawn, in every picture."""

_MARGIN = 1.05  # the axis passes the depth of investigation by this factor, so that the fading below it shows
_MOST_EXTENSION = 1.5  # of the nominal base; any more of the uniform half-space would crowd out the layers
_TOP_OF_LOG_AXIS = 1 / 1.5  # of the first interface, which shows the top layer about as thick as the next


def drawn_edges(result: Result) -> Floats:
    """Return the depths of the layers' edges, in m. The half-space is drawn down past the depths of investigation."""
    edges = layer_edges(result.model["top"].values)
    deepest = _MARGIN * float(result["doi"].fillna(0).max())
    edges[-1] = np.clip(deepest, edges[-1], _MOST_EXTENSION * edges[-1])
    return edges


def investigated_cells(result: Result) -> Mask:
    """Tell which layers begin above the depth of investigation, whatever the 1-D limit. The top one always does."""
    tops = result.model["top"].values
    return (tops < result["doi"].values[:, None]) | (tops == 0)


def investigated_model(result: Result) -> xr.DataArray:
    """Return the model as it is shown, with NaN below the depth of investigation.

    This sets the colours, so that they still suit a model that is nowhere 1-D, and so is faded throughout.
    """
    return style.for_display(result.model).where(investigated_cells(result))


def limit_of_1d(result: Result) -> Floats:
    """Return the depth in m down to which each station's 1-D model is fair; NaN where no limit is known."""
    if "depth_1d" not in result:
        return np.full(result.survey.n_stations, np.nan)
    return result["depth_1d"].values


def note_on_1d(result: Result) -> str:
    """Say in a sentence if a 1-D model is fair at no depth under some stations, since no line can show that."""
    count = np.count_nonzero(limit_of_1d(result) == 0)
    if not count:
        return ""
    total = result.survey.n_stations
    where = "" if count == total else f" under {count:,} of the {total:,} stations"
    return f"A 1-D model is fair at no depth{where}."


def shallowest_drawn(result: Result) -> float:
    """Return the depth at the top of the depth axis, in m. A logarithmic axis cannot begin at the surface."""
    is_logarithmic = conventions_of(result.kind).logarithmic_depth
    return _TOP_OF_LOG_AXIS * float(drawn_edges(result)[1]) if is_logarithmic else 0.0


def depth_axis(axes: "Axes", result: Result) -> None:
    """Draw depth downward, on a logarithmic scale if the kind of survey asks for one."""
    is_logarithmic = conventions_of(result.kind).logarithmic_depth
    axes.set_yscale("log" if is_logarithmic else "linear")
    axes.set(ylabel="Depth (m)", ylim=(drawn_edges(result)[-1], shallowest_drawn(result)))
    if is_logarithmic:
        style.plain_log_ticks(axes.yaxis)
