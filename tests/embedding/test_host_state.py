"""What geoinv must leave alone in a program that imports it, and what it must let that program pickle."""

import logging
import os
import pickle
import random
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sample_files

import geoinv
from geoinv import library_warnings
from geoinv.settings import Conflict


def test_a_library_is_silenced_in_one_thread_alone():
    has_entered, may_leave = threading.Event(), threading.Event()

    def quiet_work():
        with library_warnings.ignored():
            has_entered.set()
            may_leave.wait(60)
            warnings.warn("from the library", stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as seen, ThreadPoolExecutor(1) as threads:
        before = list(warnings.filters)
        work = threads.submit(quiet_work)
        has_entered.wait(60)
        warnings.warn("from the host", stacklevel=1)
        with library_warnings.ignored(start="Sending"):  # the two overlap, and the first to enter is the first to leave
            may_leave.set()
            work.result()
            warnings.warn("Sending large graph", stacklevel=1)
            warnings.warn("something else", stacklevel=1)
        assert warnings.filters == before
    assert [str(each.message) for each in seen] == ["from the host", "something else"]


def test_no_module_changes_the_state_of_the_whole_process():
    banned = ("warnings.catch_warnings(", "simplefilter(", "filterwarnings(", "np.seterr(", ".seed(", "chdir(")
    banned += ("basicConfig(", "to_netcdf(", "load_dataset(")
    package = Path(geoinv.__file__).parent
    for module in set(package.rglob("*.py")) - {package / "views" / "child.py"}:  # which is a process of our own
        assert not [call for call in banned if call in module.read_text(encoding="utf-8")], module


def test_a_run_leaves_the_host_as_it_was(tmp_path):
    def state():
        loggers = [(list(each.handlers), each.level) for each in (logging.getLogger(), logging.getLogger("geoinv"))]
        chance = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
        signals = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)]
        return loggers, chance, signals, np.geterr(), dict(os.environ), Path.cwd(), list(warnings.filters)

    def work():
        for sample in ("raster.tif", "icgem.gdf", "degrees.csv"):
            sample_files.read(sample_files.SAMPLES / sample).save(tmp_path / "survey.nc")
        result = geoinv.invert(geoinv.synth("mt", stations=2), checkpoint=tmp_path / "checkpoint.npz")
        geoinv.export(geoinv.load(result.save(tmp_path / "result.nc")), tmp_path / "model.csv")

    work()  # some libraries add a filter or a variable as they are imported
    before = state()
    work()
    assert state() == before


def test_two_runs_at_once_each_keep_their_own_warnings():
    survey = geoinv.synth("mt", stations=2)
    settings = [{"anisotropy": 2}, {"tau": 1.5}]
    alone = [geoinv.invert(survey, **each) for each in settings]
    assert alone[0].warnings and alone[1].warnings and alone[0].warnings != alone[1].warnings
    both_running = threading.Barrier(2, timeout=120)

    def invert(own):
        waits = [both_running.wait]
        return geoinv.invert(survey, progress=lambda *_: waits and waits.pop()(), **own)

    with ThreadPoolExecutor(2) as threads:
        for together, single in zip(threads.map(invert, settings), alone, strict=True):
            assert together.warnings == single.warnings
            np.testing.assert_allclose(together.model, single.model, rtol=1e-8)


def test_files_read_at_once_each_keep_their_own_assumptions_and_places():
    paths = [sample_files.SAMPLES / name for name in ("raster.tif", "degrees.csv", "station.edi", "esri.asc")] * 3
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(sample_files.read, paths))
    assert all(
        each.dataset.identical(sample_files.read(path).dataset) for each, path in zip(together, paths, strict=True)
    )


@pytest.mark.parametrize("kind", ["gravity", "mt", "fdem", "crosshole", "spect"])
def test_surveys_and_results_can_be_pickled(stored, kind):
    result = geoinv.load(stored / f"{kind}-result.nc")
    for first in (result.survey, result):
        copy = pickle.loads(pickle.dumps(first))
        assert type(copy) is type(first) and copy.dataset.identical(first.dataset)


def test_errors_can_be_pickled():
    for error in (geoinv.InputError("No."), *(kind("No.") for kind in geoinv.InputError.__subclasses__())):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy)) == (type(error), "No.")
    assert pickle.loads(pickle.dumps(Conflict("No.", "rule", "method"))).settings == ("rule", "method")
