"""The quick stand-ins for NumPy's and SciPy's routines agree with them."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.stats import norm

from zacreg.core.arrays import median
from zacreg.matching.geometry import _PRIOR_MATCHES, Geometry, _likeliest, _whitened_misses
from zacreg.models.poses import apply_poses, distinct, scales_of
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.sample import Sample
from zacreg.verify.partners import shape_gain


@pytest.mark.parametrize("shape", [(1,), (6,), (7,), (6, 3), (7, 2)])
def test_median(shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_array_equal(median(values), np.median(values, axis=0))


@pytest.mark.parametrize("dim", [2, 3])
def test_stacks_of_poses(dim):
    rng = np.random.default_rng(dim)
    poses, points = rng.normal(size=(5, dim, dim + 1)), rng.normal(size=(9, dim))
    moved = [points @ pose[:, :-1].T + pose[:, -1] for pose in poses]
    np.testing.assert_allclose(apply_poses(poses, points), moved)
    np.testing.assert_allclose(scales_of(poses) ** dim, np.abs(np.linalg.det(poses[:, :, :-1])))


@pytest.mark.parametrize("count", [4, 3000])
def test_the_gain_from_shape(count):
    angles = np.random.default_rng(0).uniform(0, 6, count)
    ring = Sample(np.column_stack([np.cos(angles), np.sin(angles)]), np.arange(count))
    blur = 2 * ring.spacing
    gaps, near = (x[:, 1:] for x in cKDTree(ring.points).query(ring.points, min(6, count)))
    ratios = (norm.pdf(gaps, scale=blur) * norm.pdf(0, scale=blur) / ring.density[near]).sum(1)
    gains = [np.log(1 - share + share * ratios).sum() for share in np.linspace(0.05, 0.95, 7)]
    assert shape_gain(ring, ring, blur, 1.0) == pytest.approx(max(0, *gains))


def test_distinct_poses_are_compared_only_with_those_kept():
    places = np.array([0, 0.6, 1.2, 1.3, 5, 9])[:, None, None] * np.ones((6, 4, 1))
    assert distinct(places, 1.0, 3).tolist() == [0, 2, 4]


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


@pytest.mark.parametrize("dim", [2, 3])
def test_the_likeliest_noise_and_its_whitened_misses(dim):
    rng = np.random.default_rng(dim)
    roots, misses = rng.normal(size=(2, 12, 4)), rng.normal(size=(12, dim))
    covariances, noises = roots @ roots.transpose(0, 2, 1), np.array([0.01, 1.0, 100.0])
    weight, likelihoods, spreads = 12 + _PRIOR_MATCHES, np.empty((2, 3)), np.zeros((2, 3, 3, 3))
    kind, level, likelihood, _ = _likeliest(covariances, misses, noises, spreads)
    for case in np.ndindex(2, 3):
        total = covariances[case[0]] + noises[case[1]] * np.eye(12)
        spread = (_PRIOR_MATCHES * np.eye(dim) + misses.T @ np.linalg.solve(total, misses)) / weight
        np.testing.assert_allclose(spreads[case][:dim, :dim], spread, atol=1e-4)
        logs = [np.linalg.slogdet(x)[1] for x in (total, spread)]
        likelihoods[case] = -(dim * logs[0] + weight * logs[1]) / 2
    assert likelihood == pytest.approx(likelihoods[kind, level]) == likelihoods.max()

    targets, squares = rng.normal(size=(5, dim)), np.empty((12, 5))
    _whitened_misses(misses, targets, spreads[0, 0], np.full(12, 2.0), squares)
    expected = cdist(misses, targets, "mahalanobis", VI=np.linalg.inv(spreads[0, 0, :dim, :dim]))
    np.testing.assert_allclose(squares, expected**2 / 2)


def test_a_prediction_survives_near_twins_and_a_far_stray():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(20, 2))
    points = np.vstack([points, points + 1e-12, [[1e4, 0]]])
    pairs = np.tile(np.arange(41)[:, None], 2)
    prediction = Geometry(points, points, np.zeros((41, 41))).predict(pairs)
    assert np.isfinite(prediction.gains).all()
    np.testing.assert_allclose(prediction.places, points, atol=1e-3)
