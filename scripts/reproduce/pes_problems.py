"""The test functions of Pes (2021), chapter 5, under her numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.integrate
import scipy.special

import geoinv
from geoinv.arrays import Floats
from geoinv.physics.fdem.coils import Coils


class Equations(NamedTuple):
    """F(x) = data, for `size` unknowns."""

    forward: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats]
    data: Floats
    size: int


def tf1(alpha: float, beta: float, datum: float) -> Equations:
    """The square of an ellipse's equation."""
    axes = np.array([alpha, beta])
    return Equations(
        lambda x: np.array([(axes @ (x - 1) ** 2 - 1) ** 2]),
        lambda x: 4 * (axes @ (x - 1) ** 2 - 1) * (axes * (x - 1))[None],
        np.array([datum]),
        2,
    )


def tf2() -> Equations:
    """A circle through the origin."""
    return Equations(
        lambda x: np.array([(x[0] - 1) ** 2 + x[1] ** 2 + x[2] ** 2, x[2]]),
        lambda x: np.array([[2 * (x[0] - 1), 2 * x[1], 2 * x[2]], [0, 0, 1]]),
        np.array([1.0, 0.0]),
        3,
    )


def on_sphere(number: int, m: int, n: int, everywhere: bool = False) -> Equations:
    """Functions 3 to 5, solved on the unit sphere about (2, 0, ..., 0), or with `everywhere` about (2, ..., 2)."""
    centre, first = np.full(n, 2.0) if everywhere else 2 * np.eye(n)[0], np.eye(m, n)

    def forward(x: Floats) -> Floats:
        off = x - centre
        if number == 5:
            return np.append(off @ off - 1, x[: m - 1] * off[1:m])
        return (off @ off - 1) * (off[:m] if number == 4 else (x[:m] ** 2 + 1) / 2)

    def jacobian(x: Floats) -> Floats:
        off = x - centre
        if number == 5:
            return np.vstack([2 * off, off[1:m, None] * first[:-1] + x[: m - 1, None] * first[1:]])
        factors, slopes = (off[:m], first) if number == 4 else ((x[:m] ** 2 + 1) / 2, first * x)
        return 2 * np.outer(factors, off) + (off @ off - 1) * slopes

    return Equations(forward, jacobian, np.zeros(m), n)


def tf6() -> Equations:
    """A paraboloid."""
    return Equations(
        lambda x: np.array([x[2] - (x[0] - 1) ** 2 - 2 * (x[1] - 2) ** 2 - 3]),
        lambda x: np.array([[2 - 2 * x[0], 8 - 4 * x[1], 1]]),
        np.zeros(1),
        3,
    )


def tf7() -> Equations:
    """A robot with two arms of length 2, whose feet stand 10 apart and whose hands meet at (3, 3)."""
    east = np.array([3.0, -7.0])

    def forward(x: Floats) -> Floats:
        return (east - 2 * np.cos(x[::2])) ** 2 + (3 - 2 * np.sin(x[::2])) ** 2 - x[1::2] ** 2

    def jacobian(x: Floats) -> Floats:
        turns = 4 * east * np.sin(x[::2]) - 12 * np.cos(x[::2])
        return np.array([[turns[0], -2 * x[1], 0, 0], [0, 0, turns[1], -2 * x[3]]])

    return Equations(forward, jacobian, np.zeros(2), 4)


def circle(delta: float) -> Equations:
    """The circle of radius 1 / delta about (2, 2), on which the whole projection can fail to converge."""
    return Equations(
        lambda x: np.array([delta**2 * np.sum((x - 2) ** 2) - 1]),
        lambda x: 2 * delta**2 * (x - 2)[None],
        np.zeros(1),
        2,
    )


class Integrals(NamedTuple):
    """First-kind equations, their solution, and the data of a value of 1 beyond the interval."""

    kernels: Callable[[Floats], Floats]
    data: Floats
    interval: tuple[float, float]
    truth: Callable[[Floats], Floats]
    beyond: Floats | float = 0.0


def tf8(n: int = 10) -> Integrals:
    """A parabola."""
    x = np.linspace(0.1, 1, n)
    data = np.append(x * (np.log(4) - 0.5), 2 * (x * np.cos(x) + (x**2 - 1) * np.sin(x)) / x**3)
    return Integrals(
        lambda t: np.vstack([np.outer(x, 1 / (t + 1)), np.cos(np.outer(x, t))]), data, (0, 1), lambda t: t**2 + 1
    )


