"""The inversion of gravity for density contrasts in a volume."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.messages import InputError, Progress, check_choice, check_positive, counted, warn
from geoinv.physics.gravity import checks, meshing, operator
from geoinv.physics.gravity.ground import Surface, station_spacing
from geoinv.physics.plan import check_memory, like, noise_scale, relative_errors, variable
from geoinv.solvers.problem import LinearProblem, Solution
from geoinv.solvers.regularization import Regularization

# Li and Oldenburg (1998) weight the squared model by depth to a power near -2. Under the
# many stations of a survey, sensitivity falls off more slowly than under one.
_DEPTH_EXPONENT = 1.5
_REGIONAL_TERMS = {"none": 0, "constant": 1, "plane": 3, "quadratic": 6}


@dataclass(frozen=True)
class Options:
    """The settings of a gravity inversion; see `geoinv.invert`."""

    mesh: Mesh | None = None
    cell_size: float | None = None
    depth: float | None = None
    topography: Floats | None = None
    reference: float | xr.DataArray = 0.0
    weighting: str = "depth"
    smoothing: float | None = None
    regional: str = "none"

    def __post_init__(self) -> None:
        check_choice("weighting", self.weighting, ("depth", "sensitivity"))
        check_choice("regional field", self.regional, _REGIONAL_TERMS)
        check_positive("--cell-size", self.cell_size)
        check_positive("--depth", self.depth)
        check_positive("--smoothing", self.smoothing or None)
        if self.mesh is not None and (self.cell_size or self.depth):
            raise InputError("--cell-size and --depth shape the automatic mesh. Give them, or --mesh, not both.")


class Plan:
    """The mesh, the ground and the weights for one survey."""

    methods: tuple[str, ...] = ("tikhonov", "lanczos")
    noise_unit = "mGal"

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey, self.options = survey, options
        self._measured = np.isfinite(survey["gravity"].values)
        self._data = survey["gravity"].values[self._measured]
        self._stations = stations = survey.positions()[self._measured]
        checks.check_data(stations, self._data, self._measured.size, _REGIONAL_TERMS[options.regional])
        std = survey["std"].values[self._measured] if "std" in survey else None
        self._errors, self._stated_noise = relative_errors(std, self._data.size)

        self._station_surface = ground = Surface(stations)
        if options.topography is not None:
            ground = Surface(options.topography)
            checks.check_topography(stations, options.topography, ground)
        cell_size = depth = None
        if options.mesh is None:
            depth = options.depth or meshing.default_depth(stations)
            cell_size = options.cell_size or meshing.default_cell_size(stations, ground, depth)
            self.mesh = meshing.automatic_mesh(stations, ground, cell_size, depth)
        else:
            self.mesh = options.mesh
            checks.check_mesh(stations, self.mesh)
        check_memory(self._bytes_needed(), "Use a larger --cell-size or a coarser mesh, or fewer stations.")

        east, north, up = self.mesh.centres
        self._ground = ground.at(east, north[:, None])
        self._is_rock = up[:, None, None] < self._ground
        if not self._is_rock.any():
            raise InputError(
                f"The whole mesh is above the ground: its base is at {self.mesh.z[0]:g} m, and the ground is "
                f"at most {self._ground.max():g} m. Heights are elevations, positive up."
            )
        self._cell_size = float(np.sqrt(self.mesh.widths[0].min() * self.mesh.widths[1].min()))
        self._smoothing = options.smoothing
        if self._smoothing is None:
            self._smoothing = 2 * max(station_spacing(stations)[0], self._cell_size)
        self._reference = self._reference_model()
        self.settings = vars(options) | {"cell_size": cell_size, "depth": depth, "smoothing": self._smoothing}

    def _bytes_needed(self) -> float:
        n_data, columns = self._data.size, self.mesh.n_cells / self.mesh.shape[0]
        return (4.0 * n_data + 100) * self.mesh.n_cells + 32 * n_data * columns + 40 * n_data**2

    def describe(self) -> dict[str, Any]:
        """The size of the job."""
        return {
            "n_cells": int(self._is_rock.sum()),
            "mesh_shape": self.mesh.shape[::-1],
            "memory_gb": round(self._bytes_needed() / 1e9, 2),
        }

    def problem(self, method: str, progress: Progress) -> LinearProblem:
        """Build the sensitivity matrix and the regularization."""
        matrix = operator.matrix(self._stations, self.mesh, progress)
        by_depth = self.options.weighting == "depth"
        scale = np.where(self._is_rock, self._depth_scale() if by_depth else self._sensitivity_scale(matrix), 0)
        regularization = Regularization(self.mesh.widths[::-1], [self._smoothing or 0] * 3, scale / scale.max())
        trend = self._trend(self._stations)
        return LinearProblem(
            matrix, self._data, self._errors, regularization, self._reference.ravel(), trend, self._stated_noise
        )

    def _depth_scale(self) -> Floats:
        """How much larger a contrast may be in each cell, to make up for its distance from the stations."""
        east, north, up = self.mesh.centres
        below_stations = self._station_surface.at(east, north[:, None]) - up[:, None, None]
        return (np.abs(below_stations) + self._cell_size / 2) ** (_DEPTH_EXPONENT / 2)

    def _sensitivity_scale(self, matrix: Floats) -> Floats:
        squares = np.einsum("ij,ij,i->j", matrix, matrix, self._errors**-2, dtype=float)
        per_volume = np.sqrt(squares).reshape(self.mesh.shape) / self.mesh.volumes
        return np.maximum(per_volume, 1e-8 * per_volume.max()) ** -0.5

    def _reference_model(self) -> Floats:
        reference = self.options.reference
        if not isinstance(reference, xr.DataArray):
            return np.where(self._is_rock, reference, 0.0)
        values = self.mesh.sample(reference)
        uncovered = self._is_rock & np.isnan(values)
        if uncovered.sum() == self._is_rock.sum():
            raise InputError("The reference model does not overlap the mesh. Check its coordinates.")
        if uncovered.any():
            warn(f"The reference model leaves out {counted(int(uncovered.sum()), 'cell')}; it is zero there.")
        return np.where(self._is_rock, np.nan_to_num(values), 0.0)

    def _trend(self, stations: Floats) -> Floats:
        """The terms of the regional field, as columns."""
        horizontal = self._stations[:, :2]
        x, y = ((stations[:, :2] - horizontal.mean(axis=0)) / np.ptp(horizontal, axis=0).max()).T
        return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])[
            :, : _REGIONAL_TERMS[self.options.regional]
        ]

    def products(self, solution: Solution) -> Products:
        """The model with NaN in the air, the ground, and the fit at every station."""
        observed, stations = self.survey["gravity"], self.survey.positions()
        model = self._labelled(solution.model)
        regional = self._trend(stations) @ solution.coefficients
        predicted = regional.copy()
        predicted[self._measured] = solution.predicted
        if not self._measured.all():
            predicted[~self._measured] += operator.gravity(stations[~self._measured], model)
        checks.check_model(model.values)
        variables = {
            "ground": variable(("y", "x"), self._ground, "m", "elevation of the ground"),
            "predicted": like(observed, predicted, "predicted gravity"),
            "residual": like(observed, observed.values - predicted, "observed less predicted gravity"),
        }
        if solution.coefficients.size:
            variables["regional"] = like(observed, regional, "regional field, part of the predicted gravity")
        if self.options.topography is not None:
            meaning = "easting, northing and upward of the given topography"
            variables["topography"] = variable(("topography_point", "direction"), self.options.topography, "m", meaning)
        if isinstance(self.options.reference, xr.DataArray):
            variables["reference"] = like(model, self._labelled(self._reference).values, "reference model")
        return Products(model, variables, {"noise_scale": noise_scale(solution.noise, self._stated_noise)})

    def _labelled(self, values: Floats) -> xr.DataArray:
        return self.mesh.model("density_contrast", np.where(self._is_rock, values.reshape(self.mesh.shape), np.nan))
