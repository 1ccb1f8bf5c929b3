"""Gravity stations from files of any format, joined into one survey."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geoinv.arrays import Integers
from geoinv.data.survey import Survey
from geoinv.messages import check_positive, counted, warn
from geoinv.readers import grids
from geoinv.readers.gravity import gridded, table
from geoinv.readers.options import ReadOptions
from geoinv.readers.positions import common_crs
from geoinv.readers.text import read_text
from geoinv.readers.workbook import is_zip

OPTIONS = ("height", "block_size")

Stations = dict[str, np.ndarray]


def read(paths: Sequence[Path], options: ReadOptions) -> Survey:
    """One survey from the stations of all the files."""
    check_positive("--block-size", options.block_size)
    parts = [_read_file(path, options) for path in paths]
    stations = {
        name: np.concatenate(
            [part.get(name, np.full(part["gravity"].size, "" if name == "name" else np.nan)) for part, _ in parts]
        )
        for name in table.ROLES
        if any(name in part for part, _ in parts)
    }
    places = np.column_stack([stations[axis] for axis in ("easting", "northing", "upward")])
    if options.block_size:
        places = np.floor((places[:, :2] - places[:, :2].min(axis=0)) / options.block_size)
    _, first, group = np.unique(places, axis=0, return_index=True, return_inverse=True)
    if first.size < len(places):
        where = f"in blocks of {options.block_size:g} m" if options.block_size else "that repeat a position"
        warn(f"Averaged the readings {where}: {len(places):,} became {counted(first.size, 'station')}.")
        stations = _averaged(stations, np.sort(first), np.argsort(np.argsort(first))[group.ravel()])
    return Survey.from_arrays("gravity", crs=common_crs([crs for _, crs in parts]), **stations)


def _read_file(path: Path, options: ReadOptions) -> tuple[Stations, str | None]:
    if grids.recognises(path):
        return gridded.read_grid(path, options)
    text = "" if is_zip(path) else read_text(path)
    return gridded.read_icgem(path, text, options) if gridded.is_icgem(text) else table.read(path, options)


def _averaged(stations: Stations, first: Integers, group: Integers) -> Stations:
    """Means, weighted by the stated errors. Repeats share most of their error, so it is not reduced."""
    std = stations.get("std", np.ones(group.size))
    weights = np.nan_to_num(std, nan=np.nanmedian(std)) ** -2
    means = {
        name: values[first] if name == "name" else np.bincount(group, weights * values) / np.bincount(group, weights)
        for name, values in stations.items()
    }
    if "longitude" in stations:  # the mean of 179 and -179 is not 0
        turns = (stations["longitude"] - stations["longitude"][first][group] + 180) % 360 - 180
        means["longitude"] = stations["longitude"][first] + np.bincount(group, weights * turns) / np.bincount(
            group, weights
        )
    return means
