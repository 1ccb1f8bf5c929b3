"""The test problems of Haber (1997), at their published sizes unless a `fineness` below 1 is asked for.

His true models and weighting functions were figures, which are lost. These are smooth ones of our own.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import geoinv
from geoinv.arrays import Floats
from geoinv.data.mesh import Frame
from geoinv.kernels.layered import magnetotelluric
from geoinv.physics.crosshole.geometry import ray_matrix
from geoinv.physics.gravity import operator
from geoinv.physics.spect.camera import Camera, field_of_view


class Linear(NamedTuple):
    """A matrix, its W, the true model, and the grid of the cells."""

    matrix: Any
    penalty: Any
    truth: Floats
    shape: tuple[int, ...]


class Nonlinear(NamedTuple):
    """A forward function and its Jacobian, W, and the true model."""

    forward: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats]
    penalty: Any
    truth: Floats


def laplacian_plus(shape: tuple[int, ...], smallness: float | Floats, roughness: float = 1.0) -> Any:
    """Minus the Laplacian, with no boundary conditions, plus a diagonal."""
    first = geoinv.differences(shape)
    return roughness * first.T @ first + scipy.sparse.diags_array(np.broadcast_to(smallness, shape).ravel())


def _bump(*scaled: Floats) -> Floats:
    return np.exp(-sum(offset**2 for offset in scaled))


def fault() -> tuple[Linear, Floats]:
    """Section 6.1.1: 32 stations up to 70 m from a fault, and 129 layers. Also the stations' distances."""
    distances = np.linspace(0, 70, 32)
    matrix, depth = geoinv.discretize(lambda depth: np.arctan2(depth, distances[:, None]), (0, 100), 129)
    weights = 0.002 * (1 + 10 * np.exp(-depth / 5) + 10 * np.exp((depth - 100) / 15))
    penalty = scipy.sparse.vstack([0.1 * geoinv.differences(129, 2), scipy.sparse.diags_array(weights)])
    return Linear(matrix, penalty, _bump((depth - 20) / 8) - 0.5 * _bump((depth - 50) / 12), (129,)), distances


def profile(fineness: float = 1.0) -> Linear:
    """Section 6.1.2: 200 stations 0.5 m above 50 x 30 cells."""
    stations, shape = np.linspace(0, 100, round(200 * fineness)), (round(30 * fineness), round(50 * fineness))
    z, x = np.meshgrid(
        *((np.arange(n) + 0.5) * size / n for n, size in zip(shape, (50, 100), strict=True)), indexing="ij"
    )
    height = z.ravel() + 0.5
    matrix = height / ((x.ravel() - stations[:, None]) ** 2 + height**2) * 5000 / z.size
    weights = 0.01 * (1 + 30 * np.exp(-z / 3) + 3 * np.exp((z - 50) / 8))
    truth = _bump((x - 30) / 8, (z - 12) / 5) + 0.8 * _bump((x - 70) / 9, (z - 18) / 6)
    return Linear(matrix, laplacian_plus(shape, weights), truth.ravel(), shape)


def interface(level: float = 20.0, fineness: float = 1.0) -> Nonlinear:
    """Sections 6.1.3 and 10.1: 30 x 30 data over 49 x 49 cells. The unknown is the depth less `level`."""
    cells = round(49 * fineness)
    east, north = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 100, round(30 * fineness))] * 2))
    x, y = (grid.ravel() for grid in np.meshgrid(*[(np.arange(cells) + 0.5) * 100 / cells] * 2))
    square, area = (east[:, None] - x) ** 2 + (north[:, None] - y) ** 2, (100 / cells) ** 2
    flat = ((square + level**2) ** -0.5).sum(axis=1)
    relief = 6 * _bump((x - 65) / 16, (y - 62) / 16) - 7 * _bump((x - 33) / 14, (y - 38) / 14)

    def jacobian(model: Floats) -> Floats:
        squared = square + (level + model) ** 2
        return area * (level + model) / (squared * np.sqrt(squared))

    return Nonlinear(
        lambda model: area * (flat - (1 / np.sqrt(square + (level + model) ** 2)).sum(axis=1)),
        jacobian,
        laplacian_plus((cells, cells), 1.0, 0.01),
        relief + 20 - level,
    )


