"""The plane and the mesh between the holes, and the rays through it."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from geoinv.arrays import Floats, Integers
from geoinv.data.mesh import Frame, Mesh
from geoinv.kernels.rays import ray_lengths
from geoinv.messages import InputError
from geoinv.physics.sizes import round_sizes, whole_cells

# These are shares of the typical ray's length.
_PLANAR = 0.05  # sensors this far to either side of a plane still make a panel, which ignores their offsets
_SAME_SENSOR = 0.01  # positions this close are one sensor, lowered twice

# The default cell is half the sensors' spacing, or finer if a typical ray would cross too few cells to show detail.
_CELLS_ALONG_A_RAY = 20
_MOST_PANEL_CELLS = 12_000  # beyond these budgets the default cells grow, which trades detail for time
_MOST_BOX_CELLS = 60_000
_ABSURD_CELLS = 2e7  # a cell size that gives more is taken for a mistake

BLIND = 1e-3
"""Where the antennas' pattern is weaker than this, to divide by it would only magnify noise."""

_LENGTH_ROUNDING = 1e-6  # the share of a ray that rounding may lose when its pieces in the cells are added up
_COLLINEAR = 1e-9  # sensors whose spread across a line is under this share of that along it lie on the line
_SLIGHT_TILT = 0.02  # the sine of about one degree; a plane this near to vertical or level is treated as such
_VERTICAL = 0.999999  # an axis whose upward component is larger is vertical but for rounding
_AXIS_DECIMALS = 14  # rounding to these lets axes that are the survey's own compare equal to them
_SENSORS_FOR_DIRECTION = 3  # a sensor and its two nearest neighbours give the direction of the hole there


def ray_matrix(sources: Floats, receivers: Floats, mesh: Mesh, frame: Frame) -> scipy.sparse.csr_array:
    """Return the length in metres of each straight ray in each cell, as a sparse (ray, cell) matrix."""
    starts = np.ascontiguousarray(frame.to_local(sources))
    ends = np.ascontiguousarray(frame.to_local(receivers))
    return scipy.sparse.csr_array(ray_lengths(starts, ends, *mesh.edges), shape=(len(starts), mesh.n_cells))


def count_rays_outside(matrix: scipy.sparse.csr_array, lengths: Floats) -> int:
    """Return how many rays, of these `lengths` in m, lie partly outside the cells of their `ray_matrix`."""
    return int((matrix.sum(axis=1) < (1 - _LENGTH_ROUNDING) * lengths).sum())


def automatic_mesh(sources: Floats, receivers: Floats, cell_size: float | None) -> tuple[Mesh, Frame, float]:
    """Return a mesh that holds every ray, its frame, and its cell size in m.

    The mesh is a panel one cell thick if the sensors share a plane, and otherwise a box in the survey's own frame.
    """
    points, _ = _distinct_points(np.vstack([sources, receivers]))
    ray_length = float(np.median(np.linalg.norm(receivers - sources, axis=1)))
    plane = _best_plane(points)
    thickness = np.ptp(plane.to_local(points)[:, 1])
    is_panel = thickness <= 2 * _PLANAR * ray_length
    frame = plane if is_panel else Frame()
    local = frame.to_local(points)
    low, high = local.min(axis=0), local.max(axis=0)

    def cells_along_axes(size: float) -> list[int]:
        counts = [max(whole_cells(extent, size), 1) for extent in high - low]
        if is_panel:
            counts[1] = 1
        return counts

    def n_cells(size: float) -> float:
        return float(np.prod(cells_along_axes(size), dtype=float))

    if cell_size is None:
        budget = _MOST_PANEL_CELLS if is_panel else _MOST_BOX_CELLS
        finest = min(_sensor_spacing(points, ray_length) / 2, ray_length / _CELLS_ALONG_A_RAY)
        cell_size = next(size for size in round_sizes(finest) if n_cells(size) <= budget)
    if n_cells(cell_size) > _ABSURD_CELLS:
        raise InputError(f"--cell-size {cell_size:g} is far too small for rays {ray_length:.3g} m long.")
    spare = np.maximum(cell_size - (high - low), 0) / 2  # widens an axis that is thinner than one cell
    edges = map(np.linspace, low - spare, high + spare, np.add(cells_along_axes(cell_size), 1))
    return Mesh(*edges), frame, cell_size


def _sensor_spacing(points: Floats, ray_length: float) -> float:
    """Return the median distance, in m, from a sensor to the nearest other one."""
    _, first_of_each = np.unique(sensor_numbers(points, ray_length), return_index=True)
    sensors = points[first_of_each]
    distances, _ = KDTree(sensors).query(sensors, k=2)  # the nearest is the sensor itself
    return float(np.median(distances[:, 1]))


