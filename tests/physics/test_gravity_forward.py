"""The gravity of a given model or interface, by either operator, against harmonica's prisms."""

import json

import harmonica
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoinv
from geoinv import InputError
from geoinv.physics.gravity import modelling

EAST, NORTH = np.arange(100, 6000, 200.0), np.arange(125, 5000, 250.0)
GROUND = 20.0
BASIN = {"contrast": 400, "reference_depth": 0}


def stations(count=80, relief=0.0):
    east, north = np.random.default_rng(1).uniform(500, 4500, (2, count))
    upward = GROUND + relief * np.sin(east / 700)
    return geoinv.Survey.from_arrays("gravity", easting=east, northing=north, upward=upward, gravity=0)


def floor(east, north):
    return 600 * np.exp(-((east - 2600) ** 2 + 2 * (north - 2200) ** 2) / 1200**2)


def by_harmonica(survey, prisms, densities):
    return harmonica.prism_gravity(survey.positions().T, prisms, densities, "g_z", parallel=False)


def of_columns(survey, depth, level=0.0, contrast=lambda depth: 400 + 0 * depth, n_slices=1):
    """The gravity of the columns between a `level` and a `depth`, each cut into slices of uniform contrast."""
    east, north = np.meshgrid(EAST, NORTH)
    cuts = level + (depth - level) * np.linspace(0, 1, n_slices + 1)[:, None, None]
    top, base = np.minimum(cuts[1:], cuts[:-1]), np.maximum(cuts[1:], cuts[:-1])
    sides = np.broadcast_arrays(east - 100, east + 100, north - 125, north + 125, GROUND - base, GROUND - top)
    densities = np.sign(level - depth) * contrast((top + base) / 2)
    return by_harmonica(survey, np.stack(sides, axis=-1).reshape(-1, 6), densities.ravel())


