"""Point masses that stand for buried bodies, so that the estimate of a density does not take them for the hills.

A set of masses is an (m, 3) array of their places, in m. Their sizes are linear, and are solved for where needed.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads scipy.optimize on first use

from geoinv.arrays import Floats

_N_DEPTHS = 4  # trial depths under each station
_MOST_STEPS = 15


def gravity(stations: Floats, masses: Floats) -> Floats:
    """Return the (station, mass) matrix of downward gravity, for masses whose product with G is 1."""
    offsets = stations[:, None] - masses
    return np.asarray(offsets[..., 2] / np.maximum(np.linalg.norm(offsets, axis=2), 1e-9) ** 3)


def linearized(stations: Floats, masses: Floats) -> Floats:
    """Return four columns for each mass, which span its gravity and the change that a small move would make."""
    offsets = stations[:, None] - masses
    distances = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
    moves = 3 * offsets * offsets[..., 2:] / distances**5 - np.array([0, 0, 1]) / distances**3
    return np.column_stack([gravity(stations, masses), moves.reshape(len(stations), -1)])


def quadrupoles(stations: Floats, masses: Floats) -> Floats:
    """Return five columns for each mass, which span the change in its gravity if it were a little flat or long."""
    x, y, z = np.moveaxis(stations[:, None] - masses, 2, 0)
    square = np.maximum(x**2 + y**2 + z**2, 1e-18)
    harmonics = (
        x * y * z,
        (x**2 - y**2) * z,
        x * (5 * z**2 - square),
        y * (5 * z**2 - square),
        z * (5 * z**2 - 3 * square),
    )
    return np.column_stack([harmonic / square**3.5 for harmonic in harmonics])


@dataclass(frozen=True)
class Search:
    """Finds the masses that best fit the `data` at the `stations`, beside the columns of `design`.

    A mass lies deeper than half the stations' `spacing`, or it would fit one station's error, and within their `width`.
    The misfit is measured after multiplying by a `whitening` matrix.
    """

    stations: Floats
    data: Floats
    design: Floats
    spacing: float
    width: float

    def with_another(self, masses: Floats, whitening: Floats) -> Floats:
        """Add the mass under a station that lowers the misfit most, and then move them all to lower it further."""
        depths = np.geomspace(self.spacing, max(self.width / 3, self.spacing), _N_DEPTHS)
        candidates = np.vstack([self.stations - np.array([0, 0, depth]) for depth in depths])
        fitted = np.linalg.qr(whitening @ np.column_stack([self.design, gravity(self.stations, masses)]))[0]
        unfitted = whitening - fitted @ (fitted.T @ whitening)
        columns = unfitted @ gravity(self.stations, candidates)
        gains = np.abs((unfitted @ self.data) @ columns) / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        return self.refined(np.vstack([masses, candidates[gains.argmax()]]), whitening)

    def refined(self, masses: Floats, whitening: Floats) -> Floats:
        """Move the masses to the nearest minimum of the misfit."""
        data, design = whitening @ self.data, whitening @ self.design
        scale = max(float(np.linalg.norm(data)), 1e-300)

        def residuals(moves: Floats) -> Floats:
            moved = masses + self.spacing * moves.reshape(-1, 3)
            fitted = np.linalg.qr(np.column_stack([design, whitening @ gravity(self.stations, moved)]))[0]
            return np.asarray(data - fitted @ (fitted.T @ data)) / scale

        nearest = np.linalg.norm(self.stations[:, None, :2] - masses[:, :2], axis=2).argmin(axis=0)
        highest = np.full(masses.shape, self.width)
        highest[:, 2] = np.maximum(self.stations[nearest, 2] - self.spacing / 2 - masses[:, 2], 0)
        bounds = (-self.width / self.spacing, highest.ravel() / self.spacing)
        start = np.zeros(masses.size)
        moves = scipy.optimize.least_squares(residuals, start, bounds=bounds, max_nfev=_MOST_STEPS, method="dogbox").x
        return np.asarray(masses + self.spacing * moves.reshape(-1, 3))
