import numpy as np
import pytest
from scipy.spatial import cKDTree

from zacreg.spatial.kdtree import KDTree


@pytest.mark.parametrize(
    "column",
    [np.arange(3000), np.arange(3000)[::-1], np.abs(np.arange(3000) - 1500), np.arange(3000) % 2],
)
def test_a_tree_of_ordered_or_tied_points(column):
    rng = np.random.default_rng(0)
    points = np.column_stack([10.0 * column, rng.integers(3, size=(3000, 2))])
    queries = points[::7] + rng.normal(size=points[::7].shape)
    expected = cKDTree(points).query(queries, 4)[0]
    np.testing.assert_allclose(KDTree(points).nearest(queries, 4)[1], expected**2)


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
