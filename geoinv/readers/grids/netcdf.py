"""netCDF grids, by the CF conventions as far as a file follows them; and GMT's old layout."""

import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.netcdf import is_netcdf, read_any
from geoinv.messages import InputError, assume, listed
from geoinv.readers.grids.bands import is_height
from geoinv.readers.grids.grid import Band, Grid, StatedCrs, checked_shape, in_rows, lattice, widened
from geoinv.readers.options import ReadOptions
from geoinv.readers.reference_systems import crs_named

# For each role: its standard names in CF, its units there, and the names that variables are given.
_AXES = {
    "easting": ("projection_x_coordinate|grid_longitude", None, r"east(ing)?s?([\W_].*)?|x([\W_].*|c|coords?)?"),
    "northing": ("projection_y_coordinate|grid_latitude", None, r"north(ing)?s?([\W_].*)?|y([\W_].*|c|coords?)?"),
    "longitude": ("longitude", "degrees?_?e(ast)?", r"(nav_)?lon(g|gitude)?s?([\W_].*)?"),
    "latitude": ("latitude", "degrees?_?n(orth)?", r"(nav_)?lat(itude)?s?([\W_].*)?"),
}
_PAIRS = (("easting", "northing"), ("longitude", "latitude"))
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "epsg", "crs", "proj4", "proj4text")


def recognises(path: Path, start: bytes) -> bool:
    """Tell whether the file starts as netCDF files do."""
    return is_netcdf(path)


def read(path: Path, options: ReadOptions) -> Grid:
    """Read each variable that lies over the two horizontal axes as a band."""
    dataset = read_any(path, is_raw=True)  # since xarray knows neither valid ranges nor default fill values
    if {"x_range", "y_range", "dimension", "z"} <= set(dataset.variables):
        return _read_old_gmt(dataset)
    dataset = dataset.squeeze()
    x_name, y_name, in_degrees = _horizontal_axes(dataset, path, options)
    axes = dataset.variables[x_name], dataset.variables[y_name]
    sizes = dict(axes[1].sizes) | dict(axes[0].sizes)
    coordinates = {x_name, y_name}
    coordinates |= {name for role in _AXES for name in _candidates(dataset, role) if _is_plain_name(name, role)}
    names = [
        str(name)
        for name, variable in dataset.variables.items()
        if name not in coordinates and _is_numeric(variable) and set(variable.dims) == set(sizes)
    ]
    if not names or len(sizes) not in (1, 2):
        raise InputError(_no_grid(dataset, sizes))
    crs = _crs(dataset, names)
    levels = [str(name) for name, variable in dataset.variables.items() if _is_level(str(name), variable)]

    def on_grid(variable: xr.Variable) -> xr.Variable:
        return variable.set_dims(sizes).transpose(*sizes)

    bands = [_band(name, on_grid(dataset.variables[name])) for name in names]
    bands += [replace(_band(name, on_grid(dataset.variables[name])), is_level=True) for name in levels]
    x, y = (np.atleast_2d(on_grid(axis.copy(data=_unpacked(axis))).values) for axis in axes)
    described = f"a netCDF grid over '{x_name}' and '{y_name}'"
    if in_degrees and not getattr(crs, "is_geographic", True):  # the system is that of other axes
        crs = getattr(crs, "geodetic_crs", None)
    return Grid(described, bands, x, y, crs, "deg" if in_degrees else _unit(axes[0]))


def _text(variable: xr.Variable, attribute: str) -> str:
    return str(variable.attrs.get(attribute, "")).strip()


