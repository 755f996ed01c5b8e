"""Weights, bounds, mirror images and picked landmarks, alone and together."""

import pickle

import numpy as np
import pytest
from scenes import bend, cluttered, gap, random_pose
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import InputError, RigidTransform

CAT = zacreg.shapes.load("cat")
SCAN_SRC, SCAN_DST = zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst")
SCAN_TRUTH = zacreg.shapes.true_pose("scan")(SCAN_SRC)


def turn(degrees, dim=2):
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:dim, :dim]


def angle_of(rotation):
    spatial = np.eye(3)
    spatial[: len(rotation), : len(rotation)] = rotation
    return np.degrees(Rotation.from_matrix(spatial).magnitude())


def test_weights_give_the_weighted_least_squares_fit():
    rng = np.random.default_rng(0)
    src, weights = rng.random((80, 3)), rng.uniform(0.3, 1, 80)
    dst = random_pose(rng, 3)(src) + rng.uniform(-0.002, 0.002, src.shape)
    result = zacreg.register(src, dst, scale=False, src_weights=weights)
    centred = [points - np.average(points, axis=0, weights=weights) for points in (dst, src)]
    expected = Rotation.align_vectors(*centred, weights)[0].as_matrix()
    np.testing.assert_allclose(result.transform.rotation, expected, atol=1e-9)


@pytest.mark.parametrize("light", [0, 0.01])
def test_the_heavy_part_decides_and_the_light_one_is_still_moved(light):
    rng = np.random.default_rng(1)
    src, poses = rng.random((150, 2)), [random_pose(rng, 2) for _ in range(2)]
    dst = np.vstack([poses[0](src[:50]), poses[1](src[50:])])
    result = zacreg.register(src, dst, src_weights=np.where(np.arange(150) < 50, 1, light))
    assert result.trusted and gap(result.aligned, poses[0](src)) < 1e-6
    assert result.src_inliers.shape == (150,) and set(result.matches[:, 0]) == set(range(50))


def test_weights_keep_a_swollen_part_of_a_scan_from_pulling():
    swollen = SCAN_DST[:, 0] > np.median(SCAN_DST[:, 0])
    src = SCAN_DST + swollen[:, None] * [0, 0, 2e-4]
    src += np.random.default_rng(0).normal(0, 2e-4, src.shape)

    def miss(**options):
        found = zacreg.register(src, SCAN_DST, init=np.eye(4), **options).transform
        return gap(found(SCAN_DST), SCAN_DST)

    assert miss(src_weights=np.where(swollen, 0.1, 1)) < 0.6 * miss()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["max_rotation", "max_shift", "scale"])
def test_a_pose_on_a_bound_is_the_best_one_within_it(name, dim):
    rng = np.random.default_rng(2)
    src = rng.random((40, dim)) * [3, 1, 2][:dim] + 50
    middle, shift = src.mean(axis=0), np.array([0.03, 0.04, 0])[:dim]
    dst = 1.02 * (src - middle) @ turn(3, dim).T + middle + shift
    options = {"scale": True} | {
        name: {"max_rotation": 2.5, "max_shift": 0.04}.get(name, (0.9, 1.01))
    }
    result = zacreg.register(src, dst, **options)
    found = result.transform
    assert result.at_bounds == (name,) and f"limit of {name}" in result.reason
    reached = angle_of(found.rotation), gap(found([middle]), [middle]), found.scale
    index = ["max_rotation", "max_shift", "scale"].index(name)
    limit = (2.5, 0.04, 1.01)[index]
    assert 0.9999 * limit < reached[index] <= limit

    def misfit(x):
        rotation = Rotation.from_rotvec(x[:3], degrees=True).as_matrix()[:dim, :dim]
        moved = x[6] * (src - middle) @ rotation.T + middle + x[3 : 3 + dim]
        return np.square(moved - dst)[result.matches[:, 0]].sum()

    part = (slice(3), slice(3, 6), slice(6, 7))[index]
    inside = {"type": "ineq", "fun": lambda x: limit**2 - x[part] @ x[part]}
    best = minimize(misfit, [0, 0, 1, 0, 0, 0, 1], constraints=inside, tol=1e-12).fun
    assert np.square(result.aligned - dst)[result.matches[:, 0]].sum() < 1.001 * best


def test_bounds_choose_among_a_symmetric_shapes_poses():
    shape = np.vstack([(CAT + np.array([0.6, 0])) @ turn(120 * part).T for part in range(3)])
    dst = shape @ turn(20).T + [5, 1]
    result = zacreg.register(shape, dst, max_rotation=45)
    assert result.trusted and not result.at_bounds and gap(result.aligned, dst) < 1e-6


