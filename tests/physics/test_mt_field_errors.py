"""MT soundings with the errors of the field. Their impedances come from Wait's recursion, written out here."""

import re

import mt_smooth_errors
import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import geoinv
from geoinv import InputError, Survey
from geoinv.data.layers import sample_layers

FREQUENCY = np.logspace(3, -2, 31)
MU0 = 4e-7 * np.pi
LAYERS = ([300, 10, 1000], [400, 600])


def layered_impedance(resistivities, thicknesses, frequency=FREQUENCY):
    omega = 2 * np.pi * frequency
    z = np.sqrt(1j * omega * MU0 * resistivities[-1])
    for resistivity, thickness in zip(resistivities[-2::-1], thicknesses[::-1], strict=True):
        own = np.sqrt(1j * omega * MU0 * resistivity)
        tanh = np.tanh(own / resistivity * thickness)
        z = own * (z + own * tanh) / (own + z * tanh)
    return z


def tensor(xy, yx=None):
    return np.stack([0 * xy, xy, -(xy if yx is None else yx), 0 * xy], axis=-1)


def survey_of(tensors, noise=0.02, stated=None, gains=(1, 1), turn=0, seed=0, frequency=FREQUENCY):
    """`gains` multiply the two electric lines of each station, and the axes are then turned by `turn` degrees."""
    z = np.array(tensors, ndmin=3)
    rng = np.random.default_rng(seed)
    size = np.abs(z).max(axis=2, keepdims=True) * np.ones(4)
    z = z + noise * size * (rng.standard_normal(z.shape) + 1j * rng.standard_normal(z.shape))
    gains = np.repeat(np.array(gains, ndmin=2), 2, axis=1)[:, None, :]
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    rotation = np.array([[cos, sin], [-sin, cos]])
    z = (rotation @ (gains * z).reshape(len(z), -1, 2, 2) @ rotation.T).reshape(z.shape)
    return Survey.from_arrays(
        "mt",
        frequency=frequency,
        impedance_real=z.real,
        impedance_imag=z.imag,
        std=(stated or noise) * size * (gains.max(axis=2, keepdims=True) if turn else gains),
        name=[f"S{number}" for number in range(1, len(z) + 1)],
        easting=500.0 * np.arange(len(z)),
        northing=0,
    )


def dipping_line(count=7):
    return [tensor(layered_impedance(LAYERS[0], [400 * 1.08**step, 600])) for step in range(count)]


def seen(result):
    return result.model.where(result.model["top"] < result["doi"])


def log_gap(first, second):
    depths = np.geomspace(100, 1e4, 30)
    return np.sqrt(
        np.mean(np.log(sample_layers(first.model, depths) / sample_layers(second.model, depths)) ** 2, axis=1)
    )


def said(result):
    return " ".join([*result.warnings, *(sentence for _, sentence in result.remarks)])


# Smooth errors


def rippled(stated):
    """A ripple that some layered earth fits exactly, since its phase is the one that causality asks for."""
    frequency = np.logspace(3, -2, 41)
    ripple = np.exp(0.078 * np.exp(-1j * 2 * np.pi * np.log10(frequency) / 1.375))
    return survey_of(tensor(layered_impedance([100], [], frequency) * ripple), 0.004, stated, frequency=frequency)


@pytest.mark.parametrize("lateral", [False, True])
def test_a_ripple_within_the_stated_errors_leaves_a_uniform_earth(lateral):
    survey = rippled(0.15)
    survey = Survey(survey.dataset.isel(station=[0, 0]).assign(easting=("station", [0.0, 500])))
    result = geoinv.invert(survey, lateral=lateral)
    assert seen(result).min() > 85 and seen(result).max() < 118
    assert "looks smoothed" in said(result)


def test_plain_gcv_follows_the_ripple_and_says_so():
    result = geoinv.invert(rippled(0.15), rule="gcv")
    assert seen(result).max() > 3 * seen(result).min() and result.warnings


@pytest.mark.parametrize("has_errors", [True, False])
def test_the_fit_obeys_a_floor_that_is_given(has_errors):
    survey = survey_of(tensor(layered_impedance(*LAYERS)), 0.01)
    survey = survey if has_errors else Survey(survey.dataset.drop_vars("std"))
    result = geoinv.invert(survey, error_floor=0.08)
    assert float(np.sqrt((result.residual**2).mean())) == pytest.approx(0.08, rel=0.03)
    assert result.noise < 0.01 and "--error-floor" in said(result) and not result.warnings


