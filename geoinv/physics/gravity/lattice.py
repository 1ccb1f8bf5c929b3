"""The even lattices on which the FFT works, and interpolation to and from them."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from geoinv.arrays import Floats, Integers
from geoinv.data.mesh import Mesh

ORDER = 4
"""The points of each interpolation, along each axis."""
REACH = 5.0
"""In lattice steps: cells this near a station are corrected."""
_CLEAR = 8.0  # steps of a coarser lattice, between its layers and any station
_PLANE_GAP = 0.8  # steps


def lagrange(nodes: Floats, points: Floats, order: int = ORDER) -> tuple[Integers, Floats, Floats]:
    """For each point, the first of the nearest rising nodes; their weights; and those weights' derivatives."""
    first = np.clip(np.searchsorted(nodes, points) - order // 2, 0, nodes.size - order)
    near = nodes[first[:, None] + np.arange(order)]
    weights, slopes = np.ones_like(near), np.zeros_like(near)
    for shift in range(1, order):
        other = np.roll(near, shift, axis=1)
        slopes = (slopes * (points[:, None] - other) + weights) / (near - other)
        weights = weights * (points[:, None] - other) / (near - other)
    return first, weights, slopes


class Axis(NamedTuple):
    """Even cells along one axis that cover the mesh and the stations, with a node at each centre."""

    edges: Floats
    period: int
    """The length of the FFT, at which no cell's gravity wraps round to a station."""

    @classmethod
    def over(cls, mesh_edges: Floats, stations: Floats, step: float, anchor: float) -> "Axis":
        """With an edge at `anchor`."""
        (low, high), (near, far) = (
            (np.array([each.min(), each.max()]) - anchor) / step for each in (mesh_edges, stations)
        )
        start, stop = math.floor(min(low, near)) - ORDER // 2, math.ceil(max(high, far)) + ORDER // 2
        longest = max(math.ceil(max(high - near, far - low)) + ORDER, (stop - start + 1) // 2)
        return cls(anchor + step * np.arange(start, stop + 1), 2 * scipy.fft.next_fast_len(longest, real=True))

    @property
    def step(self) -> float:
        """The size of a cell."""
        return float(self.edges[1] - self.edges[0])

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.edges.size - 1

    def shares(self, mesh_edges: Floats) -> Floats:
        """Each cell of a mesh as a sum of these cells with the same first moments, and so the same distant field."""
        places = (mesh_edges - self.edges[0]) / self.step
        places = np.where(np.abs(places - places.round()) < 1e-6, places.round(), places)
        first, weights, _ = lagrange(np.arange(float(self.edges.size)), places)
        # All that lies before an edge is interpolated from all that lies before each of the nearest lattice edges.
        before = (weights[:, :, None] * (np.arange(self.size) < (first[:, None] + np.arange(ORDER))[:, :, None])).sum(
            axis=1
        )
        shares = np.diff(before, axis=0)
        return np.where(np.abs(shares) > 1e-12, shares, 0)


class Level(NamedTuple):
    """Some layers of a mesh, the lattice that serves them, and the heights of the planes between which stations lie."""

    layers: slice
    x: Axis
    y: Axis
    planes: Floats

    @property
    def reach(self) -> float:
        """In metres: cells this near a station are corrected."""
        return REACH * max(self.x.step, self.y.step)

    def windows(self, stations: Floats, mesh: Mesh) -> Integers:
        """The cells within reach, as (station, axis, start or stop), among our layers."""
        edges = mesh.x, mesh.y, mesh.z[self.layers.start : self.layers.stop + 1]
        ranges = (
            (np.searchsorted(along[1:], at - self.reach, "right"), np.searchsorted(along[:-1], at + self.reach))
            for along, at in zip(edges, stations.T, strict=True)
        )
        return np.ascontiguousarray(np.array(list(ranges)).transpose(2, 0, 1))


def levels(stations: Floats, mesh: Mesh) -> list[Level]:
    """From the bottom up. Layers far from every station have a smooth field, which a coarser lattice holds."""
    steps, anchors = zip(*(_usual_cell(*pair) for pair in zip(mesh.edges[:2], stations.T, strict=False)), strict=True)
    low, high = stations[:, 2].min(), stations[:, 2].max()
    gaps = np.maximum(np.maximum(low - mesh.z[1:], mesh.z[:-1] - high), 1e-300)
    coarsest = max(math.log2(max(np.ptp(mesh.x), np.ptp(mesh.y)) / max(steps) / 24), 0)
    halvings = np.clip(np.log2(gaps / (_CLEAR * max(steps))), 0, coarsest).astype(int)
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(halvings)) + 1, [halvings.size]])
    found = []
    for start, stop in itertools.pairwise(bounds):
        sizes = np.array(steps) * 2.0 ** halvings[start]
        x, y = (Axis.over(mesh.edges[axis], stations[:, axis], sizes[axis], anchors[axis]) for axis in (0, 1))
        span = (high - low) / sizes.max()
        count = 1 if span < 1e-5 else 2 if span < 0.02 else max(math.ceil(span / _PLANE_GAP) + 1, ORDER)
        found.append(Level(slice(int(start), int(stop)), x, y, np.linspace(low, high, count)))
    return found


def _usual_cell(edges: Floats, stations: Floats) -> tuple[float, float]:
    """The width of the median cell under the stations, and one of its edges."""
    under = np.clip(np.searchsorted(edges, stations) - 1, 0, edges.size - 2)
    cell = under[np.argsort(np.diff(edges)[under])[under.size // 2]]
    return float(edges[cell + 1] - edges[cell]), float(edges[cell])
