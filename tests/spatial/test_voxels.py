import numpy as np
import pytest

from zacreg.spatial.normals import normals_of
from zacreg.spatial.voxels import Voxels, voxel_for


def test_voxels_hold_their_points_means():
    points = np.random.default_rng(0).normal(size=(3000, 3))
    cells = Voxels(points, 0.5)
    for cell in range(0, len(cells), 7):
        inside = points[cells.cell_of == cell]
        np.testing.assert_allclose(cells.centroids[cell], inside.mean(axis=0))
        assert np.ptp(inside, axis=0).max() < 0.5


def test_voxel_size_ignores_stray_points():
    rng = np.random.default_rng(0)
    plane = np.c_[rng.uniform(-1, 1, (20_000, 2)), np.zeros(20_000)]
    strays = rng.normal(0, 100, (2000, 3))
    assert voxel_for(np.vstack([plane, strays]), 400, 0) == pytest.approx(0.1, rel=0.15)


def test_normals_equal_numpy():
    factors = np.random.default_rng(0).normal(size=(200, 3, 3))
    covariances = factors @ factors.transpose(0, 2, 1)
    normals, spreads = normals_of(np.ascontiguousarray(covariances[:, *np.triu_indices(3)]))
    values, vectors = np.linalg.eigh(covariances)
    np.testing.assert_allclose(spreads, values, atol=1e-9)
    np.testing.assert_allclose(np.abs((normals * vectors[:, :, 0]).sum(axis=1)), 1)
