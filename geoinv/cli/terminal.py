"""What the commands print: results on stdout, progress and warnings on stderr."""

import io
import json
import logging
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

import click

from geoinv.messages import Progress, legible, logger

_LOG_INTERVAL = 5  # seconds between lines of progress when stderr is not a terminal


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        heading = "Warning: " if record.levelno >= logging.WARNING else ""
        _tell(heading + _printable(record.getMessage()))


def _tell(line: str) -> None:
    with suppress(OSError):  # the work goes on, though its reader has gone or its log is full
        print(line, file=sys.stderr, flush=True)


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Inside the block, neither a closed stream nor a name that the console cannot show is a reason to fail."""
    with ExitStack() as stack:
        if sys.stdout is None:  # as under pythonw, or in a daemon
            stack.enter_context(redirect_stdout(io.StringIO()))
        if sys.stderr is None:
            stack.enter_context(redirect_stderr(io.StringIO()))
        if isinstance(sys.stdout, io.TextIOWrapper):
            stack.callback(_handle_letters, sys.stdout, sys.stdout.errors)
            _handle_letters(sys.stdout, "replace")
        yield


def _handle_letters(stream: io.TextIOWrapper, errors: str | None) -> None:
    """Set what becomes of letters that the stream's encoding lacks."""
    with suppress(OSError):  # this flushes the stream, whose reader may have gone
        stream.reconfigure(errors=errors)


@contextmanager
def warnings_on_stderr() -> Iterator[None]:
    """Print geoinv's warnings as they come, and its notice that it is compiling."""
    handler = _WarningPrinter()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line now and then."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich import console, progress

    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Preparing", total=None)
        yield lambda stage, fraction: bar.update(task, description=stage, total=1.0001, completed=fraction)


def _progress_lines() -> Progress:
    last = time.monotonic()

    def show(stage: str, fraction: float) -> None:
        nonlocal last
        if fraction < 1 and time.monotonic() - last > _LOG_INTERVAL:
            last = time.monotonic()
            _tell(f"{stage}: {fraction:.0%}")

    return show


def print_json(facts: Mapping[str, Any]) -> None:
    """One object on one line."""
    click.echo(json.dumps(facts))


def print_lines(lines: Iterable[tuple[str, str]], indent: int = 10) -> None:
    """Headings in a column, with their sentences wrapped beside them."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    for heading, sentence in lines:
        wrapped = textwrap.wrap(
            _printable(sentence), max(width - indent - 2, 30), break_long_words=False, break_on_hyphens=False
        )
        click.echo(click.style(f"{heading:<{indent}} ", bold=True) + f"\n{' ' * (indent + 1)}".join(wrapped))


def print_table(rows: Sequence[Sequence[str]], words: int) -> None:
    """Aligned columns under a bold heading: the first so many to the left, and the numbers after them to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        cells = (
            f"{_printable(cell):{'<' if column < words else '>'}{widths[column]}}" for column, cell in enumerate(row)
        )
        click.secho("  ".join(cells), bold=not number)


def _printable(text: str) -> str:
    """Keep control characters from users' files away from the terminal."""
    return "".join(character if character.isprintable() else "?" for character in legible(text))
