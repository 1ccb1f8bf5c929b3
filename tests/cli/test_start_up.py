"""What a command leaves unloaded and uncompiled, so that it starts soon."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import LinearNDInterpolator
from scipy.stats import spearmanr

import geoinv
from geoinv.api.inversion import describe
from geoinv.physics.gravity import ground
from geoinv.physics.spect.camera import Camera, field_of_view
from geoinv.solvers.robust import rank_correlation

UNWANTED = {"dask", "matplotlib", "pyproj", "rich", "geoinv.readers"} | {
    f"scipy.{name}" for name in ("stats", "optimize", "interpolate", "signal")
}
# This runs the command as its script does, and then lists what is loaded, and the kernels that have machine code.
SCRIPT = """
import json, sys
from geoinv.cli import main
try:
    main()
finally:
    loaded = {name: module for name, module in sys.modules.items() if module}
    kernels = [each for name in loaded if name.startswith("geoinv.kernels") for each in vars(loaded[name]).values()]
    compiled = [each.__name__ for each in kernels if getattr(each, "signatures", None)]
    print(json.dumps([list(loaded), compiled]))
"""


@pytest.mark.parametrize("kind", ["gravity", "spect", "mt", "crosshole", "fdem"])
def test_a_dry_run_loads_little(kind, tmp_path):
    survey = geoinv.synth(kind).save(tmp_path / "survey.nc")
    (script := tmp_path / "geoinv").write_text(SCRIPT, encoding="utf-8")
    command = [sys.executable, script, "invert", str(survey), "--dry-run"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    loaded, compiled = json.loads(output.splitlines()[-1])
    assert not UNWANTED.intersection(loaded)
    assert not compiled


HOST = """
import contextlib, gc, sys
from geoinv.cli import main
def state():
    return sys.modules.get("dask", "not loaded") is None, gc.get_threshold(), gc.get_freeze_count(), sys.stdout.errors
before = state()
with contextlib.suppress(SystemExit):
    main()
assert state() == before, state()
"""


def test_a_command_inside_another_program_leaves_it_as_it_was(tmp_path):
    (script := tmp_path / "host.py").write_text(HOST, encoding="utf-8")
    output = subprocess.run([sys.executable, script, "methods", "mt"], stdout=subprocess.PIPE, check=True).stdout
    assert b"occam" in output


@pytest.mark.parametrize("width", [0, 3e4])
def test_a_dry_run_of_a_profile_or_of_many_stations_triangulates_nothing(width, monkeypatch):
    monkeypatch.setattr(ground, "Delaunay", None)
    east, north = np.random.default_rng(0).uniform(0, (3e4, width), (21_000, 2)).T
    survey = geoinv.Survey.from_arrays(
        "gravity", easting=east, northing=north, upward=20 * np.sin(east / 900), gravity=np.sin(east / 2000)
    )
    assert describe(survey, None, None, None)["n_cells"] > 1000


def test_a_frame_around_many_points_leaves_their_surface_as_it_was():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (3000, 3)).round(2)
    east, north = rng.uniform(20, 980, (2, 500)).round(2)
    expected = LinearNDInterpolator(points[:, :2], points[:, 2])(east, north)
    np.testing.assert_allclose(ground.Surface(points).at(east, north), expected, atol=1e-6)

    east, north = np.meshgrid(np.arange(1200.0), [0, 50])
    lines = ground.Surface(np.column_stack([east.ravel(), north.ravel(), (east + north).ravel()]))
    np.testing.assert_allclose(lines.at(np.array([7.5, 7.5, 7.2]), np.array([0, 20, -9])), [7.5, 27.5, 7])


def test_the_sum_over_rays_is_the_back_projection():
    survey = geoinv.synth("spect", stations=12)
    views, rows, bins = survey.observed.shape
    camera = Camera(survey, field_of_view(bins))
    projections = np.random.default_rng(0).random((views, bins, rows))
    np.testing.assert_allclose(camera.sum_over_rays(projections), camera.back_project(projections, camera.views), 1e-5)


def test_the_rank_correlation_is_spearmans():
    first, second = np.random.default_rng(0).integers(0, 9, (2, 60))
    assert rank_correlation(first, first + second) == pytest.approx(spearmanr(first, first + second).statistic)


def test_a_netcdf_grid_is_read_by_a_process_that_has_not_used_xarray_before(tmp_path):
    values = np.arange(12.0).reshape(3, 4)
    grid = xr.DataArray(values, {"y": [0.0, 100, 200], "x": [0.0, 100, 200, 300]}, attrs={"units": "mGal"})
    packed = {"gravity": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    grid.rename("gravity").to_netcdf(tmp_path / "grid.nc", encoding=packed)
    command = [sys.executable, "-m", "geoinv", "import", "gravity", tmp_path / "grid.nc", "-o", tmp_path / "survey.nc"]
    subprocess.run(command, check=True)
    np.testing.assert_array_equal(np.sort(geoinv.load(tmp_path / "survey.nc")["gravity"]), values.ravel())
