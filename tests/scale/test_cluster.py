"""Runs on real worker processes, on 127.0.0.1."""

import os
import socket

import numpy as np
import pytest
import synthetic
from distributed import Client, LocalCluster

import geoinv
from geoinv import InputError, cluster


def local_cluster(workers):
    return LocalCluster(
        host="127.0.0.1",
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as workers, Client(workers, set_as_default=False) as connected:
        yield connected


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def assert_same(first, second, rounding):
    np.testing.assert_allclose(first.model, second.model, atol=rounding * float(np.abs(second.model).max()))
    assert first.noise == pytest.approx(second.noise, rel=rounding)


SINGLE, DOUBLE = 1e-3, 1e-8  # what an inversion makes of each precision's rounding


@pytest.mark.parametrize(
    ("kind", "stations", "settings", "rounding"),
    [
        ("gravity", 100, {"cell_size": 200}, 0),
        ("gravity", 100, {"cell_size": 200, "operator": "fft"}, SINGLE),
        ("gravity", 100, {"cell_size": 200, "operator": "dense", "method": "lanczos"}, SINGLE),
        ("mt", 5, {}, DOUBLE),
        ("mt", 4, {"method": "rtr"}, DOUBLE),
        ("fdem", 12, {}, DOUBLE),
        ("fdem", 8, {"lateral": True}, 1e-6),
        ("mt", 5, {"model": "few-layer", "layers": 4}, 1e-5),
        ("fdem", 8, {"model": "few-layer", "layers": 2, "lateral": True}, 1e-5),
        ("spect", 16, {"method": "osem", "subsets": 2, "attenuation": "uniform", "blur": (2, 0.01)}, 1e-5),
    ],
)
def test_a_cluster_run_equals_the_local_one(client, kind, stations, settings, rounding):
    survey, before = geoinv.synth(kind, stations=stations), tasks_run(client)
    assert_same(geoinv.invert(survey, scheduler=client, **settings), geoinv.invert(survey, **settings), rounding)
    assert all(count > before[worker] for worker, count in tasks_run(client).items())


def test_work_that_cannot_be_shared_out_says_so(client):
    result = geoinv.invert(geoinv.synth("crosshole", stations=100), cell_size=5, scheduler=client)
    assert "`scheduler` does not apply" in result.warnings[0]


def test_the_command_takes_an_address(client, run):
    run("synth", "mt", "--stations", 2, "-o", "s.nc")
    run("invert", "s.nc", "--scheduler", client.scheduler.address, "--no-report")
    assert_same(geoinv.load("s.result.nc"), geoinv.invert("s.nc"), DOUBLE)


def test_a_worker_that_is_killed_midway_changes_nothing(client):
    (survey, mesh, _), reports = synthetic.draped(200, 16, 8, bodies=2), []
    victim = next(iter(client.run(os.getpid).items()))

    def kill(stage, fraction):
        reports.append(stage)
        if len(reports) == 8:
            assert client.has_what()[victim[0]]
            os.kill(victim[1], 9)

    whole = geoinv.invert(survey, mesh=mesh, operator="fft", scheduler=client)
    wounded = geoinv.invert(survey, mesh=mesh, operator="fft", scheduler=client, progress=kill)
    assert victim[0] not in client.nthreads() and wounded.model.equals(whole.model)


def test_no_scheduler_and_no_workers(run, gravity_survey, monkeypatch):
    gravity_survey.save("s.nc")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert (
            f"Could not reach a Dask scheduler at {address}"
            in run("invert", "s.nc", "--scheduler", address, status=2).stderr
        )
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.3)
    with local_cluster(0) as empty, pytest.raises(InputError, match="no workers"):
        geoinv.invert(gravity_survey, scheduler=empty.scheduler_address)
