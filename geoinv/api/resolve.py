"""From a survey and the user's settings to a run. Every refusal is made here, for a dry run and a run alike.

A setting that would have no effect is dropped with a warning. Settings that contradict each other, or that demand
what the method cannot give, are refused; but one that was only inherited from a result gives way.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from geoinv import cluster, physics
from geoinv.api import inputs, requests, routing
from geoinv.api.choices import INHERITED, Choices
from geoinv.api.run import Run
from geoinv.data import stored_settings
from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey
from geoinv.forms import Form, Traits
from geoinv.kinds import KINDS, Family
from geoinv.messages import InputError, hold_warnings, warn
from geoinv.physics.findings import names_in
from geoinv.physics.plan import FEWEST_DATA, Plan, Route, SurveyOptions
from geoinv.settings import SETTINGS, SETTINGS_ON_SURVEYS, Conflict, Owner, flag
from geoinv.settings.rules import RULES_GIVEN_THE_NOISE
from geoinv.solvers.defaults import WHY_INSTEAD, default_method
from geoinv.solvers.limits import check_decomposable
from geoinv.solvers.method import Borrows, Needs
from geoinv.solvers.methods import METHODS
from geoinv.solvers.request import Request
from geoinv.solvers.shared_work import SharedWork


def resolve(
    source: Survey | Result,
    given: Mapping[str, Any],
    inherited: Mapping[str, Any] | None = None,
    plans: SharedWork | None = None,
) -> Run:
    """Check the settings and plan the inversion, before anything costly is computed.

    The `inherited` settings hold wherever they still apply and those that are `given` do not contradict them. By
    default they are those that were given for `source`, if that is a result. Calls that share their `plans` must have
    one survey, and one value for each of its settings; they then read its files and make its plan once.
    """
    plans = plans or SharedWork()
    survey = survey_of(source)
    given = {name: value for name, value in given.items() if value is not None}
    if inherited is None:
        inherited = inheritance(source, given)
    inherited = {name: value for name, value in inherited.items() if name not in given}
    while True:
        try:
            with hold_warnings() as held:
                run = _resolve(survey, Choices(inherited | given, inherited), plans)
        except InputError as error:
            yielding = [name for name in error.settings if name in inherited] if isinstance(error, Conflict) else []
            if not yielding:
                held.release()
                raise
            del inherited[yielding[0]]
            cause = str(error).split(". ")[0].removesuffix(".")  # without the advice, which this run has no need of
            warn(f"{INHERITED} {flag(yielding[0])} was dropped. {cause}.")
        else:
            held.release()
            return run


def inheritance(source: Survey | Result, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a result lends to a run with these others. A survey lends none."""
    if not isinstance(source, Result):
        return {}
    stored = stored_settings.restored(source, skipped=given)
    old, new = _family(source.kind, source.settings), _family(source.kind, source.settings | dict(given))
    if new == old:
        return stored
    choices = Choices(stored, inherited=stored)
    for name in stored:
        if SETTINGS[name].is_tied_to_model and (old.has_own_property or new.has_own_property):
            choices.ignore(name, "to a model of another property")
        elif name in old.redefines + new.redefines:
            choices.ignore(name, "to another kind of model")
    return choices


def _resolve(survey: Survey, choices: Choices, plans: SharedWork) -> Run:
    family = _family(survey.kind, choices)
    named, form = _named_method(choices, family)
    options, loaded = _survey_options(survey, choices, family, form, named, plans)
    key = (form, sorted(loaded))
    plan: Plan = plans.once(("plan", *key), lambda: physics.of(survey.kind).plan(survey, options))
    _warn_if_all_equal(survey)

    needs = METHODS[named].needs if named else None
    if choices.get("rule") == "block-cv" and "block-cv" in _rules_on_offer(named, plan, form):
        needs = Needs.MATRIX
    norm = choices.get("norm", "smooth")
    route = routing.choose(plan, form, needs, choices.get("operator"), bool(choices.bounding()), norm)
    method = named or default_method(route.traits)

    for name in choices.bounding():
        requests.check_bounds(method, form, family, name)
    if choices.get("lateral"):
        requests.check_lateral_constraints(method, form, family)
    request = requests.checked_request(method, choices, offered=SETTINGS_ON_SURVEYS)
    request = dataclasses.replace(
        request, method_was_named=named is not None, checks_noise=True, wants_appraisal=choices.get("appraise", True)
    )

    plans.once(("check", *key), lambda: plan.check(route))
    if names_in(choices.get("effects", "auto")) and not plan.imposes_effects:
        del choices["effects"]  # the plan has said why none of them applies
        return _resolve(survey, choices, plans)
    _drop_idle_run_settings(choices, family, route, method, request)
    _check_problem_suits_method(choices, plan, method, request)
    run = Run(survey, family, plan, route, method, request, choices, loaded)
    if named and run.final_method != method:
        warn(f"The method {run.final_method} runs in place of {method}, because {WHY_INSTEAD[run.final_method]}.")
    return run


