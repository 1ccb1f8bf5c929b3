"""A command writes its files even if nobody reads what it prints."""

import os
import subprocess
import sys

import pytest

import geoinv
from geoinv.cli import main

WARNED_OF = ["--tau", "1.5"]  # which has no effect under GCV


@pytest.fixture
def survey(tmp_path):
    return geoinv.synth("mt", stations=1).save(tmp_path / "survey.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports a closed pipe by another error")
@pytest.mark.parametrize(
    ("command", "product"),
    [
        (["invert", "--no-report"], "survey.result.nc"),
        (["compare", "--method", "auto"], "survey.compare.png"),
    ],
)
def test_a_pipe_whose_reader_has_gone(survey, command, product):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:  # noqa: PTH123
        command = [sys.executable, "-m", "geoinv", *command, survey, *WARNED_OF]
        assert subprocess.run(command, stdout=pipe, stderr=pipe, check=False).returncode == 1
    assert survey.with_name(product).exists()


def test_a_program_with_no_streams(survey, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    main(["invert", str(survey), "--no-report", *WARNED_OF], standalone_mode=False)
    assert sys.stdout is None and sys.stderr is None
    assert "--tau" in geoinv.load(survey.with_name("survey.result.nc")).warnings[0]
