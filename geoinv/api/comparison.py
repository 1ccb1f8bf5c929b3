"""Several methods on one survey."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from geoinv import cluster
from geoinv.api import inputs, requests
from geoinv.api.choices import INHERITED, Choices
from geoinv.api.inversion import invert_sharing
from geoinv.api.resolve import inheritance, resolve
from geoinv.api.run import Run
from geoinv.data import truth
from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey
from geoinv.files import PathLike
from geoinv.messages import InputError, Progress, check_choice, hold_warnings, labelled_warnings, silent, warn
from geoinv.physics.plan import Plan
from geoinv.resources import limited
from geoinv.settings import SETTINGS_ON_SURVEYS, Owner, flag
from geoinv.settings.rules import RULES, RULES_GIVEN_THE_NOISE
from geoinv.settings.spelling import in_the_callers_terms
from geoinv.solvers.methods import METHODS
from geoinv.solvers.shared_work import SharedWork

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FACTS = ("rule", "misfit", "model_norm", "noise", "beta", "iterations")


@dataclass(frozen=True)
class Comparison:
    """The `results` by the name of their method, and `rows` of facts, one for each method that was tried."""

    results: dict[str, Result]
    rows: list[dict[str, Any]]

    @property
    def table(self) -> pd.DataFrame:
        """The rows as a table."""
        return pd.DataFrame(self.rows).set_index("method")

    def plot(self) -> "Figure":
        """The models side by side on one colour scale, with the truth if it is known."""
        from matplotlib import pyplot

        from geoinv.views.comparison import draw

        draw(figure := pyplot.figure(layout="constrained"), self.results)
        return figure


def compare(
    survey: Survey | Result | PathLike,
    methods: Sequence[str] = (),
    *,
    max_memory: float | str | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress = silent,
    **settings: Any,
) -> Comparison:
    """Invert a survey by several methods: those named, or the default and a few others that suit it.

    A name may carry its rule, as in 'cgls:lcurve'. The other keywords are those of `invert`. A setting that belongs
    to methods, such as `tau`, goes to those that take it, and any other goes to all. If `survey` is a Result, those
    other settings that were given for it are the defaults for every method. A method that cannot run with them, or
    that fails, has a row that says why.
    """
    with in_the_callers_terms(), limited(max_memory, threads), cluster.connected(scheduler):
        stored = inputs.as_stored(survey)
        names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
        plans = SharedWork()
        return _compare(survey_of(stored), _planned(stored, names, settings, plans), plans, progress)


class _Entry(NamedTuple):
    """One method of a comparison: its name as the user wrote it, and the keywords of its `invert`."""

    name: str
    settings: dict[str, Any]
    operator: tuple[Plan, str] | None
    """The plan and the name of the operator that it will take, or None if it will be refused."""


def _planned(
    stored: Survey | Result, names: list[str], settings: dict[str, Any], plans: SharedWork
) -> dict[str, _Entry]:
    """The entry under each label. All are checked now, so that a slip is found before any method has run."""
    for name in settings:
        check_choice("setting", name, SETTINGS_ON_SURVEYS)
    given = Choices(settings)
    given.ignore("method", "to a comparison", "Name the methods in `methods`.")
    for rule in (given.get("rule"), *(name.partition(":")[2] for name in names)):
        if rule and rule != "fixed":
            check_choice("rule", rule, RULES)
    of_methods = given.owned_by(Owner.METHOD)
    shared = {"appraise": False} | {name: value for name, value in given.items() if name not in of_methods}
    lent = _lent_by(stored, given)

    survey = survey_of(stored)
    with hold_warnings() as held:
        default = resolve(survey, shared, lent, plans)
    for message in held:
        if message.startswith(INHERITED):  # each run gives the other warnings again
            warn(message)
    lent = {name: value for name, value in lent.items() if name in default.given}

    entries = {}
    for name in names or ["auto", *_usual_methods(default, lent | shared, plans)]:
        own = _own_settings(name, default, of_methods, plans)
        label = f"auto ({default.method})" if name == "auto" else name
        entries[label] = _entry(name, survey, shared | own, lent, plans)
    for name in of_methods:
        if not any(entry.settings.get(name) == given[name] for entry in entries.values()):
            if name == "noise":
                requests.check_noise_suits_rule(given)
            given.ignore(name, "to any row of this comparison")
    return entries


def _lent_by(stored: Survey | Result, given: Choices) -> dict[str, Any]:
    """The settings that a result lends to every method. Its own method, and what that method took, are not lent."""
    inherited = inheritance(stored, given)
    lent = Choices(inherited, inherited)
    lent.pop("method", None)
    for name in ("operator", *lent.owned_by(Owner.METHOD)):
        lent.ignore(name, "to a comparison unless it is given again")
    return lent


def _own_settings(entry: str, default: Run, of_methods: dict[str, Any], plans: SharedWork) -> dict[str, Any]:
    """The method of an entry such as 'cgls:lcurve', and those of the methods' settings that it takes.

    An unknown method or rule is refused, and so are settings that contradict each other.
    """
    written, _, rule = entry.partition(":")
    wanted_rule = rule or of_methods.get("rule")
    if written == "auto":
        name = _default_under(wanted_rule, default, plans)
    else:
        name, _ = requests.checked_method(written, default.family)
    method = METHODS[name]
    own = Choices({setting: of_methods.get(setting) for setting in method.all_settings})
    if rule or wanted_rule in method.rules or (wanted_rule == "fixed" and method.fixed_by in own):
        own["rule"] = wanted_rule
    if "noise" in of_methods and wanted_rule in (None, *RULES_GIVEN_THE_NOISE):
        own["noise"] = of_methods["noise"]
    with hold_warnings():  # what this method passes over may be meant for another
        requests.checked_request(name, own, offered=())
    if rule and "rule" not in own:
        warn(f"The method {name} has no rules, so it runs without {rule}.")
    return own | {"method": written}


def _default_under(rule: str | None, default: Run, plans: SharedWork) -> str:
    """The default method under this rule. A rule that needs the whole matrix may change it."""
    if rule is not None and rule not in METHODS[default.method].rules:
        with suppress(InputError), hold_warnings():
            return resolve(default.survey, default.given | {"rule": rule}, plans=plans).method
    return default.method


def _entry(name: str, survey: Survey, given: dict[str, Any], lent: dict[str, Any], plans: SharedWork) -> _Entry:
    """The entry with the settings that were `given` for one method, and those of the `lent` ones that it can take."""
    try:
        with hold_warnings():
            run = resolve(survey, given, lent, plans)
    except InputError:  # its run will be refused in the same words, which then stand in its row
        return _Entry(name, lent | given, None)
    for dropped in (setting for setting in lent if setting not in run.given):
        warn(f"{INHERITED} {flag(dropped)} does not apply to the method {given['method']}, so that runs without it.")
    return _Entry(name, given | run.given, (run.plan, run.route.operator))


def _usual_methods(default: Run, shared: dict[str, Any], plans: SharedWork) -> list[str]:
    """Those of the family's selection that can run with these settings, and honour the norm and `robust`."""
    usual = []
    for name in default.family.compared:
        with suppress(InputError), hold_warnings():
            run = resolve(default.survey, shared | {"method": name}, plans=plans)
            if (run.norm, run.is_robust) == (default.norm, default.is_robust):
                usual.append(name)
    return usual


