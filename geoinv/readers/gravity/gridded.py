"""Gravity on a grid, and what ICGEM's functionals mean."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from geoinv import library_warnings
from geoinv.arrays import Floats
from geoinv.messages import InputError, assume, hold_warnings
from geoinv.readers import grids, units
from geoinv.readers.gravity import evidence
from geoinv.readers.gravity.table import ROLES
from geoinv.readers.grids import icgem
from geoinv.readers.grids.grid import Band, Grid
from geoinv.readers.grids.survey import stations_of
from geoinv.readers.options import ReadOptions
from geoinv.readers.stations import Stations

# The functionals are defined by Barthelmes (2013), GFZ Scientific Technical Report 09/02.
_MEANINGS = {
    "gravity_earth": "absolute gravity on the Earth's surface",
    "gravity_ell": "absolute gravity on or above the ellipsoid",
    "gravitation_ell": "the attraction on or above the ellipsoid, without the centrifugal term",
    "gravity_disturbance": "gravity less normal gravity at the same point, from which no topography is removed",
    "gravity_disturbance_sa": "the gravity disturbance in spherical approximation",
    "gravity_disturbance_geoid": "the gravity disturbance on the geoid",
    "gravity_anomaly": "Molodensky's free-air anomaly",
    "gravity_anomaly_cl": "the classical free-air anomaly, on the geoid",
    "gravity_anomaly_sa": "the free-air anomaly in spherical approximation",
    "gravity_anomaly_bg": "the simple Bouguer anomaly, which needs no further reduction",
}
_OVER_THE_ELLIPSOID = ("gravity_ell", "gravitation_ell")
_ON_THE_GROUND = ("gravity_earth", "gravity_disturbance", "gravity_anomaly")
_LARGEST_ANOMALY = 1e4  # mGal: ten times any on Earth, and a hundredth of absolute gravity
_MILLIGALS = units.FACTORS["gravity"]["m/s2"]


def read_grid(path: Path, options: ReadOptions) -> tuple[Stations, str | None, str | None]:
    """Return each filled node as a station, their CRS, and the unit in which the file states gravity."""
    grid = grids.read(path, options)
    if grid.described == icgem.DESCRIBED:
        return _from_functional(grid, path, options)
    with hold_warnings() as held:
        stations, crs, unit = stations_of(grid, "gravity", ROLES, path, options)
    if unit is None and (unit := evidence.unit_of_absolute_gravity(stations["gravity"])):
        assume(f"values near {np.median(stations['gravity']):,.7g} can only be absolute gravity in {unit}.", path)
        options = replace(options, units={**options.units, "gravity": unit})
        return stations_of(grid, "gravity", ROLES, path, options)
    held.release()
    evidence.check_size(path, stations["gravity"])
    return stations, crs, unit


def _from_functional(grid: Grid, path: Path, options: ReadOptions) -> tuple[Stations, str | None, str | None]:
    """Read an ICGEM grid by what its functional is."""
    band = grid.bands[0]
    functional = band.name
    if band.unit and units.find_factor(band.unit, "gravity") is None and not options.unit("gravity"):
        way_out = "It can serve as --topography" if "topography" in functional else "Ask ICGEM for gravity_disturbance"
        raise InputError(f"{path}: holds {functional or 'values'} in {band.unit}, and not gravity. {way_out}.")
    if len(grid.bands) == 1 and functional in _MEANINGS and functional not in _ON_THE_GROUND:
        grid = replace(grid, bands=[band, Band(np.zeros(band.stored.shape), "height_over_ell", "m", is_level=True)])
    if len(grid.bands) == 1 and functional == "gravity_earth" and options.height is None:
        raise InputError(f"{path}: holds gravity_earth without the heights that its reduction needs. Give --height.")
    stations, crs, unit = stations_of(grid, "gravity", ROLES, path, options)

    is_absolute = np.median(np.abs(stations["gravity"])) > _LARGEST_ANOMALY
    if is_absolute and functional not in ("gravity_earth", *_OVER_THE_ELLIPSOID):
        raise InputError(
            f"{path}: holds the functional '{functional}', whose values are no anomaly, and which geoinv cannot "
            "reduce to one. Ask ICGEM for gravity_disturbance or gravity_earth."
        )
    meaning = _MEANINGS.get(functional, "which geoinv does not know, and took for an anomaly")
    sentence = f"the functional is {functional or 'not named'}, {meaning}."
    if is_absolute and functional in _OVER_THE_ELLIPSOID:
        # These heights are not those of the ground, so the values must not reach the Bouguer reduction as absolute.
        normal = _normal_field(stations["latitude"], stations["upward"], with_rotation=functional == "gravity_ell")
        stations["gravity"] = stations["gravity"] - normal
        sentence += " That of the WGS 84 ellipsoid at the same height was removed, which leaves the disturbance."
    assume(sentence, path)
    return stations, crs, unit


def _normal_field(latitude: Floats, height: Floats, with_rotation: bool) -> Floats:
    """Return the size of normal gravity in mGal; or, without the Earth's rotation, of the ellipsoid's attraction.

    `latitude` is geodetic, in degrees, and `height` is in m over the ellipsoid.
    """
    import boule

    ellipsoid = boule.WGS84
    with library_warnings.ignored():  # of heights below the ellipsoid, where ICGEM continues its series as well
        gravity: Floats = ellipsoid.normal_gravity((None, latitude, height))
    if with_rotation:
        return gravity
    sin, cos = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    from_axis = (ellipsoid.prime_vertical_radius(sin) + height) * cos
    centrifugal = _MILLIGALS * ellipsoid.angular_velocity**2 * from_axis
    return np.hypot(gravity + centrifugal * cos, centrifugal * sin)
