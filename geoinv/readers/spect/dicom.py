"""SPECT projections in DICOM's nuclear medicine multi-frame image (PS3.3, C.8.4). No patient details are read."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geoinv import library_warnings
from geoinv.arrays import Floats, Integers
from geoinv.data.limits import check_shape
from geoinv.messages import InputError, about, warn
from geoinv.readers.options import ReadOptions
from geoinv.readers.spect import dicom_centre, dicom_heads, scope
from geoinv.readers.spect.dicom_heads import Head, number, numbers
from geoinv.readers.spect.orbit import SAME_ANGLE, Sweep, repositioned, turn, unstated_direction
from geoinv.readers.spect.windows import Window, nuclides_in, windows_of

_NOT_PROJECTIONS = {
    "RECON TOMO": "a reconstructed volume",
    "RECON GATED TOMO": "a reconstructed volume",
    "STATIC": "a static frame",
    "WHOLE BODY": "a whole-body scan",
    "DYNAMIC": "a dynamic series",
    "GATED": "a gated planar series",
    "GATED TOMO": "gated projections, which must be summed first",
}
_VECTORS = ("EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector")
_FARTHEST_FOCUS = 2000  # mm; a longer focal distance stands for infinity
_MS_PER_S = 1e3


def recognises(path: Path) -> bool:
    """Whether the file has DICOM's marker, or lacks the preamble and starts with an element of group 2 or 8."""
    with path.open("rb") as stream:
        start = stream.read(2048)
    return start[128:132] == b"DICM" or (start[:2] in (b"\2\0", b"\x08\0") and b"1.2.840.10008." in start)


def read(path: Path, options: ReadOptions) -> list[Sweep]:
    """Read the views of every energy window, head and rotation."""
    import pydicom

    faults = (pydicom.errors.InvalidDicomError, pydicom.errors.BytesLengthException, struct.error, EOFError, OSError)
    with about(path), library_warnings.ignored():
        try:
            file = pydicom.dcmread(path, force=True)
            _check_kind(path, file)
            return _sweeps(path, file, options)
        except InputError:
            raise
        except (*faults, AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"the DICOM file is damaged, or lacks part of the NM modules: {error}") from None


def _check_kind(path: Path, file: Any) -> None:
    """Refuse all but emission projections through parallel holes."""
    if file.Modality != "NM":
        raise InputError(f"this is a {file.Modality} image, and not nuclear medicine (NM).")
    if (kind := file.ImageType[2].strip()) != "TOMO":
        raise InputError(
            f"this is {_NOT_PROJECTIONS.get(kind, 'another kind of image')} ({kind}). geoinv needs TOMO projections."
        )
    scope.check_emission(" ".join(file.ImageType[3:]))
    scope.check_camera(str(file.get("ManufacturerModelName") or ""))
    for detector in file.get("DetectorInformationSequence") or []:
        stated = str(detector.get("CollimatorType") or "")
        scope.check_collimator(stated)
        focus = number(detector, "FocalDistance") or 0
        is_focused = 0 < abs(focus) < _FARTHEST_FOCUS
        if stated != "PARA":
            scope.check_collimator(str(detector.get("CollimatorGridName") or ""))
            if is_focused:
                scope.check_collimator("converging" if focus > 0 else "diverging")
        elif is_focused:
            warn(
                f"{path.name}: the collimator is said to have parallel holes, and also a focus at {focus:g} mm. It was "
                "taken as parallel; if it is not, the image is distorted."
            )


