"""Meshes and models from the files that users have."""

import math
import re
from itertools import accumulate
from pathlib import Path

import numpy as np
import xarray as xr

from geoinv import kinds
from geoinv.arrays import Floats
from geoinv.data import netcdf_export
from geoinv.data.export import ubc_property
from geoinv.data.layers import LISTED_AS, layered_model
from geoinv.data.limits import MAX_VALUES
from geoinv.data.mesh import AXES, Frame, Mesh, touching_widths
from geoinv.data.netcdf import is_netcdf
from geoinv.data.result import load, model_of
from geoinv.kinds import Kind, Layout, Property, Quantity
from geoinv.messages import InputError, about, counted
from geoinv.readers import ubc
from geoinv.readers.densities import DENSITY_UNITS, without_import_options
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES
from geoinv.readers.table import Role, Table
from geoinv.readers.text import read_text, to_number
from geoinv.readers.workbook import is_zip

_PLACE_ROLES = {**POSITION_ROLES, "top": Role("length", ()), "depth": Role("length", ())}
_STATION_ROLE = {"station": Role(None, ())}

_OFF_CENTRE = 0.05  # of a cell's width; a listed centre may be so far out, by rounding
_MOST_GROWTH = 4.5  # of an outermost cell over its neighbour; padding grows less, so more is a gap in the list
_MOST_ALONG = 10_000  # cells along one axis; centres that would need more are those of no block model

_NEPERS_PER_DECIBEL = math.log(10) / 20
# The units that the header of a table may state for each property, where its own entry does not give them all.
_UNITS: dict[str, Quantity] = {
    "density_contrast": DENSITY_UNITS,
    "interface_depth": "length",
    "velocity": {"m/s": 1.0, "km/s": 1e3, "m/ms": 1e3, "m/us": 1e6, "m/ns": 1e9, "cm/ns": 1e7, "ft/s": 0.3048},
    "attenuation": {"Np/m": 1.0, "1/m": 1.0, "dB/m": _NEPERS_PER_DECIBEL},
    "resistivity": {"ohm m": 1.0, "\u03a9 m": 1.0, "ohm metre": 1.0, "ohm meter": 1.0, "kohm m": 1e3, "ohm cm": 0.01},
}


def read_mesh(path: Path) -> Mesh:
    """A UBC-GIF mesh, or the mesh of a result or a synthetic survey."""
    if not is_netcdf(path):
        return ubc.read_mesh(path)
    return mesh_of(read_model(path), str(path))


def mesh_of(model: xr.DataArray, name: str) -> Mesh:
    """The mesh of a model, for another inversion to use. `name` stands for the model in a message."""
    if Frame.of(model).attrs:
        raise InputError(f"{name}: its mesh does not lie along easting and northing. Give --cell-size instead.")
    return Mesh.of(model)


def read_model(path: Path, mesh: Mesh | None = None, kind: str | None = None) -> xr.DataArray:
    """Read the model of a result or a synthetic survey, a .nc export, a UBC-GIF model, or a table of cells or layers.

    `kind` is the kind of survey for which the model is wanted. It decides the property where the file does not.
    """
    if is_netcdf(path):
        if (exported := netcdf_export.read_model(path)) is not None:
            return exported
        stored = load(path)
        model = model_of(stored)
        if model is None:
            raise InputError(f"{path}: a survey that holds no model. Give a result, or a synthetic survey.")
        return model
    wanted = list(kinds.KINDS.values()) if kind is None else [kinds.of(kind)]
    if is_zip(path) or not _has_bare_columns(path, 1):
        return _read_table(path, mesh, wanted)
    held = ubc_property(path) or _only_property(path, wanted[0])
    return ubc.read_model(path, mesh or _mesh_beside(path), held)


def holds_both_bounds(path: Path) -> bool:
    """Tell whether a file is a UBC-GIF bounds file: two numbers to a line, and no header."""
    return not (is_netcdf(path) or is_zip(path)) and _has_bare_columns(path, 2)


