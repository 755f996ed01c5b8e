"""align_all and zacreg merge, against known poses."""

import json
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import hills
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

import zacreg
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.models.motions import generators
from zacreg.multiview import scan, sources
from zacreg.multiview.adjustment import adjusted
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.graph import blocks
from zacreg.multiview.job import Method
from zacreg.multiview.joining import joined
from zacreg.multiview.links import Link, Links
from zacreg.multiview.polish import polished
from zacreg.multiview.ranking import likeness
from zacreg.multiview.review import Review
from zacreg.transforms.linear import homogeneous

CORNERS = np.vstack([np.eye(3), -np.eye(3)])


def random_pose(rng, dim, scale=1.0):
    turn = Rotation.from_rotvec(rng.normal(0, 2, 3) * [dim == 3, dim == 3, 1]).as_matrix()
    return zacreg.RigidTransform(turn[:dim, :dim], rng.normal(0, 9, dim), scale)


def ring_of_views(count, seed=0, dim=2, noise=0.002):
    """Shuffled views of a ring of points, each over three steps; and where their points belong."""
    rng = np.random.default_rng(seed)
    steps = rng.uniform(0, count, 25 * count)
    angles, radii = 2 * np.pi * steps / count, count / 6 + rng.random(len(steps))
    site = np.c_[radii * np.cos(angles), radii * np.sin(angles), rng.random(len(steps))][:, :dim]
    parts = [site[(steps - start) % count < 3] for start in rng.permutation(count)]
    poses = [random_pose(rng, dim) for _ in parts]
    views = [pose(p + rng.normal(0, noise, p.shape)) for pose, p in zip(poses, parts, strict=True)]
    return views, [poses[0](part) for part in parts]


def worst_error(result, views, truth):
    placed = zip(result.transforms, views, truth, strict=False)
    return max(np.linalg.norm(move(view) - true, axis=1).mean() for move, view, true in placed)


@pytest.mark.parametrize(("count", "dim"), [(30, 2), (7, 3)])
def test_shuffled_views_close_their_ring(count, dim):
    views, truth = ring_of_views(count, dim=dim)
    result = zacreg.align_all(views)
    assert worst_error(result, views, truth) < 0.02
    np.testing.assert_array_equal(result.transforms[0].matrix, np.eye(dim + 1))
    assert {transform.scale for transform in result.transforms} == {1}
    assert len(result.pairs) < 5 * count
    assert not result.unchecked


def test_a_strip_with_no_loops_takes_few_pairs():
    rng = np.random.default_rng(0)
    site = rng.random((50 * 17, 2)) * [17, 2]
    views = [random_pose(rng, 2)(site[abs(site[:, 0] - i - 1) < 1]) for i in rng.permutation(16)]
    result = zacreg.align_all(views)
    assert not result.unplaced and len(result.pairs) < 2 * len(views)


def test_threads_units_and_origin_change_nothing():
    views, _ = ring_of_views(8)
    plain, origin = zacreg.align_all(views, threads=1), np.array([4e8, 5e9])
    for one, two in zip(
        plain.transforms, zacreg.align_all(views, threads=3).transforms, strict=True
    ):
        np.testing.assert_array_equal(one.matrix, two.matrix)
    far = zacreg.align_all(1000 * view + origin for view in views)
    for view, near, moved in zip(views, plain.transforms, far.transforms, strict=True):
        np.testing.assert_allclose(
            (moved(1000 * view + origin) - origin) / 1000, near(view), atol=2e-3
        )


def test_scales_may_differ_when_asked():
    views, truth = ring_of_views(6)
    views = [view * factor for view, factor in zip(views, [1, 2, 0.5, 1, 3, 0.7], strict=True)]
    assert worst_error(zacreg.align_all(views, scale="auto"), views, truth) < 0.02


def test_strangers_are_reported_and_never_forced_in():
    views, truth = ring_of_views(6)
    other, lone = np.random.default_rng(5).random((2, 70, 2))
    result = zacreg.align_all([*views, other, lone, other[:50] + 4], tries=3)
    assert result.transforms[6:] == [None] * 3
    assert result.unplaced == [6, 7, 8]
    assert result.groups == [[0, 1, 2, 3, 4, 5], [6, 8], [7]]
    np.testing.assert_allclose(result.in_groups[8].translation, -4, atol=1e-6)
    assert "group of 2" in result.reasons[6]
    assert "no pair held" in result.reasons[7]
    assert worst_error(result, views, truth) < 0.02


