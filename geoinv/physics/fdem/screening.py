"""Screening an FDEM survey before it is inverted: for its error model, and for coils that are off."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import listed, rounded, warn
from geoinv.physics.fdem import error_models
from geoinv.physics.fdem.calibration import CoilErrors
from geoinv.physics.findings import Remark
from geoinv.resources import at_most_threads, single_threaded_blas
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import counting
from geoinv.solvers.soundings import channel_errors, sample_fit
from geoinv.solvers.soundings.channel_errors import Verdict
from geoinv.solvers.soundings.error_models import Likelihood, likelihood
from geoinv.solvers.soundings.gauss_newton import SOUNDINGS_PER_THREAD, Fit

# These are our own choices, from the trials in scripts/validation/fdem_errors.py.
FEWEST_STATIONS = 4
"""With fewer, an offset cannot be told from noise, nor one error model from another."""
FEWEST_CHANNELS = 3
"""Some layered earth explains any two positive readings."""
# What each kind of suspect adds to its deviance, which is minus twice the logarithm of its odds before the data.
_AGAINST_ONE = 4.0
_AGAINST_SEVERAL = 6.0
_RIVAL = 3.0  # in the deviance; an explanation within this of the best cannot be ruled out
_HARMLESS = 0.03  # of a reading; smaller offsets change a model no more than its noise does


@dataclass
class Findings:
    """The name of the error model, and the errors of the coils if any were found."""

    error_model: str
    coil_errors: CoilErrors | None = None
    verdict: Verdict | None = None
    rivals: list[Verdict] = field(default_factory=list)
    """The other explanations that the data cannot rule out."""
    is_harmless: bool = False


def screened(
    problem: SoundingProblem, weights: dict[str, Floats], groups: list[Mask] | None, is_imposed: bool
) -> Findings:
    """Choose among the error models, whose `weights` are given by name, and look for channels that are off.

    `groups` are the sets of channels that may be off together; None asks for no search. If offsets are `is_imposed`,
    the likeliest are taken even if none are called for.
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
        if groups is None:
            return Findings(name)
        fit.problem = replace(fit.problem, weights=weights[name] * (fit.problem.weights > 0))
        best, *rivals = _explanations(fit, found, groups, is_imposed)
        if not best.suspects.any():
            return Findings(name)
        means = channel_errors.mean_sounding(fit)[1]
        errors, fit = _as_offsets_or_gain(fit, found, best, means)
        is_harmless = bool(
            (np.abs(best.offsets) < _HARMLESS * np.maximum(np.abs(means), np.median(np.abs(means)))).all()
        )
        return Findings(error_models.most_likely(fit, weights)[0], errors, best, rivals, is_harmless)


def _differ_widely(first: Floats, second: Floats) -> bool:
    """Whether a fit under one set of weights would leave some channel far off under the other."""
    ratios = first[second > 0] / second[second > 0]
    return bool(np.quantile(ratios, 0.95) > 3 * np.quantile(ratios, 0.05))


def _explanations(fit: Fit, found: Likelihood, groups: list[Mask], is_imposed: bool) -> list[Verdict]:
    """Return the best explanation of the mean sounding, and then its rivals."""
    is_read = (fit.problem.weights > 0).any(axis=0)
    singles = list(np.eye(is_read.size, dtype=bool)[is_read])
    suspects = [np.zeros_like(is_read), *singles, *(group & is_read for group in groups)]
    against = [0.0, *[_AGAINST_ONE] * len(singles), *[_AGAINST_SEVERAL] * len(groups)]
    if not is_imposed:
        (sound,) = channel_errors.verdicts(fit, found.noise, suspects[:1])
        if sound.deviance < -np.inf:
            return [sound]
    verdicts = channel_errors.verdicts(fit, found.noise, suspects)
    verdicts = [each._replace(deviance=each.deviance + odds) for each, odds in zip(verdicts, against, strict=True)]
    ranked = sorted(verdicts[1:] if is_imposed else verdicts, key=lambda each: each.deviance)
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


def report(findings: Findings, names: list[str], was_removed: bool) -> list[Remark]:
    """Say which channels are off. That is a warning, unless the errors were removed and are sure or harmless."""
    errors, verdict = findings.coil_errors, findings.verdict
    if errors is None or verdict is None:
        return []
    advice = "Calibrate against a known section with --calibrate, or leave a coil out with --drop-coils."
    if not was_removed:
        if not findings.is_harmless:
            warn(
                f"No plausible ground gives the mean readings, unless {errors.in_words(names)}. That can put a false "
                f"layer under every station, and was not removed, as --effects asks. {advice}"
            )
        return []
    if findings.is_harmless:
        return [Remark("Effect", f"slight offsets were removed: {errors.in_words(names)}")]
    if verdict.suspects.sum() > 1:
        warn(
            "No plausible ground gives the mean readings, and no one coil is to blame. Check the height and the "
            f"orientation of the coils. The least offsets that reconcile them were removed: {errors.in_words(names)}. "
            f"Any further error that they share is still in the model. {advice}"
        )
        return []
    doubt = rounded(float(verdict.doubts.max()), 1)
    sentence = f"{errors.in_words(names)}, to judge by the other coils (give or take {doubt} mS/m). That was removed"
    others = [names[int(each.suspects.argmax())] for each in findings.rivals if each.suspects.sum() == 1]
    if others:
        sentence += f", though an error in {listed(others)} would explain the readings nearly as well"
    elif findings.rivals:
        sentence += ", though unusual ground or errors in several coils would explain the readings nearly as well"
    warn(f"{sentence}. {advice}")
    return []
