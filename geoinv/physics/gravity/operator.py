"""The gravity of a mesh at the stations, in mGal."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.mesh import Frame, Mesh
from geoinv.kernels import prism
from geoinv.messages import Progress, silent
from geoinv.physics.gravity import gaussian_sums

MGAL = 1e5  # per m/s2
_PAIRS_PER_BATCH = 2e7


def matrix(stations: Floats, mesh: Mesh, progress: Progress = silent) -> Floats:
    """Gravity (mGal, positive down) at each station per kg/m3 in each cell, in single precision."""
    stations = np.ascontiguousarray(stations, dtype=float)
    sensitivities = np.empty((len(stations), mesh.n_cells), dtype=np.float32)
    for batch in _batches(len(stations), mesh, "Computing sensitivities", progress):
        if gaussian_sums.is_faster(mesh):
            gaussian_sums.fill_matrix(stations[batch], mesh, MGAL, sensitivities[batch])
        else:
            prism.fill_matrix(stations[batch], *mesh.edges, MGAL, sensitivities[batch])
    return sensitivities


def gravity(stations: Floats, model: xr.DataArray, progress: Progress = silent) -> Floats:
    """Gravity (mGal, positive down) of a density model (kg/m3) in which NaN is air."""
    stations = np.ascontiguousarray(Frame.of(model).to_local(stations), dtype=float)
    mesh, density = Mesh.of(model), np.nan_to_num(model.values).ravel()
    batches = _batches(len(stations), mesh, "Computing gravity", progress)
    return MGAL * np.concatenate([prism.attraction(stations[batch], *mesh.edges, density) for batch in batches])


def _batches(count: int, mesh: Mesh, stage: str, progress: Progress) -> Iterator[slice]:
    size = 64 * int(np.ceil(_PAIRS_PER_BATCH / mesh.n_cells / 64))
    for start in range(0, count, size):
        progress(stage, start / count)
        yield slice(start, start + size)
    progress(stage, 1.0)
