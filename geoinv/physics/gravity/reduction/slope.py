"""How fast gravity changes with a quantity such as height, when the geology adds a field of its own.

A straight line through all the stations would take a regional trend, or a body under a hill, for part of the slope.
Here the geology is a plane, a smooth random field, and a point mass for any body that stands out from that field. The
field's strength and length are those of greatest restricted likelihood (Patterson and Thompson, 1971). Generalized
least squares then takes the slope from what differs between neighbours and is too rough to be geology. A large survey
is divided into patches, each with a geology of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geoinv.arrays import Floats, Integers
from geoinv.physics.gravity.reduction import point_masses
from geoinv.solvers import robust

FEWEST_STATIONS = 8
"""A plane, the slope and the field take up six numbers."""

WIDEST_SPACING = 10e3
"""In m. Stations that are farther apart see relief so broad that its isostatic root cancels much of its pull."""

# These are our own choices.
_MOST_STATIONS = 4000  # more are sampled, so that a patch spans some relief
_LARGEST_PATCH = 250
_N_LENGTHS = 6  # trial lengths of the field, from the stations' spacing to the patch's width
_FIELD_OVER_NOISE = np.append(0, np.logspace(-1, 9, 41))  # trial ratios of their variances
_BLUNDER = 4.5  # robust standard deviations by which a station differs from what the others predict
_MOST_ROUNDS = 3  # of leaving out blunders
_MOST_BODIES = 3  # in a patch; and none in a survey of many patches, whose bodies' errors average out
_MOST_PATCHES_WITH_BODIES = 4
_STATIONS_PER_BODY = 20


class Slope(NamedTuple):
    """A slope and its standard error."""

    value: float
    std: float


class _Field(NamedTuple):
    """A trial field. `whitening` turns it and the noise into white noise; `deviance` is -2 ln(likelihood)."""

    deviance: float
    whitening: Floats


def slope_of(
    gravity: Floats, against: Floats, stations: Floats, instrument: Floats | None = None, most_patches: int = 8
) -> Slope | None:
    """Return the slope of `gravity` `against` another quantity, at the (n, 3) `stations`; None if it cannot be told.

    With an `instrument`, the slope is that which leaves no correlation with it, in place of the least misfit.
    Of a large survey, the `most_patches` in which the quantity varies most are used.
    """
    usable = np.flatnonzero(np.isfinite(gravity))
    if usable.size < FEWEST_STATIONS:
        return None
    if usable.size > _MOST_STATIONS:
        usable = np.random.default_rng(0).choice(usable, _MOST_STATIONS, replace=False)
    table = np.column_stack([gravity, against, against if instrument is None else instrument])
    patches = _patches(usable, stations[:, :2])
    most_bodies = _MOST_BODIES if len(patches) <= _MOST_PATCHES_WITH_BODIES else 0
    patches = [patch for patch in patches if _spacing(stations[patch]) < WIDEST_SPACING]
    patches = sorted(patches, key=lambda patch: -against[patch].std())[:most_patches]
    found = [_slope_in_patch(table[patch], stations[patch], most_bodies) for patch in patches]
    slopes = [slope for slope in found if slope is not None]
    if not slopes:
        return None
    values, stds = np.transpose(slopes)
    weights = stds**-2.0
    mean = np.average(values, weights=weights)
    # Patches that disagree by more than their errors widen the error of the mean (the Birge ratio).
    disagreement = np.sum(weights * (values - mean) ** 2) / max(len(slopes) - 1, 1)
    return Slope(float(mean), float(np.sqrt(max(disagreement, 1) / weights.sum())))


def _patches(members: Integers, places: Floats) -> list[Integers]:
    """Halve the stations across their longer side, until each part is small."""
    if members.size <= _LARGEST_PATCH:
        return [members]
    longer_side = np.ptp(places[members], axis=0).argmax()
    halves = np.array_split(members[np.argsort(places[members, longer_side], kind="stable")], 2)
    return [patch for half in halves for patch in _patches(half, places)]


def _spacing(stations: Floats) -> float:
    """Return the median distance to the nearest other place. It is infinite if there is none."""
    distances = cdist(stations[:, :2], stations[:, :2])
    return float(np.median(np.where(distances > 0, distances, np.inf).min(axis=1)))


def _slope_in_patch(table: Floats, stations: Floats, most_bodies: int) -> Slope | None:
    """Fit the columns gravity, quantity and instrument, and again without any blunders."""
    slope = None
    for _ in range(_MOST_ROUNDS):
        plane = _plane_basis(stations[:, :2])
        rough = table - plane @ (plane.T @ table)
        is_told = np.abs(rough[:, 1:]).max(axis=0) > 1e-9 * np.abs(table[:, 1:]).max(axis=0)
        if len(table) < FEWEST_STATIONS or not is_told.all():
            break
        field, masses = _geology(rough[:, 0], np.column_stack([plane, rough[:, 1]]), stations, most_bodies)
        geology = np.column_stack([plane, point_masses.linearized(stations, masses)])
        slope, whitening = _regress(rough, geology, field)
        if len(masses):
            # A real body is no point. What a free shape would do to the slope is part of the slope's error.
            shaped, _ = _regress(rough, np.column_stack([geology, point_masses.quadrupoles(stations, masses)]), field)
            slope = Slope(slope.value, float(np.hypot(shaped.std, shaped.value - slope.value)))

        residuals = whitening @ (rough[:, 0] - slope.value * rough[:, 1])
        left_out_errors = np.abs(whitening.T @ residuals) / np.maximum(np.linalg.norm(whitening, axis=0), 1e-30)
        scatter = robust.noise_level(left_out_errors)
        # A blunder spoils the predictions for its neighbours too, but by less.
        is_sound = left_out_errors <= max(_BLUNDER * scatter, left_out_errors.max() / 2)
        if is_sound.all():
            break
        table, stations = table[is_sound], stations[is_sound]
    return slope


def _regress(table: Floats, geology: Floats, field: _Field) -> tuple[Slope, Floats]:
    """Return the slope beside the columns of `geology`, and the whitening matrix that also takes those out."""
    basis = _basis(field.whitening @ geology)
    whitening = field.whitening - basis @ (basis.T @ field.whitening)
    gravity, against, instrument = (whitening @ table).T
    value = instrument @ gravity / (instrument @ against)
    # With few stations the noise is itself uncertain, and the slope has the variance of Student's t.
    n_free = len(table) - basis.shape[1] - 1
    noise = np.linalg.norm(gravity - value * against) / np.sqrt(n_free - 2)
    std = noise * np.linalg.norm(instrument) / abs(instrument @ against)
    return Slope(float(value), float(max(std, 1e-9 * abs(value), 1e-30))), whitening


def _plane_basis(places: Floats) -> Floats:
    """Return orthonormal columns for a level and a tilt. A straight profile has a tilt along it only."""
    directions, lengths, _ = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    return _basis(np.column_stack([np.ones(len(places)), directions[:, lengths > 1e-6 * lengths[0]]]))


def _basis(columns: Floats) -> Floats:
    """Return orthonormal columns with the same span."""
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    directions, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(directions[:, lengths > 1e-6 * lengths[0]])


def _geology(gravity: Floats, design: Floats, stations: Floats, most_bodies: int) -> tuple[_Field, Floats]:
    """Return the likeliest field beside the columns of `design`, and the places of the bodies.

    A body is kept if it lowers the Bayesian information criterion, at the price of four numbers.
    """
    distances = cdist(stations[:, :2], stations[:, :2])
    width = distances.max()
    spacing = _spacing(stations)
    # This is the covariance of the gravity of random point masses, half a length below the stations.
    spectra = [
        np.linalg.eigh((1 + (distances / length) ** 2) ** -1.5) for length in np.geomspace(spacing, width, _N_LENGTHS)
    ]

    def likeliest_field(masses: Floats) -> _Field:
        columns = np.column_stack([_basis(np.column_stack([design, point_masses.gravity(stations, masses)])), gravity])
        return min((_fit_field(columns, *spectrum) for spectrum in spectra), key=lambda field: field.deviance)

    masses: Floats = np.empty((0, 3))
    field = likeliest_field(masses)
    price = 4 * np.log(len(stations))
    for _ in range(min(most_bodies, len(stations) // _STATIONS_PER_BODY)):
        search = point_masses.Search(stations, gravity, design, spacing, width)
        trial = search.with_another(masses, field.whitening)
        # The field had taken up part of the body. Each is fitted again in the light of the other.
        trial = search.refined(trial, likeliest_field(trial).whitening)
        trial_field = likeliest_field(trial)
        if trial_field.deviance > field.deviance - price:
            break
        masses, field = trial, trial_field
    return field, masses


def _fit_field(columns: Floats, eigenvalues: Floats, eigenvectors: Floats) -> _Field:
    """Find the likeliest strength of a field of this covariance. The last column is fitted with the others."""
    variances = 1 + _FIELD_OVER_NOISE[:, None] * np.maximum(eigenvalues, 0)
    # The diagonal of R holds the determinant of the normal equations, and last the norm of the residuals.
    triangles = np.linalg.qr((eigenvectors.T @ columns) / np.sqrt(variances)[..., None], mode="r")
    logs = 2 * np.log(np.maximum(np.abs(np.diagonal(triangles, axis1=1, axis2=2)), 1e-300))
    n_free = len(columns) - columns.shape[1] + 1
    deviances = np.log(variances).sum(axis=1) + logs[:, :-1].sum(axis=1) + n_free * (logs[:, -1] - np.log(n_free))
    best = deviances.argmin()
    return _Field(float(deviances[best]), eigenvectors.T / np.sqrt(variances[best])[:, None])
