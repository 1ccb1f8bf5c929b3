"""A kind of survey is its own modules and one entry: every command then works with it, under its names and units."""

import json
import re
from dataclasses import replace
from pathlib import Path

import discretize
import numpy as np
import pandas as pd
import pytest
import pyvista
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import geoinv
import geoinv.cli  # before the entry is added, so that the commands cannot have copied the table
from geoinv.kinds import KINDS, DisplayUnit
from geoinv.views.scene.model import Scene

NAME = "toy_susceptibility"
MODEL_LABEL = "Toy susceptibility (SI)"
FOREIGN = re.compile(r"kg/m|g/cm|mgal|densi|densest|lightest|gravity", re.IGNORECASE)


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    from toy import ENTRY

    monkeypatch.setitem(KINDS, "toy", ENTRY)
    return ENTRY


@pytest.fixture
def result(run):
    """The result of the synthetic survey. The working folder then has survey.nc and survey.result.nc."""
    run("synth", "toy", "-o", "survey.nc")
    run("invert", "survey.nc", "--no-report")
    return geoinv.load("survey.result.nc")


@pytest.fixture
def drawn(monkeypatch):
    """All the text of the figures that are saved during the test."""
    texts = []
    save = Figure.savefig

    def save_and_note(figure, *arguments, **keywords):
        save(figure, *arguments, **keywords)
        texts.extend(text.get_text() for text in figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", save_and_note)
    return texts


def prose(page):
    """Return the text of a web page, without the base64 of its pictures and meshes."""
    return re.sub(r"[A-Za-z0-9+/=]{80,}", "", Path(page).read_text("utf-8"))


def assert_on_cells(model, centres, values):
    x, y, z = (xr.DataArray(along) for along in np.asarray(centres).T)
    assert len(values) == model.size
    np.testing.assert_allclose(values, model.sel(x=x, y=y, z=z, method="nearest", tolerance=1e-6), rtol=1e-8)


def test_the_commands_know_the_kind_only_while_it_has_its_entry(run, write):
    table = write("x,y,z,toy_field\n0,0,1,2\n", "lines.csv")
    assert re.search(r"or\s+toy\.", run("import", "--help").stdout)
    assert ".toy or .mod" in run("export", "--help").stdout
    assert "geoinv import toy " in run("invert", table, status=2).stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(KINDS, "toy")
        assert "toy" not in run("import", "--help").stdout
        assert "'toy' is not one of" in run("synth", "toy", "-o", "survey.nc", status=2).stderr


def test_synth(run):
    summary = run("synth", "toy", "--stations", 30, "-o", "survey.nc").stdout
    assert "toy, 30 stations" in summary and re.search(r"to \S+ nT, stated errors \S+ nT", summary)
    assert not FOREIGN.search(summary)
    survey = geoinv.load("survey.nc")
    assert (survey.observed.name, survey.observed.units, survey["std"].units) == ("field_anomaly", "nT", "nT")
    assert (survey.true_model.name, survey.true_model.units) == (NAME, "SI")
    assert "Observed field anomaly (nT)" in [axes.get_xlabel() for axes in survey.plot().axes]


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("toy_field (pT)", []),
        ("ToyField_pT", []),
        ("B", ["--column", "field_anomaly=B", "--unit", "field_anomaly=pT"]),
    ],
)
def test_import_converts_the_kinds_own_units(run, write, header, flags):
    table = write(f"station,x,y,elevation,{header},error\nA,100,200,80,1500,20\nB,300,400,85,-2500,40\n", "lines.csv")
    facts = json.loads(run("import", "toy", table, *flags, "-o", "survey.nc", "--json").stdout)
    assert (facts["kind"], facts["n_data"], facts["warnings"]) == ("toy", 2, [])
    survey = geoinv.load("survey.nc")
    np.testing.assert_allclose([survey.observed, survey["std"]], [[1.5, -2.5], [0.02, 0.04]])
    np.testing.assert_array_equal(survey.positions(), [[100, 200, 80], [300, 400, 85]])
    assert list(survey.station_names) == ["A", "B"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--unit", "field_anomaly=mGal"], "one of: nT, pT"),
        (["--density", 2670], "apply to gravity only"),
        (["--instrument", "em38"], "--instrument does not apply to a toy survey"),
    ],
)
def test_import_refuses_what_belongs_to_other_kinds(run, write, flags, message):
    table = write("x,y,z,toy_field\n0,0,1,2\n", "lines.csv")
    assert message in run("import", "toy", table, *flags, "-o", "survey.nc", status=2).stderr


