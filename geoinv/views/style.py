"""What all pictures share: colours, units on the axes, and labels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.stored import Stored
from geoinv.kinds import DisplayUnit, all_properties, property_named
from geoinv.messages import rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

SIGNED_COLOURS = "RdBu_r"
RISING_COLOURS = "viridis"
AIR_COLOUR = "0.85"
VEIL = "0.93"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_APPRAISED = ("posterior_std", "resolution", "constraint", "coverage")


class Picture(NamedTuple):
    """One figure of the report. `draw` takes an empty figure and the result, and sizes the figure."""

    title: str
    caption: str
    draw: Callable[["Figure", Any], None]
    applies: Callable[[Any], bool] = lambda result: True
    """Says whether a result has anything for the figure to show."""


@dataclass(frozen=True)
class LengthUnit:
    """Millimetres, metres or kilometres, whichever gives shorter labels."""

    name: str
    metres: float

    @classmethod
    def for_extent(cls, extent: float) -> "LengthUnit":
        """The unit for a picture that spans `extent` metres."""
        return cls("km", 1e3) if extent >= 5e3 else cls("m", 1.0) if extent >= 1 else cls("mm", 1e-3)

    def label_axes(self, axes: "Axes", across: str, up: str) -> None:
        """Name both axes, draw them to one scale, and write coordinates out in full."""
        axes.set(xlabel=f"{across} ({self.name})", ylabel=f"{up} ({self.name})", aspect="equal")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=4)


class Colours(NamedTuple):
    """A colour scale, and the title of its bar."""

    title: str
    map: str
    limits: tuple[float, float]
    is_log: bool = False

    def norm(self) -> Any:
        """Matplotlib's function from values to places on the scale."""
        from matplotlib.colors import LogNorm, Normalize

        return (LogNorm if self.is_log else Normalize)(*self.limits, clip=self.is_log)

    def ticks(self, count: int) -> list[float]:
        """About so many round values within the limits."""
        from matplotlib.ticker import LogLocator, MaxNLocator

        low, high = self.limits
        is_wide = self.is_log and high > 8 * low
        steps = (1.0,) if high > 300 * low else (1.0, 3.0)
        locator = LogLocator(subs=steps, numticks=2 * count) if is_wide else MaxNLocator(count, steps=[1, 2, 5, 10])
        return [float(f"{tick:.6g}") for tick in locator.tick_values(low, high) if low <= tick <= high]

    def keywords(self) -> dict[str, Any]:
        """The arguments that give a Matplotlib plot these colours."""
        return {"cmap": self.map, "norm": self.norm()}


def colours_of(values: xr.DataArray, percentile: float = 99.8) -> Colours:
    """Choose the colours of a property, a residual or a part of the appraisal.

    The scale ends at this percentile of the values, so that a few extreme ones do not set it.
    """
    declared = all_properties().get(str(values.name))
    if values.name == "residual":
        return _centred_colours(values, SIGNED_COLOURS, min(percentile, 99))
    if declared and declared.signed:
        return _centred_colours(values, declared.colours, percentile)
    if declared and declared.logarithmic:
        return _logarithmic_colours(values, declared.colours)

    low, high = np.nanpercentile(values, [100 - percentile, percentile])
    if declared and declared.zero_background:
        return Colours(label(values), declared.colours, (0, float(high) or float(values.max()) or 1))
    if values.name == "resolution" and high > 50 * float(values.where(values > 0).median()):  # as under gravity
        return Colours(label(values), "cividis", (float(high) / 1000, float(high)), is_log=True)
    colour_map = "cividis" if values.name in _APPRAISED else RISING_COLOURS
    spare = max(0.02 * abs(high) - (high - low), 0) / 2 or float(high == low)  # or rounding would look like structure
    return Colours(
        label(values), declared.colours if declared else colour_map, (float(low - spare), float(high + spare))
    )


def _centred_colours(values: xr.DataArray, colour_map: str, percentile: float) -> Colours:
    limit = symmetric_limit(values.values, percentile)
    return Colours(label(values), colour_map, (-limit, limit))


def _logarithmic_colours(values: xr.DataArray, colour_map: str) -> Colours:
    """Span all but the wildest 1 % at each end, and at least a factor of two, so that uniform ground looks uniform."""
    low, high = np.nanpercentile(values.values, [1, 99])
    widen = max(np.sqrt(2 * low / high), 1)
    return Colours(label(values), colour_map, (float(low / widen), float(high * widen)), is_log=True)


def name_in_words(variable: xr.DataArray) -> str:
    """Spell out the name of a variable for use within a sentence: 'density contrast'."""
    return str(variable.name).replace("_", " ")


def unit_label(variable: xr.DataArray) -> str:
    """Write the unit of a variable as it follows a name in a label: ' (kg/m³)', or nothing if it has no unit."""
    units = variable.units.replace("m3", "m³").replace("ohm ", "Ω ")
    return "" if units == "1" else f" ({units})"


def label(variable: xr.DataArray) -> str:
    """Name a variable and its unit for an axis or a colour bar: 'Density contrast (kg/m³)'."""
    name = name_in_words(variable).capitalize()
    if variable.name == "posterior_std" and variable.units == "1":
        return f"{name} (natural logarithm)"
    return name + unit_label(variable)


def _display_unit(values: xr.DataArray) -> DisplayUnit | None:
    declared = all_properties().get(str(values.name))
    return declared.display if declared else None


def for_display(values: xr.DataArray) -> xr.DataArray:
    """Convert a property to the unit in which it is shown, such as mS/m for conductivity. Others stay as they are."""
    unit = _display_unit(values)
    if unit is None or values.units == unit.name:
        return values
    if unit.above is None or values.median() > unit.above:
        return values.copy(data=unit.factor * values.values).assign_attrs(units=unit.name)
    return values


