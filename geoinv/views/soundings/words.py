"""A layered model in words."""

from collections import Counter

import numpy as np

from geoinv.arrays import Floats
from geoinv.data import few_layers
from geoinv.data.result import Result
from geoinv.data.truth import paired
from geoinv.messages import counted, rounded
from geoinv.views import style
from geoinv.views.soundings import layout
from geoinv.views.style import correlation_clause

_NARROW = 1.5  # the ratio of an interval's ends, below which two digits would round them too coarsely


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The layers, the range of the model where the data see it, and how the stations fared."""
    seen = layout.seen_model(result)
    assert seen is not None
    shown, tops = style.for_display(seen), seen["top"].values
    span = f"{rounded(float(shown.min()), 2)} to {rounded(float(shown.max()), 2)} {shown.units}"
    limit = ", and above the limit of 1-D" if "depth_1d" in result and result["depth_1d"].count() else ""
    statuses = ", ".join(f"{count:,} {status}" for status, count in Counter(result["status"].values).most_common())
    layers = f"{tops.size}, with interfaces from {rounded(tops[1], 2)} to {rounded(tops[-1], 2)} m"
    lines = [
        *(_describe_few_layers(result) if few_layers.has_few_layers(result.dataset) else [("Layers", layers)]),
        (
            "Model",
            f"{span} above the depth of investigation, typically {rounded(float(result['doi'].median()), 2)} m{limit}",
        ),
        ("Stations", f"{statuses}; {counted(int(result['outlier'].sum()), 'outlier')} weighted down"),
    ]
    if pair := paired(result):
        added = f"noise of {rounded(result.survey.dataset.attrs['true_noise'], 2)} {result.noise_unit} was added"
        lines.append(("Truth", added + correlation_clause(*pair)))
    return lines


def _describe_few_layers(result: Result) -> list[tuple[str, str]]:
    """A line for each layer, with its value and the depth of its base; and one on what the data do not determine."""
    estimates = few_layers.estimates(result.dataset)
    name = str(result.model.name)
    shown = style.for_display(result.model)
    values, depths = estimates[name].median(), estimates["depth"].median()
    n_stations = int(np.isfinite(estimates[name].best[:, 0]).sum())
    has_intervals = bool(np.isfinite(values.low).all())
    heading = f"{values.best.size}, with the half-space"
    heading += ". Below are the medians over the stations" if n_stations > 1 else ""
    lines = [("Layers", f"{heading}; 95 % intervals are in brackets" if has_intervals else heading)]
    for layer in range(values.best.size):
        sentence = _with_interval(style.display_factor(shown) * np.array(values)[:, layer], shown.units)
        if layer < depths.best.size:
            sentence += f", down to {_with_interval(np.array(depths)[:, layer], 'm')}"
        lines.append((f"Layer {layer + 1}", sentence))

    unsure = []
    for key, each in estimates.items():
        counts = (np.isfinite(each.low) & ~each.is_determined).sum(axis=0)
        for index in np.flatnonzero(counts).tolist():
            where = "" if counts[index] == n_stations else f" at {counted(int(counts[index]), 'station')}"
            if (key, index) != ("thickness", 0):  # which is the first depth
                unsure.append(f"{key}{index + 1}{where}")
    if unsure:
        span = f"{few_layers.WIDEST_DETERMINED:g}"
        lines.append(("Unsure", f"not determined, as the interval spans over a factor of {span}: {', '.join(unsure)}"))
    return lines


def _with_interval(estimate: Floats, unit: str) -> str:
    """Return a value and the two ends of its interval in words, as in '0.62 m (0.55 to 0.7)'."""
    best, low, high = estimate
    digits = 3 if high < _NARROW * low else 2
    value = f"{rounded(best, digits)} {unit}"
    if np.isnan(low):
        return value
    if low == high:
        return f"{value} (fixed)"
    if np.isinf(high):
        return f"{value} (over {rounded(low, 2)})" if low else f"{value} (any)"
    return (
        f"{value} ({rounded(low, digits)} to {rounded(high, digits)})" if low else f"{value} (under {rounded(high, 2)})"
    )
