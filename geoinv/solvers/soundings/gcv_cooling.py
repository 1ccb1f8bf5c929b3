"""The method gcv-cooling for many soundings at once, which is the default for MT and FDEM.

It follows `parameter_choice.cooling` with a robust loss, and takes the Gauss-Newton steps of all the soundings in one
batch. GCV's search always comes first, since it gives the noise. Another rule goes on from its model, and so do the
searches for a larger weight where the errors are smooth (see `caution`) or the misfit has a floor.

Each sounding has a noise, which is the estimated scatter of its data; and a level, which is the RMS misfit that its
model should leave. The level is the greater where the weight was raised, or where pooled soundings share some misfit.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np

from geoinv import cluster
from geoinv.arrays import Floats, Integers, Mask
from geoinv.checkpoints import Stage
from geoinv.messages import Progress, silent
from geoinv.solvers import robust, shared_work
from geoinv.solvers.parameter_choice.choice import warn_about_target
from geoinv.solvers.parameter_choice.cooling import COOLING_FACTOR, CoolingSchedule
from geoinv.solvers.parameter_choice.spectrum import guarded_gcv
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.request import Request
from geoinv.solvers.solution import SmoothErrors, SoundingSolution
from geoinv.solvers.soundings import caution, pooled_noise
from geoinv.solvers.soundings.batches import SpreadFit, evaluated_on_workers
from geoinv.solvers.soundings.gauss_newton import LOOSE, MOST_STAGES, SOUNDINGS_PER_THREAD, TIGHT, Fit
from geoinv.solvers.soundings.lateral_fit import LateralFit
from geoinv.threads import at_most_threads, single_threaded_blas

# These are our own choices.
# The first weight is the largest eigenvalue over one of these. Apart, each sounding starts with its own level already
# fitted, and needs no larger one; soundings that share a weight start higher, since it must suit them all.
_BELOW_LARGEST = 100
_BELOW_LARGEST_IF_POOLED = 30
_FAR_LOWER = 0.1  # a joint weight under this share of the soundings' own shows that their ties are too stiff
_MOST_LOOSENINGS = 3
_CLOSE_ENOUGH = 0.01  # to the discrepancy's target, in the misfit; so half of it in the RMS
_HOPELESS = 1e-4  # a target that is not met at this share of GCV's weight is out of reach
_LEAST_RELATIVE_NOISE = 1e-8  # keeps the weight of a sounding with exact data finite beside the others'
_LEAST_RESIDUAL_LEVERAGE = 1e-12  # keeps the leave-one-out error of a datum that is fitted exactly finite
_NO_BOUNDS = (-np.inf, np.inf)


class _Search(NamedTuple):
    """Where a search for the weight ended for each sounding, and whether it `reached` its goal there."""

    fit: Fit
    beta: Floats
    reached: Mask


def solve(problem: SoundingProblem, request: Request, progress: Progress = silent) -> SoundingSolution:
    """Invert every sounding, alone or under lateral constraints."""
    with single_threaded_blas(), at_most_threads(len(problem.data) // SOUNDINGS_PER_THREAD):
        if problem.lateral_constraints is None:
            return _solve(_independent_fit(problem), request, progress)
        return _solve_jointly(problem, request, progress)


def _independent_fit(problem: SoundingProblem) -> Fit:
    return SpreadFit(problem) if cluster.worker_count() else Fit(problem)


def _solve_jointly(problem: SoundingProblem, request: Request, progress: Progress) -> SoundingSolution:
    """Under lateral constraints one weight must serve all, so each sounding is first weighed by its own noise."""
    relative_noise = np.ones(len(problem.data))
    alone = signs = None
    if not problem.pooled and request.rule != "discrepancy":
        unfloored = dataclasses.replace(problem, least_misfit=0.0)
        plain = Request(rule_is_default=request.rule_is_default)
        key = ("for appraisal", *unfloored.identity)  # which would otherwise make this run again; see `pilot`
        solve_alone = partial(_solve, _independent_fit(unfloored), plain, progress)
        alone = shared_work.current().once(key, solve_alone) if plain.rule_is_default else solve_alone()
        signs = alone.smooth_errors
        levels = np.maximum(alone.noises, max(problem.least_misfit, _LEAST_RELATIVE_NOISE))
        if signs is not None and signs.detail_lost is not None:
            levels = np.maximum(levels, np.sqrt(signs.variance))
            signs = signs._replace(variance=np.full(levels.size, np.median(levels) ** 2))
        relative_noise = levels / np.median(levels)
    elif request.noise is None and problem.stated_noise is not None:
        relative_noise = problem.stated_noise / np.median(problem.stated_noise)
    joint = dataclasses.replace(
        problem,
        weights=problem.weights / relative_noise[:, None],
        stated_noise=None if problem.stated_noise is None else problem.stated_noise / relative_noise,
        pooled=True,
        n_curves=0,  # the signs of smooth errors are those of the soundings alone
    )
    beta_alone = 0.0 if alone is None else float(np.median(alone.betas / relative_noise**2))
    solution = _solution_from(*_search_jointly(joint, beta_alone, progress), request, progress, signs)
    if alone is not None:
        solution = dataclasses.replace(solution, gcv_predicted=alone.gcv_predicted, noise_rise=alone.noise_rise)
    if alone is not None and not np.allclose(levels, alone.noises):  # the soundings were weighed by more than noise
        return dataclasses.replace(solution, noise=alone.noise, noises=alone.noises, fit_levels=alone.levels)
    noises, levels = solution.noises * relative_noise, solution.levels * relative_noise
    return dataclasses.replace(solution, noises=noises, fit_levels=levels)


def _search_jointly(joint: SoundingProblem, beta_alone: float, progress: Progress) -> tuple[_Search, dict[str, Floats]]:
    """Search by GCV under lateral constraints, and loosen them if the ground changes more than they allow.

    GCV's only way to loosen them is to lower the one weight. That takes away the vertical smoothness too, which the
    soundings alone ask for at `beta_alone`, and the model oscillates.
    """
    for _ in range(_MOST_LOOSENINGS):
        found, curve = _search_gcv(LateralFit(evaluated_on_workers(joint)), progress)
        share = found.beta[0] / beta_alone if beta_alone else 1.0
        if share > _FAR_LOWER:
            break
        ties = joint.lateral_constraints
        assert ties is not None
        joint = dataclasses.replace(
            joint, lateral_constraints=dataclasses.replace(ties, strengths=share**2 * ties.strengths)
        )
    return found, curve


def _solve(start: Fit, request: Request, progress: Progress) -> SoundingSolution:
    problem = start.problem
    found, curve = _search_gcv(start, progress)
    is_held = bool(np.isin(found.fit.model, problem.bounds).any())
    if not is_held:
        return _solution_from(found, curve, request, progress)
    # All that a draft needs of a free model is the signs of smooth errors in its curves.
    if request.is_draft and (request.smooth_errors is not None or not problem.n_curves):
        draft = _solution_from(found, curve, request, progress, request.smooth_errors)
        return dataclasses.replace(draft, is_draft=True)

    # What the bounds leave unfitted would pass for noise, and for correlated errors. A free model shows the true ones.
    free, _ = _search_gcv(_independent_fit(dataclasses.replace(problem, bounds=_NO_BOUNDS)), progress)
    free_noises = _noise_estimate(free.fit)
    signs = caution.signs_of_smooth_errors(free.fit, free_noises) if problem.n_curves else None
    noise_rise = float(np.median(_noise_estimate(found.fit) / np.maximum(free_noises, problem.least_misfit)))
    return dataclasses.replace(_solution_from(found, curve, request, progress, signs), noise_rise=noise_rise)


def _solution_from(
    found: _Search, curve: dict[str, Floats], request: Request, progress: Progress, signs: SmoothErrors | None = None
) -> SoundingSolution:
    """Go on from GCV's search as the request asks. The `signs` of smooth errors may be known already."""
    levels = _noise_estimate(found.fit)
    refined = pooled_noise.estimate(found.fit, found.beta[0]) if found.fit.problem.has_channels else None
    noises = levels if refined is None else np.full(levels.size, refined.noise)
    gcv_predicted = found.fit.predicted.copy()
    solution = _under_the_rule(found, noises, levels, request, progress, signs)
    history = {name: curve[name] for name in ("misfit", "model_norm", "beta")}
    return dataclasses.replace(
        solution, curve=curve, history=history, noise_dof=refined and refined.dof, gcv_predicted=gcv_predicted
    )


