"""One MT sounding beside SimPEG and pyGIMLi, and one FDEM sounding beside SimPEG.

The peers are given the true noise. geoinv is given the data, and finds the noise and its own layers.
"""

from collections.abc import Iterator

import numpy as np
from timing import best_times, peer_job, quietly, row

import geoinv
from geoinv.data.impedance import from_resistivity
from geoinv.data.layers import sample_layers
from geoinv.kernels.layered import magnetotelluric
from geoinv.physics.fdem.coils import Coils


def best_of(job, rounds=30):
    times, results = best_times({"job": job}, rounds)
    return times["job"], results["job"]


def mt() -> Iterator[str]:
    job = peer_job("mt1d")
    data, std = job.observed()
    z = from_resistivity(data[:40], np.degrees(data[40:]), 1 / job.T)[None, :, None] * [np.nan, 1, np.nan, np.nan]
    survey = geoinv.Survey.from_arrays("mt", frequency=1 / job.T, impedance_real=z.real, impedance_imag=z.imag)
    frequency, model = 1 / job.T[None], np.log(job.TRUE)[None]

    simpeg = quietly(lambda: job.run_simpeg(data, std))
    batch, _ = best_of(lambda: [magnetotelluric(frequency, model, job.THK) for _ in range(30)], 5)
    yield row("MT forward and Jacobian", batch / 30, "SimPEG", simpeg["forward_jac"]["wall"])
    whole, walls = np.inf, []
    for _ in range(3):  # in turns, since both are over within a busy spell
        walls.append((pygimli := quietly(lambda: job.run_pygimli(data, std))["inversion"])["wall"])
        seconds, result = best_of(lambda: geoinv.invert(survey, layers=60))
        whole = min(whole, seconds)
    correlation = np.corrcoef(np.log(sample_layers(result.model, job.TOP + 1)[0]), np.log(job.TRUE))[0, 1]
    yield row("MT inversion", whole, "pyGIMLi", min(walls), (correlation, pygimli["corr_log"]))


def fdem() -> Iterator[str]:
    job = peer_job("fdem1d")
    coils = {"orientation": np.repeat(["hcp", "vcp"], 3), "spacing": np.tile(job.OFF, 2)}
    blank = geoinv.Survey.from_arrays(
        "fdem", easting=0, northing=0, frequency=job.FREQ, height=job.H, apparent_conductivity=0, in_phase=0, **coils
    )
    clean = geoinv.forward(blank, geoinv.layered_model("conductivity", job.DEPTH, job.SIGMA))
    errors = 0.02 * clean.observed.values * np.random.default_rng(0).standard_normal((2, 1, 6))
    to_field = 2 * np.pi * job.FREQ * 4e-7 * np.pi * coils["spacing"] ** 2 / 4
    survey = clean.with_data(
        apparent_conductivity=clean.observed + errors[0], in_phase=clean["in_phase"] + to_field * errors[1]
    )

    simpeg = quietly(job.run_simpeg)["inversion"]
    whole, result = best_of(lambda: geoinv.invert(survey, layers=30, in_phase=True))
    correlation = np.corrcoef(sample_layers(result.model, job.TOP + 0.05)[0], job.SIGMA)[0, 1]
    yield row("FDEM inversion of one sounding", whole, "SimPEG", simpeg["wall"], (correlation, simpeg["corr"]))
    emagpy = next(iter(quietly(job.run_emagpy).values()))
    yield row("The same, EMagPy with a tuned weight", whole, "EMagPy", emagpy["wall"], (correlation, emagpy["corr"]))
    many = geoinv.Survey(survey.dataset.isel(station=[0] * 100))
    whole, _ = best_of(lambda: geoinv.invert(many, layers=30, in_phase=True), 3)
    yield row("FDEM inversion, per sounding among 100", whole / 100, "SimPEG", simpeg["wall"])
    respond, model = Coils(survey).full(np.diff(job.DEPTH, prepend=0)), np.log(job.SIGMA)[None]
    fastest = min(each["wall"] for each in quietly(job.run_empymod).values() if "quad_ppm" in each)
    batch, _ = best_of(lambda: [respond(model) for _ in range(30)], 5)
    yield row("FDEM forward; ours with its Jacobian", batch / 30, "empymod", fastest)
