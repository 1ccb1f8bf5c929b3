"""The part of a large DEM that matters to a survey: every node near a station, and means of blocks farther out.

The blocks form a quadtree. One is split in four while its distance from the nearest station is less than a number of
its own widths, which is as large as the allowance of points permits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.spatial on first use

from geoinv.arrays import Floats, Integers, Mask

REACH = 166_735.0  # m: the outer radius of Hayford's zone O, where terrain corrections end by convention

Locate = Callable[[Integers, Integers], Floats]
"""Gives the (n, 2) easting and northing, in m, of the nodes in these rows and columns."""

_WIDTHS_AWAY = (32, 24, 16, 12, 8, 6, 4)  # what is tried, in this order
_SAMPLE = 2000  # blocks at each level, which give a count within a few per cent
_TOP_BLOCKS = 2**12  # at most, at the coarsest level
_NEAR = 1000.0  # m from a station, within which most of a terrain correction arises


class Selection(NamedTuple):
    """Ground points in the grid's row order, and how they were chosen."""

    points: Floats
    widths_away: int | None
    """A block lies at least so many of its widths from any station. None if no nodes were averaged."""
    finest: int
    """The side of the smallest block, in nodes."""
    has_voids_near: bool
    """Whether any empty node lies near a station."""


def select(heights: Floats, locate: Locate, stations: Floats, most: int) -> Selection:
    """Choose up to about `most` points from a grid, NaN where empty, within `REACH` of the (m, 2) stations."""
    quadtree = _Quadtree(heights, locate, stations, most)
    if heights.size <= most or min(heights.shape) == 1:  # a single row may be a list of points in any order
        return quadtree.every_node()
    trials = [(widths, 0) for widths in _WIDTHS_AWAY]
    trials += [(_WIDTHS_AWAY[-1], finest) for finest in range(1, quadtree.top + 1)]
    return quadtree.descend(*next(trial for trial in trials if quadtree.estimate(*trial) <= most))


class _Blocks(NamedTuple):
    centres: Floats
    is_split: Mask
    is_kept: Mask
    has_voids_near: bool


