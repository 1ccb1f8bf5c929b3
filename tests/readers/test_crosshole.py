import numpy as np
import pytest

import geoinv
from geoinv import InputError
from geoinv.readers.crosshole.ramac import read_traces

AM13 = {
    "columns": {
        "source_easting": 1,
        "source_depth": 2,
        "receiver_easting": 3,
        "receiver_depth": 4,
        "traveltime": 5,
        "std": 6,
    },
    "units": {"traveltime": "ns"},
}
UNIFIED = (
    "3 # sensors\n# x y\n0 -1\n0 -2\n10 -1.5\n"
    "3\n#s g t err valid\n1 3 0.005 1e-4 1\n2 3 0.006 1e-4 1\n1 2 0.001 1e-4 0\n0\n"
)


def columns(survey):
    table = [survey.positions("source_"), survey.positions("receiver_"), 1e9 * survey.observed, 1e9 * survey["std"]]
    return np.column_stack(table), np.linalg.norm(table[0] - table[1], axis=1)


def assert_straight_ray_facts(survey, mean, lengths, velocities, uniform, rms):
    table, length = columns(survey)
    time = table[:, 6]
    slowness = length @ time / (length @ length)
    found = [time.mean(), length.min(), length.max(), (length / time).min(), (length / time).max(), 1 / slowness]
    assert found == pytest.approx([mean, *lengths, *velocities, uniform], rel=1e-4)
    assert np.sqrt(np.mean((time - slowness * length) ** 2)) == pytest.approx(rms, abs=1e-3)


def test_geo_eas(field):
    path = field("crosshole/AM13_data.eas")
    with pytest.raises(InputError, match=r"Sx, Sy, Sz.*--column traveltime"):
        geoinv.read(path, "crosshole")
    with pytest.raises(InputError, match="--unit traveltime=ns"):
        geoinv.read(path, "crosshole", columns=AM13["columns"])
    survey = geoinv.read(path, "crosshole", **AM13)
    table, _ = columns(survey)
    np.testing.assert_allclose(
        table[[0, -1]], [[0, 0, -2, 5, 0, -1, 39.9667, 0.8], [0, 0, -12, 5, 0, -12, 32.7667, 0.8]]
    )
    assert (len(table), len(np.unique(table[:, :6], axis=0)), len(set(table[:, 2]))) == (702, 611, 45)
    assert_straight_ray_facts(survey, 39.778666, (5, 7.0711), (0.12747, 0.16167), 0.14230, 2.520)


def test_bh_tomo(field):
    survey = geoinv.read(field("crosshole/t0102_tt.dat"), "crosshole")
    table, _ = columns(survey)
    expected = [
        [0.25, 2.96, -0.535, 0, 0, -0.665, 20.113636, 0.68181818],
        [0.25, 2.96, -13.735, 0, 0, -14.165, 30.477273, 1.090909],
    ]
    np.testing.assert_allclose(table[[0, -1]], expected)
    assert (len(table), len(set(table[:, 2])), len(set(table[:, 5]))) == (915, 45, 287)
    assert_straight_ray_facts(survey, 42.001421, (2.9710, 5.2510), (0.07107, 0.14783), 0.08417, 3.278)


def test_ramac(field, write):
    traces = read_traces(field("crosshole/t0102b.rad"))
    assert (traces.shape, traces.min(), traces.max(), traces.sum()) == ((322, 550), -5634, 3837, -216383)
    assert list(traces[0, :5]) == [-31, -28, 20, -8, -10] and list(traces[-1, -3:]) == [0, -1, -2]

    files = [field(f"crosshole/t0102b.{suffix}") for suffix in ("rad", "rd3", "tlf")]
    collars = write("hole,x,y,z\ntx,0.2533,2.9649,0.13\nrx,0,0,0\n")
    survey = geoinv.read(files, "crosshole", holes=collars, antenna_offset=0.665)
    amplitude, source = survey.observed.values, survey["source_upward"].values
    offset = np.abs(survey["receiver_upward"].values - source)
    np.testing.assert_allclose(source[::46], 0.13 - 0.665 - np.linspace(13.2, 11.4, 7))
    assert list(amplitude[[44, 321]]) == [9439, 549]
    along_hole = np.abs(survey["receiver_upward"].values - (source - 0.13))
    assert (along_hole.reshape(7, 46)[np.arange(7), np.nanargmax(amplitude.reshape(7, 46), axis=1)] < 0.35).all()
    assert np.isnan(amplitude[offset > 7]).all() and "only noise" in survey.warnings[0]
    near, distance = (amplitude > 300) & (offset < 3), np.hypot(2.976, offset)
    assert -np.polyfit(distance[near], np.log(amplitude * distance)[near], 1)[0] == pytest.approx(2.47, abs=0.01)
    assert near.sum() == 103


