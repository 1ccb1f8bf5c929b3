"""The data-space solver and its rules, against dense normal equations in model space."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

from geoinv.messages import InputError, collect_warnings, silent
from geoinv.solvers.linear import active_set, lanczos, tikhonov
from geoinv.solvers.methods import METHODS
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.request import Request


def blur_problem(n_data=60, n_cells=80, noise=0.02, trend=False):
    rng = np.random.default_rng(1)
    where, cells = np.linspace(0, 1, n_data), (np.arange(n_cells) + 0.5) / n_cells
    matrix = 0.1 / ((where[:, None] - cells) ** 2 + 0.1**2) / n_cells
    errors = rng.uniform(0.5, 2, n_data)
    data = matrix @ np.exp(-(((cells - 0.4) / 0.1) ** 2)) + noise * errors * rng.standard_normal(n_data)
    effects = np.column_stack([np.ones(n_data), where]) if trend else None
    regularization = Regularization([np.ones(n_cells)], [3.0], np.ones(n_cells))
    return LinearProblem(
        matrix, data + (5 - where if trend else 0), errors, regularization, np.full(n_cells, 0.1), effects
    )


class Dense:
    def __init__(self, problem):
        n = problem.reference.size
        columns = problem.matrix if problem.unpenalized is None else np.hstack([problem.matrix, problem.unpenalized])
        self.matrix = columns / problem.relative_errors[:, None]
        self.data = (problem.data - problem.matrix @ problem.reference) / problem.relative_errors
        differences = np.diff(np.eye(n), axis=0)
        self.penalty = np.zeros((columns.shape[1],) * 2)
        self.penalty[:n, :n] = (np.eye(n) + 9 * differences.T @ differences) / n

    def inverse(self, beta, rows=slice(None)):
        part = self.matrix[rows]
        return np.linalg.solve(part.T @ part + beta * self.penalty, part.T)

    def misfit_and_trace(self, beta):
        influence = self.matrix @ self.inverse(beta)
        return np.sum((self.data - influence @ self.data) ** 2), np.trace(influence)


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("shape", [(60, 80), (90, 20)])
def test_model_noise_and_leave_one_out_at_the_gcv_minimum(shape, trend):
    problem = blur_problem(*shape, trend=trend)
    solution, dense, n = tikhonov.solve(problem, Request()), Dense(problem), shape[0]

    unknowns = np.append(solution.model - problem.reference, solution.coefficients)
    np.testing.assert_allclose(unknowns, dense.inverse(solution.beta) @ dense.data, atol=1e-7)
    misfit, trace = dense.misfit_and_trace(solution.beta)
    assert np.sum(((problem.data - solution.predicted) / problem.relative_errors) ** 2) == pytest.approx(misfit)
    assert solution.degrees_of_freedom == pytest.approx(trace)
    assert solution.noise == pytest.approx(np.sqrt(misfit / (n - trace)))

    others = [dense.misfit_and_trace(solution.beta * factor) for factor in (0.01, 0.5, 0.97, 1.03, 2, 100)]
    assert misfit / (n - 1.4 * trace) ** 2 < min(m / (n - 1.4 * t) ** 2 for m, t in others)

    left_out = []
    for index in range(n):
        rest = np.arange(n) != index
        left_out.append(dense.data[index] - dense.matrix[index] @ dense.inverse(solution.beta, rest) @ dense.data[rest])
    assert solution.leave_one_out == pytest.approx(np.sqrt(np.mean(np.square(left_out))))


def test_reml_maximizes_the_marginal_likelihood():
    problem = blur_problem()
    dense, beta = Dense(problem), tikhonov.solve(problem, Request("reml")).beta

    def deviance(beta):
        covariance = np.eye(60) + dense.matrix @ np.linalg.solve(beta * dense.penalty, dense.matrix.T)
        return 60 * np.log(dense.data @ np.linalg.solve(covariance, dense.data)) + np.linalg.slogdet(covariance)[1]

    assert deviance(beta) < min(deviance(beta * factor) for factor in (0.1, 0.98, 1.02, 10))


def test_lcurve_finds_the_greatest_curvature():
    problem = blur_problem()
    dense, betas = Dense(problem), np.logspace(-4, 1, 251)
    models = [dense.inverse(beta) @ dense.data for beta in betas]
    x = np.log([np.sum((dense.matrix @ model - dense.data) ** 2) for model in models])
    y = np.log([model @ dense.penalty @ model for model in models])
    dx, dy = np.gradient(x), np.gradient(y)
    curvature = (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy) ** 3
    assert tikhonov.solve(problem, Request("lcurve")).beta == pytest.approx(betas[curvature.argmax()], rel=0.05)


def test_discrepancy_fits_to_the_given_noise_and_says_when_gcv_disagrees():
    problem = blur_problem()
    with collect_warnings() as warnings:
        solution = tikhonov.solve(problem, Request("discrepancy", noise=0.06))
    assert Dense(problem).misfit_and_trace(solution.beta)[0] == pytest.approx(60 * 0.06**2)
    assert solution.noise == pytest.approx(0.02, rel=0.2)
    assert "smoother than the data allow" in warnings[0]


def test_unreachable_discrepancy_has_not_converged():
    assert not tikhonov.solve(blur_problem(90, 20), Request("discrepancy", noise=1e-4)).converged


def test_quiet_data_get_double_precision(monkeypatch):
    monkeypatch.setattr(tikhonov, "_CHEAP_FLOPS", 0)
    problem = blur_problem(300, 200, noise=1e-5)
    solution = tikhonov.solve(dataclasses.replace(problem, matrix=problem.matrix.astype("f4")), Request())
    assert solution.noise == pytest.approx(1e-5, rel=0.15)
    assert np.std((problem.data - solution.predicted) / problem.relative_errors) < 1.1e-5


def test_noise_alone_gives_no_model_and_a_warning():
    problem = blur_problem()
    alternating = (-1.0) ** np.arange(60) * problem.relative_errors**2
    with collect_warnings() as warnings:
        solution = tikhonov.solve(dataclasses.replace(problem, data=alternating, reference=np.zeros(80)), Request())
    assert np.abs(solution.model).max() < 1e-3
    assert "no signal" in warnings[0]


def test_data_that_the_trend_explains_are_refused():
    problem = dataclasses.replace(blur_problem(trend=True), data=np.linspace(1, 2, 60), reference=np.zeros(80))
    with pytest.raises(InputError, match="nothing is left"):
        tikhonov.solve(problem, Request())


@pytest.mark.parametrize("rule", ["gcv", "reml", "discrepancy", "lcurve"])
@pytest.mark.parametrize("shape", [(400, 80), (300, 500)])
def test_lanczos_agrees_with_the_exact_solver(shape, rule):
    problem = blur_problem(*shape, trend=True)
    exact = tikhonov.solve(problem, Request(rule))
    as_operator = dataclasses.replace(problem, matrix=scipy.sparse.linalg.aslinearoperator(problem.matrix))
    found = lanczos.solve(as_operator, Request(rule))
    assert found.converged and found.noise == pytest.approx(exact.noise, rel=0.005)
    np.testing.assert_allclose(found.model, exact.model, atol=0.03)


@pytest.mark.parametrize("method", ["tikhonov", "lanczos"])
def test_bounds_give_the_constrained_minimum_and_not_a_clipped_one(method):
    problem = dataclasses.replace(blur_problem(), bounds=(0, 0.7))
    solution, dense = METHODS[method].solvers[problem.traits.form].solve(problem, Request(), silent), Dense(problem)
    stacked = np.vstack([dense.matrix, np.sqrt(solution.beta) * np.linalg.cholesky(dense.penalty).T])
    best = scipy.optimize.lsq_linear(stacked, np.append(dense.data, np.zeros(80)), (-0.1, 0.6), method="bvls").x + 0.1
    clipped = np.clip(dense.inverse(solution.beta) @ dense.data + 0.1, 0, 0.7)
    assert solution.converged and np.abs(solution.model - best).max() < 0.02 < np.abs(clipped - best).max() / 4


@pytest.mark.parametrize(("steps", "hardly_binds", "is_kept"), [(50, True, True), (5, True, False), (50, False, False)])
def test_a_costly_weight_is_kept_where_the_bounds_hardly_bind(steps, hardly_binds, is_kept):
    free = tikhonov.solve(blur_problem(), Request())
    problem = dataclasses.replace(blur_problem(), bounds=(-1, free.model.max() * (0.998 if hardly_binds else 0.7)))
    solves = []

    def solver(*arguments):
        solves.append(arguments)
        return dataclasses.replace(tikhonov.solve(*arguments), iterations=steps)

    solution = active_set.solve_within(solver, problem, solver(problem, Request()), Request(), silent)
    assert (len(solves) == 1) == is_kept
    assert solution.model.max() <= problem.bounds[1]
    if hardly_binds:
        assert solution.beta == free.beta and solution.noise == pytest.approx(free.noise, rel=0.02)
