"""The gravity of an interface whose contrast changes with depth.

Let P(z) be the potential of a cell's level face at the depth z. A prism of the contrast c(z) attracts with the integral
of c dP. Here P is replaced by the polynomial through its values at a few depths, and c times the slope of that is
integrated in fine steps, which is known as product integration. The prism so becomes a weighted sum of a few faces.
Only P need be smooth, so the contrast may have steps; and a uniform one gives the exact prism.
"""

from typing import Any

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.physics.gravity.compaction import ContrastLaw
from geoinv.physics.gravity.lattice import lagrange
from geoinv.physics.gravity.surfaces import ExactSurface, FastSurface

N_FACES = 7
"""The faces to a prism. Each costs as much as a uniform prism. Seven keep the gravity within a thousandth of its peak
even for a rough floor under hills, where P has a kink at the height of the station."""
_STEPS = 96  # over each of which the contrast is replaced by its mean
_THINNEST_STEP = 1e-4  # m; in a thinner one the difference of two integrals would be mostly rounding error


def _chebyshev_points(count: int) -> Floats:
    """Return points from 0 to 1 that crowd toward both ends, where a polynomial through them would otherwise swing."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


_FACE_SHARES = _chebyshev_points(N_FACES)
_STEP_SHARES = _chebyshev_points(_STEPS + 1)
# How much each face's Lagrange polynomial changes over each step, as (step, face).
_CHANGES = np.diff(lagrange(_FACE_SHARES, _STEP_SHARES, N_FACES)[1], axis=0)


class GradedSurface:
    """A `uniform` surface with the contrast of a `law`. Its gravity is in mGal for each kg/m3 of the law's greatest.

    `zero` and `ground` are the elevations, in m on the grid, of the level that gives no anomaly and of the ground.
    """

    def __init__(self, uniform: ExactSurface | FastSurface, law: ContrastLaw, zero: Floats, ground: Floats) -> None:
        self._uniform = uniform
        self._law = law
        self._ground = ground.ravel()
        self._zero_depth = self._ground - zero.ravel()

    def gravity(self, heights: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Return the gravity of the surface with these `heights`, at the stations `rows`."""
        thickness = self._ground - heights - self._zero_depth
        weights = np.zeros((heights.size, N_FACES))
        for step, changes in enumerate(_CHANGES):
            start = self._zero_depth + _STEP_SHARES[step] * thickness
            end = self._zero_depth + _STEP_SHARES[step + 1] * thickness
            weights += np.outer(self._mean_contrast(start, end) / self._law.greatest, changes)
        depths = self._zero_depth[:, None] + np.outer(thickness, _FACE_SHARES)
        return self._uniform.gravity_of_faces(self._ground[:, None] - depths, weights, rows)

    def _mean_contrast(self, start: Floats, end: Floats) -> Floats:
        """Return the mean contrast between each pair of depths."""
        is_thick = np.abs(end - start) > _THINNEST_STEP
        integrals = self._law.integral(end) - self._law.integral(start)
        return np.divide(integrals, end - start, out=self._law.at(start), where=is_thick)

    def jacobian(self, heights: Floats, rows: Integers, factors: Floats, below: Floats) -> Any:
        """Return `ExactSurface.jacobian`. To move the surface is to add a thin sheet of the contrast at its depth."""
        shares = self._law.at(self._ground - heights) / self._law.greatest
        return self._uniform.jacobian(heights, rows, factors * shares, below)
