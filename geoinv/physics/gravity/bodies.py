"""The distinct bodies of a gravity model: masses and centroids from the data, and outlines from the model."""

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Mask
from geoinv.data.mesh import Frame, Mesh
from geoinv.physics.bodies import MOST_BODIES, Body, measure, outline, strongest_cell
from geoinv.physics.gravity.mass import ExcessMass, excess_masses
from geoinv.threads import single_threaded_blas

# A body's image is sought within these distances of its centre, beyond its own radius and in multiples of its depth.
# They keep the outline from running on into the broad mass with which a model explains a regional field.
_PEAK_REACH = 0.25
_OUTLINE_REACH = 2.0

_LEAST_IMAGE = 1e-3  # of the mass; an image that holds less is a ripple, as where bounds forbid the body's sign
_LEAST_IMAGE_IF_ROUGH = 0.1  # a poor fit of prisms is believed only where the model shows much of the same mass
_WIDE_INTERVAL = 4  # the ratio of its ends, beyond which a mass is only a guide
_DECIMALS = 6  # of a depth in m; beyond them lies rounding error
_ENDLESS = 10  # survey lengths; a cell as long as this attracts the stations almost as an endless one would


def find_bodies(
    model: xr.DataArray,
    ground: Floats,
    stations: Floats,
    gravity: Floats,
    errors: Floats,
    effects: Floats | None = None,
) -> list[Body]:
    """Return the bodies that the data need and the model shows, starting with the largest anomaly in the RMS sense.

    `model` is the density contrast in kg/m3, with NaN in the air, and `ground` the elevation of each (y, x) column.
    `stations` is (n, 3), in the survey's coordinates. `gravity` is in mGal, positive down. A regional trend should be
    left in it, since the doubt about the trend is part of each interval. `errors` are relative to a typical datum's.
    The columns of the survey's own `effects` are fitted anew beside the bodies, for the same reason.

    `mass`, `mass_interval` and the `centroid`, which is the centre of mass, come from the data; see `gravity.mass`.
    Where the geology is too intricate for a few prisms, the centroid's place in plan comes from the model. Such a
    body `is_rough`, as is one that lies off the map or whose mass is very unsure.
    `peak`, `top`, `top_depth` and `volume` describe the body's blurred image in the model; see `physics.bodies`.
    A body in a section has `mass_per_metre` and `mass_per_metre_interval`, in kg/m along the strike, and no `mass`.
    The layers beside a fault have no end, and so are not bodies.
    """
    mesh, frame = Mesh.of(model), Frame.of(model)
    stations = frame.to_local(stations)
    is_section = _is_endless(mesh.y, stations)
    if _is_endless(mesh.x, stations):
        return []
    with single_threaded_blas():  # the fits make many small products, at each of which threads would have to meet
        masses = excess_masses(stations, gravity, errors, is_section, effects)
    mass_name = "mass_per_metre" if is_section else "mass"

    bodies = []
    for excess in masses:
        distances = _distances_in_plan(mesh, excess, is_section)
        # Where the images of two bodies of one sign run together, each column goes to the nearer body.
        peers = [other for other in masses if other.mass * excess.mass > 0]
        to_nearest = np.min([_distances_in_plan(mesh, peer, is_section) for peer in peers], axis=0)
        is_own = (distances == to_nearest) | (distances == distances.min())
        image = _image(model.values, mesh, excess, np.where(is_own, distances, np.inf))
        if image is None:
            continue
        cells, contrast, peak = image
        body = measure(cells, contrast, mesh, frame, is_section)
        is_rough = not (excess.is_well_fitted and _is_outlined(excess, stations, is_section))
        if abs(peak) * body["volume"] < (_LEAST_IMAGE_IF_ROUGH if is_rough else _LEAST_IMAGE) * abs(excess.mass):
            continue
        centre = frame.to_survey(excess.centre).tolist()
        # The model follows an irregular body in plan better than prisms do, but its depth is that of the weighting.
        body["centroid"] = centre if excess.is_well_fitted else [*body["centroid"][:2], centre[2]]
        ground_level = float(ground.flat[distances.argmin()])
        # A model that smears a shallow body downward can put its whole image below the centre of mass.
        body["top"] = max(min(body["top"], ground_level), body["centroid"][2])
        body["top_depth"] = max(round(ground_level - body["top"], _DECIMALS), 0.0)
        body |= {"peak": peak, mass_name: float(excess.mass), f"{mass_name}_interval": list(excess.interval)}
        body["is_rough"] = is_rough
        bodies.append(body)
    return bodies[:MOST_BODIES]