def tf9(n: int = 10) -> Integrals:
    """Half a period of a sine."""
    x = np.linspace(0.1, np.pi / 2, n)
    return Integrals(
        lambda t: np.vstack([np.exp(np.outer(x, np.cos(t))), np.outer(x, t) + np.exp(np.outer(x, t))]),
        np.append(2 * np.sinh(x) / x, np.pi * x + (1 + np.exp(np.pi * x)) / (1 + x**2)),
        (0, np.pi),
        np.sin,
    )


PROFILES: dict[int, Callable[[Floats], Floats]] = {
    1: lambda z: np.exp(-((z - 1) ** 2)) + 1,
    2: lambda z: np.where(z <= 1, 0.8 * z, 0.8 * np.exp(1 - z)) + 0.2,
    3: lambda z: np.where(np.abs(z - 1) <= 0.5, 2, 0.2),
}


def coils(orientations: tuple[str, ...], spacing: float, heights: Floats, frequencies: Floats) -> Coils:
    """Every combination, with the orientation changing most slowly."""
    orientation, height, frequency = (
        grid.ravel() for grid in np.meshgrid(orientations, heights, frequencies, indexing="ij")
    )
    geometry = {"orientation": orientation, "spacing": spacing, "frequency": frequency, "height": height}
    return Coils(geoinv.Survey.from_arrays("fdem", easting=[0.0], northing=0, apparent_conductivity=0, **geometry))


def tf10(profile: int = 1, n: int = 10) -> Integrals:
    """McNeill's model of a meter with coils 1 m apart, at n heights over a profile that is uniform below 4 m."""
    meter, truth = coils(("hcp", "vcp"), 1.0, np.linspace(0.1, 1, n), np.array([14600.0])), PROFILES[profile]
    beyond = meter.below(np.array([4.0]))[:, 0]
    above = scipy.integrate.quad_vec(
        lambda z: meter.kernels(np.array([z]))[:, 0] * truth(z), 0, 4, epsrel=1e-13, points=(0.5, 1, 1.5)
    )[0]
    return Integrals(meter.kernels, above + beyond * truth(np.array(4.0)), (0, 4), truth, beyond)


TOPS = np.linspace(0, 3.5, 20)
CONDUCTIVITY = np.exp(-((TOPS - 1.2) ** 2))


def tf11(orientations: tuple[str, ...] = ("hcp", "vcp")) -> Equations:
    """The quadrature part of the field ratio, at two heights and five frequencies, for conductivities of any sign."""
    spacing, mu0 = 1.66, 4e-7 * np.pi
    heights, omegas = np.array([0.75, 1.5]), 2 * np.pi * np.array([775, 1175, 3925, 9825, 21725])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    edges = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 2, 4, 6, 9, 12, 16, 20])
    k = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    lengths = (np.diff(edges)[:, None] * weights / 2).ravel()
    orders = [("hcp", "vcp").index(orientation) for orientation in orientations]
    transforms = np.array([-spacing * (spacing * k) ** (2 - nu) * scipy.special.jv(nu, spacing * k) for nu in orders])
    transforms = transforms[:, None] * lengths * np.exp(-2 * np.outer(heights, k))

    def respond(conductivity: Floats) -> tuple[Floats, Floats]:
        """Wait's recursion, and its derivatives by the chain rule from the surface down."""
        induction = 1j * mu0 * omegas[:, None]
        roots = np.sqrt(k**2 + induction * conductivity[:, None, None])
        below, by_root, by_below = roots[-1], np.ones_like(roots), np.ones_like(roots)
        for layer in range(TOPS.size - 2, -1, -1):
            u, thickness = roots[layer], TOPS[layer + 1] - TOPS[layer]
            tanh = np.tanh(thickness * u)
            top, bottom, rate = below + u * tanh, u + below * tanh, thickness * (1 - tanh**2)
            by_below[layer + 1] = u**2 * (1 - tanh**2) / bottom**2
            by_root[layer] = (top + u * (tanh + u * rate) - u * top * (1 + below * rate) / bottom) / bottom
            below = u * top / bottom
        slopes = -2 * k / (k + below) ** 2 * np.cumprod(by_below, axis=0) * by_root * induction / (2 * roots)
        data = transforms @ ((k - below) / (k + below)).imag.T
        return data.ravel(), np.einsum("ohk,lfk->ohfl", transforms, slopes.imag).reshape(data.size, -1)

    return Equations(lambda x: respond(x)[0], lambda x: respond(x)[1], respond(CONDUCTIVITY)[0], TOPS.size)
