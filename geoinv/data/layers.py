"""Layered models: one column of layers under each station."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.arrays import Floats
from geoinv.data.schema import MODEL_UNITS
from geoinv.messages import InputError


def layered_model(name: str, interfaces: ArrayLike, values: ArrayLike) -> xr.DataArray:
    """Label a `resistivity` or `conductivity` that changes at these depths (m), listed from the top down.

    `values` has one more entry than `interfaces`, for the half-space; or one such row for each station.
    """
    tops, cells = np.append(0.0, np.asarray(interfaces, dtype=float)), np.atleast_2d(np.asarray(values, dtype=float))
    if not (np.diff(tops) > 0).all() or cells.ndim != 2 or cells.shape[1] != tops.size or (cells <= 0).any():
        raise InputError("A layered model needs increasing depths, and one more positive value than depths.")
    edges = layer_edges(tops)
    coordinates = {
        "depth": (
            "depth",
            (edges[1:] + edges[:-1]) / 2,
            {"units": "m", "long_name": "layer centre", "positive": "down"},
        ),
        "top": ("depth", tops, {"units": "m", "long_name": "depth of the layer's top; the last is a half-space"}),
    }
    return xr.DataArray(cells, coordinates, ("station", "depth"), name, {"units": MODEL_UNITS[name], "long_name": name})


def layer_edges(tops: Floats) -> Floats:
    """The layers' tops and a nominal base, which gives the half-space a centre and something to draw."""
    return np.append(tops, tops[-1] + max(np.diff(tops).max(initial=0), tops[-1] / 4) or 1.0)


def thicknesses(model: xr.DataArray) -> Floats:
    """The thickness of each layer above the half-space."""
    if "top" not in model.coords:
        raise InputError("The model has no layers. Label its values with geoinv.layered_model.")
    return np.diff(model["top"].values)


def sample_layers(model: xr.DataArray, depths: Floats) -> Floats:
    """A layered model's values at these depths, for each of its stations."""
    return model.values[:, np.searchsorted(model["top"].values, depths, side="right") - 1]
