"""A layered model in words."""

from collections import Counter

from geoinv.data.result import Result
from geoinv.data.truth import paired
from geoinv.messages import counted, rounded
from geoinv.views import style
from geoinv.views.soundings import layout
from geoinv.views.style import correlation_clause


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The layers, the range of the model where the data see it, and how the stations fared."""
    seen = layout.seen_model(result)
    assert seen is not None
    shown, tops = style.for_display(seen), seen["top"].values
    span = f"{rounded(float(shown.min()), 2)} to {rounded(float(shown.max()), 2)} {shown.units}"
    limit = ", and above the limit of 1-D" if "depth_1d" in result and result["depth_1d"].count() else ""
    statuses = ", ".join(f"{count:,} {status}" for status, count in Counter(result["status"].values).most_common())
    lines = [
        ("Layers", f"{tops.size}, with interfaces from {rounded(tops[1], 2)} to {rounded(tops[-1], 2)} m"),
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
