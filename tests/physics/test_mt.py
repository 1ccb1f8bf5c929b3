import numpy as np
import pytest

import geoinv
from geoinv import InputError, Survey
from geoinv.data.impedance import impedance
from geoinv.data.layers import sample_layers
from geoinv.physics.mt.modes import select

# Constable, Parker and Constable (1987): period (s), log10 rho and its error, phase and its error.
COPROD = [
    (28.5, 2.315, 0.0721, 57.19, 22.95), (38.5, 2.254, 0.0425, 58.19, 22.95), (52.0, 2.229, 0.0244, 61.39, 4.96),
    (70.5, 2.188, 0.021, 59.09, 4.46), (95.5, 2.18, 0.0164, 59.89, 5.96), (129.0, 2.162, 0.0173, 51.19, 22.95),
    (174.6, 2.151, 0.0287, 46.89, 22.95), (236.2, 2.208, 0.0328, 42.79, 2.46), (319.6, 2.194, 0.0193, 36.89, 1.65),
    (432.5, 2.299, 0.027, 32.0, 22.95), (585.1, 2.338, 0.0591, 44.0, 6.37), (791.7, 2.42, 0.0506, 32.0, 2.46),
    (1071.1, 2.405, 0.0825, 37.59, 22.95), (1449.2, 2.308, 0.1233, 45.29, 4.15), (1960.7, 2.397, 0.0927, 50.09, 22.95),
]  # fmt: skip


@pytest.fixture(scope="module")
def line():
    return geoinv.synth("mt")


def with_impedance(survey, z):
    return survey.with_data(impedance_real=z.real, impedance_imag=z.imag)


def model_error(result, survey):
    model = result.model.sel(depth=slice(100, 3e4))
    return np.sqrt(np.mean(np.log(model.values / sample_layers(survey.true_model, model["depth"].values)) ** 2, axis=1))


def test_the_field_line_converges_to_plausible_rock(field):
    result = geoinv.invert(geoinv.read(sorted(field("mt/line-pb").iterdir()), "mt"))
    seen = result.model.where(result.model["top"] < result["doi"])
    assert list(result["status"].values).count("ok") >= 14
    assert seen.min() > 0.5 and seen.max() < 2000
    # The basin is layered, and the phases of the two modes part at about 1 s, where its floor is sensed.
    assert ((result["period_1d"] > 0.3) & (result["period_1d"] < 3)).all()
    assert not any("not 1-D" in warning for warning in result.warnings)
    # At pb27 the yx curve lies 3.7 times above the xy one, and far above those of its neighbours.
    assert result["static_shift"].values[result.survey.station_names == "pb27"] == pytest.approx(2, rel=0.25)


def test_every_other_field_file_converges_or_says_why(field):
    for path in (path for folder in ("edi", "emtf-xml", "jones", "tables") for path in field(f"mt/{folder}").iterdir()):
        result = geoinv.invert(geoinv.read(path, "mt"))
        assert result.converged, path
        status = result["status"].item()
        assert (status == "poor fit") == (path.suffix == ".j") and status != "implausible", path
        assert status == "ok" or result.warnings, path


def test_coprod_by_discrepancy(write):
    rows = "".join(",".join(map(str, row)) + "\n" for row in COPROD)
    survey = geoinv.read(write("period_s,log10_rho,sd_log10_rho,phase_deg,sd_phase_deg\n" + rows), "mt")
    result = geoinv.invert(survey, rule="discrepancy")
    errors = np.array(COPROD)[:, [2, 4]] * [np.log(10) / 2, np.pi / 180]
    assert np.sqrt(np.mean((result.residual.values[0] / errors) ** 2)) == pytest.approx(1, abs=0.01)
    least = result.model[0].isel(result.model[0].argmin(...))
    assert 80 < least < 125 and 22e3 < least["depth"] < 40e3


def test_noise_and_model_of_a_synthetic_line(line):
    result = geoinv.invert(line)
    assert result.noise == pytest.approx(0.025, rel=0.1) and result.noise_scale == pytest.approx(1, abs=0.1)
    uniform_error = np.log(line.true_model.sel(depth=slice(100, 3e4))).std("depth").values
    assert (model_error(result, line) < 0.7 * uniform_error).all() and not result.warnings
    predicted = np.exp(result.predicted.values @ [1, 1j])
    np.testing.assert_allclose(impedance(geoinv.forward(line, result))[..., 1], predicted)
    assert (model_error(geoinv.invert(line, lateral=True), line) < 0.7 * uniform_error).all()


def test_outliers_are_flagged_and_hardly_move_the_model(line):
    z = impedance(line)
    z[:, [5, 17, 30]] *= 3
    result, clean = geoinv.invert(with_impedance(line, z)), geoinv.invert(line)
    assert result["outlier"].values[:, [5, 17, 30], 0].all() and result["outlier"].sum() < 33
    assert result.noise == pytest.approx(clean.noise, rel=0.1)
    assert model_error(result, line).mean() < 1.15 * model_error(clean, line).mean()


@pytest.mark.parametrize("lateral", [False, True])
def test_bad_soundings_do_not_spoil_the_rest(line, lateral):
    z = impedance(line)
    z[2, 2:] = np.nan
    z[5] *= np.exp(np.random.default_rng(0).standard_normal((40, 1)) * (1 + 1j))
    result = geoinv.invert(with_impedance(line, z), lateral=lateral)
    assert list(result["status"].values) == ["ok", "ok", "too few data", "ok", "ok", "poor fit", "ok", "ok", "ok"]
    good = result["status"].values == "ok"
    assert (model_error(result, line) < 1.15 * model_error(geoinv.invert(line, lateral=lateral), line))[good].all()
    assert result.converged and any("S03" in warning for warning in result.warnings)


def test_modes_and_rotation_of_a_two_dimensional_tensor():
    along, across, angle = 3 + 2j, 1 + 1.5j, np.radians(25)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    z = np.tile((turn @ np.array([[0, along], [-across, 0]]) @ turn.T).ravel(), (1, 6, 1))
    # The strike is at 10 degrees, and the stored axes are 25 degrees clockwise from it.
    survey = Survey.from_arrays(
        "mt", frequency=np.logspace(0, 1, 6), impedance_real=z.real, impedance_imag=z.imag, rotation=35
    )
    expected = {"xy": along, "yx": across, "det": np.sqrt(along * across), "average": (along + across) / 2}
    for mode, value in expected.items():
        np.testing.assert_allclose(select(survey, mode, 10).z, value)
    assert any("not 1-D" in warning for warning in geoinv.invert(survey).warnings)


def test_the_period_range_and_the_error_floor(line):
    result = geoinv.invert(line, periods=(0.1, 10))
    periods = 1 / result["frequency"].values[result.residual.notnull().any(["station", "part"])]
    assert periods.size == 14 and [periods.min(), periods.max()] == pytest.approx([0.1, 10])
    loose = geoinv.invert(line, rule="discrepancy", error_floor=0.1)
    assert float(np.sqrt((loose.residual**2).mean())) == pytest.approx(0.1, rel=0.06)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"periods": (1e5, 1e6)}, "periods run from"),
        ({"periods": (10, 1)}, "shortest and then"),
        ({"mode": "te"}, "Unknown mode"),
        ({"method": "tikhonov"}, "Choose from: gcv-cooling"),
        ({"error_floor": 5}, "fraction"),
    ],
)
def test_mistakes_are_named(line, settings, message):
    with pytest.raises(InputError, match=message):
        geoinv.invert(line, **settings)