def test_unified_format(write):
    survey = geoinv.read(write(UNIFIED), "crosshole")
    np.testing.assert_allclose(
        columns(survey)[0], [[0, 0, -1, 10, 0, -1.5, 5e6, 1e5], [0, 0, -2, 10, 0, -1.5, 6e6, 1e5]]
    )
    assert "1 ray marked invalid" in survey.warnings[0]


def test_decibels_and_depths(write):
    survey = geoinv.read(
        write("Tx X,Tx Depth,Rx X,Rx Depth,Amplitude (dB),error\n0,5,30,6,-20,1\n0,9,30,6,40,2\n"), "crosshole"
    )
    np.testing.assert_allclose([survey["amplitude"], survey["std"]], [[0.1, 100], [0.011513, 23.026]], rtol=1e-4)
    np.testing.assert_array_equal(survey.positions("source_"), [[0, 0, -5], [0, 0, -9]])


def test_distances_along_deviated_holes(write):
    # B builds evenly from vertical to level over 100 m, toward the east: a quarter circle.
    bend = "".join(f"B,50,0,20,{d},90,{-90 + 0.9 * d}\n" for d in range(0, 101, 10))
    holes = write("hole,easting,northing,upward,distance,azimuth,dip\nA,0,0,10,0,0,-60\n" + bend, "holes.csv")
    rays = write("source_hole,source_distance,receiver_hole,receiver_distance,time (ms)\nA,20,B,100,30\nB,0,A,0,20\n")
    survey, radius = geoinv.read(rays, "crosshole", holes=holes), 200 / np.pi
    np.testing.assert_allclose(survey.positions("source_"), [[0, 10, 10 - 10 * np.sqrt(3)], [50, 0, 20]], atol=1e-6)
    np.testing.assert_allclose(survey.positions("receiver_"), [[50 + radius, 0, 20 - radius], [0, 0, 10]], atol=0.01)


def test_an_exported_table_reads_back(tmp_path):
    survey = geoinv.synth("crosshole", stations=40)
    again = geoinv.read(geoinv.export(survey, tmp_path / "rays.csv"), "crosshole")
    for name in again.dataset.variables:
        np.testing.assert_allclose(again[name], survey[name])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0 -1 5 0 -1 40 1 7\n" * 3, "seventh column"),
        ("sx,sz,rx,rz,amplitude\n0,-1,5,-1,-30\n", "--unit amplitude=dB"),
        ("source_depth,receiver_depth,amplitude\n1,2,30\n", "--separation"),
        (UNIFIED.replace("2 3 0.006", "2 4 0.006"), "from 1 to 3"),
        (UNIFIED[:-19], "cut short"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        geoinv.read(write(text), "crosshole")


def test_one_unit_serves_all_positions_and_errors_may_be_relative(write):
    survey = geoinv.read(
        write("sx (ft),sz,rx,rz,amplitude,error (%)\n0,-10,100,-20,4,5\n0,-20,100,-20,2,5\n"), "crosshole"
    )
    np.testing.assert_allclose(survey.positions("receiver_")[0], [30.48, 0, -6.096])
    np.testing.assert_allclose(survey["std"], [0.2, 0.1])


def test_named_holes_keep_their_sides(write):
    text = "source_hole,source_depth,receiver_hole,receiver_depth,amplitude\nA,1,B,2,5\nB,3,A,4,6\n"
    assert list(geoinv.read(write(text), "crosshole", separation=7)["source_easting"].values) == [0, 7]
    with pytest.raises(InputError, match="3 holes"):
        geoinv.read(write(text + "B,3,C,4,6\n"), "crosshole", separation=7)
