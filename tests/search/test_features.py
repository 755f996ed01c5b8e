"""Features pin what shape leaves open, and do no harm where they say nothing."""

import numpy as np
import pytest
from scenes import bend, gap, random_pose

import zacreg
from zacreg import InputError

CAT = zacreg.shapes.load("cat")


def paint(points, seed=0):
    """Blotches of three colours, a few across the unit square."""
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 11, (points.shape[1], 24)), rng.uniform(0, 7, 24)
    return np.tanh(np.sin(points @ waves + phases) @ rng.normal(0, 0.5, (24, 3)))


def walls(rng, count=6000, dim=3):
    """Two views of a painted wall, in unlike exposures, that share two thirds and no point."""
    views = [rng.uniform([left, 0], [left + 1.5, 1], (count, 2)) for left in (0, 0.5)]
    colours = [paint(view) + rng.normal(0, 0.05, (count, 3)) for view in views]
    if dim == 3:
        views = [np.c_[view, rng.normal(0, 0.001, count)] for view in views]
    return *views, {"src_features": colours[0] * [90, 60, 70] + 120, "dst_features": colours[1]}


def grid(side=14):
    return np.mgrid[:side, :side].reshape(2, -1).T.astype(float)


@pytest.mark.parametrize(("dim", "count"), [(3, 6000), (2, 2000)])
def test_a_painted_wall_no_longer_slides(dim, count):
    rng = np.random.default_rng(dim)
    src, dst, features = walls(rng, count, dim)
    moved = random_pose(rng, dim)(src)
    result = zacreg.register(moved, dst, effort="quick", **features)
    assert result.trusted and gap(result.aligned, src) < 0.003
    assert result.overlap[0] == pytest.approx(2 / 3, abs=0.2)


def test_stripes_still_slide():
    rng = np.random.default_rng(0)
    src, dst, _ = walls(rng, 2000, 2)
    src_features, dst_features = (paint(view * [0, 1]) for view in (src, dst))
    found = zacreg.register(
        src, dst, effort="quick", src_features=src_features, dst_features=dst_features
    )
    assert not found.trusted


def test_tiles_that_repeat_are_not_trusted():
    src, dst, _ = walls(np.random.default_rng(1), 4000)
    tiles = {"src_features": paint(src % 0.2), "dst_features": paint(dst % 0.2)}
    assert not zacreg.register(src + 3, dst, effort="quick", **tiles).trusted


def test_other_paint_lends_no_trust():
    src, dst, features = walls(np.random.default_rng(0), 2000, 2)
    features["dst_features"] = paint(dst, seed=1)
    result, plain = (zacreg.register(src, dst, effort="quick", **given) for given in (features, {}))
    assert result.confidence <= plain.confidence + 0.05


@pytest.mark.parametrize("kind", ["words", "classes", "names", "descriptors"])
def test_a_labelled_grid_finds_its_place(kind):
    rng, points = np.random.default_rng(1), grid()
    labels = {
        "words": rng.choice(["oak", "ash", "elm"], len(points)),
        "classes": rng.integers(4, size=len(points)),
        "names": np.arange(len(points)),
        "descriptors": rng.normal(size=(len(points), 32)),
    }[kind]
    left, right = points[:, 0] < 10, points[:, 0] > 2
    src = random_pose(rng, 2)(points[left] + rng.normal(0, 0.02, (left.sum(), 2)))
    result = zacreg.register(
        src, points[right], effort="quick", src_features=labels[left], dst_features=labels[right]
    )
    assert result.trusted and gap(result.aligned, points[left]) < 0.05
    assert (labels[left][result.matches[:, 0]] == labels[right][result.matches[:, 1]]).all()


def test_two_colours_choose_between_symmetric_poses():
    rng = np.random.default_rng(2)
    shape = np.vstack([CAT + np.array([0.5, 0]), -CAT - [0.5, 0]])
    colours, src = shape[:, 0] > 0, random_pose(rng, 2)(shape)
    assert zacreg.register(src, shape, effort="quick").status == "ambiguous"
    for sign in (1, -1):
        result = zacreg.register(
            src, sign * shape, effort="quick", src_features=colours, dst_features=colours
        )
        assert result.trusted and gap(result.aligned, sign * shape) < 1e-6


