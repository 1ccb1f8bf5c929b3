"""The manual's examples run."""

import re
import shlex
from pathlib import Path

import pytest

PAGES = sorted((Path(__file__).parents[1] / "docs").glob("*.md"))


def examples(language):
    found = ((page, re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)) for page in PAGES)
    return [pytest.param(block, id=page.stem) for page, blocks in found for block in blocks]


@pytest.mark.parametrize("block", examples("sh"))
def test_commands(run, block):
    for line in block.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "geoinv"
        # Reports are slow to draw, and have their own tests.
        assert run(*arguments, *["--no-report"] * (arguments[0] == "invert")).stdout


@pytest.mark.parametrize("block", examples("python"))
def test_scripts(tmp_path, monkeypatch, capsys, block):
    monkeypatch.chdir(tmp_path)
    exec(block, {})
    assert capsys.readouterr().out
