"""How geoinv speaks to its user: errors, warnings, assumptions and progress."""

import difflib
import logging
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

logger = logging.getLogger("geoinv")

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the name of a stage and the fraction of it that is done."""

_Assumption: TypeAlias = tuple[Path | None, str | Callable[[], str]]

_assumptions: ContextVar[list[_Assumption] | None] = ContextVar("assumptions", default=None)
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
_label: ContextVar[str] = ContextVar("label", default="")
_wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


class InputError(ValueError):
    """A file, an array or a setting cannot be used. The message names the cause and the way out."""

    def __str__(self) -> str:
        return legible(super().__str__())


def legible(text: str) -> str:
    """Make text that holds a file's name fit to print and to store.

    Python keeps the bytes of a name that it cannot decode as lone surrogates, which no encoding accepts. Here they are
    read as UTF-8 if they can be, and else as Windows' form of Latin-1.
    """
    return text if text.isascii() else re.sub("[\ud800-\udfff]+", _decoded, text)


def _decoded(surrogates: re.Match[str]) -> str:
    try:
        content = surrogates[0].encode("ascii", "surrogateescape")
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
    except UnicodeEncodeError:  # half of a UTF-16 pair, which Windows allows in a name
        return "\ufffd"


def silent(stage: str, fraction: float) -> None:
    """The progress callback that shows nothing."""


def warn(message: str, of_any_run: bool = False) -> None:
    """Log a warning, and hand it to every open `collect_warnings`.

    One that is `of_any_run` holds whether or not the trial that gives it is kept, and so is never held back.
    """
    if not of_any_run and (held := _held.get()) is not None:
        held.append(message)
        return
    message = legible(_wording.get()(message))
    collectors = _collectors.get()
    if collectors and message in collectors[0]:
        return
    logger.warning(_label.get() + message)
    for collected in collectors:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather the warnings given inside the block, so that they can be stored with its product."""
    collected: list[str] = []
    token = _collectors.set((*_collectors.get(), collected))
    try:
        yield collected
    finally:
        _collectors.reset(token)


def assume(sentence: str | Callable[[], str], source: Path | None = None, *, doubtful: bool = False) -> None:
    """Record a guess that was made in reading the file `source`, for the survey's `assumed`.

    An assumption is no warning: it is what most files mean, and nothing in this one speaks against it. One that is
    `doubtful`, because the data hint otherwise or because it may well be wrong and then spoil the model, is both.
    A function in place of the sentence is called once everything has been read, and may return an empty text.
    """
    if (noted := _assumptions.get()) is not None:
        noted.append((source, sentence))
    if doubtful:
        warn(_from_files([source], _text_of(sentence)))


@contextmanager
def collect_assumptions() -> Iterator[list[str]]:
    """Gather the assumptions made inside the block. The list is filled at its end, once for files that share one."""
    noted: list[_Assumption] = []
    sentences: list[str] = []
    token = _assumptions.set(noted)
    try:
        yield sentences
    finally:
        _assumptions.reset(token)
    sources: dict[str, list[Path | None]] = {}
    for source, sentence in noted:
        sources.setdefault(_text_of(sentence), []).append(source)
    sentences += [legible(_from_files(files, text)) for text, files in sources.items() if text]


def _text_of(sentence: str | Callable[[], str]) -> str:
    return sentence if isinstance(sentence, str) else sentence()


def _from_files(sources: Iterable[Path | None], sentence: str) -> str:
    names = dict.fromkeys(source.name for source in sources if source is not None)
    return f"{listed(names, 3)}: {sentence}" if names else sentence


class HeldWarnings(list[str]):
    """The warnings and assumptions of a trial run, which reach the user only if that run is the one that is kept."""

    def __init__(self) -> None:
        super().__init__()
        self.assumptions: list[_Assumption] = []

    def release(self) -> None:
        """Give each of these warnings now, and record the assumptions."""
        for message in self:
            warn(message)
        for source, sentence in self.assumptions:
            assume(sentence, source)


@contextmanager
def hold_warnings() -> Iterator[HeldWarnings]:
    """Keep the warnings given inside the block from the user, until the caller releases them."""
    held = HeldWarnings()
    token = _held.set(held)
    assumptions_token = _assumptions.set(held.assumptions)
    try:
        yield held
    finally:
        _assumptions.reset(assumptions_token)
        _held.reset(token)


@contextmanager
def labelled_warnings(label: str) -> Iterator[None]:
    """Say in the log which of several runs each warning comes from."""
    token = _label.set(f"{label}: ")
    try:
        yield
    finally:
        _label.reset(token)


@contextmanager
def reworded(wording: Callable[[str], str]) -> Iterator[None]:
    """Pass the text of every warning and input error from inside the block through a function."""
    outer = _wording.get()
    token = _wording.set(lambda text: outer(wording(text)))
    try:
        yield
    except InputError as error:
        error.args = (wording(str(error)),)
        raise
    finally:
        _wording.reset(token)


@contextmanager
def about(source: object) -> Iterator[None]:
    """Put the name of a file in front of any input error raised inside the block."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(legible(str(source))):
            raise
        raise InputError(f"{source}: {error}") from None


def check_choice(what: str, value: str, choices: Collection[str]) -> None:
    """Refuse a name that is not one of the choices."""
    if value not in choices:
        nearest = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
        hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
        raise InputError(f"Unknown {what} '{value}'. Choose from: {', '.join(choices)}.{hint}")


def check_positive(option: str, value: float | None) -> None:
    """Refuse a setting that is given but is not a positive, finite number."""
    if value is not None and not (math.isfinite(value) and value > 0):
        raise InputError(f"{option} must be a positive number, not {value:g}.")


def counted(number: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], most: int = 6) -> str:
    """The first few items, separated by commas."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def rounded(value: float, digits: int = 3) -> str:
    """A number to so many significant digits, with thousands marked and no exponent unless it is tiny."""
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if abs(short) >= 10 ** (digits - 1) else f"{short:g}"
