"""The default method with the non-rigid model."""

import numpy as np
import pytest
from scenes import along_outline, bend, cluttered, gap, random_pose
from scipy.spatial.distance import cdist

import zacreg
from zacreg.models.kernel_basis import KernelBasis

CAT = zacreg.shapes.load("cat")[::2]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def test_low_rank_features_reproduce_the_kernel(rng):
    points = rng.random((300, 3))
    basis = KernelBasis(points, 0.8, 1e-6)
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / (2 * 0.8**2))
    assert len(basis.centres) < 100
    np.testing.assert_allclose(basis.features @ basis.features.T, kernel, atol=1e-6)
    weights = rng.normal(size=(len(basis.centres), 3))
    moved = basis.warp(np.eye(4), weights)(points)
    np.testing.assert_allclose(moved, points + basis.features @ weights, atol=1e-8)


@pytest.mark.parametrize("method", ["zac", "zacr"])
@pytest.mark.parametrize("strength", [0.01, 0.15])
def test_slight_and_strong_bends_at_any_turn_amid_clutter(strength, method, rng):
    warp, pose = bend(rng, CAT, strength), random_pose(rng, 2, 3)
    src, dst = cluttered(rng, CAT, 35), pose(cluttered(rng, warp(CAT), 35))
    result = zacreg.register(src, dst, "nonrigid", method=method)
    unseen = along_outline(rng, "cat", 500)
    assert result.trusted and gap(result.transform(unseen), pose(warp(unseen))) < 3 * 0.004
    assert not result.transform.folds(unseen).any()
    assert gap(result.transform.inverse()(result.transform(unseen)), unseen) < 1e-8


def test_noise_is_not_fitted(rng):
    result = zacreg.register(CAT, cluttered(rng, CAT, 0, noise=0.008), "nonrigid")
    assert gap(result.aligned, CAT) < 0.4 * result.error


def test_the_source_does_not_collapse_onto_a_cropped_target(rng):
    truth = bend(rng, CAT, 0.06)(CAT)
    kept = CAT[:, 0] > np.quantile(CAT[:, 0], 0.35)
    result = zacreg.register(CAT, truth[kept], "nonrigid")
    np.testing.assert_array_equal(result.src_inliers, kept)
    assert gap(result.aligned[kept], truth[kept]) < 1e-3 and gap(result.aligned, truth) < 0.02


@pytest.mark.parametrize("count", [100, 900])
def test_sparse_3d_sets_at_any_turn(count, rng):
    points = rng.random((count, 3))
    truth = random_pose(rng, 3)(bend(rng, points, 0.05)(points))
    result = zacreg.register(points, cluttered(rng, truth, count // 5), "nonrigid")
    assert result.trusted and gap(result.aligned, truth) < 0.004


def test_a_scan_sampled_apart_at_any_turn(rng):
    scan = rng.permutation(zacreg.shapes.load("scan_dst"))
    truth = random_pose(rng, 3)(bend(rng, scan, 0.04)(scan))
    result = zacreg.register(scan[::2], truth[1::2], "nonrigid")
    assert result.trusted and gap(result.aligned, truth[::2]) < 0.004 * np.ptp(scan, axis=0).max()


def test_a_scan_does_not_collapse_onto_a_cropped_one(rng):
    scan = rng.permutation(zacreg.shapes.load("scan_dst"))
    truth = bend(rng, scan, 0.03)(scan)
    kept = scan[:, 0] < np.quantile(scan[:, 0], 0.65)
    result = zacreg.register(scan[::2], truth[1::2][kept[1::2]], "nonrigid")
    misses = np.linalg.norm(result.aligned - truth[::2], axis=1) / np.ptp(scan, axis=0).max()
    assert misses[kept[::2]].mean() < 0.004 and misses[~kept[::2]].mean() < 0.05


def test_a_dense_outline(rng):
    warp = bend(rng, CAT, 0.06)
    src, dst = (along_outline(rng, "cat", 5000) for _ in "ab")
    result = zacreg.register(src, cluttered(rng, warp(dst), 500, 0.001), "nonrigid", k=2000)
    assert result.trusted and gap(result.aligned, warp(src)) < 0.004
    assert len(result.matches) == 2000


def test_landmarks_are_pinned(rng):
    dst = cluttered(rng, bend(rng, CAT, 0.08)(CAT), 20, noise=0.004)
    rows = [0, 25, 50]
    result = zacreg.register(CAT, dst, "nonrigid", landmarks=np.c_[rows, rows])
    assert gap(result.aligned[rows], dst[rows]) < 0.05 * result.error
    assert gap(result.aligned, dst[: len(CAT)]) < 0.007


def test_init_gives_the_start(rng):
    half = rng.random((40, 2))
    points = np.vstack([half, -half])
    truth = bend(rng, points, 0.02)(-points)
    first = zacreg.register(points, truth, "nonrigid", init=np.diag([-1, -1, 1]))
    again = zacreg.register(points, truth, "nonrigid", init=first.transform)
    assert max(gap(first.aligned, truth), gap(again.aligned, truth)) < 1e-3


def test_smoothness_stiffens_the_warp(rng):
    truth = bend(rng, CAT, 0.06)(CAT)
    loose, stiff = (
        gap(
            zacreg.register(CAT, truth, "nonrigid", smoothness=value, init=np.eye(3)).aligned, truth
        )
        for value in (1, 30)
    )
    assert loose < 1e-3 < stiff


def test_a_flexible_fit_to_unrelated_points_is_not_trusted(rng):
    for other in (rng.random((80, 2)), zacreg.shapes.load("key")[::2]):
        assert not zacreg.register(CAT, other, "nonrigid").trusted


@pytest.mark.parametrize(
    ("method", "dst", "trusted"), [("cpd", "cat", True), ("cpd", "key", False)]
)
def test_baselines_get_the_same_verdict(method, dst, trusted, rng):
    target = zacreg.shapes.load(dst)[::2]
    target = cluttered(rng, bend(rng, target, 0.03)(target), 0)
    assert zacreg.register(CAT, target, "nonrigid", method=method).trusted == trusted
