import io

import numpy as np
import pandas as pd
import pytest
import pyvista
from matplotlib.figure import Figure

import geoinv
from geoinv import views
from geoinv.views.appraisal import APPRAISAL
from geoinv.views.scene import sketch
from geoinv.views.scene.model import Scene


def arranged(kind, layout):
    survey = geoinv.synth(kind, stations=1 if layout == "single" else 9)
    if layout == "area":
        return survey.with_data(easting=np.arange(9) % 3 * 50.0, northing=np.arange(9) // 3 * 50.0)
    if layout == "unplaced":
        return geoinv.Survey(
            survey.dataset.drop_vars(["easting", "northing"]).assign(name=("station", ["$\\bad$"] * 9))
        )
    return survey


@pytest.mark.parametrize(
    ("kind", "layout", "x_label"),
    [
        ("mt", "single", "Resistivity (Ω m)"),
        ("mt", "line", "Distance along the line (km)"),
        ("mt", "unplaced", "Station, in the order read"),
        ("fdem", "single", "Conductivity (mS/m)"),
        ("fdem", "line", "Distance along the line (m)"),
        ("fdem", "area", "Easting (m)"),
    ],
)
def test_every_picture_draws_for_every_layout(kind, layout, x_label):
    result = geoinv.invert(arranged(kind, layout))
    draws = [picture.draw for picture in views.of(kind).PICTURES if picture.applies(result)]
    for draw in (*draws, APPRAISAL.draw, lambda figure, result: sketch.draw(figure, Scene([result]))):
        figure = Figure()
        draw(figure, result)
        figure.savefig(io.BytesIO(), dpi=20)
    assert result.plot().axes[0].get_xlabel() == x_label
    assert result.view(show=False).actors["model"].mapper.dataset.n_cells >= result.survey.n_stations


def test_a_section_runs_along_the_line_whatever_the_order_of_the_files():
    line = geoinv.synth("mt", stations=6)
    shuffled = geoinv.Survey(line.dataset.isel(station=[3, 0, 5, 1, 4, 2]))
    section = geoinv.invert(shuffled).plot().axes[0]
    np.testing.assert_allclose(section.collections[0].get_array(), geoinv.invert(line).model.T)
    assert section.yaxis_inverted()


@pytest.mark.parametrize("kind", ["mt", "fdem"])
def test_exports(tmp_path, kind):
    result = geoinv.invert(geoinv.synth(kind, stations=5))
    table = pd.read_csv(*geoinv.export(result, tmp_path / "model.csv"))
    assert list(table)[:3] == ["station", "depth", result.model.name]
    grid = pyvista.read(*geoinv.export(result, tmp_path / "model.vtu"))
    np.testing.assert_allclose(grid.cell_centers().points[:, [0, 2]], table[["easting", "depth"]] * [1, -1], atol=1e-6)
    np.testing.assert_allclose(grid[result.model.name], table[result.model.name])

    table.iloc[:, :3].to_csv(tmp_path / "plain.csv", index=False)
    np.testing.assert_allclose(
        geoinv.forward(result, tmp_path / "plain.csv").observed, geoinv.forward(result, result).observed
    )
    loaded = geoinv.load(result.save(tmp_path / "result.nc"))
    np.testing.assert_allclose(geoinv.invert(loaded).model, result.model)
