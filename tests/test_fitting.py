"""``zacreg.fit``, against known poses, SciPy and scikit-image."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scenes import bend, gap, random_pose
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import InputError
from zacreg.matching import agreement


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def proposed(rng, src, move, right, noise=0.001):
    """The first ``right`` pairs hold. The others have partners elsewhere on the same scene."""
    others = rng.uniform(src.min(0), src.max(0), src[right:].shape)
    return rng.normal(move(np.vstack([src[:right], others])), noise)


def control(rng, count=8):
    src = rng.uniform([-35, -35, 0], [35, 35, 4], (count, 3))
    return src, rng.normal(random_pose(rng, 3)(src) + np.array([512_000, 5_403_000, 0]), 0.002)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["rigid", "scaled", "affine", "nonrigid"])
def test_few_right_pairs_are_found(kind, dim, rng):
    src, move = rng.random((500, dim)), random_pose(rng, dim, 1.0 if kind == "rigid" else 2.5)
    if kind == "affine":
        move = move @ zacreg.AffineTransform(np.eye(dim + 1) + 0.5 * np.eye(dim + 1, k=1))
    if kind == "nonrigid":
        move = bend(rng, src, 0.04)
    right = 125 if kind == "nonrigid" else 50
    result = zacreg.fit(src, proposed(rng, src, move, right), kind.replace("scaled", "rigid"))
    assert result.trusted and gap(result.aligned[:right], move(src[:right])) < 0.002
    assert result.src_inliers[:right].mean() > 0.97 and result.src_inliers[right:].sum() <= 1
    assert result.rmse == pytest.approx(0.001 * dim**0.5, rel=0.3)
    assert kind != "rigid" or result.transform.scale == 1


def test_it_is_the_edge_term_that_finds_them(monkeypatch):
    def found(seed):
        own = np.random.default_rng(seed)
        src, order = own.random((2000, 3)), own.permutation(2000)
        dst = proposed(own, src, random_pose(own, 3), 16, noise=0.003)
        return zacreg.fit(src[order], dst[order], scale=False, effort="quick").trusted

    assert all(map(found, range(4)))
    monkeypatch.setattr(agreement, "_EDGE_WEIGHT", 0.0)
    assert sum(map(found, range(4))) <= 1


def test_zac_reaches_the_best_one_to_one_choice(rng):
    ends = np.column_stack([np.arange(10), [0, 1, 2, 3, 4, 5, 6, 7, 8, 2]])
    table = np.triu(0.5 * rng.random((10, 10)), 1)
    table[np.ix_([2, 4, 5, 7, 9], [2, 4, 5, 7, 9])] += 0.5 * np.triu(np.ones(5), 1)
    table[2, 9] = 0
    allowed = [rows for rows in combinations(range(10), 4) if not {2, 9} <= set(rows)]
    best = min(allowed, key=lambda rows: np.square(1 - table[np.ix_(rows, rows)]).sum())
    assert sorted(agreement.most_consistent(ends, table + table.T, 4)) == list(best)


@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
def test_unrelated_pairs_are_not_trusted(model, rng):
    flat = rng.random((2, 200, 3)) * [1, 1, 0]
    for src, dst in (rng.random((2, 12, 2)), flat, rng.integers(30, size=(2, 200, 2))):
        assert zacreg.fit(src, dst, model, effort="quick").status == "unrelated"
        assert not zacreg.fit(src, dst, model, outliers=False).trusted


def test_patches_that_look_alike_are_no_evidence(rng):
    """Each patch of a descriptor's wrong pairs agrees with itself."""
    arms = rng.normal(0, 0.02, (30, 20, 2))
    src, dst = (rng.normal(arms + rng.random((30, 1, 2)), 0.01).reshape(-1, 2) for _ in "ab")
    assert not zacreg.fit(src, dst, effort="quick").trusted


