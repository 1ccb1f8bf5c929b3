"""Bounds that vary from cell to cell, for any model on a mesh, and the check that the data agree with them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Mask
from geoinv.data.mesh import Frame, Mesh
from geoinv.kinds import in_words
from geoinv.messages import counted, rounded, warn
from geoinv.physics.findings import Remark
from geoinv.settings import Conflict, flag
from geoinv.solvers.solution import Solution

BOUND_MODELS = ("lower_bound", "upper_bound")

# On invented surveys, true bounds raise the noise estimate by up to about a tenth. This limit is well above that.
_MOST_RISE_IN_NOISE = 1.3
# One range for all cells also holds down the overshoot of a smooth model, and so is given more room.
_MOST_RISE_BY_ONE_RANGE = 1.5


class BoundOptions(Protocol):
    """The settings that bound a model, in its unit."""

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The least and the greatest value of every cell."""

    @property
    def lower_bound(self) -> float | xr.DataArray | None:
        """The least value of every cell, or of each."""

    @property
    def upper_bound(self) -> float | xr.DataArray | None:
        """The greatest value of every cell, or of each."""


class CellBounds:
    """The tightest of the bounds that the `options` put on each cell of a `mesh`, which lies in `frame`.

    A cell takes the bound at its centre. Only those that are `is_free` have any: the rest, such as air, are not solved
    for.

    Attributes
    ----------
    low, high
        The bounds, in the shape of the mesh. They are infinite where there are none.
    names
        Those of the `BOUND_MODELS` that were given.
    sampled
        For each of them that is a model, its value in each cell, with NaN where it has none.
    """

    def __init__(self, options: BoundOptions, mesh: Mesh, frame: Frame, is_free: Mask) -> None:
        self._mesh = mesh
        self._frame = frame
        self._is_free = is_free
        self.names = [name for name in BOUND_MODELS if getattr(options, name) is not None]
        self.sampled: dict[str, Floats] = {}

        least, greatest = options.bounds or (-np.inf, np.inf)
        lower = self._on_cells("lower_bound", options.lower_bound)
        upper = self._on_cells("upper_bound", options.upper_bound)
        self._check_order(lower, upper, "lower_bound", "upper_bound")
        self._check_order(lower, greatest, "lower_bound", "bounds")
        self._check_order(least, upper, "bounds", "upper_bound")
        self.low: Floats = np.where(is_free, np.fmax(lower, least), -np.inf)
        self.high: Floats = np.where(is_free, np.fmin(upper, greatest), np.inf)

    def _on_cells(self, name: str, bound: float | xr.DataArray | None) -> Floats | float:
        if not isinstance(bound, xr.DataArray):
            return np.nan if bound is None else bound
        values = np.where(self._is_free, self._mesh.sample(bound, self._frame), np.nan)
        if np.isnan(values).all():
            raise Conflict(
                f"The model of {flag(name)} has no value at the centre of any cell. Check its coordinates; or, if it "
                "is finer than the cells, give its mesh with --mesh.",
                name,
            )
        self.sampled[name] = values
        return values

    def _check_order(self, low: Floats | float, high: Floats | float, of_low: str, of_high: str) -> None:
        """Refuse a lower bound that is above an upper one, and say where."""
        is_crossed = self._is_free & (np.asarray(low) > high)
        if not is_crossed.any():
            return
        first = tuple(np.argwhere(is_crossed)[0])
        lower, upper = (np.broadcast_to(bound, is_crossed.shape)[first] for bound in (low, high))
        east, north, up = self._mesh.points(self._frame)[first]
        raise Conflict(
            f"The least value that {flag(of_low)} allows is above the greatest that {flag(of_high)} does, in "
            f"{counted(int(is_crossed.sum()), 'cell')}. At easting {east:.0f}, northing {north:.0f} and elevation "
            f"{up:.0f} they are {lower:g} and {upper:g}. Check their order and their units.",
            of_low,
            of_high,
        )

    def remarks(self) -> list[Remark]:
        """Say how many cells the models bound, which shows a model that lies partly elsewhere."""
        if not self.sampled:
            return []
        clauses = [
            f"{flag(name).removeprefix('--').replace('-', ' ')}s on {counted(int(np.isfinite(values).sum()), 'cell')}"
            for name, values in self.sampled.items()
        ]
        sentence = f"{' and '.join(clauses)}, of {int(self._is_free.sum()):,}"
        if n_fixed := int((self.low == self.high).sum()):
            sentence += f"; they fix {n_fixed:,}"
        return [Remark("Bounds", sentence)]

    def variables(self, model: xr.DataArray) -> dict[str, xr.Variable]:
        """Return the bounds that were given as models, on the cells of the `model`, for a result to hold."""
        labels = {"units": model.units, **self._frame.attrs}
        return {
            name: xr.Variable(model.dims, values, labels | {"long_name": f"given {name.replace('_', ' ')}"})
            for name, values in self.sampled.items()
        }


def narrow_appraisal(variables: dict[str, xr.Variable], low: Floats, high: Floats) -> None:
    """Let the `variables` of an appraisal, which knows no bounds, say that a tightly bounded cell is well known.

    No quantity that lies between two limits has a standard deviation of more than half their distance.
    """
    if "posterior_std" not in variables:
        return
    std = variables["posterior_std"].values
    most = (high - low) / 2
    variables["posterior_std"] = variables["posterior_std"].copy(data=np.minimum(std, most))
    variables["constrained"] = variables["constrained"].copy(data=variables["constrained"].values | (most < std / 2))


def warn_of_narrow_range(solution: Solution) -> None:
    """Warn if --bounds keep a model of any kind from fitting its data. Bounds for each cell have their own check."""
    if solution.control is None and solution.noise_rise > _MOST_RISE_BY_ONE_RANGE:
        warn(
            f"--bounds do not let the data be fitted: the noise comes out {rounded(solution.noise_rise, 2)} times that "
            "of a free model, and the excess is misfit. Widen them, or check their unit and sign."
        )


def warn_of_contradiction(solution: Solution, names: Sequence[str], unit: str, advice: str = "") -> bool:
    """Warn if the data speak against the settings of these `names`, and return whether they do."""
    check = solution.control
    assert check is not None
    if solution.noise > _MOST_RISE_IN_NOISE * check.free_noise:
        sign = (
            f"the noise comes out as {rounded(solution.noise, 2)} {unit}, and as {rounded(check.free_noise, 2)} {unit} "
            "for a free model"
        )
    elif check.is_cancelled:
        sign = "they do not show the bodies that are demanded, so the model cancels those with others"
    else:
        return False
    warn(
        f"The data contradict {in_words([flag(name) for name in names], 'or')}: {sign}. "
        f"Check the positions and the units{advice}, or allow a wider range."
    )
    return True