def assert_close(predicted, expected, share):
    np.testing.assert_allclose(predicted["gravity"], expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.fixture(scope="module")
def depths():
    return xr.DataArray(floor(*np.meshgrid(EAST, NORTH)), {"y": NORTH, "x": EAST}, ("y", "x"), "depth")


@pytest.fixture(scope="module")
def block():
    mesh = geoinv.Mesh(np.linspace(0, 5000, 51), np.linspace(0, 5000, 51), np.linspace(-1000, 0, 21))
    density = np.zeros(mesh.shape)
    density[8:, 10:25, 20:30] = 300
    return mesh.model("density_contrast", density), [[2000, 3000, 1000, 2500, -600, 0]]


def test_a_large_job_takes_the_fft_and_states_its_error(block):
    model, prism = block
    survey = stations(6000, relief=15)
    predicted = geoinv.forward(survey, model)
    exact = by_harmonica(survey, prism, [300])
    assert_close(predicted, exact, 2e-4)
    (sentence,) = predicted.assumed
    stated = float(sentence.split("within ")[1].split()[0])
    assert 0.1 < stated / np.abs(predicted["gravity"].values - exact).max() < 1.1
    assert not predicted.warnings


def test_a_small_job_is_exact_unless_the_fft_is_named(block):
    model, prism = block
    exact = by_harmonica(stations(), prism, [300])
    for operator, share in ((None, 1e-6), ("direct", 1e-6), ("fft", 2e-4)):
        predicted = geoinv.forward(stations(), model, operator=operator)
        assert_close(predicted, exact, share)
        assert bool(predicted.assumed) == (operator == "fft")


def test_an_fft_that_errs_gives_way_or_warns(block, monkeypatch):
    monkeypatch.setattr(modelling, "_TOLERANCE", 1e-12)
    monkeypatch.setattr(modelling, "_PAIR_SECONDS", 1.0)
    model, prism = block
    assert "by the FFT" in geoinv.forward(stations(), model, operator="fft").warnings[0]
    predicted = geoinv.forward(stations(), model)
    assert_close(predicted, by_harmonica(stations(), prism, [300]), 1e-6)
    assert not predicted.assumed


def test_a_synthetic_survey_is_the_gravity_of_its_true_model():
    survey = geoinv.synth("gravity", stations=50, noise=0)
    assert_close(geoinv.forward(survey, survey.true_model), survey["gravity"].values, 1e-9)


@pytest.mark.parametrize("operator", ["direct", "fft"])
@pytest.mark.parametrize("level", [0, 300])
def test_an_interface(depths, level, operator):
    predicted = geoinv.forward(stations(), depths, contrast=400, reference_depth=level, operator=operator)
    assert_close(predicted, of_columns(stations(), depths.values, level), 5e-4)
    assert not predicted.warnings


@pytest.mark.parametrize("operator", ["direct", "fft"])
def test_a_compacted_basin(depths, operator):
    expected = of_columns(stations(), depths.values, contrast=lambda depth: 400 * np.exp(-depth / 500), n_slices=40)
    assert_close(geoinv.forward(stations(), depths, **BASIN, compaction_length=500, operator=operator), expected, 1e-3)


def test_depths_in_files(depths, run, tmp_path):
    stations().save("survey.nc")
    table = depths.to_dataframe().reset_index()[["x", "y", "depth"]].sample(frac=1, random_state=0)
    table.to_csv("bare.xyz", sep=" ", header=False, index=False)
    table.assign(depth=table["depth"] / 1e3).rename(columns={"depth": "depth (km)"}).to_csv("km.csv", index=False)
    depths.to_netcdf("grid.nc")
    rows = "\n".join(" ".join(f"{value:.4f}" for value in row) for row in depths.values)
    (tmp_path / "surfer.grd").write_text(f"DSAA\n30 20\n100 5900\n125 4875\n0 600\n{rows}\n")

    expected = of_columns(stations(), depths.values)
    for name in ("bare.xyz", "km.csv", "grid.nc", "surfer.grd"):
        outcome = run("forward", "survey.nc", name, "--contrast", 400, "--reference-depth", 0, "-o", "out.nc", "--json")
        assert not json.loads(outcome.stdout)["warnings"]
        assert_close(geoinv.load("out.nc"), expected, 1e-4)
        if name != "bare.xyz":
            assert "needs --contrast" in run("forward", "survey.nc", name, "-o", "out.nc", status=2).output


def test_scattered_depths_are_interpolated(depths):
    east, north = np.random.default_rng(2).uniform(0, (6000, 5000), (3000, 2)).T
    predicted = geoinv.forward(stations(), np.column_stack([east, north, floor(east, north)]), **BASIN)
    assert_close(predicted, of_columns(stations(), depths.values), 0.02)
    assert "interpolated" in predicted.assumed[0]


def test_depths_along_a_profile_are_endless_across_it(tmp_path):
    along = np.arange(50, 3000, 100.0)
    depth = floor(along + 1000, 2200)
    pd.DataFrame({"distance": along, "depth": depth}).to_csv(tmp_path / "floor.csv", index=False)
    survey = geoinv.Survey.from_arrays("gravity", easting=along + 7, northing=0, upward=0, gravity=0)
    prisms = np.column_stack(np.broadcast_arrays(along - 50, along + 50, -1e6, 1e6, -depth, 0))
    expected = by_harmonica(survey, prisms, np.full(along.size, -400))
    assert_close(geoinv.forward(survey, tmp_path / "floor.csv", **BASIN), expected, 1e-4)
    with pytest.raises(InputError, match="does not serve"):
        geoinv.forward(survey, tmp_path / "floor.csv", **BASIN, operator="fft")


def test_topography_puts_the_ground_under_a_flight(depths):
    east, north = np.meshgrid([-1e3, 3e3, 7e3], [-1e3, 3e3, 7e3])
    topography = np.column_stack([east.ravel(), north.ravel(), np.full(9, GROUND)])
    flight = stations().with_data(upward=np.full(80, 300.0))
    assert_close(
        geoinv.forward(flight, depths, **BASIN, topography=topography), of_columns(flight, depths.values), 1e-4
    )


@pytest.mark.parametrize(
    ("is_profile", "settings"),
    [
        (False, {"contrast": 400, "reference_depth": 500, "regional": "constant"}),
        (False, {**BASIN, "compaction": "hyperbolic", "compaction_length": 2000}),
        (True, {"contrast_table": [[0, 450], [900, 300]], "reference_depth": 0}),
    ],
)
def test_a_result_gives_its_own_predicted_data(depths, is_profile, settings, run):
    survey = stations(60, relief=15)
    if is_profile:
        survey = survey.with_data(northing=1000 + survey["easting"].values / 2)
    noise = np.random.default_rng(3).normal(0, 0.02, 60)
    survey = survey.with_data(gravity=geoinv.forward(survey, depths, **BASIN)["gravity"].values + noise)
    result = geoinv.invert(survey, model="interface", cell_size=250, appraise=False, **settings)
    expected = result["predicted"].values - (result["regional"].values if "regional" in result else 0)
    result.save("result.nc")
    run("forward", "result.nc", "result.nc", "-o", "out.nc")
    assert_close(geoinv.load("out.nc"), expected, 1e-9)

    own = {name: value for name, value in settings.items() if name != "regional"}
    for name in ("model.nc", "model.csv"):
        geoinv.export(result, name)
        assert_close(geoinv.forward(survey, name, **own), expected, 5e-3)
    if not is_profile:
        assert_close(geoinv.forward(survey, result, contrast=200), expected / 2, 1e-9)


def test_doubtful_depths(depths):
    assert "in km?" in geoinv.forward(stations(), depths / 1e3, contrast=400, reference_depth=300).warnings[0]
    with_hole = depths.where(depths < 590)
    predicted = geoinv.forward(stations(), with_hole, **BASIN)
    assert "no depth in" in predicted.warnings[0]
    assert_close(predicted, of_columns(stations(), with_hole.fillna(0).values), 1e-4)
    assert "No station" in geoinv.forward(stations(), depths.assign_coords(x=EAST + 5e5), **BASIN).warnings[0]


@pytest.mark.parametrize(
    ("name", "attributes", "is_doubted"),
    [("basement_elevation", {}, True), ("z", {"positive": "up"}, True), ("z", {}, False), ("depth", {}, False)],
)
def test_a_grid_of_heights_is_not_silently_taken_for_depths(depths, tmp_path, name, attributes, is_doubted):
    depths.rename(name).assign_attrs(attributes).to_netcdf(tmp_path / "grid.nc")
    warnings = geoinv.forward(stations(), tmp_path / "grid.nc", **BASIN).warnings
    assert ["as heights" in each for each in warnings] == [True] * is_doubted


def test_refusals(depths, block):
    for model, settings, words in (
        (-depths, BASIN, "not as elevations"),
        (depths, {"contrast": 400}, "reference_depth|reference-depth"),
        (depths, {**BASIN, "contrast_table": [[0, 400], [900, 300]]}, "Give one of them"),
        (block[0], BASIN, "is for an interface"),
        (block[0], {"operator": "sparse"}, "Unknown operator"),
    ):
        with pytest.raises(InputError, match=words):
            geoinv.forward(stations(), model, **settings)
    sounding = geoinv.synth("mt", stations=1)
    with pytest.raises(InputError, match="is for gravity"):
        geoinv.forward(sounding, sounding.true_model, operator="fft")
