"""The automatic mesh under a gravity survey. All lengths are in metres.

The proportions are our own choices. Finer cells, more padding and slower growth all trade time for fidelity.
"""

import math

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.messages import InputError
from geoinv.physics.gravity.ground import Surface, station_spacing
from geoinv.physics.sizes import round_sizes, whole_cells

EXTENT_OVER_PADDING = 5
"""The padding reaches a fifth of the survey's length, so that mass just outside the survey has cells to go to."""

# The default mesh may have so many cells for each station, within these limits.
_CELLS_PER_STATION = 20
_CELL_BUDGETS = (160_000, 4e6)
# The search for a default cell size starts with between so many cells along the survey.
_FEWEST_CELLS_ACROSS = 30
_MOST_CELLS_ACROSS = 400
_MOST_COLUMNS = 2e6  # a cell size that gives more is taken for a mistake in the unit
_PADDING_ALLOWANCE = 20  # cells along each axis, in that count of columns

# Resolution fades away from the stations, so each cell there is larger than the last by these factors.
_PADDING_GROWTH = 1.5
_LAYER_GROWTH = 1.15
_EVEN_LAYERS = 3  # under the lowest ground, before the growth starts
_LAYERS_IN_RELIEF = 10  # the aim, while a layer stays between a quarter and a half of the cell size
_MOST_LAYERS_IN_RELIEF = 20
_FEWEST_LAYERS_IN_DEPTH = 6  # the top layer is no thicker than the depth over this, unless the relief forces it

_ROUND_UP = 1 + 1e-7  # keeps rounding error in the coordinates from deciding a tie between two round depths


def survey_width(stations: Floats) -> float:
    """Return the shorter side of the survey. A narrow survey counts as half as wide as it is long."""
    short, long = np.sort(np.ptp(stations[:, :2], axis=0))
    return float(max(short, long / 2))


def default_depth(stations: Floats) -> float:
    """Return half the survey's width, to two digits: a deeper source gives an anomaly too broad to outline."""
    return float(f"{survey_width(stations) / 2 * _ROUND_UP:.2g}")


def default_cell_size(stations: Floats, ground: Surface, depth: float) -> float:
    """Return half the station spacing, or the next round size whose mesh is within the budget of cells."""
    even_spacing, neighbour_distance = station_spacing(stations)
    length = np.ptp(stations[:, :2], axis=0).max()
    budget = np.clip(_CELLS_PER_STATION * len(stations), *_CELL_BUDGETS)
    wanted = min(even_spacing / 2, neighbour_distance, length / _FEWEST_CELLS_ACROSS)
    sizes = round_sizes(max(wanted, length / _MOST_CELLS_ACROSS))
    hopeful = (size for size in sizes if _fewest_cells(stations, size, depth) <= budget)
    return next(size for size in hopeful if automatic_mesh(stations, ground, size, depth).n_cells <= budget)


def _fewest_cells(stations: Floats, cell_size: float, depth: float) -> int:
    """Return a number of cells that the automatic mesh has at least, whatever the ground, which is slow to look up."""
    x, y = _edges_in_plan(stations, cell_size)
    # A layer is at most half a cell thick, as it is under level ground with cells twice the size; unless the relief
    # is so great that it has its most layers.
    layers = min(vertical_edges(0, 0, 2 * cell_size, depth).size - 1, _MOST_LAYERS_IN_RELIEF)
    return (x.size - 1) * (y.size - 1) * layers


def default_smoothing(stations: Floats, cell_size: float, depth: float | None) -> float:
    """Return the smoothing length of a density model. `depth` is that of an automatic mesh, or None."""
    # Twice the sampling interval is the shortest wavelength that the stations, or the cells, can show.
    even_spacing, _ = station_spacing(stations)
    finest_detail = 2 * max(even_spacing, cell_size)
    if depth is None or depth >= finest_detail:
        return finest_detail
    # So thin a mesh has no deep cells to explain broad anomalies. Broad bodies must, which a short length would forbid.
    return max(finest_detail, default_depth(stations))


def automatic_mesh(stations: Floats, ground: Surface, cell_size: float, depth: float) -> Mesh:
    """Return a mesh of square cells under the stations, growing cells around them, and layers that thicken downward.

    The mesh reaches from the highest ground to `depth` below the lowest.
    """
    x, y = _edges_in_plan(stations, cell_size)
    heights = ground.roughly_at((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1])[:, None] / 2)
    return Mesh(x, y, vertical_edges(heights.min(), heights.max(), cell_size, depth))


def _edges_in_plan(stations: Floats, cell_size: float) -> tuple[Floats, Floats]:
    low, high = stations[:, :2].min(axis=0), stations[:, :2].max(axis=0)
    if np.prod((high - low) / cell_size + _PADDING_ALLOWANCE) > _MOST_COLUMNS:
        raise InputError(
            f"--cell-size {cell_size:g} is far too small for a survey {(high - low).max():,.0f} m across. "
            "Sizes are in metres."
        )
    padding = max((high - low).max() / EXTENT_OVER_PADDING, 2 * cell_size)
    x, y = (horizontal_edges(start, end, cell_size, padding) for start, end in zip(low, high, strict=True))
    return x, y


def horizontal_edges(start: float, end: float, cell_size: float, padding: float) -> Floats:
    """Return the edges of equal cells over the span and one beyond each end, then of growing ones over `padding`."""
    core = np.full(whole_cells(end - start, cell_size) + 2, cell_size)
    pad = _growing(cell_size, _PADDING_GROWTH, padding)
    edges = np.append(0, np.cumsum(np.concatenate([pad[::-1], core, pad])))
    return (start + end) / 2 + (edges - edges[-1] / 2)


def vertical_edges(lowest: float, highest: float, cell_size: float, depth: float) -> Floats:
    """Return the rising elevations of the layers' edges, from `depth` below the lowest ground up to the highest."""
    relief = highest - lowest
    # Thin layers follow the relief, so that no station is buried far inside a cell.
    thickness = np.clip(relief / _LAYERS_IN_RELIEF, cell_size / 4, cell_size / 2)
    thickness = min(thickness, depth / _FEWEST_LAYERS_IN_DEPTH)
    thickness = max(thickness, relief / _MOST_LAYERS_IN_RELIEF)
    above = thickness * np.arange(1, whole_cells(relief - thickness / 2, thickness) + 1)

    growing = _growing(thickness, _LAYER_GROWTH, depth - _EVEN_LAYERS * thickness)
    below = np.append(np.full(_EVEN_LAYERS, thickness), growing)
    depths = np.cumsum(below)
    # The last layer ends at `depth` exactly, and takes in any edge that would leave a sliver.
    depths = np.append(depths[depths + below / 2 < depth], depth)
    return lowest + np.concatenate([-depths[::-1], [0], above])


def _growing(size: float, growth: float, distance: float) -> Floats:
    """Return the widths size * growth^i, for i = 1, 2, ..., until their geometric series spans `distance`."""
    count = math.log1p(max(distance, 0) * (growth - 1) / (size * growth)) / math.log(growth)
    return size * growth ** np.arange(1, whole_cells(count, 1) + 1)
