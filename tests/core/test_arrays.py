import numpy as np
import pytest

from zacreg.core.arrays import median, symmetric_inverses
from zacreg.core.distinct import distinct_rows


@pytest.mark.parametrize("dim", [2, 3])
def test_symmetric_inverses_agree_with_lapack(dim):
    factors = np.random.default_rng(0).normal(size=(50, dim, 5))
    matrices = factors @ factors.transpose(0, 2, 1)
    inverses, determinants = symmetric_inverses(matrices)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-10)
    np.testing.assert_allclose(determinants, np.linalg.det(matrices))


@pytest.mark.parametrize("shape", [(1,), (6,), (7,), (6, 3), (7, 2)])
def test_median(shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_array_equal(median(values), np.median(values, axis=0))


def test_distinct_rows_equal_numpy():
    points = np.random.default_rng(0).normal(size=(80_000, 3)).round(1)  # With 0.0 and -0.0.
    points[5, 1], points[70_000, 0] = np.nan, np.inf
    finite = np.isfinite(points).all(axis=1)
    rows, places = distinct_rows(points)
    assert len(rows) == len(np.unique(points[finite] + 0.0, axis=0))
    np.testing.assert_array_equal(places >= 0, finite)
    np.testing.assert_array_equal(points[rows[places[finite]]], points[finite])
