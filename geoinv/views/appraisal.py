"""The pictures that say how far to trust a result: its residuals, its resolution and its posterior spread."""

from typing import TYPE_CHECKING

import numpy as np

from geoinv.data.layers import is_layered
from geoinv.data.result import HISTOGRAM_EDGES, Result
from geoinv.views import planes, style
from geoinv.views.soundings.appraisal import draw_appraisal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_residuals(figure: "Figure", result: Result) -> None:
    """The histogram of the residuals, beside the Gaussian that noise alone would give."""
    figure.set_size_inches(8, 3.2)
    axes, counts = figure.subplots(), result["residual_histogram"].values
    axes.stairs(counts, HISTOGRAM_EDGES, fill=True, color="0.7", label="residuals")
    places = np.linspace(HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1], 200)
    expected = counts.sum() * np.diff(HISTOGRAM_EDGES)[0] * np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(places, expected, color="C1", label="Gaussian noise")
    name = "Weighted residual" if is_layered(result.model) else "Residual"
    axes.set(xlabel=f"{name} (standard deviations of the noise)", ylabel="Number of data")
    axes.legend()


def draw(figure: "Figure", result: Result) -> None:
    """The spread and the resolution, on a telling plane or against depth."""
    if is_layered(result.model):
        draw_appraisal(figure, result)
        return
    cut, caption = planes.telling_cut(result)
    model = style.for_display(cut(result.model))
    shown = {
        name: cut(values) for name, values in style.appraisal_beside(result, style.for_display(result.model)).items()
    }
    shown = {name: shown[name] for name in ("posterior_std", "resolution")}
    if model.ndim == 1:
        figure.set_size_inches(11, 4)
        for axes, values in zip(figure.subplots(1, 2), shown.values(), strict=True):
            planes.draw_curve(axes, values)
        return
    for axes, values in zip(
        planes.panels(figure, 2, planes.aspect(model), is_shared=False), shown.values(), strict=True
    ):
        colours = style.colours_of(values)
        image = planes.draw_plane(axes, values, result, colours)
        figure.colorbar(image, label=colours.title, shrink=0.85, extend="both")
        planes.outline(axes, cut(result["constrained"]))
    figure.suptitle(caption, fontsize="medium")


RESIDUALS = style.Picture(
    "Residuals",
    "Each residual over the noise expected for it. They lie somewhat inside the curve, since a model absorbs some "
    "noise. The end bars hold all that lies beyond them; they include any outliers.",
    draw_residuals,
)
APPRAISAL = style.Picture(
    "How far to trust the model",
    "The posterior spread says how far a single cell may lie from the value shown; averages over many cells are known "
    "far better. The resolution is the share of a cell's own value that the inversion gives back, and sums to the "
    "degrees of freedom. Both are linearized and depend on the prior. A dotted line bounds what the data constrain.",
    draw,
)
