import itertools

import numpy as np
import pytest
from choclo.prism import gravity_u

from geoinv.kernels import prism

G = 6.6743e-11
X, Y, Z = (np.cumsum(np.random.default_rng(seed).uniform(5, 60, n)) for seed, n in ((0, 15), (1, 12), (2, 7)))


def matrix(stations, x=X, y=Y, z=Z, dtype=float):
    out = np.empty((len(stations), (x.size - 1) * (y.size - 1) * (z.size - 1)), dtype)
    prism.fill_matrix(np.array(stations, float), x, y, z, 1.0, out)
    return out


def by_choclo(station):
    cells = itertools.product(*(itertools.pairwise(edges) for edges in (Z, Y, X)))
    return np.array([-gravity_u(*station, *x, *y, *z, 1.0) for z, y, x in cells])


@pytest.mark.parametrize(
    "station",
    [
        pytest.param((200.0, 150.0, Z[-1] + 5), id="above"),
        pytest.param((200.0, 150.0, Z[-1]), id="on a top face"),
        pytest.param((X[4], 150.0, Z[-1]), id="on an edge"),
        pytest.param((X[4], Y[5], Z[-1]), id="on a corner"),
        pytest.param((X[0], Y[0], Z[0]), id="on the mesh's corner"),
        pytest.param((X[4], Y[5], Z[3]), id="on a buried corner"),
        pytest.param((X[4], Y[5], Z[3] + 2), id="on a vertical edge"),
        pytest.param((X[4], 150.0, Z[3] + 2), id="on a side face"),
        pytest.param((200.0, 150.0, Z[3] + 2), id="inside"),
        pytest.param((X[4] + 1e-9, 150.0, Z[-1] + 1e-9), id="a rounding error off an edge"),
        pytest.param((-900.0, 150.0, Z[0] - 300), id="below and beside"),
        pytest.param((100.0, 100.0, 3000.0), id="airborne"),
    ],
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-7)])
def test_every_cell_agrees_with_choclo(station, dtype, tolerance):
    expected = by_choclo(station)
    assert np.abs(matrix([station], dtype=dtype)[0] - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize(("height", "share"), [(10, 1), (0, 1), (-25, 0.5), (-50, 0), (-100, -1)])
def test_infinite_slab(height, share):
    wide = np.array([-1e8, -1e3, 0, 1e3, 1e8])
    gravity = matrix([(0, 3, height)], wide, wide, np.array([-100.0, -40, 0])).sum()
    assert gravity / (2 * np.pi * G * 100) == pytest.approx(share, abs=2e-6)


def test_sphere_attracts_as_a_point():
    edges = np.linspace(-100, 100, 61)
    centres = (edges[1:] + edges[:-1]) / 2
    inside = centres[:, None, None] ** 2 + centres[:, None] ** 2 + centres**2 < 100**2
    mass = 500 * inside.sum() * (edges[1] - edges[0]) ** 3
    stations = np.array([(0, 0, 200.0), (150, -80, 150), (5000, 0, 300)])
    gravity = prism.attraction(stations, edges, edges, edges, 500.0 * inside.ravel())
    np.testing.assert_allclose(gravity, G * mass * stations[:, 2] / np.linalg.norm(stations, axis=1) ** 3, rtol=2e-4)


def test_dot_product_of_the_stored_transpose_and_the_matrix_free_forward():
    rng = np.random.default_rng(0)
    stations = rng.uniform(0, 400, (30, 3))
    stored = matrix(stations)
    model, data = rng.standard_normal(stored.shape[1]), rng.standard_normal(30)
    assert data @ prism.attraction(stations, X, Y, Z, model) == pytest.approx(
        (stored.T @ data) @ model, rel=1e-12, abs=0
    )
