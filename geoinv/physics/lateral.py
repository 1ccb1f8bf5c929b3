"""Which soundings are neighbours, and how strongly `--lateral` ties their layers."""

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.survey import Survey
from geoinv.messages import InputError
from geoinv.solvers.regularization.lateral_constraints import LateralConstraints

# The lateral constraints are capped, so that neither thick layers nor stations that nearly coincide are locked to
# their neighbours. Both caps are our own choices.
_STRONGEST_LATERAL_CONSTRAINT = 100.0  # for a layer, beside a vertical smoothness of 1
_MOST_CLOSENESS = 3  # a pair counts as no more than this many times closer than the usual pair
_FEWEST_TO_TRIANGULATE = 4  # stations; among fewer, every pair is a candidate
_GABRIEL_RADIUS = 0.4999  # of a pair's distance: a half, less a margin so that the pair does not rule itself out


def lateral_constraints(survey: Survey, usable: Mask, interfaces: Floats, anisotropy: float) -> LateralConstraints:
    """Return the lateral constraints between the `usable` stations.

    The vertical penalty is the squared difference between layers a thickness t apart. A lateral difference over a
    distance d is weighted by (anisotropy t / d)^2, so that a sideways gradient costs anisotropy^2 times as much as
    the same gradient downward. The weight is stored as a factor for the pair times a factor for the layer.
    """
    if "easting" not in survey or survey["easting"][usable].isnull().any():
        raise InputError("--lateral needs the position of every station, and some have none.")
    points = np.column_stack([survey["easting"].values, survey["northing"].values])[usable]
    points -= points.mean(axis=0)
    if not points.any():
        raise InputError("--lateral needs stations at two or more positions.")
    pairs, distances = _neighbours(points)
    usual_distance = np.median(distances[distances > 0])
    pair_strengths = (usual_distance / np.maximum(distances, usual_distance / _MOST_CLOSENESS)) ** 2

    thickness = np.diff(interfaces, prepend=0)
    thickness = np.append(thickness, thickness[-1])  # the half-space counts as the layer above it
    layer_strengths = np.minimum((anisotropy * thickness / usual_distance) ** 2, _STRONGEST_LATERAL_CONSTRAINT)
    return LateralConstraints(pairs, pair_strengths, layer_strengths)


def _neighbours(points: Floats) -> tuple[Integers, Floats]:
    """Return the pairs of neighbouring stations, as rows of two indices, and their distances in m.

    They form the Gabriel graph: two stations are neighbours if no third lies inside the circle that has them as its
    diameter. That gives a chain along a line and a net over a map. Its edges are among the Delaunay triangulation's.
    """
    from scipy.spatial import Delaunay, KDTree

    if len(points) < _FEWEST_TO_TRIANGULATE:
        pairs = np.column_stack(np.triu_indices(len(points), 1))
    else:
        triangles = Delaunay(points, qhull_options="QJ").simplices  # QJ joggles the points, which may lie on a line
        sides = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        pairs = np.unique(np.sort(sides), axis=0)
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    midpoints = points[pairs].mean(axis=1)
    to_nearest_station, _ = KDTree(points).query(midpoints)
    are_neighbours = to_nearest_station >= _GABRIEL_RADIUS * distances
    return pairs[are_neighbours], distances[are_neighbours]
