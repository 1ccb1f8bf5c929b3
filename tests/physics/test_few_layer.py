"""Few-layer models of MT and FDEM soundings. Their data come from the kernels of the smooth model."""

import numpy as np
import pandas as pd
import pytest
from few_layer import CLAY, FOUR, SHORT_COILS, THIN, THREE, fdem_survey, holds, layers, mt_survey, river

import geoinv
from geoinv import InputError

WATER = "conductivity1=48mS/m"


def invert(survey, **settings):
    return geoinv.invert(survey, **{"model": "few-layer", "effects": "none"} | settings)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def log_widths(result, name="interface_depth"):
    return np.log(result[f"{name}_high"] / result[f"{name}_low"]).values


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.fixture(scope="module")
def water():
    """A river of varying depth, and its true depths."""
    rng = np.random.default_rng(5)
    values, depths = river(rng, 60, reach=6)
    return fdem_survey(values, depths, rng), depths


def test_mt_intervals_hold_the_truth_and_are_no_wider_than_need_be(rng):
    values, depths = layers(rng, 60, *THREE)
    result = invert(mt_survey(values, depths, rng), layers=3)
    assert not result.warnings and result.converged
    assert result.noise == pytest.approx(0.02, rel=0.05)
    assert holds(result, "interface_depth", depths).mean() > 0.88
    assert holds(result, "layer_resistivity", values).mean() > 0.88
    standardized = np.log(result["interface_depth"].values / depths) / (log_widths(result) / 4)
    assert standardized.std() == pytest.approx(1, abs=0.2)


def test_a_thin_conductor_has_a_conductance_but_no_thickness(rng):
    values, depths = layers(rng, 8, *THIN, spread=(0.1, 0.1))
    result = invert(mt_survey(values, depths, rng), layers=3)
    thickness = np.diff(depths, prepend=0)
    conductance = result["layer_thickness"].values[:, 1] / result["layer_resistivity"].values[:, 1]
    np.testing.assert_allclose(conductance, thickness[:, 1] / values[:, 1], rtol=0.1)
    assert result["layer_thickness_determined"].values[:, 1].mean() < 0.3
    assert result["interface_depth_determined"].all() and not result.warnings
    assert holds(result, "layer_thickness", thickness).mean() > 0.85
    assert (result["layer_thickness_low"].values[:, 1] < 0.1 * thickness[:, 1]).mean() > 0.7


def test_smooth_errors_widen_the_intervals_and_add_no_layer(rng):
    values, depths = layers(rng, 12, *THREE)
    result = invert(mt_survey(values, depths, rng, noise=0.04, shape="lag-1 correlation 0.85"))
    assert len(result.layers) == 3 and not warns(result, "layer")
    assert holds(result, "interface_depth", depths).mean() > 0.85
    assert "Caution" in dict(result.remarks) and "3 layers" in dict(result.remarks)["Chosen"]


def test_outliers_are_weighed_down_and_masks_and_static_shifts_hold(rng):
    values, depths = layers(rng, 2, *THREE)
    survey = mt_survey(values, depths, rng)
    factors = np.ones((2, 40, 1))
    factors[0, [7, 22]] = 3
    factors[1] = 2
    factors[1, :6] = 9
    spoilt = survey.with_data(**{name: survey[name].values * factors for name in ("impedance_real", "impedance_imag")})
    result = invert(spoilt, layers=3, static_shifts=[1, 4], mask=factors[..., 0] == 9)
    np.testing.assert_allclose(result["interface_depth"], depths, rtol=0.08)
    assert result["outlier"].values[0, [7, 22], 0].all()
    assert result["static_shift"].values[1] == pytest.approx(4) and result["masked"].sum() == 6


def test_a_station_without_data_has_no_layers(rng):
    mask = np.zeros((3, 40), dtype=bool)
    mask[1, 2:] = True
    result = invert(mt_survey(*layers(rng, 3, *THREE), rng), layers=3, mask=mask, lateral=True)
    assert result["status"].values.tolist() == ["ok", "too few data", "ok"]
    assert result["interface_depth"][1].isnull().all() and result.model[1].isnull().all()
    assert np.isfinite(result.layers[0]["depth_interval"]).all()


