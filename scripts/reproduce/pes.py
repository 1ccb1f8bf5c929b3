"""The experiments of Pes (2021), with the published constants.

A cell reads ours / the thesis's.
"""

from typing import Any, NamedTuple

import numpy as np
import pes_problems as problems
from pes_problems import Equations, Integrals, on_sphere
from tables import Rows, beside, main

import geoinv
from geoinv.arrays import Floats


def run(equations: Equations, start: Any, name: str, **settings: Any) -> geoinv.Solution:
    """One published run. A name such as 'mngn2-alpha-beta:2' carries its eta."""
    method, _, eta = name.partition(":")
    settings = {"preset": "published", "iterations": 500, "eta": float(eta) if eta else None} | settings
    forward, jacobian, data, _ = equations
    return geoinv.solve(forward, data, jacobian=jacobian, start=start, method=method, **settings)


class Means(NamedTuple):
    """Over the successful runs; and how many there are in a hundred."""

    iterations: float
    norm: float
    successes: float


def means(equations: Equations, name: str, starts: int = 100, **settings: Any) -> Means:
    """From random starts. A success has stopped with a residual of zero. The norm is |L x|, about the origin."""
    points = np.random.default_rng(0).uniform(-5, 5, (starts, equations.size))
    solved = [each for start in points if (each := run(equations, start, name, **settings)).converged]
    if not solved:
        return Means(np.nan, np.nan, 0)
    penalty = settings.get("penalty", np.eye(equations.size))
    norms = [np.linalg.norm(penalty @ each.model) for each in solved]
    return Means(np.mean([each.iterations for each in solved]), np.mean(norms), 100 * len(solved) / starts)


_ALPHA, _EIGHT, _TWO, _DELTA = "mngn2-alpha", "mngn2-alpha-beta:8", "mngn2-alpha-beta:2", "mngn2"
# Each table's problem and settings, and for each method its iterations, norm and successes.
TABLES: dict[str, tuple[Equations, dict[str, Any], dict[str, tuple[float, float, float]]]] = {
    "6.1": (
        problems.tf7(),
        {},
        {
            _ALPHA: (239, 8.7246, 92),
            _DELTA: (38, 9.0621, 96),
            "ckb1": (26, 8.5515, 100),
            "ckb2": (10, 9.7344, 100),
            "mngn": (182, 17.6329, 30),
        },
    ),
    "6.2": (
        problems.tf6(),
        {},
        {
            _ALPHA: (330, 3.6816, 100),
            _EIGHT: (174, 3.6903, 15),
            _TWO: (62, 3.7120, 100),
            _DELTA: (37, 3.6832, 100),
            "ckb1": (26, 3.7343, 100),
            "ckb2": (10, 3.7561, 100),
        },
    ),
    "6.3": (
        on_sphere(3, 8, 10),
        {},
        {
            _ALPHA: (209, 1.0263, 83),
            _EIGHT: (208, 1.0449, 99),
            _DELTA: (206, 1.0367, 97),
            "mngn": (70, 2.1083, 2),
            "ckb1": (216, 2.2002, 32),
            "ckb2": (20, 2.1305, 2),
            "rckb1": (160, 2.1088, 32),
            "rckb2": (197, 1.0454, 97),
        },
    ),
    "6.4": (
        on_sphere(4, 8, 10),
        {},
        {
            _ALPHA: (215, 1.5196, 12),
            _EIGHT: (11, 1.9911, 100),
            _DELTA: (47, 1.0100, 100),
            "rckb1": (27, 2.0346, 100),
            "rckb2": (11, 2.0531, 100),
        },
    ),
    "6.5, L = I": (
        on_sphere(4, 8, 10, everywhere=True),
        {},
        {_ALPHA: (12, 5.6569, 23), _DELTA: (45, 5.4529, 100), "rckb1": (26, 5.7274, 100), "rckb2": (11, 5.7520, 100)},
    ),
    "6.5, L = D2": (
        on_sphere(4, 8, 10, everywhere=True),
        {"penalty": geoinv.differences(10, 2)},
        {_ALPHA: (20, 0.0500, 26), _DELTA: (17, 0.0765, 100), "rckb1": (27, 2.1694, 100), "rckb2": (17, 2.2761, 100)},
    ),
    "6.6": (
        on_sphere(4, 150, 200),
        {},
        {
            f"gk-{_ALPHA}": (17, 1, 90),
            f"gk-{_EIGHT}": (15, 1, 100),
            f"gk-{_DELTA}": (64, 1, 100),
            "gk-ckb1": (27, 2.4320, 100),
            "gk-ckb2": (14, 2.7101, 100),
        },
    ),
    "6.7, 8 x 10": (
        on_sphere(5, 8, 10),
        {},
        {_ALPHA: (167, 1, 48), _EIGHT: (24, 1.0508, 100), _DELTA: (37, 1.0659, 100), "rckb1": (44, 1.4867, 100)},
    ),
    "6.7, 16 x 20": (on_sphere(5, 16, 20), {}, {_DELTA: (34, 1.0518, 99)}),
    "6.7, 24 x 30": (on_sphere(5, 24, 30), {}, {_DELTA: (32, 1.0191, 96)}),
    "6.8, prior 0": (on_sphere(5, 8, 10, True), {}, {_ALPHA: (138, 5.8371, 100), _DELTA: (94, 5.8988, 67)}),
    "6.8, prior 2": (on_sphere(5, 8, 10, True), {"reference": 2.0}, {_DELTA: (34, 6.1144, 98)}),
    "6.8, prior 1.7": (
        on_sphere(5, 8, 10, True),
        {"reference": 1.7},
        {_ALPHA: (54, 5.8371, 100), _DELTA: (40, 5.8789, 99)},
    ),
}


