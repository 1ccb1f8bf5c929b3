"""Tikhonov regularization in terms of eigenvalues, where trying another regularization parameter costs almost nothing.

The data are expanded in the eigenvectors of K = A C A', where A is the weighted operator and C = (W'W)^-1. At the
regularization parameter beta, the model fits the share lambda / (lambda + beta) of the component whose eigenvalue is
lambda. That share is the filter factor, and the filter factors are the eigenvalues of the influence matrix H, which
maps the data to the predicted data. The share beta / (lambda + beta) that is left over is the residual factor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoinv.arrays import Floats

GUARD = 1.4
"""The factor on the effective degrees of freedom in the GCV score, N |r|^2 / (N - 1.4 tr H)^2.

This is the modified GCV of Kim and Gu (2004), with the value that they suggest. Plain GCV, whose factor is 1, often
has its minimum on field data at so small a regularization parameter that the model fits noise. The factor makes each
degree of freedom dearer, and the score infinite from tr H = N / 1.4 = 0.71 N on. The price is a somewhat smoother
model where plain GCV would have done well.
"""

# The search for beta runs from a thousand times the largest eigenvalue to a thousandth of the smallest. Beyond those
# ends every filter factor is within 0.1 % of 0 or of 1, so the model hardly changes.
_DECADES_ABOVE_LARGEST = 3
_SHARE_OF_SMALLEST = 1e-3


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues of K = A C A' and the data's components, from which the rules choose beta.

    A method that takes `beta` accepts one value or an array, and returns one result for each value.

    Attributes
    ----------
    eigenvalues
        The eigenvalues of K. A Krylov method gives its quadrature nodes in their place.
    components
        The components of the weighted data along the eigenvectors.
    n_unpenalized
        The number of directions, such as those of a trend, that were projected out of the data first.
    resolution
        The smallest beta worth trying, relative to the largest eigenvalue. The default stays some
        hundreds of times above the rounding of double precision.
    density
        Nodes, and the number of eigenvalues that each stands for. If given, they replace `eigenvalues` in
        traces.
    guard
        The factor on the effective degrees of freedom in the GCV score.
    n_unknowns
        The number of cells M, which only the rule 'lcurve-slope' needs.
    """

    eigenvalues: Floats
    components: Floats
    n_unpenalized: int = 0
    resolution: float = 1e-13
    density: tuple[Floats, Floats] | None = None
    guard: float = GUARD
    n_unknowns: int = 0

    @property
    def n_data(self) -> int:
        """The number of data N, including the directions that were projected out."""
        if self.density is None:
            return self.eigenvalues.size + self.n_unpenalized
        _, multiplicities = self.density
        return round(multiplicities.sum()) + self.n_unpenalized

    def betas(self, per_decade: int = 10) -> Floats:
        """Return the regularization parameters worth trying, from large to small, `per_decade` to a factor of ten."""
        largest = self.eigenvalues.max()
        lowest_ratio = max(self.resolution, _SHARE_OF_SMALLEST * self.eigenvalues.min() / largest)
        first = _DECADES_ABOVE_LARGEST * per_decade
        last = per_decade * np.log10(lowest_ratio)
        exponents = np.arange(first, last - 0.5, -1) / per_decade  # the half step includes the point nearest the end
        return largest * 10.0**exponents

    def residual_factors(self, beta: float | Floats) -> Floats:
        """Return beta / (lambda + beta), the share of each component that stays in the residual, on the last axis."""
        betas = np.asarray(beta)[..., None]
        return betas / (self.eigenvalues + betas)

    def misfit(self, beta: float | Floats) -> Floats:
        """Return |r|^2, the squared norm of the weighted residual."""
        return self.residual_factors(beta) ** 2 @ self.components**2

    def model_norm(self, beta: float | Floats) -> Floats:
        """Return the penalty |W (x - x0)|^2 of the model."""
        return self.residual_factors(beta) ** 2 @ (self.eigenvalues * self.components**2) / np.square(beta)

    def summed(self, function: Callable[[Floats], Floats], beta: float | Floats) -> Floats:
        """Return the sum of `function` of the residual factors over all eigenvalues, or the trace of f(I - H)."""
        nodes, multiplicities = self.density or (self.eigenvalues, np.ones(self.eigenvalues.size))
        betas = np.asarray(beta)[..., None]
        return function(betas / (nodes + betas)) @ multiplicities

    def residual_dof(self, beta: float | Floats) -> Floats:
        """Return the residual degrees of freedom N - tr H, which are the sum of the residual factors."""
        return self.summed(np.asarray, beta)

    def degrees_of_freedom(self, beta: float | Floats) -> Floats:
        """Return the effective degrees of freedom tr H, in which each unpenalized direction counts as one."""
        return self.n_data - self.residual_dof(beta)

    def noise(self, beta: float | Floats) -> Floats:
        """Return sqrt(|r|^2 / (N - tr H)), the estimate of the noise's standard deviation."""
        return np.sqrt(self.misfit(beta) / self.residual_dof(beta))

    def gcv(self, beta: float | Floats) -> Floats:
        """Return the generalized cross-validation score, with this spectrum's guard."""
        return guarded_gcv(self.misfit(beta), self.degrees_of_freedom(beta), self.n_data, self.guard)


def largest_eigenvalue(betas: Floats) -> float:
    """Return the largest eigenvalue of the spectrum whose `Spectrum.betas` these are."""
    return float(betas[0] / 10**_DECADES_ABOVE_LARGEST)


def guarded_gcv(
    misfit: float | Floats, degrees_of_freedom: float | Floats, n_data: int | Floats, guard: float = GUARD
) -> Floats:
    """Return the GCV score N |r|^2 / (N - guard tr H)^2, in squared data units.

    `misfit` is |r|^2, `degrees_of_freedom` is tr H and `n_data` is N. The score is infinite where guard tr H reaches
    N. With a guard of 1 it is N times the plain GCV function (Haber, 1997; equation 3.15).
    """
    residual_dof = n_data - guard * np.asarray(degrees_of_freedom)
    scores = np.full(residual_dof.shape, np.inf)
    return np.divide(n_data * misfit, residual_dof**2, out=scores, where=residual_dof > 0)
