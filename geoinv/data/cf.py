"""What the CF conventions (version 1.10) ask of a netCDF file, added as it is written and taken off as it is read.

No other module needs to know of CF: in Python a dataset keeps the field's own units, such as Np/m, and has no
variables that only describe others. `described` changes no value, and records what it did for `restored`.
"""

import json
import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv import library_warnings
from geoinv.data.layers import layer_edges
from geoinv.data.mesh import edges_of
from geoinv.version import __version__

if TYPE_CHECKING:
    import pyproj

CONVENTIONS = "CF-1.10"
RECORD = "geoinv_before_cf"
"""The global attribute that lists, as JSON, the variables that were added and the attributes as they were."""

_GRID_MAPPING = "crs"

# UDUNITS has no word for a logarithm or a view, which are pure numbers.
_UDUNITS = {"Np": "1", "Np/m": "1/m", "ln|Z|": "1", "counts/view": "counts", "SI": "1"}

# The names of a mesh's axes begin with this: nothing for the model, and 'true_' for that of a synthetic survey.
_PREFIXES = ("", "true_")


def described(dataset: xr.Dataset, title: str, is_on_map: bool = True) -> xr.Dataset:
    """Return the dataset as a CF file holds it. Unless it `is_on_map`, its x and y are not easting and northing."""
    plain = restored(dataset)
    file = plain.copy()
    file.attrs = {"title": title, "history": f"Written by geoinv {__version__}", **plain.attrs}
    file.attrs["Conventions"] = CONVENTIONS
    for name, variable in file.variables.items():
        _spell_units(variable.attrs)
        if name in ("longitude", "latitude", "depth"):
            variable.attrs["standard_name"] = name
        if variable.attrs.get("axis") in ("X", "Y"):  # VTK would take these for degrees, and wrap them on a sphere
            del variable.attrs["axis"]
    for prefix in _PREFIXES:
        _add_bounds(file, prefix)
    if is_on_map:
        _place_on_map(file)
    file.attrs[RECORD] = json.dumps(_changes(plain, file), default=str)
    return file


def restored(file: xr.Dataset) -> xr.Dataset:
    """Undo `described`. A dataset without its record, such as that of an older file, is returned as it is."""
    if RECORD not in file.attrs:
        return file
    record = json.loads(file.attrs[RECORD])
    dataset = file.drop_vars(record["added"], errors="ignore").copy()
    _put_back(dataset.attrs, record["global"] | {RECORD: None})
    for name, earlier in record["attributes"].items():
        if name in dataset.variables:
            _put_back(dataset.variables[name].attrs, earlier)
    labels = {name: dataset.variables[name] for name in dataset.indexes if dataset[name].dtype == object}
    return dataset.assign_coords({name: (name, each.values.astype(str), each.attrs) for name, each in labels.items()})


def storage(file: xr.Dataset) -> dict[str, Any]:
    """Return the keywords with which xarray must write a described dataset."""
    bounds = [variable.attrs.get("bounds") for variable in file.coords.values()]
    chosen: dict[Hashable, dict[str, Any]] = {}
    for name, variable in file.variables.items():
        if variable.dtype.kind == "f" and (name in file.coords or name in bounds):
            chosen[name] = {"_FillValue": None}  # CF forbids missing values in these
        elif variable.dtype.kind in "UO" and name in file.dims:
            # A coordinate variable must hold numbers. An array of characters is not one, and xarray reads it as before.
            chosen[name] = {"dtype": "S1"}
    # Without `axis` on x and y, a checker takes them for other dimensions, and wants them before z unless z is the
    # record dimension. As such, it also keeps each layer in a block of its own, which is how a GIS reads it.
    vertical = [name for name in file.dims if file[name].attrs.get("axis") == "Z"]
    return {"encoding": chosen, "unlimited_dims": vertical}


def _spell_units(attrs: dict[Any, Any]) -> None:
    """Replace a unit that UDUNITS does not know, or its square, and keep the field's own word in a comment."""
    units = str(attrs.get("units"))
    squared = re.fullmatch(r"\((.+)\)2", units)
    spelt = _UDUNITS.get(squared[1] if squared else units)
    if spelt is not None:
        attrs["units"] = f"({spelt})2" if squared and spelt != "1" else spelt
        attrs.setdefault("comment", f"in {units}")


