"""The commands about methods: which there are, and how they compare on a survey."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import geoinv
from geoinv.cli.parameters import FILE, json_flag
from geoinv.cli.settings import CommandWithSettings, files_among, inversion_settings
from geoinv.cli.terminal import print_json, print_lines, print_table, progress_bar
from geoinv.files import check_output, replacing
from geoinv.messages import InputError

if TYPE_CHECKING:
    from geoinv.api.comparison import Comparison

_COLUMNS = {
    "method": "Method",
    "rule": "Rule",
    "misfit": "Misfit",
    "model_norm": "Model norm",
    "noise": "Noise",
    "error": "Error",
    "products": "Products",
    "forward_runs": "Forward",
    "jacobians": "Jacobians",
    "solves": "Solves",
    "seconds": "Seconds",
}


@click.command()
@click.argument("kind", required=False)
@json_flag
def methods(kind: str | None, as_json: bool) -> None:
    """List the methods, with what each suits and needs.

    KIND is a kind of survey, such as mt; interface, for gravity with --model interface; few-layer, for
    soundings with --model few-layer; or matrix or function, for a problem of your own in Python. The first
    rule of each method is its default.

    \b
    Example:
      geoinv methods mt
    """
    from geoinv.api.catalogue import catalogue

    entries = catalogue(kind and kind.lower())
    if as_json:
        print_json({"methods": entries})
        return
    for group in dict.fromkeys(entry["group"] for entry in entries):
        click.secho(f"\n{group}", bold=True)
        lines = []
        for entry in (entry for entry in entries if entry["group"] == group):
            also = f" (also {', '.join(entry['aliases'])})" if entry["aliases"] else ""
            facts = (f"{name} {', '.join(entry[name])}" for name in ("suits", "rules", "needs") if entry[name])
            lines += [(f"  {entry['name']}", f"{entry['about']}{also}."), ("", f"  {'; '.join(facts)}")]
        print_lines(lines, 23)
    click.echo("\nA noise level that is not given with --noise is taken from GCV.")


@click.command(cls=CommandWithSettings)
@click.argument("survey", type=FILE)
@click.option("-o", "--output", type=FILE, metavar="FILE.png", help="The figure. [default: SURVEY.compare.png]")
@click.option("--method", "names", multiple=True, metavar="NAME[:RULE]", help="Once for each. [default: a selection]")
@inversion_settings("method")
@click.option("--no-figure", is_flag=True, help="Print the table only.")
@json_flag
def compare(
    survey: Path,
    output: Path | None,
    names: tuple[str, ...],
    config: Path | None,
    no_figure: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Run several methods on a survey, and set their fits, costs and models side by side.

    The settings are those of invert. One that belongs to a method goes to the methods that take it.

    \b
    Examples:
      geoinv compare survey.nc
      geoinv compare survey.nc --method auto --method cgls --method cgls:lcurve
    """
    from geoinv.api.inputs import as_stored

    stored = as_stored(survey)
    inputs = [survey, config, *files_among(settings)]
    output = None if no_figure else check_output(output or survey.with_suffix(".compare.png"), inputs)
    if output and output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{output}: -o names the figure, as .png, .pdf or .svg.")
    with progress_bar() as progress:
        comparison = geoinv.compare(stored, names, progress=progress, **settings)
    try:
        _show_table(comparison, as_json)
    except BrokenPipeError:  # a reader that has seen enough, as `head` does, must not cost the figure
        if output:
            _write_figure(comparison, output)
        raise
    if output:
        _write_figure(comparison, output)
        if not as_json:
            print_lines([("Wrote", str(output))])


def _show_table(comparison: "Comparison", as_json: bool) -> None:
    first = next(iter(comparison.results.values()))
    if as_json:
        print_json({**first.survey.info(), "noise_unit": first.noise_unit, "methods": comparison.rows})
    else:
        shown = [name for name in _COLUMNS if any(row.get(name) for row in comparison.rows)]
        print_table(
            [
                [_COLUMNS[name] for name in shown],
                *([_cell(row.get(name)) for name in shown] for row in comparison.rows),
            ],
            2,
        )
        units = f"Noise is in {first.noise_unit}, and the misfit is the sum of the squared, weighted residuals."
        error = " Error is the model's over that of no model at all." * ("error" in shown)
        stopped = (("Stopped", f"{row['method']}: {row['reason']}") for row in comparison.rows if not row["converged"])
        print_lines([("", ""), ("Units", units + error), *stopped])


def _write_figure(comparison: "Comparison", output: Path) -> None:
    from matplotlib.figure import Figure

    from geoinv.views.comparison import draw

    draw(figure := Figure(layout="constrained"), comparison.results)
    with replacing(output) as temporary:
        figure.savefig(temporary, format=output.suffix[1:].lower(), dpi=110)


def _cell(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:.4g}"
