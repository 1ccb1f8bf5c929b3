"""The slices in one DICOM file: a CT image, an enhanced multi-frame CT, or a reconstructed NM volume.

Sections are those of DICOM PS3.3. Only geometry and pixels are read, and nothing about the patient.
"""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geoinv import library_warnings
from geoinv.arrays import Floats
from geoinv.data.limits import check_shape
from geoinv.messages import InputError, about
from geoinv.readers.stacks import AIR_HU

_NAMES_A_MAP = re.compile(r"(?i)(?<![a-z])(mu|u|µ|att(en(uation)?)?|ac)[\W_]*map|transmission")
_PRIVATE_DIVISOR = (0x0033, 0x1038)  # some cameras' maps are divided by this; PyTomography reads it so too


class Slice(NamedTuple):
    """One frame of a file. Lengths are in mm, in the patient's frame."""

    path: Path
    frame: int
    position: Floats
    """That of the centre of its first pixel."""
    thickness: float
    slope: float
    intercept: float
    acquisition: int


class Series(NamedTuple):
    """What the slices of one volume share."""

    uid: str
    number: str
    modality: str
    frame_of_reference: str
    shape: tuple[int, int]
    orientation: tuple[float, ...]
    """The direction cosines along a row, and then down a column."""
    spacing: tuple[float, ...]
    """Between rows, and then between columns."""
    kilovolts: float
    is_derived: bool
    is_named_a_map: bool


class NoVolume(InputError):
    """The file is sound, and holds something other than slices of a CT or of a map."""


def is_dicom(path: Path) -> bool:
    """Whether the file has DICOM's marker, or begins with an element of group 2 or 8 as one without a preamble does."""
    with path.open("rb") as stream:
        start = stream.read(132)
    return start[128:] == b"DICM" or (start[:2] in (b"\x02\0", b"\x08\0") and start[3:4] == b"\0")


@contextmanager
def _opened(path: Path, with_pixels: bool) -> Iterator[Any]:
    import pydicom

    faults = (pydicom.errors.InvalidDicomError, pydicom.errors.BytesLengthException, struct.error, zlib.error)
    with about(path), library_warnings.ignored():
        try:
            yield pydicom.dcmread(path, stop_before_pixels=not with_pixels, force=True)
        except InputError:
            raise
        except (*faults, EOFError, OSError, AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"the DICOM file is damaged, or does not say where its slices lie: {error}") from None


def slices_in(path: Path) -> list[tuple[Series, Slice]]:
    """Read the header of a file. One that holds no part of a volume is refused with `NoVolume`."""
    with _opened(path, with_pixels=False) as file:
        refusal = _why_no_volume(file)
        if refusal is None:
            count = int(file.get("NumberOfFrames") or 1)
            check_shape("the image", (count, max(file.Rows, 1), max(file.Columns, 1)))
            return [_described(path, file, frame) for frame in range(count)]
    raise NoVolume(f"{path}: {refusal}")


def _why_no_volume(file: Any) -> str | None:
    modality = file.get("Modality")
    image_type = str(file.get("ImageType", ""))
    if modality not in ("CT", "NM"):
        return f"its modality is {modality or 'not stated'}. Attenuation needs a CT, or a map in an NM image."
    if modality == "NM" and "RECON TOMO" not in image_type:
        return "this NM image holds projections or planar views, and not an attenuation map."
    if "LOCALIZER" in image_type:
        return "this is the CT's scout view. Name one of its slices, or their folder."
    is_placed = "ImagePositionPatient" in file or "PerFrameFunctionalGroupsSequence" in file
    if "Rows" not in file or (modality == "CT" and not is_placed):
        return "this is a report or a picture with no position, and not a slice of the CT."
    return None


def _stated(file: Any, frame: int, group: str, name: str) -> Any:
    """Find an attribute of a frame: in its own functional group, in the shared one (C.7.6.16), or in the file."""
    for sequence, index in (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0)):
        items = file.get(sequence) and file.get(sequence)[index].get(group)
        if items and items[0].get(name) is not None:
            return items[0].get(name)
    return file.get(name)


