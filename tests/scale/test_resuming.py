"""A run that is interrupted and resumed ends where an unbroken one does."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import synthetic

import geoinv
from geoinv import InputError, checkpoints


class Steps:
    """Counts the reports of progress, and presses Ctrl-C at one of them."""

    def __init__(self, last=None):
        self.seen, self.last = 0, last

    def __call__(self, stage, fraction):
        self.seen += 1
        if self.seen == self.last:
            raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (lambda: geoinv.synth("gravity", stations=150), {"operator": "fft", "cell_size": 200}),
        (
            lambda: geoinv.synth("gravity", stations=100),
            {"operator": "fft", "cell_size": 250, "norm": "compact", "bounds": (-300, 300)},
        ),
        (lambda: synthetic.interface(150), {**synthetic.INTERFACE, "operator": "fft", "cell_size": 1000}),
        (lambda: geoinv.synth("fdem", stations=20), {}),
        (lambda: geoinv.synth("mt", stations=3), {"lateral": True}),
        (lambda: geoinv.synth("spect", stations=16), {"method": "mlem"}),
    ],
    ids=["gravity", "compact", "interface", "fdem", "mt", "spect"],
)
def test_ctrl_c_loses_no_work(make, settings, tmp_path):
    survey, whole, rest, path = make(), Steps(), Steps(), tmp_path / "run.npz"
    unbroken = geoinv.invert(survey, progress=whole, **settings)
    with pytest.raises(KeyboardInterrupt):
        geoinv.invert(survey, checkpoint=path, progress=Steps(int(0.8 * whole.seen)), **settings)
    resumed = geoinv.invert(survey, checkpoint=path, resume=True, progress=rest, **settings)
    assert rest.seen < 0.55 * whole.seen
    np.testing.assert_allclose(resumed.model, unbroken.model, rtol=1e-9)
    assert resumed.noise == pytest.approx(unbroken.noise, rel=1e-9)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="this system has no SIGKILL")
def test_the_command_resumes_after_a_kill(run, gravity_survey, tmp_path):
    gravity_survey.save("s.nc")
    command = ["invert", "s.nc", "--operator", "fft", "--cell-size", "200", "--no-report"]
    script = f"""
import os, signal
from geoinv import checkpoints, cli
from geoinv.solvers.linalg.block_lanczos import BlockChains
checkpoints.SECONDS_BETWEEN, step = 0, BlockChains.step
BlockChains.step = lambda self: step(self) if len(self.diagonal) < 5 else os.kill(os.getpid(), signal.SIGKILL)
cli.main({command})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert {path.name for path in tmp_path.iterdir()} == {"s.nc", "s.result.checkpoint.npz"}
    assert "other data, settings" in run(*command, "--resume", "--smoothing", 500, status=2).stderr
    run(*command, "--resume")
    assert {path.name for path in tmp_path.iterdir()} == {"s.nc", "s.result.nc"}
    assert "no checkpoint" in run(*command, "--resume", "-o", "whole.nc").stderr
    resumed, whole = geoinv.load("s.result.nc"), geoinv.load("whole.nc")
    assert resumed.model.equals(whole.model) and resumed.counts["products"] < whole.counts["products"] - 100


def test_a_damaged_or_unwritable_checkpoint(gravity_survey, write, tmp_path, monkeypatch):
    settings = {"operator": "fft", "cell_size": 250}
    with pytest.raises(InputError, match="not a whole checkpoint"):
        geoinv.invert(gravity_survey, checkpoint=write("PK\x03\x04 cut short"), resume=True, **settings)
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0)
    result = geoinv.invert(gravity_survey, checkpoint=tmp_path / "absent" / "run.npz", **settings)
    assert result.converged and "could not be written" in result.warnings[0]
