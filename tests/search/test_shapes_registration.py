"""The default method, with a linear model, on outlines and sparse sets."""

import numpy as np
import pytest
from scenes import along_outline, cluttered, gap, random_pose

import zacreg

CAT = zacreg.shapes.load("cat")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("method", ["zac", "zacr"])
@pytest.mark.parametrize("name", zacreg.shapes.OUTLINES)
def test_any_turn_and_scale_amid_clutter(name, method, rng):
    shape, pose = zacreg.shapes.load(name)[::2], random_pose(rng, 2, 1.6)
    src, dst = cluttered(rng, shape, 100), pose(cluttered(rng, shape, 100))
    result = zacreg.register(src, dst, method=method)
    assert result.trusted
    assert gap(result.transform(shape), pose(shape)) < 0.003
    rows, cols = result.matches.T
    right = np.count_nonzero((rows == cols) & (rows < len(shape)))
    assert right > 0.9 * len(shape) and right > 0.8 * len(rows)


def test_partial_overlap(rng):
    shape, pose = CAT[np.argsort(CAT[:, 0])], random_pose(rng, 2)
    result = zacreg.register(cluttered(rng, shape[:95], 30), pose(cluttered(rng, shape[45:], 30)))
    assert result.trusted and gap(result.transform(CAT), pose(CAT)) < 0.005


@pytest.mark.parametrize("counts", [(200, 200), (3000, 3000), (150, 5000)])
def test_outlines_with_no_exact_partners(counts, rng):
    src, dst = (cluttered(rng, along_outline(rng, "key", n), n // 5) for n in counts)
    pose = random_pose(rng, 2, 0.6)
    result = zacreg.register(src, pose(dst))
    assert result.trusted and gap(result.aligned, pose(src)) < 0.005


@pytest.mark.parametrize("flatness", [1, 0])
@pytest.mark.parametrize("count", [12, 150, 3000])
def test_sparse_and_flat_3d_sets(count, flatness, rng):
    points, pose = rng.random((count, 3)) * [1, 1, flatness], random_pose(rng, 3)
    src, dst = (cluttered(rng, points, count // 4, noise=0) for _ in "ab")
    result = zacreg.register(src, pose(dst))
    assert result.trusted and gap(result.aligned, pose(src)) < 1e-6


@pytest.mark.parametrize("scale", [1, 2.5])
@pytest.mark.parametrize("dim", [2, 3])
def test_three_points(dim, scale, rng):
    src = np.array([[0, 0, 0], [4, 0, 1], [1, 2.5, 0]])[:, :dim]
    pose = random_pose(rng, dim, scale)
    result = zacreg.register(src, pose(src)[[2, 0, 1]])
    assert result.matches.tolist() == [[0, 1], [1, 2], [2, 0]]
    np.testing.assert_allclose(result.transform.matrix, pose.matrix, atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_affine(dim, rng):
    shape = CAT[::2] if dim == 2 else rng.random((60, 3))
    skew = np.eye(dim + 1)
    skew[0, :2], skew[1, 1] = (1.3, 0.4), 0.8
    truth = random_pose(rng, dim) @ zacreg.AffineTransform(skew)
    result = zacreg.register(cluttered(rng, shape, 20), truth(cluttered(rng, shape, 20)), "affine")
    assert result.trusted and gap(result.transform(shape), truth(shape)) < 0.004


def test_scale_is_exactly_one_unless_the_data_show_otherwise(rng):
    src, dst = cluttered(rng, CAT, 30), random_pose(rng, 2)(cluttered(rng, CAT, 30))
    assert zacreg.register(src, dst).transform.scale == 1
    assert zacreg.register(src, 1.02 * dst).transform.scale == pytest.approx(1.02, abs=0.003)
    assert zacreg.register(src, 1000 * dst).transform.scale == pytest.approx(1000, rel=0.003)
    assert zacreg.register(src, 1.02 * dst, scale=False).transform.scale == 1
    assert 0 < abs(zacreg.register(src, dst, scale=True).transform.scale - 1) < 0.003


@pytest.mark.parametrize("method", ["zac", "zacr"])
@pytest.mark.parametrize(("k", "count"), [(5, 5), (0.5, 85), (160, 160), (1.0, 170)])
def test_k_is_obeyed(k, count, method, rng):
    src, dst = cluttered(rng, CAT, 30), cluttered(rng, CAT, 50)
    matches = zacreg.register(src, dst, k=k, method=method).matches
    assert len(set(matches[:, 0])) == len(set(matches[:, 1])) == len(matches) == count


def symmetric(rng):
    """A set that a half turn takes onto itself."""
    half = rng.random((30, 2))
    return np.vstack([half, -half])


@pytest.mark.parametrize("sign", [1, -1])
def test_init_and_landmarks_choose_between_equal_poses(sign, rng):
    points = symmetric(rng)
    init = np.array([[sign, -0.05, 0.02], [0.05, sign, 0], [0, 0, 1]])
    landmarks = [[0, 0 if sign == 1 else 30]]
    for options in ({"init": init}, {"landmarks": landmarks}):
        result = zacreg.Registrar().register(points, points, **options)
        assert result.trusted and gap(result.aligned, sign * points) < 1e-6
        assert landmarks[0] in result.matches.tolist()


def test_the_seed_fixes_the_result(rng):
    src, dst = (along_outline(rng, "key", 800) for _ in "ab")
    first, again, other = (zacreg.register(src, dst, seed=seed).aligned for seed in (4, 4, 5))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_unrelated_sets_are_not_trusted(rng):
    for other in (rng.random((90, 2)), zacreg.shapes.load("key")):
        result = zacreg.register(CAT, other)
        assert not result.trusted and result.status in ("unrelated", "weak")


def test_a_symmetric_set_is_not_trusted(rng):
    points = symmetric(rng)
    result = zacreg.register(points, random_pose(rng, 2)(points))
    assert not result.trusted and "clearly different" in result.reason


@pytest.mark.parametrize("kind", ["circle", "plane", "line in space"])
def test_sets_that_slide_are_not_trusted(kind, rng):
    u, v = rng.random((2, 2, 250))
    sets = {
        "circle": np.dstack([np.cos(2 * np.pi * u), np.sin(2 * np.pi * u)]),
        "plane": np.dstack([u, v, 0 * u]),
        "line in space": np.dstack([u, 2 * u, 3 * u])[[0, 0]],
    }
    result = zacreg.register(*sets[kind])
    assert not result.trusted and "slide or turn" in result.reason


def test_pixel_outlines_do_not_lock_onto_the_grid(rng):
    turn = zacreg.RigidTransform([[0.8, -0.6], [0.6, 0.8]], [0, 0])
    outline = 50 * along_outline(rng, "cat", 3000)
    result = zacreg.register(outline.round(), turn(outline).round())
    assert result.trusted and gap(result.transform(outline), turn(outline)) < 0.3
