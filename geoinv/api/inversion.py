"""From a survey to a result."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv import physics
from geoinv.api import inputs, requests
from geoinv.data.files import PathLike
from geoinv.data.mesh import Mesh
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import InputError, Progress, check_choice, collect_warnings, silent
from geoinv.physics.plan import Plan, variable
from geoinv.solvers import methods
from geoinv.solvers.norms import NORMS
from geoinv.solvers.problem import Solution

_SOLVER_SETTINGS = ("method", "norm", *requests.SETTINGS)
_SURVEYS = {"interface": "an interface", "mt": "an mt survey", "fdem": "an fdem survey"}
_HISTORY = {
    "misfit": "sum of squared weighted residuals",
    "model_norm": "regularization penalty",
    "beta": "regularization weight",
}


def invert(
    survey: Survey | Result | PathLike,
    *,
    method: str | None = None,
    rule: str | None = None,
    noise: float | None = None,
    beta: float | None = None,
    noise_floor: float | None = None,
    bounds: tuple[float, float] | None = None,
    norm: str | None = None,
    model: str | None = None,
    fault_position: float | None = None,
    contrast: float | None = None,
    reference_depth: float | None = None,
    known_depths: PathLike | ArrayLike | None = None,
    mesh: Mesh | PathLike | None = None,
    cell_size: float | None = None,
    depth: float | None = None,
    topography: PathLike | ArrayLike | None = None,
    reference: float | inputs.ModelLike | None = None,
    weighting: str | None = None,
    smoothing: float | None = None,
    regional: str | None = None,
    layers: int | None = None,
    lateral: bool | None = None,
    anisotropy: float | None = None,
    error_floor: float | None = None,
    mode: str | None = None,
    periods: tuple[float, float] | None = None,
    rotate: float | None = None,
    response: str | None = None,
    in_phase: bool | None = None,
    spreading: float | None = None,
    pattern: str | None = None,
    gains: str | None = None,
    source_strength: float | None = None,
    frequency: float | None = None,
    permittivity: float | None = None,
    attenuation: float | PathLike | ArrayLike | None = None,
    blur: tuple[float, float] | None = None,
    iterations: int | None = None,
    subsets: int | None = None,
    filter: str | None = None,
    cutoff: float | None = None,
    truncation: int | None = None,
    vectors: int | None = None,
    step: str | None = None,
    preset: str | None = None,
    tau: float | None = None,
    q: float | None = None,
    sample: int | None = None,
    progress: Progress = silent,
) -> Result:
    """Invert a survey. Every setting left at None is taken from the data.

    Parameters
    ----------
    survey
        A survey or its file. A result is run again with its own settings, except those given here.
    method
        'auto' (the default), or any that `geoinv methods` lists for this kind of survey.
    rule
        How to choose the weight or where to stop, such as 'gcv', 'discrepancy' or 'lcurve'. Each method has a default.
    noise
        The known standard deviation of a typical datum, in the result's `noise_unit`. Implies 'discrepancy'.
    beta
        A fixed weight, in place of a rule.
    noise_floor
        The least noise level to believe, for gravity, crosshole and SPECT.
    bounds
        The least and the greatest value of the model, in its unit. They are enforced while solving.
    norm
        'smooth' (the default), 'compact' for few bodies, or 'blocky' for sharp edges.
    model, fault_position
        Gravity: 'volume', 'section' (a profile's default), 'fault' or 'interface'; and the fault's distance, in m.
    contrast, reference_depth, known_depths
        For an interface: the density below less that above, in kg/m3; its depth in m where the anomaly is
        zero; and a table or (n, 3) array of easting, northing and depth, from wells or seismics.
    mesh
        A mesh or a UBC-GIF mesh file, in place of the automatic mesh.
    cell_size, depth
        The horizontal cell size of the automatic mesh, and its depth below the lowest ground, in m.
        For soundings, `depth` is that of the last interface.
    topography
        Points on the ground: a table, or an (n, 3) array. By default the stations are on the ground.
    reference
        The model to stay close to: a uniform value, a result, a model or a model file.
    weighting
        'depth' (the default) or 'sensitivity'.
    smoothing
        The length in m over which the model is smooth; 0 for smallness alone.
    regional
        A trend solved with the model: 'none', 'constant', 'plane' or 'quadratic'.
    layers
        The number of layers under a sounding.
    lateral, anisotropy
        Tie neighbouring soundings together; and how many times smoother any model is sideways than down.
    error_floor
        The least relative error of a sounding's datum, as a fraction.
    mode, periods, rotate
        MT: 'det' (the default), 'xy', 'yx' or 'average'; the shortest and longest period to use, in s;
        the azimuth of the x axis, in degrees clockwise from north.
    response, in_phase
        FDEM: 'full' (the default) or 'mcneill'; whether to fit the in-phase readings too.
    spreading, pattern, source_strength
        Crosshole amplitudes: the power of distance by which they fall off (1); 'none' or 'dipole'; and
        the amplitude at 1 m, which is solved for unless it is given.
    gains
        Crosshole: a gain or a time shift for each 'source', 'receiver' or 'both'; by default 'none'.
    frequency, permittivity
        Crosshole: in Hz, and relative to free space. With both, conductivity is given too.
    attenuation
        SPECT: a uniform value in 1/cm inside the body, 'uniform' for water, or a map in 1/cm.
    blur
        SPECT: the collimator's standard deviation in mm at its face, and its growth per mm of distance.
    iterations, subsets, filter, cutoff
        The number of iterations, or their limit under a rule; the subsets of 'osem'; and for 'fbp', its window
        and that window's share of the Nyquist frequency.
    truncation, vectors, step, preset, tau, q, sample
        Settings of particular methods; see `geoinv.solve`.
    progress
        Called with the name of a stage and the fraction of it that is done.
    """
    given = {name: value for name, value in locals().items() if name not in ("survey", "progress")}
    started = time.perf_counter()
    with collect_warnings() as warnings:
        run = Run(inputs.as_stored(survey), given)
        problem = run.plan.problem(run.method, progress)
        solution = methods.run(run.method, problem, run.request, progress, run.norm)
        products = run.plan.products(solution)
    products.variables |= _curves(solution, run.plan.noise_unit) | _history(solution, run.plan.noise_unit)
    products.attrs |= {
        "method": run.method,
        "rule": solution.rule or run.settings["rule"],
        "beta": solution.beta,
        "noise": solution.noise,
        "noise_unit": run.plan.noise_unit,
        "n_fitted": problem.n_data,
        "degrees_of_freedom": solution.degrees_of_freedom,
        "leave_one_out": solution.leave_one_out,
        "converged": int(solution.converged),
        "reason": solution.reason,
        "why": run.why,
        "misfit": solution.misfit,
        "model_norm": solution.model_norm,
        "error_bound": solution.error_bound,
        **dataclasses.asdict(solution.counts),
        "iterations": solution.iterations,
        "seconds": round(time.perf_counter() - started, 3),
        "given": " ".join(run.given),
    }
    return Result.assemble(run.survey, products, run.settings, run.survey.warnings + warnings)


class Run:
    """Checked settings and the plan that follows from them, before anything costly is computed."""

    def __init__(self, source: Survey | Result, settings: dict[str, Any]) -> None:
        self.survey = inputs.as_survey(source)
        self.given = {name: value for name, value in settings.items() if value is not None}
        if isinstance(source, Result):
            self.given = _overridden(inputs.stored_settings(source), self.given)
        kind = physics.of(self.survey.kind)
        self.plan: Plan = kind.plan(self.survey, kind.Options(**self._physics_options(kind.Options)))
        family, asked = self.plan.family, self.given.get("method", "auto")
        self.why = self.plan.default[1] if asked == "auto" else None
        self.method = requests.checked_method(
            self.plan.default[0] if asked == "auto" else asked, [family], _SURVEYS.get(family, f"a {family} survey")
        )
        has_rules = bool(methods.METHODS[self.method].rules)
        if "bounds" in self.given:
            requests.check_bounds(self.method, [family])
        if "norm" in self.given and (not has_rules or self.method == "riesz"):
            raise InputError(f"--norm does not apply to the method {self.method}.")
        self.norm = self.given.get("norm", "smooth")
        check_choice("norm", self.norm, NORMS)
        asked_for = {name: value for name, value in self.given.items() if name in requests.SETTINGS}
        self.request = requests.checked_request(self.method, asked_for, checks_noise=True)
        files = {
            name: Path(value).name for name, value in self.given.items() if isinstance(value, Path) and value.exists()
        }
        self.settings = {
            "method": self.method,
            "noise": None,
            "beta": None,
            **asked_for,
            "rule": self.request.rule if has_rules else None,
            "norm": self.norm,
            **{name: _recorded(value) for name, value in self.plan.settings.items()},
            **files,
        }

    def _physics_options(self, options_class: Any) -> dict[str, Any]:
        options = {name: value for name, value in self.given.items() if name not in _SOLVER_SETTINGS}
        known = {field.name for field in dataclasses.fields(options_class)}
        for name in options.keys() - known:
            raise InputError(f"{requests.flag(name)} does not apply to a {self.survey.kind} survey.")
        if "mesh" in options:
            options["mesh"] = inputs.as_mesh(options["mesh"])
        if "known_depths" in options:
            options["known_depths"] = inputs.as_known_depths(options["known_depths"], self.survey.crs)
        if "bounds" in options:
            options["bounds"] = inputs.as_bounds(options["bounds"])
        if "attenuation" in options:
            options["attenuation"] = inputs.as_attenuation(options["attenuation"])
        if "topography" in options:
            options["topography"] = inputs.as_topography(options["topography"], self.survey.crs)
        if "reference" in options:
            options["reference"] = inputs.as_reference(options["reference"], self.survey.kind, options.get("mesh"))
        return options

    def describe(self) -> dict[str, Any]:
        """What `geoinv invert --dry-run` shows."""
        facts = {"method": self.method, "why": self.why, "rule": self.settings["rule"], **self.plan.describe()}
        return {**self.survey.info(), **facts, "settings": self.settings}


def _overridden(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """The old settings under the new, less those that the new ones contradict."""
    weight = {"rule", "noise", "beta", "truncation"}
    rivals = (
        (weight, weight),
        ({"method"}, set(_SOLVER_SETTINGS)),
        ({"mesh"}, {"cell_size", "depth"}),
        ({"cell_size", "depth"}, {"mesh"}),
    )
    dropped = {name for chosen, others in rivals if chosen & new.keys() for name in others}
    return {name: value for name, value in old.items() if name not in dropped} | new


def _recorded(setting: Any) -> Any:
    """Meshes and arrays are variables of the result; its settings only note that they were given."""
    return "given" if isinstance(setting, Mesh) or np.ndim(setting) > 1 else setting


def _curves(solution: Solution, unit: str) -> dict[str, xr.Variable]:
    labels = {
        "beta": ("1", "regularization weight tried"),
        "gcv": (f"({unit})2", "guarded GCV score"),
        "misfit": (f"({unit})2", "sum of squared weighted residuals"),
        "model_norm": ("1", "regularization penalty"),
    }
    return {
        f"curve_{name}": variable(("search", "trial")[-values.ndim :], values, *labels[name])
        for name, values in solution.curve.items()
    }


def _history(solution: Solution, unit: str) -> dict[str, xr.Variable]:
    return {
        f"history_{name}": variable(
            ("search", "step")[-values.ndim :],
            values,
            f"({unit})2" if name == "misfit" else "1",
            f"{_HISTORY.get(name, name.replace('_', ' '))}, at each step",
        )
        for name, values in solution.history.items()
    }
