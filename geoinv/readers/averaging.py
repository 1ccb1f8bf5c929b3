"""Readings that share a position, or a block, made into one station."""

import numpy as np
import scipy  # which loads scipy.spatial on first use

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.mesh import AXES
from geoinv.data.schema import FEWEST_FOR_A_LEVEL
from geoinv.data.schemas.gravity import VISIT_LABELS, visit_numbers
from geoinv.messages import assume, counted, listed, warn

Stations = dict[str, np.ndarray]
"""The variables of a survey by name, each with a value for every station."""

# Two readings disagree if they differ by this many times the usual difference, which is a median. For normal errors
# that is 5.4 standard deviations; the margin allows for a median of only a few differences.
_DISAGREEMENT = 8
_MEDIAN_DIFFERENCE = 0.954  # of two readings, in standard deviations of one: 0.6745 times the root of 2
_FEWEST_REPEATS = 12  # places that were read again, for their own differences to show what is usual
_NEIGHBOURS = 5  # stations, whose median decides between two readings


def in_blocks(stations: Stations, block_size: float) -> Stations:
    """Average all the readings in each square of this size, in m."""
    places = np.column_stack([stations["easting"], stations["northing"]])
    first, group = _groups(np.floor((places - places.min(axis=0)) / block_size))
    unlabelled = {name: values for name, values in stations.items() if name not in VISIT_LABELS}
    assume(
        f"Averaged the readings in blocks of {block_size:g} m: {group.size:,} became {counted(first.size, 'station')}."
    )
    return _averaged(unlabelled, first, group)


def without_repeats(stations: Stations, observed: str) -> Stations:
    """Average the readings at one position, but name those that disagree.

    Readings stay apart if they tie together lines or days that are long enough to be levelled.
    """
    places = np.column_stack([stations[axis] for axis in AXES.values()])
    visits = visit_numbers(stations, len(places))
    if visits.size and len(places) >= FEWEST_FOR_A_LEVEL * (visits.max(axis=0).min() + 1):
        places = np.hstack([places, visits])
    first, group = _groups(places)
    if first.size == group.size:
        return stations
    kept = _agreeing(stations, observed, first, group)
    assume(f"Averaged the readings that repeat a position: {group.size:,} became {counted(first.size, 'station')}.")
    return _averaged(stations, first, group, kept)


def _groups(places: Floats) -> tuple[Integers, Integers]:
    """Return the first row of each distinct place, in the file's order, and the number of each row's place."""
    _, first, group = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[group.ravel()]


def _agreeing(stations: Stations, observed: str, first: Integers, group: Integers) -> Mask:
    """Return the readings to keep. Of repeats that disagree, those stay that the others or the neighbours bear out."""
    values = stations[observed]
    kept = np.ones(group.size, dtype=bool)
    places = np.column_stack([stations["easting"], stations["northing"]])[first]
    ranks = list(range(2, min(_NEIGHBOURS + 1, first.size) + 1)) or [1]
    nearest = scipy.spatial.KDTree(places).query(places, k=ranks)[1]
    tolerance = _DISAGREEMENT * _usual_difference(stations, observed, first, group, nearest[:, 0])
    named = []
    for place in np.unique(group[np.abs(values - values[first][group]) > tolerance]):
        rows = np.flatnonzero(group == place)
        expected = np.median(values[rows] if rows.size > 2 else values[first][nearest[place]])
        best = values[rows][np.argmin(np.abs(values[rows] - expected))]
        kept[rows] = np.abs(values[rows] - best) <= tolerance[rows]
        if not kept[rows].all():
            readings = " and ".join(f"{value:.10g}" for value in values[rows][:4])
            named.append(f"{_name(stations, rows[0])} has {readings}, and {best:.10g} was kept")
    if named:
        warn(
            f"Repeats disagree at {counted(len(named), 'station')}, so the reading nearest to the other repeats or to "
            f"the neighbours was kept: {listed(named, 4)}. Check the field notes."
        )
    return kept


def _usual_difference(stations: Stations, observed: str, first: Integers, group: Integers, nearest: Integers) -> Floats:
    """Return, for each reading, the median difference that is to be expected between it and a repeat.

    With too few repeats to show it, the difference between neighbouring stations stands in, which is no smaller.
    Stated errors can only raise it, because they often leave out most of what makes a repeat differ.
    """
    values = stations[observed]
    differences = np.abs(values - values[first][group])
    is_informative = differences > 0  # not the first reading, nor a row that was merely copied
    if np.unique(group[is_informative]).size >= _FEWEST_REPEATS:
        usual = np.median(differences[is_informative])
    elif first.size > 2:
        usual = np.median(np.abs(values[first] - values[first][nearest])) or np.inf
    else:
        usual = np.inf
    return np.fmax(usual, _MEDIAN_DIFFERENCE * stations.get("std", np.zeros(group.size)))


def _name(stations: Stations, row: int) -> str:
    if "name" in stations and stations["name"][row]:
        return f"station {stations['name'][row]}"
    return f"the station at ({stations['easting'][row]:.10g}, {stations['northing'][row]:.10g})"


def _averaged(stations: Stations, first: Integers, group: Integers, kept: Mask | bool = True) -> Stations:
    """Average the readings of each group that are kept, weighted by the stated errors.

    Repeats share most of their error, so it is not reduced.
    """
    std = stations.get("std", np.ones(group.size))
    weights = kept * np.nan_to_num(std, nan=np.nanmedian(std)) ** -2

    def mean(values: Floats) -> Floats:
        return np.bincount(group, weights * values) / np.bincount(group, weights)

    means = {name: values[first] if values.dtype.kind == "U" else mean(values) for name, values in stations.items()}
    if "longitude" in stations:  # the mean of 179 and -179 is not 0
        start = stations["longitude"][first]
        means["longitude"] = start + mean((stations["longitude"] - start[group] + 180) % 360 - 180)
    return means
