"""Datasets and arrays from variables that are known to belong together.

xarray's constructors convert, copy and align every variable, which takes longer than the inversion of one sounding.
These functions use the short cut that xarray itself takes, or its constructor if a version of it lacks that.
"""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex


def dataset(
    variables: Mapping[Hashable, xr.Variable],
    labels: Mapping[Hashable, xr.Variable],
    attrs: Mapping[str, Any],
    indexes: Mapping[Hashable, xr.Index],
) -> xr.Dataset:
    """Return `xr.Dataset(variables, labels, attrs)`, which takes these variables as its own and does not copy them.

    `indexes` are those that exist already for some of the `labels`.
    """
    if not hasattr(xr.Dataset, "_construct_direct"):
        return xr.Dataset(variables, labels, attrs)
    everything, all_indexes = _indexed({**variables, **labels}, indexes)
    return xr.Dataset._construct_direct(everything, {*labels, *all_indexes}, attrs=dict(attrs), indexes=all_indexes)


def data_array(name: str, values: xr.Variable, labels: Mapping[Hashable, xr.Variable]) -> xr.DataArray:
    """Return `xr.DataArray(values, labels, name=name)`, on the same terms."""
    return dataset({name: values}, labels, {}, {})[name]


def _indexed(
    variables: dict[Hashable, xr.Variable], known: Mapping[Hashable, xr.Index]
) -> tuple[dict[Hashable, xr.Variable], dict[Hashable, xr.Index]]:
    """Give an index to each variable that bears the name of its one dimension."""
    indexes: dict[Hashable, xr.Index] = {}
    for name, variable in variables.items():
        if variable.dims != (name,):
            continue
        if name in known:
            indexes[name] = known[name]
            continue
        if variable.dtype.kind == "U":
            indexes[name] = _index_of_words(name, tuple(variable.values.tolist()), variable.dtype)
        else:
            indexes[name] = PandasIndex.from_variables({name: variable}, options={})
        variables[name] = indexes[name].create_variables({name: variable})[name]
    return variables, indexes


@lru_cache(maxsize=8)
def _index_of_words(name: Hashable, words: tuple[str, ...], dtype: np.dtype) -> PandasIndex:
    """pandas is slow to index text, and the same few words label every result of a kind. An index never changes."""
    return PandasIndex.from_variables({name: xr.Variable((name,), np.array(words, dtype))}, options={})
