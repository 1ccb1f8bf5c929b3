"""How soundings lie: on which lines, how far along them, and where those have gaps."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.ground import plan_positions
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.data.truth import seen_cells
from geoinv.views import style
from geoinv.views.soundings.lines import paths, search

MOST_SECTIONS = 8
"""More lines than this do not fit on a page, and are drawn as an area."""

_GAP = 4  # usual steps; a longer step is left blank, while one or two missed stations are bridged
_NARROWEST_GAP = 0.005  # of a line's length, or about four pixels; narrower blanks would only speckle the picture
_NEARBY_STEPS = 5  # whose median is the usual step of a stretch that is sparser than the rest of its line
_BETWEEN_LINES = 0.03  # the blank between lines that are laid end to end, over their whole length
_METRE = style.LengthUnit("m", 1.0)
_IN_THE_ORDER_READ = "Station, in the order read"

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Line:
    """Stations in their order along the horizontal axis of a picture."""

    stations: Integers
    """Their indices in the survey."""
    along: Floats
    """Each one's place on the axis, which never falls. It is a distance in `unit`, or else a count."""
    is_gap: Mask
    """Whether the step from each station to the next is left blank."""
    label: str
    """The name of the axis."""
    unit: style.LengthUnit = _METRE
    title: str = ""
    """The name of the line, ready to draw."""
    parts: tuple[tuple[str, float], ...] = ()
    """For several lines laid end to end, the title and the middle of each."""

    def place_of(self, stations: Integers) -> Floats:
        """Return the place on the axis of each of these stations of the survey; NaN for one that is not on the line."""
        places = np.full(max(self.stations.max(), np.max(stations, initial=0)) + 1, np.nan)
        places[self.stations] = self.along
        return places[stations]

    @property
    def spacing(self) -> float:
        """The usual step between stations, in the unit of the axis."""
        return paths.usual_step(np.diff(self.along)[~self.is_gap]) or 1.0

    @property
    def sides(self) -> Floats:
        """The left and right of each station's column, as (station, 2).

        A column reaches halfway to the next station, or half a usual step into a gap or beyond an end.
        """
        steps = np.diff(self.along)
        reach = np.where(self.is_gap, np.minimum(self.spacing, steps / 2), steps) / 2
        reach = np.pad(reach, 1, constant_values=self.spacing / 2)
        return np.column_stack([self.along - reach[:-1], self.along + reach[1:]])

    def broken(self, values: Floats) -> Floats:
        """Put a row of NaN at each gap, which lifts the pen. `values` has the same number of rows for each station."""
        rows_each = len(values) // self.stations.size
        return np.insert(values.astype(float), rows_each * (np.flatnonzero(self.is_gap) + 1), np.nan, axis=0)


def lines_of(stored: Survey | Result) -> list[Line]:
    """Return the lines that the survey names, or else those that its positions show. A station may be on none.

    Stations without positions are drawn in the order read.
    """
    points = plan_positions(stored)
    count = stored.dataset.sizes["station"]
    named = _named_lines(stored)
    if points is None or not np.ptp(points, axis=0).any():
        return [_numbered(stations, name) for name, stations in (named or {"": np.arange(count)}).items()]
    if named:
        named = {name: stations[search.in_order(points[stations])] for name, stations in named.items()}
    else:
        named = {f"Line {number}": stations for number, stations in enumerate(_found_lines(points.tobytes()), 1)}
    distances = {name: paths.distances(points[stations]) for name, stations in named.items()}
    unit = style.LengthUnit.for_extent(max([1.0, *(along.max() for along in distances.values())]))
    return [_measured(points, named[name], along, name, unit) for name, along in distances.items()]


def _named_lines(stored: Survey | Result) -> dict[str, Integers]:
    """Return the title and the stations of each line that has two or more, in the order of the file."""
    if "line" not in stored:
        return {}
    names = stored["line"].values.astype(str)
    lines: dict[str, Integers] = {}
    for name in dict.fromkeys(names):
        stations = np.flatnonzero(names == name)
        if stations.size < 2:
            continue
        title = style.literal(name) if name.strip() else "with no name"
        title = title if title.lower().startswith(("line", "tie")) else f"Line {title}"
        while title in lines:  # long names are cut short, and may then be alike
            title += "'"
        lines[title] = stations
    return lines if any(name.strip() for name in names) else {}


@lru_cache(maxsize=2)
def _found_lines(positions: bytes) -> list[Integers]:
    """Search once for all the pictures of a report. The lines are numbered in their order across the map."""
    points = np.frombuffer(positions).reshape(-1, 2)
    lines = search.find_lines(points)
    if not lines:
        return []
    heading = paths.axis(points[max(lines, key=len)])
    middles = np.array([points[line].mean(axis=0) for line in lines])
    along, across = paths.along_and_across(middles, heading)
    return [lines[index] for index in np.lexsort((along, across))]


