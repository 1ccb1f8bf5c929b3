"""A child process that draws, and the messages that pass between it and this one.

Where it finds no OpenGL, VTK does not raise an exception: it crashes. So scenes are drawn in a child, which can also
take some of a report's figures to a second core. This module imports nothing heavy, so that a command can start the
child first, and the two can load their libraries at the same time.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Self

from geoinv import kinds
from geoinv.messages import warn

if TYPE_CHECKING:
    from geoinv.data.stored import Stored

GREETING = b"geoinv is ready to draw\n"
"""What the child writes first. Anything before it was printed by Python's start-up files."""

_PATIENCE = 300  # seconds for one picture
_HEADER = 8  # bytes, which give the length of a message
_KILLED = (-9, -15)  # the return codes after SIGKILL and SIGTERM, which come from outside and not from a crash

_already_shown: dict[Any, Any] = {}  # Python's record, by which it shows a warning only once


class Reply(NamedTuple):
    """What became of a job in the child."""

    picture: bytes = b""
    failure: str | None = None
    """What went wrong, if anything did."""
    own_warnings: Sequence[str] = ()
    library_warnings: Sequence[tuple[str, type[Warning], str, int]] = ()
    """The text, the category, the file and the line of each."""

    def repeat_warnings(self) -> None:
        """Give the warnings in this process, as if the picture had been drawn here."""
        for message in self.own_warnings:
            warn(message)
        for warning in self.library_warnings:
            warnings.warn_explicit(*warning, registry=_already_shown)


def send(pipe: IO[bytes], message: bytes) -> None:
    """Write a message after its length."""
    pipe.write(len(message).to_bytes(_HEADER))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Wait for a whole message. Raises EOFError if the other process has ended."""
    length = int.from_bytes(pipe.read(_HEADER))
    message = pipe.read(length)
    if not length or len(message) < length:
        raise EOFError
    return message


class DrawingProcess:
    """The child, as its parent sees it. It ends with the `with` block, or with this process however that ends.

    `threads` limits those of VTK and of a software OpenGL. The jobs are the methods of `views.child.Jobs`.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads
        self._child: subprocess.Popen[bytes] | None = None
        self._unsent: list[bytes] = []
        self._has_greeted = False
        self._files = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._files.close()

    def start(self) -> None:
        """Start the child, unless it is running or has crashed. It loads its libraries while it has no job."""
        if self._child is not None and self._child.poll() not in _KILLED:
            return
        search_path = [*_folders_of(["geoinv"]), os.environ.get("PYTHONPATH")]
        environment = {"PYTHONPATH": os.pathsep.join(filter(None, search_path)), "OPENBLAS_NUM_THREADS": "1"}
        if self.threads is not None:
            environment |= dict.fromkeys(("LP_NUM_THREADS", "VTK_SMP_MAX_THREADS"), str(self.threads))
        with suppress(OSError):  # which `run` reports, if a picture is ever asked for
            self._errors = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._child = subprocess.Popen(
                # -P keeps the working folder off the child's path, so that it imports only what this process would.
                [sys.executable, "-P", "-m", "geoinv.views.child"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                env=os.environ | environment,
            )
            self._files.callback(_close_pipes, self._child)
            self._has_greeted = False

    def stop(self) -> None:
        """End the child at once. It writes no files, so nothing is left half done."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def hold(self, stored: Sequence["Stored"]) -> None:
        """Start the child if need be, and say what its jobs are to draw. This does not wait for it."""
        self.start()
        entries = [kinds.of(each.kind) for each in stored]  # a kind may have been added at run time
        folders = _folders_of(module for entry in entries for module in (entry.schema, entry.views))
        datasets = [each.dataset.compute() for each in stored]  # the child has no Dask, and opens no files
        self._unsent = [_request("look_in", folders), _request("hold", entries, datasets)]

    def run(self, job: str, *arguments: Any, is_timed: bool = True) -> Reply:
        """Have the child do a job, and wait for it."""
        if self._child is None:
            return Reply(failure="no process could be started for it")
        is_late = threading.Event()
        timer = threading.Timer(_PATIENCE, self._give_up, [is_late])
        timer.daemon = True
        try:
            if is_timed:
                timer.start()
            while self._unsent:
                if (reply := self._exchange(self._unsent.pop(0))).failure:
                    return reply
            return self._exchange(_request(job, *arguments))
        except (EOFError, OSError):
            return Reply(failure=f"no picture after {_PATIENCE} s" if is_late.is_set() else self._why_it_ended())
        finally:
            timer.cancel()

    def _exchange(self, request: bytes) -> Reply:
        assert self._child and self._child.stdin and self._child.stdout
        send(self._child.stdin, request)
        if not self._has_greeted:
            self._has_greeted = any(line.endswith(GREETING) for line in self._child.stdout)
        reply: Reply = pickle.loads(receive(self._child.stdout))
        return reply

    def _give_up(self, is_late: threading.Event) -> None:
        is_late.set()
        self.stop()

    def _why_it_ended(self) -> str:
        assert self._child is not None
        status = self._child.wait()
        if status != 1:
            return "its process was killed" if status in _KILLED else "it found no working OpenGL"
        self._errors.seek(0)
        return self._errors.read().decode(errors="replace").strip().rpartition("\n")[2] or "it stopped with an error"


def _request(job: str, *arguments: Any) -> bytes:
    return pickle.dumps((job, arguments), pickle.HIGHEST_PROTOCOL)


def _close_pipes(child: "subprocess.Popen[bytes]") -> None:
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):  # closing sends what is left of a message, which nobody is there to read
            pipe.close()


def _folders_of(modules: Iterable[str]) -> list[str]:
    """Return the folders in which the child will find these very copies of some modules."""
    folders = []
    for name in modules:
        top = import_module(name.partition(".")[0])
        places = getattr(top, "__path__", [top.__file__])  # a package's folders, or a lone module's file
        folders += [str(Path(place).parent) for place in places]
    return list(dict.fromkeys(folders))
