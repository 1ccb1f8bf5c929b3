"""What the two electric lines of an MT station say of each other: the split between their curves, and a dead one.

Each row of the impedance tensor belongs to one line. Small bodies near the electrodes multiply the electric field by a
real matrix, so that over a layered earth the two curves stay parallel, with equal phases, but part in level.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Complexes, Floats, Mask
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
    for station in np.flatnonzero(has_both.sum(axis=1) >= _FEWEST_WITH_BOTH).tolist():
        columns = order[has_both[station, order]]
        stored = np.nan_to_num(tensors[station, columns]).reshape(-1, 2, 2)
        angle = _principal_angle(stored[:_SHORT_PERIODS])
        principal = _line_impedances(_rotation(angle) @ stored)
        sizes = np.abs(principal[:_SHORT_PERIODS])
        ratio = float(np.median(sizes[:, 0] / sizes[:, 1])) ** 2
        if (line := _dead_line(_line_impedances(stored))) is not None:
            dead[station] = (0.0, line)
        elif ratio > _CLEAR_SPLIT and (line := _dead_line(principal)) is not None:
            dead[station] = (angle, line)
        elif abs(np.median(np.angle(principal[:_SHORT_PERIODS, 0] / principal[:_SHORT_PERIODS, 1]))) < _PARALLEL_PHASES:
            split[station] = max(ratio, 1)
            stronger[station, columns[:_SHORT_PERIODS]] = sizes[:, 0]
            azimuth[station] = angle + np.radians(rotation[station, columns[0]])
    is_dead = np.isin(np.arange(len(tensors)), list(dead))
    return Lines(split, azimuth, stronger, is_dead, _without(survey, dead) if dead else survey)


def _principal_angle(tensors: Complexes) -> float:
    """The angle in radians, clockwise from the x axis, along which the electric field is strongest."""
    power = (tensors @ tensors.conj().transpose(0, 2, 1)).real
    power /= np.maximum(power[:, :1, :1] + power[:, 1:, 1:], np.finfo(float).tiny)  # so that all periods count alike
    (xx, xy), (_, yy) = power.sum(axis=0)
    return float(np.arctan2(2 * xy, xx - yy) / 2)


def _rotation(angle: float) -> Floats:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _line_impedances(tensors: Complexes) -> Complexes:
    """The root of the sum of squares of each row, as (period, line). It is the same for any magnetic axes."""
    roots = impedance.root_near_45_degrees((tensors**2).sum(axis=2))
    return np.where(roots == 0, 1e-30, roots)


def _dead_line(lines: Complexes) -> int | None:
    """Which of the two lines is dead, if one is."""
    # Second differences leave out the slope of a smooth curve. For white noise they are sqrt(3) times the first ones.
    jumps = np.median(np.abs(np.diff(np.log(lines), n=2, axis=0)), axis=0) / np.sqrt(3)
    noisier = int(jumps.argmax())
    if jumps[noisier] > max(_INCOHERENT, _FAR_NOISIER * jumps[1 - noisier]):
        return noisier
    log_ratio = 2 * np.median(np.log(np.abs(lines[:, 0] / lines[:, 1])))
    return int(log_ratio > 0) if abs(log_ratio) > np.log(_DEAD_SPLIT) else None


def _without(survey: Survey, dead: dict[int, tuple[float, int]]) -> Survey:
    """Turn the tensor of each of these stations by an angle, and blank one of its rows."""
    tensors = impedance.impedance(survey)
    for station, (angle, line) in dead.items():
        if angle:
            turn = _rotation(angle)
            tensors[station] = (turn @ tensors[station].reshape(-1, 2, 2) @ turn.T).reshape(-1, 4)
        tensors[station, :, 2 * line : 2 * line + 2] = complex(np.nan, np.nan)
    return survey.with_data(impedance_real=tensors.real, impedance_imag=tensors.imag)
