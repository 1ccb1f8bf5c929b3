"""Several methods on one survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from geoinv import cluster
from geoinv.api import inputs, requests
from geoinv.api.inversion import invert
from geoinv.api.run import Run
from geoinv.data import truth
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.files import PathLike
from geoinv.messages import InputError, Progress, hold_warnings, labelled_warnings, silent, warn
from geoinv.resources import limited
from geoinv.solvers.methods import METHODS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL = {
    "gravity": ("tsvd", "cgls", "multilevel-tsvd", "hybrid-lsqr", "iterated-krylov"),
    "crosshole": ("cgls", "multilevel-tsvd", "hybrid-lsqr", "iterated-krylov"),
    "spect": ("fbp", "osem", "cgls", "hybrid-lsqr"),
    "interface": ("gcv-hybrid", "occam", "shamanskii", "mngn2", "rtr"),
    "mt": ("occam", "cooling", "gcv-hybrid", "mngn2", "rtr", "etr"),
    "fdem": ("occam", "gcv-full", "mngn2", "rtr", "etr"),
}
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

    A name may carry its rule, as in 'cgls:lcurve'. The other keywords are those of `invert`. A setting of a
    method goes to the methods that take it, and one of the survey to all. A result lends the latter.
    """
    with limited(max_memory, threads), cluster.connected(scheduler):
        return _compare(inputs.as_stored(survey), methods, progress, settings)


def _compare(
    stored: Survey | Result, methods: Sequence[str], progress: Progress, settings: dict[str, Any]
) -> Comparison:
    settings = {name: value for name, value in settings.items() if value is not None}
    if isinstance(stored, Result):
        lent = inputs.stored_settings(stored)
        settings = {name: lent[name] for name in lent.keys() - {"method", "operator", *requests.SETTINGS}} | settings
    settings = {"appraise": False} | settings
    survey, shared = (
        inputs.as_survey(stored),
        {name: settings[name] for name in settings.keys() - set(requests.SETTINGS)},
    )
    with hold_warnings():
        family, default = (usual_run := Run(survey, shared)).plan.family, usual_run.method
        usual = [name for name in _USUAL[family] if _can_run(survey, {**shared, "method": name})]
        names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods)) or ["auto", *usual]
        runs = {name: shared | _own_settings(name, default, family, settings) for name in names}
        for name in settings.keys() - {name for own in runs.values() for name in own}:
            raise InputError(f"{requests.flag(name)} applies to none of these methods.")
        for own in runs.values():  # so that a slip is found before any method has run
            Run(survey, own)

    results: dict[str, Result] = {}
    rows = []
    for name, own in runs.items():
        label = f"auto ({default})" if name == "auto" else name
        try:
            with labelled_warnings(name):
                results[label] = invert(survey, progress=partial(_named, progress, name), **own)
        except InputError as error:
            warn(f"{name}: {error}")
            rows.append({"method": label, "converged": False, "reason": str(error)})
            continue
        facts, first = results[label].info(), next(iter(results.values()))
        error_of_model = truth.relative_error(results[label], truth.seen_cells(first))
        rows.append(
            {
                "method": label,
                **{fact: facts[fact] for fact in _FACTS},
                **results[label].counts,
                "error": error_of_model,
                **{fact: facts[fact] for fact in ("seconds", "converged", "reason")},
            }
        )
    if not results:
        raise InputError(f"No method gave a model. {rows[0]['reason']}")
    return Comparison(results, rows)


def _named(progress: Progress, name: str, stage: str, done: float) -> None:
    progress(f"{name}: {stage}", done)


def _can_run(survey: Survey, settings: dict[str, Any]) -> bool:
    try:
        Run(survey, settings)
    except InputError:
        return False
    return True


def _own_settings(entry: str, default: str, family: str, settings: dict[str, Any]) -> dict[str, Any]:
    name, _, rule = entry.partition(":")
    method = METHODS[default if name == "auto" else requests.checked_method(name, [family], "this survey")]
    takes = {method.fixed_by, *method.settings}
    if (rule or settings.get("rule", "discrepancy")) in {"discrepancy", "gradient"} & set(method.rules):
        takes.add("noise")
    if settings.get("rule") in method.rules:
        takes.add("rule")
    return (
        {key: settings[key] for key in settings if key in takes} | {"method": name} | ({"rule": rule} if rule else {})
    )
