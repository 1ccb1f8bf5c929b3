"""Kinds of argument that several commands share."""

import copy
from collections.abc import Sequence
from pathlib import Path

import click

from geoinv import kinds


class _KindChoice(click.Choice[str]):
    """A choice among the kinds of survey that the table holds when the command runs."""

    def __init__(self) -> None:
        self.case_sensitive = False

    @property
    def choices(self) -> Sequence[str]:  # type: ignore[override]
        return tuple(kinds.KINDS)


class CommandNamingKinds(click.Command):
    """A command whose help is filled in from the table of kinds each time that it is shown.

    `{kinds}` stands for the names of the kinds, and `{ubc_suffixes}` for the extensions of UBC-GIF models.
    """

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        filled = copy.copy(self)
        filled.help = (self.help or "").format(
            kinds=kinds.in_words(list(kinds.KINDS), "or"), ubc_suffixes=kinds.in_words(kinds.ubc_model_suffixes(), "or")
        )
        click.Command.format_help_text(filled, ctx, formatter)


FILE = click.Path(path_type=Path, readable=False)
KIND = _KindChoice()

json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of the summary.")


def role_pairs(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    """Turn repeated ROLE=VALUE options into a dictionary."""
    pairs: dict[str, str] = {}
    for text in texts:
        role, _, value = (part.strip() for part in text.partition("="))
        if not role or not value:
            raise click.BadParameter(f"'{text}' should have the form {option.metavar}.")
        if pairs.setdefault(role.lower(), value) != value:
            raise click.BadParameter(f"{role} is given twice.")
    return pairs


def joined(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> str | None:
    """Turn a repeated option into one text with commas, or None if it was not given."""
    return ",".join(texts) or None


def fraction(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    """Read 0.05 or 5%."""
    try:
        return None if text is None else float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise click.BadParameter(f"'{text}' is neither a fraction such as 0.05 nor a percentage such as 5%.") from None


class NumberOrFile(click.ParamType):
    """A number if it reads as one, and otherwise a path."""

    name = "number or file"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> float | Path:
        try:
            return float(value)
        except (TypeError, ValueError):
            return Path(value)