def test_a_smoothed_curve_is_named_and_gives_no_layers():
    errors = uniform_filter1d(np.random.default_rng(1).normal(0, 0.035, (2, 31)), 7)
    survey = survey_of(tensor(layered_impedance([100], []) * np.exp(errors[0] + 1j * errors[1])), 0, stated=0.05)
    result = geoinv.invert(survey)
    np.testing.assert_allclose(result.model, 100, rtol=0.05)
    assert "(S1): the curve looks smoothed" in result.warnings[0]


@pytest.mark.parametrize("has_errors", [True, False])
def test_exact_data_are_ok(has_errors):
    survey = survey_of(tensor(layered_impedance([10], [])), 0, stated=0.02)
    result = geoinv.invert(survey if has_errors else Survey(survey.dataset.drop_vars("std")))
    np.testing.assert_allclose(result.model, 10, rtol=1e-3)
    assert result["status"].item() == "ok" and not said(result)


def test_smooth_errors_seldom_give_a_false_layer_and_white_noise_costs_nothing():
    rng = np.random.default_rng(7)
    truth = mt_smooth_errors.earths(rng, 60)
    smooth = mt_smooth_errors.survey_with("Gaussian, 2 periods", truth, rng, are_stated=False)
    plain, cautious = (geoinv.invert(smooth, rule=rule, appraise=False) for rule in ("gcv", None))
    assert mt_smooth_errors.has_false_layer(plain, truth).sum() > 10
    assert mt_smooth_errors.has_false_layer(cautious, truth).sum() <= 3

    white = mt_smooth_errors.survey_with("white", truth, rng, are_stated=True)
    plain, cautious = (geoinv.invert(white, rule=rule, appraise=False) for rule in ("gcv", None))
    assert mt_smooth_errors.model_error(cautious, truth) < 1.03 * mt_smooth_errors.model_error(plain, truth)
    assert np.sum(cautious["status"] != "ok") <= 3


def test_a_band_that_no_earth_fits_is_named_and_limits_the_depth():
    drift = np.clip(np.log10(1 / FREQUENCY), 0, None) * 0.6
    result = geoinv.invert(survey_of(tensor(layered_impedance(*LAYERS) * np.exp(1j * drift))))
    missed = 1 / FREQUENCY[result["not_fitted"].values[0]]
    assert missed.size >= 3 and missed.min() > 0.5 and missed.max() == pytest.approx(100)
    assert "to 100 s" in said(result) and result["status"].item() != "ok"
    assert result.doi < geoinv.invert(survey_of(tensor(layered_impedance(*LAYERS)))).doi / 2


def test_the_summary_labels_the_weighted_figure():
    from geoinv.views.summary import summary

    result = geoinv.invert(survey_of(tensor(layered_impedance(*LAYERS))))
    plain = float(np.sqrt((result.residual**2).mean()))
    assert "weighted RMS residual" in dict(summary(result))["Fit"] and f"{plain:.2g})" in dict(summary(result))["Fit"]


def test_lateral_ties_do_not_make_a_deep_contact_oscillate():
    earths = [tensor(layered_impedance([100, 10, deep], [500, 1000])) for deep in [1000] * 4 + [100] * 3]
    result = geoinv.invert(survey_of(earths), lateral=True)
    np.testing.assert_allclose(sample_layers(result.model, np.geomspace(8e3, 4e4, 9))[1], 1000, rtol=0.6)
    assert not result.warnings


# Static shifts and dead lines


@pytest.mark.parametrize(("gains", "turn"), [((0.2, 1), 0), ((1, 0.25), 0), ((0.2, 1), 40)])
def test_a_large_split_is_named_and_the_upper_curve_is_taken(gains, turn):
    earth = tensor(layered_impedance(*LAYERS))
    result = geoinv.invert(survey_of(earth, gains=gains, turn=turn))
    assert log_gap(result, geoinv.invert(survey_of(earth))) < 0.1
    assert result["status"].item() == "static shift"
    assert float(re.search(r"S1 by ([0-9]+)", result.warnings[0])[1]) == pytest.approx(min(gains) ** -2, rel=0.1)
    assert result["static_shift"].item() == pytest.approx(min(gains), rel=0.05) and "static_shifts" in result.effects
    assert abs(float(result.residual.mean())) < 0.01


def test_a_moderate_split_stays_with_the_factor_that_the_model_may_be_off():
    result = geoinv.invert(survey_of(tensor(layered_impedance(*LAYERS)), 0.003, gains=(0.5, 1)))
    assert result["static_shift"].item() == 1 and not result.effects
    assert "a factor of 2 in resistivity, and 1.4 in depth" in result.warnings[0]


