"""The search for the weight on a large map, in a number of products that does not grow with the survey.

Lanczos steps serve every weight at once, but their number grows as the root of K's largest eigenvalue over the weight.
A preconditioner cures that, but for one weight only. So each preconditioned residual, at whatever weight, is added to
a subspace, and K is projected onto that (a generalized Krylov subspace; Lampe, Reichel and Voss, 2012). The data have
one subspace, and each probe of the trace has its own. They give a spectrum, as Lanczos steps do, which is accurate at
each weight whose residual is small, and rough between such weights.

The weight is first lowered from the largest eigenvalue, with a step at each, until the rule is met. The subspaces are
then refined around the rule's choice, wherever that moves, until their errors there are negligible.
"""

from typing import Any, NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.checkpoints import Stage
from geoinv.messages import Progress
from geoinv.solvers.linalg import stationary
from geoinv.solvers.linalg.projection import Projection
from geoinv.solvers.linalg.trace import spectral_density
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear.costs import MOST_PRECONDITIONED_STEPS
from geoinv.solvers.linear.dual_solution import Search
from geoinv.solvers.parameter_choice.choice import Weights, choose
from geoinv.solvers.parameter_choice.spectrum import Spectrum
from geoinv.solvers.record import as_history
from geoinv.solvers.request import Request

_RULES = ("gcv", "discrepancy", "fixed")  # the others need an accurate spectrum far from their choice too

# These are our own choices, made by comparing with Lanczos steps that were run far beyond their usual end.
_COOLING = 4.0  # the factor from one weight to the next lower one
_LEAST_EXPLORED = 0.02  # of the data; the weight is lowered until it gives so many degrees of freedom, whatever is met
_ROUGH_ERROR = 0.01  # of the objective; the weight is lowered no further until the error at the last is so small
_AROUND = 2.0  # a minimum is placed by the scores at this factor to either side of it
_DRIFT = 2.0  # the choice may move by this factor before the preconditioner follows it
# The squared error of a solution, in the norm of K + beta I, is estimated by the preconditioner. It is weighed against
# the noise's variance for each degree of freedom, and for a probe it is then the relative error of tr H.
# However wrong the preconditioner is, |r|^2 / beta bounds that error. For the data, the bound is also the most by which
# the model's objective can lie above its minimum. It is weighed against that objective.
_DATA_TOLERANCES = (1.5e-3, 2e-3)  # for the estimate, and for the bound
_PROBE_TOLERANCES = (8e-3, 1e-2)  # chance alone moves tr H by a per cent or more
_FEWEST_DOF = 10  # a model with fewer is found as closely as if it had these


def can_search(weighted: Weighted, request: Request) -> bool:
    """Say whether the problem has a preconditioner, and the rule can do with it."""
    return request.rule in _RULES and stationary.field_of(weighted) is not None


class _Errors(NamedTuple):
    """For each of some weights: the squared error as a share of the objective, a bound on it, and a correction."""

    estimates: Floats
    bounds: Floats
    corrections: Floats


class _Advice(NamedTuple):
    """The largest error over its tolerance, and for each subspace that needs one a further direction."""

    excess: float
    directions: dict[Projection, Floats]


