"""The invert command."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import geoinv
from geoinv.cli.parameters import FILE, json_flag
from geoinv.cli.settings import CommandWithSettings, files_among, inversion_settings
from geoinv.cli.terminal import print_json, print_lines, progress_bar
from geoinv.files import check_input, check_output
from geoinv.messages import InputError, warn

if TYPE_CHECKING:
    from geoinv.data.result import Result
    from geoinv.views.drawing_process import DrawingProcess

NOT_CONVERGED = 3


@click.command(cls=CommandWithSettings)
@click.argument("survey", type=FILE)
@click.option("-o", "--output", type=FILE, metavar="FILE.nc", help="The result. [default: SURVEY.result.nc]")
@inversion_settings()
@click.option("--dry-run", is_flag=True, help="Check the input, show the plan, and stop.")
@click.option("--resume", is_flag=True, help="Go on from the checkpoint of a run that was interrupted.")
@click.option("--no-report", is_flag=True, help="Do not write the HTML report.")
@json_flag
def invert(
    survey: Path,
    output: Path | None,
    config: Path | None,
    dry_run: bool,
    resume: bool,
    no_report: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Invert a survey for a model and its noise level.

    Writes the result and, beside it, an HTML report. Every setting has a default taken from the data.
    Exit status 3 means that the result was written but did not converge.

    \b
    Examples:
      geoinv invert survey.nc
      geoinv invert survey.nc --mesh mesh.msh --regional plane -o plane.nc
      geoinv invert line.nc --lateral --periods 0.01 100
    """
    from geoinv.views.drawing_process import DrawingProcess

    check_input(survey)
    drawing = click.get_current_context().with_resource(DrawingProcess(settings["threads"]))
    if not (dry_run or no_report) and settings["threads"] != 1 and settings["max_memory"] is None:
        drawing.start()  # first of all, so that it loads its libraries on the second core while this process does
    inputs = [survey, config, *files_among(settings)]
    try:
        result_file, page, checkpoint = _checked_outputs(output or survey.with_suffix(".result.nc"), inputs, no_report)
    except InputError as error:
        if output or not dry_run:
            raise
        warn(f"The run itself will need -o. {error}")  # a plan may be wanted for a survey in a read-only folder
    if dry_run:
        from geoinv.api.inversion import describe

        _show_plan(describe(survey, **settings), as_json)
        return

    if resume != checkpoint.exists():
        warn(
            f"There is no checkpoint {checkpoint}, so the run starts anew."
            if resume
            else f"Starting anew, though --resume would go on from {checkpoint}."
        )

    with progress_bar() as progress:
        try:
            result = geoinv.invert(
                survey, checkpoint=checkpoint, resume=resume and checkpoint.exists(), progress=progress, **settings
            )
        except KeyboardInterrupt:
            if checkpoint.exists():
                warn("The same command with --resume goes on from here.")
            raise
        saved = result.save(result_file)
        checkpoint.unlink(missing_ok=True)
    try:
        _show_result(result, saved, as_json)
    except BrokenPipeError:  # a reader that has seen enough, as `head` does, must not cost the report
        if page:
            _try_report(result, saved, page, drawing)
        raise
    if page and _try_report(result, saved, page, drawing) and not as_json:
        print_lines([("Wrote", str(page))])
    if not result.converged:
        click.get_current_context().exit(NOT_CONVERGED)


def _checked_outputs(output: Path, inputs: list[Path | None], no_report: bool) -> tuple[Path, Path | None, Path]:
    """The files for the result, the report and the checkpoint, none of which may be an input."""
    from geoinv.data.netcdf import check_target

    check_target(output, inputs)
    if output.suffix.lower() == ".html":
        raise InputError(f"{output}: -o names the netCDF result. The report is written beside it.")
    page = None if no_report else check_output(output.with_suffix(".html"), inputs)
    return output, page, check_output(output.with_suffix(".checkpoint.npz"), inputs)


def _show_result(result: "Result", saved: Path, as_json: bool) -> None:
    if as_json:
        print_json(result.info())
        return
    from geoinv.views.summary import summary

    print_lines([*summary(result), ("Wrote", str(saved))])


def _try_report(result: "Result", saved: Path, page: Path, drawing: "DrawingProcess") -> bool:
    try:
        from geoinv.views import report

        with progress_bar() as progress:
            report.write(result, page, drawing, progress, shares_figures=True)
    except Exception as error:  # the result is already safe, and the exit status must still speak of it
        warn(f"The report could not be drawn ({type(error).__name__}: {error}). The result is whole, in {saved}.")
        return False
    return True


def _show_plan(plan: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(plan)
        return
    settings = ", ".join(
        f"{name.replace('_', '-')} {f'{value:.6g}' if isinstance(value, float) else value}"
        for name, value in plan["settings"].items()
        if value is not None
    )
    size = f"{plan['n_data']:,} data, {plan['n_cells']:,} cells"
    time = _duration(plan["predicted_seconds"])
    cost = f"with the {plan['operator']} operator, about {plan['memory_gb']:g} GB and {time} on two cores"
    why = [("Method", f"{plan['method']}, because {plan['why']}")] if plan["why"] else []
    lines = [("Size", size), *plan.get("control", []), *why, ("Cost", cost), ("Settings", settings)]
    print_lines([*lines, ("Wrote", "nothing: this was a dry run")])


def _duration(seconds: float) -> str:
    """A rough time, in the unit that keeps its number under 90."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.0f} h"
