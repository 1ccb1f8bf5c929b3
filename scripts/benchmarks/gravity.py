"""3-D gravity beside SimPEG: 1,600 stations over 48 x 48 x 24 cells.

SimPEG is given the true noise and its fastest schedule. geoinv is given the data and the mesh.
"""

import numpy as np
from timing import best_times, peer_job, print_row, quietly

import geoinv
from geoinv.physics.gravity import operator


def main() -> None:
    job = peer_job("gravity_simpeg")
    stations, upward_gravity, std = job.problem()
    edges = 25.0 * np.arange(49)
    mesh = geoinv.Mesh(edges, edges, edges[:25] - 600)
    easting, northing, upward = stations.T
    survey = geoinv.Survey.from_arrays(
        "gravity", easting=easting, northing=northing, upward=upward, gravity=-upward_gravity
    )
    x, y, z = mesh.centres
    true = np.zeros(mesh.shape)
    for (west, east, south, north, bottom, top), contrast in job.BLOCKS:
        true[np.ix_((bottom < z) & (z < top), (south < y) & (y < north), (west < x) & (x < east))] = contrast

    # The peer's script times itself, best of two builds and three inversions; ours run before and after it.
    ours = {
        "build": lambda: operator.matrix(stations, mesh).shape,
        "whole": lambda: geoinv.invert(survey, mesh=mesh),
    }
    before, results = best_times(ours, rounds=2)
    peer = quietly(lambda: job.main("sensitivity", []))
    after, _ = best_times(ours, rounds=1)

    build, whole = (min(before[name], after[name]) for name in ours)
    print_row("Gravity matrix", build, "SimPEG", peer["build"]["wall"])
    print_row("Gravity inversion, matrix included", whole, "SimPEG", peer["build"]["wall"] + peer["tuned"]["wall"])
    result = results["whole"]
    correlation = np.corrcoef(result.model.values.ravel(), true.ravel())[0, 1]
    print(f"Correlation with the truth: geoinv {correlation:.3f}, SimPEG {peer['tuned']['corr']:.3f}")
    print(f"Noise: found {result.noise:.4f} mGal, added {std[0]:.4f} mGal")


if __name__ == "__main__":
    main()
