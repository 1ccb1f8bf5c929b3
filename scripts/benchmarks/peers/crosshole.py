"""Crosshole traveltimes by pyGIMLi: 50 sources and 50 receivers, 50 x 100 cells of 1 m, two discs and 0.5 % noise.

pyGIMLi has no operator for straight rays, so the matrix is built from `Mesh.findCellsAlongRay`. Its own route, by
shortest paths, solves a harder problem and takes many times as long. The data come from the matrix, which flatters
both packages.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pygimli

EASTING, UPWARD = np.arange(51.0), np.arange(-100.0, 1)  # the cells' edges, in m
NOISE = 0.005
_INSIDE = 1e-6  # m. Like the uneven depths, this keeps the rays off the nodes, where pyGIMLi's search fails.


def rays() -> np.ndarray:
    """A row for each ray: the source's easting and height, and the receiver's."""
    sources, receivers = -np.linspace(0.713, 98.713, 50), -np.linspace(1.291, 99.291, 50)
    return np.array([(_INSIDE, source, 50 - _INSIDE, receiver) for source in sources for receiver in receivers])


def true_slowness() -> np.ndarray:
    """In s/m, with easting running fastest."""
    x, z = (each.ravel() for each in np.meshgrid(EASTING[:-1] + 0.5, UPWARD[:-1] + 0.5))
    return 1 / (2000 + 400 * (np.hypot(x - 18, z + 35) < 9) - 300 * (np.hypot(x - 32, z + 68) < 10))


def observed() -> np.ndarray:
    """The traveltime of each ray, in s."""
    clean = np.array(pygimli_matrix(rays(), pygimli_mesh()) * true_slowness())
    return clean * (1 + NOISE * np.random.default_rng(0).standard_normal(clean.size))


def pygimli_mesh() -> Any:
    return pygimli.createGrid(x=EASTING, y=UPWARD)


def pygimli_matrix(ends: np.ndarray, mesh: Any) -> Any:
    """The length of each ray in each cell."""
    rows, columns, lengths = [len(ends) - 1], [mesh.cellCount() - 1], [0.0]  # this zero fixes the shape
    for row, (x, z, x_end, z_end) in enumerate(ends):
        crossings = pygimli.core.R3Vector()
        cells = mesh.findCellsAlongRay(pygimli.Pos(x, z), pygimli.Pos(x_end - x, z_end - z), crossings)
        segments = np.linalg.norm(np.diff(np.array(crossings), axis=0), axis=1)
        crossed = [cell.id() for cell in cells][: segments.size]
        rows += [row] * len(crossed)
        columns += crossed
        lengths += list(segments[: len(crossed)])
    indices = pygimli.core.IndexArray(rows), pygimli.core.IndexArray(columns)
    return pygimli.matrix.SparseMapMatrix(*indices, pygimli.Vector(lengths))


def pygimli_smooth(ends: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The slowness, at the one weight that fits the true noise."""
    mesh = pygimli_mesh()
    matrix = pygimli_matrix(ends, mesh)
    modelling = pygimli.frameworks.LinearModelling(matrix)
    modelling.setMesh(mesh)
    inversion = pygimli.Inversion(fop=modelling, verbose=False)
    inversion.modelTrans = pygimli.trans.TransLog()
    start = np.full(mesh.cellCount(), np.median(times / np.hypot(*(ends[:, 2:] - ends[:, :2]).T)))
    return np.array(inversion.run(times, np.full(times.size, NOISE), lam=1000, startModel=start))


def write_data(path: Path) -> None:
    header = "source_easting,source_upward,receiver_easting,receiver_upward,traveltime (s)"
    np.savetxt(path, np.column_stack([rays(), observed()]), "%.9g", ",", header=header, comments="")


def main(source: str, target: str) -> None:
    table = np.loadtxt(source, delimiter=",", skiprows=1)
    np.savetxt(target, 1 / pygimli_smooth(table[:, :4], table[:, 4]))


if __name__ == "__main__":
    main(*sys.argv[1:])