def _family(kind: str, settings: Mapping[str, Any]) -> Family:
    """The family that these settings ask for. Only those that are names can tell, so no file need be read."""
    options_class = physics.of(kind).Options
    fields = {field.name for field in dataclasses.fields(options_class)}
    names = {name: value for name, value in settings.items() if name in fields and isinstance(value, str)}
    wanted = options_class(**names).family
    return next(family for family in KINDS[kind].families if wanted in (None, family.name))


def _named_method(choices: Choices, family: Family) -> tuple[str | None, Form]:
    """The method that the user named, or None for the default; and the form of problem that it solves."""
    if choices.get("method", "auto") == "auto":
        choices.pop("method", None)  # so that the result's own run is left as free as this one
        return None, family.forms[0]
    return requests.checked_method(choices["method"], family)


def _rules_on_offer(named: str | None, plan: Plan, form: Form) -> set[str]:
    """Those of the method that was named, or of the default method on any of the plan's routes."""
    routes = [route for route in plan.routes if route.traits.form is form]
    methods = [named] if named else [default_method(route.traits) for route in routes]
    return {rule for method in methods for rule in METHODS[method].rules}


def _survey_options(
    survey: Survey, choices: Choices, family: Family, form: Form, named: str | None, plans: SharedWork
) -> tuple[SurveyOptions, dict[str, Any]]:
    """The kind's options, and those of them that the user chose, with files read. The others leave `choices`."""
    options_class = physics.of(survey.kind).Options
    fields = {field.name for field in dataclasses.fields(options_class)}
    for name, value in list(choices.items()):
        setting = SETTINGS[name]
        if setting.owner is Owner.SURVEY and name not in fields:
            choices.ignore(name, f"to {family.described}")
        elif form in setting.not_for_forms and value is not False:  # what is switched off is as good as obeyed
            choices.ignore(name, f"to the method {named}")
        elif named and name in METHODS[named].only_predicts_with:
            warn(f"{flag(name)} does not change the model of the method {named}, but only its predicted data.")

    unread = options_class(**{name: value for name, value in choices.items() if name in fields})
    for name, where in unread.unused(survey, form).items():
        choices.ignore(name, where)
    for name in choices:
        for rival in SETTINGS[name].excludes:
            if rival in choices:
                raise Conflict(f"{flag(name)} leaves nothing for {flag(rival)} to set. Give one of them.", name, rival)
    own = {name: value for name, value in choices.items() if name in fields}
    loaded = dict(plans.once(("files", sorted(own)), lambda: inputs.loaded(own, survey)))
    for name, where in options_class(**loaded).unused_once_read().items():
        choices.ignore(name, where)
        loaded.pop(name, None)
    return options_class(**loaded), loaded


def _drop_idle_run_settings(choices: Choices, family: Family, route: Route, method: str, request: Request) -> None:
    """Say which settings of the run as a whole can have no effect on this one."""
    if choices.get("robust") is False and _always_finds_outliers(family, route, method, request):
        choices.ignore("robust", f"to {family.described} under the method {method}, which always weighs outliers down")
    if choices.get("norm") == "blocky" and choices.get("smoothing") == 0:
        choices.ignore("norm", "with --smoothing 0, which leaves a blocky model no gradient to reweight")
    if cluster.worker_count() and not route.uses_cluster and route.spreads:
        warn(f"The work is done here, and not on the cluster. {cluster.shortage(route.spreads)}")
    elif cluster.worker_count() and not route.uses_cluster:
        warn(f"--scheduler does not apply to the {route.operator} operator of this model, so the work is done here.")


def _always_finds_outliers(family: Family, route: Route, method: str, request: Request) -> bool:
    """Whether the method has a robust loss, or takes its outliers with its noise level from a default that has one."""
    solver = METHODS[method].solvers[route.traits.form]
    if solver.borrows is Borrows.NOISE_LEVEL and request.rule in RULES_GIVEN_THE_NOISE:
        usual_form = family.forms[0]
        solver = METHODS[default_method(Traits(usual_form))].solvers[usual_form]
    return solver.has_robust_loss


def _check_problem_suits_method(choices: Choices, plan: Plan, method: str, request: Request) -> None:
    """Refuse what the solver would find that it cannot do, once the operator was built."""
    is_blocky = choices.get("norm") == "blocky"
    is_by_blocks = request.rule == "block-cv"
    takes_svd = METHODS[method].needs is Needs.SVD or request.step == "trust-region"
    outline = plan.outline
    if outline is None:
        return
    if outline.n_data < FEWEST_DATA:
        raise InputError(f"{outline.n_data} data cannot support an estimate of the noise: {FEWEST_DATA} are needed.")
    if is_by_blocks and not outline.has_positions:
        message = "--rule block-cv needs a place on the map for each datum, and some have none. Use --noise-floor."
        raise Conflict(message, "rule", "known_depths")
    if is_by_blocks and is_blocky:
        message = "--norm blocky cannot use block cross-validation. Give --rule gcv with --noise-floor."
        raise Conflict(message, "rule", "norm")
    if takes_svd:
        check_decomposable(outline.n_data, math.prod(outline.shape))


def _warn_if_all_equal(survey: Survey) -> None:
    observed = survey.observed
    data = observed.values[np.isfinite(observed.values)]
    if data.size > 1 and (data == data[0]).all():
        warn(f"All the data equal {data[0]:g} {observed.units}. Check which column was imported.")
