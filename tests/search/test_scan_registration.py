"""The default method on 3-D scans."""

import tracemalloc

import numpy as np
import pytest
from scenes import cluttered, gap, random_pose
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import zacreg

DST = zacreg.shapes.load("scan_dst")
PLACED = zacreg.shapes.true_pose("scan")(zacreg.shapes.load("scan_src"))
SPACING = np.median(cKDTree(DST).query(DST, 2)[0][:, 1])


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def miss(result, placed=PLACED):
    """The mean error, in point spacings."""
    return gap(result.aligned[: len(placed)], placed) / SPACING


@pytest.mark.parametrize("seed", range(4))
def test_any_pose_to_a_fraction_of_the_spacing(seed):
    result = zacreg.register(random_pose(np.random.default_rng(seed), 3)(PLACED), DST)
    assert result.trusted and result.transform.scale == 1 and miss(result) < 0.1


def test_inliers_are_the_overlap():
    distances = cKDTree(DST).query(PLACED)[0] / SPACING
    inliers = zacreg.register(PLACED, DST).src_inliers
    assert inliers[distances < 1].mean() > 0.9 and not inliers[distances > 15].any()


@pytest.mark.parametrize("scale", [1000, 0.37, 1.02])
def test_an_unknown_scale_is_found(scale, rng):
    result = zacreg.register(random_pose(rng, 3, scale)(PLACED), DST)
    assert result.trusted and miss(result) < 0.2


def test_clutter_and_far_strays(rng):
    src, dst = (
        np.vstack([cluttered(rng, x, len(x), 0), rng.normal(0, 1e4, (50, 3))])
        for x in (PLACED, DST)
    )
    result = zacreg.register(random_pose(rng, 3)(src), dst)
    assert result.trusted and miss(result) < 0.2


def test_a_sparse_scan_on_a_dense_one(rng):
    sparse = rng.permutation(PLACED)[:1500]
    result = zacreg.register(random_pose(rng, 3)(sparse), DST)
    assert result.trusted and miss(result, sparse) < 0.3


def test_a_part_in_a_scene_either_way_round(rng):
    ground = np.c_[rng.uniform(-2, 2, (60_000, 2)), np.zeros(60_000)] * np.ptp(DST, axis=0).max()
    scene = np.vstack([DST, ground + DST.min(axis=0)])
    pose = random_pose(rng, 3)
    assert miss(zacreg.register(pose(PLACED), scene)) < 0.2
    assert miss(zacreg.register(scene, pose(PLACED)), pose(DST)) < 0.2


def test_affine(rng):
    stretched = PLACED @ np.array([[1.08, 0.05, 0], [0, 0.95, 0], [0, 0, 1]])
    assert miss(zacreg.register(random_pose(rng, 3)(stretched), DST, "affine")) < 0.3


def test_up_restricts_the_turn():
    up = np.array([0, 0.6, 0.8])
    result = zacreg.register(Rotation.from_rotvec(2 * up).apply(PLACED), DST, up=up)
    assert miss(result) < 0.1
    np.testing.assert_allclose(result.transform.rotation @ up, up, atol=1e-12)


def test_init_is_refined():
    middle, turn = PLACED.mean(axis=0), Rotation.from_rotvec([0.08, -0.05, 0.04]).as_matrix()
    init = zacreg.RigidTransform(turn, middle - turn @ middle + 3 * SPACING)
    result = zacreg.register(PLACED, DST, init=init.matrix)
    assert result.trusted and miss(result) < 0.1


def test_k_and_landmarks_are_obeyed(rng):
    distances, nearest = cKDTree(DST).query(PLACED)
    row = int(distances.argmin())
    landmarks = [[row, int(nearest[row])]]
    result = zacreg.register(random_pose(rng, 3)(PLACED), DST, k=3000, landmarks=landmarks)
    assert len(set(result.matches[:, 1])) == 3000 and landmarks[0] in result.matches.tolist()
    assert miss(result) < 0.1


def test_memory_does_not_grow_with_the_product_of_the_sizes(rng):
    src, dst = (np.repeat(x, 20, axis=0) for x in (PLACED, DST))
    src, dst = (x + rng.normal(0, 0.3 * SPACING, x.shape) for x in (src, dst))
    zacreg.register(PLACED, DST)  # Compiling is not what is measured.
    tracemalloc.start()
    result = zacreg.register(src, dst)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert miss(result, src) < 0.1 and peak < 15 * (src.nbytes + dst.nbytes)


@pytest.mark.parametrize("kind", ["sphere", "cylinder", "plane"])
def test_surfaces_that_slide_are_not_trusted(kind, rng):
    sets = rng.normal(size=(2, 8000, 3))
    if kind == "plane":
        sets = rng.random(sets.shape) * [1, 1, 0.02]
    else:
        round_part = sets[..., : 3 if kind == "sphere" else 2]
        round_part /= np.linalg.norm(round_part, axis=2, keepdims=True)
    result = zacreg.register(*sets)
    assert not result.trusted and "slide or turn" in result.reason


def test_a_mirror_image_is_not_trusted():
    assert not zacreg.register(PLACED * [1, 1, -1], DST).trusted


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("object/dragon", 0.002),
        ("indoor/redkitchen", 0.1),
        ("survey/facade", 0.05),
        ("lidar/nclt", 0.7),
    ],
)
def test_real_scans(name, tolerance, shared_data, rng):
    data = np.load(shared_data / "scans" / f"{name}.npz")
    index = np.abs(data["overlap"] - 0.6).argmin()
    src, dst = (data[f"cloud_{i}"] * data["step"] for i in data["pairs"][index])
    result = zacreg.register(random_pose(rng, 3)(src), dst)
    assert result.trusted and result.transform.scale == 1
    assert gap(result.aligned, zacreg.AffineTransform(data["poses"][index])(src)) < tolerance


def test_rooms_of_different_buildings_are_not_trusted(shared_data):
    files = (np.load(shared_data / f"scans/indoor/{x}.npz") for x in ("redkitchen", "1studyroom2"))
    assert not zacreg.register(*(file["cloud_3"] * file["step"] for file in files)).trusted


def test_dense_scans_end_far_closer_than_their_noise():
    rng, move = np.random.default_rng(0), zacreg.shapes.true_pose("scan")
    scans = zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst")
    noise, errors = np.ptp(scans[1], axis=0).max() / 1000, []
    for _ in range(6):
        src, dst = (rng.choice(x, 100_000) + rng.normal(0, noise, (100_000, 3)) for x in scans)
        errors.append(np.linalg.norm(zacreg.register(src, dst).aligned - move(src), axis=1).mean())
    assert np.mean(errors) < noise / 6
