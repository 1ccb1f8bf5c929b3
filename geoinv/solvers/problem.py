"""What a solver is given, and what it returns."""

from dataclasses import dataclass, field

import numpy as np

from geoinv.arrays import Floats
from geoinv.solvers.regularization import Regularization


@dataclass(frozen=True)
class LinearProblem:
    """Minimize |(A x + Z c - b) / e|^2 + beta |W (x - x0)|^2 over x and c.

    A is `matrix`, b is `data` and x0 is `reference`. The errors e are `relative_errors`, scaled so
    that a typical datum has 1; a noise level is then that of a typical datum. The columns of Z,
    `unpenalized`, are effects such as a regional trend, whose sizes c are not regularized.
    """

    matrix: Floats
    data: Floats
    relative_errors: Floats
    regularization: Regularization
    reference: Floats
    unpenalized: Floats | None = None


@dataclass(frozen=True)
class Request:
    """How to choose the weight: by a rule, or fixed at `beta`. `noise` is a known noise level."""

    rule: str = "gcv"
    beta: float | None = None
    noise: float | None = None


@dataclass
class Solution:
    """The record that every method returns. Noise levels are those of a typical datum."""

    model: Floats
    predicted: Floats
    beta: float
    noise: float
    degrees_of_freedom: float
    converged: bool
    reason: str
    iterations: int = 1
    leave_one_out: float | None = None
    coefficients: Floats = field(default_factory=lambda: np.empty(0))
    curve: dict[str, Floats] = field(default_factory=dict)
