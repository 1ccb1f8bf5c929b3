"""The shared table reader, through the gravity reader."""

import numpy as np
import openpyxl
import pytest

import geoinv
from geoinv import InputError

CLEAN = "easting,northing,upward,gravity\n1000.5,2000,10.25,-1.5\n1100,2100.5,11,0.125\n1200,2250,12.5,3\n"
VALUES = [[1000.5, 2000, 10.25, -1.5], [1100, 2100.5, 11, 0.125], [1200, 2250, 12.5, 3]]
BODY = CLEAN.partition("\n")[2]


def read(path, **options):
    survey = geoinv.read(path, "gravity", **options)
    return np.column_stack([survey.positions(), survey["gravity"]]), survey.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, line_end):
    path = write(("Levé gravimétrique\n" + CLEAN).replace("\n", line_end), "données 1.csv", encoding)
    np.testing.assert_array_equal(read(path)[0], VALUES)


SPELLINGS = {
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "comma and blank": CLEAN.replace(",", ", "),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "thousands": CLEAN.replace("1000.5", '"1,000.5"').replace("2000", '"2,000"'),
    "fortran": CLEAN.replace("1000.5", "1.0005D+03"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "titles and comments": "Survey 12, March 2020\n# x,y,z,g\n\n" + CLEAN.replace("3\n", "3\n# end\n"),
    "blank rows and trailing separators": CLEAN.replace("\n", ",,\n,,,,\n"),
    "commented header": "# " + CLEAN,
    "aliases in any case": "X,Y,ELEV,Bouguer_Anomaly\n" + BODY,
    "units in the header": "Easting (m),Northing [m],Height_m,Gravity (mGal)\n" + BODY,
    "units apart from their names": ("X (m),Y (m),Z (m),Gravity (mGal)\n" + BODY).replace(",", " "),
    "a row of units": "x,y,z,gz\nm,m,m,mGal\n" + BODY,
    "tabs that line columns up": CLEAN.replace(",", "\t").replace("1100\t", "1100\t\t"),
    "no header": BODY,
    "quoted names, as R writes them": '"name",' + CLEAN.replace("\n1", '\n"a",1'),
    "names that end in a number": "name," + CLEAN.replace("\n1", "\nLine 104,1"),
    "full-width marks": CLEAN.replace("gravity", "gravity\uff08mGal\uff09").replace("11,", "\uff11\uff11,"),
    "a line break in a quoted remark": "note," + CLEAN.replace("\n1", '\n"a ""b""\nc 1,2",1'),
    "a row of units with dashes": "x,y,z,gz (mGal)\n-,-,m,mGal\n" + BODY,
    "comma and blank between whole numbers": CLEAN.replace(",", ", ")
    .replace("\n", ", 1, 2, 3, 4, 5, 6\n")
    .replace("gravity, 1, 2, 3, 4, 5, 6", "gravity, a, b, c, f, i, j"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_read_like_the_clean_file(write, text):
    values, warnings = read(write(text))
    np.testing.assert_array_equal(values, VALUES)
    assert not warnings


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Title"], [], CLEAN.split()[0].split(","), *VALUES):
        book.active.append(row)
    book.save(tmp_path / "stations.xlsx")
    np.testing.assert_array_equal(read(tmp_path / "stations.xlsx")[0], VALUES)


def test_columns_and_units_by_option_and_header(write):
    path = write("Station,A,B,H (ft),FA,CBA (µGal),err\nLine 1,1.5,2,100,7,250,10\n=B,3,4,200,8,500,20\n")
    columns = {"easting": "b", "northing": 2, "gravity": "CBA"}
    survey = geoinv.read(path, "gravity", columns=columns, units={"easting": "km"})
    np.testing.assert_allclose(survey.positions(), [[2000, 1500, 30.48], [4000, 3000, 60.96]])
    np.testing.assert_allclose(survey["gravity"], [0.25, 0.5])
    np.testing.assert_allclose(survey["std"], [0.01, 0.02])
    assert list(survey["name"].values) == ["Line 1", "=B"]


def test_every_row_left_out_is_counted(write):
    values, warnings = read(write(CLEAN + "1,2,3,\n4,5,6,-9999\n7,NaN,8,9\nEnd of data\n"))
    np.testing.assert_array_equal(values, VALUES)
    assert "1 line of text (line 8)" in warnings[0]
    assert "3 rows" in warnings[1] and "line 5, 6, 7" in warnings[1]


def test_degrees_are_projected(write):
    survey = geoinv.read(write("lat,lon,height,gravity\n0,15,5,1\n0.001,15.001,5,2\n"), "gravity")
    assert survey.crs == "EPSG:32633"
    # On the equator a degree is 111,319 m east and 110,574 m north, and UTM scales both by 0.9996.
    np.testing.assert_allclose(survey.positions()[:, :2], [[500000, 0], [500111.275, 110.530]], atol=0.01)


def test_degrees_under_the_names_of_metres_draw_a_warning(write):
    assert "degrees" in read(write("x,y,z,g\n25.1,-26.2,5,1\n25.3,-26.4,5,2\n"))[1][0]


def test_an_ambiguous_comma_is_settled_by_option(write):
    path = write("x;y;z;g\n100;200;3;1,250\n400;500;6;2,500\n")
    with pytest.raises(InputError, match="--decimal"):
        read(path)
    assert read(path, decimal="comma")[0][0, 3] == 1.25
    assert read(path, decimal="point")[0][0, 3] == 1250


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.replace("0.125", "0.1x5"), {}, r"line 3, column 4 \('gravity'\): '0.1x5' is not a number"),
        (CLEAN.replace("1000.5,2000", "1o00.5,2ooo"), {}, "line 2"),
        (CLEAN.replace("0.125", "0,125"), {}, "line 3: 5 fields where 4"),
        (CLEAN.replace("2100.5,", ""), {}, "line 3: 3 fields where 4"),
        (CLEAN.replace("2100.5,", "").replace(",", " "), {}, "line 3: 3 fields where 4"),
        (CLEAN.replace("gravity", "reading"), {}, "--column gravity="),
        (CLEAN.replace("upward", "level"), {}, "--column upward="),
        (CLEAN.replace("gravity", "gravity (nT)"), {}, "--unit gravity="),
        (CLEAN.replace("gravity", "free air").replace(",", " "), {}, "5 words for 4 columns"),
        ("x,y,z,bouguer,free_air\n1,2,3,4,5\n", {}, "could each be the gravity"),
        (CLEAN, {"columns": {"gravity": 9}}, "matches no single column"),
        (CLEAN, {"columns": {"gravty": 4}}, "Did you mean 'gravity'"),
        (CLEAN, {"crs": "EPSG:0"}, "not a known coordinate system"),
        ("just some words\n", {}, "no rows of numbers"),
        ("", {}, "empty"),
        ("1,2\x01\x02\x03,3\n" * 9, {}, "not a text file"),
    ],
)
def test_faults_are_named(write, text, options, message):
    with pytest.raises(InputError, match=message):
        read(write(text), **options)


def test_a_file_edited_in_two_encodings(tmp_path):
    (tmp_path / "a.csv").write_bytes("x,y,z,g,name\n1,2,3,4,é\n".encode() + "50,6,7,8,ö\n".encode("cp1252"))
    assert list(geoinv.read(tmp_path / "a.csv", "gravity")["name"].values) == ["é", "ö"]


@pytest.mark.parametrize("row", ["Total,6350.5,33.75,1.6", "#DIV/0!,2300,13,4", "#1300,2300,13,4"])
def test_a_row_that_is_left_out_is_counted(write, row):
    values, warnings = read(write(f"{CLEAN}{row}\n"))
    np.testing.assert_array_equal(values, VALUES)
    assert "(line 5)" in warnings[0]


def test_swapped_degrees_are_told_from_the_coordinate_system(write):
    path = write("lon,lat,z,gz\n-25.2,27.1,900,1\n-25.3,27.2,910,2\n")
    with pytest.raises(InputError, match="seem swapped"):
        read(path, crs="EPSG:32735")
    assert not read(path, crs="EPSG:32735", columns={"longitude": 2, "latitude": 1})[1]
    assert "far outside" in read(path, crs="EPSG:32630")[1][0]
