import numpy as np
import pytest
import xarray as xr

import geoinv
from geoinv import InputError, Survey

ENDS = {f"{end}_{axis}": [0.0, 1.0] for end in ("source", "receiver") for axis in ("easting", "northing", "upward")}
ARRAYS = {
    "gravity": {
        "easting": [0, 1],
        "northing": [2, 3],
        "upward": 0,
        "gravity": [1, np.nan],
        "name": ["é", "b"],
    },
    "crosshole": {**ENDS, "traveltime": [1e-3, 2e-3], "std": 1e-5},
    "spect": {"counts": np.ones((2, 3, 4)), "angle": [0, 180], "bin_size": 0.004, "row_size": 0.004},
    "mt": {
        "frequency": [1, 10, 100],
        "impedance_real": np.ones((2, 3, 4)),
        "impedance_imag": np.ones((2, 3, 4)),
    },
    "fdem": {
        "easting": [0, 1],
        "northing": 0,
        "orientation": ["hcp", "vcp", "prp"],
        "spacing": 1,
        "frequency": 1e4,
        "height": 0,
        "apparent_conductivity": np.full((2, 3), -0.01),
    },
}


@pytest.mark.parametrize(("kind", "n_data"), [("gravity", 1), ("crosshole", 2), ("spect", 24), ("mt", 48), ("fdem", 6)])
def test_every_kind_round_trips_with_units(tmp_path, kind, n_data):
    survey = Survey.from_arrays(kind, **ARRAYS[kind])
    loaded = geoinv.load(survey.save(tmp_path / "sürvey 1.nc"))
    xr.testing.assert_identical(loaded.dataset, survey.dataset)
    assert (loaded.kind, loaded.n_stations, loaded.n_data) == (kind, 2, n_data)
    with xr.open_dataset(tmp_path / "sürvey 1.nc") as plain:
        assert plain.attrs["geoinv_format"] == 1
        assert all(variable.attrs["units"] for variable in plain.variables.values())


def test_a_result_holds_its_survey_and_settings(tmp_path, gravity_survey, gravity_result):
    loaded = geoinv.load(gravity_result.save(tmp_path / "result.nc"))
    xr.testing.assert_identical(loaded.survey.dataset, gravity_survey.dataset)
    xr.testing.assert_identical(loaded.model, gravity_result.model)
    assert loaded.info() == gravity_result.info()
    assert loaded.settings["cell_size"] == 125 and loaded.settings["weighting"] == "depth"
    assert all(variable.attrs["units"] for variable in loaded.dataset.variables.values())


def test_a_result_can_be_run_again_from_itself(tmp_path, gravity_survey, gravity_result):
    ground = gravity_survey.positions() - [0, 0, 60]
    first = geoinv.invert(
        gravity_survey, mesh=gravity_result.mesh, topography=ground, reference=gravity_result, beta=1e-3
    )
    again = geoinv.invert(first.save(tmp_path / "first.nc"))
    np.testing.assert_allclose(again.model, first.model, atol=1e-3)
    assert geoinv.invert(first, rule="reml", cell_size=250).settings["beta"] is None


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("gravity", {"upward": None}, "needs upward"),
        ("gravity", {"gravity": [1, 2, 3]}, "3 values along 'station'"),
        ("gravity", {"easting": [0, np.nan]}, "'easting' must be finite, but is nan at station 2"),
        ("gravity", {"std": [1, 0]}, "must be positive"),
        ("gravity", {"gravity": np.nan}, "holds no data"),
        ("gravity", {"gravty": 1}, "Did you mean 'gravity'"),
        ("crosshole", {"amplitude": 1}, "exactly one of"),
        ("spect", {"counts": -np.ones((2, 3, 4))}, "negative"),
        ("mt", {"frequency": [1, 0, 2]}, "must be positive"),
        ("fdem", {"orientation": "up"}, "coil orientation"),
    ],
)
def test_invalid_arrays_are_named(kind, change, message):
    with pytest.raises(InputError, match=message):
        Survey.from_arrays(kind, **(ARRAYS[kind] | change))


def test_files_that_are_not_ours_are_named(tmp_path, gravity_survey):
    path = tmp_path / "file.nc"
    gravity_survey.dataset.assign_attrs(geoinv_format=3).to_netcdf(path)
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        geoinv.load(path)
    xr.Dataset({"a": ("b", [1])}).to_netcdf(path)
    with pytest.raises(InputError, match="did not write"):
        geoinv.load(path)
    path.write_bytes(gravity_survey.save(path).read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged or cut short"):
        geoinv.load(path)


def test_a_failed_write_leaves_the_earlier_file_alone(tmp_path, gravity_survey, monkeypatch):
    path = gravity_survey.save(tmp_path / "survey.nc")
    before = path.read_bytes()

    def fill_the_disk(dataset, store, **options):
        store.set_attribute("written", "half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "dump_to_store", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        gravity_survey.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_an_exported_model_is_not_called_foreign(tmp_path):
    geoinv.export(geoinv.invert(geoinv.synth("gravity", stations=25), cell_size=400), tmp_path / "model.nc")
    with pytest.raises(InputError, match="an exported model"):
        geoinv.load(tmp_path / "model.nc")