def _described(path: Path, file: Any, frame: int) -> tuple[Series, Slice]:
    orientation = _stated(file, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    position = _stated(file, frame, "PlanePositionSequence", "ImagePositionPatient")
    thickness = float(_stated(file, frame, "PixelMeasuresSequence", "SliceThickness") or 0)
    row_spacing, column_spacing = map(float, _stated(file, frame, "PixelMeasuresSequence", "PixelSpacing"))
    if file.Modality == "NM":
        detector = (file.get("DetectorInformationSequence") or [file])[0]
        orientation = detector.get("ImageOrientationPatient") or orientation
        position = detector.get("ImagePositionPatient") or position
    if not orientation or not position:
        raise InputError("the image does not state its position and orientation in the patient.")
    cosines = np.array(orientation, float).reshape(2, 3)
    place = np.array(position, float).reshape(3)
    if file.Modality == "NM":  # the first slice alone is placed, and the others follow by a signed step (C.8.4.15)
        place += frame * float(file.get("SpacingBetweenSlices") or thickness) * np.cross(*cosines)

    labels = " ".join(str(file.get(name, "")) for name in ("ImageType", "SeriesDescription", "ImageID"))
    series = Series(
        uid=str(file.get("SeriesInstanceUID", "")) if file.Modality == "CT" else str(path),
        number=str(file.get("SeriesNumber") or ""),
        modality=file.Modality,
        frame_of_reference=str(file.get("FrameOfReferenceUID") or ""),
        shape=(int(file.Rows), int(file.Columns)),
        orientation=tuple(cosines.ravel()),
        spacing=(row_spacing, column_spacing),
        kilovolts=float(_stated(file, frame, "CTXRayDetailsSequence", "KVP") or 0),
        is_derived="DERIVED" in str(file.get("ImageType", "")),
        is_named_a_map=bool(_NAMES_A_MAP.search(labels)),
    )
    acquisition = int(file.get("AcquisitionNumber") or 0)
    return series, Slice(path, frame, place, thickness, *_rescale(file, frame), acquisition)


def _rescale(file: Any, frame: int) -> tuple[float, float]:
    """Return the slope and the intercept that turn stored values into real ones."""
    if file.Modality == "NM":
        mapping = (file.get("RealWorldValueMappingSequence") or [{}])[0]
        if mapping.get("RealWorldValueSlope"):
            return float(mapping["RealWorldValueSlope"].value), float(mapping.get("RealWorldValueIntercept") or 0)
        divisor = file[_PRIVATE_DIVISOR].value if _PRIVATE_DIVISOR in file else None
        if isinstance(divisor, int | float) and divisor > 0:
            return 1 / float(divisor), 0.0
    slope = _stated(file, frame, "PixelValueTransformationSequence", "RescaleSlope")
    intercept = _stated(file, frame, "PixelValueTransformationSequence", "RescaleIntercept")
    return float(slope or 1), float(intercept or 0)


def real_values(path: Path, slices: list[Slice]) -> Iterator[Floats]:
    """Yield the rescaled pixels of these slices of one file. The padding around a CT's round field becomes air."""
    import pydicom

    with _opened(path, with_pixels=True) as file:
        syntax = file.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
        if syntax.is_compressed and not pydicom.pixels.get_decoder(syntax).is_available:
            raise InputError(
                f"its pixels are compressed as {syntax.name}, for which no decoder is installed. "
                "Install python-gdcm, or export the series uncompressed."
            )
        frames = file.pixel_array.reshape(-1, file.Rows, file.Columns)
        padding = [file.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
        # Writers mix up the signed and the unsigned form of these, so they are cast to the pixels' own type.
        limits = np.array([value for value in padding if isinstance(value, int)], int).astype(frames.dtype)
        for each in slices:
            stored = frames[each.frame]
            values = stored.astype(np.float32) * each.slope + each.intercept
            if limits.size and file.Modality == "CT":
                values[(limits.min() <= stored) & (stored <= limits.max())] = AIR_HU
            yield values
