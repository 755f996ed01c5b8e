"""The figure, the report in a real browser, and Open3D's window."""

import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.image import imread

import zacreg
from zacreg import shapes
from zacreg.outputs.sketch import Sketch
from zacreg.viz.report import write_report

MAP_ORIGIN = np.array([5e5, 5.8e6, 30])
ODD_NAME = '</title></script><img src=x onerror="document.title=1"> $src & 点.ply'


@pytest.fixture(scope="module")
def flat():
    return zacreg.register(shapes.load("clutter_src"), shapes.load("clutter_dst"))


@pytest.fixture(scope="module")
def solid():
    """Scans, the target in map coordinates."""
    src, dst = shapes.load("scan_src"), shapes.load("scan_dst") + MAP_ORIGIN
    start = zacreg.RigidTransform(np.eye(3), MAP_ORIGIN) @ shapes.true_pose("scan")
    return zacreg.register(src, dst, init=start), src, dst


def shares_of_orange_and_blue(pixels):
    lead = pixels[..., 0].astype(float) - pixels[..., 2]
    return (lead > 0.3).mean(), (lead < -0.3).mean()


def drawn(axes, kind):
    return [item for item in axes.collections if isinstance(item, kind)]


def test_the_after_panel_holds_the_aligned_points(flat, tmp_path):
    after = flat.plot(tmp_path / "a.svg").axes[2]
    (points,) = drawn(after, PathCollection)
    expected = np.vstack([flat.aligned, shapes.load("clutter_dst")])
    np.testing.assert_allclose(np.sort(points.get_offsets(), 0), np.sort(expected, 0))
    pale = points.get_facecolors()[:, :3].min(axis=1) > 0.5
    assert pale.sum() == (~flat.src_inliers).sum() + (~flat.dst_inliers).sum()
    assert (tmp_path / "a.svg").read_text().startswith("<?xml")


def test_a_warp_gets_a_grid(flat):
    warp = zacreg.Warp(flat.transform.matrix, [[-0.8, -0.9]], [[0.1, 0]], 0.3)
    figures = flat.plot(), replace(flat, transform=warp).plot()
    assert [len(drawn(figure.axes[2], LineCollection)) for figure in figures] == [1, 2]


def test_every_panel_shows_both_scans_however_far_apart(solid, tmp_path):
    solid[0].plot(tmp_path / "a.png")
    for half in np.array_split(imread(tmp_path / "a.png"), 2):
        for panel in np.array_split(half, 2, axis=1):
            assert min(shares_of_orange_and_blue(panel)) > 0.002


def test_a_result_is_its_own_copy_and_pickles(tmp_path):
    src, dst = shapes.load("clutter_src"), shapes.load("clutter_dst")
    result = zacreg.register(src, dst)
    result.plot(tmp_path / "a.png")
    src[:], dst[:] = 0, 0
    pickle.loads(pickle.dumps(result)).plot(tmp_path / "b.png")
    np.testing.assert_array_equal(imread(tmp_path / "a.png"), imread(tmp_path / "b.png"))


def test_a_sketch_is_bounded_and_has_no_holes():
    points = np.random.default_rng(0).normal(size=(200_000, 3))
    points[::3] = np.nan
    rows = np.arange(1, len(points), 3)
    sketch = Sketch.of(points, points, np.column_stack([rows, rows]), 1000)
    assert len(pickle.dumps(sketch)) < 100_000
    assert len(set(sketch.src_rows)) == 1000
    assert np.isfinite(sketch.src).all()


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not program:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report offline, and then checks that it fetched nothing and raised nothing."""
    page, events = browser.new_page(offline=True), []
    page.on("pageerror", events.append)
    page.on("console", events.append)
    page.on("request", lambda request: events.append(request.url))

    def open_report(result, src, dst):
        write_report(tmp_path / "report.html", result, src, dst, (ODD_NAME, "dst.las"))
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert events == [(tmp_path / "report.html").as_uri()]


def canvas_pixels(page, folder):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    page.locator("#view").screenshot(path=folder / "view.png")
    return imread(folder / "view.png")[8:-8, 8:-8, :3]


def test_the_report_turns_and_zooms(opened, solid, tmp_path):
    page = opened(*solid)
    first = canvas_pixels(page, tmp_path)
    assert min(shares_of_orange_and_blue(first)) > 0.01

    page.mouse.move(300, 400)
    page.mouse.down()
    page.mouse.move(520, 400, steps=2)
    page.mouse.up()
    side_on = canvas_pixels(page, tmp_path)
    assert 0.01 < (side_on < 1).mean() < 0.8 * (first < 1).mean()

    page.click("#reset")
    np.testing.assert_array_equal(canvas_pixels(page, tmp_path), first)
    page.mouse.move(400, 400)
    page.mouse.wheel(0, 400)
    page.wait_for_function("() => camera.zoom < 1")
    assert (canvas_pixels(page, tmp_path) < 1).mean() < 0.5 * (first < 1).mean()

    page.click("#reset")
    page.fill("#stage", "0")
    assert min(shares_of_orange_and_blue(canvas_pixels(page, tmp_path))) > 0.01
    page.uncheck("#show-source")
    assert shares_of_orange_and_blue(canvas_pixels(page, tmp_path))[0] == 0


def test_the_report_keeps_names_as_text(opened, flat, tmp_path):
    doubted = replace(flat, trusted=False, reason="<b>Why</b>")
    page = opened(doubted, shapes.load("clutter_src"), shapes.load("clutter_dst"))
    assert page.text_content("#source") == ODD_NAME
    assert page.title() == f"Not trusted: {ODD_NAME} onto dst.las"
    assert page.text_content("#verdict") == "Not trusted. <b>Why</b>"
    assert page.locator("img").count() == 0
    assert f"{flat.rmse:.3g}" in page.text_content("#figures")
    counts = [int(bar.split()[0]) for bar in page.locator("#histogram rect").all_text_contents()]
    assert sum(counts) == len(flat.matches)
    page.select_option("#colouring", "distance")
    assert min(shares_of_orange_and_blue(canvas_pixels(page, tmp_path))) > 0


def test_a_large_cloud_is_thinned_in_the_report(solid, tmp_path):
    result, src, dst = solid
    large = replace(result, dst_inliers=np.tile(result.dst_inliers, 20))
    write_report(tmp_path / "a.html", large, src, np.tile(dst, (20, 1)), ("a", "b"))
    assert (tmp_path / "a.html").stat().st_size < 2e6
    assert f"of {len(src) + 20 * len(dst):,} points" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_view_without_a_display_says_so(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    status, _, err = cli("register", shapes.path("cat"), shapes.path("cat"), "--view")
    assert (status, "needs a display" in err) == (2, True)


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="Xvfb is not installed")
def test_view_opens_a_window_with_both_sets(tmp_path):
    pytest.importorskip("open3d", exc_type=ImportError)
    # In place of waiting for the user, take a picture of the window.
    script = (
        "import open3d, zacreg.cli;"
        "open3d.visualization.Visualizer.run = lambda w: w.capture_screen_image('w.png', True);"
        "zacreg.cli.main()"
    )
    pair = [shapes.path("clutter_src"), shapes.path("clutter_dst")]
    command = ["xvfb-run", "-a", sys.executable, "-c", script, "register", *pair, "--view"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
    assert min(shares_of_orange_and_blue(imread(tmp_path / "w.png"))) > 0.001
