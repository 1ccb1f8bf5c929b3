"""Radio imaging and SPECT against known truths, and the STIR phantom."""

import numpy as np
from field_data import FIELD_DATA

import geoinv
from geoinv.physics.crosshole.modelling import BACKGROUND
from geoinv.solvers.emission import FILTERS


def radio_imaging() -> None:
    for noise in (0.05, 0.1, 0.2):
        results = [
            geoinv.invert(geoinv.synth("crosshole", noise=noise, seed=seed), cell_size=0.625) for seed in range(5)
        ]
        found = np.array([(r.noise / noise, r.dataset.attrs["background"] / BACKGROUND) for r in results])
        low, high = found.min(axis=0), found.max(axis=0)
        print(
            f"RIM {noise:.0%}: noise {low[0]:.3f} to {high[0]:.3f}, background {low[1]:.3f} to {high[1]:.3f} of "
            "the truth"
        )


def poisson_phantom(noise: float) -> None:
    survey = geoinv.synth("spect", noise=noise)
    truth = survey.true_model.values

    def error(**settings: object) -> float:
        return np.linalg.norm(geoinv.invert(survey, **settings).model.values - truth) / np.linalg.norm(truth)

    mlem = min(error(method="mlem", iterations=count) for count in range(3, 25))
    fbp = min(error(method="fbp", filter=name, cutoff=cutoff) for name in FILTERS for cutoff in np.arange(2, 11) / 10)
    total = float(geoinv.invert(survey).model.sum() / truth.sum())
    print(
        f"SPECT {noise**-2:.0f} counts a bin: default {error():.3f}, MLEM {mlem:.3f}, FBP {fbp:.3f}; total {total:.3f}"
    )


def stir_phantom() -> None:
    survey = geoinv.read(FIELD_DATA / "spect/stir-simset/input.hs", "spect")
    radius = np.hypot(*np.mgrid[:128, :128] - 63.5)
    for settings in ({}, {"attenuation": "uniform"}, {"attenuation": "uniform", "blur": (1.466, 0.0163)}):
        result = geoinv.invert(survey, **settings)
        uniform = result.model.values[::-1][10:18].mean(axis=0)
        rings = np.array([uniform[(inner <= radius) & (radius < inner + 5)].mean() for inner in range(0, 25, 5)])
        print(f"STIR {settings}: rings vary by {np.ptp(rings) / rings.mean():.1%}, {result.info()['seconds']:.0f} s")


if __name__ == "__main__":
    radio_imaging()
    for level in (0.1, 0.2, 0.4):
        poisson_phantom(level)
    stir_phantom()
