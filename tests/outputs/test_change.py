"""The fit, signed distances, real change, and pass or fail, on sites whose truth is known."""

import csv
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import zacreg
from zacreg import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.viz.deviation import Scale
from zacreg.viz.limits import Limits
from zacreg.viz.summary import figures

MAP = np.array([500_000, 5_400_000, 300])
NOISE = 0.02
HELD = {"init": np.eye(4), "scale": False}
FIXED = {"max_rotation": 0, "max_shift": 0, "scale": False, "effort": "quick"}


def site(seed, count=8000, noise=NOISE):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 50, (2, count))
    return np.c_[x, y, rng.normal(np.sin(x / 6) * np.cos(y / 7), noise, count)]


def dug(points):
    """Cuts of 1 m and 3 m, and the depth at each point."""
    first, second = (np.hypot(*(points[:, :2] - at).T) < 5 for at in (12, 33))
    depths = 1.0 * first + 3.0 * second
    return points - np.outer(depths, [0, 0, 1]), depths


@pytest.fixture(scope="module")
def monitored():
    (after, depths), before = dug(site(1)), site(2)
    before = before[before[:, 0] < 45]
    stable = (depths == 0) & (after[:, 0] < 44)
    return zacreg.register(after + MAP, before + MAP, src_weights=stable, **HELD), after, depths


def test_rmse_is_the_noise_and_not_the_spacing_and_costs_nothing_until_read():
    result = zacreg.register(site(1), site(2), **HELD)
    assert "distances" not in vars(result)
    assert result.rmse == pytest.approx(2**0.5 * NOISE, rel=0.15)
    assert result.error > 4 * result.rmse


def test_a_summary_of_a_huge_set_says_that_it_took_a_sample(monkeypatch):
    monkeypatch.setattr("zacreg.result._MOST_MEASURED", 2000)
    result = zacreg.register(site(1), site(2), **HELD)
    text = figures(result)["RMSE"]
    assert "from 2,000 of the inliers" in text and "distances" not in vars(result)
    assert float(text.split(",")[0]) == pytest.approx(result.rmse, rel=0.1)


def test_the_shift_is_the_centroids_and_not_the_far_origins():
    src = site(1, 500) + MAP
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    dst = (src - src.mean(axis=0)) @ turn.T + src.mean(axis=0) + [0.3, 0.4, 1.2]
    with pytest.warns(UserWarning, match="no-data"):
        result = zacreg.register(np.vstack([src, [-9999e9] * 3]), dst)
    assert figures(result)["Shift"] == "1.3 at the source's centroid: 0.3, 0.4, 1.2"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_released_results_still_print(release):
    stored = Path(__file__).parents[1] / "stored" / release / "results.pickle"
    result = pickle.loads(stored.read_bytes())["rigid"]
    assert np.isnan(result.rmse) if release == "0.1.0" else result.rmse < 1e-9
    assert ("Mean error" if release == "0.1.0" else "RMSE") in result._repr_html_()
    with pytest.raises(InputError, match="stored without"):
        pickle.loads(pickle.dumps(result)).detectable  # noqa: B018


def test_cuts_are_negative_and_significant_and_new_ground_is_not_judged(monitored):
    result, after, depths = monitored
    changed = np.abs(result.distances) > result.detectable
    for depth in (1, 3):
        assert np.median(result.distances[depths == depth]) == pytest.approx(-depth, rel=0.03)
        assert changed[depths == depth].mean() > 0.95
    assert np.isinf(result.detectable[after[:, 0] > 47]).mean() > 0.99
    stored = pickle.loads(pickle.dumps(result))
    assert (stored.detectable == result.detectable).all() and stored.rmse == result.rmse


@pytest.mark.parametrize(
    ("count", "noise"), [(8000, NOISE), (8000, 0.06), (8000, 0.002), (600, NOISE)]
)
def test_one_in_twenty_of_an_unchanged_site_exceeds_its_level(count, noise):
    result = zacreg.register(site(1, count, noise), site(2), **HELD)
    assert 0.025 < np.mean(np.abs(result.distances) > result.detectable) < 0.075