def display_factor(shown: xr.DataArray) -> float:
    """Return the factor by which `for_display` multiplied the stored values to give these."""
    unit = _display_unit(shown)
    return unit.factor if unit is not None and shown.units == unit.name else 1.0


def _beside(values: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    """A result's variable on the cells of a part of its model."""
    chosen = {dim: model[dim].values for dim in values.dims if dim in values.coords and values.sizes[dim] > 1}
    return model.copy(data=values.sel(chosen).values).rename(values.name).assign_attrs(units=values.units)


def appraisal_beside(stored: Stored, model: xr.DataArray) -> dict[str, xr.DataArray]:
    """What else a result knows about these cells, in units that suit the model as it is shown."""
    found = {name: _beside(stored[name], model).where(model.notnull()) for name in _APPRAISED if name in stored}
    declared = property_named(model.name)
    if "posterior_std" in found and not declared.logarithmic:  # the spread of a logarithm has no unit
        found["posterior_std"] = (display_factor(model) * found["posterior_std"]).assign_attrs(units=model.units)
    return found


def constrained(stored: Stored, model: xr.DataArray) -> xr.DataArray:
    """Which of these cells the data constrain: all of them, where that is not known."""
    return _beside(stored["constrained"], model).astype(bool) if "constrained" in stored else model.notnull()


def fade(axes: "Axes", across: Floats, up: Floats, is_faded: xr.DataArray) -> None:
    """Lay a veil over these cells."""
    from matplotlib.colors import ListedColormap

    axes.pcolormesh(across, up, np.where(is_faded, 1.0, np.nan), cmap=ListedColormap([VEIL]), alpha=0.7)


def literal(text: object) -> str:
    """A user's text, kept from being read as Matplotlib's mathematics or as a hidden label."""
    printable = "".join(character if character.isprintable() else " " for character in str(text))
    return printable.replace("$", r"\$").lstrip("_")[:30]


def map_panels(figure: "Figure", points: Floats, count: int) -> list["Axes"]:
    """Size the figure for `count` maps of these points, up to three abreast, and return their axes."""
    width, height = np.ptp(points[:, :2], axis=0)
    columns = min(count, 3)
    rows, side = -(-count // columns), 3.8 if count > 1 else 6.5
    figure.set_size_inches(
        side * columns + 0.6, 0.6 + rows * (0.8 + 0.8 * side * np.clip(height / (width or 1), 0.4, 1.4))
    )
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def dot_map(axes: "Axes", points: Floats, values: Floats, is_shared: bool = False, **colours: Any) -> Any:
    """Draw a value at each point, to scale, with labelled axes. Axes that are shared cannot widen to fill their box."""
    unit = LengthUnit.for_extent(float(np.ptp(points[:, :2], axis=0).max()))
    area = float(np.clip(19_000 / len(points), 4, 45))
    east, north = points[:, :2].T / unit.metres
    dots = axes.scatter(east, north, area, values, edgecolors="0.3", linewidths=area / 150 * (area > 10), **colours)
    axes.set_adjustable("box" if is_shared else "datalim")
    unit.label_axes(axes, "Easting", "Northing")
    return dots


def plain_log_ticks(axis: "Axis") -> None:
    """Label a logarithmic axis 0.5, 1, 2 in place of powers of ten, as densely as its range allows."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    steps = (1.0, 2.0, 5.0) if high < 100 * low else (1.0,)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if high > 5 * low else ticker.MaxNLocator(4))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: rounded(value, 4)))
    axis.set_minor_formatter(ticker.NullFormatter())


def power_of_ten_ticks(axis: "Axis") -> None:
    """Label a logarithmic axis of many decades 10⁻³, 10⁰, 10³, in plain text: Matplotlib's mathematics is slow."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high < 100 * low:  # it might hold only one power
        plain_log_ticks(axis)
        return
    axis.set_major_formatter(lambda value, _: "10" + str(round(np.log10(value))).translate(_SUPERSCRIPTS))
    axis.set_tick_params(labelfontfamily="DejaVu Sans")  # Matplotlib's own, since a user's may lack the superscripts
    axis.set_minor_formatter(ticker.NullFormatter())


def symmetric_limit(values: Floats, percentile: float = 100) -> float:
    """The end of a colour scale that is centred on zero. A lower percentile keeps outliers from setting it."""
    return float(np.nanpercentile(np.abs(values), percentile)) or 1.0


def dots_with_outliers(
    axes: "Axes", x: np.ndarray, y: np.ndarray, result: Stored, crosses: bool = True, **look: Any
) -> None:
    """Draw a dot for each datum, and a red cross for each outlier. Outliers beyond the others stand at the edge."""
    is_outlier = result["outlier"].values if "outlier" in result else np.zeros(len(x), dtype=bool)
    size = float(np.clip(120 / np.sqrt(len(x)), 1, 5))
    look.setdefault("color", "C0")
    axes.plot(x[~is_outlier], y[~is_outlier], ".", markersize=size, **look)
    if crosses and is_outlier.any():
        low, high = np.nanmin(y[~is_outlier]), np.nanmax(y[~is_outlier])
        margin = (high - low) / 2
        axes.plot(x[is_outlier], np.clip(y[is_outlier], low - margin, high + margin), "x", color="C3", markersize=5)


def correlation_clause(true: Floats, found: Floats) -> str:
    """How alike a model and the truth are, to end a sentence with; nothing if either is uniform."""
    if not (true.size and true.std() > 0 and found.std() > 0):
        return ""
    return f"; the model correlates with the true one at {np.corrcoef(true, found)[0, 1]:.2f}"
