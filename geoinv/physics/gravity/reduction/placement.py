"""Where the stations are: on the ground, on water, on the sea floor or in the air. All heights are in metres.

A DEM that lies below the stations may be on another height datum, or the stations may have been flown. Stations on
the ground follow the DEM to within its own errors, and no two datums differ by more than the geoid's height.
"""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import InputError, assume, counted, rounded, warn
from geoinv.physics.gravity.reduction.dem import Dem
from geoinv.solvers import robust

PLATFORMS = ("land", "sea", "air")

_LARGEST_GEOID_HEIGHT = 110.0  # the geoid lies between 106 m below the ellipsoid and 86 m above it
_LOWEST_LAND = -450.0  # the shore of the Dead Sea is at about -440 m
_FOOT = 0.3048
# The rest are our own choices.
_USUAL_GEOID_HEIGHT = 60.0  # a greater clearance is more often that of a flight than of a datum
_LOWEST_FLIGHT = 20.0
_DEM_ERROR = 3.0  # the scatter of a satellite DEM about smooth ground
_NOTABLE_OFFSET = 10.0  # a lesser one may be trees, or the DEM's bias
_MISMATCH = 5.0  # times the DEM's error: a station so far from it is not on that ground
_SURE = 3.0  # standard errors
_DECK_HEIGHT = 10.0  # a ship's meter is within this of the water's surface
_TIDE = 1.0  # a station within this of zero is at sea level
_FEWEST_AFLOAT = 3  # stations at one height, to show the level of a lake
_SHALLOWEST_SEA = 5.0  # a DEM that is less deep under stations near sea level may be that of low land


class Placement(NamedTuple):
    """The stations' platform, and the elevation of the `ground` or the sea floor under each.

    `offset` raises the DEM to the stations' datum. `afloat` marks the stations on water, and `tied` those on the
    ground. Water reaches up to `water_level`. `is_stated` says that the user gave the platform as land.
    """

    platform: str
    ground: Floats
    tied: Mask
    afloat: Mask
    offset: float = 0.0
    water_level: float = 0.0
    is_stated: bool = False


def place_on_dem(stations: Floats, dem: Dem, platform: str | None, may_be_flown: bool = True) -> Placement:
    """Place the stations over a DEM, on the `platform` that was stated or else on the one that their heights show.

    The readings of a land meter are never taken for a flight's.
    """
    heights = stations[:, 2]
    below = dem.surface.at(stations[:, 0], stations[:, 1])
    errors = _DEM_ERROR + dem.roughness + dem.gaps * dem.in_void / 2
    nowhere = np.zeros(heights.size, dtype=bool)
    if platform == "sea":
        return _at_sea(heights, below, errors)
    afloat = nowhere if platform else _looks_afloat(heights, below)
    if afloat.any():
        who = "the stations" if afloat.all() else counted(int(afloat.sum()), "station")
        assume(f"took {who} for a ship's, being at sea level over a submerged DEM. See --platform.")
        return _at_sea(heights, below, errors, afloat)
    # Beyond the DEM's edge, the clearance says nothing.
    is_judged = dem.reach >= 0 if (dem.reach >= 0).any() else ~nowhere
    clearance = (heights - below)[is_judged]
    _check_feet(heights[is_judged], below[is_judged])
    is_on_land = platform == "land" or not may_be_flown
    if platform == "air" or (not is_on_land and _looks_flown(heights[is_judged], clearance, errors[is_judged])):
        if (n_buried := int((clearance < 0).sum())) > 0:
            warn(
                f"The DEM passes up to {rounded(-clearance.min())} m above {counted(n_buried, 'station')} of a flight. "
                "Check that the heights are elevations, on the DEM's datum, and not clearances."
            )
        return Placement("air", np.minimum(below, heights), tied=heights < below, afloat=nowhere)

    offset = _datum_offset(clearance, dem.roughness[is_judged], is_stated=is_on_land)
    tied = _on_ground(heights - below - offset, errors, is_judged, is_stated=is_on_land)
    ground = np.where(tied, heights, below + offset)
    if platform is None and _is_sea_floor(heights):
        return Placement("sea", ground, tied, nowhere, offset)
    # Sea level is the DEM's zero, unless that would drown the stations: then theirs is the datum of sea level.
    water_level = offset if heights.min() > offset else 0.0
    return Placement("land", ground, tied, nowhere, offset, water_level, is_stated=platform is not None)