def test_no_rotation_fits_a_shift_alone():
    rng = np.random.default_rng(3)
    src, dst = cluttered(rng, CAT, 100), cluttered(rng, CAT + np.array([7, 3]), 100)
    result = zacreg.register(src, dst, max_rotation=0)
    assert result.trusted and not result.at_bounds
    assert (result.transform.rotation == np.eye(2)).all() and result.covariance[0, 0] == 0
    np.testing.assert_allclose(result.transform.translation, [7, 3], atol=2e-3)


@pytest.mark.parametrize("swap", [False, True])
def test_bounds_around_a_rough_init_are_searched(swap):
    src, dst = SCAN_TRUTH[SCAN_TRUTH[:, 0] < np.quantile(SCAN_TRUTH[:, 0], 0.8)], SCAN_DST
    src, dst = (dst, src) if swap else (src, dst)
    middle, size = src.mean(axis=0), np.ptp(src, axis=0).max()
    off = RigidTransform(turn(50, 3), middle - turn(50, 3) @ middle + [0.5 * size, 0, 0])
    pose = random_pose(np.random.default_rng(4), 3)
    options = {"init": off @ pose.inverse(), "max_shift": 0.6 * size}
    result = zacreg.register(pose(src), dst, max_rotation=60, **options)
    assert result.trusted and not result.at_bounds and gap(result.aligned, src) < 5e-4
    held = zacreg.register(pose(src), dst, max_rotation=49, effort="quick", **options)
    assert angle_of((held.transform @ options["init"].inverse()).rotation) <= 49
    assert held.at_bounds == ("max_rotation",) and gap(held.aligned, src) < 0.02 * size


def test_scale_bounds_reach_a_scale_that_the_sizes_do_not_suggest():
    rng = np.random.default_rng(5)
    pose = random_pose(rng, 3, scale=1 / 25.4)
    result = zacreg.register(pose(SCAN_SRC), SCAN_DST, scale=(25.4, 25.4))
    assert result.trusted and result.transform.scale == 25.4 and not result.at_bounds
    assert gap(result.aligned, SCAN_TRUTH) < 5e-4


@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
@pytest.mark.parametrize("hand", [1, -1])
def test_a_reflection_is_chosen_only_where_the_data_show_it(model, hand, tmp_path):
    rng = np.random.default_rng(6)
    src = random_pose(rng, 2)(CAT * [hand, 1])
    dst = bend(rng, CAT, 0.02)(CAT) if model == "nonrigid" else CAT
    result = zacreg.register(src, dst, model, mirror=True, effort="quick")
    assert result.trusted and result.transform.reflects == (hand < 0)
    assert gap(result.aligned, dst) < 2e-3
    assert gap(result.transform.inverse()(result.aligned), src) < 1e-8
    result.transform.save(tmp_path / "pose.json")
    for copy in (
        zacreg.load_transform(tmp_path / "pose.json"),
        pickle.loads(pickle.dumps(result)).transform,
    ):
        assert (copy(src) == result.aligned).all()
    if model == "nonrigid":
        assert not result.transform.folds(src).any()


def test_mirrored_transforms_compose_and_start_a_refinement():
    src = SCAN_SRC * [1, -1, 1]
    result = zacreg.register(src, SCAN_DST, mirror=True, effort="quick")
    found = result.transform
    assert result.trusted and found.scale == 1 and gap(result.aligned, SCAN_TRUTH) < 5e-4
    assert "Mirrored" in repr(found) and not (found @ found).reflects
    np.testing.assert_allclose((found @ found).matrix, found.matrix @ found.matrix, atol=1e-12)
    again = zacreg.register(src, SCAN_DST, mirror=True, init=found.matrix, max_rotation=5)
    assert gap(again.aligned, SCAN_TRUTH) < 5e-4
    with pytest.raises(InputError, match="needs mirror=True"):
        zacreg.register(src, SCAN_DST, init=found)


def test_a_symmetric_shape_is_not_reflected_and_its_image_is_a_rival():
    shape = np.vstack([CAT + np.array([0.6, 0]), CAT * [-1, 1] - [0.6, 0]])
    result = zacreg.register(shape, shape + 1, mirror=True, effort="quick")
    assert not result.transform.reflects and result.status == "ambiguous"
    assert result.alternatives[0].transform.reflects


