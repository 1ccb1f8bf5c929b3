"""Electromagnetic induction in a layered earth, for plane waves (MT) and for small coils (FDEM).

Both rest on one recursion (Wait, 1982). With u^2 = lambda^2 + i w mu0 sigma in a layer of
thickness h, and T = tanh(u h) / u, the admittance at its top is (Y + u^2 T) / (1 + Y T), where Y is
that at its base. In the half-space below, Y = u. Time dependence is exp(+iwt). Layers run from the
top down, and `thickness` (m) has one entry fewer than `conductivity` (S/m).

Each response comes in two forms. In one, all the stations share their thicknesses. In the other, for "free layers",
each has its own, and the Jacobian has a further column for each of them.
"""

import cmath
import math

import numpy as np

from geoinv.arrays import Complexes, Floats
from geoinv.kernels.jit import helper, parallel

MU0 = 4e-7 * math.pi

_OPAQUE = 14.0  # nepers one way; what lies deeper changes the response by 1e-12
_DAMPED_IN_AIR = 40.0  # nepers down to the ground and back; exp(-40) is below the rounding error of a sum


@helper
def _reciprocal(value: complex) -> complex:
    scale = 1.0 / (value.real * value.real + value.imag * value.imag)
    return complex(value.real * scale, -value.imag * scale)


@helper
def _root(square: complex) -> complex:
    """The square root of a number in the first quadrant."""
    real = math.sqrt(0.5 * (math.sqrt(square.real * square.real + square.imag * square.imag) + square.real))
    return complex(real, 0.5 * square.imag / real)


@helper
def _tanh_over_root(square: complex, thickness: float) -> complex:
    """T. Most layers are thin, and there Lambert's continued fraction needs no root and no exponential."""
    x = square * (thickness * thickness)
    if x.real + x.imag < 1.0:
        numerator = 2027025.0 + x * (270270.0 + x * (6930.0 + x * 36.0))
        return thickness * numerator * _reciprocal(2027025.0 + x * (945945.0 + x * (51975.0 + x * (630.0 + x))))
    root = _root(square)
    decay = cmath.exp(-2.0 * thickness * root)
    return (1.0 - decay) * _reciprocal((1.0 + decay) * root)


@helper
def _admittance(
    wavenumber: float, omega: float, conductivity: Floats, thickness: Floats, slope: Complexes, carry: Complexes
) -> complex:
    """Y at the surface. Fills `slope` with dY/d(ln conductivity); `carry` is scratch space.

    If `slope` is longer than `conductivity`, the rest of it is filled with dY/d(ln thickness).
    """
    layers = conductivity.size
    by_thickness = slope.size > layers
    last, attenuation = 0, 0.0
    while last < thickness.size and attenuation < _OPAQUE:
        attenuation += thickness[last] * max(wavenumber, math.sqrt(0.5 * omega * MU0 * conductivity[last]))
        last += 1
    induction = complex(0.0, omega * MU0 * conductivity[last])
    admittance = _root(wavenumber * wavenumber + induction)
    slope[last] = 0.5 * induction * _reciprocal(admittance)
    slope[last + 1 :] = 0.0
    for layer in range(last - 1, -1, -1):
        induction = complex(0.0, omega * MU0 * conductivity[layer])
        square = wavenumber * wavenumber + induction
        tanh = _tanh_over_root(square, thickness[layer])
        sech2 = 1.0 - square * tanh * tanh
        divisor = _reciprocal(1.0 + admittance * tanh)
        tanh_slope = 0.5 * (thickness[layer] * sech2 - tanh) * _reciprocal(square)
        slope[layer] = induction * divisor * (tanh + (square - admittance * admittance) * divisor * tanh_slope)
        carry[layer] = sech2 * divisor * divisor
        if by_thickness:  # dT/dh is sech^2(u h)
            slope[layers + layer] = thickness[layer] * carry[layer] * (square - admittance * admittance)
        admittance = (admittance + square * tanh) * divisor
    reach = complex(1.0, 0.0)
    for layer in range(last):
        if by_thickness:
            slope[layers + layer] *= reach
        reach *= carry[layer]
        slope[layer + 1] *= reach
    return admittance


@helper
def _plane_wave(frequency: Floats, conductivity: Floats, thickness: Floats, data: Floats, jacobian: Floats) -> None:
    slope, carry = np.empty(jacobian.shape[1], np.complex128), np.empty(conductivity.size, np.complex128)
    count = frequency.size
    for row in range(count):
        omega = 2.0 * math.pi * frequency[row]
        inverse = _reciprocal(_admittance(0.0, omega, conductivity, thickness, slope, carry))
        log_impedance = cmath.log(complex(0.0, omega * MU0) * inverse)
        data[row], data[count + row] = log_impedance.real, log_impedance.imag
        for column in range(slope.size):
            change = slope[column] * inverse
            jacobian[row, column], jacobian[count + row, column] = change.real, change.imag


def magnetotelluric(frequency: Floats, log_resistivity: Floats, thickness: Floats) -> tuple[Floats, Floats]:
    """ln|Zxy| (Z in ohm) and then its phase (rad), with their derivatives by ln resistivity.

    `frequency` (Hz) is (stations, n) and `log_resistivity` is (stations, layers). The data are
    (stations, 2n) and the Jacobian (stations, 2n, layers).
    """
    stations, count = frequency.shape
    data, jacobian = np.empty((stations, 2 * count)), np.empty((stations, 2 * count, thickness.size + 1))
    _magnetotelluric(stations, frequency, log_resistivity, thickness, data, jacobian)
    return data, jacobian


