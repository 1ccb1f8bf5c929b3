import numpy as np
import pandas as pd
import pytest

import geoinv
from geoinv import InputError
from geoinv.data.impedance import FIELD_UNIT, impedance

# File, frequencies (count, highest, lowest), position, then a frequency with rho and phase for xy and yx.
FACTS = [
    ("edi/15125A_imp.edi", 60, 10400, 0.35, -22.37081, 139.18864, 1.02, 119.08, 33.40, 440.36, -161.73),
    ("edi/15125A_spe.edi", 60, 10400, 0.35, -22.37081, 139.18864, 1.02, 119.08, 33.40, 440.36, -161.73),
    ("edi/VIC100_ANSIR.edi", 28, 0.25, 2.2888e-5, -34.50367, 141.99907, 0.25, 0.85882, 14.39, 0.59983, -165.08),
    ("edi/tf_edi_cgg.edi", 73, 825.404, 8.25404e-4, -30.93029, 127.22923, 1, 8.7998, 17.52, 8.3739, -166.10),
    ("edi/tf_edi_empower.edi", 98, 1e4, 3.43323e-4, 40.64811, -106.21242, 1.01562, 9.6612, 46.89, 10.568, -131.20),
    ("edi/tf_edi_metronix.edi", 73, 194, 6.9e-4, 22.69138, 139.70504, 1.02, 166.49, 19.61, 322.01, -173.71),
    ("edi/tf_edi_no_error.edi", 47, 1376.6, 0.0019, None, None, 0.9, 553.91, 66.45, 326.15, -110.63),
    ("edi/tf_edi_phoenix.edi", 80, 320, 3.4e-4, -22.82372, 139.29469, 1.02, 1160.4, 26.19, 762.88, -164.23),
    ("edi/tf_edi_quantec.edi", 41, 9939.1, 0.97656, -23.05113, 139.46753, 0.97656, 120.83, 14.83, 136.02, -170.88),
    ("edi/tf_edi_rho_only.edi", 28, 125.945, 3.66189e-4, -34.646, 137.006, 1.25, 4.9786, 12.87, 10.554, 18.32 - 180),
    ("emtf-xml/NMX20.xml", 33, 0.214844, 3.43323e-5, 34.47053, -108.71229, 0.214844, 10.328, 19.32, 6.2468, -162.51),
    ("emtf-xml/tf_xml_no_site_layout.xml", 26, 156.25, 0.36621, -30.58797, 138.95997,
     0.85449, 8.1355, 66.55, 193.83, -119.39),
    ("jones/tf_jfile.j", 12, 0.75, 0.0154919, None, None, 0.75, 349.38, 47.91, 544.10, -122.46),
]  # fmt: skip
LINE = {
    "pb44": (139.65680, 4.7945, 19.88, 6.2567, -150.38),
    "pb43": (139.67729, 3.3839, 22.31, 4.5934, -151.01),
    "pb42": (139.68754, 3.3343, 23.79, 6.2838, -151.86),
    "pb41": (139.69557, 3.4072, 23.77, 4.9567, -150.52),
    "pb40": (139.70117, 2.9383, 23.03, 5.3229, -151.75),
    "pb39": (139.70495, 3.4831, 23.21, 4.5725, -151.17),
    "pb37": (139.71557, 11.203, 20.81, 6.3181, -130.98),
    "pb35": (139.72288, 3.0181, 21.50, 2.9198, -146.80),
    "pb23": (139.73099, 2.6369, 26.87, 3.9115, -149.95),
    "pb25": (139.73714, 2.7937, 24.96, 3.6622, -149.46),
    "pb27": (139.74632, 3.6122, 25.31, 13.372, -150.87),
    "pb29": (139.75583, 2.2620, 26.58, 2.9812, -150.23),
    "pb30": (139.76163, 3.1438, 26.59, 3.5077, -150.14),
    "pb32": (139.77921, 2.3787, 26.69, 2.7041, -150.02),
    "pb33": (139.80001, 2.0700, 25.68, 3.0707, -152.25),
}
EDI = """>HEAD
DATAID="A 1"
LAT=-0:30:00 LONG=10:15:00
EMPTY=-1e7
>=MTSECT
>FREQ //3
10 1 0.1
>ZROT //3
30 30 30
>ZXYR ROT=ZROT //3
3.0 -1e7 1.0D+00
>ZXYI ROT=ZROT //3
4.0 2 1.5
>ZYXR ROT=ZROT //3
-3.0E+00-2.0E+00-1.0E+00
>ZYXI ROT=ZROT //3
-4 -2 -999
>END
"""


