"""What is wrong with the fit of MT curves, and its words: bands that no layered earth fits, and smooth errors."""

from collections.abc import Callable

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.data.survey import Survey
from geoinv.messages import counted, listed, rounded, warn
from geoinv.physics.findings import Remark
from geoinv.physics.mt.modes import runs
from geoinv.solvers.robust import noise_level, row_medians
from geoinv.solvers.solution import SmoothErrors

# The limits are our own choices.
_LEAST_MISS = 0.1  # in ln Z: 20 % in apparent resistivity, or 6 degrees
_MISSED = 2.0  # standard deviations; white noise passes it on one side, three times running, in one curve of 1,000
_BAND = 3  # periods
_VISIBLE_SCATTER = 0.05  # of the stated errors; a curve that is followed more closely was computed, and not smoothed
_MUCH_DETAIL = np.log(10)  # a change in some layer that is worth a warning
_SOME_DETAIL = 0.1  # one that is worth a remark


def missed_bands(residual: Floats, weights: Floats, stated: Floats | float) -> Mask:
    """Return the periods, as (station, period), that lie in a band which the model misses on one side.

    `residual` and `weights` are (station, part, period), with each station's own periods first. `stated` is the stated
    error of each station's typical datum. The scatter of the residuals serves if it is larger.
    """
    weighted = np.where(weights > 0, residual * weights, np.nan)
    jumps = np.diff(weighted, axis=2).reshape(len(weights), -1) / np.sqrt(2)
    scatter = noise_level(row_medians(np.abs(jumps), np.isfinite(jumps))[:, None])
    errors = np.maximum(scatter, stated)
    is_missed = (np.abs(weighted) > _MISSED * errors[:, None, None]) & (np.abs(residual) > _LEAST_MISS)
    bands = np.zeros_like(is_missed[:, 0])
    for station, part in np.argwhere(is_missed.sum(axis=2) >= _BAND):
        for side in (residual[station, part] > 0, residual[station, part] < 0):
            for run in runs(is_missed[station, part] & side):
                bands[station, run] |= run.stop - run.start >= _BAND
    return bands


def name_bands(survey: Survey, missed: Mask, used: Mask) -> str:
    """List the stations that have `missed` periods, as (station, frequency), with their bands."""
    periods = 1 / survey["frequency"].values
    order = np.argsort(periods)
    texts = []
    for station in np.flatnonzero(missed.any(axis=1)):
        columns = order[used[station, order]]
        bands = [periods[columns[run]] for run in runs(missed[station, columns])]
        spans = " and ".join(f"{rounded(band[0], 2)} to {rounded(band[-1], 2)} s" for band in bands)
        texts.append(f"{survey.station_names[station]} at {spans}")
    return f"{counted(len(texts), 'station')} ({listed(texts)})"


def report_smooth_errors(named: Callable[[Mask], str], signs: SmoothErrors, noise_ratios: Floats) -> list[Remark]:
    """Say where the errors look smooth, and what was done.

    `named` counts and names some of the soundings. `noise_ratios` are the noise found over that stated.
    """
    looks_smoothed = signs.is_too_close & signs.is_correlated & (noise_ratios > _VISIBLE_SCATTER)
    if signs.detail_lost is None:
        if (suspect := signs.is_correlated | (signs.is_too_close & (noise_ratios > _VISIBLE_SCATTER))).any():
            warn(
                f"{named(suspect)}: the errors look smooth from period to period, which may have put "
                "false layers in the model. Only the default method and rule allow for that."
            )
        return []

    looks_smoothed |= signs.is_too_close & (signs.detail_lost > _MUCH_DETAIL)
    if looks_smoothed.any():
        warn(
            f"{named(looks_smoothed)}: the curve looks smoothed, since it scatters far less than its "
            "stated errors. Detail within those errors was left out of the model. If they are too large, give "
            "--rule gcv."
        )
    remarks = []
    if (correlated := signs.is_correlated & ~looks_smoothed).any():
        sentence = "the residuals are correlated from period to period, so a larger weight than GCV's was taken"
        remarks.append(Remark("Caution", f"at {named(correlated)} {sentence}"))
    close = signs.is_too_close & ~signs.is_correlated & ~looks_smoothed & (signs.detail_lost > _SOME_DETAIL)
    if close.any():
        sentence = (
            "the scatter is far less than the stated errors, so those set the weight; --rule gcv goes by the scatter"
        )
        remarks.append(Remark("Caution", f"at {named(close)} {sentence}"))
    return remarks
