"""The elevation of the ground at each station, from which pictures and exports hang a layered model."""

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.stored import Stored


def plan_positions(stored: Stored) -> Floats | None:
    """Return easting and northing in m, as (station, 2), if every station has them."""
    if "easting" not in stored or "northing" not in stored:
        return None
    points = np.column_stack([stored["easting"].values, stored["northing"].values]).astype(float)
    return points if np.isfinite(points).all() else None


def ground_elevation(stored: Stored) -> Floats | None:
    """Return each station's elevation in m, positive up; or None if no station has one.

    A station without one takes the mean of the two nearest that have, weighted by inverse distance. Between two
    stations of a line, that is linear interpolation. Without positions, nearness is in the order read.
    """
    if "upward" not in stored or not stored["upward"].count():
        return None
    elevation = stored["upward"].values.astype(float)
    is_missing = np.isnan(elevation)
    if not is_missing.any():
        return elevation
    from scipy.spatial import KDTree

    places = plan_positions(stored)
    if places is None:
        places = np.arange(elevation.size, dtype=float)[:, None]
    known = elevation[~is_missing]
    distances, nearest = KDTree(places[~is_missing]).query(places[is_missing], k=[1, min(2, known.size)])

    # The nearer station's weight is the other's distance, which holds even if its own is zero.
    weights = np.where(distances.any(axis=1, keepdims=True), distances[:, ::-1], 1)
    elevation[is_missing] = np.average(known[nearest], axis=1, weights=weights)
    return elevation
