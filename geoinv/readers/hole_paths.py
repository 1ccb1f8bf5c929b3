"""Where the intervals of a drill-hole table lie: by a collar and directions, or by the position of each sample.

Positions are easting, northing and upward. They and the distances along a hole are in m, and angles are in degrees.
"""

from collections.abc import Mapping

import numpy as np
import scipy  # which loads scipy.interpolate on first use

from geoinv.arrays import Floats, Integers, Mask
from geoinv.messages import InputError, assume, listed
from geoinv.readers.crosshole.holes import Hole
from geoinv.readers.table import Table

# These are our own choices.
_SAME_PLACE = 1.0  # m; positions that differ by less may be one, rounded differently
_AS_GOOD_AS_VERTICAL = 88  # degrees of dip; such a hole strays by under 4 % of its length, and needs no azimuth
_HALF_WAY = 45  # holes start nearer the vertical than the horizontal
_PLAINLY_STEEP = 35  # from the vertical; an inclination between this and its complement could be meant either way
_LENGTH_MISSED = 0.1  # a path through the samples is as long as their depths say, to within this share
_LEAST_STEP = 10.0  # m between the samples that give a path; over less, the rounding of positions would turn it


def optional(table: Table, role: str) -> Floats:
    """Return the values of a role, or NaN on each row if no column has it."""
    return np.full(len(table.rows), np.nan) if table.find(role) is None else table.values(role)


def last_marked(is_marked: Mask) -> Integers:
    """Return for each row the nearest marked row at or above it, or else the first marked one."""
    return np.maximum.accumulate(np.where(is_marked, np.arange(is_marked.size), is_marked.argmax()))


def place_intervals(
    table: Table, holes: Mapping[str, Integers], positions: Floats, intervals: Floats
) -> tuple[Floats, Floats]:
    """Return each row's collar as (n, 3), and the two ends of its interval, measured from there, as (n, 2, 3).

    `holes` gives the rows of each hole, `positions` what they state, and `intervals` their (n, 2) distances along it.
    """
    for name, rows in holes.items():
        if not np.isfinite(positions[rows, :2]).all(axis=1).any():
            raise InputError(f"{table.path}: no row of hole {name} gives the position of its collar.")
    collars, ends = positions.copy(), np.zeros((len(positions), 2, 3))
    along = np.nan_to_num(intervals)
    if any((_spread(positions[rows]) > _SAME_PLACE).any() for rows in holes.values()):
        assume("took each position to be that of the middle of its sample, and not of the collar.", table.path)
        for name, rows in holes.items():
            collar, points = _through_samples(table, name, positions[rows], intervals[rows])
            collars[rows], ends[rows] = collar, points - collar
        return collars, ends

    azimuths = optional(table, "azimuth")
    dips = _dips(table, [rows[np.argsort(along[rows, 0], kind="stable")] for rows in holes.values()])
    _say_which_are_vertical(table, holes, azimuths, dips)
    for name, rows in holes.items():
        collars[rows] = np.fmin.reduce(positions[rows])  # which passes over the rows that leave it blank
        hole = _surveyed_hole(table, name, along[rows, 0], azimuths[rows], dips[rows])
        ends[rows] = hole.at(along[rows].ravel()).reshape(-1, 2, 3)
    return collars, ends


def _spread(positions: Floats) -> Floats:
    return np.fmax.reduce(positions) - np.fmin.reduce(positions)


def _through_samples(table: Table, name: str, positions: Floats, intervals: Floats) -> tuple[Floats, Floats]:
    """Return the collar and the (n, 2, 3) ends of the intervals. The path runs straight on beyond the samples."""
    middles = intervals.mean(axis=1)
    is_placed = np.isfinite(positions).all(axis=1) & np.isfinite(middles)
    distances, points = middles[is_placed], positions[is_placed]
    order = np.argsort(distances)
    kept = list(order[:1])
    for index in order[1:]:
        if distances[index] - distances[kept[-1]] >= _LEAST_STEP:
            kept.append(index)
    distances, points = distances[kept], points[kept]

    length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    if not kept or abs(length - np.ptp(distances)) > _LENGTH_MISSED * np.ptp(distances):
        raise InputError(
            f"{table.path}: the positions change from row to row, but those of hole {name} do not follow its depths. "
            "Give either the collar of each hole, or the easting, northing and elevation of each sample, in one unit."
        )
    if len(kept) == 1:  # so short a log shows no direction, and needs none
        distances, points = np.append(distances, distances + 1), np.vstack([points, points - [0, 0, 1]])
    path = scipy.interpolate.make_interp_spline(distances, points, k=1)
    return path(0), path(np.nan_to_num(intervals))