def test_the_level_follows_the_local_roughness():
    src = site(1)
    rough = src[:, 0] > 25
    src[rough, 2] += np.random.default_rng(3).normal(0, 0.08, rough.sum())
    levels = zacreg.register(src, site(2), **HELD).detectable
    for part, variance in ((rough, 0.08**2 + 2 * NOISE**2), (~rough, 2 * NOISE**2)):
        assert np.median(levels[part]) == pytest.approx(1.96 * variance**0.5, rel=0.2)


def test_the_level_holds_the_uncertainty_of_the_pose():
    result = zacreg.register(site(1), site(2), **HELD)
    pose = result._uncertainty
    loose = replace(result, _uncertainty=replace(pose, information=1e-8 * pose.information))
    x, y, _ = result.aligned.T
    dx, dy = np.cos(x / 6) * np.cos(y / 7) / 6, -np.sin(x / 6) * np.sin(y / 7) / 7
    normals = np.c_[-dx, -dy, np.ones(len(x))] / np.sqrt(1 + dx**2 + dy**2)[:, None]
    jacobian = np.c_[np.cross(result.aligned, normals), normals]
    expected = 2.06 * np.sqrt((jacobian @ loose.covariance * jacobian).sum(axis=1))
    assert np.median(loose.detectable / expected) == pytest.approx(1, rel=0.15)


def test_the_level_depends_neither_on_blocks_nor_on_a_small_k(monkeypatch):
    src, dst = site(1, 1500), site(2, 1500)
    whole = zacreg.register(src, dst, **HELD)
    levels = whole.detectable
    monkeypatch.setattr("zacreg.outputs.deviation._BLOCK", 400)
    np.testing.assert_allclose(replace(whole).detectable, levels, rtol=1e-5)
    cat = zacreg.shapes.load("cat")
    few = zacreg.register(cat, np.random.default_rng(0).normal(cat, 0.002), k=5)
    assert np.mean(np.abs(few.distances) > few.detectable) < 0.1


def test_identical_sets_have_not_changed():
    for points in (zacreg.shapes.load("cat"), site(1, 500) + MAP, np.eye(3)):
        result = zacreg.register(points, points + 1)
        assert (np.abs(result.distances) <= result.detectable).all()


def test_normals_or_a_scanner_at_the_origin_tell_the_side_and_shape_alone_does_not():
    rays = np.random.default_rng(0).normal(size=(6000, 3))
    ball = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    assert zacreg.register(0.98 * ball, ball, **FIXED).distances.min() > 0
    oriented = Cloud(ball, dict(zip(("nx", "ny", "nz"), ball.T, strict=True)))
    assert zacreg.register(0.98 * ball, oriented, **FIXED).distances.max() < 0
    room = rays / np.abs(rays / [8, 5, 1.5]).max(axis=1, keepdims=True)
    assert np.mean(zacreg.register(1.02 * room, room, **FIXED).distances < 0) > 0.97


def test_a_wall_before_a_depth_camera_is_not_taken_for_ground():
    wall = site(2, 2000) - [15, 20, -100]
    assert zacreg.register(wall - [0, 0, 0.3], wall, **FIXED).distances.min() > 0


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_change_is_the_same_in_any_unit(unit):
    src, dst = site(1, 1500), site(2, 1500)
    plain, scaled = (zacreg.register(src * each, dst * each, **HELD) for each in (1, unit))
    assert scaled.rmse / unit == pytest.approx(plain.rmse, rel=0.01)
    np.testing.assert_allclose(scaled.detectable / unit, plain.detectable, rtol=0.02)


def test_up_tells_the_side_also_in_a_batch():
    dst = site(2, 2000)[:, [2, 0, 1]]
    src = dst - [0.3, 0, 0]
    assert zacreg.register(src, dst, **FIXED).distances.min() > 0
    (result,) = zacreg.register_many([(src, dst)], up="x", threads=1, **FIXED)
    assert result.distances.max() < 0