def read_bounds(path: Path, mesh: Mesh | None, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Read the lower and the upper bound of each cell from a UBC-GIF bounds file, whose lines run as a model's do."""
    held = ubc_property(path) or _only_property(path, kinds.of(kind))
    mesh = mesh or _mesh_beside(path)
    if (n_lines := len(_filled_lines(path))) != mesh.n_cells:
        raise InputError(f"{path}: holds {counted(n_lines, 'line')}, but the mesh has {mesh.n_cells:,} cells.")
    # The values of a model run downward first. So those of this file are a model with two layers for each of the mesh.
    both = ubc.read_model(path, Mesh(mesh.x, mesh.y, np.arange(2 * mesh.shape[0] + 1)), held).values
    return mesh.model(held.name, both[1::2]), mesh.model(held.name, both[::2])


def _mesh_beside(path: Path) -> Mesh:
    beside = next((p for p in map(path.with_suffix, (".msh", ".mesh")) if p.exists()), None)
    if beside is None:
        raise InputError(f"{path}: a UBC-GIF model needs its mesh. Give it with --mesh FILE.")
    return ubc.read_mesh(beside)


def _only_property(path: Path, kind: Kind) -> Property:
    """Decide what a UBC-GIF model holds when its extension does not say. The file itself names no property."""
    if Layout.MESH not in kind.layouts:
        raise InputError(
            f"{path}: a UBC-GIF model holds cells, and {kind.title} surveys need layers. Give a result or a table."
        )
    if len(kind.properties) > 1:
        names = kinds.in_words([each.name for each in kind.properties], "or")
        raise InputError(f"{path}: a UBC-GIF model does not say whether it holds {names}. Give a result or a table.")
    return kind.properties[0]


def _read_table(path: Path, mesh: Mesh | None, wanted: list[Kind]) -> xr.DataArray:
    """Read the first property that the table holds, looking first for those of the `wanted` kinds of survey."""
    candidates = [(kind, each) for kind in (*wanted, *kinds.KINDS.values()) for each in kind.properties]
    roles = {each.name: Role(_UNITS.get(each.name, each.quantity), each.column_names) for _, each in candidates}
    with without_import_options():
        table = Table(path, _PLACE_ROLES | _STATION_ROLE | roles, ReadOptions())
        present = ((kind, each) for kind, each in candidates if table.find(each.name) is not None)
        kind, held = next(present, candidates[0])
        if _lists_layers(table, kind):
            return _read_layers(table, held.name)
        return _read_cells(table, held.name, mesh)


def _lists_layers(table: Table, kind: Kind) -> bool:
    """Tell whether the rows are layers. For a kind that takes cells too, they are if they have depths."""
    if Layout.LAYERS not in kind.layouts:
        return False
    return Layout.MESH not in kind.layouts or any(table.find(role) is not None for role in ("top", "depth"))


def _filled_lines(path: Path) -> list[str]:
    return [text for line in read_text(path).split("\n") if (text := re.split("[!#]", line)[0].strip())]


def _has_bare_columns(path: Path, count: int) -> bool:
    """Tell whether the first line and the last hold so many numbers, between blanks, and nothing else."""
    lines = _filled_lines(path)
    ends = [line.split() for line in lines[:1] + lines[-1:]]
    are_numbers = all(word.lower() == "nan" or to_number(word) is not None for words in ends for word in words)
    return are_numbers and all(len(words) == count for words in ends)


def _read_layers(table: Table, name: str) -> xr.DataArray:
    """Rows run down each station in turn. Without a `top` column, the first layer's depth tells tops from centres."""
    values, depths = table.values(name), table.values("depth" if table.find("top") is None else "top")
    count = int(np.argmax(np.append(np.diff(depths) <= 0, True))) + 1
    tops = depths[:count]
    if depths.size % count or not (depths.reshape(-1, count) == tops).all():
        raise InputError(f"{table.path}: every station must list the same depths, from the top down.")
    if tops[0] != 0:  # each centre is as far below its layer's top as above the next
        tops = np.array(list(accumulate(tops[:-1], lambda top, centre: 2 * centre - top, initial=0.0)))
    with about(table.path):
        model = layered_model(name, tops[1:], values.reshape(-1, count))
    if (column := table.find("station")) is None:
        return model
    names = [text.removeprefix("'") for text in table.text(column)[::count]]  # an export guards some from spreadsheets
    return model.assign_coords({LISTED_AS: ("station", names)})


def _read_cells(table: Table, name: str, mesh: Mesh | None) -> xr.DataArray:
    columns = {role: table.values(role) for role in (*AXES.values(), name)}
    complete = table.complete_rows(columns)
    *centres, values = (column[complete] for column in columns.values())
    if mesh is None:
        mesh = Mesh(*(_edges_around(np.unique(along), table.path) for along in centres))
    if mesh.n_cells > MAX_VALUES:
        raise InputError(f"{table.path}: the rows are not the cell centres of a tensor mesh.")
    indices = []
    for along, edges, middles, widths in zip(centres, mesh.edges, mesh.centres, mesh.widths, strict=True):
        index = np.clip(np.searchsorted(edges, along) - 1, 0, middles.size - 1)
        astray = np.abs(along - middles[index]) > _OFF_CENTRE * widths[index]
        if astray.any():
            line = table.lines[complete][astray][0]
            raise InputError(f"{table.path}, line {line}: this is not the centre of a cell of the mesh.")
        indices.append(index)
    cells = np.full(mesh.shape, np.nan)
    cells[tuple(indices[::-1])] = values
    if np.isfinite(cells).sum() < values.size:
        raise InputError(f"{table.path}: some cells are listed more than once.")
    return mesh.model(name, cells)


def _edges_around(centres: Floats, path: Path) -> Floats:
    """Cell edges from centres: of cells that touch, or else of equal cells of which some are not listed."""
    if centres.size == 1:  # a panel, whose thickness does not matter
        return centres[0] + np.array([-0.5, 0.5])
    widths = touching_widths(centres)
    is_gradual = widths is not None and (widths[[0, -1]] < _MOST_GROWTH * widths[[1, -2]]).all()
    least = np.diff(centres).min()
    steps = (centres - centres[0]) / least
    is_lattice = centres.size > 2 and steps[-1] < _MOST_ALONG and np.abs(steps - steps.round()).max() < _OFF_CENTRE
    if is_lattice and not is_gradual:
        return np.linspace(centres[0] - least / 2, centres[-1] + least / 2, round(steps[-1]) + 2)
    if widths is None:
        raise InputError(f"{path}: the cell sizes cannot be told from these centres. Give the mesh with --mesh FILE.")
    return np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)
