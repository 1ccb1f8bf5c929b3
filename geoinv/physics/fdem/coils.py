"""What a set of coil pairs reads over a layered earth.

The secondary field over the primary, for coils a distance s apart at height h, is

    hcp: -s^3 int R exp(-2 h k) k^2 J0(k s) dk
    vcp: -s^2 int R exp(-2 h k) k   J1(k s) dk
    prp: -s^3 int R exp(-2 h k) k^2 J1(k s) dk
    vca: (hcp - vcp) / 2

with R the reflection coefficient at wavenumber k (Wait, 1982). A meter shows the quadrature part
times 4 / (w mu0 s^2), as apparent conductivity. The coils are horizontal coplanar (hcp), vertical
coplanar (vcp), perpendicular (prp) or vertical coaxial (vca).

The primary field on a transmitter's axis is twice as strong as that beside it, and points the other way. Airborne
contractors divide the coaxial secondary field by the strength of that primary and drop its sign, and so does vca.
It is then positive over conductive ground, and tends to a quarter of hcp as the coils rise. On a half-space itself
it vanishes with weak induction, where hcp and vcp read alike.

These Hankel transforms are done by a digital filter, with abscissae b_i and weights w_i for each Bessel function:

    int f(k) J(k s) dk = sum_i w_i f(b_i / s) / s

That asks for R at 401 wavenumbers for each coil, and R is the costly part. But k^2 R is smooth in ln k and simple
at both ends, so all the coils share some seventy samples of it, which are interpolated to each filter's points.
The filter and the interpolation are both linear, so they are folded into one weight for each sample and coil.

Where each station has its own height, the weights are those of the lowest station. The others are higher by a
"lift", and their samples are multiplied by exp(-2 k lift), which is smooth in ln k too.
"""

import copy
import math
from functools import cache, partial
from typing import Protocol, Self

import libdlf
import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.data.coils import reading_per_field
from geoinv.data.survey import Survey
from geoinv.kernels.layered import MU0, Transform, coil_responses, coil_responses_of_free_layers
from geoinv.solvers.robust import median

_CALIBRATION_GROUND = 0.05  # S/m: GF Instruments scale their meters to read true over this half-space

# The samples of R are our own choice. More of them, over a wider range, trade time for accuracy.
_LEAST_WAVENUMBER = 2e-5  # over the longest spacing
_LEAST_WAVENUMBER_IN_FLIGHT = 5e-4  # over the greatest height, where that asks for a lower one
_DECAY = 30  # the samples end where k times the shortest length that matters reaches this; exp(-30) is 1e-13
_LEAST_LENGTH = 1e-4  # of the shortest spacing; it ends the samples for coils that lie on a half-space
_SAMPLE_STEP = 0.3  # in ln k, while the induction number is under 1
_REFINEMENT_POWER = 0.4  # above that, the step shrinks as this power of the induction number
_SEA_WATER = 4.0  # S/m: the most conductive ground that the step allows for
_STENCIL = 8  # samples in each interpolation
_BARYCENTRIC = np.array([(-1) ** node * math.comb(_STENCIL - 1, node) for node in range(_STENCIL)])
_NUDGE = 1e-30  # it keeps a point that lies on a sample from dividing by zero


class Response(Protocol):
    """The readings of a survey's coils as a function of the layers' conductivities."""

    def __call__(self, models: Floats, which: Integers | None = None) -> tuple[Floats, Floats]:
        """Return the readings in S/m, as (row, reading), and their Jacobian, as (row, reading, layer).

        `models` is ln conductivity in S/m, as (row, layer). `which` holds the index of each row's station among all
        those of the survey, and is 0, 1, 2 and so on by default. It matters only if the stations' heights vary.

        For N free layers, each row of `models` goes on with ln thickness in m of the first N - 1, and so does the
        Jacobian.
        """


