"""A synthetic survey's true model beside the one that was found."""

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Mask
from geoinv.data.layers import is_layered, sample_layers
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Result
from geoinv.kinds import property_named


def truth_on_cells(result: Result) -> xr.DataArray | None:
    """The true model on the result's cells; None if the survey holds none of that property."""
    truth, model = result.survey.true_model, result.model
    if truth is None or truth.name != model.name:
        return None
    if is_layered(model):
        values = np.broadcast_to(sample_layers(truth, model["depth"].values), model.shape)
    else:
        values = (
            Mesh.of(model if "z" in model.dims else _as_layer(model))
            .sample(truth, Frame.of(model))
            .reshape(model.shape)
        )
    if property_named(model.name).zero_background:
        values = np.nan_to_num(values)
    return model.copy(data=values).where(model.notnull())


def _as_layer(surface: xr.DataArray) -> xr.DataArray:
    """An interface's depths in one layer of cells, as its true model holds them."""
    return surface.expand_dims(z=[-0.5]).assign_coords(dz=("z", [1.0]))


def trusted_depth(result: Result) -> Floats:
    """Return the lesser of each sounding's depth of investigation and any limit to a 1-D model, in m."""
    doi = result["doi"].values
    if "depth_1d" not in result:
        return doi
    limit = result["depth_1d"].values  # NaN where no limit was found
    return np.where(limit < doi, limit, doi)


def seen_cells(result: Result) -> Mask:
    """Those that rays cross, or that begin above a sounding's `trusted_depth`; otherwise all but the air.

    The top layer of a sounding always counts as seen, so that every model has something to show.
    """
    seen = result.model.notnull()
    if is_layered(result.model):
        tops = result.model["top"].values
        seen &= (tops < trusted_depth(result)[:, None]) | (tops == 0)
    if "coverage" in result:
        seen &= result["coverage"] > 0
    return seen.values


def paired(result: Result, cells: Mask | None = None) -> tuple[Floats, Floats] | None:
    """Return the true and the found values in these cells, by default those that are seen.

    For a logarithmic property, both are natural logarithms.
    """
    if (truth := truth_on_cells(result)) is None:
        return None
    known = (seen_cells(result) if cells is None else cells) & np.isfinite(truth.values + result.model.values)
    true, found = truth.values[known], result.model.values[known]
    return (np.log(true), np.log(found)) if property_named(truth.name).logarithmic else (true, found)


def relative_error(result: Result, cells: Mask | None = None) -> float | None:
    """The model's error over that of no model at all: zero for a contrast or an activity, and else the true mean."""
    if (pair := paired(result, cells)) is None or not pair[0].size:
        return None
    true, found = pair
    size = np.linalg.norm(true if property_named(result.model.name).zero_background else true - true.mean())
    return float(np.linalg.norm(found - true) / size) if size else None
