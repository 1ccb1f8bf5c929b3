"""What the readings of an FDEM survey say before any inversion: the uniform ground, and how deep the coils sense."""

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.kernels.layered import MU0
from geoinv.physics.fdem.coils import Coils
from geoinv.solvers.robust import median

_LEAST_UNIFORM = 1e-4  # S/m; it gives the default reference a logarithm, however resistive the ground
_TRIED_GROUNDS = np.logspace(-4, 1, 101)  # S/m; steps of 12 %
_PROBED_DEPTHS = np.geomspace(0.02, 20, 60)  # in lengths of the longest path from coil to coil by the surface
_LAYERS = 20  # far more than a meter has coils, so that the regularization limits the detail, and not the layers
_WIDE_BAND = 0.5  # decades; a meter whose frequencies span more sounds by frequency as well as by spacing
# These are our own choices.
_WEAK_INDUCTION = 0.25  # the path from coil to coil through the ground, in skin depths, up to which McNeill's is fair
_AIRBORNE = 10.0  # m; no meter is carried so high
_BIRD = 4.6  # m; the longest spacing of the meters that drones carry is less
_PREFERS_WEAK = 0.02  # a quadrature reading fits two grounds, of which the more resistive is the likelier
_BELOW_REACH = 1.25  # under flown coils, the last interface lies at least this many times as deep as they reach
# A meter's depth of exploration is that above which 70 % of its reading arises: 1.5 spacings for horizontal coils
# (McNeill, 1980). A sounding by frequency sees further, as it compares readings that differ only in their tails.
_SHARE_WITHIN_REACH = 0.7
_SHARE_WITHIN_REACH_BY_FREQUENCY = 0.9


def is_airborne(coils: Coils) -> bool:
    """Whether the coils are those of a helicopter's bird or of a plane, and not a ground meter under a drone."""
    return bool(coils.height.min() >= _AIRBORNE and coils.spacing.max() >= _BIRD)


class UniformGround:
    """The half-space that best explains a survey's typical readings.

    `readings` are in S/m, as (station, channel), with the quadrature channels first and then any in-phase ones.
    """

    def __init__(self, coils: Coils, readings: Floats) -> None:
        self._coils = coils = coils.at_typical_height()
        self._is_read: Mask = np.isfinite(readings).sum(axis=0) > 0
        per_conductivity = coils.mcneill(np.empty(0))(np.zeros((1, 1)))[0][0]
        sensing = self._is_read[: per_conductivity.size] & (per_conductivity > 0)
        ratios = np.abs(readings[:, : per_conductivity.size][:, sensing]) / per_conductivity[sensing]
        self.conductivity = max(median(ratios) if ratios.size else 0.0, _LEAST_UNIFORM)
        """In S/m."""
        paths = np.hypot(coils.spacing, 2 * coils.height)
        self._is_weak = sensing.any() and (paths / self._skin_depth(coils.frequency)).max() < _WEAK_INDUCTION
        if not self._is_weak:
            self.conductivity = self._fitted(np.nanmedian(readings[:, self._is_read], axis=0))
        self.reach = self._reach()
        """The depth in m that the deepest channel senses in this ground."""

    @property
    def _is_wide_band(self) -> bool:
        return bool(np.ptp(np.log10(self._coils.frequency)) > _WIDE_BAND)

    def _skin_depth(self, frequency: Floats) -> Floats:
        return 1 / np.sqrt(np.pi * MU0 * self.conductivity * frequency)

    def _fitted(self, typical: Floats) -> float:
        """The conductivity whose full response is nearest to the typical readings, each relative to its size."""
        responses, _ = self._coils.full(np.empty(0))(np.log(_TRIED_GROUNDS)[:, None])
        responses = responses[:, : self._is_read.size][:, self._is_read]
        misfits = (np.abs(responses - typical) / (np.abs(responses) + np.abs(typical))).mean(axis=1)
        return float(_TRIED_GROUNDS[np.argmin(misfits + _PREFERS_WEAK * np.log(_TRIED_GROUNDS))])

    def _reach(self) -> float:
        coils = self._coils
        depths = _PROBED_DEPTHS * np.hypot(coils.spacing, 2 * coils.height).max()
        respond = (coils.mcneill if self._is_weak else coils.full)(np.diff(depths, prepend=0))
        sensitivity = np.abs(respond(np.full((1, depths.size + 1), np.log(self.conductivity)))[1][0])
        sensitivity = sensitivity[: self._is_read.size][self._is_read[: len(sensitivity)]]
        is_by_frequency = self._is_wide_band and coils.spacing.max() < 2 * coils.spacing.min()
        share = _SHARE_WITHIN_REACH_BY_FREQUENCY if is_by_frequency or is_airborne(coils) else _SHARE_WITHIN_REACH
        return max(float(np.interp(share * row[-1], row[:-1], depths)) for row in sensitivity.cumsum(axis=1))

    def interfaces(self, depth: float | None, layers: int | None) -> Floats:
        """Return the depths, in m, of layers that thicken geometrically down to twice the longest spacing or more."""
        coils = self._coils
        if depth is None:
            depth = 2 * coils.spacing.max()
            if coils.height.min() > coils.spacing.max():  # from so high up, the height matters more than the spacing
                depth = max(depth, _BELOW_REACH * self.reach)
            if self._is_wide_band:  # sounding by frequency reaches further
                depth = max(depth, np.sqrt(self._skin_depth(coils.frequency).max() * coils.spacing.max()))
            depth = float(f"{depth:.2g}")
        # Depth plus this offset grows geometrically, so the top layer is a fraction of the shortest spacing.
        offset = min(coils.spacing.min(), depth / 3)
        return np.geomspace(offset, offset + depth, layers or _LAYERS)[1:] - offset
