"""The gravity of relief: vertical prisms that stand on a grid and end at different heights."""

import math

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.kernels.jit import helper, parallel
from geoinv.kernels.prism import GRAVITATIONAL_CONSTANT

_FAR = 8.0  # cell sizes; beyond it the expansion below is good to 1e-5


@helper
def _edge_log(length: float, first: float, second: float) -> float:
    return 2.0 * math.atanh(min(length / (first + second), 1.0 - 2.0**-52))


@helper
def face_potential(west: float, east: float, south: float, north: float, height: float) -> tuple[float, float]:
    """The integral of 1/r over a level rectangle, with the station at the origin; and its derivative by height.

    A prism's downward attraction is G times its density times this for its top, less this for its base.
    """
    width, length, x, y = east - west, north - south, (east + west) / 2, (north + south) / 2
    square = x * x + y * y + height * height
    if square > (_FAR * max(width, length)) ** 2:
        spread = (width * width * (3 * x * x - square) + length * length * (3 * y * y - square)) / (
            24 * square * square
        )
        monopole, moments = width * length / math.sqrt(square), width * width + length * length
        return monopole * (1 + spread), -monopole * height / square * (1 + 5 * spread + moments / (12 * square))
    sw, se = math.sqrt(west**2 + south**2 + height**2), math.sqrt(east**2 + south**2 + height**2)
    nw, ne = math.sqrt(west**2 + north**2 + height**2), math.sqrt(east**2 + north**2 + height**2)
    up = abs(height)
    angle = math.atan2(east * north, up * ne) - math.atan2(west * north, up * nw)
    angle -= math.atan2(east * south, up * se) - math.atan2(west * south, up * sw)
    total = east * _edge_log(length, se, ne) - west * _edge_log(length, sw, nw)
    total += north * _edge_log(width, nw, ne) - south * _edge_log(width, sw, se)
    return total - up * angle, -math.copysign(angle, height)


def surface_potential(stations: Floats, x: Floats, y: Floats, surface: Floats, slopes: Floats) -> Floats:
    """G times the integral of 1/r over a stepped `surface`, which is (y, x) between the edges `x` and `y`.

    The difference for two surfaces is the downward gravity (m/s2 per kg/m3) of the prisms between them. If it
    has rows, `slopes` is filled with the derivatives by the height of each cell.
    """
    potential = np.empty(len(stations))
    _surface_potential(len(stations), stations, x, y, surface, slopes, potential)
    return potential


@parallel
def _surface_potential(
    start: int, stop: int, stations: Floats, x: Floats, y: Floats, surface: Floats, slopes: Floats, potential: Floats
) -> None:
    for index in range(start, stop):
        total = 0.0
        for row in range(y.size - 1):
            south, north = y[row] - stations[index, 1], y[row + 1] - stations[index, 1]
            for column in range(x.size - 1):
                west, east = x[column] - stations[index, 0], x[column + 1] - stations[index, 0]
                top, slope = face_potential(west, east, south, north, surface[row, column] - stations[index, 2])
                total += top
                if len(slopes):
                    slopes[index, row * (x.size - 1) + column] = GRAVITATIONAL_CONSTANT * slope
        potential[index] = GRAVITATIONAL_CONSTANT * total


def interpolation_misses(
    stations: Floats,
    near: Integers,
    x: Floats,
    y: Floats,
    z: Floats,
    heights: Floats,
    first: Integers,
    weights: Floats,
    slopes: Floats,
) -> tuple[Floats, Floats]:
    """G times each `near` cell's face potential at its height, less that interpolated between the levels `z`.

    Also the same for the derivative by height. A cell of -1 is none, and one far below the station misses nothing.
    """
    values, derivatives = np.zeros(near.shape), np.zeros(near.shape)
    _interpolation_misses(len(stations), stations, near, x, y, z, heights, first, weights, slopes, values, derivatives)
    return values, derivatives


@parallel
def _interpolation_misses(
    start: int,
    stop: int,
    stations: Floats,
    near: Integers,
    x: Floats,
    y: Floats,
    z: Floats,
    heights: Floats,
    first: Integers,
    weights: Floats,
    slopes: Floats,
    values: Floats,
    derivatives: Floats,
) -> None:
    for index in range(start, stop):
        for place in range(near.shape[1]):
            cell = near[index, place]
            if cell < 0 or abs(heights[cell] - stations[index, 2]) > 8 * (z[-1] - z[-2]):
                continue
            row, column = divmod(cell, x.size - 1)
            west, east = x[column] - stations[index, 0], x[column + 1] - stations[index, 0]
            south, north = y[row] - stations[index, 1], y[row + 1] - stations[index, 1]
            value, derivative = face_potential(west, east, south, north, heights[cell] - stations[index, 2])
            for node in range(weights.shape[1]):
                level = face_potential(west, east, south, north, z[first[cell] + node] - stations[index, 2])[0]
                value -= weights[cell, node] * level
                derivative -= slopes[cell, node] * level
            values[index, place] = GRAVITATIONAL_CONSTANT * value
            derivatives[index, place] = GRAVITATIONAL_CONSTANT * derivative
