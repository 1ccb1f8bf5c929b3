"""The gamma camera as an operator.

x points to the patient's left, y to the back and z to the head. At angle a the detector lies in the
direction (sin a, cos a), and its bins count along (-cos a, sin a), as in a picture taken from
there. Its rows run from head to feet. The axis of rotation falls on the detector's middle, or the
survey's `axis_offset` from there toward the last bin.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from geoinv import cluster
from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.mesh import Mesh
from geoinv.data.survey import Survey
from geoinv.kernels import projector
from geoinv.messages import InputError
from geoinv.physics.spect.collimator import WIDEST_BLUR, Blur, require_radius
from geoinv.threads import in_threads, slices, thread_count

# The collimator's blur is made by repeated diffusion; see `kernels.projector`. A smaller step follows the blur's growth
# with distance more closely, and needs more planes.
_BLUR_STEP = 0.25  # the variance, in pixels squared, that each diffusion adds
_HALO_DEVIATIONS = 6  # a Gaussian has fallen to 2e-8 of its peak there, which single precision cannot hold beside it
_HALO_SPARE_ROWS = 2  # because a few steps of diffusion are not yet a Gaussian
_SPARE_BINS = 2  # one at each end of the detector catches what misses it
_STACK_BYTES = 4e6  # of the blur planes that a back projection holds at once, so that they stay in the cache
_BRIEF_PROJECTION = 5e6  # voxels times views, which take a millisecond or two
_NUDGE = 1e-6  # bins; it keeps the second of a shadow's two bins from passing the last spare one


def voxel_mesh(survey: Survey) -> Mesh:
    """Return the mesh that has one voxel for each bin and row, centred on the axis of rotation."""
    _, rows, bins = survey.observed.shape
    across = (np.arange(bins + 1) - bins / 2) * float(survey["bin_size"])
    return Mesh(across, across, (np.arange(rows + 1) - rows / 2) * float(survey["row_size"]))


def field_of_view(bins: int) -> Mask:
    """Return a (y, x) mask of the columns of voxels that every view sees."""
    offsets = np.arange(bins) - (bins - 1) / 2
    return np.hypot(offsets[:, None], offsets) <= bins / 2


def as_projections(counts: Floats) -> Floats:
    """Reorder a survey's (view, row, bin) as the camera's (view, bin, z). `as_counts` is the inverse."""
    return np.ascontiguousarray(counts[:, ::-1].transpose(0, 2, 1), dtype=np.float32)


def as_counts(projections: Floats) -> Floats:
    """Reorder the camera's (view, bin, z) as a survey's (view, row, bin)."""
    return projections.transpose(0, 2, 1)[:, ::-1].astype(float)


class _Geometry(NamedTuple):
    """Where each column of voxels lands in each view, in the terms of `kernels.projector`."""

    slot: Integers
    """For each (view, column), the first of its two bins, counted through the stack of blur planes."""
    share: Floats
    """For each (view, column), the part that goes to the second bin."""
    bins: int
    """Those of the detector, and the `margin` at both ends."""
    margin: int
    """Bins beyond the detector's end, where an offset axis casts shadows that the blur may bring back in part."""
    planes: int
    diffusion: tuple[float, float]
    """Half the variance that one diffusion adds, in bins squared and in rows squared."""


def _shadows(centres: Floats, sin: Floats, cos: Floats, bins: int) -> tuple[Integers, Floats]:
    """Return the first bin that each voxel's shadow falls on, and the share of the shadow that falls on the next.

    `centres` is (view, column), in bins from the middle of the detector. Bin 0 is the spare one before the detector.
    """
    # A voxel's shadow is as wide as the step between voxels along its row, so a uniform slice casts no ripples.
    width = np.maximum(np.abs(sin), np.abs(cos))
    left_edge = np.clip(centres + bins / 2 + 1 - width / 2, 0, bins + 1 - _NUDGE)
    overhang = left_edge % 1 + width - 1
    return left_edge.astype(int), np.maximum(overhang / width, 0).astype(np.float32)


