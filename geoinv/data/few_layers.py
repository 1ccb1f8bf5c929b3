"""Models of a few layers, whose depths differ from station to station: how a result holds them, and what they give.

A result has three estimates: the property of each `layer`, its thickness, and the depth of each `interface`. Each is
a variable, with others beside it whose names end in `_low`, `_high` and `_determined`.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Mask
from geoinv.data.layers import layered_model

DEPTH = "interface_depth"
THICKNESS = "layer_thickness"
WIDEST_DETERMINED = 4.0
"""The ratio of its ends up to which an interval counts as determined: a factor of two either way. Our own choice."""


class Estimate(NamedTuple):
    """Values as (station, layer or interface), with the ends of their 95 % intervals.

    An end that the data do not set is 0 or infinity. The ends of a fixed value equal it, and are otherwise NaN if no
    intervals were asked for.
    """

    best: Floats
    low: Floats
    high: Floats

    @property
    def is_determined(self) -> Mask:
        """Whether each interval is narrow enough for its value to mean something."""
        return self.high <= WIDEST_DETERMINED * self.low

    def median(self) -> "Estimate":
        """Return the median over the stations of the values and of each end."""
        has_model = np.isfinite(self.best[:, 0])
        return Estimate(*(np.median(values[has_model], axis=0) for values in self))


def has_few_layers(dataset: xr.Dataset) -> bool:
    """Tell whether this is the result of a few-layer inversion. A gravity model may have the name `DEPTH` too."""
    return THICKNESS in dataset


def value_name(dataset: xr.Dataset) -> str:
    """Return the name of the variable that holds the layers' property, such as 'layer_conductivity'."""
    return f"layer_{dataset.attrs['model']}"


def estimate(dataset: xr.Dataset, name: str) -> Estimate:
    """Return the variable of this name, with its intervals."""
    best = dataset[name].values
    if f"{name}_low" not in dataset:
        return Estimate(best, np.full_like(best, np.nan), np.full_like(best, np.nan))
    return Estimate(best, dataset[f"{name}_low"].values, dataset[f"{name}_high"].values)


def estimates(dataset: xr.Dataset) -> dict[str, Estimate]:
    """Return the three estimates, under the property's name, 'thickness' and 'depth', as `--fix` knows them."""
    names = {dataset.attrs["model"]: value_name(dataset), "thickness": THICKNESS, "depth": DEPTH}
    return {key: estimate(dataset, name) for key, name in names.items()}


def variable_names(dataset: xr.Dataset) -> list[str]:
    """Return the names of all the variables of the few layers, or none for another model."""
    prefixes = (value_name(dataset), THICKNESS, DEPTH) if has_few_layers(dataset) else ()
    return [str(name) for name in dataset.data_vars if str(name).startswith(prefixes)]


def median_layers(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """Return each layer's medians over the stations, in plain numbers. An open end is 0 or None."""
    layers: list[dict[str, Any]] = [{"layer": int(number)} for number in dataset["layer"].values]
    for key, each in estimates(dataset).items():
        median = each.median()
        n_stations = np.isfinite(each.best[:, 0]).sum()
        for index, (best, low, high) in enumerate(zip(*median, strict=True)):
            has_interval = not np.isnan(low)
            layers[index] |= {
                key: float(best),
                f"{key}_interval": [float(low), float(high) if high < np.inf else None] if has_interval else None,
                f"{key}_determined": float(each.is_determined[:, index].sum() / n_stations) if has_interval else None,
            }
    return layers


def on_common_depths(name: str, values: Floats, depths: Floats, interfaces: Floats) -> xr.DataArray:
    """Return the property `name` between common `interfaces`, from each station's own `values` and `depths` in m.

    A cell that an interface cuts keeps its conductance, which is what induction senses of a thin layer.
    """
    power = -1 if name == "resistivity" else 1
    edges = np.append(0, interfaces)
    tops = np.insert(depths, 0, 0.0, axis=1)
    bases = np.insert(depths, depths.shape[1], np.inf, axis=1)
    conductance = np.zeros((len(values), interfaces.size))
    for value, top, base in zip(values.T, tops.T, bases.T, strict=True):
        conductance += value[:, None] ** power * np.diff(np.clip(edges, top[:, None], base[:, None]))
    lowest = np.take_along_axis(values, np.sum(depths <= interfaces[-1], axis=1, keepdims=True), axis=1)
    return layered_model(name, interfaces, np.hstack([(conductance / np.diff(edges)) ** power, lowest]))


def cell_intervals(dataset: xr.Dataset) -> tuple[Floats, Floats]:
    """Return for each cell of the model the widest interval of the layers that may reach into it."""
    values, depths = estimate(dataset, value_name(dataset)), estimate(dataset, DEPTH)
    tops = dataset["top"].values
    highest_tops = np.insert(depths.low, 0, 0.0, axis=1)[:, None, :]
    lowest_bases = np.insert(depths.high, depths.high.shape[1], np.inf, axis=1)[:, None, :]
    is_absent = (highest_tops >= np.append(tops[1:], np.inf)[:, None]) | (lowest_bases <= tops[:, None])
    low = np.where(is_absent, np.inf, values.low[:, None, :]).min(axis=2)
    return low, np.where(is_absent, 0, values.high[:, None, :]).max(axis=2)
