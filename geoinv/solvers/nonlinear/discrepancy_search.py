"""Three searches for the regularization parameter beta at which a nonlinear model fits the data to their noise level.

They are the fixed-parameter method, Occam's inversion and cooling (Haber, 1997, sections 7.4.1, 7.4.2 and 8.1). Each
works with log(beta) and with the excess, log(misfit / target), which is zero where the discrepancy principle is met.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize on first use

from geoinv.solvers.nonlinear import steps
from geoinv.solvers.nonlinear.descent import Descent, Halt, Outcome, Point
from geoinv.solvers.parameter_choice.stopping import NO_SIGNAL, OUT_OF_REACH
from geoinv.solvers.request import Request

_MET = "the discrepancy rule is met"
_STILL_FALLING = "the objective was still falling"
_DECADE = math.log(10)

# Published, for cooling (Haber, 1997, section 8.1).
_LARGE_BETA_FACTOR = 2  # gamma of equation 8.2: the first beta is (gamma times the largest singular value) squared
_LOOSE_TOLERANCE = 1e-2  # of the minimizations on the way to the target (equation 8.3)
_SECOND_BETA = 0.9  # times the first
_MISFIT_FACTOR = 0.5  # eta: each stage aims to leave this fraction of the misfit
_NORM_GROWTH = 0.5  # gamma of equation 8.15: but to raise the penalty by no more than this fraction

# The rest are our own choices. Tighter tolerances cost more Jacobians, and the limits bound the work.
_CLOSE_ENOUGH = 0.01  # the target is met if the excess is within this, or the misfit within about 1 %
_TIGHT_TOLERANCE = 2e-3  # of a minimization whose misfit is compared with the target
_GIVEN_BETA_TOLERANCE = _TIGHT_TOLERANCE / 10  # a given beta needs only one minimization, which can be closer
_FIRST_GUESS_DIVISOR = 100  # the searches that can go either way start this far below the largest eigenvalue
_BETA_RANGE = 1e-16  # beyond this ratio to the largest eigenvalue, one term of the Hessian is lost to rounding
_MOST_BETAS = 40  # that the fixed-parameter method tries
_MOST_STAGES = 200  # of cooling
# These keep the logarithm of a misfit finite.
_TINY = 1e-300
_HUGE = 1e300

# In the secant search for log(beta):
_BRACKET_FRACTIONS = (0.1, 0.9)  # the next trial stays within these fractions of a bracket, so that it must shrink
_LEAST_SLOPE = 1e-9  # stands in for a slope that is unknown or not positive, which gives the longest move
# The target is out of reach if the excess has begun to fall, but over the last decades of beta fell so slowly that
# it would need a hundred more.
_TREND_DECADES = 4
_LEAST_TREND = 0.04  # of the excess, over those decades
_BEGUN_TO_FALL = 0.1  # while beta is still large the misfit is flat too, which says nothing
_LOG_ROUNDING = 1e-9  # so that four moves of a decade count as four decades

# In cooling:
_LEAST_COOLING = 0.02  # the least fall of log(beta) in a stage, so that the search keeps moving; the most is a decade
_FALLBACK_COOLING = 0.5  # multiplies beta where equation 8.12 would not lower it

# In Occam's inversion:
_MOST_OCCAM_STEPS = 30
_OCCAM_SPACING = _DECADE / 2  # between trials of log(beta), each of which costs a forward run
_OCCAM_LARGEST_BETA = 1e6  # times the first; by then the penalized part of the model has all but vanished
_OCCAM_ROOT_TOLERANCE = _CLOSE_ENOUGH / 10  # of the excess, well within what counts as met
_OCCAM_SETTLED = 0.01  # a step below this fraction of the model's distance from the reference is the last
_OCCAM_STALLED = 1e-3  # so is one that lowers a misfit above the target by less than this fraction
_NEAR_TARGET = 0.1  # an excess within this is reported as near the target; it affects only the reason
_MOST_DECOMPOSED = 2000  # up to so many data, one SVD serves every trial; beyond, each trial is solved on its own


class _Stage(NamedTuple):
    """The result of minimizing at one beta."""

    log_beta: float
    excess: float


def fixed_weight(descent: Descent, request: Request, step_name: str = "damped") -> Outcome:
    """Minimize fully at the request's beta, or else at one beta after another until the misfit meets the target.

    This is the method of Haber (1997, section 7.4.1). `step_name` is a key of `steps.STEPS`.
    """
    step = steps.STEPS[step_name]()
    if request.beta is not None:
        is_minimum = steps.minimize(descent, step, request.beta, request.tolerance or _GIVEN_BETA_TOLERANCE)
        reason = "the objective is at its minimum" if is_minimum else _STILL_FALLING
        return _outcome(descent, is_minimum, reason, request.beta)

    largest_eigenvalue = _large_beta(descent) / _LARGE_BETA_FACTOR**2
    beta = largest_eigenvalue / _FIRST_GUESS_DIVISOR
    stages: list[_Stage] = []
    for _ in range(_MOST_BETAS):
        is_minimum = steps.minimize(descent, step, beta, request.tolerance or _TIGHT_TOLERANCE)
        stage = _Stage(math.log(beta), _excess(descent))
        stages.append(stage)
        if abs(stage.excess) < _CLOSE_ENOUGH:
            return _outcome(descent, is_minimum, _MET if is_minimum else _STILL_FALLING, beta)
        if _is_out_of_reach(stages) or not _is_in_range(beta, largest_eigenvalue):
            break
        beta = math.exp(_next_log_beta(stages))
    return _off_target(descent, math.exp(stages[-1].log_beta))


def cooling(descent: Descent, request: Request) -> Outcome:
    """Lower beta slowly from a large value until the misfit meets the target (Haber, 1997, section 8.1).

    Each stage starts near its minimum, and is minimized only loosely. Once the misfit has come down to the target,
    the stages are minimized tightly, and a secant search finds the final beta.
    """
    step = steps.STEPS[request.step or "damped"]()
    first_beta = _large_beta(descent)
    beta = first_beta
    is_tight = False
    stages: list[_Stage] = []
    for _ in range(_MOST_STAGES):
        previous_norm = descent.point.norm
        steps.minimize(descent, step, beta, _TIGHT_TOLERANCE if is_tight else _LOOSE_TOLERANCE)
        stage = _Stage(math.log(beta), _excess(descent))
        stages.append(stage)
        if is_tight and abs(stage.excess) < _CLOSE_ENOUGH:
            return _outcome(descent, True, _MET, beta)
        if _is_out_of_reach(stages) or not _is_in_range(beta, first_beta):
            break

        if min(earlier.excess for earlier in stages) < _CLOSE_ENOUGH:
            # The first stage to reach the target is repeated tightly, before the secant search moves beta.
            if is_tight:
                beta = math.exp(_next_log_beta(stages))
            is_tight = True
            if math.log(beta) == stage.log_beta:
                stages.pop()  # the repeat takes its place
        elif len(stages) == 1:
            beta *= _SECOND_BETA
        else:
            log_beta_change = stage.log_beta - stages[-2].log_beta
            norm_change = descent.point.norm - previous_norm
            beta *= _cooling_factor(descent, beta, log_beta_change, norm_change)
    return _off_target(descent, beta)


def _cooling_factor(descent: Descent, beta: float, log_beta_change: float, norm_change: float) -> float:
    """Return the factor by which beta falls for the next stage (Haber, 1997, equation 8.12).

    The next stage should halve the misfit, unless that would raise the penalty by more than half or pass the target.
    The two changes are those of log(beta) and of the penalty from the stage before to this one.
    """
    if not norm_change:
        return _FALLBACK_COOLING
    point = descent.point
    eta_for_norm = 1 - _NORM_GROWTH * beta * point.norm / point.misfit  # equation 8.15
    eta_for_target = descent.target / point.misfit
    eta = max(_MISFIT_FACTOR, eta_for_norm, eta_for_target)
    slope = log_beta_change / norm_change  # equation 8.11
    log_factor = slope * (1 - eta) * point.misfit / beta
    if log_factor < 0:
        return math.exp(np.clip(log_factor, -_DECADE, -_LEAST_COOLING))
    return _FALLBACK_COOLING


def occam(descent: Descent, request: Request) -> Outcome:
    """Run Occam's inversion (Constable, Parker and Constable, 1987; Haber, 1997, section 7.4.2).

    Each linearization is solved for several beta, and the models are judged by their true misfit. While the target
    is out of reach the step takes the beta of least misfit. After that it takes the largest beta that meets it.
    """
    large_beta = _large_beta(descent)
    log_beta = math.log(large_beta / _LARGE_BETA_FACTOR**2 / _FIRST_GUESS_DIVISOR)
    lowest = math.log(_BETA_RANGE * large_beta)
    highest = math.log(_OCCAM_LARGEST_BETA * large_beta)
    for _ in range(request.iterations or _MOST_OCCAM_STEPS):
        before = descent.point
        log_beta, trial = _occam_search(descent, log_beta, lowest, highest)
        beta = math.exp(log_beta)
        if trial.misfit > max(before.misfit, (1 + _CLOSE_ENOUGH) * descent.target):
            # No beta gives a better fit, so the best step is shortened until it does.
            step = steps.next_model(descent, beta) - before.model
            trial = descent.lower(step, beta=0.0) or before
        length = descent.accept(trial, beta=beta)

        excess = _excess(descent)
        if excess < _CLOSE_ENOUGH and length <= _OCCAM_SETTLED * descent.departure:
            return _outcome(descent, True, _MET if excess > -_NEAR_TARGET else NO_SIGNAL, beta)
        has_stalled = before.misfit * (1 - _OCCAM_STALLED) < trial.misfit <= before.misfit
        if excess >= _CLOSE_ENOUGH and has_stalled:
            return _off_target(descent, beta)
    reason = "the model was still changing at the last step" if _excess(descent) < _NEAR_TARGET else OUT_OF_REACH
    return _outcome(descent, False, reason, beta)


def _occam_search(descent: Descent, log_beta: float, lowest: float, highest: float) -> tuple[float, Point]:
    """Return the log(beta) for one step of Occam's inversion, and the model that it gives.

    The search starts from `log_beta`, which is the last step's, and goes no further once past `lowest` or `highest`.
    """
    if descent.n_data <= _MOST_DECOMPOSED:
        _ = descent.linearize().decomposition  # the form keeps it, and `steps.next_model` then uses it

    @cache
    def trial_at(log_beta: float) -> Point:
        return descent.at(steps.next_model(descent, math.exp(log_beta)))

    def excess_at(log_beta: float) -> float:
        return math.log(np.clip(trial_at(log_beta).misfit / descent.target, _TINY, _HUGE))

    if excess_at(log_beta) > 0:
        log_beta = _toward_least_misfit(excess_at, log_beta, lowest, highest)
    if excess_at(log_beta) <= 0:
        log_beta = _largest_that_fits(excess_at, log_beta, highest)
    return log_beta, trial_at(log_beta)


def _toward_least_misfit(excess_at: Callable[[float], float], log_beta: float, lowest: float, highest: float) -> float:
    """Move log(beta) the way that the misfit falls. Return the first that meets the target, or that of least misfit."""
    falls_upward = excess_at(log_beta + _OCCAM_SPACING) <= excess_at(log_beta)
    move = _OCCAM_SPACING if falls_upward else -_OCCAM_SPACING
    while lowest < log_beta < highest and excess_at(log_beta + move) <= excess_at(log_beta):
        log_beta += move
        if excess_at(log_beta) <= 0:
            return log_beta

    # The vertex of the parabola through this trial and its two neighbours may be lower still.
    below = excess_at(log_beta - _OCCAM_SPACING)
    middle = excess_at(log_beta)
    above = excess_at(log_beta + _OCCAM_SPACING)
    second_difference = below - 2 * middle + above
    offset = (below - above) / (2 * second_difference or 1)
    vertex = log_beta + _OCCAM_SPACING * np.clip(offset, -0.5, 0.5)  # no more than halfway to a neighbour
    return min(log_beta, float(vertex), key=excess_at)


def _largest_that_fits(excess_at: Callable[[float], float], log_beta: float, highest: float) -> float:
    """Raise log(beta) from a value that fits the data, and return that at which the misfit comes up to the target."""
    while log_beta < highest and excess_at(log_beta + _OCCAM_SPACING) <= 0:
        log_beta += _OCCAM_SPACING
    if log_beta >= highest:
        return log_beta

    def excess_or_zero(log_beta: float) -> float:
        # Brent's method has no tolerance on the function's value, but it stops at an exact zero.
        excess = excess_at(log_beta)
        return excess if abs(excess) > _OCCAM_ROOT_TOLERANCE else 0.0

    return scipy.optimize.brentq(excess_or_zero, log_beta, log_beta + _OCCAM_SPACING)


def _large_beta(descent: Descent) -> float:
    """Return a beta at which the penalty dominates: twice the largest singular value, squared.

    Haber (1997, equation 8.2) omits the square, which the units require. The method halts if the reference model
    already fits the data.
    """
    if descent.point.misfit <= descent.target and not descent.point.norm:
        raise Halt(NO_SIGNAL, converged=True)
    return (_LARGE_BETA_FACTOR * descent.first_singular_value()) ** 2


def _is_in_range(beta: float, scale: float) -> bool:
    """Say whether beta is near enough to `scale`, which is about the largest eigenvalue, for a search to go on."""
    return _BETA_RANGE * scale < beta < scale / _BETA_RANGE


def _excess(descent: Descent) -> float:
    """Return log(misfit / target) for the current model."""
    return math.log(max(descent.point.misfit / descent.target, _TINY))


def _next_log_beta(stages: list[_Stage]) -> float:
    """Return the log(beta) at which the excess should be zero, by a secant from the last stage.

    The secant goes to the nearest stage on the other side of the target. If there is none, it extends the line
    through the last two stages, by at most a decade.
    """
    last = stages[-1]
    bracketing = [stage for stage in stages if _brackets_target(last, stage)]
    if bracketing:
        other = min(bracketing, key=lambda stage: abs(stage.log_beta - last.log_beta))
        fraction = float(np.clip(last.excess / (last.excess - other.excess), *_BRACKET_FRACTIONS))
        return last.log_beta + (other.log_beta - last.log_beta) * fraction

    slope = 0.0
    if len(stages) > 1 and stages[-2].log_beta != last.log_beta:
        previous = stages[-2]
        slope = (last.excess - previous.excess) / (last.log_beta - previous.log_beta)
    return last.log_beta - float(np.clip(last.excess / max(slope, _LEAST_SLOPE), -_DECADE, _DECADE))


def _brackets_target(last: _Stage, other: _Stage) -> bool:
    """Say whether two stages lie on opposite sides of the target, with the larger misfit at the larger beta."""
    is_opposite = other.excess * last.excess < 0
    is_ordered = (other.log_beta - last.log_beta) * last.excess < 0
    return is_opposite and is_ordered


def _is_out_of_reach(stages: list[_Stage]) -> bool:
    """Say whether the misfit has levelled off above the target, so that a lower beta would not reach it."""
    last = stages[-1]
    trend_start = last.log_beta + _TREND_DECADES * _DECADE - _LOG_ROUNDING
    earlier = [stage for stage in stages if stage.log_beta >= trend_start]
    if not earlier or last.excess <= 0:
        return False
    recent_fall = earlier[-1].excess - last.excess
    whole_fall = stages[0].excess - last.excess
    return recent_fall < _LEAST_TREND * last.excess and whole_fall > _BEGUN_TO_FALL


def _off_target(descent: Descent, beta: float) -> Outcome:
    """Return the outcome of a search that ended away from the target. Below it, the data hold no signal."""
    fits = descent.point.misfit <= descent.target
    return _outcome(descent, fits, NO_SIGNAL if fits else OUT_OF_REACH, beta)


def _outcome(descent: Descent, converged: bool, reason: str, beta: float) -> Outcome:
    """Return an outcome with the effective degrees of freedom of the current model at this beta."""
    return Outcome(converged, reason, beta, steps.effective_dof(descent, beta))
