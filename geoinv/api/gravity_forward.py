"""What `forward` takes for gravity: a model of densities, or an interface with its contrast."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoinv.api import inputs
from geoinv.data import netcdf_export, stored_settings
from geoinv.data.mesh import Frame, Mesh, edges_of
from geoinv.data.netcdf import is_foreign, is_netcdf
from geoinv.data.result import Result, load, model_of
from geoinv.data.survey import Survey
from geoinv.kinds.properties import INTERFACE_DEPTH
from geoinv.messages import InputError, Progress, check_choice
from geoinv.physics.gravity import interface_modelling, modelling
from geoinv.physics.gravity.interface_modelling import Interface
from geoinv.physics.gravity.options import NEEDED_BY_AN_INTERFACE, Options
from geoinv.readers import interfaces
from geoinv.settings import SETTINGS, flag

_OF_THE_CONTRAST = ("contrast", "compaction", "compaction_length", "contrast_table")


def forward(survey: Survey, source: Any, mesh: Mesh | None, given: Mapping[str, Any], progress: Progress) -> Survey:
    """The survey with the gravity of a model. `given` are the checked settings, and `source` is no packed file."""
    settings = dict(given)
    operator = settings.pop("operator", None)
    if operator is not None:
        check_choice("operator", operator, modelling.OPERATORS)
    source = _opened(source)
    if not _is_interface(source, has_its_settings=bool(settings) and mesh is None):
        if settings:
            raise InputError(f"{flag(next(iter(settings)))} is for an interface, and this model is not one.")
        return modelling.forward(survey, _densities(source, survey, mesh), progress, operator)

    if mesh is not None:
        raise InputError("--mesh is for a model of densities. An interface has a grid of its own.")
    for rival in SETTINGS["contrast_table"].excludes:
        if "contrast_table" in settings and rival in settings:
            raise InputError(f"--contrast-table leaves nothing for {flag(rival)} to set. Give one of them.")
    options = Options(**inputs.loaded(_lent_by(source, settings) | settings, survey))
    if (options.contrast is None and options.contrast_table is None) or options.reference_depth is None:
        raise InputError(f"The model is an interface, so it needs {NEEDED_BY_AN_INTERFACE}")
    interface = _interface(source, survey)
    if "reference_depth" in settings or "topography" in settings:
        interface = interface._replace(zero_level=None)
    return interface_modelling.forward(survey, interface, options, progress, operator)


def _opened(source: Any) -> Any:
    """The result or the exported interface that a file holds, and anything else as it is."""
    if not (isinstance(source, str | os.PathLike) and is_netcdf(source)):
        return source
    if (exported := netcdf_export.read_cells(Path(source))) is not None:
        return exported if INTERFACE_DEPTH.name in exported else source
    stored = None if is_foreign(source) else load(source)
    model = None if stored is None else model_of(stored)
    if model is None or model.name != INTERFACE_DEPTH.name:
        return source
    return stored if isinstance(stored, Result) else model


def _densities(source: Any, survey: Survey, mesh: Mesh | None) -> xr.DataArray:
    """A model of densities. If the file is rather one of depths, the error says what those need."""
    try:
        return inputs.as_model(source, survey, mesh)
    except InputError:
        if _is_foreign_file(source) and interfaces.holds_depths(Path(source)):
            raise InputError(
                f"{source}: this holds no cells of density. As an interface, it needs {NEEDED_BY_AN_INTERFACE}"
            ) from None
        raise


def _is_foreign_file(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    return is_foreign(source) and not (is_netcdf(source) and netcdf_export.is_export(Path(source)))


def _is_interface(source: Any, has_its_settings: bool) -> bool:
    if isinstance(source, Result):
        return source.model.name == INTERFACE_DEPTH.name
    if isinstance(source, xr.DataArray):
        return source.name == INTERFACE_DEPTH.name or (has_its_settings and source.ndim == 2)
    if isinstance(source, xr.Dataset):
        return INTERFACE_DEPTH.name in source
    return has_its_settings and (_is_foreign_file(source) or isinstance(source, np.ndarray | list | tuple))


def _lent_by(source: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The contrast and the reference depth that a result was made with, but for what the `given` settings displace."""
    if not isinstance(source, Result):
        return {}
    wanted = {"reference_depth", *_OF_THE_CONTRAST}
    if "contrast_table" in given:
        wanted -= set(_OF_THE_CONTRAST)
    elif given.keys() & _OF_THE_CONTRAST:
        wanted.remove("contrast_table")
    return stored_settings.restored(source, skipped=set(source.dataset.attrs["given"].split()) - wanted)


def _interface(source: Any, survey: Survey) -> Interface:
    if isinstance(source, Result):
        return _on_its_cells(source.model, source["ground"].values, source["zero_level"].values)
    if isinstance(source, xr.Dataset):
        ground = source["ground"].values if "ground" in source else None
        return _on_its_cells(source[INTERFACE_DEPTH.name], ground, None)
    if isinstance(source, xr.DataArray):
        if source.sizes.get("z", 1) != 1:
            raise InputError("An interface has one depth for each column of cells, and this model has several layers.")
        has_cells = "dx" in source.coords and "dy" in source.coords
        return _on_its_cells(source, None, None) if has_cells else interface_modelling.through(_nodes(source))
    if isinstance(source, str | os.PathLike):
        return interface_modelling.through(interfaces.read_depths(Path(source), survey.crs, survey.positions()[:, :2]))
    return interface_modelling.through(inputs.as_known_depths(source, survey.crs))


def _on_its_cells(model: xr.DataArray, ground: np.ndarray | None, zero_level: np.ndarray | None) -> Interface:
    """The interface of a model that has its cells' widths, as that of a result has."""
    x, y = (edges_of(model[axis].values, model[f"d{axis}"].values) for axis in "xy")
    depth = (model.isel(z=0) if model.sizes.get("z") == 1 else model).transpose("y", "x").values
    return Interface(Mesh(x, y, [-1, 0]), Frame.of(model), depth, ground, zero_level)


def _nodes(grid: xr.DataArray) -> np.ndarray:
    """The easting, northing and depth of each node of a labelled grid that has a depth."""
    axes = next((pair for pair in (("x", "y"), ("easting", "northing")) if set(pair) <= set(grid.coords)), None)
    if axes is None:
        raise InputError("A grid of depths needs the coordinates x and y, or easting and northing, in m.")
    points = np.column_stack([each.values.ravel() for each in xr.broadcast(grid[axes[0]], grid[axes[1]], grid)])
    return points[~np.isnan(points).any(axis=1)].astype(float)
