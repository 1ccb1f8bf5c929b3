"""K, the steps on it and the appraisal, at sizes that take their fast ways, against plain linear algebra."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse

from geoinv.messages import silent
from geoinv.solvers import prior_samples
from geoinv.solvers.linalg import block_lanczos, data_space
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear import lanczos, tikhonov
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.record import counting
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.request import Request


def spots(n_data=701, noise=0.02, dtype=float, shape=(5, 14, 17)):
    """Data that each see a round patch of every layer, of a mesh with uneven cells and some that are held."""
    rng = np.random.default_rng(0)
    z, y, x = (np.ravel(each) for each in np.indices(shape) / np.reshape(shape, (3, 1, 1, 1)))
    east, north = rng.uniform(0, 1, (2, n_data, 1))
    matrix = np.maximum(1 - np.hypot(x - east, y - north) / (0.15 + 0.3 * z), 0) ** 2
    errors = rng.uniform(0.5, 2, n_data)
    clean = matrix @ (np.hypot(x - 0.4, y - 0.6) < 0.2)
    data = clean + noise * clean.std() * errors * rng.standard_normal(n_data)
    scale = rng.uniform(0.5, 1, z.size) * (x + z < 1.5)
    penalty = Regularization([rng.uniform(1, 2, size) for size in shape], [2, 3, 3], scale)
    return LinearProblem(matrix.astype(dtype), data, errors, penalty, np.zeros(z.size), np.hstack([east**0, east]))


def operator_and_prior(problem):
    penalty = problem.regularization
    weighted = problem.matrix * penalty.scale.ravel() / problem.relative_errors[:, None]
    return weighted, np.linalg.inv(penalty.sparse().toarray())


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-11)])
def test_k_from_bands_of_rows(dtype, tolerance):
    problem = spots()
    weighted, prior = operator_and_prior(problem)
    expected = weighted @ prior @ weighted.T
    np.testing.assert_allclose(data_space.data_kernel(problem, dtype), expected, atol=tolerance * expected.max())


@pytest.mark.parametrize("stored_as", [np.asarray, scipy.sparse.csr_array])
def test_the_exact_appraisal_in_batches(stored_as, monkeypatch):
    monkeypatch.setattr("geoinv.solvers.appraisal._BATCH_VALUES", 50_000)
    problem = spots()
    solution = tikhonov.solve(problem, Request())
    weighted, prior = operator_and_prior(problem)
    weighted = Weighted(problem).project(weighted.T).T
    posterior = np.linalg.inv(weighted.T @ weighted / solution.beta + np.linalg.inv(prior))
    expected = np.diag(posterior @ weighted.T @ weighted) / solution.beta
    found = dataclasses.replace(problem, matrix=stored_as(problem.matrix)).appraise(solution, silent)
    np.testing.assert_allclose(found.resolution, expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize("n_rows", [2, 4, 7])
def test_products_with_a_large_sparse_matrix(n_rows):
    problem, rng = spots(), np.random.default_rng(1)
    dense = Weighted(problem)
    sparse = Weighted(dataclasses.replace(problem, matrix=scipy.sparse.csr_array(problem.matrix)))
    rows = dense.project(rng.standard_normal((n_rows, problem.n_data)))
    expected = dense.kernel_times(rows)
    np.testing.assert_allclose(sparse.kernel_times(rows), expected, atol=1e-12 * expected.max())
    assert "sparse products" in sparse.problem.memo


@pytest.mark.parametrize(
    "sizes",
    [
        pytest.param({}, id="usual"),
        pytest.param({"dtype": np.float32}, id="single precision"),
        pytest.param({"noise": 0.002}, id="quiet"),
        pytest.param({"shape": (1, 4, 5), "dtype": np.float32}, id="fewer cells than steps"),
        pytest.param({"n_data": 30}, id="fewer data than probes"),
    ],
)
def test_a_block_finds_what_separate_chains_do_in_fewer_products(sizes, monkeypatch):
    with counting() as in_a_block:
        found = lanczos.solve(spots(**sizes), Request())
    monkeypatch.setattr(block_lanczos, "MOST_DATA", 0)
    with counting() as apart:
        expected = lanczos.solve(spots(**sizes), Request())
    assert found.converged and found.noise == pytest.approx(expected.noise, rel=0.005)
    assert in_a_block.products < 0.6 * apart.products or found.iterations == 6  # which is the first check
    exact = tikhonov.solve(spots(**sizes), Request(rule="fixed", beta=found.beta))
    assert np.linalg.norm(found.model - exact.model) < 0.01 * np.linalg.norm(exact.model)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_basis_of_the_steps_speeds_the_simulated_surveys(dtype, monkeypatch):
    problem = spots(dtype=dtype)
    beta = lanczos.solve(problem, Request()).beta
    with counting() as with_basis:
        found = prior_samples.simulate(Weighted(problem), beta, silent)
    with counting() as without:
        prior_samples.simulate(Weighted(spots(dtype=dtype)), beta, silent)
    assert with_basis.products < without.products / 3

    # The appraisal counts the degrees of freedom from y' K y, so a rough solution must not inflate that.
    monkeypatch.setattr(prior_samples, "_ACCURACY", 1e-6)
    weighted = Weighted(spots())
    exact = prior_samples.simulate(weighted, beta, silent)
    norms = [np.sum(each.multipliers * weighted.kernel_times(each.multipliers)) for each in (found, exact)]
    assert norms[0] == pytest.approx(norms[1], rel=0.025)
