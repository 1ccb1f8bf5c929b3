"""The curves from which the regularization weight was chosen."""

from typing import TYPE_CHECKING

import numpy as np

from geoinv.data.result import Result
from geoinv.views.style import Picture, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_curves(figure: "Figure", result: Result) -> None:
    """The GCV curve and the L-curve, with the chosen weight on both."""
    figure.set_size_inches(10, 3.8)
    left, right = figure.subplots(1, 2)
    beta, gcv, misfit, norm = (result[f"curve_{name}"].values for name in ("beta", "gcv", "misfit", "model_norm"))
    score, residual, size = np.sqrt(gcv), np.sqrt(misfit / result.survey.n_data), np.sqrt(norm)
    chosen = result.beta or beta[0]
    # The score runs to infinity at the guard, which would flatten the minimum out of sight.
    shown = score <= 1.5 * score[0]

    left.loglog(beta[shown], score[shown])
    left.axvline(chosen, color="C3", linestyle="--", label=f"weight used, {chosen:.3g}")
    left.set(
        xlabel="Regularization weight β",
        ylabel=f"Root of GCV score ({result.noise_unit})",
        title="Guarded GCV",
    )
    left.legend()

    near = (beta > 1e-4 * chosen) & (beta < 1e4 * chosen) & (residual < 0.95 * residual[0])
    near = near if near.sum() > 1 else np.ones_like(near)
    point = (np.interp(np.log(chosen), np.log(beta[::-1]), values[::-1]) for values in (residual, size))
    right.loglog(residual[near], size[near])
    right.plot(*point, "o", color="C3")
    right.set(xlabel=f"RMS residual ({result.noise_unit})", ylabel="Model norm", title="L-curve")
    for axes in (left, right):
        axes.grid(alpha=0.3)
    for axis in (left.yaxis, right.xaxis, right.yaxis):
        plain_log_ticks(axis)


CURVES = Picture(
    "Choice of the weight",
    "The GCV score estimates how well the model predicts data that it has not seen. To the right of its "
    "minimum the model is too smooth; to the left it fits noise.",
    draw_curves,
)
