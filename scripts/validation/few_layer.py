"""Few-layer models of synthetic soundings: how often the 95 % intervals hold the truth, and how often a run warns.

    python few_layer.py [SEED] [SURVEYS] [PART OF A TRIAL'S NAME...]

The data come from a model on common depths that holds every station's interfaces, and so from the kernel of the smooth
model. FDEM surveys are inverted with --effects none, and only the warnings of the few layers are counted.
"""

import logging
import sys
from functools import partial

import numpy as np
from mt_smooth_errors import FREQUENCY, SHAPES, tensors_of
from scipy.ndimage import gaussian_filter1d

import geoinv

EXPLORER = {"orientation": np.repeat(["hcp", "vcp"], 3), "spacing": np.tile([1.48, 2.82, 4.49], 2), "frequency": 1e4}
OWN_WARNINGS = ("fit clearly worse", "is not needed", "`fix` holds", "not converged")


def model_of(name, values, depths):
    """Each station's layers, exactly, on the depths of all the interfaces."""
    interfaces = np.unique(depths)
    layers = np.sum(depths[:, None, :] <= np.append(0, interfaces)[:, None], axis=2)
    return geoinv.layered_model(name, interfaces, np.take_along_axis(values, layers, axis=1))


def mt_survey(values, depths, rng, noise=0.02, shape="white"):
    """A line at 40 periods, with errors of `noise` in ln|Z| and in the phase, which are not stated."""
    errors = SHAPES[shape](rng.standard_normal((2, len(values), 120)))[..., 40:80]
    errors *= noise / (errors.std() if shape != "white" else 1)
    z = tensors_of(model_of("resistivity", values, depths)) * np.exp(errors[0] + 1j * errors[1])[..., None]
    places = {"easting": 1000.0 * np.arange(len(values)), "northing": 0}
    return geoinv.Survey.from_arrays("mt", frequency=FREQUENCY, impedance_real=z.real, impedance_imag=z.imag, **places)


def fdem_survey(values, depths, rng, noise=0.02, **meter):
    """A line that is read by six coil pairs at 0.2 m, or by another `meter`, with relative errors of `noise`."""
    arrays = {**EXPLORER, "height": 0.2, "easting": np.arange(len(values)), "northing": 0} | meter
    blank = geoinv.Survey.from_arrays("fdem", apparent_conductivity=0, **arrays)
    clean = geoinv.forward(blank, model_of("conductivity", values, depths))
    names = [name for name in ("apparent_conductivity", "in_phase") if name in clean]
    noisy = {name: clean[name].values * (1 + noise * rng.standard_normal(clean[name].shape)) for name in names}
    return clean.with_data(**noisy)


def layers(rng, stations, values, thicknesses, spread=(0.3, 0.3), reach=0):
    """Values and depths about these, with a `spread` in the logarithm of each, and smooth over `reach` stations."""

    def varied(typical, std):
        field = rng.standard_normal((stations + 8 * reach, len(typical)))
        if reach:
            field = gaussian_filter1d(field, reach, axis=0) * np.sqrt(2 * np.sqrt(np.pi) * reach)
        return typical * np.exp(std * field[4 * reach :][:stations])

    return varied(values, spread[0]), np.cumsum(varied(thicknesses, spread[1]), axis=1)


def river(rng, stations, reach=0):
    values, depths = layers(rng, stations, [0.048, 0.01], [0.7], reach=reach)
    values[:, 0] = 0.048
    return values, depths


