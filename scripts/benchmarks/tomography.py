"""Crosshole rays beside pyGIMLi, and SPECT projection beside ASTRA on the CPU."""

from collections.abc import Iterator

import numpy as np
from peers import crosshole as crosshole_job
from peers import spect as spect_job
from timing import best_times, correlation, row

import geoinv
from geoinv.data.mesh import Frame
from geoinv.physics.crosshole.geometry import ray_matrix
from geoinv.physics.spect.camera import Camera

SLICES = 64


def crosshole() -> Iterator[str]:
    job = crosshole_job
    rays, traveltimes, true = job.rays(), job.observed(), job.true_slowness()
    mesh = geoinv.Mesh(job.EASTING, [-0.5, 0.5], job.UPWARD)
    names = ("source_easting", "source_upward", "receiver_easting", "receiver_upward")
    survey = geoinv.Survey.from_arrays(
        "crosshole",
        source_northing=0,
        receiver_northing=0,
        traveltime=traveltimes,
        **dict(zip(names, rays.T, strict=True)),
    )
    ends, grid = (survey.positions("source_"), survey.positions("receiver_")), job.pygimli_mesh()
    times, models = best_times(
        {
            "matrix": lambda: ray_matrix(*ends, mesh, Frame()),
            "pyGIMLi's matrix": lambda: job.pygimli_matrix(rays, grid),
            "geoinv": lambda: 1 / geoinv.invert(survey, mesh=mesh).model,
            "pyGIMLi": lambda: job.pygimli_smooth(rays, traveltimes),
        }
    )
    yield row("Ray matrix", times["matrix"], "pyGIMLi", times["pyGIMLi's matrix"])
    likeness = correlation(models["geoinv"], true), correlation(models["pyGIMLi"], true)
    yield row("Crosshole inversion, matrix included", times["geoinv"], "pyGIMLi", times["pyGIMLi"], likeness)


def spect() -> Iterator[str]:
    job = spect_job
    counts = np.zeros((job.ANGLES.size, SLICES, job.BINS))
    survey = geoinv.Survey.from_arrays("spect", counts=counts, angle=job.ANGLES, bin_size=1, row_size=1)
    camera = Camera(survey, np.ones((job.BINS, job.BINS), bool))
    volume = np.repeat(job.image().reshape(-1, 1), SLICES, axis=1)
    times, _ = best_times(
        {
            "geoinv": lambda: camera.back_project(camera.project(volume, camera.views), camera.views),
            "line": job.astra_forward_and_back("line"),
            "linear": job.astra_forward_and_back("linear"),
        },
        rounds=10,
    )
    theirs = min(times["line"], times["linear"])
    yield row("SPECT forward and back, per slice", times["geoinv"] / SLICES, "ASTRA, on one thread,", theirs)
