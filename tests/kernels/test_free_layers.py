"""The responses of layers whose thicknesses differ from station to station, and the selected inverse."""

import numpy as np
import pytest
import scipy.sparse

import geoinv
from geoinv.kernels.layered import MU0, magnetotelluric_of_free_layers
from geoinv.physics.fdem.coils import Coils
from geoinv.solvers.few_layers.lateral import diagonal_blocks_of_inverse
from geoinv.solvers.few_layers.layering import Fixed, Layering
from geoinv.solvers.regularization.penalty import factorize

FREQUENCY = np.tile(np.logspace(3, -3, 13), (2, 1))
MT_LAYERS = np.log([[100, 3, 2000, 30, 300, 50, 9000], [5, 400, 20, 1, 2000, 6e4, 300]])
COIL_LAYERS = np.log([[0.05, 0.8, 0.002, 0.004, 3], [0.001, 0.1, 2, 12, 0.3]])


def coils(heights):
    return Coils(
        geoinv.Survey.from_arrays(
            "fdem",
            easting=[0, 1],
            northing=0,
            station_height=heights,
            orientation=np.repeat(["hcp", "vcp", "prp", "vca"], 2),
            spacing=np.tile([1.2, 7.9], 4),
            frequency=np.tile([3e4, 900], 4),
            apparent_conductivity=0,
        )
    )


def assert_second_order_in_each_unknown(function, model):
    """The error of a linear prediction falls as the square of the step, in every column of the Jacobian."""
    data, jacobian = function(model)
    for column, direction in enumerate(np.eye(model.shape[1])):
        errors = [
            np.linalg.norm(function(model + step * direction)[0] - data - step * jacobian[..., column])
            for step in (1e-2, 1e-3)
        ]
        assert errors[1] < max(errors[0] / 80, 1e-12)


def test_mt_two_layers_against_the_closed_form():
    layers = np.array([[100, 3, 700], [2, 500, 40]])
    upper, lower, thickness = layers.T[:, :, None]
    wavenumber = np.sqrt(2j * np.pi * FREQUENCY * MU0 / upper)
    echo = (np.sqrt(lower / upper) - 1) / (np.sqrt(lower / upper) + 1) * np.exp(-2 * wavenumber * thickness)
    log_z = np.log(wavenumber * upper * (1 + echo) / (1 - echo))
    data, _ = magnetotelluric_of_free_layers(FREQUENCY, np.log(layers))
    np.testing.assert_allclose(data, np.hstack([log_z.real, log_z.imag]), atol=1e-10)


def test_mt_derivatives():
    assert_second_order_in_each_unknown(lambda layers: magnetotelluric_of_free_layers(FREQUENCY, layers), MT_LAYERS)


@pytest.mark.parametrize("heights", [[0, 0], [0.3, 0.3], [0.1, 30]])
@pytest.mark.parametrize("response", ["full", "mcneill"])
def test_coils_against_the_response_of_fixed_layers(heights, response):
    meter = coils(heights)
    respond = meter.full_of_free_layers() if response == "full" else meter.mcneill_of_free_layers
    which = np.array([1, 0])
    readings = respond(COIL_LAYERS, which)[0]
    for row, layers in enumerate(COIL_LAYERS):
        expected = getattr(meter, response)(np.exp(layers[3:]))(layers[None, :3], which[[row]])[0][0]
        np.testing.assert_allclose(readings[row], expected, atol=1e-4 * np.abs(expected).max())
    assert_second_order_in_each_unknown(lambda layers: respond(layers, which), COIL_LAYERS)


def test_any_unknowns_meet_what_is_fixed():
    layering = Layering(6, Fixed(values={1: 7.0}, thicknesses={1: 2.0}, depths={2: 10.0, 3: 14.0}))
    unknowns = np.random.default_rng(0).normal(0, 1.5, (4, 11))
    values, thickness, depth = np.split(np.exp(layering.quantities(unknowns)[0]), [6, 11], axis=1)
    np.testing.assert_allclose(
        np.column_stack([values[:, 1], thickness[:, [1, 3]], depth[:, 2:4]]) - [7, 2, 4, 10, 14], 0, atol=1e-12
    )
    assert np.flatnonzero(~layering.is_free).tolist() == [1, 7, 9, 13, 14]
    assert layering.independent.tolist() == [0, 2, 3, 4, 5, 6, 10]
    assert_second_order_in_each_unknown(layering.quantities, unknowns)


def test_the_selected_inverse_against_the_dense_one():
    rng = np.random.default_rng(0)
    pattern = np.kron((rng.random((40, 40)) < 0.04) | np.eye(40, dtype=bool), np.ones((3, 3)))
    root = pattern * rng.standard_normal(pattern.shape)
    matrix = root @ root.T + 0.1 * np.eye(120)
    matrix[::3] *= 0  # unknowns that are fixed leave exact zeros in their blocks
    matrix[:, ::3] *= 0
    matrix += np.diag(np.tile([1.0, 0, 0], 40))
    expected = np.linalg.inv(matrix).reshape(40, 3, 40, 3)[np.arange(40), :, np.arange(40)]
    found = diagonal_blocks_of_inverse(factorize(scipy.sparse.csc_array(matrix)), 3)
    np.testing.assert_allclose(found, expected, atol=1e-10)