class Coils:
    """The coil pairs of a survey, each with an orientation, a spacing in m, a frequency in Hz and a height in m.

    Where the stations' heights vary, `height` is that at the median station, and only `full` and `mcneill` follow
    each station's own. The methods take the `thickness`, in m, of each layer above the half-space.
    """

    def __init__(self, survey: Survey) -> None:
        self.orientation = survey.values_of("orientation")
        self.spacing = survey.values_of("spacing")
        self.frequency = survey.values_of("frequency")
        station_height = survey.values_of("station_height") if "station_height" in survey else np.zeros(1)
        self.height = survey.values_of("height") + median(station_height)
        self._lowest_height = survey.values_of("height") + station_height.min()
        self._lift = station_height - station_height.min() if np.ptp(station_height) > 0 else None
        """How far each station is above the lowest, in m; or None if all are at one height."""
        self.per_field = reading_per_field(self.frequency, self.spacing)
        """The reading, in S/m, for a secondary field as large as the primary."""
        if "calibration_height" in survey:
            self._gain = self._calibration_gain(survey.values_of("calibration_height"))
        else:
            self._gain = np.ones(self.spacing.size)
        self.per_field = self.per_field * self._gain

    @property
    def heights_vary(self) -> bool:
        """Whether the coils are higher at some stations than at others."""
        return self._lift is not None

    def at_typical_height(self) -> Self:
        """Return these coils with every station at the median height; or themselves, if the heights do not vary."""
        if not self.heights_vary:
            return self
        level = copy.copy(self)
        level._lowest_height = self.height
        level._lift = None
        return level

    def _calibration_gain(self, height: Floats) -> Floats:
        """Return the factor that makes each coil read true at this height over the calibration ground; 1 for NaN."""
        over_half_space = self._full(np.nan_to_num(height), lift=None, thickness=np.empty(0))
        readings, _ = over_half_space(np.log([[_CALIBRATION_GROUND]]))
        quadrature = readings[0, : height.size]
        return np.where(np.isnan(height), 1, _CALIBRATION_GROUND / quadrature)

    def full(self, thickness: Floats) -> Response:
        """Return the exact response: all the coils' quadrature readings, then their in-phase parts on that scale."""
        return self._full(self._lowest_height, self._lift, thickness)

    def full_of_free_layers(self) -> Response:
        """As `full`, for layers whose thicknesses are part of the model. The top one may be as thin as it likes."""
        transform = self._hankel_transform(self._lowest_height, self._lift, thickness=np.empty(0))
        return partial(_full_response_of_free_layers, transform, self._lift)

    def _full(self, height: Floats, lift: Floats | None, thickness: Floats) -> Response:
        """Return the exact response at each coil's `height` plus each station's `lift`."""
        return partial(_full_response, self._hankel_transform(height, lift, thickness), lift, thickness)

    def _hankel_transform(self, height: Floats, lift: Floats | None, thickness: Floats) -> Transform:
        """Return the wavenumbers and the frequencies at which R is sampled, and the weights that sum it to readings."""
        log_wavenumber = self._log_wavenumbers(height, lift, thickness)
        wavenumber = np.exp(log_wavenumber)
        frequencies, frequency_index = np.unique(self.frequency, return_inverse=True)
        weights = np.zeros((frequencies.size, wavenumber.size, self.spacing.size))

        # With k = b / s, each transform is -sum_i tap_i (k s)^2 R(k). That of vcp has one power of k s less.
        abscissae, j0, j1 = _filter()
        bessel_weights = {"hcp": j0, "vcp": j1 / abscissae, "prp": j1, "vca": (j0 - j1 / abscissae) / 2}
        for spacing in set(self.spacing.tolist()):  # coils of one spacing share the interpolation
            coils = np.flatnonzero(self.spacing == spacing)
            points = abscissae / spacing
            decay_in_air = np.exp(-2 * height[coils, None] * points)
            # Below the first sample R is level, at -1, and so k^2 R falls as k^2.
            fall = np.minimum(points / wavenumber[0], 1) ** 2
            taps = np.array([bessel_weights[each] for each in self.orientation[coils]]) * decay_in_air * fall
            on_samples = _interpolation_sums(log_wavenumber, np.log(points), taps) * (spacing * wavenumber) ** 2
            weights[frequency_index[coils], :, coils] = -self.per_field[coils, None] * on_samples
        longest = max(self.spacing.max(), height.max() + (0 if lift is None else lift.max()))
        return Transform(wavenumber, frequencies, weights, float(longest))

    def _log_wavenumbers(self, height: Floats, lift: Floats | None, thickness: Floats) -> Floats:
        """Return the evenly spaced ln k, with k in 1/m, at which R is sampled. Above them k^2 R is held level."""
        lowest = _LEAST_WAVENUMBER / self.spacing.max()
        greatest_height = height.max() + (0 if lift is None else lift.max())
        if greatest_height > 0:
            lowest = min(lowest, _LEAST_WAVENUMBER_IN_FLIGHT / greatest_height)

        # At large k, either the path through the air has damped the integrand, or the field sees only the top layer.
        # Samples that are multiplied by exp(-2 k lift) do not level off there, and so only the first will do for them.
        top_layer = thickness[0] if thickness.size and lift is None else 0
        damping_length = max(2 * height.min(), top_layer, _LEAST_LENGTH * self.spacing.min())
        highest = max(_DECAY / damping_length, _DECAY / self.spacing.min())

        # Strong induction makes the integral cancel, and asks for finer samples.
        induction_number = (self.spacing * np.sqrt(2 * np.pi * self.frequency * MU0 * _SEA_WATER)).max()
        step = _SAMPLE_STEP / max(induction_number, 1) ** _REFINEMENT_POWER
        return np.arange(np.log(lowest), np.log(highest), step)

    def mcneill(self, thickness: Floats) -> Response:
        """Return the low-induction-number response (McNeill, 1980), which has no in-phase part.

        A reading is the sum of the layers' conductivities, each times a share that depends only on the geometry.
        """
        tops = np.append(0, np.cumsum(thickness))
        if self._lift is None:
            return partial(_linear_response, -np.diff(self.below(tops), append=0))
        return partial(self._mcneill_at_own_heights, tops)

    def _mcneill_at_own_heights(
        self, tops: Floats, models: Floats, which: Integers | None = None
    ) -> tuple[Floats, Floats]:
        """Return McNeill's response of layers with these `tops`. A station's lift puts each that much further away."""
        lift = _lift_of_rows(self._lift, len(models), which)
        distance = lift[:, None, None] + self._lowest_height[:, None] + tops
        cumulative = self._cumulative_response(distance / self.spacing[:, None])
        return _linear_response(-np.diff(cumulative, append=0), models)

    def mcneill_of_free_layers(self, models: Floats, which: Integers | None = None) -> tuple[Floats, Floats]:
        """McNeill's `Response`, for layers whose thicknesses are part of the model."""
        log_conductivity, log_thickness = np.array_split(models, 2, axis=1)
        thickness = np.exp(log_thickness)[:, None, :]
        tops = np.insert(np.cumsum(thickness, axis=2), 0, 0.0, axis=2)
        lift = _lift_of_rows(self._lift, len(models), which)
        z = (lift[:, None, None] + self._lowest_height[:, None] + tops) / self.spacing[:, None]
        readings, by_conductivity = _linear_response(-np.diff(self._cumulative_response(z), append=0), log_conductivity)

        # As an interface sinks, the layer above it takes the place of that below. A thicker layer sinks all below it.
        by_depth = -np.diff(np.exp(log_conductivity))[:, None, :] * self._kernels(z[..., 1:])
        by_thickness = thickness * np.cumsum(by_depth[..., ::-1], axis=2)[..., ::-1]
        return readings, np.concatenate([by_conductivity, by_thickness], axis=2)

    def below(self, depths: Floats) -> Floats:
        """Return McNeill's cumulative response: each coil's reading for 1 S/m everywhere below each depth, in m."""
        return self._cumulative_response(self._in_spacings(depths))

    def _cumulative_response(self, z: Floats) -> Floats:
        """Return the readings for 1 S/m everywhere beyond `z` spacings below the coils, as (..., coil, depth)."""
        root = np.sqrt(4 * z**2 + 1)
        shares = self._by_orientation(hcp=1 / root, vcp=root - 2 * z, prp=1 - 2 * z / root)
        return shares * self._gain[:, None]

    def kernels(self, depths: Floats) -> Floats:
        """Return each coil's reading for 1 S/m in a metre at each depth, which is minus the derivative of `below`."""
        return self._kernels(self._in_spacings(depths))

    def _kernels(self, z: Floats) -> Floats:
        """Return the readings for 1 S/m in a metre at `z` spacings below the coils, as (..., coil, depth)."""
        root = np.sqrt(4 * z**2 + 1)
        shares = self._by_orientation(hcp=4 * z / root**3, vcp=2 - 4 * z / root, prp=2 / root**3)
        return shares * (self._gain / self.spacing)[:, None]

    def _in_spacings(self, depths: Floats) -> Floats:
        """Return the distance from each coil pair down to each depth, over the pair's spacing."""
        return (self.height[:, None] + depths) / self.spacing[:, None]

    def _by_orientation(self, hcp: Floats, vcp: Floats, prp: Floats) -> Floats:
        """Take each coil's row from the array for its orientation. That of vca follows from two of the others."""
        orientation = self.orientation[:, None]
        coplanar = np.where(orientation == "hcp", hcp, vcp)
        return np.where(orientation == "prp", prp, np.where(orientation == "vca", (hcp - vcp) / 2, coplanar))


