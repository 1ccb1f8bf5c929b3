import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import geoinv
from geoinv.kinds import KINDS

SURVEYS = Path(__file__).parents[2] / "surveys"


@pytest.fixture
def survey(tmp_path, gravity_survey):
    return gravity_survey.save(tmp_path / "survey.nc")


def test_from_a_field_file_to_a_report(run, gravity_survey):
    geoinv.export(gravity_survey, "stations.grv")
    run("import", "gravity", "stations.grv", "-o", "survey.nc")
    summary = run("invert", "survey.nc").stdout
    result = geoinv.load("survey.result.nc")
    assert f"{result.noise:.2g} mGal (95 % interval" in summary and "estimated from the data" in summary
    assert Path("survey.result.html").read_text("utf-8").count("<img") == 7
    assert "Lightest" in run("info", "survey.result.nc").stdout

    run("export", "survey.result.nc", "-o", "model.den")
    run("forward", "survey.nc", "model.den", "--mesh", "model.msh", "-o", "predicted.nc")
    np.testing.assert_allclose(geoinv.load("predicted.nc")["gravity"], result.predicted, atol=1e-6)


def test_json_holds_the_promised_keys(run, survey):
    outcome = run("invert", survey, "--json", "--no-report", "--cell-size", 200, "--noise", 0.2)
    facts = json.loads(outcome.stdout)
    assert facts.keys() >= {"method", "beta", "noise", "noise_scale", "iterations", "n_cells", "seconds"}
    expected = {
        "kind": "gravity",
        "n_stations": 150,
        "n_data": 150,
        "rule": "discrepancy",
        "noise_unit": "mGal",
    }
    assert facts.items() >= expected.items() and facts["converged"] is True
    assert facts["warnings"][0] in outcome.stderr
    assert not Path("survey.result.html").exists()
    assert json.loads(run("info", "survey.result.nc", "--json").stdout) == facts


def test_a_run_that_does_not_converge_is_written_and_exits_3(run, survey, write):
    mesh = write("3 3 2\n0 0 0\n3*700\n3*700\n2*300\n")
    assert "NOT converged" in run("invert", survey, "--mesh", mesh, "--noise", 1e-4, "--no-report", status=3).stdout
    assert not geoinv.load("survey.result.nc").converged


def test_flags_override_the_config_and_a_dry_run_writes_nothing(run, survey, write):
    config = write('cell-size = 250\ndepth = 600\nrule = "reml"\n', "run.toml")
    plan = json.loads(run("invert", survey, "--config", config, "--depth", 500, "--dry-run", "--json").stdout)
    assert plan["settings"].items() >= {"cell_size": 250, "depth": 500, "rule": "reml"}.items()
    assert not Path("survey.result.nc").exists()


def test_a_failed_report_does_not_cost_the_result(run, survey, monkeypatch):
    monkeypatch.setattr("geoinv.views.report.summary", lambda result: 1 / 0)
    monkeypatch.setattr("geoinv.views.report._scene_section", lambda result, scene: ("", "", b""))
    assert "result is whole" in run("invert", survey, "--cell-size", 250).stderr
    assert geoinv.load("survey.result.nc").converged and not Path("survey.result.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["invert", "absent.nc"], "absent.nc: no such file"),
        (["invert", "stations.csv"], "geoinv import"),
        (["invert", "survey.nc", "-o", "survey.nc"], "is an input"),
        (["invert", "survey.nc", "-o", "nowhere/result.nc"], "does not exist"),
        (["invert", "survey.nc", "--config", "run.toml"], "Unknown setting 'cellsize'"),
        (["invert", "survey.nc", "--method", "magic"], "Unknown method"),
        (["import", "gravity", "stations.csv", "-o", "stations.csv"], "is an input"),
        (["import", "gravity", "stations.csv", "--column", "gravity", "-o", "x.nc"], "ROLE=NAME_OR_NUMBER"),
        (["export", "survey.nc", "-o", "model.xyz"], "extension"),
        (["view", "survey.nc", "--screenshot", "a.gif"], ".png"),
        (["synth", "gravity", "--noise", "5", "-o", "x.nc"], "fraction"),
        (["report", "survey.nc"], "Invert it first"),
    ],
)
def test_bad_input_exits_2_and_touches_nothing(run, survey, write, tmp_path, arguments, message):
    write("x,y,z,g\n1,2,3,4\n", "stations.csv")
    write("cellsize = 3\n", "run.toml")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = run(*arguments, status=2)
    assert message in outcome.stderr and not outcome.stdout
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("kind", KINDS)
def test_the_example_surveys_are_what_their_commands_make(run, kind):
    stored = geoinv.load(SURVEYS / f"{kind}.nc")
    run(*stored.dataset.attrs["source"].split()[1:], "-o", "again.nc")
    np.testing.assert_allclose(geoinv.load("again.nc").observed, stored.observed, rtol=1e-7)


def test_help_loads_no_heavy_package():
    code = "import sys, geoinv.cli; print({'numpy', 'xarray', 'numba', 'matplotlib', 'pyvista'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("kind", "stations", "low", "high"),
    [
        ("gravity", 60, -20, 90),
        ("crosshole", 200, 0.095, 0.12),
        ("spect", 16, 0, 2),
        ("mt", 2, 20, 300),
        ("fdem", 20, 0.012, 0.07),
    ],
)
def test_bounds_hold_for_every_kind(run, kind, stations, low, high):
    run("synth", kind, "--stations", stations, "-o", "survey.nc")
    run("invert", "survey.nc", "--bounds", low, high, "--no-report")
    model = geoinv.load("survey.result.nc").model
    assert [float(model.min()), float(model.max())] == pytest.approx([low, high])
    assert "lower limit" in run("invert", "survey.nc", "--bounds", high, low, status=2).stderr


@pytest.mark.parametrize(("kind", "stations"), [("crosshole", 64), ("spect", 8), ("fdem", 8)])
def test_data_that_are_all_equal_draw_a_warning(run, kind, stations):
    survey = geoinv.synth(kind, stations=stations)
    survey.with_data(**{survey.observed.name: np.full(survey.observed.shape, 0.02)}).save("survey.nc")
    assert "All the data equal 0.02" in run("invert", "survey.nc", "--dry-run").stderr
