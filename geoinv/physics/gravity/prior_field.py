"""The spectrum of the gravity of a model that is drawn from the prior, which tells a large solver what to expect.

A layer from the depth a to the depth b, whose density is a wave of the wavenumber k, attracts with
2 pi G (exp(-k a) - exp(-k b)) / k for each kg/m3 (Parker, 1973). The layers under a station are taken to go on without
end, with the weights that they have there.
"""

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.kernels.prism import GRAVITATIONAL_CONSTANT
from geoinv.physics.gravity.operator import MGAL
from geoinv.solvers.linalg.stationary import StationaryField
from geoinv.solvers.linear.costs import is_preconditioned
from geoinv.solvers.regularization.tensor_mesh import Regularization

_SAMPLED_STATIONS = 200
_LEAST_COVERED = 0.99  # of the stations; beyond the mesh the prior has almost no field
_WAVENUMBERS = 60
_LEAST_POWER = 1e-30  # of the greatest; short waves may underflow on their way up to an aircraft


def prior_field(stations: Floats, mesh: Mesh, penalty: Regularization, smoothing: float) -> StationaryField | None:
    """Return the stationary field, in mGal, that is most like the prior's; or None if it would not serve.

    `smoothing` is the penalty's horizontal length, in m.
    """
    if not is_preconditioned(len(stations)) or mesh.covers(stations).mean() < _LEAST_COVERED:
        return None
    sample = stations[np.random.default_rng(0).integers(len(stations), size=_SAMPLED_STATIONS)]
    columns = np.searchsorted(mesh.x[1:-1], sample[:, 0])
    rows = np.searchsorted(mesh.y[1:-1], sample[:, 1])
    scales = penalty.scale.reshape(mesh.shape)[:, rows, columns].T
    distances = np.abs(sample[:, 2:] - mesh.z)
    length, width = np.ptp(mesh.x), np.ptp(mesh.y)
    cell_size = min(np.median(mesh.widths[0][columns]), np.median(mesh.widths[1][rows]))

    def power_at(wavenumber: float) -> float:
        layers = np.diff(np.exp(-wavenumber * distances)) / wavenumber
        responses = 2 * np.pi * GRAVITATIONAL_CONSTANT * MGAL * layers * scales
        solved = np.linalg.solve(penalty.along_first_axis((smoothing * wavenumber) ** 2), responses.T).T
        return float(length * width * np.mean(np.vecdot(responses, solved)))

    wavenumbers = np.geomspace(np.pi / max(length, width), np.pi / cell_size, _WAVENUMBERS)
    power = np.array([power_at(wavenumber) for wavenumber in wavenumbers])
    if not power.max() > 0:
        return None
    return StationaryField(stations[:, :2], wavenumbers, np.maximum(power, _LEAST_POWER * power.max()), penalty)
