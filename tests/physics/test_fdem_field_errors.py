"""FDEM surveys with the errors of the field. Their data are made on other layers than the inversion has."""

import fdem_errors
import numpy as np
import pandas as pd
import pytest

import geoinv
from geoinv import InputError, Survey
from geoinv.data.layers import sample_layers

MU0 = 4e-7 * np.pi
DUALEM = {"orientation": ["hcp", "prp"] * 3, "spacing": [1, 1.1, 2, 2.1, 4, 4.1], "frequency": 9e3, "height": 0.2}


def survey_over(model, geometry=DUALEM, share=0.01, seed=0, **more):
    count = len(model)
    blank = Survey.from_arrays(
        "fdem", easting=np.arange(count), northing=0, apparent_conductivity=0, **geometry, **more
    )
    clean = geoinv.forward(blank, model)
    rng = np.random.default_rng(seed)
    parts = [name for name in ("apparent_conductivity", "in_phase") if name in clean]
    return clean.with_data(
        **{name: clean[name] * (1 + share * rng.standard_normal(clean[name].shape)) for name in parts}
    )


def two_layers(count=30):
    level = np.geomspace(0.6, 1.6, count)[:, None]
    return geoinv.layered_model("conductivity", [1], level * [0.01, 0.08])


def with_errors(survey, gains=1, offsets=0):
    return survey.with_data(apparent_conductivity=survey.observed.values * gains + 1e-3 * np.array(offsets))


def log_gap(first, second):
    depths = np.linspace(0.1, 3, 20)
    return np.sqrt(np.mean(np.log(sample_layers(first.model, depths) / sample_layers(second.model, depths)) ** 2))


@pytest.fixture(scope="module")
def sound():
    survey = survey_over(two_layers())
    return survey, geoinv.invert(survey)


def test_a_sound_meter_is_left_alone(sound):
    _, result = sound
    assert not result.warnings and not result.effects and (result["coil_offset"] == 0).all()


@pytest.mark.parametrize("settings", [{}, {"lateral": True}, {"method": "occam"}])
def test_one_coil_with_an_offset_is_named_and_mended(sound, settings):
    wrong = with_errors(sound[0], offsets=[-30, 0, 0, 0, 0, 0])
    result = geoinv.invert(wrong, **settings)
    np.testing.assert_allclose(1e3 * result["coil_offset"], [-30, 0, 0, 0, 0, 0], atol=1)
    assert result.effects["coil_offsets"] == pytest.approx(0.03, rel=0.04)
    assert any(warning.startswith("HCP1f9000h0.2 reads") and "PRP" not in warning for warning in result.warnings)
    assert log_gap(result, geoinv.invert(sound[0], **settings)) < 0.15
    assert abs(1e3 * result.residual.mean("station")).max() < 1


def test_an_error_that_follows_the_readings_is_a_gain(sound):
    result = geoinv.invert(with_errors(sound[0], gains=[1, 1, 1, 1.2, 1, 1]))
    np.testing.assert_allclose(result["coil_gain"], [1, 1, 1, 1.2, 1, 1], atol=0.03)
    assert (result["coil_offset"] == 0).all() and result.noise == pytest.approx(sound[1].noise, rel=0.2)


def test_without_effects_the_coil_is_still_named(sound):
    result = geoinv.invert(with_errors(sound[0], offsets=[0, 0, 10, 0, 0, 0]), effects="none")
    assert not result.effects and any(
        "HCP2f9000h0.2 reads" in text and "not removed" in text for text in result.warnings
    )


def test_errors_in_every_coil_are_removed_only_on_request(sound):
    wrong = with_errors(sound[0], offsets=[9, -4, -8, 6, 7, -6])
    left, removed = geoinv.invert(wrong), geoinv.invert(wrong, effects="coil_offsets")
    assert not left.effects and any("The coils disagree" in warning for warning in left.warnings)
    assert removed.effects and removed.noise < left.noise / 3


def test_an_in_phase_offset_does_not_reach_the_model():
    survey = survey_over(two_layers(), in_phase=0)
    offsets = 1e-3 * np.array([1.5, -0.7, 2, 1, -2, 3])
    result = geoinv.invert(survey.with_data(in_phase=survey["in_phase"] + offsets), in_phase=True)
    assert log_gap(result, geoinv.invert(survey, in_phase=True)) < 0.3
    np.testing.assert_allclose(result["in_phase_offset"][:4], offsets[:4], atol=4e-4)  # the long coils sense too deep


@pytest.mark.parametrize("meter", ["cmd-explorer", "gem-2"])
@pytest.mark.parametrize("error_model", ["proportional", "conductivity", "ppm"])
def test_the_noise_is_found_under_each_error_model(meter, error_model):
    rng = np.random.default_rng(11)
    clean, _ = fdem_errors.clean_survey(rng, meter, 400)
    readings, level = fdem_errors.with_noise(rng, clean, error_model)
    result = fdem_errors.inverted(clean, readings)
    assert result.noise == pytest.approx(level, rel=0.07) and not result.warnings
    assert (result.dataset.attrs["error_model"] == "ppm") == (error_model == "ppm")


