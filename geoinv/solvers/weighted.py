"""A linear problem as its solvers see it: weighted data, without the part that unpenalized unknowns explain."""

import numpy as np
import scipy.linalg

from geoinv.arrays import Floats
from geoinv.messages import InputError
from geoinv.solvers.problem import LinearProblem


class Weighted:
    """|B u - data|^2 + beta u' R u, where the model is x0 + s u and B is A s, weighted and projected.

    Vectors are rows, and the products take a stack of them.
    """

    def __init__(self, problem: LinearProblem) -> None:
        self.problem, self.errors = problem, problem.relative_errors
        self.scale = problem.regularization.scale.ravel()
        self.effects = np.empty((self.errors.size, 0)) if problem.unpenalized is None else problem.unpenalized
        self.free = scipy.linalg.orth(self.effects / self.errors[:, None]) if self.effects.size else self.effects
        start = self.predict(problem.reference) if problem.reference.any() else 0
        self.data = self.project((problem.data - start) / self.errors)

    def check_something_is_left(self) -> None:
        """Refuse data that are already explained, and so have no noise to estimate."""
        if np.linalg.norm(self.data) <= 1e-12 * np.linalg.norm(self.problem.data / self.errors):
            raise InputError("The reference model or the trend fits the data exactly: nothing is left to invert.")

    def project(self, rows: Floats) -> Floats:
        """Remove what the unpenalized unknowns can explain."""
        return rows - (rows @ self.free) @ self.free.T if self.free.size else rows

    def forward(self, rows: Floats) -> Floats:
        """B u, in the matrix's own precision."""
        matrix = self.problem.matrix
        return self.project((matrix @ (self.scale * rows).astype(matrix.dtype).T).T / self.errors)

    def adjoint(self, rows: Floats) -> Floats:
        """B' y, for y that is already projected."""
        matrix = self.problem.matrix
        return self.scale * (matrix.T @ (rows / self.errors).astype(matrix.dtype).T).T

    def predict(self, model: Floats) -> Floats:
        """A x. A dense matrix is summed in double precision, without a double-precision copy."""
        matrix = self.problem.matrix
        return np.einsum("ij,j->i", matrix, model, dtype=float) if isinstance(matrix, np.ndarray) else matrix @ model

    def model_from(self, multipliers: Floats) -> Floats:
        """x0 + C A' y. The terms cancel strongly, so this too is summed in double precision."""
        matrix, weighted = self.problem.matrix, multipliers / self.errors
        is_dense = isinstance(matrix, np.ndarray)
        pull = np.einsum("ij,i->j", matrix, weighted, dtype=float) if is_dense else matrix.T @ weighted
        return self.problem.reference + self.problem.regularization.covariance(pull)

    def fit(self, model: Floats) -> tuple[Floats, Floats]:
        """The predicted data, with the best unpenalized unknowns; and those unknowns."""
        predicted = self.predict(model)
        weighted = self.effects / self.errors[:, None]
        coefficients = np.linalg.lstsq(weighted, (self.problem.data - predicted) / self.errors)[0]
        return predicted + self.effects @ coefficients, coefficients
