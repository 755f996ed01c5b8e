"""Small sets in large ones, every copy of them, and their pictures."""

import json

import numpy as np
import pytest
from scenes import gap, random_pose
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import shapes
from zacreg.inputs import as_point_sets
from zacreg.options import Options
from zacreg.problem import Problem
from zacreg.problem.pyramid import Pyramid


def turned(points, degrees, shift):
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    return points @ turn[: points.shape[1], : points.shape[1]].T + shift


def assert_each_once(found, truths, within):
    errors = np.array([[gap(copy.aligned, truth) for truth in truths] for copy in found])
    assert sorted(errors.argmin(axis=1)) == list(range(len(truths)))
    assert errors.min(axis=1).max() < within


@pytest.fixture(scope="module")
def cats():
    """Three cats, two of which touch, beside a stretched one and clutter."""
    rng, cat = np.random.default_rng(0), shapes.load("cat")
    cat = (cat - cat.mean(axis=0)) / np.ptp(cat, axis=0).max()
    truths = [cat, turned(cat, 180, [np.ptp(cat[:, 0]), 0]), turned(cat, 70, [0.5, 2])]
    others = [turned(cat * [1.12, 0.9], 200, [2.5, 1.5]), rng.uniform(-1, 3, (80, 2))]
    scene = np.vstack(truths + others)
    return cat, scene + rng.normal(0, 0.001, scene.shape), truths


def test_copies_that_touch_are_found_and_a_look_alike_is_not(cats):
    cat, scene, truths = cats
    found = zacreg.find_all(cat, scene)
    assert_each_once(found, truths, 0.002)
    assert all(copy.trusted for copy in found)
    assert [copy.confidence for copy in found] == sorted(
        (c.confidence for c in found), reverse=True
    )
    assert np.sum([copy.dst_inliers for copy in found], axis=0).max() == 1
    assert len(zacreg.find_all(cat, scene, most=2)) == 2


def test_register_lists_the_other_places_as_alternatives(cats):
    cat, scene, truths = cats
    result = zacreg.register(cat, scene)
    assert result.status == "ambiguous"
    assert min(gap(result.alternatives[0].transform(cat), truth) for truth in truths) < 0.01


def test_nothing_is_found_where_there_is_nothing(cats, tmp_path):
    found = zacreg.find_all(cats[0], np.random.default_rng(1).random((300, 2)))
    assert found == []
    assert found.plot(tmp_path / "none.png").get_suptitle() == "No copy found"


def test_a_symmetric_part_is_listed_once_for_each_place():
    half = np.random.default_rng(2).normal(size=(25, 2))
    part = np.vstack([half, -half])
    found = zacreg.find_all(part, np.vstack([turned(part, 30, [9, 0]), turned(part, 100, [0, 9])]))
    middles = sorted(copy.aligned.mean(axis=0).round(6).tolist() for copy in found)
    assert middles == [[0, 9], [9, 0]]
    assert {copy.status for copy in found} == {"ambiguous"}


def lump(rng, count, ear=0.45):
    """The surface of a body with a head and an ear, standing on z = 0."""
    parts = (
        ([0, 0, 0.6], [1, 0.7, 0.6]),
        ([0.9, 0.2, 1.1], [0.5] * 3),
        ([-0.5, -0.7, 0.7], [ear] * 3),
    )
    ways = rng.normal(size=(3, count, 3))
    ways /= np.linalg.norm(ways, axis=2, keepdims=True)
    points = np.vstack(
        [w[: int(count * r[1])] * r + m for w, (m, r) in zip(ways, parts, strict=True)]
    )
    depth = np.min([np.linalg.norm((points - m) / r, axis=1) for m, r in parts], axis=0)
    return points[depth > 0.999]


def depth_frame(rng, solids, eye, side=260):
    """What a camera that looks at the origin sees of solids on the floor."""
    axes = np.array([[1, 0, 0], np.cross(-eye, [1, 0, 0]), -eye], float)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    steps = (np.arange(side) / side - 0.5) * 0.8
    rays = np.dstack([*np.meshgrid(steps, steps, indexing="ij"), np.ones((side, side))]) @ axes
    depths = -eye[2] / rays[..., 2]
    x, y, z = axes @ (np.vstack(solids) - eye).T
    np.minimum.at(depths, tuple(np.rint((a / z / 0.8 + 0.5) * side).astype(int) for a in (x, y)), z)
    return (eye + rays * (depths + rng.normal(0, 0.005, depths.shape))[..., None]).reshape(-1, 3)