def _is_outlined(excess: ExcessMass, stations: Floats, is_section: bool) -> bool:
    """Return whether a body lies under the stations, and they fix its mass to within a few times."""
    axes = slice(1 if is_section else 2)
    is_under = (stations.min(axis=0) <= excess.centre)[axes] & (excess.centre <= stations.max(axis=0))[axes]
    least, most = sorted(abs(end) for end in excess.interval)
    return bool(is_under.all() and most < _WIDE_INTERVAL * least)


def _is_endless(edges: Floats, stations: Floats) -> bool:
    """Return whether an axis of the mesh is one cell that is far longer than the survey."""
    return bool(edges.size == 2 and np.ptp(edges) > _ENDLESS * np.ptp(stations[:, :2], axis=0).max())


def _distances_in_plan(mesh: Mesh, excess: ExcessMass, is_section: bool) -> Floats:
    """Return the horizontal distance, in m, from a body's centre to the middle of each (y, x) column."""
    x, y, _ = mesh.centres
    across = np.zeros(1) if is_section else y - excess.centre[1]
    return np.hypot(x - excess.centre[0], across[:, None])


def _image(density: Floats, mesh: Mesh, excess: ExcessMass, distances: Floats) -> tuple[Mask, Floats, float] | None:
    """Return the outline of a body's image, the contrast that was outlined, and its peak; None if there is no image.

    `distances` are those of the columns from the body, and are infinite for columns that belong to another.
    """
    is_over = _within(_PEAK_REACH, mesh, excess, distances) & np.isfinite(density)
    sign = np.sign(excess.mass)
    if not is_over.any():
        return None
    # To explain a level in the data, a model fills whole layers with mass, which can hide a body of the other sign.
    departure = density - _layer_means(density)
    standing_out = (sign * departure[is_over]).max()
    is_hidden = (sign * density[is_over]).max() < standing_out / 2
    contrast = departure if is_hidden else density

    heights = sign * np.where(_within(_OUTLINE_REACH, mesh, excess, distances), np.nan_to_num(contrast), 0)
    peak = strongest_cell(np.where(is_over, heights, -np.inf))
    return (outline(heights, peak), contrast, float(contrast[peak])) if heights[peak] > 0 else None


def _within(reach: float, mesh: Mesh, excess: ExcessMass, distances: Floats) -> Mask:
    """Return the cells that lie no more than `reach` times a body's depth beyond its radius, or under its base.

    The base is taken at twice the depth of the centre, which is the deepest that it can be.
    """
    dx, dy, _ = mesh.widths
    half_cell = np.maximum(dx, dy[:, None] if dy.size > 1 else 0) / 2
    is_beside = distances - half_cell <= excess.radius + reach * excess.depth
    is_above = mesh.z[1:] >= excess.centre[2] - (1 + reach) * excess.depth
    return is_above[:, None, None] & is_beside


def _layer_means(density: Floats) -> Floats:
    """Return the mean of each layer's rock cells, shaped to broadcast against the model."""
    is_rock = np.isfinite(density)
    totals = np.sum(density, axis=(1, 2), where=is_rock, keepdims=True)
    return totals / np.maximum(is_rock.sum(axis=(1, 2), keepdims=True), 1)
