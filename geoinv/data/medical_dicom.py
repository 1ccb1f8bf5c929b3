"""A SPECT image as DICOM: a multi-frame NM image of the type RECON TOMO (PS3.3, A.5 and C.8.4)."""

import struct
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoinv import library_warnings
from geoinv.data import medical
from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey
from geoinv.files import PathLike, check_input, check_output, replacing
from geoinv.messages import InputError, warn
from geoinv.version import __version__

# The standard wants these in every image, but lets them be empty.
_PATIENT_AND_STUDY = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
)
_ALSO_COPIED = (
    "StudyInstanceUID",
    "StudyDescription",
    "IssuerOfPatientID",
    "PatientAge",
    "PatientSize",
    "PatientWeight",
)
_LARGEST_STORED = 32767  # which signed and unsigned pixels both hold
_SLICE_VECTOR = 0x00540080
_SERIES_NUMBER = 9001  # a high one keeps clear of the camera's own series


def write(model: xr.DataArray, stored: Survey | Result, path: Path, patient_from: PathLike | None) -> None:
    """Write transverse slices from the feet to the head. The patient and the study are those of `patient_from`."""
    import pydicom

    check_output(path, [patient_from])
    source = {} if patient_from is None else _patient_and_study(check_input(patient_from))
    place = medical.place_of(stored)
    now = datetime.now(UTC).astimezone()
    file = _item(
        **(dict.fromkeys(_PATIENT_AND_STUDY, "") | {"StudyInstanceUID": _new_uid()} | source),
        SpecificCharacterSet="ISO_IR 192",  # UTF-8
        SOPClassUID=pydicom.uid.NuclearMedicineImageStorage,
        SOPInstanceUID=_new_uid(),
        Modality="NM",
        ImageType=["DERIVED", "PRIMARY", "RECON TOMO", "EMISSION"],  # an NM image is always PRIMARY
        SeriesInstanceUID=_new_uid(),
        SeriesNumber=_SERIES_NUMBER,
        SeriesDescription=medical.caption(model),
        InstanceNumber=1,
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        DerivationDescription="Reconstructed from projections by geoinv. For research, not for diagnosis.",
        Manufacturer="geoinv",
        SoftwareVersions=__version__,
        PositionReferenceIndicator="",
    )
    file.FrameOfReferenceUID = _frame_of_reference(place, source.get("FrameOfReferenceUID"))
    file.file_meta = pydicom.dataset.FileMetaDataset()
    _add_pixels(file, model)
    _add_geometry(file, model, place)
    _add_acquisition(file, stored)
    with replacing(path) as temporary, library_warnings.ignored():
        file.save_as(temporary, enforce_file_format=True)


def _item(**attributes: Any) -> Any:
    import pydicom

    item = pydicom.Dataset()
    with library_warnings.ignored():  # a camera's own values are copied even if they break the rules
        for name, value in attributes.items():
            setattr(item, name, value)
    return item


def _new_uid() -> str:
    import pydicom

    return pydicom.uid.generate_uid(prefix=None)  # from a random UUID, which needs no registered root


def _decimals(*numbers: float) -> list[str]:
    """DICOM's decimal strings have at most 16 characters."""
    return [f"{number:.9g}" for number in numbers]


def _patient_and_study(path: Path) -> dict[str, str]:
    import pydicom

    faults = (pydicom.errors.InvalidDicomError, pydicom.errors.BytesLengthException, struct.error, EOFError, OSError)
    try:
        with library_warnings.ignored():
            source = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            names = (*_PATIENT_AND_STUDY, *_ALSO_COPIED, "FrameOfReferenceUID")
            found = {name: str(source.get(name)) for name in names if source.get(name)}
    except (*faults, LookupError, TypeError, ValueError, RuntimeError):
        found = {}
    if not found.keys() & {"PatientName", "PatientID", "StudyInstanceUID"}:
        raise InputError(f"{path}: not a DICOM file that names a patient or a study.")
    return found


