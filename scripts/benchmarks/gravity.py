"""3-D gravity beside SimPEG: 1,600 stations over 48 x 48 x 24 cells.

SimPEG is given the true noise and its fastest schedule. geoinv is given the data and the mesh.
"""

from collections.abc import Iterator
from types import ModuleType

import numpy as np
from timing import best_times, peer_job, quietly, row

import geoinv
from geoinv.physics.gravity import operator


def two_blocks(job: ModuleType) -> tuple[geoinv.Survey, geoinv.Mesh, np.ndarray]:
    """The job's survey, its mesh, and the true model in kg/m3."""
    stations, upward_gravity, _ = job.problem()
    edges = 25.0 * np.arange(49)
    mesh = geoinv.Mesh(edges, edges, edges[:25] - 600)
    easting, northing, upward = stations.T
    survey = geoinv.Survey.from_arrays(
        "gravity", easting=easting, northing=northing, upward=upward, gravity=-upward_gravity
    )
    x, y, z = mesh.centres
    true = np.zeros(mesh.shape)
    for (west, east, south, north, bottom, top), contrast in job.BLOCKS:
        true[np.ix_((bottom < z) & (z < top), (south < y) & (y < north), (west < x) & (x < east))] = 1e3 * contrast
    return survey, mesh, true


def inversion() -> Iterator[str]:
    survey, mesh, true = two_blocks(job := peer_job("gravity_simpeg"))
    stations = survey.positions()

    # The peer's script times itself, best of two builds and three inversions; ours run before and after it.
    ours = {
        "build": lambda: operator.matrix(stations, mesh).shape,
        "whole": lambda: geoinv.invert(survey, mesh=mesh),
        "bare": lambda: geoinv.invert(survey, mesh=mesh, appraise=False),
    }
    before, results = best_times(ours, rounds=3)
    peer = quietly(lambda: job.main("sensitivity", []))
    after, _ = best_times(ours, rounds=3)

    build, whole, bare = (min(before[name], after[name]) for name in ours)
    yield row("Gravity matrix", build, "SimPEG", peer["build"]["wall"])
    likeness = np.corrcoef(results["whole"].model.values.ravel(), true.ravel())[0, 1], peer["tuned"]["corr"]
    theirs = peer["build"]["wall"] + peer["tuned"]["wall"]
    yield row("Gravity inversion, operator included", whole, "SimPEG", theirs, likeness)
    yield row("The same with `--no-appraise`", bare, "SimPEG", theirs)


def forward() -> Iterator[str]:
    job = quietly(lambda: peer_job("gravity_harmonica"))  # it runs and times itself when imported
    edges = 25.0 * np.arange(49)
    model = geoinv.Mesh(edges, edges, edges[:25] - 600).model("density_contrast", job.rho.reshape(48, 48, 24).T)
    times, _ = best_times({"forward": lambda: operator.gravity(np.column_stack(job.pts), model)})
    yield row("Gravity forward, 200 stations", times["forward"], "Harmonica", job.out["parallel"]["wall"])
