"""The Moho under south-east Brazil, against nine seismic depths. Usage: gravity_moho.py OUTPUT_FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr
from field_data import FIELD_DATA

import geoinv

# Longitude, latitude and depth below sea level in km, from Assumpcao and others (2013).
SEISMIC = np.array([
    (-50.2331, -19.7393, 43.0), (-55.6990, -20.4760, 32.8), (-44.7635, -20.9985, 36.9),
    (-53.4905, -30.5119, 36.3), (-57.3309, -26.3306, 34.1), (-53.6456, -31.7546, 36.2),
    (-47.5019, -20.0737, 44.1), (-47.4270, -23.5927, 41.4), (-43.1955, -22.1541, 37.5),
])  # fmt: skip


def main() -> None:
    grid = geoinv.read(FIELD_DATA / "gravity/eigen-6c3stat-brasil.gdf", "gravity", block_size=60e3)
    # The file has no bathymetry, so its Bouguer anomaly holds on land only.
    land = geoinv.Survey(grid.dataset.isel(station=grid["upward"].values > 20))
    # The contrast and the reference depth are those of Uieda and Barbosa (2017).
    result = geoinv.invert(land, model="interface", contrast=400, reference_depth=35e3)
    geoinv.report(result, result.save(Path(sys.argv[1]) / "moho.nc").with_suffix(".html"))
    x, y = pyproj.Transformer.from_crs("EPSG:4326", result.crs, always_xy=True).transform(*SEISMIC[:, :2].T)
    found = (result.model - result["ground"]).interp(x=xr.DataArray(x), y=xr.DataArray(y)).values / 1e3
    print(f"{land.n_stations} stations; RMS difference {np.sqrt(np.mean((found - SEISMIC[:, 2]) ** 2)):.1f} km")


if __name__ == "__main__":
    main()
