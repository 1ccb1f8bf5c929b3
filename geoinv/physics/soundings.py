"""What MT and FDEM share: layers, the depth of investigation and each station's status."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.layers import layered_model, sample_layers
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.forms import Form, Traits
from geoinv.messages import InputError, Progress, counted, listed, warn
from geoinv.physics import appraisal
from geoinv.physics.findings import Remark
from geoinv.physics.lateral import lateral_constraints
from geoinv.physics.plan import Fits, Plan, Route, SurveyOptions, like, unless_one_of, variable
from geoinv.settings.table import SOUNDING_MODELS
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.regularization.lateral_constraints import LateralConstraints
from geoinv.solvers.solution import SoundingSolution

PLAUSIBLE = (1e-2, 1e6)
"""In ohm m. Only ore and metal conduct better, and only ice and dry salt worse."""

FEWEST_SMOOTH_LAYERS = 3
"""A smooth model's layers run from a first interface to a last one, and so need two."""

_SMALLNESS = 1e-3  # beside a smoothness of 1: the reference takes over after some 30 unconstrained layers
_DOI_THRESHOLD = 0.8  # of the cumulative sensitivity, in units of the noise (Christiansen and Auken, 2012)
_MOST_SWING = 10  # decades, up and down in all; more is an oscillation, and no geology
_WELL_BELOW = 0.9  # of an error floor; a fit to a target is within this of it

# The memory of a sounding is roughly that of so many arrays in double precision.
_JACOBIANS_HELD = 6
_PENALTIES_HELD = 3
_DOUBLE_BYTES = 8.0


@dataclass(frozen=True)
class SoundingOptions(SurveyOptions):
    """The settings that all soundings have; see `geoinv.invert`."""

    model: str = "smooth"
    layers: int | None = None
    fix: Mapping[tuple[str, int], float] | None = None
    depth: float | None = None
    reference: float | xr.DataArray | None = None
    bounds: tuple[float, float] | None = None
    lateral: bool = False
    anisotropy: float = 5.0
    error_floor: float | None = None
    effects: str = "auto"

    @property
    def has_few_layers(self) -> bool:
        """Whether the model is a few layers with free thicknesses, and not many fixed ones."""
        return self.model == "few-layer"

    @property
    def family(self) -> str | None:
        """A few layers are another form of problem, with a method of their own."""
        return self.model if self.has_few_layers else None

    def unused(self, survey: Survey, form: Form) -> dict[str, str]:
        """A few layers have no penalty to shape, and soundings that are not tied together have no sideways one."""
        if self.has_few_layers:
            unused = dict.fromkeys(("depth", "reference", "norm"), "to --model few-layer")
            unused["anisotropy"] = "to --model few-layer, whose lateral constraints the data choose"
            return unused | {"robust": "to --model few-layer, which always weighs outliers down"}
        unused = {} if self.model in SOUNDING_MODELS else unless_one_of(SOUNDING_MODELS, "soundings")
        unused["fix"] = "without --model few-layer"
        if not self.lateral:
            unused["anisotropy"] = "to soundings without --lateral"
        return unused

    @property
    def log_bounds(self) -> tuple[float, float]:
        """The limits of the model's natural logarithm."""
        low, high = self.bounds or (0, np.inf)
        log_low = math.log(low) if low > 0 else -np.inf
        return log_low, math.log(high)


def penalty(layers: int) -> Floats:
    """Return the matrix W'W = D'D + a I, where D takes differences between neighbouring layers and a is small."""
    identity = np.eye(layers)
    differences = identity[1:] - identity[:-1]
    return differences.T @ differences + _SMALLNESS * identity


def station_rows(model: xr.DataArray, count: int) -> Floats:
    """Return the values of a layered model for each of `count` stations. A single column serves all."""
    if model.dims != ("station", "depth") or len(model) not in (1, count):
        raise InputError(
            f"The model must be layered, with 1 or {count} stations, but its sizes are {dict(model.sizes)}."
        )
    return np.broadcast_to(model.values, (count, model.shape[1]))


def log_reference(reference: float | xr.DataArray | None, uniform: Floats, interfaces: Floats) -> Floats:
    """Return the natural logarithm of the reference model, as (station, layer).

    `uniform` is a logarithm for each station, which serves wherever the `reference` gives no value.
    """
    default = np.repeat(uniform[:, None], interfaces.size + 1, axis=1)
    if reference is None:
        return default
    if not isinstance(reference, xr.DataArray):
        return np.full_like(default, np.log(reference))
    given = np.log(_on_layers(reference, uniform.size, interfaces))
    return np.where(np.isnan(given), default, given)


