"""What the projections say about the body before any inversion: where it is, and what attenuates."""

import numpy as np
from scipy import ndimage

from geoinv.arrays import Floats, Mask
from geoinv.physics.spect.camera import Camera

_NULL = 0.01  # of the typical counts; a ray with fewer is empty, but for stray counts
_OUTLINE = 0.25  # of the body's typical activity; a lower share takes in faint tissue, and also the image's blur
_LEAST_WEIGHT = 1e-6  # it keeps a mean over dead bins alone from dividing by zero

_LEVEL_PASSES = 3  # each leaves out more of the empty space
_BACKGROUND_RATIO = 3  # values this many times under the level count as empty space
_SMOOTHING_PIXELS = (0.7, 1, 1)  # standard deviations over view, bin and row; more would blur the body's edge
_SMOOTHED_BINS = float(np.prod(2 * np.sqrt(np.pi) * np.array(_SMOOTHING_PIXELS)))  # how many that Gaussian averages

# A spike differs from the median of its neighbours by more than counting and the change between views explain.
_SPIKE_VIEWS = 5
_SPIKE_ROWS = 3
_SPIKE_DEVIATIONS = 4  # of Poisson noise
_CHANGE_BETWEEN_VIEWS = 0.25  # of the median


def typical_level(values: Floats) -> float:
    """Return the level of most of an image, whatever empty space surrounds it and whatever hot spot it holds."""
    level = float(values.mean())
    for _ in range(_LEVEL_PASSES):
        level = float(np.median(values[values >= level / _BACKGROUND_RATIO]))
    return level


def smoothed(projections: Floats, pixels: tuple[float, float, float] = _SMOOTHING_PIXELS) -> Floats:
    """Average the counts with their neighbours, by a Gaussian of so many pixels, passing over dead bins."""
    live = np.isfinite(projections)
    total = ndimage.gaussian_filter(np.nan_to_num(projections), pixels, mode="nearest")
    weight = ndimage.gaussian_filter(live.astype(np.float32), pixels, mode="nearest")
    return total / np.maximum(weight, _LEAST_WEIGHT)


def without_spikes(projections: Floats) -> Floats:
    """Return the counts, with NaN where they differ grossly from those of the same bin in the views beside."""
    window = (_SPIKE_VIEWS, 1, min(_SPIKE_ROWS, projections.shape[2]))
    usual = ndimage.median_filter(np.nan_to_num(projections), window, mode="nearest")
    allowed = _SPIKE_DEVIATIONS * np.sqrt(usual + 1) + _CHANGE_BETWEEN_VIEWS * usual
    return np.where(np.abs(projections - usual) > allowed, np.nan, projections)


def null_share(camera: Camera, projections: Floats, scatter: Floats) -> Floats:
    """Return the share of each voxel's rays that are empty (Haber, 1997). Where it is high, nothing emits.

    A ray is empty if it holds the expected `scatter` alone, to within one standard deviation of that scatter's noise.
    """
    counts = smoothed(projections - scatter)
    live = np.isfinite(projections)
    null = live & (counts <= _NULL * typical_level(np.maximum(counts, 0)) + np.sqrt(scatter / _SMOOTHED_BINS))
    null_rays = camera.sum_over_rays(null)
    live_rays = camera.sum_over_rays(live if not live.all() else live[:, :, :1])  # whole rows are all alike
    return null_rays / np.maximum(live_rays, _LEAST_WEIGHT)


def body_outline(activity: Floats) -> Mask:
    """Return the voxels inside the body, from a rough (z, y, x) image.

    Cold tissue attenuates too, so gaps between active parts are filled along each of the three axes.
    """
    rough = ndimage.gaussian_filter(activity, 1, mode="nearest")
    body = ndimage.binary_opening(rough > _OUTLINE * typical_level(rough), np.ones((1, 3, 3)))
    for axis in (2, 1, 0, 2, 1):
        before = np.maximum.accumulate(body, axis=axis)
        body = before & np.flip(np.maximum.accumulate(np.flip(body, axis), axis=axis), axis)
    return body
