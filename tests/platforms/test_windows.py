"""What Windows does otherwise. On Linux its rules are imposed here, and on Windows they hold by themselves."""

import io
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import like_windows
import numpy as np
import pytest
from sample_files import SAMPLES

import geoinv
from geoinv.cli import main
from geoinv.views import sentences

pytestmark = pytest.mark.skipif(sys.platform not in ("linux", "win32"), reason="needs Windows, or Linux's /proc")

STORED = Path(__file__).parents[1] / "promises" / "format1"


@pytest.fixture(autouse=True)
def windows_rules(monkeypatch):
    if sys.platform == "linux":
        like_windows.impose(monkeypatch)


def test_the_rules_are_in_force(tmp_path):
    (text := tmp_path / "a.txt").write_text("a\n")
    assert text.read_bytes() == b"a\r\n"
    with text.open() as held, pytest.raises(PermissionError):
        Path(held.name).unlink()
    np.save(array := tmp_path / "a.npy", np.ones(9))
    mapped = np.load(array, mmap_mode="r")
    with pytest.raises(PermissionError):
        text.replace(array)
    del mapped
    text.replace(array)
    with pytest.raises(OSError):
        (tmp_path / "what?.txt").write_bytes(b"")


@pytest.mark.parametrize(
    ("kind", "name"),
    [("gravity", "a.csv"), ("gravity", "a.den"), ("gravity", "a.grv"), ("spect", "a.hv")],
)
def test_exported_text_is_the_same_on_every_system(tmp_path, kind, name):
    written = geoinv.export(geoinv.load(STORED / f"{kind}-result.nc"), tmp_path / name)
    for path in written:
        assert path.suffix == ".v" or b"\r" not in path.read_bytes(), path


def test_a_name_outside_the_code_page_is_exported(tmp_path):
    survey = geoinv.Survey.from_arrays("gravity", easting=0, northing=0, upward=0, gravity=1, name=["Łódź", "東京"])
    assert "東京" in geoinv.export(survey, tmp_path / "a.csv")[0].read_text("utf-8")


def test_a_fault_in_a_packed_array_is_named_though_the_array_was_mapped(tmp_path):
    np.save(content := io.BytesIO(), np.ones((8, 8), complex))
    with zipfile.ZipFile(tmp_path / "scan.zip", "w") as archive:
        archive.writestr("scan.npy", content.getvalue())
    with pytest.raises(geoinv.InputError, match="not real numbers"):
        geoinv.read(tmp_path / "scan.zip", "spect")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_pipe_in_a_code_page_takes_any_name(tmp_path, encoding):
    survey = geoinv.Survey.from_arrays("gravity", easting=[0, 9], northing=0, upward=0, gravity=1)
    survey.with_origin("東京.csv", ["Ω is odd"]).save(tmp_path / "a.nc")
    command = [sys.executable, "-m", "geoinv", "info", tmp_path / "a.nc"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True, check=False)
    assert done.returncode == 0 and b" is odd" in done.stdout, done.stderr


def test_wildcards_are_expanded_where_the_shell_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLES / "station.edi", "one.edi")
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["geoinv", "import", "mt", "*.edi", "-o", "survey.nc"])
    main(prog_name="geoinv", standalone_mode=False)
    assert geoinv.load("survey.nc").n_stations == 1


@pytest.mark.parametrize(("platform", "quoted"), [("win32", '"my survey.nc"'), ("linux", "'my survey.nc'")])
def test_the_reports_command_is_quoted_for_the_shell(monkeypatch, platform, quoted):
    result = geoinv.load(STORED / "gravity-result.nc")
    result.dataset.attrs["survey_file"] = "my survey.nc"
    monkeypatch.setattr(sentences, "sys", SimpleNamespace(platform=platform))
    assert sentences.command(result).startswith(f"geoinv invert {quoted}")


@pytest.mark.parametrize("path", [r"C:\Users\me\dem.tif", r"data\terrain.tif"])
def test_backslashes_in_a_config_file_are_explained(run, write, path):
    config = write(f'topography = "{path}"\n', "run.toml")
    assert "single quotes" in run("invert", STORED / "gravity-survey.nc", "--config", config, status=2).stderr