def test_invert(run, result):
    summary = run("info", "survey.result.nc").stdout
    assert re.search(r"Noise +\S+ nT", summary) and "nT of noise was added" in summary
    assert re.search(r"Highest +\S+ SI at easting [67]50, northing [23]50", summary)
    assert not FOREIGN.search(summary)
    facts = json.loads(run("invert", "survey.nc", "--no-report", "--json").stdout)
    assert (facts["kind"], facts["noise_unit"], facts["converged"]) == ("toy", "nT", True)
    assert facts["noise"] == pytest.approx(facts["true_noise"], rel=0.3)
    assert (result.model.name, result.model.units, result["posterior_std"].units) == (NAME, "SI", "SI")
    low, high = result.interval()
    np.testing.assert_allclose(high - low, 2 * 1.96 * result["posterior_std"])


def test_a_reference_model_is_read_as_the_kinds_property(run, result):
    run("export", "survey.nc", "-o", "truth.mod")
    run("invert", "survey.nc", "--reference", "truth.mod", "--beta", 1e12, "--no-report", "-o", "held.nc")
    np.testing.assert_allclose(geoinv.load("held.nc").model, result.survey.true_model, atol=1e-4)


def test_compare(run, result, drawn):
    table = run("compare", "survey.nc").stdout
    assert "tsvd" in table and "cgls" in table
    assert {MODEL_LABEL, "truth", "cgls"} <= set(drawn)
    assert not FOREIGN.search(" ".join([table, *drawn]))


@pytest.mark.parametrize("model", ["survey.result.nc", "model.csv", "model.mod", "model.toy"])
def test_forward_gives_back_the_predicted_data(run, result, model):
    if model.startswith("model"):
        run("export", "survey.result.nc", "-o", model)
    assert " nT" in run("forward", "survey.nc", model, "-o", "predicted.nc").stdout
    np.testing.assert_allclose(geoinv.load("predicted.nc").observed, result.predicted, atol=1e-5)


def test_forward_converts_the_unit_that_a_table_states(run, result):
    run("export", "survey.result.nc", "-o", "model.csv")
    table = pd.read_csv("model.csv")
    table["Kappa (cgs)"] = table.pop(NAME) / (4 * np.pi)
    table.to_csv("model.csv", index=False)
    run("forward", "survey.nc", "model.csv", "-o", "predicted.nc")
    np.testing.assert_allclose(geoinv.load("predicted.nc").observed, result.predicted, atol=1e-5)


@pytest.mark.parametrize(("theirs", "ours"), [("g.den", "t.toy"), ("g.csv", "t.csv")])
def test_the_models_of_two_kinds_are_not_taken_for_each_other(run, result, gravity_result, theirs, ours):
    gravity_result.save("gravity.nc")
    run("export", "gravity.nc", "-o", theirs)
    run("export", "survey.result.nc", "-o", ours)
    refusal = run("forward", "survey.nc", theirs, "-o", "predicted.nc", status=2).stderr
    assert f"holds density_contrast, and a toy survey needs {NAME}" in refusal
    refusal = run("forward", "gravity.nc", ours, "-o", "predicted.nc", status=2).stderr
    assert f"holds {NAME}, and a gravity survey needs density_contrast" in refusal
    assert "cannot hold density_contrast" in run("export", "gravity.nc", "-o", "g.toy", status=2).stderr


def test_report(result, drawn):
    geoinv.report(result, "survey.result.html")  # which, unlike the command, draws every figure in this process
    page = prose("survey.result.html")
    assert "This toy magnetic survey of 120 stations" in page and "inverted for toy susceptibility" in page
    assert re.search(r"noise of about \S+ nT", page) and " SI at easting" in page
    data_labels = {f"{title} field anomaly (nT)" for title in ("Observed", "Predicted", "Residual")}
    assert {MODEL_LABEL, "Posterior std (SI)", "RMS residual (nT)", *data_labels} <= set(drawn)
    assert not FOREIGN.search(" ".join([page, *drawn]))


@pytest.mark.parametrize(("file", "dots"), [("survey.result.nc", "Residual (nT)"), ("survey.nc", "Field anomaly (nT)")])
def test_view_as_a_page(run, result, file, dots):
    run("view", file, "--threshold", 0.005, "--html", "scene.html")
    page = prose("scene.html")
    assert MODEL_LABEL in page and dots in page and "Bodies above 0.005 SI" in page
    assert not FOREIGN.search(page)


