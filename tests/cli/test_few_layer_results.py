"""What a few-layer result gives: its model, its summary, its exports and pictures, and other runs."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from few_layer import THIN, fdem_survey, layers, mt_survey, river

import geoinv
from geoinv import views
from geoinv.views.soundings.model import MODEL_PICTURES

SETTINGS = {"model": "few-layer", "layers": 2, "fix": "conductivity1=48mS/m", "effects": "none"}


@pytest.fixture(scope="module")
def river_result():
    """It has too many interfaces for each to be among the common depths."""
    rng = np.random.default_rng(3)
    survey = fdem_survey(*river(rng, 110, reach=8), rng, upward=np.linspace(50, 55, 110))
    return geoinv.invert(survey, **SETTINGS)


@pytest.fixture(scope="module")
def mt_result():
    rng = np.random.default_rng(3)
    return geoinv.invert(mt_survey(*layers(rng, 1, *THIN), rng), model="few-layer", layers=3)


def test_the_model_on_common_depths_gives_the_predicted_data(river_result, mt_result):
    again = geoinv.forward(river_result.survey, river_result.model)
    np.testing.assert_allclose(again.observed, river_result.predicted, rtol=1e-3)
    again = geoinv.forward(mt_result.survey, mt_result.model)
    z = again["impedance_real"].values[..., 1] + 1j * again["impedance_imag"].values[..., 1]
    np.testing.assert_allclose(np.log(np.abs(z)), mt_result.predicted[..., 0], atol=1e-5)


def test_each_cell_has_the_interval_of_the_layers_that_may_reach_it(river_result):
    low, high = river_result.interval()
    assert ((low <= 1.000001 * river_result.model) & (river_result.model <= 1.000001 * high)).all()
    np.testing.assert_allclose(high[:, -1], river_result["layer_conductivity_high"][:, 1])
    np.testing.assert_allclose(low[:, 0], 0.048)


def test_the_command_with_repeated_fixes_and_then_again_from_its_result(run, tmp_path):
    run("synth", "fdem", "-o", "s.nc", "--stations", 10)
    options = ("--model", "few-layer", "--layers", 3, "--fix", "resistivity1=50", "--fix", "depth1=50cm")
    assert json.loads(run("invert", "s.nc", *options, "--dry-run", "--json").stdout)["method"] == "multistart"
    summary = run("invert", "s.nc", *options, "--no-report").stdout
    assert "20 mS/m (fixed), down to 0.5 m (fixed)" in summary

    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    printed = run("invert", "s.result.nc", "-o", "again.nc", "--json", "--no-report").stdout
    found = json.loads(printed, parse_constant=refuse)["layers"]
    assert found == geoinv.load("s.result.nc").layers and found[0]["conductivity"] == pytest.approx(0.02)
    assert found[1]["depth_interval"][0] < 3 < found[1]["depth_interval"][1] and "depth" not in found[2]

    (tmp_path / "run.toml").write_text('model = "few-layer"\n[fix]\ndepth1 = 0.5\n')
    assert "fix depth1=0.5" in run("invert", "s.nc", "--config", "run.toml", "--dry-run").stdout
    assert "auto (multistart)" in run("compare", "s.nc", *options).stdout
    assert "multistart" in run("methods", "few-layer").stdout


def test_a_result_lends_its_bounds_but_not_its_layers_to_the_other_model(mt_result):
    bounded = geoinv.invert(mt_result, bounds=(1, 250), appraise=False)
    smooth = geoinv.invert(bounded, model="smooth")
    assert smooth.model.shape[1] > 30 and smooth.model.max() == pytest.approx(250) and not smooth.layers
    assert any("`layers` does not apply to another kind of model" in warning for warning in smooth.warnings)
    assert "reference" in geoinv.invert(mt_result.survey, reference=mt_result)


def test_a_model_of_another_kind_of_survey_is_named(run, gravity_survey, mt_result):
    gravity_survey.save("g.nc")
    mt_result.survey.save("m.nc")
    assert "unless it is volume, section" in run("invert", "g.nc", "--model", "few-layer", "--dry-run").stderr
    assert "unless it is smooth or few-layer" in run("invert", "m.nc", "--model", "interface", "--dry-run").stderr


def test_exports(river_result, tmp_path):
    geoinv.export(river_result, tmp_path / "layers.csv")
    table = pd.read_csv(tmp_path / "layers.csv")
    water, bed = table[table["layer"] == 1], table[table["layer"] == 2]
    for end in ("", "_low", "_high"):
        np.testing.assert_allclose(water[f"base{end}"], river_result[f"interface_depth{end}"][:, 0])
        np.testing.assert_allclose(bed[f"conductivity{end}"], river_result[f"layer_conductivity{end}"][:, 1])
    np.testing.assert_allclose(bed["top_elevation"], river_result["upward"] - water["base"].to_numpy())
    assert bed["base"].isna().all()

    geoinv.export(river_result, tmp_path / "cells.csv", "cells")
    again = geoinv.forward(river_result.survey, tmp_path / "cells.csv")
    np.testing.assert_allclose(again.observed, river_result.predicted, rtol=1e-3)
    geoinv.export(river_result, tmp_path / "model.nc")
    assert xr.load_dataset(tmp_path / "model.nc")["interface_depth_low"].shape == (110, 1)


def test_a_section_draws_the_interface_and_its_interval_by_elevation(river_result):
    axes = views.plot(river_result).axes[0]
    ground = river_result["upward"].values
    (curve,) = (line for line in axes.lines if line.get_label() == "interface")
    np.testing.assert_allclose(curve.get_ydata()[1::3], ground - river_result["interface_depth"].values[:, 0])
    (band,) = (each for each in axes.collections if each.get_gid() == "interval1")
    lowest = (ground - river_result["interface_depth_high"].values[:, 0]).min()
    assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(lowest)
    captions = [each.caption for each in MODEL_PICTURES if each.title == "Model" and each.applies(river_result)]
    assert len(captions) == 1 and "interfaces" in captions[0]


def test_a_profile_has_a_bar_for_each_depth(mt_result):
    _, bars = views.plot(mt_result).axes[0].collections
    expected = np.column_stack([mt_result[f"interface_depth_{end}"][0] for end in ("low", "high")])
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], expected)


@pytest.mark.parametrize("stage", ["Tying 2 layers together", "Finding the intervals"])
def test_an_interrupted_run_resumes_to_the_same_layers(stage, tmp_path):
    rng = np.random.default_rng(3)
    survey = fdem_survey(*river(rng, 15, reach=3), rng)
    settings = SETTINGS | {"lateral": stage.startswith("Tying"), "checkpoint": tmp_path / "run.npz"}

    def interrupt(now, done):
        if now == stage and done > 0:
            raise KeyboardInterrupt

    unbroken = geoinv.invert(survey, **settings)
    with pytest.raises(KeyboardInterrupt):
        geoinv.invert(survey, **settings, progress=interrupt)
    resumed = geoinv.invert(survey, **settings, resume=True)
    np.testing.assert_allclose(resumed["interface_depth_high"], unbroken["interface_depth_high"], rtol=1e-9)
    assert resumed.counts["forward_runs"] < 0.9 * unbroken.counts["forward_runs"]
