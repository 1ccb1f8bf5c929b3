"""An inversion that is checked and planned, but not yet computed. `resolve` makes one."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geoinv.api.choices import Choices
from geoinv.data import stored_settings
from geoinv.data.drill_holes import DrillHoles
from geoinv.data.mesh import Mesh
from geoinv.data.survey import Survey
from geoinv.kinds import Family
from geoinv.physics.plan import Plan, Route
from geoinv.settings import Owner
from geoinv.solvers import defaults
from geoinv.solvers.methods import METHODS
from geoinv.solvers.request import Request
from geoinv.version import __version__


@dataclass(frozen=True)
class Run:
    """A survey's plan, the route through it, and the method with its request."""

    survey: Survey
    family: Family
    plan: Plan
    route: Route
    method: str
    request: Request
    given: Choices
    """The settings that the user chose and that apply."""
    inputs: dict[str, Any]
    """Those of them that went to the plan, with their files read."""

    @property
    def norm(self) -> str:
        """'smooth', 'compact' or 'blocky'."""
        return str(self.given.get("norm", "smooth"))

    @property
    def robust(self) -> bool | None:
        """Whether the user wants outliers left out, or None if that was left open."""
        return self.given.get("robust")

    @property
    def is_robust(self) -> bool:
        """Whether outliers are to be found and left out. A survey that is screened loses the gross ones by default."""
        return self.plan.candidates is not None if self.robust is None else self.robust

    @property
    def is_appraised(self) -> bool:
        """Whether the resolution and the posterior spread are wanted."""
        return bool(self.given.get("appraise", True))

    @property
    def final_method(self) -> str:
        """The method that will give the model, as far as the settings tell."""
        return defaults.final_method(self.method, self.norm)

    def why(self, method: str) -> str | None:
        """Why the method that gives the model is the default here, or None if the user named a method."""
        if self.request.method_was_named:
            return None
        return self.route.why if method == self.method else defaults.WHY_INSTEAD[method]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting, with the defaults filled in, as the result records them."""
        values = {
            "method": self.method,
            "noise": None,
            "beta": None,
            "operator": self.route.operator,
            **self.given.owned_by(Owner.METHOD),
            "rule": self.request.rule if METHODS[self.method].rules else None,
            "norm": self.norm,
            "robust": None if self.is_robust and self.robust is None else self.is_robust,
            "appraise": self.is_appraised,
            **self.plan.settings,
            **self.inputs,
        }
        return stored_settings.recorded(values, self.given)

    def describe(self) -> dict[str, Any]:
        """What `geoinv invert --dry-run` shows."""
        return {
            **self.survey.info(),
            "method": self.final_method,
            "why": self.why(self.final_method),
            "rule": self.settings["rule"],
            "operator": self.route.operator,
            **self.plan.describe(),
            "memory_gb": round(self.route.memory / 1e9, 2),
            "predicted_seconds": round(self.route.seconds, 1),
            "settings": self.settings,
        }

    def fingerprint(self) -> str:
        """What a checkpoint must match: the data, every setting, the route and the version."""
        digest = hashlib.sha256(repr((__version__, sorted(self.settings.items()))).encode())
        arrays = [variable.values for variable in self.survey.dataset.variables.values()]
        for _, value in sorted(self.inputs.items()):
            if isinstance(value, DrillHoles):
                arrays += value.arrays().values()
            elif isinstance(value, xr.DataArray):  # the same values in another place are another input
                arrays += [value.values, *(coordinate.values for coordinate in value.coords.values())]
            else:
                arrays += value.edges if isinstance(value, Mesh) else [np.asarray(value)]
        for array in arrays:
            if array.dtype.kind in "fb":
                digest.update(array.tobytes())
        return digest.hexdigest()
