"""Smallness and smoothness on a tensor mesh, in a form that needs no sparse solve.

The model is x = x0 + s u, where s is a scale for each cell. The penalty u' R u is the mean over the mesh of
u^2 + sum over the axes of (L du/d(axis))^2, for a smoothing length L along each axis. The solvers need its inverse.

Each axis has a diagonal mass matrix for the mean of u^2, and a tridiagonal stiffness matrix for that of the squared
gradient. The generalized eigenvectors of that pair are the axis's modes, which are cosines if the cells are uniform.
Products of one mode from each axis diagonalize R, so inverting it takes only small dense products along each axis.

To go through a large matrix layer by layer, the first axis is instead kept as a tridiagonal system for each mode of
the other axes.

A cell of scale zero, such as air, stays at the reference. The smoothing passes through it, so it does not draw its
neighbours toward the reference.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from geoinv.arrays import Floats
from geoinv.solvers.regularization.penalty import Penalty
from geoinv.solvers.regularization.wide_layers import LEAST_WIDTH, WideLayers
from geoinv.threads import in_threads, slices

# Smoothing is shared among threads in tasks of about this many values. Much smaller ones would not repay the handover.
_VALUES_PER_TASK = 200_000


class _Axis(NamedTuple):
    """The penalty along one axis of the mesh.

    Attributes
    ----------
    spacings
        The distances between the centres of neighbouring cells.
    masses
        Each cell's share of the axis, so that the mean of u^2 is the sum of masses u^2.
    stiffness
        The tridiagonal matrix S for which u' S u is the mean of (L du/dx)^2.
    """

    spacings: Floats
    masses: Floats
    stiffness: Floats


def _axis(widths: Floats, length: float) -> _Axis:
    """Return the penalty along an axis with these cell `widths` and this smoothing `length`."""
    spacings = (widths[1:] + widths[:-1]) / 2
    differences = np.diff(np.eye(widths.size), axis=0)
    derivatives = differences / spacings[:, None]
    stiffness = length**2 * differences.T @ derivatives / widths.sum()
    return _Axis(spacings, widths / widths.sum(), stiffness)


class Regularization(Penalty):
    """The smallness and smoothness penalty on a tensor mesh.

    Parameters
    ----------
    widths
        The widths of the cells along each axis, with the slowest-varying axis first.
    lengths
        The smoothing length along each axis, in the unit of the widths.
    scale
        The scale s of each cell. It is stored with a row for each layer of the first axis.
    """

    is_separable = True

    def __init__(self, widths: Sequence[Floats], lengths: Sequence[float], scale: Floats) -> None:
        self.shape = tuple(along.size for along in widths)
        self.scale = scale.reshape(self.shape[0], -1)
        self.null_space = np.empty((scale.size, 0))
        self._axes = list(map(_axis, widths, lengths))
        self._volumes = reduce(np.multiply.outer, (axis.masses for axis in self._axes))  # as shares of the mesh

        eigenpairs = [scipy.linalg.eigh(axis.stiffness, np.diag(axis.masses)) for axis in self._axes]
        eigenvalues = [values for values, _ in eigenpairs]
        self._modes = [vectors for _, vectors in eigenpairs]

        # A mode of the mesh has a penalty of 1 for smallness, plus the eigenvalue of its mode along each axis. The
        # reciprocal of that is its prior variance.
        layer_eigenvalues = reduce(np.add.outer, eigenvalues[1:], np.zeros(1)).ravel()
        mode_penalties = (1 + np.add.outer(eigenvalues[0], layer_eigenvalues)).ravel()
        self._mode_deviations = mode_penalties**-0.5
        self._mode_variances = self._mode_deviations**2

        self._diagonal, self._subdiagonal = self._factorize_first_axis(layer_eigenvalues)
        self._wide_layers = None
        if len(self.shape) == 3 and min(self.shape[1:]) >= LEAST_WIDTH:
            self._wide_layers = WideLayers([axis.masses for axis in self._axes], self._axes[1].stiffness, eigenpairs)

    def _factorize_first_axis(self, layer_eigenvalues: Floats) -> tuple[Floats, Floats]:
        """Return the diagonals and the subdiagonals of the Cholesky factors of the systems along the first axis.

        A mode within the layers, whose entry in `layer_eigenvalues` is e, has the tridiagonal system
        (1 + e) diag(masses) + stiffness. Both results have a row for each layer and a column for each such mode.
        """
        stiffness = self._axes[0].stiffness
        diagonal = np.empty_like(self.scale)
        subdiagonal = np.zeros_like(self.scale)
        for layer, mass in enumerate(self._axes[0].masses):
            if layer > 0:
                subdiagonal[layer] = stiffness[layer, layer - 1] / diagonal[layer - 1]
            pivot = mass * (1 + layer_eigenvalues) + stiffness[layer, layer] - subdiagonal[layer] ** 2
            diagonal[layer] = np.sqrt(pivot)
        return diagonal, subdiagonal

    def along_first_axis(self, eigenvalue: float) -> Floats:
        """Return the penalty's matrix along the first axis, for a mode of the other axes with this `eigenvalue`."""
        return (1 + eigenvalue) * np.diag(self._axes[0].masses) + self._axes[0].stiffness

    def whitened_blocks(self, matrix: Floats, dtype: type[np.floating] = np.float64) -> Iterator[Floats]:
        """Yield the columns of A F in the precision `dtype`, a layer at a time, for the forward `matrix` A.

        F is a factor of the prior covariance, C = F F', so the sum of each block times its own transpose is A C A'.
        """
        layer_size = self.scale.shape[1]
        previous = None
        for layer, scale in enumerate(self.scale):
            columns = matrix[:, layer * layer_size : (layer + 1) * layer_size]
            block = np.multiply(columns, scale, dtype=dtype)
            block = _along_axes(block, self._modes[1:])
            # This is one step of forward substitution with the Cholesky factors along the first axis.
            if previous is not None:
                block -= previous * self._subdiagonal[layer].astype(dtype)
            block *= (1 / self._diagonal[layer]).astype(dtype)
            yield block
            previous = block

    def gradients(self, model: Floats) -> list[Floats]:
        """Return the gradient of a `model` across the inner faces, as one array for each axis, with that axis last.

        The gradient is zero across a face of a cell whose scale is zero.
        """
        cells = np.where(self.scale.ravel() > 0, model, np.nan).reshape(self.shape)
        gradients: list[Floats] = []
        for index, axis in enumerate(self._axes):
            jumps = np.diff(np.moveaxis(cells, index, -1))
            gradients.append(np.nan_to_num(jumps / axis.spacings))
        return gradients

    def root(self, rows: Floats) -> Floats:
        """Return the unknowns T w for each vector w, which holds each mode's amplitude in prior standard deviations."""
        amplitudes = np.atleast_2d(rows) * self._mode_deviations
        return self._sum_modes(amplitudes).reshape(rows.shape)

    def root_transposed(self, rows: Floats) -> Floats:
        """Return T' u for each vector of cell values u."""
        components = _along_axes(np.atleast_2d(rows), self._modes)
        return (components * self._mode_deviations).reshape(rows.shape)

    def _sum_modes(self, amplitudes: Floats) -> Floats:
        """Return the cell values of the sum of the modes, for each row of `amplitudes`."""
        return _along_axes(amplitudes, [modes.T for modes in self._modes])

    def variances(self) -> Floats:
        """Return the prior variance of each unknown, which is the diagonal of R^-1."""
        return _along_axes(self._mode_variances[None], [modes.T**2 for modes in self._modes])[0]

    def smooth(self, rows: Floats) -> Floats:
        """Return R^-1 u for each vector of cell values u, in the precision of the `rows`."""
        if self._wide_layers is None or rows.dtype != np.float32:
            return self._filtered(self._mode_variances, rows)
        stack = np.atleast_2d(rows)
        smoothed = np.empty(stack.shape, np.float32)
        for row, out in zip(stack, smoothed, strict=True):
            self._wide_layers.solve(row, out)
        return smoothed.reshape(rows.shape)

    def shifted_inverse(self, shift: float) -> Callable[[Floats], Floats]:
        """Return the function that `smooth` would be for R + shift V, where V is the diagonal matrix of `volumes`."""
        return partial(self._filtered, 1 / (1 / self._mode_variances + shift))

    @property
    def volumes(self) -> Floats:
        """Each cell's share of the mesh, which is its coefficient in the smallness term."""
        return self._volumes.ravel()

    def _filtered(self, variances: Floats, rows: Floats) -> Floats:
        """Return each of the `rows` times the covariance in which the modes have these `variances`."""
        stack = np.atleast_2d(rows)
        variances = variances.astype(rows.dtype, copy=False)

        def smooth_part(part: slice) -> Floats:
            return self._sum_modes(_along_axes(stack[part], self._modes) * variances)

        parts = slices(len(stack), _VALUES_PER_TASK // stack.shape[1])
        return np.vstack(in_threads(smooth_part, parts)).reshape(rows.shape)

    def covariance(self, vector: Floats) -> Floats:
        """Return C times a `vector`. On wide layers, one that has only single precision is smoothed in that."""
        if self._wide_layers is None or vector.dtype != np.float32:
            return super().covariance(vector)
        scale = self.scale.ravel()
        return scale * self.smooth((scale * vector).astype(np.float32))

    def sparse(self) -> Any:
        """Return the penalty's matrix R as a sparse array."""
        masses = [scipy.sparse.diags_array(axis.masses) for axis in self._axes]
        total = reduce(scipy.sparse.kron, masses)
        for index, axis in enumerate(self._axes):
            factors = [*masses[:index], scipy.sparse.csr_array(axis.stiffness), *masses[index + 1 :]]
            total = total + reduce(scipy.sparse.kron, factors)
        return total

    def roughen(self, unknowns: Floats) -> Floats:
        """Return R u for one vector of `unknowns` u, by finite volumes and without forming R."""
        cells = unknowns.reshape(self.shape)
        per_volume = cells.copy()  # the smallness term
        for index, axis in enumerate(self._axes):
            flux = np.diff(np.moveaxis(cells, index, -1)) * np.diag(axis.stiffness, 1)
            view = np.moveaxis(per_volume, index, -1)
            view[..., :-1] += flux / axis.masses[:-1]
            view[..., 1:] -= flux / axis.masses[1:]
        return (per_volume * self._volumes).ravel()


def _along_axes(rows: Floats, matrices: Sequence[Floats]) -> Floats:
    """Return the `rows` times the Kronecker product of the square `matrices`, without forming that product.

    Each row is seen as a tensor with an axis for each matrix, and is multiplied along one axis after another.
    """
    n_rows, stride = rows.shape
    rows = np.ascontiguousarray(rows)  # or the products below would not go to BLAS
    for matrix in matrices:
        size = len(matrix)
        if size == 1 and matrix.item() == 1:  # as across a section
            continue
        stride //= size  # the number of values from one entry along this axis to the next
        matrix = matrix.astype(rows.dtype)
        rows = rows.reshape(-1, size) @ matrix if stride == 1 else matrix.T @ rows.reshape(-1, size, stride)
    return rows.reshape(n_rows, -1)
