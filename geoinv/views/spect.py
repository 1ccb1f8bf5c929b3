"""The pictures of SPECT projections and of the activity reconstructed from them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.grids import model_grid
from geoinv.data.mesh import Mesh
from geoinv.data.result import Result, model_of
from geoinv.data.survey import Survey
from geoinv.data.truth import relative_error
from geoinv.views import stage, style, volume
from geoinv.views.curves import CURVES

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

_COLOURS = "inferno"
_AXES = ("Left", "Back", "Head")
_STACK, _STACK_AXES = "Projections, one behind another", ("Along the bins", "Through the stack", "Head")
_MONTAGE = 12


def describe(survey: Survey) -> list[tuple[str, str]]:
    """The detector and the counts."""
    _, rows, bins = survey.observed.shape
    pixels = f"{1e3 * float(survey['bin_size']):.4g} x {1e3 * float(survey['row_size']):.4g} mm"
    return [("Data", f"{bins} bins x {rows} rows of {pixels}, {float(survey.observed.sum()):,.0f} counts")]


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The voxels, the total activity, and what was corrected for."""
    model = result.model
    corrected = [name for name in ("attenuation", "blur") if result.settings[name] is not None]
    lines = [
        (
            "Model",
            f"{' x '.join(map(str, model.shape[::-1]))} voxels; in all {style.rounded(float(model.sum()))} "
            "counts per view",
        ),
        ("Corrected", " and ".join(corrected) or "for neither attenuation nor blur; see --attenuation and --blur"),
        ("Use", "research only, not diagnosis"),
    ]
    if (truth := result.survey.true_model) is not None:
        error = relative_error(result)
        lines.append(
            (
                "Truth",
                f"relative error {error:.2f}; total activity {float(model.sum() / truth.sum()):.3f} of the true one",
            )
        )
    return lines


def draw_sinograms(figure: "Figure", stored: Survey | Result) -> None:
    """The row with the brightest bins, as observed and, for a result, as fitted."""
    counts = stored["counts"].values
    row, order = int(np.nansum(counts**2, axis=(0, 2)).argmax()), np.argsort(stored["angle"].values, kind="stable")
    scale = {"cmap": _COLOURS, "vmin": 0, "vmax": np.nanmax(counts[:, row])}
    panels: list[tuple[str, Floats, str, dict[str, Any]]] = [
        (f"Observed, row {row + 1}", counts[:, row], "Counts", scale)
    ]
    if isinstance(stored, Result):
        predicted = stored.predicted.values[:, row]
        scaled = stored.residual.values[:, row] / np.sqrt(np.maximum(predicted, 1))
        signed = {"cmap": style.SIGNED_COLOURS, "vmin": -4, "vmax": 4}
        panels += [
            ("Predicted", predicted, "Counts", scale),
            ("Residual", scaled, "Poisson standard deviations", signed),
        ]
    figure.set_size_inches(max(4 * len(panels), 6), 5)
    angles = stored["angle"].values[order]
    ticks = np.unique(np.linspace(0, order.size - 1, 5).round().astype(int))
    for axes, (title, values, label, colours) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        image = axes.imshow(values[order], aspect="auto", interpolation="nearest", **colours)
        axes.set(
            title=title,
            xlabel="Bin",
            ylabel="Detector angle (°)",
            yticks=ticks,
            yticklabels=[f"{a:.0f}" for a in angles[ticks]],
        )
        figure.colorbar(image, label=label, location="bottom", shrink=0.85)


def _cropped(stored: Survey | Result) -> xr.DataArray | None:
    """The model, without the empty space around the body."""
    model = model_of(stored)
    if model is None:
        return None
    outline = model.clip(min=0).sum("z")
    active = outline >= 0.05 * outline.max()
    spans = {axis: np.flatnonzero(active.any(other)) for axis, other in ("xy", "yx")}
    return model.isel({axis: slice(max(span[0] - 4, 0), span[-1] + 5) for axis, span in spans.items()})


def _scale(model: xr.DataArray) -> dict[str, Any]:
    return {"cmap": _COLOURS, "vmin": 0, "vmax": float(model.quantile(0.9995)) or float(model.max()) or 1}


def draw_model(figure: "Figure", result: Result) -> None:
    """Transverse, coronal and sagittal slices through the hottest spot, as a radiologist would hang them."""
    from scipy.ndimage import uniform_filter

    model = _cropped(result)
    assert model is not None
    hottest = model[np.unravel_index(uniform_filter(model.values, 3).argmax(), model.shape)]
    volume.draw_slices(figure, model, hottest, _scale(model), _AXES)[0].invert_yaxis()


