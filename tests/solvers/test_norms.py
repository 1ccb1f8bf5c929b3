"""Compact and blocky models, on every kind of survey."""

import numpy as np
import pytest
from scipy import ndimage

import geoinv
from geoinv.data.layers import sample_layers
from geoinv.data.mesh import Frame
from geoinv.solvers.regularization.face_weighted import FaceWeighted
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.soundings import gcv_cooling


def error(result):
    truth = result.survey.true_model
    if "depth" in truth.dims:
        return np.abs(np.log(result.model.values / sample_layers(truth, result.model["depth"].values))).mean()
    return np.sqrt(np.nanmean((np.nan_to_num(result.mesh.sample(truth)) - result.model.values) ** 2))


def test_unit_face_weights_give_the_plain_penalty():
    rng = np.random.default_rng(0)
    plain = Regularization([rng.uniform(1, 3, n) for n in (3, 4, 5)], [2, 3, 4], np.ones(60))
    weighted, vector = (
        FaceWeighted(plain, [np.ones_like(g) for g in plain.gradients(np.zeros(60))]),
        rng.standard_normal(60),
    )
    np.testing.assert_allclose(
        [weighted.roughen(vector), weighted.smooth(vector)], [plain.roughen(vector), plain.smooth(vector)]
    )
    np.testing.assert_allclose(plain.smooth(plain.roughen(vector)), vector)


@pytest.mark.parametrize(
    ("kind", "stations", "settings"),
    [
        ("gravity", 150, {"norm": "compact", "bounds": (-350, 400), "cell_size": 125}),
        ("crosshole", 400, {"norm": "compact"}),
        ("crosshole", 400, {"norm": "blocky"}),
        ("mt", 5, {"norm": "blocky"}),
    ],
)
def test_the_norm_that_suits_the_truth_comes_closer_to_it(kind, stations, settings):
    survey = geoinv.synth(kind, stations=stations)
    result = geoinv.invert(survey, **settings)
    assert error(result) < 0.92 * error(geoinv.invert(survey, **(settings | {"norm": "smooth"})))
    assert result.converged and result.noise == pytest.approx(survey.info()["true_noise"], rel=0.15)


def test_a_blocky_spect_image_is_closer_to_the_phantom():
    phantom = geoinv.synth("spect", stations=32)
    row, truth = geoinv.Survey(phantom.with_data().dataset.isel(row=[6])), phantom.true_model.values[5]
    smooth, blocky = (np.linalg.norm(geoinv.invert(row, norm=norm).model[0] - truth) for norm in ("smooth", "blocky"))
    assert blocky < 0.92 * smooth


def test_blocky_fdem_layers_change_in_fewer_steps():
    survey = geoinv.synth("fdem", stations=20)
    jumps = (np.abs(np.diff(np.log(geoinv.invert(survey, norm=norm).model.values))) for norm in ("smooth", "blocky"))
    smooth, blocky = (np.mean(each.max(axis=1) / each.sum(axis=1)) for each in jumps)
    assert blocky > 1.3 * smooth


def test_laguna_del_maule_is_one_compact_body(field):
    survey = geoinv.read(field("gravity/LdM_grav_obs.grv"), "gravity")
    result = geoinv.invert(survey, bounds=(-600, 300), norm="compact")
    bodies, count = ndimage.label(result.model.values < -500)
    volumes = ndimage.sum(result.mesh.volumes, bodies, np.arange(1, count + 1)) / 1e9
    largest = bodies == volumes.argmax() + 1
    east, north, _ = np.average(result.mesh.points(Frame())[largest], 0, result.mesh.volumes[largest])
    assert volumes.max() > 0.9 * volumes.sum() and volumes.max() == pytest.approx(34.3, rel=0.3)
    assert np.hypot(east - 363268, north - 6006767) < 1000


def test_a_blocky_section_of_contoured_data_is_not_overfitted(field):
    survey = geoinv.read(field("gravity/bott_residual_bouguer.xg"), "gravity", units={"distance": "km"})
    result = geoinv.invert(survey, norm="blocky", cell_size=1000)
    assert result.noise >= 0.99 * geoinv.invert(survey, cell_size=1000).noise
    assert -250 < result.model.min() < -80


@pytest.mark.parametrize(("kind", "stations"), [("gravity", 80), ("crosshole", 200), ("spect", 16)])
def test_anisotropy_moves_roughness_into_the_vertical(kind, stations):
    survey = geoinv.synth(kind, stations=stations)
    models = (geoinv.invert(survey, anisotropy=ratio).model for ratio in (1, 8))
    plain, layered = (float(abs(model.diff("z")).mean() / abs(model.diff("x")).mean()) for model in models)
    assert layered > 1.05 * plain


def test_drafts_of_bounded_mt_soundings_share_one_free_search(monkeypatch):
    """Only the smooth round and the last one need a free model, for the noise that the bounds do not raise."""
    search, lower_bounds = gcv_cooling._search_gcv, []

    def recorded(fit, progress):
        lower_bounds.append(fit.problem.bounds[0])
        return search(fit, progress)

    monkeypatch.setattr(gcv_cooling, "_search_gcv", recorded)
    result = geoinv.invert(geoinv.synth("mt", stations=3), norm="compact", bounds=(50, 150))
    is_free = np.isinf(lower_bounds)
    assert np.count_nonzero(~is_free) > 2
    assert np.flatnonzero(is_free).tolist() == [1, is_free.size - 1]
    assert any("do not let the data be fitted" in warning for warning in result.warnings)
