"""Surveys and models as flat tables, under the column names that the readers know."""

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.data import impedance
from geoinv.data.coils import coil_names
from geoinv.data.grids import surface_points
from geoinv.data.mesh import AXES, Frame, Mesh
from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey

_POSITIONS = ("easting", "northing", "upward")


def cell_variables(stored: Survey | Result, model: xr.DataArray) -> dict[str, np.ndarray]:
    """The model, and what else a result knows about each of its cells, flat."""
    names = ("conductivity", "coverage", "posterior_std", "resolution", "constraint", "constrained")
    others = {name: stored[name].values.ravel() for name in names if name in stored and name != model.name}
    return {str(model.name): model.values.ravel()} | {name: 1 * values for name, values in others.items()}


def model_table(model: xr.DataArray, stored: Survey | Result) -> pd.DataFrame:
    """One row for each cell that is not air, at its centre."""
    values = cell_variables(stored, model)
    if model.name == "interface_depth":
        return pd.DataFrame(dict(zip(_POSITIONS, surface_points(stored).reshape(-1, 3).T, strict=True)) | values)
    if "depth" not in model.dims:
        centres = Mesh.of(model).points(Frame.of(model)).reshape(-1, 3).T
        cells = dict(zip(AXES if model.name == "activity" else AXES.values(), centres, strict=True))
        return pd.DataFrame(cells | values).dropna(subset=model.name)
    table = model.to_dataframe().reset_index().assign(**values).dropna(subset=model.name)
    rows = table["station"].to_numpy()
    table = table[["station", "depth", model.name, "top", *list(values)[1:]]].assign(
        station=survey_of(stored).station_names[rows]
    )
    return table.assign(**{name: stored[name].values[rows] for name in ("doi", *_POSITIONS) if name in stored})


def data_table(stored: Survey | Result) -> pd.DataFrame:
    """The data; a result adds those of the model."""
    return {"mt": _mt_table, "fdem": _fdem_table}.get(stored.kind, _long_table)(stored)


def _long_table(stored: Survey | Result) -> pd.DataFrame:
    survey = survey_of(stored)
    names = [name for name in (*survey.schema.variables, "predicted", "residual", "outlier") if name in stored]
    table = stored.dataset[names].to_dataframe(survey.observed.dims).reset_index()
    index = [dim for dim in survey.observed.dims if survey.observed.ndim > 1 and dim not in names]
    return table[index + names]


def _mt_table(stored: Survey | Result) -> pd.DataFrame:
    z = impedance.impedance(stored)
    measured = np.isfinite(z).any(axis=2)
    station, column = np.nonzero(measured)
    z, frequency = z[measured], stored["frequency"].values[column]
    curves = {"xy": z[:, impedance.XY], "yx": z[:, impedance.YX]}
    if isinstance(stored, Result):
        curves |= {name: np.exp(stored[name].values[measured] @ [1, 1j]) for name in ("observed", "predicted")}
    table = {"station": survey_of(stored).station_names[station], "frequency": frequency}
    for name, values in curves.items():
        table[f"rho_{name}"] = impedance.apparent_resistivity(values, frequency)
        table[f"phase_{name}"] = np.angle(values, deg=True)
    for name, component in (("xy", impedance.XY), ("yx", impedance.YX)):
        if "std" in stored:
            relative = stored["std"].values[measured][:, component] / np.abs(z[:, component])
            table |= {f"rho_{name}_std": 2 * relative * table[f"rho_{name}"], f"phase_{name}_std": np.degrees(relative)}
        if "phase_std" in stored:
            table[f"phase_{name}_std"] = stored["phase_std"].values[measured][:, component]
    if "rotation" in stored:
        table["rotation"] = stored["rotation"].values[measured]
    if isinstance(stored, Result):
        table["outlier"] = np.logical_or(*stored["outlier"].values[measured].T)
    return pd.DataFrame(table | {name: stored[name].values[station] for name in _POSITIONS if name in stored})


def _fdem_table(stored: Survey | Result) -> pd.DataFrame:
    table = {name: stored[name].values for name in (*_POSITIONS, "name") if name in stored}
    suffixes = {"apparent_conductivity": "", "in_phase": "_inph", "std": "_err", "predicted": "_predicted"}
    for variable, suffix in suffixes.items():
        if variable in stored:  # in mS/m and parts per thousand
            names = (name + suffix for name in coil_names(stored))
            table |= dict(zip(names, 1e3 * stored[variable].values.T, strict=True))
    return pd.DataFrame(table)
