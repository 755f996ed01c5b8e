"""Poses at the data's own noise: changed ground, look-alike parts, thin walls and any scale."""

import numpy as np
import pytest
from matplotlib.path import Path
from scenes import along_outline, gap, random_pose
from scipy.spatial import ConvexHull, KDTree

import zacreg
from zacreg.io.cloud import Cloud, Lists
from zacreg.spatial.triangles import Triangles

NOISE = 0.02
PENTAGON = np.array([[0, 0], [200, 0], [200, 80], [150, 120], [0, 100.0]])


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def survey(rng, count, change=lambda x: 0 * x):
    """A hillside of 100 m, and its heights' change at each point."""
    own = np.random.default_rng(0)
    lengths, (ways, phases) = np.geomspace(8, 80, 20), own.uniform(0, 2 * np.pi, (2, 20))
    waves = (2 * np.pi / lengths)[:, None] * np.c_[np.cos(ways), np.sin(ways)]
    at = rng.uniform(0, 100, (count, 2))
    heights, moved = np.sin(at @ waves.T + phases) @ (0.012 * lengths), change(at[:, 0])
    return np.c_[at, rng.normal(heights + moved, NOISE)], moved


def solid(corners):
    """The convex hull, as a mesh whose faces are wound outward."""
    hull = ConvexHull(corners)
    a, b, c = corners[hull.simplices.T]
    inward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1) < 0
    faces = np.where(inward[:, None], hull.simplices[:, ::-1], hull.simplices)
    return Triangles(corners, faces)


def prism(polygon, height):
    return solid(np.vstack([np.c_[polygon, np.full(len(polygon), z)] for z in (0.0, height)]))


def mesh_of(triangles, unit=1):
    return Cloud(triangles.vertices / unit, faces=Lists.of_equal_rows(triangles.faces))


def scan(rng, mesh, count=30_000):
    points = mesh.sampled(count, rng)
    normals = mesh.normals(mesh.closest(points)[0])
    return points + normals * rng.normal(0, NOISE, (count, 1)), normals


@pytest.mark.parametrize("depth", [0.3, 1.5])
def test_the_stable_ground_sets_the_pose(rng, depth):
    before = survey(rng, 20_000)[0]
    after, moved = survey(rng, 20_000, lambda x: -depth * (x < 33))
    result = zacreg.register(random_pose(rng, 3)(after), before, scale=False)
    assert result.trusted and gap(result.aligned, after) < NOISE / 2
    assert result.src_inliers[moved == 0].mean() > 0.95
    assert result.src_inliers[moved != 0].mean() < 0.02
    assert result.rmse < 2 * NOISE
    sunk, confidence = result.alternatives[0]
    lifted = sunk(result.transform.inverse()(result.aligned))
    assert gap(lifted[moved != 0], after[moved != 0] + [0, 0, depth]) < 2 * NOISE
    assert confidence < 0.2


def test_two_motions_of_one_size_are_ambiguous(rng):
    before, after = survey(rng, 20_000)[0], survey(rng, 20_000, lambda x: -0.8 * (x < 50))[0]
    result = zacreg.register(after, before, scale=False)
    assert result.status == "ambiguous"
    rises = sorted(
        (x(after) - after)[:, 2].mean() for x in (result.transform, result.alternatives[0][0])
    )
    assert rises == pytest.approx([0, 0.8], abs=0.05)


def test_precision_grows_with_the_data(rng):
    errors = []
    for count in (6000, 150_000):
        pairs = [[survey(rng, count)[0] for _ in "ab"] for _ in range(2)]
        results = [zacreg.register(*pair, init=np.eye(4), scale=False) for pair in pairs]
        errors.append(
            np.mean([gap(x.aligned, pair[0]) for x, pair in zip(results, pairs, strict=True)])
        )
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize("shift", [4, 25, 200])
def test_stars_are_not_blended_with_hot_pixels(rng, shift):
    sky, defects = rng.uniform(0, 2000, (90, 2)), rng.integers(0, 2000, (40, 2))
    src, dst = (np.vstack([rng.normal(stars, 0.2), defects]) for stars in (sky, sky + shift))
    result = zacreg.register(src, dst)
    assert result.trusted and gap(result.transform(sky), sky + shift) < 0.1
    assert result.src_inliers[:90].mean() > 0.95 and not result.src_inliers[90:].any()


