"""A linear problem with its data weighted by their errors, and its unpenalized unknowns projected out."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.linalg

from geoinv.arrays import Floats
from geoinv.messages import InputError
from geoinv.solvers.linalg.sparse_products import SparseProducts
from geoinv.solvers.record import count
from geoinv.threads import in_threads, slices

if TYPE_CHECKING:
    from geoinv.solvers.problem import LinearProblem

# Both limits lie some hundreds or thousands of times above the rounding of double precision.
_NEGLIGIBLE_RESPONSE = 1e-13  # relative to the data of a random model
_NEGLIGIBLE_DATA = 1e-12  # relative to the data before anything was subtracted
_LEAST_DISTINCT = 1e-3  # the share of a uniform model's data that the unpenalized effects must leave unexplained
_ENTRIES_PER_TASK = 8_000_000  # of a dense matrix, in a thread's share of a product


class NothingLeft(InputError):
    """The data are already explained, and so have no noise to estimate."""


class Weighted:
    """A linear problem as the minimization of |B u - data|^2 + beta u' R u over the unknowns u.

    The model is x0 + s u, for the reference x0 and the penalty's scale s, and R is the penalty's matrix. B is A s with
    each row divided by its datum's error, and with everything projected out that can be explained without penalty: by
    effects such as a trend, or by a model in the penalty's null space.

    An argument named `rows` is one vector, or a stack with one vector in each row.

    Attributes
    ----------
    errors
        The relative error of each datum.
    scale
        The scale s of each cell.
    free
        Orthonormal columns that span the weighted data which can be explained without penalty.
    n_decided
        The number of directions in the penalty's null space that the data determine.
    """

    def __init__(self, problem: "LinearProblem") -> None:
        self.problem = problem
        self.errors = problem.relative_errors
        self.scale = problem.regularization.scale.ravel()
        self.free = free_directions(problem)
        self.n_decided = 0
        if problem.regularization.null_space.size:
            self._project_out_null_space(problem.regularization.null_space)

    def _project_out_null_space(self, null_space: Floats) -> None:
        """Add the data of the penalty's `null_space` to `free`, and keep the pseudo-inverse that `null_part` needs."""
        responses = self.forward(null_space.T).T
        left, values, right_rows = np.linalg.svd(responses, full_matrices=False)
        random_model = np.random.default_rng(0).standard_normal(self.scale.size)
        typical_response = np.linalg.norm(self.forward(random_model))
        rank = int(np.count_nonzero(values > _NEGLIGIBLE_RESPONSE * typical_response))
        self.n_decided = rank
        # Each column of `_null_models` is the change of the model whose weighted data are that column of `_null_data`.
        self._null_data = left[:, :rank]
        self._null_models = (self.scale[:, None] * null_space) @ (right_rows[:rank].T / values[:rank])
        self.free = np.hstack([self.free, self._null_data])

    @cached_property
    def whole_data(self) -> Floats:
        """The weighted residual of the reference model, before anything is projected out."""
        reference = self.problem.reference
        reference_data = self.predict(reference) if reference.any() else 0
        return (self.problem.data - reference_data) / self.errors

    @cached_property
    def data(self) -> Floats:
        """The part of the weighted data that is left for the penalized unknowns to explain."""
        return self.project(self.whole_data)

    def with_data(self, data: Floats) -> Self:
        """Return a copy that shares this operator, with `data` in place of the problem's unweighted data."""
        other = copy.copy(self)
        other.problem = replace(self.problem, data=data)
        for cached in ("whole_data", "data"):
            vars(other).pop(cached, None)
        return other

    def check_all_is_decided(self) -> None:
        """Raise an `InputError` if part of the model changes neither the data nor the penalty, and so is not unique."""
        if self.n_decided < self.problem.regularization.null_space.shape[1]:
            raise InputError(
                "The null spaces of the operator and of the penalty meet, so nothing decides part of the model. "
                "Stack a small identity under the penalty."
            )

    def check_something_is_left(self) -> None:
        """Raise an `InputError` if the solution is not unique, or `NothingLeft` if the data are already explained."""
        self.check_all_is_decided()
        if np.linalg.norm(self.data) <= _NEGLIGIBLE_DATA * np.linalg.norm(self.problem.data / self.errors):
            raise NothingLeft("The reference model or the trend fits the data exactly: nothing is left to invert.")

    def project(self, rows: Floats) -> Floats:
        """Return weighted data without the part that the unpenalized unknowns can explain."""
        if not self.free.size:
            return rows
        return rows - (rows @ self.free) @ self.free.T

    def forward(self, rows: Floats) -> Floats:
        """Return the weighted data B u of each vector of unknowns u. The product is in the matrix's own precision."""
        matrix = self.problem.matrix
        count(products=rows.size // self.scale.size)
        return self._data_of((self.scale * rows).astype(matrix.dtype))

    def adjoint(self, rows: Floats) -> Floats:
        """Return B' y for each vector of weighted data y, which must already be projected."""
        count(products=rows.size // self.errors.size)
        return self.scale * self._back_project(rows)

    def kernel_times(self, rows: Floats) -> Floats:
        """Return K y = B R^-1 B' y for a stack of projected data y. Vectors of cells stay in the matrix's precision."""
        matrix = self.problem.matrix
        scale = self._rounded_scale
        count(products=2 * len(rows))
        gradients = scale * self._back_project(rows)
        changes = (scale * self.problem.regularization.smooth(gradients)).astype(matrix.dtype, copy=False)
        return self._data_of(changes)

    def _data_of(self, changes: Floats) -> Floats:
        """Return the weighted and projected data of each change of the model."""
        sparse = self._sparse_products(changes)
        data = sparse.forward(changes) if sparse else (self.problem.matrix @ changes.T).T
        return self.project(data / self.errors)

    def _back_project(self, rows: Floats) -> Floats:
        """Return A' (y / errors) for each vector of weighted data y, in the matrix's own precision."""
        matrix = self.problem.matrix
        unweighted = (rows / self.errors).astype(matrix.dtype)
        sparse = self._sparse_products(rows)
        return sparse.adjoint(unweighted) if sparse else (matrix.T @ unweighted.T).T

    def _sparse_products(self, rows: Floats) -> SparseProducts | None:
        """Return the faster way to multiply these rows, if they are several and the matrix is large and sparse."""
        problem = self.problem
        if rows.ndim == 1 or len(rows) == 1 or not SparseProducts.suits(problem.matrix):
            return None
        if "sparse products" not in problem.memo:
            problem.memo["sparse products"] = SparseProducts(problem.matrix)
        products: SparseProducts = problem.memo["sparse products"]
        return products

    @cached_property
    def _rounded_scale(self) -> Floats:
        """The scale in the matrix's own precision."""
        return self.scale.astype(self.problem.matrix.dtype)

    def predict(self, model: Floats) -> Floats:
        """Return the unweighted data A x of a `model`."""
        matrix = self.problem.matrix
        count(products=1)
        if isinstance(matrix, np.ndarray):
            return _exact_product(matrix, model)
        return matrix @ model

    def null_part(self, change: Floats, residual: Floats | float) -> Floats | float:
        """Return the model in the penalty's null space that best fits what a `change` leaves of a weighted `residual`.

        The result is 0.0 if the penalty has no null space.
        """
        if not self.problem.regularization.null_space.size:
            return 0.0
        remainder = residual - self.predict(change) / self.errors
        return self._null_models @ (remainder @ self._null_data)

    def model_from(self, multipliers: Floats) -> Floats:
        """Return the model x0 + C A' (y / errors), with its part in the penalty's null space added.

        The `multipliers` y are the solution in data space, (K + beta I)^-1 data, and C is the prior covariance.
        """
        matrix = self.problem.matrix
        weighted_multipliers = multipliers / self.errors
        count(products=1)
        if isinstance(matrix, np.ndarray):
            # The terms cancel strongly, so they are summed in double precision.
            back_projection = _exact_product(matrix.T, weighted_multipliers)
        else:
            back_projection = matrix.T @ weighted_multipliers
        change = self.problem.regularization.covariance(back_projection)
        return self.problem.reference + change + self.null_part(change, self.whole_data)

    def fit(self, model: Floats) -> tuple[Floats, Floats]:
        """Return a model's predicted data with the best-fitting unpenalized effects added, and their coefficients."""
        return with_effects(self.problem, self.predict(model))


def _exact_product(matrix: Floats, vector: Floats) -> Floats:
    """Return a dense matrix times a vector, summed in double precision without copying the matrix into that."""
    bands = slices(len(matrix), _ENTRIES_PER_TASK // max(vector.size, 1))
    return np.concatenate(in_threads(lambda band: np.einsum("ij,j->i", matrix[band], vector, dtype=float), bands))


def free_directions(problem: "LinearProblem") -> Floats:
    """Return orthonormal columns that span the weighted data of the problem's unpenalized effects, such as a trend."""
    if problem.unpenalized is None or not problem.unpenalized.size:
        return np.empty((problem.data.size, 0))
    return scipy.linalg.orth(problem.unpenalized / problem.relative_errors[:, None])


def uniform_fit(data: Floats, errors: Floats, uniform: Floats, unpenalized: Floats) -> float | None:
    """Return the value of the uniform model that fits best, given the data of a `uniform` model of 1.

    That is the weighted least-squares slope of the data against the part of `uniform` which the columns of
    `unpenalized` cannot imitate. It is None if there is hardly any such part.
    """
    response = uniform / errors
    columns = unpenalized * (1 / errors[:, None])
    distinct = response - columns @ np.linalg.lstsq(columns, response)[0]
    if np.linalg.norm(distinct) < _LEAST_DISTINCT * np.linalg.norm(response):
        return None
    return float(distinct @ (data / errors) / (distinct @ distinct))


def with_effects(problem: "LinearProblem", predicted: Floats) -> tuple[Floats, Floats]:
    """Fit the problem's unpenalized effects to the residual of the `predicted` data, by weighted least squares.

    Return the predicted data with those effects added, and the coefficients of the effects.
    """
    if problem.unpenalized is None or not problem.unpenalized.size:
        return predicted, np.empty(0)
    errors = problem.relative_errors
    residual = (problem.data - predicted) / errors
    coefficients = np.linalg.lstsq(problem.unpenalized / errors[:, None], residual)[0]
    return predicted + problem.unpenalized @ coefficients, coefficients
