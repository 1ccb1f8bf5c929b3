"""No method runs the default twice, and a comparison builds, screens and runs the pilot once for all its methods."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import synthetic

import geoinv
from geoinv.forms import Form
from geoinv.physics.gravity.volume import VolumePlan
from geoinv.solvers.methods import METHODS
from geoinv.solvers.screening import solving
from geoinv.solvers.soundings import gcv_cooling


@cache
def case(family):
    """A small survey, and its settings."""
    if family == "interface":
        return synthetic.interface(100), {**synthetic.INTERFACE, "cell_size": 2000}
    survey = geoinv.synth(family, stations={"gravity": 100, "crosshole": 200, "mt": 2, "fdem": 9}[family], seed=3)
    if family == "mt":  # with a blunder, which --robust must find
        real = survey["impedance_real"].values.copy()
        real[0, 10] *= 5
        survey = survey.with_data(impedance_real=real, impedance_imag=survey["impedance_imag"].values)
    return survey, {"cell_size": 250} if family == "gravity" else {}


@pytest.fixture
def default_runs(monkeypatch):
    """The forms of the problems that a default method has been given, one for each run."""
    forms = []

    def counted(solve, form):
        return lambda *arguments: forms.append(form) or solve(*arguments)

    for name in ("tikhonov", "lanczos", "gcv-newton", "gcv-cooling"):
        for form, solver in METHODS[name].solvers.items():
            monkeypatch.setitem(METHODS[name].solvers, form, replace(solver, solve=counted(solver.solve, form)))
    return forms


def count_calls(monkeypatch, calls, owner, name):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.update([name]) or original(*arguments))


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("gravity", {}),
        ("gravity", {"method": "tsvd"}),
        ("gravity", {"method": "tsvd", "noise": 0.03}),
        ("gravity", {"method": "tsvd", "rule": "lcurve"}),
        ("gravity", {"method": "tikhonov-svd", "beta": 1e-6, "robust": True}),
        ("crosshole", {"method": "cgls", "rule": "discrepancy", "robust": True}),
        ("mt", {"method": "rtr"}),
        ("mt", {"method": "occam", "robust": True}),
        ("mt", {"method": "occam", "noise": 0.05}),
        ("fdem", {"method": "rtr", "robust": True}),
        ("fdem", {"robust": True}),
    ],
)
def test_the_default_runs_once(family, settings, default_runs):
    survey, shared = case(family)
    assert geoinv.invert(survey, **shared, **settings)["posterior_std"].max() > 0
    assert len(default_runs) == 1


def test_an_interface_has_one_pilot(default_runs):
    """The appraisal solves one linearization, about a model that no pilot has seen."""
    survey, settings = case("interface")
    geoinv.invert(survey, **settings, method="rtr")
    assert Counter(default_runs) == {Form.NONLINEAR: 1, Form.LINEAR: 1}


@pytest.mark.parametrize(("family", "method"), [("gravity", "auto"), ("crosshole", "auto"), ("mt", "occam")])
def test_the_first_round_of_a_norm_serves_the_appraisal(family, method, default_runs):
    survey, shared = case(family)
    settings = shared | {"method": method}
    geoinv.invert(survey, **settings, norm="compact", appraise=False)
    rounds = len(default_runs)
    compact = geoinv.invert(survey, **settings, norm="compact")
    assert len(default_runs) == 2 * rounds
    np.testing.assert_allclose(compact["resolution"], geoinv.invert(survey, **shared)["resolution"], atol=1e-6)


def test_the_soundings_alone_serve_the_appraisal_of_a_lateral_model(monkeypatch):
    count_calls(monkeypatch, calls := Counter(), gcv_cooling, "_solve")
    geoinv.invert(case("mt")[0], lateral=True)
    assert calls == {"_solve": 1}


@pytest.mark.parametrize(
    ("family", "methods"), [("gravity", ["tsvd:discrepancy", "auto", "tsvd:lcurve"]), ("mt", ["auto", "occam", "rtr"])]
)
def test_a_comparison_shares_its_work_and_changes_no_result(family, methods, default_runs, monkeypatch):
    survey, settings = case(family)
    calls = Counter()
    for owner, name in ((VolumePlan, "__init__"), (VolumePlan, "problem"), (solving, "screen")):
        count_calls(monkeypatch, calls, owner, name)
    comparison = geoinv.compare(survey, methods, **settings, appraise=True, collimator="lehr")  # which draws a warning
    assert len(default_runs) == 1
    assert calls == ({"__init__": 1, "problem": 1, "screen": 1} if family == "gravity" else {})

    for entry, shared in zip(methods, comparison.results.values(), strict=True):
        method, _, rule = entry.partition(":")
        alone = geoinv.invert(survey, **settings, method=method, rule=rule or None, collimator="lehr")
        np.testing.assert_array_equal(shared.model, alone.model)
        np.testing.assert_allclose(shared["posterior_std"], alone["posterior_std"], rtol=1e-6)
        assert (shared.noise, shared.counts, shared.warnings) == (alone.noise, alone.counts, alone.warnings)
