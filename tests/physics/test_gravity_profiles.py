import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import geoinv
from geoinv import Survey, views

TWO_G = 2 * 6.6743e-6  # mGal per kg/m2
ALONG = np.linspace(0, 4000, 200)
CYLINDER = TWO_G * np.pi * 150**2 * -400 * 350 / ((ALONG - 1500) ** 2 + 350**2)


def profile(gravity, azimuth=90):
    east, north = np.outer([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))], ALONG)
    return Survey.from_arrays("gravity", easting=5e5 + east, northing=6e6 + north, upward=0, gravity=gravity)


def assert_draws(result):
    for picture in views.of("gravity").PICTURES:
        picture.draw(figure := Figure(), result)
        figure.savefig(io.BytesIO(), dpi=20)
    assert result.view(show=False).actors["model"].mapper.dataset.length < 1e4


@pytest.mark.parametrize("azimuth", [90, 25])
def test_a_section_finds_a_buried_cylinder(azimuth):
    survey = profile(CYLINDER + np.random.default_rng(0).normal(0, 0.02, 200), azimuth)
    result = geoinv.invert(survey)
    lightest = result.model.isel(result.model.argmin(...))
    assert result.settings["model"] == "section" and not result.warnings
    assert abs(lightest.x - 1500) < 60 and -500 < lightest.z < -150
    assert result.noise == pytest.approx(0.02, rel=0.12)
    np.testing.assert_allclose(geoinv.forward(survey, result).observed, result.predicted, atol=1e-5)
    assert_draws(result)


def test_layers_beside_a_fault():
    depth = np.linspace(200.5, 499.5, 300)  # a layer of 300 kg/m3, by equation 1.6 of Haber (1997)
    clean = TWO_G * 300 * (np.pi / 2 - np.arctan(ALONG[:, None] / depth)).sum(axis=1)
    result = geoinv.invert(profile(clean + np.random.default_rng(0).normal(0, 0.002, 200)), model="fault", depth=1000)
    layers = result.model.squeeze()
    assert -500 < layers.idxmax() < -200 and float((layers * layers.dz).sum()) == pytest.approx(300 * 300, rel=0.02)
    assert_draws(result)


def test_correlated_errors_are_seen_and_fitted_less():
    errors = np.convolve(np.random.default_rng(1).normal(0, 0.02, 220), np.hanning(21), "valid") / 2.7
    survey = profile(CYLINDER + errors)
    fooled, default = geoinv.invert(survey, rule="gcv"), geoinv.invert(survey)
    assert "look correlated" in fooled.warnings[0] and "look correlated" in default.warnings[0]
    assert default.info()["rule"] == "block-cv" and default.noise > fooled.noise
    assert default.model.max() < fooled.model.max()  # the true body is light, so all that is dense is false
    assert geoinv.invert(survey, noise_floor=0.02).noise == pytest.approx(0.02)


def test_weardale_granite(field):
    result = geoinv.invert(geoinv.read(field("gravity/bott_residual_bouguer.xg"), "gravity", units={"distance": "km"}))
    lightest = result.model.isel(result.model.argmin(...))
    assert any("look correlated" in warning for warning in result.warnings)
    assert abs(lightest.x - 21000) < 2000 and -250 < lightest < -80
