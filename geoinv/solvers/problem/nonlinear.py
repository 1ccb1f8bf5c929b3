"""The nonlinear problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.forms import Form, Traits
from geoinv.solvers.problem.base import Correction, Identity, SingleProblem
from geoinv.solvers.problem.linear import LinearProblem, rows_of
from geoinv.solvers.solution import Solution


@dataclass(frozen=True)
class NonlinearProblem(SingleProblem):
    """A nonlinear least-squares problem: a forward function, its Jacobian, the data and the regularization."""

    forward: Callable[[Floats, Integers | None], Floats]
    """From a model and some rising rows to the data in those rows, or in all if the rows are None."""
    jacobian: Callable[[Floats, Integers | None], Any]
    """From the same to those data's derivatives, as an array, a sparse array or a LinearOperator."""
    linear: LinearProblem
    """The data, their errors, the penalty, the reference and the bounds. Its `matrix` is not used."""
    start: Floats | None = None
    """Where the search begins, if not at the reference."""
    longest_step: float = np.inf
    """The most that the default method changes any unknown in one step."""
    covariance: Any = None
    """A prior covariance, which stands in for the penalty in the methods that take it."""

    @classmethod
    def from_one_call(
        cls, evaluate: Callable[[Floats], tuple[Floats, Any]], linear: LinearProblem, **rest: Any
    ) -> Self:
        """The problem of a function that gives all the data of a model together with their Jacobian.

        The last answer is kept, because a method mostly asks next for the Jacobian of the model that it has just tried.
        """

        @lru_cache(maxsize=1)
        def evaluated(model: bytes) -> tuple[Floats, Any]:
            return evaluate(np.frombuffer(model).copy())

        def forward(model: Floats, rows: Integers | None) -> Floats:
            data = evaluated(np.asarray(model, dtype=float).tobytes())[0]
            return data if rows is None else data[rows]

        def jacobian(model: Floats, rows: Integers | None) -> Any:
            matrix = evaluated(np.asarray(model, dtype=float).tobytes())[1]
            return matrix if rows is None else rows_of(matrix, rows)

        return cls(forward, jacobian, linear, **rest)

    @property
    def traits(self) -> Traits:
        """Bounds limit the steps as a longest step does."""
        is_limited = bool(np.isfinite(self.longest_step)) or self.linear.bounds is not None
        return Traits(Form.NONLINEAR, has_limited_steps=is_limited)

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return self.linear.n_data

    @property
    def stated_level(self) -> float | None:
        """The noise of a typical datum that the survey states."""
        return self.linear.stated_noise

    def on_rows(self, rows: Integers) -> Self:
        """The problem of these data alone. Its own rows are counted among them."""

        def among_all(chosen: Integers | None) -> Integers:
            return rows if chosen is None else rows[chosen]

        return replace(
            self,
            forward=lambda model, chosen: self.forward(model, among_all(chosen)),
            jacobian=lambda model, chosen: self.jacobian(model, among_all(chosen)),
            linear=self.linear.on_rows(rows),
        )

    @property
    def identity(self) -> Identity:
        """That of its linear part, marked so that no linearization is taken for it."""
        data, penalty = self.linear.identity
        return Identity((Form.NONLINEAR, *data), penalty)

    def without(self, outliers: Mask) -> Self:
        """The problem with these data left out."""
        return self.on_rows(np.flatnonzero(~outliers)) if outliers.any() else self

    def corrected(self, correction: Correction) -> Self:
        """The problem without the errors that screening found."""
        return replace(self, linear=self.linear.corrected(correction))

    def reweighted(self, model: Floats, norm: str) -> Self:
        """The problem of the next IRLS round, after this model."""
        return replace(self, linear=self.linear.reweighted(model, norm))

    def predicted_by(self, solution: Solution) -> Floats:
        """The model's data, with the survey's own effects."""
        return self.forward(solution.model, None) + self.linear.effects_of(solution)

    def outliers_of(self, solution: Solution) -> Mask:
        """The data that a solution misses by far more than the noise."""
        return self.linear.outliers_of(solution)

    def measured(self, solution: Solution) -> Solution:
        """The measures need only the predicted data, and so are those of a linear problem."""
        return self.linear.measured(solution)

    def linearized(self, solution: Solution) -> LinearProblem | None:
        """The linear problem that agrees with this one near the solution; None if the Jacobian fails there."""
        fitted = self.without(solution.outliers) if solution.n_fitted < self.n_data else self
        model = solution.model
        with np.errstate(all="ignore"):
            jacobian = fitted.jacobian(model, None)
            data = fitted.linear.data - fitted.forward(model, None) + jacobian @ model
        if not np.isfinite(data).all():
            return None
        return replace(fitted.linear, matrix=jacobian, data=data, bounds=None, positions=None)
