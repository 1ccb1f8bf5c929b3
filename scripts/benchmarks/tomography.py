"""Crosshole rays beside pyGIMLi, and SPECT projection beside ASTRA on the CPU."""

import os

import numpy as np
from timing import best_times, peer_job, print_row, quietly

import geoinv
from geoinv.data.mesh import Frame
from geoinv.physics.crosshole.geometry import ray_matrix
from geoinv.physics.spect.camera import Camera


def crosshole() -> None:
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
    print_row("Ray matrix", times["build"], "pyGIMLi", build)
    print_row("Crosshole inversion, matrix included", times["whole"], "pyGIMLi", build + best["wall"])
    correlation = np.corrcoef(1 / results["whole"].model.values.ravel(), job.true)[0, 1]
    print(f"Correlation with the truth: geoinv {correlation:.3f}, pyGIMLi {best['corr']:.3f}")


def spect(slices: int = 64) -> None:
    job = quietly(lambda: peer_job("spect_projection"))
    survey = geoinv.Survey.from_arrays(
        "spect", counts=np.zeros((120, slices, 128)), angle=job.deg, bin_size=1, row_size=1
    )
    camera = Camera(survey, np.ones((128, 128), bool))
    volume = np.repeat(job.img.reshape(-1, 1), slices, axis=1)
    times, _ = best_times({"pair": lambda: camera.back_project(camera.project(volume, camera.views), camera.views)}, 10)
    fastest = min(job.out[f"astra_{kind}"]["wall"] for kind in ("line", "linear"))
    print_row("SPECT forward and back, per slice", times["pair"] / slices, "ASTRA", fastest)
    print(f"geoinv used {os.cpu_count()} threads, and ASTRA one")


if __name__ == "__main__":
    crosshole()
    spect()