@parallel
def _magnetotelluric(
    start: int, stop: int, frequency: Floats, log_resistivity: Floats, thickness: Floats, data: Floats, jacobian: Floats
) -> None:
    for station in range(start, stop):
        _plane_wave(frequency[station], np.exp(-log_resistivity[station]), thickness, data[station], jacobian[station])


def magnetotelluric_of_free_layers(frequency: Floats, log_layers: Floats) -> tuple[Floats, Floats]:
    """As `magnetotelluric`, with the derivatives by each entry of `log_layers`.

    That has a row for each station: ln resistivity (ohm m) of N layers, and then ln thickness (m) of the first N - 1.
    """
    stations, count = frequency.shape
    columns = log_layers.shape[1]
    data, jacobian = np.empty((stations, 2 * count)), np.empty((stations, 2 * count, columns))
    _magnetotelluric_of_free_layers(stations, frequency, log_layers, data, jacobian)
    return data, jacobian


@parallel
def _magnetotelluric_of_free_layers(
    start: int, stop: int, frequency: Floats, log_layers: Floats, data: Floats, jacobian: Floats
) -> None:
    count, columns = frequency.shape[1], log_layers.shape[1]
    layers = (columns + 1) // 2
    for station in range(start, stop):
        conductivity = np.exp(-log_layers[station, :layers])
        thickness = np.exp(log_layers[station, layers:])
        _plane_wave(frequency[station], conductivity, thickness, data[station], jacobian[station])
        # Z is inverse to Y. For resistivity, which is inverse to conductivity, the two changes of sign cancel.
        for row in range(2 * count):
            for column in range(layers, columns):
                jacobian[station, row, column] *= -1.0


@helper
def _coils(
    wavenumber: Floats,
    frequency: Floats,
    weights: Floats,
    lift: float,
    conductivity: Floats,
    thickness: Floats,
    data: Floats,
    jacobian: Floats,
) -> None:
    columns, coils = jacobian.shape[1], weights.shape[2]
    slope, carry = np.empty(columns, np.complex128), np.empty(conductivity.size, np.complex128)
    for band in range(frequency.size):
        for sample in range(wavenumber.size):
            lam = wavenumber[sample]
            if 2.0 * lam * lift > _DAMPED_IN_AIR:
                break
            decay_in_air = math.exp(-2.0 * lam * lift) if lift > 0.0 else 1.0
            admittance = _admittance(lam, 2.0 * math.pi * frequency[band], conductivity, thickness, slope, carry)
            divisor = _reciprocal(lam + admittance)
            reflection, factor = (lam - admittance) * divisor, -2.0 * lam * divisor * divisor
            for column in range(columns):
                slope[column] *= factor
            for coil in range(coils):
                weight = weights[band, sample, coil]
                if weight == 0.0:
                    continue
                weight *= decay_in_air
                data[coil] += weight * reflection.imag
                data[coils + coil] += weight * reflection.real
                for column in range(columns):
                    jacobian[coil, column] += weight * slope[column].imag
                    jacobian[coils + coil, column] += weight * slope[column].real


def coil_responses(
    wavenumber: Floats, frequency: Floats, weights: Floats, lift: Floats, log_conductivity: Floats, thickness: Floats
) -> tuple[Floats, Floats]:
    """Weighted sums of the reflection coefficient, with their derivatives by ln conductivity.

    `weights` is (frequencies, wavenumbers, coils) and stands for each coil's Hankel transform. The
    data are (stations, 2 * coils): all the imaginary (quadrature) parts, then all the real parts.

    `lift` (m, not negative) is how far each station's coils are above the height for which the weights were made.
    It damps each wavenumber by exp(-2 lambda lift). The wavenumbers (1/m) must ascend.
    """
    stations, rows = log_conductivity.shape[0], 2 * weights.shape[2]
    data, jacobian = np.zeros((stations, rows)), np.zeros((stations, rows, thickness.size + 1))
    _coil_responses(stations, wavenumber, frequency, weights, lift, log_conductivity, thickness, data, jacobian)
    return data, jacobian


@parallel
def _coil_responses(
    start: int,
    stop: int,
    wavenumber: Floats,
    frequency: Floats,
    weights: Floats,
    lift: Floats,
    log_conductivity: Floats,
    thickness: Floats,
    data: Floats,
    jacobian: Floats,
) -> None:
    for station in range(start, stop):
        conductivity = np.exp(log_conductivity[station])
        _coils(wavenumber, frequency, weights, lift[station], conductivity, thickness, data[station], jacobian[station])


def coil_responses_of_free_layers(
    wavenumber: Floats, frequency: Floats, weights: Floats, lift: Floats, log_layers: Floats
) -> tuple[Floats, Floats]:
    """As `coil_responses`, with the derivatives by each entry of `log_layers`.

    That has a row for each station: ln conductivity (S/m) of N layers, and then ln thickness (m) of the first N - 1.
    """
    stations, columns = log_layers.shape
    rows = 2 * weights.shape[2]
    data, jacobian = np.zeros((stations, rows)), np.zeros((stations, rows, columns))
    _coil_responses_of_free_layers(stations, wavenumber, frequency, weights, lift, log_layers, data, jacobian)
    return data, jacobian


@parallel
def _coil_responses_of_free_layers(
    start: int,
    stop: int,
    wavenumber: Floats,
    frequency: Floats,
    weights: Floats,
    lift: Floats,
    log_layers: Floats,
    data: Floats,
    jacobian: Floats,
) -> None:
    layers = (log_layers.shape[1] + 1) // 2
    for station in range(start, stop):
        conductivity = np.exp(log_layers[station, :layers])
        thickness = np.exp(log_layers[station, layers:])
        _coils(wavenumber, frequency, weights, lift[station], conductivity, thickness, data[station], jacobian[station])