@pytest.fixture(scope="module")
def floor():
    rng, eye = np.random.default_rng(3), np.array([0, -6.0, 12])
    places = (20, [-2.5, 0, 0]), (160, [-0.4, 0.3, 0]), (260, [2.5, -1.5, 0])
    dense, part = lump(rng, 60_000), lump(rng, 5000)
    ball = rng.normal(size=(40_000, 3))
    ball = 0.8 * ball / np.linalg.norm(ball, axis=1, keepdims=True) + [2, 2.5, 0.8]
    scene = depth_frame(rng, [*(turned(dense, *place) for place in places), ball], eye)
    return part, scene, [turned(part, *place) for place in places], eye


def test_solids_are_found_in_a_depth_frame(floor):
    part, scene, truths, _ = floor
    found = zacreg.find_all(random_pose(np.random.default_rng(1), 3)(part), scene)
    assert_each_once(found, truths, 0.03)


def test_the_solid_may_be_the_target(floor):
    part, scene, truths, _ = floor
    back = zacreg.register(scene, part).transform.inverse()(part)
    assert min(gap(back, truth) for truth in truths) < 0.03


def problem_of(src, dst):
    return Problem(*as_point_sets(src=src, dst=dst), Options(scale=False), lambda *_: None)


def test_queries_of_like_size_share_a_maps_index():
    rng = np.random.default_rng(6)

    def ground(count, width):
        places = rng.random((count, 2)) * width
        return np.c_[places, np.sin(places / 3).sum(axis=1)]

    site, surfaces = zacreg.prepare(ground(1_000_000, 520)), set()
    for width in (19, 21, 24, 27):  # Each would have a voxel of its own.
        problem = problem_of(ground(30_000, width), site)
        surfaces.add(id(Pyramid(problem).level(problem.model.unit_scale).dst))
    assert len(surfaces) <= 2


def test_a_few_bright_stars_place_a_field_in_a_wide_chart():
    rng = np.random.default_rng(7)
    chart = rng.random((130, 2)) * 30
    bright = chart[np.abs(chart - 12).max(axis=1) < 5]
    truth = np.vstack([bright, rng.uniform(7, 17, (60 - len(bright), 2))])
    image = random_pose(rng, 2, 90)(truth + rng.normal(0, 0.004, truth.shape))
    result = zacreg.register(image, chart)
    assert len(bright) < 18 and result.trusted and gap(result.aligned, truth) < 0.02


@pytest.mark.parametrize("swap", [False, True])
def test_a_plot_is_found_in_a_stand_and_shown_close_up(swap, tmp_path):
    rng = np.random.default_rng(4)
    stand = rng.random((2000, 2)) * 300
    inside = stand[np.linalg.norm(stand - [200, 90], axis=1) < 21]
    truth = np.vstack([inside[5:], rng.normal([200, 90], 10, (5, 2))])
    plot = random_pose(rng, 2)(truth + rng.normal(0, 0.3, truth.shape))
    result = zacreg.register(stand, plot) if swap else zacreg.register(plot, stand)
    assert result.trusted
    assert gap((result.transform.inverse() if swap else result.transform)(plot), truth) < 0.6
    place, _, close = result.plot(tmp_path / "a.png").axes
    assert np.ptp(place.get_xlim()) > 300
    assert 40 < np.ptp(close.get_xlim()) < 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "nonrigid"}, "a warp could span"),
        ({"method": "icp"}, "needs the search"),
        ({"k": 5}, "k describes one copy"),
        ({"init": np.eye(3)}, "init describes one copy"),
        ({"most": 0}, "most must be"),
    ],
)
def test_what_cannot_apply_is_refused(cats, options, message):
    with pytest.raises(zacreg.InputError, match=message):
        zacreg.find_all(*cats[:2], **options)


def test_the_command_writes_every_copy(cli, cats, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cat, scene, truths = cats
    np.save("<b>cat.npy", cat)
    np.save("scene.npy", scene)
    outputs = "--out", "all.csv", "--transforms", "poses", "--report", "r.html", "--plot", "p.png"
    status, out, _ = cli("find", "<b>cat.npy", "scene.npy", "--json", *outputs)
    assert status == 0
    written = np.loadtxt("all.csv", delimiter=",", skiprows=1)
    for number, copy in enumerate(json.loads(out)["copies"], 1):
        moved = zacreg.load_transform(f"poses/copy_{number}.json")(cat)
        assert min(gap(moved, truth) for truth in truths) < 0.002
        np.testing.assert_allclose(zacreg.AffineTransform(copy["matrix"])(cat), moved, atol=1e-9)
        np.testing.assert_allclose(written[written[:, 2] == number, :2], moved, atol=1e-6)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "3 copies found" in page
    assert "<b>cat" not in page
    np.save("noise.npy", np.random.default_rng(0).random((100, 2)))
    assert cli("find", "<b>cat.npy", "noise.npy")[:2] == (3, "No copy found.\n")
