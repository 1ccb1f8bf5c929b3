"""The 95 % intervals of the layers' values, thicknesses and depths, from the profile likelihood.

A quantity is pulled away from its best value while all the others follow, until the misfit has risen by the square of
Student's t (Bates and Watts, 1988, chapter 6). Unlike a linearized interval, that follows a valley of equivalent models
to its end, which may be far on one side and near on the other. The weak prior is left out of the rise, so that an end
which the data do not set is open: minus or plus infinity in the logarithm.

The functions return the ends as (sounding, quantity, side), with the low end first.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.messages import Progress
from geoinv.solvers.few_layers.lateral import LateralObjective, diagonal_blocks_of_inverse, rival_fits
from geoinv.solvers.few_layers.objective import Objective, Point, Spring, minimize
from geoinv.solvers.few_layers.search import LayerFit
from geoinv.solvers.few_layers.tasks import in_batches
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.soundings.gauss_newton import LONGEST_STEP

_SIDES = np.array([-1.0, 1.0])
_STAGE = "Finding the intervals"

# These are our own choices. Distances are in the natural logarithm.
_STIFFNESS = 30  # of the spring, over that of a misfit whose interval ends one stride away
_LONGEST_FIRST_STRIDE = 0.5
_SHORTEST_STRIDE = 1e-4  # a stiffer spring would drown the prior in rounding errors
_MOST_STRIDES = 14  # enough to cross the whole range of a value, and then to close in on the end
_CLOSE_ENOUGH = 0.05  # in the root of the rise, as a share of that at the end
_STUCK = 0.1  # of a stride; a quantity that moves less, at no cost in misfit, has met a bound or a fixed depth
_AT_THE_LIMIT = 0.2  # a walk that comes this near to a limit has reached it
_MOST_SAMPLED = 50  # soundings; enough to tell how a survey's mean data change with its mean model

Pull = Callable[[Integers, Floats, Floats, Floats], tuple[Floats, Floats, Floats]]
"""From some walks, their models, their target distances and their strides; to their new models, distances and rises."""


def of_fit(fit: LayerFit, rivals: Floats, progress: Progress) -> Floats:
    """Return the ends of the interval of each of the layering's `quantities`.

    The `rivals`, as (sounding, rival, unknown), are other models that the intervals of a sounding alone must allow for.
    If the best of them fits worse than the fit itself, the rise is counted from there.
    """
    objective, rise = fit.objective, fit.residuals.interval_rise
    if isinstance(objective, LateralObjective):
        ends = own_ends = _of_joint_fit(objective, fit.point, rise)
        best = objective.layering.quantities(fit.point.unknowns)[0]
        for rival in rival_fits(fit):
            ends = spanning(ends, own_ends + (objective.layering.quantities(rival)[0] - best)[:, :, None])
    else:
        minima = np.concatenate([fit.point.unknowns[:, None], fit.local_minima, rivals], axis=1)
        base = np.maximum(
            np.min([objective.at(each).misfit for each in rivals.swapaxes(0, 1)], axis=0), fit.point.misfit
        )
        ends = in_batches(_STAGE, _of_each_sounding, objective, (minima, base, rise), progress)
    layering = objective.layering
    ends[:, layering.n_layers] = ends[:, layering.n_unknowns]  # the first thickness is the first depth
    values = ends[:, : layering.n_layers]
    np.clip(values, *objective.soundings.bounds, out=values)
    progress(_STAGE, 1.0)
    return ends


def spanning(first: Floats, second: Floats) -> Floats:
    """Return the ends of the intervals that hold both of these."""
    return _SIDES * np.maximum(_SIDES * first, _SIDES * second)


def _profiled(objective: Objective) -> Integers:
    """Return the quantities that need a profile: the free ones, but for the first thickness."""
    free = np.flatnonzero(objective.layering.is_free)
    return free[free != objective.layering.n_layers]


def _limits(objective: Objective) -> Floats:
    """Return the least and the greatest that each quantity can be, as (quantity, side)."""
    n_layers = objective.layering.n_layers
    low = np.append(objective.low, np.logaddexp.accumulate(objective.low[n_layers:]))
    return np.column_stack([low, np.append(objective.high, objective.high[n_layers:])])


def _of_each_sounding(objective: Objective, minima: Floats, base_misfit: Floats, rise_at_end: Floats) -> Floats:
    """Walk outward from the outermost of the local `minima` that lie within the interval. The first is the best."""
    n_soundings, n_minima, n_unknowns = minima.shape
    point = objective.of(np.repeat(np.arange(n_soundings), n_minima)).at(minima.reshape(-1, n_unknowns))
    misfits = point.misfit.reshape(n_soundings, n_minima)
    rises = (misfits - base_misfit[:, None]) / rise_at_end[:, None]
    quantities, jacobians = objective.layering.quantities(point.unknowns)
    quantities = quantities.reshape(n_soundings, n_minima, -1)

    # There is a walk for each sounding, quantity and side.
    walks = np.meshgrid(np.arange(n_soundings), _profiled(objective), [0, 1], indexing="ij")
    sounding, quantity, side = (indices.ravel() for indices in walks)
    sign = _SIDES[side]
    outwardness = np.where(rises[sounding] < 1, sign[:, None] * quantities[sounding, :, quantity], -np.inf)
    minimum = outwardness.argmax(axis=1)
    origin = quantities[sounding, minimum, quantity]
    first = sounding * n_minima + minimum
    slope = jacobians[first, quantity]
    variance = (slope * np.linalg.solve(point.hessian[first], slope[:, :, None])[:, :, 0]).sum(axis=1)

    def pull(rows: Integers, models: Floats, targets: Floats, strides: Floats) -> tuple[Floats, Floats, Floats]:
        stiffness = _STIFFNESS * rise_at_end[sounding[rows]] / strides**2
        spring = Spring(quantity[rows], origin[rows] + sign[rows] * targets, stiffness)
        moved, _ = minimize(replace(objective.of(sounding[rows]), spring=spring), models)
        reached = objective.layering.quantities(moved.unknowns)[0][np.arange(rows.size), quantity[rows]]
        rise = (moved.misfit - base_misfit[sounding[rows]]) / rise_at_end[sounding[rows]]
        return moved.unknowns, sign[rows] * (reached - origin[rows]), rise

    room = sign * (_limits(objective)[quantity, side] - origin)
    linearized = np.sqrt(rise_at_end[sounding] * variance)
    distance = _walk(pull, point.unknowns[first], rises[sounding, minimum], linearized, room)
    ends = np.repeat(quantities[:, 0, :, None], 2, axis=2)
    ends[sounding, quantity, side] = origin + sign * distance
    return ends


def _of_joint_fit(objective: LateralObjective, point: Point, rise_at_end: Floats) -> Floats:
    """Under lateral constraints the differences between soundings are small, and linearized intervals serve for them.

    But the whole survey may slide along a valley. So the mean of each quantity has a profile, and where that reaches
    further than the linearization says, every interval is widened by the difference.
    """
    layering = objective.layering
    quantities, jacobians = layering.quantities(point.unknowns)
    factors = objective.factorized(point)
    variances = (jacobians @ diagonal_blocks_of_inverse(factors, layering.n_unknowns) * jacobians).sum(axis=2)
    slopes_of_means = jacobians.transpose(0, 2, 1).reshape(point.unknowns.size, -1) / len(jacobians)
    variances_of_means = (slopes_of_means * factors.solve(slopes_of_means)).sum(axis=0)

    rise = np.median(rise_at_end, keepdims=True)
    mean_sounding = _mean_sounding(objective, point)
    mean_model = mean_sounding.soundings.reference
    best = minimize(mean_sounding, mean_model)[0]
    mean_ends = _of_each_sounding(mean_sounding, best.unknowns[:, None], best.misfit, rise)[0]
    reaches = np.maximum(_SIDES * (mean_ends - layering.quantities(mean_model)[0].T), 0)

    widening = np.maximum(reaches**2 - rise * variances_of_means[:, None], 0)
    half_widths = np.sqrt((rise_at_end[:, None] * variances)[:, :, None] + widening)
    ends = quantities[:, :, None] + _SIDES * half_widths
    ends = np.where(_SIDES * (ends - _limits(objective)) > 0, _SIDES * np.inf, ends)
    return np.where(layering.is_free[:, None], ends, quantities[:, :, None])


def _mean_sounding(objective: LateralObjective, point: Point) -> Objective:
    """Return an objective for the survey's mean model, with which all the soundings move alike.

    Its data are the sums of each column of the weighted residuals. The joint objective would not do: its constraints
    cost more wherever the data are less sensitive, and so it rises along a valley in which the fit stays as good.
    """
    soundings, layering = objective.soundings, objective.layering
    n_soundings = len(point.unknowns)
    mean_model = point.unknowns.mean(axis=0, keepdims=True)
    sample = np.linspace(0, n_soundings - 1, min(n_soundings, _MOST_SAMPLED)).round().astype(int)
    departures = layering.layers(point.unknowns[sample])[0] - layering.layers(mean_model)[0]
    weights = soundings.weights[sample] * n_soundings / sample.size

    def evaluate(means: Floats, which: Integers) -> tuple[Floats, Floats]:
        layers = (means[:, None, :] + departures).reshape(-1, layering.n_unknowns)
        predicted, jacobian = soundings.evaluate(layers, np.tile(sample, len(means)))
        changes = predicted.reshape(len(means), *weights.shape) - point.predicted[sample]
        jacobian = jacobian.reshape(*changes.shape, -1)
        return (changes * weights).sum(axis=1), (jacobian * weights[:, :, None]).sum(axis=1)

    sums = ((soundings.data - point.predicted) * soundings.weights).sum(axis=0, keepdims=True)
    counts = np.count_nonzero(soundings.weights, axis=0, keepdims=True)
    errors = np.where(counts > 0, np.sqrt(counts), np.inf)
    as_one = SoundingProblem(evaluate, sums, 1 / errors, soundings.penalty, mean_model)
    return Objective(as_one, layering, objective.low, objective.high)


def _walk(pull: Pull, models: Floats, first_rise: Floats, stride: Floats, room: Floats) -> Floats:
    """Return the distance at which each walk's rise reaches 1, or infinity if it does not before the limit.

    The root of the rise is nearly linear in the distance, and so is interpolated. `room` is the distance to the limit.
    """
    models = models.copy()
    stride = np.clip(stride, _SHORTEST_STRIDE, _LONGEST_FIRST_STRIDE)
    inside, inside_root = np.zeros(room.size), np.sqrt(np.maximum(first_rise, 0))
    outside, outside_root = np.full(room.size, np.inf), np.full(room.size, np.inf)
    is_open = room <= 0
    rows = np.flatnonzero(~is_open)
    for _ in range(_MOST_STRIDES):
        if not rows.size:
            break
        moved, distance, rise = pull(rows, models[rows], inside[rows] + stride[rows], stride[rows])
        root = np.sqrt(np.maximum(rise, 0))
        progress = distance - inside[rows]
        growth = np.maximum(root - inside_root[rows], np.finfo(float).eps)
        is_inside = root < 1
        is_stuck = is_inside & (progress < _STUCK * stride[rows])
        is_open[rows] = is_inside & (distance > room[rows] - _AT_THE_LIMIT)

        went_in, went_out = rows[is_inside], rows[~is_inside]
        models[went_in] = moved[is_inside]
        inside[went_in] = np.maximum(distance[is_inside], inside[went_in])
        inside_root[went_in] = root[is_inside]
        outside[went_out] = np.maximum(distance[~is_inside], inside[went_out])
        outside_root[went_out] = root[~is_inside]

        # Until the end is bracketed, the next stride aims just past it, but is at most twice the last.
        onward = np.minimum((1 + _CLOSE_ENOUGH - root) / growth, 2) * progress
        share = (1 - inside_root[rows]) / (outside_root[rows] - inside_root[rows])
        between = np.clip(share, _STUCK, 1 - _STUCK) * (outside[rows] - inside[rows])
        stride[rows] = np.where(np.isinf(outside[rows]), np.minimum(onward, LONGEST_STEP), between)
        is_close = np.abs(root - 1) < _CLOSE_ENOUGH
        rows = rows[~(is_close | is_stuck | is_open[rows]) & (stride[rows] >= _SHORTEST_STRIDE)]

    # The end lies within the bracket; or just past the last stride, if that came close; or else where the walk stuck.
    is_bracketed = np.isfinite(outside)
    beyond = np.where(is_bracketed, outside - inside, 0) * (1 - inside_root) / (outside_root - inside_root)
    unbracketed = inside / np.maximum(inside_root, 1 - _CLOSE_ENOUGH)
    is_near_end = inside_root > 1 - _CLOSE_ENOUGH
    return np.select([is_open, ~is_bracketed & is_near_end], [np.inf, unbracketed], inside + beyond)
