"""The commands that show or convert a file: info, view, report and export."""

from pathlib import Path

import click

import geoinv
from geoinv.cli.parameters import FILE, json_flag
from geoinv.cli.terminal import print_json, print_lines, progress_bar
from geoinv.data.files import check_output
from geoinv.messages import InputError, warn


@click.command()
@click.argument("file", type=FILE)
@json_flag
def info(file: Path, as_json: bool) -> None:
    """Describe a survey or a result.

    \b
    Example:
      geoinv info survey.result.nc
    """
    from geoinv.views.summary import summary

    stored = geoinv.load(file)
    if as_json:
        print_json(stored.info())
    else:
        print_lines([*summary(stored), *(("Warning", text) for text in stored.warnings)])


@click.command()
@click.argument("file", type=FILE)
@click.option("--screenshot", type=FILE, metavar="PNG", help="Write a picture instead of opening a window.")
@click.option("--html", type=FILE, metavar="FILE", help="Write a scene that can be rotated in a browser.")
@click.option("--threshold", type=float, metavar="X", help="Where bodies are cut out. [default: half the peak]")
def view(file: Path, screenshot: Path | None, html: Path | None, threshold: float | None) -> None:
    """Show a result or a survey in 3-D.

    With no screen, a picture is written beside FILE.

    \b
    Example:
      geoinv view survey.result.nc --threshold 200 --screenshot model.png
    """
    from geoinv.views import rendering

    stored = geoinv.load(file)
    if not screenshot and not html and not rendering.window(stored, threshold):
        screenshot = file.with_suffix(".png")
        warn("No window could be opened here, so a picture is written instead.")
    if screenshot:
        rendering.screenshot(stored, check_output(screenshot, [file]), threshold)
        print_lines([("Wrote", str(screenshot))])
    if html:
        rendering.web_page(stored, check_output(html, [file]), threshold)
        print_lines([("Wrote", str(html))])


@click.command()
@click.argument("result", type=FILE)
@click.option("-o", "--output", type=FILE, metavar="FILE.html", help="The report. [default: beside RESULT]")
def report(result: Path, output: Path | None) -> None:
    """Draw the HTML report of a result again.

    \b
    Example:
      geoinv report survey.result.nc
    """
    stored = geoinv.load(result)
    if not isinstance(stored, geoinv.Result):
        raise InputError(f'{result}: a survey has no report. Invert it first: geoinv invert "{result}"')
    output = check_output(output or result.with_suffix(".html"), [result])
    with progress_bar() as progress:
        geoinv.report(stored, output, progress=progress)
    print_lines([("Wrote", str(output))])


@click.command()
@click.argument("file", type=FILE)
@click.option("-o", "--output", type=FILE, required=True, metavar="OUT", help="Its extension gives the format.")
@click.option("--what", type=click.Choice(["model", "data"]), help="For CSV. [default: a result's model]")
def export(file: Path, output: Path, what: str | None) -> None:
    """Write a model or the data for other programs.

    \b
    Models: .csv; VTK .vtr, .vtu or .vtk; UBC-GIF .den, with its .msh; NIfTI .nii; Interfile .hv
    Data:   .csv; VTK .vtp; UBC-GIF .grv

    \b
    Examples:
      geoinv export survey.result.nc -o model.vtr
      geoinv export survey.result.nc --what data -o residuals.csv
    """
    stored = geoinv.load(file)
    check_output(output, [file])
    print_lines(("Wrote", str(path)) for path in geoinv.export(stored, output, what))