def test_loops_reject_a_pair_that_register_trusts():
    """The same object stands in two distant views, and is all that they have in common."""
    views, truth = ring_of_views(10)
    far = int(np.argmax([np.linalg.norm(t.mean(axis=0) - truth[0].mean(axis=0)) for t in truth]))
    twin, cluttered = np.random.default_rng(1).random((60, 2)), list(views)
    for index in (0, far):
        cluttered[index] = np.vstack([views[index], twin + views[index].max(axis=0)])
    assert zacreg.register(cluttered[far], cluttered[0], scale=False).trusted
    result = zacreg.align_all(cluttered)
    assert [(p.src, p.dst) for p in result.pairs if p.status == "rejected"] == [(far, 0)]
    assert worst_error(result, views, truth) < 0.02


def test_a_lone_link_that_other_scans_contradict_is_refused():
    rng = np.random.default_rng(2)
    site = rng.random((420, 2)) * [3, 1]
    views = [site[(start < site[:, 0]) & (site[:, 0] < start + 1.5)] for start in (0, 0.5, 1, 1.5)]
    views.append(rng.random((200, 2)))
    scans = scan.scans_of([zacreg.prepare(view) for view in views], True, 0)

    def link(src, dst):  # Every set as it lies.
        pose = homogeneous(np.eye(2), scans[src].centre - scans[dst].centre)
        return Link(src, dst, pose, CORNERS[:, :2], 0.5, scans[dst].spacing, noise=1e-4)

    right, wrong = [link(1, 0), link(2, 1), link(3, 2)], link(4, 0)
    review = Review(scans, Method("rigid", {}).basis)
    assert review.refused([*right, wrong]) == [wrong]
    assert review.refused(right) == []


def test_a_loop_chooses_among_a_pairs_alternatives():
    truth, links = noisy_graph(3, [(1, 0), (2, 0), (2, 1)], 1e-4)
    rng = np.random.default_rng(0)
    doubted = [replace(link, confidence=0.45) for link in links[1:]]
    rivals = [replace(x, pose=random_pose(rng, 3).matrix, confidence=0.3) for x in doubted]
    assert Consensus(3, 3, [links[0], doubted[0], rivals[0]]).labels.tolist() == [0, 0, 2]
    more = [replace(link, confidence=0.6) for link in doubted]
    np.testing.assert_allclose(Consensus(3, 3, [links[0], *rivals, *more]).poses, truth, atol=0.05)


def test_a_loose_link_takes_the_error_of_its_loop():
    truth, links = noisy_graph(3, [(1, 0), (2, 1), (2, 0)], 0)
    along = np.tile([1.0, 0, 0], 6)
    links = [replace(link, scatter=1e-6 * np.eye(18)) for link in links]
    slid = motion([0, 0, 0, 0.05, 0, 0]) @ links[2].pose
    links[2] = replace(links[2], pose=slid, scatter=np.outer(along, along))
    basis = generators(3, affine=False, free_scale=False, up=None)
    np.testing.assert_allclose(adjusted(truth, Links(links), [0], basis), truth, atol=1e-3)


def test_a_doubtful_link_yields_to_sure_ones():
    truth, links = noisy_graph(3, [(1, 0), (2, 1), (2, 0)], 0)
    links[2] = replace(links[2], pose=motion([0, 0, 0, 0.1, 0, 0]) @ links[2].pose, confidence=0.25)
    basis = generators(3, affine=False, free_scale=False, up=None)
    np.testing.assert_allclose(adjusted(truth, Links(links), [0], basis), truth, atol=0.01)


def test_the_joint_polish_brings_surfaces_together():
    rng = np.random.default_rng(0)
    lift = hills(rng, 4, 60)
    views = [lift(rng.random((9000, 2)) * 40 + corner) for corner in ([0, 0], [15, 0], [5, 15])]
    scans = scan.scans_of([zacreg.prepare(view) for view in views], True, 0)
    truth = np.array([homogeneous(np.eye(3), x.centre - scans[0].centre) for x in scans])
    start = truth @ [np.eye(4), *(motion(rng.normal(0, [0.005] * 3 + [0.2] * 3)) for _ in "12")]
    links = [Link(i, 0, start[i], CORNERS, 0.5, scans[0].spacing, noise=0.2) for i in (1, 2)]
    basis = generators(3, affine=False, free_scale=False, up=None)
    before, after = (
        abs(x - truth).max() for x in (start, polished(scans, start, links, [0], basis, 0))
    )
    assert after < before / 8


def test_pairs_run_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    views, _ = ring_of_views(5)
    options = {"n_workers": 1, "processes": False, "dashboard_address": None, "protocol": "inproc"}
    with distributed.Client(set_as_default=False, **options) as client:
        there = zacreg.align_all(views, executor=client)
        assert client.cluster.scheduler.n_tasks >= len(there.pairs)
    for one, two in zip(zacreg.align_all(views).transforms, there.transforms, strict=True):
        np.testing.assert_allclose(one.matrix, two.matrix, atol=1e-9)


