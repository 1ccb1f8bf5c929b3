"""The picture of a layered model: profiles, sections or maps, whichever the stations allow."""

from typing import TYPE_CHECKING

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.few_layers import has_few_layers
from geoinv.data.ground import plan_positions
from geoinv.data.result import Result
from geoinv.messages import counted
from geoinv.views import style
from geoinv.views.conventions import conventions_of
from geoinv.views.soundings import depths, elevation, interfaces, labels, layout, profiles, slices
from geoinv.views.soundings.layout import Line
from geoinv.views.soundings.sections import Section, draw_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

_SAMPLE_OF_LINES = 5  # sections, under the maps of an area
_FEWEST_LINES_FOR_MAPS = 3

# Sizes in inches.
_WIDTH_OF_ONE = 11
_HEIGHT_OF_ONE = {"linear": 4.0, "logarithmic": 5.5, "both": 8.0}
_HEIGHT_IN_A_STACK = {"linear": 1.7, "logarithmic": 2.8, "both": 3.4}
_WIDTH_OF_A_STACK = {"linear": slices.WIDTH, "logarithmic": slices.WIDTH, "both": 15.0}
_MARGINS = 1.0
_SECTIONS_OVER_PLAN = 4  # their widths


def draw_model(figure: "Figure", result: Result) -> None:
    """Draw profiles for a few stations, a section for each of a few lines, or maps and some lines for an area."""
    lines = layout.lines_of(result)
    ground = elevation.ground_of(result, lines)
    if _is_drawn_as_profiles(result, lines, ground):
        profiles.draw_profiles(figure, result)
        return
    if not lines:
        _draw_maps(figure, result)
        return
    scales = _scales(result, ground)
    if len(lines) == 1:
        figure.set_size_inches(_WIDTH_OF_ONE, _HEIGHT_OF_ONE[scales])
        _draw_lines(figure, result, lines, lines, ground)
        return
    shown = layout.even_sample(lines, _SAMPLE_OF_LINES) if layout.is_areal(lines) else lines
    height = _MARGINS + len(shown) * _HEIGHT_IN_A_STACK[scales]
    if not layout.is_areal(lines):
        figure.set_size_inches(_WIDTH_OF_A_STACK[scales], height)
        _draw_lines(figure, result, lines, shown, ground)
        return
    heights = [slices.height(result), height]
    figure.set_size_inches(_WIDTH_OF_A_STACK[scales], sum(heights))
    grid = figure.add_gridspec(2, 1, height_ratios=heights)
    slices.draw_slices(figure.add_subfigure(grid[0]), result)
    _draw_lines(figure.add_subfigure(grid[1]), result, lines, shown, ground)


def _is_drawn_as_profiles(result: Result, lines: list[Line], ground: elevation.Ground) -> bool:
    """A few stations are, unless they lie on a line whose relief would shift one profile against another."""
    return result.survey.n_stations <= profiles.MOST_PROFILES and (ground.elevation is None or not lines)


def _scales(result: Result, ground: elevation.Ground) -> str:
    """Say which vertical scales a line is drawn on. Layers that span decades need both, if there is relief."""
    if not conventions_of(result.kind).logarithmic_depth:
        return "linear"
    return "logarithmic" if ground.elevation is None else "both"


def _draw_maps(figure: "Figure", result: Result) -> None:
    figure.set_size_inches(slices.WIDTH, slices.height(result))
    slices.draw_slices(figure, result)


