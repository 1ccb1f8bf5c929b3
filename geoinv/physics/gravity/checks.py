"""The field's usual mistakes, caught before or after a gravity inversion."""

import numpy as np
from scipy.spatial import KDTree

from geoinv.arrays import Floats
from geoinv.data.mesh import Mesh
from geoinv.data.survey import Survey
from geoinv.messages import InputError, counted, warn
from geoinv.physics.gravity.ground import Surface, at_most, distinct_places
from geoinv.physics.gravity.regional import trend
from geoinv.physics.plan import FEWEST_DATA

_ABSOLUTE_GRAVITY = 9e5  # mGal
_DENSEST_CONTRAST = 3000  # kg/m3
_HIGHEST_SHORE = 50.0  # m; a DEM that truly reaches the sea has some land lower than this
_MEDIAN_OF = 5  # stations, so that two slips side by side are outvoted
_ENOUGH_FOR_A_TREND = 30_000  # stations, which give the mean and the spread of any more to about 1 %
_DWARFS = 3  # standard deviations; an anomaly that fades within the survey never has so large a level or tilt


def check_data(stations: Floats, gravity: Floats, visits: Floats, n_stations: int, n_regional: int) -> None:
    """Refuse data that cannot be inverted, and warn of those that will mislead.

    `visits` has a row for each station that numbers its line and its day. A place may be read again on another.
    """
    if gravity.size < FEWEST_DATA + 2 * n_regional:
        raise InputError(
            f"{counted(gravity.size, 'station')} cannot support an estimate of the noise: "
            f"at least {FEWEST_DATA + 2 * n_regional} are needed."
        )
    if is_absolute(gravity):
        raise InputError(
            f"The values are near {np.median(gravity):,.0f} mGal, which is absolute gravity and not an anomaly. "
            "Import them with --reduction bouguer, or import another column or unit."
        )
    if np.ptp(gravity) == 0:
        raise InputError(f"All the data equal {gravity[0]:g} mGal. Check which column was imported as gravity.")
    if not np.ptp(stations[:, :2], axis=0).any():
        raise InputError("All the stations have the same easting and northing. Check which columns were imported.")
    _, place = distinct_places(stations)
    shared = np.hstack([stations, visits])[np.bincount(place)[place] > 1]  # the few rows that need be compared whole
    if repeats := len(shared) - len(np.unique(shared, axis=0)):
        warn(
            f"{counted(repeats, 'reading')} repeat a position. Repeats share their errors, so the noise may come out "
            "too low. Average them, as `geoinv import` does."
        )
    if gravity.size < n_stations:
        warn(f"Left out {counted(n_stations - gravity.size, 'station')} without a gravity value.")


def is_absolute(gravity: Floats) -> bool:
    """Whether the values are the whole of the earth's pull."""
    return bool(np.nanmedian(np.abs(gravity)) > _ABSOLUTE_GRAVITY)


def is_relative(survey: Survey) -> bool:
    """Say whether the values come from a meter's relative readings, so that their level is arbitrary."""
    return survey.dataset.attrs.get("readings") == "relative" and not is_absolute(survey["gravity"].values)


def check_level(survey: Survey, regional: str | None) -> None:
    """Warn if an interface's depths would rest on the arbitrary level of relative readings."""
    if regional is None and is_relative(survey):
        warn(
            "The readings are relative, so the anomaly's level is arbitrary, and so is that of the interface. "
            "Give --regional constant, with --known-depths if there are any."
        )


def default_regional(stations: Floats, gravity: Floats, is_map: bool, lacks_level: bool = False) -> str:
    """Solve for the data's level or tilt if it dwarfs the rest, for the model would fill the mesh to explain it.

    A tilt is solved for only under a map. Along a profile it may well be the fault or the contact that is sought.
    An anomaly that `lacks_level`, as one from relative readings does, has its level solved for in any case.
    """
    sample = at_most(_ENOUGH_FOR_A_TREND, gravity.size)
    stations = stations[sample]
    gravity = _despiked(stations, gravity[sample])
    has_level = abs(gravity.mean()) > _DWARFS * gravity.std()
    if is_map:
        plane = trend(stations, stations, "plane", is_profile=False)
        rest = gravity - plane @ np.linalg.lstsq(plane, gravity)[0]
        # Data that need a level have a regional field, and so a lesser tilt is taken to belong to it.
        if (gravity - rest).std() > (1 if has_level else _DWARFS) * rest.std():
            warn(
                "A tilt makes up most of the data's variation, so a plane is solved for with the model. "
                "--regional none makes the model explain it all."
            )
            return "plane"
    if lacks_level:
        return "constant"
    if not has_level:
        return "none"
    warn(
        f"The data vary little about a level of {gravity.mean():.4g} mGal, so a constant is solved for with the model. "
        "--regional none makes the model explain it all; --regional plane removes a tilt too."
    )
    return "constant"


