"""The operators that store no matrix, against exact prisms."""

import numpy as np
import pytest
import synthetic
from choclo.prism import gravity_u

import geoinv
from geoinv.physics.gravity import meshing, operator, surfaces
from geoinv.physics.gravity.sensitivity import Sensitivity

EVEN, PADDED = 50.0 * np.arange(61), meshing.horizontal_edges(0, 3000, 50, 900)
LEVELS = np.append(-np.cumsum(25 * 1.3 ** np.arange(12))[::-1], np.linspace(0, 300, 9))
ORIGIN = np.array([500_000, 7_000_000, 1000])


def stations(height, count=400):
    easting, northing = np.random.default_rng(0).uniform(0, 3000, (2, count))
    easting[:3], northing[:3] = (0, 1500, 3000), (0, 1500, 1525)  # on a corner, an edge and a side
    return np.column_stack([easting, northing, height(easting, northing)])


@pytest.mark.parametrize(
    ("x", "y", "height"),
    [
        (EVEN, EVEN, synthetic.ground),
        (PADDED, np.linspace(-30, 3020, 42), synthetic.ground),
        (EVEN[10:50], PADDED, lambda x, y: synthetic.ground(x, y) + 80),
        (EVEN, EVEN, lambda x, y: 0 * x + 300),
        (EVEN, EVEN, lambda x, y: 305 + x / 5000),
    ],
    ids=["on the ground", "padded and oblong", "flown, and beyond the mesh", "level", "nearly level"],
)
@pytest.mark.parametrize("least_period", [0, 1000], ids=["by the FFT in strips", "by matrices of waves"])
def test_the_fft_agrees_with_exact_prisms_and_its_adjoint_is_exact(x, y, height, least_period, monkeypatch):
    monkeypatch.setattr("geoinv.physics.gravity.strips._LEAST_PERIOD", least_period)
    points, mesh, rng = stations(height), geoinv.Mesh(x, y, LEVELS), np.random.default_rng(1)
    up, north, east = np.meshgrid(*mesh.centres[::-1], indexing="ij")
    rock, is_central = up < synthetic.ground(east, north), np.hypot(east - 1500, north - 1400) < 250
    shapes = (rng.standard_normal(mesh.shape), 1, is_central & (up > 0), is_central & (up < -600), east < 600)
    models = np.array([(rock * shape).ravel() for shape in shapes], float).T
    fast = Sensitivity(points + ORIGIN, mesh.shifted(ORIGIN), rock, "fft")
    exact = operator.matrix(points, mesh) @ models
    assert (np.abs(fast @ models - exact).max(axis=0) < 1e-3 * np.abs(exact).max(axis=0)).all()
    data = rng.standard_normal(len(points))
    assert data @ (fast @ models) == pytest.approx((fast.T @ data) @ models, abs=1e-5 * np.abs(exact).max())


@pytest.mark.parametrize("kind", ["fft", "direct", "dense"])
def test_a_block_against_choclo(kind):
    points, mesh = stations(synthetic.ground, 60), geoinv.Mesh(EVEN, EVEN, LEVELS)
    density = np.zeros(mesh.shape)
    density[8:13, 20:35, 10:30] = 500
    expected = [-1e5 * gravity_u(*point, 500, 1500, 1000, 1750, LEVELS[8], LEVELS[13], 500) for point in points]
    sensitivity = Sensitivity(points, mesh, density > 0, kind)
    assert sensitivity @ density.ravel() == pytest.approx(
        expected, abs=(1e-3 if kind == "fft" else 1e-5) * max(expected)
    )
    assert (sensitivity.T @ np.ones(60)) @ density.ravel() == pytest.approx(sum(expected), rel=1e-3)


@pytest.mark.parametrize("least_depth", [0.1, 400], ids=["a basin that crops out", "a buried surface"])
def test_the_fast_interface_agrees_with_the_exact_one(least_depth):
    points, grid, rng = stations(synthetic.ground), geoinv.Mesh(PADDED, PADDED, [-1, 0]), np.random.default_rng(0)
    east, north = np.meshgrid(*grid.centres[:2])
    ground = synthetic.ground(east, north)
    heights = (ground - least_depth - 500 * np.exp(-((np.hypot(east - 1400, north - 1600) / 600) ** 2))).ravel()
    zero = ground if least_depth < 1 else 0 * ground - 400
    exact = surfaces.ExactSurface(points, grid, zero)
    fast = surfaces.FastSurface(points, surfaces.layered_mesh(grid, ground, 5000), zero, ground)
    assert fast.gravity(heights) == pytest.approx(
        exact.gravity(heights), abs=1e-3 * np.abs(exact.gravity(heights)).max()
    )
    arguments = heights, np.arange(0, 400, 2), ground.ravel() - heights, rng.uniform(0, 1e-6, (2, heights.size))
    slopes, jacobian = exact.jacobian(*arguments), fast.jacobian(*arguments)
    change, data = np.cos(east / 300).ravel(), rng.standard_normal(202)
    assert jacobian @ change == pytest.approx(slopes @ change, abs=0.01 * np.abs(slopes @ change).max())
    assert (jacobian.T @ data) @ change == pytest.approx(data @ (jacobian @ change), rel=1e-4)
    assert np.isnan(fast.gravity(heights - 1e5)).all()
