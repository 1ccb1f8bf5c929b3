"""Install geoinv from its wheel and from its git URL, in a clean environment outside the checkout, and use it."""

import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command: object, **options: object) -> str:
    done = subprocess.run([str(word) for word in command], capture_output=True, errors="replace", **options)
    if done.returncode:
        sys.exit(f"{command} ended with status {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def check_contents(wheel: Path) -> None:
    tracked = set(run("git", "ls-files", "geoinv", cwd=ROOT).splitlines())
    with zipfile.ZipFile(wheel) as archive:
        if missing := tracked - set(archive.namelist()):
            sys.exit(f"The wheel lacks {', '.join(sorted(missing))}.")


def lock(package: Path) -> None:
    """Leave no room for a cache in the installation. Permissions would not stop an administrator, but a file does."""
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()


def use(command: Path, folder: Path, cache: Path) -> str:
    """The first two commands of a new user, whose home and cache folder are `cache`."""
    folder.mkdir()
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(cache))
    run(command, "synth", "gravity", "-o", "s.nc", cwd=folder, env=environment)
    printed = run(command, "invert", "s.nc", cwd=folder, env=environment)
    if not (folder / "s.result.html").exists():
        sys.exit(f"No report was written:\n{printed}")
    return printed


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        builder = venv.EnvBuilder(with_pip=True)
        builder.create(scratch / "env")
        python = Path(builder.ensure_directories(scratch / "env").env_exe)
        command, pip = python.with_name("geoinv"), (python, "-m", "pip", "--disable-pip-version-check")

        run(*pip, "wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
        check_contents(wheel := next(scratch.glob("geoinv-*.whl")))
        run(*pip, "install", "--no-compile", wheel)
        lock(package := next((scratch / "env").rglob("site-packages/geoinv")))
        (home := scratch / "home").mkdir()
        use(command, scratch / "from the wheel", home)
        if sys.platform != "win32" and not any(home.rglob("*.nbi")):
            sys.exit("A read-only installation kept no compiled code in the user's cache folder.")
        print("The wheel works, from a read-only installation.")

        if sys.platform != "win32":  # where the cache folder cannot be moved
            if "NUMBA_CACHE_DIR" not in use(command, scratch / "with no home", wheel):
                sys.exit("With nowhere to keep compiled code, geoinv did not say so.")
            print("It works with no home folder too.")

        for blocker in list(package.rglob("__pycache__")):
            blocker.unlink()
        run(*pip, "install", "--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}")
        use(command, scratch / "from git", home)
        print("The git URL works.")


if __name__ == "__main__":
    main()
