"""A few layers under lateral constraints (LCI; Auken and Christiansen, 2004).

The constraints are a Gaussian prior on the differences between neighbours, in the logarithm of each layer's value and
thickness. The depths are tied through the thicknesses. Tied directly, they would let a thin layer change its
conductance at almost no cost, and the fit would favour thin layers.

Each quantity has a variance of its own, since a river's depth changes where its bed's conductivity need not. The
variances are those of the greatest marginal likelihood, and are found by MacKay's (1992) iteration:

    variance = (sum of the squared differences) / (number of the differences that the data determine)
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from geoinv.arrays import Floats, Integers
from geoinv.checkpoints import Stage
from geoinv.kernels.selected_inverse import selected_inverse
from geoinv.messages import counted
from geoinv.solvers.few_layers.objective import Objective, Point, minimize, shortened
from geoinv.solvers.few_layers.search import LayerFit, Search
from geoinv.solvers.record import count
from geoinv.solvers.regularization.penalty import factorize
from geoinv.solvers.soundings.batches import evaluated_on_workers

# These are our own choices, from the trials in scripts/validation/few_layer.py.
_FIRST_VARIANCE = 0.1**2  # neighbours that differ by a tenth
_VARIANCE_LIMITS = (1e-3**2, 2.0**2)  # from neighbours that are as good as alike to those that are as good as free
# Where the data determine few differences, their variance is unsure, and one too small gives intervals too narrow.
# So each estimate also counts this many differences that have the largest of the variances.
_BORROWED_DIFFERENCES = 2.0
_FEWEST_DIFFERENCES = 1e-3  # keeps the ratio finite for a quantity that the data do not see
_LOOSER = 4  # than the largest variance, for the quantities that must take up all of the change
_MOST_ROUNDS = 20
_STEPS_IN_A_ROUND = 3  # the variances are about to change, so the minimum need not be reached
_SETTLED = 0.1  # the change in the logarithm of a variance, or of the noise's variance
_NEGLIGIBLE = 0.05  # a fall of the whole objective, where 3.84 is the edge of a 95 % interval


@dataclass(frozen=True, kw_only=True)
class LateralObjective(Objective):
    """The objective of all the soundings together. Its value is the total, repeated, so that all rows move alike."""

    laplacian: Any
    variances: Floats
    """That of the difference between usual neighbours, in each of the layering's `independent` quantities."""

    def tied(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the quantities that are constrained, and their Jacobians."""
        layers, jacobian = self.layering.layers(unknowns)
        return layers[:, self.layering.independent], jacobian[:, self.layering.independent]

    def at(self, unknowns: Floats, rows: Integers | None = None) -> Point:
        """Evaluate the models of all the soundings."""
        point = super().at(unknowns)
        quantities, jacobian = self.tied(unknowns)
        pull = self.laplacian @ quantities / self.variances
        total = point.value.sum() + (pull * quantities).sum()
        negative_gradient = point.negative_gradient - (pull[:, None, :] @ jacobian)[:, 0]
        return point._replace(value=np.full(len(unknowns), total), negative_gradient=negative_gradient)

    def step(self, point: Point, damping: Floats) -> Floats:
        """Return the joint step."""
        factors = self.factorized(point._replace(hessian=self._damped_hessian(point, damping)))
        return shortened(factors.solve(point.negative_gradient.ravel()).reshape(point.unknowns.shape))

    def negligible_gain(self, value: Floats) -> Floats:
        """Return the fall of the whole objective that is not worth another step."""
        return np.full(value.size, _NEGLIGIBLE)

    def factorized(self, point: Point) -> Any:
        """Return the factors of half the joint Hessian, which has a block for each sounding and each pair."""
        count(solves=1)
        laplacian = self.laplacian
        rows = np.repeat(np.arange(len(point.unknowns)), np.diff(laplacian.indptr))
        scaled = self.tied(point.unknowns)[1] / np.sqrt(self.variances)[:, None]
        blocks = laplacian.data[:, None, None] * (scaled[rows].transpose(0, 2, 1) @ scaled[laplacian.indices])
        blocks[rows == laplacian.indices] += point.hessian
        return factorize(scipy.sparse.bsr_array((blocks, laplacian.indices, laplacian.indptr)))

    def covariance(self, point: Point) -> Floats:
        """Return the posterior covariance of each sounding's unknowns: the diagonal blocks of the joint one."""
        return diagonal_blocks_of_inverse(self.factorized(point), self.layering.n_unknowns)


def diagonal_blocks_of_inverse(factors: Any, size: int) -> Floats:
    """Return those of a sparse, symmetric matrix in which they are full, from what `factorize` has made of it."""
    lower = factors.L
    lower.sort_indices()
    entries = selected_inverse(lower.indptr, lower.indices, lower.data, factors.U.diagonal())
    inverse = scipy.sparse.csc_array((entries, lower.indices, lower.indptr))
    places = factors.perm_c.reshape(-1, size)
    first, second = places[:, :, None], places[:, None, :]
    return inverse[np.maximum(first, second).ravel(), np.minimum(first, second).ravel()].reshape(-1, size, size)


def joint_fit(search: Search, alone: LayerFit) -> LayerFit:
    """Fit the soundings together, from their fits `alone`."""
    problem = search.problem.smooth
    assert problem.lateral_constraints is not None
    own, own_models = alone.objective, alone.point.unknowns
    # The constraints favour layers to which the data are sensitive, since those need vary less. Where the data leave
    # a choice, the weak prior resists that pull, and holds the survey near what its soundings say alone.
    median_model = np.tile(np.median(own_models, axis=0), (len(own_models), 1))
    objective = LateralObjective(
        replace(evaluated_on_workers(own.soundings), reference=median_model),
        own.layering,
        own.low,
        own.high,
        laplacian=problem.lateral_constraints.laplacian(len(own_models)),
        variances=np.full(own.layering.independent.size, _FIRST_VARIANCE),
    )
    checkpoint = Stage("lateral")
    state = checkpoint.saved or {
        "round": 0,
        "unknowns": _first_model(objective, own_models),
        "weights": objective.soundings.weights,
        "variances": objective.variances,
    }
    stage = f"Tying {counted(own.layering.n_layers, 'layer')} together"
    while state["round"] < _MOST_ROUNDS:
        search.progress(stage, state["round"] / _MOST_ROUNDS)
        objective = replace(objective.weighed_by(state["weights"]), variances=state["variances"])
        point, _ = minimize(objective, state["unknowns"], most_steps=_STEPS_IN_A_ROUND)
        covariance = objective.covariance(point)
        variances = _next_variances(objective, point, covariance)
        weights = state["weights"]
        if problem.pooled:  # a sounding with a noise level of its own keeps it, so that a misfit cannot feed on itself
            weights = alone.residuals.of_another(point.predicted, objective.effective_dof(point, covariance)).weights

        ratios = np.append(variances / objective.variances, (weights.sum() / state["weights"].sum()) ** 2)
        next_round = _MOST_ROUNDS if np.abs(np.log(ratios)).max() < _SETTLED else state["round"] + 1
        state = {"round": next_round, "unknowns": point.unknowns, "weights": weights, "variances": variances}
        checkpoint.offer(**state)

    objective = replace(objective.weighed_by(state["weights"]), variances=state["variances"])
    point, converged = minimize(objective, state["unknowns"])
    residuals = alone.residuals.of_another(point.predicted, objective.effective_dof(point))
    return LayerFit(objective, point, converged, residuals, alone.local_minima)


def rival_fits(fit: LayerFit) -> list[Floats]:
    """Return the unknowns of the joint fits with uniform values, and with uniform thicknesses, if they do as well.

    The data of a few coils may not tell whether a depth or a value changes along the line. The variances then share
    the change between the two, and intervals that take those variances as known are far too narrow.
    """
    objective = fit.objective
    assert isinstance(objective, LateralObjective)
    is_value = objective.layering.independent < objective.layering.n_layers
    if is_value.all() or not is_value.any():
        return []
    rivals = []
    for is_uniform in (is_value, ~is_value):
        variances = np.where(is_uniform, _VARIANCE_LIMITS[0], _LOOSER * objective.variances.max())
        other = replace(objective, variances=variances)
        point, _ = minimize(other, fit.point.unknowns)
        residuals = fit.residuals.of_another(point.predicted, other.effective_dof(point))
        if not residuals.is_clearly_worse_than(fit.residuals).any():
            rivals.append(point.unknowns)
    return rivals


def _first_model(objective: LateralObjective, alone: Floats) -> Floats:
    """Return the better of the minima from each sounding's own model, and from the most typical of those everywhere.

    The second serves where equivalence has led neighbours to quite different layers.
    """
    most_typical = alone[np.abs(alone - np.median(alone, axis=0)).sum(axis=1).argmin()]
    minima = [minimize(objective, start)[0] for start in (alone, np.tile(most_typical, (len(alone), 1)))]
    return min(minima, key=lambda point: point.value[0]).unknowns


def _next_variances(objective: LateralObjective, point: Point, covariance: Floats) -> Floats:
    """Take one step of MacKay's iteration. The mean of a quantity is no difference, and is taken off their number."""
    quantities, jacobian = objective.tied(point.unknowns)
    roughness = (quantities * (objective.laplacian @ quantities)).sum(axis=0)
    resolution = jacobian @ covariance @ point.hessian @ np.linalg.pinv(jacobian)
    n_determined = np.maximum(np.diagonal(resolution.sum(axis=0)) - 1, _FEWEST_DIFFERENCES)
    largest = np.max(roughness / n_determined)
    variances = (roughness + _BORROWED_DIFFERENCES * largest) / (n_determined + _BORROWED_DIFFERENCES)
    return np.clip(variances, *_VARIANCE_LIMITS)
