"""The part of a model on a mesh that is worth showing, and its strongest anomalies."""

import numpy as np
import xarray as xr

from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.views import style
from geoinv.views.conventions import Cut


def is_under_profile(stored: Survey | Result) -> bool:
    """Whether this is a result whose model is endless along strike."""
    return (
        isinstance(stored, Result)
        and stored.settings.get("model", "volume") != "volume"
        and stored.model.sizes["y"] == 1
    )


def core_model(stored: Survey | Result) -> xr.DataArray | None:
    """The model without the padding around the stations or the layers that are all air."""
    if not isinstance(stored, Result):
        return stored.true_model
    model, stations = stored.model, Frame.of(stored.model).to_local(stored.survey.positions())
    margin = np.ptp(stations[:, :2], axis=0).max() / 20
    window = {}
    for axis, edges, along in zip("xy", Mesh.of(model).edges, stations.T, strict=False):
        reach = max(margin, 1.01 * np.diff(edges).min())
        window[axis] = slice(along.min() - reach, along.max() + reach)
    core = model.sel({axis: span for axis, span in window.items() if model.sizes[axis] > 1})
    for axis in ("x", "y") if is_under_profile(stored) else ():
        if model.sizes[axis] == 1:  # endless prisms are cut down to something that can be drawn
            size = np.ptp(stations[:, 0]) / (10 if axis == "y" else 2)
            ends = Mesh.of(model).x
            nearest = ends[np.abs(ends).argmin()]
            centre = 0.0 if axis == "y" else nearest + np.sign(ends.mean() - nearest) * size / 2
            core = core.assign_coords({axis: (axis, [centre]), f"d{axis}": (axis, [size])})
    core = core if core.count() else model
    highest = np.flatnonzero(core.notnull().any(("x", "y")))[-1]
    return core.isel(z=slice(highest + 1))


def extremes(model: xr.DataArray) -> list[xr.DataArray]:
    """The cells with the least and the greatest value, the stronger first."""
    ranked = model.values
    if np.count_nonzero((ranked == np.nanmin(ranked)) | (ranked == np.nanmax(ranked))) > 2:
        from scipy.ndimage import gaussian_filter

        # Many cells may sit at a bound. Of those, the one deepest inside its body is taken.
        ranked = ranked + 1e-9 * gaussian_filter(np.nan_to_num(ranked), 2)
    flat = (np.nanargmin(ranked), np.nanargmax(ranked))
    cells = (model[np.unravel_index(index, model.shape)] for index in flat)
    return sorted(cells, key=lambda cell: -abs(float(cell)))


def main_anomalies(model: xr.DataArray) -> list[xr.DataArray]:
    """The strongest cell, and the strongest of the other sign if it is at least half as strong."""
    first, second = extremes(model)
    return [first, second] if float(first * second) < -float(first**2) / 2 else [first]


def strongest_section(result: Result) -> tuple[Cut, str]:
    """Choose the section through the strongest cell that the data constrain, and give it a caption."""
    model = result.model
    trimmed = core_model(result)
    inner = model if trimmed is None or model.sizes["x"] == 1 else trimmed
    north = float(extremes(inner.where(style.constrained(result, inner)))[0].y)
    caption = f"Section at northing {north:.0f} m, through the strongest cell" if model.sizes["y"] > 1 else ""
    return lambda each: each.sel(x=inner.x, z=inner.z).sel(y=north, method="nearest").squeeze(), caption
