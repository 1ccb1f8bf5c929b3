"""A density model in 3-D, under its stations and its ground."""

import numpy as np

from geoinv.arrays import Floats
from geoinv.data.grids import model_grid, surface_points
from geoinv.data.mesh import Frame
from geoinv.data.result import Result, survey_of
from geoinv.data.survey import Survey
from geoinv.views import style
from geoinv.views.gravity.core import core_model, is_under_profile, main_anomalies
from geoinv.views.gravity.interface import under_stations
from geoinv.views.scene import parts
from geoinv.views.scene.parts import Item, Subject


def subject(stored: Survey | Result, is_shared: bool = False) -> Subject:
    """A volume, a section cut short along strike, an interface, or the stations alone."""
    stations = survey_of(stored).positions()
    origin = (stations.min(axis=0) + stations.max(axis=0)) / 2
    shown = stored.residual if isinstance(stored, Result) else stored["gravity"]
    dots = parts.points("stations", stations - origin, shown.values, style.colours_of(shown))
    found = Subject(origin, parts.box_around(stations - origin), [dots], "Stations")
    if isinstance(stored, Result) and "interface_depth" in stored:
        _add_interface(found, stored)
    elif (model := core_model(stored)) is not None and model.name == "density_contrast":
        found.cells, found.keeps = model_grid(model, origin), "beyond"
        found.fill(stored, model, style.colours_of(model, 100))
        if is_under_profile(stored):
            found.title = "The model, cut short along strike"
        else:
            cell = main_anomalies(model.where(style.constrained(stored, model)))[0]
            found.focus = np.array([float(cell[axis]) for axis in "xyz"]) - origin
            found.title, found.threshold = "" if isinstance(stored, Result) else "True model: ", abs(float(cell)) / 2
            found.survey += _topography(stored, model.x.values, model.y.values, origin)
    if found.cells is not None:
        flattest = (1 / 8, 1 / 8, 0 if "interface_depth" in stored else 1 / 8)
        found.box = parts.box_around(np.vstack([stations - origin, parts.corners(found.cells)]), flattest)
        found.exaggeration = parts.stretch_to_show(found.box) if "interface_depth" in stored else 1.0
    return found


def _topography(stored: Survey | Result, x: Floats, y: Floats, origin: Floats) -> list[Item]:
    import pyvista

    if "ground" not in stored or min(x.size, y.size) < 2:
        return []
    points = np.stack([*np.meshgrid(x, y), stored["ground"].sel(x=x, y=y).values], axis=-1) - origin
    return [Item("topography", pyvista.StructuredGrid(*points.T), "tan", opacity=0.2)]


def _add_interface(found: Subject, result: Result) -> None:
    import pyvista

    core = under_stations(result)
    points = surface_points(core) - found.origin
    if len(points) == 1:  # a ribbon, cut short along strike
        half = Frame.of(core.model).axes[1] * np.ptp(core["x"].values) / 20
        points = np.concatenate([points - half, points + half])
    found.cells, found.title = pyvista.StructuredGrid(*points.T), "The interface"

    def between_nodes(values: Floats) -> Floats:
        nodes = np.broadcast_to(values, points.shape[:2]).astype(float)
        return ((nodes[1:, 1:] + nodes[1:, :-1] + nodes[:-1, 1:] + nodes[:-1, :-1]) / 4).ravel()

    found.fill(result, core.model, style.colours_of(core.model, 100), between_nodes)
    found.survey[0] = found.survey[0]._replace(point_size=found.survey[0].point_size / 2)
