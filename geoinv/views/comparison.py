"""The models of several methods side by side, each as one panel on a common colour scale."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.data.mesh import Frame
from geoinv.data.result import Result
from geoinv.data.truth import seen_cells, truth_on_cells
from geoinv.views import style
from geoinv.views.crosshole import for_display as for_radar
from geoinv.views.gravity import core, interface
from geoinv.views.soundings import layout, sections

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Cut = Callable[[xr.DataArray], xr.DataArray]


def draw(figure: "Figure", results: Mapping[str, Result]) -> None:
    """The first result decides where a volume is cut, and with the truth, the range of the colours."""
    first = next(iter(results.values()))
    truth = truth_on_cells(first)
    models = {} if truth is None else {"truth": truth}
    models |= {name + " (not converged)" * (not each.converged): each.model for name, each in results.items()}
    if "depth" in first.model.dims:
        _draw_soundings(figure, first, {name: layout.for_display(model) for name, model in models.items()})
        return
    cut, caption = _cut(first)
    panels = {name: for_radar(cut(model)) for name, model in models.items()}
    if (shown := next(iter(panels.values()))).ndim == 1:
        _draw_curves(figure, panels)
    else:
        _draw_images(figure, panels, for_radar(cut(first.model)), first.kind, shown)
    figure.suptitle(caption, fontsize="medium")


def _cut(result: Result) -> tuple[Cut, str]:
    """How to take a plane from a model, and what that plane is."""
    model = result.model
    if model.name == "interface_depth":
        inner = interface.under_stations(result).model
        return lambda each: each.sel(x=inner.x, y=inner.y).squeeze(), ""
    if result.kind == "gravity":
        trimmed = core.core_model(result)
        inner = model if trimmed is None or model.sizes["x"] == 1 else trimmed
        north = float(core.extremes(inner)[0].y)
        caption = f"Section at northing {north:.0f} m, through the strongest cell" * (model.sizes["y"] > 1)
        return lambda each: each.sel(x=inner.x, z=inner.z).sel(y=north, method="nearest").squeeze(), caption
    if result.kind == "spect":
        level = int(model.max(("x", "y")).argmax("z"))  # type: ignore[arg-type]
        return lambda each: each.isel(
            z=level
        ), f"The slice with the hottest voxel, at z = {1e3 * float(model.z[level]):.0f} mm"
    seen = seen_cells(result)
    row = int(seen.sum(axis=(0, 2)).argmax())
    return lambda each: each.isel(y=row).squeeze(), "The best covered section" * (model.sizes["y"] > 1)


def _panels(figure: "Figure", count: int, aspect: float) -> list["Axes"]:
    """Axes for panels of this height over their width."""
    columns = min(count, 6 if aspect > 1.3 else 3 if count > 4 or count == 3 else 2)
    rows, width = -(-count // columns), 2.3 if aspect > 1.3 else 4.2
    figure.set_size_inches(width * columns + 1.6, rows * (0.88 * width * float(np.clip(aspect, 0.3, 3)) + 0.4) + 0.8)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes in grid[count:]:
        axes.remove()
    return list(grid[:count])


def _finish(figure: "Figure", panels: list["Axes"], image: Any, model: xr.DataArray) -> Any:
    columns = panels[0].get_gridspec().ncols  # type: ignore[union-attr]
    for number, axes in enumerate(panels):
        is_lowest = number + columns >= len(panels)
        axes.tick_params(labelbottom=is_lowest)
        axes.set(xlabel=axes.get_xlabel() * is_lowest, ylabel=axes.get_ylabel() * (number % columns == 0))
    return figure.colorbar(image, ax=panels, label=style.label(model), extend="both", shrink=0.8)


def _draw_images(
    figure: "Figure", images: dict[str, xr.DataArray], first: xr.DataArray, kind: str, truth: xr.DataArray
) -> None:
    up, across = (str(axis) for axis in first.dims)
    edges = [
        np.append(first[axis] - first[f"d{axis}"] / 2, first[axis][-1] + first[f"d{axis}"][-1] / 2)
        for axis in (across, up)
    ]
    unit = style.LengthUnit.for_extent(float(np.ptp(edges[0])))
    colours: dict[str, Any]
    if first.name == "density_contrast":  # the truth would wash out every smooth model
        limit = 1.3 * style.symmetric_limit(first.values)
        colours = {"cmap": style.SIGNED_COLOURS, "vmin": -limit, "vmax": limit}
    else:
        low, high = np.nanpercentile([first, truth], [0.5, 99.5])
        name = {"activity": "inferno", "interface_depth": "viridis_r"}.get(str(first.name), style.RISING_COLOURS)
        colours = {"cmap": name, "vmin": low, "vmax": high}
    is_turned = bool(Frame.of(first).attrs)
    names = (
        ("x", "y")
        if kind == "spect"
        else ("Distance" if is_turned else "Easting", "Elevation" if up == "z" else "Northing")
    )
    panels = _panels(figure, len(images), float(np.ptp(edges[1]) / np.ptp(edges[0])))
    for axes, (title, values) in zip(panels, images.items(), strict=True):
        image = axes.pcolormesh(edges[0] / unit.metres, edges[1] / unit.metres, values.values, **colours)
        unit.label_axes(axes, *names)
        axes.set(title=title, facecolor=style.AIR_COLOUR, yinverted=kind == "spect")
    _finish(figure, panels, image, first)


def _draw_curves(figure: "Figure", curves: dict[str, xr.DataArray]) -> None:
    """An interface under a profile, or the layers beside a fault."""
    figure.set_size_inches(9, 5)
    axes = figure.subplots()
    for name, curve in curves.items():
        if curve.dims == ("z",):
            axes.plot(curve, curve["z"], label=name)
            axes.set(xlabel=style.label(curve), ylabel="Elevation (m)")
        else:
            axes.plot(curve["x"], curve, label=name)
            axes.set(
                xlabel="Distance along the profile (m)",
                ylabel=style.label(curve),
                yinverted=curve.name == "interface_depth",
            )
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_soundings(figure: "Figure", first: Result, models: dict[str, xr.DataArray]) -> None:
    seen = layout.for_display(first.model).where(seen_cells(first))
    if len(seen) == 1:
        figure.set_size_inches(7, 6.5)
        axes = figure.subplots()
        for name, model in models.items():
            axes.semilogx(*sections.steps(model[0]), label=name, **({"color": "k"} if name == "truth" else {}))
        axes.axhline(float(first["doi"][0]), color="0.5", linestyle=":", label="depth of investigation")
        sections.label_profile(axes, first, seen)
        return
    line, colours = layout.as_line(first), sections.log_colours(seen)
    panels = _panels(figure, len(models), 0.6 if line else 0.9)
    layer = int(np.median(seen.count("depth")) // 2)
    if line is None:
        colours = sections.log_colours(seen[:, layer])
        figure.suptitle(f"At a depth of {style.rounded(float(seen['depth'][layer]), 2)} m", fontsize="medium")
    for axes, (title, model) in zip(panels, models.items(), strict=True):
        if line is None:
            image = style.dot_map(axes, layout.plan_positions(first), model.values[:, layer], is_shared=True, **colours)  # type: ignore[arg-type]
        else:
            image = sections.section_image(axes, first, model, line, colours)
        axes.set_title(title)
    style.plain_log_ticks(_finish(figure, panels, image, seen).ax.yaxis)