def _compare(survey: Survey, entries: dict[str, _Entry], plans: SharedWork, progress: Progress) -> Comparison:
    """Run the methods that take one operator together, so that it is built once and no other is held beside it."""
    solved: dict[str, Result] = {}
    failures: dict[str, str] = {}
    for operator in dict.fromkeys(entry.operator for entry in entries.values()):
        work = SharedWork()
        for label, (name, settings, taken) in entries.items():
            if taken != operator:
                continue
            try:
                with labelled_warnings(name), in_the_callers_terms():
                    solved[label] = invert_sharing(survey, settings, plans, work, partial(_named, progress, name))
            except InputError as error:
                warn(f"{name}: {error}")
                failures[label] = str(error)
    if not solved:
        raise InputError(f"No method gave a model. {failures[next(iter(entries))]}")

    results = {label: solved[label] for label in entries if label in solved}
    first = next(iter(results.values()))
    rows = [
        _row(label, results[label], first)
        if label in results
        else {"method": label, "converged": False, "reason": failures[label]}
        for label in entries
    ]
    return Comparison(results, rows)


def _row(label: str, result: Result, first: Result) -> dict[str, Any]:
    """The facts of one result. Its error is measured in the cells that the `first` sees, so that all are alike."""
    facts = result.info()
    return {
        "method": label,
        **{name: facts[name] for name in _FACTS},
        **result.counts,
        "error": truth.relative_error(result, truth.seen_cells(first)),
        **{name: facts[name] for name in ("seconds", "converged", "reason")},
    }


def _named(progress: Progress, name: str, stage: str, done: float) -> None:
    progress(f"{name}: {stage}", done)
