"""The survey: observations of one kind, validated and in the project's units."""

import json
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.arrays import Floats
from geoinv.data.names import with_legible_text
from geoinv.data.schema import Schema, Variable, schema_of
from geoinv.data.stored import Stored, header
from geoinv.data.versions import with_format
from geoinv.kinds import KINDS
from geoinv.messages import InputError, check_choice, counted

_TRUE = "true_"


class Survey(Stored):
    """Observations of one kind. Make one with `geoinv.read`, `geoinv.load` or `Survey.from_arrays`."""

    def __init__(self, dataset: xr.Dataset) -> None:
        check_choice("kind of survey", dataset.attrs.get("kind", ""), KINDS)
        self.dataset = with_format(dataset)
        _validate(self)

    @classmethod
    def from_arrays(cls, kind: str, *, crs: str | None = None, **arrays: ArrayLike | None) -> Self:
        """Make a survey from arrays named as in the manual's table of variables, in its units.

        A single number stands for a constant array, as in
        `Survey.from_arrays("gravity", easting=x, northing=y, upward=0, gravity=g)`.
        """
        schema = schema_of(kind)
        given = {name: values for name, values in arrays.items() if values is not None}
        for name, values in schema.defaults.items():
            given.setdefault(name, values)
        for name in schema.defaults_beside.keys() & given.keys():
            given = {**schema.defaults_beside[name], **given}
        for name in given:
            check_choice(f"{kind} variable", name, schema.variables)
        dataset = xr.Dataset(_labelled(schema, given), attrs=header(kind, "survey"))
        if crs is not None:
            dataset.attrs["crs"] = crs
        return cls(dataset)

    @property
    def schema(self) -> Schema:
        """The variables that this kind of survey may hold."""
        return schema_of(self.kind)

    @property
    def observed(self) -> xr.DataArray:
        """The measured variable; for MT, the real part of the impedance."""
        return next(self[name] for name in self.schema.observed if name in self)

    @property
    def n_stations(self) -> int:
        """The number of stations, rays or views."""
        return self.dataset.sizes[self.schema.station]

    @property
    def n_data(self) -> int:
        """The number of real values measured. An MT impedance counts as two."""
        return int(np.isfinite(self.observed.values).sum()) * self.schema.values_per_datum

    @property
    def station_names(self) -> np.ndarray:
        """The stations' names, or their numbers from 1."""
        return self["name"].values if "name" in self else np.arange(1, self.n_stations + 1)

    @property
    def file_unit(self) -> tuple[str, float]:
        """The unit in which to show the data, and its size in the stored one. Microgravity keeps its file's uGal."""
        attrs = self.dataset.attrs
        return str(attrs.get("file_unit", self.observed.units)), float(attrs.get("file_unit_size", 1))

    @property
    def assumed(self) -> list[str]:
        """Sentences on which column had which role, and on each unit, axis or format that was guessed at import."""
        return list(json.loads(self.dataset.attrs.get("assumed", "[]")))

    @property
    def true_model(self) -> xr.DataArray | None:
        """The model behind a synthetic survey."""
        for name, stored in self.dataset.data_vars.items():
            if str(name).startswith(_TRUE):
                labels = {label: str(label).removeprefix(_TRUE) for label in stored.coords}
                return stored.rename(labels).rename(str(name).removeprefix(_TRUE))
        return None

    def positions(self, prefix: str = "") -> Floats:
        """Easting, northing and upward as an (n, 3) array; `prefix` may be 'source_' or 'receiver_'."""
        return np.column_stack([self[prefix + axis].values for axis in ("easting", "northing", "upward")])

    def with_true_model(self, model: xr.DataArray, noise: float) -> Self:
        """A copy that records the model its data came from, and the noise that was added to them."""
        stored = model.rename({label: f"{_TRUE}{label}" for label in model.coords})
        return type(self)(self.dataset.assign({f"{_TRUE}{model.name}": stored}).assign_attrs(true_noise=noise))

    def with_data(self, **arrays: ArrayLike) -> Self:
        """A copy with other values in the named variables, and no record of a true model."""
        stale = [name for name in self.dataset.variables if str(name).startswith(_TRUE)]
        dataset = self.dataset.drop_vars(stale).copy()
        dataset.attrs.pop("true_noise", None)
        for name, values in arrays.items():
            dataset[name] = dataset[name].copy(data=np.asarray(values, dtype=float))
        return type(self)(dataset)

    def with_origin(self, source: str, warnings: Iterable[str] = (), assumed: Iterable[str] = ()) -> Self:
        """A copy that records where it came from, and the warnings and the assumptions on the way."""
        dataset = self.dataset.assign_attrs(source=source, warnings=json.dumps(list(warnings)))
        dataset.attrs.pop("assumed", None)
        if sentences := list(assumed):
            dataset.attrs["assumed"] = json.dumps(sentences)
        return type(self)(with_legible_text(dataset))

    def info(self) -> dict[str, Any]:
        """What `geoinv info --json` prints."""
        facts = {
            "kind": self.kind,
            "content": "survey",
            "n_stations": self.n_stations,
            "n_data": self.n_data,
            "stated_errors": "std" in self,
            "crs": self.crs,
            "assumed": self.assumed,
            "warnings": self.warnings,
        }
        if "file_unit" in self.dataset.attrs:
            facts["file_unit"] = self.dataset.attrs["file_unit"]
        for name in self.schema.facts:
            if (value := self.dataset.attrs.get(name)) is not None:
                facts[name] = value if isinstance(value, str) else float(value)
        if "true_noise" in self.dataset.attrs:
            facts["true_noise"] = float(self.dataset.attrs["true_noise"])
        return facts

    def __repr__(self) -> str:
        return f"<{self.kind} survey: {counted(self.n_stations, self.schema.station)}>"


