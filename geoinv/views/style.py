"""What all pictures share: colours, units on the axes, and labels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from geoinv.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

SIGNED_COLOURS = "RdBu_r"
RISING_COLOURS = "viridis"
AIR_COLOUR = "0.85"


class Picture(NamedTuple):
    """One figure of the report. `draw` takes an empty figure and the result, and sizes the figure."""

    title: str
    caption: str
    draw: Callable[["Figure", Any], None]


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


def label(variable: xr.DataArray, plain: bool = False) -> str:
    """'Density contrast (kg/m³)'. `plain` keeps to ASCII, which is all that VTK's fonts have."""
    units = variable.units if plain else variable.units.replace("m3", "m³").replace("ohm ", "Ω ")
    return f"{str(variable.name).replace('_', ' ').capitalize()} ({units})"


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


def symmetric_limit(values: Floats, percentile: float = 100) -> float:
    """The end of a colour scale that is centred on zero. A lower percentile keeps outliers from setting it."""
    return float(np.nanpercentile(np.abs(values), percentile)) or 1.0


def rounded(value: float, digits: int = 3) -> str:
    """A number to so many significant digits, with thousands marked and no exponent unless it is tiny."""
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if abs(short) >= 10 ** (digits - 1) else f"{short:g}"


def correlation_clause(true: Floats, found: Floats) -> str:
    """How alike a model and the truth are, to end a sentence with; nothing if either is uniform."""
    if not (true.size and true.std() > 0 and found.std() > 0):
        return ""
    return f"; the model correlates with the true one at {np.corrcoef(true, found)[0, 1]:.2f}"
