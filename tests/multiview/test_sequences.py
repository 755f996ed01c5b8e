"""align_all(ordered=True) and its trajectories, against known poses."""

import gc
import json
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scenes import hills, random_pose

import zacreg
from zacreg.multiview import sources, tracking
from zacreg.multiview.job import Method


def drive(count=30, lap=26, seed=0, noise=0.003):
    """Views of scattered posts from a circle, in the sensor's frame; and the true poses."""
    rng, radius = np.random.default_rng(seed), lap / 20
    posts = rng.uniform(-radius - 1, radius + 1, (int(70 * (radius + 1) ** 2), 2))
    turns = np.exp(2j * np.pi * np.arange(count) / lap)
    poses = [
        zacreg.RigidTransform(
            [[z.real, -z.imag], [z.imag, z.real]], [radius * z.real, radius * z.imag]
        )
        for z in turns
    ]
    seen = [pose.inverse()(posts) for pose in poses]
    views = [rng.normal(x[np.linalg.norm(x, axis=1) < 1], noise) for x in seen]
    return views, [poses[0].inverse() @ pose for pose in poses]


def errors(result, truth):
    pairs = zip(result.transforms, truth, strict=True)
    return np.array([np.linalg.norm(x.translation - y.translation) for x, y in pairs if x])


@pytest.fixture
def searches(monkeypatch):
    """Whether each registration was a search."""
    found, register = [], Method.register

    def counted(self, src, dst, **own):
        found.append("init" not in own)
        return register(self, src, dst, **own)

    monkeypatch.setattr(Method, "register", counted)
    return found


def test_a_drive_is_tracked_and_its_loop_closed(searches):
    views, truth = drive()
    result = zacreg.align_all(views, ordered=True)
    assert errors(result, truth).max() < 0.01
    assert not result.unplaced and not result.unchecked
    assert any(x.src - x.dst > 20 and x.status == "confirmed" for x in result.pairs)
    assert errors(result, truth)[26] < 0.002  # It is back at the start, with no drift left.
    assert len(result.pairs) < 4 * len(views) and sum(searches) < len(views) / 2


def test_lost_frames_and_a_jump_do_not_lose_the_rest(tmp_path):
    views, truth = drive(14)
    (tmp_path / "cut.ply").write_text("ply\nformat")
    views[4], views[7], views[8] = (
        np.random.default_rng(1).random((50, 2)),
        np.empty((0, 2)),
        tmp_path / "cut.ply",
    )
    jolt = random_pose(np.random.default_rng(2), 2)
    views[11], truth[11] = jolt(views[11]), truth[11] @ jolt.inverse()
    with pytest.warns(UserWarning, match="went on without a scan"):
        result = zacreg.align_all(views, ordered=True, tries=1)
    assert result.unplaced == [4, 7, 8] and "cut.ply" in result.reasons[8]
    assert errors(result, truth).max() < 0.03


def test_a_lost_first_frame_leaves_the_frame_to_the_second():
    views, truth = drive(4)
    with pytest.warns(UserWarning, match="too few"):
        result = zacreg.align_all([np.zeros((9, 2)), *views], ordered=True)
    assert result.groups == [[1, 2, 3, 4], [0]]
    assert errors(result, [None, *truth]).max() < 0.01


def test_a_second_drive_is_joined_where_it_looks_alike():
    views, truth = drive(14)
    order = [*range(10), 2, 3, 4]  # The sensor is carried back, switched off.
    result = zacreg.align_all([views[i] + 0.0 for i in order], ordered=True, tries=1)
    assert not result.unplaced
    assert errors(result, [truth[i] for i in order]).max() < 0.01


def test_runs_join_alike_on_any_executor_and_hold_few_sets(monkeypatch, tmp_path):
    monkeypatch.setattr(tracking, "_RUN", 3)
    views, truth = drive(9)
    files = [tmp_path / f"{index}.npy" for index in range(9)]
    for path, view in zip(files, views, strict=True):
        np.save(path, view)
    with ThreadPoolExecutor(2) as pool:
        there = zacreg.align_all(files, ordered=True, executor=pool)
    alive, held, make = weakref.WeakSet(), {}, sources.as_point_set

    def watched(*arguments):
        alive.add(points := make(*arguments))
        return points

    def progress(stage, _):
        if stage not in held:
            gc.collect()
            held[stage] = len(alive)

    monkeypatch.setattr(sources, "as_point_set", watched)
    here = zacreg.align_all(files, ordered=True, threads=1, progress=progress)
    np.testing.assert_array_equal(*([x.matrix for x in y.transforms] for y in (here, there)))
    assert errors(here, truth).max() < 0.01
    assert {"tracking", "done"} <= set(held) and not any(held.values())