def _full_response(
    transform: Transform,
    lift: Floats | None,
    thickness: Floats,
    models: Floats,
    which: Integers | None = None,
) -> tuple[Floats, Floats]:
    """Call the kernel. A worker finds this function by its name; a kernel would be sent whole, and compiled again."""
    return coil_responses(transform, _lift_of_rows(lift, len(models), which), models, thickness)


def _full_response_of_free_layers(
    transform: Transform,
    lift: Floats | None,
    models: Floats,
    which: Integers | None = None,
) -> tuple[Floats, Floats]:
    lift_of_rows = _lift_of_rows(lift, len(models), which)
    return coil_responses_of_free_layers(transform, lift_of_rows, models)


def _linear_response(shares: Floats, models: Floats, which: Integers | None = None) -> tuple[Floats, Floats]:
    """Sum the layers' conductivities times their `shares`, which are (coil, layer) or (row, coil, layer)."""
    jacobian = shares * np.exp(models)[:, None, :]
    return jacobian.sum(axis=2), jacobian


def _lift_of_rows(lift: Floats | None, n_rows: int, which: Integers | None) -> Floats:
    """Return the lift, in m, of the station of each row of models."""
    if lift is None:
        return np.zeros(n_rows)
    of_rows = lift[:n_rows] if which is None else lift[which]
    if of_rows.shape != (n_rows,):  # the kernel does not check its indices
        raise ValueError(f"There are {n_rows} models for {of_rows.size} stations.")
    return of_rows


