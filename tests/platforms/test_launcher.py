"""scripts/launch.py, on environments that exist already. Making one is left to `.ci/run`."""

import ast
import re
import runpy
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PROJECT = (ROOT / "pyproject.toml").read_text("utf-8")
launch = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts" / "launch.py")))


def test_every_dependency_has_its_floor():
    project = tomllib.loads(PROJECT)["project"]
    declared = map(Requirement, project["dependencies"] + project["optional-dependencies"]["cluster"])
    floors = {each.name: clause.version for each in declared for clause in each.specifier if clause.operator == ">="}
    assert launch.floors(PROJECT) == floors


def test_a_dependency_without_a_floor_is_refused():
    with pytest.raises(SystemExit, match="'scipy' as NAME>=VERSION"):
        launch.floors('dependencies = [\n    "numpy>=2.0",  # "a remark"\n    "scipy",\n]\n')


def test_another_version_than_the_floor_is_noticed():
    launch.check_versions(Path(sys.executable), {"numpy": version("numpy") + ".0"})
    with pytest.raises(SystemExit, match=r"and not 1\.26"):
        launch.check_versions(Path(sys.executable), {"scipy": version("scipy"), "numpy": "1.26"})


def test_the_launcher_parses_on_an_old_python():
    assert ast.parse((ROOT / "scripts" / "launch.py").read_text("utf-8"), feature_version=(3, 8)).body


def test_the_quick_set_names_tests_that_exist():
    entries = launch.quick_tests()
    assert entries
    for file, _, name in (entry.partition("::") for entry in entries):
        source = (ROOT / file).read_text("utf-8")
        assert not name or re.search(rf"(?m)^def {name.partition('[')[0]}\(", source), f"{file} has no {name}"
