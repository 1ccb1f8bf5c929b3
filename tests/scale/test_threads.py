"""geoinv inside a program that has threads or processes of its own."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from geoinv import threads

# Each kind's kernels, and both of gravity's operators. A crash or a hang would end the tests, so a child runs these.
JOBS = """
import numpy as np
import geoinv

CASES = [
    ("gravity", 80, {"cell_size": 250}),
    ("gravity", 80, {"cell_size": 250, "operator": "fft"}),
    ("mt", 12, {}),
    ("fdem", 12, {}),
    ("crosshole", 60, {}),
    ("spect", 12, {"method": "mlem", "iterations": 2}),
]

def model(case):
    kind, stations, settings = case
    return geoinv.invert(geoinv.synth(kind, stations=stations), **settings).model.values

def check(models, expected):
    for found, wanted in zip(models, expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-3 * np.nanmax(np.abs(wanted)))
"""
needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="This system has no fork")


def run_python(script, **variables):
    environment = os.environ | {"NUMBA_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"} | variables
    ended = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=600)
    assert ended.returncode == 0, ended.stderr


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def three_threads(monkeypatch):
    """However many cores there are."""
    monkeypatch.setattr(threads, "thread_count", lambda: threads._most_threads.get() or 3)
    with ThreadPoolExecutor(2) as pool:
        monkeypatch.setattr(threads, "_pool", lambda: pool)
        yield pool


@needs_fork
@pytest.mark.skipif(sys.platform == "darwin", reason="macOS's own libraries do not survive a fork")
def test_a_pool_that_is_forked_after_an_inversion_gives_the_same_models():
    script = """
import multiprocessing
expected = [model(case) for case in CASES]
with multiprocessing.get_context("fork").Pool(2) as pool:
    check(pool.map_async(model, CASES).get(timeout=300), expected)
"""
    run_python(JOBS + script)


def test_inversions_in_threads_give_the_same_models_under_the_layer_that_cannot_be_shared():
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
expected = [model(case) for case in CASES]
before = [pool["num_threads"] for pool in threadpool_info()]
with ThreadPoolExecutor(3) as pool:
    check(pool.map(model, [case for case in CASES for _ in range(2)]), [each for each in expected for _ in range(2)])
assert [pool["num_threads"] for pool in threadpool_info()] == before
"""
    run_python(JOBS + script, NUMBA_THREADING_LAYER="workqueue")


def test_a_thread_that_outlives_the_main_one_still_gets_its_work_done():
    script = """
import os, threading
from geoinv.threads import in_threads

def late():
    threading.main_thread().join()
    try:
        squares = in_threads(lambda number: number**2, range(5))
    except RuntimeError:
        squares = None
    os._exit(0 if squares == [0, 1, 4, 9, 16] else 1)

threading.Thread(target=late).start()
"""
    run_python(script)


def test_blas_gets_its_threads_back_when_the_first_of_two_runs_ends_first():
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS does not take a number of threads")
        first, second = threads.single_threaded_blas(), threads.single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


@needs_fork
def test_a_forked_process_is_free_of_the_limit_that_another_thread_held():
    script = """
import os, threading
from threadpoolctl import threadpool_info
from geoinv.threads import single_threaded_blas

def counts():
    return [pool["num_threads"] for pool in threadpool_info()]

before, inside, forked = counts(), threading.Event(), threading.Event()

def run():
    with single_threaded_blas():
        inside.set()
        forked.wait()

threading.Thread(target=run).start()
inside.wait()
if (child := os.fork()) == 0:
    os._exit(counts() != before)
forked.set()
assert os.waitpid(child, 0)[1] == 0
"""
    run_python(script)


def test_one_runs_limit_on_threads_leaves_another_run_alone():
    usual = threads.thread_count()
    with ThreadPoolExecutor(1) as other, threads.at_most_threads(1):
        assert threads.thread_count() == 1
        assert other.submit(threads.thread_count).result() == usual


def test_the_number_of_threads_that_a_program_gave_numba_is_obeyed():
    script = """
import numba
from geoinv.threads import thread_count
assert thread_count() == 3
numba.set_num_threads(2)
assert thread_count() == 2
"""
    run_python(script, NUMBA_NUM_THREADS="3")


def test_a_container_gets_as_many_threads_as_its_quota_of_cores():
    script = """
import os, numba
del os.environ["NUMBA_NUM_THREADS"]
from geoinv import cgroups, threads
cgroups.cpu_quota = lambda: 2.5
assert threads.thread_count() == 3
"""
    run_python(script, NUMBA_NUM_THREADS="64")


def test_items_are_shared_among_threads_and_keep_their_order(three_threads):
    all_there = threading.Barrier(3, timeout=60)

    def work(number):
        if number < 3:
            all_there.wait()  # which only three threads at once can pass
        return number, threads.thread_count()

    assert threads.in_threads(work, range(20)) == [(number, 1) for number in range(20)]


def test_work_ends_though_other_runs_hold_every_thread_of_the_pool(three_threads):
    done = threading.Event()
    holders = [three_threads.submit(done.wait, 60) for _ in range(2)]
    assert threads.in_threads(str, range(4)) == ["0", "1", "2", "3"]
    assert not any(holder.done() for holder in holders)
    done.set()


def test_an_error_in_another_thread_reaches_the_caller(three_threads):
    caller, failed = threading.get_ident(), threading.Event()

    def work(number):
        if threading.get_ident() == caller:
            return failed.wait(60)
        failed.set()
        raise MemoryError

    with pytest.raises(MemoryError):
        threads.in_threads(work, range(4))
