import numpy as np
import pandas as pd
import pytest

import geoinv
from geoinv import InputError, Survey
from geoinv.data.layers import sample_layers


@pytest.fixture(scope="module")
def transect():
    return geoinv.synth("fdem", stations=60)


def model_error(result, survey):
    model = result.model.sel(depth=slice(0, 4))
    return np.sqrt(np.mean(np.log(model.values / sample_layers(survey.true_model, model["depth"].values)) ** 2, axis=1))


def test_noise_is_found_and_ties_improve_the_model(transect):
    alone, tied = geoinv.invert(transect), geoinv.invert(transect, lateral=True)
    for result in (alone, tied):
        assert result.noise == pytest.approx(transect.info()["true_noise"], rel=0.15)
        assert result.converged and not result.warnings
    assert model_error(tied, transect).mean() < model_error(alone, transect).mean() < 0.7
    np.testing.assert_allclose(geoinv.forward(transect, alone).observed, alone.predicted)


@pytest.mark.parametrize("lateral", [False, True])
def test_bad_soundings_do_not_spoil_the_rest(transect, lateral):
    readings = transect.observed.values.copy()
    readings[10], readings[30] = np.nan, [-0.2, 0.5, -0.05, 0.3, 0, 0.9]
    result = geoinv.invert(transect.with_data(apparent_conductivity=readings), lateral=lateral)
    assert list(result["status"].values[[10, 30]]) == ["too few data", "poor fit"]
    good = result["status"].values == "ok"
    assert good.sum() == 58 and result.model.min() > 0
    clean = geoinv.invert(transect, lateral=lateral)
    assert model_error(result, transect)[good].mean() < 1.1 * model_error(clean, transect).mean()


def test_mcneill_inverts_weak_induction_like_the_full_response(transect):
    weak = Survey(transect.dataset.assign(frequency=transect["frequency"] / 1e4))
    full, linear = (geoinv.invert(weak, response=name).model for name in ("full", "mcneill"))
    np.testing.assert_allclose(linear, full, rtol=0.03)


def test_one_coil_needs_lateral_ties(transect):
    single = Survey(transect.dataset.isel(coil=[0]))
    with pytest.raises(InputError, match="`lateral=True`"):
        geoinv.invert(single)
    assert geoinv.invert(single, lateral=True).noise == pytest.approx(20 * float(single.observed.median()), rel=0.3)


def test_leith_conductance_follows_the_water_depth(field):
    path = field("fdem/leith/leith_dataset.csv")
    top_metre = geoinv.invert(geoinv.read(path, "fdem")).model.sel(depth=slice(0, 1))
    assert np.corrcoef(top_metre.integrate("depth"), pd.read_csv(path)["depth"])[0, 1] > 0.6


def test_boxford_agrees_with_the_ert_section(field):
    ert = pd.read_csv(field("fdem/boxford-calib/eri_ec.csv"))
    result = geoinv.invert(geoinv.read(field("fdem/boxford-calib/eca_raw.csv"), "fdem", calibration="f-1m"))
    found = sample_layers(result.model, np.array([float(name[1:]) for name in ert]))
    assert np.corrcoef(np.log(found).ravel(), np.log(ert).to_numpy().ravel())[0, 1] > 0.8


@pytest.fixture(scope="module")
def drone_flight():
    """A uniform 100 mS/m with 1 % of noise, from heights of 0.5 to 3 m. The first station has no reading."""
    rng = np.random.default_rng(0)
    blank = Survey.from_arrays(
        "fdem",
        easting=np.arange(20.0),
        northing=0,
        station_height=rng.uniform(0.5, 3, 20),
        orientation=np.repeat(["hcp", "vca"], 3),
        spacing=np.tile([1.48, 2.82, 4.49], 2),
        frequency=1e4,
        apparent_conductivity=0,
    )
    readings = geoinv.forward(blank, geoinv.layered_model("conductivity", [], [0.1])).observed.values
    readings[0] = np.nan
    return blank.with_data(apparent_conductivity=readings * rng.normal(1, 0.01, readings.shape))


def test_each_station_is_inverted_at_its_own_height(drone_flight):
    result = geoinv.invert(drone_flight)
    np.testing.assert_allclose(result.model[1:].sel(depth=slice(0, 3)), 0.1, rtol=0.2)
    np.testing.assert_allclose(result.predicted[1:], drone_flight.observed[1:], rtol=0.05)


def test_the_method_without_layers_refuses_heights_that_vary(drone_flight):
    with pytest.raises(InputError, match="their height varies"):
        geoinv.invert(drone_flight, method="riesz")


def test_a_negative_station_height_is_refused(drone_flight):
    with pytest.raises(InputError, match="cannot be negative"):
        drone_flight.with_data(station_height=-drone_flight["station_height"])
