"""MT soundings with white noise and with smooth errors: the default weight beside plain GCV's.

A third of the earths are half-spaces, a third have the example's four layers, and a third have two to four at random.
A model has a false layer if, above its depth of investigation, it passes the true range by a factor of 3; or if it
goes up and down by a factor of 3 more than the truth does, after allowing 30 % for overshoot at true interfaces.
"""

import logging
import sys

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

import geoinv
from geoinv.data.impedance import impedance
from geoinv.data.layers import sample_layers

INTERFACES = np.logspace(1.5, 4.5, 61)
FREQUENCY = np.logspace(3, -3, 40)
SHAPES = {
    "white": lambda white: white,
    "lag-1 correlation 0.6": lambda white: lfilter([1], [1, -0.6], white),
    "lag-1 correlation 0.85": lambda white: lfilter([1], [1, -0.85], white),
    "running mean of 7": lambda white: uniform_filter1d(white, 7),
    "Gaussian, 2 periods": lambda white: gaussian_filter1d(white, 2),
    "Gaussian, 4 periods": lambda white: gaussian_filter1d(white, 4),
}


def earths(rng, count):
    tops = np.append(0, INTERFACES)
    columns = []
    for number in range(count):
        depths, values = [], 10 ** rng.uniform(1, 3, 1)
        if number % 3 == 1:
            depths, values = np.array([500, 2500, 2e4]) * 2 ** rng.uniform(-1, 1, 3), np.array([100, 10, 1000, 30])
        elif number % 3 == 2:
            depths = np.sort(10 ** rng.uniform(2, 4.3, rng.integers(1, 4)))
            values = 10 ** rng.uniform(0.5, 3.3, depths.size + 1)
        columns.append(values[np.searchsorted(depths, tops)])
    return geoinv.layered_model("resistivity", INTERFACES, columns)


def tensors_of(model, frequency=FREQUENCY):
    ones = np.ones((len(model), frequency.size, 4))
    blank = geoinv.Survey.from_arrays("mt", frequency=frequency, impedance_real=ones, impedance_imag=ones)
    return impedance(geoinv.forward(blank, model))


def survey_with(shape, model, rng, are_stated):
    """Errors of 3 to 10 % of |Z|, in its size and its phase alike, and the same in both modes."""
    sizes = rng.uniform(0.03, 0.1, (len(model), 1, 1))
    errors = SHAPES[shape](rng.standard_normal((2, len(model), 120)))[..., 40:80]
    errors /= errors.std()
    z = tensors_of(model) * np.exp(sizes * (errors[0] + 1j * errors[1])[..., None])
    std = np.sqrt(2) * sizes * np.abs(z[..., 1:2]) * np.ones(4) if are_stated else None
    return geoinv.Survey.from_arrays("mt", frequency=FREQUENCY, impedance_real=z.real, impedance_imag=z.imag, std=std)


def has_false_layer(result, truth):
    verdicts = []
    for found, true, doi in zip(np.log(result.model.values), np.log(truth.values), result["doi"].values, strict=True):
        found = found[result.model["top"].values < doi]
        is_beyond = found.max() > true.max() + np.log(3) or found.min() < true.min() - np.log(3)
        verdicts.append(is_beyond or np.abs(np.diff(found)).sum() > 1.3 * np.abs(np.diff(true)).sum() + 2 * np.log(3))
    return np.array(verdicts)


def model_error(result, truth):
    model = result.model.sel(depth=slice(100, 3e4))
    return np.sqrt(np.mean(np.log(model.values / sample_layers(truth, model["depth"].values)) ** 2, axis=1)).mean()


def main(seed, count=300):
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(seed)
    print("| Errors | Stated | False layers: GCV | Default | Model error: GCV | Default |")
    for shape in SHAPES:
        for are_stated in (True, False):
            truth = earths(rng, count // 2)
            survey = survey_with(shape, truth, rng, are_stated)
            results = [geoinv.invert(survey, rule=rule, appraise=False) for rule in ("gcv", None)]
            false = " | ".join(f"{has_false_layer(result, truth).mean():.1%}" for result in results)
            errors = " | ".join(f"{model_error(result, truth):.3f}" for result in results)
            print(f"| {shape} | {'yes' if are_stated else 'no'} | {false} | {errors} |")
    warned = [
        geoinv.invert(survey_with("white", earths(rng, 3)[[number % 3]], rng, number % 2), appraise=False).warnings
        for number in range(count)
    ]
    print(f"Single soundings with white noise that draw a warning: {sum(map(bool, warned))} of {count}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
