"""Synthetic surveys of kinds that `geoinv synth` does not make."""

import itertools
import math

import numpy as np

import geoinv
from geoinv.kernels.prism import GRAVITATIONAL_CONSTANT
from geoinv.kernels.relief import surface_potential
from geoinv.physics.fdem.coils import Coils
from geoinv.physics.gravity import operator

INTERFACE = {"model": "interface", "contrast": 400, "reference_depth": 1000}


def interface(stations: int, seed: int = 0) -> geoinv.Survey:
    """A basin and a swell of 300 m about a depth of 1 km, under a square of 10 km, with a noise of 0.05 mGal."""
    rng, edges = np.random.default_rng(seed), np.linspace(-2000, 12000, 101)
    grid = geoinv.Mesh(edges, edges, [-1, 0])
    x, y = np.meshgrid(*grid.centres[:2])
    basin, swell = (
        np.exp(-((np.hypot(x - east, y - north) / 1800) ** 2)) for east, north in ((3300, 6200), (7000, 3500))
    )
    depth, east_north = 1000 + 300 * (basin - swell), rng.uniform(0, 10000, (stations, 2))
    positions = np.column_stack([east_north, np.zeros(stations)])
    top, level = (surface_potential(positions, edges, edges, -each, np.empty((0, 0))) for each in (depth, 0 * x + 1000))
    gravity = operator.MGAL * INTERFACE["contrast"] * (top - level) + rng.normal(0, 0.05, stations)
    survey = geoinv.Survey.from_arrays(
        "gravity", easting=positions[:, 0], northing=positions[:, 1], upward=0, gravity=gravity
    )
    return survey.with_true_model(grid.model("interface_depth", depth[None]), 0.05)


def at_several_heights(seed: int = 0) -> geoinv.Survey:
    """Three FDEM soundings at ten heights over a smooth conductor, weak enough for McNeill's model; 0.1 % noise."""
    geometry = {"orientation": np.repeat(["hcp", "vcp"], 10), "height": np.tile(np.linspace(0.1, 1, 10), 2)}
    blank = geoinv.Survey.from_arrays(
        "fdem", easting=[0, 1, 2], northing=0, spacing=1, frequency=1e3, apparent_conductivity=0, **geometry
    )
    tops = np.arange(200) * 0.02
    profiles = np.tile(1e-3 * (0.3 + np.exp(-((tops - 0.5) ** 2) / 0.3)), (3, 1))
    clean = Coils(blank).mcneill(np.diff(tops))(np.log(profiles))[0]
    survey = blank.with_data(
        apparent_conductivity=clean * (1 + 1e-3 * np.random.default_rng(seed).standard_normal(clean.shape))
    )
    return survey.with_true_model(geoinv.layered_model("conductivity", tops[1:], profiles), float(np.median(clean)))


def ground(easting: np.ndarray, northing: np.ndarray) -> np.ndarray:
    """Hills from 0 to 300 m."""
    return 150 + 90 * np.sin(easting / 400) * np.cos(northing / 550) + 60 * np.sin((easting + northing) / 300)


def block_gravity(positions: np.ndarray, centre: np.ndarray, half_sides: np.ndarray) -> np.ndarray:
    """The gravity, in mGal per kg/m3, at positions above a block (Nagy, 1966). From afar it is that of a point mass."""
    offsets = centre - positions
    distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    gravity = -8 * half_sides.prod() * offsets[:, 2] / distances**3
    is_near = distances < 15 * half_sides.max()  # beyond which a point mass errs by under 1e-5 of the peak
    near, exact = offsets[is_near], 0.0
    for signs in itertools.product((-1, 1), repeat=3):
        x, y, z = (near + signs * half_sides).T
        r = np.sqrt(x**2 + y**2 + z**2)
        exact += math.prod(signs) * (x * np.log(y + r) + y * np.log(x + r) - z * np.arctan(x * y / (z * r)))
    gravity[is_near] = exact
    return GRAVITATIONAL_CONSTANT * operator.MGAL * gravity


def draped(stations: int, columns: int, layers: int = 32, bodies: int = 12) -> tuple[geoinv.Survey, geoinv.Mesh, float]:
    """Scattered ground stations over blocks, with noise of 2 % of the peak; a mesh of 50 m cells; and that noise."""
    rng, edges = np.random.default_rng(0), 50.0 * np.arange(columns + 1)
    in_relief = 3 * layers // 8
    below = np.cumsum(300 / in_relief * 1.15 ** np.arange(layers - in_relief))
    mesh = geoinv.Mesh(edges, edges, np.append(-below[::-1], np.linspace(0, 300, in_relief + 1)))
    easting, northing = rng.uniform(0, edges[-1], (2, stations))
    positions, gravity = np.column_stack([easting, northing, ground(easting, northing)]), np.zeros(stations)
    for _ in range(bodies):
        (x, y), (width, length), top = (
            rng.uniform(0.1, 0.9, 2) * edges[-1],
            rng.uniform(100, 500, 2),
            rng.uniform(0, 500),
        )
        centre, half_sides = np.array([x, y, -top - width / 2]), np.array([width, length, width / 2])
        gravity += rng.choice([-400, 400]) * block_gravity(positions, centre, half_sides)
    noise = 0.02 * float(np.abs(gravity).max())
    survey = geoinv.Survey.from_arrays(
        "gravity",
        easting=easting,
        northing=northing,
        upward=positions[:, 2],
        gravity=gravity + rng.normal(0, noise, stations),
    )
    return survey, mesh, noise