def _under_the_rule(
    found: _Search, noises: Floats, levels: Floats, request: Request, progress: Progress, signs: SmoothErrors | None
) -> SoundingSolution:
    """Go on from GCV's fit, which has found these `noises` and left these `levels` of misfit."""
    problem = found.fit.problem
    if request.beta is not None:
        return _solution(_move_to(found, request.beta), noises, levels, "the model has settled")
    goal = f"the {request.rule} rule is met"
    if request.rule == "discrepancy":
        stated = problem.stated_noise if request.noise is None else np.full(noises.size, request.noise)
        warn_about_target(None if stated is None else float(np.median(stated)), float(np.median(noises)))
        target = np.maximum(levels, problem.least_misfit) if stated is None else stated
        found = _search_discrepancy(found, target, np.arange(noises.size), progress)
        return _solution(found, noises, levels, goal)

    if problem.n_curves and signs is None:
        signs = caution.signs_of_smooth_errors(found.fit, noises)
    is_raised = np.zeros(noises.size, dtype=bool)
    if signs is not None and request.rule_is_default and (signs.is_correlated | signs.is_too_close).any():
        rough_model = found.fit.model.copy()
        caution.raise_weights(found.fit, found.beta, signs.variance)
        signs = signs._replace(detail_lost=np.abs(found.fit.model - rough_model).max(axis=1))
        # GCV's figure is only the part of correlated errors that its rough model could not take up.
        levels = noises = np.where(signs.is_correlated, _noise_estimate(found.fit), noises)
        is_raised = signs.variance > 0

    rms_misfit = _rms_misfit(found.fit)
    is_floored = rms_misfit < problem.least_misfit
    if is_floored.any():
        floors = np.full(noises.size, problem.least_misfit)
        found = _search_discrepancy(found, floors, np.flatnonzero(is_floored), progress)
        rms_misfit = _rms_misfit(found.fit)
    held_levels = np.where(is_raised | is_floored, rms_misfit, 0)
    solution = _solution(found, noises, np.maximum(levels, held_levels), goal, held_levels)
    return dataclasses.replace(solution, smooth_errors=signs, is_floored=is_floored, is_raised=is_raised | is_floored)


