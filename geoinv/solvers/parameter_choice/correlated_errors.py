"""Telling from the data alone whether their errors are independent.

Independent errors have a flat spectrum. A potential field is smooth away from its sources, so in the quiet parts of a
survey the errors set a floor: the data are as strong at the shortest wavelengths as at somewhat longer ones. Gridding,
interpolation and smoothing remove that floor everywhere. So the spectrum is taken in small patches of neighbouring
stations, and the errors look correlated if hardly any patch has a floor.

No model takes part. A model's residuals would mislead, because they are alike wherever it under-fits an anomaly.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.spatial on first use

from geoinv.arrays import Floats, Integers


class _Comparison(NamedTuple):
    """Two bands of a patch's components, counted from the roughest, and the fall in power that is suspect.

    The fall is from the `longer` wavelengths to the `shortest`, in decades. Its limit is `suspect_fall` in a large
    survey. A small one may have no quiet part, so the limit is a decade higher for `few_data` stations.
    """

    shortest: slice
    longer: slice
    suspect_fall: float
    few_data: int


FEWEST_DATA = 32
"""Fewer data hardly fill more than one patch, and are not judged."""

# The sizes and thresholds are our own choices. scripts/validation/trust.py measures how often they err.
# A smaller patch has too few components to compare, and a larger one seldom lies clear of the anomalies.
_PATCH_ON_A_LINE = 16
_PATCH_ON_A_MAP = 25
_MOST_PATCHES = 400  # more would hardly change a quantile
_LINE_ASPECT_RATIO = 10  # a survey that is this many times longer than wide counts as a line
_QUIET_SHARE = 0.2  # of the patches; a floor in so many shows that the errors are independent

# In the quiet patches, independent errors alone give a fall of -0.2 to -0.45, and splines one of 0.6 or more.
_ON_A_MAP = (_Comparison(slice(0, 8), slice(8, 16), suspect_fall=0.1, few_data=170),)
_ON_A_LINE = (
    _Comparison(slice(0, 5), slice(5, 10), suspect_fall=0.1, few_data=70),
    # A running mean leaves the short wavelengths nearly flat, and shows only against longer ones.
    _Comparison(slice(0, 8), slice(10, 13), suspect_fall=-0.1, few_data=135),
)
_FEW_DATA_EXPONENT = 1.5  # the limit then follows the greatest falls that anomalies gave under independent noise
# Values at uneven positions were measured there, and not interpolated, so their limit is higher by this.
_MORE_IF_UNEVEN = 0.5

# Stations are even if nine in ten lie within a tenth of the median distance from their nearest neighbour.
_EVEN_SHARE = 0.9
_EVEN_TOLERANCE = 0.1

# Rounding to the last digit makes a floor too. It is the only one if the scatter is under this many times its own.
_ROUNDING_MARGIN = 1.2
_FINE_ROUNDING = (
    0.01  # of the data's standard deviation; a coarser last digit may well hide the errors of a measurement
)

# Linear interpolation puts many values exactly midway between those of their neighbours.
_EXACT = 1e-3  # of the scatter; a value that is so near the midpoint counts as on it
_LEAST_SHARE_MIDWAY = 0.01  # of the data, and at least the number below; noise puts fewer than one in 1,000 there
_FEWEST_MIDWAY = 6


def sign_of_correlation(positions: Floats, data: Floats) -> str | None:
    """Return, in words, the evidence that the errors of data at these map positions are correlated, or else None."""
    if data.size < FEWEST_DATA:
        return None
    power = _patch_spectra(positions, data)
    power = power[power.any(axis=1)]  # a patch of equal values has no spectrum
    if not power.size:
        return None
    is_even = _is_even(positions)

    for comparison in _ON_A_LINE if _is_a_line(positions) else _ON_A_MAP:
        limit = comparison.suspect_fall + (comparison.few_data / data.size) ** _FEW_DATA_EXPONENT
        if not is_even:
            limit += _MORE_IF_UNEVEN
        has_floor = power[:, comparison.longer].mean(axis=1) < 10**limit * power[:, comparison.shortest].mean(axis=1)
        if has_floor.mean() < _QUIET_SHARE:
            return "nearly everywhere, the values run more smoothly from one station to the next than noise would allow"
    if not is_even:
        return None

    scatter = np.sqrt(np.median(_roughest_third(power)))
    last_digit = np.diff(np.unique(data)).min()
    rounding_error = last_digit / np.sqrt(12)  # the standard deviation of a uniform distribution
    if scatter < _ROUNDING_MARGIN * rounding_error and last_digit < _FINE_ROUNDING * data.std():
        return "from one station to the next, the values scatter no more than their last digit is rounded"
    if _is_piecewise_linear(positions, data, tolerance=max(_EXACT * scatter, last_digit), scatter=scatter):
        return "many values lie exactly midway between those of their neighbours"
    return None


def local_scatter(positions: Floats, data: Floats) -> float:
    """Return the RMS of the data's shortest wavelengths: independent noise, and any anomaly too sharp to be sampled.

    There must be `FEWEST_DATA` or more.
    """
    return float(np.sqrt(_roughest_third(_patch_spectra(positions, data)).mean()))


def _is_piecewise_linear(positions: Floats, data: Floats, tolerance: float, scatter: float) -> bool:
    """Say whether far more data than by chance are within `tolerance` of the mean of two opposite neighbours."""
    if tolerance > scatter / 4:  # the last digit is too coarse to tell
        return False
    tree = scipy.spatial.KDTree(positions)
    spacings, nearest = (found[:, 1] for found in tree.query(positions, k=2))
    gaps, opposite = tree.query(2 * positions - positions[nearest])
    is_between = gaps < _EVEN_TOLERANCE * spacings
    departures = np.abs(data - (data[nearest] + data[opposite]) / 2)[is_between]
    n_midway = np.sum(departures <= tolerance)
    # Noise would put about twice as many in this band, which is twice as wide.
    n_beside = np.sum((tolerance < departures) & (departures <= 3 * tolerance))
    return bool(n_midway >= max(_LEAST_SHARE_MIDWAY * data.size, _FEWEST_MIDWAY + 2 * n_beside))


def _patch_spectra(positions: Floats, data: Floats) -> Floats:
    """Return the (patch, component) power of the data, from the roughest component to the smoothest.

    The patches lie all over the survey. Independent errors add their variance to every component.

    Stations need not be evenly spaced, so the eigenvectors of a smooth covariance stand in for sines and cosines. Any
    smooth one would serve; this is Matern's of order 7/2.
    """
    members, vectors = _patches(np.ascontiguousarray(positions, dtype=float).tobytes(), positions.shape[1])
    values = data[members] - data[members[:, :1]]
    return np.einsum("pij,pi->pj", vectors, values) ** 2


@lru_cache(maxsize=1)
def _patches(coordinates: bytes, n_axes: int) -> tuple[Integers, Floats]:
    """Return the stations of each patch, and its components. A run asks several times for those of one survey."""
    positions = np.frombuffer(coordinates).reshape(-1, n_axes)
    size = _PATCH_ON_A_LINE if _is_a_line(positions) else _PATCH_ON_A_MAP
    # The centres are drawn from the sorted stations, so that the order of a file does not matter.
    centres = np.random.default_rng(0).permutation(np.lexsort(positions.T))[:_MOST_PATCHES]
    _, members = scipy.spatial.KDTree(positions).query(positions[centres], k=size)

    distances = np.linalg.norm(positions[members][:, :, None] - positions[members][:, None], axis=-1)
    widths = distances.max(axis=(1, 2), keepdims=True)
    scaled = np.divide(distances, widths, out=np.zeros_like(distances), where=widths > 0)
    covariances = np.exp(-scaled) * (1 + scaled + 2 * scaled**2 / 5 + scaled**3 / 15)
    _, vectors = np.linalg.eigh(covariances)  # by rising eigenvalue, so the roughest come first
    return members, vectors


def _roughest_third(power: Floats) -> Floats:
    """Return each patch's mean power in the roughest third of its components."""
    return power[:, : power.shape[1] // 3].mean(axis=1)


def _is_a_line(positions: Floats) -> bool:
    length, width = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)[[0, -1]]
    return bool(width < length / _LINE_ASPECT_RATIO)


def _is_even(positions: Floats) -> bool:
    """Say whether the stations are as regular as the nodes of a grid, or of a resampled profile."""
    # The point nearest to a station is the station itself, so its neighbour is the second.
    spacings = scipy.spatial.KDTree(positions).query(positions, k=2)[0][:, 1]
    typical = np.median(spacings)
    return bool(np.mean(np.abs(spacings - typical) < _EVEN_TOLERANCE * typical) > _EVEN_SHARE)
