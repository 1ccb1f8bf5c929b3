"""The solution of (K + beta I) y = b for every weight beta at once, within a subspace that the caller enlarges."""

from typing import Any

import numpy as np

from geoinv.arrays import Floats


class Projection:
    """K projected onto a subspace whose first direction is the `right_side` b; the method of Rayleigh and Ritz.

    There is room for `most` directions, in the precision `dtype`. Memory is taken up only as they come.

    Attributes
    ----------
    size
        The number of directions so far.
    nodes, vectors
        The eigenpairs of the projected matrix.
    components
        Those of b along the eigenvectors.
    """

    def __init__(self, right_side: Floats, most: int, dtype: Any) -> None:
        self.right_side = right_side
        self.size = 0
        self._norm = float(np.linalg.norm(right_side))
        self._basis = np.empty((most, right_side.size), dtype)
        self._images = np.empty_like(self._basis)  # K times each direction
        self._matrix = np.zeros((most, most))  # of which only the lower triangle is filled

    def orthonormal(self, direction: Floats) -> Floats:
        """Return the unit vector along the part of a `direction` that is new, by two passes of Gram-Schmidt."""
        basis = self._basis[: self.size]
        new = (direction / np.linalg.norm(direction)).astype(basis.dtype)
        for _ in range(2):
            new -= (basis @ new) @ basis
        return new / np.linalg.norm(new.astype(float))

    def add(self, direction: Floats, image: Floats) -> None:
        """Enlarge the subspace by an `orthonormal` direction, given its product with K."""
        last = self.size
        self.size += 1
        self._basis[last] = direction
        self._images[last] = image
        self._matrix[last, : self.size] = np.einsum("ij,j->i", self._images[: self.size], direction, dtype=float)
        self._decompose()

    def _decompose(self) -> None:
        nodes, self.vectors = np.linalg.eigh(self._matrix[: self.size, : self.size])
        self.nodes = np.maximum(nodes, 0)
        self.components = self._norm * self.vectors[0]

    def _coordinates(self, betas: Floats) -> Floats:
        return ((self.components / (self.nodes + betas[:, None])) @ self.vectors.T).astype(self._basis.dtype)

    def solutions(self, betas: Floats) -> Floats:
        """Return a row y for each of the weights."""
        return (self._coordinates(betas) @ self._basis[: self.size]).astype(float)

    def residuals(self, betas: Floats) -> Floats:
        """Return a row b - (K + beta I) y for each of the weights."""
        products = self._coordinates(betas) @ self._images[: self.size]
        return self.right_side - products - betas[:, None] * self.solutions(betas)

    def energies(self, betas: Floats) -> Floats:
        """Return b' y for each of the weights. It falls short of the exact one by r' (K + beta I)^-1 r."""
        return (1 / (self.nodes + betas[:, None])) @ self.components**2

    def state(self, with_vectors: bool) -> dict[str, Floats]:
        """Return what a checkpoint needs. Without the vectors, that serves only for the spectrum."""
        state: dict[str, Floats] = {"matrix": self._matrix[: self.size, : self.size]}
        if with_vectors:
            state |= {"basis": self._basis[: self.size], "images": self._images[: self.size]}
        return state

    def restore(self, state: dict[str, Floats]) -> None:
        """Go on from a `state`."""
        self.size = len(state["matrix"])
        self._matrix[: self.size, : self.size] = state["matrix"]
        if "basis" in state:
            self._basis[: self.size] = state["basis"]
            self._images[: self.size] = state["images"]
        self._decompose()
