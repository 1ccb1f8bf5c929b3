"""A band of heights as metres upward."""

from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, assume
from geoinv.readers import units
from geoinv.readers.grids import bands, systems
from geoinv.readers.grids.grid import Band, Grid

DOWNWARD = ", counted downward"
"""What follows the unit of a band whose sign was turned."""


def upward(grid: Grid, band: Band, stored: Floats, given_unit: str | None, path: Path) -> tuple[Floats, str]:
    """Convert numbers as the band stores them, and return with them the words that say in which unit they were.

    The unit is the user's, else the band's, else that of the file's vertical system, else the metre.
    """
    vertical = systems.vertical_axis(grid.crs)
    unit = bands.stated_unit(band, "length")
    if given_unit:
        unit, factor = given_unit, units.factor(given_unit, "length", "upward")
    elif vertical and unit in (None, vertical[0]):
        unit, factor = vertical[:2]
    elif unit is None:
        unit, factor = "m (assumed)", 1.0
        _doubt_metres(grid, path)
    elif (found := units.find_factor(unit, "length")) is not None:
        factor = found
    else:
        raise InputError(
            f"{bands.label(grid, band)} cannot be heights: the unit is '{unit}', which is no known length."
        )
    heights = bands.unpacked(band, stored, factor)
    positive = band.positive or (vertical[2] if vertical else None)
    if positive is None and band.name.lower() == "depth" and np.sum(heights > 0) > np.sum(heights < 0):
        positive = "down"
    return (-heights, unit + DOWNWARD) if positive == "down" else (heights, unit)


def _doubt_metres(grid: Grid, path: Path) -> None:
    """Where the axes are in feet, the heights are as often in feet as in metres."""
    axes = systems.stated_axes(grid)
    if axes.unit and units.is_a_foot(axes.metres):
        assume(
            "took the heights for metres, though the axes are in feet. If they are in feet too, state that in the "
            "file, as with gdal_edit -units ft.",
            path,
            doubtful=True,
        )
