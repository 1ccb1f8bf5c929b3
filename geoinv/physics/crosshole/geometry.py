"""The plane and the mesh between the holes, and the rays through it."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from geoinv.arrays import Floats, Integers
from geoinv.data.mesh import Frame, Mesh
from geoinv.kernels.rays import ray_lengths
from geoinv.messages import InputError
from geoinv.physics.sizes import round_sizes, whole_cells

_PLANAR = 0.05  # the farthest that a sensor may lie off the plane, as a share of the typical ray
_SAME_SENSOR = 0.01
_MOST_CELLS = {2: 12_000, 3: 60_000}
_ABSURD_CELLS = 2e7


def ray_matrix(sources: Floats, receivers: Floats, mesh: Mesh, frame: Frame) -> scipy.sparse.csr_array:
    """The length in metres of each ray in each cell."""
    starts, ends = (np.ascontiguousarray(frame.to_local(points)) for points in (sources, receivers))
    return scipy.sparse.csr_array(ray_lengths(starts, ends, *mesh.edges), shape=(len(starts), mesh.n_cells))


def automatic_mesh(sources: Floats, receivers: Floats, cell_size: float | None) -> tuple[Mesh, Frame, float]:
    """A panel one cell thick if the sensors share a plane, and otherwise a box; with its frame and cell size."""
    points = np.unique(np.vstack([sources, receivers]), axis=0)
    typical = float(np.median(np.linalg.norm(receivers - sources, axis=1)))
    frame = _best_plane(points)
    is_panel = np.ptp(frame.to_local(points)[:, 1]) <= 2 * _PLANAR * typical
    frame = frame if is_panel else Frame()
    local = frame.to_local(points)
    low, high = local.min(axis=0), local.max(axis=0)
    gridded = [0, 2] if is_panel else [0, 1, 2]

    def counts(size: float) -> list[int]:
        return [max(whole_cells(high[axis] - low[axis], size), 1) if axis in gridded else 1 for axis in range(3)]

    if cell_size is None:
        distinct = points[np.unique(sensor_numbers(points, typical), return_index=True)[1]]
        spacing = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))
        sizes = round_sizes(min(spacing / 2, typical / 20))
        cell_size = next(size for size in sizes if np.prod(counts(size), dtype=float) <= _MOST_CELLS[len(gridded)])
    if np.prod(counts(cell_size), dtype=float) > _ABSURD_CELLS:
        raise InputError(f"--cell-size {cell_size:g} is far too small for rays {typical:.3g} m long.")
    spare = np.maximum(cell_size - (high - low), 0) / 2
    edges = map(np.linspace, low - spare, high + spare, np.add(counts(cell_size), 1))
    return Mesh(*edges), frame, cell_size


def _best_plane(points: Floats) -> Frame:
    """x is level, y is the normal and z runs up the dip. In a level plane, x is easting."""
    centre = points.mean(axis=0)
    _, spreads, directions = np.linalg.svd(np.vstack([points - centre, np.zeros(3)]), full_matrices=False)
    normal = directions[2]
    if spreads[1] <= 1e-9 * spreads[0]:
        raise InputError("All the sources and receivers lie on one line, so the rays enclose no ground.")
    if abs(normal[2]) < 0.02:  # nearly vertical, and depths are easier to read if exactly so
        normal = normal * [1, 1, 0] / np.hypot(*normal[:2])
    level = np.cross(normal, [0, 0, 1]) if np.hypot(*normal[:2]) > 0.02 else np.eye(3)[0] - normal[0] * normal
    level *= np.sign(level[np.abs(level).argmax()]) / np.linalg.norm(level)
    up = np.cross(level, normal)
    up *= np.sign(up[2] if abs(up[2]) > 0.02 else up[1])
    axes = np.round(np.array([level, np.cross(up, level), up]), 14) + 0.0
    if np.array_equal(axes, np.eye(3)):
        return Frame()
    # x starts at the first hole, and z is the elevation if the plane is vertical.
    return Frame(centre + ((points - centre) @ level).min() * level - (centre[2] * up if up[2] > 0.999999 else 0), axes)


def sensor_numbers(points: Floats, ray_length: float) -> Integers:
    """The same number for positions that differ only by the slack in a cable."""
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    tree, numbers = KDTree(distinct), np.full(len(distinct), -1)
    for index, point in enumerate(distinct):
        if numbers[index] < 0:
            near = np.array(tree.query_ball_point(point, _SAME_SENSOR * ray_length))
            numbers[near[numbers[near] < 0]] = index
    return np.unique(numbers, return_inverse=True)[1][which.ravel()]


def dipole_pattern(sources: Floats, receivers: Floats) -> Floats:
    """The product of the sines of the ray's angles to the two holes, along which the antennas lie."""
    rays = receivers - sources
    lengths = np.linalg.norm(rays, axis=1)
    pattern = np.ones(len(rays))
    for ends in (sources, receivers):
        _, first, which = np.unique(
            sensor_numbers(ends, float(np.median(lengths))), return_index=True, return_inverse=True
        )
        sensors, along_hole = ends[first], np.array([0.0, 0.0, 1.0])
        if len(sensors) >= 3:
            near = sensors[KDTree(sensors).query(sensors, k=3)[1]]
            along_hole = np.linalg.svd(near - near.mean(axis=1, keepdims=True))[2][which, 0]
        pattern *= np.linalg.norm(np.cross(rays, along_hole), axis=1) / lengths
    return pattern
