"""Exact vertical gravity of the prisms of a tensor mesh.

With X, Y, Z measured from the station, the downward attraction of a prism of unit density
is G times the triple difference, over its corners, of

    X ln(Y + r) + Y ln(X + r) - Z atan(XY / (Z r)).

The differences are taken before the logarithms and arctangents. That leaves one atanh for each
vertical face and one solid angle for each horizontal face, shared by the cells on either side.
Their arguments are small except beside the station, so a short series, which vectorizes,
reaches rounding error; the few large arguments get the library functions.

A plane of mesh nodes is held flat, easting fastest. A face takes the index of its south-west
node, so the entries at the end of each row are unused.
"""

import math

import numpy as np

from geoinv.arrays import Floats
from geoinv.kernels.jit import helper, parallel, serial

GRAVITATIONAL_CONSTANT = 6.6743e-11  # m3 / (kg s2), CODATA 2018

_SERIES_LIMIT = 0.04  # the first term left out is 1e-15 of the sum
_BELOW_ONE = 1.0 - 2.0**-52


@helper
def _odd_series(value: float, square: float) -> float:
    """atanh(value) when `square` is value**2, and atan(value) when it is -value**2."""
    return value * (1.0 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9)))))


@helper
def _vertical_faces(
    lower: Floats, upper: Floats, step: int, width: Floats, arm: Floats, work: Floats, out: Floats
) -> None:
    """The logarithmic term of each face that joins a node to the one `step` further on.

    `lower` and `upper` are distances to the nodes at the base and the top of the layer, `width`
    is the face's horizontal length and `arm` twice its signed offset from the station.
    """
    lower_next, upper_next = lower[step:], upper[step:]
    large = 0
    for i in range(lower_next.size):
        low, high = lower[i] + lower_next[i], upper[i] + upper_next[i]
        ratio = width[i] * (low - high) / (low * high - width[i] * width[i])
        work[i] = ratio
        large += abs(ratio) > _SERIES_LIMIT
        out[i] = arm[i] * _odd_series(ratio, ratio * ratio)
    i = 0
    while large:
        if abs(work[i]) > _SERIES_LIMIT:
            # The ratio reaches one only for a station on the face's edge, where the arm is zero.
            out[i] = arm[i] * math.atanh(min(max(work[i], -_BELOW_ONE), _BELOW_ONE))
            large -= 1
        i += 1


@helper
def _horizontal_faces(
    distance: Floats, xy: Floats, height: float, row: int, real: Floats, imag: Floats, out: Floats
) -> None:
    """Solid angle of each face in a plane, times the plane's distance `height` from the station.

    The angle is the argument of a product of the complex numbers height * r + i XY at the corners.
    """
    if height == 0.0:
        out[:] = 0.0
        return
    distance_north, xy_north = distance[row:], xy[row:]
    for i in range(distance_north.size):
        south, north = height * distance[i], height * distance_north[i]
        real[i] = north * south + xy_north[i] * xy[i]
        imag[i] = xy_north[i] * south - north * xy[i]
    real_east, imag_east = real[1:], imag[1:]
    for i in range(distance_north.size - 1):
        cosine = real_east[i] * real[i] + imag_east[i] * imag[i]
        sine = imag_east[i] * real[i] - real_east[i] * imag[i]
        tangent = sine / cosine
        small = (sine >= 0.0) & (sine < _SERIES_LIMIT * cosine)
        out[i] = height * _odd_series(tangent, -tangent * tangent) if small else -1.0
    for start in range(0, distance_north.size, row):
        faces = out[start : start + row - 1]
        for i in range(row - 1):
            if faces[i] < 0.0:
                east = math.atan2(imag_east[start + i], real_east[start + i])
                faces[i] = height * (east - math.atan2(imag[start + i], real[start + i]))


@serial
def station_row(station: Floats, x: Floats, y: Floats, z: Floats, scale: float, out: Floats) -> None:
    """Fill `out` with `scale` times the downward attraction of each cell of unit density."""
    nx, ny, row = x.size - 1, y.size - 1, x.size
    plane = x.size * y.size
    arm_x, arm_y, xy, radius2 = np.empty(plane), np.empty(plane), np.empty(plane), np.empty(plane)
    width_x, width_y = np.zeros(plane), np.zeros(plane)
    for j in range(ny + 1):
        for i in range(nx + 1):
            east, north, node = x[i] - station[0], y[j] - station[1], j * row + i
            arm_x[node], arm_y[node] = 2.0 * east, 2.0 * north
            xy[node], radius2[node] = east * north, east * east + north * north
            if i < nx:
                width_x[node] = x[i + 1] - x[i]
            if j < ny:
                width_y[node] = y[j + 1] - y[j]

    lower, upper, base, top = np.empty(plane), np.empty(plane), np.empty(plane), np.empty(plane)
    west, south, work, work2 = np.empty(plane), np.empty(plane), np.empty(plane), np.empty(plane)
    scale *= GRAVITATIONAL_CONSTANT
    for k in range(z.size):
        lower, upper, base, top = upper, lower, top, base
        height = abs(z[k] - station[2])
        for node in range(plane):
            upper[node] = math.sqrt(radius2[node] + height * height)
        _horizontal_faces(upper, xy, height, row, work, work2, top)
        if k == 0:
            continue
        _vertical_faces(lower, upper, row, width_y, arm_x, work, west)
        _vertical_faces(lower, upper, 1, width_x, arm_y, work, south)
        east_face, north_face = west[1:], south[row:]
        for i in range(ny * row - 1):
            work[i] = (east_face[i] - west[i]) + (north_face[i] - south[i]) - (top[i] - base[i])
        for j in range(ny):
            cells, values = out[((k - 1) * ny + j) * nx :], work[j * row :]
            for i in range(nx):
                cells[i] = scale * values[i]


def fill_matrix(stations: Floats, x: Floats, y: Floats, z: Floats, scale: float, out: Floats) -> None:
    """Fill `out[station, cell]` with `scale` times gravity (m/s2, positive down) per kg/m3.

    `stations` is (n, 3): easting, northing and upward. `x`, `y` and `z` are the ascending cell
    edges along the same axes, in metres. Cells run easting fastest, upward slowest. The result is
    finite everywhere, inside a cell too.
    """
    _fill_rows(len(stations), stations, x, y, z, scale, out)


@parallel
def _fill_rows(
    start: int, stop: int, stations: Floats, x: Floats, y: Floats, z: Floats, scale: float, out: Floats
) -> None:
    for index in range(start, stop):
        station_row(stations[index], x, y, z, scale, out[index])


def attraction(stations: Floats, x: Floats, y: Floats, z: Floats, density: Floats) -> Floats:
    """Gravity (m/s2, positive down) of a flat array of densities (kg/m3), with no stored matrix."""
    gravity = np.empty(stations.shape[0])
    _attraction(len(stations), stations, x, y, z, density, gravity)
    return gravity


@parallel
def _attraction(
    start: int, stop: int, stations: Floats, x: Floats, y: Floats, z: Floats, density: Floats, gravity: Floats
) -> None:
    row = np.empty(density.size)
    for index in range(start, stop):
        station_row(stations[index], x, y, z, 1.0, row)
        total = 0.0
        for cell in range(density.size):
            total += row[cell] * density[cell]
        gravity[index] = total