def _despiked(stations: Floats, gravity: Floats) -> Floats:
    """Return the data with any value that is wild beside the whole survey replaced by the median around it."""
    _, nearest = KDTree(stations[:, :2]).query(stations[:, :2], k=_MEDIAN_OF)
    medians = np.median(gravity[nearest], axis=1)
    return np.where(np.abs(gravity - medians) > _DWARFS * medians.std(), medians, gravity) if medians.std() else gravity


def check_bounds(bounds: tuple[float, float] | None) -> None:
    """Warn of bounds on a density contrast that are so narrow that they must be in g/cm3."""
    finite = [abs(bound) for bound in bounds or () if np.isfinite(bound)]
    if finite and 0 < max(finite) < _DENSEST_CONTRAST / 1000:
        warn(f"--bounds are in kg/m3, so {max(finite):g} is next to nothing. In g/cm3, multiply them by 1,000.")


def check_mesh(stations: Floats, mesh: Mesh) -> None:
    """Refuse a mesh that is somewhere else, and warn of stations beyond its sides."""
    outside = ~mesh.covers(stations)
    if outside.all():
        raise InputError(
            f"No station lies over the mesh. The mesh spans {_span(mesh.x, mesh.y)}; "
            f"the stations span {_span(*stations.T[:2])}."
        )
    if outside.any():
        warn(f"The mesh does not reach under {counted(int(outside.sum()), 'station')}, whose data may fit badly.")


def check_coverage(stations: Floats, topography: Floats) -> None:
    """Refuse topography that is somewhere else, and warn if it misses many stations or has zeros for voids."""
    low, high = topography[:, :2].min(axis=0), topography[:, :2].max(axis=0)
    covered = ((low <= stations[:, :2]) & (stations[:, :2] <= high)).all(axis=1)
    if not covered.any():
        raise InputError(
            f"No station lies on the topography. It spans {_span(*topography.T[:2])}; "
            f"the stations span {_span(*stations.T[:2])}."
        )
    if covered.mean() < 0.9:
        warn(f"The topography does not reach {counted(int((~covered).sum()), 'station')}; its edge was extended.")
    is_zero = topography[:, 2] == 0
    lowest = topography[~is_zero, 2].min(initial=stations[:, 2].min())
    if is_zero.any() and not is_zero.all() and lowest > _HIGHEST_SHORE:
        warn(
            f"The topography has {counted(int(is_zero.sum()), 'point')} at exactly 0 m, and no other below "
            f"{lowest:,.0f} m. They were taken for ground. If they are voids, delete them, or declare 0 as the grid's "
            "value for no data."
        )


def check_topography(stations: Floats, topography: Floats, ground: Surface) -> None:
    """Check that the topography covers the stations, and warn of stations deep below it."""
    check_coverage(stations, topography)
    east, north, up = stations.T
    deep = np.ptp(stations[:, :2], axis=0).max() / 100
    if (ground.roughly_at(east, north) - up).max() < deep / 2:  # which spares the triangles of a large DEM
        return
    burial = ground.at(east, north) - up
    buried = burial > deep
    if buried.any():
        warn(
            f"The topography passes up to {burial.max():.0f} m above {counted(int(buried.sum()), 'station')}. "
            "Unless they are underground, check that both use the same height datum."
        )


def check_model(density: Floats) -> None:
    """Warn of contrasts that no rock has."""
    extreme = np.nanmax(np.abs(density))
    if extreme > _DENSEST_CONTRAST:
        warn(
            f"The model reaches {extreme:,.0f} kg/m3, more than rocks differ by. Check that positions are in "
            "metres and gravity in mGal (--unit at import), and that the weight is not too small."
        )


def _span(easting: Floats, northing: Floats) -> str:
    return (
        f"easting {easting.min():.8g} to {easting.max():.8g} and northing {northing.min():.8g} to {northing.max():.8g}"
    )
