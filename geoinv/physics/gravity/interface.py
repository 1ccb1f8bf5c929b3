"""The inversion of gravity for the depth of one surface, such as a basement or the Moho.

Depths are in metres, positive down from the ground. The contrast is the density below the surface less that above,
in kg/m3. An endless slab of thickness t attracts with 2 pi G t times its contrast, and that formula gives both the
depth to start from and the scale on which known depths are fitted beside the gravity. Where the contrast changes
with depth, its integral over the slab takes the place of that product; see `compaction`.
"""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Integers
from geoinv.data.mesh import Frame, Mesh
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.messages import InputError, Progress
from geoinv.physics import appraisal, outliers
from geoinv.physics.gravity import (
    airborne,
    checks,
    compaction,
    costs,
    fading,
    interface_grid,
    investigation,
    profiles,
    surfaces,
    underfit,
)
from geoinv.physics.gravity.depth_transforms import CompactedDepth, LogDepth, SoftplusDepth
from geoinv.physics.gravity.effects import Screen
from geoinv.physics.gravity.graded_surface import N_FACES, GradedSurface
from geoinv.physics.gravity.ground import Surface, station_spacing
from geoinv.physics.gravity.options import NEEDED_BY_AN_INTERFACE, Options
from geoinv.physics.gravity.reduction import SLAB_GRADIENT
from geoinv.physics.gravity.regional import trend
from geoinv.physics.gravity.stations import measured
from geoinv.physics.gravity.wells import Wells, wells_on
from geoinv.physics.plan import Fits, Outline, Plan, Route, coarser_cells, like, noise_scale, variable
from geoinv.solvers.problem import LinearProblem, NonlinearProblem
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.screening.candidates import Candidates
from geoinv.solvers.solution import Solution

# A step trusts a linearization, so it changes no depth by more than a factor of 4.5, or 1.5 times a basin's depth.
_LONGEST_STEP = 1.5
_DEEPEST = 20  # times the starting depth, plus the grid's width: the FFT's layers reach so far, to hold any trial

_WELL_PRECISION = 0.1  # a known depth is fitted this much more closely than the same depth of slab in the data

# GCV takes few effective parameters where more would not help the fit. With more than this share of the data's number,
# a somewhat poor fit is rather that of an anomaly that is too sharp for the stations.
_FEW_PARAMETERS = 0.3