def test_lateral_constraints_give_better_depths_and_narrower_intervals(water):
    survey, depths = water
    alone, tied = (invert(survey, layers=2, fix=WATER, lateral=lateral) for lateral in (False, True))
    errors = [np.std(np.log(result["interface_depth"].values / depths)) for result in (alone, tied)]
    assert errors[1] < 0.7 * errors[0] < 0.05
    assert log_widths(tied).mean() < 0.7 * log_widths(alone).mean()
    for result in (alone, tied):
        assert not result.warnings and holds(result, "interface_depth", depths).mean() > 0.85
        np.testing.assert_allclose(result["layer_conductivity"][:, 0], 0.048)


def test_a_survey_that_can_slide_as_a_whole_is_not_taken_to_be_determined(rng):
    values, depths = layers(rng, 50, *CLAY, spread=(0.1, 0.3), reach=8)
    result = invert(fdem_survey(values, depths, rng), layers=3, lateral=True)
    assert holds(result, "interface_depth", depths).mean() > 0.85
    assert holds(result, "layer_conductivity", values).mean() > 0.85


def test_one_coil_gives_a_depth_if_both_conductivities_are_known(rng):
    values, depths = river(rng, 60, reach=8)
    values[:, 1] = 0.01
    survey = fdem_survey(values, depths, rng, orientation=["vcp"], spacing=[1.48])
    result = invert(survey, fix={"conductivity1": 0.048, "resistivity2": 100}, lateral=True)
    np.testing.assert_allclose(result["interface_depth"], depths, rtol=0.12)


def test_a_helicopter_with_coaxial_coils_and_changing_heights(rng):
    values, depths = layers(rng, 12, [0.005, 0.2], [25])
    bird = {"orientation": ["hcp", "vca", "hcp", "vca"], "spacing": 7.9, "frequency": [900, 5500, 7200, 56000]}
    survey = fdem_survey(values, depths, rng, **bird, height=0, station_height=rng.uniform(25, 60, 12), in_phase=0)
    result = invert(survey, layers=2)
    assert "predicted_in_phase" in result and not warns(result, "layers")
    np.testing.assert_allclose(result["interface_depth"], depths, rtol=0.1)


def test_mcneills_response_and_a_coil_that_is_left_out(rng):
    values, depths = river(rng, 12)
    survey = fdem_survey(values, depths, rng, noise=0.005, frequency=10.0)  # at which induction is weak
    readings = survey.observed.values * [1, 3, 1, 1, 1, 1]
    settings = {"layers": 2, "fix": WATER, "response": "mcneill", "drop_coils": "2"}
    result = invert(survey.with_data(apparent_conductivity=readings), **settings)
    np.testing.assert_allclose(result["interface_depth"], depths, rtol=0.05)


def test_bounds_and_fixed_depths_hold_and_a_floor_widens_the_intervals(rng):
    values, depths = layers(rng, 1, *THREE, spread=(0, 0))
    survey = mt_survey(values, depths, rng)
    settings = {"layers": 3, "fix": "depth2=2km", "bounds": (1, 980)}
    result, floored = invert(survey, **settings), invert(survey, **settings, error_floor=0.06)
    assert result["layer_resistivity_high"].max() == pytest.approx(980)
    assert result["interface_depth"].values[0] == pytest.approx([500, 2000], rel=0.05)
    assert log_widths(floored)[0, 0] / log_widths(result)[0, 0] == pytest.approx(0.06 / result.noise, rel=0.2)
    assert "Floor" in dict(floored.remarks)


@pytest.mark.parametrize("lateral", [False, True])
def test_too_few_layers_and_too_many_are_warned_of(rng, lateral):
    survey = mt_survey(*layers(rng, 3, *FOUR), rng)
    too_few, too_many = (invert(survey, layers=count, lateral=lateral, appraise=False) for count in (3, 5))
    assert warns(too_few, "3 layers fit clearly worse") and (too_few["status"] == "too few layers").all()
    assert warns(too_many, "A layer is not needed") and not warns(too_many, "clearly worse")


def test_uniform_ground_needs_no_interface(rng):
    result = invert(fdem_survey(np.full((20, 2), 0.03), np.ones((20, 1)), rng))
    assert warns(result, "a uniform ground fits as well")


def test_depths_that_the_data_leave_open_are_warned_of(rng):
    survey = fdem_survey(*layers(rng, 20, [0.1, 0.005], [0.15]), rng, height=1.0)
    assert warns(invert(survey, layers=2), "determine no depth")


@pytest.mark.parametrize("fix", ["conductivity1=48", "conductivity1=25mS/m", "thickness1=3"])
def test_a_fixed_value_that_the_data_contradict_is_warned_of(water, fix):
    result = invert(water[0], layers=2, fix=fix, appraise=False)
    assert warns(result, "`fix` holds") and (result["status"] != "ok").all()


