"""Choosing a survey's effects by GCV, as the weight is chosen, and measuring them.

Each set of effects is fitted without a penalty, beside the model, and is scored by the guarded GCV at its own best
weight. An effect that is there lowers the score by tens of per cent, and one that is not changes it by a few. So
effects are added one at a time while each earns a clear margin, and then any that no longer does is dropped.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.spatial on first use

from geoinv.arrays import Floats
from geoinv.solvers.screening.candidates import Estimate, Levels, Rival, Term
from geoinv.solvers.screening.fits import Fit
from geoinv.solvers.screening.trials import Effects, Trials

# The margins are shares of the score. On the clean surveys of scripts/validation/drawn_surveys.py, sharp bodies alone
# gave a single term up to 2 %, and a set of levels up to 5 %.
_MARGINS = {Term: 0.05, Levels: 0.08}
# These are values of the evidence, which is about chi-squared.
_BEYOND_CHANCE = 20.0  # or 4.5 standard deviations
_TOSS_UP = 9.0  # or 3; between two explanations that are closer than this, the more usual one is taken
_CLEAR_OF_ZERO = 2.0  # standard deviations
_HOPELESS = 0.2  # a rival whose smooth score is higher by this share is not worth a compact fit
# Independent levels have a roughness near 1, and those that imitate a body as deep as the lines are apart have 0.2.
_ROUGH = 0.4


class Selection(NamedTuple):
    """The effects that were chosen, and their smooth fit. `rival` and `smooth_levels` are as in the `Findings`."""

    chosen: Effects
    fit: Fit
    rival: Effects | None
    smooth_levels: dict[str, float]


def select(trials: Trials) -> Selection:
    """Return the set that the user named, or else the simplest that no other beats by a margin."""
    rival = None
    smooth_levels: dict[str, float] = {}
    if trials.candidates.are_imposed:
        chosen = tuple(_optional(trials, ()))
    else:
        chosen = _without_unsure_term(trials, _without_idle(trials, _grown(trials)))
        chosen, smooth_levels = _without_geology(trials, chosen)
        chosen, rival = _against_rivals(trials, chosen)
    return Selection(chosen, trials.smooth(chosen) if chosen else trials.plain, rival, smooth_levels)


def _optional(trials: Trials, chosen: Effects) -> list[Term | Levels]:
    """Return the effects that could still be added."""
    names = {effect.name for effect in chosen}
    remaining = [effect for effect in trials.effects if effect.name not in names]
    return [effect for effect in remaining if not (isinstance(effect, Term) and effect.is_only_measured)]


def _is_certain(effect: Term | Levels) -> bool:
    return isinstance(effect, Term) and effect.is_certain


def _needed(trials: Trials, effect: Term | Levels) -> float:
    """Return the evidence that an effect needs in order to be chosen."""
    return max(_BEYOND_CHANCE, -trials.n_data * math.log(1 - _MARGINS[type(effect)]))


def _surplus(trials: Trials, effect: Term | Levels, others: Effects) -> float:
    """Return the evidence for an effect beside some others, less that which it needs."""
    with_effect = trials.smooth(trials.changed(others, add=effect))
    return trials.evidence(with_effect, against=trials.smooth(others)) - _needed(trials, effect)


def _may_need(trials: Trials, effect: Term | Levels, chosen: Effects) -> bool:
    if chosen:
        return trials.fitter.may_need(trials.smooth(chosen), effect)
    return trials.fitter.may_need(
        trials.plain, _beside_background(trials, effect) if isinstance(effect, Term) else effect
    )


def _beside_background(trials: Trials, term: Term) -> Term:
    """Return the part of a term that a change of the background cannot imitate, for use with the plain fit.

    The plain fit holds the background near its reference, which was itself fitted to the data.
    """
    uniform = trials.candidates.uniform
    if uniform is None:
        return term
    columns = np.array([uniform, term.column]) / trials.fitter.problem.relative_errors
    of_uniform, shared = trials.fitter.precisions(trials.plain, columns)[0]
    return replace(term, column=term.column - uniform * shared / of_uniform) if of_uniform > 0 else term


def _grown(trials: Trials) -> Effects:
    chosen: Effects = tuple(effect for effect in _optional(trials, ()) if _is_certain(effect))
    while True:
        hopeful = [effect for effect in _optional(trials, chosen) if _may_need(trials, effect, chosen)]
        surpluses = [_surplus(trials, effect, chosen) for effect in hopeful]
        if not hopeful or max(surpluses) <= 0:
            return chosen
        chosen = trials.changed(chosen, add=hopeful[int(np.argmax(surpluses))])


def _without_idle(trials: Trials, chosen: Effects) -> Effects:
    for effect in chosen if len(chosen) > 1 else ():
        others = trials.changed(chosen, drop=effect)
        if not _is_certain(effect) and _surplus(trials, effect, others) <= 0:
            chosen = others
    return chosen


def _without_unsure_term(trials: Trials, chosen: Effects) -> Effects:
    """Of two terms, drop one whose size is lost in the doubt about the geology, and the other if it is then idle.

    A time zero and an anisotropy can nearly cancel, and what is left of them imitates a body amid the rays.
    """
    terms = [effect for effect in chosen if isinstance(effect, Term)]
    if len(terms) < 2:
        return chosen
    sizes = trials.best_sizes(chosen)

    def clarity(term: Term) -> float:
        estimate = _under_both_priors(trials, term, chosen, sizes)
        return math.inf if term.is_certain else abs(estimate.size) / (estimate.std or math.ulp(0))

    least, most = sorted(terms, key=clarity)[:2]
    if clarity(least) > _CLEAR_OF_ZERO:
        return chosen
    rest = trials.changed(chosen, drop=least)
    neither = trials.changed(rest, drop=most)
    return rest if most.is_certain or _surplus(trials, most, neither) > 0 else neither


def _without_geology(trials: Trials, chosen: Effects) -> tuple[Effects, dict[str, float]]:
    """Drop levels that change smoothly from group to group, if compact bodies explain the data about as well.

    Free levels beat a smooth model on any anomaly that runs along the groups, since its prior expects none. The RMS
    of each smooth set is returned too, whether or not it was dropped.
    """
    smooth_levels = {}
    for effect in chosen:
        if not (isinstance(effect, Levels) and effect.may_be_geology):
            continue
        sizes = trials.split(chosen, trials.smooth(chosen).sizes)[effect.name]
        if _roughness(sizes, effect, trials.candidates.places) > _ROUGH:
            continue
        smooth_levels[effect.name] = float(sizes.std())
        others = trials.changed(chosen, drop=effect)
        if trials.evidence(trials.compact(chosen), against=trials.compact(others)) <= _needed(trials, effect):
            chosen = others
    return chosen, smooth_levels


def _roughness(sizes: Floats, levels: Levels, places: Floats) -> float:
    """Return the variance of each level about the mean of the two nearest groups', over that of independent levels."""
    if sizes.size < 3 or not sizes.std():
        return 0.0
    centres = np.array([places[levels.groups == group].mean(axis=0) for group in range(sizes.size)])
    _, nearest = scipy.spatial.KDTree(centres).query(centres, k=3)  # the first is the group itself
    departures = sizes[nearest[:, 0]] - sizes[nearest[:, 1:]].mean(axis=1)
    return float(np.mean(departures**2) / (1.5 * sizes.var(ddof=1)))


