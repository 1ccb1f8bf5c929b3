"""Set up an environment in this checkout, and run geoinv or its tests there, on Linux, macOS or Windows.

    launch.py run ARGUMENTS...      Run geoinv.
    launch.py test [ARGUMENTS...]   Run the tests. Arguments go to pytest, except for these two:
        --quick                     only the tests listed in tests/quick.txt;
        --lowest                    in .venv-lowest, which holds the lowest declared version of each dependency.
    launch.py setup EXTRA           Only set up .venv, and print its python. EXTRA is "core" or one in pyproject.toml.

An environment is made when it is missing, and brought up to date when pyproject.toml has changed. The variable PYTHON
names the interpreter to make it with. This file needs only the standard library. It must start on a Python too old for
geoinv, as far back as 3.8, in order to look for a newer one.
"""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parents[1]
PROJECT = ROOT / "pyproject.toml"
QUICK_TESTS = ROOT / "tests" / "quick.txt"
USUAL, LOWEST = ROOT / ".venv", ROOT / ".venv-lowest"
ON_WINDOWS = sys.platform == "win32"

_NEWER_RELEASES = 4  # of Python, which are looked for by name after the oldest that geoinv supports
_PRINT_VERSIONS = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"


def python_in(folder: Path) -> Path:
    """Return the interpreter of a virtual environment."""
    return folder / "Scripts" / "python.exe" if ON_WINDOWS else folder / "bin" / "python"


def floors(project: str) -> dict[str, str]:
    """Return the lowest version of each dependency, and of those for a cluster, from the text of pyproject.toml."""
    # This is read without tomllib, which older Pythons lack. A test checks that the two agree.
    lists = re.findall(r"(?ms)^(?:dependencies|cluster) = \[(.*?)\]$", re.sub(r"\s+#.*", "", project))
    lowest = {}
    for requirement in re.findall(r'"(.*?)"', "".join(lists)):
        found = re.fullmatch(r"([\w.-]+)>=([^,;\s]+)(,[^;]*)?", requirement)
        if not found:
            sys.exit(f"pyproject.toml: write '{requirement}' as NAME>=VERSION, so that its lowest version is tested.")
        lowest[found[1]] = found[2]
    return lowest


def check_versions(python: Path, wanted: dict[str, str]) -> None:
    """Stop unless an environment holds exactly these versions. 2.0 and 2.0.0 are one version."""

    def shortest(version: str) -> str:
        return re.sub(r"(\.0)+$", "", version)

    installed = dict(zip(wanted, _output_of(python, "-c", _PRINT_VERSIONS, *wanted).split()))  # noqa: B905
    for name, version in wanted.items():
        if shortest(installed[name]) != shortest(version):
            sys.exit(f"{python.parents[1]} holds {name} {installed[name]}, and not {version}. Delete that folder.")
    _say("Installed: " + ", ".join(f"{name} {version}" for name, version in installed.items()))


def set_up(folder: Path, extra: str, pins: dict[str, str] | None = None) -> Path:
    """Install geoinv with an extra, unless that is done, and return the interpreter. `pins` are exact versions."""
    python, stamp = python_in(folder), folder / f"installed-{extra}"
    if not python.exists():
        _create(folder, only_oldest=bool(pins))
    if not stamp.exists() or stamp.read_bytes() != PROJECT.read_bytes():
        _say("Installing geoinv and its dependencies; the first time takes a few minutes.")
        arguments = ["--editable", str(ROOT) if extra == "core" else f"{ROOT}[{extra}]"]
        if pins:
            # A floor must have a wheel. Only a small part of these packages is ever imported, so none is compiled.
            arguments += ["--only-binary", ",".join(pins), "--no-compile"]
            arguments += [f"{name}=={version}" for name, version in pins.items()]
        _call(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)
        byte_compile(python)
        for done in (stamp, folder / "installed-core"):
            shutil.copyfile(PROJECT, done)
    return python