def _add_bounds(file: xr.Dataset, prefix: str) -> None:
    """Give the edges of the cells of a mesh, or of the layers. The half-space gets its nominal base."""
    edges = {
        prefix + axis: edges_of(file[prefix + axis].values, file[f"{prefix}d{axis}"].values)
        for axis in "xyz"
        if prefix + axis in file.dims and f"{prefix}d{axis}" in file.coords
    }
    if f"{prefix}depth" in file.dims and f"{prefix}top" in file.coords:
        edges[f"{prefix}depth"] = layer_edges(file[f"{prefix}top"].values)
    for axis, along in edges.items():
        name = f"bounds_{axis}"  # a name that began with 'true_' would be taken for a true model
        pairs = np.column_stack([along[:-1], along[1:]])
        file[name] = xr.Variable((axis, "cell_edge"), pairs, encoding={"coordinates": None})
        file.variables[axis].attrs["bounds"] = name


def _place_on_map(file: xr.Dataset) -> None:
    """Name the one pair of variables that are the map's coordinates, and tie what lies on them to the CRS."""
    cells = [name for name, each in file.data_vars.items() if {"x", "y"} <= set(each.dims)]
    has_own_frame = any("frame_origin" in file[name].attrs for name in cells)
    pairs = [("easting", "northing"), ("source_easting", "source_northing")]
    if cells and not has_own_frame:
        pairs.insert(0, ("x", "y"))
    pair = next((names for names in pairs if all(name in file.variables for name in names)), None)
    if pair is None:
        return
    for axis, name in zip("xy", pair, strict=True):
        file.variables[name].attrs["standard_name"] = f"projection_{axis}_coordinate"

    system = _projected_system(file.attrs.get("crs"))
    if system is None:
        return
    if mapping := _grid_mapping(system):
        file[_GRID_MAPPING] = (), np.int32(0), mapping
        link = {"grid_mapping": _GRID_MAPPING}
    else:  # GDAL looks in this attribute too, for the older form of WKT
        link = {"crs": system.to_wkt("WKT1_GDAL") or system.to_wkt()}
    on_coordinates = [name for name, each in file.data_vars.items() if set(pair) <= each.coords.keys()]
    for placed in on_coordinates or pair:
        file.variables[placed].attrs.update(link)


def _projected_system(crs: str | None) -> "pyproj.CRS | None":
    """Return the system that a text names, if it is a projected one. Any other text must not stop a save."""
    if not crs:
        return None
    import pyproj

    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        return None
    return system if system.is_projected else None


def _grid_mapping(system: "pyproj.CRS") -> dict[str, Any]:
    """Return the attributes of CF's appendix F, with `crs_wkt`; or none, if CF has no words for the projection."""
    with library_warnings.ignored():  # of parameters that CF lacks, but which crs_wkt holds
        mapping = system.to_cf()
    name = mapping.get("grid_mapping_name")
    if name == "polar_stereographic" and "standard_parallel" in mapping:  # pyproj leaves out which pole it is
        mapping.setdefault("latitude_of_projection_origin", math.copysign(90, mapping["standard_parallel"]))
    if name == "mercator" and "scale_factor_at_projection_origin" in mapping:  # CF allows only one of the two
        mapping.pop("standard_parallel", None)
    is_scaled_cone = name == "lambert_conformal_conic" and "latitude_of_projection_origin" not in mapping
    return {} if name is None or is_scaled_cone else mapping


def _changes(plain: xr.Dataset, file: xr.Dataset) -> dict[str, Any]:
    attributes = {name: _earlier(each.attrs, file.variables[name].attrs) for name, each in plain.variables.items()}
    return {
        "added": [name for name in file.variables if name not in plain.variables],
        "global": _earlier(plain.attrs, file.attrs),
        "attributes": {name: earlier for name, earlier in attributes.items() if earlier},
    }


def _earlier(before: dict[Any, Any], after: dict[Any, Any]) -> dict[str, Any]:
    """Return the earlier value of each attribute that has changed, or None if it is new. Only texts are changed."""
    texts = [key for key, value in (after | before).items() if isinstance(value, str)]
    return {key: before.get(key) for key in texts if before.get(key) != after.get(key)}


def _put_back(attrs: dict[Any, Any], earlier: dict[str, Any]) -> None:
    for key, value in earlier.items():
        if value is None:
            attrs.pop(key, None)
        else:
            attrs[key] = value
