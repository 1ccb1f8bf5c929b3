"""The matrix-free route beside the exact one, and the choice between them."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import synthetic
import threadpoolctl
from scipy.interpolate import RBFInterpolator

import geoinv
from geoinv import InputError
from geoinv.threads import thread_count


def likeness(first, second):
    known = first.model.notnull().values
    return np.corrcoef(first.model.values[known], second.model.values[known])[0, 1]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bounds": (-60, 60)},
        {"norm": "compact", "bounds": (-400, 400)},
        {"weighting": "sensitivity", "regional": "plane"},
    ],
    ids=["smooth", "bounded", "compact", "sensitivity"],
)
def test_the_fft_route_gives_the_exact_routes_model(settings):
    survey, mesh, _ = synthetic.draped(400, 24, 12, bodies=3)
    exact = geoinv.invert(survey, mesh=mesh, method="tikhonov", **settings)
    fast = geoinv.invert(survey, mesh=mesh, operator="fft", **settings)
    assert fast.info()["method"] == "lanczos" and fast.converged
    assert fast.noise == pytest.approx(exact.noise, rel=0.03) and likeness(fast, exact) > 0.99


def test_other_surveys_without_their_matrix():
    cases = (
        (geoinv.synth("crosshole", stations=500), {"method": "tikhonov"}, {"method": "lanczos"}, {}),
        (geoinv.synth("gravity", stations=80), {}, {"operator": "direct"}, {"cell_size": 250}),
        (
            synthetic.interface(300),
            {"operator": "dense"},
            {"operator": "fft"},
            {**synthetic.INTERFACE, "cell_size": 500},
        ),
    )
    for survey, first, second, settings in cases:
        exact, free = (geoinv.invert(survey, **route, **settings) for route in (first, second))
        assert free.noise == pytest.approx(exact.noise, rel=0.03) and likeness(free, exact) > 0.99


@pytest.mark.parametrize("operator", ["dense", "fft"])
def test_gridded_data_lead_to_block_cross_validation_by_either_route(operator):
    sparse = geoinv.synth("gravity", stations=80)
    nodes = np.stack(np.meshgrid(*np.linspace(*np.percentile(sparse.positions()[:, :2], [5, 95], axis=0), 24).T), -1)
    nodes, places = nodes.reshape(-1, 2), sparse.positions()[:, :2]
    upward, gravity = RBFInterpolator(places, np.column_stack([sparse["upward"], sparse["gravity"]]))(nodes).T
    gridded = geoinv.Survey.from_arrays(
        "gravity", easting=nodes[:, 0], northing=nodes[:, 1], upward=upward, gravity=gravity
    )
    assert geoinv.invert(gridded, cell_size=75, operator=operator).info()["rule"] == "block-cv"


def test_very_quiet_data_are_solved_exactly():
    rough = geoinv.invert(geoinv.synth("gravity", stations=200, noise=0.2), cell_size=200)
    survey = rough.survey.with_data(gravity=rough.predicted)
    result = geoinv.invert(survey, mesh=rough.mesh, operator="fft")
    assert result.info()["method"] == "tikhonov" and result.noise < 0.01 * float(survey.observed.std())


@pytest.fixture
def plan(run):
    synthetic.draped(6000, 100)[0].save("large.nc")
    return lambda *options: json.loads(run("invert", "large.nc", "--dry-run", "--json", *options).stdout)


def test_the_plan_follows_the_size_and_the_method(run, plan, gravity_survey):
    large, stored = plan(), plan("--method", "tsvd", "--max-memory", "500GB")
    assert (large["method"], large["operator"], stored["operator"]) == ("lanczos", "fft", "dense")
    assert stored["memory_gb"] > 4e-9 * 6000 * large["n_cells"] > large["memory_gb"]
    assert stored["predicted_seconds"] > large["predicted_seconds"] > 0
    gravity_survey.save("small.nc")
    assert "tikhonov, because" in run("invert", "small.nc", "--cell-size", 125, "--dry-run").stdout


def test_a_job_that_cannot_fit_is_refused_with_a_cell_size_that_does(run, plan):
    options = ("--cell-size", 5, "--max-memory", "1.5GB")
    message = run("invert", "large.nc", *options, status=2).stderr
    assert "1.5 GB is allowed" in message
    assert plan(*options, "--cell-size", re.search(r"--cell-size ([\d.]*\d)", message)[1])["memory_gb"] <= 1.5
    assert (
        "default method needs no whole matrix"
        in run("invert", "large.nc", "--method", "tsvd", "--max-memory", 1, status=2).stderr
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_memory": "lots"}, "such as 4GB"),
        ({"max_memory": "10MB"}, "0.01 GB is allowed"),
        ({"threads": 0}, "above zero"),
        ({"operator": "fmm"}, "Choose from: dense, direct, fft"),
        ({"operator": "fft", "rule": "block-cv"}, "needs the whole matrix"),
        ({"resume": True}, "give the checkpoint"),
    ],
)
def test_refusals(gravity_survey, settings, message):
    with pytest.raises(InputError, match=message):
        geoinv.invert(gravity_survey, cell_size=125, **settings)


@pytest.mark.parametrize("operator", ["dense", "fft"])
def test_threads_limits_the_kernels_and_blas_and_changes_no_result(gravity_survey, operator):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    if not blas_threads():
        pytest.skip("the threads of this BLAS, such as Apple's Accelerate, cannot be limited")

    def run_with(threads):
        of_kernels, of_blas = set(), set()

        def note(stage, fraction):
            of_kernels.add(thread_count())
            of_blas.update(blas_threads())

        result = geoinv.invert(gravity_survey, cell_size=200, operator=operator, threads=threads, progress=note)
        return result.model, of_kernels, of_blas

    all_threads = thread_count()
    # The tests run with one BLAS thread, which would pass for the limit.
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        free, of_kernels, of_blas = run_with(None)
        assert all_threads in of_kernels and 2 in of_blas
        limited, of_kernels, of_blas = run_with(1)
        assert of_kernels == of_blas == {1}
        assert thread_count() == all_threads and blas_threads() == {2}
    np.testing.assert_allclose(limited, free, atol=1e-4 * float(abs(free).max()))


def test_help_loads_nothing_heavy_and_a_second_run_compiles_nothing():
    script = """
import sys
import geoinv, geoinv.cli
geoinv.cli.main(["invert", "--help"], standalone_mode=False)
assert not {"numpy", "numba", "xarray", "matplotlib"} & set(sys.modules)
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    geoinv.invert(geoinv.synth("gravity", stations=60), cell_size=250, operator="fft")
    for kind, stations in (("mt", 1), ("fdem", 4), ("crosshole", 60)):
        geoinv.invert(geoinv.synth(kind, stations=stations))
    geoinv.invert(geoinv.synth("spect", stations=8), method="mlem", attenuation="uniform", iterations=1)
sys.exit(3 * bool(recorder.buffer))
"""
    statuses = (subprocess.run([sys.executable, "-c", script], capture_output=True).returncode for _ in range(2))
    assert 0 in statuses
