"""A synthetic gravity survey: a dense and a light block under rolling ground."""

import numpy as np

from geoinv.data.mesh import Mesh
from geoinv.data.survey import Survey
from geoinv.physics.gravity import operator

# West, east, south, north, bottom and top in metres, then the contrast in kg/m3.
_BLOCKS = (
    (400, 800, 500, 1100, -400, -100, 400.0),
    (1200, 1600, 1100, 1500, -500, -150, -350.0),
)
_WIDTH = 2000.0


def synthesize(rng: np.random.Generator, noise: float = 0.03, stations: int = 600) -> Survey:
    """Scattered stations, with Gaussian errors of `noise` times the peak anomaly."""
    easting, northing = np.round(rng.uniform(0, _WIDTH, (2, stations)), 1)
    upward = np.round(40 + 25 * np.sin(easting / 350) * np.cos(northing / 500) + northing / 100, 2)
    mesh = Mesh(np.linspace(0, _WIDTH, 21), np.linspace(0, _WIDTH, 21), np.linspace(-800, 0, 17))
    x, y, z = mesh.centres
    density = np.zeros(mesh.shape)
    points = np.column_stack([easting, northing, upward])
    clean = np.zeros(stations)
    for west, east, south, north, bottom, top, contrast in _BLOCKS:
        density[np.ix_((bottom < z) & (z < top), (south < y) & (y < north), (west < x) & (x < east))] = contrast
        block = Mesh([west, east], [south, north], [bottom, top])  # whose cells need not be taken one by one
        clean += operator.gravity(points, block.model("density_contrast", [contrast]))
    model = mesh.model("density_contrast", density)
    std = noise * float(np.abs(clean).max())
    survey = Survey.from_arrays(
        "gravity",
        easting=easting,
        northing=northing,
        upward=upward,
        gravity=clean + std * rng.standard_normal(stations),
        std=std or None,
    )
    return survey.with_true_model(model, std)
