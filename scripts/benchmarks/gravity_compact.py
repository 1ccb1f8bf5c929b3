"""The two-block gravity job with a compact norm, beside SimPEG's sparse inversion with the true noise."""

import time

import numpy as np
from gravity import MESH, survey_of
from peers import gravity as job
from timing import correlation, quietly

import geoinv

BOUNDS = (-300, 400)


def main() -> None:
    stations, gravity, std = job.observed()
    survey, true = survey_of(stations, gravity), job.true_model().ravel()
    runs = {
        "geoinv": lambda: geoinv.invert(survey, mesh=MESH, bounds=BOUNDS, norm="compact").model.values.ravel(),
        "SimPEG, norms 0 2 2 2": lambda: job.simpeg_sparse(stations, gravity, std, [0, 2, 2, 2], BOUNDS),
        "SimPEG, norms 0 1 1 1": lambda: job.simpeg_sparse(stations, gravity, std, [0, 1, 1, 1], BOUNDS),
    }
    for name, run in runs.items():
        start = time.perf_counter()
        model = quietly(run)
        seconds = time.perf_counter() - start
        error = np.linalg.norm(model - true) / np.linalg.norm(true)
        print(
            f"{name}: relative error {error:.3f}, correlation {correlation(model, true):.3f}, {seconds:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