def _on_layers(model: xr.DataArray, n_stations: int, interfaces: Floats) -> Floats:
    """Sample a layered model for each station, in the middle of each of these layers and atop the half-space."""
    tops = np.append(0, interfaces)
    depths = tops + np.append(np.diff(tops), 0) / 2
    return np.broadcast_to(sample_layers(model, depths), (n_stations, depths.size)).copy()


class SoundingPlan(Plan):
    """The base of the MT and FDEM plans, whose unknowns are the logarithms of a property in fixed layers.

    `_weights` has a row for each station that is `_usable`. `_interfaces` are the depths of the layers' bases, in m.
    """

    forms: tuple[Form, ...]
    property_name: str
    why: str
    default_error_floor: float
    seconds_each: float
    station_noise_unit: str
    survey: Survey
    options: SoundingOptions
    _usable: Mask
    _weights: Floats
    _interfaces: Floats

    @property
    def usable(self) -> Mask:
        """Which of the survey's stations have data enough for a model."""
        return self._usable

    @property
    def interfaces(self) -> Floats:
        """The depths of the layers' bases, in m."""
        return self._interfaces

    @property
    def data_per_station(self) -> float:
        """The median number of data that are fitted at a usable station."""
        return float(np.median(np.count_nonzero(self._weights, axis=1)))

    @property
    def n_noise_levels(self) -> int:
        """Each sounding has its own, unless they are pooled."""
        return len(self._weights) if Form.SOUNDINGS in self.forms else 1

    @abstractmethod
    def problem(self, route: Route, progress: Progress) -> SoundingProblem:
        """Pose the data of the usable stations against the logarithm of the property in each layer."""

    @abstractmethod
    def evaluation_of_free_layers(self) -> Callable[[Floats, Integers], tuple[Floats, Floats]]:
        """Return the problem's `evaluate` for models that go on with the logarithms of their own thicknesses in m."""

    @property
    def routes(self) -> list[Route]:
        """There is one route for each form. Its memory is that of a few Jacobians and penalties for each sounding."""
        count, n_data = self._weights.shape
        layers = self._interfaces.size + 1
        memory = _DOUBLE_BYTES * count * layers * (_JACOBIANS_HELD * n_data + _PENALTIES_HELD * layers)
        return [Route(Traits(form), "dense", count * self.seconds_each, memory, self.why) for form in self.forms]

    def check(self, route: Route) -> None:
        """Refuse bounds that have no logarithm, and a reference model of other stations."""
        reference, bounds = self.options.reference, self.options.bounds
        if bounds is not None and bounds[1] <= 0:
            raise InputError("The higher of --bounds must be positive: they are in ohm m or S/m.")
        if isinstance(reference, xr.DataArray):
            station_rows(reference, self._usable.size)

    def _products(self, solution: SoundingSolution, reach: Floats, fair_depth: Floats | None = None) -> Products:
        """Return the model, how each station fared, and any reference model.

        `reach` is the greatest depth that each usable station's fields can sense, in m. Below its `fair_depth`, unless
        that is NaN, a layered model is not to be trusted.
        """
        usable = self._usable
        model = layered_model(self.property_name, self._interfaces, spread(np.exp(solution.model), usable))
        doi = _depth_of_investigation(solution.sensitivity, self._interfaces, reach)
        status = spread(np.where(solution.each_converged, "ok", "not converged").astype(object), usable, "too few data")
        noise_unit = self.station_noise_unit
        variables = {
            "doi": variable("station", spread(doi, usable), "m", "depth of investigation"),
            "station_noise": variable(
                "station", spread(solution.noises, usable), noise_unit, "noise of a typical datum"
            ),
            "station_beta": variable("station", spread(solution.betas, usable), "1", "regularization weight"),
            "status": variable("station", status, "1", "ok, or what is wrong with the sounding"),
        }
        tops = np.append(0, self._interfaces)
        is_seen = (tops < doi[:, None]) | (tops == 0)  # the top layer always counts as seen
        if fair_depth is not None:
            is_seen &= ~(tops >= fair_depth[:, None])
        variables |= appraisal.variables(
            solution.appraisal,
            model,
            on_cells=lambda values: spread(values, usable),
            to_model_units=None,
            constrained=spread(is_seen, usable, False),
        )
        if isinstance(self.options.reference, xr.DataArray):
            values = _on_layers(self.options.reference, usable.size, self._interfaces)
            variables["reference"] = like(model, values, "reference model")
        n_raised = None if solution.is_raised is None else int(solution.is_raised.sum())
        return Products(model, variables, {"n_weights_raised": n_raised})

    @property
    def _error_floor(self) -> float:
        return self.default_error_floor if self.options.error_floor is None else self.options.error_floor

    def _tie_stations(self) -> LateralConstraints | None:
        """Return the lateral constraints, or None if the options ask for none."""
        if not self.options.lateral:
            return None
        return lateral_constraints(self.survey, self._usable, self._interfaces, self.options.anisotropy)

    def name_usable(self, chosen: Mask) -> str:
        """As `name_stations`, for a choice among the usable stations."""
        return name_stations(self.survey, spread(chosen, self._usable, False))

    def _report_floor(self, solution: SoundingSolution, least_misfit: float) -> list[Remark]:
        """Say where the user's error floor has set the weight; or warn, if the method has fitted more closely."""
        if solution.is_floored is not None and solution.is_floored.any():
            stations = self.name_usable(solution.is_floored)
            return [Remark("Floor", f"--error-floor, and not GCV, set the weight at {stations}")]
        is_closer = math.sqrt(solution.misfit / solution.n_fitted) < _WELL_BELOW * least_misfit
        if (
            is_closer
            and solution.is_floored is None
            and (solution.degrees_of_freedom or np.inf) > 2 * len(solution.model)
        ):
            warn("The fit is closer than --error-floor, because another setting or the method's own rule decided it.")
        return []

    def describe(self) -> dict[str, Any]:
        """Return the number of layers under all the usable stations together."""
        return {"n_cells": len(self._weights) * (self._interfaces.size + 1)}

    def way_out(self, fits: Fits) -> str:
        """Advise fewer layers or stations, since soundings have no cell size."""
        return "Use fewer --layers, or invert the stations in parts."