def _solution(
    found: _Search,
    noises: Floats,
    levels: Floats,
    goal: str,
    least_noise: Floats | float = 0.0,
) -> SoundingSolution:
    """The record of a search. It has converged if at least half of the soundings have.

    The sensitivities are in units of the `levels` of misfit. Outliers are judged by at least `least_noise`.
    """
    fit = found.fit
    fit.finish()
    everyone = np.arange(len(fit.model))
    residual, noise = fit.residual_and_noise(everyone, least_noise)
    outliers = robust.outliers(residual, noise)
    converged = found.reached & fit.settled
    leave_one_out = None
    if fit.has_exact_leverages:
        left_out = residual / np.maximum(1 - fit.leverages(everyone, found.beta), _LEAST_RESIDUAL_LEVERAGE)
        leave_one_out = float(np.sqrt(np.mean(left_out[(fit.problem.weights > 0) & ~outliers] ** 2)))
    return SoundingSolution(
        model=fit.model,
        predicted=fit.predicted,
        beta=robust.median(found.beta),
        noise=robust.median(noises),
        degrees_of_freedom=float(fit.effective_dof.sum()),
        converged=bool(converged.mean() >= 0.5),
        reason=f"{goal} for {converged.sum():,} of {converged.size:,} soundings",
        iterations=int(robust.median(fit.evaluations)),
        leave_one_out=leave_one_out,
        betas=found.beta,
        noises=noises,
        each_converged=converged,
        outliers=outliers,
        sensitivity=np.abs(fit.weighted_jacobian(everyone)).sum(axis=1) / levels[:, None],
        fit_levels=levels,
    )


