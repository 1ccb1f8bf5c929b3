"""One line's section of a layered model, by depth or by elevation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.arrays import Floats
from geoinv.data.result import Result
from geoinv.data.truth import trusted_depth
from geoinv.views import style
from geoinv.views.conventions import conventions_of
from geoinv.views.soundings import depths
from geoinv.views.soundings.layout import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A linear axis cannot show decades of depth. It ends at some multiple of the depth of the first strong contrast, but
# within limits that keep the relief visible. All of these are our own choices.
_STRONG_CONTRAST = 3  # a factor from the top layer's value
_BELOW_THE_CONTRAST = 3
_DEPTHS_IN_RELIEFS = (2, 10)
_SKY = 0.06  # the room above the highest ground, over the height of the section
_VEIL: dict[str, Any] = {"color": "white", "alpha": 0.7, "linewidth": 0}


@dataclass(frozen=True)
class Section:
    """The plane under a line. Its vertical axis is elevation if it has a `ground`, and otherwise depth."""

    line: Line
    ground: Floats | None = None
    """The elevation of every station of the survey, in m."""

    def coordinates(self, station: ArrayLike, depth: ArrayLike) -> tuple[Floats, Floats]:
        """Return where, on the axes of the section, a point lies that is `depth` m below a station.

        `station` is an index into the survey, and the two arguments are broadcast together. The first coordinate is
        NaN for a station that is not on this line. To draw a curve, pass both through the line's `broken`.
        """
        stations, below = np.broadcast_arrays(np.asarray(station), np.asarray(depth, dtype=float))
        return self.line.place_of(stations), below if self.ground is None else self.ground[stations] - below

    @property
    def across_columns(self) -> Floats:
        """The left side, the station and the right side of each column in turn, along the line."""
        left, right = self.line.sides.T
        return np.column_stack([left, self.line.along, right]).ravel()

    @property
    def surface(self) -> Floats:
        """The vertical coordinate of the ground at `across_columns`. It runs straight between neighbouring stations."""
        _, at_stations = self.coordinates(self.line.stations, 0)
        midway = (at_stations[1:] + at_stations[:-1]) / 2
        left = np.append(at_stations[0], np.where(self.line.is_gap, at_stations[1:], midway))
        right = np.append(np.where(self.line.is_gap, at_stations[:-1], midway), at_stations[-1])
        return np.column_stack([left, at_stations, right]).ravel()

    def levels(self, depth: Floats) -> Floats:
        """Return the vertical coordinate at `across_columns` of some depths, which are (station of the line, level).

        A 1-D model's layers are horizontal, so each level is flat across its column, except where the ground cuts
        it. The level of depth 0 is the ground itself.
        """
        _, flat = self.coordinates(self.line.stations[:, None], depth)
        is_surface = np.broadcast_to(depth, flat.shape) == 0
        flat, is_surface = np.repeat(flat, 3, axis=0), np.repeat(is_surface, 3, axis=0)
        if self.ground is None:
            return flat
        surface = self.surface[:, None]
        return np.where(is_surface, surface, np.minimum(flat, surface))


def draw_section(axes: "Axes", result: Result, model: xr.DataArray, section: Section, colours: style.Colours) -> Any:
    """Draw a model on the result's layers, faded below what the result trusts, and return its image."""
    line = section.line
    edges = depths.drawn_edges(result)
    values = model.values[line.stations]
    if section.ground is None:
        image = _layers_by_depth(axes, line, edges, values, colours)
        depths.depth_axis(axes, result)
        shallowest = depths.shallowest_drawn(result)
    else:
        image = _layers_by_elevation(axes, section, edges, values, colours)
        _elevation_axis(axes, result, section.ground, line)
        shallowest = 0.0

    def outline(depth: Floats) -> Floats:
        return line.broken(section.levels(np.clip(depth[line.stations, None], shallowest, edges[-1]))[:, 0])

    across = line.broken(section.across_columns)
    base = outline(np.full(len(model), edges[-1]))
    axes.fill_between(across, outline(trusted_depth(result)), base, **_VEIL)
    limit = depths.limit_of_1d(result)
    if (limit[line.stations] < edges[-1]).any():
        axes.plot(across, outline(np.where(limit < edges[-1], limit, np.nan)), **depths.LIMIT_OF_1D)
    axes.set(xlabel=line.label, xlim=line.sides[[0, -1], [0, 1]])
    return image


def _layers_by_depth(axes: "Axes", line: Line, edges: Floats, values: Floats, colours: style.Colours) -> Any:
    left, right = line.sides.T
    after_gaps = np.flatnonzero(line.is_gap) + 1
    sides = np.insert(np.append(left, right[-1]), after_gaps, right[after_gaps - 1])
    return axes.pcolormesh(sides, edges, line.broken(values).T, **colours.keywords())


def _layers_by_elevation(axes: "Axes", section: Section, edges: Floats, values: Floats, colours: style.Colours) -> Any:
    """Each column has two strips, which meet at its station, and then an empty one that leads to the next column."""
    line = section.line
    strips = np.repeat(values, 3, axis=0)
    strips[2::3] = np.nan
    levels = section.levels(edges)
    across = np.broadcast_to(section.across_columns[:, None], levels.shape)
    image = axes.pcolormesh(across.T, levels.T, strips[:-1].T, **colours.keywords())
    axes.plot(line.broken(section.across_columns), line.broken(section.surface), color="k", linewidth=1, gid="ground")
    return image


def _elevation_axis(axes: "Axes", result: Result, ground: Floats, line: Line) -> None:
    """Span the line's relief and the structure under it, on a linear scale."""
    heights = ground[line.stations]
    depth = float(depths.drawn_edges(result)[-1])
    if conventions_of(result.kind).logarithmic_depth:
        depth = min(depth, _depth_worth_showing(result, float(np.ptp(ground))))
    lowest = heights.min() - depth
    axes.set(ylabel="Elevation (m)", ylim=(lowest, heights.max() + _SKY * (heights.max() - lowest)))
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")


def _depth_worth_showing(result: Result, relief: float) -> float:
    """Return how far below the lowest ground, in m, a linear axis should reach in a model that spans decades."""
    log_model = np.log(depths.investigated_model(result).values)
    is_contrast = np.abs(log_model - log_model[:, :1]) > np.log(_STRONG_CONTRAST)
    first_contrasts = result.model["top"].values[is_contrast.argmax(axis=1)][is_contrast.any(axis=1)]
    wanted = _BELOW_THE_CONTRAST * np.median(first_contrasts) if first_contrasts.size else 0
    least, most = _DEPTHS_IN_RELIEFS
    return float(np.clip(wanted, least * relief, most * relief))
