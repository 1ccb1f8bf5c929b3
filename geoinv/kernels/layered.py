"""Electromagnetic induction in a layered earth, for plane waves (MT) and for small coils (FDEM).

Both rest on the recursion in `admittance`. Time dependence is exp(+iwt). Layers run from the top down, and
`thickness` (m) has one entry fewer than there are layers.

Each response comes in two forms. In one, all the stations share their thicknesses. In the other, for "free layers",
each has its own, and the Jacobian has a further column for each of them.
"""

import math
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.kernels.admittance import MOST_SAMPLES, SLOPE_ROWS, STATE_ROWS, surface_response
from geoinv.kernels.jit import in_place, share_out
from geoinv.kernels.rows import BLOCK, add_rows

MU0 = 4e-7 * math.pi

_DAMPED_IN_AIR = 40.0  # nepers down to the ground and back; exp(-40) is below the rounding error of a sum
# Where the tail of the wavenumbers ends, as a share of the least that belongs to the coils or to the ground. The error
# falls as the fifth power of this, and is under 1e-6 of the secondary field.
_TAIL = 0.1


def magnetotelluric(frequency: Floats, log_resistivity: Floats, thickness: Floats) -> tuple[Floats, Floats]:
    """ln|Zxy| (Z in ohm) and then its phase (rad), with their derivatives by ln resistivity.

    `frequency` (Hz) is (stations, n) and `log_resistivity` is (stations, layers). The data are
    (stations, 2n) and the Jacobian (stations, 2n, layers).
    """
    conductivity = np.exp(-log_resistivity, order="C")
    return _plane_waves(frequency, conductivity, np.array(thickness, ndmin=2), thickness.size + 1)


def magnetotelluric_of_free_layers(frequency: Floats, log_layers: Floats) -> tuple[Floats, Floats]:
    """As `magnetotelluric`, with the derivatives by each entry of `log_layers`.

    That has a row for each station: ln resistivity (ohm m) of N layers, and then ln thickness (m) of the first N - 1.
    """
    columns = log_layers.shape[1]
    layers = (columns + 1) // 2
    conductivity, thickness = np.exp(-log_layers[:, :layers], order="C"), np.exp(log_layers[:, layers:], order="C")
    data, jacobian = _plane_waves(frequency, conductivity, thickness, columns)
    jacobian[:, :, layers:] *= -1
    return data, jacobian


def _plane_waves(frequency: Floats, conductivity: Floats, thickness: Floats, columns: int) -> tuple[Floats, Floats]:
    """Return ln Z and the derivatives of ln Y, to which Z is inverse. For resistivity two changes of sign cancel."""
    stations, count = frequency.shape
    data, jacobian = np.empty((stations, 2 * count)), np.empty((stations, 2 * count, columns))
    frequency = np.ascontiguousarray(frequency)

    def fill(start: int, stop: int) -> None:
        space = _working_space(conductivity.shape[1], columns + 1)
        _fill_plane_waves(start, stop, frequency, conductivity, thickness, data, jacobian, *space)

    share_out(fill, stations)
    return data, jacobian


