"""The method tikhonov, the default for small linear problems: Tikhonov regularization in data space (Haber, 1997).

One eigendecomposition of K = A C A' gives the model, the influence matrix and the leave-one-out
residuals for every beta, so the weight is chosen exactly and at no further cost.
"""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import Progress, silent
from geoinv.solvers.linalg.data_space import RESOLUTION, data_kernel, decompose, stored
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear.dual_solution import solution_from
from geoinv.solvers.parameter_choice.block_cross_validation import block_cross_validation
from geoinv.solvers.parameter_choice.choice import Weights, choose
from geoinv.solvers.parameter_choice.spectrum import Spectrum
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.record import remembered
from geoinv.solvers.request import Request
from geoinv.solvers.solution import Solution

# Single precision is twice as fast, but loses the small eigenvalues that quiet data need. It is tried first, and is
# trusted if the weight lies this many times above the smallest that it resolves.
_SINGLE_PRECISION_MARGIN = 30
_CHEAP_FLOPS = 1e10  # below this, K takes a fraction of a second in double precision, and single is not tried
_LEAST_LEVERAGE_LEFT = 1e-12  # beside the largest; a smaller diagonal entry of I - H is zero but for rounding


class Decomposed(NamedTuple):
    """The spectrum of K, its eigenvectors as columns, and the weights that the rule chose from them."""

    spectrum: Spectrum
    vectors: Floats
    weights: Weights


def solve(problem: LinearProblem, request: Request, progress: Progress = silent) -> Solution:
    """Find the exact minimizer at the weight that the request's rule chooses. Bounds are left to the caller."""
    request = request.completed_by(problem.stated_noise, problem.noise_floor)
    weighted = Weighted(problem)
    weighted.check_something_is_left()
    spectrum, vectors, weights = decomposed(weighted, request, progress)

    beta = weights.of_model.beta
    inverse = 1 / (spectrum.eigenvalues + beta)
    multipliers = vectors @ (inverse * spectrum.components)  # (K + beta I)^-1 times the data

    # A datum's leave-one-out residual is its multiplier over its diagonal entry of (K + beta I)^-1. A datum that an
    # unpenalized unknown fits by itself has none, since it cannot be predicted from the others.
    diagonal = np.einsum("ij,ij,j->i", vectors, vectors, inverse)
    predictable = diagonal > _LEAST_LEVERAGE_LEFT * diagonal.max()
    left_out = multipliers[predictable] / diagonal[predictable]

    return dataclasses.replace(
        solution_from(multipliers, weighted, spectrum, weights, request),
        leave_one_out=float(np.sqrt(np.mean(left_out**2))),
        eigenpairs=(spectrum.eigenvalues, vectors),
    )


def decompositions_in(memo: dict[Hashable, Any]) -> dict[Hashable, Any]:
    """The part of a problem's memo that holds for any data and any reference."""
    return {key: value for key, value in memo.items() if str(key).startswith("eigenpairs")}


def decomposed(weighted: Weighted, request: Request, progress: Progress) -> Decomposed:
    """Decompose K and apply the rule, in the lowest precision that resolves the chosen weight."""
    problem = weighted.problem

    def eigenpairs(dtype: type[np.floating]) -> tuple[Floats, Floats]:
        kernel = data_kernel(dataclasses.replace(problem, matrix=stored(problem.matrix)), dtype, progress)
        progress("Choosing the weight", 0.0)
        return decompose(kernel, weighted.free)

    def in_precision(dtype: type[np.floating]) -> Decomposed:
        eigenvalues, vectors = remembered(problem.memo, f"eigenpairs in {dtype.__name__}", lambda: eigenpairs(dtype))
        spectrum = Spectrum(
            eigenvalues,
            components=vectors.T @ weighted.data,
            n_unpenalized=weighted.free.shape[1],
            resolution=RESOLUTION[dtype],
            n_unknowns=int(np.count_nonzero(weighted.scale)),
        )
        by_blocks = None
        if request.rule == "block-cv":
            assert problem.positions is not None
            by_blocks = block_cross_validation(spectrum, vectors, problem.positions)
        weights = choose(spectrum, request, by_blocks)
        progress("Choosing the weight", 1.0)
        return Decomposed(spectrum, vectors, weights)

    is_cheap = math.prod(problem.matrix.shape) * weighted.data.size < _CHEAP_FLOPS
    if not is_cheap and problem.matrix.dtype != np.float64 and "eigenpairs in float64" not in problem.memo:
        rough = in_precision(np.float32)
        if rough.weights.smaller > _SINGLE_PRECISION_MARGIN * rough.spectrum.betas()[-1]:
            return rough
        del rough, problem.memo["eigenpairs in float32"]  # to make room
    return in_precision(np.float64)
