"""GeoTIFF files, read back through rasterio."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio

import geoinv
from geoinv import InputError, Survey
from geoinv.messages import collect_warnings

STORED = Path(__file__).parents[1] / "promises" / "format1"
BODY = (413_500, 6_250_300)
MU0 = 4e-7 * np.pi


@pytest.fixture
def mapped(tmp_path):
    """Export a map, and return its bands, the place of each pixel, and what the file says of itself."""

    def export_and_read(stored, *what, **levels):
        with collect_warnings() as warnings:
            (path,) = geoinv.export(stored, tmp_path / "map.tif", *what, **levels)
        with rasterio.open(path) as file:
            bands, transform = file.read(), file.transform
            facts = {name: getattr(file, name) for name in ("crs", "res", "bounds", "descriptions", "units", "nodata")}
        assert transform.b == transform.d == 0 and transform.e < 0 < transform.a
        rows, columns = np.indices(bands.shape[1:])
        x, y = transform.c + transform.a * (columns + 0.5), transform.f + transform.e * (rows + 0.5)

        def at(east, north):
            pixels = np.array(rasterio.transform.rowcol(transform, east, north), int)  # floats in rasterio 1.4.0
            return bands[:, *pixels]

        return SimpleNamespace(bands=bands, x=x, y=y, at=at, warnings=warnings, **facts)

    return export_and_read


def gravity(x, y, values, crs="EPSG:32719"):
    return Survey.from_arrays("gravity", crs=crs, easting=np.ravel(x), northing=np.ravel(y), upward=0, gravity=values)


@pytest.mark.parametrize(("mesh", "pixel"), [("padded", 100), ("uneven", 50)])
def test_a_slice_follows_the_ground_and_shows_the_body_where_it_is(request, mapped, value_at, mesh, pixel):
    result = request.getfixturevalue(mesh)
    found = mapped(result, depth=213)
    assert (found.crs.to_epsg(), found.res, found.warnings) == (32719, (pixel, pixel), [])
    assert (found.descriptions, found.units) == (("density_contrast at depth 213 m",), ("kg/m3",))
    ground = value_at(result, "ground", x=found.x, y=found.y)
    np.testing.assert_array_equal(
        found.bands[0], value_at(result, "density_contrast", x=found.x, y=found.y, z=ground - 213)
    )
    peak = found.bands[0] == found.bands.max()  # the pixels of the densest cell
    assert np.hypot(found.x[peak].mean() - BODY[0], found.y[peak].mean() - BODY[1]) < 120
    # The stations are covered, and the padding is not.
    beyond = np.subtract(found.bounds, (412_000, 6_250_000, 414_000, 6_251_200)) * (-1, -1, 1, 1)
    assert (beyond >= 0).all() and (beyond <= 150).all()


def test_air_is_nodata_at_an_elevation_but_not_just_under_the_ground(mapped, value_at, padded):
    found = mapped(padded, elevation=633)
    np.testing.assert_array_equal(found.bands[0], value_at(padded, "density_contrast", x=found.x, y=found.y, z=633))
    assert (
        np.isnan(found.nodata) and np.isnan(found.at(412_200, 6_250_200)) and np.isfinite(found.at(413_900, 6_251_100))
    )
    surface = mapped(padded, depth=0)
    column = padded.model.sel(x=BODY[0] + 1, y=BODY[1] + 1, method="nearest").dropna("z")
    assert np.isfinite(surface.bands).all() and surface.at(float(column.x), float(column.y)) == column.values[-1]


def test_a_volume_has_a_band_for_each_layer(mapped, gravity_survey):
    level = Survey(gravity_survey.dataset.assign(upward=gravity_survey["upward"].copy(data=np.zeros(150))))
    mesh = geoinv.Mesh(np.arange(0, 2001, 250), np.arange(0, 2001, 250), [-700, -300, -100, 0])
    result = geoinv.invert(level, mesh=mesh)
    found = mapped(result)
    assert found.descriptions == tuple(f"density_contrast at depth {depth} m" for depth in (50, 200, 500))
    np.testing.assert_array_equal(found.bands, result.model.values[::-1, ::-1])
    # An edge belongs to the cell below it, and the base to the last.
    np.testing.assert_array_equal(mapped(result, depth=[0, 100, 700]).bands, found.bands)
    assert found.crs is None and "no coordinate system" in found.warnings[0]


def test_cells_that_no_pixel_fits_are_not_stretched(mapped, value_at, hillside):
    x = 411_990 + np.cumsum([0, *(100 * 1.137 ** np.arange(11))])
    y = 6_249_990 + np.cumsum([0, 431.7, 277.3, 319.1, 300])
    result = geoinv.invert(hillside, mesh=geoinv.Mesh(x, y, [0, 300, 500, 600, 760]), appraise=False)
    found = mapped(result, elevation=400)
    assert found.res == (25, 25) and (found.bounds.left, found.bounds.bottom) == (x[0], y[0])
    np.testing.assert_array_equal(found.bands[0], value_at(result, "density_contrast", x=found.x, y=found.y, z=400))


def test_an_interface_and_the_appraisal(mapped, value_at, interface, padded):
    for result, what in ((interface, "interface_depth"), (interface, "posterior_std"), (padded, "doi")):
        found = mapped(result, None if what == "interface_depth" else what)
        assert (found.descriptions, found.units) == ((what,), ("m",))
        np.testing.assert_array_equal(found.bands[0], value_at(result, what, x=found.x, y=found.y))
    found = mapped(padded, "constrained", elevation=633)
    is_air = np.isnan(value_at(padded, "density_contrast", x=found.x, y=found.y, z=633))
    expected = np.where(is_air, np.nan, value_at(padded, "constrained", x=found.x, y=found.y, z=633))
    np.testing.assert_array_equal(found.bands[0], expected)


def test_a_model_is_nodata_far_from_the_stations(mapped, hillside):
    x, y = 412_000 + np.arange(0, 6001, 250), 6_250_000 + np.arange(0, 1251, 250)
    found = mapped(geoinv.invert(hillside, mesh=geoinv.Mesh(x, y, [0, 300, 500, 760]), appraise=False), depth=200)
    assert np.isfinite(found.bands[0, found.x < 414_000]).all()
    assert np.isnan(found.bands[0, found.x > 415_000]).all() and found.bounds.right == 418_000


def test_a_profile_gives_a_strip_of_its_interface_but_no_section(mapped):
    along = np.linspace(0, 3000, 41)
    survey = gravity(4e5 + 0.8 * along, 6e6 + 0.6 * along, -3 / (1 + ((along - 900) / 400) ** 2))
    found = mapped(geoinv.invert(survey, model="interface", contrast=400, reference_depth=0, noise=0.03))
    deepest = np.unravel_index(np.nanargmax(found.bands[0]), found.x.shape)
    assert np.hypot(found.x[deepest] - 400_720, found.y[deepest] - 6_000_540) < 100
    assert np.isfinite(found.at(survey["easting"], survey["northing"])).all()
    assert np.isnan(found.at(400_200, 6_001_500))
    with pytest.raises(InputError, match="vertical section"):
        mapped(geoinv.invert(survey, model="section", cell_size=200, noise=0.03))


@pytest.mark.parametrize("spacing", [(50, 50), (100 / 3, 80)])
def test_data_on_a_grid_come_out_node_for_node(mapped, spacing):
    x, y = np.meshgrid(5e5 + spacing[0] * np.arange(7), 7e6 - spacing[1] * np.arange(4))
    values = 978_000 + np.random.default_rng(0).normal(size=x.shape)
    values[1, 2] = np.nan
    order = np.random.default_rng(1).permutation(x.size - 1)  # and the last node has no station
    found = mapped(gravity(x.round(2).ravel()[order], y.ravel()[order], values.ravel()[order]))
    values[-1, -1] = np.nan
    np.testing.assert_array_equal(found.bands[0], values)
    np.testing.assert_allclose([found.x, found.y], [x, y], rtol=0, atol=0.01)


def test_scattered_data_keep_a_plane_and_leave_a_gap_empty(mapped):
    x, y = np.random.default_rng(2).uniform((0, 0), (3000, 2000), (900, 2)).round().T
    kept = np.hypot(x - 2000, y - 700) > 500
    found = mapped(gravity(x[kept] + 5e5, y[kept] + 7e6, (0.01 * x - 0.03 * y)[kept]))
    east, north = found.x - 5e5, found.y - 7e6
    inner = (np.abs(east - 1500) < 1350) & (np.abs(north - 1000) < 850) & (np.hypot(east - 2000, north - 700) > 500)
    np.testing.assert_allclose(found.bands[0, inner], (0.01 * east - 0.03 * north)[inner], atol=1e-6)
    assert found.res[0] == found.res[1] and np.isnan(found.at(502_000, 7_000_700))


def test_lines_with_dense_stations_are_joined(mapped):
    along, across = np.meshgrid(np.arange(0, 100, 0.25), np.arange(0, 81, 10))
    x, y = 0.8 * along - 0.6 * across, 0.6 * along + 0.8 * across
    found = mapped(gravity(x, y, across.ravel()))
    along, across = 0.8 * found.x + 0.6 * found.y, 0.8 * found.y - 0.6 * found.x
    inner = (np.abs(along - 50) < 49) & (np.abs(across - 40) < 39)
    np.testing.assert_allclose(found.bands[0, inner], across[inner], atol=1e-6)
    assert np.isnan(found.bands[0, np.abs(across - 40) > 43]).all()


def test_predicted_and_residual_add_up_to_the_data(mapped, padded):
    data, predicted, residual = (mapped(padded, what) for what in ("data", "predicted", "residual"))
    np.testing.assert_allclose(predicted.bands + residual.bands, data.bands, atol=1e-12)
    assert 0 < np.nanmax(np.abs(residual.bands)) < 0.1 < data.at(*BODY) and residual.units == ("mGal",)


@pytest.fixture(scope="module")
def paddock():
    """FDEM on a grid of 5 by 3, over 20 mS/m on 100 mS/m. The cover thickens eastward; the ground rises north."""
    x, y = (each.ravel() for each in np.meshgrid(10.0 * np.arange(5), 10.0 * np.arange(3)))
    coils = {"orientation": ["hcp"] * 3 + ["vcp"] * 3, "spacing": [1.0, 2, 4] * 2, "frequency": 1e4, "height": 0}
    blank = Survey.from_arrays(
        "fdem", crs="EPSG:27700", easting=x, northing=y, upward=50 + y / 10, apparent_conductivity=1, **coils
    )
    layers = np.where(np.arange(6) <= x[:, None] / 10, 0.02, 0.1)
    clean = geoinv.forward(blank, geoinv.layered_model("conductivity", [0.6, 0.9, 1.2, 1.5, 1.8], layers))
    readings = clean["apparent_conductivity"].values * np.random.default_rng(0).normal(1, 0.002, (15, 6))
    readings[7] = np.nan
    return clean.with_data(apparent_conductivity=readings)


def test_fdem_slices_and_readings(mapped, paddock):
    result = geoinv.invert(paddock)
    found = mapped(result, depth=1.05)
    layer = np.flatnonzero(result["top"].values <= 1.05)[-1]
    np.testing.assert_allclose(found.at(result["easting"], result["northing"])[0], result.model[:, layer], rtol=1e-12)
    assert found.at(0, 0) > 1.5 * found.at(40, 0) and np.isnan(found.at(20, 10)) and found.units == ("S/m",)

    level = mapped(result, elevation=50.95)  # which is in the air over the southern line
    assert np.isnan(level.bands[0, 2]).all()
    np.testing.assert_array_equal(level.bands[0, 0], found.bands[0, 0])

    readings = mapped(paddock)
    assert readings.descriptions[4] == "apparent_conductivity, VCP2f10000h0"
    np.testing.assert_array_equal(readings.at(result["easting"], result["northing"]).T, paddock.observed)


def test_a_few_layer_model_is_cut_at_its_own_interfaces(mapped, paddock):
    result = geoinv.invert(paddock, model="few-layer", layers=2, lateral=0, appraise=False)
    np.testing.assert_allclose(mapped(result, "interface_depth").bands[0, 0], [0.6, 0.9, 1.2, 1.5, 1.8], rtol=0.05)
    depth = float(result["interface_depth"][2, 0])
    above, below = mapped(result, depth=[depth - 1e-3, depth + 1e-3]).at(20, 0)
    np.testing.assert_allclose([above, below], [0.02, 0.1], rtol=0.05)


def test_mt_curves_and_slices_between_scattered_stations(mapped):
    """Each station is over a half-space, whose logarithm is a plane. The last has no position."""
    x, y = np.array([[0, 9000, 500, 8700, 4100, 2000, 6500, np.nan], [0, 300, 6000, 5600, 2900, 4100, 1500, 0]])
    resistivity = 10 ** (1 + np.nan_to_num(x) / 9000 + y / 12_000)
    frequency = np.logspace(2, -1, 10)
    z = np.sqrt(2j * np.pi * frequency * MU0 * resistivity[:, None])[..., None] * [np.nan, 1, -1, np.nan]
    survey = Survey.from_arrays(
        "mt", easting=x, northing=y, frequency=frequency, impedance_real=z.real, impedance_imag=z.imag
    )
    data = mapped(survey)
    assert data.descriptions[0] == "determinant apparent resistivity at 100 Hz" and data.units[10] == "degree"
    assert "leaves out 1 station" in data.warnings[0]
    inner = (np.abs(data.x - 4500) < 3500) & (np.abs(data.y - 3000) < 2400)
    expected = 10 ** (1 + data.x / 9000 + data.y / 12_000)[inner]
    np.testing.assert_allclose(data.bands[3, inner], expected, rtol=1e-9)
    np.testing.assert_allclose(data.bands[10:, inner], 45)

    result = geoinv.invert(survey, noise=0.02)
    np.testing.assert_allclose(mapped(result, depth=800).bands[0, inner], expected, rtol=0.02)
    np.testing.assert_allclose(mapped(result, "predicted").bands[3, inner], expected, rtol=0.02)
    base = float(result["depth"][-1])
    assert any("below the depth of investigation" in text for text in mapped(result, depth=base).warnings)


def rays(sources, receivers):
    """A survey of every pair, through rock of 2,000 m/s that is 10 % faster to the north of 6,000,004 m."""
    starts, ends = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    northing = starts[:, 1:2] + (ends - starts)[:, 1:2] * np.linspace(0, 1, 200)
    times = np.linalg.norm(ends - starts, axis=1) * np.where(northing > 4, 1 / 2200, 1 / 2000).mean(axis=1)
    places = {
        f"{end}_{axis}": points[:, index] + (4e5, 6e6, 0)[index]
        for end, points in (("source", starts), ("receiver", ends))
        for index, axis in enumerate(("easting", "northing", "upward"))
    }
    return Survey.from_arrays("crosshole", crs="EPSG:32719", traveltime=times, **places)


def test_a_horizontal_panel_and_a_crosshole_volume(mapped):
    hole = np.arange(9.0)[:, None] * [0, 1, 0] - [0, 0, 20]
    settings = {"cell_size": 1, "noise": 2e-6, "effects": "none"}
    found = mapped(geoinv.invert(rays(hole, hole + np.array([5, 0, 0])), **settings))
    assert found.descriptions == ("velocity at elevation -20 m",) and found.bounds == (4e5, 6e6, 400_005, 6_000_008)
    np.testing.assert_allclose(found.at([400_002.4] * 2, [6_000_001.4, 6_000_006.6])[0], [2000, 2200], rtol=0.02)

    hole = np.arange(4.0)[:, None] * [0, 0, -1]
    west = np.vstack([hole, hole + np.array([0, 8, 0])])
    volume = geoinv.invert(rays(west, west + np.array([6, 0, 0])), **settings)
    found = mapped(volume, elevation=-1.5)
    expected = volume.model.where(volume["coverage"] > 0).sel(z=-1.5).values[::-1]
    np.testing.assert_array_equal(found.bands[0], expected)
    with pytest.raises(InputError, match=r"does not say where the ground is.*--elevation"):
        mapped(volume, depth=1)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("spect-result", "-o a.tif", "SPECT has no place"),
        ("crosshole-result", "-o a.tif", "vertical section or panel"),
        ("crosshole-survey", "-o a.tif", "belong to rays"),
        ("gravity-result", "-o a.tif --depth 5000", "--depth 5000 is outside the model"),
        ("gravity-result", "-o a.tif --depth -50", "positive down"),
        ("gravity-result", "-o a.tif --depth nan", "outside the model"),
        ("gravity-result", "-o a.tif --elevation 900", "--elevation 900 is outside the model"),
        ("gravity-result", "-o a.csv --depth 50", "--depth cuts a slice for a GeoTIFF"),
        ("gravity-result", "-o a.nc --elevation 0", "--elevation cuts a slice for a GeoTIFF"),
        ("gravity-result", "-o a.tif --what data --depth 50", "the data is not a slice"),
        ("gravity-result", "-o a.tif --what residuals", "Did you mean 'residual'"),
        ("gravity-survey", "-o a.tif --depth 50", "holds no model"),
        ("fdem-result", "-o a.tif --depth 500", "outside the model"),
        ("fdem-result", "-o a.tif --elevation 1", "no station of this survey has an elevation"),
    ],
)
def test_what_has_no_meaning_is_refused(run, tmp_path, name, arguments, message):
    assert message in " ".join(run("export", STORED / f"{name}.nc", *arguments.split(), status=2).stderr.split())
    assert not list(tmp_path.iterdir())


def test_one_station_makes_no_map(mapped):
    with pytest.raises(InputError, match="two or more places"):
        mapped(gravity([5, 5], [7, 7], [1, 2]))


def test_the_command_writes_one_file_and_points_out_stale_overviews(run, tmp_path):
    arguments = ("export", STORED / "gravity-result.nc", "-o", "slices.TIFF", "--depth", 100, "--depth", 300)
    assert not run(*arguments).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["slices.TIFF"]
    with rasterio.open("slices.TIFF") as file:
        assert file.descriptions == ("density_contrast at depth 100 m", "density_contrast at depth 300 m")
    (tmp_path / "slices.TIFF.ovr").write_bytes(b"overviews")
    assert "describes an earlier" in " ".join(run(*arguments).stderr.split())
