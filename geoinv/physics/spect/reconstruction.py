"""The reconstruction of activity from projections.

The geometry and its conventions are in `camera`.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

from geoinv.arrays import Floats, Mask
from geoinv.data.mesh import Mesh
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.data.voxels import CM_PER_M
from geoinv.forms import Form, Traits
from geoinv.messages import InputError, Progress, counted, warn
from geoinv.physics import appraisal, findings, outliers
from geoinv.physics.plan import Fits, Outline, Plan, Route, SurveyOptions, like, without_smoothing
from geoinv.physics.spect import attenuation, checks, collimator, prior, scatter, support
from geoinv.physics.spect.camera import Camera, as_counts, as_projections, check_geometry, field_of_view, voxel_mesh
from geoinv.solvers.emission import expectation_maximization
from geoinv.solvers.problem import EmissionProblem, LinearProblem
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.solution import Solution

_EMPTY = 0.3  # a voxel with this share of null rays holds no activity
_FAINT = 0.02  # of the typical counts; a bin that expects fewer says nothing about the noise
_VOXEL_ERROR = 0.02  # of the typical counts: square voxels cannot project a real object more exactly
_MISFIT = 2  # times the noise that counting and the voxels explain
_SMOOTHING_VOXELS = 6  # the default smoothing length; a longer one trades sharpness for less noise
_BLANK = 1e-3  # of the mean view's counts; a view with fewer was not recorded
_FEWEST_VIEWS_AND_BINS = 4
_WIDEST_GAP = 30  # degrees between the directions of neighbouring views, before a warning

# The rough image only weighs the counts and finds the body, so a few updates of ordered-subsets EM will do.
_ROUGH_UPDATES = 12
_VIEWS_PER_SUBSET = 15  # at the least, since each subset must see the body from all round
_MOST_SUBSETS = 4
_ROUGH_BLUR_VOXELS = 1  # the standard deviation of a filter that keeps the noise out of the weights

# These are rough costs. A pair is one voxel in one view.
_PAIR_SECONDS = 6e-8  # over a whole reconstruction, without attenuation or blur
_ATTENUATION_WORK = 0.8  # what attenuation adds, in units of that time
_BLUR_WORK = 0.1  # the pilot image saves most of what the dearer products cost
_WIDE_BLUR_WORK = 0.04  # for each pixel squared of the blur's greatest variance
_TRANSMISSION_BYTES = 1.5  # for each pair: 16 bits, for the three quarters or so in the field of view
_VOXEL_BYTES = 200
_BIN_BYTES = 700


@dataclass(frozen=True)
class Options(SurveyOptions):
    """The settings of a SPECT reconstruction; see `geoinv.invert`."""

    attenuation: float | str | xr.DataArray | None = None
    attenuation_energy: float | None = None
    attenuation_shift: tuple[float, float, float] | None = None
    blur: tuple[float, float] | None = None
    collimator: str | None = None
    smoothing: float | None = None
    anisotropy: float = 1.0
    reference: float | xr.DataArray = 0.0
    bounds: tuple[float, float] | None = None
    robust: bool = False
    scatter: str = "auto"
    scatter_weight: float | None = None

    def unused(self, survey: Survey, form: Form) -> dict[str, str]:
        """A single slice has no smoothness between slices."""
        unused = without_smoothing(self.smoothing) | attenuation.unused_settings(self.attenuation)
        if survey.dataset.sizes["row"] == 1:
            unused["anisotropy"] = "to a single slice"
        if self.scatter == "none":
            unused["scatter_weight"] = "with --scatter none"
        return unused

    def unused_once_read(self) -> dict[str, str]:
        """Only its values tell whether a map is a CT."""
        return attenuation.unused_with_map(self.attenuation)


class _FirstImage(NamedTuple):
    """The camera, and what a rough image through it says of the counts. Images are (z, y, x)."""

    camera: Camera
    activity: Floats
    errors: Floats
    """Those of the counts, relative to a typical bin's; NaN in a bin that is not used."""
    typical_counts: float


