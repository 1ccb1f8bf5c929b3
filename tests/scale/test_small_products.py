"""Work that is made of many small products has one BLAS thread, since more would spin on a busy machine."""

import numpy as np
import pytest
import threadpoolctl

import geoinv
from geoinv.physics.gravity import ground, mass


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """The tests run with one BLAS thread, which would pass for the limit."""
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        if blas_threads() != {2}:
            pytest.skip("the threads of this BLAS cannot be set")
        yield


def test_the_ground_is_searched_with_one_thread(two_threads, monkeypatch):
    seen = set()

    class Watched(ground.Delaunay):
        def find_simplex(self, positions):
            seen.update(blas_threads())
            return super().find_simplex(positions)

    monkeypatch.setattr(ground, "Delaunay", Watched)
    slope = ground.Surface(np.array([[0.0, 0, 0], [10, 0, 10], [0, 10, 0]]))
    assert slope.at(np.array([3.0]), np.array([2.0])) == pytest.approx([3])
    assert seen == {1} and blas_threads() == {2}


def test_bodies_are_sought_with_one_thread(two_threads, monkeypatch):
    seen = set()
    monkeypatch.setattr(mass, "find_sources", lambda readings: seen.update(blas_threads()))
    geoinv.invert(geoinv.synth("gravity", stations=60), cell_size=300)
    assert seen == {1}
