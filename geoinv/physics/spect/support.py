"""What the projections say about the body before any inversion: where it is, and what attenuates."""

import numpy as np
import xarray as xr
from scipy import ndimage

from geoinv.arrays import Floats, Mask
from geoinv.data.mesh import Mesh
from geoinv.messages import InputError
from geoinv.physics.spect.camera import Camera

_NULL = 0.01  # of the typical counts
_OUTLINE = 0.25  # of the body's typical activity
_DENSEST = 3.0  # 1/cm


def typical_level(values: Floats) -> float:
    """The level of most of an image, whatever empty space surrounds it and whatever hot spot it holds."""
    level = float(values.mean())
    for _ in range(3):
        level = float(np.median(values[values >= level / 3]))
    return level


def smoothed(projections: Floats) -> Floats:
    """Counts averaged with their neighbours, passing over dead bins."""
    live = np.isfinite(projections)
    total, weight = (
        ndimage.gaussian_filter(part, (0.7, 1, 1), mode="nearest")
        for part in (np.nan_to_num(projections), live.astype(np.float32))
    )
    return total / np.maximum(weight, 1e-6)


def without_spikes(projections: Floats) -> Floats:
    """The counts, with NaN where they differ grossly from those of the same bin in the views beside."""
    usual = ndimage.median_filter(np.nan_to_num(projections), (5, 1, min(3, projections.shape[2])), mode="nearest")
    return np.where(np.abs(projections - usual) > 4 * np.sqrt(usual + 1) + usual / 4, np.nan, projections)


def null_share(camera: Camera, projections: Floats) -> Floats:
    """The share of each voxel's rays that hold next to no counts (Haber, 1997): where it is high, nothing emits."""
    counts, live = smoothed(projections), np.isfinite(projections)
    null = live & (counts <= _NULL * typical_level(counts))
    return camera.back_project(null.astype(float), camera.views) / np.maximum(
        camera.back_project(live.astype(float), camera.views), 1e-6
    )


def body_outline(activity: Floats) -> Mask:
    """The voxels inside the body, from a rough (z, y, x) image.

    Cold tissue attenuates too, so gaps between active parts are filled along each of the three axes.
    """
    rough = ndimage.gaussian_filter(activity, 1, mode="nearest")
    body = ndimage.binary_opening(rough > _OUTLINE * typical_level(rough), np.ones((1, 3, 3)))
    for axis in (2, 1, 0, 2, 1):
        before = np.maximum.accumulate(body, axis=axis)
        body = before & np.flip(np.maximum.accumulate(np.flip(body, axis), axis=axis), axis)
    return body


def checked_attenuation(given: float | xr.DataArray, mesh: Mesh) -> float | Floats:
    """A uniform value or a map on the voxels, in 1/cm."""
    values: float | Floats
    if not isinstance(given, xr.DataArray):
        values = given
    elif "dx" in given.coords:
        values = np.nan_to_num(mesh.sample(given))
    elif given.shape == mesh.shape:
        values = given.values
    else:
        raise InputError(f"The attenuation map has the shape {given.shape}, and the image {mesh.shape} (z, y, x).")
    if not (np.min(values) > -0.02 and 0 < np.max(values) < _DENSEST):
        raise InputError(
            f"The attenuation runs from {np.min(values):g} to {np.max(values):g}. It must be in 1/cm, where water "
            "is about 0.15, and not in Hounsfield units."
        )
    return np.maximum(values, 0)
