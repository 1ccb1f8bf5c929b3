"""Each kind of survey goes all the way: from a field file to a report, a scene and the exports."""

import json
from pathlib import Path

import pytest
import spect_files

import geoinv
from geoinv.kinds import KINDS

# For each kind: the stations of a small survey, the options of `invert`, and the formats of the model.
JOURNEYS = {
    "gravity": (60, ["--cell-size", 250], [".csv", ".nc", ".vtr", ".den", ".tif"]),
    "crosshole": (100, ["--cell-size", 5], [".csv", ".nc", ".vtu"]),
    "mt": (3, [], [".csv", ".nc", ".vtu"]),
    "fdem": (6, [], [".csv", ".nc", ".vtk"]),
    "spect": (None, ["--iterations", 2], [".nc", ".nii", ".dcm", ".hv"]),
}


def field_file(kind, stations):
    if kind == "spect":
        spect_files.dicom(path := Path("scan.dcm"))
    else:
        geoinv.export(geoinv.synth(kind, stations=stations), path := Path("field.csv"))
    return path


@pytest.mark.parametrize("kind", list(KINDS))
def test_from_import_to_export(run, kind):
    stations, options, suffixes = JOURNEYS[kind]
    run("import", kind, field_file(kind, stations), "-o", "survey.nc")
    inverted = run("invert", "survey.nc", "--json", *options)
    assert json.loads(inverted.stdout)["kind"] == kind
    # A report that fails costs only a warning, so the page itself is looked at.
    assert Path("survey.result.html").read_text("utf-8").count("<img") >= 3, inverted.stderr
    run("view", "survey.result.nc", "--html", "scene.html")
    assert "<canvas" in Path("scene.html").read_text("utf-8")
    for suffix in suffixes:
        run("export", "survey.result.nc", "-o", model := Path("model" + suffix))
        assert model.stat().st_size > 300