def _without_outliers(fit: Fit, which: Integers, least_noise: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The misfit and the number of the data that are not outliers, at a noise level of at least `least_noise`."""
    residual, noise = fit.residual_and_noise(which, least_noise)
    kept = (fit.problem.weights[which] > 0) & ~robust.outliers(residual, noise)
    return fit.problem.totals((kept * residual**2).sum(axis=1)), fit.problem.totals(kept.sum(axis=1))


def _noise_estimate(fit: Fit) -> Floats:
    """sqrt(misfit / (N - tr H)) for each sounding, without its outliers."""
    misfit, n_data = _without_outliers(fit, np.arange(len(fit.model)))
    residual_dof = np.maximum(n_data - fit.problem.totals(fit.effective_dof), 1)
    return np.maximum(np.sqrt(misfit / residual_dof), robust.LEAST_NOISE)


def _rms_misfit(fit: Fit) -> Floats:
    """That of each sounding's weighted residuals, without its outliers."""
    misfit, n_data = _without_outliers(fit, np.arange(len(fit.model)), fit.problem.least_misfit)
    return np.sqrt(misfit / n_data)


def _first_weights(fit: Fit) -> Floats:
    largest = fit.eigenvalue_sum(np.arange(len(fit.model)))
    if not fit.problem.pooled:
        return largest / _BELOW_LARGEST
    # Under lateral constraints the soundings may share even their level, so the search starts at the very top.
    below = 1 if fit.problem.is_coupled else _BELOW_LARGEST_IF_POOLED
    return np.full(largest.size, robust.median(largest) / below)


def _search_gcv(fit: Fit, progress: Progress) -> tuple[_Search, dict[str, Floats]]:
    """Follow the cooling schedule, and return the best fit of each sounding with the curves of the search."""
    schedule = CoolingSchedule(_first_weights(fit), MOST_STAGES, may_creep=fit.problem.pooled)
    best = fit.copy()
    checkpoint = Stage("cooling")
    if checkpoint.saved:
        schedule.restore(checkpoint.saved)
        best.restore(checkpoint.saved, "best_fit_")
        fit.restore(checkpoint.saved, "fit_")

    totals = fit.problem.totals
    n_data = totals(np.count_nonzero(fit.problem.weights, axis=1))
    while schedule.is_running:
        progress("Lowering the weight", schedule.progress)
        which = schedule.searching
        fit.settle(which, schedule.beta[which], LOOSE)

        residual, noise = fit.residual_and_noise(which)
        misfit = totals(robust.capped_misfit(residual, noise))
        effective_dof = totals(fit.effective_dof[which])
        model_norm = totals(fit.model_norm(fit.model[which], which))
        score = guarded_gcv(misfit, effective_dof, n_data[which])
        best.adopt(fit, schedule.record(score, effective_dof, misfit, model_norm))
        # The first stage weighed all data alike: against its uniform start, real structure would look like outliers.
        fit.robust_weights[which] = robust.weights(residual, noise)
        if checkpoint.is_kept:
            checkpoint.offer(**schedule.state(), **fit.state("fit_"), **best.state("best_fit_"))
    progress("Lowering the weight", 1.0)
    curve = schedule.curve(slice(1) if fit.problem.pooled else slice(None))
    return _Search(best, schedule.best_beta, np.isfinite(schedule.best_score)), curve


def _move_to(start: _Search, target: float) -> _Search:
    """Walk from GCV's weight to a given one, in stages small enough to follow. A rising weight is the easier way."""
    fit, beta = start.fit, start.beta
    which = np.arange(beta.size)
    while which.size:
        beta[which] = np.clip(target, beta[which] / COOLING_FACTOR, beta[which] * COOLING_FACTOR**2)
        fit.reweight(which)
        fit.settle(which, beta[which], TIGHT)
        which = which[beta[which] != target]
    return _Search(fit, beta, np.ones(beta.size, dtype=bool))


def _search_discrepancy(start: _Search, noise: Floats, which: Integers, progress: Progress) -> _Search:
    """Bracket and bisect for the weight that fits these soundings to their noise. Failing that, GCV's model stays."""
    kept_fit, kept_beta = start.fit, start.beta
    fit, beta = kept_fit.copy(), kept_beta.copy()
    too_small = np.zeros(beta.size)
    too_large = np.full(beta.size, np.inf)
    reached = start.reached.copy()
    reached[which] = False
    for stage in range(MOST_STAGES):
        progress("Fitting to the noise level", max(1 - which.size / beta.size, stage / MOST_STAGES))
        fit.reweight(which, noise[which])
        fit.settle(which, beta[which], TIGHT)
        misfit, n_data = _without_outliers(fit, which, noise[which])
        over_target = misfit / (n_data * noise[which] ** 2)

        fitting = which[over_target < 1 + _CLOSE_ENOUGH]
        kept_fit.adopt(fit, fitting)
        kept_beta[fitting] = too_small[fitting] = beta[fitting]
        reached[fitting] = True
        too_large[which] = np.where(over_target > 1, beta[which], too_large[which])

        is_hopeless = ~reached[which] & (beta[which] < _HOPELESS * kept_beta[which])
        which = which[(np.abs(over_target - 1) > _CLOSE_ENOUGH) & ~is_hopeless]
        if not which.size:
            break
        beta[which] = _between(too_small[which], too_large[which])
    return _Search(kept_fit, kept_beta, reached)


def _between(low: Floats, high: Floats) -> Floats:
    """The geometric middle of each bracket. Where one end is still open, at 0 or infinity, a stage past the other."""
    middle = np.sqrt(low * np.where(np.isinf(high), low * COOLING_FACTOR**2, high))
    return np.where(low > 0, middle, high / COOLING_FACTOR)
