"""What users' programs rely on stays. `interface.txt` only grows: `python test_interface.py` adds what is new."""

import dataclasses
import inspect
from pathlib import Path

import click
import pytest

import geoinv
from geoinv.cli import main
from geoinv.solvers.methods import METHODS

PINNED = Path(__file__).with_name("interface.txt")


def arguments(name, function):
    """Each argument with its default, and its place if it can be given by place."""
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        by_place = f" at {place}" * (argument.kind is argument.POSITIONAL_OR_KEYWORD)
        default = getattr(argument.default, "__name__", repr(argument.default))
        yield f"{name}({argument.name}){by_place} " + ("required" if default == "_empty" else f"= {default}")


def members(name, class_):
    yield name
    fields = [field.name for field in dataclasses.fields(class_)] if dataclasses.is_dataclass(class_) else []
    for member in {*dir(class_), *fields}:
        value = inspect.getattr_static(class_, member, None)
        if inspect.isfunction(getattr(value, "__func__", value)) and member[0] != "_":
            yield from arguments(f"{name}.{member}", getattr(class_, member))
        elif member[0] != "_":
            yield f"{name}.{member}"


def interface():
    yield from arguments("Mesh", geoinv.Mesh)
    yield "InputError"
    for name in set(geoinv.__all__) - {"__version__", "InputError"}:
        value = getattr(geoinv, name)
        yield from members(name, value) if inspect.isclass(value) else arguments(name, value)
    for name, command in main.commands.items():
        for place, parameter in enumerate(command.params):
            if isinstance(parameter, click.Argument):
                yield f"geoinv {name} argument {place}" + " required" * parameter.required
                continue
            takes = 0 if parameter.is_flag else parameter.nargs
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"geoinv {name} {flag} takes {takes}" + " required" * parameter.required
    yield from (f"method {name}" for name in METHODS)


def pinned():
    return set(PINNED.read_text().splitlines())


def test_nothing_is_taken_away_or_changed():
    assert not pinned() - set(interface())


def test_what_is_new_is_pinned():
    assert not set(interface()) - pinned()


@pytest.mark.parametrize("name", main.commands)
def test_every_command_has_an_example_in_its_help(run, name):
    assert f"  geoinv {name}" in run(name, "--help").stdout.partition("Example")[2]


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | set(interface()))), newline="\n")
