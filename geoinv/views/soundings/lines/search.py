"""Sorting the stations of a survey into lines."""

import math

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.views.soundings.lines import paths, unordered, walks

_MOST_WEAVING = 1.5  # the way through a single file of stations, over its extent; two lines side by side have 2 or more
_FAR_APART = 0.75  # of a survey's extent; a wider gap parts two sites, or a survey from its remote reference
_FEWEST_TO_PART = 5  # stations; among fewer, a wide gap is no sign of two sites
_ON_LINES = 0.6  # the share of the stations that lines must hold; otherwise the stations are scattered
_IN_LINE = math.radians(20)  # two pieces are one line if the gap between them is within this of both their headings
_SHORTEST_STRETCH = 8  # stations, from which the heading of a piece is taken; fewer would give their jitter
_ENDS_TRIED = 60  # the nearest ends of other pieces, among which a piece seeks its continuation


def find_lines(points: Floats) -> list[Integers]:
    """Return the lines, each in order. Stations that are scattered, or in the turns of a walk, are on none."""
    if not np.ptp(points, axis=0).any():
        return []
    along = paths.along_axis(points)
    order = np.argsort(along, kind="stable")
    gaps = np.diff(along[order])
    if len(points) >= _FEWEST_TO_PART and gaps.max() > _FAR_APART * along.max():
        sites = [np.sort(site) for site in np.split(order, [gaps.argmax() + 1])]
        return [site[line] for site in sites for line in find_lines(points[site])]
    if paths.is_narrow(points) and paths.steps(points[order]).sum() < _MOST_WEAVING * along.max():
        return [order]

    if paths.is_walk(points):
        lines = _joined(points, walks.find(points))
        if _hold_most(lines, points):
            return lines
    lines = _by_position(points)
    return lines if _hold_most(lines, points) else []


def in_order(points: Floats) -> Integers:
    """Put in order the stations of a line that the survey names."""
    if paths.is_narrow(points) or not np.ptp(points, axis=0).any():
        return np.argsort(paths.along_axis(points), kind="stable")
    if paths.is_walk(points) and not paths.doubles_back(points):
        return np.arange(len(points))
    distinct, position = np.unique(points, axis=0, return_inverse=True)
    rank = np.argsort(unordered.as_one_path(distinct))
    return np.argsort(rank[position.ravel()], kind="stable")


def _hold_most(lines: list[Integers], points: Floats) -> bool:
    return sum(line.size for line in lines) >= _ON_LINES * len(points)


def _by_position(points: Floats) -> list[Integers]:
    """Find lines whatever the order of the stations. Those that share a position share a line."""
    distinct, position = np.unique(points, axis=0, return_inverse=True)
    position = position.ravel()
    stations_at = np.split(np.argsort(position, kind="stable"), np.cumsum(np.bincount(position))[:-1])
    lines = [line for line in _joined(distinct, unordered.find(distinct)) if line.size >= paths.FEWEST_ON_A_LINE]
    return [np.concatenate([stations_at[place] for place in line]) for line in lines]


def _joined(points: Floats, pieces: list[Integers]) -> list[Integers]:
    """Join the pieces that continue one another across a gap, the nearest first."""
    if len(pieces) < 2:
        return pieces
    # End 2 p is the start of piece p, and end 2 p + 1 its finish. So `end ^ 1` is the other end of the same piece.
    partner: dict[int, int] = {}
    far_end = {end: end ^ 1 for end in range(2 * len(pieces))}
    for end, other in _facing_ends(points, pieces):
        if end in partner or other in partner or far_end[end] == other:  # the last would close a ring
            continue
        partner |= {end: other, other: end}
        first, last = far_end[end], far_end[other]
        far_end |= {first: last, last: first}

    lines = []
    for start in (end for end in far_end if end not in partner and end < far_end[end]):
        chain = [start]
        while chain[-1] ^ 1 in partner:
            chain.append(partner[chain[-1] ^ 1])
        lines.append(np.concatenate([pieces[end // 2][:: -1 if end % 2 else 1] for end in chain]))
    return lines


def _facing_ends(points: Floats, pieces: list[Integers]) -> list[tuple[int, int]]:
    """Return the pairs of ends that point at each other, the nearest first."""
    from scipy.spatial import KDTree

    ends = np.array([points[piece[end]] for piece in pieces for end in (0, -1)])
    # The heading at an end is from the middle of the last stretch, since a piece may bend.
    inward = [piece[::way] for piece in pieces for way in (1, -1)]
    middles = np.array([points[piece[: max(piece.size // 3, _SHORTEST_STRETCH)]].mean(axis=0) for piece in inward])
    places = ends @ np.array([1, 1j])  # as complex numbers, whose quotient has the angle between them
    outward = (ends - middles) @ np.array([1, 1j])
    lengths, others = KDTree(ends).query(ends, k=min(_ENDS_TRIED, len(ends)))
    gaps = places[others] - places[:, None]
    leaves_ahead = np.abs(np.angle(gaps * outward[:, None].conj())) < _IN_LINE
    arrives_ahead = np.abs(np.angle(-gaps * outward[others].conj())) < _IN_LINE
    end, rank = np.nonzero(leaves_ahead & arrives_ahead & (lengths > 0))
    nearest_first = np.argsort(lengths[end, rank], kind="stable")
    return [(int(end[pair]), int(others[end[pair], rank[pair]])) for pair in nearest_first]
