import numpy as np
import pytest

from geoinv import Survey
from geoinv.physics.spect.camera import Camera, field_of_view

BINS, ROWS, PIXEL = 49, 21, 0.004
Y, X = PIXEL * (np.mgrid[:BINS, :BINS] - BINS // 2)
DISC = np.hypot(X, Y) < 0.08


def camera(angles, **physics):
    counts = np.zeros((len(angles), ROWS, BINS))
    survey = Survey.from_arrays("spect", counts=counts, angle=angles, bin_size=PIXEL, row_size=1.5 * PIXEL, radius=0.15)
    return Camera(survey, field_of_view(BINS), **physics)


def project(camera, volume):
    return camera.project(camera.from_volume(volume), camera.views)


def point(x, y):
    volume = np.zeros((ROWS, BINS, BINS))
    volume[ROWS // 2, BINS // 2 + y, BINS // 2 + x] = 1
    return volume


@pytest.mark.parametrize("blur", [None, (0.002, 0.03)])
@pytest.mark.parametrize("attenuates", [False, True])
def test_dot_product(attenuates, blur):
    rng = np.random.default_rng(0)
    operator = camera(
        rng.uniform(0, 360, 9), attenuation=rng.uniform(0, 20, (ROWS, BINS, BINS)) if attenuates else None, blur=blur
    )
    views = np.array([1, 4, 5])
    activity, counts = rng.standard_normal((operator.columns.sum(), ROWS)), rng.standard_normal((3, BINS, ROWS))
    forward, back = operator.project(activity, views), operator.back_project(counts, views)
    assert abs(np.sum(forward * counts) - np.sum(back * activity)) < 1e-7 * np.linalg.norm(forward) * np.linalg.norm(
        counts
    )


def test_a_gaussian_projects_to_a_gaussian_in_the_right_place():
    angles, width = np.array([0, 17, 45, 90, 180, 250]), 0.016
    blob = np.exp(-((X - 0.03) ** 2 + (Y + 0.01) ** 2) / (2 * width**2))
    centres = -0.03 * np.cos(np.radians(angles)) - 0.01 * np.sin(np.radians(angles))
    expected = np.sqrt(2 * np.pi) * width / PIXEL * np.exp(-((X[0] - centres[:, None]) ** 2) / (2 * width**2))
    np.testing.assert_allclose(
        project(camera(angles), np.tile(blob, (ROWS, 1, 1)))[:, :, 0], expected, atol=0.01 * expected.max()
    )


def test_attenuation_follows_the_path_to_the_detector():
    angles = np.arange(0, 360, 25)
    toward = np.array([np.sin(np.radians(angles)), np.cos(np.radians(angles))])
    source = PIXEL * np.array([8, -5])
    path = np.sqrt(0.08**2 - source @ source + (source @ toward) ** 2) - source @ toward
    seen = project(camera(angles, attenuation=np.tile(15.0 * DISC, (ROWS, 1, 1))), point(8, -5)).sum(axis=(1, 2))
    np.testing.assert_allclose(-np.log(seen) / 15, path, atol=PIXEL / np.sqrt(2))  # the disc's edge is a staircase


@pytest.mark.parametrize("y", [-15, 15])
def test_blur_grows_with_distance(y):
    image = project(camera([0], blur=(0.002, 0.04)), point(0, y))[0]
    across, along = X[0], 1.5 * PIXEL * (np.arange(ROWS) - ROWS // 2)
    widths = np.sqrt([image.sum(axis=1) @ across**2, image.sum(axis=0) @ along**2])
    np.testing.assert_allclose(widths, 0.002 + 0.04 * (0.15 - y * PIXEL), rtol=0.04)
    assert image.sum() == pytest.approx(1, rel=1e-5)