def _blur_planes(survey: Survey, blur: Blur, toward_detector: Floats) -> tuple[Integers, Floats]:
    """Return the number of diffusions that blur each (view, column), and the `_Geometry.diffusion` of one.

    `toward_detector` is each column's distance from the axis toward the detector, in m. Variances add, so the number
    is the collimator's variance at that place over the variance of one diffusion.
    """
    require_radius(survey, "--blur")
    distance = np.maximum(survey["radius"].values[:, None] - toward_detector, 0)
    pixel_sizes = np.array([float(survey["bin_size"]), float(survey["row_size"])])
    step_variance = _BLUR_STEP * pixel_sizes.min() ** 2
    plane = np.round(blur.variance(distance) / step_variance)
    if plane.max() * _BLUR_STEP > WIDEST_BLUR**2:
        raise InputError(
            "The blur is over ten pixels wide. Give it in mm, as in --blur 1.5 0.016 or --collimator 1.5,35."
        )
    return plane.astype(int), step_variance / pixel_sizes**2 / 2


def check_geometry(survey: Survey, columns: Mask, blur: Blur | None) -> None:
    """Refuse the offset of the axis or the blur if a `Camera` with these columns would, without building one."""
    angles = np.radians(survey["angle"].values)[:, None]
    _geometry(survey, columns, np.sin(angles), np.cos(angles), blur)


def _axis_offsets(survey: Survey) -> Floats:
    """Return where the axis falls in each view, in bins from the detector's middle, as a column."""
    n_views, _, bins = survey.observed.shape
    if "axis_offset" not in survey:
        return np.zeros((n_views, 1))
    offsets = survey["axis_offset"].values[:, None] / float(survey["bin_size"])
    if not np.abs(offsets).max() < bins / 2:
        raise InputError(
            f"The axis of rotation is offset by {np.abs(offsets).max():.3g} bins, and so misses a detector of {bins}."
        )
    return offsets


def _geometry(survey: Survey, columns: Mask, sin: Floats, cos: Floats, blur: Blur | None) -> _Geometry:
    """Place the chosen columns on the detector. `sin` and `cos` are those of the angles, with a row for each view."""
    bins = survey.observed.shape[2]
    y, x = np.array(np.nonzero(columns)) - (bins - 1) / 2  # in voxels from the axis
    offsets = _axis_offsets(survey)
    margin = math.ceil(np.abs(offsets).max())
    bins += 2 * margin
    first_bin, share = _shadows(y * sin - x * cos + offsets, sin, cos, bins)
    if blur is None:
        return _Geometry(first_bin.astype(np.int32), share, bins, margin, planes=1, diffusion=(0.0, 0.0))
    plane, diffusion = _blur_planes(survey, blur, float(survey["bin_size"]) * (x * sin + y * cos))
    slot = (plane * (bins + _SPARE_BINS) + first_bin).astype(np.int32)
    return _Geometry(slot, share, bins, margin, planes=int(plane.max()) + 1, diffusion=tuple(diffusion))


def _halo_rows(geometry: _Geometry) -> int:
    """Return how many rows the widest blur reaches to either side."""
    diffusions = geometry.planes - 1
    if diffusions == 0:
        return 0
    deviation = math.sqrt(2 * geometry.diffusion[1] * diffusions)
    return math.ceil(_HALO_DEVIATIONS * deviation) + _HALO_SPARE_ROWS


def _no_attenuation(n_views: int) -> Integers:
    """Return the transmissions that tell the projector that nothing attenuates."""
    return np.empty((n_views, 0, 0), np.uint16)


