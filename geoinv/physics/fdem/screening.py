"""Screening an FDEM survey before it is inverted: for its error model, and for coils that are off."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import listed, rounded, warn
from geoinv.physics.fdem import error_models
from geoinv.physics.fdem.calibration import CoilErrors
from geoinv.physics.findings import Remark
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import counting
from geoinv.solvers.soundings import channel_errors, sample_fit
from geoinv.solvers.soundings.channel_errors import Verdict
from geoinv.solvers.soundings.gauss_newton import SOUNDINGS_PER_THREAD, Fit
from geoinv.solvers.soundings.likelihood import Likelihood, likelihood
from geoinv.threads import at_most_threads, single_threaded_blas

# These are our own choices, from the trials in scripts/validation/fdem_errors.py.
FEWEST_STATIONS = 4
"""With fewer, an offset cannot be told from noise, nor one error model from another."""
FEWEST_CHANNELS = 3
"""Some layered earth explains any two positive readings."""
_WORTH_A_SEARCH = 1.5  # standard deviations; if no channel is further than this from the others, none is wrong
_ERROR_OF_ONE = 0.3  # of its reading: the usual error of a channel that alone is wrong
_ERRORS_OF_SEVERAL = (0.05, 0.2)  # those of a meter that has drifted, and of one that was never calibrated
_ERROR_OF_A_GROUP = 0.7  # the zero of an in-phase channel may be anywhere
# What each kind of suspect adds to its deviance, which is minus twice the logarithm of its odds before the data.
_AGAINST_ONE = 3.0
_AGAINST_SEVERAL = 6.0
_AGAINST_TWO = 12.0
_FEWEST_FOR_PAIRS = 6  # channels; four sound ones are needed to judge two others by
_MOST_TO_PAIR = 5  # of the channels that are likeliest to be wrong alone
_RIVAL = 3.0  # in the deviance; an explanation within this of the best cannot be ruled out
_HARMLESS = 0.03  # of a reading; smaller offsets change a model no more than its noise does


@dataclass
class Screened:
    """The name of the error model, and the errors of the coils if any were found."""

    error_model: str
    coil_errors: CoilErrors | None = None
    verdict: Verdict | None = None
    rivals: list[Verdict] = field(default_factory=list)
    """The other explanations that the data cannot rule out."""
    is_harmless: bool = False
    is_solved: bool = False
    """Whether enough sound channels are left to give the others' errors, or those are too small to matter."""
    is_impossible: bool = False
    """Whether some mean reading has the wrong sign. Any offsets that mend that are better than none."""


