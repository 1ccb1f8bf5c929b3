"""MT data from a layered model, and a synthetic line of stations."""

import numpy as np
import xarray as xr

from geoinv.arrays import Complexes, Floats
from geoinv.data.layers import layered_model, thicknesses
from geoinv.data.survey import Survey
from geoinv.kernels.layered import magnetotelluric
from geoinv.messages import Progress, silent
from geoinv.physics.soundings import station_rows


def _tensor(frequency: Floats, model: xr.DataArray, count: int) -> Complexes:
    thickness = thicknesses(model)
    data, _ = magnetotelluric(np.tile(frequency, (count, 1)), np.log(station_rows(model, count)), thickness)
    size, phase = np.split(data, 2, axis=1)
    return np.exp(size + 1j * phase)[:, :, None] * np.array([0, 1, -1, 0])


def forward(survey: Survey, model: xr.DataArray, progress: Progress = silent) -> Survey:
    """The survey with the impedance of the model, at every frequency, in place of its data."""
    z = _tensor(survey["frequency"].values, model, survey.n_stations)
    return survey.with_data(impedance_real=z.real, impedance_imag=z.imag)


def synthesize(rng: np.random.Generator, noise: float = 0.05, stations: int = 9) -> Survey:
    """A line over a dipping conductor, at 40 periods.

    `noise` is the relative error of the determinant's apparent resistivity; ln|Z| has half of it.
    """
    interfaces = np.logspace(1.5, 4.5, 61)
    tops = np.append(0, interfaces)
    deepening = 2 ** (np.linspace(-1, 1, stations) * (stations > 1))[:, None]
    conditions = [tops < 500 * deepening, tops < 2500 * deepening, tops < 20000 + 0 * deepening]
    model = layered_model("resistivity", interfaces, np.select(conditions, [100.0, 10.0, 1000.0], 30.0))
    frequency = np.logspace(3, -3, 40)
    z = _tensor(frequency, model, stations)
    std = noise / np.sqrt(2) * np.abs(z).max(axis=2, keepdims=True) * np.ones(4)
    z = z + std * (rng.standard_normal(z.shape) + 1j * rng.standard_normal(z.shape))
    survey = Survey.from_arrays(
        "mt",
        frequency=frequency,
        impedance_real=z.real,
        impedance_imag=z.imag,
        std=std if noise else None,
        name=[f"S{number:02}" for number in range(1, stations + 1)],
        easting=2000.0 * np.arange(stations),
        northing=0,
        upward=0,
    )
    return survey.with_true_model(model, noise / 2)
