"""The gamma camera as an operator.

x points to the patient's left, y to the back and z to the head. At angle a the detector lies in the
direction (sin a, cos a), and its bins count along (-cos a, sin a), as in a picture taken from
there. Its rows run from head to feet.
"""

import math
from functools import partial

import numpy as np

from geoinv import cluster
from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.mesh import Mesh
from geoinv.data.survey import Survey
from geoinv.kernels import projector
from geoinv.messages import InputError
from geoinv.resources import slices

_BLUR_STEP = 0.25  # the variance, in pixels squared, that each diffusion adds
_MOST_PLANES = 400


def voxel_mesh(survey: Survey) -> Mesh:
    """One voxel for each bin and row, about the axis of rotation."""
    _, rows, bins = survey.observed.shape
    across = (np.arange(bins + 1) - bins / 2) * float(survey["bin_size"])
    return Mesh(across, across, (np.arange(rows + 1) - rows / 2) * float(survey["row_size"]))


def field_of_view(bins: int) -> Mask:
    """The (y, x) columns of voxels that every view sees."""
    offsets = np.arange(bins) - (bins - 1) / 2
    return np.hypot(offsets[:, None], offsets) <= bins / 2


def as_projections(counts: Floats) -> Floats:
    """A survey's (view, row, bin) as the camera's (view, bin, z); and, done to those, the way back is `as_counts`."""
    return np.ascontiguousarray(counts[:, ::-1].transpose(0, 2, 1), dtype=np.float32)


def as_counts(projections: Floats) -> Floats:
    """The camera's (view, bin, z) as a survey's (view, row, bin)."""
    return projections.transpose(0, 2, 1)[:, ::-1].astype(float)


class _Slab:
    """The projector for the `own` rows of a volume, whose counts fall in the rows of its `reach`."""

    def __init__(
        self,
        slot: Integers,
        share: Floats,
        bins: int,
        planes: int,
        diffusion: tuple[float, float],
        own: slice,
        reach: slice,
        attenuation: Floats | None,
        columns: Integers,
        directions: Floats,
    ) -> None:
        self._bins, self._blur, self._rows = bins, (planes, *diffusion), reach.stop - reach.start
        self._own = slice(own.start - reach.start, own.stop - reach.start)
        transmission: Floats = np.empty((len(slot), 0, 0), np.float32)
        if attenuation is not None:
            transmission = projector.transmissions(np.ascontiguousarray(attenuation[:, :, reach]), columns, directions)
        self._rays = slot, share, transmission

    def project(self, activity: Floats, views: Integers) -> Floats:
        padded = np.zeros((len(activity), self._rows), np.float32)
        padded[:, self._own] = activity
        return projector.project(padded, views, *self._rays, self._bins, *self._blur)

    def back_project(self, projections: Floats, views: Integers) -> Floats:
        projections = np.ascontiguousarray(projections, dtype=np.float32)
        return projector.back_project(projections, views, *self._rays, *self._blur)[:, self._own]

    def mean_transmission(self) -> Floats:
        transmission = self._rays[2]
        return (transmission.mean(axis=0) if transmission.size else np.ones((1, self._rows), np.float32))[:, self._own]