def test_the_interval_of_the_example_holds_its_noise():
    survey = geoinv.synth("fdem")
    low, high = geoinv.invert(survey, appraise=False).noise_interval
    assert low < survey.info()["true_noise"] < high < 1.25 * low


def test_noise_that_is_even_in_ppm_is_given_in_ppm():
    frequency = np.array([450, 1530, 5310, 18030, 63030])
    geometry = {"orientation": "hcp", "spacing": 1.66, "frequency": frequency, "height": 1}
    clean = survey_over(geoinv.layered_model("conductivity", [1.5], [[0.005, 0.06]] * 400), geometry, share=0)
    per_ppm = 4e-6 / (2 * np.pi * frequency * MU0 * 1.66**2)
    noise = 60 * per_ppm * np.random.default_rng(0).standard_normal((400, 5))
    result = geoinv.invert(clean.with_data(apparent_conductivity=clean.observed + noise))
    assert result.noise / np.median(1e3 * per_ppm) == pytest.approx(60, rel=0.07)
    assert "ppm of the primary" in dict(result.remarks)["Errors"] and not result.warnings


@pytest.mark.parametrize("wanted", ["HCP1", "hcp1f9000h0.2", "1", ["HCP1QP"]])
def test_a_coil_that_is_left_out_has_no_part_in_the_model(sound, wanted):
    result = geoinv.invert(with_errors(sound[0], offsets=[500, 0, 0, 0, 0, 0]), drop_coils=wanted)
    np.testing.assert_allclose(result.model, geoinv.invert(sound[0], drop_coils="1").model)
    assert log_gap(result, sound[1]) < 0.3 and not result.warnings
    assert list(result["left_out"].values) == [True] + [False] * 5


def test_a_coil_that_does_not_exist_cannot_be_left_out(sound):
    with pytest.raises(InputError, match=r"VCP1 names no coil\. The survey has HCP1f9000"):
        geoinv.invert(sound[0], drop_coils="VCP1")


def section_as_table(layout):
    """The true section under the first twenty stations."""
    depths = np.array([0.25, 0.75, 1.25, 3])
    values = sample_layers(two_layers(), depths)[:20]
    if layout == "a column for each depth":
        return pd.DataFrame(1e3 * values, columns=[f"d{depth}" for depth in depths]).assign(x=np.arange(20))
    x, depth = (each.ravel() for each in np.meshgrid(np.arange(20), depths, indexing="ij"))
    if layout == "resistivity":
        return pd.DataFrame({"X": x, "Depth": -depth, "Resistivity": 1 / values.ravel()})
    return pd.DataFrame({"easting": x, "northing": 0, "depth": depth, "conductivity (mS/m)": 1e3 * values.ravel()})


@pytest.mark.parametrize("layout", ["a column for each depth", "resistivity", "conductivity"])
def test_a_known_section_calibrates_every_coil(sound, write, layout):
    gains, offsets = np.array([1.3, 1, 0.8, 1, 1.2, 1]), np.array([5, -3, 8, 4, -6, 10])
    result = geoinv.invert(
        with_errors(sound[0], gains, offsets), calibrate=write(section_as_table(layout).to_csv(index=False))
    )
    np.testing.assert_allclose(result["coil_gain"], gains, atol=0.06)
    assert log_gap(result, sound[1]) < 0.15 and not result.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,depth,resistivity\n900,1,10\n900,2,20\n", "871 m from the nearest station"),
        ("x,depth,value\n1,1,10\n1,2,20\n", "resistivity or conductivity"),
        ("x,depth,resistivity\n1,1,10\n1,2,-20\n", "line 3 has a value that is not positive"),
        ("x,depth,resistivity (ohm-ft)\n1,1,10\n1,3,20\n", "must be in ohm m"),
        ("x,depth,resistivity\n1,-1,10\n1,3,20\n", "both signs"),
        ("peg,depth,resistivity\n1,3,10\n2,3,20\n", "its depths repeat"),
        ("d0.5,d1.5\n10,20\n10,20\n", "2 columns of layers and no positions"),
    ],
)
def test_a_section_that_cannot_serve_is_refused(sound, write, text, message):
    with pytest.raises(InputError, match=message):
        geoinv.invert(sound[0], calibrate=write(text))


def test_a_section_in_the_wrong_unit_draws_a_warning(sound):
    assert "Check its unit" in geoinv.invert(sound[0], calibrate=two_layers() / 1e3).warnings[0]