def draw_montage(figure: "Figure", result: Result) -> None:
    """Transverse slices from head to feet."""
    model = _cropped(result)
    assert model is not None
    totals = model.sum(("x", "y")).values
    active = np.flatnonzero(totals >= 0.03 * totals.max())
    layers = np.unique(np.linspace(active[0], active[-1], _MONTAGE).round().astype(int))[::-1]
    columns = min(layers.size, 6)
    rows, scale = -(-layers.size // columns), _scale(model)
    figure.set_size_inches(2 * columns + 1, 2.2 * rows)
    for place, layer in enumerate(layers, 1):
        axes = figure.add_subplot(
            rows, columns, place, xticks=[], yticks=[], title=f"{1e3 * float(model.z[layer]):.0f} mm"
        )
        image = axes.imshow(model[layer], **scale)
    figure.colorbar(image, ax=figure.axes, label=style.label(model), shrink=0.8)


def scene_panels(stored: Survey | Result) -> int:
    """One panel holds it all."""
    return 1


def _shown_in_3d(stored: Survey | Result) -> tuple[xr.DataArray, Floats, str]:
    """The activity; or, for a bare survey, its stack of projections with the views along y."""
    model, title = _cropped(stored), "Activity" if isinstance(stored, Result) else "True activity"
    if model is None:
        counts = np.nan_to_num(stored["counts"].values).transpose(1, 0, 2)[::-1]
        edges = (np.arange(count + 1) * float(stored["bin_size"]) for count in counts.shape[::-1])
        model, title = Mesh(*edges).model("activity", counts), _STACK
    return model, np.array([edges[[0, -1]] for edges in Mesh.of(model).edges]).T, title


def build_scene(plotter: "pyvista.Plotter", stored: Survey | Result, threshold: float | None) -> None:
    """Nested surfaces of equal activity, the outer ones clearer; or one solid surface at `threshold`."""
    model, box, title = _shown_in_3d(stored)
    origin, scale = box.mean(axis=0), _scale(model)
    # Empty voxels all around close the surfaces where the body leaves the field of view.
    mesh = Mesh(*(np.concatenate([[2 * e[0] - e[1]], e, [2 * e[-1] - e[-2]]]) for e in Mesh.of(model).edges))
    grid = model_grid(mesh.model("activity", np.pad(model.values, 1)), origin).cell_data_to_point_data()
    levels = (
        {threshold: 1.0}
        if threshold
        else {share * scale["vmax"]: opacity for share, opacity in ((0.15, 0.15), (0.4, 0.3), (0.7, 1.0))}
    )
    look = {"scalars": "activity", "cmap": _COLOURS, "clim": (0, scale["vmax"]), "ambient": 0.3, "smooth_shading": True}
    for level, opacity in sorted(levels.items(), reverse=True):
        if (surface := grid.contour([level], scalars="activity")).n_cells:
            bar = stage.colour_bar(style.label(model, plain=True))
            plotter.add_mesh(surface, opacity=opacity, scalar_bar_args=bar, name=f"surface {opacity}", **look)
    stage.frame(plotter, box, origin, title, names=_STACK_AXES if title == _STACK else _AXES)


def draw_scene(figure: "Figure", stored: Survey | Result, threshold: float | None) -> None:
    """The greatest activity along each axis, for a machine where VTK cannot draw."""
    model = _shown_in_3d(stored)[0]
    figure.set_size_inches(11, 4.5)
    for axes, axis, name in zip(figure.subplots(1, 3), "zyx", ("the feet", "the front", "the left"), strict=True):
        image = axes.imshow(model.max(axis), origin="upper" if axis == "z" else "lower", **_scale(model))
        axes.set(title=f"Maximum, seen from {name}", xticks=[], yticks=[])
    figure.colorbar(image, ax=figure.axes, label=style.label(model), shrink=0.7)


PICTURES = (
    style.Picture(
        "Data and fit", "One row's sinogram. The residual should be speckle, with no arcs or bands.", draw_sinograms
    ),
    CURVES,
    style.Picture(
        "Model", "Through the hottest spot. The axes point to the patient's left, back and head.", draw_model
    ),
    style.Picture("Slices", "From head to feet, seen from the feet, with the front at the top.", draw_montage),
)


def main_picture(stored: Survey | Result) -> Callable[..., Any]:
    """Three slices for a result, and a sinogram for a survey."""
    return draw_model if isinstance(stored, Result) else draw_sinograms
