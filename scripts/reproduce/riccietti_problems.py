"""The test problems of Riccietti (2017). Where the thesis is silent, as on starts and residuals, the choice is ours."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.special
import scipy.stats
from pes_problems import coils

import geoinv
from geoinv.arrays import Floats, Integers


class Problem(NamedTuple):
    """F and its Jacobian, the true model, the starts by name, and another model with the same data."""

    forward: Callable[..., Floats]
    jacobian: Callable[..., Any]
    truth: Floats
    starts: dict[str, Floats]
    mirror: Floats | None = None


def fredholm(number: int, m: int = 100, n: int = 64, rule: str = "rectangle") -> Problem:
    """P1 to P4: nonlinear first-kind equations. P1 and P2 are the gravity of relief above a level H."""
    weights, s = geoinv.discretize(lambda s: np.ones((1, s.size)), (0, 1), n, rule)
    square, level = (np.linspace(0, 1, m)[:, None] - s) ** 2, {1: 0.2, 2: 0.1}.get(number, 0)
    bumps = -0.1 * np.exp(-40 * (s - 0.4) ** 2) - 0.075 * np.exp(-60 * (s - 0.67) ** 2)
    truth = (bumps - bumps[0] * (1 - s) - bumps[-1] * s, 1.3 * s * (1 - s) + 0.2, np.ones(n), 1.0 * (s <= 0.5))
    starts = (
        {f"{value}": np.full(n, float(value)) for value in (0, -0.5, -1, -2)},
        {f"{value}": np.full(n, float(value)) for value in (0, 0.5, 1, 2)},
        {f"{peak}": 1 + 4 * (peak - 1) * s * (1 - s) for peak in (1.25, 1.5, 1.75, 2)},
        {f"({a}, {b})": a - b * s for a, b in ((1, 1), (0.5, 0), (1.5, 1), (1.5, 0))},
    )

    def forward(x: Floats) -> Floats:
        kernel = np.log((square + level**2) / (square + (level - x) ** 2)) if level else (1 + square + x**2) ** -0.5
        return kernel @ weights[0]

    def jacobian(x: Floats) -> Floats:
        return weights * (2 * (level - x) / (square + (level - x) ** 2) if level else -x * (1 + square + x**2) ** -1.5)

    return Problem(forward, jacobian, truth[number - 1], starts[number - 1], 2 * level - truth[number - 1])


def _coefficient(laplacian: Floats, source: Floats, truth: Floats) -> Problem:
    def forward(c: Floats) -> Floats:
        return np.linalg.solve(laplacian + np.diag(c), source)

    def jacobian(c: Floats) -> Floats:
        return -np.linalg.inv(laplacian + np.diag(c)) * forward(c)

    return Problem(forward, jacobian, truth, {"2": np.full(truth.size, 2.0)})


def r1() -> tuple[Problem, Floats]:
    """The c in -4 u'' + c u = phi, with u' = 0 at the ends; and the data, interpolated from 39 samples of u."""
    x, samples = np.linspace(0, 1, 113), np.linspace(0, 1, 39)
    laplacian = 2 * np.eye(113) - np.eye(113, k=1) - np.eye(113, k=-1)
    laplacian[0, 1] = laplacian[-1, -2] = -2
    wave = np.cos(2 * np.pi * samples)
    source = np.interp(x, samples, 16 * np.pi**2 * wave + (np.sqrt(2) * wave + 2) * (wave + 2))
    problem = _coefficient(4 * 112**2 * laplacian, source, np.sqrt(2) * np.cos(2 * np.pi * x) + 2)
    return problem, np.interp(x, samples, wave + 2)


def r2(side: int = 20) -> Problem:
    """The c in -laplacian(u) + c u = phi, with u = 1 on the edge of the unit square."""
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.arange(1, side + 1) / (side + 1)] * 2))
    line = (2 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1)) * (side + 1) ** 2
    laplacian = np.kron(line, np.eye(side)) + np.kron(np.eye(side), line)
    c = 1.5 * np.sin(4 * np.pi * x) * np.sin(6 * np.pi * y) + 3 * ((x - 0.5) ** 2 + (y - 0.5) ** 2) + 2
    source = 32 * (y * (y - 1) - x * (1 - x)) + c * (16 * x * (1 - x) * y * (y - 1) + 1) + laplacian.sum(axis=1)
    return _coefficient(laplacian, source, c)


