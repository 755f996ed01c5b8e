import numpy as np
import pytest
from scipy.linalg import expm

from zacreg.models.motions import exponential, generators, weakest_motion
from zacreg.models.poses import apply_poses, distinct, scales_of


@pytest.mark.parametrize("dim", [2, 3])
def test_stacks_of_poses(dim):
    rng = np.random.default_rng(dim)
    poses, points = rng.normal(size=(5, dim, dim + 1)), rng.normal(size=(9, dim))
    moved = [points @ pose[:, :-1].T + pose[:, -1] for pose in poses]
    np.testing.assert_allclose(apply_poses(poses, points), moved)
    np.testing.assert_allclose(scales_of(poses) ** dim, np.abs(np.linalg.det(poses[:, :, :-1])))


def test_distinct_poses_are_compared_only_with_those_kept():
    places = np.array([0, 0.6, 1.2, 1.3, 5, 9])[:, None, None] * np.ones((6, 4, 1))
    assert distinct(places, 1.0, 3).tolist() == [0, 2, 4]


def test_exponential_equals_scipy():
    motion = np.random.default_rng(0).normal(size=(3, 4))
    np.testing.assert_allclose(exponential(motion), expm(np.vstack([motion, np.zeros(4)])))


def test_an_arc_slides_about_its_centre():
    normals = np.array([[np.cos(angle), np.sin(angle)] for angle in np.linspace(0, 2, 30)])
    basis = generators(2, affine=False, free_scale=True, up=None)
    motion = weakest_motion(
        normals + np.array([3, 4]), normals[:, :, None] * normals[:, None], basis
    )
    np.testing.assert_allclose(motion @ [3, 4, 1], 0, atol=1e-9)
    assert abs(motion[1, 0]) == pytest.approx(1)
