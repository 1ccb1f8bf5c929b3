"""Every listed method on every kind of survey that it claims."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import synthetic

import geoinv
from geoinv.api.catalogue import catalogue
from geoinv.api.resolve import resolve
from geoinv.data import truth
from geoinv.messages import silent
from geoinv.solvers import driver
from geoinv.solvers.problem import SoundingProblem


def one_slice():
    whole = geoinv.synth("spect", stations=32, noise=0.1)
    counts = whole.observed.values[:, 5:6].reshape(32, 1, 32, 2).sum(axis=3)
    survey = geoinv.Survey.from_arrays("spect", counts=counts, angle=whole["angle"], bin_size=0.01, row_size=0.005)
    return survey.with_true_model(whole.true_model.isel(z=[6]), np.sqrt(np.median(counts[counts > 0])))


@cache
def case(family):
    """A survey with its true model, its settings, and its noise."""
    if family == "interface":
        survey, settings = synthetic.interface(200), {**synthetic.INTERFACE, "cell_size": 1000}
    elif family == "few-layer":
        survey, settings = geoinv.synth("mt", stations=1, seed=3), {"model": "few-layer"}
    elif family in ("spect", "heights"):
        survey, settings = one_slice() if family == "spect" else synthetic.at_several_heights(), {}
    else:
        survey = geoinv.synth(family, stations={"gravity": 150, "crosshole": 400, "mt": 1, "fdem": 16}[family], seed=3)
        settings = {"cell_size": 200} if family == "gravity" else {}
    return survey, settings, survey.info()["true_noise"]


# The least correlation with the truth. Smooth models of sharp bodies, seen from afar, cannot come much nearer.
LIKENESS = {"gravity": 0.35, "crosshole": 0.6, "spect": 0.85, "interface": 0.9, "mt": 0.75, "fdem": 0.7, "heights": 0.9}
LIKENESS["few-layer"] = 0.85  # of the same sounding as "mt", whose true layers are as sharp as its own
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
    result = geoinv.invert(survey, method=method, appraise=False, **settings)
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
    run = resolve(survey, settings | {"method": method})
    problem = run.plan.problem(run.route, silent)
    first, second = (driver.run(method, in_other_units(problem, factor), run.request, silent) for factor in (1, 1000))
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
    result = geoinv.invert(survey, method=method, norm=norm, appraise=False, **settings)
    assert 0.6 < np.sqrt(result.info()["misfit"] / result.dataset.attrs["n_fitted"]) / noise < 1.35
    assert np.corrcoef(*truth.paired(result))[0, 1] > LIKENESS[family]