def _is_numeric(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "iuf"


def _is_level(name: str, variable: xr.Variable) -> bool:
    return variable.ndim == 0 and _is_numeric(variable) and is_height(name)


def _is_plain_name(name: str, role: str) -> bool:
    """Tell an axis such as 'x' or 'lon' from a quantity that may be data, such as 'x_gradient'."""
    return name.lower() in (role, role[:3], {"easting": "x", "northing": "y"}.get(role))


def _candidates(dataset: xr.Dataset, role: str) -> list[str]:
    """Return the variables that may have a role. Axes of their own dimension come first, then the surest signs."""
    standard_names, units, names = _AXES[role]
    ranked = []
    for name, variable in dataset.variables.items():
        signs = (
            re.fullmatch(standard_names, _text(variable, "standard_name")),
            units and re.fullmatch(units, _text(variable, "units").lower()),
            _is_plain_name(str(name), role) and len(str(name)) > 1,
            _text(variable, "axis").upper() == {"easting": "X", "northing": "Y"}.get(role),
            re.fullmatch(names, str(name).lower()),
        )
        is_bounds = re.search("(?i)bnds|bounds", str(name))
        if any(signs) and _is_numeric(variable) and variable.ndim in (1, 2) and not is_bounds:
            ranked.append((variable.ndim, name not in dataset.dims, [not sign for sign in signs], str(name)))
    return [name for *_, name in sorted(ranked)]


def _horizontal_axes(dataset: xr.Dataset, path: Path, options: ReadOptions) -> tuple[str, str, bool]:
    """Return the names of the variables that give x and y, and whether they are in degrees."""
    given = {role.lower() for role in options.columns}
    named = [pair for pair in _PAIRS if given & set(pair)]
    found = []
    for pair in named[:1] or _PAIRS:
        x, y = (_named(dataset, role, options) or next(iter(_candidates(dataset, role)), None) for role in pair)
        if x and y and x != y:
            found.append((x, y))
    if not found:
        found = [_axes_by_order(dataset, path)]
    x, y = found[0]
    if len(found) == 2 and _counts_cells(dataset.variables[x]):
        x, y = found[1]
    if named:
        return x, y, "longitude" in named[0] or "degree" in _text(dataset.variables[x], "units").lower()
    return x, y, x in _candidates(dataset, "longitude") or "degree" in _text(dataset.variables[x], "units").lower()


def _named(dataset: xr.Dataset, role: str, options: ReadOptions) -> str | None:
    wanted = options.column(role)
    if wanted is None:
        return None
    names = [str(name) for name, variable in dataset.variables.items() if _is_numeric(variable) and variable.ndim]
    for name in sorted(names, key=lambda name: name != wanted):
        if name.lower() == wanted.lower():
            return name
    raise InputError(f"--column {role}={wanted} matches no variable. The file has {listed(names, 20)}.")


def _counts_cells(axis: xr.Variable) -> bool:
    """Tell whether an axis only numbers the columns, beside longitudes and latitudes that give the positions."""
    return axis.ndim == 1 and not _unit(axis) and bool((np.diff(axis.values) == 1).all())


def _axes_by_order(dataset: xr.Dataset, path: Path) -> tuple[str, str]:
    """Fall back on the order that CF recommends for the dimensions: y, and then x."""
    orders = {variable.dims for variable in dataset.variables.values() if variable.ndim == 2}
    if len(orders) == 1 and all(name in dataset.variables for name in next(iter(orders))):
        y, x = map(str, orders.pop())
        if all(_is_numeric(dataset.variables[name]) and not re.match("(?i)time|depth|z$", name) for name in (x, y)):
            assume(f"took '{x}' for easting and '{y}' for northing, by their order. See --column.", path, doubtful=True)
            return x, y
    raise InputError(
        f"found no horizontal axes among the variables ({listed(dataset.variables, 20)}). "
        "Name them with --column easting=NAME --column northing=NAME, or longitude and latitude."
    )


def _no_grid(dataset: xr.Dataset, sizes: dict[Hashable, int]) -> str:
    for name, variable in dataset.variables.items():
        if set(sizes) < set(variable.dims) and variable.ndim > 2:
            others = listed(dimension for dimension in variable.dims if dimension not in sizes)
            return f"'{name}' is a stack of grids along {others}. Save the one that you need in a file of its own."
    return f"no variable is a grid over {listed(sizes)}. The file has {listed(dataset.variables, 20)}."


def _unit(variable: xr.Variable) -> str | None:
    """Return the unit of a variable. GMT may write 'name [unit]', or a placeholder."""
    for attribute in ("units", "long_name"):
        if bracketed := re.search(r"\[(.+)\]$", _text(variable, attribute)):
            return bracketed[1]
        if attribute == "units" and not re.fullmatch(r"user_._unit|[xyz]?", _text(variable, "units")):
            return _text(variable, "units")
    return None


def _numbers(variable: xr.Variable, attribute: str) -> np.ndarray:
    """Return the numbers of an attribute, which some writers give as text; none if it is absent."""
    numbers = np.ravel(variable.attrs.get(attribute, []))
    try:
        return numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
    except ValueError:
        raise InputError(f"the attribute {attribute} is '{numbers[0]}', which is not a number.") from None


def _band(name: str, variable: xr.Variable) -> Band:
    """Blank the fill values, and all outside the valid range, as section 2.5.1 of CF asks."""
    from netCDF4 import default_fillvals

    raw = np.atleast_2d(variable.values)
    stored = widened(raw)
    fills = [*_numbers(variable, "_FillValue"), *_numbers(variable, "missing_value")]
    if "_FillValue" not in variable.attrs and raw.dtype.itemsize > 1:  # what the library leaves where none was written
        fills.append(default_fillvals[raw.dtype.str[1:]])
    for fill in fills:
        with np.errstate(over="ignore"):  # a fill value may have been given in a wider type than the variable has
            stored[raw == (raw.dtype.type(fill) if raw.dtype.kind == "f" else fill)] = np.nan
    is_unsigned = _text(variable, "_Unsigned").lower() == "true" and raw.dtype.kind == "i"
    if is_unsigned:
        stored %= 256.0**raw.dtype.itemsize
    scale = float(next(iter(_numbers(variable, "scale_factor")), 1.0))
    offset = float(next(iter(_numbers(variable, "add_offset")), 0.0))
    both = _numbers(variable, "valid_range")
    for limits, is_beyond in (
        ((*both[:1], *_numbers(variable, "valid_min")), np.less),
        ((*both[1:2], *_numbers(variable, "valid_max")), np.greater),
    ):
        for limit in limits:
            if limit.dtype.kind == "f" and raw.dtype.kind != "f":  # then it is meant for the unpacked values
                stored[is_beyond(stored * scale + offset, limit)] = np.nan
            else:
                limit = float(limit) % 256.0**raw.dtype.itemsize if is_unsigned else limit
                stored[is_beyond(stored, limit) & ~np.isclose(stored, limit, rtol=1e-7, atol=0)] = np.nan
    is_depth = "depth" in _text(variable, "standard_name")
    positive = _text(variable, "positive").lower() or ("down" if is_depth else None)
    return Band(stored, name, _unit(variable), scale, offset, positive)


def _unpacked(axis: xr.Variable) -> Floats:
    band = _band("", axis)
    return (band.stored * band.scale + band.offset).reshape(axis.shape)


def _crs(dataset: xr.Dataset, bands: list[str]) -> StatedCrs:
    """Read the grid mapping that the bands name, or else a variable or an attribute of the file that gives a CRS."""
    import pyproj

    names = [_text(dataset.variables[band], "grid_mapping").partition(":")[0] for band in bands]
    names += ["crs", "spatial_ref", "grid_mapping"]
    mapping = next((dataset.variables[name].attrs for name in names if name in dataset.variables), {})
    unknown = None
    for attributes in (mapping, dataset.variables[bands[0]].attrs, dataset.attrs):
        texts = [str(attributes[name]) for name in _CRS_ATTRIBUTES if name in attributes]
        for text in filter(None, texts):
            if crs := crs_named(text):
                return crs
            unknown = unknown or text[:40]
        if "grid_mapping_name" in attributes:
            try:
                parameters = {key: attributes[key] for key in attributes if key not in _CRS_ATTRIBUTES}
                return pyproj.CRS.from_wkt(pyproj.CRS.from_cf(parameters).to_wkt())
            except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
                unknown = str(attributes["grid_mapping_name"])
    return unknown


def _read_old_gmt(dataset: xr.Dataset) -> Grid:
    """Read the layout of GMT 3: the ranges of x and y, and all values in one row, from the north-west."""
    variables = dataset.variables
    if any(variables[name].shape != (2,) for name in ("x_range", "y_range", "dimension")):
        raise InputError("this GMT grid is damaged: its x_range, y_range and dimension are not pairs of numbers.")
    shape = checked_shape(*variables["dimension"].values[::-1])
    (west, east), (south, north) = (variables[name].values.tolist() for name in ("x_range", "y_range"))
    # With pixel registration the ranges reach to the edges of the cells, and otherwise to the outermost nodes.
    is_pixel = bool(np.any(variables["z"].attrs.get("node_offset", dataset.attrs.get("node_offset", 0))))
    dx = (east - west) / max(shape[1] - 1 + is_pixel, 1)
    dy = (north - south) / max(shape[0] - 1 + is_pixel, 1)
    x, y = lattice(shape, (west + is_pixel * dx / 2, north - is_pixel * dy / 2), (dx, 0), (0, -dy))
    attributes = variables["z"].attrs
    if "z_range" in variables and "units" in variables["z_range"].attrs:
        attributes = {"units": variables["z_range"].attrs["units"]} | attributes
    band = _band("z", xr.Variable(("y", "x"), in_rows(variables["z"].values, shape), attributes))
    in_degrees = re.search("(?i)degree|longitude", _text(variables["x_range"], "units"))
    described = f"a netCDF grid in GMT's old layout, with {'pixel' if is_pixel else 'gridline'} registration"
    return Grid(described, [band], x, y, axis_unit="deg" if in_degrees else _unit(variables["x_range"]))
