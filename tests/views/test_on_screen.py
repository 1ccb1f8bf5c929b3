"""The window under Xvfb, and the pages in headless Chromium."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import geoinv

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def screen():
    if sys.platform != "linux" or not shutil.which("Xvfb"):
        pytest.skip("needs Linux, with Xvfb")
    arguments = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1700x900x24"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield ":" + server.stdout.readline().strip()
        server.terminate()


def test_the_widgets_answer_the_mouse(screen, gravity_result, tmp_path):
    files = [gravity_result.save(tmp_path / "result.nc"), tmp_path / "window.png"]
    driver = [sys.executable, Path(__file__).with_name("drive_window.py"), *files]
    outcome = subprocess.run(driver, env=os.environ | {"DISPLAY": screen}, capture_output=True, text=True, timeout=200)
    assert not outcome.returncode, outcome.stderr
    start, cut, moved, stretched, recoloured, hidden = json.loads(outcome.stdout).values()
    assert cut["bodies"] > 2 * start["bodies"]
    assert moved["slice"] == pytest.approx(cut["slice"] - 200, abs=60)
    assert stretched["height"] > 1.2 * moved["height"] and stretched["slice"] == pytest.approx(moved["slice"], abs=1)
    assert stretched["colours"][0] < 0 < recoloured["colours"][0]
    assert recoloured["stations"] and not hidden["stations"]
    assert imread(tmp_path / "window.png").std() > 0.05


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("GEOINV_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("Chromium is not installed; GEOINV_CHROMIUM may name it, or Chrome")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def open_page(browser):
    """Open a file with no network. The test fails on any error, dialog or request."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1000, "height": 700}), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append("a dialog"), dialog.dismiss()))

    def open_file(path):
        page.on(
            "request",
            lambda asked: asked.url == path.as_uri() or asked.url.startswith("data:") or faults.append(asked.url),
        )
        page.goto(path.as_uri())
        return page

    yield open_file
    page.close()
    assert not faults


def test_the_report_draws_offline_and_opens_with_sentences(open_page, gravity_survey, tmp_path):
    gravity_survey.with_origin(HOSTILE, [HOSTILE]).save(tmp_path / "my survey.nc")
    result = geoinv.invert(tmp_path / "my survey.nc", cell_size=200, bounds=(-500, 500), robust=True)
    page = open_page(geoinv.report(result, tmp_path / "report.html"))
    opening = page.inner_text(".opening")
    assert (
        HOSTILE in opening
        and "times the errors stated" in opening
        and "converged" in opening
        and "detected down to about" in opening
    )
    name = '"my survey.nc"' if sys.platform == "win32" else "'my survey.nc'"
    assert page.inner_text("pre") == f"geoinv invert {name} --bounds -500 500 --robust --cell-size 200"
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == 7 and min(widths) > 500


def picture(page):
    return imread(io.BytesIO(page.screenshot(clip={"x": 250, "y": 100, "width": 500, "height": 450})))[..., :3]


@pytest.mark.parametrize(
    ("kind", "label"), [("gravity", "Elevation (m)"), ("mt", "Easting (km)"), ("spect", "Head (mm)")]
)
def test_a_scene_draws_offline_and_turns(open_page, run, tmp_path, gravity_result, kind, label):
    (gravity_result if kind == "gravity" else geoinv.synth(kind, stations=8)).save("shown.nc")
    run("view", "shown.nc", "--html", "scene.html")
    page = open_page(tmp_path / "scene.html")
    before = picture(page)
    assert (np.ptp(before, axis=2) > 0.2).mean() > 0.01 and label in page.inner_text("#labels")
    page.mouse.move(500, 350)
    page.mouse.down()
    page.mouse.move(650, 380, steps=3)
    assert np.abs(picture(page) - before).mean() > 0.005
