"""The readings of each FDEM coil along the survey, with those of the model."""

from typing import TYPE_CHECKING

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.coils import coil_names, reading_per_field
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import rounded
from geoinv.views import style
from geoinv.views.soundings import labels, layout
from geoinv.views.soundings.layout import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COILS = 12
"""More panels than this do not fit on a page."""

_PPM = 1e6
_MILLI = 1e3  # from S/m to mS/m, and from a fraction to parts per thousand
_WIDE_BAND = 3  # the highest frequency over the lowest; a meter with more sounds by frequency
_AIRBORNE = 5.0  # m; no meter is carried higher by hand
_FEWEST_FOR_A_CURVE = 5  # stations; among fewer, the model's values are dotted as well as joined
_LEFT_OUT_COLOUR = "0.6"


def is_read_in_ppm(stored: Survey | Result) -> bool:
    """Tell whether the meter is airborne or has many frequencies, and so reports the secondary field in ppm.

    A meter with a vendor's calibration reports conductivity on a scale of its own, and stays in mS/m.
    """
    if "calibration_height" in stored and stored["calibration_height"].notnull().any():
        return False
    frequency = stored["frequency"].values
    is_airborne = "station_height" in stored or stored["height"].values.max() > _AIRBORNE
    return bool(is_airborne or frequency.max() > _WIDE_BAND * frequency.min())


def shown_unit(stored: Survey | Result) -> tuple[str, Floats]:
    """Return the unit in which the readings are shown, and the factor that takes each coil to it from S/m."""
    spacing = stored["spacing"].values
    if not is_read_in_ppm(stored):
        return "mS/m", np.full(spacing.size, _MILLI)
    return "ppm", _PPM / reading_per_field(stored["frequency"].values, spacing)


def draw_readings(figure: "Figure", stored: Survey | Result) -> None:
    """Draw a panel for each coil, and one for the height of the meter if that varies."""
    line = layout.unrolled(stored)
    n_coils = stored.dataset.sizes["coil"]
    coils = layout.even_sample(list(range(n_coils)), MOST_COILS)
    count = len(coils) + ("station_height" in stored)
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(11, 2.6 * rows + 0.9)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    unit, _ = shown_unit(stored)
    for axes, coil in zip(panels, coils, strict=False):
        _draw_coil(axes, stored, line, coil)
    for axes in panels[: len(coils) : columns]:
        axes.set_ylabel("Secondary field (ppm)" if unit == "ppm" else "App. conductivity (mS/m)")
    if "station_height" in stored:
        _curve(panels[-1], line, stored["station_height"].values, color="C2")
        panels[-1].set(title="Height of the meter", ylabel="Above the ground (m)")
    for axes in panels[:columns]:
        labels.name_lines(axes, line)
    for axes in panels[-columns:]:
        axes.set_xlabel(line.label, fontsize="small")
    labels.legend_below(figure, figure.axes, columns=6)
    if len(coils) < n_coils:
        figure.suptitle(f"{len(coils)} of the {n_coils} coils are shown.", fontsize="medium")


def _draw_coil(axes: "Axes", stored: Survey | Result, line: Line, coil: int) -> None:
    unit, factors = shown_unit(stored)
    observed = factors[coil] * stored["apparent_conductivity"].values[:, coil]
    has_in_phase = "predicted_in_phase" in stored or (unit == "ppm" and "in_phase" in stored)
    if _is_left_out(stored, coil):
        _dots(axes, line, observed, color=_LEFT_OUT_COLOUR, label="left out")
    else:
        _dots(axes, line, observed, color="k", label="quadrature" if has_in_phase or unit == "ppm" else "observed")
    if isinstance(stored, Result):
        _curve(axes, line, factors[coil] * stored.predicted.values[:, coil], color="C1", label="model")
        is_outlier = stored["outlier"].values[:, coil]
        if is_outlier.any():
            _dots(axes, line, np.where(is_outlier, observed, np.nan), marker="x", color="C3", label="outlier")
    if has_in_phase:
        _draw_in_phase(axes, stored, line, coil, unit)
    axes.set_title(_title(stored, coil), fontsize="medium")


def _draw_in_phase(axes: "Axes", stored: Survey | Result, line: Line, coil: int, unit: str) -> None:
    """In ppm the two parts share an axis. Beside a conductivity, the in-phase part needs its own, in ppt."""
    factor = _PPM
    if unit != "ppm":
        factor = _MILLI
        axes = axes.twinx()
        axes.set_ylabel("In-phase (ppt)", color="C0")
    _dots(axes, line, factor * stored["in_phase"].values[:, coil], color="C0", label="in-phase")
    if "predicted_in_phase" in stored:
        _curve(axes, line, factor * stored["predicted_in_phase"].values[:, coil], color="C9", label="in-phase model")


def _is_left_out(stored: Survey | Result, coil: int) -> bool:
    return "left_out" in stored and bool(stored["left_out"].values[coil])


def _title(stored: Survey | Result, coil: int) -> str:
    """Name a coil, and say what was done about its errors: a reading is gain x the ground's response + offset."""
    unit, factors = shown_unit(stored)
    gain = stored["coil_gain"].values[coil] if "coil_gain" in stored else 1.0
    offset = factors[coil] * stored["coil_offset"].values[coil] if "coil_offset" in stored else 0.0
    errors = []
    if np.isfinite(gain) and gain != 1:
        errors.append(f"gain {rounded(gain, 3)}")
    if np.isfinite(offset) and offset != 0:
        errors.append(f"offset {'+' if offset > 0 else ''}{rounded(offset, 2)} {unit}")
    name = coil_names(stored)[coil]
    if _is_left_out(stored, coil):
        name += ", left out"
    return f"{name}\nmodel includes {', '.join(errors)}" if errors else name


def _marker_size(line: Line) -> float:
    """Dots shrink as they grow many."""
    return float(np.clip(60 / np.sqrt(line.stations.size), 1.2, 5))


def _dots(axes: "Axes", line: Line, values: Floats, color: str, label: str, marker: str = ".") -> None:
    size = _marker_size(line) + (marker != ".")
    axes.plot(line.along, values[line.stations], marker, color=color, markersize=size, label=label)


def _curve(axes: "Axes", line: Line, values: Floats, color: str, label: str | None = None) -> None:
    """Join the stations' values, but not across a gap. A station with a gap to either side gets a dot."""
    is_alone = np.append(True, line.is_gap) & np.append(line.is_gap, True)
    is_dotted = is_alone | (line.stations.size < _FEWEST_FOR_A_CURVE)
    axes.plot(
        line.broken(line.along),
        line.broken(values[line.stations]),
        color=color,
        linewidth=_marker_size(line) / 3,
        marker="." if is_dotted.any() else "",
        markevery=list(line.broken(is_dotted) == 1),
        label=label,
    )


READINGS = style.Picture(
    "Data and fit",
    "A coil whose model lies to one side of its readings everywhere is miscalibrated, or has the wrong height. Where "
    "a gain or an offset is named, the model's curve is the gain times the ground's response, plus the offset.",
    draw_readings,
)
