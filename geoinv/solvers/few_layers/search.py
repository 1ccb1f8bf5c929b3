"""The best fit of each sounding on its own, with one number of layers."""

from dataclasses import dataclass, replace

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import Progress, counted
from geoinv.solvers.few_layers import starts
from geoinv.solvers.few_layers.layering import Layering
from geoinv.solvers.few_layers.noise import Residuals
from geoinv.solvers.few_layers.objective import Objective, Point, minimize
from geoinv.solvers.few_layers.tasks import in_batches
from geoinv.solvers.problem import FewLayerProblem
from geoinv.solvers.solution import SoundingSolution

# These are our own choices. The limits are so wide that an interval which reaches one is as good as open.
_VALUE_RANGE = np.log(1e5)  # either way from the survey's typical value
_THINNEST = 0.01  # of the smooth model's top layer. The thickest layer is as thick as all of the smooth model's
_REWEIGHTINGS = 2  # the second allows for the outliers that the first has brought out


@dataclass(frozen=True)
class LayerFit:
    """The minimum of an objective, and what it leaves of the data."""

    objective: Objective
    point: Point
    converged: Mask
    residuals: Residuals
    local_minima: Floats
    """Where the search ended from each of its starts, as (sounding, start, unknown)."""

    @property
    def layers(self) -> Floats:
        """The logarithms of each sounding's values and thicknesses."""
        return self.objective.layering.layers(self.point.unknowns)[0]


@dataclass(frozen=True)
class Search:
    """A problem, with the smooth model that gives the search its starts, its first noise level and its outliers."""

    problem: FewLayerProblem
    smooth: SoundingSolution
    smooth_residuals: Residuals
    progress: Progress

    def best_fit(self, layering: Layering, earlier: LayerFit | None) -> LayerFit:
        """Search from several starts. An `earlier` fit, with as many layers or one fewer, adds to them."""
        objective = self._objective(layering)
        stage = f"Fitting {counted(layering.n_layers, 'layer')}"
        minima = in_batches(stage, _local_minima, objective, (self._starts(layering, earlier),), self.progress)

        point, converged = minimize(objective, minima[:, 0])
        for _ in range(_REWEIGHTINGS):
            residuals = self.smooth_residuals.of_another(point.predicted, objective.effective_dof(point))
            objective = objective.weighed_by(residuals.weights)
            point, converged = minimize(objective, point.unknowns)
        residuals = self.smooth_residuals.of_another(point.predicted, objective.effective_dof(point))
        return LayerFit(objective, point, converged, residuals, minima)

    def _starts(self, layering: Layering, earlier: LayerFit | None) -> Floats:
        interfaces = self.problem.interfaces
        found = [starts.from_smooth_model(self.smooth.model, self.smooth.sensitivity, interfaces, layering.n_layers)]
        if earlier is not None:
            has_as_many = earlier.objective.layering.n_layers == layering.n_layers
            found.append(earlier.layers[:, None] if has_as_many else starts.by_splitting(earlier.layers, interfaces))
        return np.concatenate(found, axis=1)

    def _objective(self, layering: Layering) -> Objective:
        """The prior's mean is the uniform reference, with interfaces spread evenly over the smooth model's."""
        smooth, interfaces, n_layers = self.problem.smooth, self.problem.interfaces, layering.n_layers
        uniform = smooth.reference[:, :1]
        depths = np.geomspace(interfaces[0], interfaces[-1], n_layers + 1)[1:-1]
        log_thickness = np.tile(np.log(np.diff(depths, prepend=0)), (len(uniform), 1))
        soundings = replace(
            smooth.for_pilot(),
            evaluate=self.problem.evaluate,
            weights=self.smooth_residuals.weights,
            reference=np.hstack([np.repeat(uniform, n_layers, axis=1), log_thickness]),
        )
        typical = np.clip(np.median(uniform), *smooth.bounds)
        value_limits = np.clip([typical - _VALUE_RANGE, typical + _VALUE_RANGE], *smooth.bounds)
        thickness_limits = np.log([_THINNEST * interfaces[0], interfaces[-1]])
        low, high = np.repeat([value_limits, thickness_limits], [n_layers, n_layers - 1], axis=0).T
        return Objective(soundings, layering, low, high)


def _local_minima(objective: Objective, first_models: Floats) -> Floats:
    """Return the minimum from each of the `first_models`, as (sounding, start, unknown), with the best first."""
    n_soundings, n_starts, n_unknowns = first_models.shape
    repeated = objective.of(np.repeat(np.arange(n_soundings), n_starts))
    point, _ = minimize(repeated, first_models.reshape(-1, n_unknowns), is_rough=True)
    order = np.argsort(point.value.reshape(n_soundings, n_starts), axis=1)
    return np.take_along_axis(point.unknowns.reshape(first_models.shape), order[:, :, None], axis=1)
