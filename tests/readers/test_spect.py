import numpy as np
import pydicom
import pytest
from pydicom.dataset import Dataset, FileMetaDataset

import geoinv
from geoinv import InputError
from geoinv.readers.interfile import Header

# Three unequal spots: to the left, back and head in mm, and strength. No mirror or turn maps them onto themselves.
SPOTS = ((42, -18, 10, 3.0), (-22, -38, -6, 2.0), (-10, 30, 2, 1.0))
ACROSS, DOWN = 4.0 * (np.arange(40) - 19.5), -4.0 * (np.arange(10) - 4.5)


def picture(angle):
    """What a camera sees from a DICOM angle: 0 is behind the patient and 90 at the left, with the head at the top."""
    camera = np.array([np.sin(np.radians(angle)), np.cos(np.radians(angle)), 0])
    to_the_right = np.cross(-camera, [0, 0, 1])
    return sum(
        300 * strength * np.exp(-((ACROSS - to_the_right @ place) ** 2 + (DOWN[:, None] - place[2]) ** 2) / 50)
        for *place, strength in SPOTS
    )


def assert_unmirrored(survey):
    model = geoinv.invert(survey, method="osem").model
    peaks = [float(model.sel(x=x / 1e3, y=y / 1e3, z=z / 1e3, method="nearest")) for x, y, z, _ in SPOTS]
    np.testing.assert_allclose(np.array(peaks) / float(model.max()), [1, 2 / 3, 1 / 3], atol=0.08)


def dicom_file(path, direction="CC", start=35.0, kind="TOMO", second_start=True):
    """Two heads and two windows, the first of them scatter, with the frames in no useful order."""
    frames = [(window, head, view) for view in range(16) for head in (1, 0) for window in (0, 1)]
    sign = 1 if direction == "CC" else -1
    pixels = [
        picture(start + 180 * head + sign * 11.25 * view) if window else np.ones((10, 40))
        for window, head, view in frames
    ]
    file, rotation, heads = Dataset(), Dataset(), [Dataset(), Dataset()]
    file.file_meta = FileMetaDataset()
    file.SOPClassUID, file.SOPInstanceUID = pydicom.uid.NuclearMedicineImageStorage, "1.2.3"
    file.set_pixel_data(np.round(pixels).astype("u2"), "MONOCHROME2", 16)
    file.Modality, file.ImageType, file.PatientName = "NM", ["ORIGINAL", "PRIMARY", kind, "EMISSION"], "Secret^Name"
    file.EnergyWindowVector, file.DetectorVector, file.AngularViewVector = (np.array(frames).T + 1).tolist()
    rotation.StartAngle, rotation.AngularStep, rotation.RotationDirection = start, 11.25, direction
    heads[0].RadialPosition, heads[1].RadialPosition = 200, list(range(210, 226))
    if second_start:
        heads[0].StartAngle, heads[1].StartAngle = start, (start + 180) % 360
    file.RotationInformationSequence, file.DetectorInformationSequence, file.PixelSpacing = [rotation], heads, [4, 4]
    file.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize(("direction", "start"), [("CC", 35), ("CW", 250)])
def test_dicom(tmp_path, direction, start):
    survey = geoinv.read(dicom_file(tmp_path / "scan.dcm", direction, start), "spect")
    assert survey.n_stations == 32 and "took 2" in survey.warnings[0]
    assert list(survey["radius"][:4].values) == [0.21, 0.2, 0.211, 0.2]
    assert b"Secret" not in survey.save(tmp_path / "survey.nc").read_bytes()
    assert_unmirrored(survey)
    assert (geoinv.read(tmp_path / "scan.dcm", "spect", window=1).observed == 1).all()


@pytest.mark.parametrize(("direction", "sign"), [("CW", -1), ("CCW", 1)])
def test_interfile(write, tmp_path, direction, sign):
    # 30 degrees past the top, in the direction of rotation.
    (tmp_path / "SCAN.I33").write_bytes(
        bytes(8) + np.array([picture(180 + sign * (30 + 6 * k)) for k in range(30)], ">u2").tobytes()
    )
    header = (
        "!INTERFILE :=\nname of data file := C:\\data\\scan.i33\ndata offset in bytes := 8\n!number of bytes "
        "per pixel := 2\n"
        "!matrix size [1] := 40\n!matrix size [2] := 10\nscaling factor (mm/pixel) [1] := 4\n!number of "
        "projections := 30\n"
        f"!extent of rotation := 180\n!direction of rotation := {direction}\nstart angle := 30 ; degrees\n"
    )
    assert_unmirrored(geoinv.read(write(header, "scan.h33"), "spect"))
    with pytest.raises(InputError, match="cut short"):
        geoinv.read(write(header.replace("projections := 30", "projections := 31"), "scan.h33"), "spect")


