"""The options that say how to invert, which invert and compare share."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from geoinv.cli.config import load_config
from geoinv.cli.parameters import FILE, NumberOrFile, fraction

_OPTIONS = (
    click.option("--rule", metavar="NAME", help="How to choose the weight or the stop: gcv, discrepancy, lcurve..."),
    click.option(
        "--noise", type=float, metavar="X", help="A known noise level in the data's unit; implies discrepancy."
    ),
    click.option("--beta", type=float, metavar="X", help="A fixed regularization weight, in place of a rule."),
    click.option("--noise-floor", type=float, metavar="X", help="The least noise level to believe."),
    click.option("--bounds", type=float, nargs=2, metavar="LOW HIGH", help="Limits on the model, in its unit."),
    click.option("--norm", metavar="NAME", help="smooth (default), compact for few bodies, or blocky for sharp edges."),
    click.option("--robust/--no-robust", default=None, help="Find gross outliers, and give them no weight."),
    click.option(
        "--appraise/--no-appraise", default=None, help="Compute the resolution and the spread. [default: yes]"
    ),
    click.option("--model", metavar="NAME", help="Gravity: volume, section (a profile's default), fault or interface."),
    click.option("--fault-position", type=float, metavar="M", help="Gravity: the fault's distance along the profile."),
    click.option("--contrast", type=float, metavar="KG/M3", help="Interface: the density below it less that above."),
    click.option("--reference-depth", type=float, metavar="M", help="Interface: its depth where the anomaly is zero."),
    click.option("--known-depths", type=FILE, metavar="FILE", help="Interface: a table of positions and depths."),
    click.option("--mesh", type=FILE, metavar="FILE", help="A UBC-GIF mesh, in place of the automatic one."),
    click.option("--cell-size", type=float, metavar="M", help="The horizontal cell size of the automatic mesh."),
    click.option("--depth", type=float, metavar="M", help="The depth of the automatic mesh or layers."),
    click.option("--topography", type=FILE, metavar="FILE", help="Points on the ground. [default: the stations]"),
    click.option("--reference", type=NumberOrFile(), metavar="VALUE_OR_MODEL", help="The model to stay close to."),
    click.option("--weighting", metavar="NAME", help="depth (default) or sensitivity."),
    click.option("--smoothing", type=float, metavar="M", help="The length over which the model is smooth."),
    click.option("--regional", metavar="NAME", help="A trend to solve for: none, constant, plane or quadratic."),
    click.option("--layers", type=int, metavar="N", help="Soundings: the number of layers."),
    click.option("--lateral/--no-lateral", default=None, help="Soundings: tie neighbours together in one inversion."),
    click.option(
        "--anisotropy", type=float, metavar="X", help="How much smoother sideways. [default: 1; soundings: 5]"
    ),
    click.option(
        "--error-floor", callback=fraction, metavar="X", help="Soundings: the least relative error, as 0.05 or 5%."
    ),
    click.option("--mode", metavar="NAME", help="MT: det (default), xy, yx or average."),
    click.option("--periods", type=float, nargs=2, metavar="MIN MAX", help="MT: the range of periods to use, in s."),
    click.option(
        "--rotate", type=float, metavar="DEGREES", help="MT: the azimuth of the x axis, clockwise from north."
    ),
    click.option("--response", metavar="NAME", help="FDEM: full (default), or mcneill for the linear model."),
    click.option("--in-phase/--no-in-phase", default=None, help="FDEM: fit the in-phase readings too."),
    click.option("--gains", metavar="NAME", help="Crosshole: a gain or delay for each source, receiver, or both."),
    click.option(
        "--spreading", type=float, metavar="N", help="Crosshole: amplitude falls as distance^-N. [default: 1]"
    ),
    click.option("--pattern", metavar="NAME", help="Crosshole: the antennas' pattern: none (default) or dipole."),
    click.option("--source-strength", type=float, metavar="X", help="Crosshole: the amplitude at 1 m, if it is known."),
    click.option("--frequency", type=float, metavar="HZ", help="Crosshole: with --permittivity, gives conductivity."),
    click.option("--permittivity", type=float, metavar="X", help="Crosshole: the rock's, relative to free space."),
    click.option(
        "--attenuation", type=NumberOrFile(), metavar="X", help="SPECT: uniform, a value in 1/cm, or a map file."
    ),
    click.option(
        "--blur", type=float, nargs=2, metavar="MM SLOPE", help="SPECT: the collimator's sigma, and its growth."
    ),
    click.option(
        "--iterations", type=int, metavar="N", help="For an iterative method: their number, or with a rule their limit."
    ),
    click.option("--subsets", type=int, metavar="N", help="For osem. [default: 8]"),
    click.option("--filter", metavar="NAME", help="For fbp: hann (default), ramp, shepp-logan or butterworth."),
    click.option(
        "--cutoff", type=float, metavar="X", help="For fbp: as a share of the Nyquist frequency. [default: 1]"
    ),
    click.option(
        "--truncation", type=int, metavar="N", help="For tsvd, mngn2 and the like: the singular values to keep."
    ),
    click.option("--vectors", type=int, metavar="N", help="For hybrid and gradient methods: the size of the subspace."),
    click.option(
        "--step", metavar="NAME", help="For cooling and gcv-full: damped (default), or a trust-region method."
    ),
    click.option(
        "--preset", metavar="NAME", help="For mngn2, rtr, etr and the like: unit-free (default) or published."
    ),
    click.option("--tau", type=float, metavar="X", help="The discrepancy's safety factor on the noise level."),
    click.option(
        "--q", type=float, metavar="X", help="For rtr, etr and rlm: the share of the residual that a step leaves."
    ),
    click.option("--sample", type=int, metavar="N", help="For lmn: the size of the first sample of the data."),
    click.option("--operator", metavar="NAME", help="Gravity: dense, fft or direct. [default: the fastest that fits]"),
    click.option("--max-memory", metavar="SIZE", help="Such as 4GB. [default: most of what is free]"),
    click.option("--threads", type=int, metavar="N", help="The most threads to use. [default: all]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler."),
    click.option(
        "--config",
        type=FILE,
        is_eager=True,
        callback=load_config,
        metavar="FILE.toml",
        help="Settings from a file, named as these options are. Flags override it.",
    ),
)


def inversion_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all these options."""
    return reduce(lambda decorated, option: option(decorated), reversed(_OPTIONS), command)


def files_among(settings: dict[str, Any]) -> list[Path]:
    """The settings that name input files."""
    return [value for value in settings.values() if isinstance(value, Path)]