def _against_rivals(trials: Trials, chosen: Effects) -> tuple[Effects, Effects | None]:
    """Return the set to take, and its rival if one term can stand in for another that the data do not rule out.

    They are compared beside a compact model, because under a smooth one a central body can favour the wrong term.
    """
    swaps = [
        (trials.changed(chosen, add=other, drop=term), other)
        for term in chosen
        for other in _optional(trials, chosen)
        if isinstance(term, Term) and isinstance(other, Term) and not term.is_certain
    ]
    if not swaps:
        return chosen, None
    rival, other = min(swaps, key=lambda swap: trials.smooth(swap[0]).score)
    if trials.evidence(trials.smooth(chosen), against=trials.smooth(rival)) > trials.n_data * _HOPELESS:
        return chosen, None
    evidence = trials.evidence(trials.compact(chosen), against=trials.compact(rival))
    if evidence < 0:
        chosen, rival, evidence = rival, chosen, -evidence
    if evidence > _needed(trials, other):
        return chosen, None
    if evidence < _TOSS_UP and _count_unusual(trials, rival) < _count_unusual(trials, chosen):
        return rival, chosen
    return chosen, rival


def _count_unusual(trials: Trials, effects: Effects) -> int:
    sizes = trials.split(effects, trials.compact(effects).sizes)
    return sum(bool(sizes[effect.name][0] < 0) for effect in effects if isinstance(effect, Term))