def _draw_lines(
    figure: "FigureBase", result: Result, lines: list[Line], shown: list[Line], ground: elevation.Ground
) -> None:
    """Draw the `shown` lines on one colour scale and one scale of distance, beside a plan if there are several."""
    grounds = [ground.elevation, None] if _scales(result, ground) == "both" else [ground.elevation]
    points = plan_positions(result) if len(lines) > 1 else None
    grid = figure.add_gridspec(1, 2, width_ratios=[_SECTIONS_OVER_PLAN, 1], wspace=0.05) if points is not None else None
    room = figure.add_gridspec(1, 1)[0] if grid is None else grid[0]
    # One line has its two scales one above the other, and several have them side by side.
    places = room.subgridspec(len(grounds), 1) if len(shown) == 1 else room.subgridspec(len(shown), len(grounds))

    model = style.for_display(result.model)
    colours = style.colours_of(depths.investigated_model(result))
    span = min(line.sides[0, 0] for line in shown), max(line.sides[-1, 1] for line in shown)
    panels: list[Axes] = []
    for section in (Section(line, each) for line in shown for each in grounds):
        axes = figure.add_subplot(places[len(panels)])
        image = draw_section(axes, result, model, section, colours)
        if has_few_layers(result.dataset):
            interfaces.draw_on_section(axes, result, section)
        axes.set_xlim(span)
        if len(shown) > 1 or not panels:
            labels.name_stations(axes, result, section.line)
        if len(lines) > 1:
            colour = f"C{len(panels) // len(grounds)}"  # that of its track in the plan
            axes.set_title(section.line.title, loc="left", fontsize="medium", color=colour)
        if not places[len(panels)].is_last_row():
            axes.set_xlabel("")
        panels.append(axes)
    labels.colour_bar(figure, image, panels, colours, aspect=15 + 5 * places.nrows)
    labels.legend_below(figure, panels)
    if grid is not None and points is not None:
        _draw_plan(figure.add_subplot(grid[1]), points, shown)
    notes = (_note_on_lines(result, lines, shown), ground.note, depths.note_on_1d(result))
    if any(notes):
        figure.suptitle("\n".join(note for note in notes if note), fontsize="medium")


def _note_on_lines(result: Result, lines: list[Line], shown: list[Line]) -> str:
    if len(shown) < len(lines):
        return f"{len(shown)} of the {len(lines):,} lines are shown."
    n_off = layout.off_the_lines(result, lines).size
    return f"Not shown, being on no line: {counted(n_off, 'station')}." if n_off else ""


def _draw_plan(axes: "Axes", points: Floats, shown: list[Line]) -> None:
    """Map all the stations, and name each line that has a section at its start."""
    unit = style.LengthUnit.for_extent(float(np.ptp(points, axis=0).max()))
    places = points / unit.metres
    axes.plot(*places.T, ".", color="0.75", markersize=2)
    for number, line in enumerate(shown):
        axes.plot(*line.broken(places[line.stations]).T, color=f"C{number}", linewidth=1.2)
        start = places[line.stations[0]]
        axes.plot(*start, "o", color=f"C{number}", markersize=4)
        axes.annotate(line.title.removeprefix("Line "), start, (-3, 3), textcoords="offset points", ha="right")
    unit.label_axes(axes, "Easting", "Northing")
    axes.margins(0.15)
    axes.set_box_aspect(1.3)
    axes.set_adjustable("datalim")
    axes.locator_params(nbins=2)
    axes.tick_params(labelsize=8)
    axes.tick_params(axis="y", labelrotation=90)
    axes.set_title("Sections start at the dots", fontsize="small")


def _lacks_maps(result: Result) -> bool:
    """Tell whether the model's picture has only sections, of a survey that covers an area too."""
    lines = layout.lines_of(result)
    if layout.is_areal(lines) or plan_positions(result) is None:
        return False
    return len(lines) >= _FEWEST_LINES_FOR_MAPS or layout.off_the_lines(result, lines).size > 1


def _lacks_profiles(result: Result) -> bool:
    """Tell whether the model's picture is a section, of so few stations that their profiles would be clear too."""
    if result.survey.n_stations > profiles.MOST_PROFILES:
        return False
    lines = layout.lines_of(result)
    return not _is_drawn_as_profiles(result, lines, elevation.ground_of(result, lines))


MODEL_PICTURES = (
    style.Picture(
        "Model",
        "What lies below the depth of investigation is faded, dotted or left out: there the data hardly constrain "
        "the model. So is what lies below any limit of a 1-D model. A gap in a line is left blank.",
        draw_model,
        lambda result: not has_few_layers(result.dataset),
    ),
    style.Picture(
        "Model",
        "Each station has a few uniform layers. On a section, black lines are the interfaces, dotted where the data "
        "do not determine their depth, and hatched bands are their 95 % intervals. On a profile, bars are the "
        "intervals of the depths and the values. Any intervals hold only if the ground has this many layers. What "
        "lies below the depth of investigation, or below any limit of a 1-D model, is faded, dotted or left out.",
        draw_model,
        lambda result: has_few_layers(result.dataset),
    ),
    style.Picture("Model in plan", "Each map has its own colour scale.", _draw_maps, _lacks_maps),
    style.Picture("Model by depth", "Each station's own layers.", profiles.draw_profiles, _lacks_profiles),
)
