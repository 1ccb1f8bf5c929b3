"""The admittance of a layered earth and its derivatives, for many frequencies or wavenumbers at once.

With u^2 = lambda^2 + i w mu0 sigma in a layer of thickness h, and T = tanh(u h) / u, the admittance at its top is
(Y + u^2 T) / (1 + Y T), where Y is that at its base (Wait, 1982). In the half-space below, Y = u. Time dependence is
exp(+iwt).

A sample is one pair of a wavenumber and a frequency. The recursion runs through the layers in turn, but the samples
are independent, so the processor's vector instructions can take several at once. For that, each inner loop runs over
the samples and has no branch and no call to a library. Its complex numbers lie in two rows of a real array, and the
length of those rows is a constant, so that the compiler can see that they do not overlap.
"""

import math

from geoinv.arrays import Floats
from geoinv.kernels.jit import helper

MOST_SAMPLES = 104
"""In one call. It is no power of two, since rows of such a length compete for the same lines of the cache."""

_VECTOR = 4  # numbers in an instruction; the samples are padded to a multiple of this
_OPAQUE = 1024.0  # a layer in which (u h)^2 is larger is cut down to this; its tanh is 1 within 1e-19 either way
_NEGLIGIBLE = 1e-30  # a smaller share of a change that reaches the surface counts as 0, since underflow is slow

# The rows of the samples' state. The first five are real, and the others take two rows each.
_SQUARED_WAVENUMBER, _OMEGA_MU, _THICKNESS = 0, 1, 2
_MOST_SQUARED, _MOST_OMEGA_MU = 3, 4  # among a sample and all those after it
_ARGUMENT, _NUMERATOR, _DENOMINATOR, _TANH, _TANH_BY_SQUARE, _SECH2, _ADMITTANCE, _REACH, STATE_ROWS = range(5, 22, 2)
# Each layer has the derivatives of Y at its top by ln conductivity, by ln thickness, and by Y at its base.
_BY_CONDUCTIVITY, _BY_THICKNESS, _BY_BASE, SLOPE_ROWS = 0, 2, 4, 6


@helper
def _get(rows: Floats, row: int, sample: int) -> complex:
    return complex(rows[row, sample], rows[row + 1, sample])


@helper
def _put(rows: Floats, row: int, sample: int, value: complex) -> None:
    rows[row, sample] = value.real
    rows[row + 1, sample] = value.imag


@helper
def _times(factor: float, value: complex) -> complex:
    """Two products, where `factor * value` would make the factor complex and take four."""
    return complex(factor * value.real, factor * value.imag)


@helper
def _reciprocal(value: complex) -> complex:
    scale = 1.0 / (value.real * value.real + value.imag * value.imag)
    return complex(value.real * scale, -value.imag * scale)


