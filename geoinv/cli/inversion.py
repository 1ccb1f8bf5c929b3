"""The invert command."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import geoinv
from geoinv.cli.config import load_config
from geoinv.cli.parameters import FILE, NumberOrFile, fraction, json_flag
from geoinv.cli.terminal import print_json, print_lines, progress_bar
from geoinv.data.files import check_output
from geoinv.messages import InputError, Progress, warn

if TYPE_CHECKING:
    from geoinv.data.result import Result

NOT_CONVERGED = 3


@click.command()
@click.argument("survey", type=FILE)
@click.option("-o", "--output", type=FILE, metavar="FILE.nc", help="The result. [default: SURVEY.result.nc]")
@click.option(
    "--method", metavar="NAME", help="auto (default), tikhonov, lanczos, gcv-newton, gcv-cooling, fbp, mlem, osem."
)
@click.option(
    "--rule", metavar="NAME", help="How to choose the weight: gcv (default), discrepancy, lcurve, reml, block-cv."
)
@click.option("--noise", type=float, metavar="X", help="A known noise level in the data's unit; implies discrepancy.")
@click.option("--beta", type=float, metavar="X", help="A fixed regularization weight, in place of a rule.")
@click.option("--noise-floor", type=float, metavar="X", help="The least noise level to believe.")
@click.option("--bounds", type=float, nargs=2, metavar="LOW HIGH", help="Limits on the model, in its unit.")
@click.option("--norm", metavar="NAME", help="smooth (default), compact for few bodies, or blocky for sharp edges.")
@click.option("--model", metavar="NAME", help="Gravity: volume, section (a profile's default), fault or interface.")
@click.option("--fault-position", type=float, metavar="M", help="Gravity: the fault's distance along the profile.")
@click.option("--contrast", type=float, metavar="KG/M3", help="Interface: the density below it less that above.")
@click.option("--reference-depth", type=float, metavar="M", help="Interface: its depth where the anomaly is zero.")
@click.option("--known-depths", type=FILE, metavar="FILE", help="Interface: a table of positions and depths.")
@click.option("--mesh", type=FILE, metavar="FILE", help="A UBC-GIF mesh, in place of the automatic one.")
@click.option("--cell-size", type=float, metavar="M", help="The horizontal cell size of the automatic mesh.")
@click.option("--depth", type=float, metavar="M", help="The depth of the automatic mesh or layers.")
@click.option("--topography", type=FILE, metavar="FILE", help="Points on the ground. [default: the stations]")
@click.option("--reference", type=NumberOrFile(), metavar="VALUE_OR_MODEL", help="The model to stay close to.")
@click.option("--weighting", metavar="NAME", help="depth (default) or sensitivity.")
@click.option("--smoothing", type=float, metavar="M", help="The length over which the model is smooth.")
@click.option("--regional", metavar="NAME", help="A trend to solve for: none, constant, plane or quadratic.")
@click.option("--layers", type=int, metavar="N", help="Soundings: the number of layers.")
@click.option("--lateral/--no-lateral", default=None, help="Soundings: tie neighbours together in one inversion.")
@click.option("--anisotropy", type=float, metavar="X", help="How much smoother sideways. [default: 1; soundings: 5]")
@click.option(
    "--error-floor", callback=fraction, metavar="X", help="Soundings: the least relative error, as 0.05 or 5%."
)
@click.option("--mode", metavar="NAME", help="MT: det (default), xy, yx or average.")
@click.option("--periods", type=float, nargs=2, metavar="MIN MAX", help="MT: the range of periods to use, in s.")
@click.option("--rotate", type=float, metavar="DEGREES", help="MT: the azimuth of the x axis, clockwise from north.")
@click.option("--response", metavar="NAME", help="FDEM: full (default), or mcneill for the linear model.")
@click.option("--in-phase/--no-in-phase", default=None, help="FDEM: fit the in-phase readings too.")
@click.option("--gains", metavar="NAME", help="Crosshole: a gain or delay for each source, receiver, or both.")
@click.option("--spreading", type=float, metavar="N", help="Crosshole: amplitude falls as distance^-N. [default: 1]")
@click.option("--pattern", metavar="NAME", help="Crosshole: the antennas' pattern: none (default) or dipole.")
@click.option("--source-strength", type=float, metavar="X", help="Crosshole: the amplitude at 1 m, if it is known.")
@click.option("--frequency", type=float, metavar="HZ", help="Crosshole: with --permittivity, gives conductivity.")
@click.option("--permittivity", type=float, metavar="X", help="Crosshole: the rock's, relative to free space.")
@click.option("--attenuation", type=NumberOrFile(), metavar="X", help="SPECT: uniform, a value in 1/cm, or a map file.")
@click.option("--blur", type=float, nargs=2, metavar="MM SLOPE", help="SPECT: the collimator's sigma, and its growth.")
@click.option("--iterations", type=int, metavar="N", help="For mlem and osem. [default: 20 and 3]")
@click.option("--subsets", type=int, metavar="N", help="For osem. [default: 8]")
@click.option("--filter", metavar="NAME", help="For fbp: hann (default), ramp, shepp-logan or butterworth.")
@click.option("--cutoff", type=float, metavar="X", help="For fbp: as a share of the Nyquist frequency. [default: 1]")
@click.option(
    "--config",
    type=FILE,
    is_eager=True,
    callback=load_config,
    metavar="FILE.toml",
    help="Settings from a file, named as these options are. Flags override it.",
)
@click.option("--dry-run", is_flag=True, help="Check the input, show the plan, and stop.")
@click.option("--no-report", is_flag=True, help="Do not write the HTML report.")
@json_flag
def invert(
    survey: Path,
    output: Path | None,
    config: Path | None,
    dry_run: bool,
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
    stored = geoinv.load(survey)
    if dry_run:
        from geoinv.api.inversion import Run

        _show_plan(Run(stored, settings).describe(), as_json)
        return
    inputs = [survey, config, *(value for value in settings.values() if isinstance(value, Path))]
    output = check_output(output or survey.with_suffix(".result.nc"), inputs)
    if output.suffix.lower() == ".html":
        raise InputError(f"{output}: -o names the netCDF result. The report is written beside it.")
    page = None if no_report else check_output(output.with_suffix(".html"), inputs)

    with progress_bar() as progress:
        result = geoinv.invert(stored, progress=progress, **settings)
        written = [result.save(output)]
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
    size = f"{plan['n_data']:,} data, {plan['n_cells']:,} cells, about {plan['memory_gb']:g} GB"
    print_lines([("Size", size), ("Settings", settings), ("Wrote", "nothing: this was a dry run")])
