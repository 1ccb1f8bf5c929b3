"""Grids of one value, such as gravity or height: Surfer's three formats, and netCDF."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.netcdf import is_netcdf, read_any
from geoinv.files import check_input
from geoinv.messages import InputError, counted, listed, warn
from geoinv.readers.text import numbers_in, read_bytes, read_text

_SURFER_BLANK = 1.7e38
_EAST = ("x", "easting", "lon", "longitude")
_NORTH = ("y", "northing", "lat", "latitude")


class Grid(NamedTuple):
    """The nodes that have a value, as flat arrays; the value's unit, if stated; and a grid of heights, if any."""

    x: Floats
    y: Floats
    values: Floats
    is_geographic: bool = False
    unit: str | None = None
    heights: Floats | None = None


def recognises(path: Path) -> bool:
    """Whether the file starts as one of these grids does."""
    with check_input(path).open("rb") as stream:
        return stream.read(16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")[:4] in (
            b"DSAA",
            b"DSBB",
            b"DSRB",
        ) or is_netcdf(path)


def read(path: Path, variable: str | None = None) -> Grid:
    """The grid, without its empty nodes. `variable` picks one of several in a netCDF file."""
    grid = _netcdf(path, variable) if is_netcdf(path) else _surfer(path)
    filled = np.abs(grid.values) < _SURFER_BLANK
    if not filled.any():
        raise InputError(f"{path}: every node of the grid is empty.")
    if not filled.all():
        warn(f"{path.name}: left out {counted(int((~filled).sum()), 'empty node')}.")
    heights = None if grid.heights is None else grid.heights[filled]
    return grid._replace(x=grid.x[filled], y=grid.y[filled], values=grid.values[filled], heights=heights)


def _surfer(path: Path) -> Grid:
    content = read_bytes(path)
    try:
        if content.startswith(b"DSBB"):
            nx, ny, west, east, south, north = struct.unpack_from("<2h4d", content, 4)
            values = np.frombuffer(content, "<f4", nx * ny, 56).astype(float)
        elif content.startswith(b"DSRB"):
            ny, nx, west, south, dx, dy, _, _, _, blank = struct.unpack_from("<2l8d", content, 20)
            east, north = west + dx * (nx - 1), south + dy * (ny - 1)
            values = np.frombuffer(content, "<f8", nx * ny, 100)
            values = np.where(values == blank, np.nan, values)
        else:
            numbers = np.array(numbers_in(read_text(path))[1:], dtype=float)
            (nx, ny), (west, east, south, north), values = map(int, numbers[:2]), numbers[2:6], numbers[8:]
        is_whole = min(nx, ny) > 0 and values.size == nx * ny and np.isfinite([west, east, south, north]).all()
    except (struct.error, ValueError):
        is_whole = False
    if not is_whole:
        raise InputError(f"{path}: the Surfer grid does not hold the nodes that its header declares. Is it cut short?")
    x, y = np.meshgrid(np.linspace(west, east, nx), np.linspace(south, north, ny))
    return Grid(x.ravel(), y.ravel(), values)


def _netcdf(path: Path, variable: str | None) -> Grid:
    dataset = read_any(path, decode_times=False).squeeze()
    east, north = (
        next((str(dim) for dim in dataset.coords if str(dim).lower() in names), "") for names in (_EAST, _NORTH)
    )
    grids = [str(name) for name, values in dataset.variables.items() if set(values.dims) == {east, north}]
    height = next(
        (name for name in grids if name.lower() in ("upward", "height", "elevation") and name != variable), None
    )
    candidates = (
        [name for name in grids if name == variable]
        if variable
        else [name for name in grids if name != height] or grids
    )
    if len(candidates) != 1:
        raise InputError(
            f"{path}: expected one grid over x and y, or longitude and latitude, and found {listed(grids) or 'none'}. "
            "Choose one with --column gravity=NAME."
        )
    x, y = np.meshgrid(dataset[east].values.astype(float), dataset[north].values.astype(float))
    is_geographic = east.lower().startswith("lon") or "degree" in str(dataset[east].attrs.get("units"))
    metres = 1e3 if dataset[east].attrs.get("units") == "km" else 1

    def flat(name: str) -> Floats:
        return dataset[name].transpose(north, east).values.astype(float).ravel()

    heights = flat(height) if height and height != candidates[0] else None
    unit = dataset[candidates[0]].attrs.get("units")
    return Grid(metres * x.ravel(), metres * y.ravel(), flat(candidates[0]), is_geographic, unit, heights)
