import os
import sys
from pathlib import Path

import like_windows
import matplotlib
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import geoinv
from geoinv.cli import main
from geoinv.kernels import cache

matplotlib.use("Agg")

ROOT = Path(__file__).parents[1]
FIELD_DATA = Path(os.environ.get("GEOINV_FIELD_DATA", ROOT.parent / "shared" / "data")).resolve()


def pytest_addoption(parser):
    parser.addoption("--like-windows", action="store_true", help="On Linux, impose some of Windows' rules for files.")


@pytest.fixture(scope="session", autouse=True)
def windows_rules_if_asked(request):
    with pytest.MonkeyPatch.context() as monkeypatch:
        if request.config.getoption("--like-windows"):
            if sys.platform != "linux":
                pytest.exit("--like-windows works on Linux only.", pytest.ExitCode.USAGE_ERROR)
            like_windows.impose(monkeypatch)
        yield


@pytest.fixture(scope="session", autouse=True)
def compiling_is_announced_already():
    """A process says it once. What a command prints must not depend on which test is the first to need a kernel."""
    cache._announce_compiling()


@pytest.fixture(scope="session")
def field():
    """The path of a public field file. Where it is absent the test is skipped, unless the data are required."""

    def find(name):
        if not (FIELD_DATA / name).exists():
            stop = pytest.fail if os.environ.get("GEOINV_REQUIRE_FIELD_DATA") else pytest.skip
            stop(f"{name} is not in {FIELD_DATA}; set GEOINV_FIELD_DATA")
        return FIELD_DATA / name

    return find


@pytest.fixture(autouse=True)
def close_figures():
    """pyplot keeps every figure, and warns when twenty are open."""
    yield
    pyplot.close("all")


@pytest.fixture
def write(tmp_path):
    """Write text, byte for byte in the given encoding, and return its path."""

    def write_file(text, name="file.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write_file


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in a scratch folder and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run_command(*arguments, status=0):
        outcome = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return run_command


@pytest.fixture(scope="session")
def gravity_survey():
    return geoinv.synth("gravity", stations=150, seed=3)


@pytest.fixture(scope="session")
def gravity_result(gravity_survey):
    return geoinv.invert(gravity_survey, cell_size=125)
