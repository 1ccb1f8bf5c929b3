"""The order of screening: blunders, a floor, the other effects, and blunders again once those are known."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import Progress
from geoinv.settings.rules import BY_THE_FLOOR
from geoinv.solvers import robust
from geoinv.solvers.linalg.weighted import uniform_fit
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.problem.base import Correction
from geoinv.solvers.screening import blunders, effects, floor
from geoinv.solvers.screening.candidates import Candidates, Findings, Floor
from geoinv.solvers.screening.exact_fits import ExactFitter
from geoinv.solvers.screening.fits import Fitter
from geoinv.solvers.screening.matrix_free_fits import MatrixFreeFitter
from geoinv.solvers.screening.trials import Trials
from geoinv.solvers.solution import Solution
from geoinv.threads import single_threaded_blas


@dataclass(frozen=True)
class Screening:
    """What is asked of screening."""

    candidates: Candidates
    robust: bool | None
    """By default gross outliers are left out. With True lesser ones are too, and with False all are only marked."""
    method: str
    """The method that will follow. If that is tikhonov or lanczos, the trials share its work."""


@dataclass(frozen=True)
class Screened:
    """The findings, and how to take them out of a problem and put them back into its solution."""

    findings: Findings
    left_out: Mask
    noise: float
    """That of the last trial."""
    correction: Correction | None
    """None if neither the data nor the reference model change."""
    n_sizes: int = 0
    """The number of free parameters in the terms and the levels."""
    receiver: tuple[Floor, floor.Response] | None = None

    @property
    def changes_problem(self) -> bool:
        """Whether there is anything to take out."""
        return self.correction is not None or bool(self.left_out.any())

    def counting_effects(self, solution: Solution) -> Solution:
        """Count the effects among a solution's parameters, which it could not, because they were subtracted."""
        if not self.n_sizes or solution.degrees_of_freedom is None:
            return solution
        n_fitted = int((~self.left_out).sum())
        share = self.n_sizes / n_fitted  # each takes about an even share of what the model had left
        effective_dof = solution.degrees_of_freedom + share * (n_fitted - solution.degrees_of_freedom)
        noise = solution.noise if solution.rule == BY_THE_FLOOR else solution.noise / math.sqrt(1 - share)
        return replace(solution, degrees_of_freedom=effective_dof, noise=noise)

    def restored(self, solution: Solution) -> Solution:
        """Return the corrected problem's solution as one of the problem that was posed, with the findings."""
        findings = replace(self.findings, errors=dict(self.findings.errors))
        predicted = solution.predicted + sum(findings.errors.values())
        if self.receiver is not None:
            effect, response = self.receiver
            as_read = effect.offset - response.reading(effect.offset - predicted)
            findings.errors[effect.name] = as_read - predicted
            predicted = as_read
        return replace(solution, predicted=predicted, outliers=findings.blunders, findings=findings)


def screen(problem: LinearProblem, screening: Screening, least_noise: float, progress: Progress) -> Screened:
    """Find a problem's effects and blunders, with no noise level under `least_noise` believed."""
    if screening.method == "tikhonov" or (screening.method != "lanczos" and problem.traits.is_factorized):
        return _screen(problem, screening, partial(ExactFitter, progress=progress), least_noise)
    # An operator that is not a dense matrix has threads of its own.
    with nullcontext() if isinstance(problem.matrix, np.ndarray) else single_threaded_blas():
        return _screen(problem, screening, partial(MatrixFreeFitter, progress=progress), least_noise)


def _screen(
    problem: LinearProblem, screening: Screening, fitter_of: Callable[[LinearProblem], Fitter], least_noise: float
) -> Screened:
    candidates = screening.candidates
    limit = robust.outlier_limit(problem.n_data) if screening.robust else blunders.GROSS
    judge_with = partial(blunders.Judge, candidates=candidates, limit=limit, least_noise=least_noise)

    fitter = fitter_of(problem)
    verdict = judge_with(fitter).without_blunders(fitter.fit(fitter.no_columns, fitter.no_data))

    offered_floor = next((effect for effect in candidates.effects if isinstance(effect, Floor)), None)
    floored = offered_floor and floor.find(offered_floor, fitter, verdict.fit, fitter_of, candidates)
    if floored:
        fitter = floored.fitter
        verdict = judge_with(fitter).without_blunders(fitter.fit(fitter.no_columns, fitter.no_data))

    trials = Trials(fitter, candidates, verdict.fit, fitter_of)
    selection = effects.select(trials)
    if selection.chosen:
        verdict = judge_with(fitter).without_blunders(fitter.fit(selection.fit.columns, fitter.no_data))
        if not np.array_equal(verdict.fit.left_out, selection.fit.left_out):
            trials = Trials(fitter, candidates, fitter.fit(fitter.no_columns, verdict.fit.left_out), fitter_of)
            selection = effects.select(trials)

    errors, terms, rival = effects.measure(trials, selection)
    is_blunder = verdict.fit.left_out
    findings = Findings(
        blunders=is_blunder,
        underfitted=(np.abs(verdict.deviations) > blunders.GROSS) & ~is_blunder,
        stray_patches=verdict.stray_patches,
        deviations=verdict.deviations,
        errors=errors,
        terms=terms,
        rival=rival,
        smooth_levels=selection.smooth_levels,
        imitations={name: fitter.imitation(selection.fit, change) for name, change in candidates.doubts.items()},
    )
    left_out = fitter.no_data if screening.robust is False else is_blunder
    corrected = fitter.problem.data - sum(errors.values())
    reference = None
    if candidates.uniform is not None and (errors or floored or left_out.any()):
        findings.uniform = _best_uniform(fitter.problem, corrected, candidates.uniform, ~left_out)
        if candidates.refits_reference and findings.uniform is not None:
            reference = np.full(problem.reference.size, findings.uniform)

    correction = None
    if errors or floored or reference is not None:
        correction = Correction(problem.data - corrected, fitter.problem.relative_errors, reference)
    n_sizes = sum(max(effect.n_sizes - 1, 1) for effect in selection.chosen)  # levels have no mean
    screened = Screened(findings, left_out, selection.fit.noise, correction, n_sizes)
    if offered_floor and floored:
        findings.floor = floored.response.magnitude
        findings.under_floor = floored.under
        return replace(screened, receiver=(offered_floor, floored.response))
    return screened


def _best_uniform(problem: LinearProblem, data: Floats, uniform: Floats, kept: Mask) -> float | None:
    """Return the value of the uniform model that best fits the `kept` of these data, or None unless it is positive."""
    unpenalized = np.empty((data.size, 0)) if problem.unpenalized is None else problem.unpenalized
    value = uniform_fit(data[kept], problem.relative_errors[kept], uniform[kept], unpenalized[kept])
    return value if value is not None and value > 0 else None
