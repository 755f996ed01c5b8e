"""Warps that follow limbs: surface graphs, intrinsic matching, the fit and its transform."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import along_outline, gap, random_pose
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

import zacreg
from zacreg.matching.assignment import k_assignment
from zacreg.matching.intrinsic import IntrinsicGraphs
from zacreg.options import Options
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.problem.shapes import WarpPyramid
from zacreg.spatial.geodesics import PathGraph
from zacreg.spatial.skin import Skin
from zacreg.transforms.skinned import SkinnedWarp
from zacreg.verify.warps import WarpVerifier, warp_chance
from zacreg.viz.report import write_report

REST, POSED = zacreg.shapes.load("figure_rest"), zacreg.shapes.load("figure_posed")
TEMPLATE, TRUTH, SCAN = REST[:3000], POSED[:3000], POSED[4000:7000]
CLOSE = 0.03  # Metres: less than the radius of a wrist.


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture(scope="module")
def posed():
    return zacreg.register(TEMPLATE, SCAN, "nonrigid")


def ball(rng, count):
    points = rng.normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_paths_and_farthest_points_agree_with_scipy(rng):
    edges = np.unique(np.sort(np.r_[rng.integers(200, size=(500, 2)), np.c_[:199, 1:200]]), axis=0)
    edges = edges[edges[:, 0] != edges[:, 1]]
    lengths = rng.random(len(edges)) + 0.1
    expected = dijkstra(coo_array((lengths, np.int32(edges.T)), (200, 200)).tocsr(), directed=False)
    graph = PathGraph(200, edges, lengths)
    np.testing.assert_allclose(graph.distances(np.arange(200)), expected)
    order, radii = graph.farthest_first(7, 20)
    for count in range(1, 20):
        reached = expected[order[:count]].min(axis=0)
        assert order[count] == reached.argmax() and radii[count - 1] == pytest.approx(reached.max())


def test_normals_point_out_and_paths_stay_on_the_surface(rng):
    points = ball(rng, 2000)
    skin = Skin(points, None)
    assert (np.einsum("ij,ij->i", skin.normals, skin.points) > 0.95).all()
    arcs = np.arccos(np.clip(skin.points @ skin.points[0], -1, 1))
    paths = skin.graph.distances(np.array([0]))[0]
    assert 1 < np.median(paths[arcs > 1] / arcs[arcs > 1]) < 1.15


@pytest.mark.parametrize("count", [600, 20_000])
def test_a_mesh_keeps_parts_that_touch_apart(count, rng):
    """A long ball, bent until its ends meet."""
    points = ball(rng, count)
    faces = ConvexHull(points).simplices
    angles, radii = np.pi * points[:, 0], 1 + 0.2 * points[:, 1]
    ring = np.c_[radii * np.cos(angles), radii * np.sin(angles), 0.2 * points[:, 2]]
    skin = Skin(ring, faces)
    ends = skin.tree.nearest(
        ring[[np.argsort(angles)[count // 50], np.argsort(-angles)[count // 50]]], 1
    )[0][:, 0]
    assert skin.graph.distances(ends[:1])[0, ends[1]] > 4


def test_zacs_edges_repair_what_the_node_costs_get_wrong(rng):
    """Without the edge term, ZAC is the plain assignment, and this fails."""
    points = rng.random((60, 2)) * [20, 12]
    order = rng.permutation(60)
    graphs = IntrinsicGraphs(cdist(points, points), cdist(points[order], points[order]))
    right = order[None] == np.arange(60)[:, None]
    cost = 0.1 * (rng.random((60, 60)) - 0.5 * right)
    plain, zac = (
        right[tuple(pairs.T)].sum() for pairs in (k_assignment(cost, 60), graphs.pairs(cost, 60))
    )
    assert zac >= plain + 10


def test_a_figure_follows_into_another_pose(posed):
    assert gap(TEMPLATE, TRUTH) > 5 * CLOSE
    assert posed.trusted and isinstance(posed.transform, zacreg.Warp)
    assert (
        gap(posed.aligned, TRUTH) < CLOSE
        and gap(posed.transform(REST[7000:]), POSED[7000:]) < CLOSE
    )
    assert np.mean(posed.point_confidence > 0.5) > 0.95


def test_limbs_keep_their_length_and_thickness(posed):
    forearm = TEMPLATE[:, 0] > 0.52
    before, after = (
        np.linalg.svd(x[forearm] - x[forearm].mean(axis=0))[1] for x in (TEMPLATE, posed.aligned)
    )
    np.testing.assert_allclose(after, before, rtol=0.12)


def test_left_is_told_from_right_at_any_turn_and_in_other_units(rng):
    pose = random_pose(rng, 3) @ zacreg.RigidTransform(np.eye(3), np.zeros(3), 1000)
    result = zacreg.register(TEMPLATE, pose(SCAN), "nonrigid")
    assert result.trusted and gap(pose.inverse()(result.aligned), TRUTH) < CLOSE


def test_a_template_keeps_its_shape_behind_one_view():
    others = POSED[3000:]
    hidden = (cdist(others[:, ::2], others[:, ::2]) < 0.02) & (
        others[:, 1] < others[:, 1:2] - 0.035
    )
    result = zacreg.register(TEMPLATE, others[~hidden.any(axis=1)], "nonrigid")
    back = (TEMPLATE[:, 1] > 0.09) & (TEMPLATE[:, 2] > 1)
    assert result.trusted and gap(result.aligned[back], TRUTH[back]) < 1.5 * CLOSE
    assert np.mean(result.point_confidence[back] < 0.5) > 0.8


def test_a_skinned_warp_serves_as_init_and_passes_through_landmarks(posed):
    dst, rows = np.r_[TRUTH[:4], SCAN], np.c_[:4, :4]
    again = zacreg.register(TEMPLATE, dst, "nonrigid", init=posed.transform, landmarks=rows)
    assert again.trusted and gap(again.aligned, TRUTH) < CLOSE
    assert gap(again.aligned[:4], TRUTH[:4]) < 1e-3


def test_the_result_does_not_depend_on_threads(posed):
    alone = zacreg.register(TEMPLATE, SCAN, "nonrigid", threads=1)
    np.testing.assert_array_equal(alone.aligned, posed.aligned)


def test_another_kind_of_surface_is_not_trusted(rng):
    assert not zacreg.register(
        TEMPLATE[:1500], ball(rng, 1500) * [0.2, 0.3, 0.6], "nonrigid", effort="quick"
    ).trusted


def test_an_outline_follows_arms_that_curl(rng):
    def star(shares, curls):
        """Four arms of unlike lengths, each bent into an arc."""
        arms, along = np.divmod(4 * shares, 1)
        arms, side = arms.astype(int), np.sign(along - 0.5)
        out = np.array([1.0, 0.7, 1.3, 0.5])[arms] * (1 - np.abs(2 * along - 1))
        width = 0.12 * np.abs(2 * along - 1) ** 0.4
        heading = np.exp(1j * curls[arms] * out)
        points = 1j**arms * (
            0.12 + (heading - 1) / (1j * curls[arms]) + 1j * side * width * heading
        )
        return np.c_[points.real, points.imag]

    shares, others = rng.random((2, 1500))
    straight, curled = np.full(4, 1e-3), np.array([2.0, -1.5, 1.6, 0.5])
    src, truth = star(shares, straight), star(shares, curled)
    result = zacreg.register(src, star(others, curled), "nonrigid")
    assert result.trusted and gap(result.aligned, truth) < 0.3 * gap(src, truth)


def test_unrelated_outlines_are_not_trusted(rng):
    fish, key = (along_outline(rng, name, 800) for name in ("fish", "key"))
    assert not zacreg.register(fish, key, "nonrigid").trusted


def test_the_skinned_warp_is_a_whole_transform(posed, tmp_path, rng):
    warp, points = posed.transform, REST[7000:7300] + rng.normal(0, 0.003, (300, 3))
    steps = np.stack(
        [(warp(points + 1e-7 * way) - warp(points - 1e-7 * way)) / 2e-7 for way in np.eye(3)],
        axis=2,
    )
    np.testing.assert_allclose(warp.jacobian(points), steps, atol=1e-2)
    assert warp.folds(points).mean() < 0.03
    assert np.mean(np.linalg.norm(warp.inverse()(warp(points)) - points, axis=1) < 1e-6) > 0.95
    assert np.isnan(warp([[np.nan, 0, 0], [0, 0, 1]])).any(axis=1).tolist() == [True, False]
    smooth = zacreg.Warp(warp.linear.matrix, warp.centres, warp.weights, warp.widths)
    assert gap(smooth(points), warp(points)) < CLOSE
    for transform in (warp, warp.inverse()):
        transform.save(tmp_path / "warp.json")
        assert json.loads((tmp_path / "warp.json").read_text())["version"] == 2
        for copy in (
            zacreg.load_transform(tmp_path / "warp.json"),
            pickle.loads(pickle.dumps(transform)),
        ):
            np.testing.assert_array_equal(copy(SCAN[:50]), transform(SCAN[:50]))


def test_a_stored_skinned_warp_opens():
    """Its two rows of anchors move apart, by 1 each."""
    warp = zacreg.load_transform(Path(__file__).parents[1] / "stored" / "v2-skinned-warp.json")
    assert isinstance(warp, SkinnedWarp)
    np.testing.assert_allclose(warp([[1, 0], [2, 0.1]]), [[1, -1], [2, 1.1]], atol=1e-9)


def test_unsure_parts_are_drawn_and_reported(posed, tmp_path):
    doubted = replace(posed, src_inliers=TEMPLATE[:, 0] < 0.5)
    unsure = doubted.point_confidence < 0.5
    assert unsure[TEMPLATE[:, 0] > 0.55].all() and unsure[TEMPLATE[:, 0] < 0.45].mean() < 0.02
    labels = [text.get_text() for text in doubted.plot(tmp_path / "p.png").legends[0].get_texts()]
    assert "unsure" in labels
    write_report(tmp_path / "r.html", doubted, TEMPLATE, SCAN, ("a", "b"))
    assert f"<th>Unsure</th><td>{unsure.sum()} of 3,000" in (tmp_path / "r.html").read_text("utf-8")


def test_a_warp_that_shrinks_the_source_to_a_dot_is_not_trusted():
    dot = np.diag([1e-4, 1e-4, 1e-4, 1])
    dot[:3, 3] = SCAN[0]
    problem = Problem(PointSet(TEMPLATE, "src"), PointSet(SCAN, "dst"), Options("nonrigid"), print)
    account = WarpVerifier(WarpPyramid(problem)).account(
        problem.in_own_frames(zacreg.AffineTransform(dot)), 0
    )
    assert account.score < warp_chance([]) - 5
