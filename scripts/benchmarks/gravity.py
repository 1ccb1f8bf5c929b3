"""3-D gravity beside SimPEG and Harmonica. geoinv is given the data and the mesh, and finds the noise."""

from collections.abc import Iterator

import numpy as np
from peers import gravity as job
from timing import best_times, correlation, row

import geoinv
from geoinv.physics.gravity import operator

MESH = geoinv.Mesh(*job.EDGES)


def survey_of(stations: np.ndarray, gravity: np.ndarray) -> geoinv.Survey:
    easting, northing, upward = stations.T
    return geoinv.Survey.from_arrays("gravity", easting=easting, northing=northing, upward=upward, gravity=gravity)


def inversion() -> Iterator[str]:
    stations, gravity, std = job.observed()
    survey = survey_of(stations, gravity)
    times, models = best_times(
        {
            "matrix": lambda: operator.matrix(stations, MESH).shape,
            "SimPEG's matrix": lambda: job.simpeg_simulation(stations).G.shape,
            "geoinv": lambda: geoinv.invert(survey, mesh=MESH).model,
            "SimPEG": lambda: job.simpeg_smooth(stations, gravity, std),
        }
    )
    yield row("Gravity matrix", times["matrix"], "SimPEG", times["SimPEG's matrix"])
    likeness = correlation(models["geoinv"], job.true_model()), correlation(models["SimPEG"], job.true_model())
    yield row("Gravity inversion, operator included", times["geoinv"], "SimPEG", times["SimPEG"], likeness)


def forward() -> Iterator[str]:
    """Both sum exact prisms, and every cell has mass."""
    stations = job.observed()[0][:200]
    density = np.random.default_rng(0).uniform(100, 400, MESH.shape)
    model = MESH.model("density_contrast", density)
    times, fields = best_times(
        {
            "geoinv": lambda: operator.gravity(stations, model),
            "Harmonica": lambda: job.harmonica_forward(stations, density),
        }
    )
    np.testing.assert_allclose(fields["geoinv"], fields["Harmonica"], rtol=1e-6)
    yield row("Gravity forward, 200 stations", times["geoinv"], "Harmonica", times["Harmonica"])
