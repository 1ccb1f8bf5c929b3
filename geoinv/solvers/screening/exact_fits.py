"""Trial fits that all come from one eigendecomposition of K.

In the eigenvectors' basis, I - H is the diagonal matrix F of the residual factors. Further free columns Z turn it into

    F - F Z (Z' F Z)^-1 Z' F  =  F^(1/2) (I - Q Q') F^(1/2),

where the columns of Q are an orthonormal basis of F^(1/2) Z. To leave a datum out is to give it a free column of its
own, whose coefficient is then the error of its prediction. So no trial needs another decomposition.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import Progress
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear import tikhonov
from geoinv.solvers.parameter_choice.rules import gcv_of
from geoinv.solvers.parameter_choice.spectrum import guarded_gcv
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.request import Request
from geoinv.solvers.screening.fits import Fit, Fitter

# Every weight that is tried costs a QR factorization, so the search is coarse. The score is flat near its minimum.
_BETAS_PER_DECADE = 2
_REFINEMENTS = 4  # each halves the spacing
_DEPENDENT = 1e-7  # a combination of unit columns that is shorter than this is zero but for rounding
_WIDEST_RANGE = 1e3  # of the rows' factors, up to which Cholesky's method leaves columns orthonormal to 1e-10


class _Basis(NamedTuple):
    """Orthonormal `vectors` that span some columns, and the matrix from their coefficients to those of the columns."""

    vectors: Floats
    to_sizes: Floats


class ExactFitter(Fitter):
    """Makes trial fits by updating the decomposition that the method tikhonov uses."""

    def __init__(self, problem: LinearProblem, progress: Progress) -> None:
        super().__init__(problem)
        weighted = Weighted(problem)
        weighted.check_something_is_left()
        self._spectrum, self._vectors, weights = tikhonov.decomposed(weighted, Request(), progress)
        self._plain_beta = weights.of_model.beta

    def fit(self, columns: Floats, left_out: Mask) -> Fit:
        """Search for the least score, and then take the residual and the sizes at that weight."""
        basis = self._basis(columns, left_out)
        n_fitted = int((~left_out).sum())

        def score(beta: float) -> float:
            residual, residual_dof = self._residual(beta, basis.vectors, self._spectrum.components)
            return float(guarded_gcv(residual @ residual, n_fitted - residual_dof, n_fitted))

        beta = self._plain_beta
        if basis.vectors.size:
            betas = self._spectrum.betas(_BETAS_PER_DECADE)
            betas = betas[np.isfinite(self._spectrum.gcv(betas)) | (betas == betas[0])]
            beta = gcv_of(score, betas, _REFINEMENTS)

        components, residual_dof = self._residual(beta, basis.vectors, self._spectrum.components)
        root = np.sqrt(self._spectrum.residual_factors(beta))
        sizes = basis.to_sizes @ np.linalg.lstsq(root[:, None] * basis.vectors, root * self._spectrum.components)[0]
        residual = self._vectors @ components
        residual[left_out] = sizes[columns.shape[1] :]
        noise = float(np.sqrt(components @ components / max(residual_dof, 1)))
        return Fit(columns, left_out, beta, score(beta), noise, residual, sizes[: columns.shape[1]])

    def _basis(self, columns: Floats, left_out: Mask) -> _Basis:
        """Span the free columns and those of the data that are left out, in the eigenvectors' basis."""
        weighted = columns / self.problem.relative_errors[:, None]
        lengths = np.append(np.linalg.norm(weighted, axis=0), np.ones(left_out.sum()))
        lengths[lengths == 0] = 1
        units = np.hstack([self._vectors.T @ weighted, self._vectors[left_out].T]) / lengths
        left, values, right = np.linalg.svd(units, full_matrices=False)
        kept = values > _DEPENDENT
        return _Basis(left[:, kept], right[kept].T / values[kept] / lengths[:, None])

    def _residual(self, beta: float, vectors: Floats, components: Floats) -> tuple[Floats, float]:
        """Return what a fit leaves of these `components`, and the trace of I - H, when these `vectors` are free."""
        factors = self._spectrum.residual_factors(beta)
        root = np.sqrt(factors)
        q = _orthonormalized(root, vectors)
        scaled = root * components
        return root * (scaled - q @ (scaled @ q)), float(factors @ (1 - np.sum(q**2, axis=1)))

    def residual_variances(self, fit: Fit) -> Floats:
        """The diagonal of I - H; for the data that are left out, that of the covariance (Z' F Z)^-1 of their sizes."""
        basis = self._basis(fit.columns, fit.left_out)
        factors = self._spectrum.residual_factors(fit.beta)
        root = np.sqrt(factors)[:, None]
        q, r = np.linalg.qr(root * basis.vectors)
        variances = np.einsum("ij,ij,j->i", self._vectors, self._vectors, factors)
        variances -= np.sum((self._vectors @ (root * q)) ** 2, axis=1)
        of_left_out = basis.to_sizes[fit.columns.shape[1] :]
        variances[fit.left_out] = np.sum((of_left_out @ np.linalg.inv(r)) ** 2, axis=1)
        return variances

    def leftover(self, fit: Fit, column: Floats) -> Floats:
        """Apply I - H in the eigenvectors' basis."""
        components, _ = self._residual(fit.beta, self._basis(fit.columns, fit.left_out).vectors, column @ self._vectors)
        return self._vectors @ components

    def penalized(self, fit: Fit, n_free: int, deviations: Floats) -> Floats:
        """Minimize |F^(1/2) (y - Z c)|^2 + |c / deviations|^2 by least squares, with a row for each penalized size."""
        root = np.sqrt(self._spectrum.residual_factors(fit.beta))
        weighted = fit.columns / self.problem.relative_errors[:, None]
        design = root[:, None] * np.hstack([self._vectors.T @ weighted, self._vectors[fit.left_out].T])
        prior = np.eye(deviations.size, design.shape[1], k=n_free) / deviations[:, None]
        system = np.vstack([design, prior])
        lengths = np.maximum(np.linalg.norm(system, axis=0), np.finfo(float).tiny)
        right_side = np.append(root * self._spectrum.components, np.zeros(deviations.size))
        return (np.linalg.lstsq(system / lengths, right_side)[0] / lengths)[: fit.columns.shape[1]]


def _orthonormalized(factors: Floats, vectors: Floats) -> Floats:
    """Return orthonormal columns that span the orthonormal `vectors`, once each row is multiplied by its factor.

    Cholesky's method takes a fraction of the time of Householder's, but squares the condition number.
    """
    columns = factors[:, None] * vectors
    if not vectors.size or factors.max() > _WIDEST_RANGE * factors.min():
        return np.linalg.qr(columns)[0]
    return columns @ np.linalg.inv(np.linalg.cholesky(columns.T @ columns)).T
