"""What a solver returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.solvers.record import Counts
from geoinv.solvers.screening.candidates import Findings


class ControlCheck(NamedTuple):
    """How a model whose cells were bounded one by one compares with a free one; see `solvers.control`."""

    free_noise: float
    """The noise estimate without those bounds."""
    is_cancelled: bool
    """Whether the data lack the bodies that the bounds demand, so that the rest of the model has to cancel them."""


class Appraisal(NamedTuple):
    """How far a model can be trusted. The arrays have a value for each unknown; see `solvers.appraisal`."""

    resolution: Floats
    """The diagonal of the model resolution matrix."""
    std: Floats
    """The posterior standard deviation."""
    constraint: Floats
    """The share of the prior variance that the data remove."""
    effective_dof: float
    """The sum of the resolution."""
    is_exact: bool
    """False if it was estimated from random samples."""
    is_own: bool = True
    """False if it is that of the default method's model, which stands in for one that minimizes no smooth objective."""


@dataclass
class Solution:
    """The record that every method returns.

    `misfit` is the sum of the squared residuals, each over its error relative to a typical datum's. `model_norm`
    is the penalty |W (x - x0)|^2, and `noise` is the estimated standard deviation of a typical datum. `reason`
    says why the method stopped. `history` has an array for each fact noted along the way, and `counts` the cost.

    For the linear methods of Haber (1997), `filter_factors()` gives the singular values and the share of each
    one's component that the model holds. An approximate Jacobian leaves an `error_bound`.
    """

    model: Floats
    predicted: Floats
    beta: float | None
    noise: float
    degrees_of_freedom: float | None
    converged: bool
    reason: str
    iterations: int = 1
    rule: str | None = None  # if it is not the one that was asked for
    leave_one_out: float | None = None
    noise_rise: float = 1.0  # the factor by which bounds have raised the noise estimate
    is_draft: bool = False  # whether work on the bounds was left out, as the request allowed
    noise_dof: float | None = None  # of the noise estimate, if they are not those of the misfit
    coefficients: Floats = field(default_factory=lambda: np.empty(0))
    curve: dict[str, Floats] = field(default_factory=dict, repr=False)
    method: str = ""
    misfit: float = np.nan
    model_norm: float | None = None
    history: dict[str, Floats] = field(default_factory=dict, repr=False)
    counts: Counts = field(default_factory=Counts)
    warnings: list[str] = field(default_factory=list)
    error_bound: float | None = None
    control: ControlCheck | None = None  # if single cells were bounded
    n_fitted: int = 0
    outliers: Mask = field(default_factory=lambda: np.empty(0, dtype=bool), repr=False)
    deviations: Floats = field(default_factory=lambda: np.empty(0), repr=False)  # each residual over its noise
    appraisal: Appraisal | None = field(default=None, repr=False)
    findings: Findings | None = field(default=None, repr=False)  # if the survey was screened
    eigenpairs: tuple[Floats, Floats] | None = field(default=None, repr=False)  # of K, where they were computed
    filter_factors: Callable[[], tuple[Floats, Floats]] | None = field(default=None, repr=False)

    @property
    def level(self) -> float:
        """The RMS misfit that a sound model of a typical datum leaves. Here that is the noise."""
        return self.noise


class SmoothErrors(NamedTuple):
    """The signs of smooth errors in each sounding's curves; see `solvers.soundings.caution`."""

    is_correlated: Mask
    is_too_close: Mask
    """Whether GCV's fit was far closer than the stated errors."""
    variance: Floats
    """That of white noise which would mislead the model as much, or 0 where there is no sign."""
    detail_lost: Floats | None = None
    """The most by which the larger weight changed any unknown of each sounding; None if GCV's weight was kept."""


@dataclass(kw_only=True)
class SoundingSolution(Solution):
    """A solution with a row for each sounding. Its `beta` and `noise` are medians.

    `sensitivity` is each layer's summed effect on the data, in units of the noise.
    """

    betas: Floats
    noises: Floats
    each_converged: Mask
    sensitivity: Floats
    smooth_errors: SmoothErrors | None = None
    """None if the data are no curves, or were not looked at."""
    is_floored: Mask | None = None
    """Where the problem's `least_misfit` decided the weight; None if it was not applied."""
    is_raised: Mask | None = None
    """Where that, or smooth errors, gave a larger weight than GCV's."""
    fit_levels: Floats | None = None
    """The RMS misfit that each sounding should be left with, if that may be more than its noise."""
    gcv_predicted: Floats | None = None
    """The data of GCV's own model, if that was found on the way."""

    @property
    def levels(self) -> Floats:
        """Each sounding's `fit_levels`, or else its noise."""
        return self.noises if self.fit_levels is None else self.fit_levels

    @property
    def level(self) -> float:
        """The median of the `levels`."""
        return float(np.median(self.levels))

    @property
    def freely_predicted(self) -> Floats:
        """The data of the closest model that noise allows, so that what it misses is the fault of the data."""
        return self.predicted if self.gcv_predicted is None else self.gcv_predicted


class LayerChecks(NamedTuple):
    """How the fit of a few layers compares with others. Each mask has an entry for each sounding."""

    is_worse_than_smooth: Mask
    has_spare_layer: bool
    """Whether one layer fewer fits the survey as well."""
    is_spare: Mask
    """Whether it fits each sounding as well."""
    contradicts_fixed: Mask
    """Whether the same layers fit clearly better with nothing fixed."""
    free_quantities: Floats | None
    """The `quantities` of that fit, or None if no sounding contradicts what is fixed."""


@dataclass(kw_only=True)
class FewLayerSolution(SoundingSolution):
    """A solution whose `model` is the logarithms of N values and then of N - 1 thicknesses in m.

    Its `sensitivity` is that of the `smooth` solution, and its `fit_levels` are the noise that the intervals allow for.
    """

    quantities: Floats
    """The `model`, and then the logarithms of the depths of the N - 1 interfaces."""
    is_free: Mask
    """False for each of the quantities that is fixed."""
    interval_ends: Floats | None
    """Those of each quantity's 95 % interval, as (sounding, quantity, side), and infinite where it is open."""
    lateral_std: Floats | None
    """The difference between usual neighbours that the constraints allow in each quantity, or NaN if it is not tied."""
    checks: LayerChecks
    smooth: SoundingSolution

    @property
    def freely_predicted(self) -> Floats:
        """The data of the smooth model."""
        return self.smooth.freely_predicted
