"""Settings from a TOML file, as defaults that flags override."""

import re
import tomllib
from pathlib import Path

import click

from geoinv.cli.parameters import FILE, NumberOrFile
from geoinv.messages import InputError, about, check_choice
from geoinv.settings import SETTINGS, Type

_LISTS = (Type.NAMES, Type.NAME_OR_NUMBERS)
_BACKSLASHES = "Between double quotes a backslash starts an escape, so put a Windows path in single quotes."


def load_config(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Make the file's keys, which are the long option names, the defaults of this command."""
    if path is None:
        return None
    from geoinv.readers.text import read_text

    options = {
        max(parameter.opts, key=len).removeprefix("--"): parameter
        for parameter in context.command.params
        if isinstance(parameter, click.Option) and parameter is not option
    }
    defaults: dict[str, object] = {}
    with about(path):
        content = read_text(path)
        try:
            table = tomllib.loads(content)
        except tomllib.TOMLDecodeError as error:
            hint = f" {_BACKSLASHES}" if "\\" in content else ""
            raise InputError(f"not valid TOML: {error}.{hint}") from None
        for key, value in table.items():
            check_choice("setting", key.replace("_", "-"), options)
            parameter = options[key.replace("_", "-")]
            if parameter.multiple:
                if isinstance(value, dict):
                    value = [f"{name}={each}" for name, each in value.items()]
                defaults[str(parameter.name)] = value if isinstance(value, list) else [value]
                continue
            if isinstance(value, list) and parameter.name in SETTINGS and SETTINGS[parameter.name].type in _LISTS:
                value = ",".join(map(str, value)) or "none"
            if isinstance(value, dict) or isinstance(value, list) != (parameter.nargs > 1):
                raise InputError(f"'{key}' takes {parameter.nargs} value{'s' if parameter.nargs > 1 else ''}.")
            names_file = parameter.type is FILE or (
                isinstance(parameter.type, NumberOrFile) and isinstance(value, str) and value != "uniform"
            )
            if names_file and re.search(r"[\b\t\n\f\r]", str(value)):
                raise InputError(f"'{key}' holds a control character. {_BACKSLASHES}")
            text = value if isinstance(value, list) else str(value)
            defaults[str(parameter.name)] = str(path.parent / str(value)) if names_file else text
    context.default_map = defaults
    return path
