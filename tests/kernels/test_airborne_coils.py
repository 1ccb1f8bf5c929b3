"""Coaxial coils, and a height for each station."""

import pickle

import empymod
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0, j1

import geoinv
from geoinv.kernels.layered import MU0
from geoinv.physics.fdem.coils import Coils

ORIENTATIONS = ("hcp", "vcp", "prp", "vca")
LAYERS = np.cumsum(np.geomspace(0.2, 25, 7)), np.array([0.02, 4, 1e-4, 0.3, 1e-3, 1, 0.01, 0.1])
THICKNESS = np.diff(LAYERS[0], prepend=0)


def flight(heights, spacing=7.9, frequencies=(400, 4e4), **more):
    return geoinv.Survey.from_arrays(
        "fdem",
        easting=0,
        northing=0,
        station_height=heights,
        orientation=np.repeat(ORIENTATIONS, len(frequencies)),
        spacing=spacing,
        frequency=np.tile(frequencies, len(ORIENTATIONS)),
        apparent_conductivity=0,
        in_phase=0,
        **more,
    )


def field_ratios(survey, interfaces, conductivity):
    predicted = geoinv.forward(survey, geoinv.layered_model("conductivity", interfaces, conductivity))
    quadrature = predicted.observed * 2 * np.pi * survey["frequency"] * MU0 * survey["spacing"] ** 2 / 4
    return (predicted["in_phase"] + 1j * quadrature).values


def by_empymod(height, spacing, frequencies, interfaces, conductivity):
    where = {"src": [0, 0, -height], "rec": [spacing, 0, -height], "freqtime": frequencies, "verb": 0}
    where["htarg"] = {"dlf": "key_401_2009"}
    no_displacement = np.zeros(len(conductivity) + 1)
    earth = {"depth": np.append(0, interfaces), "res": np.append(2e20, 1 / np.array(conductivity))}
    ratios = []
    # empymod's z points down, which turns the sign of prp. Contractors turn that of vca.
    for pair, primary_pair, sign in ((66, 66, 1), (55, 55, 1), (46, 66, -1), (44, 44, -1)):
        secondary = empymod.dipole(
            ab=pair, epermH=no_displacement, epermV=no_displacement, xdirect=None, **earth, **where
        )
        primary = empymod.dipole(ab=primary_pair, depth=[], res=2e20, epermH=0, epermV=0, xdirect=True, **where)
        ratios.append(sign * secondary / primary)
    return np.concatenate(ratios)


@pytest.mark.parametrize("heights", [[0, 0.02, 1.3, 30, 150], [0.5, 2, 5], [66, 28, 150], [150]])
@pytest.mark.parametrize("spacing", [0.3, 1.66, 7.9, 50])
def test_against_empymod(heights, spacing):
    frequencies = [100, 3300, 1.4e5]
    for earth in (([], [1e-4]), ([], [4]), LAYERS):
        expected = [by_empymod(height, spacing, frequencies, *earth) for height in heights]
        np.testing.assert_allclose(field_ratios(flight(heights, spacing, frequencies), *earth), expected, rtol=1e-4)


@pytest.mark.parametrize(("spacing", "frequency", "conductivity"), [(9, 3300, 0.05), (0.3, 100, 1e-4)])
def test_coaxial_coils_against_quadrature(spacing, frequency, conductivity):
    """empymod shares our digital filter, and this integral does not."""
    induction = 2j * np.pi * frequency * MU0 * conductivity

    def integrand(log_k, height):
        k = np.exp(log_k)
        reflection = -induction / (k + np.sqrt(k**2 + induction)) ** 2
        return (
            -reflection
            * np.exp(-2 * k * height)
            * (k * spacing) ** 2
            * (k * spacing * j0(k * spacing) - j1(k * spacing))
            / 2
        )

    heights = [5, 40, 150]
    expected = [quad(integrand, -20, 2, (height,), complex_func=True, epsabs=0, limit=200)[0] for height in heights]
    found = field_ratios(flight(heights, spacing, [frequency]), [], [conductivity])
    np.testing.assert_allclose(found[:, -1], expected, rtol=1e-4)


def test_a_high_coaxial_pair_reads_a_quarter_of_a_coplanar_one():
    hcp, _, _, vca = field_ratios(flight([150], frequencies=[3300]), [], [0.1])[0]
    assert vca.real > 0 and vca.imag > 0
    assert vca == pytest.approx(hcp / 4, rel=0.01)


@pytest.mark.parametrize("response", ["full", "mcneill"])
def test_jacobian(response):
    respond = getattr(Coils(flight([0.5, 30, 70])), response)(THICKNESS)
    models, direction = np.random.default_rng(0).normal([[[-3]], [[0]]], 1, (2, 3, THICKNESS.size + 1))
    data, jacobian = respond(models)
    change = np.einsum("sdl,sl->sd", jacobian, direction)
    errors = [
        np.linalg.norm(respond(models + h * direction)[0] - data - h * change, axis=1) for h in (1e-2, 1e-3, 1e-4)
    ]
    np.testing.assert_allclose(np.diff(np.log10(errors), axis=0), -2, atol=0.05)


def test_mcneill_is_the_limit_of_weak_induction_at_each_height():
    coils, thickness = Coils(flight([0.3, 1, 4], 2, [10], height=0.1)), np.array([0.3, 0.8])
    models = np.log([[2e-5, 9e-5, 1e-5]] * 3)
    np.testing.assert_allclose(coils.mcneill(thickness)(models)[0], coils.full(thickness)(models)[0][:, :4], rtol=1e-3)


def test_kernels_are_the_slope_of_the_cumulative_response():
    coils, depths = Coils(flight([0.7], 2)), np.linspace(0.1, 9, 12)
    slope = (coils.below(depths + 1e-5) - coils.below(depths - 1e-5)) / 2e-5
    np.testing.assert_allclose(coils.kernels(depths), -slope, atol=1e-8)


@pytest.mark.parametrize("response", ["full", "mcneill"])
def test_rows_are_modelled_at_the_heights_of_their_own_stations(response):
    heights, model = np.array([30.0, 45, 90, 20]), np.log(LAYERS[1])[None]

    def level_at(height):
        return getattr(Coils(flight([0], height=height + 2)), response)(THICKNESS)(model, np.array([7]))[0][0]

    coils = Coils(flight(heights, height=2))
    respond = pickle.loads(pickle.dumps(getattr(coils, response)(THICKNESS)))
    two_models = np.repeat(model, 2, axis=0)
    np.testing.assert_allclose(respond(two_models, np.array([2, 0]))[0], [level_at(90), level_at(30)], rtol=1e-4)
    np.testing.assert_allclose(respond(two_models)[0], [level_at(30), level_at(45)], rtol=1e-4)
    with pytest.raises(ValueError, match="2 models for 1 station"):
        respond(two_models, np.array([2]))

    typical = coils.at_typical_height()
    np.testing.assert_allclose(getattr(typical, response)(THICKNESS)(two_models)[0], [level_at(37.5)] * 2)
    np.testing.assert_allclose([coils.height, typical.height], 39.5)
    assert coils.heights_vary and typical.at_typical_height() is typical
