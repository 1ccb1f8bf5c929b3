"""From a survey to a result."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoinv import physics
from geoinv.api import inputs
from geoinv.data.files import PathLike
from geoinv.data.mesh import Mesh
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import InputError, Progress, check_choice, check_positive, collect_warnings, silent
from geoinv.physics.plan import Plan, variable
from geoinv.solvers.methods import METHODS, RULES
from geoinv.solvers.norms import NORMS, solve_reweighted
from geoinv.solvers.problem import Request, Solution

_METHOD_SETTINGS = ("noise_floor", "iterations", "subsets", "filter", "cutoff")
_SOLVER_SETTINGS = ("method", "norm", "rule", "noise", "beta", *_METHOD_SETTINGS)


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
    progress: Progress = silent,
) -> Result:
    """Invert a survey. Every setting left at None is taken from the data.

    Parameters
    ----------
    survey
        A survey or its file. A result is run again with its own settings, except those given here.
    method
        'auto' (the default); 'tikhonov' or 'lanczos' for linear problems; 'gcv-cooling' for soundings;
        'gcv-newton' for an interface; 'fbp', 'mlem' or 'osem' for SPECT.
    rule
        How to choose the weight: 'gcv' (the default), 'discrepancy', 'lcurve', 'reml' or 'block-cv'.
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
        For 'mlem' and 'osem'; and for 'fbp', its window and that window's share of the Nyquist frequency.
    progress
        Called with the name of a stage and the fraction of it that is done.
    """
    given = {name: value for name, value in locals().items() if name not in ("survey", "progress")}
    started = time.perf_counter()
    with collect_warnings() as warnings:
        run = Run(inputs.as_stored(survey), given)
        problem = run.plan.problem(run.method, progress)
        solve = METHODS[run.method].solve
        if run.norm == "smooth":
            solution = solve(problem, run.request, progress)
        else:
            solution = solve_reweighted(solve, problem, run.request, run.norm, progress)
        if not (np.isfinite(solution.model).all() and np.isfinite(solution.noise)):
            raise InputError(f"The method {run.method} broke down on these data. Give --noise, or another --method.")
        products = run.plan.products(solution)
    products.variables |= _curves(solution, run.plan.noise_unit)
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
        rule, noise, beta = map(self.given.get, ("rule", "noise", "beta"))
        rule = _checked_rule(rule, noise, beta)
        self.method = self.given.get("method", "auto")
        check_choice("method", self.method, ("auto", *METHODS))

        kind = physics.of(self.survey.kind)
        self.plan: Plan = kind.plan(self.survey, kind.Options(**self._physics_options(kind.Options)))
        if self.method == "auto":
            self.method = self.plan.methods[0]
        if self.method not in self.plan.methods:
            suitable = ", ".join(self.plan.methods)
            raise InputError(f"The method {self.method} does not suit this survey. Choose from: {suitable}.")
        method = METHODS[self.method]
        own = (*method.settings, "method", *(("rule", "noise", "beta", "norm") if method.rules else ()))
        for name in self.given.keys() & set(_SOLVER_SETTINGS) - set(own):
            raise InputError(f"--{name.replace('_', '-')} does not apply to the method {self.method}.")
        if method.rules and rule not in method.rules:
            suitable = ", ".join(name for name in method.rules if name in RULES)
            raise InputError(f"The method {self.method} has no {rule} rule. Choose from: {suitable}.")
        extras = {name: self.given[name] for name in method.settings if name in self.given}
        for name in extras.keys() - {"filter"}:
            check_positive(f"--{name.replace('_', '-')}", extras[name])
        if "noise_floor" in extras and rule in ("fixed", "discrepancy"):
            raise InputError("--noise-floor limits an estimate of the noise, and --beta or --noise replaces that.")
        self.norm = self.given.get("norm", "smooth")
        check_choice("norm", self.norm, NORMS)
        self.request = Request(rule, beta, noise, is_default="rule" not in self.given, **extras)
        files = {
            name: Path(value).name for name, value in self.given.items() if isinstance(value, Path) and value.exists()
        }
        self.settings = {
            **{
                "method": self.method,
                "rule": rule if method.rules else None,
                "noise": noise,
                "beta": beta,
                "norm": self.norm,
                **extras,
            },
            **{name: _recorded(value) for name, value in self.plan.settings.items()},
            **files,
        }

    def _physics_options(self, options_class: Any) -> dict[str, Any]:
        options = {name: value for name, value in self.given.items() if name not in _SOLVER_SETTINGS}
        known = {field.name for field in dataclasses.fields(options_class)}
        for name in options.keys() - known:
            raise InputError(f"--{name.replace('_', '-')} does not apply to a {self.survey.kind} survey.")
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
        facts = {"method": self.method, "rule": self.settings["rule"], **self.plan.describe()}
        return {**self.survey.info(), **facts, "settings": self.settings}


def _checked_rule(rule: str | None, noise: float | None, beta: float | None) -> str:
    check_positive("--noise", noise)
    check_positive("--beta", beta)
    if beta is not None:
        if rule not in (None, "fixed") or noise is not None:
            raise InputError("--beta fixes the weight, so --rule and --noise have nothing to choose. Give one.")
        return "fixed"
    rule = rule or ("gcv" if noise is None else "discrepancy")
    check_choice("rule", rule, RULES)
    if noise is not None and rule != "discrepancy":
        raise InputError(f"The {rule} rule finds the noise itself. Leave out --noise, or use --rule discrepancy.")
    return rule


def _overridden(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """The old settings under the new, less those that the new ones contradict."""
    weight = {"rule", "noise", "beta"}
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
