"""Tests that the tables drive, so that a new setting, method or family is tried as soon as it is entered."""

import contextlib
import dataclasses
import inspect
import shutil
import sys

import numpy as np
import pytest
import trials

import geoinv
from geoinv import physics
from geoinv.api.catalogue import families, suitable
from geoinv.kinds import KINDS
from geoinv.settings import SETTINGS, Owner, Type
from geoinv.settings.rules import RULES
from geoinv.solvers.methods import METHODS
from geoinv.solvers.request import Request

KIND_OF = {"fault": "gravity", "interface": "gravity", "traveltimes": "crosshole", "few-layer": "fdem"}


def fields_of(options):
    return {field.name for field in dataclasses.fields(options)}


def is_accepted(family, name):
    options = physics.of(KIND_OF.get(family, family)).Options
    return SETTINGS[name].owner is not Owner.SURVEY or name in fields_of(options)


ACCEPTED = [(family, name) for family in trials.FAMILIES for name in trials.ON_SURVEYS if is_accepted(family, name)]
ACCEPTED = [(family, name) for family, name in ACCEPTED if name != "operator" or family in trials.OTHER_OPERATORS]
ACCEPTED.remove(("few-layer", "method"))  # it has only one


def differ(first, second):
    """Whether two results differ in their model, or in what they add to it."""
    if set(first.dataset.variables) != set(second.dataset.variables) or first.model.shape != second.model.shape:
        return True
    names = [first.model.name, *({"conductivity"} & set(first.dataset.variables))]
    return not all(np.allclose(first[name], second[name], rtol=1e-9, atol=0, equal_nan=True) for name in names)


def is_said_to_be_ignored(name, warnings):
    return any(warning.startswith(f"`{name}") and "does not apply" in warning for warning in warnings)


def test_the_table_and_the_functions_agree():
    assert {family.name for kind in KINDS.values() for family in kind.families} <= set(trials.FAMILIES)
    keywords = set(inspect.signature(geoinv.invert).parameters) - {"survey", "checkpoint", "resume", "progress"}
    assert keywords == {name for name, setting in SETTINGS.items() if setting.on_surveys}
    assert all(f"\n{name} : " in geoinv.invert.__doc__ for name in keywords)

    of_methods = {name for name, setting in SETTINGS.items() if setting.owner is Owner.METHOD}
    taken = {"rule", "noise"}.union(*(method.all_settings for method in METHODS.values()))
    assert of_methods == taken and of_methods <= fields_of(Request)
    in_solve = set(inspect.signature(geoinv.solve).parameters)
    assert all(set(METHODS[name].all_settings) <= in_solve for name in OF_OWN_PROBLEMS)

    assert set(RULES) == {rule for method in METHODS.values() for rule in method.rules}

    of_surveys = {name for name, setting in SETTINGS.items() if setting.owner is Owner.SURVEY}
    in_options = set().union(*(fields_of(physics.of(kind).Options) for kind in KINDS))
    assert of_surveys <= in_options <= set(SETTINGS)
    assert all(set(family.compared) <= set(suitable(family)) for family in families().values())


@pytest.fixture(scope="module", params=ACCEPTED, ids="-".join)
def tried(request, tmp_path_factory):
    """A setting's name, and for each of its trials the results with it and without. Their input files are deleted."""
    family, name = request.param
    survey, usual = trials.case(family)
    if name == "robust":
        survey = trials.spiked(survey)
    pairs = []
    with contextlib.chdir(folder := tmp_path_factory.mktemp("inputs")):
        for others in trials.companions(family, name):
            is_plain = not others and name != "robust"
            without = trials.plain_result(family) if is_plain else geoinv.invert(survey, **usual | others)
            for value in trials.values(family, name):
                if not (isinstance(value, str) and value == others.get(name)):
                    pairs.append((geoinv.invert(survey, **usual | others | {name: value}), without))
    shutil.rmtree(folder)
    return name, pairs


