"""Models under a profile: a section, and layers beside a fault. Both are meshes of very long prisms."""

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import Frame, Mesh
from geoinv.physics.gravity import meshing
from geoinv.physics.gravity.ground import Surface
from geoinv.physics.sizes import round_sizes

_STRAIGHT = 0.02  # the scatter across a profile, over that along it
_STRIKE = 200  # profile lengths to either side: endless, to 1e-5
_MOST_COLUMNS = 120
_FAULT_LAYERS = 60


def is_profile(stations: Floats) -> bool:
    """Whether the stations lie along one straight line."""
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(stations[:, :2].T))))
    return bool(across < _STRAIGHT * along)


def frame_along(stations: Floats) -> Frame:
    """x runs along the best line, from its first station; a line along easting keeps the survey's own frame."""
    centre = stations[:, :2].mean(axis=0)
    if not np.ptp(stations[:, 1]) and not centre[1]:
        return Frame()
    direction = np.linalg.eigh(np.cov(stations[:, :2].T))[1][:, 1]
    east, north = direction * np.sign(direction[np.abs(direction).argmax()])
    start = centre + ((stations[:, :2] - centre) @ [east, north]).min() * np.array([east, north])
    return Frame(np.append(start, 0), np.array([[east, north, 0], [-north, east, 0], [0, 0, 1]]))


def surface_along(points: Floats) -> Surface:
    """Heights that vary along x only."""
    reach = 1e-3 * np.ptp(points[:, 0])
    return Surface(np.vstack([points * [1, 0, 1] + [0, side * reach, 0] for side in (-1, 1)]))


def default_cell_size(stations: Floats) -> float:
    """Half the station spacing, but no finer than a hundred-odd columns."""
    along = np.unique(stations[:, 0])
    spacing, length = float(np.median(np.diff(along))), float(np.ptp(along))
    return next(round_sizes(max(min(spacing / 2, length / 40), length / _MOST_COLUMNS)))


def along_strike(stations: Floats) -> Floats:
    """The y edges of prisms that are as good as endless."""
    return _STRIKE * np.ptp(stations[:, 0]) * np.array([-1.0, 1.0])


def section_mesh(stations: Floats, ground: Floats, cell_size: float, depth: float) -> Mesh:
    """Cells along and below the profile, padded at both ends. `ground` are the heights under the stations."""
    start, end = stations[:, 0].min(), stations[:, 0].max()
    x = meshing.horizontal_edges(start, end, cell_size, (end - start) / 2)
    return Mesh(
        x,
        along_strike(stations),
        meshing.vertical_edges(ground.min(), ground.max(), cell_size, depth),
    )


def fault_mesh(stations: Floats, gravity: Floats, position: float | None, depth: float) -> Mesh:
    """Level layers that end at a vertical fault. They lie toward the end with the larger anomaly.

    By default the fault is at that end of the profile, as in Haber (1997).
    """
    along = stations[:, 0]
    at_start = abs(gravity[along.argmin()]) >= abs(gravity[along.argmax()])
    if position is None:
        position = along.min() if at_start else along.max()
    reach = _STRIKE * float(np.ptp(along))
    x = [position - 100 * reach, position] if at_start else [position, position + 100 * reach]
    return Mesh(x, [-100 * reach, 100 * reach], stations[:, 2].min() - np.linspace(depth, 0, _FAULT_LAYERS + 1))
