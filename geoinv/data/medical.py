"""A SPECT image for other programs: its place in the patient, its unit, and the formats NIfTI and Interfile."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey
from geoinv.files import replacing
from geoinv.kinds import in_words
from geoinv.messages import InputError, check_positive, warn

CONCENTRATION = "Bq/ml"
RAS_FROM_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
"""NIfTI's axes point right, forward and up; DICOM's and ours left, back and up. The matrix is its own inverse."""

_BQ_PER_MBQ = 1e6
_ML_PER_MM3 = 1e-3
_UNEVEN_DURATIONS = 0.05  # of their mean; the clock's jitter between views is far less


class Place(NamedTuple):
    """Where an image lies in the patient."""

    centre: Floats
    """The x, y and z of its centre in DICOM's patient coordinates, in m. NaN stands for one that is not known."""
    frame_of_reference: str | None
    """The DICOM UID of those coordinates."""


def stated_place(survey: Survey) -> Place:
    """Return the place that the camera's file gave."""
    centre = [float(survey[name]) if name in survey else np.nan for name in ("centre_x", "centre_y", "centre_z")]
    return Place(np.array(centre), survey.dataset.attrs.get("frame_of_reference"))


def place_of(stored: Survey | Result) -> Place:
    """Return the place at which a result's CT or map was laid on it, or else the one that the camera's file gave."""
    used = stored["attenuation_map"].attrs if "attenuation_map" in stored else {}
    if "image_centre" in used:
        return Place(np.array(used["image_centre"]), used.get("frame_of_reference"))
    return stated_place(survey_of(stored))


def voxel_sizes(model: xr.DataArray) -> list[float]:
    """Return the size of a voxel along x, y and z, in mm."""
    return [1e3 * float(widths[0]) for widths in Mesh.of(model).widths]


def first_voxel(model: xr.DataArray, place: Place) -> Floats:
    """Return the patient coordinates of the centre of the first voxel, in mm. An unknown centre is put at zero."""
    unknown = [axis for axis, at in zip("xyz", place.centre, strict=True) if np.isnan(at)]
    if 0 < len(unknown) < 3:
        warn(
            f"The projections do not give the {in_words(unknown, 'and')} of the image's centre, so 0 was written, and "
            "the image may lie off the CT. Invert with the CT as --attenuation, which finds it."
        )
    return 1e3 * (np.nan_to_num(place.centre) + [float(model[axis][0]) for axis in "xyz"])


def in_becquerels(
    model: xr.DataArray, stored: Survey | Result, sensitivity: float, view_duration: float | None
) -> xr.DataArray:
    """Turn counts per view into Bq/ml, as a mean over the time of the scan. Decay is not corrected.

    `sensitivity` is that of one detector to a source in air, in counts/s/MBq. `view_duration` is in s, and by
    default the survey's.
    """
    check_positive("--sensitivity", sensitivity)
    check_positive("--view-duration", view_duration)
    if view_duration is None:
        if "view_duration" not in stored:
            raise InputError(
                "Bq/ml needs the time for which each view was counted, and the projections do not state it. "
                "Give --view-duration SECONDS beside --sensitivity."
            )
        durations = stored["view_duration"].values
        view_duration = float(durations.mean())
        if np.ptp(durations) > _UNEVEN_DURATIONS * view_duration:
            warn(f"The views took from {durations.min():g} to {durations.max():g} s. Bq/ml rests on their mean.")
    if isinstance(stored, Result) and "attenuation_map" not in stored:
        warn(
            "Attenuation was not corrected, so the Bq/ml are too low, in a body severalfold. Invert with --attenuation."
        )
    counts_per_becquerel = view_duration * sensitivity / _BQ_PER_MBQ
    millilitres = _ML_PER_MM3 * np.prod(voxel_sizes(model))
    return model.copy(data=model.values / (counts_per_becquerel * millilitres)).assign_attrs(units=CONCENTRATION)


def caption(model: xr.DataArray) -> str:
    """Say what an image holds, within the 64 characters of a DICOM description."""
    unit = f"{CONCENTRATION}, not decay corrected" if model.units == CONCENTRATION else model.units
    return f"geoinv, research only; {unit}"


def write_nifti(model: xr.DataArray, place: Place, path: Path) -> None:
    """Write the image in the patient's frame, or about the axis of rotation if its place is not known."""
    import nibabel

    affine = np.diag([*voxel_sizes(model), 1])
    affine[:3, 3] = first_voxel(model, place)
    affine = RAS_FROM_LPS @ affine
    image = nibabel.Nifti1Image(model.values.T.astype(np.float32), affine)
    image.set_qform(affine, "scanner")
    if not np.isnan(place.centre).all():
        image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = caption(model)
    with replacing(path) as temporary:
        content = image.to_bytes()
        temporary.write_bytes(gzip.compress(content) if path.suffix.lower() == ".gz" else content)


def data_file(header: Path) -> Path:
    """Where an Interfile header's voxels go."""
    return header.with_suffix(".v" if header.suffix.lower() == ".hv" else ".i33")


def write_interfile(model: xr.DataArray, path: Path) -> None:
    """Transverse slices from head to feet, seen from the feet. The format has no place for a position."""
    (dx, dy, dz), (slices, rows, columns) = voxel_sizes(model), model.shape
    keys = {
        "!INTERFILE": "",
        "!imaging modality": "nucmed",
        "!version of keys": "3.3",
        "!GENERAL DATA": "",
        "!data offset in bytes": 0,
        "!name of data file": data_file(path).name,
        "!GENERAL IMAGE DATA": "",
        "!type of data": "Tomographic",
        "!total number of images": slices,
        "imagedata byte order": "LITTLEENDIAN",
        "!SPECT STUDY (general)": "",
        "!number of images/energy window": slices,
        "!process status": "Reconstructed",
        "!matrix size [1]": columns,
        "!matrix size [2]": rows,
        "!matrix size [3]": slices,
        "!number format": "short float",
        "!number of bytes per pixel": 4,
        **{f"scaling factor (mm/pixel) [{axis}]": f"{size:.8g}" for axis, size in enumerate((dx, dy, dz), 1)},
        "!SPECT STUDY (reconstructed data)": "",
        "!number of slices": slices,
        "slice thickness (pixels)": f"{dz / dx:.8g}",
        "centre-centre slice separation (pixels)": f"{dz / dx:.8g}",
        **({"quantification units": CONCENTRATION} if model.units == CONCENTRATION else {}),
        "!END OF INTERFILE": "",
    }
    with replacing(path) as header, replacing(data_file(path)) as voxels:
        voxels.write_bytes(model.values[::-1].astype("<f4").tobytes())
        text = "".join(f"{key} := {value}\n" for key, value in keys.items())
        header.write_bytes(text.encode(errors="surrogateescape"))  # the data file's name keeps its own bytes
