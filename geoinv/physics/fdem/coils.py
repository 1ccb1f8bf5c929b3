"""What a set of coil pairs reads over a layered earth.

The secondary field over the primary, for coils a distance s apart at height h, is

    hcp: -s^3 int R exp(-2 h k) k^2 J0(k s) dk
    vcp: -s^2 int R exp(-2 h k) k   J1(k s) dk
    prp: -s^3 int R exp(-2 h k) k^2 J1(k s) dk

with R the reflection coefficient at wavenumber k (Wait, 1982). A meter shows the quadrature part
times 4 / (w mu0 s^2), as apparent conductivity.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import libdlf
import numpy as np

from geoinv.arrays import Floats
from geoinv.data.survey import Survey
from geoinv.kernels.layered import MU0, coil_responses

Response = Callable[[Floats], tuple[Floats, Floats]]
"""From log conductivity (stations, layers) to readings in S/m and their Jacobian."""

_CALIBRATION_GROUND = 0.05  # S/m: GF Instruments scale their meters to read true over this half-space
_SAMPLE_STEP = 0.3  # in ln k
_SEA_WATER = 4.0  # S/m
_STENCIL = 8
_BARYCENTRIC = np.array([(-1) ** node * math.comb(_STENCIL - 1, node) for node in range(_STENCIL)])


class Coils:
    """The coil pairs of a survey."""

    def __init__(self, survey: Survey) -> None:
        self.orientation, self.spacing, self.frequency, self.height = (
            survey[name].values for name in ("orientation", "spacing", "frequency", "height")
        )
        self.per_field = 4 / (2 * np.pi * self.frequency * MU0 * self.spacing**2)
        """The reading, in S/m, for a secondary field as large as the primary."""
        if "calibration_height" in survey:
            height = survey["calibration_height"].values
            uniform = self._full(np.nan_to_num(height), np.empty(0))(np.log([[_CALIBRATION_GROUND]]))[0]
            self._gain = np.where(np.isnan(height), 1, _CALIBRATION_GROUND / uniform[0, : height.size])
        else:
            self._gain = np.ones(self.spacing.size)
        self.per_field = self.per_field * self._gain

    def full(self, thickness: Floats) -> Response:
        """The exact response: every coil's quadrature reading, then its in-phase part on the same scale."""
        return self._full(self.height, thickness)

    def _full(self, height: Floats, thickness: Floats) -> Response:
        # k^2 R is smooth in ln k and levels off at both ends, so all the coils can share some fifty
        # samples of it, interpolated to the hundreds of points that each one's filter asks for.
        reach = 30 / max(2 * height.min(), thickness[0] if thickness.size else 0, 1e-4 * self.spacing.min())
        # Strong induction makes the integral cancel, and asks for finer samples.
        induction = (self.spacing * np.sqrt(2 * np.pi * self.frequency * MU0 * _SEA_WATER)).max()
        step = _SAMPLE_STEP / max(induction, 1) ** 0.4
        logs = np.arange(np.log(2e-5 / self.spacing.max()), np.log(max(reach, 30 / self.spacing.min())), step)
        wavenumber = np.exp(logs)
        frequency, band = np.unique(self.frequency, return_inverse=True)
        weights = np.zeros((frequency.size, logs.size, self.spacing.size))
        base, j0, j1 = _filter()
        for coil, (orientation, spacing) in enumerate(zip(self.orientation, self.spacing, strict=True)):
            taps = {"hcp": j0, "vcp": j1 / base, "prp": j1}[orientation] * np.exp(-2 * height[coil] * base / spacing)
            on_samples = _interpolation_sums(logs, np.log(base / spacing), taps)
            weights[band[coil], :, coil] = -self.per_field[coil] * (spacing * wavenumber) ** 2 * on_samples
        return partial(_respond, wavenumber, frequency, weights, thickness)

    def mcneill(self, thickness: Floats) -> Response:
        """The low-induction-number response (McNeill, 1980), which is linear and has no in-phase part."""
        shares = -np.diff(self.below(np.append(0, np.cumsum(thickness))), axis=1, append=0)

        def respond(models: Floats) -> tuple[Floats, Floats]:
            jacobian = shares * np.exp(models)[:, None, :]
            return jacobian.sum(axis=2), jacobian

        return respond

    def below(self, depths: Floats) -> Floats:
        """McNeill's reading of each coil pair for 1 S/m everywhere below each depth, in m."""
        depth, kind = (self.height[:, None] + depths) / self.spacing[:, None], self.orientation[:, None]
        root = np.sqrt(4 * depth**2 + 1)
        shares = np.select([kind == "hcp", kind == "vcp"], [1 / root, root - 2 * depth], 1 - 2 * depth / root)
        return shares * self._gain[:, None]

    def kernels(self, depths: Floats) -> Floats:
        """The reading for 1 S/m in a metre at each depth: minus the derivative of `below`."""
        depth, kind = (self.height[:, None] + depths) / self.spacing[:, None], self.orientation[:, None]
        root = np.sqrt(4 * depth**2 + 1)
        shares = np.select([kind == "hcp", kind == "vcp"], [4 * depth / root**3, 2 - 4 * depth / root], 2 / root**3)
        return shares * (self._gain / self.spacing)[:, None]


def _respond(
    wavenumber: Floats, frequency: Floats, weights: Floats, thickness: Floats, models: Floats
) -> tuple[Floats, Floats]:
    """A plain function, which reaches a worker by its name. A kernel would be sent whole, and compiled again."""
    return coil_responses(wavenumber, frequency, weights, models, thickness)


@cache
def _filter() -> Floats:
    """The abscissae and the J0 and J1 weights of Key's (2012) digital Hankel filter."""
    return np.array(libdlf.hankel.key_201_2012())


def _interpolation_sums(nodes: Floats, points: Floats, taps: Floats) -> Floats:
    """Weights on evenly spaced `nodes` that stand for `taps` on a function interpolated at `points`."""
    position = np.clip((points - nodes[0]) / (nodes[1] - nodes[0]), 0, nodes.size - 1)
    stencil = np.clip(position.astype(int) - _STENCIL // 2 + 1, 0, nodes.size - _STENCIL)[:, None] + np.arange(_STENCIL)
    # Lagrange's polynomials in barycentric form; the nudge keeps a point on a node from dividing by zero.
    shares = _BARYCENTRIC / (position[:, None] - stencil + 1e-30)
    shares *= (taps / shares.sum(axis=1))[:, None]
    return np.bincount(stencil.ravel(), shares.ravel(), nodes.size).astype(float)