class Camera:
    """Projects the chosen (y, x) `columns` of voxels. Their activity is a (columns, z) array.

    `attenuation` is a (z, y, x) map in 1/m. `blur` is the collimator's standard deviation in m at its
    face, and its growth with distance.
    """

    def __init__(
        self, survey: Survey, columns: Mask, attenuation: Floats | None = None, blur: tuple[float, float] | None = None
    ) -> None:
        self.columns, self._angles = columns, np.radians(survey["angle"].values)
        self.views = np.arange(self._angles.size)
        _, self._rows, self._bins = survey.observed.shape
        pixel = float(survey["bin_size"])
        y, x = np.array(np.nonzero(columns)) - (self._bins - 1) / 2
        sin, cos = np.sin(self._angles)[:, None], np.cos(self._angles)[:, None]

        # A voxel's shadow is as wide as the step between voxels along its row, so a uniform slice casts no ripples.
        width = np.maximum(np.abs(sin), np.abs(cos))
        left = np.clip(y * sin - x * cos + self._bins / 2 + 1 - width / 2, 0, self._bins + 1 - 1e-6)
        self._share = np.maximum((left % 1 + width - 1) / width, 0).astype(np.float32)
        plane, self._diffusion = np.zeros(left.shape, dtype=int), (0.0, 0.0)
        if blur is not None:
            if "radius" not in survey:
                raise InputError("--blur needs the radius of the orbit. Import the survey with --radius MM.")
            distance = np.maximum(survey["radius"].values[:, None] - pixel * (x * sin + y * cos), 0)
            sizes = np.array([pixel, float(survey["row_size"])])
            step = _BLUR_STEP * sizes.min() ** 2
            plane, self._diffusion = (
                np.round((blur[0] + blur[1] * distance) ** 2 / step).astype(int),
                tuple(step / sizes**2 / 2),
            )
            if plane.max() > _MOST_PLANES:
                raise InputError(
                    "--blur is over ten pixels wide. Give it in mm, and mm per mm, as in --blur 1.5 0.016."
                )
        self._planes = int(plane.max(initial=0)) + 1
        self._slot = (plane * (self._bins + 2) + left.astype(int)).astype(np.int32)

        # On a cluster each worker holds some rows, with as many more on both sides as the blur reaches.
        halo = math.ceil(6 * math.sqrt(2 * self._diffusion[1] * (self._planes - 1))) + 2 * (self._planes > 1)
        self._slabs = slices(self._rows, -(-self._rows // (cluster.worker_count() or 1)))
        self._reaches = [slice(max(own.start - halo, 0), min(own.stop + halo, self._rows)) for own in self._slabs]
        per_voxel = None if attenuation is None else (pixel * attenuation.transpose(1, 2, 0)).astype(np.float32)
        geometry = self._slot, self._share, self._bins, self._planes, self._diffusion
        self._workers = cluster.Resident(
            [
                partial(_Slab, *geometry, own, reach, per_voxel, np.flatnonzero(columns), np.hstack([sin, cos]))
                for own, reach in zip(self._slabs, self._reaches, strict=True)
            ]
        )

    def project(self, activity: Floats, views: Integers) -> Floats:
        """The expected counts, as (views, bin, z)."""
        projections = np.zeros((views.size, self._bins, self._rows), np.float32)
        parts = self._workers.call("project", [(activity[:, own], views) for own in self._slabs])
        for reach, part in zip(self._reaches, parts, strict=True):
            projections[:, :, reach] += part
        return projections

    def back_project(self, projections: Floats, views: Integers) -> Floats:
        """The adjoint of `project`."""
        return np.hstack(
            self._workers.call("back_project", [(projections[:, :, reach], views) for reach in self._reaches])
        )

    def integrate_over_angle(self, filtered: Floats) -> Floats:
        """FBP's back projection, over half a turn whatever the orbit, with Chang's (1978) first correction."""
        directions = self._angles % np.pi
        gaps = np.abs((directions[:, None] - directions + np.pi / 2) % np.pi - np.pi / 2)
        reach = 2 * np.pi / self.views.size
        crowding = np.maximum(1 - gaps / (2 * reach), 0).sum(axis=1)
        weighted = filtered * (np.pi / crowding / (1 / crowding).sum())[:, None, None]
        unblurred, clear = self._slot % np.int32(self._bins + 2), np.empty((self.views.size, 0, 0), np.float32)
        activity = projector.back_project(
            weighted.astype(np.float32), self.views, unblurred, self._share, clear, 1, 0.0, 0.0
        )
        return activity / np.hstack(self._workers.call("mean_transmission", [()] * len(self._slabs)))

    def as_volume(self, activity: Floats) -> Floats:
        """(columns, z) as a whole (z, y, x) volume."""
        volume = np.zeros((self._rows, *self.columns.shape))
        volume[:, self.columns] = activity.T
        return volume

    def from_volume(self, volume: Floats) -> Floats:
        """A whole (z, y, x) volume as (columns, z)."""
        return volume[:, self.columns].T
