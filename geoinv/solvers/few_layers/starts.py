"""The models from which the search for a few layers starts. Each function returns (sounding, start, unknown).

The misfit of a few layers has local minima, mostly with an interface spent in the wrong place. So some starts follow
the smooth model, and others add an interface to the best model with one layer fewer.
"""

import numpy as np

from geoinv.arrays import Floats

# These are our own choices.
_OFFSETS = (0.2, 0.5, 0.8)  # of the interval between two evenly spread interfaces
_SPLITS = (0.3, 0.7)  # of a layer's extent in the logarithm of depth
_LEAST_EXTENT = 10.0  # the ratio of base to top that the top layer and the half-space count as having, at least


def from_smooth_model(model: Floats, sensitivity: Floats, interfaces: Floats, n_layers: int) -> Floats:
    """Return starts whose interfaces are spread evenly over the smooth model's sensitivity, or over its changes.

    `model` and `sensitivity` are (sounding, layer) on the layers between the `interfaces`, which are depths in m.
    """
    if n_layers == 1:
        return np.average(model, axis=1, weights=sensitivity)[:, None, None]
    changes = np.abs(np.diff(model, axis=1))
    starts = []
    for density in (sensitivity[:, :-1], changes):
        for offset in _OFFSETS:
            depths = _quantiles(density, interfaces, (np.arange(n_layers - 1) + offset) / (n_layers - 1))
            middles = np.column_stack([depths[:, 0] / 2, np.sqrt(depths[:, 1:] * depths[:, :-1]), 2 * depths[:, -1]])
            values = np.take_along_axis(model, np.searchsorted(interfaces, middles), axis=1)
            starts.append(_unknowns(values, depths))
    return np.stack(starts, axis=1)


def _quantiles(density: Floats, interfaces: Floats, shares: Floats) -> Floats:
    """Return the depths above which each row has these `shares` of its `density`, which is given at the interfaces."""
    cumulative = np.cumsum(density + np.finfo(float).tiny, axis=1)
    depths = np.append(0, interfaces)
    return np.array([np.interp(shares * row[-1], np.append(0, row), depths) for row in cumulative])


def by_splitting(layers: Floats, interfaces: Floats) -> Floats:
    """Return starts with one layer more than `layers`, the logarithms of each sounding's values and thicknesses.

    Both parts of the layer that is split keep its value, so these starts fit as well as the model that they come from.
    """
    values, log_thickness = np.array_split(layers, 2, axis=1)
    depths = np.cumsum(np.exp(log_thickness), axis=1)
    shallowest = np.min(depths / _LEAST_EXTENT, axis=1, initial=interfaces[0])
    deepest = np.max(depths * _LEAST_EXTENT, axis=1, initial=interfaces[-1])
    edges = np.column_stack([shallowest, depths, deepest])
    starts = []
    for layer in range(values.shape[1]):
        for share in _SPLITS:
            new_depth = edges[:, layer] ** (1 - share) * edges[:, layer + 1] ** share
            more_values = np.insert(values, layer, values[:, layer], axis=1)
            starts.append(_unknowns(more_values, np.insert(depths, layer, new_depth, axis=1)))
    return np.stack(starts, axis=1)


def _unknowns(log_values: Floats, depths: Floats) -> Floats:
    return np.hstack([log_values, np.log(np.diff(depths, axis=1, prepend=0))])
