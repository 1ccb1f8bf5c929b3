"""Image volumes, such as attenuation maps: DICOM, NIfTI, Interfile and NumPy."""

import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data import medical, voxels
from geoinv.data.limits import check_shape
from geoinv.data.mesh import Mesh
from geoinv.data.survey import Survey
from geoinv.files import check_input
from geoinv.messages import InputError, about
from geoinv.readers import archives, ct, dicom_slices, interfile, stacks

_MM_PER_NIFTI_UNIT = {1: 1e3, 3: 1e-3}  # the codes of metres and micrometres; any other is taken for millimetres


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


def read_volume(path: Path, place: medical.Place | None = None) -> xr.DataArray:
    """Read a (z, y, x) volume from a file, or from the DICOM files in a folder or a zip archive.

    All but a NumPy array get a mesh, in the coordinates that the file states; Interfile states none, and is centred.
    They also get the attributes `units` ('HU' or '1/cm'), `format` and `description`, and from DICOM
    `frame_of_reference` and `kilovolts`. The `place` of the SPECT image helps to choose among several series.
    """
    if path.is_dir():
        return ct.read_best_series(path, ct.files_in(path, "**/*"), place)
    if is_npy(path):
        return xr.DataArray(read_npy(path))
    if dicom_slices.is_dicom(path):
        return ct.read_series_of(path)
    if interfile.recognises(path):
        return _read_interfile(path)
    if path.suffix.lower() == ".zip" or (zipfile.is_zipfile(path) and not is_nifti(path)):
        with archives.unpacked([path]) as files:
            if len(files) == 1 and is_nifti(files[0]):
                return _read_nifti(files[0])
            return ct.read_best_series(path, files, place)
    return _read_nifti(path)


def is_nifti(path: Path) -> bool:
    """Whether the name is that of a NIfTI file."""
    return path.name.lower().endswith((".nii", ".nii.gz"))


def read_activity(path: Path, survey: Survey, image: Mesh) -> xr.DataArray:
    """Read a NIfTI image of activity, in coordinates about the centre of a survey's `image`.

    One with the image's own voxels is taken voxel for voxel, as a result is. Another is placed by the patient's
    coordinates, or failing that with its origin at the centre of the image.
    """
    volume = _read_nifti(path)
    if medical.CONCENTRATION in volume.attrs["comment"]:
        raise InputError(f"{path}: is in Bq/ml, and a model is in counts. Export it again without --sensitivity.")
    own = Mesh.of(volume)
    if voxels.have_same_voxels(own, image):
        return image.model("activity", volume.values)
    stated = medical.stated_place(survey).centre
    in_patient = [] if np.isnan(stated).all() else [np.where(np.isnan(stated), voxels.middle(own), stated)]
    for centre in (*in_patient, np.zeros(3)):
        if all(edges[0] <= at <= edges[-1] for edges, at in zip(own.edges, centre, strict=True)):
            return own.shifted(-centre).model("activity", volume.values)
    raise InputError(f"{path}: by the coordinates that it states, it does not hold the centre of this survey's image.")


def _read_interfile(path: Path) -> xr.DataArray:
    header = interfile.Header(path)
    slices = header.count(
        "matrix size [3]", int(header.number("number of slices", header.number("total number of images", 1)))
    )
    values = header.data((slices, header.count("matrix size [2]"), header.count("matrix size [1]")))[::-1]
    sizes = [header.number(f"scaling factor (mm/pixel) [{axis}]") for axis in (1, 2)]
    sizes.append(
        header.number("scaling factor (mm/pixel) [3]", sizes[0] * header.number("slice thickness (pixels)", 1))
    )
    edges = [(np.arange(count + 1) - count / 2) * size for count, size in zip(values.shape[::-1], sizes, strict=True)]
    with about(path):
        volume = stacks.along_patient_axes(np.asarray(values, float), np.zeros(3), np.eye(3), edges)
    return volume.assign_attrs(format="Interfile", description="an Interfile image")


def _read_nifti(path: Path) -> xr.DataArray:
    import nibabel

    faults = nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError
    try:
        stored: Any = nibabel.load(check_input(path), mmap=False)  # Windows would lock a mapped file
        check_shape(f"{path}: the image", stored.shape)
        values = stored.get_fdata(dtype=np.float32)
    except InputError:
        raise
    except (*faults, OSError, ValueError, TypeError, EOFError, zlib.error):
        raise InputError(f"{path}: not a whole DICOM, NIfTI, Interfile or .npy volume.") from None
    if values.ndim < 3 or values.size != np.prod(values.shape[:3]) or not values.size:
        raise InputError(f"{path}: the image has the shape {values.shape}, and not that of one volume.")
    values = values.reshape(values.shape[:3])
    # Resampling programs write NaN where they had nothing, which is air.
    missing = np.isnan(values)
    if missing.any():
        is_ct = stacks.unit_of(np.nan_to_num(values)) == stacks.HOUNSFIELD
        values = np.where(missing, np.float32(stacks.AIR_HU if is_ct else 0), values)

    header = dict(stored.header) if hasattr(stored.header, "keys") else {}
    millimetres = _MM_PER_NIFTI_UNIT.get(int(header.get("xyzt_units", 0)) % 8, 1.0)  # the higher bits are for time
    affine = millimetres * (medical.RAS_FROM_LPS @ stored.affine)[:3]
    sizes = np.linalg.norm(affine[:, :3], axis=0)
    edges = [(np.arange(count + 1) - 0.5) * size for count, size in zip(values.shape, sizes, strict=True)]
    with about(path), np.errstate(invalid="ignore"):
        volume = stacks.along_patient_axes(values.T, affine[:, 3], affine[:, :3] / sizes, edges)
    return volume.assign_attrs(format="NIfTI", description="a NIfTI image", comment=str(header.get("descrip", "")))
