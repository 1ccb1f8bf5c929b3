"""The static shifts that explain the differences in level between neighbouring MT stations.

Differences leave the level of a whole group of stations open. If most of them agree and show no split, they are taken
to be unshifted, and the sum of the shifts' sizes is minimized. Otherwise there is no such anchor: the sum of their
squares is minimized, which makes them cancel on average, and the level stays in doubt. Shifts are in ln|Z|.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from geoinv.arrays import Floats, Integers, Mask
from geoinv.physics.mt.curve_pairs import Pairs

# The constants are our own, from the trials in scripts/validation/mt_static_shifts.py.
_ALIKE = 0.15  # a pair with more doubt than this does not see the same earth
_USUAL_SHIFT = 0.1  # the mean size of a shift that shows no split
_LEAST_SHIFT = 0.11  # 25 % in resistivity; a smaller one does little harm
_LEAST_WITHOUT_A_SPLIT = 0.2  # 50 %; geology can mimic a smaller one
_SIGNIFICANT = 4  # a shift without a split must also be so many times the doubt of the station's best pair
_NOTABLE_STEP = 0.35  # a factor of 2 in resistivity
_WITNESSES = 3  # the unshifted neighbours that a featureless curve needs
_CLEAR_MAJORITY = 1.5  # the stations that agree, over those that differ without a split
_LEAST_SOUND_SHARE = 1 / 3  # of a group, for its sound stations to be an anchor
_FEWEST_TO_AVERAGE = 4
_ROUNDS = 20  # of iteratively reweighted least squares
_NEGLIGIBLE = 0.002  # a shift that is as good as none
_FIXED = 1e-10  # the prior variance of a shift that is held at zero


class Comparison(NamedTuple):
    """What its neighbours say of each station."""

    shifts: Floats
    """0 where none was found."""
    is_split: Mask
    """Whether its own split suggests a shift."""
    groups: Integers
    """A number that it shares with all the stations that it can be compared with, directly or through others."""
    is_anchored: Mask
    """Whether sound stations, or known ones, settle its level."""
    level_doubts: Floats
    """Where the shifts were taken to cancel, the standard deviation of the one that the group may share; else 0."""
    steps_left: Floats
    """The greatest clear difference in level that is left between it and a neighbour of the same shape; else 0."""


def compare(pairs: Pairs, is_featureless: Mask, leeway: Floats, is_known: Mask, is_imposed: bool) -> Comparison:
    """Find the shifts.

    `leeway` is how far each station's split suggests that it is shifted. A station whose level `is_known` stays where
    it is. If shifts are `is_imposed`, even those that could be geology are taken.
    """
    pairs = pairs.where(pairs.doubts < (np.inf if is_imposed else _ALIKE))
    graph = _graph(pairs, leeway.size)
    is_split = leeway > _USUAL_SHIFT
    # Of two stations that differ, neither can outvote the other, unless one has a known level or only one is split.
    has_witness = (graph.sum(axis=1) > 1) | (graph @ is_known > 0) | (is_split & (graph @ ~is_split > 0))
    is_free = has_witness & ~is_known
    shifts = _sparse_shifts(pairs, _USUAL_SHIFT + leeway, is_free)

    # A station that is not split could stand apart because its ground does.
    has_near_pair = _graph(pairs.where(pairs.is_near), leeway.size).sum(axis=1) > 0
    least_doubt = np.full(leeway.size, np.inf)
    np.minimum.at(least_doubt, pairs.stations, pairs.doubts[:, None])
    least_shift = np.where(is_split, _LEAST_SHIFT, np.maximum(_SIGNIFICANT * least_doubt, _LEAST_WITHOUT_A_SPLIT))
    stands_apart = is_free & (np.abs(shifts) > least_shift)
    stands_alone = (graph.sum(axis=1) >= _WITNESSES) & (graph @ stands_apart == 0)
    may_be_shifted = is_split | is_imposed | (has_near_pair & (~is_featureless | stands_alone))
    is_shifted = stands_apart & may_be_shifted

    _, groups = scipy.sparse.csgraph.connected_components(graph, directed=False)

    def count(chosen: Mask) -> Floats:
        """How many of each station's group are chosen."""
        return np.bincount(groups, chosen)[groups]

    n_sound, n_members = count(~is_split & ~is_shifted), count(np.ones_like(is_split))
    is_majority = n_sound > _CLEAR_MAJORITY * count(is_shifted & ~is_split)
    has_anchor = (count(is_known) > 0) | (is_majority & (n_sound >= _LEAST_SOUND_SHARE * n_members))
    is_averaged = is_free & ~has_anchor & (n_members >= _FEWEST_TO_AVERAGE) & (count(is_shifted) > 0)
    is_averaged &= may_be_shifted | has_near_pair
    taken = np.where(has_anchor & (is_free if is_imposed else is_shifted), shifts, 0)
    level_doubts = np.zeros_like(taken)
    for group in np.unique(groups[is_averaged]):
        members = is_averaged & (groups == group)
        taken[members], level_doubts[members] = _cancelling_shifts(pairs, members, shifts)
    is_anchored = has_anchor & (is_free | is_known)
    return Comparison(taken, is_split, groups, is_anchored, level_doubts, _steps_left(pairs, taken))


