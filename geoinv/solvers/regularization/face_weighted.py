"""The penalty of a blocky model, in which the gradient across each face of the mesh has a weight of its own."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from geoinv.arrays import Floats
from geoinv.solvers.linalg import multigrid
from geoinv.solvers.regularization.tensor_mesh import Regularization

# On a large mesh, `smooth` inverts a penalty that is within this share of R, for every model. The weights themselves
# change by far more from one round of reweighting to the next.
_ACCURACY = 0.01
# A cell of scale zero has no conducting face, so any scale serves for solving. One that is this many times the largest
# gives it so little mass that it does not disturb the coarse cells which it shares with others.
_SCALE_OF_HELD_CELLS = 1e3


class FaceWeighted(Regularization):
    """The penalty `plain` with `weights` on the squared gradient across each face, as IRLS for total variation needs.

    The weights are laid out as the result of `gradients` is. A face is charged for the jump of the model s u, and not
    of the unknowns u, divided by the mean scale of its two cells. So a uniform block has no gradient inside, even where
    the scale varies.

    The modes no longer diagonalize such a penalty. In terms of s u it is a diffusion equation, which `linalg.multigrid`
    solves on a mesh of any size.
    """

    is_separable = False

    def __init__(self, plain: Regularization, weights: Sequence[Floats]) -> None:
        vars(self).update(vars(plain))
        scale = self.scale.reshape(self.shape)
        cell_scale = np.where(scale > 0, scale, _SCALE_OF_HELD_CELLS * scale.max())
        self._cell_scale = cell_scale.ravel()
        conductances = [self._conductances(index, along) for index, along in enumerate(weights)]
        widths = [self._widths_in_lengths(index) for index in range(len(self.shape))]
        self._form = multigrid.Diffusion(self._volumes / cell_scale**2, conductances, widths)
        self._inverse = self.shifted_inverse(0)

    def _conductances(self, index: int, weights: Floats) -> Floats:
        """Return the charge for a squared jump of the model across each face along axis `index`."""
        axis = self._axes[index]
        face_areas = (np.moveaxis(self._volumes, index, -1) / axis.masses)[..., 1:]
        # The plain penalty on a jump across a face is its area times the stiffness's off-diagonal entry, negated.
        coefficients = -np.diag(axis.stiffness, 1) * face_areas * weights

        scale = np.moveaxis(self.scale.reshape(self.shape), index, -1)
        before, after = scale[..., :-1], scale[..., 1:]
        both_are_active = (before > 0) & (after > 0)
        mean_scale = np.where(both_are_active, (before + after) / 2, np.inf)
        return np.moveaxis(coefficients / mean_scale**2, -1, index)

    def _widths_in_lengths(self, index: int) -> Floats:
        """Return the cells' widths along axis `index` over its smoothing length, which may be zero."""
        axis = self._axes[index]
        if axis.masses.size == 1:
            return axis.masses
        # The stiffness between two cells is the squared length over their spacing, with both as shares of the axis.
        squared_length = -axis.stiffness[0, 1] * (axis.masses[0] + axis.masses[1]) / 2
        return axis.masses / max(np.sqrt(squared_length), np.finfo(float).eps)

    def shifted_inverse(self, shift: float) -> Callable[[Floats], Floats]:
        """Return the function that `smooth` would be for R + shift V, where V is the diagonal matrix of `volumes`."""
        # The error must be small beside R, which may be only a small part of the sum.
        solve = multigrid.inverse(self._form._replace(masses=(1 + shift) * self._form.masses), _ACCURACY / (1 + shift))
        scale = self._cell_scale

        def inverse(rows: Floats) -> Floats:
            solutions = solve(np.atleast_2d(rows / scale)) / scale
            return solutions.reshape(rows.shape).astype(rows.dtype)

        return inverse

    def smooth(self, rows: Floats) -> Floats:
        """Return R^-1 u for each vector of cell values u, in the precision of the `rows`."""
        return self._inverse(rows)

    def roughen(self, unknowns: Floats) -> Floats:
        """Return R u for one vector of `unknowns` u."""
        model = (self._cell_scale * unknowns).reshape(self.shape)
        total = self._form.masses * model
        for index, conductances in enumerate(self._form.conductances):
            flux = np.moveaxis(conductances * np.diff(model, axis=index), index, 0)
            view = np.moveaxis(total, index, 0)
            view[:-1] -= flux
            view[1:] += flux
        return self._cell_scale * total.ravel()

    def sparse(self) -> Any:
        """Return the penalty's matrix R as a sparse array."""
        scaling = scipy.sparse.diags_array(self._cell_scale)
        return scaling @ self._form.matrix() @ scaling

    @cached_property
    def _weighting(self) -> Any:
        """W, for which R = W'W. It has a row for each cell, and one for each inner face."""
        size = self._cell_scale.size
        cells = np.arange(size).reshape(self.shape)
        scaling = scipy.sparse.diags_array(self._cell_scale, format="csr")
        parts = [scipy.sparse.diags_array(np.sqrt(self.volumes))]
        for index, conductances in enumerate(self._form.conductances):
            along = np.moveaxis(cells, index, -1)
            jumps = scaling[along[..., 1:].ravel()] - scaling[along[..., :-1].ravel()]
            parts.append(jumps.multiply(np.sqrt(np.moveaxis(conductances, index, -1)).reshape(-1, 1)))
        return scipy.sparse.vstack(parts).tocsr()

    def root(self, rows: Floats) -> Floats:
        """Return the unknowns T w for each vector of coordinates w, where T = R^-1 W' is the pseudo-inverse of W."""
        return self.smooth(rows @ self._weighting)

    def root_transposed(self, rows: Floats) -> Floats:
        """Return T' u = W R^-1 u for each vector of cell values u."""
        return (self._weighting @ self.smooth(rows.astype(float)).T).T
