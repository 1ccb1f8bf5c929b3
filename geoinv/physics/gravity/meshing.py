"""The automatic mesh under a gravity survey."""

import math

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.messages import InputError
from geoinv.physics.gravity.ground import Surface, station_spacing
from geoinv.physics.sizes import round_sizes, whole_cells

_CELLS_PER_STATION, _CELL_BUDGETS = 20, (160_000, 4e6)
_MOST_COLUMNS = 2e6
_PADDING_GROWTH = 1.5
_LAYER_GROWTH = 1.15


def default_depth(stations: Floats) -> float:
    """Half the survey's width: a deeper source gives an anomaly too broad for the survey to outline."""
    short, long = np.sort(np.ptp(stations[:, :2], axis=0))
    return float(f"{max(short, long / 2) / 2 * (1 + 1e-7):.2g}")


def default_cell_size(stations: Floats, ground: Surface, depth: float) -> float:
    """Half the station spacing, or the next round size whose mesh is quick to invert."""
    even, neighbour = station_spacing(stations)
    extent = np.ptp(stations[:, :2], axis=0)
    budget = np.clip(_CELLS_PER_STATION * len(stations), *_CELL_BUDGETS)
    finest = max(min(even / 2, neighbour, extent.max() / 30), extent.max() / 400)
    sizes = round_sizes(finest)
    return next(size for size in sizes if automatic_mesh(stations, ground, size, depth).n_cells <= budget)


def automatic_mesh(stations: Floats, ground: Surface, cell_size: float, depth: float) -> Mesh:
    """Square cells under the stations, growing cells around them, and layers that thicken downward.

    The mesh reaches from the highest ground to `depth` below the lowest.
    """
    low, high = stations[:, :2].min(axis=0), stations[:, :2].max(axis=0)
    if np.prod((high - low) / cell_size + 20) > _MOST_COLUMNS:
        raise InputError(
            f"--cell-size {cell_size:g} is far too small for a survey {(high - low).max():,.0f} m across. "
            "Sizes are in metres."
        )
    padding = max((high - low).max() / 5, 2 * cell_size)
    x, y = (horizontal_edges(start, end, cell_size, padding) for start, end in zip(low, high, strict=True))
    heights = ground.at((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1])[:, None] / 2)
    return Mesh(x, y, vertical_edges(heights.min(), heights.max(), cell_size, depth))


def horizontal_edges(start: float, end: float, cell_size: float, padding: float) -> Floats:
    """Even cells over the span, with growing ones out to `padding` on both sides."""
    core = np.full(whole_cells(end - start, cell_size) + 2, cell_size)
    pad = _growing(cell_size, _PADDING_GROWTH, padding)
    edges = np.append(0, np.cumsum(np.concatenate([pad[::-1], core, pad])))
    return (start + end) / 2 + (edges - edges[-1] / 2)


def vertical_edges(lowest: float, highest: float, cell_size: float, depth: float) -> Floats:
    """Layers from the highest ground to `depth` below the lowest."""
    relief = highest - lowest
    # Thin layers follow the relief, so that no station is buried far inside a cell.
    thickness = max(min(np.clip(relief / 10, cell_size / 4, cell_size / 2), depth / 6), relief / 20)
    above = thickness * np.arange(1, whole_cells(relief - thickness / 2, thickness) + 1)
    below = np.append(np.full(3, thickness), _growing(thickness, _LAYER_GROWTH, depth - 3 * thickness))
    depths = np.cumsum(below)
    depths = np.append(depths[depths + below / 2 < depth], depth)
    return lowest + np.concatenate([-depths[::-1], [0], above])


def _growing(size: float, growth: float, distance: float) -> Floats:
    """Widths that grow from `size` until they span `distance`."""
    count = math.log1p(max(distance, 0) * (growth - 1) / (size * growth)) / math.log(growth)
    return size * growth ** np.arange(1, whole_cells(count, 1) + 1)
