"""The plan of a few-layer inversion. It leaves the data, their weights and their flags to the smooth model's plan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data import few_layers
from geoinv.data.few_layers import Estimate
from geoinv.data.layers import layered_model
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.forms import Form, Traits
from geoinv.kinds import property_named
from geoinv.messages import Progress
from geoinv.physics import findings
from geoinv.physics.few_layers import fixing
from geoinv.physics.few_layers.verdicts import Verdicts
from geoinv.physics.plan import Fits, Plan, Route, variable
from geoinv.physics.soundings import FEWEST_SMOOTH_LAYERS, SoundingOptions, SoundingPlan, spread
from geoinv.settings import Conflict
from geoinv.solvers.few_layers.layering import Layering
from geoinv.solvers.problem import FewLayerProblem
from geoinv.solvers.solution import FewLayerSolution

_Options = TypeVar("_Options", bound=SoundingOptions)

# These are our own choices.
_MOST_LAYERS = 10  # no sounding determines more, and the cost grows with the cube of their number
_MOST_CHOSEN = 6  # ground that needs more is better shown by the smooth model
_MOST_EXACT_DEPTHS = 100  # up to so many interfaces in all, each is one of the model's common depths
_PARTS_OF_A_CELL = 6  # with more, each of the smooth model's layers that holds an interface is divided into so many
_COST_OF_A_LAYER = 0.5  # of the time of the smooth model, which is run too
_WHY = "the misfit of a few layers has local minima"


def plan_of(smooth_plan: Callable[[Survey, _Options], SoundingPlan], survey: Survey, options: _Options) -> Plan:
    """Return the plan that the options ask for: the kind's `smooth_plan`, or that of a few layers on top of it."""
    if options.has_few_layers:
        return FewLayerPlan(smooth_plan(survey, replace(options, layers=None)), options)
    if options.layers is not None and options.layers < FEWEST_SMOOTH_LAYERS:
        message = f"A smooth model needs --layers {FEWEST_SMOOTH_LAYERS} or more. For two, give --model few-layer."
        raise Conflict(message, "layers")
    return smooth_plan(survey, options)


