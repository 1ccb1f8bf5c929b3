"""Settings that may be given as a file or as an object, turned into the object.

Each function imports its own reader, since most runs read no file but the survey.
"""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv import kinds
from geoinv.arrays import Floats, Mask
from geoinv.data import medical
from geoinv.data.drill_holes import DrillHoles
from geoinv.data.layers import on_stations
from geoinv.data.mesh import Mesh
from geoinv.data.netcdf import is_foreign
from geoinv.data.result import Result, load, model_of, survey_of
from geoinv.data.survey import Survey
from geoinv.files import PathLike
from geoinv.messages import InputError, about, warn
from geoinv.settings import SETTINGS, Type, flag

ModelLike: TypeAlias = PathLike | xr.DataArray | Result


def is_path(value: object) -> bool:
    """Whether a setting names a file."""
    return isinstance(value, str | os.PathLike)


def unpacked_if_a_file(source: Any) -> AbstractContextManager[Any]:
    """Yield a plain file in place of a packed one, and anything else as it is."""
    is_file = is_path(source) and os.path.isfile(source)  # noqa: PTH113, as Path raises on a text too long for a name
    if not is_file:
        return nullcontext(source)
    from geoinv.readers.archives import unpacked_one

    return unpacked_one(Path(source))


def as_stored(source: Survey | Result | PathLike) -> Survey | Result:
    """A survey or a result, loaded if need be."""
    if isinstance(source, Survey | Result):
        return source
    if not is_path(source):
        raise InputError(f"Expected a survey, a result or the name of a file, not {type(source).__name__}.")
    if is_foreign(source):
        from geoinv.readers.kinds import import_command

        raise InputError(f"{source}: not a geoinv file. Import it first: {import_command(Path(source))}")
    return load(source)


def as_survey(source: Survey | Result | PathLike) -> Survey:
    """A survey, or the survey of a result."""
    stored = as_stored(source)
    return survey_of(stored)


def as_mesh(mesh: Mesh | Result | PathLike | None) -> Mesh | None:
    """A mesh, read or taken from a result if need be."""
    from geoinv.readers import models

    if mesh is None or isinstance(mesh, Mesh):
        return mesh
    if isinstance(mesh, Result):
        return models.mesh_of(mesh.model, "The result")
    if not is_path(mesh):
        raise InputError(f"Expected a mesh, a result or the name of a file, not {type(mesh).__name__}.")
    return models.read_mesh(Path(mesh))


def as_model(source: ModelLike, survey: Survey, mesh: Mesh | None = None) -> xr.DataArray:
    """A model of the property that this kind of survey senses."""
    from geoinv.readers import models, volumes

    kind = survey.kind
    if isinstance(source, xr.DataArray | Result):
        model, name = source.model if isinstance(source, Result) else source, "The model"
    elif is_path(source) and kinds.of(kind).is_medical and volumes.is_nifti(Path(source)):
        from geoinv.physics.spect.camera import voxel_mesh

        model, name = volumes.read_activity(Path(source), survey, voxel_mesh(survey)), str(source)
    elif is_path(source):
        model, name = models.read_model(Path(source), mesh, kind), str(source)
    else:
        raise InputError(
            f"Expected a model, a result or the name of a file, not {type(source).__name__}. "
            "Mesh.model and layered_model make a model of an array."
        )
    sensed = [each.name for each in kinds.of(kind).properties]
    with about(name):
        if model.name not in sensed:
            raise InputError(f"holds {model.name}, and a {kind} survey needs {' or '.join(sensed)}.")
        if np.isinf(model.values).any():
            raise InputError("holds infinite values.")
    return on_stations(model, survey.station_names)


def as_reference(source: float | ModelLike, survey: Survey, mesh: Mesh | None) -> float | xr.DataArray:
    """A uniform value, or a model."""
    if not isinstance(source, Real | float):
        return as_model(source, survey, mesh)
    if not math.isfinite(source):
        raise InputError(f"--reference must be a finite number or a model, not {source}.")
    if source <= 0 and all(each.logarithmic for each in kinds.of(survey.kind).properties):
        raise InputError(f"--reference must be a positive number, not {source:g}.")
    return float(source)