def tables(draws: int = 100) -> Rows:
    """Tables 6.1 to 6.8: means over the successes among random starts."""
    yield "Table", "Method", "Iterations", "Norm", "Successes"
    for table, (equations, settings, published) in TABLES.items():
        for name, theirs in published.items():
            yield table, f"`{name}`", *map(beside, means(equations, name, draws, **settings), theirs, (0, 4, 0))


def small_cases(draws: int = 100) -> Rows:
    """The small cases, beside the exact value or the thesis's."""
    ellipse, sphere = problems.tf1(1 / 9, 1 / 9, -1), on_sphere(4, 2, 3)
    cases = (
        ("TF1, a circle", ellipse, (5, 3), "gn", "4.3647"),
        ("", ellipse, (5, 3), "mngn", "1.5858, the least"),
        ("TF1, a circle, datum 0", problems.tf1(1 / 9, 1 / 9, 0), (5, 3), "mngn", "1.5858"),
        ("", problems.tf1(1 / 9, 1 / 9, 0), (5, 3), "mnn", "1.5858"),
        ("TF1, an ellipse", problems.tf1(1, 0.1, -1), (5, 3), "gn", "3.30"),
        ("", problems.tf1(1, 0.1, -1), (5, 3), "mngn", "1.9347, not the least"),
        ("TF2", problems.tf2(), (1.01, 1, -1), "gn", "1.4213"),
        ("", problems.tf2(), (1.01, 1, -1), "mngn", "0 in 7"),
        ("Figure 6.9", sphere, (0, 3, 3), "mngn2", "1"),
        ("", sphere, (0, 3, 3), "rckb1", "1.7247"),
        ("Figure 6.10", on_sphere(5, 2, 3), (0.5, 3, 3), "mngn2", "1 in 20"),
        ("", on_sphere(5, 2, 3), (0.5, 3, 3), "rckb1", "about 1 in 24"),
    )
    yield "Case", "Method", "Norm", "Iterations", "Expected"
    for case, equations, start, name, expected in cases:
        solution = run(equations, start, name)
        yield case, f"`{name}`", f"{np.linalg.norm(solution.model):.4f}", solution.iterations, expected
    for delta, name, expected in ((0.7, "mngn", "1.3999 in 350"), (0.75, "mngn", "never"), (0.75, "mngn2", "1.4951")):
        iterations, norm, successes = means(problems.circle(delta), name, draws)
        figures = (f"{norm:.4f}", f"{iterations:.0f}") if successes else ("-", "never")
        yield f"A circle of radius 1 / {delta}", f"`{name}`", *figures, expected


def teig(integrals: Integrals, data: Floats | None = None, **settings: Any) -> tuple[Any, float]:
    """The solution with the true end values, and its greatest error."""
    kernels, exact, interval, truth, beyond = integrals
    ends = tuple(truth(np.array(interval, dtype=float)))
    solution = geoinv.solve_integral_equations(
        kernels, exact if data is None else data, interval, ends=ends, beyond=beyond, **settings
    )
    return solution, float(np.abs(solution.model - truth(solution.points)).max())


