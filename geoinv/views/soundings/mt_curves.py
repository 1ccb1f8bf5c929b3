"""MT sounding curves: apparent resistivity and phase against period, with their error bars."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from geoinv.arrays import Complexes, Floats, Mask
from geoinv.data import impedance
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import rounded
from geoinv.views import style
from geoinv.views.soundings import labels, layout
from geoinv.views.soundings.depths import LIMIT_OF_1D

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_STATIONS = 16
_FAINT = 0.3  # the opacity of xy and yx behind the mode that was inverted
_LEAST_RANGE = 3  # of the resistivity axis, as a factor, so that a flat curve looks flat
_MARGIN = 1.3  # the factor by which that axis passes the data
_ABOVE_THE_BARS = 2.1  # Matplotlib draws lines at a height of 2
_LARGEST_ERROR = 5.0  # in ln|Z|; such a bar already spans any axis, and a far larger one would overflow


class Curve(NamedTuple):
    """One mode of every station, as (station, frequency): Z in ohm, and the errors of ln|Z| and of the phase in rad."""

    z: Complexes
    size_error: Floats
    phase_error: Floats


def measured_curve(stored: Survey | Result, element: int) -> Curve:
    """Return Zxy or -Zyx, which both lie in the first quadrant, with their stated errors; NaN where there are none."""
    z = impedance.impedance(stored)[..., element]
    z = np.where(z == 0, np.nan, -z if element == impedance.YX else z)
    size_error = stored["std"].values[..., element] / np.abs(z) if "std" in stored else np.full(z.shape, np.nan)
    stated = np.radians(stored["phase_std"].values[..., element]) if "phase_std" in stored else size_error
    return Curve(z, size_error, np.where(np.isnan(stated), size_error, stated))


def fitted_curve(result: Result, name: str) -> Curve:
    """Return the mode that was inverted, as `observed` or as `predicted`. Only the former may have errors."""
    log_size, phase = np.moveaxis(result[name].values, -1, 0)
    errors = np.full(result[name].shape, np.nan)
    if name == "observed" and "observed_std" in result:
        errors = result["observed_std"].values
    return Curve(np.exp(log_size + 1j * phase), errors[..., 0], errors[..., 1])


def flags(stored: Survey | Result, name: str) -> Mask:
    """Return a flag of a result by station and frequency, which is false throughout if the result lacks it."""
    if name not in stored:
        return np.zeros(stored["impedance_real"].shape[:2], dtype=bool)
    values = stored[name].values.astype(bool)
    return np.asarray(values.any(axis=2)) if values.ndim == 3 else values


def draw_soundings(figure: "Figure", stored: Survey | Result) -> None:
    """Draw apparent resistivity over phase for each station, or for a sample that favours the flagged ones."""
    order = layout.unrolled(stored).stations
    shown = layout.stations_to_show(stored, order, _MOST_STATIONS)
    columns = min(shown.size, 3 if shown.size in (5, 6, 9) else 4)
    rows = -(-shown.size // columns)
    figure.set_size_inches(max(3 * columns, 8), 6.5 if columns == 1 else 3.3 * rows + 0.7)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 2] * rows)
    for place, station in enumerate(shown):
        row, column = divmod(place, columns)
        upper = figure.add_subplot(grid[2 * row, column], xscale="log", yscale="log")
        lower = figure.add_subplot(grid[2 * row + 1, column], sharex=upper, yticks=[0, 45, 90])
        _StationPanels(upper, lower, stored, station).draw()
        upper.tick_params(labelbottom=False)
        if column == 0:
            upper.set_ylabel("App. resistivity (Ω m)")
            lower.set_ylabel("Phase (°)")
        if place + columns >= shown.size:
            lower.set_xlabel("Period (s)")
        for axes in (upper, lower):
            axes.minorticks_off()
        style.plain_log_ticks(upper.yaxis)
        style.power_of_ten_ticks(lower.xaxis)
    labels.legend_below(figure, figure.axes, columns=5 if columns > 3 else 4)
    if shown.size < order.size:
        figure.suptitle(f"{shown.size} of the {order.size:,} stations are shown.", fontsize="medium")


class _StationPanels:
    """The two panels of one station: apparent resistivity above, and phase below."""

    def __init__(self, upper: "Axes", lower: "Axes", stored: Survey | Result, station: int) -> None:
        self.upper = upper
        self.lower = lower
        self.stored = stored
        self.station = station
        self.frequency = stored["frequency"].values
        self.resistivities: list[float] = []
        self.phases: list[float] = []

    def draw(self) -> None:
        """Draw the measured curves, any fit, and the title."""
        stored = self.stored
        opacity = _FAINT if isinstance(stored, Result) else 1
        dots: dict[str, Any] = {"fmt": ".", "markersize": 4, "alpha": opacity}
        self._curve(measured_curve(stored, impedance.XY), color="C0", label="xy", **dots)
        self._curve(measured_curve(stored, impedance.YX), color="C2", label="yx (phase + 180°)", **dots)
        if isinstance(stored, Result):
            self._fit(stored)
        self._set_limits()
        colour = labels.FLAG_COLOUR if labels.is_flagged(stored, self.station) else "k"
        self.upper.set_title(self._title(), fontsize=10, color=colour)

    def _title(self) -> str:
        title = labels.station_title(self.stored, self.station)
        shift = self.stored["static_shift"].values[self.station] if "static_shift" in self.stored else 1
        if np.isfinite(shift) and shift != 1:
            title += f"\nstatic shift: resistivity x {rounded(shift, 3)}"
        return title

    def _fit(self, result: Result) -> None:
        observed, predicted = fitted_curve(result, "observed"), fitted_curve(result, "predicted")
        is_masked, is_outlier = (flags(result, name)[self.station] for name in ("masked", "outlier"))
        mode = result.settings["mode"]
        self._curve(observed, ~is_masked, fmt="o", color="k", markersize=2.5, label=f"inverted ({mode})")
        self._curve(observed, is_masked, fmt="o", color="0.5", markersize=4, markerfacecolor="none", label="masked")
        self._curve(predicted, fmt="-", color="C1", zorder=3, label="model")
        no_bars = np.full(observed.z.shape, np.nan)
        self._curve(Curve(observed.z, no_bars, no_bars), is_outlier, fmt="x", color="C3", zorder=4, label="outlier")

        is_measured = np.isfinite(observed.z[self.station])
        self._band(self.lower, flags(result, "not_1d"), is_measured, color="0.9", label="phase tensor not 1-D")
        self._band(self.upper, flags(result, "not_fitted"), is_measured, color="mistyrose", label="not fitted")
        limit = result["period_1d"].values[self.station] if "period_1d" in result else np.nan
        if np.isfinite(limit) and is_measured.any():
            shortest = 1 / self.frequency[is_measured].max()
            for axes in (self.upper, self.lower):
                axes.axvline(max(limit, shortest), **LIMIT_OF_1D)

    def _curve(self, curve: Curve, chosen: Mask | bool = True, **look: Any) -> None:
        """Draw the chosen periods of a curve in both panels, with bars of one standard deviation."""
        z, size_error, phase_error = (values[self.station] for values in curve)
        drawn = self._by_period(np.isfinite(z) & chosen)
        if not drawn.size:
            return
        period = 1 / self.frequency[drawn]
        resistivity = impedance.apparent_resistivity(z[drawn], self.frequency[drawn])
        phase = np.angle(z[drawn], deg=True)
        resistivity_bars = phase_bars = None
        if np.isfinite(size_error[drawn]).any():
            factor = np.exp(2 * np.minimum(size_error[drawn], _LARGEST_ERROR))  # resistivity goes as the square of |Z|
            resistivity_bars = (resistivity / factor, resistivity * factor)
        if np.isfinite(phase_error[drawn]).any():
            error = np.degrees(phase_error[drawn])
            phase_bars = (phase - error, phase + error)
        _plot_with_bars(self.upper, period, resistivity, resistivity_bars, **look)
        _plot_with_bars(self.lower, period, phase, phase_bars, **look)
        self.resistivities.extend(resistivity)
        self.phases.extend(phase)

    def _by_period(self, chosen: Mask) -> np.ndarray:
        """Return the indices of the chosen frequencies, from the shortest period to the longest."""
        return np.flatnonzero(chosen)[np.argsort(-self.frequency[chosen])]

    def _band(self, axes: "Axes", flagged: Mask, is_measured: Mask, **look: Any) -> None:
        """Shade the periods at which this station is flagged, out to halfway to the next period."""
        drawn = self._by_period(is_measured)
        is_shaded = flagged[self.station, drawn]
        if is_shaded.any():
            whole_height = axes.get_xaxis_transform()
            period = 1 / self.frequency[drawn]
            axes.fill_between(period, 0, is_shaded, transform=whole_height, step="mid", linewidth=0, zorder=0, **look)

    def _set_limits(self) -> None:
        """Fit the axes to the data and not to their bars, of which one may span many decades."""
        if not self.resistivities:
            return
        low, high = min(self.resistivities), max(self.resistivities)
        widen = max(np.sqrt(_LEAST_RANGE * low / high), _MARGIN)
        self.upper.set_ylim(low / widen, high * widen)
        # The first quadrant is always shown, and up to half a quadrant to either side of it.
        self.lower.set_ylim(np.clip(min(self.phases) - 5, -45, 0), np.clip(max(self.phases) + 5, 90, 135))


def _plot_with_bars(
    axes: "Axes", period: Floats, values: Floats, bars: tuple[Floats, Floats] | None, fmt: str, **look: Any
) -> None:
    """Draw a curve, and bars between these ends. They are one broken line, since `errorbar` is slow on a log axis."""
    if bars is not None:
        ends = np.column_stack([*bars, np.full(period.size, np.nan)]).ravel()
        shade = {"color": look["color"], "alpha": look.get("alpha")}
        axes.plot(np.repeat(period, 3), ends, linewidth=0.7, solid_capstyle="butt", gid=look["label"], **shade)
    look.setdefault("zorder", _ABOVE_THE_BARS)
    axes.plot(period, values, fmt, **look)


SOUNDING_CURVES = style.Picture(
    "Data and fit",
    f"Up to {_MOST_STATIONS} stations in their order along the lines; among more, those with a flag are preferred. "
    "The bars are one standard deviation. Behind the phase, grey marks the periods at which the phase tensor shows "
    "that the earth is not 1-D.",
    draw_soundings,
)