def test_dense_surfaces_in_a_maps_frame():
    rng = np.random.default_rng(0)
    lift, origin = hills(rng, 4, 70), np.array([4e5, 5e6, 0])
    true = [lift(rng.random((9000, 2)) * 35 + [6 * step, 0]) + origin for step in range(4)]
    views = [x + step * np.array([0.3, -0.2, 0.1]) for step, x in enumerate(true)]
    result = zacreg.align_all(views, ordered=True)
    assert np.abs(result.transforms[3](views[3]) - true[3]).max() < 0.06


@pytest.mark.parametrize("ordered", [False, True])
def test_an_affine_model(ordered):
    rng = np.random.default_rng(0)
    site = rng.random((70, 2))
    shears = [np.eye(2), *(np.eye(2) + rng.normal(0, 0.08, (2, 2, 2)))]
    views = [site[5 * i :] @ shear + i for i, shear in enumerate(shears)]
    result = zacreg.align_all(views, "affine", ordered=ordered)
    np.testing.assert_allclose(result.transforms[2](views[2]), site[10:], atol=1e-6)


@pytest.mark.parametrize("ordered", [False, True])
def test_features_choose_among_poses_that_fit_alike(ordered):
    rng = np.random.default_rng(0)
    half = rng.random((25, 2))
    site, labels = np.vstack([half, -half]), np.repeat(["left", "right"], 25)
    views = [site, -site, site @ [[0, 1], [-1, 0]]]
    result = zacreg.align_all(views, ordered=ordered, features=[labels] * 3)
    for move, view in zip(result.transforms, views, strict=True):
        np.testing.assert_allclose(move(view), site, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "nonrigid"}, "needs ordered=True"),
        ({"ordered": "yes"}, "ordered must be"),
        ({"keep_change": False}, "keep_change applies"),
        ({"features": [np.ones(9)]}, "each of 2 scans, not 1"),
        ({"features": [np.ones(9)] * 2, "ordered": True}, r"features of clouds\[0\]"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(zacreg.InputError, match=message):
        zacreg.align_all(drive(2)[0], **options)


def test_a_misspelt_file_or_another_dimension_stops_a_sequence():
    views = drive(2)[0]
    for other, message in (("absent.ply", "no such file"), (np.eye(3), r"clouds\[2\] is 3-D")):
        with pytest.raises(zacreg.InputError, match=message):
            zacreg.align_all([*views, other], ordered=True)


def test_merge_writes_trajectories(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    views, truth = drive(5)
    names = [f"{100 + index / 2}.npy" for index in range(5)]
    for name, view in zip(names, views, strict=True):
        np.save(name, view[: 0 if name == names[2] else None])
    outputs = "--trajectory", "a.tum", "--trajectory", "a.kitti", "--plot", "a.png"
    status, out, err = cli("merge", *names, "--ordered", *outputs, "--json")
    assert (status, json.loads(out)["unplaced"]) == (3, [2]) and "repeat a neighbour" in err
    tum, kitti = np.loadtxt("a.tum"), np.loadtxt("a.kitti").reshape(5, 3, 4)
    assert tum[:, 0].tolist() == [100, 100.5, 101.5, 102]
    half = np.pi * 4 / 26
    last = [*truth[4].translation, 0, 0, 0, np.sin(half), np.cos(half)]
    np.testing.assert_allclose(tum[-1, 1:], last, atol=0.01)
    np.testing.assert_allclose(kitti[4, :2, [0, 1, 3]].T, truth[4].matrix[:2], atol=0.01)
    np.testing.assert_array_equal(kitti[2], kitti[1])

    Path("times.txt").write_text("# seconds\n7 a.png\n9.5 b.png\n")
    assert cli("merge", *names[:2], "--trajectory", "b.tum", "--times", "times.txt")[0] == 0
    assert np.loadtxt("b.tum")[:, 0].tolist() == [7, 9.5]
    for arguments, message in [
        (["--trajectory", "a.json"], "ends in .tum"),
        (["--trajectory", "a.tum", "--scale"], "no scale"),
        (["--trajectory", "a.tum", "--times", "times.txt"], "each of 5 scans, not 2"),
    ]:
        status, _, err = cli("merge", *names, *arguments)
        assert status == 2 and message in err


def test_merge_warns_of_the_shells_order(cli, tmp_path):
    files = [tmp_path / name for name in ("s10.npy", "s9.npy")]
    for path, view in zip(files, drive(2)[0], strict=True):
        np.save(path, view)
    assert "not of their numbers" in cli("merge", *files, "--ordered")[2]


def test_evo_reads_both_forms(tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    rng = np.random.default_rng(0)
    poses = [random_pose(rng, 3) for _ in range(3)]
    result = zacreg.Alignment(poses, [], [], [], [])
    result.save(tmp_path / "a.tum", times=[1, 2, 4])
    result.save(tmp_path / "a.txt")
    tum = files.read_tum_trajectory_file(tmp_path / "a.tum")
    for read in (tum, files.read_kitti_poses_file(tmp_path / "a.txt")):
        assert read.check()[0]
        np.testing.assert_allclose(read.poses_se3, [pose.matrix for pose in poses], atol=1e-12)
    assert tum.timestamps.tolist() == [1, 2, 4]
