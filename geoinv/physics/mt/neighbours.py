"""Static shifts from the curves of neighbouring MT stations.

A static shift moves a whole curve up or down and leaves its shape. Geology changes the shape too. So each pair of
neighbours gives the difference between their shifts, the more surely the more alike their curves are. The shifts are
then the least that explain those differences, in the sum of their sizes, which leaves the median station unshifted.
Where most stations are shifted, the sum of their squares serves better, and leaves the mean one unshifted.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from geoinv.arrays import Complexes, Floats, Integers, Mask
from geoinv.physics.mt.modes import log_impedance, running_median

# The constants are our own, from the trials in scripts/validation/mt_static_shifts.py. Sizes are in ln|Z|, and so half
# of those in the logarithm of apparent resistivity.
_NEIGHBOURS = 4  # so that a line is not cut by one bad station, nor two shifted ones taken for a step
_PER_DECADE = 4  # the periods at which curves are compared
_LEAST_OVERLAP = 1.5  # decades of period
_SAME_PHASE = 0.03  # rad; periods at which the phases differ by more than this count for less
_LEAST_DOUBT = 0.02  # of the difference between two curves that look the same
_ALIKE = 0.15  # a pair with more doubt than this does not see the same earth
_USUAL_SHIFT = 0.1  # the mean size of a shift that shows no split
_SIGNIFICANT = 4  # a shift must be so many times the doubt of its best neighbour
_LEAST_SHIFT = 0.11  # 25 % in resistivity; a smaller one does little harm
_PERVASIVE = 0.5  # of the stations; if more are shifted or split, those that seem not to be are no anchor
_FEATURELESS = 0.2  # the range of a curve that is as good as that of a half-space
_WITNESSES = 3  # the unshifted neighbours that such a curve needs
_ROUNDS = 20  # of iteratively reweighted least squares
_AS_GOOD_AS_ZERO = 0.002

_Equations = tuple[scipy.sparse.csr_array, Floats]


class Comparison(NamedTuple):
    """What its neighbours say of each station."""

    shifts: Floats
    """In ln|Z|, and 0 where none was found."""
    is_checked: Mask
    """Whether it has enough neighbours that see the same earth for its level to be known."""
    alike: list[Integers]
    """Those neighbours."""
    level_doubt: float
    """The standard deviation, in ln|Z|, of the shift that all the stations may still share; 0 if most have none."""


def compare(
    z: Complexes, frequency: Floats, points: Floats, leeway: Floats, is_known: Mask, is_imposed: bool
) -> Comparison:
    """Find the shifts of the curves `z`, as (station, frequency), at these places on the map.

    `leeway` is how far each station's split suggests that it is shifted, in ln|Z|. A station whose level `is_known`
    stays where it is. If shifts are `is_imposed`, even those that could be geology are taken.
    """
    curves = _on_common_periods(z, frequency)
    pairs = _nearest_pairs(points, np.isfinite(curves).sum(axis=1) > 0)
    differences, doubts = _differences(curves[pairs[:, 0]] - curves[pairs[:, 1]])
    is_alike = doubts < (np.inf if is_imposed else _ALIKE)
    pairs, differences, doubts = pairs[is_alike], differences[is_alike], doubts[is_alike]

    alike: list[list[int]] = [[] for _ in z]
    least_doubt = np.full(len(z), np.inf)
    for (first, second), doubt in zip(pairs, doubts, strict=True):
        for station, other in ((first, second), (second, first)):
            alike[station].append(other)
            least_doubt[station] = min(least_doubt[station], doubt)
    neighbours = [np.array(others, dtype=int) for others in alike]
    # Of two stations that differ, neither can outvote the other, unless one has a known level or no split.
    is_suspect = leeway > _USUAL_SHIFT
    is_checked = np.array(
        [
            others.size > 1 or is_known[others].any() or (is_suspect[station] and (~is_suspect[others]).any())
            for station, others in enumerate(neighbours)
        ]
    )

    is_free = is_checked & ~is_known
    equations = _normal_equations(pairs, differences, doubts, len(z))
    shifts = _sparse_shifts(equations, np.where(is_free, _USUAL_SHIFT + leeway, _AS_GOOD_AS_ZERO**2))
    threshold = np.where(is_suspect, _LEAST_SHIFT, np.maximum(_SIGNIFICANT * least_doubt, _LEAST_SHIFT))
    is_shifted = is_free & (np.abs(shifts) > threshold)
    if not is_imposed:
        is_unproven = is_shifted & ~is_suspect & _could_be_other_ground(curves, is_shifted, neighbours)
        is_shifted &= ~is_unproven
        is_free &= ~is_unproven
        is_checked &= ~is_unproven

    is_pervasive = is_free.sum() > _WITNESSES and (is_shifted | is_suspect)[is_free].mean() > _PERVASIVE
    if is_pervasive and is_shifted.any():
        variance = float(np.mean(shifts[is_free] ** 2))
        shifts = _solve(equations, np.where(is_free, variance, _AS_GOOD_AS_ZERO**3))
        level_doubt = 0.0 if is_known.any() else np.sqrt(variance / is_free.sum())
        return Comparison(np.where(is_free, shifts, 0), is_checked, neighbours, level_doubt)
    return Comparison(np.where(is_free if is_imposed else is_shifted, shifts, 0), is_checked, neighbours, 0.0)


def _on_common_periods(z: Complexes, frequency: Floats) -> Complexes:
    """Return ln(Z / sqrt(f)), which is level over a half-space, without its spikes, and NaN beyond a curve's ends."""
    order = np.argsort(frequency)
    decades = np.log10(frequency[order])
    common = np.arange(decades[0], decades[-1] + 1e-9, 1 / _PER_DECADE)
    curves = np.full((len(z), common.size), complex(np.nan, np.nan))
    for station, values in enumerate(z[:, order] / np.sqrt(frequency[order])):
        known = np.isfinite(values)
        if known.any():
            logs = log_impedance(values[known])
            smoothed = running_median(logs.real) + 1j * running_median(logs.imag)
            curves[station] = np.interp(common, decades[known], smoothed, left=np.nan, right=np.nan)
    return curves


