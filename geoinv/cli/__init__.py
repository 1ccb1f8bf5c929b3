"""The `geoinv` command. Heavy packages are imported inside the commands that need them."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from geoinv.cli import inspection, inversion, methods, process, surveys
from geoinv.cli.terminal import forgiving_streams, warnings_on_stderr
from geoinv.messages import InputError
from geoinv.settings.spelling import on_the_command_line
from geoinv.version import __version__

_INTERRUPTED = 130


class _BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Treat a polite kill as Ctrl-C, which saves a checkpoint and removes what is half written."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, before)


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with process.lean(sys.argv[1:]) if process.is_our_own() else nullcontext():
            return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with on_the_command_line(), forgiving_streams(), warnings_on_stderr(), _stopping_cleanly():
                return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except MemoryError:
            raise _BadInput("Out of memory. Use a larger --cell-size, or fewer data.") from None

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[
        surveys.import_files,
        inversion.invert,
        methods.compare,
        methods.methods,
        inspection.info,
        inspection.view,
        inspection.report,
        inspection.export,
        surveys.synth,
        surveys.forward,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="geoinv")
def main() -> None:
    """Geophysical inversion with the noise level estimated from the data.

    \b
    Example:
      geoinv import gravity stations.csv -o survey.nc
      geoinv invert survey.nc
    """
