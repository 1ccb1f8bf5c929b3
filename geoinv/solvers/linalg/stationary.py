"""A preconditioner for K + beta I, where the data sample a field on a map.

K is the prior covariance of the weighted data; see `linalg.weighted`. For a potential field it is nearly that of a
stationary random field, whose power falls with the wavenumber. That field is here made bilinear between the nodes of
a square lattice, and its precision Q is a polynomial in the lattice's Laplacian, so that it is sparse (a Markov random
field; Lindgren, Rue and Lindstrom, 2011). With the interpolation F to the weighted data,

    K + beta I  is near  M = F Q^-1 F' + D,   and   M^-1 = D^-1 - D^-1 F (Q + F' D^-1 F)^-1 F' D^-1.

The diagonal D holds beta, and the variance that is too fine for the lattice. Each datum enters with its own place and
error, so lines, clusters and gaps need no special care. M guides the steps of a solver, whose products are with K.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse

from geoinv.arrays import Floats, Integers
from geoinv.solvers.linear.costs import most_lattice_nodes
from geoinv.solvers.regularization.penalty import Penalty, factorize

if TYPE_CHECKING:
    from geoinv.solvers.linalg.weighted import Weighted

# These are our own choices, made by counting steps on scattered stations, flight lines and clusters.
_SAME_WEIGHT = 2.0  # a preconditioner is made for a power of this, and serves the weights nearest to it
_UNRESOLVED = 0.3  # the lattice is refined until the eigenvalues of K that it misses are under this many times beta
_REFINEMENT = 2**0.25  # from one trial spacing of the lattice to the next
_FEWEST_STEPS_ACROSS = 16
_DEGREE = 2  # of the polynomial; a higher one has wider stencils, and denser factors
_FITTED_BAND = 0.8  # of the lattice's Nyquist wavenumber; bilinear interpolation loses much of what lies above
_FITTED_WAVENUMBERS = 30


@dataclass(frozen=True)
class StationaryField:
    """The stationary random field that is most like the noise-free data of a problem's prior.

    Attributes
    ----------
    places
        The easting and northing of each datum, in m.
    wavenumbers
        Rising, in rad/m, from the longest wave that the mesh holds to the shortest.
    power
        The spectral density at each, whose integral over the plane of wavenumbers is (2 pi)^2 times the variance.
    penalty
        The prior for which this holds. It says nothing of a reweighted one.
    """

    places: Floats
    wavenumbers: Floats
    power: Floats
    penalty: Penalty

    def on_rows(self, rows: Integers) -> Self:
        """Return the field at these data alone."""
        return replace(self, places=self.places[rows])

    def power_at(self, wavenumbers: Floats | float) -> Floats:
        """Interpolate the spectral density."""
        return np.exp(np.interp(np.log(wavenumbers), np.log(self.wavenumbers), np.log(self.power)))

    def variance_above(self, wavenumber: float) -> float:
        """Return the variance of all the shorter waves."""
        shorter = np.geomspace(wavenumber, max(self.wavenumbers[-1], wavenumber), _FITTED_WAVENUMBERS)
        return float(np.trapezoid(self.power_at(shorter) * shorter, shorter)) / (2 * np.pi)


class Preconditioner:
    """Multiplies projected data by the inverse of M, within the space that the unpenalized effects leave."""

    def __init__(self, field: StationaryField, errors: Floats, free: Floats, beta: float) -> None:
        places = field.places - field.places.min(axis=0)
        weights = errors**-2.0
        spacing, density = _spacing_and_density(field, places, weights, beta)
        shape = _lattice_shape(places, spacing)

        self._diagonal = beta + field.variance_above(_FITTED_BAND * np.pi / spacing) * weights
        self._interpolation = _bilinear(places / spacing, shape, np.sqrt(weights / self._diagonal))
        precision = _precision(field, shape, spacing, beta / density)
        self._factors = factorize(precision + self._interpolation.T @ self._interpolation)

        # The effects are like parts of the field that have an infinite variance.
        self._of_free = self._inverse(free.T)
        self._free_covariance = np.linalg.inv(self._of_free @ free)

    def _inverse(self, rows: Floats) -> Floats:
        deviations = np.sqrt(self._diagonal)
        solved = rows / deviations
        for row in solved:
            row -= self._interpolation @ self._factors.solve(row @ self._interpolation)
        return solved / deviations

    def __call__(self, rows: Floats) -> Floats:
        """Return nearly (K + beta I)^-1 times each of a stack of rows."""
        solved = self._inverse(rows)
        if self._of_free.size:
            solved -= rows @ self._of_free.T @ self._free_covariance @ self._of_free
        return solved


def field_of(weighted: "Weighted") -> StationaryField | None:
    """Return the problem's stationary field, if it has one that still holds."""
    field = weighted.problem.stationary
    return field if field is not None and field.penalty is weighted.problem.regularization else None


