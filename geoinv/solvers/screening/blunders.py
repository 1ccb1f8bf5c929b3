"""Telling gross outliers from sharp anomalies.

A datum is judged by how well the others predict it, and not by its residual: the model bends to fit a ray that alone
crosses its cells. A large error is not enough to condemn it either, because a smooth model misses the peak of every
sharp anomaly. So the suspects are left out together, and each is then held against its neighbours. A blunder stands
among data that are fitted well. Around an anomaly the neighbours are missed too.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.spatial on first use

from geoinv.arrays import Floats, Integers, Mask
from geoinv.solvers import robust
from geoinv.solvers.screening.candidates import Candidates
from geoinv.solvers.screening.fits import Fit, Fitter

GROSS = 6.0
"""The standard deviations beyond which a datum is a blunder by default. Sharp geology often reaches five."""

# These are our own choices, made on the surveys of scripts/validation/drawn_surveys.py.
_NEIGHBOURS = 8  # those of a node in a square grid
_NEAREST = 4  # the neighbours whose support counts
_ADJACENT = 6  # the mean number of stations that border on one, in any layout
_ROUNDS_OF_SUSPICION = 3  # each uncovers the blunders that larger ones beside them had hidden
_MOST_PASSES = 3
_NOISE_FALL = 0.1  # a pass that lowers the noise by a smaller share uncovers nothing new
# A blunder is this many times the RMS deviation of its neighbours. Once a survey has shown one, others are likely,
# and the lower ratio will do.
_OVER_SCATTER = 6.0
_OVER_SCATTER_AMONG_BLUNDERS = 3.5
_OVER_SCATTER_OF_A_PATCH = 10.0  # for a warning, which a sharp anomaly must not draw
_NEARLY = 0.6  # a neighbour with this share of a suspect's deviation is about as bad
_ALIKE = 0.3  # a neighbour is missed the same way if its deviation is at least this share of the suspect's
_SUPPORT = 2.0  # standard deviations of the nearest neighbours' sum, beyond which they lean the suspect's way
_SUPPORT_SHARE = 0.15  # of the suspect's own deviation; a source at half the stations' spacing gives about this
_SEVERAL = 5  # blunders that are beyond doubt
_MANY = 0.03  # of the data; fewer blunders cannot hide each other
_BY_CHANCE = 0.02  # the expected number of chance patches, above which a patch among quiet data counts as blunders
_MOST_NOISE_OVER_MEDIAN = 1.5  # above this, the RMS residual is held to be inflated by blunders
_LEAST_VARIANCE = 1e-6  # a datum with less is fitted by a free unknown of its own, and cannot be judged


class Verdict(NamedTuple):
    """The fit without the blunders, and each datum's deviation from it in standard deviations."""

    fit: Fit
    deviations: Floats
    stray_patches: Mask
    """The fitted data that would be blunders, if they were not three or more side by side."""


