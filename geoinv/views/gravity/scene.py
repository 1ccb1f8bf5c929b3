"""A density model in 3-D: slices, the bodies beyond a threshold, and the stations."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.grids import model_grid, station_points
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey
from geoinv.views import stage, style
from geoinv.views.gravity.core import core_model, is_under_profile, main_anomalies

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure


def scene_panels(stored: Survey | Result) -> int:
    """Slices would hide the bodies, so each gets a panel."""
    return 1 if core_model(stored) is None else 2


def build_scene(plotter: "pyvista.Plotter", stored: Survey | Result, threshold: float | None) -> None:
    """Slices on the left; the bodies under the stations on the right. Both are about a local origin."""
    model, box = core_model(stored), _box(stored)
    origin = box.mean(axis=0)
    if model is not None:
        grid, limit = model_grid(model, origin), style.symmetric_limit(model.values)
        colours: dict[str, Any] = {
            "scalars": model.name,
            "cmap": style.SIGNED_COLOURS,
            "clim": (-limit, limit),
        }
        rock = grid.extract_cells(np.flatnonzero(np.isfinite(model.values)))
        cell = main_anomalies(model)[0]
        x, y, z = Frame.of(model).to_survey(np.array([float(cell[axis]) for axis in "xyz"])) - origin
        cuts = rock if is_under_profile(stored) else rock.slice_orthogonal(x=x, y=y, z=z).combine()
        bar = stage.colour_bar(style.label(model, plain=True))
        plotter.add_mesh(cuts, ambient=0.65, diffuse=0.4, scalar_bar_args=bar, name="slices", **colours)
        stage.frame(
            plotter,
            box,
            origin,
            "The model, cut short along strike" if is_under_profile(stored) else "Slices through the strongest cell",
        )

        plotter.subplot(0, 1)
        bodies = grid.extract_cells(np.flatnonzero(np.abs(model.values) >= _level(model, threshold)))
        if bodies.n_cells:
            plotter.add_mesh(bodies, ambient=0.3, diffuse=0.75, show_scalar_bar=False, name="bodies", **colours)
    stations = station_points(stored, origin)
    plotter.add_points(
        stations,
        scalars="gravity",
        cmap=style.RISING_COLOURS,
        point_size=float(np.clip(90 / np.sqrt(stations.n_points), 2, 8)),
        scalar_bar_args=stage.colour_bar("Gravity at the stations (mGal)"),
        name="stations",
    )
    stage.frame(plotter, box, origin, "Stations" if model is None else _title(stored, _level(model, threshold)))


def draw_scene(figure: "Figure", stored: Survey | Result, threshold: float | None) -> None:
    """The same bodies and stations in Matplotlib, for a machine where VTK cannot draw."""
    model, box = core_model(stored), _box(stored)
    axes, unit = stage.frame_axes(figure, box)
    survey = survey_of(stored)
    dots = axes.scatter(*survey.positions().T / unit.metres, c=survey["gravity"], s=8, depthshade=False, zorder=3)
    figure.colorbar(dots, ax=axes, label="Gravity (mGal)", shrink=0.6)
    if model is not None:
        limit, level = style.symmetric_limit(model.values), _level(model, threshold)
        cells = model.where(abs(model) >= level).to_dataframe().dropna().reset_index()
        centres = Frame.of(model).to_survey(cells[["x", "y", "z"]].to_numpy()).T / unit.metres
        colours = {"cmap": style.SIGNED_COLOURS, "vmin": -limit, "vmax": limit}
        bodies = axes.scatter(*centres, c=cells[model.name], marker="s", s=30, depthshade=False, **colours)
        figure.colorbar(bodies, ax=axes, label=style.label(model), shrink=0.6, pad=0.1)
        axes.set_title(_title(stored, level))


def _level(model: xr.DataArray, threshold: float | None) -> float:
    return style.symmetric_limit(model.values) / 2 if threshold is None else abs(threshold)


def _title(stored: Survey | Result, level: float) -> str:
    subject = "Bodies" if isinstance(stored, Result) else "True model: bodies"
    return f"{subject} beyond +/-{style.rounded(level)} kg/m3"


def _box(stored: Survey | Result) -> Floats:
    """The lowest and the highest corner of all that is drawn."""
    points = survey_of(stored).positions()
    if (model := core_model(stored)) is not None:
        corners = np.array(list(product(*(edges[[0, -1]] for edges in Mesh.of(model).edges))))
        points = np.vstack([points, Frame.of(model).to_survey(corners)])
    return stage.box_around(points)