def preconditioner(weighted: "Weighted", beta: float) -> Preconditioner | None:
    """Return one for about this weight, or None if the problem offers none. The problem remembers the last two."""
    field = field_of(weighted)
    if field is None:
        return None
    rounded = _SAME_WEIGHT ** round(math.log(beta, _SAME_WEIGHT))
    recent: dict[float, Preconditioner] = weighted.problem.memo.setdefault("preconditioners", {})
    found = recent.pop(rounded, None)
    for older in list(recent)[:-1]:
        del recent[older]
    recent[rounded] = found or Preconditioner(field, weighted.errors, weighted.free, rounded)
    return recent[rounded]


def _lattice_shape(places: Floats, spacing: float) -> tuple[int, int]:
    """Return the numbers of nodes along easting and northing that cover `places`, which start at zero."""
    n_east, n_north = (int(along.max() / spacing) + 2 for along in places.T)
    return n_east, n_north


def _spacing_and_density(field: StationaryField, places: Floats, weights: Floats, beta: float) -> tuple[float, float]:
    """Return the widest spacing, in m, that resolves what the data can; and the weight per m2 around a typical datum.

    The eigenvalue of K for a wave is its power times that density.
    """
    spacing = float(places.max()) / _FEWEST_STEPS_ACROSS
    while True:
        east, north = (places * (1 / spacing)).astype(int).T
        sums = np.bincount(east * (north.max() + 1) + north, weights)
        density = float(sums @ sums / sums.sum()) / spacing**2
        finer = spacing / _REFINEMENT
        is_enough = density * field.power_at(np.pi / spacing) < _UNRESOLVED * beta
        is_too_many = math.prod(_lattice_shape(places, finer)) > most_lattice_nodes(len(places))
        if is_enough or is_too_many or np.pi / finer > field.wavenumbers[-1]:
            return spacing, density
        spacing = finer


def _bilinear(places: Floats, shape: tuple[int, int], factors: Floats) -> Any:
    """Return the sparse interpolation from a lattice to `places`, in its steps, with each row times its factor."""
    corners = places.astype(np.int32)
    east, north = (places - corners).T
    shares = np.column_stack([(1 - east) * (1 - north), (1 - east) * north, east * (1 - north), east * north])
    first = corners[:, 0] * shape[1] + corners[:, 1]
    nodes = first[:, None] + np.array([0, 1, shape[1], shape[1] + 1], np.int32)
    starts = np.arange(0, nodes.size + 1, 4, dtype=np.int32)
    entries = (shares * factors[:, None]).ravel()
    return scipy.sparse.csr_array((entries, nodes.ravel(), starts), (len(places), math.prod(shape)))


def _precision(field: StationaryField, shape: tuple[int, int], spacing: float, noise_power: float) -> Any:
    """Return Q, the polynomial in the lattice's Laplacian whose field is most like the given one.

    The spectra are compared with the `noise_power` added to each, since far weaker waves do not matter.
    """
    highest = _FITTED_BAND * np.pi / spacing
    wavenumbers = np.geomspace(min(field.wavenumbers[0], highest / 2), highest, _FITTED_WAVENUMBERS)
    powers_of_laplacian = (2 * np.sin(wavenumbers * spacing / 2))[:, None] ** (2 * np.arange(_DEGREE + 1))
    wanted = field.power_at(wavenumbers)

    def misfits(logarithms: Floats) -> Floats:
        power = spacing**2 / (powers_of_laplacian @ np.exp(logarithms))
        return np.log((power + noise_power) / (wanted + noise_power))

    # Each term starts as large as it can be without leaving too little power at any wavenumber.
    start = np.log((spacing**2 / wanted[:, None] / powers_of_laplacian).min(axis=0))
    coefficients = np.exp(scipy.optimize.least_squares(misfits, start, bounds=(start - 10, start + 10)).x)

    differences = [
        scipy.sparse.eye_array(size - 1, size, k=1) - scipy.sparse.eye_array(size - 1, size) for size in shape
    ]
    along_east, along_north = (each.T @ each for each in differences)
    laplacian = scipy.sparse.kronsum(along_north, along_east, format="csr")
    identity = scipy.sparse.eye_array(math.prod(shape), format="csr")
    precision = coefficients[-1] * identity
    for coefficient in coefficients[-2::-1]:  # by Horner's rule
        precision = precision @ laplacian + coefficient * identity
    return precision
