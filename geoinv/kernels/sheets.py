"""The potential of weighted level sheets, from which prisms whose density varies with depth are built."""

import numpy as np

from geoinv.arrays import Floats
from geoinv.kernels.jit import parallel
from geoinv.kernels.prism import GRAVITATIONAL_CONSTANT
from geoinv.kernels.relief import face_potential


def sheets_potential(stations: Floats, x: Floats, y: Floats, heights: Floats, weights: Floats) -> Floats:
    """G times the sum, over all the sheets, of each one's weight times its integral of 1/r.

    `heights` and `weights` are (cell, sheet), for the cells between the edges `x` and `y`, with x running fastest.
    Weights of 1 at a prism's top and -1 at its base give its downward gravity, in m/s2 per kg/m3.
    """
    potential = np.empty(len(stations))
    _sheets_potential(len(stations), stations, x, y, heights, weights, potential)
    return potential


@parallel
def _sheets_potential(
    start: int, stop: int, stations: Floats, x: Floats, y: Floats, heights: Floats, weights: Floats, potential: Floats
) -> None:
    for index in range(start, stop):
        total = 0.0
        for row in range(y.size - 1):
            south, north = y[row] - stations[index, 1], y[row + 1] - stations[index, 1]
            for column in range(x.size - 1):
                west, east = x[column] - stations[index, 0], x[column + 1] - stations[index, 0]
                cell = row * (x.size - 1) + column
                for sheet in range(heights.shape[1]):
                    height = heights[cell, sheet] - stations[index, 2]
                    total += weights[cell, sheet] * face_potential(west, east, south, north, height)[0]
        potential[index] = GRAVITATIONAL_CONSTANT * total