def exported(survey, tmp_path):
    return pd.read_csv(geoinv.export(survey, tmp_path / "data.csv")[0])


def assert_curves(row, rho_xy, phase_xy, rho_yx, phase_yx):
    assert [row.rho_xy, row.rho_yx] == pytest.approx([rho_xy, rho_yx], rel=1e-4)
    assert [row.phase_xy, row.phase_yx] == pytest.approx([phase_xy, phase_yx], abs=0.01)


@pytest.mark.parametrize("facts", FACTS, ids=lambda facts: facts[0])
def test_field_files(field, tmp_path, facts):
    name, count, highest, lowest, latitude, longitude, frequency, *curves = facts
    survey = geoinv.read(field(f"mt/{name}"), "mt")
    table = exported(survey, tmp_path)
    assert len(table) == count
    assert list(table.frequency.iloc[[0, -1]]) == pytest.approx([highest, lowest], rel=1e-5)
    assert_curves(table.iloc[(table.frequency - frequency).abs().argmin()], *curves)
    if latitude is None:
        assert "latitude" not in survey
    else:
        assert [survey["latitude"].item(), survey["longitude"].item()] == pytest.approx([latitude, longitude], abs=1e-5)
    assert bool(survey.warnings) == ("rho_only" in name or "jfile" in name)


def test_the_line(field, tmp_path):
    survey = geoinv.read(sorted(field("mt/line-pb").iterdir()), "mt")
    assert survey.observed.shape == (15, 43, 4)
    assert list(survey["frequency"][[0, -1]]) == pytest.approx([78.125, 0.004578], rel=1e-4)
    table, names = exported(survey, tmp_path).query("abs(frequency - 0.976563) < 1e-5"), list(survey.station_names)
    for name, (longitude, *curves) in LINE.items():
        assert survey["longitude"][names.index(name)] == pytest.approx(longitude, abs=1e-5)
        assert_curves(table.set_index("station").loc[name], *curves)
    east, north, _ = survey.positions()[names.index("pb33")] - survey.positions()[names.index("pb44")]
    assert np.hypot(east, north) == pytest.approx(14000, abs=60)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(101, abs=1.5)


def test_spectra_give_the_impedances_of_the_same_station(field):
    survey = geoinv.read([field("mt/edi/15125A_spe.edi"), field("mt/edi/15125A_imp.edi")], "mt")
    from_spectra, stored = (z[np.isfinite(z[:, 1])] for z in impedance(survey))
    assert (np.abs(from_spectra - stored) / np.abs(stored).max(axis=1, keepdims=True)).max() < 2e-5


def test_missing_values_and_variances(field):
    def read(name):
        return geoinv.read(field(f"mt/{name}"), "mt")

    cgg = read("edi/tf_edi_cgg.edi")
    assert np.isnan(impedance(cgg)[0, 0]).tolist() == [True, False, False, False]
    at_1_hz = cgg["std"].sel(frequency=1, method="nearest").sel(component="xy")
    assert (at_1_hz.item() / FIELD_UNIT) ** 2 == pytest.approx(2.714493e-4)
    assert read("edi/tf_edi_metronix.edi")["std"].isnull().sum(["station", "frequency"]).values.tolist() == [2, 1, 1, 1]
    assert read("edi/tf_edi_no_error.edi")["std"].count(["station", "frequency"]).values.tolist() == [0, 0, 47, 0]
    assert read("edi/VIC100_ANSIR.edi")["std"][0, -1].isnull().values.tolist() == [False, False, True, True]
    assert impedance(read("emtf-xml/NMX20.xml"))[0, 0, 1] / FIELD_UNIT == pytest.approx(3.143284 + 1.101737j)
    assert impedance(read("emtf-xml/tf_xml_no_site_layout.xml"))[0, 0, 1] / FIELD_UNIT == pytest.approx(
        267.26 + 219.7401j
    )


def test_conventions_are_recognised_and_named(field):
    folded = geoinv.read(field("mt/edi/tf_edi_rho_only.edi"), "mt")
    assert "folded" in folded.warnings[0] and (folded["rotation"] == 20).all()
    assert any("exp(-iwt)" in warning for warning in geoinv.read(field("mt/jones/tf_jfile.j"), "mt").warnings)


