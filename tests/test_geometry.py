import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial import cKDTree

from zacreg.core import each, thread_limit
from zacreg.core.distinct import distinct_rows
from zacreg.models.motions import easiest_slide, exponential, generators
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_of
from zacreg.spatial.voxels import Voxels, voxel_for


@pytest.mark.parametrize(("count", "dim"), [(1, 2), (5, 3), (13, 2), (700, 2), (5000, 3)])
@pytest.mark.parametrize("within", [np.inf, 0.1234])
def test_neighbours_equal_scipy(count, dim, within):
    rng = np.random.default_rng(count)
    points, queries = rng.random((count, dim)).round(2), rng.random((1500, dim))
    indices, squares = KDTree(points).nearest(queries, 7, within)
    expected = cKDTree(points).query(queries, 7, distance_upper_bound=within)[0]
    found = np.where(
        indices < 0, np.inf, np.linalg.norm(points[indices] - queries[:, None], axis=2)
    )
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(np.sqrt(squares[indices >= 0]), expected[indices >= 0])


def test_distinct_rows_equal_numpy():
    points = np.random.default_rng(0).normal(size=(80_000, 3)).round(1)  # With 0.0 and -0.0.
    points[5, 1], points[70_000, 0] = np.nan, np.inf
    finite = np.isfinite(points).all(axis=1)
    rows, places = distinct_rows(points)
    assert len(rows) == len(np.unique(points[finite] + 0.0, axis=0))
    np.testing.assert_array_equal(places >= 0, finite)
    np.testing.assert_array_equal(points[rows[places[finite]]], points[finite])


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


def test_exponential_equals_scipy():
    motion = np.random.default_rng(0).normal(size=(3, 4))
    np.testing.assert_allclose(exponential(motion), expm(np.vstack([motion, np.zeros(4)])))


def test_an_arc_slides_about_its_centre():
    normals = np.array([[np.cos(angle), np.sin(angle)] for angle in np.linspace(0, 2, 30)])
    basis = generators(2, affine=False, free_scale=True, up=None)
    motion = easiest_slide(
        normals + np.array([3, 4]), normals[:, :, None] * normals[:, None], basis
    )
    np.testing.assert_allclose(motion @ [3, 4, 1], 0, atol=1e-9)
    assert abs(motion[1, 0]) == pytest.approx(1)


def test_threads_keep_order_and_pass_on_errors():
    with thread_limit(4):
        assert each(lambda x: x * x, range(50)) == [x * x for x in range(50)]
        with pytest.raises(ZeroDivisionError):
            each(lambda x: 1 / (x - 30), range(50))
