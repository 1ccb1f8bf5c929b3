"""MT pseudosections: apparent resistivity and phase by station and period, with long periods, which see deep, below."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.arrays import Complexes, Floats, Mask
from geoinv.data import impedance
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.views import style
from geoinv.views.soundings import labels, layout
from geoinv.views.soundings.depths import LIMIT_OF_1D
from geoinv.views.soundings.layout import Line
from geoinv.views.soundings.mt_curves import fitted_curve, flags, measured_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PHASE_COLOURS = style.Colours("Phase (°)", "PuOr_r", (0, 90))  # white at the 45 degrees of a uniform earth
_RESIDUAL_PERCENTILE = 98  # at which the colours end, so that a few outliers do not set them
_LEAST_RESIDUAL = 0.005  # in ln|Z| or rad, for the end of the colours; or an exact fit would show its rounding
_LONE_PERIOD = 0.5  # the height of the cell of a station's only period, in ln(period)
_MASKED_COLOUR = "0.6"


def draw_pseudosection(figure: "Figure", stored: Survey | Result) -> None:
    """Draw xy and yx for a survey; and for a result the mode that was inverted, the model's, and the residual."""
    line = layout.unrolled(stored)
    frequency = stored["frequency"].values
    if isinstance(stored, Result):
        curves = {
            f"Observed ({stored.settings['mode']})": fitted_curve(stored, "observed").z,
            "Predicted": fitted_curve(stored, "predicted").z,
        }
    else:
        curves = {
            "xy": measured_curve(stored, impedance.XY).z,
            "yx (phase + 180°)": measured_curve(stored, impedance.YX).z,
        }
    rows = len(curves) + isinstance(stored, Result)
    figure.set_size_inches(12, 1.2 + 2.6 * rows)
    panels = figure.subplots(rows, 2, sharex=True, sharey=True)
    first, second = curves.values()
    cells = _Cells(line, frequency, np.isfinite(first) | np.isfinite(second))

    colours = _resistivity_colours([first, second], frequency)
    for (left, right), (title, z) in zip(panels, curves.items(), strict=False):
        resistivity_image = cells.draw(left, impedance.apparent_resistivity(z, frequency), colours, title)
        phase_image = cells.draw(right, np.angle(z, deg=True), _PHASE_COLOURS, title)
    labels.colour_bar(figure, resistivity_image, list(panels[:2, 0]), colours, aspect=30)
    labels.colour_bar(figure, phase_image, list(panels[:2, 1]), _PHASE_COLOURS, aspect=30)
    if isinstance(stored, Result):
        _draw_residuals(figure, panels[2], stored, cells)
        _mark_fit(panels, stored, cells)
        labels.legend_below(figure, list(panels.flat))

    panels[0, 0].set(xlim=line.sides[[0, -1], [0, 1]], ylim=cells.period_limits, yscale="log")
    style.plain_log_ticks(panels[0, 0].yaxis)
    for top, bottom in zip(panels[0], panels[-1], strict=True):
        labels.name_stations(top, stored, line)
        bottom.set_xlabel(line.label)
    for axes in panels[:, 0]:
        axes.set_ylabel("Period (s)")


class _Cells:
    """A rectangle for each datum. Stations need not share their periods, so each has its own column of them.

    They are drawn as one mesh, which is far faster than as polygons. So that each can have its own sides and ends,
    they are every second quadrilateral of every second row, and the others are blank.
    """

    def __init__(self, line: Line, frequency: Floats, is_measured: Mask) -> None:
        self.line = line
        by_period = np.argsort(-frequency)
        is_cell = is_measured[line.stations][:, by_period]
        position, column = np.nonzero(is_cell)
        self.index = (line.stations[position], by_period[column])
        """The station and the frequency of each cell."""
        self.along = line.along[position]
        self.period = 1 / frequency[by_period[column]]

        columns = np.split(self.period, np.flatnonzero(np.diff(position)) + 1)
        shortest, longest = np.concatenate([_period_edges(periods) for periods in columns], axis=1)
        self.period_limits = (longest.max(), shortest.min())

        rank = np.cumsum(is_cell, axis=1)[position, column] - 1  # of each cell among those of its station
        self._in_mesh = (2 * rank, 2 * position)
        ends = np.full((2 * rank.max() + 2, line.stations.size), shortest.min())
        ends[2 * rank, position] = shortest
        ends[2 * rank + 1, position] = longest
        ends = np.maximum.accumulate(ends, axis=0)  # the rows that a station does not need have no height
        self._corners = np.broadcast_arrays(line.sides.ravel(), np.repeat(ends, 2, axis=1))

    def draw(self, axes: "Axes", values: Floats, colours: style.Colours, title: str) -> Any:
        """Colour the cells by values that are (station, frequency), and return the image."""
        image = self._mesh(axes, values, **colours.keywords())
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set_facecolor(style.AIR_COLOUR)
        return image

    def cover(self, axes: "Axes", chosen: Mask, colour: str, label: str) -> None:
        """Give one colour to the cells that are chosen, by station and frequency."""
        from matplotlib.colors import ListedColormap

        self._mesh(axes, np.where(chosen, 1.0, np.nan), cmap=ListedColormap([colour]))
        axes.fill([], [], facecolor=colour, label=label)  # a legend cannot show a mesh

    def _mesh(self, axes: "Axes", values: Floats, **colours: Any) -> Any:
        across, periods = self._corners
        shown = np.full(np.subtract(periods.shape, 1), np.nan)
        shown[self._in_mesh] = values[self.index]
        return axes.pcolormesh(across, periods, shown, **colours)


