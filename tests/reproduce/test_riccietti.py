"""Small seeded versions of the experiments of Riccietti (2017), against her tables and checked values."""

import numpy as np
import pytest
import riccietti
import riccietti_problems as problems
import scipy.optimize
import scipy.stats
from riccietti_problems import fredholm


@pytest.mark.parametrize(
    ("rule", "damping", "eigenvalues", "step"),
    [
        ("rectangle", 17.4, (5.1185, 0.18185, 5.784e-3, 1.328e-4, 1.845e-6), (0.180, 0.202, 0.210, 0.202, 0.180)),
        ("trapezoid", 15.7, (3.8328, 0.08478, 2.288e-3, 7.12e-5, 1.557e-6), (0.078, 0.176, 0.183, 0.176, 0.078)),
    ],
)
def test_the_slides_spectrum(rule, damping, eigenvalues, step):
    ours = riccietti.spectrum(rule, damping)
    assert ours[0] == pytest.approx(eigenvalues, rel=1e-3)
    assert -ours[1] == pytest.approx(step, abs=1e-3)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("place", range(4))
def test_table_4_2(number, place):
    problem, (steps, error, hankes) = fredholm(number), riccietti.PUBLISHED[1e-2][number - 1][place]
    start = list(problem.starts)[place]
    ours = riccietti.figures(problem, start, "rtr", 1e-2, 5)
    assert ours[0] == pytest.approx(steps, abs=3) and ours[1] == pytest.approx(error, rel=0.2)
    if hankes:
        assert riccietti.figures(problem, start, "rlm", 1e-2, 5)[1] == pytest.approx(hankes, rel=0.35)


def test_the_standard_trust_region_fits_the_noise():
    errors = [riccietti.figures(fredholm(1), "0", method, 1e-2, 3)[1] for method in ("rtr", "standard-trust-region")]
    assert errors[1] > 10 * errors[0]


@pytest.mark.parametrize(("name", "steps", "error"), [("P1", 58, 0.160), ("R1", 81, 0.33), ("R3", 42, 0.25)])
def test_elliptical_values(name, steps, error):
    assert riccietti.elliptical_figures(name, 1e-2, 1) == pytest.approx((steps, error), rel=0.25)


def test_only_the_elliptical_region_copes_with_a_residual():
    problem, data, _ = riccietti.elliptical_case("P1")
    run = riccietti.noisy_runs(problem, problem.starts["0"], "rtr", 1e-2, 1, data, iterations=100)[0]
    assert not run.converged and run.history["error"][-1] > 0.4 * np.linalg.norm(problem.truth)


def test_assimilation_stops_when_the_residual_is_noise():
    problem = problems.wave(nodes=60, times=24)
    nudge = 1e-6 * np.random.default_rng(0).standard_normal(60)
    change = problem.forward(problem.truth + nudge) - problem.forward(problem.truth)
    assert problem.jacobian(problem.truth) @ nudge == pytest.approx(change, abs=1e-10)
    for settings in ({"sample": 200, "sample_error": "measured"}, {"covariance": riccietti.correlated_prior(60)}):
        run, error = riccietti.assimilate(problem, "lmn", **settings)
        assert run.converged and error < 0.04
    assert not problems.looks_like_noise(scipy.stats.uniform.rvs(-1.7, 3.4, 1000, random_state=0))


def test_the_subsampled_classifier_is_scipys():
    problem = problems.logistic(2000, 8)[0]
    run = riccietti.train(problem, 2000, "lmn", sample=125, sample_error="formula")
    best = scipy.optimize.minimize(lambda x: np.sum(problem.forward(x, slice(None)) ** 2) + x @ x / 2000, np.zeros(8))
    assert run.converged and run.history["share"][1] < 1
    assert run.model == pytest.approx(best.x, abs=3e-3)
