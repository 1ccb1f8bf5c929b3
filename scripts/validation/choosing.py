"""Other methods beside the default: their errors and times over its own, as medians of five draws."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import synthetic
from field_data import FIELD_DATA

import geoinv

_LINEAR = ("cgls", "hybrid-lsqr", "iterated-krylov")
_NONLINEAR = ("occam", "cooling", "gcv-hybrid", "mngn2", "rtr", "etr")


def miscalibrated(seed: int) -> geoinv.Survey:
    """One coil of six reads 15 % high, which no layered earth explains."""
    survey = geoinv.synth("fdem", stations=30, seed=seed)
    spoiled = survey.with_data(apparent_conductivity=survey.observed * [1, 1.15, 1, 1, 1, 1])
    return spoiled.with_true_model(survey.true_model, survey.info()["true_noise"])


def synth(kind: str, **options: Any) -> Callable[[int], geoinv.Survey]:
    return lambda seed: geoinv.synth(kind, seed=seed, **options)


CASES: dict[str, tuple[Callable[[int], geoinv.Survey], dict[str, Any], tuple[str, ...]]] = {
    "Gravity": (synth("gravity"), {"cell_size": 100}, ("tsvd", *_LINEAR)),
    "Crosshole": (synth("crosshole"), {}, ("tsvd", *_LINEAR)),
    "SPECT": (synth("spect"), {}, ("fbp", "osem", "cgls", "hybrid-lsqr")),
    "Interface": (
        lambda seed: synthetic.interface(400, seed),
        {**synthetic.INTERFACE, "cell_size": 400},
        ("linearized", "chord", *_NONLINEAR),
    ),
    "MT": (synth("mt"), {}, _NONLINEAR),
    "FDEM": (synth("fdem", stations=30), {}, (*_NONLINEAR, "riesz")),
    "FDEM at ten heights": (synthetic.at_several_heights, {}, ("riesz", "mngn2", "rtr")),
    "FDEM, one coil 15 % high, left so, `--noise` given": (
        miscalibrated,
        {"noise": 1.0, "effects": "none"},
        ("occam", "rtr", "etr"),
    ),
}


def main() -> None:
    logging.disable(logging.WARNING)
    for title, (make, settings, names) in CASES.items():
        tables = [geoinv.compare(make(seed), ["auto:gcv", *names], **settings).table for seed in range(5)]
        figures = np.array([table[["error", "seconds"]].to_numpy(float) for table in tables])
        ratios, stopped = np.median(figures / figures[:, :1], axis=0), sum(~table["converged"] for table in tables)
        cells = (
            f"`{name}` {error:.2f}, {time:.1f}" + f" ({stopped[name]} not converged)" * bool(stopped[name])
            for name, (error, time) in zip(names, ratios[1:], strict=True)
        )
        print(f"| {title} | {np.median(figures[:, 0, 0]):.2f} | {'; '.join(cells)} |", flush=True)
    line = geoinv.read(sorted((FIELD_DATA / "mt/line-pb").iterdir()), "mt")
    for name, result in geoinv.compare(line, ["auto", "gcv-full", *_NONLINEAR]).results.items():
        print(f"line-pb, {name}: {result.info()['reason']}; {result.model.min():.2g} to {result.model.max():.2g} ohm m")


if __name__ == "__main__":
    main()