def byte_compile(python: Path) -> None:
    """Compile geoinv's changed modules. Under PYTHONDONTWRITEBYTECODE, Python would do so anew at every start."""
    # pip leaves this undone for an editable installation. A failure costs only time, and so is passed over.
    subprocess.run([str(python), "-m", "compileall", "-qq", str(ROOT / "geoinv")], check=False)


def _create(folder: Path, only_oldest: bool) -> None:
    base = _base_python(only_oldest)
    _say(f"Creating {folder}")
    try:
        _call(*base, "-m", "venv", "--clear", folder)
    except BaseException:  # half an environment would be taken for a whole one
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _base_python(only_oldest: bool) -> list[str]:
    """Find a Python that geoinv supports. The lowest versions of its dependencies have wheels only for the oldest."""
    oldest = int(re.search(r'requires-python = ">=3\.(\d+)', PROJECT.read_text(encoding="utf-8"))[1])
    minors = range(oldest, oldest + 1 + _NEWER_RELEASES)
    by_name = [["py", f"-3.{minor}"] if ON_WINDOWS else [f"python3.{minor}"] for minor in minors]
    suits = f"import sys; sys.exit(not sys.version_info[:2] {'==' if only_oldest else '>='} (3, {oldest}))"
    for command in [[os.environ.get("PYTHON") or sys.executable], [sys.executable], ["python"], *by_name]:
        if shutil.which(command[0]) and not subprocess.run([*command, "-c", suits], capture_output=True).returncode:
            return command
    need = f"--lowest needs Python 3.{oldest}" if only_oldest else f"geoinv needs Python 3.{oldest} or newer"
    sys.exit(f"{need}. Install it, or name it in the PYTHON variable.")


def quick_tests() -> list[str]:
    """Return the files and the single tests of the quick set, as pytest takes them."""
    lines = (line.partition("#")[0].strip() for line in QUICK_TESTS.read_text(encoding="utf-8").splitlines())
    return [line for line in lines if line]


def test(arguments: list[str]) -> NoReturn:
    """Run pytest, in a process for each core."""
    os.chdir(ROOT)
    # The idle threads of one process must not spin against the others.
    os.environ.update(OMP_WAIT_POLICY="passive", OPENBLAS_NUM_THREADS="1")
    if "--lowest" in arguments:
        pins = floors(PROJECT.read_text(encoding="utf-8"))
        python = set_up(LOWEST, "cluster,test", pins)
        check_versions(python, pins)
        # Two versions of Numba that shared a cache would each discard the other's compiled code.
        os.environ["NUMBA_CACHE_DIR"] = str(LOWEST / "numba-cache")
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # since pip compiled nothing there
    else:
        python = set_up(USUAL, "dev")
    byte_compile(python)
    for_pytest = [argument for argument in arguments if argument not in ("--quick", "--lowest")]
    if "--quick" in arguments:
        for_pytest += quick_tests()
    _become(python, "-m", "pytest", "--numprocesses", "auto", "--maxprocesses", "4", "--dist", "worksteal", *for_pytest)


def _become(*command: object) -> NoReturn:
    """Hand over to another program, which gets the signals and decides the exit status."""
    words = [str(word) for word in command]
    if not ON_WINDOWS:
        os.execv(words[0], words)
    # There, exec would return to the prompt at once. Ctrl-C reaches both processes, and this one waits for the other.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(words))


def _call(*command: object) -> None:
    """Run a step of the set-up. What it prints goes to stderr, since stdout belongs to geoinv."""
    if status := subprocess.call([str(word) for word in command], stdout=sys.stderr):
        sys.exit(status)


def _output_of(*command: object) -> str:
    done = subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, encoding="utf-8", check=False)
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def main(command: str = "", *arguments: str) -> None:
    """Do as the command line says."""
    if command == "run":
        # -P keeps the working folder, and whatever Python files lie among the data, off the search path.
        _become(set_up(USUAL, "core"), "-P", "-m", "geoinv", *arguments)
    elif command == "test":
        test(list(arguments))
    elif command == "setup" and len(arguments) == 1:
        python = set_up(USUAL, arguments[0])
        byte_compile(python)
        print(python)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
