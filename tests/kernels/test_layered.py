import empymod
import numpy as np
import pytest

import geoinv
from geoinv.kernels.layered import MU0, coil_responses, magnetotelluric
from geoinv.physics.fdem.coils import Coils

FREQUENCY = np.logspace(4, -4, 33)[None]
THICKNESS = np.logspace(0.5, 4.5, 29)


def coil_survey(spacing, frequency, height, **more):
    count = 3 * len(spacing)
    return geoinv.Survey.from_arrays(
        "fdem",
        easting=0,
        northing=0,
        orientation=np.repeat(["hcp", "vcp", "prp"], len(spacing)),
        spacing=np.tile(spacing, 3),
        frequency=np.resize(frequency, count),
        height=np.resize(height, count),
        apparent_conductivity=0,
        in_phase=0,
        **more,
    )


def field_ratio(survey, interfaces, conductivity):
    predicted = geoinv.forward(survey, geoinv.layered_model("conductivity", interfaces, conductivity))
    quadrature = predicted.observed * 2 * np.pi * survey["frequency"] * MU0 * survey["spacing"] ** 2 / 4
    return (predicted["in_phase"] + 1j * quadrature).values[0]


def assert_taylor_order_two(function, model):
    direction = np.random.default_rng(0).standard_normal(model.shape)
    data, jacobian = function(model)
    errors = [
        np.linalg.norm(function(model + h * direction)[0] - data - h * jacobian @ direction[0])
        for h in (1e-2, 1e-3, 1e-4)
    ]
    np.testing.assert_allclose(np.diff(np.log10(errors)), -2, atol=0.05)


@pytest.mark.parametrize("resistivity", [0.1, 100, 1e5])
def test_mt_half_space(resistivity):
    data, _ = magnetotelluric(FREQUENCY, np.full((1, 30), np.log(resistivity)), THICKNESS)
    np.testing.assert_allclose(np.exp(2 * data[0, :33]) / (2 * np.pi * FREQUENCY[0] * MU0), resistivity, rtol=1e-11)
    np.testing.assert_allclose(data[0, 33:], np.pi / 4, atol=1e-11)


def test_mt_layers_against_the_impedance_recursion():
    resistivity = np.exp(np.random.default_rng(0).uniform(0, 8, 30))
    iwm = 2j * np.pi * FREQUENCY[0] * MU0
    z = np.sqrt(iwm * resistivity[-1])
    for rho, h in zip(resistivity[-2::-1], THICKNESS[::-1], strict=True):
        own, tanh = np.sqrt(iwm * rho), np.tanh(np.sqrt(iwm / rho) * h)
        z = own * (z + own * tanh) / (own + z * tanh)
    data, _ = magnetotelluric(FREQUENCY, np.log(resistivity)[None], THICKNESS)
    np.testing.assert_allclose(data[0], np.append(np.log(abs(z)), np.angle(z)), atol=1e-10)


def test_mt_jacobian():
    model = np.random.default_rng(1).uniform(0, 7, (1, 30))
    assert_taylor_order_two(lambda model: magnetotelluric(FREQUENCY, model, THICKNESS), model)


@pytest.mark.parametrize("response", ["full", "mcneill"])
def test_fdem_jacobian(response):
    respond = getattr(Coils(coil_survey([0.5, 4], [3e3, 6e4], [0, 0, 1])), response)(np.linspace(0.1, 1, 11))
    assert_taylor_order_two(respond, np.random.default_rng(1).uniform(-6, 1, (1, 12)))


@pytest.mark.parametrize("conductivity", [0.005, 0.1, 4])
def test_fdem_half_space_in_closed_form(conductivity):
    spacing, frequency = np.array([1.0, 4.49, 20]), 1e4
    x = spacing * np.sqrt(2j * np.pi * frequency * MU0 * conductivity)
    hcp = 2 / x**2 * (9 - (9 + 9 * x + 4 * x**2 + x**3) * np.exp(-x)) - 1
    vcp = 2 * (1 - 3 / x**2 + (3 + 3 * x + x**2) * np.exp(-x) / x**2) - 1
    found = field_ratio(coil_survey(spacing, frequency, 0), [], [conductivity])
    np.testing.assert_allclose(found[:6], np.append(hcp, vcp), rtol=2e-5)


