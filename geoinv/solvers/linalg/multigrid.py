"""Solving a diffusion equation on a tensor grid, in time and memory that grow only as the number of cells.

The matrix is that of the quadratic form: the sum over the cells of mass x^2, plus the sum over the inner faces of
conductance (jump in x)^2. A small grid is factorized. The factors of a large one would fill in, so it is solved by
V-cycles of cell-centred multigrid (Trottenberg, Oosterlee and Schuller, 2001) under Chebyshev's iteration (Saad, 2003,
algorithm 12.1). Unlike conjugate gradients, a fixed number of those is a linear and symmetric operator, as Lanczos
steps need: it is the exact inverse of a matrix that is close to the true one.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from geoinv.arrays import Floats, Integers
from geoinv.solvers.linalg.conjugate_gradients import ConjugateGradients
from geoinv.solvers.linear.costs import is_worth_factorizing
from geoinv.solvers.regularization.penalty import factorize
from geoinv.threads import in_threads

_COARSEST_CELLS = 1500  # a grid so small is factorized in milliseconds
_JACOBI_DAMPING = 0.85  # about the best for smoothing: 4/5 in two dimensions, and 6/7 in three
_WIDEST_MERGE = 1.5  # a cell that is wider than this many times the narrowest waits for a coarser level
_LEAST_COARSENING = 1.5  # the ratio of the cells of two levels; a grid between them would cost more than it gains
_ESTIMATING_STEPS = 15  # of Lanczos, for the ends of the preconditioned spectrum
_SOLVED = 1e-14  # the fall of the squared residual after which further steps would see only rounding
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
        return scipy.sparse.diags_array(bands, offsets=offsets, shape=(size, size))

    def coarsened(self) -> tuple["Diffusion", Integers]:
        """Return the form on a grid of merged cells, and the flat index of the merged cell that holds each of these.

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

        masses = summed(self.masses)
        holders = np.arange(masses.size).reshape(masses.shape)
        for axis, (first, size) in enumerate(zip(firsts, self.masses.shape, strict=True)):
            holders = np.repeat(holders, np.diff(first, append=size), axis)
        return Diffusion(masses, conductances, widths), holders.ravel()


def _firsts_of_pairs(widths: Floats, widest: float) -> Integers:
    """The first cell of each merged one, where two neighbours merge if they are together no wider than `widest`."""
    firsts = []
    cell = 0
    while cell < widths.size:
        firsts.append(cell)
        cell += 2 if widths[cell : cell + 2].sum() <= widest else 1
    return np.array(firsts)


def inverse(form: Diffusion, accuracy: float) -> Callable[[Floats], Floats]:
    """Return a function that solves for each row of a stack, to this relative `accuracy` in the form's norm."""
    if is_worth_factorizing(form.masses.shape):
        factors = factorize(form.matrix())
        return lambda rows: factors.solve(rows.T).T
    return _Multigrid(form, accuracy).solve


class _Level(NamedTuple):
    """A grid of the hierarchy. The cycle only preconditions, so single precision is enough."""

    matrix: Any
    jacobi: Floats
    """The damped inverse of the diagonal."""
    holders: Integers
    """For each cell, the cell of the next coarser grid that holds it."""
    restriction: Any
    """The matrix that sums over the cells which each coarser cell holds."""


class _Multigrid:
    """The hierarchy of grids, and the number of Chebyshev steps that reach the `accuracy`."""

    def __init__(self, form: Diffusion, accuracy: float) -> None:
        self._matrix = form.matrix()
        self._levels: list[_Level] = []
        while (size := form.masses.size) > _COARSEST_CELLS:
            matrix = form.matrix().astype(np.float32)
            cells = np.arange(size)
            holders: Integers = cells
            while form.masses.size > size / _LEAST_COARSENING:
                form, next_holders = form.coarsened()
                holders = next_holders[holders]
            restriction = scipy.sparse.csr_array((np.ones(size, np.float32), (holders, cells)))
            self._levels.append(_Level(matrix, _JACOBI_DAMPING / matrix.diagonal(), holders, restriction))
        self._coarsest = factorize(form.matrix())

        least, greatest = map(float, self._ends_of_spectrum() * _MARGINS)
        self._centre = (greatest + least) / 2
        self._half_width = (greatest - least) / 2
        self._steps = math.ceil(math.acosh(1 / accuracy) / math.acosh(self._centre / self._half_width))

    def _cycle(self, residual: Floats, depth: int = 0) -> Floats:
        """A V-cycle: a step of Jacobi's method on either side of a correction from the coarser grids."""
        if depth == len(self._levels):
            return self._coarsest.solve(residual.astype(float)).astype(np.float32)
        matrix, jacobi, holders, restriction = self._levels[depth]
        residual = residual.astype(np.float32, copy=False)
        solution = jacobi * residual
        solution += self._cycle(restriction @ (residual - matrix @ solution), depth + 1).take(holders)
        solution += jacobi * (residual - matrix @ solution)
        return solution

    def _ends_of_spectrum(self) -> Floats:
        """The extreme eigenvalues of a cycle times the matrix, from the coefficients of CG (Saad, 2003, 6.7.3)."""
        start = np.sqrt(self._matrix.diagonal()) * np.random.default_rng(0).standard_normal(self._matrix.shape[0])
        solver = ConjugateGradients(start, self._cycle(start).astype(float))
        lengths, norms = [], [solver.squared_norm]
        for _ in range(_ESTIMATING_STEPS):
            product = self._matrix @ solver.direction
            lengths.append(solver.advance(solver.direction @ product)[0])
            residual = solver.residual - lengths[-1] * product
            solver.turn(residual, self._cycle(residual).astype(float))
            norms.append(solver.squared_norm)
            if norms[-1] < _SOLVED * norms[0]:
                break
        ratios = np.divide(norms[1:-1], norms[:-2])
        diagonal = 1 / np.array(lengths)
        diagonal[1:] += ratios / lengths[:-1]
        return scipy.linalg.eigvalsh_tridiagonal(diagonal, np.sqrt(ratios) / lengths[:-1])[[0, -1]]

    def solve(self, rows: Floats) -> Floats:
        """Return the solution for each of the `rows`."""
        return np.array(in_threads(self._solve_one, list(rows)))

    def _solve_one(self, right_side: Floats) -> Floats:
        residual = right_side.astype(float)
        factor = self._half_width / self._centre
        change = self._cycle(residual).astype(float) / self._centre
        solution = change.copy()
        for _ in range(self._steps - 1):
            residual -= self._matrix @ change
            previous, factor = factor, 1 / (2 * self._centre / self._half_width - factor)
            change *= factor * previous
            change += 2 * factor / self._half_width * self._cycle(residual)
            solution += change
        return solution
