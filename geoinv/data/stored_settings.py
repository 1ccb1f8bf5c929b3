"""How a result holds its settings, so that it can be run again when the files that it was given are gone.

Plain values stand in the attribute `settings`. So does the name of a file, or the word 'given' for an array, and
what that held is a variable of the result. The setting's `Type` decides which.
"""

import os
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoinv.data.drill_holes import DrillHoles
from geoinv.data.layers import layered_model
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Products, Result
from geoinv.messages import legible, warn
from geoinv.settings import SETTINGS, Type, flag

_POINT_TABLES = {
    Type.GROUND_POINTS: ("topography_point", "easting, northing and upward of the given topography"),
    Type.DEPTH_POINTS: ("known_point", "easting, northing and depth of the given points"),
}
_CONTRAST_COLUMNS = {"depth": "m", "contrast": "kg/m3"}
_STATION_TABLES = {
    Type.MASK: ("frequency", "1", "the data that were to be left out"),
    Type.SHIFTS: ("mode", "1", "known factors on the xy and yx apparent resistivities"),
    Type.SECTION: ("known_layer", "S/m", "known conductivity, in layers whose tops in m are in the attribute `tops`"),
}
_MODELS = (Type.MODEL, Type.BOUND)
_FROM_FILES = (Type.MESH, *_MODELS, Type.MAP, Type.CONTRAST_ROWS, Type.LOGS, *_POINT_TABLES, *_STATION_TABLES)


def recorded(values: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The attribute `settings` for these `values`, of which the user had `given` some as files."""
    record = dict(values)
    for name, value in values.items():
        if SETTINGS[name].type in _FROM_FILES and value is not None and not isinstance(value, Real):
            is_file = isinstance(given.get(name), str | os.PathLike)
            # The files and folders of a DICOM series are often named after the patient.
            is_private = isinstance(value, xr.DataArray) and value.attrs.get("format") == "DICOM"
            record[name] = legible(Path(given[name]).name) if is_file and not is_private else "given"
        elif SETTINGS[name].type is Type.ASSIGNMENTS:
            record[name] = given.get(name)  # as they were written, with their units
    return record


def add_inputs(products: Products, inputs: Mapping[str, Any]) -> None:
    """Add what the files and arrays among the settings held to the variables of a result.

    A mesh is that of the model already. A plan adds a bound itself, and any model or map that it puts on its own cells.
    """
    for name, value in inputs.items():
        kind = SETTINGS[name].type
        if kind in _POINT_TABLES:
            dimension, meaning = _POINT_TABLES[kind]
            labels = {"units": "m", "long_name": meaning}
            products.variables[name] = xr.Variable((dimension, "direction"), value, labels)
        elif kind is Type.LOGS:
            products.variables |= value.variables()
        elif kind is Type.CONTRAST_ROWS:
            for (part, units), column in zip(_CONTRAST_COLUMNS.items(), value.T, strict=True):
                labels = {"units": units, "long_name": f"{part} in the given table of contrasts"}
                products.variables[f"given_{part}"] = xr.Variable("contrast_row", column, labels)
        elif kind in _STATION_TABLES:
            dimension, units, meaning = _STATION_TABLES[kind]
            table = xr.Variable(("station", dimension), np.asarray(value), {"units": units, "long_name": meaning})
            if kind is Type.SECTION:
                table.attrs["tops"] = value["top"].values
            products.variables[f"given_{name}"] = table
        elif kind is Type.MODEL and isinstance(value, xr.DataArray) and name not in products.variables:
            products.variables[name] = _on_the_cells_of(products.model, value, f"{name} model")


def _on_the_cells_of(model: xr.DataArray, other: xr.DataArray, long_name: str) -> xr.Variable:
    frame = Frame.of(model)
    values = np.where(model.notnull(), Mesh.of(model).sample(other, frame), np.nan)
    return xr.Variable(model.dims, values, {"units": model.units, "long_name": long_name, **frame.attrs})


def restored(result: Result, skipped: Collection[str] = ()) -> dict[str, Any]:
    """The settings that the user gave for a result, but for those `skipped`, with files rebuilt from its variables."""
    record = result.settings
    settings = {}
    for name in result.dataset.attrs["given"].split():
        if name in skipped:
            continue
        # Some results list a setting that had no effect, and one of a later version may have a setting unknown here.
        if name not in SETTINGS or record.get(name) is None:
            warn(f"The result's {flag(name)} has no value that could be used again, so it was dropped.")
            continue
        value = record[name]
        is_water = SETTINGS[name].type is Type.MAP and value == "uniform"
        if SETTINGS[name].type in _FROM_FILES and not isinstance(value, Real) and not is_water:
            value = _held(result, name)
        if value is not None:
            settings[name] = value
    return settings


def _held(result: Result, name: str) -> Any:
    kind = SETTINGS[name].type
    if kind is Type.MESH:
        return result.mesh
    if kind is Type.LOGS:
        return DrillHoles.held_by(result.dataset)
    if kind is Type.CONTRAST_ROWS:
        return np.column_stack([result[f"given_{part}"].values for part in _CONTRAST_COLUMNS])
    if kind in _STATION_TABLES:
        table = result[f"given_{name}"]
        if kind is Type.SECTION:
            return layered_model("conductivity", np.atleast_1d(table.attrs["tops"])[1:], table.values)
        return table.values
    if kind is Type.MAP and f"{name}_map" in result:
        return result[f"{name}_map"]  # with the attributes that say how it was placed
    if name in result:
        return result[name].rename(result.model.name) if kind in _MODELS else result[name].values
    # A result of format 1 may lack the reference model of its soundings.
    file = Path(result.settings[name])
    if file.is_file():
        warn(f"The result does not hold its {flag(name)}, so the file {file} in the working folder was read.")
        return file
    warn(f"The result does not hold its {flag(name)}, so that was dropped. Give it again to get the same model.")
    return None
