"""The report's figures, and the child process that draws some of them."""

import base64
import io
import json
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from drawn import example, with_variables
from matplotlib.figure import Figure
from matplotlib.image import imread

import geoinv
from geoinv.messages import collect_warnings, silent
from geoinv.views import raster, report, style
from geoinv.views.drawing_process import DrawingProcess, Reply
from geoinv.views.style import Picture


def pixels(png):
    return imread(io.BytesIO(png))


def pictures_in(page):
    return [base64.b64decode(png) for png in re.findall(r'base64,([^"]+)', Path(page).read_text())]


def draw_awkward_axes(figure, result):
    """A title that must clear a power of ten, one under a top axis, and minor ticks with a grid and on a bar."""
    left, middle, right = figure.subplots(1, 3)
    left.plot([0, 1], [0, 3e9])
    left.set_title("A title over the power", loc="left")
    middle.secondary_xaxis("top").set_xlabel("Above")
    middle.set(title="Over an axis", yscale="log", ylim=(0.3, 200))
    style.plain_log_ticks(middle.yaxis)
    middle.grid(which="minor")
    colours = style.Colours("", "viridis", (1, 500), is_log=True)
    style.plain_log_ticks(figure.colorbar(right.imshow([[1, 30, 500]], **colours.keywords())).ax.yaxis)


@pytest.mark.parametrize("title", ["Model", "Choice of the weight", "Awkward"])
def test_a_figure_is_the_one_that_savefig_draws(title):
    result = example("mt")
    pictures = [*report.pictures_of(result), Picture("Awkward", "", draw_awkward_axes)]
    picture = next(each for each in pictures if each.title == title)
    picture.draw(figure := Figure(layout="constrained"), result)
    figure.savefig(expected := io.BytesIO(), dpi=raster.DPI)
    np.testing.assert_allclose(pixels(raster.png_of(picture, result)), pixels(expected.getvalue()), atol=0.02)


@pytest.mark.parametrize(("limits", "label"), [((1e-14, 1e-8), "10⁻¹²"), ((1, 1e4), "10³"), ((12, 70), "50")])
def test_a_logarithmic_axis_is_labelled_without_mathematics(limits, label):
    axes = Figure().add_subplot(xscale="log", xlim=limits)
    style.power_of_ten_ticks(axes.xaxis)
    assert label in [text.get_text() for text in axes.get_xticklabels()]


def test_the_child_draws_the_same_figure_and_passes_on_its_warnings():
    result = with_variables(example("mt"), name=np.array([f"北{number}" for number in range(6)]))
    number, picture = next(each for each in enumerate(report.pictures_of(result)) if each[1].title == "Model")
    with DrawingProcess() as process:
        process.hold([result])
        reply = process.run("figure", number)
        assert "IndexError" in process.run("figure", 99).failure
    with pytest.warns(UserWarning, match="missing from"):
        reply.repeat_warnings()
    with pytest.warns(UserWarning, match="missing from"):
        np.testing.assert_array_equal(pixels(reply.picture), pixels(raster.png_of(picture, result)))


def test_what_python_prints_as_it_starts_does_not_spoil_a_picture(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with DrawingProcess() as process:
        process.hold([example("mt")])
        assert process.run("figure", 1).picture.startswith(b"\x89PNG")


class FailingAtFigures(DrawingProcess):
    """Stands in for a child that draws the scene, and then takes figures that it cannot draw."""

    def __init__(self):
        super().__init__()
        self.has_failed = threading.Event()

    def hold(self, stored):
        pass

    def run(self, job, *arguments):
        if job == "screenshot":
            return Reply(b"scene", own_warnings=["Said by the child."])
        self.has_failed.set()
        return Reply(failure="it ran out of memory")


def test_figures_that_the_child_fails_at_are_drawn_here_in_their_order(tmp_path, monkeypatch):
    process, result = FailingAtFigures(), example("mt")
    monkeypatch.setattr(raster, "png_of", lambda picture, _: process.has_failed.wait(60) and picture.title.encode())
    with collect_warnings() as warnings:
        page = report.write(result, tmp_path / "report.html", process, silent, shares_figures=True)
    assert pictures_in(page) == [*(each.title.encode() for each in report.pictures_of(result)), b"scene"]
    assert warnings == ["Said by the child."]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_child_that_was_killed_while_it_waited_is_replaced():
    with DrawingProcess() as process:
        process.start()
        process.stop()
        process.hold([example("mt")])
        assert process.run("figure", 1).picture.startswith(b"\x89PNG")


def test_two_threads_write_the_same_report(tmp_path):
    result, before = example("fdem"), set(psutil.Process().children())
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda name: geoinv.report(result, tmp_path / name), ["a.html", "b.html"])
    assert len(pictures_in(first)) > 4 and pictures_in(first) == pictures_in(second)
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_the_summary_comes_before_the_report(run, monkeypatch, flags):
    def write(result, path, *_, **__):
        print("drawing")
        path.write_text("")

    monkeypatch.setattr(report, "write", write)
    example("mt").survey.save("survey.nc")
    before, after = run("invert", "survey.nc", *flags).stdout.split("drawing\n")
    if flags:
        assert json.loads(before)["converged"] and not after
    else:
        assert before.split()[-2:] == ["Wrote", "survey.result.nc"] and after.split() == ["Wrote", "survey.result.html"]


@pytest.mark.parametrize(
    ("flags", "children"), [([], 1), (["--threads", 1], 0), (["--max-memory", 2], 0), (["--no-report"], 0)]
)
def test_the_child_starts_early_only_where_it_may_and_ends_with_a_refusal(run, monkeypatch, flags, children):
    def started():
        return set(psutil.Process().children()) - before

    def refuse(*_, **__):
        raise geoinv.InputError(f"Children: {len(started())}")

    before = set(psutil.Process().children())
    monkeypatch.setattr("geoinv.api.inversion.invert", refuse)
    example("mt").survey.save("survey.nc")
    assert f"Children: {children}" in run("invert", "survey.nc", *flags, status=2).stderr
    assert not started()


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe gives another error there")
def test_a_reader_that_stops_early_does_not_cost_the_report(tmp_path):
    survey = example("fdem").survey.save(tmp_path / "survey.nc")
    with subprocess.Popen([sys.executable, "-m", "geoinv", "invert", survey], stdout=subprocess.PIPE) as command:
        command.stdout.close()
    assert len(pictures_in(tmp_path / "survey.result.html")) > 4


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (outcome := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return outcome


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_the_child_ends_with_the_command(tmp_path, name):
    survey = example("mt").survey.save(tmp_path / "survey.nc")
    command = [sys.executable, "-m", "geoinv", "invert", survey]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # which a job in the background ignores
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as parent:
        next(line for line in parent.stdout if line.startswith("Wrote"))
        (child,) = psutil.Process(parent.pid).children()
        parent.send_signal(getattr(signal, name))
    wait_for(lambda: has_ended(child))
    assert parent.returncode == (-9 if name == "SIGKILL" else 130)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["survey.nc", "survey.result.nc"]
