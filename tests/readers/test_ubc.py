import discretize
import numpy as np
import pytest

import geoinv
from geoinv import InputError

ROWS = "10 20 5 1.5 0.1\n30 40 6 -2.5 0.2 ! by the road\n"


def test_laguna_del_maule_observations(field):
    survey = geoinv.read(field("gravity/LdM_grav_obs.grv"), "gravity")
    table = np.column_stack([survey.positions(), survey["gravity"], survey["std"]])
    assert table.shape == (191, 5)
    np.testing.assert_array_equal(table[0], [362472.4, 6008599.5, 2185.513, -11.5534, 0.05])
    np.testing.assert_array_equal(table[-1], [362484.3, 5999890.6, 2693.787, 1.5806, 0.05])
    assert table[:, 3].mean() == pytest.approx(-0.580111, abs=1e-6)


def test_laguna_del_maule_mesh(field):
    mesh = geoinv.read_mesh(field("gravity/LdM_mesh.mesh"))
    assert mesh.shape == (40, 69, 69)
    assert [list(edges[[0, -1]]) for edges in mesh.edges] == [
        [355000, 372250],
        [5999000, 6016250],
        [-5250, 3000],
    ]
    assert list(mesh.widths[2][[0, -1]]) == [350, 100]


@pytest.mark.parametrize("top", ["", "2\n", "2\t\t\t\t\n", "! a comment\n\n2 ! stations\n\n"])
def test_the_count_line_is_optional(write, top):
    survey = geoinv.read(write(top + ROWS), "gravity")
    np.testing.assert_array_equal(survey.positions(), [[10, 20, 5], [30, 40, 6]])
    np.testing.assert_array_equal([survey["gravity"], survey["std"]], [[1.5, -2.5], [0.1, 0.2]])


def test_a_file_cut_short_is_refused(write):
    with pytest.raises(InputError, match="declares 3 rows, but 2 follow"):
        geoinv.read(write("3\n" + ROWS), "gravity")


def test_zero_errors_are_not_infinite_weights(write):
    survey = geoinv.read(write(ROWS.replace("0.1", "0")), "gravity")
    assert np.isnan(survey["std"][0]) and "zero or blank in 1 row" in survey.warnings[0]


def test_several_files_make_one_survey(write):
    survey = geoinv.read([write(ROWS), write("x,y,z,gz\n50,60,7,4\n", "more.csv")], "gravity")
    np.testing.assert_array_equal(survey["gravity"], [1.5, -2.5, 4])


def test_mesh_and_model_written_by_discretize(tmp_path, gravity_survey):
    theirs = discretize.TensorMesh([[300, 500, 700], [900, 400], [200, 100, 50, 25]], origin=(100, 250, -400))
    density = np.arange(24.0) / 100
    theirs.write_UBC("m.msh", models={"m.den": density}, directory=str(tmp_path))
    mesh = geoinv.read_mesh(tmp_path / "m.msh")
    for ours, expected in zip(mesh.edges, (theirs.nodes_x, theirs.nodes_y, theirs.nodes_z), strict=True):
        np.testing.assert_allclose(ours, expected)
    from_file = geoinv.forward(gravity_survey, tmp_path / "m.den")
    from_array = geoinv.forward(gravity_survey, mesh.model("density_contrast", 1e3 * density))
    np.testing.assert_allclose(from_file["gravity"], from_array["gravity"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 2 2\n0 0 0\n2*10\n2*10\n10\n", "call for 6 cell widths, but the file gives 5"),
        ("2 2 2\n0 0 0\n2*10\n10 -10\n2*10\n", "line 4: the cell width -10"),
        ("2 2 2\n0 0 top\n6*10\n", "line 2: expected a coordinate"),
        ("2 2 2\n0 0 0\n99999999999*10\n", "not a number of cells"),
        ("2 2 2\n", "too short"),
    ],
)
def test_mesh_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        geoinv.read_mesh(write(text))
