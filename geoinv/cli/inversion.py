"""The invert command."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import geoinv
from geoinv.cli.parameters import FILE, json_flag
from geoinv.cli.settings import files_among, inversion_settings
from geoinv.cli.terminal import print_json, print_lines, progress_bar
from geoinv.files import check_input, check_output
from geoinv.messages import InputError, Progress, warn

if TYPE_CHECKING:
    from geoinv.data.result import Result

NOT_CONVERGED = 3


@click.command()
@click.argument("survey", type=FILE)
@click.option("-o", "--output", type=FILE, metavar="FILE.nc", help="The result. [default: SURVEY.result.nc]")
@click.option("--method", metavar="NAME", help="auto (default), or one that geoinv methods lists.")
@inversion_settings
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
    from geoinv.api.inputs import as_stored
    from geoinv.api.run import describe
    from geoinv.data.netcdf import check_target

    if dry_run:
        _show_plan(describe(as_stored(survey), **settings), as_json)
        return
    check_input(survey)
    inputs = [survey, config, *files_among(settings)]
    output = check_target(output or survey.with_suffix(".result.nc"), inputs)
    if output.suffix.lower() == ".html":
        raise InputError(f"{output}: -o names the netCDF result. The report is written beside it.")
    page = None if no_report else check_output(output.with_suffix(".html"), inputs)

    checkpoint = check_output(output.with_suffix(".checkpoint.npz"), inputs)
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
        written = [result.save(output)]
        checkpoint.unlink(missing_ok=True)
        if page and _try_report(result, output, page, progress):
            written.append(page)
    if as_json:
        print_json(result.info())
    else:
        from geoinv.views.summary import summary

        print_lines([*summary(result), *(("Wrote", str(path)) for path in written)])
    if not result.converged:
        click.get_current_context().exit(NOT_CONVERGED)


def _try_report(result: "Result", saved: Path, page: Path, progress: Progress) -> bool:
    try:
        geoinv.report(result, page, progress=progress)
    except Exception as error:  # the result is already safe, and the user must still get its summary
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
    seconds = max(plan["predicted_seconds"], 1)
    time = (
        f"{seconds:.0f} s"
        if seconds < 90
        else f"{seconds / 60:.0f} min"
        if seconds < 5400
        else f"{seconds / 3600:.0f} h"
    )
    cost = f"with the {plan['operator']} operator, about {plan['memory_gb']:g} GB and {time} on two cores"
    why = [("Method", f"{plan['method']}, because {plan['why']}")] if plan["why"] else []
    print_lines(
        [("Size", size), *why, ("Cost", cost), ("Settings", settings), ("Wrote", "nothing: this was a dry run")]
    )
