"""Block Lanczos steps on K = A C A', from the data and the probes of the trace together (Golub and Underwood, 1977).

Separate recurrences each spend their first steps on the same large eigenvalues of K. In one block they share what they
find, and need about half as many steps. The price is that all their vectors are kept, and kept orthogonal, which only
a survey of moderate size can afford. Those vectors then precondition further solves with K too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from geoinv.arrays import Floats
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.parameter_choice.spectrum import Spectrum

MOST_DATA = 10_000
"""Beyond so many data, the basis and its small eigenproblems would cost more than the steps that they save."""

_FIRST_BLOCKS = 16  # there is room for so many at first; it doubles when it is full
_STILL_NEW = 0.5  # a unit vector that a second pass of Gram-Schmidt leaves shorter than this was only rounding
_ROUNDINGS = 100  # a preconditioner brings no eigenvalue down to fewer roundings of the largest, and so stays positive
_BELOW_ZERO = 1e-14  # of the largest eigenvalue, which is some tens of roundings in double precision
_KEY = "block Lanczos"


class BlockChains:
    """The block Lanczos recurrence from several starting rows: first the data, and then the probes.

    It builds a block tridiagonal matrix, from the square blocks in `diagonal` and those below them in `off_diagonal`.
    A direction that is exhausted stays in its block as a row of zeros. `rounding` is the share of K's largest
    eigenvalue that is lost in a product, and `resolution` the share below which no weight is tried.
    """

    steps_between_checks = 3

    def __init__(self, weighted: Weighted, starts: Floats, rounding: float, resolution: float) -> None:
        self._weighted = weighted
        self._rounding = rounding
        self._resolution = resolution
        self._width = len(starts)
        self._norms = np.linalg.norm(starts, axis=1)
        self._start, first = _orthonormalized(starts / self._norms[:, None], rounding)
        self._basis = np.empty((_FIRST_BLOCKS * self._width, starts.shape[1]), weighted.problem.matrix.dtype)
        self._basis[: self._width] = first
        self.diagonal: list[Floats] = []
        self.off_diagonal: list[Floats] = []
        self._eigenpairs: dict[bool, tuple[Floats, Floats]] = {}  # of the steps so far

    @property
    def _size(self) -> int:
        """The number of rows in the basis, with those of the block that the next step will multiply."""
        return (len(self.diagonal) + 1) * self._width

    def step(self) -> None:
        """Multiply the last block by K, and make the next from what is new in the product."""
        size = self._size
        basis = self._basis[:size]
        current = basis[-self._width :].astype(float)
        product = self._weighted.kernel_times(current)
        overlaps = product @ current.T
        self.diagonal.append((overlaps + overlaps.T) / 2)

        # The first pass cancels most of the product, so its result is scaled to unit rows and passed again.
        coupling, new = _orthonormalized(_without(basis, product), self._rounding * np.max(self.diagonal))
        correction, new = _orthonormalized(self._weighted.project(_without(basis, new)), _STILL_NEW)
        self.off_diagonal.append((coupling @ correction).T)
        if size == len(self._basis):
            self._basis = np.concatenate([basis, np.empty_like(basis)])
        self._basis[size : size + self._width] = new
        self._eigenpairs = {}

    def state(self) -> dict[str, Any]:
        """All that the next step needs, for a checkpoint."""
        blocks = {"diagonal": np.array(self.diagonal), "off_diagonal": np.array(self.off_diagonal)}
        return blocks | {"basis": self._basis[: self._size]}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`."""
        self.diagonal = list(state["diagonal"])
        self.off_diagonal = list(state["off_diagonal"])
        self._basis = state["basis"]

    def finish(self) -> dict[str, Any]:
        """Leave the basis with the problem, for `preconditioner`. It returns what a checkpoint must still keep."""
        nodes, vectors = self._quadrature(radau=True)
        self._weighted.problem.memo[_KEY] = nodes, vectors, self._basis[: self._size], self._rounding
        return self.state()

    def _quadrature(self, radau: bool) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of the block tridiagonal matrix, which give Gauss's rule.

        With `radau`, a last block is added whose Schur complement is zero. That fixes a block of nodes at zero, and
        turns a lower bound into an upper one. The matrix is then the Nystrom approximation of K, in the basis.
        """
        nodes, vectors = self._decomposed(radau)
        return np.maximum(nodes, 0), vectors

    def _decomposed(self, radau: bool) -> tuple[Floats, Floats]:
        """Return the same, with the eigenvalues that rounding has made negative left as they are."""
        if radau not in self._eigenpairs:
            blocks = [*self.diagonal, self._radau_block()] if radau else self.diagonal
            lower = np.zeros((len(blocks), self._width, len(blocks), self._width))
            steps = np.arange(len(blocks))
            lower[steps, :, steps] = blocks
            for step, coupling in zip(steps[1:], self.off_diagonal, strict=False):
                lower[step, :, step - 1] = coupling
            self._eigenpairs[radau] = np.linalg.eigh(lower.reshape(len(blocks) * self._width, -1), UPLO="L")
        return self._eigenpairs[radau]

    def _radau_block(self) -> Floats:
        """Return the last block that fixes nodes just below all of Gauss's: at zero, but for rounding."""
        nodes, vectors = self._decomposed(radau=False)
        fixed = 2 * min(nodes.min(), 0) - _BELOW_ZERO * nodes.max()
        coupled = self.off_diagonal[-1] @ vectors[-self._width :]
        return fixed * np.eye(self._width) + coupled / (nodes - fixed) @ coupled.T

    def spectrum(self, radau: bool) -> Spectrum:
        """The spectrum whose misfit and residual degrees of freedom are too low, or with `radau` too high."""
        nodes, vectors = self._quadrature(radau)
        of_data, *of_probes = self._start @ vectors[: self._width]
        n_data, n_unpenalized = self._weighted.free.shape
        return Spectrum(
            eigenvalues=nodes,
            components=self._norms[0] * of_data,
            n_unpenalized=n_unpenalized,
            resolution=self._resolution,
            density=(nodes, (n_data - n_unpenalized) * np.mean(np.square(of_probes), axis=0)),
            n_unknowns=int(np.count_nonzero(self._weighted.scale)),
        )

    def multipliers(self, beta: float) -> Floats:
        """(K + beta I)^-1 times the data, within the space of the steps."""
        nodes, vectors = self._quadrature(radau=False)
        coordinates = vectors @ (self._start[0] @ vectors[: self._width] / (nodes + beta))
        return self._norms[0] * np.einsum("i,ij->j", coordinates, self._basis[: nodes.size])


