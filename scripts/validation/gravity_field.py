"""The public gravity data sets, from their files to a report each. Usage: gravity_field.py OUTPUT_FOLDER"""

import sys
from pathlib import Path

import numpy as np
from field_data import FIELD_DATA
from scipy import ndimage

import geoinv
from geoinv.data.mesh import Frame

FOLDER = FIELD_DATA / "gravity"
JOBS = {
    "laguna-del-maule": ("LdM_grav_obs.grv", {}, {}),
    "laguna-del-maule-own-mesh": ("LdM_grav_obs.grv", {}, {"mesh": FOLDER / "LdM_mesh.mesh"}),
    "laguna-del-maule-compact": ("LdM_grav_obs.grv", {}, {"bounds": (-600, 300), "norm": "compact"}),
    "weardale": ("bott_residual_bouguer.xg", {"units": {"distance": "km"}}, {}),
    "bushveld": ("bushveld_gravity.csv", {}, {}),
}


def largest_body(result: geoinv.Result, below: float) -> str:
    """The volume and the centroid of the largest connected body that is lighter than a contrast."""
    bodies, count = ndimage.label(result.model.values < below)
    volumes = ndimage.sum(result.mesh.volumes, bodies, np.arange(1, count + 1)) / 1e9
    largest = bodies == volumes.argmax() + 1
    centroid = np.average(result.mesh.points(Frame())[largest], 0, result.mesh.volumes[largest])
    return f"below {below:g} kg/m3: {volumes.max():.1f} of {volumes.sum():.1f} km3, at {centroid.round()}"


if __name__ == "__main__":
    for name, (file, reading, inverting) in JOBS.items():
        result = geoinv.invert(geoinv.read(FOLDER / file, "gravity", **reading), **inverting)
        geoinv.report(result, result.save(Path(sys.argv[1]) / f"{name}.nc").with_suffix(".html"))
        cell = result.model.isel(result.model.argmin(...))
        print(f"{name}: noise {result.noise:.3f} mGal; lightest {cell:.0f} at {cell.x:.0f}, {cell.y:.0f}, {cell.z:.0f}")
        if "bounds" in inverting:
            print(largest_body(result, -500), largest_body(result, -300), sep="\n")