class FewLayerPlan(Plan):
    """A few layers under each station, whose values and thicknesses are the unknowns."""

    def __init__(self, smooth: SoundingPlan, options: SoundingOptions) -> None:
        self._smooth = smooth
        self._options = options
        self._name = smooth.property_name
        self._fixed = fixing.checked(options.fix or {}, self._name, options.layers, options.bounds)
        self._layer_counts = self._counts_on_offer()
        self.noise_unit = smooth.noise_unit
        self.settings = smooth.settings | {"layers": options.layers, "depth": None, "anisotropy": None}

    def _counts_on_offer(self) -> range:
        """The number of layers that was given; or those that hold what is fixed, and that the data can determine."""
        given = self._options.layers
        fewest = given or max(self._fixed.fewest_layers, 2)
        if fewest > _MOST_LAYERS:
            message = (
                f"--model few-layer takes up to {_MOST_LAYERS} layers, not {fewest}. For more, give --model smooth."
            )
            raise Conflict(message, "layers", "fix")
        if not self._n_free(fewest):
            raise Conflict(
                f"--fix leaves nothing to solve for in {fewest} layers. Free a value, or give more --layers. "
                "`geoinv forward` gives the data of a known model.",
                "fix",
                "layers",
            )
        most = fewest
        while given is None and most < _MOST_CHOSEN and self._n_free(most + 1) < self._smooth.data_per_station:
            most += 1
        return range(fewest, most + 1)

    def _n_free(self, n_layers: int) -> int:
        return Layering(n_layers, self._fixed).independent.size

    @property
    def routes(self) -> list[Route]:
        """There is one. The smooth model takes the most memory, as the few layers are fitted in batches."""
        smooth = self._smooth.routes[0]
        seconds = smooth.seconds * (1 + _COST_OF_A_LAYER * self._layer_counts[-1] ** 2)
        return [smooth._replace(traits=Traits(Form.FEW_LAYERS), seconds=seconds, why=_WHY)]

    @property
    def imposes_effects(self) -> bool:
        """As for the smooth model."""
        return self._smooth.imposes_effects

    @property
    def n_noise_levels(self) -> int:
        """As for the smooth model."""
        return self._smooth.n_noise_levels

    def describe(self) -> dict[str, Any]:
        """Return the number of layers under all the usable stations together, at the most."""
        return {"n_cells": int(self._smooth.usable.sum()) * self._layer_counts[-1]}

    def way_out(self, fits: Fits) -> str:
        """Advise fewer stations, since the number of layers hardly matters."""
        return "Invert the stations in parts."

    def check(self, route: Route) -> None:
        """Make the smooth model's refusals."""
        self._smooth.check(self._smooth.routes[0])

    def problem(self, route: Route, progress: Progress) -> FewLayerProblem:
        """Pose the smooth model's data against the logarithms of the values and the thicknesses."""
        smooth = self._smooth
        return FewLayerProblem(
            smooth=smooth.problem(smooth.routes[0], progress),
            interfaces=smooth.interfaces,
            evaluate=smooth.evaluation_of_free_layers(),
            layer_counts=self._layer_counts,
            fixed=self._fixed,
        )

    def products(self, solution: FewLayerSolution, route: Route) -> Products:
        """Return the smooth plan's products for this fit, with the few layers, and with a model that shows them."""
        smooth = self._smooth
        n_layers = (solution.model.shape[1] + 1) // 2
        values, _, depths = np.split(np.exp(solution.quantities), [n_layers, 2 * n_layers - 1], axis=1)
        on_smooth_layers = few_layers.on_common_depths(self._name, values, depths, smooth.interfaces)
        products = smooth.products(replace(solution, model=np.log(on_smooth_layers.values)), smooth.routes[0])

        depths = depths.astype(np.float32).astype(float)  # so that a fixed depth is the same one at every station
        interfaces = _common_depths(smooth.interfaces, depths)
        cells = few_layers.on_common_depths(self._name, values, depths, interfaces).values
        products.model = layered_model(self._name, interfaces, spread(cells, smooth.usable))
        products.variables |= self._layer_variables(solution, n_layers)
        verdicts = Verdicts(smooth, solution, n_layers, self._layer_counts if self._options.layers is None else None)
        findings.add_remarks(products.attrs, verdicts.report(products.variables))
        return products

    def _layer_variables(self, solution: FewLayerSolution, n_layers: int) -> dict[str, xr.Variable]:
        """Return the exact layers, with their intervals if those were found."""
        name, usable = self._name, self._smooth.usable
        variables = {
            "layer": variable("layer", np.arange(1, n_layers + 1), "1", "number of the layer, from the top"),
            "interface": variable("interface", np.arange(1, n_layers), "1", "number of the layer above the interface"),
        }
        described = (
            (f"layer_{name}", "layer", property_named(name).unit, f"{name} of the layer"),
            (few_layers.THICKNESS, "interface", "m", "thickness of the layer above the interface"),
            (few_layers.DEPTH, "interface", "m", "depth of the interface below the ground"),
        )
        columns = np.split(np.arange(solution.is_free.size), [n_layers, 2 * n_layers - 1])
        for (key, dimension, unit, meaning), own in zip(described, columns, strict=True):
            dims = ("station", dimension)
            best = spread(_from_logarithms(solution.quantities[:, own]), usable)
            variables[key] = variable(dims, best, unit, meaning)
            if solution.interval_ends is not None:
                low, high = np.moveaxis(spread(_from_logarithms(solution.interval_ends[:, own]), usable), -1, 0)
                is_determined = Estimate(best, low, high).is_determined
                variables[f"{key}_low"] = variable(dims, low, unit, "low end of the 95 % interval; 0 if it is open")
                variables[f"{key}_high"] = variable(
                    dims, high, unit, "high end of the 95 % interval; inf if it is open"
                )
                variables[f"{key}_determined"] = variable(dims, is_determined, "1", "fixed, or in a narrow interval")
        return variables


def _from_logarithms(logarithms: Floats) -> Floats:
    """Return the values to twelve digits, so that a fixed one comes back as it was given."""
    values = np.exp(logarithms)
    return np.char.mod("%.12g", values).astype(float)


def _common_depths(smooth_interfaces: Floats, depths: Floats) -> Floats:
    """Return depths in m on which the stations' own `depths` show sharply, and which span the smooth model's."""
    distinct = np.unique(depths)
    if distinct.size <= _MOST_EXACT_DEPTHS:
        return np.union1d(smooth_interfaces, distinct)
    edges = np.append(0, smooth_interfaces)
    while edges[-1] < distinct[-1]:
        edges = np.append(edges, edges[-1] ** 2 / edges[-2])
    cells = np.unique(np.searchsorted(edges, distinct))
    parts = np.linspace(edges[cells - 1], edges[cells], _PARTS_OF_A_CELL, endpoint=False)[1:]
    return np.union1d(edges[1:], parts)