def with_fault(values, depths):
    return values, depths * np.where(np.arange(len(depths)) < len(depths) // 2, 1, 2)[:, None]


def unrelated(rng, stations):
    """Four layers at random, which test the search more than the intervals."""
    return 10 ** rng.uniform(0.5, 3.3, (stations, 4)), np.cumsum(10 ** rng.uniform(2, 4, (stations, 3)), axis=1)


THREE = [100, 10, 1000], [500, 1500]
FOUR = [100, 10, 1000, 30], [500, 2000, 2e4]
THIN = [300, 3, 300], [2000, 100]
CLAY = [0.02, 0.1, 0.01], [0.6, 1.5]
WATER = {"fix": "conductivity1=48mS/m"}
SHORT_COILS = {"orientation": ["hcp", "hcp", "vcp", "vcp"], "spacing": [0.5, 1, 0.5, 1], "frequency": 14500}
TIED = {"lateral": True}

TRIALS = {
    "MT, 3 layers": (lambda rng: layers(rng, 10, *THREE), mt_survey, {}, {}),
    "MT, 4 layers": (lambda rng: layers(rng, 10, *FOUR), mt_survey, {}, {}),
    "MT, 4 layers at random": (lambda rng: unrelated(rng, 10), mt_survey, {}, {}),
    "MT, thin conductor": (lambda rng: layers(rng, 10, *THIN), mt_survey, {}, {}),
    "MT, errors with a lag-1 correlation of 0.6": (
        lambda rng: layers(rng, 10, *THREE),
        mt_survey,
        {"noise": 0.04, "shape": "lag-1 correlation 0.6"},
        {},
    ),
    "MT, errors smooth over 4 periods": (
        lambda rng: layers(rng, 10, *THREE),
        mt_survey,
        {"noise": 0.04, "shape": "Gaussian, 4 periods"},
        {},
    ),
    "MT, 3 layers, lateral": (lambda rng: layers(rng, 20, *THREE, reach=4), mt_survey, {}, TIED),
    "MT, thin conductor, lateral": (lambda rng: layers(rng, 20, *THIN, reach=4), mt_survey, {}, TIED),
    "FDEM, water fixed": (lambda rng: river(rng, 40), fdem_survey, {}, WATER),
    "FDEM, 2 layers": (lambda rng: layers(rng, 40, [0.01, 0.06], [1.2]), fdem_survey, {}, {}),
    "FDEM, 3 layers": (lambda rng: layers(rng, 40, *CLAY), fdem_survey, {}, {}),
    "FDEM, water fixed, lateral": (lambda rng: river(rng, 80, reach=8), fdem_survey, {}, WATER | TIED),
    "FDEM, water fixed, a step, lateral": (
        lambda rng: with_fault(*river(rng, 80, reach=8)),
        fdem_survey,
        {},
        WATER | TIED,
    ),
    "FDEM, water fixed, four short coils, lateral": (
        lambda rng: river(rng, 80, reach=8),
        fdem_survey,
        SHORT_COILS,
        WATER | TIED,
    ),
    "FDEM, water free, lateral": (lambda rng: river(rng, 80, reach=8), fdem_survey, {}, TIED),
    "FDEM, 3 layers, lateral": (lambda rng: layers(rng, 80, *CLAY, (0.1, 0.3), reach=8), fdem_survey, {}, TIED),
}

# Each has the layers, the survey, the settings, and the outcome that is counted.
CHECKS = {
    "MT, 3 layers: 3 are chosen": (lambda rng: layers(rng, 3, *THREE), mt_survey, {}, 3),
    "MT, 3 layers, smooth errors: 3 are chosen": (
        lambda rng: layers(rng, 3, *THREE),
        partial(mt_survey, noise=0.04, shape="lag-1 correlation 0.85"),
        {},
        3,
    ),
    "FDEM, 2 layers: 2 are chosen": (lambda rng: river(rng, 30), fdem_survey, {}, 2),
    "FDEM, 3 layers: 3 are chosen": (lambda rng: layers(rng, 30, *CLAY), fdem_survey, {}, 3),
    "MT, 3 layers for 4: too few": (lambda rng: layers(rng, 1, *FOUR), mt_survey, {"layers": 3}, "clearly worse"),
    "FDEM, 2 layers for 3: too few": (lambda rng: layers(rng, 30, *CLAY), fdem_survey, {"layers": 2}, "clearly worse"),
    "MT, 4 layers for 3: not needed": (lambda rng: layers(rng, 3, *THREE), mt_survey, {"layers": 4}, "not needed"),
    "FDEM, 3 layers for 2: not needed": (lambda rng: river(rng, 30), fdem_survey, {"layers": 3}, "not needed"),
    **{
        f"FDEM, water of 48 mS/m fixed at {value}: contradicted": (
            lambda rng: river(rng, 30),
            fdem_survey,
            {"layers": 2, "fix": f"conductivity1={value}"},
            "`fix` holds",
        )
        for value in ("48", "35mS/m", "100mS/m")
    },
}


def holds(result, name, truth):
    """Whether each interval holds the truth, for the quantities that are not fixed."""
    low, high = result[f"{name}_low"].values, result[f"{name}_high"].values
    return ((low <= truth) & (truth <= high))[low < high]


def trial(name, seed, n_surveys):
    make_layers, make_survey, errors, settings = TRIALS[name]
    rng = np.random.default_rng([seed, list(TRIALS).index(name)])
    rows = []
    for _ in range(n_surveys):
        values, depths = make_layers(rng)
        survey = make_survey(values, depths, rng, **errors)
        result = geoinv.invert(survey, model="few-layer", layers=values.shape[1], effects="none", **settings)
        truths = {
            "interface_depth": depths,
            "layer_thickness": np.diff(depths, prepend=0),
            f"layer_{result.model.name}": values,
        }
        rows.append(
            [
                *(holds(result, key, truth).mean() for key, truth in truths.items()),
                result["interface_depth_determined"].values.mean(),
                np.median(np.abs(result["interface_depth"].values / depths - 1)),
                any(words in warning for warning in result.warnings for words in OWN_WARNINGS),
                any("determine no depth" in warning for warning in result.warnings),
            ]
        )
    *shares, warned, undetermined = np.mean(rows, axis=0)
    cells = " | ".join(f"{100 * share:.1f}" for share in shares)
    return f"| {name} | {cells} | {warned * n_surveys:.0f} | {undetermined * n_surveys:.0f} |"


def check(name, seed, n_surveys):
    make_layers, make_survey, settings, wanted = CHECKS[name]
    rng = np.random.default_rng([seed, len(TRIALS) + list(CHECKS).index(name)])
    count = 0
    for _ in range(n_surveys):
        survey = make_survey(*make_layers(rng), rng)
        result = geoinv.invert(survey, model="few-layer", effects="none", appraise=False, **settings)
        count += len(result.layers) == wanted or any(str(wanted) in each for each in result.warnings if settings)
    return f"| {name} | {count} of {n_surveys} |"


def main(seed=1, n_surveys=20, *parts):
    logging.disable(logging.WARNING)
    columns = "Depths held | Thicknesses | Values | Depths determined | Depth error | Misfit warned | No depth warned"
    for heading, names, measure in ((columns, TRIALS, trial), ("Surveys", CHECKS, check)):
        print(f"| Trial | {heading} |")
        for name in names:
            if not parts or any(part in name for part in parts):
                print(measure(name, int(seed), int(n_surveys)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
