"""FDEM surveys with one wrong coil, and with each kind of noise: what is found, and what is left in the model.

Each survey is a line of 20 to 100 stations over two or three layers whose depths and conductivities wander. Its data
are made on other, thinner layers than the inversion has.
"""

import logging
import sys

import numpy as np

import geoinv
from geoinv.data.layers import sample_layers

METERS = {
    "cmd-explorer": (["hcp"] * 3 + ["vcp"] * 3, [1.48, 2.82, 4.49] * 2, 1e4, 0.2),
    "cmd-mini-explorer": (["hcp"] * 3 + ["vcp"] * 3, [0.32, 0.71, 1.18] * 2, 3e4, 0.0),
    "dualem-421": (["hcp", "prp"] * 3, [1, 1.1, 2, 2.1, 4, 4.1], 9e3, 0.2),
    "dualem-21": (["hcp", "prp"] * 2, [1, 1.1, 2, 2.1], 9e3, 0.2),
    "cmd-explorer, one mode": (["hcp"] * 3, [1.48, 2.82, 4.49], 1e4, 0.2),
    "gem-2": (["hcp"] * 6, [1.66] * 6, [1530, 3930, 8250, 18330, 35010, 63030], 1.0),
}
MU0 = 4e-7 * np.pi


def clean_survey(rng, meter, count):
    """Return a survey without noise, and its true model."""
    orientation, spacing, frequency, height = METERS[meter]
    geometry = {"orientation": orientation, "spacing": spacing, "frequency": frequency, "height": height}
    blank = geoinv.Survey.from_arrays("fdem", easting=np.arange(count), northing=0, apparent_conductivity=0, **geometry)
    n_layers = rng.integers(2, 4)
    waves = np.sin(np.arange(count)[:, None] / rng.uniform(3, 20, 5) + rng.uniform(0, 7, 5))
    bases = max(spacing) * 10 ** rng.uniform(-1, 0, n_layers - 1) * np.exp(0.3 * waves[:, : n_layers - 1])
    values = 10 ** rng.uniform(-2.3, -0.7, n_layers) * np.exp(0.2 * waves[:, -n_layers:])
    tops = np.linspace(0, 1.4 * max(spacing), 71)
    columns = [row[np.searchsorted(np.sort(depths), tops)] for row, depths in zip(values, bases, strict=True)]
    truth = geoinv.layered_model("conductivity", tops[1:], columns)
    return geoinv.forward(blank, truth), truth


def with_noise(rng, clean, error_model, share=0.02):
    """Return the readings with noise of this share of the typical one, and that noise in mS/m."""
    readings = clean.observed.values
    per_field = 1 / (clean["frequency"].values * clean["spacing"].values ** 2)
    errors = {"proportional": np.abs(readings), "conductivity": 1, "ppm": per_field}[error_model] + 0 * readings
    level = share * np.median(np.abs(readings))
    draws = rng.standard_normal(readings.shape)
    return readings + level * errors / np.median(errors) * draws, 1e3 * level


def model_error(result, truth):
    model = result.model.sel(depth=slice(0, truth["top"].values[-1]))
    return np.sqrt(np.mean(np.log(model.values / sample_layers(truth, model["depth"].values)) ** 2))


def inverted(clean, readings, **settings):
    return geoinv.invert(clean.with_data(apparent_conductivity=readings), appraise=False, **settings)


def one_wrong_coil(rng, n_surveys):
    print("| Meter | Error within 1.3 times | With no effects | Named | Misnamed | Worse, unwarned | Clean, warned |")
    for meter in METERS:
        tally = np.zeros(6, dtype=int)
        for number in range(n_surveys):
            clean, truth = clean_survey(rng, meter, rng.integers(20, 101))
            readings, _ = with_noise(rng, clean, "proportional")
            coil, share = rng.integers(readings.shape[1]), rng.choice([-1, 1]) * rng.uniform(0.1, 0.3)
            wrong = readings.copy()
            wrong[:, coil] += share * (readings[:, coil] if number % 2 else readings[:, coil].mean())
            sound, mended = inverted(clean, readings), inverted(clean, wrong)
            limit = 1.3 * model_error(sound, truth)
            blamed = np.flatnonzero((mended["coil_offset"] != 0) | (mended["coil_gain"] != 1)).tolist()
            is_good = [model_error(each, truth) <= limit for each in (mended, inverted(clean, wrong, effects="none"))]
            tally += [
                *is_good,
                blamed == [coil],
                blamed not in ([], [coil]),
                not (is_good[0] or mended.warnings),
                bool(sound.warnings),
            ]
        print(f"| {meter} | {tally[0]} of {n_surveys} | {' | '.join(map(str, tally[1:]))} |")


def error_models(rng, n_surveys):
    print("| Meter | Noise | Chosen | Found over true: median | Within 7 % | The interval holds the truth |")
    for meter in METERS:
        for error_model in ("proportional", "conductivity", "ppm"):
            chosen, ratios, held = 0, [], 0
            for _ in range(n_surveys):
                clean, _ = clean_survey(rng, meter, 200)
                readings, level = with_noise(rng, clean, error_model)
                result = inverted(clean, readings)
                chosen += result.dataset.attrs["error_model"] == error_model
                ratios.append(result.noise / level)
                held += result.noise_interval[0] <= level <= result.noise_interval[1]
            within = np.sum(np.abs(np.array(ratios) - 1) <= 0.07)
            print(
                f"| {meter} | {error_model} | {chosen} of {n_surveys} | {np.median(ratios):.3f} | {within} | {held} |"
            )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    one_wrong_coil(np.random.default_rng(seed), 30)
    error_models(np.random.default_rng(seed), 10)