@pytest.mark.parametrize("gains", [(0.5, 1), (2, 2), (1, 2.5), (4, 1)])
def test_neighbours_give_a_shift_in_either_mode_or_both(gains):
    all_gains = np.ones((7, 2))
    all_gains[2] = gains
    result = geoinv.invert(survey_of(dipping_line(), gains=all_gains))
    np.testing.assert_allclose(result["static_shift"], all_gains.prod(axis=1), rtol=0.08)
    # Only a split shows that the cause is no change in the ground.
    assert "S3 by" in said(result) and len(result.warnings) == (gains[0] == gains[1])
    assert result.effects["static_shifts"] == pytest.approx(abs(np.log(np.prod(gains))) / 2, rel=0.15)
    left = geoinv.invert(survey_of(dipping_line(), gains=all_gains), effects="none")
    assert (left["static_shift"] == 1).all() and "S3 by" in left.warnings[0] and left["status"][2] == "static shift"


@pytest.mark.parametrize(
    "earths",
    [
        dipping_line(),
        [tensor(layered_impedance([value], [])) for value in (10, 100, 1000)],
        [tensor(layered_impedance([value], [])) for value in (10, 10, 10, 300, 300, 300)],
        [tensor(layered_impedance([top, 10, 1000], LAYERS[1])) for top in (300, 300, 30, 300, 300)],
    ],
    ids=["dipping", "half-spaces", "contact", "conductive cover"],
)
def test_geology_is_not_taken_for_a_shift(earths):
    result = geoinv.invert(survey_of(earths))
    assert (result["static_shift"] == 1).all() and not result.effects and not result.warnings


@pytest.mark.parametrize(("gain", "turn"), [(0.5, 0), (0.5, 45), (0.2, 35)])
def test_a_split_that_all_the_stations_share_is_not_vouched_for(gain, turn):
    result = geoinv.invert(survey_of(dipping_line(), gains=(gain, 1), turn=turn))
    assert set(result["status"].values) == {"static shift"} and "neighbours" not in said(result)


def test_a_narrow_vote_leaves_the_level_in_doubt():
    gains = np.repeat([[2, 2], [1, 1]], [6, 5], axis=0)
    result = geoinv.invert(survey_of(dipping_line(1) * 11, gains=gains))
    assert float(re.search(r"factor of ([0-9.]+)", result.warnings[0])[1]) > 2


def test_stations_far_apart_are_not_levelled_without_a_split():
    near = survey_of(dipping_line(), gains=[[1, 1]] * 3 + [[1.6, 1.6]] + [[1, 1]] * 3)
    result = geoinv.invert(Survey(near.dataset.assign(easting=140 * near["easting"])))
    assert not result.effects and "could be static shift" in said(result)


def test_a_twist_is_named_in_the_modes_that_it_shifts():
    turn = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    survey = survey_of((turn @ tensor(layered_impedance(*LAYERS)).reshape(-1, 2, 2)).reshape(-1, 4))
    assert "electric field is turned" in geoinv.invert(survey, mode="average").warnings[0]
    assert not geoinv.invert(survey).warnings


def test_where_every_station_is_shifted_the_common_level_is_said_to_be_unsure():
    gains = np.exp(np.random.default_rng(3).normal(0, 0.4, (12, 2)))
    result = geoinv.invert(survey_of(dipping_line(12), gains=gains))
    left = np.log(gains.prod(axis=1) / result["static_shift"].values)
    assert left.std() < 0.3 * np.log(gains.prod(axis=1)).std() and "cancel on average" in said(result)


@pytest.mark.parametrize("turn", [0, 30])
def test_a_dead_line_is_left_out(turn):
    earth = layered_impedance(*LAYERS)
    rng = np.random.default_rng(2)
    dead = np.abs(earth) * (rng.standard_normal(31) + 1j * rng.standard_normal(31))
    result = geoinv.invert(survey_of(tensor(earth, dead), gains=(1, 0.02), turn=turn))
    assert result["status"].item() == "dead line" and "looks dead" in result.warnings[0]
    assert log_gap(result, geoinv.invert(survey_of(tensor(earth, dead)), mode="xy")) < 0.05