def _best_plane(points: Floats) -> Frame:
    """Return the frame of the plane that fits the sensors best, by least squares.

    Its x axis runs along the strike and starts at the first sensor, y is the normal, and z runs up the dip. In a
    vertical plane z is the elevation. In a level plane, x points east and z north. A vertical plane that runs east
    keeps the survey's own frame.
    """
    centre = points.mean(axis=0)
    normal = _plane_normal(points - centre)
    strike = _strike_direction(normal)
    up_dip = np.cross(strike, normal)
    is_dipping = abs(up_dip[2]) > _SLIGHT_TILT
    up_dip *= np.sign(up_dip[2] if is_dipping else up_dip[1])

    axes = np.array([strike, np.cross(up_dip, strike), up_dip])
    axes = np.round(axes, _AXIS_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    if np.array_equal(axes, np.eye(3)):
        return Frame()
    origin = centre + ((points - centre) @ strike).min() * strike
    if up_dip[2] > _VERTICAL:
        origin = origin - centre[2] * up_dip
    return Frame(origin, axes)


def _plane_normal(offsets: Floats) -> Floats:
    """Return the unit vector along which these offsets from their mean spread least."""
    # A row of zeros changes no direction, and makes sure of three singular values if there are only two points.
    _, spreads, directions = np.linalg.svd(np.vstack([offsets, np.zeros(3)]), full_matrices=False)
    if spreads[1] <= _COLLINEAR * spreads[0]:
        raise InputError("All the sources and receivers lie on one line, so the rays enclose no ground.")
    normal = directions[2]
    if abs(normal[2]) < _SLIGHT_TILT:  # the plane is nearly vertical, and depths are easier to read if exactly so
        return normal * [1, 1, 0] / np.hypot(*normal[:2])
    return normal


def _strike_direction(normal: Floats) -> Floats:
    """Return the level unit vector in the plane, with its largest component positive.

    A level plane has no strike, so east is projected into it instead.
    """
    east, _, upward = np.eye(3)
    is_dipping = np.hypot(*normal[:2]) > _SLIGHT_TILT
    strike = np.cross(normal, upward) if is_dipping else east - normal[0] * normal
    sign = np.sign(strike[np.abs(strike).argmax()])
    return strike * (sign / np.linalg.norm(strike))


def sensor_numbers(points: Floats, ray_length: float) -> Integers:
    """Number the sensors from zero. Positions that differ only by the slack in a cable get the same number."""
    distinct, which = _distinct_points(points)
    tree = KDTree(distinct)
    groups = np.full(len(distinct), -1)  # -1 until a position has joined a group
    for index, point in enumerate(distinct):
        if groups[index] < 0:
            near = np.array(tree.query_ball_point(point, _SAME_SENSOR * ray_length))
            groups[near[groups[near] < 0]] = index
    _, numbers = np.unique(groups, return_inverse=True)
    return numbers[which]


def _distinct_points(points: Floats) -> tuple[Floats, Integers]:
    """Return the distinct rows, sorted, and each point's index among them. NumPy's `unique` is far slower on rows."""
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    which = np.empty(len(points), int)
    which[order] = np.cumsum(is_new) - 1
    return ordered[is_new], which


def dipole_pattern(sources: Floats, receivers: Floats) -> Floats:
    """Return sin(a) sin(b) for each ray, with a and b its angles to the two holes, along which the antennas lie."""
    rays = receivers - sources
    lengths = np.linalg.norm(rays, axis=1)
    pattern = np.ones(len(rays))
    for ends in (sources, receivers):
        along_hole = _hole_directions(ends, float(np.median(lengths)))
        pattern *= np.linalg.norm(np.cross(rays, along_hole), axis=1) / lengths
    return pattern


def _hole_directions(positions: Floats, ray_length: float) -> Floats:
    """Return the unit vector along the hole at each position. With too few sensors to tell, the hole is vertical."""
    _, first_of_each, which = np.unique(sensor_numbers(positions, ray_length), return_index=True, return_inverse=True)
    sensors = positions[first_of_each]
    if len(sensors) < _SENSORS_FOR_DIRECTION:
        return np.array([0.0, 0.0, 1.0])
    _, nearest = KDTree(sensors).query(sensors, k=_SENSORS_FOR_DIRECTION)
    neighbours = sensors[nearest]
    _, _, directions = np.linalg.svd(neighbours - neighbours.mean(axis=1, keepdims=True))
    return directions[which, 0]