def test_merge_draws_each_scan_and_its_links(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    views, names = ring_of_views(5)[0], ["<i>.npy", "b.npy", "c.npy", "d.npy", "e.npy"]
    for name, view in zip(names, views, strict=True):
        np.save(name, view)
    assert cli("merge", *names, "--plot", "a.png", "--report", "a.html")[0] == 0
    page = Path("a.html").read_text("utf-8")
    assert "Placed 5 of 5 scans" in page and "<i>" not in page
    result = zacreg.align_all(views)
    scans, graph = result.plot("b.png").axes
    assert len(np.unique(scans.collections[0].get_facecolors(), axis=0)) == 5
    confirmed = sum(pair.status == "confirmed" for pair in result.pairs)
    assert len(graph.collections[0].get_segments()) == confirmed >= 5


def test_one_scan_two_scans_and_a_long_one(monkeypatch):
    monkeypatch.setattr(sources, "_MOST_POINTS", 60)
    points = np.random.default_rng(0).random((80, 2))
    assert len(sources.Source(points, "a").load(0).points) == 60
    assert zacreg.align_all([points]).groups == [[0]]
    result = zacreg.align_all([points, zacreg.prepare(points[:50] + 2)])
    np.testing.assert_allclose(result.transforms[1].translation, -2)
    assert (result.unchecked, result.pairs[0].status) == ([1], "unchecked")


@pytest.mark.parametrize(
    ("clouds", "options", "message"),
    [
        ([], {}, "clouds is empty"),
        ("scan.ply", {}, "must be a list of scans"),
        (CORNERS, {}, "must be a list of scans"),
        ([CORNERS, CORNERS[:, :2]], {}, r"clouds\[1\] is 2-D"),
        ([CORNERS, CORNERS[:1]], {}, r"clouds\[1\] has too few"),
        ([CORNERS, "absent.ply"], {}, "absent.ply"),
        ([CORNERS], {"tries": 0}, "tries must be"),
    ],
)
def test_bad_input_is_named(clouds, options, message):
    with pytest.raises(zacreg.InputError, match=message):
        zacreg.align_all(clouds, **options)


def noisy_graph(count, ends, noise, seed=0):
    rng = np.random.default_rng(seed)
    truth = [np.eye(4), *(random_pose(rng, 3).matrix for _ in range(count - 1))]
    errors = [motion(rng.normal(0, noise, 6)) for _ in ends]
    return np.array(truth), [
        Link(a, b, np.linalg.solve(truth[b], truth[a]) @ error, CORNERS, 0.5, 0.1)
        for (a, b), error in zip(ends, errors, strict=True)
    ]


def motion(six):
    return homogeneous(Rotation.from_rotvec(six[:3]).as_matrix(), six[3:])


@pytest.mark.parametrize("seed", range(3))
def test_wrong_links_are_outvoted_even_when_they_overlap_more(seed):
    ends = [((i + step) % 20, i) for i in range(20) for step in (1, 2)]
    truth, links = noisy_graph(20, ends, 1e-4, seed)
    rng = np.random.default_rng(seed)
    wrong = [Link(i + 7, i, random_pose(rng, 3).matrix, CORNERS, 0.8, 0.1) for i in range(0, 12, 2)]
    consensus = Consensus(20, 3, wrong + links)
    assert set(consensus.kept) == set(links)
    np.testing.assert_allclose(consensus.poses, truth, atol=0.1)


def test_the_adjustment_finds_the_optimum_that_scipy_does():
    truth, listed = noisy_graph(5, [(1, 0), (2, 1), (3, 2), (4, 3), (4, 0), (3, 1)], 0.01)

    def posed(steps):
        return truth @ [np.eye(4), *map(motion, steps.reshape(4, 6))]

    def offsets(steps):
        poses, corners = posed(steps), np.c_[CORNERS, np.ones(6)].T
        return np.ravel(
            [(np.linalg.solve(poses[k.dst], poses[k.src]) - k.pose) @ corners for k in listed]
        )

    basis = generators(3, affine=False, free_scale=False, up=None)
    ours = adjusted(Consensus(5, 3, listed).poses, Links(listed), [0], basis)
    np.testing.assert_allclose(ours, posed(least_squares(offsets, np.zeros(24)).x), atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_blocks_are_what_survives_every_single_cut(seed):
    chosen = np.tril(np.random.default_rng(seed).random((14, 14)) < 0.18, -1)
    ends = np.argwhere(chosen).tolist()
    together = np.ones((14, 14), bool)
    for cut in ends:
        graph = chosen.copy()
        graph[tuple(cut)] = False
        labels = connected_components(graph, directed=False)[1]
        together &= labels[:, None] == labels
    ours = blocks(14, noisy_graph(14, ends, 0)[1])
    np.testing.assert_array_equal(ours[:, None] == ours, together)


def test_the_ranking_mostly_puts_an_overlapping_scan_first():
    rng = np.random.default_rng(0)
    views = []
    for _ in range(5):  # Two views of each of five landscapes.
        waves, phases = rng.normal(0, 7, (2, 5)), rng.uniform(0, 6, 5)
        for shift in (0, 0.25):
            ground = rng.random((5000, 2)) + np.array([shift, 0])
            views.append(
                random_pose(rng, 3)(np.c_[ground, np.sin(ground @ waves + phases).sum(1) / 25])
            )
    alike = likeness(scan.scans_of(list(map(zacreg.prepare, views)), same_units=True, seed=0), 0)
    np.fill_diagonal(alike, -np.inf)
    assert np.count_nonzero(alike.argmax(axis=1) == np.arange(10) ^ 1) >= 7  # By chance, 1.


def test_merge_writes_one_file_and_the_transforms(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    views, truth = ring_of_views(5)
    views.insert(2, np.random.default_rng(5).random((70, 2)))
    names = [f"view{index}.csv" for index in range(6)]
    for name, view in zip(names, views, strict=True):
        write_cloud(Cloud(view, {"intensity": np.arange(len(view))}), name)
    status, out, _ = cli("merge", *names, "--out", "all.csv", "--transforms", "poses", "--json")
    document, merged = json.loads(out), read_cloud("all.csv")
    assert (status, document["unplaced"], document["scans"][2]["matrix"]) == (3, [2], None)
    np.testing.assert_allclose(merged.points, np.vstack(truth), atol=0.02)
    assert Counter(merged.fields["scan"]) == {i: len(views[i]) for i in (0, 1, 3, 4, 5)}
    assert merged.fields["intensity"][-1] == len(views[5]) - 1
    assert (
        zacreg.load_transform("poses/view4.json").matrix.tolist() == document["scans"][4]["matrix"]
    )
    assert not Path("poses/view2.json").exists()

    status, out, _ = cli("merge", names[2], *names[3:], "--tries", 2)
    assert status == 3
    assert "Placed 1 of 4" in out
    assert "name view3.csv first" in out
    assert cli("merge", *names[3:])[0] == 0
    for arguments, message in [
        ([*names, "--out", names[1]], "is an input"),
        ([*names, "--transforms", "all.csv"], "takes a folder"),
        (names[:1], "at least two"),
    ]:
        status, _, err = cli("merge", *arguments)
        assert status == 2
        assert message in err


def test_joining_keeps_faces_and_puts_colours_on_one_scale():
    points, triangle = np.eye(3), Lists.of_equal_rows(np.array([[0, 1, 2]]))
    bytes_ = dict.fromkeys(("red", "green", "blue"), np.full(3, 51, np.uint8))
    fractions = dict.fromkeys("rgb", np.full(3, 0.2)) | {"scan": np.ones(3)}
    with pytest.warns(UserWarning, match="not every scan has scan"):
        cloud = joined({0: Cloud(points, bytes_, triangle), 4: Cloud(points, fractions, triangle)})
    assert cloud.faces.rows() == [[0, 1, 2], [3, 4, 5]]
    assert cloud.fields["green"].tolist() == [51] * 6
    assert cloud.fields["scan"].tolist() == [0, 0, 0, 1, 1, 1]
    assert cloud.fields["scan_2"].tolist() == [0, 0, 0, 4, 4, 4]


def test_joining_las_keeps_the_coordinate_system_and_16_bit_colours(tmp_path):
    laspy = pytest.importorskip("laspy")
    data = laspy.LasData(laspy.LasHeader(point_format=3))
    data.header.vlrs.append(laspy.VLR("survey", 1, record_data=b"grid"))
    data.xyz, data.red, data.classification = CORNERS, np.full(6, 1001), np.arange(6)
    data.write(tmp_path / "one.las")
    cloud = read_cloud(tmp_path / "one.las")
    shift = zacreg.RigidTransform(np.eye(3), [5, 0, 0])
    write_cloud(joined({0: cloud, 2: cloud.moved(shift)}), tmp_path / "both.las")
    both = laspy.read(tmp_path / "both.las")
    np.testing.assert_allclose(both.xyz, np.vstack([CORNERS, shift(CORNERS)]), atol=1e-6)
    assert "survey" in [record.user_id for record in both.header.vlrs]
    assert (list(both.red), list(both.scan)) == ([1001] * 12, [0] * 6 + [2] * 6)
    assert list(both.classification) == [*range(6)] * 2


@pytest.mark.parametrize(
    ("scene", "measure", "bound"), [("dragon", "mean", 0.0012), ("facade", "worst", 0.05)]
)
def test_public_scans(shared_data, scene, measure, bound):
    script = Path(__file__).parents[2] / "benchmarks" / "many_scans.py"
    command = [sys.executable, script, shared_data / "scans", scene, "--trials", "1"]
    figures = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert figures["placed"] == figures["scans"]
    assert figures[measure] < bound
