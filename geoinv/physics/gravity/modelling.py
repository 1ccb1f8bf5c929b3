"""The gravity of a given model at a survey's stations, in mGal: by exact prisms or, where it is faster, by the FFT."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.survey import Survey
from geoinv.messages import InputError, Progress, assume, counted, rounded, silent, warn
from geoinv.physics.gravity import costs
from geoinv.physics.gravity import operator as prisms
from geoinv.physics.gravity.ground import at_most
from geoinv.physics.gravity.sensitivity import Sensitivity
from geoinv.resources import check_memory, fits

OPERATORS = ("fft", "direct", "dense")
"""The last two both mean exact prisms here, since one product does not repay storing a matrix."""

# These are our own choices.
_PAIR_SECONDS = 5e-9  # for the exact gravity of one prism, or of one face, at one station, on two cores
_NO_WAIT = 0.5  # s; exactness is not given up to save less
_CHECKED_STATIONS = 50  # at which the FFT is held against exact prisms
_TOLERANCE = 1e-3  # of the peak anomaly; it is under the noise of any survey


class Ways(NamedTuple):
    """The two ways to the gravity of one model. Each is a function of the stations, in the model's frame."""

    exact: Callable[[Floats, Progress], Floats]
    pairs: float
    """The number of prisms or faces that `exact` takes for each station."""
    by_fft: Callable[[Floats], Floats]
    fft_mesh: Mesh | None
    """The mesh that `by_fft` convolves, or None if the FFT cannot serve this model."""


def forward(survey: Survey, model: xr.DataArray, progress: Progress = silent, operator: str | None = None) -> Survey:
    """The survey with the gravity of a density model (kg/m3), in which NaN is air, in place of its data."""
    mesh = Mesh.of(model)
    stations = Frame.of(model).to_local(survey.positions())
    if not mesh.covers(stations).any() and model.sizes["x"] > 1:
        warn("No station lies over the model. Check that both use the same coordinates.")
    density = np.nan_to_num(model.values)
    in_its_frame = mesh.model("density_contrast", density)

    def by_fft(stations: Floats) -> Floats:
        return Sensitivity(stations, mesh, density != 0, "fft") @ density.ravel()

    def exact(stations: Floats, progress: Progress) -> Floats:
        return prisms.gravity(stations, in_its_frame, progress)

    ways = Ways(exact, mesh.n_cells, by_fft, mesh if min(mesh.shape[1:]) > 1 else None)
    return survey.with_data(gravity=by_the_faster_way(stations, ways, operator, progress))


def by_the_faster_way(stations: Floats, ways: Ways, operator: str | None, progress: Progress) -> Floats:
    """Return the gravity by the named `operator`, or else by the FFT if that saves time and proves accurate."""
    stations = np.ascontiguousarray(stations, dtype=float)
    if not _takes_the_fft(stations, ways, operator):
        return ways.exact(stations, progress)
    progress("Computing gravity by the FFT", 0.0)
    gravity = np.asarray(ways.by_fft(stations), dtype=float)
    progress("Computing gravity by the FFT", 1.0)

    checked = np.union1d(at_most(_CHECKED_STATIONS - 1, len(stations)), [np.abs(gravity).argmax()])
    exact = ways.exact(stations[checked], silent)
    error = float(np.abs(gravity[checked] - exact).max())
    sentence = (
        f"The gravity was computed by the FFT. At {counted(checked.size, 'station')} that were checked, it is within "
        f"{rounded(error, 2)} mGal of exact prisms, for a peak of {rounded(np.abs(exact).max())} mGal. "
        "--operator direct is exact."
    )
    is_accurate = error <= _TOLERANCE * np.abs(exact).max()
    if not is_accurate and operator is None:
        return ways.exact(stations, progress)
    assume(sentence, doubtful=not is_accurate)
    return gravity


def _takes_the_fft(stations: Floats, ways: Ways, operator: str | None) -> bool:
    exact_seconds = _PAIR_SECONDS * ways.pairs * len(stations)
    if operator != "fft" and (operator is not None or ways.fft_mesh is None or exact_seconds < _NO_WAIT):
        return False
    if ways.fft_mesh is None:
        raise InputError("--operator fft does not serve the long prisms under a profile. Leave it out.")
    build, product, memory = costs.fft_costs(stations, ways.fft_mesh)
    if operator == "fft":
        check_memory(memory, "--operator direct needs next to none.")
        return True
    return build + product + _NO_WAIT < exact_seconds and fits(memory)
