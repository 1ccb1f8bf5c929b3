"""The Fourier transforms of a small lattice, as products with matrices of cosines and sines.

BLAS is so much faster than an FFT for each operation that it wins on a small lattice. Its matrices also take in the
move between the mesh and the lattice, and the padding with zeros. A large lattice goes through `strips`.

The spectra have the layout that `kernels.lattice.mix` expects. Along x, each wavenumber has its cosine and then its
sine. Along y, the cosines come first, and the sines stand where an FFT has the negative wavenumbers.
"""

import numpy as np

from geoinv.arrays import Floats
from geoinv.physics.gravity.lattice import Axis


class Waves:
    """An orthogonal transform over a lattice's period, of values on a grid of (y, x).

    That grid is the lattice itself or, if the `shares` of the lattice's cells along x and y are given, the mesh.
    """

    def __init__(self, x: Axis, y: Axis, shares: tuple[Floats, Floats] | None = None) -> None:
        along_x = np.stack(_cosines_and_sines(x), axis=-1).reshape(x.size, -1)
        cosines, sines = _cosines_and_sines(y)
        along_y = np.hstack([cosines, sines[:, -2:0:-1]])
        if shares is not None:
            along_x = shares[0] @ along_x
            along_y = shares[1] @ along_y
        self._along_x = along_x.astype(np.float32)
        self._along_y = along_y.astype(np.float32)

    def analyse(self, grids: Floats, spectra: Floats) -> None:
        """Fill `spectra` with the transform of each of the `grids`."""
        rows = grids.reshape(-1, grids.shape[2]) @ self._along_x
        np.matmul(self._along_y.T, rows.reshape(*grids.shape[:2], -1), out=spectra)

    def synthesize(self, spectra: Floats, grids: Floats) -> None:
        """Fill the contiguous `grids` with the transpose of `analyse`, which on the lattice is its inverse."""
        rows = self._along_y @ spectra
        np.matmul(rows.reshape(-1, rows.shape[2]), self._along_x.T, out=grids.reshape(-1, grids.shape[2]))


def _cosines_and_sines(axis: Axis) -> tuple[Floats, Floats]:
    """Return the (node, wavenumber) values of the waves up to the Nyquist wavenumber, of unit norm over the period."""
    wavenumbers = np.arange(axis.period // 2 + 1)
    phases = 2 * np.pi / axis.period * np.outer(np.arange(axis.size), wavenumbers)
    has_sine = (wavenumbers > 0) & (wavenumbers < axis.period // 2)
    amplitudes = np.sqrt((1 + has_sine) / axis.period)
    return amplitudes * np.cos(phases), has_sine * amplitudes * np.sin(phases)