def test_features_tell_apart_partners_that_distance_cannot():
    rng = np.random.default_rng(3)
    points = np.repeat(rng.random((60, 2)), 2, axis=0)
    src, dst = (points + rng.normal(0, 0.002, points.shape) for _ in range(2))
    labels = np.repeat(rng.integers(5, size=60), 2) + np.tile([0, 1], 60)

    def right(**features):
        return np.equal(*zacreg.register(src, dst, **features).matches.T).mean()

    assert right() < 0.75
    assert right(src_features=labels, dst_features=labels) > 0.95


@pytest.mark.parametrize(("pair", "close"), [("clutter", 1e-3), ("scan", 5e-5)])
def test_noise_does_no_harm(pair, close):
    rng = np.random.default_rng(4)
    src, dst = (zacreg.shapes.load(f"{pair}_{side}") for side in ("src", "dst"))
    noise = {"src_features": rng.random((len(src), 3)), "dst_features": rng.random((len(dst), 3))}
    result = zacreg.register(src, dst, **noise)
    assert result.trusted and gap(result.aligned, zacreg.register(src, dst).aligned) < close


def test_features_guide_a_warp_at_any_turn():
    rng = np.random.default_rng(5)
    points = rng.random((150, 2))
    descriptors, dst = rng.normal(size=(150, 8)), bend(rng, points, 0.04)(points)
    src = random_pose(rng, 2)(points)
    result = zacreg.register(
        src, dst, "nonrigid", src_features=descriptors, dst_features=descriptors
    )
    assert result.trusted and gap(result.aligned, dst) < 0.005


def test_a_coloured_mesh_is_matched_between_its_vertices():
    from zacreg.io.cloud import Cloud, Lists

    rng, corners = np.random.default_rng(6), np.arange(1600).reshape(40, 40)
    squares = np.dstack([corners[:-1, :-1], corners[1:, :-1], corners[1:, 1:], corners[:-1, 1:]])
    vertices = np.c_[grid(40) / 39, np.zeros(1600)]
    mesh = Cloud(vertices, faces=Lists.of_equal_rows(squares.reshape(-1, 4)))
    scan = np.c_[rng.uniform(0.1, 0.9, (3000, 2)), rng.normal(0, 0.001, 3000)]
    features = {"src_features": paint(scan), "dst_features": paint(vertices)}
    result = zacreg.register(random_pose(rng, 3)(scan), mesh, effort="quick", **features)
    assert result.trusted and gap(result.aligned, scan) < 0.004


def test_features_with_a_mirror_weights_and_bounds_on_the_scale():
    rng = np.random.default_rng(7)
    src, dst, features = walls(rng, 2000, 2)
    moved = random_pose(rng, 2, scale=1 / 40)(src * [-1, 1])
    weights = rng.choice([0, 1, 2], len(src), p=[0.1, 0.5, 0.4])
    features["src_features"][weights == 0] = np.nan
    options = {"mirror": True, "scale": (36, 44), "src_weights": weights, "effort": "quick"}
    result = zacreg.register(moved, dst, **options, **features)
    assert result.trusted and result.transform.reflects and gap(result.aligned, src) < 0.005


def test_constant_features_warn():
    with pytest.warns(UserWarning, match="features have no effect"):
        zacreg.register(CAT, CAT, src_features=np.ones(len(CAT)), dst_features=CAT[:, 0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"src_features": CAT}, "give both"),
        ({"src_features": CAT[1:], "dst_features": CAT}, "each of the 140 rows"),
        ({"src_features": CAT, "dst_features": CAT[:, 0]}, "must be alike"),
        ({"src_features": ["a"] * 140, "dst_features": CAT[:, 0]}, "holds labels"),
        ({"src_features": CAT * 1j, "dst_features": CAT}, "complex"),
        ({"src_features": "rgb", "dst_features": "rgb"}, "a row of numbers"),
        ({"src_features": CAT, "dst_features": CAT, "method": "cpd"}, "needs the search"),
    ],
)
def test_bad_features(options, cause):
    with pytest.raises(InputError, match=cause):
        zacreg.register(CAT, CAT, **options)
