"""Every listed method on every kind of survey that it claims."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import geoinv
from geoinv.api.catalogue import catalogue
from geoinv.api.inversion import Run
from geoinv.api.requests import checked_request
from geoinv.data import truth
from geoinv.messages import silent
from geoinv.physics.fdem.coils import Coils
from geoinv.solvers import methods
from geoinv.solvers.problem import SoundingProblem


def interface():
    """A basin and a swell of 10 m about a depth of 40 m, from thin vertical rods."""
    rng, grid = np.random.default_rng(0), geoinv.Mesh(*[np.linspace(-100, 500, 121)] * 2, [-1, 0])
    x, y = np.meshgrid(*grid.centres[:2])
    depth = (
        40
        + 10 * np.exp(-((x - 130) ** 2 + (y - 250) ** 2) / 6000)
        - 10 * np.exp(-((x - 280) ** 2 + (y - 140) ** 2) / 6000)
    )
    east, north = rng.uniform(0, 400, (2, 200))
    square = (east[:, None] - x.ravel()) ** 2 + (north[:, None] - y.ravel()) ** 2
    clean = 6.6743e-6 * 500 * 25 * ((square + depth.ravel() ** 2) ** -0.5 - (square + 1600) ** -0.5).sum(axis=1)
    survey = geoinv.Survey.from_arrays(
        "gravity", easting=east, northing=north, upward=0, gravity=clean + rng.normal(0, 0.003, 200)
    )
    return (
        survey,
        {"model": "interface", "contrast": 500, "reference_depth": 40, "cell_size": 40},
        0.003,
        grid.model("interface_depth", depth[None]),
    )


def one_slice():
    whole = geoinv.synth("spect", stations=32, noise=0.1)
    counts = whole.observed.values[:, 5:6].reshape(32, 1, 32, 2).sum(axis=3)
    survey = geoinv.Survey.from_arrays("spect", counts=counts, angle=whole["angle"], bin_size=0.01, row_size=0.005)
    return survey, {}, np.sqrt(np.median(counts[counts > 0])), whole.true_model.isel(z=[6])


def at_several_heights():
    """Three soundings of a smooth conductor, weak enough for McNeill's model."""
    geometry = {"orientation": np.repeat(["hcp", "vcp"], 10), "height": np.tile(np.linspace(0.1, 1, 10), 2)}
    blank = geoinv.Survey.from_arrays(
        "fdem", easting=[0, 1, 2], northing=0, spacing=1, frequency=1e3, apparent_conductivity=0, **geometry
    )
    tops = np.arange(200) * 0.02
    profile = 1e-3 * (0.3 + np.exp(-((tops - 0.5) ** 2) / 0.3))
    clean = Coils(blank).mcneill(np.diff(tops))(np.log(profile)[None])[0]
    noisy = clean * (1 + 1e-3 * np.random.default_rng(0).standard_normal((3, 20)))
    return (
        blank.with_data(apparent_conductivity=noisy),
        {},
        np.median(clean),
        geoinv.layered_model("conductivity", tops[1:], np.tile(profile, (3, 1))),
    )


@cache
def case(family):
    """A survey, its settings, its noise and its true model."""
    if family in (made := {"interface": interface, "spect": one_slice, "heights": at_several_heights}):
        survey, settings, noise, model = made[family]()
        return survey.with_true_model(model, noise), settings, noise
    survey = geoinv.synth(family, stations={"gravity": 150, "crosshole": 400, "mt": 1, "fdem": 16}[family], seed=3)
    return survey, {"gravity": {"cell_size": 200}}.get(family, {}), survey.info()["true_noise"]


# The least correlation with the truth. Smooth models of sharp bodies, seen from afar, cannot come much nearer.
LIKENESS = {"gravity": 0.35, "crosshole": 0.6, "spect": 0.85, "interface": 0.9, "mt": 0.75, "fdem": 0.7, "heights": 0.9}
# These say so when their Jacobian, their weight or their projection does not settle, as their sources expect.
MAY_STOP_SHORT = ("chord", "broyden", "gcv-full", "tmngn", "mngn2-alpha-beta")


@pytest.mark.parametrize(
    ("family", "method"),
    [
        (family, entry["name"])
        for entry in catalogue()
        for family in entry["suits"]
        if family not in ("matrix", "function")
    ],
)
def test_the_fit_and_the_model(family, method, tmp_path):
    family = "heights" if method == "riesz" else family
    survey, settings, noise = case(family)
    result = geoinv.invert(survey, method=method, **settings)
    facts = result.info()
    assert result.converged or (method in MAY_STOP_SHORT and result.warnings), facts["reason"]
    ratio = np.sqrt(facts["misfit"] / result.dataset.attrs["n_fitted"]) / noise
    assert 0.5 < ratio < {"fbp": 2, "linearized": 2.5}.get(method, 1.35)
    assert np.corrcoef(*truth.paired(result))[0, 1] > LIKENESS[family]
    assert facts["method"] == method and any(result.counts.values()) and result["history_misfit"].size
    result.save(tmp_path / "result.nc")
    assert json.dumps(geoinv.load(tmp_path / "result.nc").info()) == json.dumps(facts)


def in_other_units(problem, factor):
    if isinstance(problem, SoundingProblem):
        return replace(
            problem,
            evaluate=lambda *given: tuple(factor * part for part in problem.evaluate(*given)),
            data=factor * problem.data,
            stated_noise=None if problem.stated_noise is None else factor * problem.stated_noise,
        )
    return replace(
        problem,
        forward=lambda *given: factor * problem.forward(*given),
        jacobian=lambda *given: factor * problem.jacobian(*given),
        linear=replace(problem.linear, data=factor * problem.linear.data),
    )


@pytest.mark.parametrize("method", ["mngn2", "rtr", "etr"])
@pytest.mark.parametrize("family", ["line-pb", "fdem", "interface"])
def test_the_model_does_not_depend_on_the_unit_of_the_data(family, method, field):
    survey, settings = (
        (geoinv.read(sorted(field("mt/line-pb").iterdir()), "mt"), {}) if family == "line-pb" else case(family)[:2]
    )
    problem = Run(survey, settings).plan.problem(method, silent)
    first, second = (
        methods.run(method, in_other_units(problem, factor), checked_request(method, {}), silent)
        for factor in (1, 1000)
    )
    assert first.converged and second.noise == pytest.approx(1000 * first.noise, rel=1e-4)
    assert second.model == pytest.approx(first.model, abs=1e-3)


def test_the_noise_level_comes_from_gcv_unless_it_is_given():
    survey = case("mt")[0]
    assert any("that of GCV was taken" in warning for warning in geoinv.invert(survey, method="rtr").warnings)
    given = geoinv.invert(survey, method="rtr", noise=0.03, tau=1.05)
    assert not given.warnings and 0.8 < np.sqrt(given.info()["misfit"] / 80) / 0.03 <= 1.05
    assert geoinv.invert(given).model.equals(given.model)


@pytest.mark.parametrize(
    ("family", "method"), [("gravity", "tsvd"), ("crosshole", "cgls"), ("mt", "occam"), ("interface", "rtr")]
)
@pytest.mark.parametrize("norm", ["compact", "blocky"])
def test_other_norms_keep_the_fit(family, method, norm):
    survey, settings, noise = case(family)
    result = geoinv.invert(survey, method=method, norm=norm, **settings)
    assert 0.6 < np.sqrt(result.info()["misfit"] / result.dataset.attrs["n_fitted"]) / noise < 1.35
    assert np.corrcoef(*truth.paired(result))[0, 1] > LIKENESS[family]
