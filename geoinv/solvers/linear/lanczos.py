"""The method lanczos, the default for large linear problems: Tikhonov regularization and GCV from products alone.

Lanczos steps on K = A C A' from the data give the misfit for every weight, and steps from random
probes give the trace of the influence matrix (Golub and von Matt, 1997). Gauss and Gauss-Radau
quadrature bracket both, and a weight is trusted only once both brackets have closed around it. A large survey on a
map takes far fewer steps with a preconditioner; see `linear.preconditioned`.
"""

import dataclasses
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from geoinv.arrays import Floats
from geoinv.checkpoints import Stage
from geoinv.messages import InputError, Progress, silent, warn
from geoinv.solvers.linalg import block_lanczos
from geoinv.solvers.linalg.block_lanczos import BlockChains
from geoinv.solvers.linalg.trace import random_signs, spectral_density
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear import preconditioned
from geoinv.solvers.linear.costs import lanczos_vectors
from geoinv.solvers.linear.dual_solution import Search, solution_from
from geoinv.solvers.parameter_choice.choice import Weights, choose
from geoinv.solvers.parameter_choice.spectrum import Spectrum
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.record import as_history, count, remembered
from geoinv.solvers.request import Request
from geoinv.solvers.solution import Solution

_BRACKET = 0.005  # the widest relative gap between the bounds; it leaves the noise estimate sure to a quarter per cent
_BELOW_CHOICE = 2  # the brackets must close this far past the chosen weight, or a better one might lie there
_BELOW_CHOICE_SHOWN = 6  # the curves are kept down to this far past it, where they are still roughly right
_MOST_STEPS = 1500  # the basis, and the work of keeping it orthogonal, grow with each
# A check of the brackets costs several eigendecompositions. The next is the chains' own number of steps later, or an
# eighth more.
_STEPS_BEFORE_FIRST_CHECK = 6
_FIRST_BASIS_SIZE = 32  # vectors; it grows by half when it is full
_ORTHOGONAL = 1e-4  # if a pass of Gram-Schmidt removes less than this share of the squared norm, one pass will do
_FINEST_RESOLUTION = 1e-9  # of the largest eigenvalue; smaller weights would need more steps than are allowed


def _rounding_of(weighted: Weighted) -> float:
    """Return the share of K's largest eigenvalue that is lost to rounding in a product."""
    return 10 * float(np.finfo(weighted.problem.matrix.dtype).eps)


def _resolution_of(weighted: Weighted) -> float:
    """Return the least share of K's largest eigenvalue that a search tries to resolve."""
    return max(_FINEST_RESOLUTION, _rounding_of(weighted))


