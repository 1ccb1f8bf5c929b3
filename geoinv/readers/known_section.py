"""A section of the ground that is known from other work, such as ERT, as layers under the stations of a survey."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.layers import is_layered, layered_model
from geoinv.data.netcdf import is_netcdf
from geoinv.data.result import load, model_of
from geoinv.data.stored import Stored
from geoinv.data.survey import Survey
from geoinv.messages import InputError, about, reworded, warn
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import POSITION_ROLES, horizontal_positions
from geoinv.readers.table import Role, Table, simplified, split_unit

_ROLES = POSITION_ROLES | {
    "easting": Role("length", POSITION_ROLES["easting"].names, ("x", "e")),
    "distance": Role(
        "length", ("dist", "chainage", "position", "offset", "xlocation", "xloc", "xc", "xcentre", "xcenter")
    ),
    "depth": Role("length", ()),
    "top": Role("length", ()),
    "conductivity": Role("conductivity", ("ec", "sigma", "cond")),
}
_RESISTIVITY_NAMES = ("resistivity", "rho", "res", "resistivityohmm")
_OHM_METRES = ("", "ohmm", "ωm", "ohmmeter", "ohmmetre", "ohmmeters", "ohmmetres")
_DEPTH_HEADER = re.compile(r"(?i)(?:d|depth)[_ ]?([0-9]+(?:[.,][0-9]+)?)m?")
_MOST_LAYERS = 60  # far more than a meter can tell apart
_SHALLOWEST = 0.5  # of the longest spacing; most of that coil's reading comes from deeper down
_SHARE_IN_THE_AIR = 0.05  # of the cells of a section by elevation, where the stations' heights are rough
_WIDEST_CELL = 10.0  # m; twice the widest electrode spacing of shallow ERT
# Few rocks and soils conduct better than 2 S/m, and few that are surveyed worse than 2 mS/m.
_SURELY_MILLI = 2.0


def read_section(path: Path, survey: Survey) -> xr.DataArray:
    """Return the conductivity in S/m under each station, with NaN under those that the section does not reach."""
    if is_netcdf(path):
        stored = load(path)
        with about(path):
            return section_of(model_of(stored), survey, stored)
    with reworded(_without_import_advice), about(path):
        table = Table(path, _ROLES, ReadOptions(crs=survey.crs))
        by_depth = {i: found[1] for i, name in enumerate(table.header) if (found := _DEPTH_HEADER.fullmatch(name))}
        return _from_columns(table, by_depth, survey) if by_depth else _from_points(table, survey)


def _without_import_advice(message: str) -> str:
    """The table reader advises options that only an import has."""
    return re.sub(r"(Choose with|Name it with|Give) --(column|unit|decimal) .*", "Correct the file's header.", message)


def _from_columns(table: Table, by_depth: dict[int, str], survey: Survey) -> xr.DataArray:
    """Read a row for each place, and a column in mS/m for each depth, as EMagPy has them."""
    depths = np.array([float(text.replace(",", ".")) for text in by_depth.values()])
    values = 1e-3 * np.column_stack([table.numbers(index, has_dummies=True) for index in by_depth])
    _check_positive(table, np.fmin.reduce(values, axis=1))
    order = np.argsort(depths)
    _warn_if_shallow(table, depths.max(), survey)
    return _under_stations(_layers_about(depths[order], values[:, order]), _positions(table, survey), survey)


def _check_positive(table: Table, values: Floats) -> None:
    if (values <= 0).any():
        raise InputError(f"line {table.lines[values <= 0][0]} has a value that is not positive.")


def _warn_if_shallow(table: Table, deepest: float, survey: Survey) -> None:
    if deepest < _SHALLOWEST * survey["spacing"].values.max():
        warn(
            f"{table.path.name}: the section ends at {deepest:.2g} m, and the coils sense far deeper. Its last values "
            "were continued downward, and whatever the ground does there will be taken for an error of the coils."
        )


def section_of(model: xr.DataArray | None, survey: Survey, source: Stored | None = None) -> xr.DataArray:
    """As `read_section`, from a layered model. Its `source`, a result or a survey, may say where its columns lie."""
    if model is None or not is_layered(model) or model.name not in ("conductivity", "resistivity"):
        raise InputError("A known section must be a layered model of conductivity or resistivity.")
    values = model.values if model.name == "conductivity" else 1 / model.values
    positions = None
    if source is not None and "easting" in source and len(model) > 1:
        positions = (_on_map(source), _on_map(survey))
    return _under_stations(layered_model("conductivity", model["top"].values[1:], values), positions, survey)


def _on_map(stored: Stored) -> Floats:
    return np.column_stack([stored["easting"].values, stored["northing"].values])


def _positions(table: Table, survey: Survey, is_planar: bool = False) -> tuple[Floats, Floats] | None:
    """The places of the table's rows and of the stations, in the same terms: on the map, or along the line.

    It is None for a table without any. In one that `is_planar`, the second coordinate is vertical.
    """
    stations = _on_map(survey)
    if not is_planar and (table.find("northing") is not None or table.find("longitude") is not None):
        places, _ = horizontal_positions(table)
        return np.column_stack([places["easting"], places["northing"]]), stations
    role = next((role for role in ("distance", "easting") if table.find(role) is not None), None)
    if role is None:
        return None
    along = table.values(role)[:, None]
    overlaps = np.nanmin(along) <= stations[:, 0].max() and stations[:, 0].min() <= np.nanmax(along)
    if np.ptp(stations[:, 1]) == 0 and (overlaps or not stations[:, 1].any()):  # the line lies along the x axis
        return along, stations[:, :1]
    warn(f"{table.path.name}: its distances were counted from the survey's first station, as it has no northings.")
    return along, np.linalg.norm(stations - stations[0], axis=1, keepdims=True)


def _from_points(table: Table, survey: Survey) -> xr.DataArray:
    """Each row is a cell's centre, in a grid or in an unstructured mesh. Each layer takes its nearest one."""
    from scipy.spatial import KDTree

    conductivity = _conductivity(table)
    vertical = next((role for role in ("top", "depth", "upward", "northing") if table.find(role) is not None), None)
    if vertical is None:
        raise InputError("a known section needs a column of depths below the ground, named depth.")
    positions = _positions(table, survey, is_planar=vertical == "northing")
    places, stations = positions or (np.zeros((conductivity.size, 1)), np.zeros((survey.n_stations, 1)))
    depths, are_tops = _depths(table, vertical, places, stations, survey), vertical == "top"
    if positions is None and np.unique(depths).size < depths.size:
        raise InputError("its depths repeat, but it has no positions. Name that column easting or distance.")
    if not are_tops:
        _warn_if_shallow(table, float(np.nanmax(depths)), survey)
    complete = table.complete_rows({"position": places.sum(axis=1), "depth": depths, "value": conductivity})
    places, depths, conductivity = places[complete], depths[complete], conductivity[complete]

    levels = np.unique(depths)
    if levels.size > _MOST_LAYERS:
        levels, are_tops = np.unique(np.quantile(depths, np.linspace(0, 1, _MOST_LAYERS))), False
    columns = np.unique(places, axis=0)
    nearest, is_reached = _nearest_columns(columns, stations)
    wanted = np.column_stack([np.repeat(columns[nearest], levels.size, axis=0), np.tile(levels, len(stations))])
    _, cells = KDTree(np.column_stack([places, depths])).query(wanted)
    values = np.where(is_reached[:, None], conductivity[cells].reshape(len(stations), -1), np.nan)
    return layered_model("conductivity", levels[1:], values) if are_tops else _layers_about(levels, values)


