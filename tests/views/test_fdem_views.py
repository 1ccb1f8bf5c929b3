"""What the picture of FDEM readings shows."""

import numpy as np
from drawn import curve, example, with_variables, words

import geoinv
from geoinv import views
from geoinv.views.soundings import fdem

READING = ("station", "coil")


def test_a_coils_panel_names_its_gain_and_offset_or_that_it_was_left_out():
    result = with_variables(
        example("fdem"),
        coil_offset=("coil", [-0.03, 0, 0, 0, 0, 0]),
        coil_gain=("coil", [1, 1.2, 1, 1, 1, 1]),
        left_out=("coil", np.arange(6) == 2),
    )
    panels = views.plot(result, "readings").axes
    assert [axes.get_title() for axes in panels[:4]] == [
        "HCP1.48f10000h0.2\nmodel includes offset -30 mS/m",
        "HCP2.82f10000h0.2\nmodel includes gain 1.2",
        "HCP4.49f10000h0.2, left out",
        "VCP1.48f10000h0.2",
    ]
    np.testing.assert_allclose(curve(panels[2], "left out")[:, 1], 1e3 * result["apparent_conductivity"][:, 2])
    np.testing.assert_allclose(curve(panels[2], "model")[:, 1], 1e3 * result.predicted[:, 2])


def test_a_meter_with_many_frequencies_is_shown_in_the_ppm_of_its_file(write):
    table = write("x,y,Q_1530Hz,I_1530Hz,Q_18030Hz,I_18030Hz\n0,0,150,12,1500,130\n1,0,170,14,1600,150\n", "gem.csv")
    survey = geoinv.read(table, "fdem", instrument="gem-2", height=1)
    low, high = survey.plot().axes
    np.testing.assert_allclose(curve(low, "quadrature")[:, 1], [150, 170])
    np.testing.assert_allclose(curve(high, "in-phase")[:, 1], [130, 150])
    assert "150 to 1,600 ppm" in dict(fdem.describe(survey))["Data"]


def test_the_in_phase_fit_is_shown_only_where_it_was_fitted():
    measured = with_variables(example("fdem"), in_phase=(READING, np.full((6, 6), 0.002)))
    assert "in-phase" not in words(views.plot(measured, "readings"))
    fitted = with_variables(measured, predicted_in_phase=(READING, np.full((6, 6), 0.0021)))
    axes = next(axes for axes in views.plot(fitted, "readings").axes if axes.get_ylabel() == "In-phase (ppt)")
    np.testing.assert_allclose(curve(axes, "in-phase")[:, 1], 2)
    np.testing.assert_allclose(curve(axes, "in-phase model")[:, 1], 2.1)


def test_the_flying_height_is_described_and_drawn():
    heights = np.array([28, 33, 40, 35, 30, 33.0])
    survey = with_variables(example("fdem").survey, station_height=heights)
    assert dict(fdem.describe(survey))["Height"] == "28 to 40 m above the ground, median 33"
    panels = survey.plot().axes
    np.testing.assert_allclose(panels[-1].lines[0].get_ydata(), heights)
    assert panels[0].get_ylabel() == "Secondary field (ppm)"