def noisy_teig(integrals: Integrals, level: float, draws: int, **settings: Any) -> list[tuple[Any, float]]:
    """For noise of this share of what the straight line leaves of the data. By default, to the discrepancy."""
    size = level * np.sqrt(teig(integrals, truncation=0)[0].misfit / integrals.data.size)
    noises = size * np.random.default_rng(0).standard_normal((draws, integrals.data.size))
    is_fixed = "truncation" in settings
    return [
        teig(integrals, integrals.data + noise, noise=None if is_fixed else np.sqrt(np.mean(noise**2)), **settings)
        for noise in noises
    ]


def riesz(draws: int = 200) -> Rows:
    """The Riesz solver: greatest errors, beside those of an independent implementation. The thesis's are lost."""
    cases = (
        ("TF8", problems.tf8(), 1.1, 8.939101e-2, {3: 2.08e-3}, (2.1e-3, 1.0e-2)),
        ("TF9", problems.tf9(), 1.1, 2980.472, {3: 1.15e-3, 6: 5.28e-6}, (1.2e-3, 1.3e-2)),
        ("TF10", problems.tf10(), 1.3, 1.619668, {4: 7.26e-2, 6: 1.20e-2}, (7.3e-2, 0.17)),
    )
    yield "Problem", "Largest eigenvalue", "No noise, by eigenvalues kept", "Noise 1e-4", "Noise 1e-2"
    for name, integrals, tau, eigenvalue, exact, noisy in cases:
        clean = "; ".join(f"{kept}: {teig(integrals, truncation=kept)[1]:.3g} / {exact[kept]:.3g}" for kept in exact)
        medians = (
            np.median([error for _, error in noisy_teig(integrals, level, draws, tau=tau)]) for level in (1e-4, 1e-2)
        )
        cells = (f"{ours:.2g} / {theirs:.2g}" for ours, theirs in zip(medians, noisy, strict=True))
        yield name, f"{teig(integrals, truncation=1)[0].eigenvalues[0]:.7g} / {eigenvalue}", clean, *cells


def peak(profile: int) -> tuple[float, float]:
    """The height and the depth of the peak, at noise 1e-4 and the best truncation."""
    runs = (noisy_teig(problems.tf10(profile), 1e-4, 1, truncation=kept)[0] for kept in range(1, 9))
    truth = problems.PROFILES[profile]
    best = min((solution for solution, _ in runs), key=lambda each: np.linalg.norm(each.model - truth(each.points)))
    return float(best.model.max()), float(best.points[best.model.argmax()])


def peaks(draws: int = 1) -> Rows:
    """TF10: the peak of each profile, which truly lies at 1 m, beside the independent implementation's."""
    yield "Profile", "Conductivity", "Depth"
    for profile, theirs in ((1, (1.99, 0.96)), (2, (0.89, 1.04)), (3, (2.3, 0.96))):
        yield profile, *map(beside, peak(profile), theirs)


def far_start_errors(name: str, draws: int, **settings: Any) -> Floats:
    """The relative error of the conductivities, from 50 S/m with 1 % noise and first differences."""
    equations, truth = problems.tf11(), problems.CONDUCTIVITY
    noises = 1e-2 * np.sqrt(np.mean(equations.data**2)) * np.random.default_rng(0).standard_normal((draws, 20))
    settings |= {"penalty": geoinv.differences(20), "iterations": 60}
    runs = [run(equations._replace(data=equations.data + noise), np.full(20, 50), name, **settings) for noise in noises]
    return np.array([np.linalg.norm(each.model - truth) for each in runs]) / np.linalg.norm(truth)


def far_start(draws: int = 6) -> Rows:
    """Figure 6.5: an FDEM sounding from a start 50 times too conductive."""
    yield "Method", "What is regularized", "Relative error"
    for name, what, settings in (
        ("tikgn", "The model, with lambda = 3e-4", {"beta": 3e-4**2}),
        ("tmngn", "The model, with 2 values kept", {"truncation": 2}),
        *(("step-tikhonov", f"The step, with lambda = {each:.0e}", {"beta": each**2}) for each in (1e-4, 1e-3, 1e-2)),
        *(("tgn", f"The step, with {kept} values kept", {"truncation": kept}) for kept in (2, 3)),
    ):
        errors = far_start_errors(name, draws, **settings)
        yield f"`{name}`", what, f"{errors.min():.3g} to {errors.max():.3g}"


if __name__ == "__main__":
    main(__doc__, (tables, small_cases, riesz, peaks, far_start))