def _frame_of_reference(place: medical.Place, of_source: str | None) -> str:
    """A viewer fuses images that share this UID, so an image with no known place must not claim the CT's."""
    if np.isnan(place.centre).all():
        warn("The image's place in the patient is not known, so a viewer cannot lay it over a CT by itself.")
        return _new_uid()
    if place.frame_of_reference and of_source and of_source != place.frame_of_reference:
        warn("The file for --patient-from is not in the image's frame of reference. Check that it is this patient's.")
    return place.frame_of_reference or of_source or _new_uid()


def _add_pixels(file: Any, model: xr.DataArray) -> None:
    """Store 16-bit whole numbers, with the slope that gives back the image's values."""
    values = np.nan_to_num(model.values)
    (slope,) = _decimals(np.abs(values).max() / _LARGEST_STORED or 1)
    is_signed = values.min() < 0  # as after filtered back projection
    pixels = np.round(values / float(slope)).astype("<i2" if is_signed else "<u2")
    file.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
    file.NumberOfFrames = len(pixels)

    code, meaning = (
        ("Bq/ml", "Becquerels/milliliter") if model.units == medical.CONCENTRATION else ("{counts}", "Counts")
    )
    mapping = _item(
        RealWorldValueSlope=float(slope),
        RealWorldValueIntercept=0.0,
        LUTLabel="ACTIVITY",
        LUTExplanation=medical.caption(model),
        MeasurementUnitsCodeSequence=[_item(CodeValue=code, CodingSchemeDesignator="UCUM", CodeMeaning=meaning)],
    )
    mapping.add_new("RealWorldValueFirstValueMapped", "SS" if is_signed else "US", int(pixels.min()))
    mapping.add_new("RealWorldValueLastValueMapped", "SS" if is_signed else "US", _LARGEST_STORED)
    file.RealWorldValueMappingSequence = [mapping]
    # The mapping is the standard's way for NM, and many programs know only the rescale of CT and PET.
    file.RescaleSlope = slope
    file.RescaleIntercept = "0"
    file.Units = "BQML" if model.units == medical.CONCENTRATION else "CNTS"


def _add_geometry(file: Any, model: xr.DataArray, place: medical.Place) -> None:
    dx, dy, dz = _decimals(*medical.voxel_sizes(model))
    file.PixelSpacing = [dy, dx]
    file.SliceThickness = dz
    file.SpacingBetweenSlices = dz  # positive: along the cross product of a row and a column, toward the head
    file.FrameIncrementPointer = _SLICE_VECTOR
    file.NumberOfSlices = len(model)
    file.SliceVector = list(range(1, len(model) + 1))
    file.NumberOfDetectors = 1
    detector = _item(
        CollimatorType="PARA",
        FocalDistance=None,
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
        ImagePositionPatient=_decimals(*medical.first_voxel(model, place)),
    )
    file.DetectorInformationSequence = [detector]


def _add_acquisition(file: Any, stored: Survey | Result) -> None:
    """Add what is known of the scan. The standard lets the sequences be empty where nothing is."""
    survey = survey_of(stored)
    file.NumberOfEnergyWindows = 1
    file.EnergyWindowInformationSequence = []
    if "peak_low" in survey and "peak_high" in survey:
        low, high = _decimals(float(survey["peak_low"]), float(survey["peak_high"]))
        limits = _item(EnergyWindowLowerLimit=low, EnergyWindowUpperLimit=high)
        file.EnergyWindowInformationSequence = [_item(EnergyWindowRangeSequence=[limits])]
    file.NumberOfRotations = 1
    file.RotationInformationSequence = []
    file.RadiopharmaceuticalInformationSequence = []
    file.PatientOrientationCodeSequence = []
    file.PatientGantryRelationshipCodeSequence = []
    file.CountsAccumulated = None
    corrections = {"ATTN": "attenuation_map", "SCAT": "scatter"}
    file.CorrectedImage = [code for code, variable in corrections.items() if variable in stored]
