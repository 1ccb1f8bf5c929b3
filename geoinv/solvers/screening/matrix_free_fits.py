"""Trial fits from products with the operator alone.

Each trial is a run of the method lanczos, so hopeless effects are weeded out first. That is done with the residuals
of surveys that are simulated from the prior, whose covariance is I - H. The appraisal needs the same simulations, and
so screening a clean survey costs next to nothing.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.special

from geoinv.arrays import Floats, Integers, Mask
from geoinv.messages import Progress, hold_warnings
from geoinv.solvers import prior_samples
from geoinv.solvers.linalg.conjugate_gradients import ConjugateGradients
from geoinv.solvers.linalg.stationary import preconditioner
from geoinv.solvers.linalg.trace import random_signs
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear import lanczos
from geoinv.solvers.parameter_choice.spectrum import guarded_gcv
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.request import Request
from geoinv.solvers.screening.candidates import Levels, Term
from geoinv.solvers.screening.fits import Fit, Fitter
from geoinv.solvers.solution import Solution

# These are our own choices.
_ENOUGH_SAMPLES = 8  # with fewer, the variance of a single value is too unsure to use
_BY_CHANCE = 1e-3  # a sampled variance is taken for the mean one, unless chance would so seldom put it that low
_SIMILAR_WEIGHT = 4  # leverages that were sampled at a weight within this factor still serve
_LEAST_DIAGONAL = 1e-3  # probes that are shared cannot measure a smaller one
_PROBES = 2  # for the leverages of the data that are left out, which lie far enough apart to share them
_TOLERANCE = 1e-2  # of the residual of conjugate gradients, relative to the solution times beta
_NEAR_TOLERANCE = 0.05  # which serves for residuals that are only judged
_ROUGH_TOLERANCE = 0.1  # which serves for z' (I - H) z, whose error is the square of that
_MOST_STEPS = 1500
_SAME_MISFIT = 0.2  # data that hold less than this share of the misfit do not move the weight
# An effect earns a trial at these sizes, which are well under those at which it could be chosen.
_LEAST_T_STATISTIC = 2.8
_LEAST_VARIANCE_RATIO = 1.6


class MatrixFreeFitter(Fitter):
    """Makes trial fits by Lanczos steps."""

    def __init__(self, problem: LinearProblem, progress: Progress) -> None:
        super().__init__(problem)
        self._progress = progress
        self._whole = Weighted(problem)
        self._has_enough_samples = prior_samples.how_many(self._whole) >= _ENOUGH_SAMPLES
        self._last_search: Fit | None = None
        self._last_solution: Solution
        self._last_leftover: Floats  # (I - H) times the data of the last search, from which a similar fit starts
        self._probed: dict[int, tuple[float, float]] = {}  # for a datum, a weight and the diagonal of I - H there
        self._simulations: tuple[Fit, Floats] | None = None

    def _posed(self, columns: Floats, left_out: Mask) -> LinearProblem:
        return self.problem.with_columns(columns).without(left_out)

    def fit(self, columns: Floats, left_out: Mask) -> Fit:
        """Solve the problem anew. Its weight is sought again too, unless only a few mild misfits are left out."""
        posed = self._posed(columns, left_out)
        last = self._last_search
        if last is not None and last.columns is columns and _is_much_the_same(last, left_out):
            return self._at_weight_of(last, posed, left_out)
        with hold_warnings():
            solution = lanczos.solve(posed, Request(), self._progress)
        self._last_search = self._as_fit(solution, columns, left_out)
        self._last_solution = solution
        self._last_leftover = np.where(left_out, 0, self._last_search.residual)
        if posed.stationary is not None:
            # A preconditioned search leaves a smooth error in the residual, which K would magnify in a new solve.
            multipliers = lanczos.searched(Weighted(posed), Request()).multipliers
            self._last_leftover[~left_out] = self._last_search.beta * multipliers
        return self._last_search

    def _at_weight_of(self, search: Fit, posed: LinearProblem, left_out: Mask) -> Fit:
        """Fit other data at the weight of the last search, whose effective parameters will hardly have changed."""
        weighted = Weighted(posed)
        near = weighted.project(self._last_leftover[None, ~left_out])
        residual = _leftover(weighted, search.beta, weighted.data[None], start=near, tolerance=_NEAR_TOLERANCE)[0]
        model = weighted.model_from(residual / search.beta)
        predicted, coefficients = weighted.fit(model)
        residual_dof = max(residual.size - (self._last_solution.degrees_of_freedom or 0), 1)
        noise = float(np.sqrt(residual @ residual / residual_dof))
        solution = replace(
            self._last_solution, model=model, predicted=predicted, coefficients=coefficients, noise=noise
        )
        return self._as_fit(solution, search.columns, left_out)

    def _as_fit(self, solution: Solution, columns: Floats, left_out: Mask) -> Fit:
        assert solution.beta is not None and solution.degrees_of_freedom is not None
        predicted = self.problem.with_columns(columns).predicted_by(solution) if left_out.any() else solution.predicted
        residual = (self.problem.data - predicted) / self.problem.relative_errors
        fitted = residual[~left_out]
        score = float(guarded_gcv(fitted @ fitted, solution.degrees_of_freedom, fitted.size))
        sizes = solution.coefficients[solution.coefficients.size - columns.shape[1] :]
        return Fit(columns, left_out, solution.beta, score, solution.noise, residual, sizes)

    def _simulated_residuals(self, fit: Fit) -> Floats:
        """Return rows with the covariance I - H. They are zero for the data that are left out."""
        if self._simulations is None or self._simulations[0] is not fit:
            weighted = Weighted(self._posed(fit.columns, fit.left_out))
            multipliers = prior_samples.simulate(weighted, fit.beta, self._progress).multipliers
            residuals = np.zeros((len(multipliers), fit.left_out.size))
            residuals[:, ~fit.left_out] = np.sqrt(fit.beta) * multipliers
            self._simulations = fit, residuals
        return self._simulations[1]

    def residual_variances(self, fit: Fit) -> Floats:
        """Each datum gets the mean leverage, unless the simulations show that its own is far higher."""
        mean_variance = np.mean(fit.residual[~fit.left_out] ** 2) / max(fit.noise**2, np.finfo(float).tiny)
        variances = np.full(fit.left_out.size, mean_variance)
        if self._has_enough_samples:
            variances *= self._shares_of_mean_variance(fit)
        if fit.left_out.any():
            # The variance of a prediction's error is one over the diagonal of I - H, for the fit that has the datum.
            rows = np.flatnonzero(fit.left_out)
            search = self._last_search
            if search is not None and search.beta == fit.beta and not search.left_out.any():
                # That diagonal is also a datum's residual over the error of its prediction, which are both at hand.
                diagonal = search.residual[rows] / np.where(fit.residual[rows] == 0, np.inf, fit.residual[rows])
                variances[rows] = 1 / np.clip(diagonal, _LEAST_DIAGONAL, 1)
            else:
                variances[rows] = 1 / self._diagonal_at(rows, fit.beta)
        return variances

    def _diagonal_at(self, rows: Integers, beta: float) -> Floats:
        """Return a few entries of the diagonal of I - H. Those that were probed at a similar weight are kept."""
        stale = [row for row in rows if row not in self._probed or not _are_similar(self._probed[row][0], beta)]
        if stale:
            probes = np.zeros((_PROBES, self.no_data.size))
            probes[:, stale] = random_signs((_PROBES, len(stale)))
            diagonal = np.mean(probes * _leftover(self._whole, beta, probes, tolerance=_ROUGH_TOLERANCE), axis=0)
            self._probed |= {row: (beta, diagonal[row]) for row in stale}
        return np.clip([self._probed[row][1] for row in rows], _LEAST_DIAGONAL, 1)

    def _shares_of_mean_variance(self, fit: Fit) -> Floats:
        sampled = fit
        if self._simulations is not None and _are_similar(self._simulations[0].beta, fit.beta):
            sampled = self._simulations[0]
        residuals = self._simulated_residuals(sampled)
        variances = np.mean(residuals**2, axis=0)
        shares = variances / variances[~sampled.left_out].mean()
        least_by_chance = scipy.special.chdtri(len(residuals), 1 - _BY_CHANCE) / len(residuals)
        return np.where((shares < least_by_chance) & ~sampled.left_out, shares, 1)

    def leftover(self, fit: Fit, column: Floats) -> Floats:
        """Apply I - H by conjugate gradients."""
        residual = np.zeros(column.size)
        weighted = Weighted(self._posed(fit.columns, fit.left_out))
        residual[~fit.left_out] = _leftover(weighted, fit.beta, column[None, ~fit.left_out])[0]
        return residual

    def precisions(self, fit: Fit, columns: Floats) -> Floats:
        """Take them from the simulations, if there are enough."""
        if not self._has_enough_samples:
            return super().precisions(fit, columns)
        sampled = self._simulated_residuals(fit) @ columns.T
        return sampled.T @ sampled / len(sampled)

    def may_need(self, fit: Fit, effect: Term | Levels) -> bool:
        """Say whether the residual has more of the effect's pattern than the simulated ones have."""
        errors = self.problem.relative_errors
        residual = np.where(fit.left_out, 0, fit.residual) / max(fit.noise, np.finfo(float).tiny)
        if isinstance(effect, Term):
            column = effect.column / errors
            return bool((column @ residual) ** 2 > _LEAST_T_STATISTIC**2 * self.precision(fit, effect))

        def variance_between_groups(rows: Floats) -> float:
            grouped = effect.groups >= 0
            sums = np.array([np.bincount(effect.groups[grouped], (row / errors)[grouped]) for row in rows])
            return float(np.mean(sums**2 / np.bincount(effect.groups[grouped], errors[grouped] ** -2)))

        by_chance = variance_between_groups(self._simulated_residuals(fit))
        return variance_between_groups(residual[None]) > _LEAST_VARIANCE_RATIO * by_chance

    def penalized(self, fit: Fit, n_free: int, deviations: Floats) -> Floats:
        """Sizes with the prior covariance D^2 add Z D^2 Z' to that of the noise, and then follow from one solve."""
        free_problem = self._posed(fit.columns[:, :n_free], fit.left_out)
        weighted = Weighted(free_problem)
        levels = fit.columns[~fit.left_out, n_free:]
        scaled = weighted.project((levels * deviations / weighted.errors[:, None]).T)
        residual = _leftover(weighted, fit.beta, weighted.data[None], lambda rows: (rows @ scaled.T) @ scaled)[0]
        level_sizes = deviations * (scaled @ residual)

        without_levels = Weighted(replace(free_problem, data=free_problem.data - levels @ level_sizes))
        _, coefficients = without_levels.fit(without_levels.model_from(residual / fit.beta))
        return np.append(coefficients[coefficients.size - n_free :], level_sizes)


