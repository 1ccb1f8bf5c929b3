"""The commands that make a survey: import, synth and forward."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import geoinv
from geoinv.cli.parameters import FILE, KIND, CommandNamingKinds, fraction, json_flag, role_pairs
from geoinv.cli.settings import files_among, one_setting
from geoinv.cli.terminal import print_json, print_lines, progress_bar

if TYPE_CHECKING:
    from geoinv.data.survey import Survey

_output = click.option("-o", "--output", type=FILE, required=True, metavar="FILE.nc", help="The survey to write.")


@click.command("import", cls=CommandNamingKinds)
@click.argument("kind", type=KIND, metavar="KIND")
@click.argument("files", type=FILE, nargs=-1, required=True, metavar="FILE...")
@_output
@click.option(
    "--column",
    "columns",
    multiple=True,
    callback=role_pairs,
    metavar="ROLE=NAME_OR_NUMBER",
    help="The column that has a role, counted from 1. Repeatable.",
)
@click.option(
    "--unit",
    "units",
    multiple=True,
    callback=role_pairs,
    metavar="ROLE=UNIT",
    help="The unit of a role. Repeatable.",
)
@click.option("--crs", metavar="CRS", help="The coordinate system, such as EPSG:32719.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, if the file leaves it open.")
@click.option("--encoding", metavar="NAME", help="The code page of the text, such as cp1251. [default: a guess]")
@click.option("--reduction", metavar="NAME", help="Gravity: bouguer (default for readings), free-air or none.")
@click.option("--density", metavar="KG/M3", help="Gravity: of the rock, or auto to estimate it. [default: 2670]")
@click.option("--topography", type=FILE, metavar="FILE", help="Gravity: heights for the terrain correction.")
@click.option("--platform", metavar="NAME", help="Gravity: land, sea or air. [default: from the heights]")
@click.option("--water-density", type=float, metavar="KG/M3", help="Gravity: of the water over a submerged DEM.")
@click.option("--readings", metavar="NAME", help="Gravity: absolute, relative or free-air. [default: from the values]")
@click.option("--block-size", type=float, metavar="M", help="Gravity: average the stations in squares of this size.")
@click.option("--positions", type=FILE, metavar="FILE", help="Gravity meter: a table of the stations' positions.")
@click.option("--base", "bases", multiple=True, metavar="NAME[=MGAL]", help="Gravity meter: a base. Repeatable.")
@click.option("--drift", metavar="NAME", help="Gravity meter: auto (default), none, linear, quadratic or cubic.")
@click.option("--tide", metavar="NAME", help="Gravity meter: auto (default), longman (always) or none.")
@click.option("--utc-offset", type=float, metavar="HOURS", help="Gravity meter: how far its clock is ahead of UTC.")
@click.option("--instrument", metavar="NAME", help="FDEM: a preset, such as cmd-explorer, gem-2 or maxmin.")
@click.option("--height", type=float, metavar="M", help="FDEM: of the coils. Gravity: of a file with no heights.")
@click.option("--altimeter-offset", type=float, metavar="M", help="FDEM: how far the coils hang below the altimeter.")
@click.option("--frequency", type=float, metavar="HZ", help="FDEM: the frequency, in place of a preset.")
@click.option("--spacing", "spacings", type=float, multiple=True, metavar="M", help="FDEM: once for each coil.")
@click.option("--orientation", "orientations", multiple=True, metavar="NAME", help="FDEM: hcp, vcp or vca, by file.")
@click.option("--calibration", metavar="NAME", help="FDEM: the meter's calibration: f-0m, f-1m or none.")
@click.option("--merge-distance", type=float, metavar="M", help="FDEM: how close two files' readings are to merge.")
@click.option("--holes", type=FILE, metavar="FILE", help="Crosshole: a table of collars and deviations.")
@click.option("--separation", type=float, metavar="M", help="Crosshole: the distance between two vertical holes.")
@click.option("--antenna-offset", type=float, metavar="M", help="Crosshole: from a logged position to the antenna.")
@click.option("--pick", metavar="NAME", help="Waveforms: measure the traveltime or the amplitude of each trace.")
@click.option("--picks", type=FILE, metavar="FILE", help="Waveforms: first arrivals that were picked elsewhere.")
@click.option("--time-zero", type=float, metavar="S", help="Waveforms: when the source fired, after the first sample.")
@click.option("--pixel-size", type=float, metavar="MM", help="SPECT: the size of a bin.")
@click.option("--arc", type=float, metavar="DEGREES", help="SPECT: the arc of each head. [default: the file's, or 360]")
@click.option("--start-angle", type=float, metavar="DEGREES", help="SPECT: of the first view; 0 is behind the patient.")
@click.option("--direction", metavar="NAME", help="SPECT: ccw or cw, seen from the feet. [default: the file's, or ccw]")
@click.option("--radius", type=float, metavar="MM", help="SPECT: the radius of the orbit.")
@click.option("--window", type=int, metavar="N", help="SPECT: the energy window. [default: the photopeak]")
@click.option("--axis-offset", type=float, metavar="MM", help="SPECT: of the axis of rotation, toward the last bin.")
@click.option("--patient-position", metavar="NAME", help="SPECT: HFS, FFS, HFP or FFP, in place of the file's.")
@click.option("--bed-step", type=float, metavar="MM", help="SPECT: from one bed position to the next, toward the feet.")
@json_flag
def import_files(kind: str, files: tuple[Path, ...], output: Path, as_json: bool, **options: Any) -> None:
    """Read field files into a survey.

    KIND is {kinds}. The format is recognised from the content.

    \b
    Examples:
      geoinv import mt *.edi -o line.nc
      geoinv import fdem fieldHi.dat fieldLo.dat --instrument cmd-explorer --height 1 -o field.nc
      geoinv import gravity stations.csv --column gravity=CBA --unit gravity=uGal -o survey.nc
    """
    _check_target(output, *files, *(value for value in options.values() if isinstance(value, Path)))
    _save(geoinv.read(files, kind, **options), output, as_json)


@click.command()
@click.argument("kind", type=KIND, metavar="KIND")
@_output
@click.option("--noise", callback=fraction, metavar="X", help="The relative noise to add, as 0.05 or 5%.")
@click.option("--seed", type=int, default=0, metavar="N", help="Another seed gives another draw.")
@click.option("--stations", type=int, metavar="N", help="The number of stations, rays or views.")
@json_flag
def synth(kind: str, output: Path, as_json: bool, **options: Any) -> None:
    """Make a synthetic survey that keeps its true model.

    \b
    Example:
      geoinv synth gravity --noise 5% --seed 1 -o survey.nc
    """
    _check_target(output)
    _save(geoinv.synth(kind, **options), output, as_json)


@click.command()
@click.argument("survey", type=FILE)
@click.argument("model", type=FILE)
@_output
@click.option("--mesh", type=FILE, metavar="FILE", help="The UBC-GIF mesh of MODEL, if it does not hold its own.")
@click.option("--operator", metavar="NAME", help="Gravity: fft, or direct for exact prisms. [default: the faster]")
@one_setting("contrast")
@one_setting("compaction")
@one_setting("compaction_length")
@one_setting("contrast_table")
@one_setting("reference_depth")
@one_setting("topography")
@one_setting("attenuation")
@one_setting("blur")
@one_setting("collimator")
@json_flag
def forward(survey: Path, model: Path, output: Path, mesh: Path | None, as_json: bool, **settings: Any) -> None:
    """Compute the data of a model at a survey's stations.

    MODEL is a result, a synthetic survey, a UBC-GIF model, or a table as `export` writes it.

    For gravity it may be an interface: a result, which lends its contrast, reference depth and ground; or a grid or a
    table of depths below the ground, which needs --contrast and --reference-depth.

    The attenuation, blur and collimator are for SPECT. By default they are those that MODEL was made with, if it is
    a result; --attenuation 0 and --collimator none turn them off.

    \b
    Examples:
      geoinv forward survey.nc model.den --mesh model.msh -o predicted.nc
      geoinv forward survey.nc basement.tif --contrast 400 --reference-depth 0 -o predicted.nc
    """
    _check_target(output, survey, model, mesh, *files_among(settings))
    with progress_bar() as progress:
        predicted = geoinv.forward(survey, model, mesh=mesh, progress=progress, **settings)
    _save(predicted, output, as_json)


def _check_target(output: Path, *inputs: Path | None) -> None:
    from geoinv.data.netcdf import check_target

    check_target(output, inputs)


def _save(survey: "Survey", output: Path, as_json: bool) -> None:
    from geoinv.views.summary import assumptions, summary

    survey.save(output)
    if as_json:
        print_json(survey.info())
    else:
        print_lines([*summary(survey), *assumptions(survey), ("Wrote", str(output))])
