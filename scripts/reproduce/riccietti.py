"""The experiments of Riccietti (2017), and of her slides of 2016, with the published constants.

A cell reads ours / the source's. Ours are medians over the noise draws.
"""

from typing import Any

import numpy as np
import riccietti_problems as problems
import scipy.linalg
import scipy.sparse
from riccietti_problems import Problem, fredholm
from tables import Rows, beside, main

import geoinv
from geoinv.arrays import Floats


def noisy_runs(
    problem: Problem, start: Floats, method: str, delta: float, draws: int, data: Floats | None = None, **settings: Any
) -> list[geoinv.Solution]:
    """With noise vectors of norm `delta`."""
    data = problem.forward(problem.truth) if data is None else data
    noises = np.random.default_rng(0).standard_normal((draws, data.size))
    settings = {"jacobian": problem.jacobian, "truth": problem.truth, "preset": "published"} | settings
    return [
        geoinv.solve(
            problem.forward,
            data + delta * noise / np.linalg.norm(noise),
            start=start,
            method=method,
            noise=delta / np.sqrt(data.size),
            **settings,
        )
        for noise in noises
    ]


def figures(problem: Problem, start: str, method: str, delta: float, draws: int) -> tuple[float, float]:
    """The iterations, and the greatest error against the nearer of the two mirror solutions."""
    runs = noisy_runs(problem, problem.starts[start], method, delta, draws)
    errors = [min(np.abs(run.model - truth).max() for truth in (problem.truth, problem.mirror)) for run in runs]
    return float(np.median([run.iterations for run in runs])), float(np.median(errors))


# For each start of P1 to P4: the iterations and the error of RTR, and the error of RLM, which is None where it failed.
PUBLISHED = {
    1e-2: (
        ((23, 0.018, 0.018), (33, 0.039, 0.036), (34, 0.055, 0.055), (37, 0.084, 0.067)),
        ((28, 0.0071, None), (25, 0.031, None), (31, 0.067, 0.046), (36, 0.089, 0.067)),
        ((19, 0.15, 0.15), (22, 0.32, 0.32), (20, 0.50, 0.51), (22, 0.69, 0.70)),
        ((17, 0.56, 0.54), (18, 0.55, None), (24, 0.50, 0.50), (31, 0.84, None)),
    ),
    1e-4: (
        ((47, 0.0052, 0.0043), (55, 0.0061, 0.0063), (58, 0.010, 0.011), (63, 0.018, 0.015)),
        ((54, 0.0014, None), (48, 0.0032, None), (53, 0.0063, 0.0083), (59, 0.0089, 0.0048)),
        ((44, 0.0091, 0.0031), (47, 0.051, 0.062), (48, 0.32, 0.31), (66, 0.43, 0.38)),
        ((74, 0.46, None), (70, 0.48, 0.47), (78, 0.49, 0.48), (81, 0.66, 0.63)),
    ),
}


def tables(draws: int = 20) -> Rows:
    """Tables 4.2 and 4.1, with noise of norm 1e-2 and 1e-4."""
    yield (
        "Problem, start",
        *(f"{delta}: {what}" for delta in ("1e-2", "1e-4") for what in ("`rtr` steps", "error", "`rlm` error")),
    )
    for number in range(4):
        problem = fredholm(number + 1)
        for place, start in enumerate(problem.starts):
            cells = []
            for delta, published in PUBLISHED.items():
                steps, error, other = published[number][place]
                ours = figures(problem, start, "rtr", delta, draws)
                cells += [beside(ours[0], steps, 0), f"{ours[1]:.2g} / {error}"]
                cells.append(f"{figures(problem, start, 'rlm', delta, draws)[1]:.2g} / {other or 'failed'}")
            yield f"P{number + 1}, {start}", *cells