def test_a_helicopter_survey_finds_a_deep_conductor():
    geometry = {"orientation": ["hcp"] * 5 + ["vca"], "spacing": [7.9] * 5 + [9], "height": 0}
    geometry["frequency"] = [400, 1800, 8200, 4e4, 1.3e5, 3300]
    model = geoinv.layered_model("conductivity", [40], [[0.01, 0.3]] * 12)
    result = geoinv.invert(survey_over(model, geometry, in_phase=0, station_height=np.linspace(25, 60, 12)))
    found = sample_layers(result.model, np.array([10, 60]))
    np.testing.assert_allclose(np.median(found, axis=0), [0.01, 0.3], rtol=0.4)
    assert result.settings["in_phase"] and not result.warnings and 50 < result.doi < 200


@pytest.mark.parametrize(
    ("gain", "offset", "fault"),
    [
        (0, 0, "is stuck at 0"),
        (0, 50, "is stuck at 50"),
        (-1, 0, "wrong sign"),
        (10, 0, "many times"),
        (1e-3, 0, "many times"),
    ],
)
def test_a_broken_coil_is_left_out(sound, gain, offset, fault):
    result = geoinv.invert(with_errors(sound[0], [1, 1, gain, 1, 1, 1], [0, 0, offset, 0, 0, 0]))
    np.testing.assert_allclose(result.model, geoinv.invert(sound[0], drop_coils="HCP2").model)
    assert len(result.warnings) == 1 and result.warnings[0].startswith("HCP2f9000h0.2") and fault in result.warnings[0]


def test_a_station_of_zeros_is_a_dropout(sound):
    result = geoinv.invert(with_errors(sound[0], gains=(np.arange(30) != 7)[:, None]))
    assert list(result["status"].values).count("ok") == 29 and result["status"][7] == "too few data"


def test_four_coils_over_three_layers_say_that_the_model_is_too_smooth():
    geometry = DUALEM | {"orientation": DUALEM["orientation"][:4], "spacing": DUALEM["spacing"][:4]}
    model = geoinv.layered_model("conductivity", [0.4, 1.4], np.geomspace(0.9, 1.1, 80)[:, None] * [0.01, 0.1, 0.01])
    survey = survey_over(model, geometry, share=0.02)
    assert "too smooth" in geoinv.invert(survey).warnings[0]
    top, middle, base = np.median(
        sample_layers(geoinv.invert(survey, lateral=True).model, np.array([0.1, 0.9, 3])), axis=0
    )
    assert middle > 3 * max(top, base)


def test_a_coil_that_goes_negative_over_sea_water_is_sound():
    geometry = {
        "orientation": ["hcp"] * 3 + ["vcp"] * 3,
        "spacing": [1.48, 2.82, 4.49] * 2,
        "frequency": 1e4,
        "height": 0.3,
    }
    result = geoinv.invert(
        survey_over(geoinv.layered_model("conductivity", [], np.linspace(2.5, 4, 20)[:, None]), geometry)
    )
    assert result.survey.observed[:, 2].median() < 0 and "left_out" not in result and not result.warnings


def test_the_zeros_of_a_coil_that_fails_part_of_the_way_are_left_out(sound):
    gains = np.ones((30, 6))
    gains[18:, 2] = 0
    result = geoinv.invert(with_errors(sound[0], gains))
    assert "reads exactly 0 at 12 stations" in result.warnings[0] and not result.effects
    assert log_gap(result, sound[1]) < 0.2


def test_the_noise_holds_what_bounds_leave_unfitted(sound):
    assert geoinv.invert(sound[0], bounds=(0.03, 0.05)).noise > 5 * sound[1].noise


@pytest.mark.parametrize(("change", "words"), [("reversed", "do not follow the section"), ("shallow", "ends at 1.2 m")])
def test_a_doubtful_section_draws_a_warning(sound, write, change, words):
    table = section_as_table("resistivity")
    table = table.assign(X=19 - table["X"]) if change == "reversed" else table[table["Depth"] > -2]
    assert words in geoinv.invert(sound[0], calibrate=write(table.to_csv(index=False))).warnings[0]


def test_a_large_gain_is_not_taken_for_an_offset(sound):
    rough = two_layers() * np.exp(np.random.default_rng(0).normal(0, 0.25, (30, 1)))
    result = geoinv.invert(with_errors(sound[0], gains=[4, 1, 1, 1, 1, 1]), calibrate=rough)
    assert result["coil_gain"][0] == pytest.approx(4, rel=0.15)


def test_readings_in_the_wrong_unit_are_implausible(sound):
    result = geoinv.invert(with_errors(sound[0], gains=1e-6))
    assert set(result["status"].values) == {"implausible"} and "Check the unit" in " ".join(result.warnings)


def test_the_fit_obeys_a_floor_that_is_given(sound):
    result = geoinv.invert(sound[0], error_floor=0.08, error_model="proportional")
    assert float(np.sqrt(((result.residual / sound[0].observed) ** 2).mean())) == pytest.approx(0.08, rel=0.05)
