"""Compiled kernels are kept between runs, but never when they are stale or damaged."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import geoinv

# A small kernel that takes a constant from another file.
KERNEL = """
from geoinv.kernels.jit import serial
from geoinv.kernels.prism import GRAVITATIONAL_CONSTANT

@serial
def attraction(mass):
    return GRAVITATIONAL_CONSTANT * mass
"""
RUN = """
from geoinv.cli.terminal import warnings_on_stderr
from geoinv.kernels.point import attraction
with warnings_on_stderr():
    print(attraction(1e11), attraction(10**11))
"""


@pytest.fixture
def kernels(tmp_path):
    """The folder of kernels in a copy of the package, after one run."""
    shutil.copytree(Path(geoinv.__file__).parent, tmp_path / "geoinv", ignore=shutil.ignore_patterns("__pycache__"))
    folder = tmp_path / "geoinv" / "kernels"
    (folder / "point.py").write_text(KERNEL, encoding="utf-8")
    assert run(folder) == (pytest.approx(6.6743), True)
    return folder


def run(kernels):
    """The kernel's value, and whether the run said that it was compiling."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    ended = subprocess.run(
        [sys.executable, "-B", "-c", RUN], cwd=kernels.parents[1], env=environment, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    assert "Warning" not in ended.stderr
    of_a_float, of_an_integer = map(float, ended.stdout.split())
    assert of_a_float == of_an_integer
    assert ended.stderr.count("Compiling") <= 1
    return of_a_float, "Compiling" in ended.stderr


def test_a_kernel_is_kept_until_a_constant_in_another_file_changes(kernels):
    assert run(kernels) == (pytest.approx(6.6743), False)
    source = (kernels / "prism.py").read_text(encoding="utf-8")
    (kernels / "prism.py").write_text(source.replace("6.6743e-11", "7.0000e-11"), encoding="utf-8")
    assert run(kernels) == (pytest.approx(7), True)


def test_damaged_files_of_the_cache_are_replaced(kernels):
    (index,) = (kernels / "__pycache__").glob("point.*.nbi")
    first, second = sorted((kernels / "__pycache__").glob("point.*.nbc"))

    index.write_bytes(b"")
    assert run(kernels) == (pytest.approx(6.6743), True)

    # The code for integers lands in the file for floats, as when two processes compile at once.
    # Its own file is cut short.
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:100])
    assert run(kernels) == (pytest.approx(6.6743), True)
    assert run(kernels) == (pytest.approx(6.6743), False)