def _period_edges(periods: Floats) -> Floats:
    """Return the two ends of the cell of each rising period. A cell reaches halfway to the next, or one usual step."""
    steps = np.diff(np.log(periods))
    usual = np.median(steps) if steps.size else _LONE_PERIOD
    reach = np.pad(np.minimum(steps / 2, usual), 1, constant_values=usual / 2)
    return periods * np.exp([-reach[:-1], reach[1:]])


def _resistivity_colours(curves: list[Complexes], frequency: Floats) -> style.Colours:
    """Use the colours of a model of resistivity, over the range of all these curves."""
    values = impedance.apparent_resistivity(np.array(curves), frequency)
    colours = style.colours_of(xr.DataArray(values, name="resistivity", attrs={"units": "ohm m"}))
    return colours._replace(title="Apparent resistivity (Ω m)")


def _draw_residuals(figure: "Figure", panels: list["Axes"], result: Result, cells: _Cells) -> None:
    """Draw the plain residuals, on scales that match: an error in ln|Z| equals one in the phase, in radians."""
    log_size, phase = np.moveaxis(result.residual.values, -1, 0)
    limit = max(style.symmetric_limit(result.residual.values, _RESIDUAL_PERCENTILE), _LEAST_RESIDUAL)
    ratios = (float(np.exp(-2 * limit)), float(np.exp(2 * limit)))  # resistivity goes as the square of |Z|
    degrees = float(np.degrees(limit))
    shown = (
        (np.exp(2 * log_size), style.Colours("Observed / predicted", style.SIGNED_COLOURS, ratios, is_log=True)),
        (np.degrees(phase), style.Colours("Observed - predicted (°)", style.SIGNED_COLOURS, (-degrees, degrees))),
    )
    for axes, (values, colours) in zip(panels, shown, strict=True):
        image = cells.draw(axes, values, colours, "Residual, unweighted")
        labels.colour_bar(figure, image, axes, colours, aspect=14)


def _mark_fit(panels: np.ndarray, result: Result, cells: _Cells) -> None:
    """Mark the 1-D limit on the observed data, and what is masked or not fitted on the residuals."""
    is_masked = flags(result, "masked")
    is_missed = flags(result, "not_fitted")[cells.index]
    line = cells.line
    for observed, predicted, residual in panels.T:
        if is_masked[cells.index].any():
            for axes in (observed, predicted, residual):
                cells.cover(axes, is_masked, _MASKED_COLOUR, "masked")
        if is_missed.any():
            residual.plot(cells.along[is_missed], cells.period[is_missed], "k.", markersize=3, label="not fitted")
        if "period_1d" in result and result["period_1d"].notnull().any():
            limits = np.maximum(result["period_1d"].values[line.stations], cells.period_limits[1])
            steps = line.broken(line.sides.ravel()), line.broken(np.repeat(limits, 2))
            observed.plot(*steps, **LIMIT_OF_1D)


def _has_several_stations(stored: Survey | Result) -> bool:
    return stored.dataset.sizes["station"] > 1


PSEUDOSECTION = style.Picture(
    "Pseudosection",
    "Long periods see deep, so they are drawn below. A column whose resistivity is off at every period, while its "
    "phase is like its neighbours', has a static shift. The residuals are not divided by their errors.",
    draw_pseudosection,
    _has_several_stations,
)
