import itertools

import numpy as np
import pytest

from geoinv.data.mesh import Frame, Mesh
from geoinv.physics.crosshole.geometry import ray_matrix

MESH = Mesh([0, 1, 3, 4, 7], [0, 2, 3], [-3, -2, -0.5, 0])


def lengths(start, end, mesh=MESH):
    return ray_matrix(np.array([start], float), np.array([end], float), mesh, Frame()).toarray().reshape(mesh.shape)


def test_random_rays_against_clipping_each_cell():
    rng = np.random.default_rng(0)
    for start, end in rng.uniform([-1, -1, -4], [8, 4, 1], (200, 2, 3)):
        expected = []
        for cell in itertools.product(*(itertools.pairwise(edges) for edges in MESH.edges[::-1])):
            crossings = np.sort((np.array(cell[::-1]) - start[:, None]) / (end - start)[:, None])
            inside = min(crossings[:, 1].min(), 1) - max(crossings[:, 0].max(), 0)
            expected.append(max(inside, 0) * np.linalg.norm(end - start))
        np.testing.assert_allclose(lengths(start, end).ravel(), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("y", "z", "shares"),
    [
        (1, -2, [[0.5, 0], [0.5, 0], [0, 0]]),
        (2, -2, [[0.25, 0.25], [0.25, 0.25], [0, 0]]),
        (0, 0, [[0, 0], [0, 0], [1, 0]]),
    ],
    ids=["along a face", "along an edge", "along the mesh's own edge"],
)
def test_a_ray_between_cells_is_shared(y, z, shares):
    for ends in itertools.permutations([(0, y, z), (7, y, z)]):
        np.testing.assert_allclose(lengths(*ends), np.multiply.outer(shares, [1, 2, 1, 3]))


def test_a_ray_through_corners_touches_only_the_diagonal():
    edges = np.arange(6) * 0.1
    found = lengths((0.5, 0.5, 0.5), (0, 0, 0), Mesh(edges, edges, edges))
    assert np.count_nonzero(found) == 5
    np.testing.assert_allclose(np.einsum("iii->i", found), 0.1 * np.sqrt(3))
