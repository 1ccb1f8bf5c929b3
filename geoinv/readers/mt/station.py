"""One MT station as a file gives it, and the sign conventions that files differ in."""

from dataclasses import dataclass, field

import numpy as np

from geoinv.arrays import Complexes, Floats
from geoinv.data.impedance import XY, YX, from_resistivity
from geoinv.messages import InputError


@dataclass
class Station:
    """The arrays have a row for each frequency (Hz), and the tensors the columns xx, xy, yx and yy.

    `z` and `std` are in ohm; `phase_std` and `rotation` in degrees. `place` holds whichever of
    longitude, latitude, easting, northing and upward are known. `line` is empty unless a table names it.
    """

    name: str
    frequency: Floats
    place: dict[str, float] = field(default_factory=dict)
    line: str = ""

    def __post_init__(self) -> None:
        self.z: Complexes = np.full((self.frequency.size, 4), complex(np.nan, np.nan))
        self.std: Floats = np.full(self.z.shape, np.nan)
        self.phase_std: Floats = np.full(self.z.shape, np.nan)
        self.rotation: Floats = np.zeros(self.frequency.size)

    def set_resistivity(
        self, component: int, rho: Floats, phase: Floats, relative_error: Floats, phase_std: Floats
    ) -> None:
        """Fill one element from apparent resistivity (ohm m), its relative error, and phase (degrees)."""
        self.z[:, component] = from_resistivity(rho, phase, np.abs(self.frequency))
        self.std[:, component] = np.abs(self.z[:, component]) * relative_error / 2
        self.phase_std[:, component] = phase_std

    def tidy(self) -> list[str]:
        """Drop what was not measured and adopt our conventions. Returns what had to be changed."""
        self.z[~np.isfinite(self.z)] = complex(np.nan, np.nan)
        off_diagonal = self.z[:, [XY, YX]]
        self.z[:, [XY, YX]] = np.where(off_diagonal == 0, complex(np.nan, np.nan), off_diagonal)
        measured = (self.frequency > 0) & np.isfinite(self.frequency) & np.isfinite(self.z[:, [XY, YX]]).any(axis=1)
        if not measured.any():
            raise InputError(f"station {self.name} has no Zxy or Zyx at any frequency.")
        for name in ("frequency", "z", "std", "phase_std", "rotation"):
            setattr(self, name, getattr(self, name)[measured])
        for errors in (self.std, self.phase_std):
            errors[~(np.isfinite(errors) & (errors > 0)) | np.isnan(self.z)] = np.nan

        changes = []
        # Doubling the phase takes any 180-degree flip out of the question of the time convention.
        if np.nanmean(np.sign((self.z[:, [XY, YX]] ** 2).imag)) < -0.2:
            self.z = self.z.conj()
            changes.append("the phases follow exp(-iwt), and were negated to follow exp(+iwt)")
        for component, row, sign, note in (
            (XY, slice(0, 2), 1, "the xy phase was in the third quadrant, and was moved by 180 degrees"),
            (YX, slice(2, 4), -1, "the yx phase was folded into the first quadrant, and was moved by 180 degrees"),
        ):
            side = np.sign(sign * (self.z[:, component].real + self.z[:, component].imag))
            if np.nansum(side) < 0:
                self.z[:, row] *= -1
                changes.append(note)
        return changes


def standard_deviation(variance: Floats) -> Floats:
    """The root of a variance. Zero and negative variances, which some programs write, are missing."""
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def without_dummies(values: Floats, empty: float = 1e32) -> Floats:
    """NaN in place of the markers for a missing value."""
    return np.where((np.abs(values) >= 1e30) | (values == -999) | (values == empty), np.nan, values)
