"""The manual's examples run."""

import re
import shlex
from pathlib import Path

import pytest

PAGES = sorted((Path(__file__).parents[1] / "docs").glob("*.md"))


def examples(language):
    found = ((page, re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)) for page in PAGES)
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


@pytest.mark.parametrize("page", [*PAGES, PAGES[0].parents[1] / "README.md"], ids=lambda page: page.stem)
def test_links(page):
    for file, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
