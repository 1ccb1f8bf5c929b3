"""What makes a large map fast gives the answers of the plain methods, in few products."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse.linalg
import synthetic

import geoinv
from geoinv.physics.gravity import operator
from geoinv.physics.gravity.costs import volume_routes
from geoinv.physics.gravity.options import Options
from geoinv.physics.gravity.sensitivity import Sensitivity
from geoinv.physics.gravity.volume import VolumePlan
from geoinv.solvers.linalg import block_lanczos
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear import costs, lanczos, preconditioned
from geoinv.solvers.parameter_choice.stopping import NO_SIGNAL
from geoinv.solvers.record import counting
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.request import Request

N_STATIONS = 1500
WIDTH = 1200.0
MESH = geoinv.Mesh(np.linspace(0, WIDTH, 25), np.linspace(0, WIDTH, 25), [-700, -450, -250, -100, 0, 100, 200, 300])


@pytest.fixture(autouse=True)
def small_maps_count_as_large(monkeypatch):
    monkeypatch.setattr(costs, "_MOST_PLAIN_DATA", 1000)
    monkeypatch.setattr(block_lanczos, "MOST_DATA", 1000)  # since a large map's plain steps are not taken as a block


def survey_of(layout, noise=0.02):
    """Two analytic blocks, with noise as a share of the peak."""
    rng = np.random.default_rng(0)
    east, north = rng.uniform(0, WIDTH, (2, N_STATIONS))
    height, errors = 0, np.ones(N_STATIONS)
    if layout == "lines":
        north = WIDTH / 10 * (rng.integers(10, size=N_STATIONS) + 0.5)
        height = 80 + 30 * np.sin(north)
    elif layout == "cluster":
        east[300:], north[300:] = rng.normal(400, 60, (2, N_STATIONS - 300))
    elif layout == "unequal errors":
        errors = 10 ** rng.uniform(-1, 1, N_STATIONS)
    positions = np.column_stack([east, north, synthetic.ground(east, north) + height])
    gravity = 400 * synthetic.block_gravity(positions, np.array([400, 500, -150]), np.array([120, 200, 90]))
    gravity -= 300 * synthetic.block_gravity(positions, np.array([850, 800, -100]), np.array([150, 90, 80]))
    errors *= noise * np.abs(gravity).max()
    gravity += rng.normal(0, errors)
    return geoinv.Survey.from_arrays(
        "gravity", easting=east, northing=north, upward=positions[:, 2], gravity=gravity, std=errors
    )


def problem_of(survey, **options):
    plan = VolumePlan(survey, Options(mesh=MESH, **options))
    return plan.problem(plan.routes[0], lambda stage, fraction: None)


def exact_fit(problem, beta):
    """The model and the noise at a weight, by a dense solve."""
    weighted = Weighted(replace(problem, matrix=problem.matrix.astype(float)))
    projector = weighted.project(np.eye(N_STATIONS))
    inverse = np.linalg.solve(weighted.kernel_times(projector) + beta * np.eye(N_STATIONS), projector)
    multipliers = inverse @ weighted.data
    return weighted.model_from(multipliers), np.sqrt(beta * multipliers @ multipliers / np.trace(inverse))


def distance(model, other):
    return np.linalg.norm(model - other) / np.linalg.norm(other)


@pytest.mark.parametrize(
    ("layout", "noise", "regional"),
    [
        ("scattered", 0.02, "none"),
        ("scattered", 0.003, "plane"),
        ("scattered", 0.5, "none"),
        ("lines", 0.02, "constant"),
        ("cluster", 0.02, "none"),
        ("unequal errors", 0.02, "none"),
    ],
)
def test_the_preconditioned_search_agrees_with_a_dense_solve_and_with_plain_steps(layout, noise, regional):
    problem = problem_of(survey_of(layout, noise), regional=regional)
    found = lanczos.solve(problem, Request())
    plain = lanczos.solve(replace(problem, stationary=None), Request())
    model, exact_noise = exact_fit(problem, found.beta)
    assert found.converged and found.iterations < 35 and "bracket" not in found.history
    assert distance(found.model, model) < 0.03
    assert found.noise == pytest.approx(exact_noise, rel=0.01)
    assert found.beta == pytest.approx(plain.beta, rel=0.25)


@pytest.mark.parametrize("request_", [Request("discrepancy"), Request("fixed", beta=3e-5), Request(noise_floor=0.05)])
def test_other_rules_are_met_as_by_plain_steps(request_):
    problem = problem_of(survey_of("scattered"))
    found, plain = (lanczos.solve(each, request_) for each in (problem, replace(problem, stationary=None)))
    assert "bracket" not in found.history
    assert distance(found.model, plain.model) < 0.04
    assert found.noise == pytest.approx(plain.noise, rel=0.01)


def test_noise_alone_is_no_signal():
    problem = problem_of(survey_of("scattered"))
    solution = lanczos.solve(replace(problem, data=np.random.default_rng(1).normal(size=N_STATIONS)), Request())
    assert solution.reason == NO_SIGNAL
    assert solution.noise == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_preconditioner_that_is_far_wrong_hardly_moves_the_answer(factor):
    problem = problem_of(survey_of("scattered"))
    wrong = replace(problem, stationary=replace(problem.stationary, power=factor * problem.stationary.power))
    found, right = lanczos.solve(wrong, Request()), lanczos.solve(problem, Request())
    assert distance(found.model, right.model) < 0.05
    assert found.noise == pytest.approx(right.noise, rel=0.02)


def test_plain_steps_take_over_from_a_search_that_does_not_end(monkeypatch):
    problem = problem_of(survey_of("scattered"))
    monkeypatch.setattr(preconditioned, "MOST_PRECONDITIONED_STEPS", 4)
    found, plain = (lanczos.solve(each, Request()) for each in (problem, replace(problem, stationary=None)))
    np.testing.assert_array_equal(found.model, plain.model)


def test_quiet_data_take_far_fewer_products():
    problem, products = problem_of(survey_of("scattered", noise=0.003)), []
    for each in (problem, replace(problem, stationary=None)):
        with counting() as counts:
            lanczos.solve(each, Request())
        products.append(counts.products)
    assert products[0] < products[1] / 3


def test_blunders_and_the_appraisal_are_those_of_plain_steps(monkeypatch):
    survey = survey_of("scattered")
    gravity = survey["gravity"].values.copy()
    gravity[[10, 700, 1200]] += np.array([15, -25, 40]) * survey["std"].values[0]
    settings = {"mesh": MESH, "method": "lanczos", "operator": "dense"}
    found = geoinv.invert(survey.with_data(gravity=gravity), **settings)
    monkeypatch.setattr(costs, "_MOST_PLAIN_DATA", N_STATIONS)
    plain = geoinv.invert(survey.with_data(gravity=gravity), **settings)
    assert np.flatnonzero(found["outlier"]).tolist() == [10, 700, 1200] and found.warnings == plain.warnings
    assert np.nanmedian(found["posterior_std"] / plain["posterior_std"]) == pytest.approx(1, abs=0.1)


def test_an_interrupted_search_goes_on_where_it_stopped(tmp_path):
    survey, settings = survey_of("scattered"), {"mesh": MESH, "method": "lanczos", "operator": "dense"}
    unbroken, reports = geoinv.invert(survey, **settings), []

    def interrupt(stage, fraction):
        reports.append(stage)
        if reports.count("Krylov steps") == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        geoinv.invert(survey, checkpoint=tmp_path / "run.npz", progress=interrupt, **settings)
    resumed = geoinv.invert(survey, checkpoint=tmp_path / "run.npz", resume=True, **settings)
    assert resumed.model.equals(unbroken.model) and resumed.counts["products"] < unbroken.counts["products"] - 40


@pytest.mark.parametrize("columns", [np.full(200, 10.0), np.geomspace(5, 40, 101)], ids=["equal", "growing"])
def test_wide_layers_are_smoothed_as_by_a_sparse_solve(columns):
    widths = [np.array([40.0, 15.0]), np.geomspace(20, 8, 100), columns]
    penalty = Regularization(widths, [10, 60, 25], np.ones(2 * 100 * columns.size))
    values = np.random.default_rng(0).standard_normal((2, penalty.scale.size), np.float32)
    exact = scipy.sparse.linalg.spsolve(penalty.sparse().tocsc(), values.T.astype(float)).T
    assert distance(penalty.smooth(values), exact) < 1e-5


def test_a_lattice_in_strips_gives_exact_prisms_and_an_exact_adjoint():
    rng = np.random.default_rng(0)
    mesh = geoinv.Mesh(50.0 * np.arange(121), 50.0 * np.arange(31), np.linspace(-100, 300, 8))
    east, north = rng.uniform(0, [[6000], [1500]], (2, 200))
    stations = np.column_stack([east, north, synthetic.ground(east, north)])
    fast = Sensitivity(stations, mesh, np.ones(mesh.shape, bool), "fft")
    models, data = rng.standard_normal((mesh.n_cells, 2)), rng.standard_normal((200, 2))
    assert distance(fast @ models, operator.matrix(stations, mesh) @ models) < 1e-3
    np.testing.assert_allclose(data.T @ (fast @ models), (fast.T @ data).T @ models, rtol=1e-3)


def test_the_benchmarks_blocks_are_those_of_the_prism_kernel():
    positions = np.column_stack([np.geomspace(1, 20_000, 50), np.full(50, 70), np.full(50, 20)])
    block = geoinv.Mesh([-100, 100], [-200, 200], [-150, -50]).model("density_contrast", [1.0])
    exact = operator.gravity(positions, block)
    found = synthetic.block_gravity(positions, np.array([0, 0, -100]), np.array([100, 200, 50]))
    np.testing.assert_allclose(found, exact, atol=1e-5 * exact.max())


def test_a_million_stations_are_predicted_to_fit_in_12_gb():
    survey, mesh, _ = synthetic.draped(1_000_000, 800, bodies=0)
    route = min(volume_routes(survey.positions(), mesh, is_volume=True), key=lambda route: route.seconds)
    assert route.operator == "fft" and 6e9 < route.memory < 11.5e9
