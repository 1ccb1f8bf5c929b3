"""How well static shifts are found from neighbours, on lines of 5 to 20 MT stations over layers that dip and change.

Each tensor has 1 to 5 % of white noise. The figures are factors on the determinant's apparent resistivity.
"""

import logging
import sys

import numpy as np
from mt_smooth_errors import FREQUENCY, tensors_of

import geoinv

INTERFACES = np.logspace(1.5, 4.5, 241)


def line_of_earths(rng, count):
    """Three or four layers, whose depths and resistivities wander by some 10 % from one station to the next."""
    n_layers = rng.integers(3, 5)
    depths = np.sort(10 ** rng.uniform(2, 4.2, n_layers - 1)) * np.exp(wander(rng, count, n_layers - 1))
    values = 10 ** rng.uniform(0.5, 3.3, n_layers) * np.exp(wander(rng, count, n_layers))
    tops = np.append(0, INTERFACES)
    columns = [row[np.searchsorted(np.sort(bases), tops)] for row, bases in zip(values, depths, strict=True)]
    return geoinv.layered_model("resistivity", INTERFACES, columns)


def wander(rng, count, columns):
    return np.cumsum(rng.normal(0, 0.1, (count, columns)), axis=0)


def drawn_shifts(rng, kind, count):
    """The natural logarithm of the factors on the xy and yx resistivities."""
    shifts = np.zeros((count, 2))
    few = rng.choice(count, max(count // 5, 1), replace=False)
    sizes = rng.choice([-1, 1], few.size) * np.log(rng.uniform(2, 8, few.size))
    if kind == "a fifth, in one mode":
        shifts[few, rng.integers(0, 2, few.size)] = sizes
    elif kind == "a fifth, in both modes":
        shifts[few] = sizes[:, None]
    elif kind == "all, by 0.3 decades":
        shifts = rng.normal(0, 0.3 * np.log(10), shifts.shape)
    return shifts


def survey_with(shifts, model, rng):
    z = tensors_of(model)
    std = rng.uniform(0.01, 0.05) * np.abs(z[..., 1:2]) * np.ones(4)
    z = z + std * (rng.standard_normal(z.shape) + 1j * rng.standard_normal(z.shape))
    gains = np.exp(np.repeat(shifts, 2, axis=1) / 2)[:, None, :]
    arrays = {"impedance_real": gains * z.real, "impedance_imag": gains * z.imag, "std": gains * std}
    return geoinv.Survey.from_arrays("mt", frequency=FREQUENCY, easting=500.0 * np.arange(len(z)), northing=0, **arrays)


def main(seed, n_lines=30):
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(seed)
    print(
        "| Shifted | RMS factor: before | After | Off by over 1.5, unwarned | Lines with an effect | With a warning |"
    )
    for kind in ("none", "a fifth, in one mode", "a fifth, in both modes", "all, by 0.3 decades"):
        before, after, is_silent, has_effect, has_warning = [], [], [], 0, 0
        for _ in range(n_lines):
            count = rng.integers(5, 21)
            shifts = drawn_shifts(rng, kind, count)
            result = geoinv.invert(survey_with(shifts, line_of_earths(rng, count), rng), appraise=False)
            before += list(shifts.mean(axis=1))
            after += list(shifts.mean(axis=1) - np.log(result["static_shift"].values))
            is_silent += [not any("shift" in warning for warning in result.warnings)] * count
            has_effect += "static_shifts" in result.effects
            has_warning += bool(result.warnings)
        factors = " | ".join(f"{np.exp(np.sqrt(np.mean(np.square(left)))):.2f}" for left in (before, after))
        silent = np.mean((np.abs(after) > np.log(1.5)) & is_silent)
        print(f"| {kind} | {factors} | {silent:.1%} | {has_effect} of {n_lines} | {has_warning} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
