import base64
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import geoinv
from geoinv.messages import collect_warnings
from geoinv.views.scene import rendering


def shows_red_and_blue(image):
    redness = image[..., 0] - image[..., 2]
    return (redness > 0.25).mean() > 0.002 and (redness < -0.25).mean() > 0.002


def test_slices_show_the_model_where_it_is(gravity_result):
    plan = gravity_result.plot().axes[0]
    assert (plan.get_xlabel(), plan.get_ylabel()) == ("Easting (m)", "Northing (m)")
    assert plan.get_xlim()[0] < 50 and plan.get_xlim()[1] > 1950
    cells = plan.collections[0]
    assert cells.get_array().max() == gravity_result.model.max()
    corner = cells.get_coordinates()[np.unravel_index(cells.get_array().argmax(), cells.get_array().shape)]
    assert 300 < corner[0] < 800 and 400 < corner[1] < 1100


def test_the_scene_holds_slices_bodies_and_stations_about_a_local_origin(gravity_result):
    plotter = gravity_result.view(show=False, threshold=60)
    slices, bodies = (renderer.actors for renderer in plotter.renderers)
    assert slices["slices"].mapper.dataset.n_cells > 0
    assert bodies["stations"].mapper.dataset.n_points == 150
    strong, held = abs(gravity_result.model) >= 60, gravity_result["constrained"]
    assert bodies["bodies"].mapper.dataset.n_cells == (strong & held).sum()
    assert bodies["bodies, faded"].mapper.dataset.n_cells == (strong & ~held).sum() > 0
    assert np.abs(bodies["grid"].center).max() < 1e-3


def test_vtk_draws_the_bodies(tmp_path, gravity_result):
    probe = "import pyvista; p = pyvista.Plotter(off_screen=True); p.add_mesh(pyvista.Cube()); p.screenshot()"
    if subprocess.run([sys.executable, "-c", probe], capture_output=True, check=False).returncode:
        pytest.skip("VTK finds no OpenGL here")
    assert rendering.screenshot([gravity_result], tmp_path / "scene.png")
    assert shows_red_and_blue(imread(tmp_path / "scene.png"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_crash_in_vtk_falls_back_to_matplotlib(tmp_path, gravity_result, monkeypatch):
    (tmp_path / "pyvista.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGSEGV)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with collect_warnings() as warnings:
        assert not rendering.screenshot([gravity_result], tmp_path / "scene.png")
    assert "libosmesa6" in warnings[0]
    assert shows_red_and_blue(imread(tmp_path / "scene.png"))


def test_the_report_holds_its_pictures_and_keeps_text_as_text(tmp_path, gravity_survey):
    survey = gravity_survey.with_origin("<script>alert(1)</script>.csv", ["<b>odd</b> row"])
    page = geoinv.report(geoinv.invert(survey, cell_size=200), tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "&lt;b&gt;odd" in page
    pictures = [imread(io.BytesIO(base64.b64decode(png))) for png in re.findall(r'base64,([^"]+)', page)]
    assert len(pictures) == 7 and shows_red_and_blue(pictures[4])
    assert "http" not in re.sub(r'base64,[^"]+', "", page)
