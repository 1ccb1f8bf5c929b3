"""The commands that show or convert a file: info, view, report and export."""

from pathlib import Path
from typing import Any

import click

import geoinv
from geoinv.cli.parameters import FILE, CommandNamingKinds, json_flag
from geoinv.cli.terminal import print_json, print_lines, progress_bar
from geoinv.files import check_output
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
    from geoinv.views.summary import assumptions, summary

    stored = geoinv.load(file)
    if as_json:
        print_json(stored.info())
    else:
        assumed = assumptions(stored)
        print_lines([*summary(stored), *assumed, *(("Warning", text) for text in stored.warnings)])


@click.command()
@click.argument("files", type=FILE, nargs=-1, required=True, metavar="FILE...")
@click.option("--screenshot", type=FILE, metavar="PNG", help="Write a picture instead of opening a window.")
@click.option("--html", type=FILE, metavar="FILE", help="Write a scene that can be rotated in a browser.")
@click.option("--threshold", type=float, metavar="X", help="Where bodies are cut out. [default: half the peak]")
@click.option("--property", metavar="NAME", help="Colour by posterior_std, resolution, constraint or coverage.")
@click.option("--exaggeration", type=float, metavar="X", help="Stretch heights so many times.")
def view(files: tuple[Path, ...], screenshot: Path | None, html: Path | None, **settings: Any) -> None:
    """Show results or surveys in one 3-D scene.

    In the window, drag a slice to move it. With no screen, a picture is written beside the first FILE.

    \b
    Examples:
      geoinv view survey.result.nc
      geoinv view gravity.result.nc mt.result.nc --threshold 200 --html both.html
    """
    from geoinv.views.scene import model, page, rendering

    stored = [geoinv.load(file) for file in files]
    if not screenshot and not html and not rendering.window(stored, **settings):
        screenshot = files[0].with_suffix(".png")
        warn("No window could be opened here, so a picture is written instead.")
    if screenshot:
        rendering.screenshot(stored, check_output(screenshot, files), **settings)
        print_lines([("Wrote", str(screenshot))])
    if html:
        page.write(model.Scene(stored, **settings), check_output(html, files))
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
    from geoinv.views.drawing_process import DrawingProcess

    drawing = click.get_current_context().with_resource(DrawingProcess())
    drawing.start()  # first of all, so that it loads its libraries on the second core while this process does

    from geoinv.views.report import write

    stored = geoinv.load(result)
    if not isinstance(stored, geoinv.Result):
        raise InputError(f'{result}: a survey has no report. Invert it first: geoinv invert "{result}"')
    output = check_output(output or result.with_suffix(".html"), [result])
    with progress_bar() as progress:
        write(stored, output, drawing, progress, shares_figures=True)
    print_lines([("Wrote", str(output))])


@click.command(cls=CommandNamingKinds)
@click.argument("file", type=FILE)
@click.option("-o", "--output", type=FILE, required=True, metavar="OUT", help="Its extension gives the format.")
@click.option(
    "--what",
    metavar="NAME",
    help="model or data; for UBC-GIF and GeoTIFF, also resolution, posterior_std and so on; for GeoTIFF, also "
    "predicted, residual or doi; for a few-layer model, also cells; for SPECT, also attenuation_map.",
)
@click.option(
    "--depth",
    type=float,
    multiple=True,
    metavar="M",
    help="For GeoTIFF: cut the model so far below the ground. Repeat it for more bands. [default: every layer]",
)
@click.option("--elevation", type=float, multiple=True, metavar="M", help="For GeoTIFF: cut the model at this level.")
@click.option(
    "--sensitivity",
    type=float,
    metavar="X",
    help="For a SPECT image: write Bq/ml, given the counts/s/MBq of one detector. Decay is not corrected.",
)
@click.option(
    "--view-duration",
    type=float,
    metavar="SECONDS",
    help="With --sensitivity: the time for which each view was counted. [default: as the projections state]",
)
@click.option(
    "--patient-from",
    type=FILE,
    metavar="FILE",
    help="For DICOM: copy the patient and the study from this DICOM file. [default: name no patient]",
)
def export(file: Path, output: Path, what: str | None, **options: Any) -> None:
    """Write a model or the data for other programs.

    \b
    Models: .csv; VTK .vtr, .vtu or .vtk; .nc; UBC-GIF {ubc_suffixes}, with a .msh
    SPECT:  NIfTI .nii; DICOM .dcm; Interfile .hv
    Data:   .csv; VTK .vtp; UBC-GIF .grv
    Maps:   GeoTIFF .tif, of depth slices, an interface or the data

    \b
    Examples:
      geoinv export survey.result.nc -o model.vtr
      geoinv export survey.result.nc --what data -o residuals.csv
      geoinv export survey.result.nc --depth 200 -o slice.tif
      geoinv export scan.result.nc --sensitivity 90 -o image.dcm
    """
    stored = geoinv.load(file)
    check_output(output, [file])
    print_lines(("Wrote", str(path)) for path in geoinv.export(stored, output, what, **options))
    if options["sensitivity"] is not None:
        print_lines([("Unit", "Bq/ml, as a mean over the time of the scan; decay is not corrected")])
