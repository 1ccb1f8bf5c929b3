"""Whether to draw layers by elevation, and from what ground.

A hand-held GPS gives heights that jitter from one reading to the next, and drift by metres within minutes. Under a
ground conductivity meter the layers are decimetres thick, so such heights would bend them more than the ground does.
Jitter is smoothed along the line. Drift shows where the survey passes a place twice, and no smoothing removes it.
The thresholds are our own choices.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.ground import ground_elevation, plan_positions
from geoinv.data.layers import layer_edges
from geoinv.data.result import Result, model_of
from geoinv.data.survey import Survey
from geoinv.messages import counted, rounded
from geoinv.views.conventions import conventions_of
from geoinv.views.soundings.layout import Line

_LEAST_RELIEF = 0.1  # of the model's depth, on a linear axis; less hardly changes the picture
_RELIEF_OVER_ERROR = 10  # errors alone span four or five standard deviations, so real relief must be twice that
_TYPICAL_RANGE = (2, 98)  # the percentiles that span the relief of GPS heights, without their spikes
_SHORTEST_WINDOW = 11  # stations; a parabola through so many follows the ground, and not the jitter
_LONGEST_WINDOW = 101  # stations; more would flatten banks and ditches
_PARABOLA_VARIANCE = 9 / 4  # a parabola fitted to n values has this over n of their variance, at its middle
_ROUGHEST_GROUND = 0.05  # of the station spacing; heights that scatter less about a parabola may be the ground's own
_STEEPEST_GROUND = 0.7  # the slope of 35 degrees at which loose soil comes to rest
_CLOSEST_PASSES = 10  # per cent of the stations that have another line near; the closest are the crossings
_NEIGHBOURS = 12  # among which a station seeks one of another line


class Ground(NamedTuple):
    """What the layers hang from."""

    elevation: Floats | None
    """That of each station in m; or None if the layers are to be drawn by depth."""
    note: str = ""
    """Whole sentences for the picture, on anything that was done to the elevations."""


def ground_of(stored: Survey | Result, lines: list[Line]) -> Ground:
    """Return the ground under a survey that has a layered model, if its relief matters and can be trusted."""
    model = model_of(stored)
    assert model is not None
    conventions = conventions_of(stored.kind)
    edges = layer_edges(model["top"].values)
    top_layer = float(edges[1])
    # Layers that span decades of depth show their thinnest as clearly as any.
    least_relief = top_layer if conventions.logarithmic_depth else _LEAST_RELIEF * float(edges[-2])

    elevation = ground_elevation(stored)
    if elevation is None or np.ptp(elevation) <= least_relief:
        return Ground(None)
    n_missing = int(stored["upward"].isnull().sum())
    if 2 * n_missing > elevation.size:
        return Ground(None, "Drawn by depth, since most stations have no elevation.")
    note = f"The elevation is interpolated at {counted(n_missing, 'station')}." if n_missing else ""
    if not conventions.has_gps_elevations:
        return Ground(elevation, note)
    checked = _checked(elevation, plan_positions(stored), lines, top_layer)
    if checked.elevation is None:
        return checked
    return Ground(checked.elevation, f"{checked.note} {note}".strip())


def _checked(elevation: Floats, points: Floats | None, lines: list[Line], tolerance: float) -> Ground:
    """Smooth heights that err by over `tolerance`, in m; and give them up if their errors rival the relief."""
    note = ""
    error = 0.0
    jitter = _jitter(elevation, lines)
    if jitter > tolerance:
        window = int(np.clip(_PARABOLA_VARIANCE * (jitter / tolerance) ** 2, _SHORTEST_WINDOW, _LONGEST_WINDOW)) | 1
        elevation = _smoothed(elevation, lines, window)
        n_averaged = min(window, max(line.stations.size for line in lines))
        error = jitter * np.sqrt(_PARABOLA_VARIANCE / n_averaged)
        note = f"The elevations scatter by {rounded(jitter, 2)} m, and are smoothed over {n_averaged} stations."

    relief = float(np.ptp(np.percentile(elevation, _TYPICAL_RANGE)))
    if relief < _RELIEF_OVER_ERROR * error:
        return Ground(None, f"Drawn by depth: the elevations scatter by {rounded(jitter, 2)} m, and show no relief.")
    mistie = 0.0 if points is None else _mistie(elevation, points, lines)
    if mistie > tolerance and relief < _RELIEF_OVER_ERROR * mistie:
        return Ground(None, f"Drawn by depth: the elevations disagree by {rounded(mistie, 2)} m where lines meet.")
    return Ground(elevation, note)


def _stretches(line: Line) -> list[Line]:
    """Return the parts of a line between its gaps, of those that are long enough to smooth."""
    parts = np.split(np.arange(line.stations.size), np.flatnonzero(line.is_gap) + 1)
    return [
        Line(line.stations[part], line.along[part], line.is_gap[part[:-1]], line.label, line.unit)
        for part in parts
        if part.size >= _SHORTEST_WINDOW
    ]


def _smoothed(elevation: Floats, lines: list[Line], window: int) -> Floats:
    """Fit a parabola to each `window` stations of a line in turn, which is the Savitzky-Golay filter."""
    from scipy.signal import savgol_filter

    smooth = elevation.copy()
    for stretch in (stretch for line in lines for stretch in _stretches(line)):
        length = min(window, (stretch.stations.size - 1) | 1)
        # The distances are filtered too, or uneven steps on an even slope would pass for jitter.
        along, heights = savgol_filter([stretch.along, elevation[stretch.stations]], length, polyorder=2)
        smooth[stretch.stations] = np.interp(stretch.along, np.maximum.accumulate(along), heights)
    return smooth


def _jitter(elevation: Floats, lines: list[Line]) -> float:
    """Return the RMS scatter of the heights along the lines, in m; or 0 if real ground could be as rough."""
    stretches = [stretch for line in lines for stretch in _stretches(line)]
    if not stretches:
        return 0.0
    stations = np.concatenate([stretch.stations for stretch in stretches])
    scatter = (elevation - _smoothed(elevation, lines, _SHORTEST_WINDOW))[stations]
    # The parabola follows a part of the scatter, which is put back.
    jitter = float(np.sqrt(np.mean(scatter**2) / (1 - _PARABOLA_VARIANCE / _SHORTEST_WINDOW)))
    spacing = np.median([stretch.spacing * stretch.unit.metres for stretch in stretches])
    return jitter if jitter > _ROUGHEST_GROUND * spacing else 0.0


def _mistie(elevation: Floats, points: Floats, lines: list[Line]) -> float:
    """Return the mean difference in height, in m, where lines pass closest, beyond what steep ground would explain."""
    from scipy.spatial import KDTree

    if len(lines) < 2:
        return 0.0
    stations = np.concatenate([line.stations for line in lines])
    line_of = np.repeat(np.arange(len(lines)), [line.stations.size for line in lines])
    distances, others = KDTree(points[stations]).query(points[stations], k=min(_NEIGHBOURS, stations.size))
    one, rank = np.nonzero(line_of[others] != line_of[:, None])
    if not one.size:
        return 0.0
    apart = distances[one, rank]
    differences = np.abs(elevation[stations[one]] - elevation[stations[others[one, rank]]])
    unexplained = np.maximum(differences - _STEEPEST_GROUND * apart, 0)
    return float(unexplained[apart <= np.percentile(apart, _CLOSEST_PASSES)].mean())