@pytest.mark.parametrize(("second", "status"), [(40, "trusted"), (95, "ambiguous")])
@pytest.mark.parametrize("apart", [0.03, 0.5])
def test_a_second_motion_is_an_alternative(second, status, apart, rng):
    src, move = rng.random((300, 3)), random_pose(rng, 3)
    dst = proposed(rng, src, move, 100 + second)
    dst[100 : 100 + second] += apart
    result = zacreg.fit(src, dst)
    assert result.status == status and gap(result.aligned, move(src)) < 0.001
    assert gap(result.alternatives[0].transform(src), move(src) + apart) < 0.001


def test_a_point_may_come_in_several_rows(rng):
    points, move = rng.random((40, 2)), random_pose(rng, 2)
    others = rng.normal(move(points), 0.001)
    rows, columns = np.arange(240) % 40, np.r_[:40, rng.integers(6, size=160), :40]
    result = zacreg.fit(points[rows], others[columns])
    assert result.trusted and np.array_equal(result.src_inliers, rows == columns)


@pytest.mark.parametrize("blunders", [[], [7], [1, 4]])
def test_blunders_among_control_points(blunders, rng):
    src, dst = control(rng)
    dst[blunders, 2] += 0.06
    result = zacreg.fit(src, dst)
    assert result.trusted and np.flatnonzero(~result.src_inliers).tolist() == blunders
    np.testing.assert_allclose(result.distances, np.linalg.norm(dst - result.aligned, axis=1))
    assert (result.distances[blunders] > result.detectable[blunders]).all()


def test_the_blunder_test_seldom_cries_wolf(rng):
    assert sum(not zacreg.fit(*control(rng, 6)).src_inliers.all() for _ in range(30)) <= 1


def test_whole_pixels_that_round_alike_do_not_condemn_the_rest(rng):
    src = rng.uniform(0, 800, (100, 2))
    assert zacreg.fit(src.round(), (src + 20.05).round()).src_inliers.all()


def test_a_mirror_image_and_an_upright_turn(rng):
    src, dst = control(rng)
    mirrored = zacreg.fit(src[:, [1, 0, 2]], dst, mirror=True)
    assert mirrored.trusted and mirrored.transform.reflects and mirrored.rmse < 0.005
    assert not zacreg.fit(src, dst, mirror=True).transform.reflects
    assert zacreg.fit(src[:, [1, 0, 2]], dst, "affine").transform.reflects
    level = zacreg.fit(src, rng.normal(src + 5, 0.01), up="z")
    assert level.trusted and level.transform.rotation[2, 2] == pytest.approx(1, abs=1e-14)


def test_pairs_that_cannot_pin_or_check_the_transform(rng):
    line = np.outer(np.arange(20), [1, 2, 3]) + rng.normal(0, 0.01, (20, 3))
    assert zacreg.fit(line, rng.normal(line + 4, 0.01)).status == "slides"
    three = rng.random((3, 2))
    result = zacreg.fit(three, three * [2, 3], "affine")
    assert result.status == "weak" and result.src_inliers.all() and result.rmse < 1e-9
    assert zacreg.fit(three, three + 1).trusted


