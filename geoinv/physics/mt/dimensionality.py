"""How far down a layered model is fair, from the phase tensor (Caldwell, Bibby and Brown, 2004).

Over a layered earth the tensor is a circle without skew, whatever the static shift. Long periods sense what short ones
do, so once it has departed from that for good, no longer period is trusted.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.data import impedance
from geoinv.data.impedance import XX, YY
from geoinv.data.survey import Survey
from geoinv.messages import counted, rounded, warn
from geoinv.physics.findings import Remark
from geoinv.physics.mt.modes import running_median, runs
from geoinv.physics.soundings import name_stations

# The usual limits for a layered earth. An ellipticity of 0.1 is a split of 6 degrees between phases near 45.
_ELLIPTICITY_LIMIT = 0.1
_SKEW_LIMIT = np.radians(3)
# The rest are our own choices.
_NOISE_MARGIN = 2.0  # standard deviations of the smoothed tensor, by which a limit must be passed
_MEDIAN_NOISE = 0.54  # the standard deviation of the median of five values, over that of one
_MEAN_SIZE = 0.8  # that of a standard normal variable
_LASTING = 0.5  # decades of period; a shorter departure is a band of bad data
_FEWEST_PERIODS = 3  # in a departure that lasts


class Dimensionality(NamedTuple):
    """Where the earth is not 1-D."""

    not_layered: Mask
    """By station and frequency."""
    fair: Mask
    """The periods that were tested, and are shorter than the first lasting departure."""
    is_limited: Mask
    """Whether each station has such a departure."""


def of(survey: Survey, used: Mask) -> Dimensionality:
    """Test the `used` periods. A tensor without diagonal elements is tested by the split between its phases."""
    z = impedance.impedance(survey)
    z[..., [XX, YY]] = np.nan_to_num(z[..., [XX, YY]])
    tensors = impedance.phase_tensor(z)
    tested = used & np.isfinite(tensors).all(axis=2)
    not_layered, fair = np.zeros_like(used), tested.copy()
    log_periods = -np.log10(survey.values_of("frequency"))
    order = np.argsort(log_periods)
    for station in np.flatnonzero(tested.sum(axis=1) >= _FEWEST_PERIODS):
        columns = order[tested[station, order]]
        not_layered[station, columns] = departs = _departures(tensors[station, columns])
        fair[station, columns[_first_lasting(departs, log_periods[columns]) :]] = False
    return Dimensionality(not_layered, fair, tested.sum(axis=1) > fair.sum(axis=1))


def _departures(tensors: Floats) -> Mask:
    """Where a station's tensors, in order of period, are elliptical or skewed beyond their own noise."""
    xx, xy, yx, yy = tensors.T
    size = np.maximum(np.hypot(xx + yy, xy - yx), np.finfo(float).tiny)
    # The ellipticity is the length of the first two of these, and the third is the sine of twice the skew angle.
    parts = np.column_stack([xx - yy, xy + yx, xy - yx]) / size[:, None]
    smoothed = running_median(parts)
    # The noise is that of the nearby periods, or of the whole curve if that is more.
    jumps = np.abs(np.diff(parts, axis=0, prepend=parts[1:2])).mean(axis=1) / np.sqrt(2)
    noise = np.maximum(running_median(jumps), np.median(jumps)) / _MEAN_SIZE
    margin = _NOISE_MARGIN * _MEDIAN_NOISE * noise
    is_elliptical = np.hypot(smoothed[:, 0], smoothed[:, 1]) > _ELLIPTICITY_LIMIT + margin
    return is_elliptical | (np.abs(smoothed[:, 2]) > np.sin(2 * _SKEW_LIMIT) + margin)


def _first_lasting(departs: Mask, log_periods: Floats) -> int:
    """Return the index at which the first lasting departure begins, or the number of periods if none does.

    One at the very shortest periods does not count if a longer stretch of layered ones follows. Its cause is then
    small and shallow, and leaves only a static shift.
    """
    lasting = [
        run
        for run in runs(departs)
        if run.stop - run.start >= _FEWEST_PERIODS
        and (np.ptp(log_periods[run]) >= _LASTING or run.stop == departs.size)
    ]
    starts = [run.start for run in lasting] + [departs.size]
    if starts[0] == 0 and starts[1] - lasting[0].stop > lasting[0].stop:
        return starts[1]
    return starts[0]


def report(survey: Survey, fair_period: Floats, fair_depth: Floats) -> list[Remark]:
    """Say down to which period, in s, and depth, in m, the stations are 1-D. Warn of those that are so nowhere."""
    if (nowhere := fair_period == 0).any():
        warn(
            f"{name_stations(survey, nowhere)}: the phase tensor shows that the earth is not 1-D even at the shortest "
            "periods. There a layered model is only an average."
        )
    limited = fair_period > 0
    if not limited.any():
        return []
    period, depth = (rounded(float(np.median(values[limited])), 2) for values in (fair_period, fair_depth))
    where = name_stations(survey, limited)
    limit = f"{period} s and {depth} m"
    if limited.sum() > 1:
        where = counted(int(limited.sum()), "station")
        least, most = rounded(fair_depth[limited].min(), 2), rounded(fair_depth[limited].max(), 2)
        limit = limit if least == most else f"typically {limit} (from {least} to {most} m)"
    sentence = (
        f"at {where} a layered model is fair down to {limit}. Below that the earth is not 1-D, and the model is faded"
    )
    return [Remark("1-D", sentence)]
