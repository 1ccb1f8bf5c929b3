"""What the pictures of MT data show, and how a model fades below its limits."""

import numpy as np
import pytest
from drawn import along_easting, curve, example, figure_of, placed, sections, with_variables, words

import geoinv
from geoinv import views
from geoinv.views import appraisal, curves
from geoinv.views.scene.model import Scene
from geoinv.views.soundings import layout, mt
from geoinv.views.summary import summary

MU0 = 4e-7 * np.pi
FREQUENCY = np.array([100, 1, 0.01])
BY_PERIOD = ("station", "frequency")


def survey_of_tensors(z, **more):
    z = np.broadcast_to(z, (len(z), 3, 4))
    return geoinv.Survey.from_arrays("mt", frequency=FREQUENCY, impedance_real=z.real, impedance_imag=z.imag, **more)


def uniform(resistivity):
    return np.sqrt(2j * np.pi * FREQUENCY * MU0 * resistivity)


def one_station(result, station=0):
    return geoinv.Result(result.dataset.isel(station=[station]))


def bars(axes, label):
    (line,) = (each for each in axes.lines if each.get_gid() == label)
    return line.get_ydata().reshape(-1, 3)[:, :2]


def test_the_bars_are_the_stated_errors():
    z = (uniform(100)[:, None] * [0, 1, -1, 0])[None]
    std = np.abs(uniform(100))[None, :, None] * [1, 0.05, 0.1, 1]
    phase_std = np.broadcast_to([np.nan, 2, np.nan, np.nan], z.shape)
    upper, lower = survey_of_tensors(z, std=std, phase_std=phase_std).plot().axes
    np.testing.assert_allclose(bars(upper, "xy"), [100 * np.exp([-0.1, 0.1])] * 3)
    np.testing.assert_allclose(bars(lower, "xy"), [[43, 47]] * 3)
    np.testing.assert_allclose(bars(lower, "yx (phase + 180°)"), [45 + np.degrees([-0.1, 0.1])] * 3)


def test_a_stations_panel_shows_what_was_done_with_its_data():
    result = one_station(example("mt"))
    period = 1 / result["frequency"].values
    masked, missed = np.isin(np.arange(40), [5, 6])[None], (period > 100)[None]
    result = with_variables(
        result,
        observed_std=(result.predicted.dims, np.broadcast_to([0.2, 0.1], result.predicted.shape)),
        masked=(BY_PERIOD, masked),
        not_fitted=(BY_PERIOD, missed),
        static_shift=[0.25],
        period_1d=[3.0],
        status=["poor fit"],
    )
    upper, lower = views.plot(result, "curves").axes
    assert upper.get_title() == "S01: poor fit\nstatic shift: resistivity x 0.25"
    np.testing.assert_allclose(curve(upper, "masked")[:, 0], period[5:7])
    np.testing.assert_allclose(curve(upper, "inverted (det)")[:, 0], np.delete(period, [5, 6]))
    np.testing.assert_allclose(np.diff(bars(lower, "inverted (det)")), np.degrees(0.2))
    assert curve(upper, "limit of a 1-D model")[0, 0] == 3
    corners = next(each for each in upper.collections if each.get_label() == "not fitted").get_paths()[0].vertices
    assert 70 < corners[corners[:, 1] == 1, 0].min() < 130


def test_flagged_stations_are_among_the_few_that_are_drawn():
    status = np.full(100, "ok", dtype=object)
    status[[41, 42, 43]] = "implausible"
    result = placed("mt", along_easting(np.arange(100)), status=status)
    shown = layout.stations_to_show(result, np.arange(100), 16)
    assert shown.size == 16 and {0, 41, 42, 43, 99} <= set(shown)
    status[:90] = "poor fit"
    assert (layout.stations_to_show(with_variables(result, status=status), np.arange(100), 16) >= 90).sum() == 4


def cells(axes, layer=0):
    """The distance, the period and the value of each cell of a pseudosection that is not blank, by station."""
    corners, values = axes.collections[layer].get_coordinates(), axes.collections[layer].get_array()
    column, row = np.nonzero(~np.ma.getmaskarray(values).T)
    first, opposite = corners[row, column], corners[row + 1, column + 1]
    return (first[:, 0] + opposite[:, 0]) / 2, np.sqrt(first[:, 1] * opposite[:, 1]), values[row, column]