def test_a_table_of_logarithms(field, tmp_path):
    survey = geoinv.read(field("mt/tables/aushield.dat"), "mt")
    first = exported(survey, tmp_path).iloc[0]
    assert survey.n_data == 46 and "log10" in survey.warnings[0]
    expected = [50, 10**0.712, 0.0434 * np.log(10), 20.5, 4.5]
    assert [
        first.frequency,
        first.rho_xy,
        first.rho_xy_std / first.rho_xy,
        first.phase_xy,
        first.phase_xy_std,
    ] == pytest.approx(expected)


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_small_edi(write, encoding, line_end):
    survey = geoinv.read(write(EDI.replace("\n", line_end), encoding=encoding), "mt")
    expected = [[3 + 4j, -3 - 4j], [np.nan, -2 - 2j], [1 + 1.5j, np.nan]]
    np.testing.assert_allclose(impedance(survey)[0, :, 1:3] / FIELD_UNIT, expected)
    assert (survey["name"].item(), survey["latitude"].item(), survey["longitude"].item()) == ("A 1", -0.5, 10.25)
    assert (survey["rotation"] == 30).all() and "std" not in survey


def test_an_exported_table_reads_back(tmp_path):
    survey = geoinv.synth("mt", stations=3)
    again = geoinv.read(geoinv.export(survey, tmp_path / "line.csv"), "mt")
    np.testing.assert_allclose(impedance(again)[..., 1:3], impedance(survey)[..., 1:3])
    np.testing.assert_allclose(again["std"][..., 1:3], survey["std"][..., 1:3])
    np.testing.assert_array_equal(again.positions(), survey.positions())


def test_one_damaged_file_does_not_stop_the_others(write):
    survey = geoinv.read([write(EDI[:120], "bad.edi"), write(EDI, "good.edi")], "mt")
    assert survey.n_stations == 1 and "bad.edi" in survey.warnings[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EDI.replace("4.0 2 1.5", "4.0 2"), "line 12: >ZXYI declares 3 values and holds 2"),
        (EDI.replace("1.5", "1.S"), "'1.S' in >ZXYI is not a number"),
        (EDI[: EDI.index(">ZXYI")], "only one of"),
        (">HEAD\n>END\n", "neither a >FREQ"),
        ("<EM_TF><Data>", "damaged or cut short"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("S1\nZXY\n3\n1 2 3 4\n", "declares 3 rows"),
        ("period,rho,phase\n1,10,0.7\n2,20,0.8\n", "radians"),
        ("period,rho,phase\n1,100,45\n2,-20,45\n", "line 3: a resistivity must be positive"),
        ("1 10 45\n2 20 45\n", "--column frequency="),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        geoinv.read(write(text), "mt")


@pytest.mark.parametrize(
    "position", ["LAT=0:30:00 S\nLONG=10:15:00 W", "LAT=-0 30 00 LONG=-10 15 0", 'LAT="S0.5"\nLON=W10.25']
)
def test_edi_positions_in_any_spelling(write, position):
    survey = geoinv.read(write(EDI.replace("LAT=-0:30:00 LONG=10:15:00", position)), "mt")
    assert (survey["latitude"].item(), survey["longitude"].item()) == (-0.5, -10.25)


def test_positions_tell_unnamed_stations_apart(write):
    rows = "".join(f"{x},0,{f},100,45\n" for x in (0, 500) for f in (1, 10))
    assert geoinv.read(write("x,y,frequency,rho,phase\n" + rows), "mt").observed.shape == (2, 2, 4)
    with pytest.raises(InputError, match="frequencies repeat"):
        geoinv.read(write("a,b,frequency,rho,phase\n" + rows), "mt")


def test_lines_in_a_table(write, tmp_path):
    rows = ["A,1,0.1", ",1,1", "A,2,0.1", "A,2,1", "B,1,0.1", "B,1,1", ",3,0.1", ",3,1"]
    curves = "".join(f"{row},100,45\n" for row in rows)
    survey = geoinv.read(write("Line,station,period,rho,phase\n" + curves), "mt")
    again = geoinv.read(geoinv.export(survey, tmp_path / "curves.csv"), "mt")
    for each in (survey, again):
        assert list(each["line"].values) == ["A", "A", "B", ""]
        assert list(each["name"].values) == ["1", "2", "1 (2)", "3"]


def test_a_column_that_counts_the_rows_names_no_line(write):
    survey = geoinv.read(write("line,period,rho,phase\n1,0.1,100,45\n2,1,100,45\n"), "mt")
    assert survey.n_stations == 1 and "line" not in survey
