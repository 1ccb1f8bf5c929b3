"""The gravity of a mesh as an operator, in blocks of layers that may live on the workers of a cluster."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from geoinv import cluster
from geoinv.arrays import Floats, Mask
from geoinv.data.mesh import Mesh
from geoinv.messages import Progress, silent
from geoinv.physics.gravity import lattice, operator
from geoinv.physics.gravity.convolution import Convolution
from geoinv.threads import slices

_BATCH = 4_000_000  # entries of the matrix that the direct operator holds at once
_BLOCKS_PER_WORKER = 2


class _Stored:
    """The exact matrix."""

    def __init__(self, stations: Floats, mesh: Mesh) -> None:
        self.matrix = operator.matrix(stations, mesh)

    def apply(self, models: Floats) -> Floats:
        return models @ self.matrix.T

    def adjoint(self, data: Floats) -> Floats:
        return data @ self.matrix


class _Direct:
    """The exact matrix, computed anew for each product."""

    def __init__(self, stations: Floats, mesh: Mesh) -> None:
        self._stations, self._mesh = stations, mesh

    def _rows(self) -> Iterator[tuple[slice, Floats]]:
        for part in slices(len(self._stations), max(_BATCH // self._mesh.n_cells, 16)):
            yield part, operator.matrix(self._stations[part], self._mesh)

    def apply(self, models: Floats) -> Floats:
        return np.hstack([models @ rows.T for _, rows in self._rows()])

    def adjoint(self, data: Floats) -> Floats:
        return sum(data[:, part] @ rows for part, rows in self._rows())  # type: ignore[return-value]


class Sensitivity(LinearOperator):
    """Gravity (mGal) per kg/m3, in single precision. The `kind` is 'fft', 'direct' or 'dense'.

    Cells that are not `active`, such as air, must be zero.
    """

    def __init__(self, stations: Floats, mesh: Mesh, active: Mask, kind: str) -> None:
        super().__init__(np.float32, (len(stations), mesh.n_cells))
        self._stations, self._mesh = stations, mesh
        blocks: list[tuple[slice, Callable[[], Any]]]
        if kind == "fft":
            levels = [
                level._replace(layers=layers)
                for level in lattice.levels(stations, mesh)
                for layers in _split(level.layers, mesh)
            ]
            blocks = [(each.layers, partial(Convolution, stations, mesh, active, each)) for each in levels]
        else:
            block = _Stored if kind == "dense" else _Direct
            blocks = [
                (each, partial(block, stations, mesh.layers(each))) for each in _split(slice(0, mesh.shape[0]), mesh)
            ]
        size = mesh.n_cells // mesh.shape[0]
        self._columns = [slice(size * layers.start, size * layers.stop) for layers, _ in blocks]
        self._blocks = cluster.Resident([build for _, build in blocks])

    def _matmat(self, models: Floats) -> Floats:
        rows = np.asarray(models.T, np.float32)
        return np.sum(self._blocks.call("apply", [(rows[:, columns],) for columns in self._columns]), axis=0).T

    def _rmatmat(self, data: Floats) -> Floats:
        return np.hstack(self._blocks.call("adjoint", [(np.asarray(data.T, np.float32),)] * len(self._columns))).T

    def _rmatvec(self, data: Floats) -> Floats:
        return self._rmatmat(data.reshape(-1, 1))

    def _transpose(self) -> LinearOperator:
        return self.H  # which, unlike SciPy's transpose, copies nothing to conjugate it

    def toarray(self) -> Floats:
        """The exact matrix."""
        return whole_matrix(self._stations, self._mesh)


def whole_matrix(stations: Floats, mesh: Mesh, progress: Progress = silent) -> Floats:
    """The exact matrix, here. A cluster shares the work of building it."""
    if not cluster.worker_count():
        return operator.matrix(stations, mesh, progress)
    parts = slices(len(stations), -(-len(stations) // (_BLOCKS_PER_WORKER * cluster.worker_count())))
    return np.vstack(cluster.on_workers(partial(operator.matrix, mesh=mesh), [stations[part] for part in parts]))


def _split(layers: slice, mesh: Mesh) -> list[slice]:
    """Whole here; on a cluster, in parts that the workers take in turn, so that each gets as many."""
    n_layers = layers.stop - layers.start
    n_parts = -(-_BLOCKS_PER_WORKER * cluster.worker_count() * n_layers // mesh.shape[0])
    n_parts = min(max(n_parts, 1), n_layers)
    edges = [layers.start + n_layers * part // n_parts for part in range(n_parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
