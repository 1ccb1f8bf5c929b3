"""Robust statistics of weighted residuals: the noise level, the outliers, and a loss that resists them."""

import numpy as np
import scipy.special

from geoinv.arrays import Floats, Mask

_MEDIAN_TO_STD = 1.4826  # one over the median of |x| for a standard normal x
# The usual limit for a residual in robust standard deviations (Iglewicz and Hoaglin, 1993). Gaussian noise passes it
# once in 2,000 data.
_OUTLIER = 3.5
# The corners of the robust loss, in standard deviations. Beyond the first a residual pulls no harder, as in Huber's
# loss; it is set so wide that Gaussian noise is hardly weighed down. Beyond the second, a larger one pulls less.
_CORNER = 2.5
_GROSS = 6.0
# A model that fits nearly every datum leaves residuals that say little of the noise, so the correction for the
# effective degrees of freedom stops at these shares of the data.
_LEAST_RESIDUAL_SHARE_OF_SOUNDING = 0.05
_LEAST_RESIDUAL_SHARE = 0.25
_MOST_LEFT_OUT = 0.3  # of the data; a model that misses more is wrong itself
LEAST_NOISE = 1e-100
"""What stands in for the noise of exact data, so that it can be divided by."""


def median(values: np.ndarray) -> float:
    """Return the median of the values that are not NaN. On a few, `np.nanmedian` takes ten times as long."""
    ordered = np.sort(values, axis=None)  # which puts NaN last
    count = np.count_nonzero(ordered == ordered)
    return (float(ordered[(count - 1) // 2]) + float(ordered[count // 2])) / 2 if count else np.nan


def row_medians(values: Floats, chosen: Mask) -> Floats:
    """Return the median of the chosen values in each row, or NaN if it has none."""
    ordered = np.where(chosen, values, np.nan)
    ordered.sort(axis=1)  # which puts NaN last
    rows, count = np.arange(len(values)), chosen.sum(axis=1)
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def noise_level(residual: Floats, residual_share: Floats | float = 1.0, present: Mask | None = None) -> Floats:
    """The standard deviation of the noise from the median size of the residuals, along their last axis.

    A fit leaves only the `residual_share` 1 - tr(H)/N of the noise's variance in its residuals. If `present` is
    given, it marks the data in each row that count.
    """
    size = np.abs(residual)
    middle = np.median(size, axis=-1) if present is None else row_medians(size, present)
    return _MEDIAN_TO_STD * middle / np.sqrt(residual_share)


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation of two vectors that vary. It spares the half second that `scipy.stats` takes to load."""

    def ranks(values: Floats) -> Floats:
        ordered = np.sort(values)
        return (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2  # ties share

    return float(np.corrcoef(ranks(first), ranks(second))[0, 1])


def outlier_limit(n_data: int) -> float:
    """The standard deviations beyond which a residual is an outlier.

    Among very many data the limit rises, to where Gaussian noise would put half a datum beyond it.
    """
    return max(_OUTLIER, float(-scipy.special.ndtri(0.25 / n_data)))


def gross_outliers(residual: Floats, effective_dof: float, noise_floor: float) -> Mask:
    """The residuals of one problem that are past the limit for an outlier."""
    residual_share = max(1 - effective_dof / residual.size, _LEAST_RESIDUAL_SHARE)
    noise = max(float(noise_level(residual, residual_share)), noise_floor)
    limit = outlier_limit(residual.size) * noise
    size = np.abs(residual)
    return size > max(limit, np.quantile(size, 1 - _MOST_LEFT_OUT))


# The functions below take a row of residuals, and a noise level, for each sounding.


def noise_of_soundings(residual: Floats, present: Mask, effective_dof: Floats, pooled: bool) -> Floats:
    """The robust noise level of each sounding; or, if they are `pooled`, that of them all, repeated."""
    if pooled or len(residual) == 1:
        sizes = np.abs(residual[present])
        residual_share = max(1 - effective_dof.sum() / sizes.size, _LEAST_RESIDUAL_SHARE_OF_SOUNDING)
        return np.full(len(residual), max(_MEDIAN_TO_STD * median(sizes) / residual_share**0.5, LEAST_NOISE))
    residual_shares = np.maximum(1 - effective_dof / present.sum(axis=1), _LEAST_RESIDUAL_SHARE_OF_SOUNDING)
    return np.maximum(noise_level(residual, residual_shares, present), LEAST_NOISE)


def weights(residual: Floats, noise: Floats) -> Floats:
    """The factors on the residuals that turn least squares into Huber's loss, with a redescending tail."""
    size = np.abs(residual) / noise[:, None]
    return np.sqrt(_CORNER / np.maximum(size, _CORNER) * _GROSS / np.maximum(size, _GROSS))


def outliers(residual: Floats, noise: Floats) -> Mask:
    """The residuals that noise at this level hardly ever gives."""
    return np.abs(residual) > _OUTLIER * noise[:, None]


def capped(residual: Floats, noise: Floats) -> Floats:
    """The residuals, with an outlier counting as if it only just were one."""
    limit = _OUTLIER * noise[:, None]
    return np.minimum(np.maximum(residual, -limit), limit)


def capped_misfit(residual: Floats, noise: Floats) -> Floats:
    """Each row's sum of the squares of its `capped` residuals."""
    return (capped(residual, noise) ** 2).sum(axis=1)