class Measures(NamedTuple):
    """The fields of these names in the `Findings`."""

    errors: dict[str, Floats]
    terms: dict[str, Estimate]
    rival: Rival | None


def measure(trials: Trials, selection: Selection) -> Measures:
    """Measure the chosen effects and their rival, and every other term as if it were added."""
    sizes = trials.best_sizes(selection.chosen)
    has_terms = any(isinstance(effect, Term) for effect in selection.chosen)
    terms = {}
    for term in (effect for effect in trials.effects if isinstance(effect, Term)):
        if term.name in sizes:
            terms[term.name] = _under_both_priors(trials, term, selection.chosen, sizes)._replace(is_evident=True)
        elif has_terms and not term.is_only_measured:  # the data may hold some of this one too
            with_term = trials.changed(selection.chosen, add=term)
            terms[term.name] = _under_both_priors(trials, term, with_term, trials.best_sizes(with_term))
        elif not term.is_only_measured:
            terms[term.name] = _from_residual(trials, term, selection)
        elif _may_need(trials, term, selection.chosen):
            terms[term.name] = _from_evidence(trials, term, selection.chosen)

    rival = None
    if selection.rival is not None:
        of_rival = trials.best_sizes(selection.rival)
        rival_terms = {each.name: float(of_rival[each.name][0]) for each in selection.rival if isinstance(each, Term)}
        rival = Rival(rival_terms, np.sum(list(_errors(selection.rival, of_rival).values()), axis=0))
    return Measures(_errors(selection.chosen, sizes), terms, rival)


def _errors(effects: Effects, sizes: dict[str, Floats]) -> dict[str, Floats]:
    return {effect.name: effect.columns() @ sizes[effect.name] for effect in effects}


def _in_trial(trials: Trials, term: Term, effects: Effects) -> Estimate:
    """Return a term's size and its standard deviation in the smooth fit of a set that holds it."""
    fit = trials.smooth(effects)
    without_term = fit._replace(columns=trials.columns(trials.changed(effects, drop=term)))
    precision = trials.fitter.precision(without_term, term)
    std = fit.noise / math.sqrt(precision) if precision > 0 else math.inf
    return Estimate(float(trials.split(effects, fit.sizes)[term.name][0]), std, is_evident=False)


def _under_both_priors(trials: Trials, term: Term, effects: Effects, best_sizes: dict[str, Floats]) -> Estimate:
    """Return a term's best size. Its gap from that under a smooth prior shows how much the geology matters."""
    size = float(best_sizes[term.name][0])
    smooth = _in_trial(trials, term, effects)
    return smooth._replace(size=size, std=math.hypot(smooth.std, size - smooth.size))


def _from_evidence(trials: Trials, term: Term, others: Effects) -> Estimate:
    """Measure a term in a trial of its own. The evidence for it is the square of its size over its deviation."""
    with_term = trials.changed(others, add=term)
    size = float(trials.split(with_term, trials.smooth(with_term).sizes)[term.name][0])
    evidence = trials.evidence(trials.smooth(with_term), against=trials.smooth(others))
    std = abs(size) / math.sqrt(evidence) if evidence > 0 else math.inf
    return Estimate(size, std, is_evident=evidence > _needed(trials, term))


def _from_residual(trials: Trials, term: Term, selection: Selection) -> Estimate:
    """Estimate a small term from the fit that lacks it, with no trial of its own."""
    fit = selection.fit
    if not selection.chosen:
        term = _beside_background(trials, term)
    precision = trials.fitter.precision(fit, term)
    if not precision > 0:
        return Estimate(0.0, math.inf, is_evident=False)
    column = term.column / trials.fitter.problem.relative_errors
    size = float(column[~fit.left_out] @ fit.residual[~fit.left_out] / precision)
    return Estimate(size, fit.noise / math.sqrt(precision), is_evident=False)
