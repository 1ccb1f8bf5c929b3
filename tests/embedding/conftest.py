import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

STORED = Path(__file__).parents[1] / "promises" / "format1"


@pytest.fixture
def stored():
    """The folder that holds a survey and a result of each kind."""
    return STORED


@pytest.fixture
def in_a_child(tmp_path):
    """Run a program that may crash or hang, in a scratch folder, and return what it printed."""

    def run_program(program, *arguments):
        command = [sys.executable, "-X", "faulthandler", "-c", program, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "errors": "replace"}
        with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as child:
            try:
                printed, errors = child.communicate(timeout=240)
            finally:
                child.kill()
                if hasattr(os, "killpg"):  # with any children of its own
                    with suppress(OSError):
                        os.killpg(child.pid, signal.SIGKILL)
        assert child.returncode == 0, errors[-3000:]
        return printed

    return run_program