def test_each_setting_changes_the_result_or_warns(tried):
    name, pairs = tried
    assert pairs
    for result, without in pairs:
        if name in METHODS[result.settings["method"]].only_predicts_with:
            assert not differ(result, without) and not np.allclose(result.predicted, without.predicted)
            assert f"`{name}` does not change the model" in result.warnings[0]
            continue
        is_ignored = is_said_to_be_ignored(name, result.warnings)
        complaint = "was said to be ignored, but acted" if is_ignored else "changed nothing: see `Options.unused`"
        assert differ(result, without) != is_ignored, f"{name} {complaint}. The settings were {result.settings}"
        assert (name in result.dataset.attrs["given"].split()) != is_ignored


def test_a_result_reruns_to_the_same_model_with_its_input_files_gone(tried, tmp_path):
    for result, _ in tried[1]:
        again = geoinv.invert(result.save(tmp_path / "result.nc"))
        # Only the cell edges of a stored mesh are rounded, and that moves a model by less than this.
        np.testing.assert_allclose(again.model, result.model, rtol=0, atol=1e-6 * float(abs(result.model).max()))
        assert again.noise == pytest.approx(result.noise, rel=1e-6)
        assert set(again.dataset.variables) == set(result.dataset.variables)
        assert not any("The result" in warning for warning in again.warnings)


@pytest.mark.parametrize("family", trials.FAMILIES)
def test_the_settings_of_other_kinds_warn_and_change_nothing(family, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey, settings = trials.case(family)
    foreign = {name: trials.values(family, name)[0] for name in trials.ON_SURVEYS if not is_accepted(family, name)}
    result = geoinv.invert(survey, **settings, **foreign)
    assert all(is_said_to_be_ignored(name, result.warnings) for name in foreign)
    assert not differ(result, trials.plain_result(family))
    assert result.settings == trials.plain_result(family).settings


KERNEL, POINTS = geoinv.discretize(lambda t: np.exp(-((np.linspace(0, 1, 120)[:, None] - t) ** 2) / 0.01), (0, 1), 16)
TRUTH = 0.6 * np.sin(2 * np.pi * POINTS)
DATA = KERNEL @ np.exp(TRUTH) + np.random.default_rng(0).normal(0, 2e-3, 120)
OF_OWN_PROBLEMS = [name for name, method in METHODS.items() if {"linear", "nonlinear"} & set(method.solvers)]


@pytest.mark.parametrize("name", OF_OWN_PROBLEMS)
def test_each_method_reads_every_setting_that_its_entry_lists(name, monkeypatch):
    read = set()

    def spy(request, field):
        if sys._getframe(1).f_globals["__name__"].startswith("geoinv.solvers"):
            read.add(field)
        return object.__getattribute__(request, field)

    monkeypatch.setattr(Request, "__getattribute__", spy)
    method = METHODS[name]
    settings = {"method": name, **({"noise": 0.01} if "discrepancy" in method.rules else {})}
    if "linear" in method.solvers:
        geoinv.solve(KERNEL, DATA, **settings)
    else:
        problem = {"jacobian": lambda model: KERNEL * np.exp(model), "start": np.zeros(16)}
        limit = {"iterations": 8} if "iterations" in method.settings else {}
        geoinv.solve(lambda model: KERNEL @ np.exp(model), DATA, **problem, **settings, **limit)
    assert set(method.all_settings) - {"covariance"} <= read  # which goes to the problem


@pytest.mark.parametrize("name", [name for name, setting in SETTINGS.items() if setting.limit or setting.choices])
def test_a_value_out_of_range_is_refused_by_name(name):
    setting = SETTINGS[name]
    bad = {Type.PAIR: (1, -1), Type.NAME: "nonsense", Type.NAMES: "nonsense", Type.INTEGER: -1}.get(
        setting.type, np.nan
    )
    with pytest.raises(geoinv.InputError, match=name.replace("_", "[_ ]")):
        if setting.on_surveys:
            geoinv.invert(trials.case("mt")[0], **{name: bad})
        else:
            geoinv.solve(KERNEL, DATA, **{name: bad})