def _labelled(schema: Schema, given: dict[str, ArrayLike]) -> dict[str, xr.Variable]:
    """Give each array its dimensions and units, and spread single numbers along theirs."""
    arrays = {name: _as_array(name, values, schema.variables[name]) for name, values in given.items()}
    sizes: dict[str, tuple[int, str]] = {}
    for name, array in arrays.items():
        dims = schema.variables[name].dims
        if array.ndim not in (0, len(dims)):
            raise InputError(f"'{name}' must have the dimensions {dims}, but its shape is {array.shape}.")
        for dim, size in zip(dims, array.shape, strict=False):
            known, source = sizes.setdefault(dim, (size, name))
            if known != size:
                raise InputError(f"'{name}' has {size} values along '{dim}', but '{source}' has {known}.")

    observed_units = [schema.variables[name].units for name in schema.observed if name in arrays]
    labelled = {}
    for name, array in arrays.items():
        variable = schema.variables[name]
        shape = [sizes.get(dim, (1, name))[0] for dim in variable.dims]
        attributes = {"units": variable.units or "".join(observed_units[:1]), "long_name": variable.long_name}
        labelled[name] = xr.Variable(variable.dims, np.broadcast_to(array, shape).copy(), attributes)
    return labelled


def _as_array(name: str, values: ArrayLike, variable: Variable) -> np.ndarray:
    if variable.rule == "text":
        return np.asarray(values, dtype=str)
    if np.iscomplexobj(values):
        raise InputError(f"'{name}' must hold real numbers.")
    try:
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"'{name}' must hold numbers: {error}.") from None


def _validate(survey: Survey) -> None:
    schema = survey.schema
    missing = [name for name, variable in schema.variables.items() if variable.required and name not in survey]
    if missing:
        raise InputError(f"A {survey.kind} survey needs {', '.join(missing)}.")
    if sum(name in survey for name in schema.observed) != 1:
        raise InputError(f"A {survey.kind} survey needs exactly one of {', '.join(schema.observed)}.")
    for name, variable in schema.variables.items():
        if name in survey:
            _check_values(name, survey[name], variable)
    if survey.n_data == 0:
        raise InputError(f"The survey holds no data: '{survey.observed.name}' is empty or all missing.")
    if schema.check is not None:
        schema.check(survey)


def _check_values(name: str, array: xr.DataArray, variable: Variable) -> None:
    if array.dims != variable.dims:
        raise InputError(f"'{name}' must have the dimensions {variable.dims}, not {array.dims}.")
    if variable.rule == "text":
        return
    values = array.values
    if values.dtype.kind not in "fiu":
        raise InputError(f"'{name}' must hold numbers.")
    bad = np.isinf(values) if variable.rule in ("any", "optional-positive") else ~np.isfinite(values)
    must_be_positive = variable.rule.endswith("positive")
    if must_be_positive:
        bad |= values <= 0
    if bad.any():
        first = np.argwhere(np.atleast_1d(bad))[0]
        where = f" at {variable.dims[0]} {first[0] + 1}" if variable.dims else ""
        raise InputError(
            f"'{name}' must be {'positive' if must_be_positive else 'finite'}, but is {values[bad][0]:g}{where} "
            f"({counted(int(bad.sum()), 'such value')})."
        )
