"""The gravity matrix as sums of Gaussians, against Choclo's closed form."""

import itertools

import numpy as np
import pytest
from choclo.prism import gravity_u

import geoinv
from geoinv.kernels import prism
from geoinv.physics.gravity import gaussian_sums, operator

X, Y = (np.cumsum(np.random.default_rng(seed).uniform(5, 60, n)) for seed, n in ((0, 15), (1, 12)))
Z = np.array([-400, -150, -60, -20, -5, -1, -0.3, 0])
STATIONS = np.array(
    [
        (200, 150, 5),  # above
        (200, 150, 0),  # on a top face
        (X[4], 150, 0),  # on an edge
        (X[4], Y[5], 0),  # on a corner
        (X[0], Y[0], Z[0]),  # on the mesh's corner
        (X[-1], Y[-1], Z[3] + 2),  # on a vertical edge
        (200, 150, Z[1] + 2),  # inside
        (X[4] + 1e-9, 150, 1e-9),  # a rounding error off an edge
        (-900, 150, -700),  # below and beside
        (100, 100, 3000),  # airborne
    ]
)


@pytest.mark.parametrize(("unit", "origin"), [(1, (0, 0, 0)), (1e-3, (0, 0, 0)), (100, (500_000, 7_000_000, 1000))])
def test_every_cell_agrees_with_choclo(unit, origin):
    mesh = geoinv.Mesh(unit * X, unit * Y, unit * Z).shifted(np.array(origin))
    found = np.empty((len(STATIONS), mesh.n_cells), np.float32)
    gaussian_sums.fill_matrix(unit * STATIONS + origin, mesh, 1e5, found)
    cells = list(itertools.product(*(itertools.pairwise(edges) for edges in (Z, Y, X))))
    for station, row in zip(STATIONS, found, strict=True):
        expected = np.array([-1e5 * unit * gravity_u(*station, *x, *y, *z, 1.0) for z, y, x in cells])
        # Choclo's corners cancel in the faintest cells, which so have an error of their own.
        np.testing.assert_allclose(row, expected, rtol=1e-6, atol=1e-8 * np.abs(expected).max())


def test_a_large_mesh_needs_no_compiled_kernel(monkeypatch):
    edges = 10.0 * np.arange(31)
    mesh = geoinv.Mesh(edges, edges, edges - 300)
    stations = np.random.default_rng(0).uniform([0, 0, -20], [300, 300, 20], (90, 3))
    expected = np.empty((90, mesh.n_cells), np.float32)
    prism.fill_matrix(stations, *mesh.edges, operator.MGAL, expected)
    monkeypatch.delattr(prism, "fill_matrix")
    np.testing.assert_allclose(operator.matrix(stations, mesh), expected, rtol=1e-6, atol=1e-10 * expected.max())
