"""Warps of shapes as people hold them: clean, evenly spaced, filled, cut short or symmetric."""

import numpy as np
import pytest
from scenes import bend, gap, random_pose
from scipy.spatial import ConvexHull, KDTree

import zacreg
from zacreg.core.arrays import even_directions
from zacreg.io.cloud import Cloud, Lists


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def evenly(loop, count, start=0.0):
    ring = np.r_[loop, loop[:1]]
    ends = np.r_[0, np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1))]
    steps = (np.arange(count) + start) * ends[-1] / count
    return np.column_stack([np.interp(steps, ends, x) for x in ring.T])


def outline(name, count, start=0.0):
    return evenly(zacreg.shapes.load(name), count, start)


@pytest.fixture(scope="module")
def ball():
    """A mesh with bumps that are too fine for a smooth warp, and a sampling of its own."""

    def bumpy(ways):
        x, y, z = ways.T
        return ways * [1, 0.8, 0.6] * (1 + 0.15 * x * y + 0.2 * z * x**2)[:, None], np.sin(
            9 * x
        ) * np.sin(8 * y)

    ways = even_directions(2000)
    dense = even_directions(40_000)[:, ::-1]
    target, bumps = bumpy(dense)
    return bumpy(ways)[0], ConvexHull(ways).simplices, target * (1 + 0.04 * bumps)[:, None]


def test_an_evenly_spaced_outline_at_any_turn(rng):
    src, pose = outline("cat", 180), random_pose(rng, 2, 2)
    warp = bend(rng, src, 0.06)
    dst = pose(evenly(warp(outline("cat", 2000)), 180, start=0.4))
    result = zacreg.register(src, rng.permutation(dst), "nonrigid")
    assert result.trusted and gap(pose.inverse()(result.aligned), warp(src)) < 0.02
    assert not result.transform.folds(src).any()


def test_unlike_outlines_with_one_spacing_are_not_trusted():
    assert not zacreg.register(outline("cat", 130), outline("key", 130), "nonrigid").trusted


def test_a_grid_with_gaps_ends_at_the_right_turn(rng):
    grid = np.mgrid[:11, :8].reshape(2, -1).T[rng.random(88) < 0.8] / 11
    truth = (grid + 0.01 * np.sin(4 * grid[:, ::-1])) @ [[-0.8, 0.6], [-0.6, -0.8]]
    result = zacreg.register(grid, rng.permutation(truth), "nonrigid")
    assert result.trusted and gap(result.aligned, truth) < 0.003


def test_a_symmetric_outline_is_ambiguous():
    angles = np.linspace(0, 2 * np.pi, 600, endpoint=False)
    star = (1 + 0.4 * np.cos(3 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    result = zacreg.register(evenly(star, 140), 5 * evenly(star, 170, 0.3) + 40, "nonrigid")
    assert result.status == "ambiguous" and len(result.alternatives) >= 2


@pytest.mark.parametrize("count", [3, 4, 6])
def test_a_few_points_are_never_trusted(count, rng):
    assert not zacreg.register(*rng.random((2, count, 2)), "nonrigid").trusted


@pytest.mark.parametrize("scale", ["auto", False])
@pytest.mark.parametrize("part_moves", [True, False])
def test_a_part_stays_its_size(scale, part_moves, rng):
    whole, other = outline("cat", 220), outline("cat", 250, 0.5)
    warp, rows = bend(rng, whole, 0.015), slice(None, 120)
    src, dst = (whole[rows], warp(other)) if part_moves else (whole, warp(other[:136]))
    result = zacreg.register(src, dst, "nonrigid", scale=scale)
    assert gap(result.aligned[rows], warp(whole[rows])) < 0.015


def test_a_filled_mask_is_warped_by_its_boundary():
    from matplotlib.path import Path

    def filled(loop):
        pixels = np.mgrid[-60:60, -60:60].reshape(2, -1).T.astype(float)
        return pixels[Path(loop).contains_points(pixels)]

    def warp(points):
        return points + 3 * np.sin(points[:, ::-1] / 25 + 1)

    loop = 90 * outline("cat", 600)
    result = zacreg.register(src := filled(loop), filled(warp(loop)), "nonrigid")
    assert result.trusted and gap(result.aligned, warp(src)) < 1
    assert not result.transform.folds(src).any()


def test_a_mesh_closes_on_its_target_and_smoothness_holds_it_back(ball):
    vertices, faces, target = ball
    mesh, tree = Cloud(vertices, faces=Lists.of_equal_rows(faces)), KDTree(target)

    def normals(points):
        return np.cross(*(points[faces[:, side]] - points[faces[:, 0]] for side in (1, 2)))

    misses = []
    for smoothness in (None, 0.3, 0.7, 3):
        moved = zacreg.register(
            mesh, target[::5], "nonrigid", smoothness=smoothness, init=np.eye(4)
        ).aligned
        assert ((normals(moved) * normals(vertices)).sum(axis=1) > 0).all()
        misses.append(tree.query(moved)[0].mean())
    floor = tree.query(target[::40], 2)[0][:, 1].mean() / 2
    assert max(misses[:2]) < 1.25 * floor and misses[1] < misses[2] < misses[3]


def test_a_warp_passes_through_every_landmark(rng):
    src = rng.random((50, 3))
    dst = bend(rng, src, 0.05)(src) + rng.normal(0, 0.01, src.shape)
    result = zacreg.register(src, dst, "nonrigid", landmarks=np.c_[:50, :50])
    np.testing.assert_allclose(result.aligned, dst, atol=1e-7)


@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
def test_the_lowest_mismatch_picks_the_template(model, rng):
    target = outline("fish", 150, 0.5)
    target = random_pose(rng, 2, 2)(bend(rng, target, 0.01)(target))
    found = {
        name: zacreg.register(outline(name, 120), target, model, effort="quick").mismatch
        for name in ("cat", "fish", "key")
    }
    assert 0 < 2 * found.pop("fish") < min(found.values()) < 1.2


def test_mismatch_has_no_unit():
    src, dst = outline("cat", 120), outline("cat", 150, 0.5) * [1.05, 1]
    small, large = (zacreg.register(unit * src, unit * dst).mismatch for unit in (1e-3, 1e4))
    assert small == pytest.approx(large, rel=1e-3)


@pytest.mark.parametrize("scale", [1.4, 3.5])
def test_an_enlarged_polygon_is_not_trusted_on_one_corner(scale):
    corners = np.array([[2, 2], [12, 2], [12, 5], [6, 5], [6, 9], [9.5, 11], [6, 14], [2, 14]])
    pose = zacreg.RigidTransform([[0.8, -0.6], [0.6, 0.8]], [20, 1], scale)
    src = evenly(corners, 500)
    result = zacreg.register(src, pose(evenly(corners, int(500 * scale), 0.3)))
    assert result.trusted and gap(result.aligned, pose(src)) < 0.02