def test_least_squares_is_scipys(rng):
    src = rng.random((900, 3))
    dst = rng.normal(random_pose(rng, 3)(src), 0.05)
    result = zacreg.fit(src, dst, outliers=False)
    turn, _, sensitivity = Rotation.align_vectors(dst - dst.mean(0), src - src.mean(0), None, True)
    assert result.trusted and result.src_inliers.all()
    np.testing.assert_allclose(result.transform.rotation, turn.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(np.diag(result.covariance)[:3], 0.05**2 * np.diag(sensitivity), 0.1)


@pytest.mark.parametrize(
    ("kind", "model", "scale"),
    [("euclidean", "rigid", False), ("similarity", "rigid", True), ("affine", "affine", True)],
)
def test_least_squares_is_scikit_images(kind, model, scale, rng):
    transform = pytest.importorskip("skimage.transform")
    src = rng.random((40, 2))[np.r_[:40, :5]]
    dst = rng.normal(random_pose(rng, 2)(1.1 * src), 0.001)
    result = zacreg.fit(src, dst, model, outliers=False, scale=scale)
    # Its affine fit is by total least squares, which differs in the second order of the noise.
    expected = transform.estimate_transform(kind, src, dst)(src)
    np.testing.assert_allclose(result.aligned, expected, atol=1e-4 if kind == "affine" else 1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_spline_is_exact_and_behaves_as_a_warp(dim, rng, tmp_path):
    src, anywhere = 100 * rng.random((2, 30, dim)) + 5000
    dst = src + 3 * np.sin(src[:, ::-1] / 30)
    result = pickle.loads(pickle.dumps(zacreg.fit(src, dst, "nonrigid", outliers=False)))
    warp = result.transform
    assert result.trusted and result.rmse < 1e-8 and isinstance(warp, zacreg.Warp)
    np.testing.assert_allclose(warp(anywhere), RBFInterpolator(src, dst)(anywhere), atol=1e-7)
    slopes = (warp(anywhere + 1e-4 * np.eye(dim)[0]) - warp(anywhere)) / 1e-4
    np.testing.assert_allclose(warp.jacobian(anywhere)[..., 0], slopes, atol=1e-4)
    for own, points, images in ((warp, src, dst), (warp.inverse(), dst, src)):
        own.save(tmp_path / "warp.json")
        np.testing.assert_allclose(zacreg.load_transform(tmp_path / "warp.json")(points), images)
    misses = [zacreg.fit(src, dst, "nonrigid", outliers=False, smoothness=x).rmse for x in (1, 1e9)]
    assert 0.01 < misses[0] < misses[1]
    assert misses[1] == pytest.approx(zacreg.fit(src, dst, "affine", outliers=False).rmse, 1e-3)


def test_a_spline_through_flat_or_repeated_points(rng):
    src = (rng.random((12, 3)) * [1, 1, 0])[np.r_[:12, 0]]
    dst = rng.normal(src, 0.02)
    aligned = zacreg.fit(src, dst, "nonrigid", outliers=False).aligned
    np.testing.assert_allclose(aligned[:12], [(dst[0] + dst[12]) / 2, *dst[1:12]], atol=1e-9)


@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
@pytest.mark.parametrize("outliers", [True, False])
def test_holes_are_left_out_and_results_repeat(model, outliers, rng):
    src, dst = control(rng, 12)
    src[2], dst[5, 0] = np.nan, np.inf
    with pytest.warns(UserWarning, match="left out 1 of 12"):
        first, again = (zacreg.fit(src, dst, model, outliers=outliers) for _ in "ab")
    assert first.trusted and np.flatnonzero(~first.src_inliers).tolist() == [2, 5]
    assert np.isnan(first.distances[[2, 5]]).all()
    assert np.array_equal(first.aligned, again.aligned, equal_nan=True)


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dst": np.eye(5, 3)}, "6 rows and dst has 5"),
        ({"dst": np.arange(12).reshape(6, 2)}, "3-D and dst is 2-D"),
        ({"dst": np.ones((6, 3))}, "too few distinct"),
        ({"dst": np.r_[np.full((3, 3), np.nan), np.eye(3)]}, "only 1 distinct pairs"),
        ({"outliers": 0.5}, "True or False"),
        ({"scale": (1, 2)}, "no bounds"),
        ({"smoothness": 1}, "applies to"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"src": np.r_[np.eye(3), np.eye(3)], "dst": np.r_[np.eye(3), np.eye(3)]}
    arguments["src"][3:5] = np.nan
    with pytest.raises(InputError, match=message):
        zacreg.fit(**(arguments | changes))


def test_swapped_axes_on_flat_ground_draw_a_warning():
    rng = np.random.default_rng(1)
    local = rng.uniform(0, 100, (9, 3)) * [1, 1, 0.1]
    swapped = rng.normal(local[:, [1, 0, 2]], 0.002)
    with pytest.warns(UserWarning, match="a mirror image fits .* easting and northing"):
        zacreg.fit(local, swapped)
    assert zacreg.fit(local, swapped, mirror=True).transform.reflects
