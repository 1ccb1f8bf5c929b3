"""The method multistart: a few layers with free thicknesses under each sounding, from several starts.

The smooth model comes first. It gives starts, a first noise level and the outliers, and shows how well any layered
earth can fit. Layers are then added one at a time, each fit starting also from the one before. The last is held
against three others: the smooth model, a layer fewer, and the same layers with nothing fixed.
"""

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import Progress, silent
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
from geoinv.threads import at_most_threads, single_threaded_blas

_FEWEST_DATA_ALONE = 3  # in a sounding; with fewer, a smooth model cannot tell noise from layers without its neighbours
_ONE_SIDED = 0.9  # of the soundings; our own choice


class _Fits:
    """The best fit with each number of layers, computed when it is first asked for."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self._alone: dict[int, LayerFit] = {}
        self._final: dict[int, LayerFit] = {}

    def of(self, n_layers: int) -> LayerFit:
        """Return the fit with so many layers, under any lateral constraints."""
        if n_layers not in self._final:
            self._final[n_layers] = self._constrained(self.each_alone(n_layers))
        return self._final[n_layers]

    def with_nothing_fixed(self, n_layers: int) -> LayerFit:
        """Return the same with all the layers free."""
        return self._constrained(self.search.best_fit(Layering(n_layers), self.of(n_layers)))

    def each_alone(self, n_layers: int) -> LayerFit:
        """Return the fit with so many layers, without lateral constraints."""
        if n_layers not in self._alone:
            fewer = self.each_alone(n_layers - 1) if n_layers > 1 else None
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
            if problem.smooth.is_coupled and not problem.smooth.pooled and checks.is_spare.any():
                # The constraints carry a layer on past where it ends, and cannot take its thickness to nothing.
                alone = intervals.of_fit(fits.each_alone(n_layers), _rivals(fits, n_layers, checks.is_spare), progress)
                ends[checks.is_spare] = intervals.spanning(ends, alone)[checks.is_spare]
    return _solution(search, fit, checks, ends)


def _fewest_that_fit(fits: _Fits) -> int:
    """Return the first number of layers on offer that neither the smooth model nor one more layer clearly betters.

    If the smooth model betters them all, as when a fixed value is wrong, it is the first that one more does not.
    """
    *fewer, most = fits.search.problem.layer_counts

    def fits_well(n_layers: int) -> bool:
        return not fits.of(n_layers).residuals.is_clearly_worse_than(fits.search.smooth_residuals).any()

    def is_enough(n_layers: int) -> bool:
        return not fits.of(n_layers).residuals.is_clearly_worse_than(fits.of(n_layers + 1).residuals).any()

    for n_layers in fewer:
        if fits_well(n_layers) and is_enough(n_layers):
            return n_layers
    return most if not fewer or fits_well(most) else next(filter(is_enough, fewer), most)


def _checks(fits: _Fits, n_layers: int) -> LayerChecks:
    fixed = fits.search.problem.fixed
    residuals = fits.of(n_layers).residuals
    nowhere: Mask = np.zeros(residuals.noise.size, dtype=bool)
    checks = LayerChecks(residuals.is_clearly_worse_than(fits.search.smooth_residuals), False, nowhere, nowhere, None)
    if fixed.fewest_layers < n_layers:  # otherwise the user has vouched for the last layer
        has_spare_layer, is_spare = fits.of(n_layers - 1).residuals.fits_as_well_as(residuals)
        if not fits.search.problem.smooth.pooled:  # a sounding with a noise level of its own is judged alone
            _, is_spare = fits.each_alone(n_layers - 1).residuals.fits_as_well_as(fits.each_alone(n_layers).residuals)
        checks = checks._replace(has_spare_layer=has_spare_layer, is_spare=is_spare)
    if fixed.fewest_layers > 0:  # something is fixed
        free = fits.with_nothing_fixed(n_layers)
        free_quantities = Layering(n_layers).quantities(free.point.unknowns)[0]
        is_worse = residuals.is_clearly_worse_than(free.residuals)
        if is_worse.any() and _differ_from_fixed(fits.of(n_layers), free_quantities[is_worse]):
            checks = checks._replace(contradicts_fixed=is_worse, free_quantities=free_quantities)
    return checks


def _differ_from_fixed(fit: LayerFit, free_quantities: Floats) -> bool:
    """Whether most soundings put some fixed quantity to one side of its value, once it is set free.

    A free layer that is not there, or that few data see, may gain by fitting noise, but then scatters to both sides.
    """
    layering = fit.objective.layering
    fixed = layering.quantities(fit.point.unknowns[:1])[0][0, ~layering.is_free]
    share_above = (free_quantities[:, ~layering.is_free] > fixed).mean(axis=0)
    return bool((np.maximum(share_above, 1 - share_above) >= _ONE_SIDED).any())


def _rivals(fits: _Fits, n_layers: int, is_spare: Mask) -> Floats:
    """Return models that the intervals must allow for, as (sounding, rival, unknown): mostly just the best.

    But where a layer is spare, the best model has spent it on noise, and the true one may have it anywhere.
    """
    best = fits.each_alone(n_layers).point.unknowns[:, None]
    if not is_spare.any():
        return best
    split = starts.by_splitting(fits.each_alone(n_layers - 1).layers, fits.search.problem.interfaces)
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
