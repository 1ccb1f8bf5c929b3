"""Turning a scene into a window or a picture. VTK may crash, so where it can, a `DrawingProcess` draws."""

import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoinv.data.stored import Stored
from geoinv.files import replacing
from geoinv.messages import InputError, warn
from geoinv.views.drawing_process import DrawingProcess, Reply
from geoinv.views.scene.model import Scene

if TYPE_CHECKING:
    import pyvista

HOW_TO_GET_OPENGL = (
    "Install EGL or OSMesa for the full picture (Debian and Ubuntu: apt install libegl1 libgl1-mesa-dri, "
    "or libosmesa6; Fedora: dnf install mesa-libEGL mesa-dri-drivers)."
)
PICTURE_FORMATS = (".png", ".jpg", ".jpeg")


def has_screen() -> bool:
    """Whether a window could be opened."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def plotter_of(scene: Scene, off_screen: bool) -> "pyvista.Plotter":
    """The scene, built but not yet drawn. On a screen it has its controls."""
    from geoinv.views.scene.widgets import Controls
    from geoinv.views.scene.window import Window

    window = Window(scene, off_screen)
    if not off_screen and not window.plotter.notebook:
        Controls(window)
    return window.plotter


def view(stored: Sequence[Stored], show: bool, **settings: Any) -> "pyvista.Plotter":
    """The scene in this process, shown if that is wanted and there is a screen or a notebook."""
    import pyvista

    off_screen = pyvista.OFF_SCREEN or not has_screen()
    plotter = plotter_of(Scene(stored, **settings), off_screen)
    if show and (plotter.notebook or not off_screen):
        plotter.show(auto_close=False)
    elif show and not pyvista.OFF_SCREEN:
        warn("There is no screen to open a window on. Call .screenshot(path) on the Plotter that was returned.")
    return plotter


def screenshot(stored: Sequence[Stored], path: Path, **settings: Any) -> bool:
    """Write a picture of the scene. Returns False if Matplotlib had to stand in for VTK."""
    if path.suffix.lower() not in PICTURE_FORMATS:
        raise InputError(f"{path}: a screenshot must end in one of {', '.join(PICTURE_FORMATS)}.")
    file_format = path.suffix[1:].lower()
    with replacing(path) as temporary, DrawingProcess() as process:
        process.hold(stored)
        reply = process.run("screenshot", settings, file_format)
        temporary.write_bytes(picture_or_sketch(reply, stored, settings, file_format))
    return not reply.failure


def picture_or_sketch(reply: Reply, stored: Sequence[Stored], settings: dict[str, Any], file_format: str) -> bytes:
    """Return the picture that VTK drew, or else warn and draw a simpler one with Matplotlib."""
    if not reply.failure:
        reply.repeat_warnings()
        return reply.picture
    from matplotlib.figure import Figure

    from geoinv.views import raster
    from geoinv.views.scene import sketch

    scene = Scene(stored, **settings)  # which raises, if the fault was in the input
    warn(f"VTK could not draw ({reply.failure}), so Matplotlib drew a simpler 3-D picture. {HOW_TO_GET_OPENGL}")
    with raster.ONE_AT_A_TIME:
        sketch.draw(figure := Figure(layout="constrained"), scene)
        figure.savefig(file := io.BytesIO(), format=file_format, dpi=raster.DPI)
    return file.getvalue()


def window(stored: Sequence[Stored], **settings: Any) -> bool:
    """Show the scene until its window is closed. Returns False if none could be opened."""
    if not has_screen():
        return False
    with DrawingProcess() as process:
        process.hold(stored)
        return not process.run("window", settings, is_timed=False).failure