class _Slab:
    """The projector for the `own` rows of a volume, whose counts fall in the rows of its `reach`.

    `attenuation` is (y, x, z), in nepers per voxel. `columns` are flat (y, x) indices, and `directions` are the unit
    vectors (x, y) toward the detector.
    """

    def __init__(
        self,
        geometry: _Geometry,
        own: slice,
        reach: slice,
        attenuation: Floats | None,
        columns: Integers,
        directions: Floats,
    ) -> None:
        self._bins = geometry.bins
        self._rows = reach.stop - reach.start
        self._own = slice(own.start - reach.start, own.stop - reach.start)
        self._transmission = _no_attenuation(len(directions))
        if attenuation is not None:
            within_reach = np.ascontiguousarray(attenuation[:, :, reach])
            self._transmission = projector.transmissions(within_reach, columns, directions)
        self._rays = (geometry.slot, geometry.share, self._transmission)
        self._blur = (geometry.planes, *geometry.diffusion)

    def project(self, activity: Floats, views: Integers) -> Floats:
        padded = np.zeros((len(activity), self._rows), np.float32)
        padded[:, self._own] = activity
        return projector.project(padded, views, *self._rays, self._bins, *self._blur)

    def back_project(self, projections: Floats, views: Integers) -> Floats:
        projections = np.ascontiguousarray(projections, dtype=np.float32)
        stack_bytes = self._blur[0] * projections[0].nbytes
        threads = thread_count()
        batch = threads * math.ceil(_STACK_BYTES / stack_bytes / threads)
        return projector.back_project(projections, views, *self._rays, *self._blur, batch)[:, self._own]

    def mean_transmission(self) -> Floats:
        """Return the share of each voxel's photons that escape, averaged over the views."""
        if not self._transmission.size:
            return np.ones((1, self._rows), np.float32)[:, self._own]
        return self._transmission.mean(axis=0, dtype=np.float32)[:, self._own] / projector.CLEAR


