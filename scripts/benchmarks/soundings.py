"""MT and FDEM soundings beside pyGIMLi, SimPEG, EMagPy and empymod.

geoinv is given the data and the number of layers, and finds the noise and the layers' depths. The peers invert one
sounding at a time, so a survey takes them as long for each. Every sounding of a survey has noise of its own.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from peers import fdem as fdem_job
from peers import mt as mt_job
from timing import best_times, correlation, quietly, row

import geoinv
from geoinv.data.impedance import from_resistivity
from geoinv.data.layers import sample_layers
from geoinv.kernels.layered import MU0, magnetotelluric
from geoinv.physics.fdem.coils import Coils

MANY = 100  # soundings in a survey
CALLS = 30  # of a function that is too quick to time alone


def repeated(call: Callable[[], Any]) -> Callable[[], Any]:
    return lambda: [call() for _ in range(CALLS)]


def mt_survey(stations: int) -> geoinv.Survey:
    frequency = 1 / mt_job.PERIODS
    curves = np.array([mt_job.observed(seed)[0].reshape(2, -1) for seed in range(stations)])
    xy = from_resistivity(curves[:, 0], np.degrees(curves[:, 1]), frequency)
    tensor = xy[:, :, None] * [np.nan, 1, np.nan, np.nan]
    places = {"easting": 500.0 * np.arange(stations), "northing": 0}
    return geoinv.Survey.from_arrays(
        "mt", frequency=frequency, impedance_real=tensor.real, impedance_imag=tensor.imag, **places
    )


def mt() -> Iterator[str]:
    job, one, many = mt_job, mt_survey(1), mt_survey(MANY)
    frequency, true = 1 / job.PERIODS[None], np.log(job.TRUE)
    times, _ = best_times(
        {
            "geoinv": repeated(lambda: magnetotelluric(frequency, true[None], job.THICKNESS)),
            "SimPEG": repeated(job.simpeg_forward_and_jacobian()),
        },
        rounds=5,
    )
    yield row("MT forward and Jacobian", times["geoinv"] / CALLS, "SimPEG", times["SimPEG"] / CALLS)

    data, std = job.observed()
    times, models = best_times(
        {
            "one": lambda: geoinv.invert(one, layers=true.size).model,
            "many": lambda: geoinv.invert(many, layers=true.size).model,
            "pyGIMLi": lambda: job.pygimli_smooth(data, std),
        },
        rounds=15,
    )
    theirs = correlation(np.log(models["pyGIMLi"]), true)
    for name, title, count in (
        ("one", "MT inversion of one sounding", 1),
        ("many", f"The same, for each of {MANY}", MANY),
    ):
        ours = np.median([correlation(np.log(each), true) for each in sample_layers(models[name], job.TOPS + 1)])
        yield row(title, times[name] / count, "pyGIMLi", times["pyGIMLi"], (ours, theirs))


def fdem_survey(soundings: np.ndarray) -> geoinv.Survey:
    """From the job's ppm. The apparent conductivity is McNeill's (1980), in proportion to the quadrature part."""
    spacing = np.tile(fdem_job.SPACINGS, 2)
    in_phase, quadrature = 1e-6 * soundings.swapaxes(0, 1)
    return geoinv.Survey.from_arrays(
        "fdem",
        easting=np.arange(len(soundings), dtype=float),
        northing=0,
        frequency=fdem_job.FREQUENCY,
        height=fdem_job.HEIGHT,
        orientation=np.repeat(["hcp", "vcp"], 3),
        spacing=spacing,
        apparent_conductivity=4 * quadrature / (2 * np.pi * fdem_job.FREQUENCY * MU0 * spacing**2),
        in_phase=in_phase,
    )


def fdem() -> Iterator[str]:
    job = fdem_job
    soundings, std = job.observed(MANY)
    one, many = fdem_survey(soundings[:1]), fdem_survey(soundings)
    times, models = best_times(
        {
            "one": repeated(lambda: geoinv.invert(one, layers=job.TRUE.size, in_phase=True).model),
            "many": lambda: geoinv.invert(many, layers=job.TRUE.size, in_phase=True).model,
            "SimPEG": lambda: job.simpeg_smooth(soundings[0], std),
            "EMagPy": quietly(job.emagpy_inversion),
        },
        rounds=4,
    )
    times["one"] /= CALLS
    times["many"] /= MANY
    models["one"] = models["one"][0]
    for name, title, peer in (
        ("one", "FDEM inversion of one sounding", "SimPEG"),
        ("one", "The same, beside a tuned weight", "EMagPy"),
        ("many", f"The same, for each of {MANY}", "SimPEG"),
    ):
        ours = np.median([correlation(each, job.TRUE) for each in sample_layers(models[name], job.TOPS + 0.05)])
        yield row(title, times[name], peer, times[peer], (ours, correlation(models[peer], job.TRUE)))

    respond, true = Coils(one).full(np.diff(job.TOPS)), np.log(job.TRUE)[None]
    times, _ = best_times(
        {"geoinv": repeated(lambda: respond(true)), "empymod": repeated(job.empymod_forward)}, rounds=5
    )
    yield row("FDEM forward; ours with its Jacobian", times["geoinv"] / CALLS, "empymod", times["empymod"] / CALLS)
