"""The inverse of the smooth penalty on a mesh with wide layers, in a time that is proportional to its cells.

A dense product with an axis's modes costs each cell as many operations as the axis is long; see `tensor_mesh`. Here
only the layers go through such a product. Along the rows the modes are cosines if the cells are equal, and then a fast
transform finds them. What is left for each pair of modes is a tridiagonal system across the rows.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from geoinv.arrays import Floats
from geoinv.threads import in_threads, slices

LEAST_WIDTH = 100
"""With fewer cells than this along either axis of a layer, dense products are as fast."""

_LEAST_FOR_COSINES = 200  # cells in a row; a shorter one is transformed faster by a dense product
_VALUES_PER_TASK = 100_000  # which stay in a core's cache
_EQUAL = 1e-9  # cells whose widths differ by a smaller share are equal but for rounding


class WideLayers:
    """Solves R u = f on a mesh of (layer, row, column), in single precision.

    `masses` and `eigenpairs` are those of each of the three axes, and `stiffness` is that across the rows.
    """

    def __init__(
        self, masses: Sequence[Floats], stiffness: Floats, eigenpairs: Sequence[tuple[Floats, Floats]]
    ) -> None:
        self._shape = tuple(along.size for along in masses)
        (layer_eigenvalues, layer_modes), _, (column_eigenvalues, column_modes) = eigenpairs
        self._layer_modes = layer_modes.astype(np.float32)
        n_columns = self._shape[2]
        self._has_cosines = n_columns >= _LEAST_FOR_COSINES and np.ptp(masses[2]) < _EQUAL * masses[2].max()
        self._column_modes = column_modes.astype(np.float32)
        # A mode has a mean square of 1 and a transform's cosine a sum of squares of 1, both on the way there and back.
        gain = n_columns if self._has_cosines else 1

        # These are the factors L D L' of each system, with L's subdiagonal negated and D inverted.
        shifts = 1 + np.add.outer(layer_eigenvalues, column_eigenvalues)
        self._couplings = np.zeros((self._shape[1], *shifts.shape), np.float32)
        self._inverse_pivots = np.empty_like(self._couplings)
        pivots = np.full_like(shifts, np.inf)
        for row, mass in enumerate(masses[1]):
            beside = stiffness[row, max(row - 1, 0)]
            self._couplings[row] = -beside / pivots
            pivots = mass * shifts + stiffness[row, row] - beside**2 / pivots
            self._inverse_pivots[row] = gain / pivots

    def solve(self, values: Floats, out: Floats) -> None:
        """Write R^-1 times one vector of cell `values` into `out`."""
        # Each row of the mesh, through all the layers, is kept together.
        by_row, out_by_row = (each.reshape(self._shape).swapaxes(0, 1) for each in (values, out))
        amplitudes = np.empty(by_row.shape, np.float32)

        def analyse(part: slice) -> None:
            amplitudes[part] = self._along_rows(self._layer_modes.T @ by_row[part], is_back=False)

        def sum_modes(part: slice) -> None:
            out_by_row[part] = self._layer_modes @ self._along_rows(amplitudes[part], is_back=True)

        parts = slices(len(by_row), _VALUES_PER_TASK // by_row[0].size)
        in_threads(analyse, parts)
        self._substitute(amplitudes)
        in_threads(sum_modes, parts)

    def _along_rows(self, values: Floats, is_back: bool) -> Floats:
        """Go from cells to modes along the last axis, or back."""
        if self._has_cosines:
            return (scipy.fft.idct if is_back else scipy.fft.dct)(values, norm="ortho", overwrite_x=True)
        modes = self._column_modes.T if is_back else self._column_modes
        return (values.reshape(-1, len(modes)) @ modes).reshape(values.shape)

    def _substitute(self, amplitudes: Floats) -> None:
        """Solve the tridiagonal systems in place, forward and then back."""
        for row in range(1, len(amplitudes)):
            amplitudes[row] += self._couplings[row] * amplitudes[row - 1]
        amplitudes[-1] *= self._inverse_pivots[-1]
        for row in range(len(amplitudes) - 2, -1, -1):
            amplitudes[row] *= self._inverse_pivots[row]
            amplitudes[row] += self._couplings[row + 1] * amplitudes[row + 1]