def _dips(table: Table, holes: list[Integers]) -> Floats:
    """Return the angle below the horizontal on each row, or NaN. `holes` gives the rows of each from the top down."""
    dips = optional(table, "dip")
    if np.isnan(dips).all():
        dips = optional(table, "inclination")
        at_collars = np.concatenate([dips[rows][np.isfinite(dips[rows])][:1] for rows in holes])
        if at_collars.size and not (dips < 0).any() and _is_from_the_vertical(table, at_collars):
            return 90 - dips
    if (is_wrong := np.abs(dips) > 90).any():
        raise InputError(f"{table.path}, line {listed(table.lines[is_wrong])}: a dip is from -90 to 90 degrees.")
    if np.isnan(dips).all():
        return dips
    is_down_negative = np.nansum(dips) < 0  # for most holes go down
    assume(f"took a {'negative' if is_down_negative else 'positive'} dip to be downward.", table.path)
    return -dips if is_down_negative else dips


def _is_from_the_vertical(table: Table, at_collars: Floats) -> bool:
    """Decide what an inclination is. Wells measure it from the vertical, and mines use the word for the dip."""
    typical = float(np.median(at_collars))
    is_from_vertical = typical < _HALF_WAY
    sentence = f"took the inclination to be from the {'vertical' if is_from_vertical else 'horizontal'}."
    is_doubtful = _PLAINLY_STEEP < typical < 90 - _PLAINLY_STEEP
    if is_doubtful:
        sentence += " To be sure, give the angle from the horizontal, and name its column dip."
    assume(sentence, table.path, doubtful=is_doubtful)
    return is_from_vertical


def _say_which_are_vertical(table: Table, holes: Mapping[str, Integers], azimuths: Floats, dips: Floats) -> None:
    """Name the holes that have no dip. One that has an azimuth other than zero is probably inclined."""
    vertical = [name for name, rows in holes.items() if np.isnan(dips[rows]).all()]
    if aimed := [name for name in vertical if np.nan_to_num(azimuths[holes[name]] % 360).any()]:
        sentence = (
            f"took hole {listed(aimed)} to be vertical, with an azimuth but no dip. Give it in a column named dip."
        )
        assume(sentence, table.path, doubtful=True)
    if others := [name for name in vertical if name not in aimed]:
        which = "the holes" if len(others) == len(holes) else f"hole {listed(others)}"
        assume(f"took {which} to be vertical.", table.path)


def _surveyed_hole(table: Table, name: str, distances: Floats, azimuths: Floats, dips: Floats) -> Hole:
    """Return a hole whose collar is at the origin. Each direction holds at the start of its row's interval."""
    is_surveyed = np.isfinite(dips)
    if not is_surveyed.any():
        return Hole.vertical(np.zeros(3))
    azimuths = azimuths[last_marked(np.isfinite(azimuths))]
    if (np.isnan(azimuths) & (np.abs(dips) < _AS_GOOD_AS_VERTICAL)).any():
        raise InputError(f"{table.path}: hole {name} is inclined, and has no azimuth.")
    distances, firsts = np.unique(distances[is_surveyed], return_index=True)
    if distances[0] > 0:  # the first direction holds from the collar
        distances, firsts = np.append(0, distances), np.append(firsts[0], firsts)
    bearing, down = np.radians(np.nan_to_num(azimuths[is_surveyed][firsts])), np.radians(dips[is_surveyed][firsts])
    directions = np.column_stack([np.cos(down) * np.sin(bearing), np.cos(down) * np.cos(bearing), -np.sin(down)])
    return Hole(np.zeros(3), distances, directions)
