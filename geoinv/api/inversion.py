"""From a survey to a result."""

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from geoinv import checkpoints, cluster
from geoinv.api import inputs
from geoinv.api.resolve import resolve
from geoinv.api.run import Run
from geoinv.data import packing, stored_settings
from geoinv.data.mesh import Mesh
from geoinv.data.result import Products, Result
from geoinv.data.survey import Survey
from geoinv.files import PathLike
from geoinv.messages import InputError, Progress, collect_warnings, legible, silent, warn
from geoinv.physics.cell_bounds import warn_of_narrow_range
from geoinv.resources import limited
from geoinv.settings import SETTINGS, Owner
from geoinv.settings.spelling import document_settings, in_the_callers_terms
from geoinv.solvers import driver, fit_statistics
from geoinv.solvers.problem import Problem
from geoinv.solvers.shared_work import SharedWork
from geoinv.solvers.solution import Solution


@document_settings
def invert(
    survey: Survey | Result | PathLike,
    *,
    method: str | None = None,
    rule: str | None = None,
    noise: float | None = None,
    beta: float | None = None,
    noise_floor: float | None = None,
    bounds: tuple[float, float] | None = None,
    lower_bound: float | inputs.ModelLike | None = None,
    upper_bound: float | inputs.ModelLike | None = None,
    norm: str | None = None,
    effects: str | Sequence[str] | None = None,
    robust: bool | None = None,
    appraise: bool | None = None,
    model: str | None = None,
    drill_holes: PathLike | None = None,
    background_density: float | None = None,
    hole_tolerance: float | None = None,
    hole_reach: float | None = None,
    fault_position: float | None = None,
    contrast: float | None = None,
    compaction: str | None = None,
    compaction_length: float | None = None,
    contrast_table: PathLike | ArrayLike | None = None,
    reference_depth: float | None = None,
    known_depths: PathLike | ArrayLike | None = None,
    mesh: Mesh | Result | PathLike | None = None,
    cell_size: float | None = None,
    depth: float | None = None,
    topography: PathLike | ArrayLike | None = None,
    reference: float | inputs.ModelLike | None = None,
    weighting: str | None = None,
    smoothing: float | None = None,
    regional: str | None = None,
    layers: int | None = None,
    fix: str | Sequence[str] | Mapping[str, float | str] | None = None,
    lateral: bool | None = None,
    anisotropy: float | None = None,
    error_floor: float | None = None,
    mode: str | None = None,
    periods: tuple[float, float] | None = None,
    rotate: float | None = None,
    mask: PathLike | ArrayLike | None = None,
    static_shifts: PathLike | Mapping[str, float | tuple[float, float]] | ArrayLike | None = None,
    response: str | None = None,
    in_phase: bool | None = None,
    error_model: str | None = None,
    calibrate: inputs.ModelLike | None = None,
    drop_coils: str | Sequence[str] | None = None,
    spreading: float | None = None,
    pattern: str | None = None,
    gains: str | None = None,
    source_strength: float | None = None,
    frequency: float | None = None,
    permittivity: float | None = None,
    attenuation: float | PathLike | ArrayLike | None = None,
    attenuation_energy: float | None = None,
    attenuation_shift: tuple[float, float, float] | None = None,
    blur: tuple[float, float] | None = None,
    collimator: str | Sequence[float] | None = None,
    scatter: str | None = None,
    scatter_weight: float | None = None,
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
    operator: str | None = None,
    max_memory: float | str | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Result:
    """Invert a survey. Every setting that is left at None is taken from the data.

    A setting that does not apply to the survey or to the method is ignored, and a warning says so.

    Parameters
    ----------
    survey
        A survey or its file. A result is run again with the settings that were given for it, wherever they still
        apply and those given here do not contradict them.
    checkpoint
        A file in which a long run saves its state. It is yours to delete.
    resume
        Whether to go on from the checkpoint.
    progress
        A function that is called with the name of a stage and the fraction of it that is done.
    """
    given = {name: value for name, value in locals().items() if name in SETTINGS}
    given = {name: value for name, value in given.items() if SETTINGS[name].owner is not Owner.MACHINE}
    if resume and checkpoint is None:
        raise InputError("To resume, give the checkpoint too.")
    started = time.perf_counter()
    with (
        in_the_callers_terms(),
        collect_warnings() as warnings,
        limited(max_memory, threads),
        cluster.connected(scheduler),
    ):
        run = resolve(inputs.as_stored(survey), given)
        journal = Path(checkpoint) if checkpoint else None
        with (
            cluster.only_if(run.route.uses_cluster),
            checkpoints.kept_in(journal, run.fingerprint() if journal else "", resume),
        ):
            solution = _solved(run, run.plan.problem(run.route, progress), progress)
        products = _products(run, solution)
    products.attrs["survey_file"] = legible(Path(survey).name) if isinstance(survey, str | os.PathLike) else None
    return _result(run, products, warnings, time.perf_counter() - started)


def invert_sharing(
    survey: Survey, settings: dict[str, Any], plans: SharedWork, work: SharedWork, progress: Progress
) -> Result:
    """As `invert`, for one of several methods that share their `plans`, and the `work` on one operator.

    The result's time includes that of the work which it had from the others, so that it is what it would be alone.
    """
    started = time.perf_counter()
    work.begin_run()
    with collect_warnings() as warnings:
        run = resolve(survey, settings, plans=plans)
        with cluster.only_if(run.route.uses_cluster):
            problem = work.once(("problem",), lambda: run.plan.problem(run.route, progress))
            solution = _solved(run, problem, progress, work)
        products = _products(run, solution)
    return _result(run, products, warnings, time.perf_counter() - started + work.seconds_spared)


def _solved(run: Run, problem: Problem, progress: Progress, shared: SharedWork | None = None) -> Solution:
    return driver.run(
        run.method, problem, run.request, progress, run.norm, run.robust, run.is_appraised, run.plan.candidates, shared
    )


def _result(run: Run, products: Products, warnings: list[str], seconds: float) -> Result:
    products.attrs["seconds"] = round(seconds, 3)
    return Result.assemble(run.survey, products, run.settings, run.survey.warnings + warnings)


def describe(
    survey: Survey | Result | PathLike, max_memory: str | None, threads: int | None, scheduler: Any, **settings: Any
) -> dict[str, Any]:
    """The plan of `invert` with these settings, and its refusals and warnings, without the inversion."""
    with collect_warnings() as warnings, limited(max_memory, threads), cluster.connected(scheduler):
        plan = resolve(inputs.as_stored(survey), settings).describe()
    return plan | {"warnings": plan["warnings"] + warnings}


def _products(run: Run, solution: Solution) -> Products:
    """The plan's products, with the solver's record and all that is needed to repeat the run."""
    products = run.plan.products(solution, run.route)
    if "bounds" in run.given:
        warn_of_narrow_range(solution)
    packing.add_record(products, solution, run.plan.noise_unit)
    stored_settings.add_inputs(products, run.inputs)

    why = run.why(solution.method)
    turned_exact = (run.method, solution.method) == ("lanczos", "tikhonov")
    if turned_exact and "operator" in run.given and run.route.operator != "dense":
        warn(f"--operator {run.route.operator} gave way to the stored matrix, because {why}.")
    products.attrs |= {
        "rule": solution.rule or run.settings["rule"],
        "why": why,
        "given": " ".join(run.given),
        "leave_one_out": fit_statistics.leave_one_out(solution),
        "noise_interval": fit_statistics.noise_interval(solution, run.plan.n_noise_levels),
    }
    return products