def as_bound(name: str, source: float | ModelLike, survey: Survey, mesh: Mesh | None) -> float | xr.DataArray:
    """The setting `lower_bound` or `upper_bound`: a uniform value, or a model with NaN where there is no bound."""
    from geoinv.readers import models

    no_bound = -math.inf if name == "lower_bound" else math.inf
    if isinstance(source, Real | float):
        if not (math.isfinite(source) or source == no_bound):
            raise InputError(f"{flag(name)} must be a finite number or a model, not {source}.")
        return float(source)
    if isinstance(source, xr.DataArray):
        source = source.where(source != no_bound)
    elif isinstance(source, str | os.PathLike) and models.holds_both_bounds(Path(source)):
        lower, upper = models.read_bounds(Path(source), mesh, survey.kind)
        source = lower if name == "lower_bound" else upper
    return as_model(source, survey, mesh)


def _warn_of_unused_column(settings: Mapping[str, Any]) -> None:
    """Say so if a file of both bounds was given for one of them, and nothing for the other."""
    for name, other in (("lower_bound", "upper_bound"), ("upper_bound", "lower_bound")):
        if other in settings or not is_path(settings.get(name)):
            continue
        from geoinv.readers import models

        if models.holds_both_bounds(Path(settings[name])):
            warn(f"{Path(settings[name]).name} holds both bounds. To use both, give it to {flag(other)} too.")


def as_drill_holes(source: PathLike | DrillHoles, crs: str | None) -> DrillHoles:
    """The logs of a table, or those that a result held."""
    from geoinv.readers.drill_holes import read_drill_holes

    if isinstance(source, DrillHoles):
        return source
    if not is_path(source):
        raise InputError(f"--drill-holes takes the name of a table, not {type(source).__name__}.")
    return read_drill_holes(Path(source), crs)


def as_topography(
    source: PathLike | ArrayLike, crs: str | None, stations: Floats | None = None, most: int | None = None
) -> Floats:
    """Points on the ground as an (n, 3) array, in metres in the survey's `crs`. Voids are left out and counted.

    Given the positions of the `stations`, a DEM is cut to their surroundings, and thinned to about `most` points:
    by default, as many as the terrain correction takes.
    """
    from geoinv.readers.points import POINTS_FOR_TERRAIN, read_topography
    from geoinv.readers.voids import without_voids

    if isinstance(source, str | os.PathLike):
        most = most or POINTS_FOR_TERRAIN
        return read_topography(Path(source), crs, None if stations is None else stations[:, :2], most)
    points: Floats = np.ma.filled(np.ma.asarray(source, dtype=float), np.nan)
    is_table = points.ndim == 2 and points.shape[1] == 3 and np.isfinite(points[:, :2]).all()
    if not is_table or np.isfinite(points[:, 2]).sum() < 3:
        raise InputError("The topography must be an (n, 3) array of finite easting, northing and upward.")
    return without_voids(points)


def _as_ground_of_a_mesh(source: PathLike | ArrayLike, survey: Survey) -> Floats:
    from geoinv.readers.points import POINTS_FOR_A_MESH

    return as_topography(source, survey.crs, survey.positions(), POINTS_FOR_A_MESH)