def _conductivity(table: Table) -> Floats:
    """Return each row's conductivity in S/m, from the first column of resistivity, or else that of conductivity."""
    for index, (name, unit) in enumerate(map(split_unit, table.header)):
        if name in _RESISTIVITY_NAMES:
            values, unit = table.numbers(index, has_dummies=True), simplified(unit or "")
            if unit == "log10":
                return 10.0 ** -np.clip(values, -30, 30)
            if unit not in _OHM_METRES:
                raise InputError(f"{table.label(index)} must be in ohm m, or its log10.")
            _check_positive(table, values)
            return 1 / values
    column = table.find("conductivity")
    if column is None:
        raise InputError(
            "a known section needs the columns depth, and resistivity or conductivity; "
            "or a column in mS/m for each depth, named as d0.5 is."
        )
    values = table.values("conductivity")
    _check_positive(table, values)
    if table.stated_unit("conductivity", column) is None and np.nanmedian(values) > _SURELY_MILLI:
        warn(f"{table.path.name}: its conductivity has no unit, and was taken to be in mS/m from its size.")
        return 1e-3 * values
    return values


def _depths(table: Table, role: str, places: Floats, stations: Floats, survey: Survey) -> Floats:
    """Return each row's depth in m, from the column with this role. Programs differ in the sign of a depth."""
    from scipy.spatial import KDTree

    values = table.values(role)
    if role in ("top", "depth"):
        if np.nanmin(values) < 0 < np.nanmax(values):
            raise InputError("its depths have both signs. If a second block by elevation follows, delete that.")
        return np.abs(values)
    if np.nanmax(values) <= 0 and not ("upward" in survey and survey["upward"].max() < 0):
        warn(f"{table.path.name}: it has no depths, so the ground was taken to be level, at an elevation of 0.")
        return -values
    if "upward" in survey and role == "upward":
        depths = survey["upward"].values[KDTree(stations).query(np.nan_to_num(places))[1]] - values
        if 0 <= np.nanquantile(depths, _SHARE_IN_THE_AIR) < _SHALLOWEST * survey["spacing"].values.max():
            return np.maximum(depths, 0)
    raise InputError("a known section needs a column named depth, or elevations that match those of the stations.")


