"""Where things stand in a scene."""

import numpy as np
import pytest
import synthetic

import geoinv
from geoinv import InputError
from geoinv.views.scene.model import Scene
from geoinv.views.scene.parts import SHOWN

UTM = np.array([412_345.0, 6_250_789.0, 0])


@pytest.fixture(scope="module")
def oblique_line():
    along = 300.0 * np.arange(5)
    line = geoinv.synth("mt", stations=5)
    return geoinv.invert(line.with_data(easting=UTM[0] + along, northing=UTM[1] + along, upward=500 + along / 10))


def test_a_section_hangs_from_its_stations_with_each_ones_layers(oblique_line):
    scene = Scene([oblique_line])
    sheet = scene.sheets()[0]
    centres = sheet.mesh.cell_centers().points + scene.origin - UTM
    np.testing.assert_allclose(centres[:, 0], centres[:, 1], atol=1e-3)
    station = np.round(centres[:, 0] / 300).astype(int)
    depth = 500 + 30 * station - centres[:, 2]
    is_clear = depth > 30  # of the sloping ground, which cuts the flat layers above
    layer = np.searchsorted(oblique_line["top"], depth) - 1
    np.testing.assert_allclose(sheet.mesh[SHOWN][is_clear], oblique_line.model.values[station, layer][is_clear])
    assert is_clear.mean() > 0.5
    assert sheet.colours.is_log and np.abs(sheet.mesh.points).max() < 2000


def test_several_results_share_a_scene_in_their_true_places(oblique_line, gravity_survey):
    moved = gravity_survey.with_data(
        **{axis: gravity_survey[axis] + at for axis, at in zip(("easting", "northing"), UTM, strict=False)}
    )
    scene = Scene([geoinv.invert(moved, cell_size=250), oblique_line], property="resolution")
    gravity, soundings = (item for item in scene.survey() if item.name == "stations")
    np.testing.assert_allclose(gravity.mesh.points + scene.origin, moved.positions(), atol=1e-3)
    np.testing.assert_allclose(soundings.mesh.points + scene.origin, oblique_line.survey.positions(), atol=1e-3)
    assert {item.colours.title for item in (*scene.sheets(), *scene.bodies())} == {"Resolution"}
    assert {"stations", "stations+", "model"} <= set(oblique_line.view(moved, show=False).actors)


def test_an_interface_is_a_surface_at_its_depth():
    result = geoinv.invert(synthetic.interface(100), **synthetic.INTERFACE, cell_size=1000)
    scene = Scene([result])
    surface = scene.sheets()[0].mesh
    np.testing.assert_allclose(-(surface.cell_centers().points + scene.origin)[:, 2], surface[SHOWN], atol=0.01)


def test_a_bare_crosshole_survey_shows_its_holes_and_rays():
    survey = geoinv.synth("crosshole", stations=100).with_data()
    items = {item.name: item for item in Scene([survey]).survey()}
    assert items["rays"].mesh.n_cells == 100 and not items["rays"].is_hidden
    ends = items["boreholes"].mesh.points.reshape(-1, 2, 3)
    assert len(ends) > 20 and np.ptp(ends[:, :, :2], axis=1).max() < 1e-6


def test_what_cannot_be_shown_is_refused(oblique_line, gravity_result):
    with pytest.raises(InputError, match="Choose from: model, posterior_std"):
        Scene([gravity_result], property="porosity")
    with pytest.raises(InputError, match="cannot share a scene"):
        Scene([gravity_result, geoinv.synth("spect", stations=4)])
    placed = [geoinv.Survey(gravity_result.survey.dataset.assign_attrs(crs=f"EPSG:{code}")) for code in (32719, 32720)]
    with pytest.raises(InputError, match="different systems"):
        Scene(placed)
