"""First arrivals that were picked elsewhere, joined to the traces by number or by position."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.files import folded
from geoinv.messages import InputError, assume, counted, listed, rounded, warn
from geoinv.readers.crosshole import table as ray_table
from geoinv.readers.crosshole.placing import names_a_position
from geoinv.readers.crosshole.rays import ENDS, POSITION_ROLES, Ends, Rays, lengths_of
from geoinv.readers.crosshole.records import Record
from geoinv.readers.options import ReadOptions
from geoinv.readers.table import Role, Table

_ROLES = {
    "file": Role(None, ("filename", "record", "ffid"), ("shot", "shotnumber", "shotno")),
    "trace": Role(None, ("tracenumber", "traceno", "tracenum", "tracenr", "trc")),
    "channel": Role(None, ("channelnumber", "channelno", "chan", "ch")),
    **{role: ray_table.ROLES[role] for role in ("traveltime", "std")},
}
_BARE_COLUMNS = ("trace", "traveltime", "std")
_NEAR = 1 / 3  # of the distance from one ray to the next, within which a pick is of that ray


def open_numbered(path: Path, options: ReadOptions) -> Table | None:
    """Return the table of a pick file that names traces or channels; None if it does not."""
    columns = {role: name for role, name in options.columns.items() if role.lower() in _ROLES}
    table = Table(path, _ROLES, replace(options, columns=columns))
    if not table.header and not names_a_position(options):
        named = {"trace" if role == "channel" else role for role in table.assigned}
        roles = [role for role in _BARE_COLUMNS if role not in named]
        free = [index for index in table.numeric_columns if index not in table.assigned.values()]
        if len(table.numeric_columns) <= len(_BARE_COLUMNS) + ("file" in named):
            table.assigned |= dict(zip(roles, free, strict=False))
    return table if table.find("trace") is not None or table.find("channel") is not None else None


def without_positions(options: ReadOptions) -> ReadOptions:
    """Return the options for the records, when what they say of positions is meant for a pick file."""
    units = {role: unit for role, unit in options.units.items() if role.lower() not in POSITION_ROLES}
    return replace(options, columns={}, units=units)


def by_number(table: Table, records: Sequence[Record]) -> Floats:
    """Return the time and its error in s, as (2, trace), for the traces of all the records. NaN is no pick."""
    path = table.path
    role = "channel" if table.find("channel") is not None and table.find("file") is not None else "trace"
    role = role if table.find(role) is not None else "channel"
    numbers = table.values(role)
    own = np.concatenate([record.numbers if role == "trace" else record.channels for record in records])
    if role == "trace":
        first = 0 if (numbers == 0).any() else 1
        assume(f"took the traces to be counted from {first}.", path)
        own = own - 1 + first

    paths = list(dict.fromkeys(record.path for record in records))
    files = np.concatenate([np.full(len(record.traces), paths.index(record.path)) for record in records])
    if (column := table.find("file")) is not None:
        named = {name: _file_index(name, paths) for name in set(table.peek(column))}
        of_rows = [named[name] for name in table.text(column)]
        if max(of_rows) < 0:
            raise InputError(
                f"{path}: it names the files {listed(sorted(named), 3)}, and the records are "
                f"{listed((each.name for each in paths), 3)}. Give each file's name, or the number that ends it."
            )
    elif role == "channel" and len(paths) > 1:
        raise InputError(f"{path}: each record has these channels. Name the column of files with --column file=N.")
    else:  # the traces are counted on from file to file
        _say_order(path, paths)
        sizes = [max(each.numbers.max() for each in records if each.path == file) for file in paths]
        own = own + np.cumsum([0, *sizes])[files]
        files, of_rows = np.zeros_like(files), [0] * numbers.size
    index_of = {key: index for index, key in enumerate(zip(files.tolist(), own.tolist(), strict=True))}
    traces = np.array([index_of.get(key, -1) for key in zip(of_rows, numbers.tolist(), strict=True)])

    is_joined = traces >= 0
    if not is_joined.any():
        raise InputError(
            f"{path}: none of its rows names a {role} of {listed((each.name for each in paths), 3)}. Name its columns "
            "with --column file=N and --column trace=N or channel=N."
        )
    _check_once_each(table, traces)
    if not is_joined.all():
        warn(
            f"{path.name}: left out {counted(int((~is_joined).sum()), 'pick')} whose {role} is not in the records "
            f"(line {listed(table.lines[~is_joined])})."
        )
    assume(f"joined the picks to the traces by {'' if column is None else 'file and '}{role} number.", path)
    lengths = np.where(is_joined, np.concatenate([record.lengths for record in records])[traces], np.nan)
    times, std = ray_table.read_times(table, lengths, is_unit_open=True, is_radar=records[0].is_radar)
    picks = np.full((2, own.size), np.nan)
    picks[:, traces[is_joined]] = times[is_joined], std[is_joined]
    return picks


def _say_order(path: Path, paths: Sequence[Path]) -> None:
    """Say in which order the records' traces were counted. Doubt that of a shell's *, which puts 10 before 2."""
    if len(paths) < 2:
        return
    names = [each.name for each in paths]
    by_value = sorted(names, key=lambda name: re.sub("[0-9]+", lambda digits: digits[0].zfill(20), folded(name)))
    is_doubtful = names != by_value and names in (sorted(names), sorted(names, key=folded))
    remedy = " That is not the order of their numbers; name them in the order of the picks." if is_doubtful else ""
    assume(f"counted the traces on through {listed(names, 5)}.{remedy}", path, doubtful=is_doubtful)


def _file_index(name: str, paths: Sequence[Path]) -> int:
    """Return which record a pick names, with or without its folder and suffix, or by the number that ends its name."""
    name = re.split(r"[\\/]", folded(name))[-1]
    stems = [folded(path.stem) for path in paths]
    matches = [index for index, path in enumerate(paths) if name in (folded(path.name), stems[index])]
    matches = matches or [index for index, stem in enumerate(stems) if stem == name.rpartition(".")[0]]
    if not matches and name.isdecimal():
        matches = [index for index, stem in enumerate(stems) if re.search(rf"(?<![0-9])0*{name.lstrip('0')}$", stem)]
    if len(matches) > 1:
        raise InputError(f"The picks' file '{name}' could be {listed(paths[index] for index in matches)}.")
    return matches[0] if matches else -1


def _check_once_each(table: Table, traces: Integers) -> None:
    joined, counts = np.unique(traces[traces >= 0], return_counts=True)
    if (counts > 1).any():
        lines = table.lines[traces == joined[counts > 1][0]]
        raise InputError(
            f"{table.path}: lines {listed(lines)} pick the same trace. If they are of different shots, name the "
            "column of files with --column file=N."
        )


def by_position(path: Path, rays: Rays, records: Sequence[Record]) -> Floats:
    """As `by_number`, for picks that are rays. Each trace takes the pick whose two ends lie at its own."""
    from scipy.spatial import KDTree

    ends = {end: np.vstack([record.ends[end] for record in records]) for end in ENDS}
    own = _both_ends(ends)
    # Rays that are a thousandth of their length apart are the same ray, shot again.
    grain = 1e-3 * float(np.median(lengths_of(ends))) or 1.0
    distinct = np.unique(np.round(own / grain), axis=0) * grain
    spacing = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]) if len(distinct) > 1 else 100 * grain
    if not rays.values.size or not np.isfinite(_both_ends(rays.ends)).all():
        raise InputError(f"{path}: its picks lack their positions.")
    gaps, nearest = KDTree(_both_ends(rays.ends)).query(own)
    is_joined = gaps <= _NEAR * spacing
    if not is_joined.any():
        raise InputError(
            f"{path}: no pick has the positions of a trace; the nearest is {rounded(gaps.min(), 2)} m off. Place the "
            "records as the picks were placed, with --holes or --separation and with --antenna-offset."
        )
    used = np.unique(nearest[is_joined]).size
    assume(
        f"joined {used:,} of its {counted(rays.values.size, 'pick')} to the traces by position, within "
        f"{rounded(gaps[is_joined].max(), 2)} m.",
        path,
    )
    return np.where(is_joined, [rays.values[nearest], rays.std[nearest]], np.nan)


def _both_ends(ends: Ends) -> Floats:
    return np.hstack([ends[end] for end in ENDS])