@cache
def _filter() -> Floats:
    """Return the abscissae and the J0 and J1 weights of Key's (2009) digital Hankel filter.

    His shorter filter of 2012 has large weights of alternating sign at its first abscissae. It errs by per cents
    where the response comes from there, as it does for short coils that are flown high or over resistive ground.
    """
    return np.array(libdlf.hankel.key_401_2009())


def _interpolation_sums(nodes: Floats, points: Floats, taps: Floats) -> Floats:
    """Return weights w on the evenly spaced `nodes` for which sum(w f(nodes)) is nearly sum(taps f(points)).

    The function f is interpolated by Lagrange's polynomials in barycentric form, and is held level beyond the nodes.
    There is a row of weights for each row of `taps`.
    """
    position = ((points - nodes[0]) / (nodes[1] - nodes[0])).clip(0, nodes.size - 1)
    first_node = (position.astype(int) - _STENCIL // 2 + 1).clip(0, nodes.size - _STENCIL)
    stencil = first_node + np.arange(_STENCIL)[:, None]
    shares = _BARYCENTRIC[:, None] / (position - stencil + _NUDGE)
    shares /= shares.sum(axis=0)
    return np.array([np.bincount(stencil.ravel(), (shares * row).ravel(), nodes.size) for row in taps], dtype=float)