def test_the_map_tells_a_shallow_cut_from_a_deep_one(monitored):
    result, _, depths = monitored
    for limits in (Limits(change=True), Limits(tolerance=0.1)):
        colours = Scale(result, limits).colours(np.arange(len(depths)))[:, :3]
        stable, shallow, deep = (np.median(colours[depths == d], axis=0) for d in (0, 1, 3))
        assert np.ptp(stable) < 0.05 < np.ptp(shallow) and shallow.sum() > deep.sum() + 0.6


@pytest.fixture
def surveys(tmp_path, monkeypatch):
    """Class 5, the larger part, has risen by 0.5."""
    monkeypatch.chdir(tmp_path)
    before = site(1, 600)
    classes = np.where(before[:, 0] < 20, 2, 5)
    fields = {"classification": classes, "kind": np.where(classes == 2, "soil", "tree")}
    write_cloud(Cloud(before, fields), "before.csv")
    write_cloud(Cloud(before + np.outer(classes == 5, [0, 0, 0.5]) + 1, fields), "after.csv")
    return before, classes


@pytest.mark.parametrize(
    "test",
    ["--where classification=2,9", "--src-where kind!=tree", "--dst-where Classification<3"],
)
def test_an_attribute_chooses_the_points_that_count(surveys, cli, test):
    before, classes = surveys
    command = f"register after.csv before.csv {test} --change -o out.csv --json"
    status, out, _ = cli(*command.split())
    written, document = read_cloud("out.csv"), json.loads(out)
    np.testing.assert_allclose(written.points[:, 2] - before[:, 2], 0.5 * (classes == 5), atol=1e-6)
    assert status == 0 and document["changed"] == pytest.approx(np.mean(classes == 5), abs=0.03)
    assert (written.fields["distance"] > written.fields["detectable"])[classes == 5].mean() > 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--where classification", "is no test of an attribute"),
        ("--where classification>1,2", "is no test of an attribute"),
        ("--where classification=7", "its classification holds 2, 5"),
        ("--where classification=soil", "holds numbers"),
        ("--where kind>a", "holds text"),
        ("--where class=2", "no attribute 'class'"),
        ("--require 1", "needs --tolerance"),
        ("--tolerance 1 --require 99", "a share above 0 and up to 1"),
    ],
)
def test_bad_tests_and_shares_are_explained(surveys, cli, options, cause):
    status, _, err = cli("register", "after.csv", "before.csv", *options.split())
    assert status == 2 and cause in err


def test_a_trusted_pose_can_fail_its_tolerance(surveys, cli):
    command = ["register", "after.csv", "before.csv", "--where", "kind=soil", "--tolerance", 0.1]
    status, out, _ = cli(*command, "--report", "page.html", "--change")
    assert status == 0 and re.match(r"Trusted\..*\nFail\.", out)
    page = Path("page.html").read_text("utf-8")
    assert "<title>Fail" in page and 'class="trusted"' not in page
    assert cli(*command, "--require", 0.9)[0] == 4
    status, out, _ = cli(*command, "--require", 0.3, "--json")
    assert status == 0 and json.loads(out)["passed"]


def test_a_batch_counts_what_fails_also_when_it_resumes(surveys, cli):
    Path("pairs.csv").write_text("src,dst\nafter.csv,before.csv\nbefore.csv,before.csv\n")
    command = "batch pairs.csv --where kind=soil --tolerance 0.1 --require 1 --table t.csv"
    for _ in range(2):
        status, out, _ = cli(*command.split(), "--threads", 1)
        assert status == 4 and "2 trusted" in out and "1 pass, 1 fail" in out
    rows = list(csv.DictReader(Path("t.csv").read_text("utf-8-sig").splitlines()))
    assert [row["passed"].lower() for row in rows] == ["false", "true"]
    assert float(rows[0]["rmse"]) < 1e-6


def test_ground_that_curves_away_past_the_edge_is_no_change():
    after, before = (site(seed) * [1, 1, 6] for seed in (1, 2))
    result = zacreg.register(after, before[before[:, 0] < 28], **HELD)
    assert np.isinf(result.detectable[after[:, 0] > 32]).mean() > 0.995
    assert np.isfinite(result.detectable[after[:, 0] < 26]).mean() > 0.97
