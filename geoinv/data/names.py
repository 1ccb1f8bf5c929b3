"""Keeping the names of files, which may be in any encoding, fit to be stored and drawn."""

from typing import Any

import numpy as np
import xarray as xr

from geoinv.messages import legible


def with_legible_text(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy whose attributes and labels are all valid Unicode. A station may be named after its file."""
    dataset = dataset.copy()
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind in "UO":
            texts = variable.values.ravel().tolist()
            mended = [_legible_value(text) for text in texts]
            if mended != texts:
                dataset[name] = variable.copy(data=np.array(mended, variable.dtype).reshape(variable.shape))
    holders: list[xr.Dataset | xr.Variable] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {key: _legible_value(value) for key, value in holder.attrs.items()}
    return dataset


def _legible_value(value: Any) -> Any:
    return legible(value) if isinstance(value, str) else value
