"""The errors of FDEM coils as gains and offsets, and their calibration against a known section."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.layers import thicknesses
from geoinv.messages import counted, listed, rounded, warn
from geoinv.physics.fdem.coils import Coils
from geoinv.physics.findings import Remark

MILLI = 1e3
"""Readings are fitted in mS/m, the unit in which users know their noise."""

# These are our own choices. A section has errors of its own, which flatten a regression on it by about the square of
# the correlation. So a gain is taken only from a close one.
_CLOSE_CORRELATION = 0.95
_FEWEST_FOR_A_GAIN = 5  # stations
_CONFIDENCE = 0.99  # with which a gain must differ from 1
_FAR_BETTER = 2  # the scatter that an offset leaves, over that which a gain does
_VARIES = 0.1  # the spread of the section's response, over its mean, beyond which the readings should follow it
_POOR_CORRELATION = 0.3
_UNLIKELY_FACTOR = 10  # between the readings and the section's response; no meter is so far out


class CoilErrors(NamedTuple):
    """Each channel reads its gain times the ground's response, plus its offset in mS/m."""

    gains: Floats
    offsets: Floats

    @classmethod
    def none(cls, n_channels: int) -> Self:
        """Those of a perfect meter."""
        return cls(np.ones(n_channels), np.zeros(n_channels))

    def removed_from(self, readings: Floats) -> Floats:
        """Return what a perfect meter would have read."""
        return (readings - self.offsets) / self.gains

    def added_to(self, responses: Floats) -> Floats:
        """Return what this meter would read."""
        return self.gains * responses + self.offsets

    def in_words(self, names: list[str]) -> str:
        """List the channels that are off, as in 'HCP1 reads 30 mS/m low'."""
        texts = []
        for name, gain, offset in zip(names, self.gains, self.offsets, strict=True):
            errors = [(100 * (gain - 1), "%"), (offset, "mS/m")]
            words = [f"{rounded(abs(size), 2)} {unit} {'high' if size > 0 else 'low'}" for size, unit in errors if size]
            if words:
                texts.append(f"{name} reads {' and '.join(words)}")
        return listed(texts, 12)


def against_section(coils: Coils, readings: Floats, section: xr.DataArray) -> CoilErrors:
    """Regress each channel's `readings`, in mS/m, on the response of the `section`, where that is not NaN."""
    covered = np.flatnonzero(np.isfinite(section.values).all(axis=1))
    responses, _ = coils.full(thicknesses(section))(np.log(section.values[covered]), covered)
    responses, readings = MILLI * responses[:, : readings.shape[1]], readings[covered]
    errors = CoilErrors.none(readings.shape[1])
    correlations = []
    for channel, (expected, read) in enumerate(zip(responses.T, readings.T, strict=True)):
        known = np.isfinite(read)
        if known.any():
            errors.gains[channel], errors.offsets[channel] = _gain_and_offset(expected[known], read[known])
        if known.sum() >= _FEWEST_FOR_A_GAIN and expected[known].std() > _VARIES * abs(expected[known].mean()):
            correlations.append(_correlation(expected[known], read[known]))

    if correlations and np.median(correlations) < _POOR_CORRELATION:
        warn(
            f"The readings do not follow the section of --calibrate along the line (a correlation of "
            f"{np.median(correlations):.2f}). Check its positions, and from which end of the line they are counted."
        )
    ratio = np.nanmedian(np.abs(readings)) / np.median(np.abs(responses)) if np.isfinite(readings).any() else 1
    if not 1 / _UNLIKELY_FACTOR < ratio < _UNLIKELY_FACTOR:
        warn(
            f"The readings are {rounded(ratio, 2)} times what the section of --calibrate would give. "
            "Check its unit, and whether it holds resistivity or conductivity."
        )
    return errors


def _gain_and_offset(expected: Floats, read: Floats) -> tuple[float, float]:
    """Both, if the section decides the gain clearly. Else an offset alone, unless a gain alone does far better."""
    gain = _slope(expected, read)
    offset = float(np.median(read - gain * expected))
    if gain != 1 or not ((expected > 0).all() and np.median(read) > 0):
        return gain, offset
    ratio = float(np.median(read / expected))
    by_offset, by_ratio = (np.mean(np.abs(mended / expected - 1)) for mended in (read - offset, read / ratio))
    return (ratio, 0.0) if by_offset > _FAR_BETTER * by_ratio else (1.0, offset)


def _correlation(expected: Floats, read: Floats) -> float:
    """The greater of Pearson's, which suits two kinds of ground, and Spearman's, which spikes do not spoil."""
    from scipy.stats import spearmanr

    if not (np.ptp(expected) > 0 and np.ptp(read) > 0):
        return 0.0
    return float(max(np.corrcoef(expected, read)[0, 1], spearmanr(expected, read).statistic))


def _slope(expected: Floats, read: Floats) -> float:
    """Theil and Sen's, which spikes do not move; or 1, unless the section decides it clearly."""
    from scipy.stats import theilslopes

    if read.size < _FEWEST_FOR_A_GAIN or _correlation(expected, read) < _CLOSE_CORRELATION:
        return 1.0
    every = -(-read.size // 1000)  # the slopes of all pairs are taken
    slope, _, low, high = theilslopes(read[::every], expected[::every], alpha=_CONFIDENCE)
    return 1.0 if low <= 1 <= high or slope <= 0 else float(slope)


def remarks(errors: CoilErrors, names: list[str], section: xr.DataArray, readings: Floats) -> list[Remark]:
    """Say what the calibration found, and warn of any channel that was not read over the section."""
    covered = np.isfinite(section.values).all(axis=1)
    missed = np.isfinite(readings).any(axis=0) & ~np.isfinite(readings[covered]).any(axis=0)
    if missed.any():
        warn(f"--calibrate leaves {listed(np.array(names)[missed])} as it was, with no reading over the known section.")
    stations = counted(int(covered.sum()), "station")
    return [Remark("Effect", f"calibrated against the known section under {stations}: {errors.in_words(names)}")]
