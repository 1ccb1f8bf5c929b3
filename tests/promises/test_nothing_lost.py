"""A kill or a full disk leaves no half-written file, and harms no earlier one."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import geoinv

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

RESULT = Path(__file__).parent / "format1" / "gravity-result.nc"
SPECT = RESULT.with_name("spect-result.nc")
KILLED_WHILE_WRITING = """
import os, sys, time, xarray
from geoinv.cli import main

def write_half(dataset, store, **options):
    store.set_attribute("written", "half")
    store.sync()
    os.kill(os.getpid(), int(sys.argv[1]))
    time.sleep(60)

xarray.Dataset.dump_to_store = write_half
main(["export", "result.nc", "-o", "earlier.nc"])
"""
# The system's own limit on the size of a file stands for a full disk, in every library that writes.
ON_A_FULL_DISK = """
import resource, signal, sys, geoinv, pyvista, nibabel
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
for name in sys.argv[3:]:
    try:
        geoinv.export(geoinv.load(sys.argv[2 if name.endswith((".nii", ".hv")) else 1]), name)
    except geoinv.InputError as error:
        print(error)
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    for name in ("result.nc", "earlier.nc"):
        shutil.copy(RESULT, tmp_path / name)
    return tmp_path


def python(folder, *arguments):
    return subprocess.run([sys.executable, "-Bc", *map(str, arguments)], cwd=folder, capture_output=True, text=True)


def test_a_polite_kill_leaves_nothing_behind(folder):
    before = contents(folder)
    assert python(folder, KILLED_WHILE_WRITING, int(signal.SIGTERM)).returncode == 130
    assert contents(folder) == before


def test_an_outright_kill_leaves_only_a_hidden_file_that_the_next_write_removes(folder):
    before = contents(folder)
    assert python(folder, KILLED_WHILE_WRITING, int(signal.SIGKILL)).returncode == -signal.SIGKILL
    assert {name: content for name, content in contents(folder).items() if name[0] != "."} == before
    geoinv.load(RESULT).save(folder / "new.nc")
    assert contents(folder).keys() == {*before, "new.nc"}


def test_a_full_disk_in_every_format(folder):
    names = [f"earlier.{suffix}" for suffix in ("csv", "vtr", "vtu", "vtk", "vtp", "den", "grv", "nii", "hv", "tif")]
    for name in names:
        (folder / name).write_text("an earlier export")
    before = contents(folder)
    printed = python(folder, ON_A_FULL_DISK, RESULT, SPECT, "earlier.nc", *names)
    assert printed.stdout.count("could not be written") == 1 + len(names), printed
    assert contents(folder) == before


def test_a_field_file_is_not_taken_for_the_output(run, write):
    first, second = (write("period,rho,phase\n1,10,45\n", name) for name in ("a.csv", "b.csv"))
    assert "would be overwritten" in run("import", "mt", "-o", first, second, status=2).stderr
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [
        ("invert", "result.nc", "-o"),
        ("forward", "earlier.nc", "result.nc", "-o"),
        ("compare", "result.nc", "-o"),
        ("report", "result.nc", "-o"),
        ("export", "result.nc", "-o"),
        ("view", "result.nc", "--html"),
        ("view", "result.nc", "--screenshot"),
    ],
)
def test_no_command_writes_over_its_input(run, folder, arguments):
    before = contents(folder)
    assert "is an input" in run(*arguments, folder / "result.nc", status=2).stderr
    assert contents(folder) == before