def r3() -> Problem:
    """A conductivity meter at 40 heights over 60 layers, in S/m."""
    tops = np.linspace(0, 2.5, 60)
    respond = coils(("hcp", "vcp"), 1.0, np.linspace(0, 1.9, 40), np.array([14600.0])).full(np.diff(tops))

    def both(conductivity: Floats) -> tuple[Floats, Floats]:
        positive = np.maximum(conductivity, 1e-9)
        data, by_logarithm = respond(np.log(positive)[None])
        return data[0, :80], by_logarithm[0, :80] / positive

    truth = np.where(tops <= 0.5, 8 * tops + 1, 6 - 2 * tops) / 5
    return Problem(lambda x: both(x)[0], lambda x: both(x)[1], truth, {"0.5": np.full(60, 0.5)})


def r4() -> Problem:
    """Two decaying exponentials."""
    t = np.linspace(0, 10, 1000)[:, None]

    def jacobian(x: Floats) -> Floats:
        decays = np.exp(-x[1::2] * t)
        return np.stack([decays, -t * x[::2] * decays], axis=2).reshape(t.size, 4)

    starts = {"near": np.array([0.1, 3, 0.5, 100])}
    return Problem(lambda x: np.exp(-x[1::2] * t) @ x[::2], jacobian, np.array([0.2, 5, 0.4, 100]), starts)


def wave(strength: float = 0.5, nodes: int = 360, times: int = 64) -> Problem:
    """The first state of u_tt - u_zz + strength exp(2 u) = 0, from all its states. Both functions take rows."""
    z = np.arange(1, nodes + 1) / (nodes + 1)
    step = 0.9 / (nodes + 1)
    spread = 0.81 * scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(nodes, nodes))

    def leapfrog(first: Any, change: Callable[[Any, int], Any]) -> list[Any]:
        states = [first, first + change(first, 0) / 2]
        for time in range(1, times - 1):
            states.append(2 * states[-1] - states[-2] + change(states[-1], time))
        return states

    def forward(x: Floats, rows: Integers | slice = slice(None)) -> Floats:
        return np.concatenate(leapfrog(x, lambda u, _: spread @ u - step**2 * strength * np.exp(2 * u)))[rows]

    def jacobian(x: Floats, rows: Integers | slice = slice(None)) -> Any:
        slopes = 2 * step**2 * strength * np.exp(2 * forward(x)).reshape(times, nodes, 1)
        return np.vstack(leapfrog(np.eye(nodes), lambda du, time: spread @ du - slopes[time] * du))[rows]

    truth = np.sin(np.pi * z) + 0.5 * np.exp(-200 * (z - 0.3) ** 2)
    background = truth + 0.2 * np.random.default_rng(1).standard_normal(nodes)
    return Problem(forward, jacobian, truth, {"background": background})


def looks_like_noise(residual: Floats) -> bool:
    """Anderson and Darling's test at 1 %. It is blind to size, so the mean square must be near 1 as well."""
    scores, order = np.sort(scipy.stats.zscore(residual, ddof=1)), 2 * np.arange(residual.size) + 1
    statistic = -residual.size - order @ (scipy.special.log_ndtr(scores) + scipy.special.log_ndtr(-scores[::-1])) / (
        residual.size
    )
    return bool(statistic <= 1.092 and np.mean(residual**2) <= 1.1)


def logistic(size: int = 16000, features: int = 40) -> tuple[Problem, Floats, Floats]:
    """A classifier's loss as least squares, on synthetic rows; and as many other rows with their labels, to test on."""
    rng = np.random.default_rng(0)
    truth, samples = rng.standard_normal(features) / 3, rng.standard_normal((2 * size, features))
    labels = np.where(rng.uniform(size=2 * size) < scipy.special.expit(samples @ truth), 1, -1)
    signed = (labels[:, None] * samples)[:size]

    def forward(x: Floats, rows: Integers) -> Floats:
        return np.sqrt(np.logaddexp(0, -signed[rows] @ x) / size)

    def jacobian(x: Floats, rows: Integers) -> Floats:
        return -(scipy.special.expit(-signed[rows] @ x) / (2 * size * forward(x, rows)))[:, None] * signed[rows]

    return Problem(forward, jacobian, truth, {"0": np.zeros(features)}), samples[size:], labels[size:]
