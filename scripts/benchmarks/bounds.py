"""What bounds and the other norms cost, in times the free, smooth model of the same survey."""

import time
from collections.abc import Iterator

import numpy as np
from timing import quietly, write_table

import geoinv

COLUMNS = [
    "Survey",
    "Free model",
    "Bounds that suit",
    "Bounds that contradict",
    "Compact, bounds that suit",
    "Compact, bounds that contradict",
    "Blocky",
]
SURVEYS = {
    "Gravity, 600 stations, `dense`": ("gravity", 600, {"operator": "dense"}),
    "Gravity, 5,000 stations, `fft`": ("gravity", 5000, {"operator": "fft"}),
    "Crosshole, 2,500 rays": ("crosshole", 2500, {}),
    "MT, 100 stations": ("mt", 100, {}),
    "FDEM, 300 stations": ("fdem", 300, {}),
}


def timed(survey: geoinv.Survey, **settings) -> tuple[float, geoinv.Result]:
    """The wall time of one inversion, appraisal included, and its result."""
    start = time.perf_counter()
    result = quietly(lambda: geoinv.invert(survey, **settings))
    return time.perf_counter() - start, result


def row(name: str, kind: str, stations: int, settings: dict) -> str:
    survey = geoinv.synth(kind, stations=stations)
    first_seconds, free = timed(survey, **settings)  # which may have had to compile
    free_seconds = min(first_seconds, timed(survey, **settings)[0])

    least, median, greatest = map(float, np.nanpercentile(free.model, [0, 50, 100]))
    # These cut a fifth off the peaks of the free model, so that they bind. Compact bodies get their true range.
    suiting = (median + 0.8 * (least - median), median + 0.8 * (greatest - median))
    true_range = (float(survey.true_model.min()), float(survey.true_model.max()))
    # Each survey has bodies on both sides of its background, and these forbid one side.
    contradicting = (0, 500) if kind == "gravity" else (median, true_range[1])
    cases = [
        {"bounds": suiting},
        {"bounds": contradicting},
        {"bounds": true_range, "norm": "compact"},
        {"bounds": contradicting, "norm": "compact"},
        {"norm": "blocky"},
    ]
    ratios = [f"{timed(survey, **settings, **case)[0] / free_seconds:.1f}" for case in cases]
    return "| " + " | ".join([name, f"{free_seconds:.2g} s", *ratios]) + " |"


def rows() -> Iterator[str]:
    for name, (kind, stations, settings) in SURVEYS.items():
        yield row(name, kind, stations, settings)


if __name__ == "__main__":
    write_table("bounds", COLUMNS, rows())