def place_without_dem(heights: Floats, platform: str | None) -> Placement:
    """Put the ground at the stations, for want of a DEM, and say where that is likely to be wrong."""
    nowhere = np.zeros(heights.size, dtype=bool)
    if platform == "air" or (platform == "sea" and is_at_surface(heights)):
        raise InputError(
            f"A Bouguer reduction {'in the air' if platform == 'air' else 'at sea'} needs the ground under the "
            "stations. Give --topography, with the sea floor below zero, or take --reduction free-air."
        )
    if platform == "sea" or (platform is None and _is_sea_floor(heights)):
        return Placement("sea", heights, ~nowhere, nowhere)
    if platform is None:
        _state_land(heights)
    return Placement("land", heights, ~nowhere, nowhere)


def is_at_surface(heights: Floats) -> bool:
    """Say whether stations at sea are on its surface, or on a lake's, and not on the floor."""
    return bool(np.median(heights) > -_DECK_HEIGHT or np.ptp(heights) < 2 * _TIDE)


def is_at_sea_level(heights: Floats) -> bool:
    """Say whether all the stations are as level, and as near to zero, as a ship's."""
    return bool(np.abs(heights).max() <= _DECK_HEIGHT and np.ptp(heights) <= _TIDE / 10)


def _state_land(heights: Floats) -> None:
    n_at_zero = int((heights == 0).sum())
    n_below = int((heights < -_TIDE).sum())
    if n_at_zero > max(heights.size / 10, 1) or is_at_sea_level(heights):
        assume(
            f"took {counted(n_at_zero or heights.size, 'station')} at sea level to be on land. At sea, that leaves "
            "the water in the anomaly: give --topography with the sea floor, or --platform land.",
            doubtful=True,
        )
    elif n_below:
        assume(
            f"took {counted(n_below, 'station')} below sea level to be on dry land. On the sea floor, give "
            "--platform sea; for a ship, the heights must be the meter's and not the water's depth.",
            doubtful=n_below == heights.size,
        )
    else:
        assume("took the stations to be on the ground, since there is no DEM. A flight needs --topography.")


def _is_sea_floor(heights: Floats) -> bool:
    if np.median(heights) > _LOWEST_LAND:
        return False
    assume(
        "took the stations to be on the sea floor, since no land is so low. For a ship, the heights must be the "
        "meter's and not the water's depth. See --platform.",
        doubtful=True,
    )
    return True


def _looks_afloat(heights: Floats, below: Floats) -> Mask:
    """Find the stations at sea level over a sea floor. Among land stations, only those very near zero count."""
    afloat = (np.abs(heights) <= _DECK_HEIGHT) & (below < np.minimum(heights, 0))
    if afloat.mean() < 0.5:
        afloat &= np.abs(heights) <= _TIDE
    if not afloat.any():
        return afloat
    clearance = (heights - below)[afloat]
    # Low land over a DEM on another datum rises and falls with it, and so do the stations around it.
    is_offset = _scatter(heights - below) < _scatter(heights) / 2 and np.median(heights - below) > clearance.min() / 2
    is_level = _scatter(heights[afloat]) <= _TIDE
    return afloat & (is_level and not is_offset and np.median(clearance) > _SHALLOWEST_SEA)


def _at_sea(heights: Floats, below: Floats, errors: Floats, afloat: Mask | None = None) -> Placement:
    """Place a marine survey, some of whose stations may be ashore or on the floor. The DEM keeps its datum."""
    water_level = 0.0
    if afloat is None:
        lowest = heights < heights.min() + 2 * _TIDE  # any others are on the shore
        is_level = lowest.sum() >= min(_FEWEST_AFLOAT, heights.size) and np.median((heights - below)[lowest]) > _TIDE
        is_shore = (heights - below < _MISMATCH * errors)[~lowest].all()
        is_clear_of_bed = lowest.all() or np.median((heights - below - errors)[lowest]) > 0
        if is_level and is_shore and is_clear_of_bed and abs(np.median(heights[lowest])) > _DECK_HEIGHT:
            water_level = float(np.median(heights[lowest]))
            assume(f"took the stations to be on a lake whose surface is at their height, {rounded(water_level, 4)} m.")
        is_clear = (heights > water_level - _DECK_HEIGHT) | (heights - below > _MISMATCH * errors)
        afloat = (below < np.minimum(heights, water_level)) & is_clear
        if not (below < water_level).any():
            raise InputError(
                "--platform sea needs a DEM that is below the water under the stations. Its heights must be "
                "elevations, negative at sea, and not depths."
            )
    tied = ~afloat & _on_ground(heights - below, errors, ~afloat)
    return Placement("sea", np.where(tied, heights, below), tied, afloat, water_level=water_level)


