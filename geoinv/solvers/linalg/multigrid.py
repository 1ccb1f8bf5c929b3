"""Solving a diffusion equation on a tensor grid, in time and memory that grow only as the number of cells.

The matrix is that of the quadratic form: the sum over the cells of mass x^2, plus the sum over the inner faces of
conductance (jump in x)^2. A small grid is factorized. The factors of a large one would fill in, so it is solved by
V-cycles of cell-centred multigrid (Trottenberg, Oosterlee and Schuller, 2001) under Chebyshev's iteration (Saad, 2003,
algorithm 12.1). Unlike conjugate gradients, a fixed number of those is a linear and symmetric operator, as Lanczos
steps need: it is the exact inverse of a matrix that is close to the true one.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from geoinv.arrays import Floats, Integers
from geoinv.solvers.linalg.conjugate_gradients import ConjugateGradients
from geoinv.solvers.linear.costs import is_worth_factorizing
from geoinv.solvers.regularization.penalty import factorize

_COARSEST_CELLS = 1500  # a grid so small is factorized in milliseconds
_JACOBI_DAMPING = 0.85  # about the best for smoothing: 4/5 in two dimensions, and 6/7 in three
_WIDEST_MERGE = 1.5  # a cell that is wider than this many times the narrowest waits for a coarser level
_ESTIMATING_STEPS = 15  # of Lanczos, for the ends of the preconditioned spectrum
_MARGINS = (0.85, 1.1)  # by which those ends are moved outward, since Lanczos steps approach them from within


class Diffusion(NamedTuple):
    """The coefficients of the quadratic form.

    Attributes
    ----------
    masses
        A positive value for each cell, in the shape of the grid.
    conductances
        For each axis, a value for each inner face across it. That axis is one shorter than the grid's.
    widths
        The cells' widths along each axis, in such units that the conductivity is about the same along all axes.
    """

    masses: Floats
    conductances: Sequence[Floats]
    widths: Sequence[Floats]

    def matrix(self) -> Any:
        """Return the symmetric, positive definite matrix of the form, as a sparse array."""
        shape, size = self.masses.shape, self.masses.size
        diagonal = self.masses.ravel().copy()
        bands, offsets = [diagonal], [0]
        for axis, conductances in enumerate(self.conductances):
            if shape[axis] == 1:
                continue
            stride = math.prod(shape[axis + 1 :])
            padding = [(0, int(other == axis)) for other in range(len(shape))]
            band = np.pad(conductances, padding).ravel()[:-stride]  # from each cell to the next along the axis
            diagonal[:-stride] += band
            diagonal[stride:] += band
            bands += [-band, -band]
            offsets += [stride, -stride]
        return scipy.sparse.diags_array(bands, offsets=offsets, shape=(size, size), format="csr")

    def coarsened(self) -> tuple["Diffusion", Any]:
        """Return the form on a grid of merged cells, and the matrix that copies its values onto this grid's cells.

        Only narrow cells are merged, since Jacobi's method smooths an error only across the faces that conduct best.
        """
        narrowest = min((along[1:] + along[:-1]).min() / 2 for along in self.widths if along.size > 1)
        firsts = [_firsts_of_pairs(along, 2 * _WIDEST_MERGE * narrowest) for along in self.widths]
        widths = [np.add.reduceat(along, first) for along, first in zip(self.widths, firsts, strict=True)]

        def summed(values: Floats, but: int | None = None) -> Floats:
            for axis, first in enumerate(firsts):
                values = values if axis == but else np.add.reduceat(values, first, axis)
            return values

        conductances = []
        for axis, (first, fine, coarse) in enumerate(zip(firsts, self.widths, widths, strict=True)):
            faces = first[1:] - 1
            # A conductance is inversely proportional to the distance between the centres on its two sides.
            closeness = (fine[faces] + fine[faces + 1]) / (coarse[1:] + coarse[:-1])
            along_axis = [-1 if other == axis else 1 for other in range(len(firsts))]
            conductances.append(summed(self.conductances[axis].take(faces, axis), axis) * closeness.reshape(along_axis))

        copies = map(_copying, firsts, self.masses.shape)
        return Diffusion(summed(self.masses), conductances, widths), reduce(scipy.sparse.kron, copies).tocsr()


def _firsts_of_pairs(widths: Floats, widest: float) -> Integers:
    """The first cell of each merged one, where two neighbours merge if they are together no wider than `widest`."""
    firsts = []
    cell = 0
    while cell < widths.size:
        firsts.append(cell)
        cell += 2 if widths[cell : cell + 2].sum() <= widest else 1
    return np.array(firsts)


def _copying(firsts: Integers, size: int) -> Any:
    """The matrix that gives each of `size` cells along an axis the value of the merged cell that holds it."""
    holders = np.searchsorted(firsts, np.arange(size), side="right") - 1
    return scipy.sparse.coo_array((np.ones(size), (np.arange(size), holders)))


def inverse(form: Diffusion, accuracy: float) -> Callable[[Floats], Floats]:
    """Return a function that solves for each column of a matrix, to this relative `accuracy` in the form's norm."""
    if is_worth_factorizing(form.masses.shape):
        return factorize(form.matrix()).solve
    return _Multigrid(form, accuracy).solve