def slides(draws: int = 20) -> Rows:
    """The slides' iterations from the four starts: 64 data, trapezoid weights and noise of norm 1e-2."""
    published = {
        "rtr": ("20, 29, 35, 40", "30, 25, 29, 37", "15, 17, 19, 22", "17, 20, 22, 26"),
        "rlm": ("17, 22, 24, 25", "failed, failed, 22, 25", "12, 14, 15, 16", "10, failed, 15, failed"),
    }
    yield "Problem", "`rtr`", "`rlm`"
    for number in range(4):
        problem = fredholm(number + 1, 64, rule="trapezoid")
        ours = ([figures(problem, start, method, 1e-2, draws)[0] for start in problem.starts] for method in published)
        cells = zip(ours, published.values(), strict=True)
        yield (
            f"P{number + 1}",
            *(f"{', '.join(f'{n:.0f}' for n in steps)} / {theirs[number]}" for steps, theirs in cells),
        )


def spectrum(rule: str, damping: float) -> tuple[Floats, Floats]:
    """The eigenvalues of J'J for P2 with five points, at x = 1; and the step that the damping gives."""
    problem, start = fredholm(2, 5, 5, rule), np.ones(5)
    step = noisy_runs(problem, start, "iterated-tikhonov", 1e-12, 1, damping=damping, iterations=1)[0].model - start
    return scipy.linalg.svdvals(problem.jacobian(start)) ** 2, step


def spectra(draws: int = 1) -> Rows:
    """The slides' 5 x 5 case."""
    yield "Weights", "Eigenvalues", "Printed", "Step"
    for rule, damping, printed in (
        ("rectangle", 17.4, "5.1, 0.18, 0.0058, 0.00013, 1.8e-06"),
        ("trapezoid", 15.7, "3.8, 0.085, 0.0023, 7.1e-05, 1.6e-06"),
    ):
        values, step = spectrum(rule, damping)
        yield rule, ", ".join(f"{value:.4g}" for value in values), printed, ", ".join(f"{value:.3f}" for value in step)


def with_residual(problem: Problem, size: float, is_square: bool = False) -> Floats:
    """Exact data plus a vector that the Jacobian at the truth cannot explain, or explains least."""
    left, values, _ = np.linalg.svd(problem.jacobian(problem.truth), full_matrices=False)
    seen, residual = left[:, values > 1e-10 * values[0]], np.random.default_rng(1).standard_normal(len(left))
    residual = left[:, -1] if is_square else residual - seen @ (seen.T @ residual)
    return problem.forward(problem.truth) + size * residual / np.linalg.norm(residual)


def elliptical_case(name: str) -> tuple[Problem, Floats, dict[str, Any]]:
    """A problem, its data before the noise, and its settings. P1, R1 and R2 need the unit-free radius."""
    safeguarded = {"preset": "unit-free", "rule": "gradient"}
    if name == "R1":
        return *problems.r1(), safeguarded
    problem, size, settings = {
        "P1": (lambda: fredholm(1), 0.1, safeguarded),
        "R2": (problems.r2, 0.1, safeguarded),
        "R3": (problems.r3, 0.48, {"bounds": (0, np.inf)}),
        "R4": (problems.r4, 0.54, {}),
    }[name]
    return (made := problem()), with_residual(made, size, name == "R2"), settings


def elliptical_figures(name: str, delta: float, draws: int) -> tuple[float, float]:
    """The iterations and the relative error."""
    problem, data, settings = elliptical_case(name)
    runs = noisy_runs(problem, next(iter(problem.starts.values())), "etr", delta, draws, data, **settings)
    errors = [run.history["error"][-1] / np.linalg.norm(problem.truth) for run in runs]
    return float(np.median([run.iterations for run in runs])), float(np.median(errors))


def elliptical(draws: int = 5) -> Rows:
    """The elliptical trust region, beside an independent implementation, since the thesis has no table."""
    checked = {
        "P1": ((58, 0.160), (78, 0.144), (100, 0.106)),
        "R1": ((81, 0.33), (118, 0.145)),
        "R2": ((35, 0.22),),
        "R3": ((42, 0.25),),
        "R4": (("at most 30", "at most 0.008"), ("at most 45", "at most 0.001"), ("at most 65", "at most 0.0003")),
    }
    yield "Problem", "Noise norm", "Iterations", "Relative error"
    for name, rows in checked.items():
        for delta, (steps, error) in zip((1e-2, 1e-3, 1e-4), rows, strict=False):
            ours = elliptical_figures(name, delta, draws)
            yield name, delta, f"{ours[0]:.0f} / {steps}", f"{ours[1]:.3g} / {error}"


