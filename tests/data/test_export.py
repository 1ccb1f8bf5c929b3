import discretize
import numpy as np
import pandas as pd
import pytest
import pyvista

import geoinv


def assert_cells_match(result, centres, values):
    """Each exported value is the model's at the exported position, and no rock is left out."""
    x, y, z = (pd.Series(along).to_xarray() for along in np.asarray(centres).T)
    np.testing.assert_allclose(values, result.model.sel(x=x, y=y, z=z, method="nearest", tolerance=1e-6), rtol=1e-8)
    assert np.isfinite(values).sum() == result.model.count()


def test_csv(tmp_path, gravity_result):
    table = pd.read_csv(*geoinv.export(gravity_result, tmp_path / "model.csv"))
    assert list(table) == ["easting", "northing", "upward", "density_contrast"]
    assert table.notna().all(axis=None)
    assert_cells_match(gravity_result, table.iloc[:, :3], table["density_contrast"])


@pytest.mark.parametrize("name", ["model.vtr", "model.vtu", "model.vtk"])
def test_vtk(tmp_path, gravity_result, name):
    grid = pyvista.read(*geoinv.export(gravity_result, tmp_path / name))
    assert_cells_match(gravity_result, grid.cell_centers().points, grid["density_contrast"])


def test_ubc_in_discretize(tmp_path, gravity_result):
    model_file, mesh_file = geoinv.export(gravity_result, tmp_path / "model.den")
    mesh = discretize.TensorMesh.read_UBC(str(mesh_file))
    values = mesh.read_model_UBC(str(model_file))
    assert_cells_match(gravity_result, mesh.cell_centers, np.where(values == -100, np.nan, 1e3 * values))


@pytest.mark.parametrize("name", ["model.csv", "model.den"])
def test_an_exported_model_gives_the_predicted_data(tmp_path, gravity_result, name):
    geoinv.export(gravity_result, tmp_path / name)
    np.testing.assert_allclose(
        geoinv.forward(gravity_result, tmp_path / name)["gravity"], gravity_result.predicted, atol=1e-6
    )


@pytest.mark.parametrize("name", ["data.csv", "data.grv"])
def test_exported_data_read_back(tmp_path, gravity_result, name):
    again = geoinv.read(geoinv.export(gravity_result, tmp_path / name, "data"), "gravity")
    for variable in ("easting", "northing", "upward", "gravity", "std"):
        np.testing.assert_allclose(again[variable], gravity_result[variable], rtol=1e-13)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    survey = geoinv.Survey.from_arrays("gravity", easting=0, northing=0, upward=0, gravity=-1, name=["=1+1", "a,b"])
    table = pd.read_csv(*geoinv.export(survey, tmp_path / "data.csv"))
    assert list(table["name"]) == ["'=1+1", "a,b"] and list(table["gravity"]) == [-1, -1]


def test_a_users_own_mesh_is_not_replaced(write, tmp_path, gravity_result):
    mesh = write("1 1 1\n0 0 0\n1 1 1\n", "mine.msh")
    with pytest.raises(geoinv.InputError, match="would replace"):
        geoinv.export(gravity_result, tmp_path / "mine.den")
    assert list(tmp_path.iterdir()) == [mesh] and mesh.read_text().startswith("1 1 1")
