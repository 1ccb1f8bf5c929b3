"""The method multistart: a few layers with free thicknesses under each sounding, from several starts.

The smooth model comes first. It gives starts, a first noise level and the outliers, and shows how well any layered
earth can fit. Layers are then added one at a time, each fit starting also from the one before. The last is held
against three others: the smooth model, a layer fewer, and the same layers with nothing fixed.
"""

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import Progress, silent
from geoinv.resources import at_most_threads, single_threaded_blas
from geoinv.solvers.few_layers import intervals, starts
from geoinv.solvers.few_layers.lateral import LateralObjective, joint_fit
from geoinv.solvers.few_layers.layering import Layering
from geoinv.solvers.few_layers.noise import Residuals, with_shared_smooth_errors
from geoinv.solvers.few_layers.search import LayerFit, Search
from geoinv.solvers.problem import FewLayerProblem
from geoinv.solvers.request import Request
from geoinv.solvers.solution import FewLayerSolution, LayerChecks
from geoinv.solvers.soundings import gcv_cooling
from geoinv.solvers.soundings.gauss_newton import SOUNDINGS_PER_THREAD

_FEWEST_DATA_ALONE = 3  # in a sounding; with fewer, a smooth model cannot tell noise from layers without its neighbours


class _Fits:
    """The best fit with each number of layers, computed when it is first asked for."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self._alone: dict[int, LayerFit] = {}
        self._final: dict[int, LayerFit] = {}

    def of(self, n_layers: int) -> LayerFit:
        """Return the fit with so many layers, under any lateral constraints."""
        if n_layers not in self._final:
            self._final[n_layers] = self._constrained(self._each_alone(n_layers))
        return self._final[n_layers]

    def with_nothing_fixed(self, n_layers: int) -> LayerFit:
        """Return the same with all the layers free."""
        return self._constrained(self.search.best_fit(Layering(n_layers), self.of(n_layers)))

    def _each_alone(self, n_layers: int) -> LayerFit:
        if n_layers not in self._alone:
            fewer = self._each_alone(n_layers - 1) if n_layers > 1 else None
            layering = Layering(n_layers, self.search.problem.fixed.within(n_layers))
            self._alone[n_layers] = self.search.best_fit(layering, fewer)
        return self._alone[n_layers]

    def _constrained(self, alone: LayerFit) -> LayerFit:
        has_ties = self.search.problem.smooth.is_coupled and alone.objective.layering.is_free.any()
        return joint_fit(self.search, alone) if has_ties else alone


def solve(problem: FewLayerProblem, request: Request, progress: Progress = silent) -> FewLayerSolution:
    """Invert every sounding for a few layers, alone or under lateral constraints."""
    soundings = problem.smooth
    if np.median(np.count_nonzero(soundings.weights, axis=1)) >= _FEWEST_DATA_ALONE:
        soundings = soundings.for_pilot()
    smooth = with_shared_smooth_errors(gcv_cooling.solve(soundings, Request(rule_is_default=True), progress))
    with single_threaded_blas(), at_most_threads(len(soundings.data) // SOUNDINGS_PER_THREAD):
        search = Search(problem, smooth, Residuals.of_smooth_model(soundings.for_pilot(), smooth), progress)
        fits = _Fits(search)
        n_layers = _fewest_that_fit(fits)
        fit = fits.of(n_layers)
        checks = _checks(fits, n_layers)
        ends = None
        if request.wants_appraisal:
            ends = intervals.of_fit(fit, _rivals(fits, n_layers, checks.is_spare), progress)
    return _solution(search, fit, checks, ends)


def _fewest_that_fit(fits: _Fits) -> int:
    """Return the first number of layers on offer that neither the smooth model nor one more layer clearly betters."""
    *fewer, most = fits.search.problem.layer_counts
    for n_layers in fewer:
        residuals = fits.of(n_layers).residuals
        if residuals.is_clearly_worse_than(fits.search.smooth_residuals).any():
            continue
        if not residuals.is_clearly_worse_than(fits.of(n_layers + 1).residuals).any():
            return n_layers
    return most


def _checks(fits: _Fits, n_layers: int) -> LayerChecks:
    fixed = fits.search.problem.fixed
    residuals = fits.of(n_layers).residuals
    nowhere: Mask = np.zeros(residuals.noise.size, dtype=bool)
    checks = LayerChecks(residuals.is_clearly_worse_than(fits.search.smooth_residuals), False, nowhere, nowhere, None)
    if fixed.fewest_layers < n_layers:  # otherwise the user has vouched for the last layer
        has_spare_layer, is_spare = fits.of(n_layers - 1).residuals.fits_as_well_as(residuals)
        checks = checks._replace(has_spare_layer=has_spare_layer, is_spare=is_spare)
    if fixed.fewest_layers:
        free = fits.with_nothing_fixed(n_layers)
        checks = checks._replace(
            contradicts_fixed=residuals.is_clearly_worse_than(free.residuals),
            free_quantities=Layering(n_layers).quantities(free.point.unknowns)[0],
        )
    return checks


def _rivals(fits: _Fits, n_layers: int, is_spare: Mask) -> Floats:
    """Return models that the intervals must allow for, as (sounding, rival, unknown): mostly just the best.

    But where a layer is spare, the best model has spent it on noise, and the true one may have it anywhere.
    """
    best = fits.of(n_layers).point.unknowns[:, None]
    if not is_spare.any():
        return best
    split = starts.by_splitting(fits.of(n_layers - 1).layers, fits.search.problem.interfaces)
    return np.where(is_spare[:, None, None], split, best)


def _solution(search: Search, fit: LayerFit, checks: LayerChecks, ends: Floats | None) -> FewLayerSolution:
    """The run has converged if at least half of the soundings have."""
    objective, residuals, smooth = fit.objective, fit.residuals, search.smooth
    lateral_std = None
    if isinstance(objective, LateralObjective):
        lateral_std = np.full(objective.layering.is_free.size, np.nan)
        lateral_std[objective.layering.independent] = np.sqrt(objective.variances)
    converged = fit.converged
    return FewLayerSolution(
        model=fit.layers,
        predicted=fit.point.predicted,
        beta=None,
        noise=float(np.median(residuals.noise)),
        degrees_of_freedom=float(residuals.effective_dof.sum()),
        converged=bool(converged.mean() >= 0.5),
        reason=f"the layers have settled for {converged.sum():,} of {converged.size:,} soundings",
        iterations=fit.local_minima.shape[1],  # the starts
        betas=np.full(converged.size, np.nan),
        noises=residuals.noise,
        each_converged=converged,
        outliers=residuals.outliers,
        sensitivity=smooth.sensitivity,
        is_floored=np.zeros_like(converged),
        fit_levels=residuals.level,
        quantities=objective.layering.quantities(fit.point.unknowns)[0],
        is_free=objective.layering.is_free,
        interval_ends=ends,
        lateral_std=lateral_std,
        checks=checks,
        smooth=smooth,
    )
