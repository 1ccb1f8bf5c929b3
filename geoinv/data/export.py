"""Surveys and models in the formats that other programs read."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data import medical
from geoinv.data.files import PathLike, replacing
from geoinv.data.grids import column_grid, model_grid, station_points, station_positions, surface_points
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Result, model_of
from geoinv.data.survey import Survey
from geoinv.data.tables import cell_variables, data_table, model_table
from geoinv.messages import InputError

if TYPE_CHECKING:
    import pyvista

UBC_AIR = -100.0

Stored = Survey | Result


def export(stored: Stored, path: PathLike, what: str | None = None) -> list[Path]:
    """Write in the format of the extension, and return the files written.

    `what` is 'model' or 'data'. By default it is all that the format can hold, and for CSV the
    model of a result or the data of a survey.
    """
    path = Path(path)
    suffix = ".nii" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    if suffix not in _MODEL_WRITERS | _DATA_WRITERS:
        known = ", ".join(_MODEL_WRITERS | _DATA_WRITERS)
        raise InputError(f"{path}: the extension must say which format to write: {known}.")
    if what is None:
        wants_model = suffix not in _DATA_WRITERS or (suffix in _MODEL_WRITERS and isinstance(stored, Result))
        what = "model" if wants_model else "data"
    formats = _MODEL_WRITERS if what == "model" else _DATA_WRITERS
    if suffix not in formats:
        raise InputError(f"{path}: a {suffix} file cannot hold the {what}. Use one of: {', '.join(formats)}.")
    if what == "data":
        _DATA_WRITERS[suffix](stored, path)
        return [path]
    model = model_of(stored)
    if model is None:
        raise InputError(
            f"{path}: this survey holds no model. Invert it first, or export its data as {', '.join(_DATA_WRITERS)}."
        )
    _MODEL_WRITERS[suffix](model, stored, path)
    if suffix in (".hv", ".h33"):
        return [path, medical.data_file(path)]
    return [path, path.with_suffix(".msh")] if suffix in (".den", ".mod") else [path]


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_as_spreadsheet_text)
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, float_format="%.15g", lineterminator="\n")


def _as_spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a station name as a formula."""
    return f"'{text}" if re.match(r"\s*[=+@-]|[\t\r]", text) else text


def _write_surface(model: xr.DataArray, stored: Stored, path: Path) -> None:
    import pyvista

    if path.suffix.lower() == ".vtr":
        raise InputError(f"{path}: an interface is a surface, and not a grid of cells. Export .vtu.")
    surface = pyvista.StructuredGrid(*surface_points(stored).T).cast_to_unstructured_grid()
    surface.point_data[str(model.name)] = model.values.ravel()
    _save_vtk(surface, stored.crs, path)


def _write_vtk(model: xr.DataArray, stored: Stored, path: Path) -> None:
    if model.name == "interface_depth":
        _write_surface(model, stored, path)
        return
    if "depth" in model.dims:
        grid = column_grid(model, station_positions(stored))
    else:
        grid = model_grid(model)
        for name in cell_variables(stored):
            grid.cell_data[name] = stored[name].values.ravel()
    if path.suffix.lower() == ".vtr" and ("depth" in model.dims or Frame.of(model).attrs):
        raise InputError(f"{path}: this model does not lie on a grid along the survey's axes. Export .vtu.")
    if path.suffix.lower() == ".vtu" and "depth" not in model.dims:
        corners = grid.points
        grid = grid.cast_to_unstructured_grid()
        grid.points = corners  # VTK would round survey coordinates to single precision
        grid = grid.extract_cells(np.flatnonzero(np.isfinite(model.values)))
        grid.point_data.clear()
        grid.cell_data.pop("vtkOriginalCellIds", None)
    grid.field_data["units"] = [model.units]
    _save_vtk(grid, stored.crs, path)


def _save_vtk(grid: "pyvista.DataSet", crs: str | None, path: Path) -> None:
    if crs:
        grid.field_data["crs"] = [crs.encode("ascii", "replace").decode()]
    with replacing(path) as temporary:
        grid.save(temporary)


def _ubc_mesh_text(model: xr.DataArray, path: Path) -> str:
    if "depth" in model.dims or Frame.of(model).attrs:
        raise InputError(f"{path}: a UBC-GIF mesh must lie along easting and northing. Export .vtu or .csv.")
    mesh = Mesh.of(model)
    east, north, up = mesh.widths
    rows = (mesh.shape[::-1], (mesh.x[0], mesh.y[0], mesh.z[-1]), east, north, up[::-1])
    return "".join(" ".join(f"{value:.12g}" for value in row) + "\n" for row in rows)


def _write_ubc_mesh(model: xr.DataArray, stored: Stored, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_text(_ubc_mesh_text(model, path))


def _write_ubc_model(model: xr.DataArray, stored: Stored, path: Path) -> None:
    if model.name != "density_contrast":
        raise InputError(f"{path}: a UBC-GIF density model cannot hold {model.name}. Export .csv or .vtu.")
    beside, text = path.with_suffix(".msh"), _ubc_mesh_text(model, path)
    # A mesh with no model of that name is the user's own, not one from an earlier export.
    if beside.exists() and not path.exists() and beside.read_bytes().split() != text.encode().split():
        raise InputError(f"{beside}: the model's mesh would replace this different one. Choose another name.")
    values: Floats = np.nan_to_num(model.values / 1e3, nan=UBC_AIR)
    with replacing(path) as temporary:
        np.savetxt(temporary, values[::-1].transpose(1, 2, 0).ravel(), fmt="%.10g")
        _write_ubc_mesh(model, stored, path.with_suffix(".msh"))


def _write_ubc_observations(stored: Stored, path: Path) -> None:
    if stored.kind != "gravity":
        raise InputError(f"{path}: UBC-GIF observation files hold gravity only. Export .csv.")
    table = data_table(stored).filter(["easting", "northing", "upward", "gravity", "std"])
    table = table.dropna(subset="gravity")
    with replacing(path) as temporary:
        np.savetxt(temporary, table.fillna(table.median()), fmt="%.15g", header=str(len(table)), comments="")


_MODEL_WRITERS: dict[str, Callable[[xr.DataArray, Stored, Path], None]] = {
    ".csv": lambda model, stored, path: _write_csv(model_table(model, stored), path),
    **dict.fromkeys((".vtr", ".vtu", ".vtk"), _write_vtk),
    **dict.fromkeys((".den", ".mod"), _write_ubc_model),
    ".nii": lambda model, stored, path: medical.write_nifti(model, path),
    **dict.fromkeys((".hv", ".h33"), lambda model, stored, path: medical.write_interfile(model, path)),
    **dict.fromkeys((".msh", ".mesh"), _write_ubc_mesh),
}
_DATA_WRITERS: dict[str, Callable[[Stored, Path], None]] = {
    ".csv": lambda stored, path: _write_csv(data_table(stored), path),
    ".vtp": lambda stored, path: _save_vtk(station_points(stored), stored.crs, path),
    **dict.fromkeys((".grv", ".obs"), _write_ubc_observations),
}
