"""FDEM models against ground truth: the water depth at Leith, and the ERT section and the peat at Boxford."""

import numpy as np
import pandas as pd
from field_data import FIELD_DATA

import geoinv
from geoinv.data.layers import sample_layers

LEITH_WATER = "conductivity1=48mS/m"
"""As measured in the river; see the Leith notebook in EMagPy's gallery."""


def leith() -> None:
    path = FIELD_DATA / "fdem/leith/leith_dataset.csv"
    survey, measured = geoinv.read(path, "fdem"), pd.read_csv(path)["depth"].to_numpy()
    for lateral in (False, True):
        model = geoinv.invert(survey, lateral=lateral).model
        logs, depth = np.log(model.values), model["depth"].values
        # The river bed is where the log model has fallen halfway from the water to its least value.
        halfway = (logs[:, 0] + logs[:, depth < 3].min(axis=1)) / 2
        bed = [np.interp(-level, np.maximum.accumulate(-row), depth) for level, row in zip(halfway, logs, strict=True)]
        conductance = model.values[:, depth < 1] @ np.diff(model["top"].values)[: np.sum(depth < 1)]
        print(
            f"Leith, lateral={lateral}: bed at {np.mean(bed):.2f} m against {measured.mean():.2f} m, "
            f"RMS {np.sqrt(np.mean((bed - measured) ** 2)):.2f} m, r = {np.corrcoef(bed, measured)[0, 1]:.2f}; "
            f"conductance of the top metre r = {np.corrcoef(conductance, measured)[0, 1]:.2f}"
        )


def boxford() -> None:
    folder = FIELD_DATA / "fdem/boxford-calib"
    survey, ert = geoinv.read(folder / "eca_raw.csv", "fdem", calibration="f-1m"), pd.read_csv(folder / "eri_ec.csv")
    depths, section = np.array([float(name[1:]) for name in ert]), ert.to_numpy() / 1e3
    for name, settings in (("as read", {}), ("calibrated", {"calibrate": folder / "eri_ec.csv"})):
        for lateral in (False, True):
            found = sample_layers(geoinv.invert(survey, lateral=lateral, **settings).model, depths)
            factor = np.exp(np.sqrt(np.mean(np.log(found / section) ** 2)))
            correlation = np.corrcoef(np.log(found).ravel(), np.log(section).ravel())[0, 1]
            print(f"Boxford {name}, lateral={lateral}: RMS factor {factor:.2f}, r = {correlation:.2f} in the logarithm")


def two_layers(label: str, survey: geoinv.Survey, measured: np.ndarray, **settings) -> None:
    """Compare the interface of two layers with depths that were measured, for stations alone and tied together."""
    for lateral in (False, True):
        result = geoinv.invert(survey, model="few-layer", layers=2, lateral=lateral, **settings)
        depth, low, high = (result[f"interface_depth{end}"].values[:, 0] for end in ("", "_low", "_high"))
        print(
            f"{label}, lateral={lateral}: r = {np.corrcoef(depth, measured)[0, 1]:.2f}, "
            f"bias {np.mean(depth - measured):+.2f} m, RMS {np.sqrt(np.mean((depth - measured) ** 2)):.2f} m; "
            f"{np.mean((low <= measured) & (measured <= high)):.0%} of the intervals hold the measured depth, "
            f"and {float(result['interface_depth_determined'].mean()):.0%} are determined"
        )
        for warning in result.warnings:
            print(f"    {warning}")


def leith_water_depth() -> None:
    path = FIELD_DATA / "fdem/leith/leith_dataset.csv"
    survey, measured = geoinv.read(path, "fdem"), pd.read_csv(path)["depth"].to_numpy()
    for effects in ("auto", "none"):
        two_layers(f"Leith, water fixed, effects={effects}", survey, measured, fix=LEITH_WATER, effects=effects)


def boxford_peat() -> None:
    folder = FIELD_DATA / "fdem/boxford-calib"
    survey = geoinv.read(folder / "eca_raw.csv", "fdem", calibration="f-1m")
    distance, probed = pd.read_csv(folder / "peat-depth.dat", sep="\t").to_numpy().T
    measured = np.interp(survey["easting"].values, distance, probed)
    two_layers("Boxford, calibrated", survey, measured, calibrate=folder / "eri_ec.csv")
    # The ERT's first five cells lie within the thinnest peat, or nearly.
    peat = pd.read_csv(folder / "eri_ec.csv").to_numpy()[:, :5].mean()
    fix = f"conductivity1={peat:.0f}mS/m"
    two_layers(f"Boxford, calibrated, {fix}", survey, measured, calibrate=folder / "eri_ec.csv", fix=fix)


if __name__ == "__main__":
    leith()
    boxford()
    leith_water_depth()
    boxford_peat()
