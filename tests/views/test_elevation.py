"""Layers are placed by elevation, alike in sections, in the scene and in exports."""

import numpy as np
import pandas as pd
import pytest
import pyvista
from drawn import along_easting, column_at, figure_of, parallel, placed, sections, with_variables, words

import geoinv
from geoinv.views import comparison
from geoinv.views.scene.model import Scene
from geoinv.views.scene.parts import SHOWN
from geoinv.views.soundings import elevation, layout
from geoinv.views.soundings.sections import Section

HILL = np.array([100, 400, 900, 1400, 900, 400, 100.0])
CONDUCTOR = -200
BETWEEN = np.sqrt(1000 * 5)  # ohm m, midway between the hill and the conductor
LAYER = 0.26  # the thickness of a layer over its depth, at ten to a decade


@pytest.fixture(scope="module")
def hill():
    """A hill of 1000 ohm m over a flat conductor of 5 ohm m, with stations 2 km apart."""
    interfaces = np.arange(100, 2000, 100.0)
    values = np.where(np.append(0, interfaces) < (HILL - CONDUCTOR)[:, None], 1000.0, 5.0)
    survey = geoinv.synth("mt", stations=7).with_data(upward=HILL)
    clean = geoinv.forward(survey, geoinv.layered_model("resistivity", interfaces, values))
    noise = 1 + 0.02 * np.random.default_rng(0).standard_normal((2, *clean.observed.shape))
    return geoinv.invert(
        clean.with_data(
            impedance_real=clean["impedance_real"] * noise[0], impedance_imag=clean["impedance_imag"] * noise[1]
        )
    )


def conductor_tops(axes):
    columns = (column_at(axes, kilometres + 1e-6) for kilometres in 2 * np.arange(7))
    return np.array([edges[np.argmax(values < BETWEEN)] for edges, values in columns])


def test_a_flat_conductor_under_a_hill_is_drawn_flat(hill):
    by_elevation, by_depth = sections(hill.plot())
    assert (by_elevation.get_ylabel(), by_elevation.get_yscale()) == ("Elevation (m)", "linear")
    assert (np.abs(conductor_tops(by_elevation) - CONDUCTOR) < LAYER * (HILL - CONDUCTOR)).all()
    low, high = by_elevation.get_ylim()
    assert -5000 < low < -1000 and 1400 < high < 2000
    ground = next(line for line in by_elevation.lines if line.get_gid() == "ground")
    np.testing.assert_allclose(np.interp(2 * np.arange(7), *ground.get_data()), HILL)

    assert by_depth.get_yscale() == "log"
    np.testing.assert_allclose(conductor_tops(by_depth), HILL - conductor_tops(by_elevation))
    compared = figure_of(comparison.draw, {"one": hill, "other": hill}).axes[1]
    np.testing.assert_allclose(conductor_tops(compared), conductor_tops(by_elevation))


def test_three_stations_with_relief_get_a_section_too(hill):
    few = geoinv.Result(hill.dataset.isel(station=[0, 1, 2]))
    assert few.plot().axes[0].get_ylabel() == "Elevation (m)"


def test_the_coordinates_of_a_depth_under_a_station(hill):
    (line,) = layout.lines_of(geoinv.Result(hill.dataset.isel(station=[3, 0, 1, 2, 4])))
    np.testing.assert_allclose(Section(line).coordinates([0, 1, 9], 50), [[6, 0, np.nan], [50, 50, 50]], atol=1e-9)
    np.testing.assert_allclose(Section(line, HILL[[3, 0, 1, 2, 4]]).coordinates(0, [0, 50]), [[6, 6], [1400, 1350]])


@pytest.mark.parametrize("missing", [[], [2]])
def test_the_scene_and_the_exports_agree_with_the_section(tmp_path, hill, missing):
    upward = HILL.copy()
    upward[missing] = np.nan  # it lies midway between its neighbours
    result = with_variables(hill, upward=upward)
    figure = result.plot()
    tops = conductor_tops(sections(figure)[0])
    np.testing.assert_allclose(tops, conductor_tops(sections(hill.plot())[0]))
    assert ("interpolated at 1 station" in words(figure)) == bool(missing)

    table = pd.read_csv(*geoinv.export(result, tmp_path / "model.csv"))
    np.testing.assert_allclose(table[table["resistivity"] < BETWEEN].groupby("station")["top_elevation"].max(), tops)
    grid = pyvista.read(*geoinv.export(result, tmp_path / "model.vtu"))
    np.testing.assert_allclose(grid.cell_centers().points[:, 2], table["elevation"], atol=1e-6)
    np.testing.assert_allclose(
        geoinv.forward(result, tmp_path / "model.csv").observed, geoinv.forward(result, result).observed
    )

    scene = Scene([result])
    sheet = scene.sheets()[0].mesh
    points = sheet.extract_cells(np.flatnonzero(sheet[SHOWN] < BETWEEN)).points + scene.origin
    in_scene = [points[np.abs(points[:, 0] - easting) < 1, 2].max() for easting in result["easting"].values]
    np.testing.assert_allclose(in_scene, tops, atol=0.01)


@pytest.mark.parametrize(
    ("upward", "note"),
    [(np.full(7, np.nan), False), (np.full(7, 800.0), False), (np.append([100, 900], np.full(5, np.nan)), True)],
)
def test_level_or_unknown_ground_is_drawn_by_depth(hill, upward, note):
    figure = with_variables(hill, upward=upward).plot()
    assert [axes.get_ylabel() for axes in sections(figure)] == ["Depth (m)"]
    assert ("most stations have no elevation" in words(figure)) == note


def ground_of(result):
    return elevation.ground_of(result, layout.lines_of(result))


def test_gps_jitter_is_smoothed_and_the_bank_is_kept():
    distances = 0.5 * np.arange(400)
    bank = 100 + 3 * np.tanh((distances - 100) / 20)
    rough = bank + 0.5 * np.random.default_rng(0).standard_normal(400)
    result = placed("fdem", along_easting(distances), upward=rough)
    figure = result.plot()
    drawn = np.interp(distances, *sections(figure)[0].lines[0].get_data())
    assert np.std(drawn - bank) < 0.2 and "smoothed over" in words(figure)
    scene = Scene([result])
    np.testing.assert_allclose(scene.survey()[0].mesh.points[:, 2] + scene.origin[2], drawn, atol=1e-3)


def test_surveyed_heights_are_left_alone_even_at_uneven_steps():
    distances = np.cumsum(np.random.default_rng(0).uniform(1, 6, 100))
    ground = ground_of(placed("fdem", along_easting(distances), upward=0.4 * distances))
    np.testing.assert_array_equal(ground.elevation, 0.4 * distances)
    assert not ground.note


def test_jitter_on_level_ground_is_no_relief():
    rough = np.random.default_rng(0).standard_normal(400)
    figure = placed("fdem", along_easting(0.5 * np.arange(400)), upward=rough).plot()
    assert sections(figure)[0].get_ylabel() == "Depth (m)" and "show no relief" in words(figure)


def test_drift_shows_where_lines_meet_and_a_steep_slope_does_not():
    along = np.arange(-50, 50.0)
    points = np.vstack([np.outer(along, [1, 0]), np.outer(along, [0, 1])])
    drifting = ground_of(placed("fdem", points, upward=np.linspace(0, 4, 200)))
    assert drifting.elevation is None and "disagree" in drifting.note
    points = parallel(3, 60, 5)
    np.testing.assert_array_equal(
        ground_of(placed("fdem", points, upward=points[:, 1] / 2)).elevation, points[:, 1] / 2
    )