class _Subspaces:
    """The subspaces of the data and of the probes, and the weights that they have been made to serve."""

    def __init__(self, weighted: Weighted, starts: Floats, resolution: float) -> None:
        self._weighted = weighted
        self._resolution = resolution
        dtype = weighted.problem.matrix.dtype
        self.each = [Projection(start, MOST_PRECONDITIONED_STEPS, dtype) for start in starts]
        self.lowest = np.inf
        """The least weight at which a step has been taken."""
        self._centre = np.inf  # the weight of the preconditioner that refines GCV's choice

    @property
    def largest(self) -> float:
        """The largest eigenvalue of K that the data have shown."""
        return float(self.each[0].nodes.max())

    def extend(self, directions: dict[Projection, Floats]) -> None:
        """Add a direction to each of these subspaces, with one product of K and the stack of them."""
        rows = np.array([subspace.orthonormal(direction) for subspace, direction in directions.items()], float)
        rows = self._weighted.project(rows)
        for subspace, row, image in zip(directions, rows, self._weighted.kernel_times(rows), strict=True):
            subspace.add(row, image)

    def spectrum(self) -> Spectrum:
        """Return the spectrum, whose weights go only a little below those that have been tried."""
        data, *probes = self.each
        n_data, n_unpenalized = self._weighted.free.shape
        return Spectrum(
            eigenvalues=data.nodes,
            components=data.components,
            n_unpenalized=n_unpenalized,
            resolution=max(min(self.lowest / self.largest, 1) / _COOLING, self._resolution),
            density=spectral_density([(probe.nodes, probe.vectors) for probe in probes], n_data - n_unpenalized),
        )

    def advise(self, spectrum: Spectrum, weights: Weights) -> _Advice | None:
        """Say what the next step should add. If that is nothing, these `weights` stand.

        Return None if the rule wants a weight so small that rounding would keep the residuals from falling.
        """
        lower = min(self.lowest, self.largest) / _COOLING
        can_fall = lower > self._resolution * self.largest
        is_explored = self.lowest < np.inf and spectrum.degrees_of_freedom(lower) > _LEAST_EXPLORED * spectrum.n_data
        has_run_out = "smallest" in (weights.of_model.edge, weights.of_noise.edge)
        if has_run_out or (can_fall and not is_explored):
            # A rough solution has too small a misfit, which would lure the rule on to ever smaller weights.
            if self.lowest < np.inf and (directions := self._directions_at(self.lowest, _ROUGH_ERROR)):
                return _Advice(np.inf, directions)
            if not can_fall:
                return None
            self.lowest = lower
            return _Advice(np.inf, self._directions_at(lower, 0))

        beta = weights.of_noise.beta
        if not 1 / _DRIFT < beta / self._centre < _DRIFT:
            self._centre = beta
        advice = self._refinement(beta * np.array([1, 1 / _AROUND, _AROUND]), self._centre, spectrum)
        if advice.directions or weights.of_model.beta == beta:
            return advice
        return self._refinement(np.array([weights.of_model.beta]), weights.of_model.beta, spectrum)

    def _errors(self, subspace: Projection, betas: Floats, centre: float) -> _Errors:
        """Measure a subspace's solutions at some weights, with the preconditioner for the weight `centre`."""
        precondition = stationary.preconditioner(self._weighted, centre)
        assert precondition is not None
        residuals = subspace.residuals(betas)
        corrections = precondition(residuals)
        energies = subspace.energies(betas)
        bounds = np.vecdot(residuals, residuals) / betas
        return _Errors(np.vecdot(residuals, corrections) / energies, bounds / energies, corrections)

    def _directions_at(self, beta: float, tolerance: float) -> dict[Projection, Floats]:
        """Return a direction for each subspace whose estimated error at this weight is over the tolerance."""
        measured = {subspace: self._errors(subspace, np.array([beta]), beta) for subspace in self.each}
        return {subspace: each.corrections[0] for subspace, each in measured.items() if each.estimates[0] >= tolerance}

    def _refinement(self, betas: Floats, centre: float, spectrum: Spectrum) -> _Advice:
        """Hold the errors at a chosen weight, and at any others that follow it, against their final tolerances."""
        share_fitted = max(float(spectrum.degrees_of_freedom(betas[0])), _FEWEST_DOF) / spectrum.n_data
        worst = 0.0
        directions = {}
        for subspace in self.each:
            errors = self._errors(subspace, betas, centre)
            of_estimate, of_bound = _DATA_TOLERANCES if subspace is self.each[0] else _PROBE_TOLERANCES
            excesses = errors.estimates / (of_estimate * share_fitted)
            excesses[0] = max(excesses[0], errors.bounds[0] / of_bound)
            worst = max(worst, float(excesses.max()))
            if excesses.max() > 1:
                directions[subspace] = errors.corrections[excesses.argmax()]
        return _Advice(worst, directions)

    def state(self, with_vectors: bool) -> dict[str, Any]:
        """Return all that the next step needs, for a checkpoint."""
        state: dict[str, Any] = {"lowest": self.lowest, "centre": self._centre}
        for number, subspace in enumerate(self.each):
            state |= {f"{number}.{name}": values for name, values in subspace.state(with_vectors).items()}
        return state

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`."""
        self.lowest, self._centre = float(state["lowest"]), float(state["centre"])
        for number, subspace in enumerate(self.each):
            prefix = f"{number}."
            subspace.restore({name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)})


def search(
    weighted: Weighted, starts: Floats, resolution: float, request: Request, progress: Progress
) -> Search | None:
    """Apply the rule, or return None if the preconditioner suits the survey too poorly for that.

    The `starts` are the data and then the probes. No weight is tried under `resolution` times the largest eigenvalue.
    """
    subspaces = _Subspaces(weighted, starts, resolution)
    checkpoint = Stage("preconditioned")
    saved = checkpoint.saved
    if saved:
        subspaces.restore(saved)
    else:
        subspaces.extend({subspace: subspace.right_side for subspace in subspaces.each})
    if not subspaces.largest > 0:
        return None

    steps = [tuple(step) for step in saved.get("steps", ())]  # the misfit and the weight at each
    multipliers = saved.get("multipliers")
    done = 0.0
    while multipliers is None:
        spectrum = subspaces.spectrum()
        weights = choose(spectrum, request)
        beta = weights.of_model.beta
        steps.append((float(spectrum.misfit(beta)), beta))
        advice = subspaces.advise(spectrum, weights)
        if advice is None or len(steps) >= MOST_PRECONDITIONED_STEPS:
            multipliers = np.empty(0)
        elif not advice.directions:
            multipliers = subspaces.each[0].solutions(np.array([beta]))[0]
        else:
            done = max(done, 1 / (1 + np.log(advice.excess)))
            progress("Krylov steps", done)
            subspaces.extend(advice.directions)
            checkpoint.offer(steps=np.array(steps), **subspaces.state(with_vectors=True))
    checkpoint.offer(steps=np.array(steps), multipliers=multipliers, **subspaces.state(with_vectors=False))
    if not multipliers.size:
        return None

    progress("Krylov steps", 1.0)
    spectrum = subspaces.spectrum()
    history = as_history([{"misfit": misfit, "beta": beta} for misfit, beta in steps])
    return Search(spectrum, choose(spectrum, request), multipliers, len(steps), history, is_sure=True)
