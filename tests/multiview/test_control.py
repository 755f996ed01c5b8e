"""Control points, against a known map."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scenes import random_pose

import zacreg

MAP = np.array([4e5, 5e6, 100])


def survey(blunder=0.0):
    """Three scans of a site and one of another, with control; and the scans in the map's frame."""
    rng = np.random.default_rng(0)
    site, other = 30 * rng.random((2, 90, 3))
    true = [x + MAP for x in (site[:60], site[30:], site[15:75], other[:50] + 100)]
    known = {f"P{row}": site[row] + MAP for row in range(0, 90, 11)}
    known |= {f"Q{row}": true[3][row] for row in range(4)}
    poses = [random_pose(rng, 3) @ zacreg.RigidTransform(np.eye(3), -MAP) for _ in true]
    picked = [
        {name: rng.normal(pose(x), 0.002) for name, x in known.items() if (x == own).all(1).any()}
        for pose, own in zip(poses, true, strict=True)
    ]
    picked[2] = None
    known["P11"] = known["P11"] + [0, 0, blunder]
    return [pose(x) for pose, x in zip(poses, true, strict=True)], known, picked, true


def test_control_places_each_group_and_finds_a_blunder():
    scans, known, picked, true = survey(blunder=0.1)
    with pytest.warns(UserWarning, match="contradict: P11 in scan 0"):
        result = zacreg.align_all(scans, control=(known, picked), tries=1)
    for move, scan, place in zip(result.transforms, scans, true, strict=True):
        assert np.abs(move(scan) - place).max() < 0.015
    (wrong,) = (x for x in result.control if x.status != "held")
    np.testing.assert_allclose(wrong.residual, [0, 0, 0.1], atol=0.01)


def test_a_group_with_too_little_control_is_not_placed(tmp_path):
    scans, known, picked, _ = survey()
    few = {0: {name: picked[0][name] for name in ("P0", "P22")}, 3: picked[3]}
    result = zacreg.align_all(scans, control=(known, few), tries=1)
    assert result.unplaced == [0, 1, 2] and "2 of the 3" in result.reasons[0]
    assert [x.status for x in result.control] == ["unused"] * 2 + ["held"] * 4
    with pytest.warns(UserWarning, match="no scan was placed"):
        mixed = dict(zip(known, np.random.default_rng(0).random((13, 3)), strict=True))
        result = zacreg.align_all(scans[:2], control=(mixed, picked[:2]))
    result.plot(tmp_path / "none.png")


def test_bad_control_is_named():
    scans, known, picked, _ = survey()
    for control, message in [
        (known, r"must be \(known, picked\)"),
        ((known, picked[:2]), "each of 4 scans"),
        ((known, {0: {"P0": [1, 2]}}), "'P0' has 2 coordinates in scan 0"),
        ((known, {0: {"P0": [1, 2, np.nan]}}), "lacks a coordinate"),
        ((known, {0: {"p0": [1, 2, 3]}}), "both known and picked, not 1"),
        ((np.eye(3), picked), "by name, or a file"),
    ]:
        with pytest.raises(zacreg.InputError, match=message):
            zacreg.align_all(scans, control=control)


def test_merge_reports_the_residuals(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scans, known, picked, true = survey(blunder=0.1)

    def write(path, points):
        renamed = {"P11": "=<b>$x^$"}
        rows = (",".join([renamed.get(key, key), *map(str, x)]) for key, x in points.items())
        Path(path).write_text("\n".join(["name,x,y,z", *rows]))

    Path("picks").mkdir()
    write("map.csv", known)
    for name, scan, own in zip("ab", scans, picked, strict=False):
        np.save(name, scan)
        write(f"picks/{name}.csv", own)
    command = "merge", "a.npy", "b.npy", "--control", "map.csv"
    outputs = "--residuals", "r.csv", "--report", "r.html", "--out", "all.csv"
    status, out, _ = cli(*command, "--picks", "picks", *outputs)
    assert status == 0 and "in the frame of map.csv" in out and out.count("blunder") == 1
    np.testing.assert_allclose(
        zacreg.read_points("all.csv"), np.vstack(true[:2]), atol=0.01, rtol=0
    )
    with Path("r.csv").open() as stream:
        (row,) = (row for row in csv.DictReader(stream) if row["status"] == "blunder")
    assert row["name"] == "'=<b>$x^$" and float(row["dz"]) == pytest.approx(0.1, abs=0.01)
    assert "=&lt;b&gt;" in Path("r.html").read_text("utf-8")
    assert "go together" in cli(*command)[2]