def test_a_mirror_keeps_up_and_the_bound_on_the_shift():
    src = np.random.default_rng(7).random((60, 3)) + 100
    dst = (src - src.mean(axis=0)) * [1, 1, -1] + src.mean(axis=0) + [0.1, 0, 0]
    result = zacreg.register(src, dst, mirror=True, up="x", max_shift=0.2)
    assert result.trusted and gap(result.aligned, dst) < 1e-6


@pytest.mark.parametrize("options", [{}, {"mirror": True, "effort": "quick"}, {"method": "icp"}])
def test_picked_landmarks_need_not_be_points_of_the_sets(options):
    rng = np.random.default_rng(8)
    shape = np.vstack([CAT + np.array([0.5, 0]), -CAT - [0.5, 0]])
    flip = [-1, 1] if "mirror" in options else 1
    marks = np.array([[0.7, 0.1], [-0.3, 0.3], [0.1, -0.4]])
    for sign in (1, -1):
        picked = marks * flip + rng.normal(0, 0.01, marks.shape), sign * marks
        result = zacreg.register(shape * flip, sign * shape, landmarks=picked, **options)
        assert gap(result.aligned, sign * shape) < (5e-3 if "method" in options else 1e-6)
        assert result.matches.max() < len(shape) == len(result.src_inliers)
        assert result.trusted


def test_a_warp_passes_through_picked_landmarks():
    warp = bend(np.random.default_rng(9), CAT, 0.05)
    marks = (CAT[[0, 40, 90]] + CAT[[1, 41, 91]]) / 2
    result = zacreg.register(CAT, warp(CAT), "nonrigid", landmarks=(marks, warp(marks)), k=50)
    assert gap(result.transform(marks), warp(marks)) < 1e-4 and len(result.matches) == 50


def test_a_wrong_picked_landmark_is_named():
    marks = CAT[[0, 30, 60, 100]] + 0.003
    with pytest.warns(UserWarning, match="landmark 3 ends"):
        result = zacreg.register(CAT, CAT + 2, landmarks=(marks, marks[[0, 1, 2, 1]] + 2))
    assert result.trusted and gap(result.aligned, CAT + 2) < 1e-6


def test_each_pair_of_a_batch_has_its_own_keywords():
    from concurrent.futures import ThreadPoolExecutor

    half = (np.arange(len(CAT)) < 70).astype(float)
    pairs = [
        (CAT * [-1, 1], CAT + 1, {"src_weights": half}),
        (CAT, CAT, {"seed": 1}),
        (CAT, CAT, {"src_weights": [1]}),
        (CAT, CAT[:100] + 2),
    ]
    with ThreadPoolExecutor(1) as pool:
        first, unknown, short, last = zacreg.register_many(
            pairs, mirror=True, effort="quick", executor=pool
        )
    assert first.transform.reflects and len(first.matches) == 70
    assert "not 'seed'" in unknown.reason and "each of the 140 rows" in short.reason
    assert first.distances.max() < 1e-6 and last.distances[:100].max() < 1e-6 < last.distances.max()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scale": (2, 1)}, "low <= high"),
        ({"scale": (0, 1)}, "0 < low"),
        ({"scale": 2.0}, r"or \(low, high\)"),
        ({"max_rotation": -1}, "0 or more"),
        ({"max_shift": np.nan}, "0 or more"),
        ({"max_shift": 1, "model": "affine"}, 'applies to model="rigid"'),
        ({"max_shift": 1, "method": "icp"}, "needs the search"),
        ({"mirror": "yes"}, "True or False"),
        ({"mirror": True, "max_rotation": 10}, "init that reflects"),
        ({"src_weights": -np.ones(140)}, "row 0 holds -1"),
        ({"dst_weights": np.zeros(140)}, "dst, where its weight is above 0, has too few"),
        ({"src_weights": np.arange(140), "landmarks": [[0, 0]]}, "weight of 0"),
        ({"landmarks": (CAT[:3], CAT[:4])}, "src has 3"),
        ({"landmarks": np.zeros((3, 2, 2))}, "not 3 items"),
        ({"landmarks": (np.eye(3), np.eye(3))}, "landmarks are 3-D"),
    ],
)
def test_bad_constraints(options, cause):
    with pytest.raises(InputError, match=cause):
        zacreg.register(CAT, CAT, **options)


@pytest.mark.parametrize(
    "options", [{"max_rotation": 180}, {"mirror": True, "init": np.eye(3)}], ids=str
)
def test_idle_constraints_warn(options):
    with pytest.warns(UserWarning, match="has no effect"):
        zacreg.register(CAT, CAT, **options)
