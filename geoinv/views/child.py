"""The program that a `DrawingProcess` runs. Jobs come on its standard input, and replies leave on its output."""

import gc
import io
import os
import pickle
import queue
import signal
import sys
import threading
import warnings
from contextlib import suppress
from importlib import import_module
from typing import IO, TYPE_CHECKING, Any

from geoinv.kinds import KINDS, Kind
from geoinv.messages import collect_warnings
from geoinv.views.drawing_process import GREETING, Reply, receive, send

if TYPE_CHECKING:
    import pyvista
    import xarray as xr

_LIBRARIES = ("geoinv.data.result", "geoinv.views.scene.window", "geoinv.views.raster", "geoinv.views.report")


class Jobs:
    """What the parent may ask for."""

    def look_in(self, folders: list[str]) -> None:
        """Look for modules in these folders too."""
        sys.path[:0] = [folder for folder in folders if folder not in sys.path]

    def hold(self, entries: list[Kind], datasets: list["xr.Dataset"]) -> None:
        """Keep the surveys and results that the other jobs draw."""
        from geoinv.data.result import Result
        from geoinv.data.survey import Survey

        KINDS.update({entry.name: entry for entry in entries})
        self._stored: list[Any] = [
            Result(each) if each.attrs.get("content") == "result" else Survey(each) for each in datasets
        ]

    def figure(self, number: int) -> bytes:
        """Draw one of the figures of the result's report, as a PNG."""
        from geoinv.views import raster, report

        (result,) = self._stored
        return raster.png_of(report.pictures_of(result)[number], result)

    def screenshot(self, settings: dict[str, Any], file_format: str) -> bytes:
        """Draw the scene, as the content of a file in this format."""
        from matplotlib.image import imsave

        with warnings.catch_warnings(action="ignore"):  # PyVista's are about its own interface, and not the picture
            pixels = self._plotter(settings, off_screen=True).screenshot()
        imsave(file := io.BytesIO(), pixels, format=file_format)
        return file.getvalue()

    def window(self, settings: dict[str, Any]) -> None:
        """Show the scene until its window is closed."""
        with warnings.catch_warnings(action="ignore"):
            self._plotter(settings, off_screen=False).show()

    def _plotter(self, settings: dict[str, Any], off_screen: bool) -> "pyvista.Plotter":
        from geoinv.views.scene.model import Scene
        from geoinv.views.scene.rendering import plotter_of

        return plotter_of(Scene(self._stored, **settings), off_screen)


def main() -> None:
    """Do the parent's jobs, one at a time, for as long as it lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process
    incoming, outgoing = _private_pipes()
    outgoing.write(GREETING)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    _load_libraries()
    if requests.empty():
        _rehearse()
    jobs = Jobs()
    while True:
        send(outgoing, pickle.dumps(_do(jobs, requests.get())))


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off the standard streams, so that nothing that a library reads or prints can spoil a message."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[bytes]") -> None:
    """Pass on each request. The pipe closes when the parent ends, even if it is killed, and so this process ends."""
    try:
        while True:
            requests.put(receive(pipe))
    finally:
        os._exit(0)


def _load_libraries() -> None:
    """Import what the jobs need. It all lives to the end, so the garbage collector need never search it."""
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]  # or xarray would load it, to find it unused
    gc.disable()
    for name in _LIBRARIES:
        with suppress(Exception):  # the job that needs it will fail in the same way, and say why
            import_module(name)
    gc.freeze()
    gc.enable()


def _rehearse() -> None:
    """Draw a word and throw it away, while the parent is still inverting: the first picture loads OpenGL and fonts."""
    with suppress(Exception):
        import pyvista

        plotter = pyvista.Plotter(off_screen=True, window_size=[16, 16])
        plotter.add_text("geoinv")
        plotter.screenshot()
        plotter.close()


def _do(jobs: Jobs, request: bytes) -> Reply:
    with collect_warnings() as own, warnings.catch_warnings(record=True, action="default") as caught:
        try:
            name, arguments = pickle.loads(request)
            picture = getattr(jobs, name)(*arguments)
        except Exception as error:
            return Reply(failure=f"{type(error).__name__}: {error}".strip().partition("\n")[0])
    from_libraries = [(str(each.message), each.category, each.filename, each.lineno) for each in caught]
    return Reply(picture or b"", None, own, from_libraries)


if __name__ == "__main__":
    main()
