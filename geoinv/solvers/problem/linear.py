"""The linear problem."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from geoinv.arrays import Floats, Integers, Mask
from geoinv.forms import Form, Traits
from geoinv.messages import Progress
from geoinv.resources import fits
from geoinv.solvers import appraisal, robust
from geoinv.solvers.linalg.stationary import StationaryField
from geoinv.solvers.linear.costs import MOST_EXACT_DATA
from geoinv.solvers.problem.base import Correction, Identity, SingleProblem
from geoinv.solvers.regularization import irls
from geoinv.solvers.regularization.penalty import Penalty
from geoinv.solvers.solution import Appraisal, Solution


@dataclass(frozen=True)
class LinearProblem(SingleProblem):
    """Minimize |(A x + Z c - b) / e|^2 + beta |W (x - x0)|^2 over the model x and the effects' sizes c."""

    matrix: Any
    """A: an array, a sparse array or a LinearOperator. It is None in the `linear` part of a nonlinear problem."""
    data: Floats
    """b."""
    relative_errors: Floats
    """e, scaled so that a typical datum has 1. A noise level is then that of a typical datum."""
    regularization: Penalty
    """The penalty, whose matrix is W."""
    reference: Floats
    """x0."""
    unpenalized: Floats | None = None
    """Z, whose columns are the survey's own effects, such as a regional trend. Their sizes are not regularized."""
    stated_noise: float | None = None
    """The error that the survey states for a typical datum."""
    bounds: tuple[float, float] | tuple[Floats, Floats] | None = None
    """The least and the greatest value of the unknowns in x: two numbers for them all, or two vectors."""
    positions: Floats | None = None
    """Where on the map each datum was taken, so that correlated errors can be seen."""
    noise_floor: float = 0.0
    """The error of the operator itself, below which no noise level is believed."""
    free_reference: Floats | None = None
    """The reference that the problem had before it was `controlled`, if it was."""
    stationary: StationaryField | None = None
    """The random field on the map that the prior's data resemble, from which a large problem is preconditioned."""
    is_mildly_ill_posed: bool = False
    """Whether the data resolve much of the model, as projections do, and not just a few of its directions."""
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """The costly steps that solvers have taken on this very problem. A changed copy starts with none."""

    @property
    def traits(self) -> Traits:
        """A dense matrix of few rows is worth factorizing."""
        is_small = self.n_data <= MOST_EXACT_DATA
        return Traits(Form.LINEAR, is_factorized=is_small and isinstance(self.matrix, np.ndarray))

    @property
    def n_data(self) -> int:
        """The number of data that are fitted. One with an infinite error is not."""
        return int(np.isfinite(self.relative_errors).sum())

    @property
    def stated_level(self) -> float | None:
        """The noise of a typical datum that the survey states."""
        return self.stated_noise

    def on_rows(self, rows: Integers) -> Self:
        """The problem of these data alone."""
        return replace(
            self,
            matrix=None if self.matrix is None else rows_of(self.matrix, rows),
            data=self.data[rows],
            relative_errors=self.relative_errors[rows],
            unpenalized=None if self.unpenalized is None else self.unpenalized[rows],
            positions=None if self.positions is None else self.positions[rows],
            stationary=None if self.stationary is None else self.stationary.on_rows(rows),
        )

    @property
    def identity(self) -> Identity:
        """The positions are left out. They can only make the default give way to another rule or solver."""
        fitted = (self.data, self.relative_errors, self.unpenalized, self.reference, self.bounds)
        return Identity(fitted, self.regularization)

    def without(self, outliers: Mask) -> Self:
        """The problem with these data left out."""
        return self.on_rows(np.flatnonzero(~outliers)) if outliers.any() else self

    def with_columns(self, columns: Floats) -> Self:
        """The problem with further effects, whose columns follow its own."""
        if not columns.size:
            return self
        return replace(
            self, unpenalized=columns if self.unpenalized is None else np.hstack([self.unpenalized, columns])
        )

    def controlled(self, low: Floats, high: Floats, reference: Floats) -> Self:
        """The problem with what is known of each cell: its bounds, which may be infinite, and its reference value.

        The reference is moved within the bounds. Otherwise the smoothing would spread a body that they force beyond its
        known edges, and spoil the fit.
        """
        bounds = low.ravel(), high.ravel()
        within = np.clip(reference.ravel(), *bounds)
        return replace(self, bounds=bounds, reference=within, free_reference=self.reference)

    @property
    def has_known_bodies(self) -> bool:
        """Whether being `controlled` changed the reference, which may then explain all the data by itself."""
        return self.free_reference is not None and not np.array_equal(self.reference, self.free_reference)

    def fitted_by(self, solution: Solution) -> Self:
        """The problem without any data that a measured solution left out."""
        return self.without(solution.outliers) if solution.n_fitted < self.n_data else self

    def corrected(self, correction: Correction) -> Self:
        """The problem without the errors that screening found."""
        corrected = replace(self, data=self.data - correction.shift, relative_errors=correction.relative_errors)
        if correction.reference is None:
            return corrected
        corrected = replace(corrected, reference=correction.reference)
        if self.free_reference is None or self.bounds is None:
            return corrected
        return corrected.controlled(np.asarray(self.bounds[0]), np.asarray(self.bounds[1]), correction.reference)

    def reweighted(self, model: Floats, norm: str) -> Self:
        """The problem of the next IRLS round, after this model."""
        departure = model - self.reference
        if norm == "blocky":
            return replace(self, regularization=irls.total_variation(self.regularization, departure))
        low, high = self.bounds or (-np.inf, np.inf)
        is_held = self.regularization.scale.ravel() == 0  # as air is
        is_bounded = bool((np.isfinite(high - low) | is_held).all())
        return replace(self, regularization=irls.minimum_support(self.regularization, departure, is_bounded))

    def effects_of(self, solution: Solution) -> Floats | float:
        """Z c: what the survey's own effects add to the data."""
        return 0 if self.unpenalized is None else self.unpenalized @ solution.coefficients

    def predicted_by(self, solution: Solution) -> Floats:
        """A x + Z c."""
        return self.matrix @ solution.model.astype(self.matrix.dtype) + self.effects_of(solution)

    def outliers_of(self, solution: Solution) -> Mask:
        """The data that a solution misses by far more than the noise."""
        residual = (self.data - solution.predicted) / self.relative_errors
        return robust.gross_outliers(residual, solution.degrees_of_freedom or 0, self.noise_floor)

    def measured(self, solution: Solution) -> Solution:
        """Outliers that were left out are no part of the misfit. If none were sought, they are flagged now."""
        residual = (self.data - solution.predicted) / self.relative_errors
        were_sought = solution.outliers.size > 0
        fitted = residual[~solution.outliers] if were_sought else residual
        return replace(
            solution,
            n_fitted=self.n_data - int(solution.outliers.sum()),
            misfit=float(np.sum(fitted**2)),
            model_norm=self.regularization.norm(solution.model - self.reference),
            deviations=residual / (solution.noise or 1),
            outliers=solution.outliers if were_sought else self.outliers_of(solution),
        )

    def linearized(self, solution: Solution) -> Self:
        """The problem of the data that were fitted, without the bounds, which the appraisal ignores."""
        fitted = self.fitted_by(solution)
        unbounded = replace(fitted, bounds=None, positions=None)
        unbounded.memo.update(fitted.memo)  # whose steps use neither
        return unbounded

    def appraise(self, solution: Solution, progress: Progress) -> Appraisal:
        """The resolution and posterior spread at the solution's weight."""
        return appraisal.of_linear(self, solution, progress)


def rows_of(matrix: Any, rows: Integers) -> Any:
    """Some rows of an array, a sparse array or a LinearOperator."""
    # A matrix that is too large to be factorized serves as well without a copy, if there is no room for one.
    is_too_large = isinstance(matrix, np.ndarray) and len(matrix) > MOST_EXACT_DATA and not fits(2 * matrix.nbytes)
    if not (isinstance(matrix, LinearOperator) or is_too_large):
        return matrix[rows]
    selection = scipy.sparse.eye_array(matrix.shape[0], format="csr", dtype=matrix.dtype)[rows]
    return aslinearoperator(selection) @ aslinearoperator(matrix)
