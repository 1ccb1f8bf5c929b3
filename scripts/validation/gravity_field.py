"""The public gravity data sets, from their files to a report each. Usage: gravity_field.py OUTPUT_FOLDER"""

import sys
from pathlib import Path

from field_data import FIELD_DATA

import geoinv

FOLDER = FIELD_DATA / "gravity"
JOBS = {
    "laguna-del-maule": ("LdM_grav_obs.grv", {}, {}),
    "laguna-del-maule-own-mesh": ("LdM_grav_obs.grv", {}, {"mesh": FOLDER / "LdM_mesh.mesh"}),
    "weardale": ("bott_residual_bouguer.xg", {"units": {"distance": "km"}}, {}),
    "bushveld": ("bushveld_gravity.csv", {}, {}),
}

if __name__ == "__main__":
    for name, (file, reading, inverting) in JOBS.items():
        result = geoinv.invert(geoinv.read(FOLDER / file, "gravity", **reading), **inverting)
        geoinv.report(result, result.save(Path(sys.argv[1]) / f"{name}.nc").with_suffix(".html"))
        cell = result.model.isel(result.model.argmin(...))
        print(f"{name}: noise {result.noise:.3f} mGal; lightest {cell:.0f} at {cell.x:.0f}, {cell.y:.0f}, {cell.z:.0f}")
