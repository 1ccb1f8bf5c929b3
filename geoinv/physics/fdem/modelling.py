"""FDEM readings from a layered model, and a synthetic transect."""

import numpy as np
import xarray as xr

from geoinv.data.layers import layered_model, thicknesses
from geoinv.data.survey import Survey
from geoinv.messages import Progress, silent
from geoinv.physics.fdem.coils import Coils
from geoinv.physics.soundings import station_rows


def forward(survey: Survey, model: xr.DataArray, progress: Progress = silent) -> Survey:
    """The survey with the full response of the model in place of its readings."""
    coils = Coils(survey)
    data, _ = coils.full(thicknesses(model))(np.log(station_rows(model, survey.n_stations)))
    quadrature, in_phase = np.split(data, 2, axis=1)
    readings = {"in_phase": in_phase / coils.per_field} if "in_phase" in survey else {}
    return survey.with_data(apparent_conductivity=quadrature, **readings)


def synthesize(rng: np.random.Generator, noise: float = 0.02, stations: int = 120) -> Survey:
    """A transect across a clay-filled channel, read by six coil pairs with relative errors of `noise`."""
    easting = 0.5 * np.arange(stations)
    interfaces = np.arange(1, 81) * 0.05
    tops = np.append(0, interfaces)
    base = 1.2 + 1.8 * np.exp(-(((easting - easting.mean()) / 12) ** 2))[:, None]
    model = layered_model("conductivity", interfaces, np.where(tops < 0.5, 0.02, np.where(tops < base, 0.1, 0.01)))
    blank = Survey.from_arrays(
        "fdem",
        easting=easting,
        northing=0,
        orientation=np.repeat(["hcp", "vcp"], 3),
        spacing=np.tile([1.48, 2.82, 4.49], 2),
        frequency=1e4,
        height=0.2,
        apparent_conductivity=0,
    )
    clean = forward(blank, model).observed.values
    survey = blank.with_data(apparent_conductivity=clean * (1 + noise * rng.standard_normal(clean.shape)))
    return survey.with_true_model(model, 1e3 * noise * float(np.median(clean)))