def _steps_left(pairs: Pairs, shifts: Floats) -> Floats:
    first, second = pairs.stations.T
    steps = np.abs(pairs.differences - shifts[first] + shifts[second])
    is_clear = steps > np.maximum(_SIGNIFICANT * pairs.doubts, _NOTABLE_STEP)
    greatest = np.zeros_like(shifts)
    np.maximum.at(greatest, pairs.stations[is_clear], steps[is_clear, None])
    return greatest


def _graph(pairs: Pairs, n_stations: int) -> scipy.sparse.csr_array:
    """The matrix with a 1 for each pair, so that its product with a mask counts each station's chosen neighbours."""
    one_way = scipy.sparse.csr_array((np.ones(len(pairs.stations)), pairs.stations.T), shape=(n_stations, n_stations))
    return one_way + one_way.T


def _solver(pairs: Pairs, n_stations: int) -> Callable[[Floats], Floats]:
    """Return the function from the variances of Gaussian priors to the shifts s that minimize

    sum(((s_i - s_j - difference) / doubt)^2) + sum(s^2 / variance).
    """
    rows = np.repeat(np.arange(len(pairs.stations)), 2)
    entries = np.outer(1 / pairs.doubts, [1, -1]).ravel()
    operator = scipy.sparse.csr_array((entries, (rows, pairs.stations.ravel())), shape=(rows.size // 2, n_stations))
    normal = (operator.T @ operator + scipy.sparse.eye_array(n_stations)).tocsc()  # so that the diagonal is stored
    diagonal, right_side = normal.diagonal() - 1, operator.T @ (pairs.differences / pairs.doubts)

    def solve(variances: Floats) -> Floats:
        normal.setdiag(diagonal + 1 / variances)
        return scipy.sparse.linalg.spsolve(normal, right_side)

    return solve


def _sparse_shifts(pairs: Pairs, scales: Floats, is_free: Mask) -> Floats:
    """Return the shifts under a Laplace prior, whose mean size is each station's scale."""
    solve = _solver(pairs, scales.size)
    shifts = scales
    for _ in range(_ROUNDS):
        before, shifts = shifts, solve(np.where(is_free, scales * np.hypot(shifts, _NEGLIGIBLE), _FIXED))
        if np.abs(shifts - before).max() < _NEGLIGIBLE / 2:
            break
    return shifts


def _cancelling_shifts(pairs: Pairs, members: Mask, rough: Floats) -> tuple[Floats, float]:
    """Return the shifts of a group that has no anchor, and the standard deviation of their mean.

    Neighbours that are shifted alike count as fewer stations in that mean.
    """
    variance = float(np.mean(rough[members] ** 2)) + _NEGLIGIBLE**2
    shifts = _solver(pairs, members.size)(np.where(members, variance, _FIXED))
    first, second = pairs.stations[members[pairs.stations].all(axis=1)].T
    products = (shifts[first] * shifts[second]).sum() / max(first.size, 1)
    correlation = np.clip(products / max(np.mean(shifts[members] ** 2), _FIXED), 0, 1)
    n_independent = max(members.sum() * (1 - correlation) / (1 + correlation), 1)
    return shifts[members], float(np.sqrt(variance / n_independent))
