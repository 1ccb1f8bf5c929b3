"""Layered models: one column of layers under each station."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.arrays import Floats
from geoinv.data import direct
from geoinv.kinds import property_named
from geoinv.messages import InputError

LISTED_AS = "listed_as"
"""The coordinate that holds the stations' names in a model from a table, until `on_stations` has used them."""


def layered_model(name: str, interfaces: ArrayLike, values: ArrayLike) -> xr.DataArray:
    """Label a `resistivity` or `conductivity` that changes at these depths (m), listed from the top down.

    `values` has one more entry than `interfaces`, for the half-space; or one such row for each station.
    """
    tops, cells = np.append(0.0, np.asarray(interfaces, dtype=float)), np.atleast_2d(np.asarray(values, dtype=float))
    if not (np.diff(tops) > 0).all() or cells.ndim != 2 or cells.shape[1] != tops.size or (cells <= 0).any():
        raise InputError("A layered model needs increasing depths, and one more positive value than depths.")
    edges = layer_edges(tops)
    of_centres = {"units": "m", "long_name": "layer centre", "positive": "down"}
    of_tops = {"units": "m", "long_name": "depth of the layer's top; the last is a half-space"}
    centres = xr.Variable(("depth",), (edges[1:] + edges[:-1]) / 2, of_centres, fastpath=True)
    attributes = {"units": property_named(name).unit, "long_name": name.replace("_", " ")}
    model = xr.Variable(("station", "depth"), cells, attributes, fastpath=True)
    return direct.data_array(
        name, model, {"depth": centres, "top": xr.Variable(("depth",), tops, of_tops, fastpath=True)}
    )


def on_stations(model: xr.DataArray, names: np.ndarray) -> xr.DataArray:
    """Give a model that was read from a table a row for each of a survey's stations, if it lists only some of them.

    The others get NaN, as in the result that left them out. A single row is left as it is, and serves every station.
    """
    if LISTED_AS not in model.coords:
        return model
    listed, wanted = model[LISTED_AS].values, names.astype(str)
    model = model.drop_vars(LISTED_AS)
    are_distinct = len(set(listed)) == listed.size and len(set(wanted)) == wanted.size
    if listed.size == 1 or not are_distinct or not set(listed) < set(wanted):
        return model
    return model.assign_coords(station=listed).reindex(station=wanted).drop_vars("station")


def is_layered(model: xr.DataArray) -> bool:
    """Tell whether a model is made of layers under stations, whose tops `layered_model` has recorded."""
    return "top" in model.coords


def layer_edges(tops: Floats) -> Floats:
    """The layers' tops and a nominal base, which gives the half-space a centre and something to draw."""
    return np.append(tops, tops[-1] + max(np.diff(tops).max(initial=0), tops[-1] / 4) or 1.0)


def thicknesses(model: xr.DataArray) -> Floats:
    """The thickness of each layer above the half-space."""
    if not is_layered(model):
        raise InputError("The model has no layers. Label its values with geoinv.layered_model.")
    return np.diff(model["top"].values)


def sample_layers(model: xr.DataArray, depths: Floats) -> Floats:
    """A layered model's values at these depths, for each of its stations."""
    return model.values[:, np.searchsorted(model["top"].values, depths, side="right") - 1]
