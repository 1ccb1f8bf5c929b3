"""A damaged file gives a survey or our own error, whatever the parser."""

import random
import re
import shutil
import struct
import zipfile

import netCDF4
import nibabel
import numpy as np
import openpyxl
import pytest
import xarray as xr
from sample_files import OTHERS, SAMPLES, SURVEYS, read

import geoinv
from geoinv import InputError
from geoinv.readers import kinds, volumes

WORDS = (b"", b"0", b"-1", b"NaN", b"inf", b"1e308", b"1e-320", b"99999999999", b"x", b'"', b"1,5", b"\xff", b"\n")


def damaged(content, rng):
    """Cut short, or with a byte, a word, a column or a line changed."""
    place, lines = rng.randrange(len(content)), content.split(b"\n")
    line = rng.randrange(len(lines))
    word = rng.choice(list(re.finditer(rb"[-+.\w]+|^", content)))
    everywhere = rb"(?<![-+.\w])%s(?![-+.\w])" % re.escape(word[0])
    return rng.choice(
        [
            content[:place],
            content[:place] + bytes([rng.randrange(256)]) + content[place + 1 :],
            content[:place] + content[place + rng.randrange(30) :],
            *[content[: word.start()] + rng.choice(WORDS) + content[word.end() :]] * 2,
            re.sub(everywhere, rng.choice(WORDS), content),
            b"\n".join(lines[:line] + lines[line + 1 :]),
            b"\n".join(lines[:line] + lines[rng.randrange(len(lines)) :]),
        ]
    )


def count_refusals(path, reader, trials):
    content, rng, refusals = path.read_bytes(), random.Random(path.name), 0
    for _ in range(trials):
        path.write_bytes(broken := damaged(content, rng))
        try:
            reader(path)
        except InputError:
            refusals += 1
        except Exception as error:
            error.add_note(f"The file held {broken!r}")
            raise
    return refusals


@pytest.mark.parametrize("name", [*SURVEYS, *OTHERS])
def test_damaged_samples(tmp_path, name):
    path = shutil.copytree(SAMPLES, tmp_path / "samples") / name
    read(path)
    assert count_refusals(path, read, 50)


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in (SAMPLES / "gravity.csv").read_text("utf-8").splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "stations.xlsx")
    return tmp_path / "stations.xlsx"


def test_damaged_workbooks_and_volumes(workbook, tmp_path):
    assert count_refusals(workbook, lambda path: geoinv.read(path, "gravity"), 40)
    nibabel.Nifti1Image(np.ones((3, 4, 5), "f4"), np.eye(4)).to_filename(tmp_path / "map.nii.gz")
    assert count_refusals(tmp_path / "map.nii.gz", volumes.read_volume, 40)


@pytest.mark.parametrize("layout", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.99])
def test_a_netcdf_grid_that_is_cut_short(tmp_path, layout, kept):
    path, axis = tmp_path / "grid.nc", 100.0 * np.arange(90)
    xr.Dataset({"faa": (("y", "x"), np.add.outer(axis, axis))}, {"x": axis, "y": axis}).to_netcdf(path, format=layout)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="cut short"):
        geoinv.read(path, "gravity")


@pytest.mark.parametrize("name", [name for name in SURVEYS if name != "sinogram.txt"])
def test_invert_on_a_field_file_names_the_command_that_imports_it(name):
    with pytest.raises(InputError, match=f"geoinv import {SURVEYS[name][0]} "):
        geoinv.invert(SAMPLES / name)


def test_the_kind_of_a_workbook_and_of_bare_numbers(workbook):
    assert "import gravity" in kinds.import_command(workbook)
    assert "where KIND is" in kinds.import_command(SAMPLES / "sinogram.txt")


def with_sheet(workbook, change):
    with zipfile.ZipFile(workbook) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(workbook, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name.endswith("sheet1.xml") else content)
    return workbook


@pytest.mark.parametrize("declared", [b"A1:B2", b"A1:XFD1048576"])
def test_a_sheet_is_read_whole_whatever_size_it_declares(workbook, declared):
    assert geoinv.read(with_sheet(workbook, lambda xml: xml.replace(b"A1:F7", declared)), "gravity").n_stations == 6


def test_limits_on_workbooks(workbook, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(InputError, match="unpacked, it is larger"):
        patch.setattr("geoinv.readers.workbook.MAX_BYTES", workbook.stat().st_size)
        geoinv.read(workbook, "gravity")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="limit of 40 cells"):
        patch.setattr("geoinv.readers.workbook.MAX_SHEET_CELLS", 40)
        geoinv.read(workbook, "gravity")
    with_sheet(workbook, lambda xml: b'<!DOCTYPE worksheet [<!ENTITY a "b">]>' + xml)
    with pytest.raises(InputError, match="damaged workbook"):
        geoinv.read(workbook, "gravity")


def test_limits_on_what_headers_declare(tmp_path, write):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createDimension("x", 10**11)
        file.createVariable("x", "f8", ("x",), chunksizes=(100,))
    header = bytearray(nibabel.Nifti1Image(np.ones((2, 2, 2), "f4"), np.eye(4)).to_bytes())
    header[42:48] = struct.pack("=3h", 30_000, 30_000, 30_000)
    (tmp_path / "huge.nii").write_bytes(header)
    interfile = (SAMPLES / "scan.h33").read_text().replace("[1] := 8", "[1] := 800000000")
    for attempt in (
        lambda: geoinv.load(tmp_path / "huge.nc"),
        lambda: geoinv.read(tmp_path / "huge.nc", "gravity"),
        lambda: volumes.read_volume(tmp_path / "huge.nii"),
        lambda: geoinv.read(write(interfile), "spect"),
        lambda: geoinv.read_mesh(write("9000 9000 9000\n0 0 0\n9000*1\n9000*1\n9000*1\n")),
        lambda: geoinv.read(write("<a>" * 51 + "</a>" * 51), "mt"),
    ):
        with pytest.raises(InputError, match="the limit"):
            attempt()


def test_the_limit_on_a_text_file(monkeypatch):
    monkeypatch.setattr("geoinv.readers.text.MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        geoinv.read(SAMPLES / "gravity.csv", "gravity")
