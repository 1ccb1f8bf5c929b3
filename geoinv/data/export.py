"""Surveys and models in the formats that other programs read."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from geoinv import kinds
from geoinv.arrays import Floats
from geoinv.data import few_layers, medical, medical_dicom, netcdf_export
from geoinv.data.grids import column_grid, model_grid, station_points, station_positions, surface_points
from geoinv.data.layers import is_layered, layer_edges
from geoinv.data.maps import geotiff
from geoinv.data.maps.raster import Level
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Result, model_of
from geoinv.data.schema import schema_of
from geoinv.data.survey import Survey
from geoinv.data.tables import cell_variables, data_table, few_layer_table, model_table
from geoinv.files import PathLike, replacing
from geoinv.messages import InputError, check_choice, warn

if TYPE_CHECKING:
    import pyvista

UBC_AIR = -100.0  # what the UBC-GIF programs write in a cell above the ground
_UBC_MESHES = (".msh", ".mesh")
_INTERFILE = (".hv", ".h33")
_MEDICAL = (".nii", ".dcm", *_INTERFILE)

Stored = Survey | Result
ModelWriter = Callable[[xr.DataArray, Stored, Path], None]
DataWriter = Callable[[Stored, Path], None]


def export(
    stored: Stored,
    path: PathLike,
    what: str | None = None,
    *,
    depth: float | Sequence[float] | None = None,
    elevation: float | Sequence[float] | None = None,
    sensitivity: float | None = None,
    view_duration: float | None = None,
    patient_from: PathLike | None = None,
) -> list[Path]:
    """Write in the format of the extension, and return the files written.

    `what` is 'model' or 'data'. By default it is all that the format can hold, and for CSV the model of a result or
    the data of a survey. For a format that holds one property, it may name a part of the appraisal, such as
    'resolution'. The CSV of a few-layer model lists each station's own layers, unless 'cells' asks for those on the
    common depths. A format with no place for the coordinate system gets a .prj file beside it.

    A GeoTIFF (.tif) is a map. It cuts a model at each `depth` below the ground, or at each `elevation`, in m, and by
    default at every layer. Its `what` may name any number that is known on the cells or at the stations.

    A SPECT image as NIfTI (.nii) or DICOM (.dcm) lies in the patient's frame. These and Interfile are in Bq/ml, with
    no correction for decay, given the `sensitivity` of one detector in counts/s/MBq. That needs the `view_duration` in
    s, if the survey does not hold it. A DICOM image names no patient, unless `patient_from` is a DICOM file whose
    patient and study to copy. `what` may be 'attenuation_map' for NIfTI and Interfile.
    """
    path = Path(path)
    suffix = ".nii" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    levels = _levels("depth", depth) + _levels("elevation", elevation)
    _check_medical_options(path, suffix, sensitivity, view_duration, patient_from)
    if suffix in geotiff.SUFFIXES:
        geotiff.write(stored, path, what, levels)
        return [path]
    if levels:
        raise InputError(f"{path}: --{levels[0].measure} cuts a slice for a GeoTIFF. Leave it out, or export .tif.")

    write_medical = partial(
        _write_medical, sensitivity=sensitivity, view_duration=view_duration, patient_from=patient_from
    )
    model_writers = _model_writers() | dict.fromkeys(_MEDICAL, write_medical)
    data_writers = _data_writers(stored.kind)
    if suffix not in model_writers and suffix not in data_writers:
        _refuse_format(suffix, [*model_writers, *data_writers, *geotiff.SUFFIXES], path)
    if what is None:
        wants_model = suffix not in data_writers or (suffix in model_writers and isinstance(stored, Result))
        what = "model" if wants_model else "data"
    formats = data_writers if what == "data" else model_writers
    if suffix not in formats:
        raise InputError(f"{path}: a {suffix} file cannot hold the {what}. Use one of: {', '.join(formats)}.")
    if what == "data":
        data_writers[suffix](stored, path)
    elif (
        (what, suffix) == ("model", ".csv") and isinstance(stored, Result) and few_layers.has_few_layers(stored.dataset)
    ):
        _write_csv(few_layer_table(stored), path)
    elif what == "attenuation_map" and suffix in _MEDICAL:
        if what not in stored or suffix == ".dcm" or sensitivity is not None:
            raise InputError(
                f"{path}: a map is written as .nii or .hv, with no --sensitivity, from a result of --attenuation."
            )
        write_medical(stored[what], stored, path)
    else:
        model_writers[suffix](_chosen(stored, what, path), stored, path)

    written = [path]
    if suffix in _INTERFILE:
        written.append(medical.data_file(path))
    if suffix in kinds.ubc_model_suffixes():
        written.append(path.with_suffix(".msh"))
    if suffix in (".csv", *kinds.ubc_model_suffixes(), *_UBC_MESHES, *schema_of(stored.kind).formats):
        written += _write_projection(stored.crs, path)
    return written


def _levels(measure: Literal["depth", "elevation"], given: float | Sequence[float] | None) -> list[Level]:
    try:
        return [] if given is None else [Level(measure, float(metres)) for metres in np.ravel(given)]
    except (TypeError, ValueError):
        raise InputError(f"The {measure} must be a number of metres, or a list of them, and not {given!r}.") from None


def _refuse_format(suffix: str, known: list[str], path: Path) -> NoReturn:
    """Refuse an extension that is unknown, or that belongs to the data of other kinds of survey."""
    owners = [kind for kind in kinds.KINDS.values() if suffix in schema_of(kind.name).formats]
    if not owners:
        raise InputError(f"{path}: the extension must say which format to write: {', '.join(dict.fromkeys(known))}.")
    name = schema_of(owners[0].name).formats[suffix].name
    titles = kinds.in_words([kind.title for kind in owners], "and")
    raise InputError(f"{path}: {name} files hold {titles} only. Export .csv.")


def _chosen(stored: Stored, what: str, path: Path) -> xr.DataArray:
    if (model := model_of(stored)) is None:
        formats = ", ".join(_data_writers(stored.kind))
        raise InputError(f"{path}: this survey holds no model. Invert it first, or export its data as {formats}.")
    cells = ["cells"] if few_layers.has_few_layers(stored.dataset) else []
    check_choice("export", what, ["model", "data", *cells, *cell_variables(stored, model)])
    if (
        what in ("model", "cells", model.name) or path.suffix.lower() not in kinds.ubc_model_suffixes()
    ):  # the other formats hold it all
        return model
    return (
        model.copy(data=1.0 * stored[what].values)
        .where(model.notnull())
        .rename(what)
        .assign_attrs(units=stored[what].units)
    )


def _write_projection(crs: str | None, path: Path) -> list[Path]:
    """In the form that GIS programs read. Another system's file of that name is the user's own."""
    import pyproj

    text, beside = crs and pyproj.CRS(crs).to_wkt("WKT1_ESRI"), path.with_suffix(".prj")
    if not text:
        return []
    if beside.exists() and beside.read_bytes().strip() != text.encode():
        warn(f"{beside} names another coordinate system, and was left as it is. {path.name} is in {crs}.")
        return []
    with replacing(beside) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return [beside]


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
    surface.point_data.update(cell_variables(stored, model))
    _save_vtk(surface, stored.crs, path)


def _write_vtk(model: xr.DataArray, stored: Stored, path: Path) -> None:
    if kinds.property_named(model.name).is_depth:
        _write_surface(model, stored, path)
        return
    in_layers = is_layered(model)
    if path.suffix.lower() == ".vtr" and (in_layers or Frame.of(model).attrs):
        raise InputError(f"{path}: this model does not lie on a grid along the survey's axes. Export .vtu.")
    grid = column_grid(layer_edges(model["top"].values), station_positions(stored)) if in_layers else model_grid(model)
    grid.cell_data.update(cell_variables(stored, model))
    if path.suffix.lower() == ".vtu" or in_layers:
        corners = grid.points
        grid = grid.cast_to_unstructured_grid()
        grid.points = corners  # VTK would round survey coordinates to single precision
        grid = grid.extract_cells(np.flatnonzero(np.isfinite(model.values)))
        grid.point_data.clear()
        grid.cell_data.pop("vtkOriginalCellIds", None)
    grid.set_active_scalars(str(model.name))
    grid.field_data["units"] = [model.units]
    _save_vtk(grid, stored.crs, path)


def _save_vtk(grid: "pyvista.DataSet", crs: str | None, path: Path) -> None:
    """Through memory, because VTK only logs that a disk is full, and leaves its file cut short."""
    from vtkmodules import vtkIOLegacy, vtkIOXML

    if crs:
        grid.field_data["crs"] = [crs.encode("ascii", "replace").decode()]
    is_legacy = path.suffix.lower() == ".vtk"
    if is_legacy:
        writer = vtkIOLegacy.vtkDataSetWriter()
        writer.SetFileTypeToBinary()
    else:
        writer = getattr(vtkIOXML, f"vtkXML{grid.GetClassName().removeprefix('vtk')}Writer")()
        writer.SetDataModeToBinary()
    writer.SetInputData(grid)
    writer.WriteToOutputStringOn()
    writer.Write()
    content = writer.GetOutputStdString() if is_legacy else writer.GetOutputString()
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def _ubc_mesh_text(model: xr.DataArray, path: Path) -> str:
    if model.dims != ("z", "y", "x") or Frame.of(model).attrs:
        raise InputError(f"{path}: a UBC-GIF mesh is a volume along easting and northing. Export .vtu or .csv.")
    mesh = Mesh.of(model)
    east, north, up = mesh.widths
    rows = (mesh.shape[::-1], (mesh.x[0], mesh.y[0], mesh.z[-1]), east, north, up[::-1])
    return "".join(" ".join(f"{value:.12g}" for value in row) + "\n" for row in rows)


def _write_ubc_mesh(model: xr.DataArray, stored: Stored, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_text(_ubc_mesh_text(model, path), encoding="ascii", newline="\n")


def ubc_property(path: Path) -> kinds.Property | None:
    """Return the property for which the extension of a UBC-GIF model is kept, or None if it may hold any."""
    declared = kinds.all_properties().values()
    return next((each for each in declared if each.ubc and each.ubc.suffix == path.suffix.lower()), None)


def _ubc_convention(values: xr.DataArray, stored: Stored) -> kinds.UbcModel | None:
    """Find how UBC-GIF writes these values. A spread in the unit of the model is written as the model is."""
    model = model_of(stored)
    assert model is not None
    name = model.name if values.name == "posterior_std" and values.units == model.units else values.name
    declared = kinds.all_properties().get(str(name))
    return declared.ubc if declared else None


def _write_ubc_model(model: xr.DataArray, stored: Stored, path: Path) -> None:
    convention = _ubc_convention(model, stored)
    reserved = ubc_property(path)
    if reserved is not None and reserved.ubc is not None and reserved.ubc != convention:
        holds = reserved.ubc.holds
        raise InputError(f"{path}: a UBC-GIF {holds} model cannot hold {model.name}. Export .mod, .csv or .vtu.")
    beside = path.with_suffix(".msh")
    text = _ubc_mesh_text(model, path)
    # A mesh with no model of that name is the user's own, not one from an earlier export.
    if beside.exists() and not path.exists() and beside.read_bytes().split() != text.encode().split():
        raise InputError(f"{beside}: the model's mesh would replace this different one. Choose another name.")
    values: Floats = np.nan_to_num(model.values / (convention.factor if convention else 1), nan=UBC_AIR)
    with replacing(path) as temporary:
        with temporary.open("wb") as stream:  # so that lines end alike on every system
            np.savetxt(stream, values[::-1].transpose(1, 2, 0).ravel(), fmt="%.10g")
        _write_ubc_mesh(model, stored, path.with_suffix(".msh"))


def _check_medical_options(
    path: Path, suffix: str, sensitivity: float | None, view_duration: float | None, patient_from: PathLike | None
) -> None:
    if sensitivity is not None and suffix not in _MEDICAL:
        raise InputError(f"{path}: --sensitivity is for a SPECT image as {kinds.in_words(list(_MEDICAL), 'or')}.")
    if view_duration is not None and sensitivity is None:
        raise InputError("--view-duration serves only to give Bq/ml. Give --sensitivity too, or leave it out.")
    if patient_from is not None and suffix != ".dcm":
        raise InputError(f"{path}: only DICOM holds a patient's details. Export .dcm, or leave out --patient-from.")


def _write_medical(
    model: xr.DataArray,
    stored: Stored,
    path: Path,
    sensitivity: float | None,
    view_duration: float | None,
    patient_from: PathLike | None,
) -> None:
    if not kinds.of(stored.kind).is_medical:
        titles = kinds.in_words([kind.title for kind in kinds.KINDS.values() if kind.is_medical], "and")
        raise InputError(f"{path}: this format is for {titles} images, not {model.name}. Export .csv or .vtu.")
    if sensitivity is not None:
        model = medical.in_becquerels(model, stored, sensitivity, view_duration)
    if path.suffix.lower() in _INTERFILE:
        medical.write_interfile(model, path)
    elif path.suffix.lower() == ".dcm":
        medical_dicom.write(model, stored, path, patient_from)
    else:
        medical.write_nifti(model, medical.place_of(stored), path)


def _model_writers() -> dict[str, ModelWriter]:
    """Return the function that writes a model, for each extension but those of medical images."""
    return {
        ".csv": lambda model, stored, path: _write_csv(model_table(model, stored), path),
        **dict.fromkeys((".vtr", ".vtu", ".vtk"), _write_vtk),
        **dict.fromkeys(kinds.ubc_model_suffixes(), _write_ubc_model),
        ".nc": netcdf_export.write,
        **dict.fromkeys(_UBC_MESHES, _write_ubc_mesh),
    }


def _data_writers(kind: str) -> dict[str, DataWriter]:
    """Return the function that writes the data of this kind of survey, for each extension."""
    return {
        ".csv": lambda stored, path: _write_csv(data_table(stored), path),
        ".vtp": lambda stored, path: _save_vtk(station_points(stored), stored.crs, path),
        **{suffix: own.write for suffix, own in schema_of(kind).formats.items()},
    }
