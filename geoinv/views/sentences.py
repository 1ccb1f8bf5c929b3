"""What a report opens with, and the command that repeats its run."""

import shlex
import subprocess
import sys

from geoinv import kinds
from geoinv.data.layers import is_layered
from geoinv.data.result import Result
from geoinv.messages import counted, rounded
from geoinv.settings import flag
from geoinv.views.conventions import conventions_of
from geoinv.views.summary import (
    UNSHARED,
    depth_of_detection,
    depth_of_investigation,
    is_all_below_floor,
    is_set_by_floor,
    leaves_outliers_out,
    noise_in_words,
)

_MISSTATED = 1.5


def opening(result: Result) -> list[str]:
    """What was inverted, the noise, whether it converged, its own errors, and how deep to believe it."""
    survey, facts = result.survey, result.info()
    source = f", from {origin}," if (origin := survey.dataset.attrs.get("source")) else ""
    parts = f"{len(result.layers)} layers" if result.layers else f"{facts['n_cells']:,} cells"
    title = kinds.of(result.kind).title
    sentences = [
        f"This {title} survey of {counted(survey.n_stations, survey.schema.station)}{source} was "
        f"inverted for {str(result.model.name).replace('_', ' ')} in {parts}, by {facts['method']}.",
        _noise_sentences(result),
        f"The inversion converged: {result.reason}."
        if result.converged
        else f"The inversion did NOT converge: {result.reason}. Do not rely on this model; see the warnings.",
    ]
    if outliers := facts["n_outliers"]:
        fate = (
            "left out" if leaves_outliers_out(result) else "fitted like the rest; --robust would leave such values out"
        )
        if is_layered(result.model):
            fate = "weighted down"
        sentences.append(f"Flagged as far from the model: {counted(outliers, 'value')}, {fate}.")
    sentences += [
        f"{sentence[0].upper()}{sentence[1:]}." for heading, sentence in result.remarks if heading != "Detail"
    ]
    if reach := depth_of_detection(result):
        sentences.append(f"{reach[0].upper()}{reach[1:]}. The pictures fade what lies deeper, but for the main body.")
    elif depth := depth_of_investigation(result):
        sentences.append(
            f"The data constrain the model to a depth of about {depth}. The pictures fade what lies deeper."
        )
    return sentences


def _noise_sentences(result: Result) -> str:
    level = f"{rounded(result.noise, 2)} {result.noise_unit}"
    if is_all_below_floor(result):
        return f"The noise was not estimated: the data scatter by only {level}, which is less than its floor."
    if is_set_by_floor(result):
        return f"The noise was not estimated: its floor of {level} decided it, and the data alone suggest less."
    unshared = f" {UNSHARED}." if conventions_of(result.kind).may_share_errors else ""
    return f"The data hold noise of about {noise_in_words(result)}. {_against_stated(result)}{unshared}"


def _against_stated(result: Result) -> str:
    stated = conventions_of(result.kind).stated_errors_in_full
    if (scale := result.noise_scale) is None:
        return "The file states no errors to compare that with."
    verdict = "."
    if scale > _MISSTATED:
        verdict = ", so those are too small, or the data hold detail that this kind of model cannot explain."
    elif scale < 1 / _MISSTATED:
        verdict = ", so those are cautious, or neighbouring data share their errors."
    return f"That is {rounded(scale, 2)} times {stated}{verdict}"


def command(result: Result) -> str:
    """With the settings that the user gave. Files are named without their folders."""
    words = ["geoinv", "invert", result.dataset.attrs.get("survey_file", "survey.nc")]
    for name in result.dataset.attrs["given"].split():
        value = result.settings.get(name)
        if value is not None:  # some results list a setting that had no effect, and so no value
            words += _option(name, value, digits=12)
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)  # cmd.exe knows no '...'


def options(result: Result) -> dict[str, str]:
    """The flag of every setting that has a value, defaults included, with what would be typed after it."""
    typed = [_option(name, value, digits=6) for name, value in result.settings.items() if value is not None]
    return {words[0]: " ".join(words[1:]) for words in typed}


def _option(name: str, value: object, digits: int) -> list[str]:
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    values = value if isinstance(value, list) else [value]
    return [flag(name), *(_word(each, digits) for each in values)]


def _word(value: object, digits: int) -> str:
    return "FILE" if value == "given" else f"{value:.{digits}g}" if isinstance(value, float) else str(value)
