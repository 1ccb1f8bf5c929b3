"""Crosshole rays beside pyGIMLi, and SPECT projection beside ASTRA on the CPU."""

from collections.abc import Iterator

import numpy as np
from timing import best_times, peer_job, quietly, row

import geoinv
from geoinv.data.mesh import Frame
from geoinv.physics.crosshole.geometry import ray_matrix
from geoinv.physics.spect.camera import Camera


def crosshole() -> Iterator[str]:
    job = quietly(lambda: peer_job("crosshole_pygimli"))  # it runs and times itself when imported
    mesh = geoinv.Mesh(np.arange(51), [-0.5, 0.5], np.arange(-100, 1))
    survey = geoinv.Survey.from_arrays(
        "crosshole",
        source_easting=1e-6,
        receiver_easting=50 - 1e-6,
        source_northing=0,
        receiver_northing=0,
        source_upward=np.repeat(job.ZS, 50),
        receiver_upward=np.tile(job.ZR, 50),
        traveltime=job.d,
    )
    ends = survey.positions("source_"), survey.positions("receiver_")
    times, results = best_times(
        {"build": lambda: ray_matrix(*ends, mesh, Frame()), "whole": lambda: geoinv.invert(survey, mesh=mesh)}
    )
    build, best = job.out["straight_build"]["wall"], job.out["inversions"][-1]
    yield row("Ray matrix", times["build"], "pyGIMLi", build)
    correlation = np.corrcoef(1 / results["whole"].model.values.ravel(), job.true)[0, 1]
    theirs, likeness = build + best["wall"], (correlation, best["corr"])
    yield row("Crosshole inversion, matrix included", times["whole"], "pyGIMLi", theirs, likeness)


def spect(slices: int = 64) -> Iterator[str]:
    job = quietly(lambda: peer_job("spect_projection"))
    survey = geoinv.Survey.from_arrays(
        "spect", counts=np.zeros((120, slices, 128)), angle=job.deg, bin_size=1, row_size=1
    )
    camera = Camera(survey, np.ones((128, 128), bool))
    volume = np.repeat(job.img.reshape(-1, 1), slices, axis=1)
    times, _ = best_times({"pair": lambda: camera.back_project(camera.project(volume, camera.views), camera.views)}, 10)
    fastest = min(job.out[f"astra_{kind}"]["wall"] for kind in ("line", "linear"))
    yield row("SPECT forward and back, per slice", times["pair"] / slices, "ASTRA, on one thread,", fastest)
