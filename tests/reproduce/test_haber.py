"""Small seeded versions of the experiments of Haber (1997), against the ratios of his tables."""

import haber
import haber_problems as problems
import numpy as np
import pytest


def test_beside_a_fault_gcv_finds_white_noise_and_takes_correlated_noise_for_signal():
    white, correlated = (haber.fault_ratios(kind, 0.01, 7)[:4] for kind in ("proportional", "correlated"))
    assert min(white) > 0.8 and max(white) < 1.05
    assert max(correlated) < 0.75


@pytest.mark.parametrize(
    "name", ["cgls:gcv", "lsqr:gcv", "gradient-subspace:gcv", "multilevel-tsvd:gcv", "hybrid-lsqr:trace-gcv"]
)
def test_a_profile_is_fitted_to_its_noise_and_cgls_is_cheapest(name):
    problem = problems.profile(0.6)
    (ratio, cost), (_, least) = (
        haber.linear_ratios(problem, problem.matrix @ problem.truth, each, 0.1, 5) for each in (name, "cgls:gcv")
    )
    assert ratio == pytest.approx(1, abs=0.05) and cost >= 0.85 * least


def test_the_linear_misfit_tracks_the_noise_and_not_the_nonlinear_remainder():
    problem, clean = haber.linearized_interface(0.5)
    assert np.linalg.norm(clean - problem.matrix @ problem.truth) > 10 * 0.01 * np.linalg.norm(clean)
    assert haber.linear_ratios(problem, clean, "cgls:gcv", 0.01, 3)[0] < 1.2


@pytest.mark.parametrize("make", [problems.volume, problems.rays])
def test_a_volume_and_rays_are_fitted_to_their_noise(make):
    problem = make(0.3)
    assert haber.linear_ratios(problem, problem.matrix @ problem.truth, "cgls:trace-gcv", 0.2, 3)[0] == pytest.approx(
        1, abs=0.05
    )


def test_in_spect_cgls_ends_closer_and_noisier_than_the_hybrid():
    cgls, hybrid = (haber.spect_figures(name, 2, 0.5) for name in ("cgls:gcv", "hybrid-lsqr:gcv"))
    assert cgls[0] < hybrid[0] and cgls[1] > hybrid[1]


def test_occam_oscillates_about_the_least_norm_that_cooling_finds():
    path, run = haber.two_layer_path("occam")
    assert not run.converged and (np.diff(np.sign(path[-4:, 0] - path[-4:, 1])) != 0).all()
    assert haber.two_layer_path("cooling")[1].model == pytest.approx([1.19, 1.19], abs=0.01)


def test_gcv_needs_few_jacobians_and_one_alone_fails_on_mt():
    problem, noises = problems.magnetotellurics(), 0.025 * np.random.default_rng(0).standard_normal((3, 32))
    figures = {
        name: haber.strategy_figures(problem, name, noises)
        for name in ("gcv-full", "gcv-cgls", "gcv-hybrid", "cooling", "chord", "broyden")
    }
    for name in ("gcv-full", "gcv-cgls", "gcv-hybrid"):
        assert 0.75 < figures[name][0] < 1.1 and 3 <= figures[name][1] <= 16
    assert 13 <= figures["cooling"][1] <= 63
    assert figures["chord"][0] > 1.5 and figures["broyden"][0] > 1.5
