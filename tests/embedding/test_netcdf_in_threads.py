"""The netCDF library crashes if two threads are in it, so each of these runs in a process of its own."""

import os
from contextlib import closing

import pytest
from xarray.backends import NetCDF4DataStore

FROM_THE_FIRST_IMPORT = """
import sys
from concurrent.futures import ThreadPoolExecutor
import geoinv

def work(number):
    first = geoinv.load(sys.argv[1])
    for _ in range(3):
        assert geoinv.load(first.save(f"{number}.nc")).dataset.identical(first.dataset)
        assert geoinv.load(first.save("shared.nc")).dataset.identical(first.dataset)
    geoinv.export(first, f"model{number}.nc")
    return geoinv.read_mesh(f"model{number}.nc").n_cells == first.model.size

with ThreadPoolExecutor(3) as threads:
    print(all(threads.map(work, range(3))))
"""
BESIDE_XARRAY = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np, xarray as xr, geoinv
from geoinv.data import netcdf

# xarray reads attributes without its lock, so a file that has many leaves the widest opening.
notes = {f"note{number}": number for number in range(150)}
theirs = xr.Dataset({f"v{number}": ("x", np.arange(9.0), notes) for number in range(4)})
theirs.to_netcdf("theirs.nc")
first, is_done = geoinv.load(sys.argv[1]), threading.Event()

def host():
    while not is_done.is_set():
        with xr.open_dataset("theirs.nc") as opened:
            assert opened.load().identical(theirs)
        theirs.to_netcdf("copy.nc")

with ThreadPoolExecutor(1) as threads:
    hosting = threads.submit(host)
    try:
        assert not any(netcdf.is_foreign(sys.argv[1]) for _ in range(300))  # which is quick, and so meets it often
        print(all(geoinv.load(first.save("ours.nc")).dataset.identical(first.dataset) for _ in range(5)))
    finally:
        is_done.set()
    hosting.result()
"""
FORKED_MEANWHILE = """
import multiprocessing, sys, threading
import geoinv
from xarray.backends.locks import HDF5_LOCK
from geoinv.data import netcdf_lock

first, is_done = geoinv.load(sys.argv[1]), threading.Event()

def keep_saving():
    while not is_done.is_set():
        geoinv.load(first.save("parent.nc"))

def child():
    assert geoinv.load(first.save("child.nc")).dataset.identical(first.dataset)

def forked():
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    return process.exitcode

first.save("parent.nc")
busy = threading.Thread(target=keep_saving)
busy.start()
codes = [forked() for _ in range(3)]
is_done.set()
busy.join()

netcdf_lock._PATIENCE_SECONDS = 0.1
with HDF5_LOCK:  # as if by a thread of the host that does not let go
    codes.append(forked())
print(codes, geoinv.load("parent.nc").dataset.identical(first.dataset))
"""
LAZILY_OPENED = """
import sys, xarray as xr, geoinv
with xr.open_dataset(sys.argv[1]) as lazy:
    print(geoinv.load(geoinv.Survey(lazy).save("copy.nc")).observed.equals(geoinv.load(sys.argv[1]).observed))
"""


def test_threads_load_save_and_export_at_once(in_a_child, stored):
    assert in_a_child(FROM_THE_FIRST_IMPORT, stored / "gravity-result.nc") == "True\n"


def test_beside_a_thread_of_the_host_that_uses_xarray(in_a_child, stored):
    with closing(NetCDF4DataStore.open(stored / "gravity-survey.nc")) as store:
        if store._manager._lock is not store.lock:
            pytest.skip("this version of xarray opens and closes files without its shared lock")
    assert in_a_child(BESIDE_XARRAY, stored / "gravity-survey.nc") == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_while_another_thread_is_in_the_library(in_a_child, stored):
    assert in_a_child(FORKED_MEANWHILE, stored / "gravity-survey.nc") == "[0, 0, 0, 0] True\n"


def test_saving_what_xarray_has_yet_to_read_is_no_deadlock(in_a_child, stored):
    assert in_a_child(LAZILY_OPENED, stored / "gravity-survey.nc") == "True\n"
