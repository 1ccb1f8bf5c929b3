"""Image volumes, such as attenuation maps: NIfTI, Interfile and NumPy."""

import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.limits import check_shape
from geoinv.data.mesh import Mesh
from geoinv.files import check_input
from geoinv.messages import InputError
from geoinv.readers import interfile


def is_npy(path: Path) -> bool:
    """Whether the file is a NumPy array."""
    with check_input(path).open("rb") as stream:
        return stream.read(6) == b"\x93NUMPY"


def read_npy(path: Path) -> Floats:
    """An array of real numbers. Mapping it first keeps a false header from claiming memory."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, SyntaxError, TokenError) as error:
        raise InputError(f"{path}: not a plain NumPy array, or cut short ({error}).") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path}: holds {array.dtype}, and not real numbers.")
    check_shape(f"{path}: the array", array.shape)
    return np.array(array, dtype=float)


def read_volume(path: Path) -> xr.DataArray:
    """A (z, y, x) volume. If the file states its voxel size, it gets a mesh centred on the axis of rotation."""
    if is_npy(path):
        return xr.DataArray(read_npy(path))
    if interfile.recognises(path):
        header = interfile.Header(path)
        slices = header.count(
            "matrix size [3]", int(header.number("number of slices", header.number("total number of images", 1)))
        )
        values = header.data((slices, header.count("matrix size [2]"), header.count("matrix size [1]")))[::-1]
        sizes = [header.number(f"scaling factor (mm/pixel) [{axis}]") for axis in (1, 2)]
        sizes.append(
            header.number("scaling factor (mm/pixel) [3]", sizes[0] * header.number("slice thickness (pixels)", 1))
        )
    else:
        values, sizes = _read_nifti(path)
    edges = (
        (np.arange(count + 1) - count / 2) * size / 1e3 for count, size in zip(values.shape[::-1], sizes, strict=True)
    )
    return Mesh(*edges).model("activity", values)


def _read_nifti(path: Path) -> tuple[Floats, list[float]]:
    import nibabel

    faults = nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError
    try:
        stored: Any = nibabel.load(path)
        check_shape(f"{path}: the image", stored.shape)
        image = nibabel.as_closest_canonical(nibabel.squeeze_image(stored))
        values = image.get_fdata()
    except InputError:
        raise
    except (*faults, OSError, ValueError, EOFError, zlib.error):
        raise InputError(f"{path}: not a whole NIfTI, Interfile or .npy volume.") from None
    if values.ndim != 3:
        raise InputError(f"{path}: the image has {values.ndim} dimensions, not 3.")
    # NIfTI's axes point right and forward; ours point left and back.
    return values[::-1, ::-1].T, [float(size) for size in image.header.get_zooms()[:3]]
