"""The differences in level between the curves of neighbouring MT stations, and how sure each one is.

A static shift moves a whole curve up or down and leaves its shape. Geology changes the shape too. So each pair of
neighbours gives the difference between their shifts, the more surely the more alike their curves are.
Levels are in ln|Z|, and so half of those in the logarithm of apparent resistivity.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Complexes, Floats, Integers, Mask
from geoinv.data.impedance import skin_depth
from geoinv.physics.mt.modes import log_impedance, running_median
from geoinv.solvers.robust import row_medians

# The constants are our own, from the trials in scripts/validation/mt_static_shifts.py.
_NEIGHBOURS = 4  # so that a line is not cut by one bad station, nor two shifted ones taken for a step
_PER_DECADE = 4  # the periods at which curves are compared
_LEAST_OVERLAP = 1.5  # decades of period
_PHASE_SCALE = 0.03  # rad; periods at which the phases differ by more than this count for less
_LEAST_DOUBT = 0.02  # of the difference between two curves that look the same
_NEAR = 5  # skin depths at the middle period; further apart, even curves of one shape may be of different rock
_FEATURELESS = 0.2  # the range of a curve that is as good as that of a half-space


class Pairs(NamedTuple):
    """Pairs of neighbouring stations."""

    stations: Integers
    """The two indices of each pair, in a row."""
    differences: Floats
    """The level of the first curve less that of the second."""
    doubts: Floats
    is_near: Mask

    def where(self, chosen: Mask) -> "Pairs":
        """Return some of the pairs."""
        return Pairs(self.stations[chosen], self.differences[chosen], self.doubts[chosen], self.is_near[chosen])


def compared(z: Complexes, frequency: Floats, points: Floats) -> tuple[Pairs, Mask]:
    """Compare the curves `z`, as (station, frequency), at these places. Also return which curves are featureless."""
    curves = _on_common_periods(z, frequency)
    stations = _nearest_pairs(points, np.isfinite(curves).sum(axis=1) > 0)
    first, second = stations.T
    depths = row_medians(skin_depth(np.abs(z), frequency), np.isfinite(z))
    is_near = np.linalg.norm(points[first] - points[second], axis=1) < _NEAR * np.minimum(depths[first], depths[second])
    ranges = np.fmax.reduce(curves.real, axis=1) - np.fmin.reduce(curves.real, axis=1)
    return Pairs(stations, *_differences(curves[first] - curves[second]), is_near), ranges < _FEATURELESS


def _on_common_periods(z: Complexes, frequency: Floats) -> Complexes:
    """Return ln(Z / sqrt(f)), which is level over a half-space, without its spikes, and NaN beyond a curve's ends."""
    order = np.argsort(frequency)
    decades = np.log10(frequency[order])
    common = np.arange(decades[0], decades[-1] + 1e-9, 1 / _PER_DECADE)
    curves = np.full((len(z), common.size), complex(np.nan, np.nan))
    levelled = z[:, order] / np.sqrt(frequency[order])
    is_known = np.isfinite(levelled)
    counts = is_known.sum(axis=1)
    for count in np.unique(counts[counts > 0]):  # stations with as many periods are smoothed together
        stations = np.flatnonzero(counts == count)
        logs = log_impedance(levelled[stations][is_known[stations]]).reshape(-1, count).T
        smoothed = running_median(logs.real) + 1j * running_median(logs.imag)
        for station, curve in zip(stations, smoothed.T, strict=True):
            curves[station] = np.interp(common, decades[is_known[station]], curve, left=np.nan, right=np.nan)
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
    weights = overlap / (_PHASE_SCALE**2 + between.imag**2)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    level = (weights * between.real).sum(axis=1)
    variance = (weights * np.abs(between - level[:, None]) ** 2).sum(axis=1)
    is_enough = overlap.sum(axis=1) > _LEAST_OVERLAP * _PER_DECADE
    return level, np.where(is_enough, np.sqrt(variance + _LEAST_DOUBT**2), np.inf)
