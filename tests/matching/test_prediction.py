import numpy as np
import pytest
from scipy.spatial.distance import cdist

from zacreg.matching.geometry import _PRIOR_MATCHES, Geometry, _likeliest, _whitened_misses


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