def test_a_surveys_pseudosection_has_both_modes_in_the_order_of_the_line():
    z = np.array([np.column_stack([0 * FREQUENCY, uniform(rho), -uniform(4 * rho), 0 * FREQUENCY]) for rho in (10, 30)])
    survey = survey_of_tensors(z, easting=[100, 0], northing=0)
    xy, xy_phase, yx, yx_phase = views.plot(survey, "pseudosection").axes[:4]
    np.testing.assert_allclose(cells(xy), [[0] * 3 + [100] * 3, [0.01, 1, 100] * 2, [30] * 3 + [10] * 3], atol=1e-9)
    np.testing.assert_allclose(cells(yx)[2], 4 * cells(xy)[2])
    np.testing.assert_allclose([cells(xy_phase)[2], cells(yx_phase)[2]], 45)
    assert xy.yaxis_inverted()


def test_a_results_pseudosection_has_the_fit_and_its_plain_residual():
    missed = np.zeros((6, 40), dtype=bool)
    missed[2, -1] = True
    result = with_variables(example("mt"), not_fitted=(BY_PERIOD, missed), masked=(BY_PERIOD, missed[::-1]))
    panels = views.plot(result, "pseudosection").axes[:6]
    observed, observed_phase, predicted, predicted_phase, ratio, difference = (cells(axes)[2] for axes in panels)
    np.testing.assert_allclose(ratio, observed / predicted)
    np.testing.assert_allclose(difference, observed_phase - predicted_phase, atol=1e-9)
    assert np.std(ratio) > 0.02 and "unweighted" in panels[4].get_title("left")
    np.testing.assert_allclose(curve(panels[4], "not fitted"), [[4, 1000]])
    np.testing.assert_allclose(cells(panels[0], layer=1)[:2], [[6], [1000]])
    assert "masked" in words(panels[0].figure)


def test_stations_with_other_periods_each_have_their_own_cells():
    z = np.array([np.column_stack([0 * FREQUENCY, uniform(rho), -uniform(rho), 0 * FREQUENCY]) for rho in (10, 30)])
    z[0, np.argmax(FREQUENCY)] = np.nan
    axes = views.plot(survey_of_tensors(z, easting=[0, 100], northing=0), "pseudosection").axes[0]
    expected = [[0, 0, 100, 100, 100], [1, 100, 0.01, 1, 100], [10, 10, 30, 30, 30]]
    np.testing.assert_allclose(cells(axes), expected, atol=1e-9)


@pytest.mark.parametrize("rotation", [0, 20, -75])
@pytest.mark.parametrize("strike", [30, 115])
def test_the_ellipse_of_a_two_dimensional_earth_lies_along_its_strike(strike, rotation):
    # The phase is 60 degrees for a magnetic field along the strike, and 30 degrees across it.
    along_strike = np.array([[0, np.exp(1j * np.radians(30))], [-np.exp(1j * np.radians(60)), 0]])
    turn = np.radians(strike - rotation)
    strike_axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])  # columns, in the file's x, y
    distortion = np.array([[1.4, 0.3], [-0.2, 0.6]])
    z = distortion @ strike_axes @ along_strike @ strike_axes.T
    drawn = views.plot(survey_of_tensors(z.reshape(1, 1, 4), rotation=rotation), "phase-tensor").axes[0].collections[0]
    drawn.figure.canvas.draw()
    directions, lengths, _ = np.linalg.svd(drawn.get_transforms()[0, :2, :2])
    east, north = directions[:, 0]
    assert np.degrees(np.arctan2(east, north)) % 180 == pytest.approx(strike)
    assert lengths[1] / lengths[0] == pytest.approx(np.tan(np.radians(30)) / np.tan(np.radians(60)))
    np.testing.assert_allclose(drawn.get_array(), 0, atol=1e-9)