class _Quadtree:
    """The sums and counts of the heights in blocks. Those of level n have 2**n nodes along each side."""

    def __init__(self, heights: Floats, locate: Locate, stations: Floats, most: int) -> None:
        self._shape, self._locate = heights.shape, locate
        self._stations = scipy.spatial.KDTree(stations)
        is_filled = ~np.isnan(heights)
        self._sums = [np.where(is_filled, heights, 0.0)]
        self._counts: list[np.ndarray] = [is_filled]
        while self._sums[-1].size > min(_TOP_BLOCKS, most):
            self._sums.append(_in_fours(self._sums[-1], float))
            self._counts.append(_in_fours(self._counts[-1], np.int32))
        self.top = len(self._sums) - 1

    def every_node(self) -> Selection:
        """Return the nodes themselves. One more ring of them is kept than `REACH` asks, for a coarse grid's sake."""
        rows, columns = np.indices(self._shape).reshape(2, -1)
        places = self._locate(rows, columns)
        distances = self._distances(places)
        is_filled = self._counts[0].ravel()
        kept = is_filled & (distances <= REACH + self._cell_at(int(distances.argmin()), places))
        points = np.column_stack([places[kept], self._sums[0].ravel()[kept]])
        return Selection(points, None, 1, bool(np.any(~is_filled & (distances < _NEAR))))

    def estimate(self, widths_away: int, finest: int) -> float:
        """Return about how many points `descend` would give, by following a sample of the blocks."""
        rng = np.random.default_rng(0)
        rows, columns = self._top_blocks()
        total, weight = 0.0, 1.0
        for level in range(self.top, finest - 1, -1):
            blocks = self._judge(level, rows, columns, widths_away, finest)
            total += weight * blocks.is_kept.sum()
            parents = np.flatnonzero(blocks.is_split)
            if parents.size > _SAMPLE:
                weight *= parents.size / _SAMPLE
                parents = rng.choice(parents, _SAMPLE, replace=False)
            rows, columns = self._children(level, rows[parents], columns[parents])
        return total

    def descend(self, widths_away: int, finest: int) -> Selection:
        """Split blocks down to the level `finest`, and return the means of those that are left whole."""
        rows, columns = self._top_blocks()
        points, middles, has_voids_near, is_averaged = [], [], False, False
        for level in range(self.top, finest - 1, -1):
            blocks = self._judge(level, rows, columns, widths_away, finest)
            kept = rows[blocks.is_kept], columns[blocks.is_kept]
            means = self._sums[level][kept] / self._counts[level][kept]
            points.append(np.column_stack([blocks.centres[blocks.is_kept], means]))
            middles.append(np.mean(self._corner_nodes(level, *kept), axis=0))
            has_voids_near |= blocks.has_voids_near
            is_averaged |= level > 0 and means.size > 0
            rows, columns = self._children(level, rows[blocks.is_split], columns[blocks.is_split])
        order = np.lexsort(np.hstack(middles)[::-1])
        return Selection(np.vstack(points)[order], widths_away if is_averaged else None, 2**finest, has_voids_near)

    def _top_blocks(self) -> tuple[Integers, Integers]:
        rows, columns = np.indices(self._sums[self.top].shape).reshape(2, -1)
        return rows, columns

    def _judge(self, level: int, rows: Integers, columns: Integers, widths_away: int, finest: int) -> _Blocks:
        """Decide which blocks are split, and which are kept whole. The rest are empty or too far away."""
        first, last = self._corner_nodes(level, rows, columns)
        centres, widths = self._centres_and_widths(level, first, last)
        distances = self._distances(centres)
        counts = self._counts[level][rows, columns]
        matters = (counts > 0) & (distances <= REACH + widths)
        # The distance is that of the centre, and a corner is less than one width nearer.
        is_split = matters & (distances < (widths_away + 1) * widths) & (level > finest)
        has_voids = counts < np.prod(last - first + 1, axis=0)
        has_voids_near = bool(np.any(has_voids & ~is_split & (distances < _NEAR + widths / 2)))
        return _Blocks(centres, is_split, matters & ~is_split, has_voids_near)

    def _corner_nodes(self, level: int, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
        """Return the row and the column of each block's first node, and of its last."""
        first = np.array([rows, columns]) * 2**level
        return first, np.minimum(first + 2**level, np.array(self._shape)[:, None]) - 1

    def _centres_and_widths(self, level: int, first: Integers, last: Integers) -> tuple[Floats, Floats]:
        start = self._locate(*first)
        if level == 0:
            return start, np.zeros(len(start))
        end = self._locate(*last)
        # The corner nodes are a cell less than the block's width apart, and less where the grid's edge cuts it short.
        steps = np.maximum(np.hypot(*(last - first)), 1)
        return (start + end) / 2, np.hypot(*(end - start).T) / steps * 2**level

    def _children(self, level: int, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
        rows = (2 * rows[:, None] + np.array([0, 0, 1, 1])).ravel()
        columns = (2 * columns[:, None] + np.array([0, 1, 0, 1])).ravel()
        n_rows, n_columns = self._sums[max(level - 1, 0)].shape
        inside = (rows < n_rows) & (columns < n_columns)
        return rows[inside], columns[inside]

    def _distances(self, places: Floats) -> Floats:
        """Return the distance to the nearest station, which is infinite from a place that has no position."""
        known = ~np.isnan(places).any(axis=1)
        distances = np.full(len(places), np.inf)
        distances[known] = self._stations.query(places[known], eps=0.01)[0]
        return distances

    def _cell_at(self, index: int, places: Floats) -> float:
        """Return the diagonal of a square whose side is the distance from a node to the next in its row."""
        other = index - 1 if index % self._shape[1] else min(index + 1, len(places) - 1)
        return float(np.nan_to_num(np.sqrt(2) * np.hypot(*(places[index] - places[other]))))


def _in_fours(values: np.ndarray, dtype: type) -> np.ndarray:
    """Sum blocks of two by two. Those along the last row and column may be smaller."""
    sums: np.ndarray = values[::2, ::2].astype(dtype)
    for part in (values[1::2, ::2], values[::2, 1::2], values[1::2, 1::2]):
        sums[: part.shape[0], : part.shape[1]] += part
    return sums
