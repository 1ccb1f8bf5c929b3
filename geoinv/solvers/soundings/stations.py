"""Soundings as nonlinear problems: each alone, or all as one if they share a weight and a noise level."""

from collections import Counter
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from geoinv import cluster
from geoinv.arrays import Floats
from geoinv.messages import Progress, hold_warnings, silent, warn
from geoinv.solvers.problem import LinearProblem, NonlinearProblem, SoundingProblem
from geoinv.solvers.record import Counts, count, counting, weighing
from geoinv.solvers.regularization.penalty import BlockPenalty, block_diagonal
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.robust import LEAST_NOISE
from geoinv.solvers.solution import Solution, SoundingSolution
from geoinv.solvers.soundings.batches import evaluated_on_workers
from geoinv.solvers.soundings.gauss_newton import SOUNDINGS_PER_THREAD
from geoinv.threads import at_most_threads, single_threaded_blas, slices

_SOUNDINGS_PER_WORKER = 4  # in each batch, between two reports of progress
_MOST_WARNINGS = 3  # the commonest; each sounding may have a few of its own


def solve_each(
    solve: Solve,
    problem: SoundingProblem,
    request: Request,
    progress: Progress,
) -> SoundingSolution:
    """Run a nonlinear method on the soundings. The discrepancy rule takes each one's level from `stated_noise`."""
    total = len(problem.data)
    if problem.pooled:
        with at_most_threads(total // SOUNDINGS_PER_THREAD):
            outcomes = [_solve_group(solve, request, progress, evaluated_on_workers(problem))]
    else:
        outcomes = []
        for part in slices(total, max(_SOUNDINGS_PER_WORKER * cluster.worker_count(), 1)):
            progress("Inverting the soundings", part.start / total)
            stations = [problem.of(np.array([station])) for station in range(total)[part]]
            with at_most_threads(1):
                outcomes += cluster.on_workers(partial(_solve_group, solve, request, silent), stations)
    progress("Inverting the soundings", 1.0)
    for _, _, counts in outcomes:
        count(**asdict(counts))
    for message, times in Counter(message for _, held, _ in outcomes for message in held).most_common(_MOST_WARNINGS):
        warn(message if len(outcomes) == 1 else f"For {times:,} of {total:,} soundings: {message}")
    return gathered(problem, [solution for solution, _, _ in outcomes])


def _solve_group(
    solve: Solve,
    request: Request,
    progress: Progress,
    problem: SoundingProblem,
) -> tuple[Solution, list[str], Counts]:
    """All these soundings as one problem. The warnings and the counts are returned, as this may run on a worker."""
    noise = float(np.median(problem.stated_noise)) if request.noise and problem.stated_noise is not None else None
    with single_threaded_blas(), hold_warnings() as held, counting() as counts, weighing(len(problem.data)):
        solution = solve(_joined(problem), replace(request, noise=noise), progress)
    return solution, held, counts


def _joined(problem: SoundingProblem) -> NonlinearProblem:
    """The soundings as one problem, whose Jacobian and penalty are block diagonal."""
    n_soundings, n_layers = problem.reference.shape

    def evaluate(model: Floats) -> tuple[Floats, Any]:
        predicted, jacobians = problem.evaluate(model.reshape(n_soundings, n_layers), np.arange(n_soundings))
        jacobian = jacobians[0] if n_soundings == 1 else block_diagonal(np.ascontiguousarray(jacobians))
        return predicted.ravel(), jacobian

    weights = problem.weights.ravel()
    linear = LinearProblem(
        matrix=None,
        data=problem.data.ravel(),
        relative_errors=np.divide(1, weights, out=np.full_like(weights, np.inf), where=weights > 0),
        regularization=BlockPenalty(np.broadcast_to(problem.penalty, (n_soundings, n_layers, n_layers))),
        reference=problem.reference.ravel(),
        bounds=problem.bounds if np.isfinite(problem.bounds).any() else None,
    )
    return NonlinearProblem.from_one_call(evaluate, linear)


def gathered(problem: SoundingProblem, solutions: list[Solution]) -> SoundingSolution:
    """Make one record from the solution of each sounding, or from the one solution of them all."""
    total = len(problem.data)

    def for_each_sounding(values: list[float | None]) -> Floats:
        return np.repeat(np.array(values, dtype=float), total // len(solutions))

    model = np.concatenate([solution.model for solution in solutions]).reshape(total, -1)
    betas = for_each_sounding([solution.beta for solution in solutions])
    noises = np.maximum(for_each_sounding([solution.noise for solution in solutions]), LEAST_NOISE)
    converged = for_each_sounding([solution.converged for solution in solutions]) > 0
    effective_dofs = [solution.degrees_of_freedom for solution in solutions]
    bounds = [solution.error_bound for solution in solutions if solution.error_bound is not None]

    # The run has converged if at least half of the soundings have, and gives the commonest reason among those.
    is_mostly_converged = bool(converged.mean() >= 0.5)
    reasons = Counter(solution.reason for solution in solutions if solution.converged == is_mostly_converged)
    reason, times = reasons.most_common(1)[0]
    jacobians = problem.evaluate(model, np.arange(total))[1]
    return SoundingSolution(
        model=model,
        predicted=np.concatenate([solution.predicted for solution in solutions]).reshape(total, -1),
        beta=float(np.nanmedian(betas)) if np.isfinite(betas).any() else None,
        noise=float(np.median(noises)),
        degrees_of_freedom=None
        if None in effective_dofs
        else sum(effective_dof or 0 for effective_dof in effective_dofs),
        converged=is_mostly_converged,
        reason=f"{reason}, for {times * total // len(solutions):,} of {total:,} soundings",
        iterations=int(np.median([solution.iterations for solution in solutions])),
        history=_side_by_side([solution.history for solution in solutions]),
        error_bound=float(np.median(bounds)) if bounds else None,
        betas=betas,
        noises=noises,
        each_converged=converged,
        outliers=np.zeros(problem.data.shape, dtype=bool),
        sensitivity=np.abs(np.nan_to_num(jacobians) * problem.weights[:, :, None]).sum(axis=1) / noises[:, None],
    )


def _side_by_side(histories: list[dict[str, Floats]]) -> dict[str, Floats]:
    """Stack the histories of several runs, with a row for each that is padded with NaN."""
    longest = max(history["misfit"].size for history in histories)
    names = dict.fromkeys(name for history in histories for name in history)
    rows = {name: np.full((len(histories), longest), np.nan) for name in names}
    for number, history in enumerate(histories):
        for name, values in history.items():
            rows[name][number, : values.size] = values
    return rows