@pytest.mark.parametrize(
    "text",
    [
        "S1 0.25 1\n",
        "station,shift_yx,shift_xy\ns1,1,0.25\n",
        "Site;Shift xy;Shift yx;Note\nS1;0,25;;by TEM\n",
        "S1\t0.5\n",
        "station,x,y,shift (log10)\nS1,1500,20,-0.30103\n",
    ],
)
def test_known_shifts_are_removed(write, text):
    earth = tensor(layered_impedance(*LAYERS))
    result = geoinv.invert(survey_of(earth, gains=(0.5, 1)), static_shifts=write(text))
    assert log_gap(result, geoinv.invert(survey_of(earth))) < 1e-6 and not result.warnings


def test_one_known_shift_sets_the_level_of_its_neighbours():
    result = geoinv.invert(survey_of(dipping_line(5), gains=(2, 2)), static_shifts={"S1": 4, "S5": 4})
    np.testing.assert_allclose(result["static_shift"], 4, rtol=0.15)


# How deep the model holds


def test_one_d_is_fair_down_to_where_the_modes_part():
    along, across = layered_impedance([100, 5], [5000]), layered_impedance([100, 2000], [5000])
    result = geoinv.invert(survey_of([tensor(along, across), tensor(along)], turn=30))
    assert 2000 < result["depth_1d"][0] < 5000 and 0.1 < result["period_1d"][0] < 2 and result["depth_1d"][1].isnull()
    assert not result["constrained"].where(result.model["top"] > 5000, False)[0].any()
    assert "fair down to" in said(result) and "not 1-D even" not in said(result)


def test_noise_alone_does_not_end_one_d():
    result = geoinv.invert(survey_of(dipping_line(1) * 40, noise=0.08), appraise=False)
    assert result["depth_1d"].count() <= 2


@pytest.mark.parametrize("depth", [None, 3000, 1e6])
def test_the_depth_of_investigation_is_a_skin_depth_wherever_the_layers_end(depth):
    result = geoinv.invert(survey_of(tensor(layered_impedance([100], [])), 0.005), depth=depth)
    assert result.doi == pytest.approx(503 * np.sqrt(100 * 100), rel=0.03)


# Masks


@pytest.mark.parametrize(
    "text",
    [
        "# the dead band at each site\nS2\n# station\nS1 0.98\n* 40 100\n",
        "# bad data\nstation,period_min,period_max,why\nS2,,,cows\ns1,1,1,\nall,40,,too few windows\n",
        "sep=,\nBad data\nstation,period,period_max,note\nS2,,,cows; a fence\nS1,1,1,\n*,40,100,\n",
        "Site;Frequency (Hz);Frequency 2\nS2;;\nS1;1,02;\n*;0,01;\n*;0,0147;\n*;0,0215;\n",
    ],
)
def test_masked_data_have_no_part_in_the_model(write, text):
    clean = survey_of(dipping_line(3))
    expected = np.zeros((3, 31), dtype=bool)
    expected[1] = expected[0, 18] = expected[:, 28:] = True
    spoiled = clean.with_data(impedance_real=np.where(expected[..., None], 1e3, clean["impedance_real"]))
    result = geoinv.invert(spoiled, mask=write(text))
    np.testing.assert_array_equal(result["masked"], expected)
    np.testing.assert_allclose(result.model, geoinv.invert(clean, mask=expected).model)
    assert list(result["status"].values) == ["ok", "masked", "ok"] and not result.warnings


@pytest.mark.parametrize(
    ("setting", "text", "message"),
    [
        ("mask", "S9\n", "line 1: the survey has no station 'S9'"),
        ("mask", "S1 1.2\n", "The nearest is 1 s"),
        ("mask", "S1 1 2 3\n", "two ends of a range"),
        ("mask", "*  0 1e9\n", "No station has 4 periods"),
        ("mask", "# nothing\n", "lists no station"),
        ("static_shifts", "S1 -2\n", "cannot be -2"),
        ("static_shifts", "S1 2\nS1 3\n", "listed twice"),
        ("static_shifts", "station,gain\nS1,2\n", "the column 'gain' is not known"),
        ("static_shifts", "station,shift (%)\nS1,30\n", "not in '%'"),
        ("mask", "station,component\nS1,yx\n", "the column 'component' is not known"),
        ("mask", "station,period\nS1,1,10\n", "more fields than the header"),
        ("mask", "station,period_min,period_max\nS1,1,#DIV/0!\n", "is not a number"),
        ("mask", "station,period\n,1\n", "names no station"),
    ],
)
def test_mistakes_in_a_list_of_stations_are_named(write, setting, text, message):
    with pytest.raises(InputError, match=message):
        geoinv.invert(survey_of(dipping_line(3)), **{setting: write(text)})