@pytest.mark.parametrize(
    ("spacing", "frequency", "height"),
    [([1.48, 2.82, 4.49], 1e4, 1), ([0.2, 0.71, 1.5], 3e4, 0.02), ([1.66] * 3, [475, 9825, 93000], [0.75, 1.5])],
)
def test_fdem_against_empymod(spacing, frequency, height):
    survey = coil_survey(spacing, frequency, height)
    interfaces, conductivity = (
        np.cumsum(np.linspace(0.05, 0.6, 14)),
        np.exp(np.random.default_rng(2).uniform(-6, 0.5, 15)),
    )
    expected = []
    for kind, s, f, h in zip(
        *(survey[name].values for name in ("orientation", "spacing", "frequency", "height")), strict=True
    ):
        where = {"src": [0, 0, -h], "rec": [s, 0, -h], "freqtime": f, "verb": 0, "htarg": {"dlf": "key_401_2009"}}
        earth = {"depth": np.append(0, interfaces), "res": np.append(2e14, 1 / conductivity), "xdirect": None}
        secondary = empymod.dipole(
            ab={"hcp": 66, "vcp": 55, "prp": 46}[kind], epermH=np.zeros(16), epermV=np.zeros(16), **earth, **where
        )
        primary = empymod.dipole(ab=66, depth=[], res=2e14, epermH=0, epermV=0, xdirect=True, **where)
        # empymod's z points down, which turns the perpendicular receiver's sign.
        expected.append(secondary / primary * (-1 if kind == "prp" else 1))
    np.testing.assert_allclose(field_ratio(survey, interfaces, conductivity), expected, rtol=1e-4)


def test_mcneill_is_the_limit_of_weak_induction():
    coils, thickness = Coils(coil_survey([0.5, 2], 1e3, [0, 0.75])), np.array([0.3, 0.8])
    model = np.log([[2e-5, 9e-5, 1e-5]])
    np.testing.assert_allclose(coils.full(thickness)(model)[0][:, :6], coils.mcneill(thickness)(model)[0], rtol=1e-3)


def test_mt_frequencies_may_be_many_and_in_any_order():
    frequency = np.random.default_rng(2).permutation(np.logspace(5, -5, 251))  # more than the kernel takes at once
    model = np.random.default_rng(3).uniform(-2, 10, (1, 30))
    data, jacobian = magnetotelluric(frequency[None], model, THICKNESS)
    each_alone, their_jacobians = magnetotelluric(frequency[:, None], np.tile(model, (251, 1)), THICKNESS)
    np.testing.assert_allclose(data[0], each_alone.T.ravel(), atol=1e-11)
    np.testing.assert_allclose(jacobian[0], their_jacobians.swapaxes(0, 1).reshape(502, 30), atol=1e-10)


@pytest.mark.parametrize("height", [0, 1, 40])
@pytest.mark.parametrize("frequency", [400, 1e5])
def test_the_tail_of_low_wavenumbers_needs_no_samples(height, frequency):
    thickness = np.geomspace(0.2, 20, 11)
    transform, *_ = Coils(coil_survey([0.3, 8], frequency, height)).full(thickness).args
    levels = np.log([1e-4, 1e-2, 3])[:, None]
    models = np.vstack([levels + np.zeros(12), levels + np.random.default_rng(4).normal(0, 2, (3, 12))])
    data, jacobian = coil_responses(transform, np.zeros(6), models, thickness)
    without_a_tail = transform._replace(longest=np.inf)
    exact, exact_jacobian = coil_responses(without_a_tail, np.zeros(6), models, thickness)
    sizes = np.tile(np.hypot(*np.split(exact, 2, axis=1)), 2)
    assert 0 < np.abs((data - exact) / sizes).max() < 1e-6
    assert np.abs((jacobian - exact_jacobian) / sizes[:, :, None]).max() < 1e-5
