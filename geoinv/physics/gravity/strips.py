"""The convolution on a lattice that is too large for the processor's cache.

The grids are transformed along y alone. Each strip of northing wavenumbers, through all the layers, is then
transformed along x, mixed and transformed back while it is in the cache. So the whole padded spectra never exist, and
a product takes about the same time for each cell, however many they are.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from geoinv.arrays import Floats
from geoinv.kernels import lattice
from geoinv.physics.gravity.lattice import Level
from geoinv.threads import in_threads, slices

_LEAST_PERIOD = 200  # steps; on a smaller lattice whole spectra stay in the cache, and `waves` is the faster
_VALUES_PER_TASK = 150_000  # complex ones, which fill the cache of a core or two


def is_large(level: Level) -> bool:
    """Say whether a level's convolution should go in strips."""
    return max(level.x.period, level.y.period) > _LEAST_PERIOD


def convolve(
    level: Level,
    spectrum: Floats,
    is_adjoint: bool,
    sources: Floats,
    targets: Floats,
    onto_lattice: Callable[[Floats], Floats],
    off_lattice: Callable[[Floats], Floats],
) -> None:
    """Fill the `targets` from the `sources`, which are both (vector, layer or plane, y, x).

    `spectrum` is the kernel's; see `kernels.lattice.mix`. The two functions move a stack of the sources onto the
    lattice, and one of the targets off it.
    """
    x, y = level.x, level.y
    n_wavenumbers = len(spectrum)
    # The targets' half-transformed grids take the place of the sources', strip by strip.
    n_sources, n_targets = sources.shape[1], targets.shape[1]
    halfway = np.empty((len(sources), max(n_sources, n_targets), n_wavenumbers, x.size), np.complex64)

    def transform(task: tuple[int, slice]) -> None:
        halfway[task] = scipy.fft.rfft(onto_lattice(sources[task]), y.period, axis=1)

    def convolve_along_x(strip: slice) -> None:
        given = scipy.fft.fft(halfway[:, :n_sources, strip], x.period)
        mixed = np.empty((len(given), n_targets, *given.shape[2:]), np.complex64)
        lattice.mix_strip(spectrum[strip], given.view(np.float32), is_adjoint, mixed.view(np.float32))
        halfway[:, :n_targets, strip] = scipy.fft.ifft(mixed, overwrite_x=True)[..., : x.size]

    def transform_back(task: tuple[int, slice]) -> None:
        targets[task] = off_lattice(scipy.fft.irfft(halfway[task], y.period, axis=1)[:, : y.size])

    def tasks(n_grids: int) -> list[tuple[int, slice]]:
        parts = slices(n_grids, _VALUES_PER_TASK // (n_wavenumbers * x.size))
        return [(vector, part) for vector in range(len(sources)) for part in parts]

    in_threads(transform, tasks(n_sources))
    values_per_wavenumber = len(sources) * (n_sources + n_targets) * x.period
    in_threads(convolve_along_x, slices(n_wavenumbers, _VALUES_PER_TASK // values_per_wavenumber))
    in_threads(transform_back, tasks(n_targets))
