"""The lines of a continuous record, whose stations are in the order in which they were walked, towed or flown."""

import math
from itertools import pairwise

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.views.soundings.lines import paths

_JUMP = 4  # usual steps; a longer step is a gap, or the way to another line
_LONGEST_GAP = 0.2  # of the length of a single path; a longer jump leads to another line
_TURN = math.radians(40)  # a line ends where the heading departs from its own by more
_SHORTEST_LINE = 0.25  # of the typical line's length; a shorter leg is the turn between two lines


def find(points: Floats) -> list[Integers]:
    """Return one line if the walk never doubles back, and otherwise its straight legs without the turns."""
    steps = paths.steps(points)
    if steps.max() < _LONGEST_GAP * steps.sum() and not paths.doubles_back(points):
        return [np.arange(len(points))]
    jumps = np.flatnonzero(steps > _JUMP * paths.usual_step(steps)) + 1
    pieces = [piece for piece in np.split(np.arange(len(points)), jumps) if piece.size >= paths.FEWEST_ON_A_LINE]
    legs = [piece[leg] for piece in pieces for leg in _legs(points[piece])]

    # A file may run across the lines, and then its steps pass over nearer stations. On a line, the fourth nearest
    # station is two steps away.
    longest_step = paths.reach_of_neighbours(points, rank=4)
    return [leg for leg in legs if _length(points[leg]) <= longest_step * np.count_nonzero(paths.steps(points[leg]))]


def _without_turns(points: Floats, legs: list[Integers]) -> list[Integers]:
    """Leave out the legs that are far shorter than the one on which a typical station lies."""
    lengths = [_length(points[leg]) for leg in legs]
    typical = np.median(np.repeat(lengths, [leg.size for leg in legs])) if legs else 0
    return [leg for leg, length in zip(legs, lengths, strict=True) if length >= _SHORTEST_LINE * typical]


def _length(points: Floats) -> float:
    return math.dist(points[0], points[-1])


def _legs(points: Floats) -> list[Integers]:
    """Cut an unbroken walk at its turns. A station at a corner goes to the longer of the two legs."""
    if not paths.doubles_back(points):
        return [np.arange(len(points))]
    nodes = paths.strides(points)
    spans = [_span(points, nodes, first, last) for first, last in pairwise(_corners(points[nodes]))]
    is_free = np.ones(len(points), dtype=bool)
    legs = []
    for span in sorted(spans, key=len, reverse=True):
        leg = span[is_free[span]]
        if leg.size >= paths.FEWEST_ON_A_LINE:
            is_free[leg] = False
            legs.append(leg)
    return _without_turns(points, legs)


def _corners(nodes: Floats) -> list[int]:
    """Return the indices of the ends of a path, and of the nodes at which it leaves the heading of its leg so far."""
    places = (nodes @ np.array([1, 1j])).tolist()  # as complex numbers, whose quotient has the angle between them
    corners = [0]
    for index in range(1, len(places) - 1):
        so_far = places[index] - places[corners[-1]]
        onward = places[index + 1] - places[index]
        if abs(np.angle(onward * so_far.conjugate())) > _TURN:
            corners.append(index)
    return [*corners, len(places) - 1]


def _span(points: Floats, nodes: Integers, first: int, last: int) -> Integers:
    """Return the stations of the leg between two nodes. Its true ends may lie up to a stride to either side."""
    candidates = np.arange(nodes[max(first - 1, 0)], nodes[min(last + 1, nodes.size - 1)] + 1)
    inner = points[nodes[first] : nodes[last] + 1]
    direction = paths.axis(inner)
    if direction @ (inner[-1] - inner[0]) < 0:
        direction = -direction
    along, across = paths.along_and_across(points[candidates] - inner.mean(axis=0), direction)
    # Each end is the station that has got furthest along the leg without straying from it.
    start = np.argmin(along + np.abs(across))
    end = np.argmax(along - np.abs(across))
    return candidates[start : end + 1]