def _without(basis: Floats, rows: Floats) -> Floats:
    """Return the `rows` less their parts along the orthonormal rows of the `basis`, in whose precision that is done."""
    return rows - (rows.astype(basis.dtype) @ basis.T) @ basis


def _orthonormalized(rows: Floats, least: float) -> tuple[Floats, Floats]:
    """Factor `rows` into a square matrix times as many orthonormal rows. Those no longer than `least` become zero."""
    columns, lengths, mixing = np.linalg.svd(rows.T, full_matrices=False)
    n_kept = np.count_nonzero(lengths > least)
    factor, directions = np.zeros((len(rows), len(rows))), np.zeros(rows.shape)
    factor[:, :n_kept] = mixing[:n_kept].T * lengths[:n_kept]
    directions[:n_kept] = columns[:, :n_kept].T
    return factor, directions


def preconditioner(weighted: Weighted, beta: float) -> Callable[[Floats], Floats] | None:
    """Return a function that multiplies rows by about (K + beta I)^-1, up to a factor.

    It takes out the large eigenvalues that block Lanczos steps on this problem have found (Frangella, Tropp and Udell,
    2023). If there were no such steps, there is none.
    """
    if _KEY not in weighted.problem.memo:
        return None
    nodes, vectors, basis, rounding = weighted.problem.memo[_KEY]
    # The eigenvalues are brought down to about the least that was found, which those that were missed may reach.
    least = max(nodes[nodes > rounding * nodes.max()].min(initial=nodes.max()), _ROUNDINGS * rounding * nodes.max())
    removed = nodes / (nodes + least + beta)

    def precondition(rows: Floats) -> Floats:
        components = rows.astype(basis.dtype) @ basis.T @ vectors
        return rows - ((components * removed) @ vectors.T).astype(basis.dtype) @ basis

    return precondition
