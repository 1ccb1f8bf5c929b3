"""The inversion of gravity for density contrasts in a volume, in a section, or beside a fault."""

import json
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geoinv import cluster
from geoinv.arrays import Floats, Mask
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.messages import InputError, Progress, counted, warn
from geoinv.physics import appraisal, cell_bounds, findings, outliers
from geoinv.physics.bodies import Body
from geoinv.physics.gravity import airborne, bodies, checks, costs, investigation, meshing, operator, profiles, underfit
from geoinv.physics.gravity.control import Control
from geoinv.physics.gravity.effects import Screen
from geoinv.physics.gravity.ground import Surface
from geoinv.physics.gravity.hole_control import PlacedHoles
from geoinv.physics.gravity.options import Options
from geoinv.physics.gravity.prior_field import prior_field
from geoinv.physics.gravity.regional import trend
from geoinv.physics.gravity.sensitivity import Sensitivity, whole_matrix
from geoinv.physics.gravity.stations import measured
from geoinv.physics.gravity.weighting import depth_scale, sensitivity_scale
from geoinv.physics.plan import Fits, Outline, Plan, Route, coarser_cells, like, noise_scale, variable
from geoinv.settings import Conflict
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.screening.candidates import Candidates
from geoinv.solvers.solution import Solution


class VolumePlan(Plan):
    """The plan for density contrasts, in kg/m3: the mesh, the ground, and the weights of the cells."""

    noise_unit = "mGal"

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey = survey
        self.options = options
        readings = measured(survey, options.regional)
        self._measured, stations, self._data, self._errors, self._stated_noise = readings
        self._screen = Screen(survey, readings, options.effects)

        self._model = _kind_of_model(stations, options)
        self._is_volume = self._model == "volume"
        self._regional = options.regional or checks.default_regional(
            stations, self._data, self._is_volume, checks.is_relative(survey)
        )
        self._frame = Frame() if self._is_volume else profiles.frame_along(stations)
        self._stations = self._frame.to_local(stations)
        self._station_surface = Surface(self._stations) if self._is_volume else profiles.surface_along(self._stations)
        self._surface = self._ground_surface(stations)
        checks.check_bounds(options.bounds)
        self.mesh, cell_size, depth = self._choose_mesh(stations)

        dx, dy, dz = (widths.min() for widths in self.mesh.widths)
        self._cell_size = float({"volume": np.sqrt(dx * dy), "section": dx, "fault": dz}[self._model])
        self._smoothing = options.smoothing
        if self._smoothing is None:
            self._smoothing = meshing.default_smoothing(self._stations, self._cell_size, depth)
        chosen = {"cell_size": cell_size, "depth": depth, "smoothing": self._smoothing}
        self.settings: dict[str, Any] = vars(options) | chosen | {"regional": self._regional, "model": self._model}

    # What is as large as the mesh waits until the job is known to fit.
    @cached_property
    def _ground(self) -> Floats:
        """The elevation of the ground over each (y, x) column, in m."""
        east, north, _ = self.mesh.centres
        return self._surface.at(east, north[:, None])

    @cached_property
    def _is_rock(self) -> Mask:
        """The cells whose centres are below the ground. The rest are air."""
        is_rock = self.mesh.centres[2][:, None, None] < self._ground
        if not is_rock.any():
            raise InputError(
                f"The whole mesh is above the ground: its base is at {self.mesh.z[0]:g} m, and the ground is "
                f"at most {self._ground.max():g} m. Heights are elevations, positive up."
            )
        return is_rock

    def _ground_surface(self, stations: Floats) -> Surface:
        """Return the ground in the mesh's frame: the topography if there is any, and else that under the stations.

        `stations` are in the survey's coordinates, as the topography is.
        """
        topography = self.options.topography
        if topography is None:
            points = np.column_stack([self._stations[:, :2], airborne.ground_heights(self.survey, self._measured)])
            if np.array_equal(points, self._stations):
                return self._station_surface
            return Surface(points) if self._is_volume else profiles.surface_along(points)
        ground = Surface(topography)
        checks.check_topography(stations, topography, ground)
        if self._is_volume:
            return ground
        under_stations = ground.at(stations[:, 0], stations[:, 1])
        return profiles.surface_along(np.column_stack([self._stations[:, :2], under_stations]))

    def _choose_mesh(self, stations: Floats) -> tuple[Mesh, float | None, float | None]:
        """Return the mesh, and the cell size and the depth that made it, in m. Either is None if it had no part."""
        options = self.options
        if options.mesh is not None:
            checks.check_mesh(stations, options.mesh)
            return options.mesh, None, None
        depth = options.depth or meshing.default_depth(self._stations)
        if self._model == "fault":
            return profiles.fault_mesh(self._stations, self._data, options.fault_position, depth), None, depth
        cell_size = options.cell_size or self._default_cell_size(depth)
        return self._automatic_mesh(cell_size, depth), cell_size, depth

    def _default_cell_size(self, depth: float) -> float:
        if self._is_volume:
            return meshing.default_cell_size(self._stations, self._surface, depth)
        return profiles.default_cell_size(self._stations)

    def _automatic_mesh(self, cell_size: float, depth: float) -> Mesh:
        if self._is_volume:
            return meshing.automatic_mesh(self._stations, self._surface, cell_size, depth)
        along = self._stations[:, 0]
        return profiles.section_mesh(self._stations, self._surface.at(along, np.zeros_like(along)), cell_size, depth)

    @cached_property
    def routes(self) -> list[Route]:
        """The routes are exact GCV on the stored matrix, and Lanczos steps on each operator."""
        return costs.volume_routes(self._stations, self.mesh, self._is_volume)

    @property
    def outline(self) -> Outline:
        """The data are the stations, and the unknowns are all the cells, air included."""
        return Outline(self._data.size, self.mesh.shape, has_positions=True)

    @property
    def candidates(self) -> Candidates:
        """The stations' own errors."""
        return self._screen.candidates

    def check(self, route: Route) -> None:
        """Refuse a mesh that holds no rock, a reference model that is somewhere else, and bounds that conflict."""
        if self.mesh.centres[2][0] >= self._surface.lowest:  # or else there is rock, whatever the ground's shape
            _ = self._is_rock
        if isinstance(self.options.reference, xr.DataArray):
            _ = self._reference
        _ = self.candidates, self._control

    def describe(self) -> dict[str, Any]:
        """Return the number of cells below the ground, the counts of all cells along x, y and z, and any control."""
        east, north, up = self.mesh.centres
        layers_of_rock = np.searchsorted(up, self._surface.roughly_at(east, north[:, None]))
        size = {"n_cells": int(layers_of_rock.sum()), "mesh_shape": self.mesh.shape[::-1]}
        return size | ({"control": self._control.remarks()} if self._control else {})

    def way_out(self, fits: Fits) -> str:
        """Advise a cell size at which the job would fit."""

        def routes_at(size: float) -> list[Route]:
            mesh = self._automatic_mesh(size, self.settings["depth"])
            return costs.volume_routes(self._stations, mesh, self._is_volume)

        return coarser_cells(self.settings["cell_size"], routes_at, fits)

    def problem(self, route: Route, progress: Progress) -> LinearProblem:
        """Build the operator and the regularization."""
        matrix: Any
        if route.operator == "dense" and (route.traits.is_factorized or not cluster.worker_count()):
            matrix = whole_matrix(self._stations, self.mesh, progress)
        else:
            progress("Building the operator", 0.0)
            matrix = Sensitivity(self._stations, self.mesh, self._is_rock, route.operator)
        if self.options.weighting == "depth":
            scale = depth_scale(self.mesh, self._station_surface, self._cell_size, self._model)
        else:
            scale = sensitivity_scale(self.mesh, matrix, self._errors)
        scale = np.where(self._is_rock, scale, 0)  # which holds the air at zero
        lengths = (self._smoothing or 0) * np.array([1 / self.options.anisotropy, 1, 1])
        penalty = Regularization(self.mesh.widths[::-1], list(lengths), scale / scale.max())
        problem = LinearProblem(
            matrix=matrix,
            data=self._data,
            relative_errors=self._errors,
            regularization=penalty,
            reference=self._reference.ravel(),
            unpenalized=self._trend(self._stations),
            stated_noise=self._stated_noise,
            bounds=self.options.bounds,
            positions=self._stations[:, :2],
            stationary=prior_field(self._stations, self.mesh, penalty, lengths[-1]) if self._is_volume else None,
        )
        control = self._control
        return problem.controlled(control.low, control.high, control.reference) if control else problem

    @cached_property
    def _reference(self) -> Floats:
        """The reference contrast of each cell, in kg/m3. It is zero in the air, and beyond a model that was given."""
        reference = self.options.reference
        if not isinstance(reference, xr.DataArray):
            return np.where(self._is_rock, reference, 0.0)
        values = self.mesh.sample(reference, self._frame)
        uncovered = self._is_rock & np.isnan(values)
        if uncovered.sum() == self._is_rock.sum():
            raise Conflict("The reference model does not overlap the mesh. Check its coordinates.", "reference")
        if uncovered.any():
            warn(f"The reference model leaves out {counted(int(uncovered.sum()), 'cell')}; it is zero there.")
        return np.where(self._is_rock, np.nan_to_num(values), 0.0)

    @cached_property
    def _control(self) -> Control | None:
        """What bounds the cells one by one, if anything does."""
        options = self.options
        if options.lower_bound is None and options.upper_bound is None and options.drill_holes is None:
            return None
        bounds = cell_bounds.CellBounds(options, self.mesh, self._frame, self._is_rock)
        holes = None
        if options.drill_holes is not None:
            holes = PlacedHoles(self.survey, options, self.mesh, self._frame, self._is_rock, self._surface)
        reference = np.where(self._is_rock, self._reference, np.nan)
        return Control(options, self.mesh, bounds, holes, reference, self._stations, self._data)

    def _trend(self, stations: Floats) -> Floats:
        """Return the terms of the regional field, as columns."""
        return trend(stations, self._stations, self._regional, not self._is_volume)

    def products(self, solution: Solution, route: Route) -> Products:
        """Return the model with NaN in the air, the ground, and the fit at every station."""
        observed = self.survey["gravity"]
        stations = self.survey.positions()
        model = self._labelled(solution.model)
        regional = self._trend(self._frame.to_local(stations)) @ solution.coefficients
        predicted = regional.copy()
        predicted[self._measured] = solution.predicted
        if not self._measured.all():
            predicted[~self._measured] += operator.gravity(stations[~self._measured], model)
        of_effects, attrs = self._screen.account(solution)
        is_sound, gravity = self._screen.sound_data(solution)
        checks.check_model(model.values)
        if not (self._control and self._control.warn_of_contradiction(solution)):
            underfit.warn_of_underfit(solution, self._stations[is_sound], gravity, self._limits(model))
        variables = {
            "ground": variable(("y", "x"), self._ground, "m", "elevation of the ground"),
            "predicted": like(observed, predicted, "predicted gravity"),
            "residual": like(observed, observed.values - predicted, "observed less predicted gravity"),
            **of_effects,
        }
        variables["outlier"] = outliers.flagged(solution, self._measured, "station")
        if solution.appraisal is not None:
            anomaly = solution.predicted - regional[self._measured]
            anomaly -= findings.total_errors(solution.findings, anomaly.size)
            variables |= self._appraisal(solution, model, anomaly, is_sound)
        if solution.coefficients.size:
            variables["regional"] = like(observed, regional, "regional field, part of the predicted gravity")
        if self._control:
            variables |= self._control.variables(model)
            cell_bounds.narrow_appraisal(variables, self._control.low, self._control.high)
            findings.add_remarks(attrs, self._control.remarks() + self._control.remarks_on_reach())
        attrs["bodies"] = json.dumps(self._bodies(model, solution))
        return Products(model, variables, attrs | {"noise_scale": noise_scale(solution.noise, self._stated_noise)})

    def _bodies(self, model: xr.DataArray, solution: Solution) -> list[Body]:
        """Return the bodies that the sound data need, but for those of a sign that the bounds forbid."""
        is_sound, gravity = self._screen.sound_data(solution)
        stations = self.survey.positions()[self._measured][is_sound]
        effects = self._screen.columns(solution)[is_sound]
        found = bodies.find_bodies(model, self._ground, stations, gravity, self._errors[is_sound], effects)
        low, high = self.options.bounds or (-np.inf, np.inf)
        if self._control:
            low, high = self._control.low[self._is_rock].min(), self._control.high[self._is_rock].max()
        reference = float(np.median(self._reference))
        return [body for body in found if (high > reference if body["peak"] > 0 else low < reference)]

    def _limits(self, model: xr.DataArray) -> list[str]:
        """Return a sentence for each thing that may keep this model from fitting the data."""
        if self._model == "fault":
            return ["Level layers beside one fault may not explain them: check --fault-position, or try a section."]
        limits = underfit.limits_of(model.values, self.options.bounds, self._stations, self._cell_size)
        if self._ground.min() - self.mesh.z[0] < meshing.default_depth(self._stations) / 2:
            limits.append("The mesh may end above the sources: try a greater --depth.")
        return limits

    def _appraisal(
        self, solution: Solution, model: xr.DataArray, anomaly: Floats, used: Mask
    ) -> dict[str, xr.Variable]:
        """Return the appraisal, and the depth of investigation from the model's `anomaly` at the `used` stations."""
        errors = solution.noise * self._errors[used]
        is_profile = not self._is_volume
        depth = investigation.depth_of_investigation(self.mesh, self._stations[used], anomaly[used], errors, is_profile)
        east, north, _ = self.mesh.centres
        base = self._station_surface.at(east, north[:, None]) - depth
        base = np.where(depth > 0, np.clip(base, self.mesh.z[0], self._ground), self._ground)
        constrained = investigation.constrained_cells(self.mesh, base, model.values - self._reference)
        variables = appraisal.variables(
            solution.appraisal, model, lambda values: self._labelled(values).values, constrained=constrained
        )
        doi = variable(("y", "x"), self._ground - base, "m", "depth of investigation, below the ground")
        return variables | {"doi": doi}

    def _labelled(self, values: Floats) -> xr.DataArray:
        """Return a value for each cell as a model, with NaN in the air."""
        cells = np.where(self._is_rock, values.reshape(self.mesh.shape), np.nan)
        return self.mesh.model("density_contrast", cells).assign_attrs(self._frame.attrs)


def _kind_of_model(stations: Floats, options: Options) -> str:
    """Return 'volume', 'section' or 'fault', and warn if it does not suit the layout of the stations."""
    on_a_line = profiles.is_profile(stations)
    default = "section" if on_a_line and options.mesh is None else "volume"
    model = options.model or default
    if on_a_line and model == "volume":
        warn("The stations lie along one line, so the model says nothing about structure across it.")
    elif not on_a_line and model != "volume":
        warn(f"The stations are not on one straight line. A {model} ignores their offsets from the best one.")
    return model