def _measured(points: Floats, stations: Integers, along: Floats, title: str, unit: style.LengthUnit) -> Line:
    """Make a line that runs east or north, so that the sections of a zig-zag walk all face one way."""
    start, end = points[stations[[along.argmin(), along.argmax()]]]
    if (end - start) @ paths.axis(np.array([start, end])) < 0:
        along = along.max() - along
    order = np.argsort(along, kind="stable")
    along = along[order] / unit.metres
    return Line(stations[order], along, _gaps(np.diff(along)), f"Distance along the line ({unit.name})", unit, title)


def _numbered(stations: Integers, title: str = "") -> Line:
    no_gaps = np.zeros(stations.size - 1, dtype=bool)
    return Line(stations, np.arange(1.0, stations.size + 1), no_gaps, _IN_THE_ORDER_READ, title=title)


def _gaps(steps: Floats, narrowest: float = _NARROWEST_GAP) -> Mask:
    """Tell which steps are far longer than is usual, both on the whole line and nearby."""
    usual = np.full(steps.size, paths.usual_step(steps))
    if steps.size >= _NEARBY_STEPS:
        nearby = sliding_window_view(np.pad(steps, _NEARBY_STEPS // 2, mode="reflect"), _NEARBY_STEPS)
        usual = np.maximum(usual, np.median(nearby, axis=1))
    return (steps > _GAP * usual) & (steps > narrowest * steps.sum())


def is_areal(lines: list[Line]) -> bool:
    """Tell whether a survey is better seen in maps: it has no lines, or too many to draw."""
    return not 0 < len(lines) <= MOST_SECTIONS


def off_the_lines(stored: Survey | Result, lines: list[Line]) -> Integers:
    """Return the stations that are on none of these lines."""
    is_off = np.ones(stored.dataset.sizes["station"], dtype=bool)
    for line in lines:
        is_off[line.stations] = False
    return np.flatnonzero(is_off)


def unrolled(stored: Survey | Result) -> Line:
    """Lay all the stations along one axis, for pictures of their data.

    A few lines are laid end to end, and then any stations that are on none. An area is in the order read, with a gap
    wherever the survey jumps.
    """
    lines = lines_of(stored)
    points = plan_positions(stored)
    if is_areal(lines):
        whole = _numbered(np.arange(stored.dataset.sizes["station"]))
        return whole if points is None else replace(whole, is_gap=_gaps(paths.steps(points), narrowest=0))
    first = lines[0]
    if (others := off_the_lines(stored, lines)).size:
        apart = np.ones(others.size - 1, dtype=bool)
        lines.append(Line(others, first.spacing * np.arange(others.size), apart, first.label, title="Others"))
    return first if len(lines) == 1 else _end_to_end(lines)


def _end_to_end(lines: list[Line]) -> Line:
    first = lines[0]
    lengths = np.array([np.ptp(line.along) for line in lines])
    blank = max(_BETWEEN_LINES * lengths.sum(), 2 * first.spacing)
    starts = np.append(0, np.cumsum(lengths + blank)[:-1])
    return Line(
        stations=np.concatenate([line.stations for line in lines]),
        along=np.concatenate([start + line.along - line.along[0] for start, line in zip(starts, lines, strict=True)]),
        is_gap=np.concatenate([np.append(line.is_gap, True) for line in lines])[:-1],
        label=first.label.replace("the line", "the lines, laid end to end"),
        unit=first.unit,
        parts=tuple(zip((line.title for line in lines), starts + lengths / 2, strict=True)),
    )


def even_sample(items: list[_Item], most: int) -> list[_Item]:
    """Return up to `most` of the items, evenly spread from the first to the last."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


def stations_to_show(stored: Survey | Result, order: Integers, most: int) -> Integers:
    """Choose up to `most` of these stations, and keep their order.

    Those whose status is not ok come first, but take no more than three places in four, so that sound ones are there
    to compare with. The rest are an even sample.
    """
    is_flagged = stored["status"].values[order] != "ok" if "status" in stored else np.zeros(order.size, dtype=bool)
    flagged, sound = order[is_flagged].tolist(), order[~is_flagged].tolist()
    chosen = even_sample(flagged, max(3 * most // 4, most - len(sound)))
    chosen += even_sample(sound, most - len(chosen))
    return order[np.isin(order, chosen)]


def seen_model(stored: Survey | Result) -> xr.DataArray | None:
    """Return the model, with NaN in the layers that begin below the depth of investigation or the 1-D limit."""
    if not isinstance(stored, Result):
        return stored.true_model
    return stored.model.where(seen_cells(stored))
