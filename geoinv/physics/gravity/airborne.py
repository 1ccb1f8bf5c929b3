"""The ground under the stations when `invert` has no topography, and a warning where they seem not to stand on it."""

import numpy as np
from scipy.spatial import KDTree

from geoinv.arrays import Floats, Mask
from geoinv.data.survey import Survey
from geoinv.messages import rounded, warn
from geoinv.physics.gravity.ground import station_spacing
from geoinv.physics.gravity.reduction.placement import is_at_surface

# These are our own choices, which keep a level field, a salt pan or a road from passing for a flight.
_LOWEST_FLIGHT = 50.0  # m above sea level
_WIDEST_LEVEL_GROUND = 5000.0  # m
_LEVEL = 1e-4  # the range of the heights over the survey's length; a flood plain slopes by more
_LINE_LIKE = 2.0  # the even spacing over the distance between neighbours, which is 1 on a grid
_FEWEST_ON_LINES = 200  # stations
_SMOOTH = 0.25  # a station's departure from the mean of its two neighbours, over its step to them; a random walk has 1
_LEAST_CLIMB = 10.0  # m, from the lowest station to the highest


def ground_heights(survey: Survey, among: Mask) -> Floats:
    """Return the elevation in m of the ground under the stations marked `among` the survey's.

    It is that of the DEM with which the survey was reduced, or else the stations' own.
    """
    if "ground_upward" in survey:
        return np.asarray(survey["ground_upward"].values[among])
    stations = survey.positions()[among]
    if evidence := _off_the_ground(stations, survey.dataset.attrs.get("platform")):
        warn(
            f"{evidence}, but the ground was put at their height, so the model has rock where there is none, and its "
            "depths are below the stations. Give --topography, which an inversion for an interface takes only at "
            "import; or, if they are on the ground, import with --platform land."
        )
    return stations[:, 2]


def _off_the_ground(stations: Floats, platform: str | None) -> str | None:
    """Say why the stations seem to be above the ground, if they do."""
    heights = stations[:, 2]
    if platform == "air":
        return "The stations are airborne"
    if platform == "sea" and is_at_surface(heights):
        return "The stations are at sea"
    length = float(np.ptp(stations[:, :2], axis=0).max())
    if platform is not None or heights.min() < _LOWEST_FLIGHT:
        return None
    if length > _WIDEST_LEVEL_GROUND and np.ptp(heights) < _LEVEL * length:
        return (
            f"The stations look airborne, being level at {rounded(heights.mean())} m over {rounded(length / 1e3, 2)} km"
        )
    if len(stations) < _FEWEST_ON_LINES or np.ptp(heights) < _LEAST_CLIMB:
        return None
    even_spacing, neighbour_distance = station_spacing(stations)
    if length > _WIDEST_LEVEL_GROUND and even_spacing > _LINE_LIKE * neighbour_distance and _is_smooth(stations):
        return "The stations look airborne, being on lines whose heights are smoother than any ground"
    return None


def _is_smooth(stations: Floats) -> bool:
    """Say whether most stations are at nearly the mean height of their two nearest neighbours."""
    _, nearest = KDTree(stations[:, :2]).query(stations[:, :2], k=3)
    own, before, after = stations[nearest, 2].T
    return bool(np.median(np.abs(own - (before + after) / 2)) < _SMOOTH * np.median(np.abs(after - before) / 2))