def _frames(file: Any) -> Floats:
    """Decode the counts, as (frame, row, column)."""
    from pydicom import uid

    check_shape("the image", (file.get("NumberOfFrames") or 1, file.Rows, file.Columns))
    if "TransferSyntaxUID" not in file.file_meta:
        is_implicit = file.original_encoding[0]
        file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
    syntax = file.file_meta.TransferSyntaxUID
    try:
        pixels = file.pixel_array
    except RuntimeError:
        for syntaxes, package in (
            (uid.JPEGTransferSyntaxes, "pylibjpeg-libjpeg"),
            (uid.JPEGLSTransferSyntaxes, "pyjpegls"),
            (uid.JPEG2000TransferSyntaxes, "pylibjpeg-openjpeg"),
        ):
            if syntax in syntaxes:
                raise InputError(
                    f"the frames are compressed as '{syntax.name}', and no decoder that is installed reads them. Run "
                    f"`pip install pylibjpeg {package}`, or export the scan without compression."
                ) from None
        raise
    slope = number(file, "RescaleSlope") or 1.0
    return np.asarray(pixels.reshape(-1, file.Rows, file.Columns) * slope + (number(file, "RescaleIntercept") or 0))


def _sweeps(path: Path, file: Any, options: ReadOptions) -> list[Sweep]:
    frames = _frames(file)
    if "AngularViewVector" not in file:
        raise InputError("the file lacks the AngularViewVector, which says at what angle each frame was taken.")
    window_of, head_of, rotation_of, view_of = (_vector(file, name, len(frames)) for name in _VECTORS)
    windows = _windows(file, int(window_of.max()) + 1)
    items = list(file.RotationInformationSequence)
    # Some cameras write an item for each head, where the standard has one for each rotation.
    is_item_per_head = 1 < len(items) == head_of.max() + 1 and (not rotation_of.any() or (rotation_of == head_of).all())
    heads = dicom_heads.read(path, file, int(head_of.max()) + 1, is_item_per_head, options)
    heads = dicom_heads.checked_by_counts(path, heads, frames, head_of)
    sizes = [options.pixel_size] * 2 if options.pixel_size else [float(size) for size in file.PixelSpacing]
    facts = _facts(file)

    sweeps = []
    labels = np.column_stack([window_of, head_of, rotation_of])
    for label in np.unique(labels, axis=0):
        window, head_number, rotation = label
        chosen = np.flatnonzero((labels == label).all(axis=1))
        chosen = chosen[np.argsort(view_of[chosen], kind="stable")]
        views = view_of[chosen]
        if views[0] >= len(views):  # the numbers run on from the head or the rotation before
            views = views - views[0]
        if len(set(views)) < len(views):
            raise InputError(
                "several frames have the same window, head, rotation and view, so their angles are unknown."
            )
        head = heads[head_number]
        item = items[head_number if is_item_per_head else rotation]
        start = head.start
        if not is_item_per_head:
            start += (number(item, "StartAngle") or 0) - (number(items[0], "StartAngle") or 0)
        row_size, bin_size = sizes[::-1] if head.is_transposed else sizes
        duration = number(item, "ActualFrameDuration") or number(items[0], "ActualFrameDuration") or 0
        sweeps.append(
            Sweep(
                path=path,
                counts=head.upright(frames[chosen]),
                angle=start + _step(path, item, int(views[-1]) + 1, len(heads), options) * views,
                bin_size=bin_size,
                row_size=row_size,
                radius=_radii(head, item, views, head_number, len(heads)),
                axis_offset=np.full(len(views), head.axis_offset),
                duration=duration / _MS_PER_S if duration > 0 else None,
                window=windows[window],
                frames=chosen,
                traverse=number(items[0] if is_item_per_head else item, "TableTraverse"),
                facts=facts,
            )
        )
    centre = dicom_centre.centre(file, heads, sweeps)
    sweeps = [replace(sweep, centre=centre) for sweep in sweeps]
    if options.patient_position and "patient_position" in facts:
        return [repositioned(sweep, str(facts["patient_position"]), options.patient_position) for sweep in sweeps]
    return sweeps


