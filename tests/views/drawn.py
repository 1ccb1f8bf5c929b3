"""Results with their stations moved about, and ways to read back what a figure shows."""

from functools import cache

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.text import Text

import geoinv

UTM = np.array([412_345.0, 6_250_789.0])


@cache
def example(kind):
    return geoinv.invert(geoinv.synth(kind, stations=6))


def with_variables(stored, **variables):
    """A copy with more variables. An array alone is by station."""
    labelled = {name: each if isinstance(each, tuple) else ("station", each) for name, each in variables.items()}
    return type(stored)(stored.dataset.assign(labelled))


def placed(kind, points, **variables):
    """The example's stations, repeated as often as needed, at these positions."""
    dataset = example(kind).dataset.isel(station=np.arange(len(points)) % 6)
    east, north = (np.asarray(points, dtype=float) + UTM).T
    return with_variables(geoinv.Result(dataset), easting=east, northing=north, **variables)


def along_easting(distances):
    return np.column_stack([distances, np.zeros(len(distances))])


def parallel(lines, stations, apart, jitter=0.0, zigzag=False):
    """Oblique lines of stations 1 m apart, in the order walked."""
    along = np.tile(np.arange(stations, dtype=float), (lines, 1))
    if zigzag:
        along[1::2] = along[1::2, ::-1].copy()
    points = np.column_stack([along.ravel(), np.repeat(apart * np.arange(lines), stations)])
    points += jitter * np.random.default_rng(0).standard_normal(points.shape)
    return points @ np.array([[0.8, 0.6], [-0.6, 0.8]])


def figure_of(draw, stored):
    figure = Figure()
    draw(figure, stored)
    return figure


def words(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text) if text.get_text())


def sections(figure):
    return [axes for axes in figure.axes if axes.get_ylabel() in ("Depth (m)", "Elevation (m)")]


def image(axes):
    return next(each for each in axes.collections if isinstance(each, QuadMesh))


def column_at(axes, x):
    """The vertical edges and the values of the layers that a section shows at this distance; NaN for a blank."""
    corners, values = image(axes).get_coordinates(), np.ma.filled(image(axes).get_array(), np.nan)
    strip = np.searchsorted(corners[0, :, 0], x, side="right") - 1
    return np.asarray(corners[:, strip, 1]), values[:, strip]


def curve(axes, label):
    """The points of the curve with this label, with or without error bars."""
    handle = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))[label]
    return (handle[0] if isinstance(handle, tuple) else handle).get_xydata()
