"""A coarse clock, and workers at their memory limit. The workers are real processes, on 127.0.0.1."""

import json
import runpy
import time
from pathlib import Path

import numpy as np
import pytest
import synthetic

import geoinv
from geoinv import cluster

SCRIPTS = Path(__file__).parents[2] / "scripts"
LIMIT = 2e9

# Each of these once waited for ever. A worker whose limit is cut to a byte is paused by Dask's own monitor.
WITH_PAUSES = """
import json, sys, threading, time
from distributed import Client
sys.path.append(sys.argv[2])
import geoinv, synthetic
from geoinv import cluster

cluster._BRIEF_PAUSE_SECONDS, cluster._LONGEST_PAUSE_SECONDS = 1, 6
client = Client(sys.argv[1], set_as_default=False)
both = sorted(client.nthreads())
survey, mesh, _ = synthetic.draped(60, 8, 8, bodies=1)

def set_limit(limit, dask_worker):
    dask_worker.memory_manager.memory_limit = limit

def limit_to(limit, workers):
    client.run(set_limit, limit, workers=workers)
    known = lambda: client.sync(client.scheduler.identity)["workers"]
    while any((known()[each]["status"] == "paused") != (limit == 1) for each in workers):
        time.sleep(0.05)

def invert(midway=lambda: None):
    reports = []
    def progress(stage, fraction):
        reports.append(stage)
        if len(reports) == 3:
            midway()
    try:
        settings = {"operator": "dense", "method": "lanczos", "effects": "none", "appraise": False}
        return geoinv.invert(survey, mesh=mesh, scheduler=client, progress=progress, **settings).noise
    except geoinv.InputError as error:
        return str(error)
    finally:
        limit_to(2e9, both)

def pause_briefly():
    limit_to(1, both)
    threading.Timer(1.5, limit_to, (2e9, both)).start()

def pause_the_first(number):
    from distributed import get_worker
    if get_worker().address == both[0]:
        set_limit(1, get_worker())
    time.sleep(0.3)
    return number

outcomes = {"healthy": invert()}
outcomes["one paused"] = invert(lambda: limit_to(1, both[:1]))
outcomes["briefly paused"] = invert(pause_briefly)
with cluster.connected(client):
    outcomes["queued behind a pause"] = cluster.on_workers(pause_the_first, range(8))
limit_to(2e9, both)
cluster._LONGEST_PAUSE_SECONDS = 1
outcomes["all paused"] = invert(lambda: limit_to(1, both))
limit_to(1, both)
outcomes["paused from the start"] = invert()
print(json.dumps(outcomes))
"""
WITH_THE_SCHEDULER_LOST = """
import sys, time
sys.path.insert(0, sys.argv[1])
from cluster import workers
from geoinv import InputError, cluster

with workers(1, 2e9) as client:
    try:
        with cluster.connected(client.scheduler.address):
            held = cluster.Resident([list])
            held.call("copy", [()])
            client.cluster.close()
            time.sleep(1)
            held.call("copy", [()])
    except InputError as error:
        print(error)
"""


@pytest.fixture(scope="module")
def benchmark():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SCRIPTS / "benchmarks")
        return runpy.run_path(str(SCRIPTS / "benchmarks" / "cluster.py"))


@pytest.fixture(scope="module")
def client(benchmark):
    with benchmark["workers"](2, LIMIT) as connected:
        yield connected


def test_tasks_are_told_apart_though_the_clock_stands_still(client, monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: 15_625_000)
    with cluster.connected(client):
        assert cluster.on_workers(abs, [-1, -2, -3]) == [1, 2, 3]
        held = cluster.Resident([lambda size=size: np.arange(size) for size in range(2, 7)])
        for factor in (1, 10):
            assert [each[-1] for each in held.call("dot", [(factor,)] * 5)] == [factor * n for n in range(1, 6)]


def test_each_block_stays_on_one_worker_and_a_product_is_one_task_for_each(client):
    def tasks_run():
        return np.array(list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))

    with cluster.connected(client):
        held = cluster.Resident([lambda: np.ones(3)] * 6)
        held.call("sum", [()] * 6)
        before = tasks_run()
        for _ in range(10):
            held.call("sum", [()] * 6)
        assert (tasks_run() - before).tolist() == [10, 10]
        assert [len(homes) for homes in client.who_has(held._held).values()] == [1] * 6


def test_only_a_pause_that_no_worker_can_make_up_for_ends_the_run(client, in_a_child):
    outcomes = json.loads(in_a_child(WITH_PAUSES, client.scheduler.address, SCRIPTS / "validation"))
    assert outcomes["one paused"] == outcomes["briefly paused"] == outcomes["healthy"] > 0
    assert outcomes["queued behind a pause"] == list(range(8))
    for case in ("all paused", "paused from the start"):
        assert "paused at its memory limit" in outcomes[case] and "--memory-limit" in outcomes[case]


def test_an_operator_too_large_for_the_workers_stays_here_if_it_fits(client, monkeypatch):
    monkeypatch.setattr(cluster, "_IDLE_WORKER_BYTES", LIMIT)
    monkeypatch.setattr(cluster, "_submitted", lambda *_, **__: pytest.fail("a task was sent"))
    survey, mesh, _ = synthetic.draped(60, 8, 8, bodies=1)
    result = geoinv.invert(survey, mesh=mesh, operator="dense", method="lanczos", scheduler=client)
    assert any("The work is done here" in each and "--memory-limit" in each for each in result.warnings)


def test_two_workers_hold_a_matrix_that_one_cannot(benchmark):
    survey, mesh, _ = synthetic.draped(1500, 38, 24)  # 0.21 GB, and a worker has room for 0.14
    runs = benchmark["run_all"](survey, 7e8, "0.4GB", mesh=mesh, effects="none", robust=False, appraise=False)
    assert "takes 0.21 GB" in runs.refusal and "--memory-limit" in runs.refusal
    assert benchmark["difference"](runs.one, runs.local) < 1e-3 and benchmark["difference"](runs.two, runs.local) < 1e-3
    assert runs.two.memory < runs.one.memory - 0.05e9  # each holds half
    assert runs.two.memory < 0.7 * 7e8  # above which Dask would write the matrix to disk
    assert len(list(benchmark["rows"](runs, 7e8))) == 4


def test_a_scheduler_that_is_lost_between_two_products_is_named(in_a_child):
    assert in_a_child(WITH_THE_SCHEDULER_LOST, SCRIPTS / "benchmarks").startswith("The scheduler was lost")
