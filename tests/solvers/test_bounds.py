"""The search within bounds and the blocky penalty's multigrid, against dense and sparse linear algebra."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

import geoinv
from geoinv.messages import silent
from geoinv.solvers import defaults
from geoinv.solvers.linalg import multigrid
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear import admm
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.regularization.face_weighted import FaceWeighted
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.request import Request

SHAPE = (12, 20)
CELLS = np.arange(240)
BOUNDS = {
    "suit": (-0.4, 0.6),
    "contradict": (0, np.inf),
    "tight": (-0.02, 0.02),
    "per cell": (np.where(CELLS % 7, -0.3, 0.1), np.where(CELLS % 7, np.inf, 0.1)),
}


def section(dtype=np.float64, noise=0.01):
    """Line masses in a section of uneven cells, with one positive and one negative body and some air."""
    rng = np.random.default_rng(0)
    widths = [rng.uniform(0.7, 1.3, size) for size in SHAPE]
    depth, east = (each.ravel() for each in np.meshgrid(*map(np.cumsum, widths), indexing="ij"))
    matrix = depth / (depth**2 + (east - np.linspace(0, 20, 80)[:, None]) ** 2)
    truth = 1.0 * (np.hypot(east - 6, depth - 4) < 2) - 1.0 * (np.hypot(east - 15, depth - 4) < 2)
    penalty = Regularization(widths, [3, 3], np.where(CELLS < 3, 0, np.sqrt(depth / depth.max())))
    data = matrix @ truth + noise * rng.standard_normal(80)
    return LinearProblem(matrix.astype(dtype), data, np.ones(80), penalty, np.zeros(240))


def least_squares_within_bounds(problem, beta):
    scale = problem.regularization.scale.ravel()
    root = np.linalg.cholesky(problem.regularization.sparse().toarray()).T
    stacked = np.vstack([problem.matrix * scale, np.sqrt(beta) * root])
    low, high = (
        np.divide(bound, scale, where=scale > 0, out=np.full(240, beyond))
        for bound, beyond in zip(problem.bounds, (-np.inf, np.inf), strict=True)
    )
    data = np.append(problem.data, np.zeros(240))
    return scale * scipy.optimize.lsq_linear(stacked, data, (low, high + 1e-9), "bvls").x


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize(("dtype", "is_blocky"), [(np.float64, False), (np.float32, False), (np.float32, True)])
def test_the_model_is_the_minimum_within_the_bounds(bounds, dtype, is_blocky):
    problem = dataclasses.replace(section(dtype), bounds=BOUNDS[bounds])
    if is_blocky:
        problem = problem.reweighted(defaults.solve_linear("tikhonov", problem, Request(), silent).model, "blocky")
    solution = defaults.solve_linear("lanczos", problem, Request(), silent)
    best = least_squares_within_bounds(problem, solution.beta)
    assert solution.converged and np.linalg.norm(solution.model - best) < 0.03 * np.linalg.norm(best)

    misfit, least_misfit = (np.sum((problem.matrix @ model - problem.data) ** 2) for model in (solution.model, best))
    assert misfit == pytest.approx(least_misfit, rel=0.01)


@pytest.mark.parametrize("room", [12, 128])
def test_few_products_are_needed_even_with_little_room_for_directions(room, monkeypatch):
    monkeypatch.setattr(admm, "bounded_directions", lambda cells: room)
    problem = dataclasses.replace(section(), bounds=BOUNDS["suit"])
    weighted = Weighted(problem)
    limits = (np.where(weighted.scale > 0, bound, np.inf * bound) for bound in problem.bounds)
    search = admm.Admm(weighted, 0.1, *map(problem.regularization.unknowns, limits))
    found = search.minimize(np.zeros(240), 1e4, 1e-4, silent)
    assert found.is_settled and found.steps < 60
    np.testing.assert_allclose(weighted.scale * found.unknowns, least_squares_within_bounds(problem, 0.1), atol=0.01)


def test_newton_steps_finish_what_admm_leaves(monkeypatch):
    monkeypatch.setattr(admm, "_MOST_CHECKS", 1)
    problem = dataclasses.replace(section(noise=0.1), bounds=BOUNDS["suit"])
    solution = defaults.solve_linear("tikhonov", problem, Request(), silent)
    assert solution.converged
    np.testing.assert_allclose(solution.model, least_squares_within_bounds(problem, solution.beta), atol=0.03)


@pytest.mark.parametrize(("norm", "most"), [("smooth", 3), ("compact", 8)])
def test_bounds_that_contradict_the_data_take_few_products(norm, most):
    survey, settings = geoinv.synth("gravity", stations=200), {"operator": "fft", "cell_size": 200, "appraise": False}
    free = geoinv.invert(survey, **settings)
    bounded = geoinv.invert(survey, bounds=(0, 500), norm=norm, **settings)
    assert bounded.info()["method"] == "lanczos" and bounded.counts["products"] < most * free.counts["products"]


@pytest.mark.parametrize("norm", ["smooth", "compact"])
@pytest.mark.parametrize(
    ("kind", "stations", "settings"),
    [("gravity", 150, {"cell_size": 200}), ("crosshole", 300, {}), ("mt", 3, {}), ("fdem", 20, {})],
)
def test_only_bounds_that_keep_the_data_from_being_fitted_are_blamed(kind, stations, settings, norm):
    survey = geoinv.synth(kind, stations=stations)

    def is_blamed(bounds):
        warnings = geoinv.invert(survey, bounds=tuple(map(float, bounds)), norm=norm, **settings).warnings
        return any("do not let the data be fitted" in warning for warning in warnings)

    assert is_blamed(np.nanpercentile(geoinv.invert(survey, **settings).model, [35, 65]))
    assert not is_blamed([survey.true_model.min(), survey.true_model.max()])


@pytest.mark.parametrize(
    ("shape", "lengths"),
    [((14, 23, 30), [4, 6, 6]), ((9, 30, 36), [0.5, 30, 30]), ((20, 20, 21), [0, 3, 3]), ((90, 1, 101), [5, 5, 5])],
)
@pytest.mark.parametrize("shift", [0, 100])
def test_multigrid_inverts_a_blocky_penalty_with_air_and_padding(shape, lengths, shift, monkeypatch):
    monkeypatch.setattr(multigrid, "is_worth_factorizing", lambda shape: False)
    rng = np.random.default_rng(0)
    widths = [1.3 ** np.maximum(np.abs(np.arange(size) - size / 2) - size / 2 + 6, 0) for size in shape]
    layer, north, east = np.indices(shape)
    depth = np.maximum(layer - 1.5 - 2 * np.sin(east / 4), 0)
    plain = Regularization(widths, lengths, (depth / depth.max()) ** 0.75)
    block = 1.0 * ((layer > 5) & (north < 12) & (east > 8)).ravel()
    penalty = FaceWeighted(plain, [np.where(gradient != 0, 1, 20) for gradient in plain.gradients(block)])
    matrix = (penalty.sparse() + shift * scipy.sparse.diags_array(penalty.volumes)).tocsc()
    rows = penalty.volumes * np.array([rng.standard_normal(block.size), block])

    found = penalty.shifted_inverse(shift)(rows)
    exact = scipy.sparse.linalg.spsolve(matrix, rows.T, "MMD_AT_PLUS_A").T
    for error, solution in zip(found - exact, exact, strict=True):
        assert error @ matrix @ error < (0.015 / (1 + shift)) ** 2 * (solution @ matrix @ solution)
    assert rows[0] @ found[1] == pytest.approx(rows[1] @ found[0], abs=1e-6 * rows[1] @ found[1])


def test_a_blocky_penalty_does_not_charge_for_the_inside_of_a_uniform_block():
    plain = section().regularization
    penalty = FaceWeighted(plain, [np.full_like(gradient, 20) for gradient in plain.gradients(np.zeros(240))])
    unknowns = penalty.unknowns(1.0 * (plain.scale.ravel() > 0))
    np.testing.assert_allclose(penalty.roughen(unknowns), penalty.volumes * unknowns, atol=1e-10)
    coordinates = penalty.root_transposed(unknowns)
    np.testing.assert_allclose(penalty.sparse() @ penalty.root(coordinates), unknowns, atol=1e-8)


def test_a_blocky_model_is_planned_on_a_mesh_of_any_size(run):
    geoinv.synth("gravity", stations=100).save("survey.nc")
    assert "lanczos" in run("invert", "survey.nc", "--cell-size", 15, "--norm", "blocky", "--dry-run").stdout
