"""The labels that pictures of soundings share: the names of stations and lines, and colour bars."""

from typing import TYPE_CHECKING, Any

from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey
from geoinv.views import style
from geoinv.views.soundings.layout import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_MOST_NAMES = 30  # more would overlap along the top of a picture
FLAG_COLOUR = "C3"


def is_flagged(stored: Survey | Result, station: int) -> bool:
    """Tell whether a station has a status other than ok."""
    return "status" in stored and stored["status"].values[station] != "ok"


def station_title(stored: Survey | Result, station: int) -> str:
    """Return a station's name, with its status unless that is ok: 'pb23: poor fit'."""
    name = style.literal(survey_of(stored).station_names[station])
    return f"{name}: {style.literal(stored['status'].values[station])}" if is_flagged(stored, station) else name


def name_stations(axes: "Axes", stored: Survey | Result, line: Line) -> None:
    """Write the stations' names along the top if they have some and are few, and otherwise those of any lines."""
    if "name" not in stored or line.stations.size > _MOST_NAMES:
        name_lines(axes, line)
        return
    top = axes.secondary_xaxis("top")
    top.set_xticks(line.along, [station_title(stored, station) for station in line.stations], rotation=90, fontsize=8)
    for station, text in zip(line.stations, top.get_xticklabels(), strict=True):
        if is_flagged(stored, station):
            text.set_color(FLAG_COLOUR)


def name_lines(axes: "Axes", line: Line) -> None:
    """Write along the top the names of the lines that were laid end to end, if any were."""
    if line.parts:
        titles, middles = zip(*line.parts, strict=True)
        top = axes.secondary_xaxis("top")
        top.set_xticks(middles, titles, fontsize=8, rotation=90 if len(titles) > 4 else 0)
        top.tick_params(length=0)


def colour_bar(figure: "FigureBase", image: Any, axes: Any, colours: style.Colours, **look: Any) -> None:
    """Put a colour bar beside one or several axes."""
    bar = figure.colorbar(image, ax=axes, label=colours.title, extend="both", **look)
    if colours.is_log:
        style.plain_log_ticks(bar.ax.yaxis)


def legend_entries(panels: list["Axes"]) -> tuple[list[Any], list[str]]:
    """Return the handles and the labels of all that is labelled in these axes, each label once."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    return list(entries.values()), list(entries)


def legend_below(figure: "FigureBase", panels: list["Axes"], columns: int = 5) -> None:
    """Put one legend for all these axes at the foot of the figure, if anything in them is labelled."""
    handles, labels = legend_entries(panels)
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
