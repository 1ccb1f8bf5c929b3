"""The curves from which the regularization weight was chosen."""

from typing import TYPE_CHECKING, Any

import numpy as np

from geoinv.data.layers import is_layered
from geoinv.data.result import Result
from geoinv.views.conventions import conventions_of
from geoinv.views.style import Picture, plain_log_ticks, power_of_ten_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PEN_UP = (np.nan, np.nan)  # parts the curves of many soundings, which are drawn as one line


def draw_curves(figure: "Figure", result: Result) -> None:
    """The GCV curve and the L-curve, with the chosen weight on both."""
    figure.set_size_inches(10, 3.8)
    left, right = figure.subplots(1, 2)
    curves = (np.atleast_2d(result[f"curve_{name}"].values) for name in ("beta", "gcv", "misfit", "model_norm"))
    searches = list(zip(*curves, strict=True))
    weights, counts = [result.beta or np.nan], [result.dataset.attrs["n_fitted"]]
    if len(searches) > 1:  # a weight for each sounding
        solved = np.isfinite(result["station_beta"].values)
        weights = list(result["station_beta"].values[solved])
        counts = list(np.isfinite(result.residual.values[solved]).sum(axis=(1, 2)))
    look: dict[str, Any] = {"color": "C0", "linewidth": 1.5 if len(searches) == 1 else 0.7}

    gcv_curves, l_curves, gcv_marks, l_marks = [], [], [], []
    for (beta, gcv, misfit, norm), chosen, count in zip(searches, weights, counts, strict=True):
        score, residual, size = np.sqrt(gcv), np.sqrt(misfit / count), np.sqrt(norm)
        tried = np.isfinite(beta)
        # The score runs to infinity at the guard, which would flatten the minimum out of sight.
        shown = np.isfinite(score) & (score <= 1.5 * max(score[0], 2 * np.nanmin(score)))
        near = tried & (np.abs(np.log10(beta / chosen)) < 4) & (residual < 0.95 * residual[0])
        near = near if near.sum() > 1 else tried
        at_score, at_residual, at_size = (
            np.interp(np.log(chosen), np.log(beta[tried][::-1]), values[tried][::-1])
            for values in (score, residual, size)
        )
        gcv_curves += [*zip(beta[shown], score[shown], strict=True), _PEN_UP]
        l_curves += [*zip(residual[near], size[near], strict=True), _PEN_UP]
        gcv_marks.append((chosen, at_score))
        l_marks.append((at_residual, at_size))
    for axes, points, marks in ((left, gcv_curves, gcv_marks), (right, l_curves, l_marks)):
        axes.loglog(*np.transpose(points), **look)
        axes.plot(*np.transpose(marks), "o", color="C3", markersize=5)
    unit = conventions_of(result.kind).noise_unit or result.noise_unit
    score_name, residual_name = "Root of GCV score", "RMS residual"
    if is_layered(result.model):  # whose data have weights even if the survey states no errors
        score_name, residual_name = "Root of weighted GCV score", "Weighted RMS residual"
    left.set(xlabel="Regularization weight β", ylabel=f"{score_name} ({unit})", title="GCV")
    right.set(xlabel=f"{residual_name} ({unit})", ylabel="Model norm", title="L-curve")
    for axes in (left, right):
        axes.grid(alpha=0.3)
    power_of_ten_ticks(left.xaxis)
    for axis in (left.yaxis, right.xaxis, right.yaxis):
        plain_log_ticks(axis)


CURVES = Picture(
    "Choice of the weight",
    "The GCV score estimates how well the model predicts data that it has not seen. To the right of its "
    "minimum the model is too smooth; to the left it fits noise. Red marks the weight used.",
    draw_curves,
)