class _Level(NamedTuple):
    matrix: Any
    jacobi: Floats
    """The damped inverse of the diagonal, as a column."""
    prolongation: Any
    """From the next coarser grid."""


class _Multigrid:
    """The hierarchy of grids, and the number of Chebyshev steps that reach the `accuracy`."""

    def __init__(self, form: Diffusion, accuracy: float) -> None:
        self._levels: list[_Level] = []
        while form.masses.size > _COARSEST_CELLS or not self._levels:
            matrix = form.matrix()
            form, prolongation = form.coarsened()
            self._levels.append(_Level(matrix, _JACOBI_DAMPING / matrix.diagonal()[:, None], prolongation))
        self._coarsest = factorize(form.matrix())
        self._matrix = self._levels[0].matrix

        least, greatest = self._ends_of_spectrum() * _MARGINS
        self._centre = (greatest + least) / 2
        self._half_width = (greatest - least) / 2
        self._steps = math.ceil(math.acosh(1 / accuracy) / math.acosh(self._centre / self._half_width))

    def _cycle(self, residuals: Floats, depth: int = 0) -> Floats:
        """A V-cycle: a step of Jacobi's method on either side of a correction from the coarser grids."""
        if depth == len(self._levels):
            return self._coarsest.solve(residuals)
        matrix, jacobi, prolongation = self._levels[depth]
        solutions = jacobi * residuals
        solutions += prolongation @ self._cycle(prolongation.T @ (residuals - matrix @ solutions), depth + 1)
        solutions += jacobi * (residuals - matrix @ solutions)
        return solutions

    def _ends_of_spectrum(self) -> Floats:
        """The extreme eigenvalues of a cycle times the matrix, from the coefficients of CG (Saad, 2003, 6.7.3)."""

        def cycled(vector: Floats) -> Floats:
            return self._cycle(vector[:, None])[:, 0]

        start = np.sqrt(self._matrix.diagonal()) * np.random.default_rng(0).standard_normal(self._matrix.shape[0])
        solver = ConjugateGradients(start, cycled(start))
        lengths, norms = [], [solver.squared_norm]
        for _ in range(_ESTIMATING_STEPS):
            product = self._matrix @ solver.direction
            lengths.append(solver.advance(solver.direction @ product)[0])
            residual = solver.residual - lengths[-1] * product
            solver.turn(residual, cycled(residual))
            norms.append(solver.squared_norm)
        ratios = np.divide(norms[1:-1], norms[:-2])
        diagonal = 1 / np.array(lengths)
        diagonal[1:] += ratios / lengths[:-1]
        return scipy.linalg.eigvalsh_tridiagonal(diagonal, np.sqrt(ratios) / lengths[:-1])[[0, -1]]

    def solve(self, columns: Floats) -> Floats:
        """Return the solution for each of the `columns`."""
        residuals = np.array(columns, order="C")
        factor = self._half_width / self._centre
        change = self._cycle(residuals) / self._centre
        solutions = change.copy()
        for _ in range(self._steps - 1):
            residuals -= self._matrix @ change
            previous, factor = factor, 1 / (2 * self._centre / self._half_width - factor)
            change *= factor * previous
            change += 2 * factor / self._half_width * self._cycle(residuals)
            solutions += change
        return solutions
