"""Rectilinear meshes, and the arrays of cell values that live on them."""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.arrays import Floats, Mask
from geoinv.kinds import property_named
from geoinv.messages import InputError

AXES = {"x": "easting", "y": "northing", "z": "upward"}


def edges_of(centres: Floats, widths: Floats) -> Floats:
    """Return the edges of the cells along one axis."""
    return np.append(centres - widths / 2, centres[-1] + widths[-1] / 2)


def touching_widths(centres: Floats) -> Floats | None:
    """The widths of cells that touch, if any fit. Three equally spaced centres fix one, and so all the others."""
    gaps = np.diff(centres)
    equal = np.flatnonzero(np.isclose(gaps[1:], gaps[:-1], rtol=1e-6, atol=0))
    if not equal.size:
        return None
    signs = (-1.0) ** np.arange(centres.size)
    anchor = equal[equal.size // 2]
    # Neighbouring widths add up to twice their gap, so signed widths are a running sum.
    running = np.append(0, np.cumsum(2 * gaps * signs[1:]))
    widths: Floats = signs * (running - running[anchor] + signs[anchor] * gaps[anchor])
    return widths if widths.min() > 0 else None


@dataclass(frozen=True, eq=False)
class Frame:
    """Where a mesh stands: its origin, and its x, y and z axes as rows, in survey coordinates.

    Only a panel between two boreholes has a frame other than the survey's own.
    """

    origin: Floats = field(default_factory=lambda: np.zeros(3))
    axes: Floats = field(default_factory=lambda: np.eye(3))

    @classmethod
    def of(cls, model: xr.DataArray) -> Self:
        """The frame that a model's attributes record."""
        if "frame_origin" not in model.attrs:
            return cls()
        return cls(np.array(model.attrs["frame_origin"]), np.reshape(model.attrs["frame_axes"], (3, 3)))

    @property
    def attrs(self) -> dict[str, Floats]:
        """The attributes that record this frame in a model; none for the survey's own."""
        is_own = not self.origin.any() and np.array_equal(self.axes, np.eye(3))
        return {} if is_own else {"frame_origin": self.origin, "frame_axes": self.axes.ravel()}

    def to_local(self, points: Floats) -> Floats:
        """Survey coordinates, along the last axis, to the mesh's."""
        return (points - self.origin) @ self.axes.T

    def to_survey(self, points: Floats) -> Floats:
        """The mesh's coordinates, along the last axis, to the survey's."""
        return points @ self.axes + self.origin


@dataclass(frozen=True, eq=False, init=False)
class Mesh:
    """A tensor mesh, given by its ascending cell edges in metres: easting, northing and upward.

    Arrays of cell values have the shape (upward, northing, easting).
    """

    x: Floats
    y: Floats
    z: Floats

    def __init__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> None:
        for (axis, direction), given in zip(AXES.items(), (x, y, z), strict=True):
            edges = np.array(given, dtype=float)
            if edges.ndim != 1 or edges.size < 2 or not np.isfinite(edges).all() or np.diff(edges).min() <= 0:
                raise InputError(f"The mesh's {direction} edges must be two or more numbers that increase.")
            object.__setattr__(self, axis, edges)

    @property
    def edges(self) -> tuple[Floats, Floats, Floats]:
        """Cell edges along easting, northing and upward."""
        return self.x, self.y, self.z

    @property
    def centres(self) -> tuple[Floats, ...]:
        """Cell centres along easting, northing and upward."""
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)

    @property
    def widths(self) -> tuple[Floats, ...]:
        """Cell widths along easting, northing and upward."""
        return tuple(np.diff(edges) for edges in self.edges)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an array of cell values: upward, northing, easting."""
        return self.z.size - 1, self.y.size - 1, self.x.size - 1

    @property
    def n_cells(self) -> int:
        """The number of cells, air included."""
        return (self.z.size - 1) * (self.y.size - 1) * (self.x.size - 1)

    @property
    def volumes(self) -> Floats:
        """The volume of each cell, in m3."""
        dx, dy, dz = self.widths
        return dz[:, None, None] * dy[:, None] * dx

    def covers(self, points: Floats) -> Mask:
        """Which of the points lie over the mesh, seen from above."""
        east, north = points[:, 0], points[:, 1]
        return (self.x[0] <= east) & (east <= self.x[-1]) & (self.y[0] <= north) & (north <= self.y[-1])

    def layers(self, chosen: slice) -> Self:
        """The mesh of some layers, counted from the bottom."""
        return type(self)(self.x, self.y, self.z[chosen.start : chosen.stop + 1])

    def shifted(self, offset: Floats) -> Self:
        """The same mesh, moved by (easting, northing, upward)."""
        return type(self)(self.x + offset[0], self.y + offset[1], self.z + offset[2])

    def model(self, name: str, values: ArrayLike) -> xr.DataArray:
        """Label cell values, such as `density_contrast`, with this mesh. NaN marks air."""
        cells = np.asarray(values, dtype=float)
        if cells.shape not in (self.shape, (self.n_cells,)):
            raise InputError(
                f"The model has the shape {cells.shape}, but the mesh has {self.shape} cells "
                "(upward, northing, easting)."
            )
        coordinates = {}
        for (axis, direction), centres, widths in zip(AXES.items(), self.centres, self.widths, strict=True):
            labels = {"units": "m", "long_name": f"{direction} of the cell centre", "axis": axis.upper()}
            coordinates[axis] = (axis, centres, labels | ({"positive": "up"} if axis == "z" else {}))
            coordinates[f"d{axis}"] = (axis, widths, {"units": "m", "long_name": f"cell size, {direction}"})
        attributes = {"units": property_named(name).unit, "long_name": name.replace("_", " ")}
        return xr.DataArray(cells.reshape(self.shape), coordinates, ("z", "y", "x"), name, attributes)

    @classmethod
    def of(cls, model: xr.DataArray) -> Self:
        """The mesh of a model made by `Mesh.model`."""
        if model.dims != ("z", "y", "x") or any(f"d{axis}" not in model.coords for axis in AXES):
            raise InputError("The model has no mesh. Label its values with Mesh.model(name, values).")
        return cls(*(edges_of(model[axis].values, model[f"d{axis}"].values) for axis in AXES))

    def points(self, frame: Frame) -> Floats:
        """The cell centres in survey coordinates, as (upward, northing, easting, 3)."""
        z, y, x = np.meshgrid(*self.centres[::-1], indexing="ij")
        return frame.to_survey(np.stack([x, y, z], axis=-1))

    def sample(self, model: xr.DataArray, frame: Frame | None = None) -> Floats:
        """A model's values at the centres of this mesh's cells, which lie in `frame`; NaN outside the model."""
        padded = np.pad(model.values, 1, constant_values=np.nan)
        points = np.moveaxis(Frame.of(model).to_local(self.points(frame or Frame())), -1, 0)
        column, row, layer = map(partial(np.searchsorted, side="right"), Mesh.of(model).edges, points)
        return padded[layer, row, column]