def test_the_colour_of_an_ellipse_is_its_skew():
    def turned(degrees):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array([[cos, sin], [-sin, cos]])

    # The phase tensor is R(alpha - beta)' diag(max, min) R(alpha + beta); here alpha is 40 and beta 5 degrees.
    tensor = turned(35).T @ np.diag([2, 1]) @ turned(45)
    z = np.array([[0, 1], [-1, 0]]) @ (np.eye(2) + 1j * tensor)
    drawn = views.plot(survey_of_tensors(z.reshape(1, 1, 4)), "phase-tensor").axes[0].collections[0]
    np.testing.assert_allclose(drawn.get_array(), 5)


def test_pictures_that_cannot_apply_are_left_out():
    survey = survey_of_tensors((uniform(100)[:, None] * [np.nan, 1, -1, np.nan])[None])
    assert [name for name, picture in mt.NAMED_PICTURES.items() if picture.applies(survey)] == ["curves"]
    with pytest.raises(geoinv.InputError, match="Choose from: curves"):
        views.plot(survey, "phase-tensor")


def test_a_section_and_a_scene_fade_below_the_lesser_limit():
    doi = np.array([700, 700, 700, 700, 2500, 2500.0])
    limits = np.array([300, 0, np.nan, 5000, 300, np.nan])
    result = with_variables(example("mt"), doi=doi, depth_1d=limits)
    figure = result.plot()
    (axes,) = sections(figure)
    (veil,) = axes.collections[1].get_paths()
    for station, depth in enumerate([300, 0, 700, 700, 300, 2500]):
        assert veil.contains_point((2 * station, max(1.01 * depth, 50)))
        assert not veil.contains_point((2 * station, 0.99 * depth))
    np.testing.assert_allclose(curve(axes, "limit of a 1-D model")[1::3, 1][[0, 2, 3]], [300, np.nan, 5000])
    assert "no depth under 1 of the 6 stations" in words(figure)

    scene = Scene([result])
    solid = scene.sheets()[0].mesh.cell_centers().points + scene.origin
    deepest = [-solid[np.abs(solid[:, 0] - 2000 * station) < 900, 2].min() for station in (0, 2, 5)]
    np.testing.assert_allclose(deepest, [300, 700, 2500], rtol=0.15)


@pytest.mark.parametrize("share", [0.01, 1.2])
def test_a_profile_is_solid_down_to_any_depth_of_investigation(share):
    result = one_station(example("mt"))
    doi = share * float(result["top"][-1])
    axes = with_variables(result, doi=[doi]).plot().axes[0]
    assert curve(axes, "S01")[:, 1].max() == doi < axes.get_ylim()[0]


def test_maps_fade_below_the_one_dimensional_limit():
    points = 1000 * np.random.default_rng(0).random((30, 2))
    limits = np.where(np.arange(30) < 10, 100.0, np.nan)
    maps = [axes for axes in placed("mt", points, depth_1d=limits).plot().axes if axes.get_title()]
    np.testing.assert_array_equal(maps[3].collections[0].get_alpha() < 1, np.arange(30) < 10)


@pytest.mark.parametrize("stations", [1, 6])
def test_a_model_that_is_nowhere_one_dimensional_can_still_be_read(stations):
    whole = geoinv.Result(example("mt").dataset.isel(station=slice(stations)))
    constrained = (whole.model.dims, np.zeros(whole.model.shape, dtype=bool), {"units": "1"})
    result = with_variables(whole, depth_1d=np.zeros(stations), constrained=constrained)
    assert "A 1-D model is fair at no depth." in words(result.plot())
    assert "nan" not in dict(summary(result))["Model"]
    assert Scene([result]).sheets()[-1].colours == Scene([whole]).sheets()[0].colours
    assert "limit of a 1-D model" in words(figure_of(appraisal.draw, result))


@pytest.mark.parametrize("kind", ["mt", "fdem"])
def test_every_residual_says_whether_it_is_weighted(kind):
    result = example(kind)
    assert "Weighted RMS residual" in words(figure_of(curves.draw_curves, result))
    assert "Weighted residual" in words(figure_of(appraisal.draw_residuals, result))
    assert Scene([result]).survey()[0].colours.title.startswith("Unweighted RMS residual")