def hexagon(chamfer):
    """A nut with twelve poses, unless one corner is cut, and more so on one side."""
    corners = 50 * np.exp(2j * np.pi * np.arange(6) / 6)
    cut = [
        corners[0] + chamfer * share * (corners[k] - corners[0]) for k, share in ((1, 1), (5, 0.4))
    ]
    corners = np.r_[cut, corners[1:]] if chamfer else corners
    return prism(np.c_[corners.real, corners.imag], 20)


@pytest.mark.parametrize("as_mesh", [True, False])
def test_a_small_feature_tells_look_alike_poses_apart(rng, as_mesh):
    model = hexagon(0.1)
    points = scan(rng, model, 50_000)[0]
    result = zacreg.register(
        random_pose(rng, 3)(points), mesh_of(model) if as_mesh else scan(rng, model, 50_000)[0]
    )
    assert result.trusted and gap(result.aligned, points) < NOISE


def test_poses_that_nothing_tells_apart_are_listed(rng):
    model = hexagon(0)
    points = random_pose(rng, 3)(scan(rng, model)[0])
    result = zacreg.register(points, mesh_of(model))
    assert result.status == "ambiguous" and len(result.alternatives) >= 3
    for other, _ in result.alternatives[:3]:
        assert gap(other(points), result.aligned) > 10
        assert gap(other(points), model.closest(other(points))[1]) < 2 * NOISE


@pytest.mark.parametrize("unit", [1, 25.4])
def test_one_side_of_a_sheet_lands_on_its_own_skin(rng, unit):
    model = prism(PENTAGON, 1.0)
    points, normals = scan(rng, model, 60_000)
    points = points[normals[:, 2] > -0.5]
    result = zacreg.register(random_pose(rng, 3)(points), mesh_of(model, unit))
    assert gap(unit * result.aligned, points) < 2 * NOISE


def test_only_its_normals_tell_the_skin_of_a_scan_without_edges(rng, tmp_path):
    model = prism(PENTAGON, 1.0)
    points, normals = scan(rng, model)
    points, normals = points[normals[:, 2] > 0.5], normals[normals[:, 2] > 0.5]
    below = np.eye(4)
    below[2, 3] = -0.9
    assert not zacreg.register(points, mesh_of(model), init=below, scale=False).trusted
    np.savetxt(tmp_path / "top.xyzn", np.c_[points, normals])
    result = zacreg.register(tmp_path / "top.xyzn", mesh_of(model), init=below, scale=False)
    assert np.abs(result.aligned[:, 2].mean() - 1) < NOISE


@pytest.mark.parametrize("scale", [True, (0.05, 1.2)])
def test_a_part_is_found_at_any_scale(rng, scale):
    part, zoom = along_outline(rng, "cat", 1200), 0.3
    others = [
        0.8 * along_outline(rng, name, 1200) + at for name, at in (("key", [1, 0]), ("key", [0, 1]))
    ]
    placed = zoom * part + 1
    scene = np.vstack([zoom * along_outline(rng, "cat", 600) + 1, *others])
    result = zacreg.register(random_pose(rng, 2)(part), scene, scale=scale)
    assert result.trusted and gap(result.aligned, placed) < 0.002


def test_filled_masks_are_aligned_by_their_boundaries(rng):
    def pixels(polygon):
        grid = np.mgrid[-250:250, -250:250].reshape(2, -1).T.astype(float)
        return grid[Path(polygon).contains_points(grid)]

    pose = random_pose(rng, 2, scale=0.6)
    src, dst = pixels(PENTAGON + 0.3), pixels(pose(PENTAGON + 0.3))
    result = zacreg.register(src, dst)
    assert result.trusted and gap(result.aligned, pose(src)) < 0.5
    assert KDTree(dst).query(result.aligned[result.matches[:, 0]])[0].max() < 1.5
    assert min(result.overlap) > 0.9


def test_only_a_closed_mesh_has_a_volume():
    block = prism(PENTAGON, 3.0)
    volume = ConvexHull(block.vertices).volume
    assert Triangles(block.vertices, block.faces).volume == pytest.approx(volume)
    assert Triangles(block.vertices, block.faces[:, ::-1]).volume == pytest.approx(-volume)
    assert Triangles(block.vertices, block.faces[1:]).volume == 0
