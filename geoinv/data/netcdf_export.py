"""A model and its appraisal alone, as a CF netCDF file that a GIS can place.

GDAL places only a grid of equal cells. So the variables at the root of the file cover the core of the mesh with equal
cells, and if that is not the whole mesh, the group `mesh` holds every cell under the same names.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from geoinv import kinds
from geoinv.data import cf, few_layers, netcdf
from geoinv.data.grids import surface_points
from geoinv.data.layers import is_layered
from geoinv.data.maps.core import core_edges, even_edges
from geoinv.data.maps.raster import interval_of
from geoinv.data.mesh import AXES, Frame, Mesh, edges_of
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.data.tables import STATION_FLAGS, cell_variables

_WHOLE_MESH = "mesh"
_MOST_CELLS = 256  # along an axis, into which unequal cells may be cut; every layer of every variable has them


def write(model: xr.DataArray, stored: Survey | Result, path: Path) -> None:
    """Write the model of a result, or the true model of a synthetic survey."""
    kind = kinds.of(stored.kind)
    title = f"{str(model.name).replace('_', ' ')}, from a {kind.title} survey"
    cells = _cells(model, stored)
    is_map = not (kind.is_medical or is_layered(model) or Frame.of(model).attrs or 1 in model.shape[-2:])
    core = _even_core(cells, model, stored) if is_map else cells
    groups = {}
    if core is not cells:
        core.attrs["comment"] = f"The core of the mesh, on equal cells. The group '{_WHOLE_MESH}' holds every cell."
        groups[_WHOLE_MESH] = cf.described(cells, title)
        del groups[_WHOLE_MESH].attrs["Conventions"]  # which CF allows only at the root
    netcdf.write(cf.described(core, title, is_on_map=not kind.is_medical), path, groups)


def is_export(path: Path) -> bool:
    """Say whether a netCDF file is such a file."""
    return netcdf.EXPORTED_MODEL in netcdf.contents(path)[0]


def read_cells(path: Path) -> xr.Dataset | None:
    """Return all that such a file holds, on its whole mesh; or None for any other netCDF file."""
    if not is_export(path):
        return None
    return netcdf.read_described(path, group=_WHOLE_MESH if _WHOLE_MESH in netcdf.contents(path)[1] else None)


def read_model(path: Path) -> xr.DataArray | None:
    """Return the model of such a file, on its whole mesh; or None for any other netCDF file."""
    cells = read_cells(path)
    if cells is None or (name := cells.attrs.get(netcdf.EXPORTED_MODEL)) not in cells.data_vars:
        return None
    return cells[name].drop_vars(["name", "line", *AXES.values()], errors="ignore")


def _cells(model: xr.DataArray, stored: Survey | Result) -> xr.Dataset:
    """Gather what is known of the cells, with the place of each where their axes are not the survey's."""
    names = [name for name in [*cell_variables(stored, model), "doi", *STATION_FLAGS, "ground"][1:] if name in stored]
    names += few_layers.variable_names(stored.dataset)
    attributes = {netcdf.EXPORTED_MODEL: model.name, **({"crs": stored.crs} if stored.crs else {})}
    cells = xr.Dataset({model.name: model, **{name: stored[name] for name in names}}, attrs=attributes)
    if is_layered(model):
        return cells.assign_coords({name: stored[name] for name in ("name", "line", *AXES.values()) if name in stored})
    if not Frame.of(model).attrs:
        return cells
    places = surface_points(stored) if model.ndim == 2 else Mesh.of(model).points(Frame.of(model))
    return cells.assign_coords(
        {
            name: (model.dims, places[..., axis], {"units": "m", "long_name": name})
            for axis, name in enumerate(AXES.values())
        }
    )


def _even_core(cells: xr.Dataset, model: xr.DataArray, stored: Survey | Result) -> xr.Dataset:
    """Return the core of the mesh on cells that are equal along x and along y; or `cells`, if they are just that."""
    for axis, core in zip("xy", core_edges(model, stored), strict=True):
        edges = edges_of(model[axis].values, model[f"d{axis}"].values)
        (even,) = even_edges([core], _MOST_CELLS)
        centres = (even[1:] + even[:-1]) / 2
        held = interval_of(edges, np.minimum(centres, edges[-1]))
        are_own_cells = even.size == core.size and np.allclose(even, core, rtol=0, atol=1e-6 * np.diff(core).min())
        if are_own_cells and core.size == edges.size:
            continue
        cells = cells.isel({axis: held})
        if not are_own_cells:
            placed = {axis: centres, f"d{axis}": np.diff(even)}
            cells = cells.assign_coords({name: (axis, values, cells[name].attrs) for name, values in placed.items()})
    return cells