def volume(fineness: float = 1.0) -> Linear:
    """Section 6.1.4: 982 scattered stations over 40 x 40 x 20 prisms."""
    across = np.linspace(0, 2000, round(40 * fineness) + 1)
    mesh = geoinv.Mesh(across, across, np.linspace(-1000, 0, round(20 * fineness) + 1))
    stations = np.random.default_rng(0).uniform([100, 100, 1], [1900, 1900, 1], (982, 3))
    z, y, x = np.meshgrid(*mesh.centres[::-1], indexing="ij")
    truth = 500 * _bump((x - 700) / 200, (y - 800) / 250, (z + 250) / 120)
    truth += 400 * _bump((x - 1350) / 220, (y - 1250) / 180, (z + 350) / 150)
    return Linear(
        operator.matrix(stations, mesh).astype(float), laplacian_plus(mesh.shape, 0.01), truth.ravel(), mesh.shape
    )


def rays(fineness: float = 1.0) -> Linear:
    """Section 6.2.1: 1,153 rays through 64 x 128 cells."""
    survey = geoinv.synth("crosshole", stations=round(1153 * fineness))
    mesh = geoinv.Mesh(
        np.linspace(0, 40, round(64 * fineness) + 1), [-1, 1], np.linspace(-80, 0, round(128 * fineness) + 1)
    )
    matrix = ray_matrix(survey.positions("source_"), survey.positions("receiver_"), mesh, Frame())
    z, x = np.meshgrid(mesh.centres[2], mesh.centres[0], indexing="ij")
    truth = 2 * _bump((x - 15) / 9, (z + 28) / 10) + _bump((x - 26) / 9, (z + 56) / 9)
    return Linear(matrix, laplacian_plus(z.shape, 0.01), truth.ravel(), z.shape)


@cache
def spect(fineness: float = 1.0) -> Linear:
    """Section 6.2.2: one slice of 64 x 64, from 64 views over half a turn. W is left for the null rays to set."""
    size = round(64 * fineness)
    survey = geoinv.Survey.from_arrays(
        "spect", counts=np.zeros((size, 1, size)), angle=np.arange(size) * 180 / size, bin_size=0.005, row_size=0.005
    )
    inside = field_of_view(size)
    camera = Camera(survey, inside)
    columns = np.column_stack([camera.project(unit[:, None], camera.views).ravel() for unit in np.eye(inside.sum())])
    matrix = scipy.sparse.csr_array(columns) @ scipy.sparse.eye_array(size * size, format="csr")[inside.ravel()]
    y, x = np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij")
    truth = (np.hypot(x / 0.7, y / 0.5) < 1) * (1 + 3 * _bump((x - 0.25) / 0.15, (y + 0.1) / 0.15))
    return Linear(matrix, None, 18 / size * truth.ravel(), (size, size))


def two_layers() -> Nonlinear:
    """Section 7.4.2: one datum beside a fault, and the depths of two thin layers."""
    return Nonlinear(
        lambda depths: 0.785 * np.arctan2(1, depths).sum(keepdims=True),
        lambda depths: -0.785 / (1 + depths[None] ** 2),
        None,
        np.full(2, 1 / np.tan(1.1 / 1.57)),
    )


def magnetotellurics() -> Nonlinear:
    """Section 10.2: 16 periods over 64 layers that thicken quadratically. The unknown is ln(conductivity / 0.04)."""
    tops, frequency = 30e3 * np.linspace(0, 1, 64) ** 2, np.logspace(2.5, -2.5, 16)[None]
    truth = (
        2 * _bump((np.sqrt(tops) - 35) / 12)
        - 1.8 * _bump((np.sqrt(tops) - 75) / 18)
        + 1.2 * _bump((np.sqrt(tops) - 125) / 22)
    )

    def respond(model: Floats) -> tuple[Floats, Floats]:
        return magnetotelluric(frequency, np.log(25) - model[None], np.diff(tops))

    return Nonlinear(
        lambda model: respond(model)[0][0], lambda model: -respond(model)[1][0], laplacian_plus((64,), 0.001), truth
    )