class Camera:
    """A parallel-hole camera, as a linear operator from a (column, z) array of activity to counts.

    Parameters
    ----------
    survey
        It gives the angles, the size of the detector and its pixels, any offset of the axis, and for `blur` the
        radius of the orbit.
    columns
        A (y, x) mask of the columns of voxels that may hold activity.
    attenuation
        A (z, y, x) map of the attenuation coefficient, in 1/m.
    blur
        The standard deviation of the collimator's response at its face, in m, and its growth in m per m of distance;
        or a `Blur`, which adds the crystal's own.
    """

    def __init__(
        self,
        survey: Survey,
        columns: Mask,
        attenuation: Floats | None = None,
        blur: Blur | tuple[float, float] | None = None,
    ) -> None:
        self.columns = columns
        self._angles = np.radians(survey["angle"].values)
        self.views = np.arange(self._angles.size)
        _, self._rows, self._bins = survey.observed.shape
        sin = np.sin(self._angles)[:, None]
        cos = np.cos(self._angles)[:, None]
        self._geometry = _geometry(survey, columns, sin, cos, None if blur is None else Blur(*blur))

        # On a cluster each worker holds some rows, with as many more on both sides as the blur reaches.
        halo = _halo_rows(self._geometry)
        rows_per_worker = math.ceil(self._rows / (cluster.worker_count() or 1))
        self._slabs = slices(self._rows, rows_per_worker)
        self._reaches = [slice(max(own.start - halo, 0), min(own.stop + halo, self._rows)) for own in self._slabs]

        nepers_per_voxel = None
        if attenuation is not None:
            nepers_per_voxel = (float(survey["bin_size"]) * attenuation.transpose(1, 2, 0)).astype(np.float32)
        directions = np.hstack([sin, cos])
        builders = [
            partial(_Slab, self._geometry, own, reach, nepers_per_voxel, np.flatnonzero(columns), directions)
            for own, reach in zip(self._slabs, self._reaches, strict=True)
        ]
        self._workers = cluster.Resident(builders)

    def project(self, activity: Floats, views: Integers) -> Floats:
        """Return the counts that are expected in these views, as (view, bin, z)."""
        projections = np.zeros((views.size, self._bins, self._rows), np.float32)
        parts = self._workers.call("project", [(activity[:, own], views) for own in self._slabs])
        margin = self._geometry.margin
        for reach, part in zip(self._reaches, parts, strict=True):
            projections[:, :, reach] += part[:, margin : margin + self._bins]
        return projections

    def back_project(self, projections: Floats, views: Integers) -> Floats:
        """Apply the adjoint of `project`."""
        projections = self._with_margin(projections)
        parts = self._workers.call("back_project", [(projections[:, :, reach], views) for reach in self._reaches])
        return np.hstack(parts)

    def sum_over_rays(self, projections: Floats | Mask) -> Floats:
        """Back-project all the views with no blur and no attenuation, as (column, z).

        This takes a sparse matrix and no compiled kernel, so that a dry run can find the body without compiling.
        """
        geometry = self._geometry
        width = geometry.bins + _SPARE_BINS
        first_bins = (geometry.slot % width + width * self.views[:, None]).T.astype(np.int32)
        bins = np.hstack([first_bins, first_bins + 1])
        shares = np.hstack([1 - geometry.share.T, geometry.share.T])
        starts = np.arange(0, bins.size + 1, bins.shape[1], dtype=np.int32)
        matrix = scipy.sparse.csr_array((shares.ravel(), bins.ravel(), starts), (len(bins), width * self.views.size))
        edge = geometry.margin + _SPARE_BINS // 2
        padded = np.pad(projections.astype(np.float32), ((0, 0), (edge, edge), (0, 0)))
        return matrix @ padded.reshape(matrix.shape[1], -1)

    def for_each(self, product: Callable[[Floats], Floats], columns: Floats) -> Floats:
        """Return, as columns, a `product` that uses this camera for each of the `columns`.

        If one projection is too brief to be shared among threads, each thread takes whole products.
        """
        is_brief = self._geometry.slot.size * self._rows < _BRIEF_PROJECTION and not cluster.worker_count()
        products = in_threads(product, columns.T) if is_brief else [product(column) for column in columns.T]
        return np.array(products).T

    def _with_margin(self, projections: Floats) -> Floats:
        margin = self._geometry.margin
        return np.pad(projections, ((0, 0), (margin, margin), (0, 0))) if margin else projections

    def integrate_over_angle(self, filtered: Floats) -> Floats:
        """Return the activity from filtered projections, which is the last step of filtered back projection.

        The back projection has no blur and no attenuation. Each voxel is then divided by its mean transmission, which
        is Chang's (1978) first-order correction.
        """
        weighted = self._with_margin(filtered * self._view_weights()[:, None, None]).astype(np.float32)
        unblurred_slot = self._geometry.slot % np.int32(self._geometry.bins + _SPARE_BINS)
        no_attenuation = _no_attenuation(self.views.size)
        no_blur = (1, 0.0, 0.0)  # one plane, and no diffusion
        activity = projector.back_project(
            weighted, self.views, unblurred_slot, self._geometry.share, no_attenuation, *no_blur, self.views.size
        )
        return activity / np.hstack(self._workers.call("mean_transmission", [()] * len(self._slabs)))

    def _view_weights(self) -> Floats:
        """Return the angle, in radians, that each view stands for. They sum to half a turn, whatever the orbit.

        Opposite views see the same lines, so a view counts for less the more others lie near it or opposite it.
        """
        directions = self._angles % np.pi
        gaps = np.abs((directions[:, None] - directions + np.pi / 2) % np.pi - np.pi / 2)
        even_spacing = 2 * np.pi / self.views.size
        crowding = np.maximum(1 - gaps / (2 * even_spacing), 0).sum(axis=1)
        return np.pi / crowding / (1 / crowding).sum()

    def as_volume(self, activity: Floats) -> Floats:
        """Lay a (column, z) array out as a whole (z, y, x) volume, with zero in the other columns."""
        volume = np.zeros((self._rows, *self.columns.shape))
        volume[:, self.columns] = activity.T
        return volume

    def from_volume(self, volume: Floats) -> Floats:
        """Take the camera's (column, z) array out of a whole (z, y, x) volume."""
        return volume[:, self.columns].T