def test_the_process_that_draws_a_screenshot_knows_the_kind(run, result):
    warnings = run("view", "survey.result.nc", "--screenshot", "scene.png").stderr
    assert imread("scene.png").std() > 0.05
    if "no working OpenGL" not in warnings:  # any other failure of that process is also passed on as a warning
        assert not warnings


def test_a_scene_is_shared_with_another_kind(result, gravity_result):
    scene = Scene([result, gravity_result])
    titles = {item.colours.title for item in scene.bodies()}
    assert titles == {MODEL_LABEL, "Density contrast (kg/m³)"}


def test_a_display_unit_reaches_words_and_pictures_but_not_files(run, result, toy, monkeypatch):
    shown = replace(toy.properties[0], display=DisplayUnit("mSI", factor=1e3))
    monkeypatch.setitem(KINDS, "toy", replace(toy, properties=(shown,)))
    assert result.plot().axes[-1].get_ylabel() == "Toy susceptibility (mSI)"
    assert f"{1e3 * float(result.model.max()):.3g} mSI at easting" in run("info", "survey.result.nc").stdout
    scene = Scene([result], threshold=0.005)
    assert scene.titles()[-1] == "Bodies above 5 mSI"
    assert scene.subjects[0].properties["posterior_std"].title == "Posterior std (mSI)"
    np.testing.assert_allclose(scene.subjects[0].cells["posterior_std"], 1e3 * result["posterior_std"].values.ravel())
    run("export", "survey.result.nc", "-o", "model.csv")
    assert pd.read_csv("model.csv")[NAME].max() == pytest.approx(float(result.model.max()))


def test_export_the_model_as_csv(run, result):
    run("export", "survey.result.nc", "-o", "model.csv")
    table = pd.read_csv("model.csv")
    assert list(table)[:4] == ["easting", "northing", "upward", NAME]
    assert_on_cells(result.model, table.iloc[:, :3], table[NAME])


@pytest.mark.parametrize("name", ["model.vtr", "model.vtu", "model.vtk"])
def test_export_the_model_as_vtk(run, result, name):
    run("export", "survey.result.nc", "-o", name)
    grid = pyvista.read(name)
    assert list(grid.field_data["units"]) == ["SI"]
    assert_on_cells(result.model, grid.cell_centers().points, grid[NAME])


@pytest.mark.parametrize("name", ["model.mod", "model.toy"])
@pytest.mark.parametrize("what", [NAME, "posterior_std"])
def test_export_the_model_as_ubc(run, result, name, what):
    run("export", "survey.result.nc", "--what", what, "-o", name)
    mesh = discretize.TensorMesh.read_UBC("model.msh")
    assert_on_cells(result[what], mesh.cell_centers, mesh.read_model_UBC(name))


@pytest.mark.parametrize("name", ["cells.msh", "cells.mesh"])
def test_export_the_mesh(run, result, name):
    run("export", "survey.result.nc", "-o", name)
    for read, written in zip(geoinv.read_mesh(name).edges, result.mesh.edges, strict=True):
        np.testing.assert_allclose(read, written)


def test_export_the_model_as_netcdf(run, result):
    run("export", "survey.result.nc", "-o", "model.nc")
    cells = xr.load_dataset("model.nc")
    assert cells[NAME].equals(result.model)
    assert (cells[NAME].units, cells[NAME].comment, cells[NAME].long_name) == ("1", "in SI", "toy susceptibility")


def test_export_the_data(run, result):
    run("export", "survey.result.nc", "--what", "data", "-o", "data.csv")
    run("import", "toy", "data.csv", "-o", "again.nc")
    for name in ("easting", "northing", "upward", "field_anomaly", "std"):
        np.testing.assert_allclose(geoinv.load("again.nc")[name], result[name], rtol=1e-13)
    run("export", "survey.result.nc", "-o", "data.vtp")
    np.testing.assert_array_equal(pyvista.read("data.vtp")["field_anomaly"], result["field_anomaly"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.den", f"a UBC-GIF density model cannot hold {NAME}. Export .mod"),
        *((f"out{suffix}", f"for SPECT images, not {NAME}") for suffix in (".nii", ".nii.gz", ".hv", ".h33")),
        *((f"out{suffix}", "observation files hold gravity only") for suffix in (".grv", ".obs")),
    ],
)
def test_a_format_that_cannot_hold_the_kind_refuses(run, result, name, message):
    assert message in run("export", "survey.result.nc", "-o", name, status=2).stderr
    assert not list(Path().glob("out.*"))
