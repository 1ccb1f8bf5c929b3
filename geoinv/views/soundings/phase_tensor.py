"""The MT phase tensor as ellipses, by station and period (Caldwell, Bibby and Brown, 2004).

Over a layered earth the ellipse is a circle. Over a 2-D earth one of its axes lies along the strike and it has no
skew. Static shift and other galvanic distortion change none of this.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data import impedance
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.views import style
from geoinv.views.soundings import labels, layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Sizes in inches, and the counts that fit in them.
_HEIGHT = 7.5
_WIDTH_OF_A_STATION = 0.33
_MARGINS = 2.4
_LEAST_WIDTH = 5.0
_MAJOR_AXIS = 0.25
_MOST_STATIONS = 30
_MOST_PERIODS = 22

_THINNEST = 0.06  # the least minor axis that is drawn, over the major one, so that its colour shows
_SKEW_COLOURS = style.Colours("Skew angle β (°)", style.SIGNED_COLOURS, (-9, 9))  # thrice the usual limit for 2-D


class Ellipses(NamedTuple):
    """The invariants of each phase tensor, as (station, frequency); NaN where an element of Z is missing."""

    major: Floats
    """The greater principal value, which is the tangent of a phase."""
    minor: Floats
    """The lesser one. It is negative if that phase has left its quadrant."""
    azimuth: Floats
    """That of the major axis, in degrees clockwise from geographic north, from 0 to 180."""
    skew: Floats
    """The skew angle beta, in degrees."""


def ellipses(stored: Survey | Result) -> Ellipses:
    """Return the ellipse of each tensor, whose x axis has the azimuth `rotation` and whose y is clockwise from it."""
    xx, xy, yx, yy = np.moveaxis(impedance.phase_tensor(impedance.impedance(stored)), -1, 0)
    mean = np.hypot(xx + yy, xy - yx) / 2
    half_difference = np.hypot(xx - yy, xy + yx) / 2
    alpha = np.degrees(np.arctan2(xy + yx, xx - yy)) / 2
    beta = np.degrees(np.arctan2(xy - yx, xx + yy)) / 2
    rotation = np.nan_to_num(stored["rotation"].values) if "rotation" in stored else 0
    return Ellipses(mean + half_difference, mean - half_difference, (alpha - beta + rotation) % 180, beta)


def draw_phase_tensors(figure: "Figure", stored: Survey | Result) -> None:
    """Draw ellipses of one length, as on a map with north up, in a column for each station."""
    from matplotlib.collections import EllipseCollection

    tensors = ellipses(stored)
    is_known = tensors.major > 0
    line = layout.unrolled(stored)
    able = line.stations[is_known[line.stations].any(axis=1)]
    shown = layout.stations_to_show(stored, able, _MOST_STATIONS)
    slots = _slots(line, shown)
    period = 1 / stored["frequency"].values
    column, frequency = _thinned(period, is_known[shown])
    index = shown[column], frequency

    figure.set_size_inches(max(_MARGINS + _WIDTH_OF_A_STATION * (slots[-1] + 1), _LEAST_WIDTH), _HEIGHT)
    axes = figure.add_subplot(yscale="log", ylabel="Period (s)", xlim=(-0.7, slots[-1] + 0.7))
    shapes = np.maximum(np.abs(tensors.minor[index]) / tensors.major[index], _THINNEST)
    drawn = EllipseCollection(
        widths=np.full(shapes.size, _MAJOR_AXIS),
        heights=_MAJOR_AXIS * shapes,
        angles=90 - tensors.azimuth[index],  # Matplotlib's angles are anticlockwise from the right
        units="inches",
        offsets=np.column_stack([slots[column], period[frequency]]),
        offset_transform=axes.transData,
        array=tensors.skew[index],
        edgecolors="0.2",
        linewidths=0.5,
        **_SKEW_COLOURS.keywords(),
    )
    axes.add_collection(drawn, autolim=False)
    shortest, longest = period[frequency].min(), period[frequency].max()
    margin = max(longest / shortest, 10) ** (1 / _MOST_PERIODS)  # the height of one row
    axes.set_ylim(longest * margin, shortest / margin)
    style.plain_log_ticks(axes.yaxis)
    axes.set_xticks(slots, [labels.station_title(stored, station) for station in shown], rotation=90, fontsize=8)
    sample = (
        f"\n{shown.size} of the {line.stations.size:,} stations are shown." if shown.size < line.stations.size else ""
    )
    axes.set_title(f"North is up, and east to the right.{sample}", fontsize="medium")
    labels.colour_bar(figure, drawn, axes, _SKEW_COLOURS, aspect=35)


def _slots(line: layout.Line, shown: Integers) -> Integers:
    """Space the stations evenly, so that no ellipses overlap, with an empty slot at each gap and between lines."""
    stretch = np.append(0, np.cumsum(line.is_gap))[np.isin(line.stations, shown)]
    return np.arange(shown.size) + np.append(0, np.cumsum(np.diff(stretch) > 0))


def _thinned(period: Floats, is_known: Mask) -> tuple[Integers, Integers]:
    """Choose periods of each station that lie a row or more apart. Returns the row of `is_known`, and the column."""
    log_period = np.log(period)
    row_height = np.ptp(log_period[is_known.any(axis=0)]) / _MOST_PERIODS
    chosen = []
    for station, known in enumerate(is_known):
        last = -np.inf
        for frequency in np.flatnonzero(known)[np.argsort(log_period[known])]:
            if log_period[frequency] - last >= row_height:
                chosen.append((station, frequency))
                last = log_period[frequency]
    stations, frequencies = np.transpose(chosen)
    return stations, frequencies


def _has_whole_tensors(stored: Survey | Result) -> bool:
    return bool((ellipses(stored).major > 0).any())


PHASE_TENSOR = style.Picture(
    "Phase tensor",
    "A pale circle is what a layered earth gives. A pale ellipse suggests a 2-D earth, whose strike is along one of "
    "its axes. A skew of over 3 degrees, at several periods in a row, needs a 3-D earth. Static shift changes none of "
    "this (Caldwell, Bibby and Brown, 2004).",
    draw_phase_tensors,
    _has_whole_tensors,
)
