"""The result: a model, with the survey and the settings that gave it."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from geoinv.data import direct, few_layers, netcdf
from geoinv.data.mesh import Mesh
from geoinv.data.stored import Stored, header
from geoinv.data.survey import Survey
from geoinv.data.versions import with_format
from geoinv.files import PathLike
from geoinv.kinds import property_named
from geoinv.messages import InputError, about

_REQUIRED = (
    "model",
    "survey_variables",
    "survey_attributes",
    "settings",
    "given",
    "method",
    "noise",
    "converged",
)
HISTOGRAM_EDGES = np.linspace(-6, 6, 49)
"""Those of `residual_histogram`, in standard deviations of the noise."""
_COUNTS = ("products", "forward_runs", "jacobians", "solves")


@dataclass
class Products:
    """What an inversion adds to its survey: the model, other variables on the same axes, and attributes."""

    model: xr.DataArray
    variables: dict[str, Any]
    attrs: dict[str, Any]


class Result(Stored):
    """What `geoinv.invert` returns. It holds all that is needed to redraw or repeat the run."""

    def __init__(self, dataset: xr.Dataset) -> None:
        missing = [name for name in _REQUIRED if name not in dataset.attrs]
        if not missing:
            needed = [dataset.attrs["model"], "predicted", *dataset.attrs["survey_variables"].split()]
            missing = [name for name in needed if name not in dataset.variables]
        if missing:
            raise InputError(f"The result is incomplete: it lacks {', '.join(missing)}.")
        self.dataset = with_format(dataset)

    @cached_property
    def survey(self) -> Survey:
        """The survey that was inverted."""
        held = self.dataset[self.dataset.attrs["survey_variables"].split()]
        held.attrs = json.loads(self.dataset.attrs["survey_attributes"])
        return Survey(held)

    @classmethod
    def assemble(cls, survey: Survey, products: Products, settings: Mapping[str, Any], warnings: Sequence[str]) -> Self:
        """Join a survey to what its inversion produced."""
        model = products.model
        borrowed = {**survey.dataset.variables, **model.coords.variables, model.name: model.variable}
        variables = {name: variable.copy(deep=False) for name, variable in borrowed.items()}
        for name, values in products.variables.items():
            is_variable = isinstance(values, xr.Variable)
            variables[name] = values if is_variable else xr.as_variable(values, name, auto_convert=False)
        attributes = {
            **header(survey.kind, "result"),
            **({"crs": survey.crs} if survey.crs else {}),
            "model": model.name,
            **{name: value for name, value in products.attrs.items() if value is not None},
            "settings": json.dumps(dict(settings), default=_plain),
            "warnings": json.dumps(list(warnings)),
            "survey_variables": " ".join(str(name) for name in survey.dataset.variables),
            "survey_attributes": json.dumps(survey.dataset.attrs, default=_plain),
        }
        labels = {name: variables.pop(name) for name in (*survey.dataset.coords, *model.coords)}
        indexes = {**survey.dataset.xindexes, **model.xindexes}
        kept = {name: index for name, index in indexes.items() if name not in products.variables}
        return cls(direct.dataset(variables, labels, attributes, kept))

    @property
    def model(self) -> xr.DataArray:
        """The recovered property with its coordinates and units. Air is NaN."""
        return self[self.dataset.attrs["model"]]

    @property
    def mesh(self) -> Mesh:
        """The mesh of a model that has one."""
        return Mesh.of(self.model)

    @property
    def predicted(self) -> xr.DataArray:
        """The data that the model gives."""
        return self["predicted"]

    @property
    def residual(self) -> xr.DataArray:
        """Observed less predicted data."""
        return self["residual"]

    @property
    def noise(self) -> float:
        """The standard deviation of a typical datum, in `noise_unit`."""
        return float(self.dataset.attrs["noise"])

    @property
    def noise_unit(self) -> str:
        """The unit of `noise`."""
        return str(self.dataset.attrs["noise_unit"])

    @property
    def noise_scale(self) -> float | None:
        """The noise found over the errors stated in the survey; None if it states none."""
        return self._fact("noise_scale")

    @property
    def noise_interval(self) -> tuple[float, float]:
        """The 95 % interval of `noise`, if the errors are independent and Gaussian."""
        low, high = self._fact("noise_interval")
        return low, high

    def interval(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The low and the high end of each cell's 95 % interval. It is linearized, and depends on the prior.

        For a few-layer model it is neither, but spans the intervals of all the layers that may reach into the cell.
        """
        if few_layers.has_few_layers(self.dataset) and f"{few_layers.DEPTH}_low" in self:
            low, high = few_layers.cell_intervals(self.dataset)
            return self.model.copy(data=low), self.model.copy(data=high)
        if "posterior_std" not in self:
            raise InputError("This result has no appraisal. Invert without --no-appraise, by a regularized method.")
        model = self.model
        reach = 1.96 * self["posterior_std"].values  # 95 % of a Gaussian lies within 1.96 standard deviations
        if property_named(model.name).logarithmic:
            return model.copy(data=model.values / np.exp(reach)), model.copy(data=model.values * np.exp(reach))
        return model.copy(data=model.values - reach), model.copy(data=model.values + reach)

    @property
    def beta(self) -> float | None:
        """The regularization weight; for MT stations, which have one each in `station_beta`, their median."""
        return self._fact("beta")

    @property
    def converged(self) -> bool:
        """Whether the method reached its goal. If not, `warnings` says why."""
        return bool(self.dataset.attrs["converged"])

    @property
    def reason(self) -> str:
        """Why the method stopped."""
        return str(self.dataset.attrs["reason"])

    @property
    def misfit(self) -> float | None:
        """The sum of the squared residuals, each over its error relative to a typical datum's."""
        return self._fact("misfit")

    @property
    def model_norm(self) -> float | None:
        """The smooth penalty on the model; None for a method that has none."""
        return self._fact("model_norm")

    @property
    def counts(self) -> dict[str, float]:
        """The method's products with the operator, forward runs, Jacobians and linear solves."""
        return {name: self._fact(name) for name in _COUNTS if name in self.dataset.attrs}

    @property
    def history(self) -> dict[str, xr.DataArray]:
        """The misfit at each step, and whatever else the method noted. Soundings solved apart have a row each."""
        names = (str(name) for name in self.dataset.variables if str(name).startswith("history_"))
        return {name.removeprefix("history_"): self[name] for name in names}

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting of the run, defaults included."""
        return dict(json.loads(self.dataset.attrs["settings"]))

    @property
    def effects(self) -> dict[str, float]:
        """The size of each of the survey's own effects that was solved for, in the unit of the residual.

        For gains and levels it is their RMS. Anisotropy is a fraction, and a noise floor an amplitude.
        """
        return dict(json.loads(self.dataset.attrs.get("effects", "{}")))

    @property
    def remarks(self) -> list[tuple[str, str]]:
        """Headings with sentences, on the effects and on what the data cannot decide. They are no warnings."""
        return [(heading, sentence) for heading, sentence in json.loads(self.dataset.attrs.get("remarks", "[]"))]

    @property
    def bodies(self) -> list[dict[str, Any]]:
        """The distinct bodies of a gravity or crosshole model, strongest first, with their places and sizes."""
        return list(json.loads(self.dataset.attrs.get("bodies", "[]")))

    @property
    def layers(self) -> list[dict[str, Any]]:
        """Those of a few-layer model from the top down, each with its median value, thickness, depth and intervals."""
        return few_layers.median_layers(self.dataset) if few_layers.has_few_layers(self.dataset) else []

    @property
    def doi(self) -> float | None:
        """The median depth of investigation in m, where the model has one."""
        if "doi" not in self or not (self["doi"] > 0).any():
            return None
        return float(self["doi"].where(self["doi"] > 0).median())

    def _fact(self, name: str) -> Any:
        value = self.dataset.attrs.get(name)
        return _plain(value) if hasattr(value, "tolist") else value

    def _facts_of_soundings(self) -> dict[str, Any]:
        """How many stations have each status, the median limit of 1-D in m, and the error model, if any."""
        facts: dict[str, Any] = {}
        if "status" in self:
            facts["statuses"] = dict(Counter(self["status"].values.tolist()))
        if "depth_1d" in self:
            facts["depth_1d"] = float(self["depth_1d"].median()) if self["depth_1d"].count() else None
        if "error_model" in self.dataset.attrs:
            facts["error_model"] = self._fact("error_model")
        return facts

    def info(self) -> dict[str, Any]:
        """What `geoinv invert --json` prints."""
        names = ("method", "rule", "beta", "noise", "noise_unit", "noise_scale", "iterations", "seconds")
        return {
            **self.survey.info(),
            "content": "result",
            **{name: self._fact(name) for name in (*names, "degrees_of_freedom", "leave_one_out")},
            **{name: self._fact(name) for name in ("noise_interval", "n_outliers", "appraisal")},
            **{name: self._fact(name) for name in ("why", "reason", "misfit", "model_norm", "error_bound", *_COUNTS)},
            "effects": self.effects,
            "remarks": [sentence for _, sentence in self.remarks],
            "bodies": self.bodies,
            "layers": self.layers,
            "doi": self.doi,
            **({"scatter_share": self._fact("scatter_share")} if "scatter" in self else {}),
            **self._facts_of_soundings(),
            "converged": self.converged,
            "n_cells": int(self.model.count()),
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return f"<{self.kind} result: {self.model.name}, noise {self.noise:.3g} {self.noise_unit}>"


def survey_of(stored: Survey | Result) -> Survey:
    """A survey itself, or the survey that a result inverted."""
    return stored.survey if isinstance(stored, Result) else stored


def model_of(stored: Survey | Result) -> xr.DataArray | None:
    """The model of a result, or the true model of a synthetic survey; None for a field survey."""
    return stored.model if isinstance(stored, Result) else stored.true_model


def _plain(value: Any) -> Any:
    """NumPy numbers and arrays as Python's own, and anything else, such as a path, as text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def load(path: PathLike) -> Survey | Result:
    """Open a survey or a result that geoinv wrote."""
    dataset = netcdf.read(path)
    with about(path):
        if dataset.attrs.get("content") != "result":
            return Survey(dataset)
        result = Result(dataset)
        _ = result.survey  # validated now, while an error can still name the file
        return result
