"""Levenberg-Marquardt on a growing sample beside the same on all the data: an interface under 20,000 stations."""

import logging

import numpy as np
import synthetic

import geoinv
from geoinv.data.truth import truth_on_cells
from geoinv.views.gravity.interface import under_stations


def main() -> None:
    logging.disable(logging.WARNING)
    survey, settings = synthetic.interface(20_000), {**synthetic.INTERFACE, "cell_size": 250}
    geoinv.invert(synthetic.interface(200), **settings)  # to load the kernels
    default = geoinv.invert(survey, **settings)
    runs = {"default": default, "lmn, with its own weight": geoinv.invert(survey, method="lmn", **settings)}
    runs |= {name: geoinv.invert(survey, method=name, beta=default.beta, **settings) for name in ("flm", "lmn")}
    for name, result in runs.items():
        inner = under_stations(result).model
        error = (inner - truth_on_cells(result)).std(), np.abs(inner - runs["flm"].model).max()
        costs = " | ".join(f"{result.counts[each]:.3g}" for each in ("forward_runs", "jacobians", "products"))
        seconds = result.info()["seconds"]
        print(f"| {name} | {costs} | {seconds:.0f} s | {error[0]:.2f} m | {error[1]:.2f} m | {result.converged} |")


if __name__ == "__main__":
    main()