@pytest.mark.parametrize(("direction", "sign"), [("cw", -1), ("ccw", 1)])
def test_arrays_and_tables(tmp_path, direction, sign):
    np.save(tmp_path / "scan.npy", [picture(70 + sign * 12 * k) for k in range(30)])
    survey = geoinv.read(tmp_path / "scan.npy", "spect", pixel_size=4, arc=360, start_angle=70, direction=direction)
    assert_unmirrored(survey)
    table = geoinv.read(geoinv.export(survey, tmp_path / "scan.csv"), "spect")
    assert_unmirrored(table)
    assert not survey.warnings and not table.warnings
    assert "mirrors the image" in geoinv.read(tmp_path / "scan.npy", "spect").warnings[0]


def test_stir_projections(field):
    survey = geoinv.read(field("spect/stir-simset/input.hs"), "spect")
    counts = survey.observed.values
    assert counts.shape == (120, 64, 128) and counts.min() == 0 and counts[95, 17, 57] == counts.max()
    found = [counts.sum(), counts.max(), counts[0, 32, 64], counts[0].sum()]
    assert found == pytest.approx([25_157_262.6, 162.0771, 108.33827, 210_071.64], rel=3e-7)
    assert np.ptp(counts.sum(axis=(1, 2))) == pytest.approx(211_192 - 208_146, abs=2)
    profiles = counts[[0, 30, 60, 90], 44:54].sum(axis=1)
    np.testing.assert_allclose(profiles @ np.arange(128) / profiles.sum(axis=1), [63.7, 53.0, 66.7, 70.4], atol=0.06)
    assert list(survey["angle"][:2].values) == [0, 357] and (survey["radius"] == 0.15).all()
    assert float(survey["bin_size"]) == pytest.approx(0.00332)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dicom-recon/Jaszack.dcm", "reconstructed volume"),
        ("dicom-recon/linesource_tomo_recon.dcm", "reconstructed volume"),
        ("stir-sample-header/SPECT_Interfile_header.hs", "not beside it|cut short"),
    ],
)
def test_field_files_without_projections_are_refused(field, name, message):
    with pytest.raises(InputError, match=message):
        geoinv.read(field(f"spect/{name}"), "spect")


def test_faults_are_named(tmp_path):
    path = tmp_path / "scan.dcm"
    with pytest.raises(InputError, match="a static frame"):
        geoinv.read(dicom_file(path, kind="STATIC"), "spect")
    with pytest.raises(InputError, match="head 2 has no StartAngle"):
        geoinv.read(dicom_file(path, second_start=False), "spect")
    path.write_bytes(dicom_file(path).read_bytes()[:-999])
    with pytest.raises(InputError, match="damaged"):
        geoinv.read(path, "spect")
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(InputError, match="not a plain NumPy array"):
        geoinv.read(tmp_path / "objects.npy", "spect")


def test_a_sinogram_matrix_with_bin_numbers_and_angles(tmp_path):
    counts = np.round([picture(15 * k)[2] for k in range(12)])
    np.savetxt(
        tmp_path / "scan.csv", np.block([[0, np.arange(40)], [15 * np.arange(12)[:, None], counts]]), delimiter=","
    )
    survey = geoinv.read(tmp_path / "scan.csv", "spect", pixel_size=4)
    np.testing.assert_array_equal(survey.observed[:, 0], counts)
    np.testing.assert_array_equal(survey["angle"], 15 * np.arange(12))


@pytest.mark.parametrize(
    ("text", "numbers"), [("{150,151}", [150, 151]), ("150,151,152", [150, 151, 152]), ("4,5", [4.5])]
)
def test_commas_in_an_interfile_header(write, text, numbers):
    assert Header(write(f"!INTERFILE :=\nradii := {text}\n")).numbers("radii") == numbers
