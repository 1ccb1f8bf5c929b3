"""Surveys and models as VTK datasets."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import InputError

if TYPE_CHECKING:
    import pyvista


def model_grid(model: xr.DataArray, origin: Floats | None = None) -> "pyvista.RectilinearGrid":
    """The cells of a model, measured from `origin`. Air is NaN."""
    import pyvista

    mesh = Mesh.of(model)
    grid = pyvista.RectilinearGrid(*(mesh if origin is None else mesh.shifted(-origin)).edges)
    grid.cell_data[str(model.name)] = model.values.ravel()
    return grid


def station_points(stored: Survey | Result, origin: Floats | None = None) -> "pyvista.PolyData":
    """The stations, measured from `origin`, with every number that is known at each."""
    import pyvista

    survey = stored.survey if isinstance(stored, Result) else stored
    if any(axis not in survey for axis in ("easting", "northing", "upward")):
        raise InputError(f"This {survey.kind} survey has no station positions in three dimensions. Export .csv.")
    points = pyvista.PolyData(survey.positions() - (np.zeros(3) if origin is None else origin))
    for name, variable in stored.dataset.data_vars.items():
        if variable.dims == ("station",) and variable.dtype.kind == "f":
            points.point_data[str(name)] = variable.values
    return points