def cone(draws: int = 20) -> Rows:
    """Figure 5.2: the left side of inequality 5.6 over its right, at the elliptical method's last model."""
    yield "Problem", "Median", "Greatest"
    for name in ("R1", "R2", "R3", "R4"):
        problem, data, settings = elliptical_case(name)
        model = noisy_runs(problem, next(iter(problem.starts.values())), "etr", 1e-2, 1, data, **settings)[0].model
        ratios = geoinv.cone_ratios(problem.forward, data, model, jacobian=problem.jacobian, samples=draws)
        yield name, f"{np.median(ratios):.2g}", f"{ratios.max():.2g}"


def assimilate(problem: Problem, method: str, **settings: Any) -> tuple[geoinv.Solution, float]:
    """Until the residual looks like its noise of 0.05. Returns the RMS error too."""
    clean = problem.forward(problem.truth)
    data = clean + 0.05 * np.random.default_rng(0).standard_normal(clean.size)
    prior = (
        {}
        if "covariance" in settings
        else {"penalty": scipy.sparse.eye_array(problem.truth.size) / 0.2, "beta": 0.05**2}
    )
    run = geoinv.solve(
        problem.forward,
        data,
        jacobian=problem.jacobian,
        by_rows=True,
        std=0.05,
        reference=problem.starts["background"],
        method=method,
        preset="published",
        callback=lambda model: problems.looks_like_noise((data - problem.forward(model)) / 0.05),
        **prior | settings,
    )
    return run, float(np.sqrt(np.mean((run.model - problem.truth) ** 2)))


def correlated_prior(size: int) -> Any:
    """A deviation of 0.2, with neighbours correlated by 1 / e."""
    return 0.04 * scipy.sparse.diags_array([1 / np.e, 1, 1 / np.e], offsets=[-1, 0, 1], shape=(size, size))


def assimilation(draws: int = 1) -> Rows:
    """Tables 9.1 and 9.4 on a wave problem of our own: the products that `lmn` saves over `flm`, and the RMS errors."""
    problem, sampled = problems.wave(), {"sample": 2000, "growth": 1.5, "sample_error": "measured"}
    yield "Approximation", "kappa", "Saving", "The thesis's", "Error"
    covariance = {"covariance": correlated_prior(problem.truth.size)}
    for what, common, own, savings in (
        ("A sample of 2,000", {}, sampled, {1: 31, 100: 78, 10000: 85}),
        ("Rough covariance solves", covariance, {}, {1: 46}),
    ):
        full, error = assimilate(problem, "flm", **common)
        for kappa, theirs in savings.items():
            run, ours = assimilate(problem, "lmn", kappa=kappa, **common, **own)
            saving = 100 * (1 - run.counts.products / full.counts.products)
            yield what, kappa, f"{saving:.0f} %", f"{theirs} %", f"{ours:.3f} beside {error:.3f}"


def train(problem: Problem, size: int, method: str, **settings: Any) -> geoinv.Solution:
    """The logistic classifier, to a gradient of 1e-4."""
    settings |= {"jacobian": problem.jacobian, "by_rows": True, "start": problem.starts["0"], "beta": 1 / size}
    published = {"preset": "published", "damping": 0.1, "tolerance": 1e-4, "iterations": 1000}
    return geoinv.solve(problem.forward, np.zeros(size), method=method, **published, **settings)


def classifier(draws: int = 1) -> Rows:
    """Tables 9.5 to 9.7 on synthetic rows: the products, and the rates in % on rows that were not trained on."""
    problem, samples, labels = problems.logistic()
    yield "Method", "Iterations", "Products", "Wrong", "TPR", "FPR", "PPV", "FOR"
    for method, settings in (("flm", {}), ("lmn", {"sample": 1000, "sample_error": "formula"})):
        run = train(problem, labels.size, method, **settings)
        said, true = samples @ run.model > 0, labels > 0
        rates = (said != true, said[true], said[~true], true[said], true[~said])
        yield (
            f"`{method}`",
            run.iterations,
            f"{run.counts.products:.0f}",
            *(f"{100 * each.mean():.1f}" for each in rates),
        )


if __name__ == "__main__":
    main(__doc__, (tables, slides, spectra, elliptical, cone, assimilation, classifier))