def _vector(file: Any, name: str, frames: int) -> Integers:
    """Return each frame's index in one of the file's vectors, from 0."""
    values = numbers(file, name)
    if values.size not in (0, 1, frames) or (values < 1).any() or (values > np.iinfo(np.uint16).max).any():
        raise InputError(f"the {name} must give each of the {frames} frames a number from 1.")
    return np.broadcast_to(values.astype(int) - 1 if values.size else 0, frames)


def _step(path: Path, item: Any, views: int, heads: int, options: ReadOptions) -> float:
    """Return the degrees from one view of a rotation to the next, with their sign."""
    sign = turn(item.get("RotationDirection") or unstated_direction(path, options))
    step = abs(number(item, "AngularStep") or 0)
    arc = options.arc or number(item, "ScanArc")
    stated_views = number(item, "NumberOfFramesInRotation") or views
    if not step:
        if not arc:
            raise InputError("the file states neither AngularStep nor ScanArc. Give --arc DEGREES.")
        return sign * arc / stated_views
    # Writers differ on whether the arc includes the last step, and the other heads.
    meant = step * np.array([stated_views, views, views - 1, views * heads])
    if arc and options.arc is None and np.abs(meant - arc).min() > max(SAME_ANGLE, step / 2):
        warn(
            f"{path.name}: {views} views at steps of {step:g} degrees contradict the ScanArc of {arc:g}. The step was "
            f"used; if the arc is right, give --arc {arc:g}."
        )
    return sign * step


def _radii(head: Head, item: Any, views: Integers, head_number: int, heads: int) -> Floats | None:
    """Return each view's distance from the axis in mm: the head's own, or else the rotation's. Zero states none."""
    for source in (head.detector, item):
        radii = numbers(source, "RadialPosition")
        if radii.size and radii.min() > 0:
            if radii.size == heads * len(views):
                radii = radii.reshape(heads, -1)[head_number]
            return np.asarray(radii[np.minimum(views, radii.size - 1)])
    return None


def _windows(file: Any, count: int) -> list[Window]:
    items = list(file.get("EnergyWindowInformationSequence") or [])
    stated = []
    for item in items + [{}] * (count - len(items)):
        intervals = [
            (number(each, "EnergyWindowLowerLimit") or 0, number(each, "EnergyWindowUpperLimit") or 0)
            for each in item.get("EnergyWindowRangeSequence") or []
        ]
        stated.append((str(item.get("EnergyWindowName") or ""), intervals))
    return windows_of(stated)


def _meanings(items: list[Any], sequence: str) -> list[str]:
    """Return the meanings of the codes that these items hold in a sequence."""
    return [str(code.get("CodeMeaning") or "") for item in items for code in item.get(sequence) or []]


def _facts(file: Any) -> dict[str, str | float]:
    meanings = _meanings(file.get("RadiopharmaceuticalInformationSequence") or [], "RadionuclideCodeSequence")
    nuclides = dict.fromkeys(name for meaning in meanings for name in nuclides_in(meaning) or [meaning])
    facts = {
        "frame_of_reference": file.get("FrameOfReferenceUID"),
        "patient_position": _patient_position(file),
        "collimator": (file.get("DetectorInformationSequence") or [{}])[0].get("CollimatorGridName"),
        "manufacturer": file.get("Manufacturer"),
        "radionuclide": ", ".join(nuclides),
    }
    return {name: str(value) for name, value in facts.items() if value}


def _patient_position(file: Any) -> str | None:
    """Return PatientPosition, or the same from the codes of the NM/PET Patient Orientation module."""
    stated = str(file.get("PatientPosition") or "")
    if re.fullmatch("[HF]F(S|P|DR|DL)", stated):
        return stated
    entry = re.search("head|feet", " ".join(_meanings([file], "PatientGantryRelationshipCodeSequence")).lower())
    modifiers = _meanings(file.get("PatientOrientationCodeSequence") or [], "PatientOrientationModifierCodeSequence")
    lying = re.search("supine|prone", " ".join(modifiers).lower())
    return f"{entry[0][0]}F{lying[0][0]}".upper() if entry and lying else None
