"""align_all under a warp, against known distortions and known change."""

import numpy as np
import pytest
from scenes import bend, gap, random_pose

import zacreg
from zacreg.multiview.trend import steady_change


def stack(count, growth=0.0, strength=0.015):
    """Sections of the same cells, all but the first distorted; and the cells' true places."""
    rng = np.random.default_rng(0)
    cells = rng.random((50, 2)) - 0.5
    truth = [cells * [1 + growth * depth, 1] for depth in range(count)]
    bent = [random_pose(rng, 2)(bend(rng, x, strength)(x)) for x in truth[1:]]
    return [truth[0], *bent], truth


def test_distortions_are_removed_and_a_stranger_is_left_out():
    sections, truth = stack(4)
    sections.insert(2, np.random.default_rng(7).random((12, 2)))
    result = zacreg.align_all(sections, "nonrigid", ordered=True)
    assert result.unplaced == [2] and not result.unchecked
    for index in (1, 3, 4):
        rigid = zacreg.fit(sections[index], truth[0], outliers=False).aligned
        assert gap(result.transforms[index](sections[index]), truth[0]) < gap(rigid, truth[0]) / 5


@pytest.mark.parametrize("keep_change", [True, False])
def test_real_change_is_kept_unless_asked(keep_change, cli, tmp_path):
    sections, truth = stack(5, growth=0.06, strength=0.005)
    files = [tmp_path / f"{index}.csv" for index in range(5)]
    for path, section in zip(files, sections, strict=True):
        zacreg.write_points(path, section)
    options = ["--transforms", tmp_path / "out", *["--no-keep-change"] * (not keep_change)]
    assert cli("merge", *files, "--ordered", "--model", "nonrigid", *options)[0] == 0
    last = zacreg.load_transform(tmp_path / "out" / "4.json")(sections[4])
    assert gap(last, truth[4 * keep_change]) < gap(truth[0], truth[4]) / 4


def test_distortion_alone_seldom_passes_for_change():
    rng = np.random.default_rng(0)
    cells, found = rng.random((60, 2)), 0
    for _ in range(60):
        tracks = np.array([bend(rng, cells, 0.03)(cells) for _ in range(10)])
        found += steady_change(tracks, np.arange(10)).any()
    assert found <= 3


def test_a_bulge_is_found_across_missing_sections():
    rng = np.random.default_rng(0)
    cells, depths = rng.random((60, 2)) - 0.5, np.delete(np.arange(24), [5, 6, 15])
    truth = cells * (1 + 0.3 * np.sin(np.pi * depths / 23))[:, None, None]
    tracks = np.array([random_pose(rng, 2)(bend(rng, x, 0.01)(x)) for x in truth])
    tracks[0] = cells
    misses = steady_change(tracks, depths) - (truth - cells)
    assert np.linalg.norm(misses) < 0.2 * np.linalg.norm(truth - cells)