def _are_similar(beta: float, other_beta: float) -> bool:
    return 1 / _SIMILAR_WEIGHT < beta / other_beta < _SIMILAR_WEIGHT


def _is_much_the_same(fit: Fit, left_out: Mask) -> bool:
    """Say whether a fit's misfit would change little, though not nothing, if these data were left out instead."""
    differ = left_out != fit.left_out
    return bool(
        differ.any() and np.sum(fit.residual[differ] ** 2) < _SAME_MISFIT * np.sum(fit.residual[~fit.left_out] ** 2)
    )


def _leftover(
    weighted: Weighted,
    beta: float,
    rows: Floats,
    shared_noise: Callable[[Floats], Floats] = np.zeros_like,
    tolerance: float = _TOLERANCE,
    start: Floats | None = None,
) -> Floats:
    """Multiply each row by I - H = (I + K / beta)^-1, with any `shared_noise` covariance added inside the bracket.

    Conjugate gradients begin at `start`, if a good guess is at hand.
    """

    def times_system(vectors: Floats) -> Floats:
        return vectors + shared_noise(vectors) + weighted.kernel_times(vectors) / beta

    right_sides = weighted.project(rows)
    residuals = right_sides if start is None else right_sides - times_system(start)
    precondition = preconditioner(weighted, beta)
    solver = ConjugateGradients(residuals, beta * precondition(residuals) if precondition else None)
    for _ in range(_MOST_STEPS):
        product = times_system(solver.direction)
        lengths = solver.advance(np.vecdot(solver.direction, product))
        residuals = solver.residual - lengths * product
        solver.turn(residuals, beta * precondition(residuals) if precondition else None)
        solution = solver.solution if start is None else start + solver.solution
        if (np.vecdot(residuals, residuals) <= tolerance**2 * np.vecdot(solution, solution)).all():
            break
    return solution
