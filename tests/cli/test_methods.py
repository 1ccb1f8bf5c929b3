import json

import matplotlib.image
import pytest

import geoinv
from geoinv.solvers.methods import METHODS


def test_methods_lists_what_each_suits_and_needs(run):
    listed = json.loads(run("methods", "--json").stdout)["methods"]
    assert [entry["name"] for entry in listed] == list(METHODS)
    text = run("methods", "mt").stdout
    assert "occam" in text and "needs noise level" in text and "tsvd" not in text
    assert "Choose from: gravity" in run("methods", "seismic", status=2).stderr


def test_compare_prints_the_table_and_draws_the_models(run, gravity_survey, gravity_result):
    gravity_survey.save("s.nc")
    names = ("--method", "auto", "--method", "cgls:lcurve", "--cell-size", 125)
    rows = json.loads(run("compare", "s.nc", *names, "--json").stdout)["methods"]
    assert [(row["method"], row["rule"]) for row in rows] == [("auto (tikhonov)", "gcv"), ("cgls:lcurve", "lcurve")]
    assert rows[0]["misfit"] == pytest.approx(float((gravity_result.residual**2).sum()))
    assert all(0.5 < row["error"] < 1 and row["products"] and row["seconds"] for row in rows)
    assert matplotlib.image.imread("s.compare.png").std() > 0.05
    assert "Model norm" in run("compare", "s.nc", *names, "--no-figure").stdout


@pytest.mark.parametrize(("kind", "stations"), [("mt", 1), ("fdem", 12), ("crosshole", 200)])
def test_the_usual_selection_runs_on_other_kinds(kind, stations):
    comparison = geoinv.compare(geoinv.synth(kind, stations=stations))
    assert len(comparison.table) >= 5 and comparison.table["error"].max() < 1
    assert comparison.plot().axes


def test_auto_says_why_and_a_wrong_choice_is_refused_with_the_right_ones(run, gravity_survey):
    gravity_survey.save("s.nc")
    assert "one decomposition" in run("invert", "s.nc", "--dry-run").stdout
    assert "Choose from: tikhonov" in run("invert", "s.nc", "--method", "occam", status=2).stderr
    assert "Choose from: gcv" in run("invert", "s.nc", "--method", "tsvd", "--rule", "reml", status=2).stderr
    assert "--q does not apply" in run("compare", "s.nc", "--method", "cgls", "--q", 0.5, "--no-figure").stderr


@pytest.mark.parametrize(("kind", "method"), [("mt", "rtr"), ("fdem", "mngn2"), ("crosshole", "tsvd")])
def test_a_method_with_no_weight_has_a_report(run, kind, method, tmp_path):
    run("synth", kind, "-o", "s.nc", "--stations", {"mt": 1, "fdem": 12, "crosshole": 200}[kind])
    outcome = run("invert", "s.nc", "--method", method)
    assert "Could not" not in outcome.stderr and method in (tmp_path / "s.result.html").read_text("utf-8")
