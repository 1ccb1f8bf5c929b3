"""The regional field, as a polynomial whose coefficients are solved for with the model."""

import numpy as np

from geoinv.arrays import Floats

REGIONAL_TERMS = {"none": 0, "constant": 1, "plane": 3, "quadratic": 6}


def trend(points: Floats, stations: Floats, regional: str, is_profile: bool) -> Floats:
    """The terms at `points`, as columns, scaled to the extent of the `stations`. On a profile only x counts."""
    horizontal = stations[:, :2]
    x, y = ((points[:, :2] - horizontal.mean(axis=0)) / np.ptp(horizontal, axis=0).max()).T
    terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])[:, : REGIONAL_TERMS[regional]]
    return terms[:, [term for term in (0, 1, 3) if term < terms.shape[1]]] if is_profile else terms
