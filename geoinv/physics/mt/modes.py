"""The one impedance that a layered earth can explain, taken from the tensor."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Complexes, Floats, Integers, Mask
from geoinv.data import impedance
from geoinv.data.impedance import XX, XY, YX, YY
from geoinv.data.survey import Survey
from geoinv.messages import warn
from geoinv.physics.soundings import name_stations


class Sounding(NamedTuple):
    """Z in the first quadrant, and the stated errors of ln|Z| and of its phase (rad), by station and frequency."""

    z: Complexes
    size_error: Floats
    phase_error: Floats


def select(survey: Survey, mode: str, azimuth: float | None) -> Sounding:
    """The impedance of a mode, after turning the axes to `azimuth`. What is missing is NaN."""
    z = impedance.impedance(survey)
    std = survey.values_of("std") if "std" in survey else np.full(z.shape, np.nan)
    across = np.radians(survey.values_of("phase_std")) * np.abs(z) if "phase_std" in survey else std
    std, across = np.where(np.isnan(std), across, std), np.where(np.isnan(across), std, across)
    if mode in ("xy", "yx"):  # the others do not change with rotation
        z, std, across = _turned(survey, azimuth, z, std, across)

    # The share of each off-diagonal element in the mode's relative error.
    xy, yx = z[..., XY], -z[..., YX]
    if mode == "det":
        diagonal = np.nan_to_num(z[..., XX] * z[..., YY])
        values = impedance.root_near_45_degrees(diagonal + xy * yx)
    else:
        values = {"xy": xy, "yx": yx, "average": (xy + yx) / 2}[mode]
    only_xy, only_yx = (np.isnan(other).all(axis=1, keepdims=True) for other in (yx, xy))
    if mode in ("xy", "yx"):
        only_xy, only_yx = np.array(mode == "xy"), np.array(mode == "yx")
    values = np.where(only_xy, xy, np.where(only_yx, yx, values))

    def relative(error: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            first, second = error[..., XY] / np.abs(xy), error[..., YX] / np.abs(yx)
        both = np.hypot(np.where(np.isnan(first), second, first), np.where(np.isnan(second), first, second)) / 2
        combined = np.where(only_xy, first, np.where(only_yx, second, both))
        return np.where(np.isfinite(combined), combined, np.nan)

    return Sounding(np.where(values == 0, np.nan, values), relative(std), relative(across))


def _turned(
    survey: Survey, azimuth: float | None, z: Complexes, std: Floats, across: Floats
) -> tuple[Complexes, Floats, Floats]:
    stored = np.nan_to_num(survey.values_of("rotation")) if "rotation" in survey else np.zeros(z.shape[:2])
    measured = np.isfinite(z[..., XY]) | np.isfinite(z[..., YX])
    if azimuth is None:
        if np.ptp(stored[measured]) > 1:
            warn("The files' axes point in different directions. Give --rotate to turn them all to one azimuth.")
        return z, std, across
    turned, turned_std = impedance.rotated(z, std, azimuth - stored)
    lost = (measured.sum(axis=1) > 0) & (np.isfinite(turned).sum(axis=(1, 2)) == 0)
    if lost.any():
        warn(f"{name_stations(survey, lost)}: the tensor has no diagonal elements, so it cannot be rotated.")
    return turned, turned_std, impedance.rotated(z, across, azimuth - stored)[1]


def running_median(values: Floats) -> Floats:
    """The median of each five rows in turn, which single wild values do not move."""
    windows = values[_windows_of_five(len(values))]
    windows.sort(axis=1)
    return windows[:, 2]


@lru_cache(maxsize=128)
def _windows_of_five(length: int) -> Integers:
    """The rows around each of so many. At the ends the window stays whole, and stops moving."""
    rows = np.clip(np.arange(length), 2, max(length - 3, 2))[:, None] + np.arange(-2, 3)
    return rows % length


def log_impedance(z: Complexes) -> Complexes:
    """ln Z, whose phase is unwrapped about the 45 degrees of a half-space, so that the cut is far from any earth."""
    return np.log(z * np.exp(-0.25j * np.pi)) + 0.25j * np.pi


def runs(flags: Mask) -> list[slice]:
    """The stretches over which the flags are all true."""
    ends = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in ends.reshape(-1, 2)]
