"""Compact and blocky models by iteratively reweighted least squares (IRLS).

The problem is solved again and again, with its penalty reweighted by the last model. The norm 'compact' charges less
for departing from the reference where the model already departs, which tends to the minimum-support penalty of Last
and Kubik (1983). The norm 'blocky' charges less for a gradient where the model already has one, which tends to total
variation (Farquharson and Oldenburg, 1998). The rule chooses the weight anew in each round. Every round but the last is
a draft, which applies any bounds only roughly.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import Progress, hold_warnings
from geoinv.solvers.limits import CONTRADICTED, GREATEST_FALL
from geoinv.solvers.regularization.face_weighted import FaceWeighted
from geoinv.solvers.regularization.penalty import Penalty
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import Solution, SoundingSolution

if TYPE_CHECKING:
    from geoinv.solvers.problem.base import RegularizedProblem

# These are our own choices. Each round costs a whole inversion, and later ones mostly sharpen what is there already.
_MOST_ROUNDS = 4
_SETTLED = 0.02  # the change of the model in a round, as a share of its spread, that ends the rounds early
# Beside the largest value, anything less than this counts as none. It keeps the weights finite.
_NEGLIGIBLE = 0.05
# The cells outside a compact body outnumber it so far that they must be held tighter than that.
_NEGLIGIBLE_CELL = 0.01
# The power of the depth weighting that is kept. The last model reflects it already; in full again, it would sink the
# body at every round.
_WEIGHTING_KEPT = 0.75


def solve(
    solve_once: Solve, norm: str, problem: "RegularizedProblem", request: Request, progress: Progress
) -> Solution:
    """Start from the smooth model, and reweight until the model stops changing or the rounds run out."""
    with hold_warnings() as held:
        solution = solve_once(problem, replace(request, is_draft=True), progress)
    iterations = solution.iterations
    is_by_blocks = solution.rule == "block-cv"
    if is_by_blocks:  # the rule gave way to block cross-validation, and later rounds will not say why
        held.release()
        if norm == "blocky":  # whose penalty that rule cannot take, so its noise level stands in for it
            request = replace(request, rule="gcv", noise_floor=solution.noise)
        else:
            request = replace(request, rule="block-cv")
    smooth = solution
    is_contradicted = smooth.noise_rise > CONTRADICTED
    if is_contradicted and smooth.beta:
        # Cells that a bound holds at the reference get next to no scale. Before it meets the bounds, the rule would
        # lower the weight until they fitted the data all the same, which is slow and of no use.
        request = replace(request, least_weights=(smooth.beta / GREATEST_FALL,) * 2)

    for number in range(1, _MOST_ROUNDS + 1):
        last = solution.model
        solve_round = partial(solve_once, problem.reweighted(last, norm))
        of_round = partial(_of_round, progress, number)
        signs = solution.smooth_errors if isinstance(solution, SoundingSolution) else None
        draft = replace(request, is_draft=True, smooth_errors=signs)
        with hold_warnings() as held:
            solution = solve_round(draft if number < _MOST_ROUNDS else request, of_round)
        iterations += solution.iterations
        if np.linalg.norm(solution.model - last) < _SETTLED * np.linalg.norm(last - last.mean()):
            break
    if solution.is_draft:  # the rounds ended early
        with hold_warnings() as held:
            solution = solve_round(request, of_round)
        iterations += solution.iterations
    held.release()
    if is_contradicted:  # and so only the smooth round had a model that was truly free
        solution = replace(solution, noise_rise=smooth.noise_rise * solution.noise / smooth.noise)
    return replace(solution, iterations=iterations, rule="block-cv" if is_by_blocks else solution.rule)


def _of_round(progress: Progress, number: int, stage: str, fraction: float) -> None:
    progress(f"Reweighting {number} of {_MOST_ROUNDS}", fraction)


def minimum_support(penalty: Penalty, departure: Floats, is_bounded: bool) -> Penalty:
    """The penalty that lets each cell depart from the reference in proportion to its last `departure`.

    Without bounds that would gather all the anomaly in a few cells, so the reweighting then goes half way.
    """
    sizes = _relative_size(departure, np.abs(departure).max(), _NEGLIGIBLE_CELL)
    return penalty.rescaled(penalty.scale.ravel() ** _WEIGHTING_KEPT * sizes ** (1.0 if is_bounded else 0.5))


def total_variation(penalty: Penalty, departure: Floats) -> Penalty:
    """The penalty on a mesh in which each squared gradient is divided by the size of the last one."""
    assert isinstance(penalty, Regularization)
    gradients = penalty.gradients(departure)
    largest = max(np.abs(along_axis).max(initial=0) for along_axis in gradients)
    return FaceWeighted(penalty, [1 / _relative_size(along_axis, largest) for along_axis in gradients])


def minimum_support_of_layers(penalty: Floats, departures: Floats) -> Floats:
    """Each sounding's W'W, reweighted half way toward minimum support by its row of `departures`."""
    weights = _relative_size(departures, np.abs(departures).max(axis=1, keepdims=True)) ** -0.5
    return weights[:, :, None] * penalty * weights[:, None, :]


def total_variation_of_layers(penalty: Floats, departures: Floats) -> Floats:
    """Each sounding's W'W, with each squared jump between layers divided by the size of the last one."""
    jumps = np.diff(departures)
    differences = np.diff(np.eye(departures.shape[1]), axis=0)
    # The smooth penalty holds each squared jump once already.
    extra = 1 / _relative_size(jumps, np.abs(jumps).max(axis=1, keepdims=True)) - 1
    return penalty + (differences.T * extra[:, None, :]) @ differences


def _relative_size(values: Floats, largest: float | Floats, least: float = _NEGLIGIBLE) -> Floats:
    """How large each value is beside the largest, but never less than `least`."""
    return np.hypot(values / np.maximum(largest, np.finfo(float).tiny), least)