def spread(values: np.ndarray, usable: Mask, fill: Any = np.nan) -> np.ndarray:
    """Lay the rows of the usable stations out over all the stations, with `fill` in the rest."""
    whole = np.full((usable.size, *values.shape[1:]), fill, dtype=values.dtype)
    whole[usable] = values
    return whole


def _depth_of_investigation(sensitivity: Floats, interfaces: Floats, reach: Floats) -> Floats:
    """Return each station's depth of investigation, in m, after Christiansen and Auken (2012).

    `sensitivity` is (station, layer): the absolute Jacobian in units of the noise, summed over the data. It is added
    up from the half-space upward, and the depth is that at which the sum reaches the threshold, or 0 if it never does.
    Within the half-space the sum is taken to fall as one over the depth, as it does under small coils. With quiet data
    it can reach the threshold at any depth, so the depth is never more than the `reach` of the fields.
    """
    below_tops = np.cumsum(sensitivity[:, ::-1], axis=1)[:, ::-1]
    deepest = np.count_nonzero(below_tops >= _DOI_THRESHOLD, axis=1) - 1
    rows = np.arange(len(sensitivity))
    tops = np.append(0, interfaces)
    excess = below_tops[rows, deepest] - _DOI_THRESHOLD
    share_of_layer = excess / np.maximum(sensitivity[rows, deepest], np.finfo(float).tiny)
    in_layer = tops[deepest] + np.diff(tops, append=0)[deepest] * np.clip(share_of_layer, 0, 1)
    in_half_space = interfaces[-1] * below_tops[:, -1] / _DOI_THRESHOLD
    depths = np.where(deepest < 0, 0, np.where(deepest < interfaces.size, in_layer, in_half_space))
    return np.minimum(depths, reach)


def flag_implausible(products: Products) -> None:
    """Give a status to the stations whose model, where the data see it, is that of no earth."""
    model = products.model
    resistivity = model.values if model.name == "resistivity" else 1 / model.values
    is_seen = model.coords.variables["top"].values < products.variables["doi"].values[:, None]
    is_beyond = (resistivity < PLAUSIBLE[0]) | (resistivity > PLAUSIBLE[1])
    swings = (np.abs(np.diff(np.log10(resistivity), axis=1)) * is_seen[:, 1:]).sum(axis=1)
    flag(products.variables, (is_seen & is_beyond).any(axis=1) | (swings > _MOST_SWING), "implausible")


def flag(variables: dict[str, Any], bad: Mask, status: str) -> None:
    """Give a status to those of the `bad` stations that have no worse one."""
    statuses = variables["status"].values
    statuses[bad & (statuses == "ok")] = status


def warn_of_statuses(survey: Survey, statuses: np.ndarray, advice: dict[str, str]) -> None:
    """Warn once of each status in `advice` that occurs, and name its stations."""
    for status, text in advice.items():
        affected = statuses == status
        if affected.any():
            warn(f"{name_stations(survey, affected)}: {status}. {text}")


def name_stations(survey: Survey, chosen: Mask) -> str:
    """Count and name the chosen stations for a message, as in '2 stations (pb23, pb25)'."""
    return f"{counted(int(chosen.sum()), 'station')} ({listed(survey.station_names[chosen])})"