class SpectPlan(Plan):
    """The plan of a reconstruction: the voxels, the support of the body, and the variance of the counts."""

    noise_unit = "counts"

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey = survey
        self.options = options
        self.mesh = voxel_mesh(survey)
        self._counts = _usable_counts(survey)
        _warn_of_angular_gap(survey["angle"].values)
        checks.warn_of_inconsistent_views(survey)
        # The support and the weights come before any solver, and must not follow a hot or a dead bin either.
        self._plausible = support.without_spikes(self._counts) if options.robust else self._counts
        self._given_attenuation = attenuation.checked_attenuation(
            options.attenuation, survey, options.attenuation_energy, options.attenuation_shift
        )
        self._scatter = scatter.estimate(survey, self._plausible, options.scatter, options.scatter_weight)
        self._smoothing = (
            _SMOOTHING_VOXELS * float(survey["bin_size"]) if options.smoothing is None else options.smoothing
        )
        has_map = isinstance(self._given_attenuation, attenuation.Map)
        self._response = collimator.response(survey, options.blur, options.collimator, has_map)
        self.settings = vars(options) | {"smoothing": self._smoothing, "collimator": self._response.setting}
        self._first_images: dict[Form, _FirstImage] = {}

    @property
    def routes(self) -> list[Route]:
        """There is one route for each form. Most of the default's time goes to keeping the activity positive."""
        pairs = len(self._counts) * self.mesh.n_cells
        is_attenuated = self._given_attenuation is not None
        transmissions = _TRANSMISSION_BYTES * pairs if is_attenuated else 0.0
        work = 1.0
        if is_attenuated:
            work += _ATTENUATION_WORK
        if self._response.blur:
            work += _BLUR_WORK + _WIDE_BLUR_WORK * self._response.blur.widest(self.survey) ** 2
        seconds = _PAIR_SECONDS * pairs * work
        memory = transmissions + _VOXEL_BYTES * self.mesh.n_cells + _BIN_BYTES * self._counts.size
        why = "the problem is linear but too large to store, and the activity must stay positive"
        return [
            Route(Traits(form), "projector", seconds, memory, why, transmissions) for form in (Form.LINEAR, Form.COUNTS)
        ]

    @property
    def outline(self) -> Outline:
        """The unknowns are the box around the body."""
        along_y, along_x = self._box
        shape = (along_y.stop - along_y.start, along_x.stop - along_x.start, self.mesh.shape[0])
        return Outline(int(np.isfinite(self._counts).sum()), shape)

    def describe(self) -> dict[str, Any]:
        """Return the number of voxels, and their counts along x, y and z."""
        return {"n_cells": self.mesh.n_cells, "mesh_shape": self.mesh.shape[::-1]}

    def way_out(self, fits: Fits) -> str:
        """Advise smaller projections, since the voxels are the camera's bins."""
        return "Crop or rebin the projections."

    def check(self, route: Route) -> None:
        """Refuse projections that show no body and a blur that is too wide, and say where the bounds cannot hold."""
        if not self._support.any():
            raise InputError(
                "No point is seen to emit from all directions. Check the angles and the order of the axes."
            )
        check_geometry(self.survey, self._columns(route.traits.form), self._response.blur)
        if isinstance(self.options.reference, xr.DataArray):
            Mesh.of(self.options.reference)  # which refuses a model that has no mesh
        low, high = self.options.bounds or (0, np.inf)
        empty = np.mean(self._support == 0)
        if empty and not low <= 0 <= high:
            warn(
                f"--bounds hold inside the body only. The {empty:.0%} of the voxels that lie outside it, or outside "
                "the field of view, are 0."
            )

    def problem(self, route: Route, progress: Progress) -> LinearProblem | EmissionProblem:
        """Build the camera, and pose the counts as they are or with Gaussian weights."""
        progress("Finding the body", 0.0)
        first = self._first_image(route.traits.form)
        progress("Finding the body", 1.0)
        if route.traits.form is Form.COUNTS:
            return self._emission(first.camera, first.errors)
        return self._linear(first)

    @cached_property
    def _plain_camera(self) -> Camera:
        """A camera that sees the whole field of view, with no attenuation or blur."""
        return Camera(self.survey, field_of_view(self._counts.shape[1]))

    @cached_property
    def _support(self) -> Floats:
        """For each voxel, a factor that falls from 1 inside the body to 0 where too many of its rays are empty."""
        camera = self._plain_camera
        null = camera.as_volume(support.null_share(camera, self._plausible, self._scatter.counts))
        return np.where(camera.columns, np.maximum(1 - null / _EMPTY, 0), 0)

    @cached_property
    def _box(self) -> tuple[slice, slice]:
        """The ranges of y and x that hold the support."""
        return ndimage.find_objects(self._support.any(axis=0).astype(int))[0]

    @cached_property
    def _attenuation_map(self) -> xr.Variable | None:
        """The map on the voxels, laid over a rough image of the emission. Its attributes say how."""
        given = self._given_attenuation
        return None if given is None else given.on_voxels(self._rough_image(self._plain_camera))

    @property
    def _attenuation(self) -> Floats | None:
        """The map in 1/cm."""
        return None if self._attenuation_map is None else self._attenuation_map.values

    def _columns(self, form: Form) -> Mask:
        """The (y, x) columns that may hold activity. The comparison methods have the whole field of view."""
        return self._plain_camera.columns if form is Form.COUNTS else np.asarray(self._support.any(axis=0))

    def _first_image(self, form: Form) -> _FirstImage:
        """Weigh the counts by those that a rough image predicts. It is computed once for each form.

        Weighing by the counts themselves would favour the low ones, and lose activity.
        """
        if form not in self._first_images:
            per_metre = None if self._attenuation is None else CM_PER_M * self._attenuation
            camera = Camera(self.survey, self._columns(form), per_metre, self._response.blur)

            rough = ndimage.gaussian_filter(self._rough_image(camera), _ROUGH_BLUR_VOXELS, mode="nearest")
            expected = camera.project(camera.from_volume(rough), camera.views)
            used = np.isfinite(self._counts) & (expected > _FAINT * support.typical_level(expected))
            expected += self._scatter.counts
            typical = float(np.median(expected[used]))
            errors = np.where(used, np.sqrt(expected / typical), np.nan)
            self._first_images[form] = _FirstImage(camera, rough, errors, typical)
        return self._first_images[form]

    def _emission(self, camera: Camera, errors: Floats) -> EmissionProblem:
        operators = (camera.project, camera.back_project, camera.integrate_over_angle)
        return EmissionProblem(self._counts, errors, *operators, background=self._scatter.counts)

    def _rough_image(self, camera: Camera) -> Floats:
        """Return a (z, y, x) image from a few updates of ordered-subsets EM."""
        subsets = int(np.clip(len(self._counts) // _VIEWS_PER_SUBSET, 1, _MOST_SUBSETS))
        problem = replace(self._emission(camera, self._counts), counts=self._plausible)
        return camera.as_volume(expectation_maximization(problem, _ROUGH_UPDATES // subsets, subsets))

    def _linear(self, first: _FirstImage) -> LinearProblem:
        """Pose the counts as weighted least squares. The unknowns are the box around the support, as (y, x, z)."""
        camera = first.camera
        errors = first.errors
        counts = self._counts
        box = self._box
        used = np.isfinite(errors)
        # As in MLEM, a voxel may vary more where there is more activity.
        scale = self._support * np.sqrt(first.activity / first.activity.max())
        if self._response.blur:
            plausible = replace(self._emission(camera, errors), counts=self._plausible)
            row_aspect = float(self.survey["row_size"] / self.survey["bin_size"])
            pilot = prior.edge_preserving_image(plausible, camera, first.activity, row_aspect)
            scale = self._support * pilot / pilot.max()
        inside = camera.columns[box].ravel()
        rows = counts.shape[2]
        # Indices are several times faster than masks, in these products of a few milliseconds.
        columns, bins = np.flatnonzero(inside), np.flatnonzero(used)

        def project(activity: Floats) -> Floats:
            return camera.project(activity.reshape(-1, rows).take(columns, axis=0), camera.views).take(bins)

        def back_project(data: Floats) -> Floats:
            projections = np.zeros(counts.size, np.float32)
            projections[bins] = data.ravel()
            activity = np.zeros((inside.size, rows), np.float32)
            activity[columns] = camera.back_project(projections.reshape(counts.shape), camera.views)
            return activity.ravel()

        matrix = LinearOperator(
            (used.sum(), inside.size * rows),
            project,
            back_project,
            matmat=partial(camera.for_each, project),
            rmatmat=partial(camera.for_each, back_project),
            dtype=np.float32,
        )
        dx, dy, dz = self.mesh.widths
        widths = (dy[box[0]], dx[box[1]], dz)
        lengths = [self._smoothing, self._smoothing, self._smoothing / self.options.anisotropy]
        regularization = Regularization(widths, lengths, scale.transpose(1, 2, 0)[box])
        reference = np.where(scale > 0, self._reference(), 0.0).transpose(1, 2, 0)[box].ravel()
        return LinearProblem(
            matrix=matrix,
            data=(counts - self._scatter.counts)[used].astype(float),
            relative_errors=errors[used].astype(float),
            regularization=regularization,
            reference=reference,
            stated_noise=first.typical_counts**0.5,
            bounds=self.options.bounds or (0, np.inf),
            noise_floor=_VOXEL_ERROR * first.typical_counts,
            is_mildly_ill_posed=True,
        )

    def _reference(self) -> float | Floats:
        given = self.options.reference
        return np.nan_to_num(self.mesh.sample(given)) if isinstance(given, xr.DataArray) else given

    def products(self, solution: Solution, route: Route) -> Products:
        """Return the activity, the predicted counts, and the attenuation map that was used."""
        observed = self.survey.observed
        first = self._first_image(route.traits.form)
        camera = first.camera
        poisson_noise = first.typical_counts**0.5

        def in_columns(values: Floats) -> Floats:
            """Return a value for each unknown as the camera's (column, z) array."""
            if route.traits.form is Form.COUNTS:
                return values
            return values.reshape(-1, self.mesh.shape[0])[camera.columns[self._box].ravel()]

        activity = in_columns(solution.model)
        predicted = as_counts(camera.project(activity, camera.views) + self._scatter.counts)
        variables = {
            "predicted": like(observed, predicted, "predicted counts"),
            "residual": like(observed, observed.values - predicted, "observed less predicted counts"),
        }
        if self._attenuation_map is not None:
            variables["attenuation_map"] = self._attenuation_map
        model = self.mesh.model("activity", camera.as_volume(activity))
        if solution.outliers.size:
            flags = outliers.flagged(solution, np.isfinite(first.errors), ("view", "bin", "row"))
            variables["outlier"] = flags.transpose(*observed.dims)[:, ::-1]
        variables |= appraisal.variables(solution.appraisal, model, lambda values: camera.as_volume(in_columns(values)))
        if "constrained" in variables:  # a cold spot owes its narrow prior to the data as well
            variables["constrained"].values = variables["constraint"].values > 0
        for axis, direction in zip("xyz", ("the patient's left", "the back", "the head"), strict=True):
            model[axis].attrs["long_name"] = f"toward {direction}"
            model[f"d{axis}"].attrs["long_name"] = "voxel size"
        if solution.beta and solution.noise > _MISFIT * np.hypot(poisson_noise, _VOXEL_ERROR * first.typical_counts):
            warn(
                f"The fit is {solution.noise / poisson_noise:.1f} times worse than Poisson noise. Check the arc, the "
                "centre of rotation and the order of the axes, or give --attenuation; or the values are not counts."
            )
        attrs: dict[str, Any] = {"noise_scale": solution.noise / poisson_noise}
        if self._response.remarks:
            findings.add_remarks(attrs, self._response.remarks)
        products = Products(model, variables, attrs)
        return self._scatter.add_to(products, observed, is_attenuated=self._attenuation is not None)


def _usable_counts(survey: Survey) -> Floats:
    """Return the counts as (view, bin, z), with NaN in blank views. Refuse projections that are empty or too small."""
    counts = as_projections(survey.observed.values)
    total = np.nansum(counts)
    if not total > 0:
        raise InputError("The projections hold no counts.")
    is_blank = np.nansum(counts, axis=(1, 2)) < _BLANK * total / len(counts)
    if is_blank.any():
        warn(f"Left out {counted(int(is_blank.sum()), 'view')} with no counts.")
        counts[is_blank] = np.nan
    fewest = _FEWEST_VIEWS_AND_BINS
    if min(counts.shape[:2]) < fewest:
        raise InputError(
            f"An image needs at least {fewest} views and {fewest} bins; (view, row, bin) is {survey.observed.shape}."
        )
    return counts


def _warn_of_angular_gap(angles: Floats) -> None:
    """Warn if the views, in degrees, leave a wide range of directions unseen. Opposite views share a direction."""
    directions = np.sort(angles % 180)
    gap = np.diff(directions, append=directions[0] + 180).max()
    if gap > _WIDEST_GAP:
        warn(f"The views leave a gap of {gap:.0f} degrees, so the image is smeared. Check the angles.")