class _Chains:
    """Separate Lanczos recurrences on K from several starting rows at once: first the data, and then the probes.

    Each chain builds a tridiagonal matrix, whose entries are the columns of `diagonal` and `off_diagonal`. Only the
    first chain keeps its basis, from which the model is built.
    """

    steps_between_checks = 6

    def __init__(self, weighted: Weighted, starts: Floats) -> None:
        self._weighted = weighted
        self.norms = np.linalg.norm(starts, axis=1)
        self._current = starts / self.norms[:, None]
        self._previous = np.zeros_like(starts)
        self._basis = np.empty((_FIRST_BASIS_SIZE, starts.shape[1]), dtype=weighted.problem.matrix.dtype)
        self._rounding = _rounding_of(weighted)
        self.diagonal: list[Floats] = []
        self.off_diagonal: list[Floats] = []

    def step(self) -> None:
        """Advance every chain by the three-term recurrence, with one product of K and the stack of rows."""
        taken = len(self.diagonal)
        if taken == len(self._basis):
            self._basis = np.concatenate([self._basis, np.empty_like(self._basis[: taken // 2 + 1])])
        self._basis[taken] = self._current[0]

        product = self._weighted.kernel_times(self._current)
        self.diagonal.append(np.einsum("ij,ij->i", product, self._current))
        product -= self.diagonal[-1][:, None] * self._current
        if taken:
            product -= self.off_diagonal[-1][:, None] * self._previous
        # Quadrature survives the loss of orthogonality, but the model does not.
        _orthogonalize(product[0], self._basis[: taken + 1])

        norms = np.linalg.norm(product, axis=1)
        norms[norms <= self._rounding * np.max(self.diagonal)] = 0  # such a chain has exhausted its space, and ends
        self.off_diagonal.append(norms)
        self._previous = self._current
        self._current = self._weighted.project(product) / np.where(norms, norms, np.inf)[:, None]

    def state(self) -> dict[str, Any]:
        """All that the next step needs, for a checkpoint."""
        return {
            "diagonal": np.array(self.diagonal),
            "off_diagonal": np.array(self.off_diagonal),
            "current": self._current,
            "previous": self._previous,
            "basis": self._basis[: len(self.diagonal)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`. That of a finished run has only the tridiagonal matrices."""
        self.diagonal = list(state["diagonal"])
        self.off_diagonal = list(state["off_diagonal"])
        if "basis" in state:
            self._current = state["current"]
            self._previous = state["previous"]
            self._basis = state["basis"]

    def finish(self) -> dict[str, Any]:
        """Return what a checkpoint must keep of a finished run, beside its multipliers."""
        return {"diagonal": self.diagonal, "off_diagonal": self.off_diagonal}

    def quadrature(self, chain: int, radau: bool = False) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of one chain's matrix, which give the nodes and weights of Gauss's rule.

        With `radau`, a last row is added that fixes one node at zero. That turns a lower bound into an upper one.
        """
        diagonal = np.array(self.diagonal)[:, chain]
        off_diagonal = np.array(self.off_diagonal)[:, chain]
        if radau:
            # The matrix is singular if the last pivot of its Cholesky factorization is zero.
            least_pivot = self._rounding * diagonal.max()
            pivot = diagonal[0]
            for entry, coupling in zip(diagonal[1:], off_diagonal, strict=False):
                pivot = entry - coupling**2 / max(pivot, least_pivot)
            diagonal = np.append(diagonal, off_diagonal[-1] ** 2 / max(pivot, least_pivot))
        nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, off_diagonal[: diagonal.size - 1])
        return np.maximum(nodes, 0), vectors

    def spectrum(self, radau: bool) -> Spectrum:
        """The spectrum whose misfit and residual degrees of freedom are lower bounds, or with `radau` upper ones."""
        nodes, vectors = self.quadrature(0, radau)
        probes = [self.quadrature(chain, radau) for chain in range(1, self.norms.size)]
        n_data, n_unpenalized = self._weighted.free.shape
        return Spectrum(
            eigenvalues=nodes,
            components=self.norms[0] * vectors[0],
            n_unpenalized=n_unpenalized,
            resolution=_resolution_of(self._weighted),
            density=spectral_density(probes, n_data - n_unpenalized),
            n_unknowns=int(np.count_nonzero(self._weighted.scale)),
        )

    def multipliers(self, beta: float) -> Floats:
        """(K + beta I)^-1 times the data, within the first chain's space."""
        nodes, vectors = self.quadrature(0)
        if nodes.max() <= self._rounding * np.max(self.diagonal):  # no model explains any part of the data
            return 0 * self._current[0]
        coordinates = vectors @ (vectors[0] / (nodes + beta))
        return self.norms[0] * np.einsum("i,ij->j", coordinates, self._basis[: nodes.size])


def _orthogonalize(vector: Floats, basis: Floats) -> None:
    """Remove the basis's rows from a vector in place, by Gram-Schmidt; twice if the first pass removed much."""
    for _ in range(2):
        overlaps = basis @ vector.astype(basis.dtype)
        vector -= overlaps @ basis
        if overlaps @ overlaps < _ORTHOGONAL * (vector @ vector):
            return


def _chains_from(weighted: Weighted, starts: Floats) -> _Chains | BlockChains:
    """Return one block recurrence from these rows or, for a large survey, a recurrence from each."""
    if starts.shape[1] > block_lanczos.MOST_DATA:
        return _Chains(weighted, starts)
    return BlockChains(weighted, starts, _rounding_of(weighted), _resolution_of(weighted))


class _Bracket(NamedTuple):
    """The rule's weights on the chains so far, and the relative `gap` between the bounds just below them."""

    spectrum: Spectrum
    weights: Weights
    gap: float


def _bracket(chains: _Chains | BlockChains, request: Request) -> _Bracket:
    if not np.max(chains.diagonal) > 0:
        raise InputError("No datum depends on any cell of the mesh.")
    lower = chains.spectrum(radau=False)
    upper = chains.spectrum(radau=True)
    # The upper bound on the misfit with the lower on the residual degrees of freedom overstates the score where either
    # is unsure, so a minimum cannot run away to weights that the steps have not yet reached.
    spectrum = dataclasses.replace(upper, density=lower.density)
    weights = choose(spectrum, request)
    beta = weights.smaller / _BELOW_CHOICE
    gap_of_misfit = 1 - lower.misfit(beta) / upper.misfit(beta)
    gap_of_trace = 1 - lower.residual_dof(beta) / upper.residual_dof(beta)
    return _Bracket(spectrum, weights, float(max(gap_of_misfit, gap_of_trace)))


def _close_brackets(
    chains: _Chains | BlockChains, request: Request, checkpoint: Stage, progress: Progress
) -> tuple[_Bracket, dict[str, Floats]]:
    """Take steps until the bounds agree around the chosen weight. It returns the last check, and their history."""
    gap = 1.0
    wanted = 0
    rows = []
    while gap > _BRACKET and wanted < _MOST_STEPS:
        wanted += max(chains.steps_between_checks, wanted // 8) if wanted else _STEPS_BEFORE_FIRST_CHECK
        if wanted < len(chains.diagonal):  # the run that is being resumed found the brackets open here
            continue
        while len(chains.diagonal) < wanted:
            progress("Krylov steps", float(np.log(gap) / np.log(_BRACKET)))
            chains.step()
            if checkpoint.is_kept:
                checkpoint.offer(**chains.state())
        bracket = _bracket(chains, request)
        gap = bracket.gap
        beta = bracket.weights.of_model.beta
        rows.append({"misfit": float(bracket.spectrum.misfit(beta)), "beta": beta, "bracket": gap})
    progress("Krylov steps", 1.0)
    return bracket, as_history(rows)


def _search(weighted: Weighted, request: Request, progress: Progress) -> Search:
    """Apply the rule, with a preconditioner if there is one that serves."""
    n_data = weighted.data.size
    probes = weighted.project(random_signs((lanczos_vectors(n_data) - 1, n_data)))
    starts = np.vstack([weighted.data, probes])
    count(solves=1)
    found = None
    if preconditioned.can_search(weighted, request):
        found = preconditioned.search(weighted, starts, _resolution_of(weighted), request, progress)
    return found or _run_chains(_chains_from(weighted, starts), request, progress)


def _run_chains(chains: _Chains | BlockChains, request: Request, progress: Progress) -> Search:
    """Apply the rule by plain Lanczos steps."""
    checkpoint = Stage("lanczos")
    if checkpoint.saved:
        chains.restore(checkpoint.saved)
    bracket, history = _close_brackets(chains, request, checkpoint, progress)
    beta = bracket.weights.of_model.beta

    multipliers = checkpoint.saved["multipliers"] if "multipliers" in checkpoint.saved else chains.multipliers(beta)
    checkpoint.offer(**chains.finish(), multipliers=multipliers)
    is_sure = bracket.gap <= _BRACKET
    return Search(bracket.spectrum, bracket.weights, multipliers, len(chains.diagonal), history, is_sure)


def searched(weighted: Weighted, request: Request, progress: Progress = silent) -> Search:
    """Return the search for the weight under a request. The problem remembers it."""
    problem = weighted.problem
    request = request.completed_by(problem.stated_noise, problem.noise_floor)
    key = ("lanczos", request.rule, request.beta, request.noise, request.noise_floor)
    return remembered(problem.memo, key, lambda: _search(weighted, request, progress))


def solve(problem: LinearProblem, request: Request, progress: Progress = silent) -> Solution:
    """Find Tikhonov's model at the weight that the request's rule chooses. Bounds are left to the caller."""
    request = request.completed_by(problem.stated_noise, problem.noise_floor)

    weighted = Weighted(problem)
    weighted.check_something_is_left()
    spectrum, weights, multipliers, steps, history, is_sure = searched(weighted, request, progress)

    solution = solution_from(multipliers, weighted, spectrum, weights, request)
    if not is_sure:
        reason = f"the misfit or the trace was still unsure after {steps} steps"
        warn(f"The weight may be too large: {reason}. If the survey is small enough, use --method tikhonov.")
        solution = replace(solution, converged=False, reason=reason)
    is_shown = spectrum.betas() >= weights.smaller / _BELOW_CHOICE_SHOWN
    shown_curve = {name: values[is_shown] for name, values in solution.curve.items()}
    return replace(solution, iterations=steps, curve=shown_curve, history=history)
