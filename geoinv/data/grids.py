"""Surveys and models as VTK datasets."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.ground import ground_elevation
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Result, model_of
from geoinv.data.survey import Survey
from geoinv.messages import InputError

if TYPE_CHECKING:
    import pyvista


def model_grid(model: xr.DataArray, origin: Floats | None = None) -> "pyvista.DataSet":
    """The cells of a model in survey coordinates, measured from `origin`. Air is NaN."""
    import pyvista

    mesh, frame, origin = Mesh.of(model), Frame.of(model), np.zeros(3) if origin is None else origin
    if frame.attrs:
        corners = frame.to_survey(np.stack(np.meshgrid(*mesh.edges, indexing="ij"), axis=-1)) - origin
        grid = pyvista.StructuredGrid(*np.moveaxis(corners, -1, 0))
    else:
        grid = pyvista.RectilinearGrid(*mesh.shifted(-origin).edges)
    grid.cell_data[str(model.name)] = model.values.ravel()
    return grid


def surface_points(result: Survey | Result) -> Floats:
    """The middle of each cell of an interface, in survey coordinates, as (y, x, 3)."""
    depth = model_of(result)
    assert depth is not None
    x, y = np.meshgrid(depth["x"], depth["y"])
    return Frame.of(depth).to_survey(np.stack([x, y, (result["ground"] - depth).values], axis=-1))


def column_grid(edges: Floats, stations: Floats, narrowest: float = 0.0) -> "pyvista.UnstructuredGrid":
    """Layers between these depths, in a square column under each station, as wide as the stations are apart."""
    import pyvista
    from scipy.spatial import KDTree

    distinct = np.unique(stations[:, :2], axis=0)
    spacing = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]) if len(distinct) > 1 else 8 * narrowest
    half = (max(spacing, narrowest) or edges[-1] / 10) / 2
    station, layer = np.divmod(np.arange(len(stations) * (edges.size - 1)), edges.size - 1)
    corners = np.empty((station.size, 2, 4, 3))
    corners[..., :2] = stations[station, None, None, :2] + half * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    corners[..., 2] = (stations[station, 2:] - np.column_stack([edges[layer + 1], edges[layer]]))[:, :, None]
    cells = {pyvista.CellType.HEXAHEDRON: np.arange(8 * station.size).reshape(-1, 8)}
    return pyvista.UnstructuredGrid(cells, corners.reshape(-1, 3))


def station_positions(stored: Survey | Result) -> Floats:
    """Easting, northing and upward of each station; the ground is at 0 if no station has an elevation."""
    if "easting" not in stored or "northing" not in stored or (stored["easting"] + stored["northing"]).isnull().any():
        raise InputError("VTK needs the position of every station, and this survey lacks some. Export .csv.")
    upward = ground_elevation(stored)
    if upward is None:
        upward = np.zeros(stored["easting"].size)
    return np.column_stack([stored["easting"].values, stored["northing"].values, upward])


def station_points(stored: Survey | Result, origin: Floats | None = None) -> "pyvista.PolyData":
    """The stations, measured from `origin`, with every number that is known at each."""
    import pyvista

    points = pyvista.PolyData(station_positions(stored) - (np.zeros(3) if origin is None else origin))
    for name, variable in stored.dataset.data_vars.items():
        if variable.dims == ("station",) and variable.dtype.kind == "f":
            points.point_data[str(name)] = variable.values
    return points