def _working_space(layers: int, width: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """One thread's arrays for `surface_response`: `wavenumber` (all 0), `omega_mu`, `out`, `state` and `slopes`."""
    return (
        np.zeros(MOST_SAMPLES),
        np.empty(MOST_SAMPLES),
        np.empty((2, MOST_SAMPLES, width)),
        np.empty((STATE_ROWS, MOST_SAMPLES)),
        np.empty((layers, SLOPE_ROWS, MOST_SAMPLES)),
    )


@in_place
def _fill_plane_waves(
    start: int,
    stop: int,
    frequency: Floats,
    conductivity: Floats,
    thickness: Floats,
    data: Floats,
    jacobian: Floats,
    lam: Floats,
    omega_mu: Floats,
    found: Floats,
    state: Floats,
    slopes: Floats,
) -> None:
    """`thickness` has a row for each station, or one for all."""
    count, columns = frequency.shape[1], jacobian.shape[2]
    for station in range(start, stop):
        for first in range(0, count, MOST_SAMPLES):
            size = count - first if count - first < MOST_SAMPLES else MOST_SAMPLES
            for sample in range(size):
                omega_mu[sample] = 2.0 * math.pi * MU0 * frequency[station, first + sample]
            own = station if thickness.shape[0] > 1 else 0
            surface_response(lam, omega_mu, size, conductivity[station], thickness[own], columns, found, state, slopes)
            for sample in range(size):
                row = first + sample
                real, imag = found[0, sample, columns], found[1, sample, columns]
                # Z = i w mu0 / Y
                data[station, row] = math.log(omega_mu[sample] / math.sqrt(real * real + imag * imag))
                data[station, count + row] = math.atan2(real, imag)
                for column in range(columns):
                    jacobian[station, row, column] = found[0, sample, column]
                    jacobian[station, count + row, column] = found[1, sample, column]


class Transform(NamedTuple):
    """The Hankel transforms of some coils, as weighted sums of samples of the reflection coefficient."""

    wavenumber: Floats
    """In 1/m. They must be positive, and ascend."""
    frequency: Floats
    """In Hz."""
    weights: Floats
    """As (frequencies, wavenumbers, coils)."""
    longest: float
    """The greatest of the coils' spacings and heights, in m, with any lift."""


def coil_responses(
    transform: Transform, lift: Floats, log_conductivity: Floats, thickness: Floats
) -> tuple[Floats, Floats]:
    """Weighted sums of the reflection coefficient, with their derivatives by ln conductivity.

    The data are (stations, 2 * coils): all the imaginary (quadrature) parts, then all the real parts.

    `lift` (m, not negative) is how far each station's coils are above the height for which the weights were made.
    It damps each wavenumber by exp(-2 lambda lift).
    """
    conductivity = np.exp(log_conductivity, order="C")
    return _coils(transform, lift, conductivity, np.array(thickness, ndmin=2), thickness.size + 1)


def coil_responses_of_free_layers(transform: Transform, lift: Floats, log_layers: Floats) -> tuple[Floats, Floats]:
    """As `coil_responses`, with the derivatives by each entry of `log_layers`.

    That has a row for each station: ln conductivity (S/m) of N layers, and then ln thickness (m) of the first N - 1.
    """
    columns = log_layers.shape[1]
    layers = (columns + 1) // 2
    conductivity, thickness = np.exp(log_layers[:, :layers], order="C"), np.exp(log_layers[:, layers:], order="C")
    return _coils(transform, lift, conductivity, thickness, columns)


def _coils(
    transform: Transform, lift: Floats, conductivity: Floats, thickness: Floats, columns: int
) -> tuple[Floats, Floats]:
    sums = np.zeros((len(conductivity), 2 * transform.weights.shape[2], (columns + BLOCK) // BLOCK * BLOCK))

    def add(start: int, stop: int) -> None:
        factors, decay_in_air = np.empty(MOST_SAMPLES), np.empty(transform.wavenumber.size)
        space = factors, decay_in_air, *_working_space(conductivity.shape[1], sums.shape[2])
        _add_coils(start, stop, *transform, lift, conductivity, thickness, columns, sums, *space)

    share_out(add, len(sums))
    return sums[:, :, columns], sums[:, :, :columns]


@in_place
def _add_coils(
    start: int,
    stop: int,
    wavenumber: Floats,
    frequency: Floats,
    weights: Floats,
    longest: float,
    lift: Floats,
    conductivity: Floats,
    thickness: Floats,
    columns: int,
    sums: Floats,
    factors: Floats,
    decay_in_air: Floats,
    lam: Floats,
    omega_mu: Floats,
    found: Floats,
    state: Floats,
    slopes: Floats,
) -> None:
    """`thickness` has a row for each station, or one for all. `sums` has `columns` derivatives, then the response.

    Far below the ground's own wavenumbers, Y no longer depends on lambda, and the reflection coefficient is
    R = -1 + 2 lambda / Y. So the samples of that tail are not computed, but follow from the last one that is.
    """
    coils, width = weights.shape[2], sums.shape[2]
    for sample in range(MOST_SAMPLES):
        for column in range(columns + 1, width):
            found[0, sample, column] = found[1, sample, column] = 0.0

    for station in range(start, stop):
        count = 0
        while count < wavenumber.size and 2.0 * wavenumber[count] * lift[station] <= _DAMPED_IN_AIR:
            decay_in_air[count] = math.exp(-2.0 * wavenumber[count] * lift[station]) if lift[station] else 1.0
            count += 1
        sigma, least = conductivity[station], math.inf
        for layer in range(sigma.size):
            least = sigma[layer] if sigma[layer] < least else least
        own = station if thickness.shape[0] > 1 else 0

        for band in range(frequency.size):
            band_omega_mu = 2.0 * math.pi * MU0 * frequency[band]
            tail_end = _TAIL / (longest + 1.0 / math.sqrt(band_omega_mu * least))
            first = 0
            while first + 1 < count and wavenumber[first + 1] < tail_end:
                first += 1
            for last in range(count - 1, first - 1, -MOST_SAMPLES):
                has_tail = last - first < MOST_SAMPLES
                size = last - first + 1 if has_tail else MOST_SAMPLES
                for sample in range(size):
                    lam[sample], omega_mu[sample] = wavenumber[last - sample], band_omega_mu
                surface_response(lam, omega_mu, size, sigma, thickness[own], columns, found, state, slopes)
                for coil in range(coils):
                    is_in_band = False
                    for sample in range(size):
                        factors[sample] = weights[band, last - sample, coil] * decay_in_air[last - sample]
                        is_in_band |= factors[sample] != 0.0
                    level = slope = 0.0
                    for sample in range(first if has_tail else 0):
                        weight = weights[band, sample, coil] * decay_in_air[sample]
                        level, slope = level + weight, slope + weight * wavenumber[sample]
                    factors[size - 1] += slope / wavenumber[first]
                    sums[station, coils + coil, columns] += slope / wavenumber[first] - level
                    for part in range(2 if is_in_band else 0):
                        add_rows(sums[station, part * coils + coil], found[1 - part], factors, size, 0, width)