@helper
def surface_response(
    wavenumber: Floats,
    omega_mu: Floats,
    count: int,
    conductivity: Floats,
    thickness: Floats,
    columns: int,
    out: Floats,
    state: Floats,
    slopes: Floats,
) -> None:
    """Fill `out` with a response of the surface to the first `count` samples, and its derivatives.

    The response is the reflection coefficient (lambda - Y) / (lambda + Y). For a plane wave, whose `wavenumber` is 0,
    it is Y itself, and the derivatives are those of ln Y. `omega_mu` is w mu0, and all units are SI.

    `out` is (2, samples, columns), with the real parts first. Its first `columns` are the derivatives by each
    ln conductivity and then, if there are more, by each ln thickness. The next is the response.

    `state` is working space of (STATE_ROWS, MOST_SAMPLES), and `slopes` of (layers, SLOPE_ROWS, MOST_SAMPLES).
    Samples may come in any order, but it is fastest if the wavenumbers and the frequencies fall.
    """
    layers = conductivity.size
    width = (count + _VECTOR - 1) // _VECTOR * _VECTOR
    if state.shape[1] != MOST_SAMPLES or slopes.shape[2] != MOST_SAMPLES:  # which tells the compiler their lengths
        raise ValueError("The working space has the wrong shape.")

    most_squared = most_omega_mu = 0.0
    own = slopes[layers - 1]
    for sample in range(width - 1, -1, -1):
        source = sample if sample < count else count - 1
        square = complex(wavenumber[source] * wavenumber[source], omega_mu[source] * conductivity[layers - 1])
        state[_SQUARED_WAVENUMBER, sample] = square.real
        state[_OMEGA_MU, sample] = omega_mu[source]
        most_squared = square.real if square.real > most_squared else most_squared
        most_omega_mu = omega_mu[source] if omega_mu[source] > most_omega_mu else most_omega_mu
        state[_MOST_SQUARED, sample], state[_MOST_OMEGA_MU, sample] = most_squared, most_omega_mu
        real = math.sqrt(0.5 * (math.sqrt(square.real * square.real + square.imag * square.imag) + square.real))
        admittance = complex(real, 0.5 * square.imag / real)
        _put(state, _ADMITTANCE, sample, admittance)
        _put(own, _BY_CONDUCTIVITY, sample, complex(0.0, 0.5 * square.imag) * _reciprocal(admittance))
        _put(own, _BY_BASE, sample, 0j)

    for layer in range(layers - 2, -1, -1):
        sigma, whole = conductivity[layer], thickness[layer]
        # The remainder changes nothing, but LLVM will not vectorize a loop whose array it sees stepping backward.
        own = slopes[layer % layers]

        # Lambert's continued fraction gives tanh(z) / z within 1e-14 for |z| < 1, with no root and no exponential.
        # So the layer is halved until it is that thin, and then doubled again. Only the first samples need that.
        thick = 0
        while (
            thick < width and (state[_MOST_SQUARED, thick] + state[_MOST_OMEGA_MU, thick] * sigma) * whole * whole > 1
        ):
            thick += _VECTOR
        largest = (most_squared + most_omega_mu * sigma) * whole * whole
        halvings, shrink = 0, 1.0
        while largest * shrink > 1.0 and _OPAQUE * shrink > 1.0:
            halvings, shrink = halvings + 1, shrink / 4.0
        for sample in range(width):
            square = complex(state[_SQUARED_WAVENUMBER, sample], state[_OMEGA_MU, sample] * sigma)
            opaque = math.sqrt(_OPAQUE / (square.real + square.imag))
            h = opaque if opaque < whole else whole
            x = _times(h * h * (shrink if sample < thick else 1.0), square)
            state[_THICKNESS, sample] = h
            _put(state, _ARGUMENT, sample, x)
            _put(state, _NUMERATOR, sample, 1.0 + x * (2 / 15 + x * (2 / 585 + x * (4 / 225225))))
            _put(state, _DENOMINATOR, sample, 1.0 + x * (7 / 15 + x * (1 / 39 + x * (2 / 6435 + x * (1 / 2027025)))))
        for _ in range(halvings):
            for sample in range(thick):  # tanh(2 z) = 2 tanh(z) / (1 + tanh(z)^2)
                x = _get(state, _ARGUMENT, sample)
                numerator, denominator = _get(state, _NUMERATOR, sample), _get(state, _DENOMINATOR, sample)
                _put(state, _ARGUMENT, sample, _times(4.0, x))
                _put(state, _NUMERATOR, sample, numerator * denominator)
                _put(state, _DENOMINATOR, sample, denominator * denominator + x * (numerator * numerator))

        for sample in range(width):
            square = complex(state[_SQUARED_WAVENUMBER, sample], state[_OMEGA_MU, sample] * sigma)
            h = state[_THICKNESS, sample]
            tanh = _times(h, _get(state, _NUMERATOR, sample)) * _reciprocal(_get(state, _DENOMINATOR, sample))
            sech2 = _times(1.0 * (h >= whole), 1.0 - square * tanh * tanh)
            _put(state, _TANH, sample, tanh)
            _put(state, _TANH_BY_SQUARE, sample, _times(0.5, _times(h, sech2) - tanh) * _reciprocal(square))
            _put(state, _SECH2, sample, sech2)
        for sample in range(width):
            square = complex(state[_SQUARED_WAVENUMBER, sample], state[_OMEGA_MU, sample] * sigma)
            admittance, tanh = _get(state, _ADMITTANCE, sample), _get(state, _TANH, sample)
            divisor = _reciprocal(1.0 + admittance * tanh)
            contrast = square - admittance * admittance
            by_square = divisor * (tanh + contrast * divisor * _get(state, _TANH_BY_SQUARE, sample))
            by_base = _get(state, _SECH2, sample) * divisor * divisor
            _put(state, _ADMITTANCE, sample, (admittance + square * tanh) * divisor)
            _put(own, _BY_CONDUCTIVITY, sample, _times(square.imag, complex(-by_square.imag, by_square.real)))
            _put(own, _BY_THICKNESS, sample, contrast)  # so far
            _put(own, _BY_BASE, sample, by_base)

    # By the chain rule, a change at the top of a layer reaches the response through all the layers above it.
    for sample in range(width):
        lam = math.sqrt(state[_SQUARED_WAVENUMBER, sample])
        response = _get(state, _ADMITTANCE, sample)
        reach = _reciprocal(lam + response)
        if lam > 0.0:
            response, reach = (lam - response) * reach, -2.0 * lam * reach * reach
        _put(state, _REACH, sample, reach)
        if sample < count:
            out[0, sample, columns], out[1, sample, columns] = response.real, response.imag
    for layer in range(layers):
        own = slopes[layer]
        for sample in range(width):
            reach = _get(state, _REACH, sample)
            _put(own, _BY_CONDUCTIVITY, sample, reach * _get(own, _BY_CONDUCTIVITY, sample))
            reach *= _get(own, _BY_BASE, sample)
            _put(state, _REACH, sample, _times(1.0 * (abs(reach.real) + abs(reach.imag) > _NEGLIGIBLE), reach))
        for sample in range(width if layers + layer < columns else 0):  # dT/dh is sech^2(u h), as in `by_base`
            by_thickness = _get(state, _REACH, sample) * _get(own, _BY_THICKNESS, sample)
            _put(own, _BY_THICKNESS, sample, _times(thickness[layer], by_thickness))
    for column in range(columns):
        own, row = slopes[column % layers], _BY_CONDUCTIVITY if column < layers else _BY_THICKNESS
        for sample in range(count):
            out[0, sample, column], out[1, sample, column] = own[row, sample], own[row + 1, sample]