def _layers_about(depths: Floats, values: Floats) -> xr.DataArray:
    """Layers whose interfaces lie midway between these depths."""
    return layered_model("conductivity", (depths[1:] + depths[:-1]) / 2, values)


def _under_stations(model: xr.DataArray, positions: tuple[Floats, Floats] | None, survey: Survey) -> xr.DataArray:
    """Without `positions`, the model must have a column for each station, or one for them all."""
    if positions is not None:
        located = np.isfinite(positions[0]).all(axis=1)
        nearest, is_reached = _nearest_columns(positions[0][located], positions[1])
        values = np.where(is_reached[:, None], model.values[located][nearest], np.nan)
    elif len(model) in (1, survey.n_stations):
        values = np.broadcast_to(model.values, (survey.n_stations, model.shape[1]))
    else:
        raise InputError(
            f"the known section has {len(model)} columns of layers and no positions, and the survey has "
            f"{survey.n_stations} stations. Give it a column easting, with northing if the survey has one."
        )
    if not np.isfinite(values).all(axis=1).any():
        raise InputError("the known section lacks a value at some depth under every station.")
    return layered_model("conductivity", model["top"].values[1:], values)


def _nearest_columns(columns: Floats, stations: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return each station's nearest column, and whether that is within the usual step of the stations or columns."""
    from scipy.spatial import KDTree

    def usual_step(points: Floats) -> float:
        distinct = np.unique(points, axis=0)
        return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])) if len(distinct) > 1 else 0.0

    distances, nearest = KDTree(columns).query(stations)
    # A few columns far apart are boreholes, each of which holds only for the stations beside it.
    is_reached = distances <= max(usual_step(stations), min(usual_step(columns), _WIDEST_CELL) / 2)
    if not is_reached.any():
        raise InputError(
            f"the known section lies {distances.min():,.0f} m from the nearest station. "
            "Give its positions in the survey's own coordinates."
        )
    return nearest, is_reached