def _check_feet(heights: Floats, below: Floats) -> None:
    """Warn if the stations' heights follow the DEM far better once they are taken for feet."""
    misfits = _FOOT * heights - below
    is_better = _scatter(misfits) < _scatter(heights - below) / _MISMATCH and _scatter(below) > _DEM_ERROR
    if is_better and abs(np.median(misfits)) < _LARGEST_GEOID_HEIGHT:
        warn("The stations' heights are 3.3 times the DEM's, so they seem to be in feet. Give --unit upward=ft.")


def _looks_flown(heights: Floats, clearance: Floats, errors: Floats) -> bool:
    """Tell a flight from a datum offset, and say so if the stations are taken for a flight."""
    typical = float(np.median(clearance))
    if typical < _LOWEST_FLIGHT or np.mean(clearance > 0) < 0.9:
        return False
    looseness = _scatter(clearance) / np.median(errors)
    if typical <= _USUAL_GEOID_HEIGHT and looseness <= 1:
        return False
    sentence = (
        f"took the stations for a flight, {rounded(clearance.min())} to {rounded(clearance.max())} m above the DEM"
    )
    altitude = float(np.median(heights))
    is_over_sea = np.median(heights - clearance) < -_SHALLOWEST_SEA
    if is_over_sea and altitude <= _USUAL_GEOID_HEIGHT:
        assume(
            f"{sentence}, though they are at only {rounded(altitude)} m over the sea. A ship's heights must "
            "be above sea level, and not above the ellipsoid. On a lake, give --platform sea; --platform air confirms "
            "a flight.",
            doubtful=True,
        )
    elif typical <= _LARGEST_GEOID_HEIGHT and looseness <= 2:
        assume(
            f"{sentence}. They follow it so closely that they may be on the ground, with another height datum. "
            "Give --platform land or --platform air.",
            doubtful=True,
        )
    else:
        assume(f"{sentence}. See --platform.")
    return True


def _datum_offset(clearance: Floats, roughness: Floats, is_stated: bool) -> float:
    """Return the height by which land stations lie above the DEM, if they agree on one, and say so."""
    offset = float(np.median(clearance))
    # A few stations on summits are all above a DEM, which rounds the summits off.
    if abs(offset) <= max(_scatter(clearance), _SURE * np.median(roughness) / np.sqrt(clearance.size)):
        return 0.0
    if abs(offset) < _TIDE:
        return offset
    sentence = (
        f"the DEM lies {rounded(abs(offset))} m {'below' if offset > 0 else 'above'} the stations. That was taken for "
        "an offset between their height datums, and the DEM was tied to the stations."
    )
    if abs(offset) > _LARGEST_GEOID_HEIGHT:
        assume(f"{sentence} No two datums differ by so much: check the units of both heights.", doubtful=True)
    elif abs(offset) > _NOTABLE_OFFSET and not is_stated:
        other = "If they were flown, give --platform air; " if offset > 0 else ""
        assume(f"{sentence} {other}--platform land confirms that they are on the ground.", doubtful=True)
    else:
        assume(sentence)
    return offset


def _on_ground(misfits: Floats, errors: Floats, is_judged: Mask, is_stated: bool = False) -> Mask:
    """Warn of stations that are far from the DEM. Return those on the ground: all, if that `is_stated`."""
    is_far = is_judged & (np.abs(misfits) > _MISMATCH * errors + _NOTABLE_OFFSET)
    if is_far.any():
        fate = "on the ground" if is_stated or (misfits[is_far] < 0).all() else "in the air where they are above it"
        warn(
            f"The DEM misses the height of {counted(int(is_far.sum()), 'station')} by up to "
            f"{rounded(np.abs(misfits[is_far]).max())} m. Check their heights and positions, and the units and CRS of "
            f"the DEM. They were taken to be {fate}."
        )
    return ~(is_far & (misfits > 0)) | is_stated


def _scatter(values: Floats) -> float:
    """Return a standard deviation that a few wild values do not move."""
    return float(robust.noise_level(values - np.median(values)))
