"""The compiled descent of soundings, against SciPy and dense linear algebra."""

import numpy as np
import pytest
import scipy.optimize

from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import counting
from geoinv.solvers.soundings import gauss_newton
from geoinv.solvers.soundings.gauss_newton import Fit

COUNT = 5
BETAS = np.geomspace(0.03, 3, COUNT)
EVERYONE = np.arange(COUNT)


def exponential_problem(n_data, size, bounds=(-np.inf, np.inf), has_own_penalties=False):
    random = np.random.default_rng(size)
    matrix = random.uniform(0, 1, (n_data, size))

    def evaluate(models, which):
        jacobian = matrix * np.exp(models)[:, None, :]
        return jacobian.sum(axis=2), jacobian

    data = evaluate(random.normal(0, 1, (COUNT, size)), EVERYONE)[0] + random.normal(0, 0.1, (COUNT, n_data))
    weights = random.uniform(0.5, 2, data.shape)
    weights[0, 1] = 0
    roots = np.eye(size) + random.normal(0, 0.1, (COUNT, size, size))
    penalties = roots.swapaxes(1, 2) @ roots
    penalty = penalties if has_own_penalties else penalties[0]
    return SoundingProblem(evaluate, data, weights, penalty, random.normal(0, 0.1, (COUNT, size)), bounds=bounds)


def penalty_of(problem, sounding):
    return problem.penalty[sounding] if problem.penalty.ndim == 3 else problem.penalty


def scipy_minimum(problem, sounding):
    root = np.sqrt(BETAS[sounding]) * np.linalg.cholesky(penalty_of(problem, sounding)).T

    def residuals(model):
        misfit = problem.weights[sounding] * (problem.evaluate(model[None], None)[0][0] - problem.data[sounding])
        return np.append(misfit, root @ (model - problem.reference[sounding]))

    start = np.clip(problem.reference[sounding], *problem.bounds)
    return scipy.optimize.least_squares(residuals, start, bounds=problem.bounds, ftol=1e-14, xtol=1e-14, gtol=1e-14).x


@pytest.mark.parametrize(("n_data", "size"), [(3, 1), (21, 7), (16, 8), (6, 15)])
@pytest.mark.parametrize("has_own_penalties", [False, True])
def test_each_sounding_reaches_its_minimum(n_data, size, has_own_penalties):
    problem = exponential_problem(n_data, size, has_own_penalties=has_own_penalties)
    fit = Fit(problem)
    for _ in range(5):
        fit.settle(EVERYONE, BETAS, 1e-14)
    for sounding in EVERYONE:
        np.testing.assert_allclose(fit.model[sounding], scipy_minimum(problem, sounding), atol=1e-4)


def test_leverages_leave_out_the_layers_that_a_bound_holds():
    problem = exponential_problem(21, 7, bounds=(-0.3, 0.5))
    fit = Fit(problem)
    fit.settle(EVERYONE, BETAS, 1e-6)
    held = fit.active_set(EVERYONE, BETAS) > 0
    assert held.any() and fit.model.min() >= -0.3 and fit.model.max() <= 0.5

    before = fit.model.copy()
    leverages = fit.leverages(EVERYONE, BETAS)
    np.testing.assert_array_equal(fit.model, before)
    np.testing.assert_allclose(leverages.sum(axis=1), fit.effective_dof)
    for sounding, free in enumerate(~held):
        jacobian = fit.weighted_jacobian(EVERYONE)[sounding][:, free]
        normal = jacobian.T @ jacobian + BETAS[sounding] * problem.penalty[np.ix_(free, free)]
        influence = jacobian @ np.linalg.solve(normal, jacobian.T)
        np.testing.assert_allclose(leverages[sounding], influence.diagonal(), atol=1e-10)


def test_batches_change_nothing_and_other_soundings_stay(monkeypatch):
    problem = exponential_problem(21, 7)
    together, apart = Fit(problem), Fit(problem)
    which = np.array([0, 2, 3])
    together.settle(which, BETAS[which], 1e-6)
    monkeypatch.setattr(gauss_newton, "_BATCH_VALUES", 1)
    apart.settle(which, BETAS[which], 1e-6)
    np.testing.assert_allclose(apart.model, together.model, rtol=1e-12)
    np.testing.assert_array_equal(apart.model[[1, 4]], problem.reference[[1, 4]])


def test_a_descent_that_runs_out_of_steps_has_not_settled(monkeypatch):
    monkeypatch.setattr(gauss_newton, "MOST_STEPS", 2)
    fit = Fit(exponential_problem(21, 7))
    with counting() as counts:
        fit.settle(EVERYONE, BETAS, 1e-12)
    assert not fit.settled.any()
    assert counts.solves == 2 * COUNT and counts.forward_runs == fit.evaluations.sum() - COUNT


def test_a_trial_without_a_response_is_refused():
    def evaluate(models, which):
        return np.where(models > 1, np.nan, models), np.ones((len(models), 1, 1))

    fit = Fit(SoundingProblem(evaluate, np.full((1, 1), 1.5), np.ones((1, 1)), np.eye(1), np.zeros((1, 1))))
    fit.settle(np.arange(1), np.full(1, 1e-6), 1e-3)
    assert 0.9 < fit.model[0, 0] <= 1 and np.isfinite(fit.predicted).all()
