"""SPECT projections in DICOM's nuclear medicine multi-frame image. Only counts and geometry are read."""

import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from geoinv.arrays import Integers
from geoinv.data.limits import check_shape
from geoinv.messages import InputError, about
from geoinv.readers.spect.orbit import Projections, choose_window, turn

_NOT_PROJECTIONS = {
    "RECON TOMO": "a reconstructed volume",
    "RECON GATED TOMO": "a reconstructed volume",
    "STATIC": "a static frame",
    "WHOLE BODY": "a whole-body scan",
    "DYNAMIC": "a dynamic series",
    "GATED": "a gated planar series",
    "GATED TOMO": "gated projections, which must be summed first",
}


def recognises(path: Path) -> bool:
    """Whether the file has DICOM's marker."""
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


def read(path: Path, window: int | None) -> Projections:
    """The views of every head and rotation, in one energy window."""
    import pydicom

    faults = (pydicom.errors.InvalidDicomError, pydicom.errors.BytesLengthException, struct.error, EOFError, OSError)
    with about(path), warnings.catch_warnings(action="ignore"):
        try:
            return _projections(path, pydicom.dcmread(path), window)
        except InputError:
            raise
        except (*faults, AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"the DICOM file is damaged, or lacks part of the NM modules: {error}") from None


def _projections(path: Path, file: Any, window: int | None) -> Projections:
    if file.get("Modality") != "NM":
        raise InputError(f"this is a {file.get('Modality')} image, and not nuclear medicine (NM).")
    if (kind := file.ImageType[2].strip()) != "TOMO":
        raise InputError(
            f"this is {_NOT_PROJECTIONS.get(kind, 'another kind of image')} ({kind}). geoinv needs TOMO projections."
        )
    check_shape("the image", (file.get("NumberOfFrames") or 1, file.Rows, file.Columns))
    frames = file.pixel_array.reshape(-1, file.Rows, file.Columns) * float(file.get("RescaleSlope") or 1)

    def vector(name: str) -> Integers:
        given = file.get(name)
        return np.broadcast_to(np.array(1 if given is None else given) - 1, len(frames))

    windows, heads, rotations = map(vector, ("EnergyWindowVector", "DetectorVector", "RotationVector"))
    if "AngularViewVector" not in file:
        raise InputError("the file lacks the AngularViewVector, which says at what angle each frame was taken.")
    views = vector("AngularViewVector")
    chosen = np.flatnonzero(windows == choose_window(path, np.bincount(windows, frames.sum(axis=(1, 2))) + 0.0, window))
    detectors = file.get("DetectorInformationSequence") or [{}]
    first_starts = [detector.get("StartAngle") for detector in detectors]
    angles, radii = [], []
    for frame in chosen:
        rotation, head = file.RotationInformationSequence[rotations[frame]], heads[frame]
        start = float(rotation.StartAngle)
        if first_starts[head] is not None:  # as vendors do, though the standard leaves it out of TOMO images
            start += float(first_starts[head]) - float(file.RotationInformationSequence[0].StartAngle)
        elif head > 0:
            raise InputError(f"head {head + 1} has no StartAngle, so its place on the orbit is unknown.")
        step = rotation.get("AngularStep") or float(rotation.ScanArc) / rotation.NumberOfFramesInRotation
        angles.append(start + turn(rotation.RotationDirection) * abs(float(step)) * views[frame])
        distances = np.atleast_1d(
            np.array(detectors[head].get("RadialPosition") or rotation.get("RadialPosition") or 0, float)
        )
        radii.append(distances[min(views[frame], distances.size - 1)])
        orientation = detectors[head].get("ImageOrientationPatient")
        if orientation and float(orientation[5]) > 0.5:  # feet at the top: the picture is upside down
            frames[frame] = frames[frame, ::-1, ::-1].copy()
    row_size, bin_size = map(float, file.PixelSpacing)
    return Projections(
        frames[chosen], np.array(angles), bin_size, row_size, np.array(radii) if min(radii) > 0 else None
    )
