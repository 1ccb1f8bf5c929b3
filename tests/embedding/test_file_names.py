"""Files and folders whose names are not ASCII, or not even UTF-8."""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

import netCDF4
import pytest
import sample_files

import geoinv
from geoinv.messages import legible
from geoinv.readers.volumes import read_volume

LATIN_1 = b"m\xe9sur\xe9".decode("utf-8", "surrogateescape")


def folder_named(parent, name):
    try:
        (parent / name).mkdir()
    except (OSError, UnicodeError):
        pytest.skip("this file system allows no such name")
    return parent / name


def assert_encodable(stored):
    """Not even the JSON in an attribute may hold half a character."""
    text = str([stored.dataset.attrs, stored.info()]) + json.dumps(stored.info(), default=str)
    assert "udce9" not in text


@pytest.fixture(params=[LATIN_1, "重力 é"], ids=["latin-1", "chinese"])
def name(request, tmp_path, monkeypatch):
    """A name for files, which is also that of the working folder and of the temporary folder."""
    folder = folder_named(tmp_path, request.param)
    monkeypatch.setattr(tempfile, "tempdir", str(folder_named(folder, "temporary")))
    return request.param


def test_legible_names():
    assert legible(LATIN_1) == "mésuré" and legible("重力") == "重力" and legible("a\ud83d") == "a\ufffd"
    assert legible("重力".encode().decode("ascii", "surrogateescape")) == "重力"
    assert str(geoinv.InputError(f"{LATIN_1}: no such file.")) == "mésuré: no such file."


def test_every_reader(tmp_path):
    folder = folder_named(tmp_path, LATIN_1)
    for sample in sample_files.SAMPLES.iterdir():
        shutil.copy(sample, folder)
        shutil.copy(sample, folder / f"{LATIN_1}{sample.name}")
    for sample in sample_files.OTHERS:
        sample_files.read(folder / sample)
    for sample, (kind, options) in sample_files.SURVEYS.items():
        survey = geoinv.read(folder / f"{LATIN_1}{sample}", kind, **options)
        assert survey.observed.variable.equals(sample_files.read(sample_files.SAMPLES / sample).observed.variable)
        assert survey.dataset.attrs["source"] == f"mésuré{sample}"
        assert_encodable(survey)


def test_every_command(run, tmp_path, name, monkeypatch):
    monkeypatch.chdir(tmp_path / name)
    rows = "".join(f"{10 ** (step / 3 - 2)},{100 + step % 3},{45 - step % 2}\n" for step in range(10))
    Path(f"{name}.csv.gz").write_bytes(gzip.compress(f"period,rho,phase\n{rows}".encode()))
    shown = legible(name)
    assert f"{shown}.nc" in run("import", "mt", f"{name}.csv.gz", "-o", f"{name}.nc").stdout
    assert geoinv.load(f"{name}.nc").station_names.tolist() == [shown]
    assert f"{shown}.result.html" in run("invert", f"{name}.nc").stdout
    assert f"{shown}.nc" in Path(f"{name}.result.html").read_text(encoding="utf-8")
    assert_encodable(geoinv.load(f"{name}.result.nc"))
    assert "udce9" not in run("info", f"{name}.result.nc", "--json").stdout
    run("export", f"{name}.result.nc", "-o", f"{name}.model.csv")
    run("forward", f"{name}.nc", f"{name}.model.csv", "-o", f"{name}.forward.nc")
    run("compare", f"{name}.nc", "--method", "occam", "-o", f"{name}.png")
    run("view", f"{name}.result.nc", "--html", f"{name}.scene.html")
    assert f"{shown}.absent: no such file" in run("info", f"{name}.absent", status=2).stderr
    assert not list(Path("temporary").iterdir())


def test_every_export(tmp_path, name, stored):
    gravity, spect = (geoinv.load(stored / f"{kind}-result.nc") for kind in ("gravity", "spect"))
    for result, suffixes in ((gravity, "nc csv vtr vtu vtk vtp den grv tif"), (spect, "nii nii.gz dcm hv")):
        for suffix in suffixes.split():
            assert all(file.stat().st_size for file in geoinv.export(result, tmp_path / name / f"{name}.{suffix}"))
    assert geoinv.read_mesh(tmp_path / name / f"{name}.nc").n_cells == gravity.model.size
    for suffix in ("nii", "hv"):
        assert read_volume(tmp_path / name / f"{name}.{suffix}").size == spect.model.size


def test_as_on_windows_with_no_links_and_a_library_that_knows_only_ascii(tmp_path, name, stored, monkeypatch):
    def refuse(*arguments):
        raise PermissionError(13, "Permission denied")

    def open_if_ascii(path, *arguments, library=netCDF4.Dataset, **options):
        return library(path, *arguments, **options) if str(path).isascii() else refuse()

    monkeypatch.setattr(Path, "symlink_to", refuse)
    monkeypatch.setattr("geoinv.data.netcdf.netCDF4", type("Library", (), {"Dataset": open_if_ascii}))
    first = geoinv.load(stored / "mt-result.nc")
    assert geoinv.load(first.save(tmp_path / name / f"{name}.nc")).dataset.identical(first.dataset)
    assert {file.name for file in (tmp_path / name).iterdir()} == {f"{name}.nc", "temporary"}


@pytest.mark.parametrize("name", ["a\\b", "[mode=nczarr]", "a#mode=zarr", " a?b", "file:"])
def test_names_that_the_library_would_take_for_something_else(tmp_path, name, stored, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = geoinv.load(stored / "mt-survey.nc")
    assert geoinv.load(first.save(folder_named(Path(), name) / f"{name}.nc")).dataset.identical(first.dataset)