class InterfacePlan(Plan):
    """The plan for an interface, on a grid of vertical prisms.

    The unknown is a transform of the depth that keeps the surface below the ground; see `depth_transforms`.
    """

    noise_unit = "mGal"

    def __init__(self, survey: Survey, options: Options) -> None:
        if (options.contrast is None and options.contrast_table is None) or options.reference_depth is None:
            raise InputError(f"An interface needs {NEEDED_BY_AN_INTERFACE}")
        self.survey = survey
        self.options = options
        self._law = compaction.law_of(options)
        self._is_graded = not isinstance(self._law, compaction.Uniform)
        self._contrast = self._law.greatest
        self._readings = measured(survey, options.regional)
        self._measured, stations, self._data, self._errors, self._stated_noise = self._readings
        self._regional = options.regional or "none"
        checks.check_level(survey, options.regional)
        self._ground_heights = airborne.ground_heights(survey, self._measured)

        self._is_profile = profiles.is_profile(stations)
        self._frame = profiles.frame_along(stations) if self._is_profile else Frame()
        self._stations = np.ascontiguousarray(self._frame.to_local(stations))
        cell_size = options.cell_size or interface_grid.default_cell_size(self._stations, self._is_profile)
        self.mesh = self._grid(cell_size)

        self._is_basin = options.reference_depth == 0
        fading.check_reference_depth(self._law, options.reference_depth)
        self._start = self._starting_depth(options.reference_depth)
        self._is_beyond_reach = fading.check_anomaly(self._law, options.reference_depth, self._data, self._regional)
        self._transform = self._depth_transform()
        self._smoothing = options.smoothing
        if self._smoothing is None:
            self._smoothing = self._default_smoothing(cell_size)
        chosen = {"cell_size": cell_size, "smoothing": self._smoothing, "regional": self._regional}
        self.settings = {
            name: value for name, value in vars(options).items() if name not in ("weighting", "anisotropy")
        }
        self.settings |= chosen | {"reference": self._start}

    def _depth_transform(self) -> LogDepth | SoftplusDepth | CompactedDepth:
        if not self._is_basin:
            return LogDepth()
        relief = float(np.ptp(self._data)) / abs(SLAB_GRADIENT * self._contrast)
        return CompactedDepth(SoftplusDepth(relief), self._law) if self._is_graded else SoftplusDepth(relief)

    def _default_smoothing(self, cell_size: float) -> float:
        """Return the smoothing length in m. Over greater distances, the penalty draws the surface to the reference."""
        # Gravity shows no detail finer than the stations, the cells or the depth of its source.
        even_spacing, _ = station_spacing(self._stations)
        finest_detail = 2 * max(even_spacing, cell_size, self._start)
        if not self._is_basin:
            return finest_detail
        # A basin does not return to any typical depth, so within the survey only its slopes are penalized.
        return max(finest_detail, float(np.ptp(self._stations[:, :2], axis=0).max()))

    def _starting_depth(self, reference_depth: float) -> float:
        """Return the uniform depth, in m, that is both the first model and the reference model."""
        depth = self._typical_depth(reference_depth)  # which checks the contrast's sign, even if a depth was given
        given = self.options.reference
        if isinstance(given, float) and given:
            depth = given
        if not depth > 0:
            raise InputError("The interface needs a positive depth to start from. Give it with --reference M.")
        return depth

    def _typical_depth(self, reference_depth: float) -> float:
        """Estimate the depth, in m, from the typical anomaly by the slab formula.

        A regional field takes up the level of the anomaly, so with one the estimate is the median of the known
        depths, or else the `reference_depth`, at which the anomaly is zero.
        """
        if self._regional != "none":
            known = self.options.known_depths
            return reference_depth if known is None else float(np.median(known[:, 2]))
        slab_depths = self._law.depth_with(self._law.integral(reference_depth) - self._data / SLAB_GRADIENT)
        depth = float(np.median(slab_depths))
        if self._is_basin:
            # Most stations may stand on the flanks, where the noise decides the sign. The cubes heed the anomaly.
            is_below_ground = slab_depths.mean() > 0 or np.sum(slab_depths**3) > 0
            depth = float(np.maximum(slab_depths, 0).mean()) if is_below_ground else 0
        if depth <= 0:
            raise InputError(
                "With this contrast the anomaly would put the interface above the ground. The contrast is the density "
                "below less that above, so a basin of light sediment has a positive one."
            )
        return depth

    # What is as large as the grid waits until the job is known to fit.
    @cached_property
    def _ground(self) -> Floats:
        """The elevation of the ground over each (y, x) cell, in m, interpolated between the stations."""
        east, north, _ = self.mesh.centres
        points = np.column_stack([self._stations[:, :2], self._ground_heights])
        surface = profiles.surface_along(points) if self._is_profile else Surface(points)
        return surface.at(east, north[:, None])

    @cached_property
    def _zero_level(self) -> Floats:
        """The elevation, in m, at which the interface gives no anomaly."""
        return surfaces.zero_level(self._ground, float(np.median(self._ground_heights)), self.options.reference_depth)

    def _grid(self, cell_size: float) -> Mesh:
        return interface_grid.grid_under(self._stations, cell_size, self._is_profile)

    @cached_property
    def _wells(self) -> Wells:
        """The known depths that lie within the survey, with their footprints."""
        return wells_on(self.mesh, self._frame, self.options.known_depths, self._is_profile)

    def _layered(self, grid: Mesh) -> Mesh:
        """Return the mesh of layers on which the FFT holds the surface."""
        deepest = float(np.ptp(grid.x)) + _DEEPEST * self._start
        return surfaces.layered_mesh(grid, self._ground_heights, deepest)

    def _routes_on(self, grid: Mesh) -> list[Route]:
        layered = None if self._is_profile else self._layered(grid)
        return costs.interface_routes(self._stations, grid, layered, N_FACES if self._is_graded else 1)

    @cached_property
    def routes(self) -> list[Route]:
        """The routes are a stored Jacobian and, under a map, the FFT."""
        return self._routes_on(self.mesh)

    @property
    def outline(self) -> Outline:
        """Known depths are data too, and are in no block of stations."""
        n_wells = self._wells.depths.size
        return Outline(self._data.size + n_wells, self.mesh.shape[1:], has_positions=not n_wells)

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self.survey, self._readings, self.options.effects, n_further=self._wells.depths.size)

    @property
    def candidates(self) -> Candidates:
        """The stations' own errors. Known depths are trusted."""
        return self._screen.candidates

    def check(self, route: Route) -> None:
        """Refuse known depths that are somewhere else, and bounds that are not depths."""
        _ = self._wells, self.candidates
        if self.options.bounds is not None and self.options.bounds[1] <= 0:
            raise InputError("--bounds for an interface are depths in metres, positive down.")

    def describe(self) -> dict[str, Any]:
        """Return the number of prisms, and their counts along x and y."""
        return {"n_cells": self.mesh.n_cells, "mesh_shape": self.mesh.shape[:0:-1]}

    def way_out(self, fits: Fits) -> str:
        """Advise a cell size at which the job would fit."""
        return coarser_cells(self.settings["cell_size"], lambda size: self._routes_on(self._grid(size)), fits)

    def _surface(self, stations: Floats, operator: str) -> surfaces.ExactSurface | surfaces.FastSurface | GradedSurface:
        """Return what computes the gravity at these stations, for each kg/m3 of the greatest contrast."""
        uniform = (
            surfaces.FastSurface(stations, self._layered(self.mesh), self._zero_level, self._ground)
            if operator == "fft"
            else surfaces.ExactSurface(stations, self.mesh, self._zero_level)
        )
        return GradedSurface(uniform, self._law, self._zero_level, self._ground) if self._is_graded else uniform

    def problem(self, route: Route, progress: Progress) -> NonlinearProblem:
        """Pose gravity against the unknowns. Known depths follow the stations as data, in mGal by the slab formula."""
        footprints, depths = self._wells
        # A well counts for as much as the contrast at its depth, but it still holds where that has faded.
        shares = np.maximum(self._law.at(depths) / self._contrast, compaction.FADED)
        mgal_per_metre = SLAB_GRADIENT * abs(self._contrast) * shares
        n_stations = self._data.size
        ground = self._ground.ravel()
        surface = self._surface(self._stations, route.operator)

        def split(rows: Integers | None) -> tuple[Integers, Floats]:
            """Return the stations among these rising rows, and the matrix from depths to the wells among them."""
            if rows is None:
                rows = np.arange(n_stations + depths.size)
            wells = rows[rows >= n_stations] - n_stations
            return rows[rows < n_stations], mgal_per_metre[wells, None] * footprints[wells]

        def forward(model: Floats, rows: Integers | None) -> Floats:
            stations, well_matrix = split(rows)
            depth = self._transform.depth(model)
            return np.append(self._contrast * surface.gravity(ground - depth, stations), well_matrix @ depth)

        def jacobian(model: Floats, rows: Integers | None) -> Any:
            stations, well_matrix = split(rows)
            heights = ground - self._transform.depth(model)
            slope = self._transform.slope(model)  # of the depth; that of the height is its negative
            return surface.jacobian(heights, stations, -self._contrast * slope, well_matrix * slope)

        regional = trend(self._stations, self._stations, self._regional, self._is_profile)
        linear = LinearProblem(
            matrix=None,
            data=np.append(self._data, mgal_per_metre * depths),
            relative_errors=np.append(self._errors, np.full(depths.size, _WELL_PRECISION)),
            regularization=Regularization(
                self.mesh.widths[1::-1], [self._smoothing or 0] * 2, np.ones(self.mesh.n_cells)
            ),
            reference=np.full(self.mesh.n_cells, self._transform.unknown(self._start)),
            unpenalized=np.vstack([regional, np.zeros((depths.size, regional.shape[1]))]),
            stated_noise=self._stated_noise,
            bounds=self._bounds(),
            positions=None if depths.size else self._stations[:, :2],
        )
        return NonlinearProblem(forward, jacobian, linear, longest_step=_LONGEST_STEP)

    def _bounds(self) -> tuple[float, float] | None:
        """Return the limits of the unknowns, if the depth has any."""
        if self.options.bounds is None:
            return None
        low, high = self.options.bounds
        least = self._transform.unknown(low) if low > 0 else -np.inf
        return least, self._transform.unknown(high)

    def _warn_of_underfit(self, solution: Solution, depth: Floats) -> None:
        """Warn if a surface at these depths cannot fit the data, and say what may keep it from that."""
        is_sound, gravity = self._screen.sound_data(solution)
        limits = underfit.limits_of(depth, self.options.bounds, self._stations, self.settings["cell_size"])
        may_be_sharp = not limits and (solution.degrees_of_freedom or 0) > _FEW_PARAMETERS * self._data.size
        limits = limits or [
            "One surface below the ground may not explain them: check --contrast and --reference-depth, and whether "
            "they need --regional."
        ]
        underfit.warn_of_underfit(solution, self._stations[is_sound], gravity, limits, only_if_gross=may_be_sharp)

    def _cells_under_stations(self) -> Integers:
        """Return the flat index of the prism under each station."""
        columns = np.searchsorted(self.mesh.x, self._stations[:, 0]) - 1
        rows = np.searchsorted(self.mesh.y, self._stations[:, 1]) - 1
        return rows * self.mesh.shape[2] + columns

    def _graded_variables(self, depth: Floats) -> dict[str, xr.Variable]:
        """Return what follows from these (y, x) depths by a contrast that changes with depth."""
        mass = self._law.integral(self._ground - self._zero_level) - self._law.integral(depth)
        return {
            "interface_contrast": variable(("y", "x"), self._law.at(depth), "kg/m3", "contrast at the interface"),
            "excess_mass": variable(("y", "x"), mass, "kg/m2", "mass between the zero level and the interface"),
        }

    def products(self, solution: Solution, route: Route) -> Products:
        """Return the depth below the ground, and the fit at every station, even one that has no reading."""
        observed = self.survey["gravity"]
        depth = self._transform.depth(solution.model)
        stations = np.ascontiguousarray(self._frame.to_local(self.survey.positions()))
        regional = trend(stations, self._stations, self._regional, self._is_profile) @ solution.coefficients

        predicted = regional.copy()
        predicted[self._measured] = solution.predicted[: self._data.size]
        unmeasured = self._surface(stations[~self._measured], "dense")
        predicted[~self._measured] += self._contrast * unmeasured.gravity(self._ground.ravel() - depth)
        of_effects, attrs = self._screen.account(solution)
        if not self._is_beyond_reach:  # which is the cause of whatever these would find
            self._warn_of_underfit(solution, depth)
            fading.check_depths(self._law, depth[self._cells_under_stations()])

        dims = ("y", "x")
        model = self.mesh.model("interface_depth", depth).isel(z=0, drop=True)
        model.attrs |= self._frame.attrs | {"contrast": self._contrast}
        variables = {
            "ground": variable(dims, self._ground, "m", "elevation of the ground"),
            "zero_level": variable(dims, self._zero_level, "m", "elevation at which the interface gives no anomaly"),
            "predicted": like(observed, predicted, "predicted gravity"),
            "residual": like(observed, observed.values - predicted, "observed less predicted gravity"),
            **of_effects,
        }
        if self._is_graded:
            model.attrs["contrast_in_words"] = self._law.words
            variables |= self._graded_variables(model.values)
        variables["outlier"] = outliers.flagged(solution, self._measured, "station")
        slope = self._transform.slope(solution.model).reshape(model.shape)
        # With a basin's long smoothing, the data remove much of the prior variance even far from any station.
        seen = investigation.within_reach(self.mesh, self._stations, self._is_profile) if self._is_basin else None
        variables |= appraisal.variables(solution.appraisal, model, np.asarray, to_model_units=slope, constrained=seen)
        if solution.coefficients.size:
            variables["regional"] = like(observed, regional, "regional field, part of the predicted gravity")
        return Products(model, variables, attrs | {"noise_scale": noise_scale(solution.noise, self._stated_noise)})
