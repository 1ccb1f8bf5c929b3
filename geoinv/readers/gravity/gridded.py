"""Gravity on a grid: ICGEM's .gdf files, and general grids."""

import re
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, about, counted, warn
from geoinv.readers import grids, units
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import grid_positions
from geoinv.readers.text import numbers_in, to_number

Stations = tuple[dict[str, Floats], str | None]


def is_icgem(text: str) -> bool:
    """Whether the text has ICGEM's header."""
    return re.search(r"(?im)^[ \t]*end_of_head", text[:20_000]) is not None


def read_icgem(path: Path, text: str, options: ReadOptions) -> Stations:
    """Longitude, latitude, perhaps a height, and a gravity functional in mGal."""
    head, body = re.split(r"(?im)^[ \t]*end_of_head.*$", text, maxsplit=1)
    facts = {words[0]: words[1] for line in head.lower().split("\n") if len(words := line.split()) > 1}
    if facts.get("unit", "mgal").lower() != "mgal":
        raise InputError(f"{path}: holds {facts.get('functional')} in {facts['unit']}, and not gravity in mGal.")
    width, rows = 4 if "height" in facts.get("grid_format", "") else 3, []
    for number, line in enumerate(body.split("\n"), text.count("\n", 0, len(text) - len(body)) + 1):
        if values := numbers_in(line):
            if len(values) != width or None in values:
                raise InputError(f"{path}, line {number}: expected {width} numbers, and found '{line.strip()[:60]}'.")
            rows.append(values)
    if not rows or len(rows) != (to_number(facts.get("number_of_gridpoints", "")) or len(rows)):
        raise InputError(f"{path}: holds {len(rows):,} nodes, not the number that it declares. Is it cut short?")
    table = np.array(rows, dtype=float)
    filled = np.isfinite(table).all(axis=1)
    filled &= table[:, -1] != to_number(facts.get("gapvalue", ""))
    if not filled.any():
        raise InputError(f"{path}: every node of the grid is empty.")
    if not filled.all():
        warn(f"{path.name}: left out {counted(int((~filled).sum()), 'empty node')}.")
    table = table[filled]
    heights = table[:, 2] if width == 4 else np.full(len(table), to_number(facts.get("height_over_ell", "")) or 0.0)
    with about(path):
        places, crs = grid_positions(table[:, 0], table[:, 1], True, options.crs)
    return places | {"upward": heights, "gravity": table[:, -1]}, crs


def read_grid(path: Path, options: ReadOptions) -> Stations:
    """Each filled node as a station."""
    chosen = options.columns.get("gravity")
    grid = grids.read(path, None if chosen is None else str(chosen))
    if grid.heights is None and options.height is None:
        warn(f"{path.name}: a grid has no heights, so its nodes were put at 0 m. If they are not, give --height.")
    heights = np.full(grid.x.size, options.height or 0.0) if grid.heights is None else grid.heights
    with about(path):
        metres = units.factor(options.units.get("easting", "m"), "length", "easting")
        places, crs = grid_positions(metres * grid.x, metres * grid.y, grid.is_geographic, options.crs)
        milligals = units.factor(options.units.get("gravity") or grid.unit or "mGal", "gravity", "gravity")
    return places | {"upward": heights, "gravity": milligals * grid.values}, crs