def as_known_depths(source: PathLike | ArrayLike, crs: str | None) -> Floats:
    """Easting, northing and depth, as an (n, 3) array."""
    from geoinv.readers.points import read_known_depths

    if isinstance(source, str | os.PathLike):
        return read_known_depths(Path(source), crs)
    points = np.asarray(source, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise InputError("The known depths must be an (n, 3) array of finite easting, northing and depth.")
    return points


def as_contrast_table(source: PathLike | ArrayLike) -> Floats:
    """Depths in m and contrasts in kg/m3, as an (n, 2) array."""
    from geoinv.readers.densities import read_contrast_table

    is_file = isinstance(source, str | os.PathLike)
    rows = read_contrast_table(Path(source)) if isinstance(source, str | os.PathLike) else np.asarray(source, float)
    with about(source if is_file else "--contrast-table"):
        if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2 or not np.isfinite(rows).all():
            raise InputError("two or more rows are needed, each of a depth and a contrast.")
        depths, contrasts = rows.T
        if depths[0] < 0 or (np.diff(depths) < 0).any() or depths[-1] == 0:
            raise InputError("the depths must be positive down from the ground, and run from the top down.")
        if contrasts.min() < 0 < contrasts.max():
            raise InputError("the contrast changes its sign, so that two depths would give the same anomaly.")
        SETTINGS["contrast"].checked(np.abs(contrasts).max())
    return rows


def as_attenuation(source: float | PathLike | ArrayLike, survey: Survey | None = None) -> float | str | xr.DataArray:
    """A uniform attenuation in 1/cm, the word 'uniform', or a map. The `survey` helps to choose among CT series."""
    from geoinv.readers import volumes

    if isinstance(source, str | os.PathLike):
        if str(source) == "uniform":
            return "uniform"
        return volumes.read_volume(Path(source), None if survey is None else medical.stated_place(survey))
    if isinstance(source, xr.DataArray) and source.name == "attenuation_map":
        return source  # that of a result, whose attributes say how it was placed
    values = np.asarray(source, dtype=float)
    return xr.DataArray(values) if values.ndim else float(values)


def as_mask(source: PathLike | ArrayLike, survey: Survey) -> Mask:
    """The MT data to leave out, as (station, frequency)."""
    from geoinv.readers import station_lists

    if isinstance(source, str | os.PathLike):
        return station_lists.read_mask(Path(source), survey)
    values = np.asarray(source)
    mask = np.zeros(survey.observed.shape[:2], dtype=bool)
    if values.dtype == bool and values.shape == mask.shape:
        return values
    if values.ndim != 1 or (values.size and values.dtype.kind not in "UO"):
        raise InputError(f"--mask takes a file, a list of stations' names, or booleans of the shape {mask.shape}.")
    with about("--mask"):
        for name in values:
            mask[station_lists.stations_named(str(name), survey)] = True
    return mask


def as_static_shifts(source: Any, survey: Survey) -> Floats:
    """The factors on the xy and yx apparent resistivities, as (station, 2), with NaN where they are not known."""
    from geoinv.readers import station_lists

    if isinstance(source, str | os.PathLike):
        return station_lists.read_static_shifts(Path(source), survey)
    demand = "--static-shifts takes a file; or positive factors, one or two to a station, in a dict or an array."
    try:
        with about("--static-shifts"):
            is_by_name = hasattr(source, "items")  # as a dict and a pandas Series have
            given = station_lists.shifts_by_name(source, survey) if is_by_name else np.asarray(source, dtype=float)
        shifts = np.broadcast_to(given.reshape(survey.n_stations, -1), (survey.n_stations, 2))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(demand) from None
    if (shifts <= 0).any() or np.isinf(shifts).any():
        raise InputError(demand)
    return shifts.copy()


def as_section(source: ModelLike, survey: Survey) -> xr.DataArray:
    """The known conductivity under each station, in S/m."""
    from geoinv.readers import known_section

    if isinstance(source, str | os.PathLike):
        return known_section.read_section(Path(source), survey)
    with about("--calibrate"):
        if isinstance(source, Survey | Result):
            return known_section.section_of(model_of(source), survey, source)
        return known_section.section_of(source if isinstance(source, xr.DataArray) else None, survey)


def _as_fixed_values(source: Any) -> Any:
    """The values that are fixed, as a plan takes them."""
    from geoinv.readers.fixed_values import read_fixed_values

    return read_fixed_values(source)


def loaded(settings: Mapping[str, Any], survey: Survey) -> dict[str, Any]:
    """The settings, with each that may be a file or an array turned into the object that a plan takes."""
    objects = dict(settings)
    loaders: dict[Type, Callable[[Any], Any]] = {
        Type.MESH: as_mesh,
        Type.GROUND_POINTS: lambda source: _as_ground_of_a_mesh(source, survey),
        Type.DEPTH_POINTS: lambda source: as_known_depths(source, survey.crs),
        Type.CONTRAST_ROWS: as_contrast_table,
        Type.LOGS: lambda source: as_drill_holes(source, survey.crs),
        Type.MAP: lambda source: as_attenuation(source, survey),
        Type.MASK: lambda source: as_mask(source, survey),
        Type.SHIFTS: lambda source: as_static_shifts(source, survey),
        Type.SECTION: lambda source: as_section(source, survey),
        Type.ASSIGNMENTS: _as_fixed_values,
        Type.MODEL: lambda source: as_reference(source, survey, objects.get("mesh")),  # so it comes after the mesh
    }
    with ExitStack() as stack:
        for name, value in settings.items():
            # The reader of maps unpacks a .nii.gz, or a zip of many slices, by itself.
            if SETTINGS[name].type in (*loaders, Type.BOUND) and SETTINGS[name].type is not Type.MAP:
                objects[name] = stack.enter_context(unpacked_if_a_file(value))
        sources = dict(objects)
        for kind, load_one in loaders.items():
            objects |= {name: load_one(value) for name, value in sources.items() if SETTINGS[name].type is kind}
        for name, value in sources.items():
            if SETTINGS[name].type is Type.BOUND:
                objects[name] = as_bound(name, value, survey, objects.get("mesh"))
        _warn_of_unused_column(sources)
    return objects
