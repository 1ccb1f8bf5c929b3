"""Tikhonov regularization in data space.

One eigendecomposition of K = A C A' gives the model, the influence matrix and the leave-one-out
residuals for every beta, so the weight is chosen exactly and at no further cost.
"""

import dataclasses
from typing import Any

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, Progress, silent
from geoinv.resources import check_memory
from geoinv.solvers.choice import choose, curve, judge
from geoinv.solvers.correlation import block_cross_validation
from geoinv.solvers.problem import LinearProblem, Request, Solution
from geoinv.solvers.record import count
from geoinv.solvers.spectrum import Spectrum
from geoinv.solvers.weighted import Weighted

# The smallest beta, relative to the largest eigenvalue, that each precision of K resolves.
_RESOLUTION = {np.float32: 1e-7, np.float64: 1e-13}
_SINGLE_PRECISION_MARGIN = 30
_CHEAP_FLOPS = 1e10
_EFFICIENT_WIDTH = 3000  # columns for each update of K


def solve(problem: LinearProblem, request: Request, progress: Progress = silent) -> Solution:
    """The exact minimizer at the weight that the request's rule chooses."""
    request = request.completed_by(problem)
    weighted = Weighted(problem)
    weighted.check_something_is_left()
    problem = dataclasses.replace(problem, matrix=stored(problem.matrix))
    matrix, data, free = problem.matrix, weighted.data, weighted.free

    # Single precision is twice as fast, but quiet data need the small eigenvalues that it loses.
    is_cheap = matrix.size * data.size < _CHEAP_FLOPS
    for dtype in (np.float64,) if is_cheap or matrix.dtype == np.float64 else (np.float32, np.float64):
        kernel = data_kernel(problem, dtype, progress)
        progress("Choosing the weight", 0.0)
        eigenvalues, vectors = decompose(kernel, free)
        spectrum = Spectrum(
            eigenvalues,
            vectors.T @ data,
            free.shape[1],
            _RESOLUTION[dtype],
            n_unknowns=int(np.count_nonzero(weighted.scale)),
        )
        by_blocks = None
        if request.rule == "block-cv":
            if problem.positions is None:
                raise InputError("--rule block-cv is for gravity surveys. Use --noise-floor.")
            by_blocks = block_cross_validation(spectrum, vectors, problem.positions)
        choice, noise_choice = choose(spectrum, request, by_blocks)
        progress("Choosing the weight", 1.0)
        if min(choice.beta, noise_choice.beta) > _SINGLE_PRECISION_MARGIN * spectrum.betas()[-1]:
            break

    inverse = 1 / (eigenvalues + choice.beta)
    multipliers = vectors @ (inverse * spectrum.components)
    model = weighted.model_from(multipliers)
    predicted, coefficients = weighted.fit(model)
    diagonal = np.einsum("ij,ij,j->i", vectors, vectors, inverse)
    # A datum that an unpenalized unknown fits by itself cannot be predicted from the others.
    predictable = diagonal > 1e-12 * diagonal.max()
    noise = float(spectrum.noise(noise_choice.beta))
    converged, reason = judge(choice, request, noise)
    return Solution(
        model=model,
        predicted=predicted,
        beta=choice.beta,
        noise=noise,
        degrees_of_freedom=float(spectrum.degrees_of_freedom(choice.beta)),
        converged=converged,
        reason=reason,
        leave_one_out=float(np.sqrt(np.mean((multipliers[predictable] / diagonal[predictable]) ** 2))),
        coefficients=coefficients,
        curve=curve(spectrum),
        eigenpairs=(eigenvalues, vectors),
    )


def dense_bytes(matrix: Any) -> float:
    """The memory that it takes to store an operator and solve with it."""
    rows, columns = matrix.shape
    return 1.5 * matrix.dtype.itemsize * rows * columns + 40.0 * rows**2


def stored(matrix: Any) -> Floats:
    """An operator as an array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    check_memory(dense_bytes(matrix), "Use --method lanczos.")
    return matrix.toarray() if hasattr(matrix, "toarray") else (matrix.T @ np.eye(matrix.shape[0])).T


def data_kernel(problem: LinearProblem, dtype: type[np.floating], progress: Progress = silent) -> Floats:
    """K for the weighted data."""
    n_data, n_cells = problem.matrix.shape
    count(products=n_data)
    weights = 1 / problem.relative_errors
    kernel = np.zeros((n_data, n_data))
    trace, done = 0.0, 0
    kept: list[Floats] = []
    for block in problem.regularization.whitened_blocks(problem.matrix, dtype):
        energies = np.einsum("ij,ij,i->j", block, block, (weights**2).astype(dtype))
        trace += energies.sum(dtype=float)
        # Fine detail at depth hardly reaches the data. All the columns left out add less than rounding does.
        kept.append(block.compress(energies > _RESOLUTION[dtype] * trace / n_cells, axis=1))
        done += block.shape[1]
        if sum(part.shape[1] for part in kept) > _EFFICIENT_WIDTH:
            columns, kept = np.hstack(kept), []
            kernel += columns @ columns.T
        progress("Reducing to data space", done / n_cells)
    if kept:
        columns = np.hstack(kept)
        kernel += columns @ columns.T
    if not trace > 0:
        raise InputError("No datum depends on any cell of the mesh.")
    kernel *= weights
    kernel *= weights[:, None]
    return kernel


def decompose(kernel: Floats, free: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors of K at right angles to the orthonormal columns of `free`."""
    count(solves=1)
    n_free = free.shape[1]
    if n_free:
        # Project, and push the free directions below zero so that they sort first.
        image = kernel @ free
        image -= free @ (free.T @ image - np.trace(kernel) * np.eye(n_free)) / 2
        kernel -= free @ image.T
        kernel -= image @ free.T
    eigenvalues, vectors = np.linalg.eigh(kernel)
    return np.maximum(eigenvalues[n_free:], 0), vectors[:, n_free:]
