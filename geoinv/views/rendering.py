"""Turning a scene into a window, a picture or a web page without risking this process.

Where it finds no OpenGL, VTK does not raise an exception: it crashes. So a child process draws.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from geoinv import views
from geoinv.data.files import replacing
from geoinv.data.stored import Stored
from geoinv.messages import InputError, warn
from geoinv.views.stage import PANEL_SIZE

if TYPE_CHECKING:
    import pyvista

HOW_TO_GET_OPENGL = (
    "Install EGL or OSMesa for the full picture (Debian and Ubuntu: apt install libegl1 libgl1-mesa-dri, "
    "or libosmesa6; Fedora: dnf install mesa-libEGL mesa-dri-drivers)."
)
PICTURE_FORMATS = (".png", ".jpg", ".jpeg")
_PATIENCE = 300  # seconds


def has_screen() -> bool:
    """Whether a window could be opened."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def scene(stored: Stored, threshold: float | None, off_screen: bool) -> "pyvista.Plotter":
    """The scene, built but not yet drawn."""
    import pyvista

    kind = views.of(stored.kind)
    panels, (width, height) = kind.scene_panels(stored), PANEL_SIZE
    plotter = pyvista.Plotter(
        off_screen=off_screen,
        shape=(1, panels),
        window_size=[panels * width if panels > 1 else 1100, height],
        border=False,
        title="geoinv",
    )
    kind.build_scene(plotter, stored, threshold)
    plotter.link_views()
    return plotter


def view(stored: Stored, *, show: bool, threshold: float | None) -> "pyvista.Plotter":
    """The scene in this process, shown if that is wanted and there is a screen or a notebook."""
    import pyvista

    off_screen = pyvista.OFF_SCREEN or not has_screen()
    plotter = scene(stored, threshold, off_screen)
    if show and (plotter.notebook or not off_screen):
        plotter.show(auto_close=False)
    elif show and not pyvista.OFF_SCREEN:
        warn("There is no screen to open a window on. Call .screenshot(path) on the Plotter that was returned.")
    return plotter


def screenshot(stored: Stored, path: Path, threshold: float | None = None) -> bool:
    """Write a picture of the scene. Returns False if Matplotlib had to stand in for VTK."""
    if path.suffix.lower() not in PICTURE_FORMATS:
        raise InputError(f"{path}: a screenshot must end in one of {', '.join(PICTURE_FORMATS)}.")
    kind = views.of(stored.kind)
    with replacing(path) as temporary:
        failure = _in_child(stored, temporary, threshold)
        if failure:
            from matplotlib.figure import Figure

            warn(f"VTK could not draw ({failure}), so Matplotlib drew a simpler 3-D picture. {HOW_TO_GET_OPENGL}")
            figure = Figure(layout="constrained")
            kind.draw_scene(figure, stored, threshold)
            figure.savefig(temporary, dpi=110)
    return not failure


def web_page(stored: Stored, path: Path, threshold: float | None = None) -> None:
    """Write the scene as one HTML file that can be rotated in a browser."""
    if not all(map(importlib.util.find_spec, ("trame_pyvista", "nest_asyncio2"))):
        raise InputError("--html needs two more packages: pip install trame-pyvista nest_asyncio2")
    with _scratch() as folder:
        if failure := _in_child(stored, folder / "scene.html", threshold):
            raise InputError(f"VTK could not draw ({failure}). {HOW_TO_GET_OPENGL}")
        with replacing(path) as temporary:
            shutil.copyfile(folder / "scene.html", temporary)


def window(stored: Stored, threshold: float | None = None) -> bool:
    """Show the scene until its window is closed. Returns False if none could be opened."""
    views.of(stored.kind)
    return has_screen() and not _in_child(stored, None, threshold)


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="geoinv-") as folder:
        yield Path(folder)


def _in_child(stored: Stored, target: Path | None, threshold: float | None) -> str | None:
    """Draw into `target`, or into a window. Returns what went wrong, if anything did."""
    with _scratch() as folder:
        arguments = [stored.save(folder / "scene.nc"), target.resolve() if target else "", threshold]
        # -P keeps the working folder off the child's path; PYTHONPATH finds this very copy of geoinv.
        command = [
            sys.executable,
            "-P",
            "-m",
            "geoinv.views.child",
            *("" if a is None else str(a) for a in arguments),
        ]
        search_path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        try:
            child = subprocess.run(
                command,
                capture_output=True,
                env=os.environ | {"PYTHONPATH": search_path},
                timeout=_PATIENCE if target else None,
                check=False,
            )
        except subprocess.TimeoutExpired:
            return f"no picture after {_PATIENCE} s"
    if child.returncode == 1:
        return child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it stopped with an error"
    return "it found no working OpenGL" if child.returncode else None