def screened(
    problem: SoundingProblem, weights: dict[str, Floats], groups: list[Mask] | None, is_imposed: bool
) -> Screened:
    """Choose among the error models, whose `weights` are given by name, and look for channels that are off.

    `groups` are the sets of channels, short of all, that may be off together; None asks for no search.
    If offsets are `is_imposed`, the likeliest are taken even if none are called for.
    """
    rows = sample_fit.sample_of(problem)
    problem = problem.of(rows)
    weights = {name: values[rows] for name, values in weights.items()}
    with counting(), single_threaded_blas(), at_most_threads(rows.size // SOUNDINGS_PER_THREAD):
        fit = sample_fit.fitted(problem)
        name, found = error_models.most_likely(fit, weights)
        if _differ_widely(weights[name], problem.weights):
            fit = sample_fit.fitted(replace(problem, weights=weights[name]), fit.model, found.beta)
            name, found = error_models.most_likely(fit, weights)
        fit.problem = replace(fit.problem, weights=weights[name] * (fit.problem.weights > 0))
        if groups is None:
            return Screened(name)
        (sound,) = channel_errors.verdicts(fit, found.noise, [np.zeros(problem.data.shape[1])])
        if sound.worst_miss < _WORTH_A_SEARCH and not is_imposed:
            return Screened(name)
        best, *rivals = _explanations(fit, found, groups, None if is_imposed else sound)
        if not best.suspects.any():
            return Screened(name)
        means = channel_errors.mean_sounding(fit)[1]
        errors, fit = _as_offsets_or_gain(fit, found, best, means)
        if (errors.gains != 1).any():  # an offset is no part of the likelihood, but a gain has added to the scatter
            name, _ = error_models.most_likely(fit, weights)

    sizes = np.maximum(np.abs(means), np.median(np.abs(means)))
    is_harmless = bool((np.abs(best.offsets) < _HARMLESS * sizes).all())
    is_solved = is_harmless or bool(((problem.weights > 0) & ~best.suspects).any())
    is_impossible = bool((means * (means - best.offsets) < 0).any())
    return Screened(name, errors, best, rivals, is_harmless, is_solved, is_impossible)


def _other_coils(best: Verdict, rivals: list[Verdict]) -> list[int]:
    """The channels that the best explanation does not blame, and that alone would do nearly as well."""
    alone = [int(each.suspects.argmax()) for each in rivals if each.suspects.sum() == 1]
    return [channel for channel in alone if not best.suspects[channel]]


def _differ_widely(first: Floats, second: Floats) -> bool:
    """Whether a fit under one set of weights would leave some channel far off under the other."""
    ratios = first[second > 0] / second[second > 0]
    return bool(np.quantile(ratios, 0.95) > 3 * np.quantile(ratios, 0.05))


def _explanations(fit: Fit, found: Likelihood, groups: list[Mask], sound: Verdict | None) -> list[Verdict]:
    """Return the best explanation of the mean sounding, and then its rivals. The `sound` one blames no channel."""
    is_read = (fit.problem.weights > 0).any(axis=0)

    def judged(suspects: list[Floats], against: float) -> list[Verdict]:
        verdicts = channel_errors.verdicts(fit, found.noise, suspects)
        return [each._replace(deviance=each.deviance + against) for each in verdicts]

    singles = list(_ERROR_OF_ONE * np.eye(is_read.size)[is_read])
    several: list[Floats] = [np.where(is_read, size, 0.0) for size in _ERRORS_OF_SEVERAL]
    several += [np.where(group & is_read, _ERROR_OF_A_GROUP, 0.0) for group in groups if (group & is_read).any()]
    verdicts = judged(singles, _AGAINST_ONE) + judged(several, _AGAINST_SEVERAL) + ([sound] if sound else [])
    ranked = sorted(verdicts, key=lambda each: each.deviance)
    if ranked[0].suspects.any() and len(singles) >= _FEWEST_FOR_PAIRS:
        likeliest = np.argsort([each.deviance for each in verdicts[: len(singles)]])[:_MOST_TO_PAIR]
        pairs = [singles[first] + singles[second] for first, second in itertools.combinations(likeliest, 2)]
        ranked = sorted(verdicts + judged(pairs, _AGAINST_TWO), key=lambda each: each.deviance)
    return [each for each in ranked if each.deviance < ranked[0].deviance + _RIVAL]


def _as_offsets_or_gain(fit: Fit, found: Likelihood, verdict: Verdict, means: Floats) -> tuple[CoilErrors, Fit]:
    """Return the errors, and the fit without them. One wrong channel has a gain if its error follows its readings."""
    problem = fit.problem
    as_offsets = CoilErrors(np.ones(means.size), verdict.offsets)
    fit = sample_fit.fitted(replace(problem, data=as_offsets.removed_from(problem.data)), fit.model, found.beta)
    gains = np.divide(means, means - verdict.offsets, out=np.ones(means.size), where=verdict.suspects)
    if verdict.suspects.sum() > 1 or not (1 / 2 < gains.min() <= gains.max() < 2):
        return as_offsets, fit

    as_gain = CoilErrors(gains, np.zeros(means.size))
    scaled = fit.copy()
    scaled.problem = replace(fit.problem, data=as_gain.removed_from(problem.data))
    by_gain, by_offset = (likelihood(each, problem.weights).deviance for each in (scaled, fit))
    by_gain += 2 * (np.log(gains) * (fit.problem.weights > 0)).sum()  # since a gain shrinks the noise too
    return (as_gain, scaled) if by_gain < by_offset - _RIVAL else (as_offsets, fit)


def report(findings: Screened, names: list[str], was_removed: bool) -> list[Remark]:
    """Say which channels are off. That is a warning, unless their errors are harmless."""
    errors, verdict = findings.coil_errors, findings.verdict
    advice = "Calibrate against a known section with --calibrate, or leave a coil out with --drop-coils."
    if errors is None or verdict is None:
        return []
    found = errors.in_words(names)
    if findings.is_harmless:
        return [Remark("Effect", f"slight offsets were removed: {found}")] if was_removed else []
    if not findings.is_solved:
        outcome = "They were removed, but any error that the coils share is still in the model."
        if not was_removed:
            outcome = (
                "They were not removed, as the true ones may be quite different; --effects coil_offsets removes them, "
                "which lowers the noise and shows more of the change along the line."
            )
        warn(
            "The coils disagree: no plausible ground gives their mean readings, and no one coil is to blame. That can "
            "put a false layer under every station, or leave the model flat. Check the height and the orientation. "
            f"The least offsets that would reconcile them are that {found}. {outcome} {advice}"
        )
        return []

    channel = int(verdict.doubts.argmax())
    doubt = f"{rounded(verdict.doubts[channel], 1)} mS/m"
    if errors.gains[channel] != 1:
        share = verdict.doubts[channel] / verdict.offsets[channel] * (errors.gains[channel] - 1)
        doubt = f"{rounded(100 * abs(share), 1)} %"
    sentence = f"{found}, to judge by the other coils (give or take {doubt}). "
    sentence += "That was removed." if was_removed else "That was not removed, and can put a false layer in the model."
    if others := _other_coils(verdict, findings.rivals):
        sentence += f" An error in {listed(names[other] for other in others)} would do nearly as well."
    elif findings.rivals:
        sentence += " Unusual ground, or errors in other coils too, would explain the readings nearly as well."
    if any("in-phase" in names[channel] for channel in np.flatnonzero(verdict.suspects)):
        advice += " --no-in-phase leaves out all the in-phase readings."
    warn(f"{sentence} A wrong height can look the same. {advice}")
    return []
