"""The lines among stations whose order says nothing, such as MT sites in the order of their files' names."""

from typing import Any

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.views.soundings.lines import paths

_NEIGHBOURS = 12  # to which a station may be linked; enough to reach past a knot of jittered positions
_LONGEST_LINK = 3  # usual links; stations that are further apart belong to different groups
_ON_THE_TRUNK = 0.9  # the share of a group that must lie on its longest chain, for it to be one path at once
_NEAR_THE_TRUNK = 0.05  # of that chain's length; a group that lies within this of it is one ragged path
_IN_ROWS = 0.85  # the share of a group that straight rows must hold
_SHORT_STEP = 0.4  # of a row's median step; a quarter of the steps between random stations are shorter
_MOST_SHORT_STEPS = 0.12  # so rows with over half that share were not laid out as rows
_HALF_WIDTH = 0.5  # of a row, in station spacings
_WIDEST_STEP = 1.6  # station spacings, for a row's median step; a row through scattered stations has 3 or so
_SEEDS = 6  # stations from which each row is sought
_FIRST_REACH = 3.0  # station spacings, over which a row is first fitted; the reach then doubles


def find(points: Floats) -> list[Integers]:
    """Group the stations that are linked by short steps, and find one path or several straight rows in each group."""
    from scipy.sparse.csgraph import connected_components

    tree = _spanning_tree(points)
    tree.data[tree.data > _LONGEST_LINK * paths.usual_step(tree.data)] = 0
    tree.eliminate_zeros()
    _, labels = connected_components(tree, directed=False)
    groups = [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]
    return [group[line] for group in groups for line in _lines_of_group(points[group], tree[group][:, group])]


def as_one_path(points: Floats) -> Integers:
    """Put in order stations that are known to lie on one line, however it winds."""
    tree = _spanning_tree(points, neighbours=min(len(points) - 1, 10 * _NEIGHBOURS))  # which reach across gaps
    order, _, _ = _along_trunk(points, tree)
    return order


def _spanning_tree(points: Floats, neighbours: int = _NEIGHBOURS) -> Any:
    """Return the minimum spanning tree of the links between near neighbours, as a sparse matrix of lengths in m."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import KDTree

    count = len(points)
    lengths, others = KDTree(points).query(points, k=min(neighbours + 1, count))
    starts = np.repeat(np.arange(count), others.shape[1])
    return minimum_spanning_tree(csr_matrix((lengths.ravel(), (starts, others.ravel())), shape=(count, count)))


def _along_trunk(points: Floats, tree: Any) -> tuple[Integers, Integers, float]:
    """Order the stations along the tree's trunk, which is its longest chain.

    Returns that order, the trunk itself, and the greatest distance of a station from the trunk over its length.
    """
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial import KDTree

    def furthest(lengths: Floats) -> int:
        return int(np.argmax(np.where(np.isfinite(lengths), lengths, -1)))

    # In a tree, the station furthest from any other is one end of the longest chain.
    start = furthest(dijkstra(tree, directed=False, indices=0))
    travelled, previous = dijkstra(tree, directed=False, indices=start, return_predecessors=True)
    trunk = [furthest(travelled)]
    while trunk[-1] != start:
        trunk.append(previous[trunk[-1]])
    astray, nearest = KDTree(points[trunk]).query(points)
    return np.argsort(nearest, kind="stable"), np.array(trunk), float(astray.max() / travelled[trunk[0]])


def _lines_of_group(points: Floats, tree: Any) -> list[Integers]:
    order, trunk, astray = _along_trunk(points, tree)
    may_be_one_path = not paths.doubles_back(points[trunk])
    if may_be_one_path and trunk.size >= _ON_THE_TRUNK * len(points):
        return [order]
    rows = _straight_rows(points)
    if _were_laid_out(points, rows):
        return rows
    if paths.is_narrow(points):
        return [np.argsort(paths.along_axis(points))]
    return [order] if may_be_one_path and astray < _NEAR_THE_TRUNK else []


def _were_laid_out(points: Floats, rows: list[Integers]) -> bool:
    """Tell rows that a surveyor chose from those of chance: they hold most stations, and are evenly spaced."""
    if len(rows) < 2 or sum(row.size for row in rows) < _IN_ROWS * len(points):
        return False
    steps = (np.diff(np.sort(paths.along_axis(points[row]))) for row in rows)
    is_short = np.concatenate([each < _SHORT_STEP * np.median(each) for each in steps])
    return bool(is_short.mean() < _MOST_SHORT_STEPS)


def _straight_rows(points: Floats) -> list[Integers]:
    """Take out the fullest straight row that can be found, again and again. This parts lines that cross or crowd."""
    from scipy.spatial import KDTree

    spacing = paths.reach_of_neighbours(points, rank=2)
    left = np.arange(len(points))
    rows: list[Integers] = []
    while left.size >= paths.FEWEST_ON_A_LINE:
        free = points[left]
        seeds = np.unique(np.linspace(0, left.size - 1, _SEEDS).astype(int))
        _, neighbours = KDTree(free).query(free[seeds], k=[2, 3, 4])
        tried = [
            _row(free, seed, other, spacing) for seed, near in zip(seeds, neighbours, strict=True) for other in near
        ]
        fullest = max(tried, key=len)
        if fullest.size < paths.FEWEST_ON_A_LINE:
            break
        rows.append(left[fullest])
        left = np.delete(left, fullest)
    return rows


def _row(points: Floats, seed: int, neighbour: int, spacing: float) -> Integers:
    """Grow a straight row from two neighbouring stations. It is empty unless its stations follow closely."""
    nothing = np.empty(0, dtype=int)
    row = np.array([seed, neighbour])
    reach = _FIRST_REACH * spacing
    while True:
        along, across = paths.along_and_across(points - points[row].mean(axis=0), paths.axis(points[row]))
        in_line = np.flatnonzero(np.abs(across) < _HALF_WIDTH * spacing)
        row = in_line[np.abs(along[in_line]) < reach]
        row = row[np.argsort(along[row])]
        if row.size < 2 or np.median(np.diff(along[row])) > _WIDEST_STEP * spacing:
            return nothing
        if reach > 2 * np.abs(along[in_line]).max():  # so the last fit was to the whole row
            return row
        reach *= 2
