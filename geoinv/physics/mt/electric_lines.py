"""What the two electric lines of an MT station say of each other: the split between their curves, and a dead one.

Each row of the impedance tensor belongs to one line. Small bodies near the electrodes multiply the electric field by a
real matrix, so that over a layered earth the two curves stay parallel, with equal phases, but part in level.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Complexes, Floats, Integers, Mask
from geoinv.data import impedance
from geoinv.data.impedance import XY, YX
from geoinv.data.survey import Survey

# These limits are our own choices.
_SHORT_PERIODS = 8  # how many of the shortest give the split, before deep structure parts the curves too
_FEWEST_WITH_BOTH = 4  # periods; as many as an inversion needs
_PARALLEL_PHASES = np.radians(
    10
)  # curves whose phases differ by more are parted by induction, and not by a static shift
# A line is dead if its ln Z jumps from period to period by this much, and by so many times more than the other's; or
# if its apparent resistivity is so many times less than the other's, which leaves only cross-talk.
_INCOHERENT = 0.5
_FAR_NOISIER = 4
_DEAD_SPLIT = 1000
_CLEAR_SPLIT = 9  # below this, noise could turn the principal axes away from a noisy line

_NEITHER = -1  # in place of the number of a dead line


class Lines(NamedTuple):
    """The electric lines of each station. The arrays are NaN, or False, for a station that has one line only."""

    split: Floats
    """The stronger apparent resistivity over the weaker, in the axes that make it greatest; NaN if it is not static."""
    azimuth: Floats
    """That of the stronger line, in radians clockwise from north."""
    stronger: Floats
    """|Z| of the stronger line, as (station, frequency), at the short periods that gave the split, and else NaN."""
    is_dead: Mask
    survey: Survey
    """The survey without its dead lines."""


def examined(survey: Survey, used: Mask) -> Lines:
    """Examine the lines at the `used` periods of each station.

    A tensor that was rotated after a line died holds some of that line in each row. It is turned back to shed it.
    """
    tensors = impedance.impedance(survey)
    split, azimuth = np.full((2, len(tensors)), np.nan)
    stronger = np.full(used.shape, np.nan)
    rotation = np.nan_to_num(survey.values_of("rotation")) if "rotation" in survey else np.zeros(used.shape)
    dead: dict[int, tuple[float, int]] = {}
    order = np.argsort(-survey.values_of("frequency"))
    has_both = used & np.isfinite(tensors[..., XY] + tensors[..., YX])
    counts = has_both.sum(axis=1)
    for count in np.unique(counts[counts >= _FEWEST_WITH_BOTH]):  # stations with as many periods are taken together
        stations = np.flatnonzero(counts == count)
        columns = order[np.nonzero(has_both[stations][:, order])[1]].reshape(-1, count)
        stored = np.nan_to_num(tensors[stations[:, None], columns]).reshape(-1, count, 2, 2)
        angles = _principal_angles(stored[:, :_SHORT_PERIODS])
        principal = _line_impedances(_rotation(angles)[:, None] @ stored)
        strong, weak = np.moveaxis(principal[:, :_SHORT_PERIODS], -1, 0)
        ratios = np.median(np.abs(strong) / np.abs(weak), axis=1) ** 2

        as_stored = _dead_lines(_line_impedances(stored))
        once_turned = np.where(ratios > _CLEAR_SPLIT, _dead_lines(principal), _NEITHER)
        lines = np.where(as_stored == _NEITHER, once_turned, as_stored)
        for row in np.flatnonzero(lines != _NEITHER):
            dead[int(stations[row])] = (float(angles[row]) if as_stored[row] == _NEITHER else 0.0, int(lines[row]))

        is_static = (lines == _NEITHER) & (np.abs(np.median(np.angle(strong / weak), axis=1)) < _PARALLEL_PHASES)
        static = stations[is_static]
        split[static] = np.maximum(ratios[is_static], 1)
        stronger[static[:, None], columns[is_static, :_SHORT_PERIODS]] = np.abs(strong[is_static])
        azimuth[static] = angles[is_static] + np.radians(rotation[static, columns[is_static, 0]])
    is_dead = np.isin(np.arange(len(tensors)), list(dead))
    return Lines(split, azimuth, stronger, is_dead, _without(survey, dead) if dead else survey)


def _principal_angles(tensors: Complexes) -> Floats:
    """The angle in radians, clockwise from the x axis, along which each station's electric field is strongest."""
    power = (tensors @ tensors.conj().swapaxes(-1, -2)).real
    power /= np.maximum(power[..., :1, :1] + power[..., 1:, 1:], np.finfo(float).tiny)  # so that periods count alike
    (xx, xy), (_, yy) = np.moveaxis(power.sum(axis=1), 0, -1)
    return np.arctan2(2 * xy, xx - yy) / 2


def _rotation(angle: float | Floats) -> Floats:
    """The matrix that turns the axes by an angle, or one for each of several."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).T


def _line_impedances(tensors: Complexes) -> Complexes:
    """The root of the sum of squares of each row, as (station, period, line). It is the same for any magnetic axes."""
    roots = impedance.root_near_45_degrees((tensors**2).sum(axis=-1))
    return np.where(roots == 0, 1e-30, roots)


def _dead_lines(lines: Complexes) -> Integers:
    """Which of the two lines of each station is dead, or `_NEITHER`."""
    # Second differences leave out the slope of a smooth curve. For white noise they are sqrt(3) times the first ones.
    jumps = np.median(np.abs(np.diff(np.log(lines), n=2, axis=1)), axis=1) / np.sqrt(3)
    is_incoherent = jumps.max(axis=1) > np.maximum(_INCOHERENT, _FAR_NOISIER * jumps.min(axis=1))
    log_ratios = 2 * np.median(np.log(np.abs(lines[..., 0] / lines[..., 1])), axis=1)
    far_weaker = np.where(np.abs(log_ratios) > np.log(_DEAD_SPLIT), log_ratios > 0, _NEITHER)
    return np.where(is_incoherent, jumps.argmax(axis=1), far_weaker)


def _without(survey: Survey, dead: dict[int, tuple[float, int]]) -> Survey:
    """Turn the tensor of each of these stations by an angle, and blank one of its rows."""
    tensors = impedance.impedance(survey)
    for station, (angle, line) in dead.items():
        if angle:
            turn = _rotation(angle)
            tensors[station] = (turn @ tensors[station].reshape(-1, 2, 2) @ turn.T).reshape(-1, 4)
        tensors[station, :, 2 * line : 2 * line + 2] = complex(np.nan, np.nan)
    return survey.with_data(impedance_real=tensors.real, impedance_imag=tensors.imag)
