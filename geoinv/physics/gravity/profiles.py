"""Models under a profile: a section, and layers beside a fault. Both are meshes of very long prisms."""

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import Frame, Mesh
from geoinv.physics.gravity import meshing
from geoinv.physics.gravity.ground import ProfileSurface, Surface
from geoinv.physics.sizes import round_sizes

_STRAIGHT = 0.02  # stations make a profile if their scatter across it is under this share of that along it
_STRIKE = 200  # profile lengths to either side: endless, to 1e-5
_FAULT_REACH = 100  # times that again for the layers beside a fault, whose error falls only as 1 / reach
# The default cell size gives between about so many columns along the profile. More trade time for detail.
_FEWEST_COLUMNS = 40
_AMPLE_COLUMNS = 400
# Cells that are wider than the station spacing cannot fit a shallow source, so a long profile gets up to this many.
_MOST_COLUMNS = 1000
_FAULT_LAYERS = 60  # of equal thickness; enough that the regularization limits the detail, and not the layers


def is_profile(stations: Floats) -> bool:
    """Return whether the stations lie along one straight line."""
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(stations[:, :2].T))))
    return bool(across < _STRAIGHT * along)


def frame_along(stations: Floats) -> Frame:
    """Return the frame whose x runs along the best line, from its first station.

    Stations that all have a northing of zero keep the survey's own frame.
    """
    centre = stations[:, :2].mean(axis=0)
    if not np.ptp(stations[:, 1]) and not centre[1]:
        return Frame()
    direction = np.linalg.eigh(np.cov(stations[:, :2].T))[1][:, 1]
    east, north = direction * np.sign(direction[np.abs(direction).argmax()])
    start = centre + ((stations[:, :2] - centre) @ [east, north]).min() * np.array([east, north])
    return Frame(np.append(start, 0), np.array([[east, north, 0], [-north, east, 0], [0, 0, 1]]))


def surface_along(points: Floats) -> Surface:
    """Return a surface through the points whose height varies along x only."""
    return ProfileSurface(points)


def default_cell_size(stations: Floats) -> float:
    """Return a round size in m: half the station spacing, or about the whole spacing under a long profile."""
    along = np.unique(stations[:, 0])
    spacing = float(np.median(np.diff(along)))
    length = float(np.ptp(along))
    wanted = np.clip(length / _AMPLE_COLUMNS, spacing / 2, spacing)
    wanted = min(wanted, length / _FEWEST_COLUMNS)
    return next(round_sizes(max(wanted, length / _MOST_COLUMNS)))


def along_strike(stations: Floats) -> Floats:
    """Return the y edges of prisms that are as good as endless."""
    return _STRIKE * np.ptp(stations[:, 0]) * np.array([-1.0, 1.0])


def section_mesh(stations: Floats, ground: Floats, cell_size: float, depth: float) -> Mesh:
    """Return cells below the profile, padded by half its length. `ground` are the heights under the stations."""
    start, end = stations[:, 0].min(), stations[:, 0].max()
    x = meshing.horizontal_edges(start, end, cell_size, (end - start) / 2)
    return Mesh(
        x,
        along_strike(stations),
        meshing.vertical_edges(ground.min(), ground.max(), cell_size, depth),
    )


def fault_mesh(stations: Floats, gravity: Floats, position: float | None, depth: float) -> Mesh:
    """Return level layers that end at a vertical fault at x = `position`.

    They lie toward the end of the profile with the larger anomaly. By default the fault is at that end, as in
    Haber (1997).
    """
    along = stations[:, 0]
    at_start = abs(gravity[along.argmin()]) >= abs(gravity[along.argmax()])
    if position is None:
        position = along.min() if at_start else along.max()
    reach = _FAULT_REACH * (_STRIKE * float(np.ptp(along)))
    x = [position - reach, position] if at_start else [position, position + reach]
    z = stations[:, 2].min() - np.linspace(depth, 0, _FAULT_LAYERS + 1)
    return Mesh(x, [-reach, reach], z)