class Judge:
    """Finds the data that lie `limit` standard deviations from what the others predict, and stand alone.

    No noise level under `least_noise` is believed.
    """

    def __init__(self, fitter: Fitter, candidates: Candidates, limit: float, least_noise: float) -> None:
        self._fitter = fitter
        self._candidates = candidates
        self._limit = limit
        self._least_noise = max(least_noise, robust.LEAST_NOISE)
        self._tree: scipy.spatial.KDTree | None = None

    def without_blunders(self, fit: Fit) -> Verdict:
        """Start from a fit of all the data, and leave out its blunders.

        Blunders make the model too smooth, and hide lesser ones. So a pass that lowers the noise is not the last.
        """
        verdict = self._weighed(fit)
        stray = self._fitter.no_data
        for _ in range(_MOST_PASSES):
            before = verdict
            for _ in range(_ROUNDS_OF_SUSPICION):
                suspects = self._suspects(verdict)
                if not verdict.fit.left_out.any():
                    suspects |= self._hidden_by_their_number(verdict.fit)
                if not suspects.any():
                    break
                verdict = self._weighed(self._fitter.fit(fit.columns, verdict.fit.left_out | suspects))
            if verdict is not before:
                stray = self._stray_patches(verdict)
                verdict = self._after_acquittals(verdict, before)
            if verdict.fit.noise > (1 - _NOISE_FALL) * before.fit.noise:
                break
        stray = stray & ~verdict.fit.left_out
        return verdict._replace(stray_patches=stray & (stray.sum() > 2))

    def _after_acquittals(self, verdict: Verdict, before: Verdict) -> Verdict:
        """Take back the data that do not stand alone. Each that returns may clear its neighbours in turn."""
        while True:
            # A patch that is left out spoils the fit around it, so it returns before the single data there are judged.
            in_patches = self._in_patches(verdict)
            if in_patches.any() and self._may_meet_by_chance(verdict, in_patches):
                in_patches &= self._over_scatter(verdict) < _OVER_SCATTER
            guilty = verdict.fit.left_out & ~in_patches if in_patches.any() else self._standing_alone(verdict)
            if np.array_equal(guilty, verdict.fit.left_out):
                return verdict
            if np.array_equal(guilty, before.fit.left_out):
                return before
            verdict = self._weighed(self._fitter.fit(verdict.fit.columns, guilty))

    def _weighed(self, fit: Fit) -> Verdict:
        """Divide each residual by its own standard deviation."""
        variances = self._fitter.residual_variances(fit)
        can_be_judged = variances > _LEAST_VARIANCE
        scaled = np.where(can_be_judged, fit.residual, 0) / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        by_median = float(robust.noise_level(scaled[~fit.left_out]))
        # In a small survey one blunder raises the noise enough to hide itself, so the worst datum has no say in it.
        squares = scaled[~fit.left_out] ** 2
        by_others = fit.noise * np.sqrt(1 - squares.max() / squares.sum()) if squares.any() else 0.0
        noise = float(np.clip(by_others, by_median, _MOST_NOISE_OVER_MEDIAN * by_median))
        return Verdict(fit, scaled / max(noise, self._least_noise), self._fitter.no_data)

    def _neighbours(self, rows: Integers, count: int) -> Integers:
        """Return the `count` data that are nearest to each of these, nearest first."""
        places = self._candidates.places
        self._tree = self._tree or scipy.spatial.KDTree(places)
        _, nearest = self._tree.query(places[rows], k=min(count + 1, len(places)))
        # The datum itself need not come first among several at one place.
        others_first = np.argsort(nearest == rows[:, None], axis=1, kind="stable")
        return np.take_along_axis(nearest, others_first, axis=1)[:, :-1]

    def _suspects(self, verdict: Verdict) -> Mask:
        """Return the fitted data past the limit that are worse than each neighbour, and neighbours nearly as bad.

        A blunder draws the model its own way, so that the residuals around it are smaller and of the other sign.
        """
        deviations = np.where(verdict.fit.left_out, 0, verdict.deviations)
        is_past = np.abs(deviations) > self._limit
        if self._candidates.trusted is not None:
            is_past &= ~self._candidates.trusted
        suspects = np.zeros_like(is_past)
        rows = np.flatnonzero(is_past)
        if rows.size:
            around = self._neighbours(rows, _NEIGHBOURS)
            shares = deviations[around] / deviations[rows, None]
            is_worst = np.abs(shares).max(axis=1) <= 1
            suspects[rows[is_worst]] = True
            suspects[around[is_worst][shares[is_worst] > _NEARLY]] = True
        return suspects & is_past

    def _hidden_by_their_number(self, fit: Fit) -> Mask:
        """Return the data that stand far from the median of their neighbours' residuals, if there are many such.

        Many blunders raise the noise, and shift and flatten the model, until none of them seems large. But the misfit
        that they cause is smooth, and so drops out of this difference.
        """
        rows = np.arange(fit.residual.size)
        excess = fit.residual - np.median(fit.residual[self._neighbours(rows, _NEIGHBOURS)], axis=1)
        is_far = np.abs(excess) > self._limit * max(float(robust.noise_level(excess)), self._least_noise)
        if self._candidates.trusted is not None:
            is_far &= ~self._candidates.trusted
        holds_most_misfit = np.sum(excess[is_far] ** 2) > np.sum(fit.residual**2) / 2
        return is_far & (is_far.mean() > _MANY and holds_most_misfit)

    def _may_meet_by_chance(self, verdict: Verdict, in_patches: Mask) -> bool:
        """Say whether lone blunders of one sign are so frequent that three might well fall side by side."""
        is_lone = verdict.fit.left_out & ~in_patches & (self._over_scatter(verdict) > _OVER_SCATTER)
        share = max(np.mean(is_lone & (verdict.deviations > 0)), np.mean(is_lone & (verdict.deviations < 0)))
        return bool(is_lone.size * math.comb(_ADJACENT, 2) * share**3 > _BY_CHANCE)

    def _shares_beside(self, verdict: Verdict) -> tuple[Integers, Integers, Floats]:
        """Return the left-out data, those adjacent to each, and their deviations over its own, or 0 if small."""
        deviations = verdict.deviations
        rows = np.flatnonzero(verdict.fit.left_out)
        around = self._neighbours(rows, _ADJACENT)
        own = np.where(deviations[rows] == 0, np.inf, deviations[rows])
        return rows, around, np.where(np.abs(deviations[around]) > self._limit, deviations[around] / own[:, None], 0)

    def _in_patches(self, verdict: Verdict) -> Mask:
        """Return the left-out data that form a patch: one, and two or more beside it that are missed the same way.

        Two blunders fall side by side by chance, but three with one sign hardly ever do.
        """
        rows, around, shares = self._shares_beside(verdict)
        is_alike = (shares > _ALIKE) & (shares < 1 / _ALIKE)
        is_shared = is_alike.sum(axis=1) > 1
        in_patches = np.zeros_like(verdict.fit.left_out)
        in_patches[rows[is_shared]] = True
        in_patches[around[is_shared][is_alike[is_shared]]] = True
        return in_patches & verdict.fit.left_out

    def _stray_patches(self, verdict: Verdict) -> Mask:
        """Return the patches that no data around support. A mistake is level, where a body tapers off."""
        stray = self._in_patches(verdict)
        if stray.any():
            rows, _, shares = self._shares_beside(verdict)
            is_level = (shares <= 0) | ((shares > _NEARLY) & (shares < 1 / _NEARLY))
            stray[rows] &= is_level.all(axis=1)
            stray &= self._over_scatter(verdict) > _OVER_SCATTER_OF_A_PATCH
        return stray

    def _standing_alone(self, verdict: Verdict) -> Mask:
        """Return those of the data that were left out whose fitted neighbours do not excuse them."""
        over_scatter = self._over_scatter(verdict)
        has_blunders = over_scatter.max() > min(_OVER_SCATTER, self._limit)
        return (over_scatter > _OVER_SCATTER_AMONG_BLUNDERS) & has_blunders

    def _over_scatter(self, verdict: Verdict) -> Floats:
        """Return each left-out datum's deviation over the RMS of its fitted neighbours'.

        It is zero for a datum that is within the limit, or that stands on a peak which those neighbours show too.
        """
        left_out, deviations = verdict.fit.left_out, verdict.deviations
        over_scatter = np.zeros(left_out.size)
        support_shares = np.zeros(left_out.size)
        rows = np.flatnonzero(left_out)
        for row, around in zip(rows, self._neighbours(rows, 3 * _NEIGHBOURS), strict=True):
            size, sign = abs(deviations[row]), np.sign(deviations[row])
            fitted = sign * deviations[around[~left_out[around]][:_NEIGHBOURS]]
            if fitted.size < _NEAREST or size <= self._limit:
                continue
            support = fitted[:_NEAREST].sum() / np.sqrt(_NEAREST)
            support_shares[row] = support / size if support > _SUPPORT else 0
            over_scatter[row] = size / max(np.sqrt(np.mean(fitted**2)), np.finfo(float).eps)
        # Among many blunders some get a little support by chance, so there it takes twice as much.
        n_sure = np.count_nonzero((over_scatter > _OVER_SCATTER) & (support_shares <= _SUPPORT_SHARE))
        needed = _SUPPORT_SHARE * (2 if n_sure >= _SEVERAL else 1)
        return np.where(support_shares > needed, 0, over_scatter)
