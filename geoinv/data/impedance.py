"""The MT impedance tensor and what follows from it. Z is in ohm, with its four elements along the last axis."""

import numpy as np

from geoinv.arrays import Complexes, Floats
from geoinv.data.stored import Stored

MU0 = 4e-7 * np.pi
FIELD_UNIT = 1e3 * MU0
"""(mV/km)/nT, in ohm."""
XX, XY, YX, YY = range(4)


def impedance(stored: Stored) -> Complexes:
    """The tensor as (station, frequency, component)."""
    return stored.values_of("impedance_real") + 1j * stored.values_of("impedance_imag")


def apparent_resistivity(z: Complexes, frequency: Floats) -> Floats:
    """|Z|^2 / (w mu0), in ohm m."""
    return np.abs(z) ** 2 / (2 * np.pi * frequency * MU0)


def skin_depth(size: Floats, frequency: Floats) -> Floats:
    """That of the apparent resistivity, in m, from |Z|: sqrt(2) |Z| / (w mu0)."""
    return np.sqrt(2) * size / (2 * np.pi * frequency * MU0)


def from_resistivity(resistivity: Floats, phase: Floats, frequency: Floats) -> Complexes:
    """Z from apparent resistivity (ohm m) and phase (degrees). A resistivity that is not positive is missing."""
    usable = np.where(resistivity > 0, resistivity, np.nan)
    return np.sqrt(2 * np.pi * frequency * MU0 * usable) * np.exp(1j * np.radians(phase))


def root_near_45_degrees(square: Complexes) -> Complexes:
    """The square root whose phase is nearer to the 45 degrees of a half-space."""
    return np.sqrt(square * -1j) * np.exp(0.25j * np.pi)


def rotated(z: Complexes, std: Floats, angle: Floats) -> tuple[Complexes, Floats]:
    """The tensor and its errors with the axes turned clockwise by `angle` degrees.

    An element is missing only if it needs one that is, so quarter turns need no diagonal.
    """
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)
    mixing = np.einsum("...ik,...jl->...ijkl", turn, turn).reshape(*angle.shape, 4, 4)
    needed = np.abs(mixing) > 1e-9
    values = np.where(needed, mixing * z[..., None, :], 0).sum(axis=-1)
    return values, np.sqrt(np.where(needed, (mixing * std[..., None, :]) ** 2, 0).sum(axis=-1))


def phase_tensor(z: Complexes) -> Floats:
    """inv(Re Z) Im Z (Caldwell, Bibby and Brown, 2004), which galvanic distortion does not change."""
    (a, b, c, d), (e, f, g, h) = np.moveaxis(z.real, -1, 0), np.moveaxis(z.imag, -1, 0)
    determinant = np.where(a * d == b * c, np.nan, a * d - b * c)
    return np.stack([d * e - b * g, d * f - b * h, a * g - c * e, a * h - c * f], -1) / determinant[..., None]