def _nearest_pairs(points: Floats, has_curve: Mask) -> Integers:
    from scipy.spatial import KDTree

    stations = np.flatnonzero(has_curve & np.isfinite(points).all(axis=1))
    if stations.size < 2:
        return np.empty((0, 2), dtype=int)
    _, nearest = KDTree(points[stations]).query(points[stations], k=min(_NEIGHBOURS + 1, stations.size))
    pairs = np.column_stack([np.repeat(stations, nearest.shape[1]), stations[nearest].ravel()])
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)


def _differences(between: Complexes) -> tuple[Floats, Floats]:
    """Return the difference in level of each pair of curves, and its doubt: how much it varies with the period."""
    overlap = np.isfinite(between)
    between = np.where(overlap, between, 0)
    weights = overlap / (_SAME_PHASE**2 + between.imag**2)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    level = (weights * between.real).sum(axis=1)
    variance = (weights * np.abs(between - level[:, None]) ** 2).sum(axis=1)
    is_enough = overlap.sum(axis=1) > _LEAST_OVERLAP * _PER_DECADE
    return level, np.where(is_enough, np.sqrt(variance + _LEAST_DOUBT**2), np.inf)


def _normal_equations(pairs: Integers, differences: Floats, doubts: Floats, n_stations: int) -> _Equations:
    """Return those of the misfit sum(((s_i - s_j - difference) / doubt)^2) / 2, for the shifts s."""
    rows = np.repeat(np.arange(len(pairs)), 2)
    entries = np.outer(1 / doubts, [1, -1]).ravel()
    operator = scipy.sparse.csr_array((entries, (rows, pairs.ravel())), shape=(len(pairs), n_stations))
    return operator.T @ operator, operator.T @ (differences / doubts)


def _solve(equations: _Equations, variances: Floats) -> Floats:
    """Minimize the misfit plus sum(s^2 / variance) / 2, which is a Gaussian prior on each shift."""
    normal, right_side = equations
    return scipy.sparse.linalg.spsolve((normal + scipy.sparse.diags_array(1 / variances)).tocsc(), right_side)


def _sparse_shifts(equations: _Equations, scales: Floats) -> Floats:
    """Minimize the misfit plus sum(|s| / scale), which is a Laplace prior on each shift."""
    shifts = scales
    for _ in range(_ROUNDS):
        shifts = _solve(equations, scales * np.hypot(shifts, _AS_GOOD_AS_ZERO))
    return shifts


def _could_be_other_ground(curves: Complexes, is_shifted: Mask, neighbours: list[Integers]) -> Mask:
    """Two half-spaces have curves of one shape too. Such a curve is shifted only if it alone stands out."""
    is_featureless = np.fmax.reduce(curves.real, axis=1) - np.fmin.reduce(curves.real, axis=1) < _FEATURELESS
    stands_alone = [others.size >= _WITNESSES and not is_shifted[others].any() for others in neighbours]
    return is_featureless & ~np.array(stands_alone)