def test_a_slip_of_unit_is_warned_of_even_where_a_thin_sheet_fits(rng):
    survey = mt_survey(*layers(rng, 1, *THIN), rng)
    assert warns(invert(survey, layers=3, fix="conductivity2=330"), "times better than anything in the smooth model")
    assert not invert(survey, layers=3, fix="conductivity2=330mS/m").warnings


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fix": "conductivity3=0.1"}, "the model has 2 layers"),
        ({"fix": "depth2=3"}, "half-space"),
        ({"fix": "depth0=3"}, "no layer 0"),
        ({"fix": "conductivty1=3"}, "Did you mean 'conductivity'"),
        ({"fix": "conductivity=3"}, "the number of its layer"),
        ({"fix": "thickness1=0,5"}, "positive"),
        ({"fix": {"depth1": float("nan")}}, "and not 'depth1=nan'"),
        ({"fix": "depth1=3mS/m"}, "no unit of depth"),
        ({"fix": 3}, "must be a dict"),
        ({"fix": ["depth1=3", "depth1=4"]}, "two different values"),
        ({"fix": "conductivity1=0.1,resistivity1=20"}, "disagree"),
        ({"fix": "thickness1=2,depth1=3"}, "cannot hold"),
        ({"fix": "depth1=5,depth2=3", "layers": 3}, "no room for layer 2"),
        ({"fix": "conductivity1=2", "bounds": (0.001, 1)}, "outside `bounds`"),
        ({"fix": "conductivity1=0.1,resistivity2=20,depth1=1"}, "nothing to solve for"),
        ({"layers": 11}, "up to 10 layers"),
        ({"layers": 1}, "from 2 for a few-layer model"),
        ({"model": "smooth"}, "A smooth model needs"),
        ({"method": "occam"}, "does not suit a few-layer model"),
    ],
)
def test_refusals(water, settings, words):
    with pytest.raises(InputError, match=words):
        invert(water[0], **{"layers": 2} | settings)


def test_leith_water_depths(field):
    path = field("fdem/leith/leith_dataset.csv")
    survey = geoinv.Survey(geoinv.read(path, "fdem").dataset.isel(station=slice(None, None, 5)))
    found = invert(survey, layers=2, fix=WATER, appraise=False)["interface_depth"].values[:, 0]
    measured = pd.read_csv(path)["depth"].to_numpy()[::5]
    assert np.corrcoef(found, measured)[0, 1] > 0.5 and np.sqrt(np.mean((found - measured) ** 2)) < 0.3


def ramp(first, last, count=30):
    """Water of 50 mS/m over a uniform bed, whose depth changes steadily."""
    return np.tile([0.05, 0.01], (count, 1)), np.maximum(np.linspace(first, last, count), 1e-3)[:, None]


def test_tied_intervals_allow_for_a_depth_and_a_value_that_short_coils_cannot_tell_apart(rng):
    values, depths = ramp(0.5, 2)
    for _ in range(4):
        result = invert(
            fdem_survey(values, depths, rng, **SHORT_COILS), layers=2, fix="conductivity1=0.05", lateral=True
        )
        assert holds(result, "interface_depth", depths).mean() > 0.85


def test_peat_that_ends_does_not_contradict_its_true_conductivity(rng):
    for _ in range(4):
        assert not invert(fdem_survey(*ramp(1.5, -1.2), rng), layers=2, fix="conductivity1=0.05").warnings


def test_a_tied_layer_is_not_trusted_past_where_it_ends(rng):
    thickness = np.maximum(np.linspace(300, -180, 10), 1e-3)
    depths = np.column_stack([np.full(10, 300), 300 + thickness])
    result = invert(mt_survey(np.tile([100, 3, 300], (10, 1)), depths, rng), layers=3, lateral=True)
    assert "Spare" in dict(result.remarks) and not result["layer_thickness_determined"][-3:, 1].any()


def test_a_bound_that_holds_a_value_draws_a_warning(rng):
    assert warns(
        invert(fdem_survey(*ramp(0.5, 2), rng), layers=2, bounds=(0.001, 0.04), lateral=True), "hold conductivity1"
    )


def test_a_fixed_value_comes_back_as_given_and_can_be_freed(rng):
    result = invert(mt_survey(*layers(rng, 1, *THREE), rng), layers=3, fix={"depth2": 700})
    assert result.layers[1]["depth_interval"] == [700, 700]
    assert geoinv.invert(result, fix="none").layers[1]["depth"] > 1000
