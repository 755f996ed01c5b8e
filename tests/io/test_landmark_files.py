"""3D Slicer's markups, and TPS."""

import json

import numpy as np
import pytest
from samples import FLIP, POINTS, POSE, moved

import zacreg
from zacreg import RigidTransform
from zacreg.io.formats import read_cloud, write_cloud

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(("system", "signs"), [("LPS", 1), ("1", 1), ("RAS", FLIP), ("0", FLIP)])
def test_fcsv_is_read_as_lps_and_written_as_it_was(tmp_path, system, signs):
    head = (
        f"# Markups fiducial file version = 4.10\n# CoordinateSystem = {system}\n"
        "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    )
    rows = "".join(f"n{x},{x},{y},{z},0,0,0,1,1,1,0,F-1,,,2,0\n" for x, y, z in POINTS * signs)
    (tmp_path / "a.fcsv").write_text(head + rows)
    np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.fcsv"), POINTS)
    out = moved(tmp_path / "a.fcsv", "b.fcsv")
    assert out.read_text().startswith(head) and out.read_text().endswith(
        ",0,0,0,1,1,1,0,F-1,,,2,0\n"
    )
    found = np.loadtxt(out, delimiter=",", usecols=(1, 2, 3))
    np.testing.assert_array_equal(found, POSE(POINTS) * signs)


def test_markups_in_both_systems(tmp_path):
    upright = np.eye(3).ravel().tolist()
    markups = [
        {
            "coordinateSystem": system,
            "display": {"opacity": 0.5},
            "controlPoints": [
                {
                    "label": "nasion",
                    "position": (POINTS[0] * signs).tolist(),
                    "orientation": upright,
                },
                {"label": "skipped", "position": [0, 0, 0], "positionStatus": "missing"},
            ],
        }
        for system, signs in (("LPS", 1), ("RAS", FLIP))
    ]
    (path := tmp_path / "a.mrk.json").write_text(json.dumps({"markups": markups}))
    np.testing.assert_array_equal(zacreg.read_points(path), [POINTS[0], [np.nan] * 3] * 2)
    lps, ras = json.loads(moved(path, "b.mrk.json").read_text())["markups"]
    np.testing.assert_allclose(ras["controlPoints"][0]["position"], POSE(POINTS[0]) * FLIP)
    np.testing.assert_allclose(lps["controlPoints"][0]["orientation"], POSE.rotation.ravel())
    assert lps["display"] == {"opacity": 0.5}
    assert ras["controlPoints"][1] == markups[1]["controlPoints"][1]
    assert read_cloud(moved(path, "b.fcsv")).fields["label"][0] == "nasion"


def test_tps_specimens_scales_curves_and_missing_landmarks(tmp_path):
    first = "LM=2\n10,5 20\n30 40\nCURVES=1\nPOINTS=1\n50 60\nIMAGE=a.jpg\nID=wing\nSCALE=0,5\n"
    (path := tmp_path / "a.tps").write_text(first + "lm=2\n1 2\n-1 -1\nID=leg\n")
    with pytest.warns(UserWarning, match="first of its 2 specimens"):
        assert zacreg.read_points(path).tolist() == [[5.25, 10], [15, 20], [25, 30]]
    with pytest.warns(UserWarning, match="missing"):
        found = zacreg.read_points(path, columns="specimen=leg")
    np.testing.assert_array_equal(found, [[1, 2], [np.nan] * 2])
    with pytest.warns(UserWarning, match="other specimens"):
        out = moved(path, "b.tps", RigidTransform(np.eye(2), [1, 0]), "specimen=1")
    assert out.read_text().split("\n", 5)[5] == "52.0 60.0\nIMAGE=a.jpg\nID=wing\nSCALE=0,5\n"


def slicer_5(path, statuses, row_end="\n", inside=""):
    head = [
        "# Markups fiducial file version = 5.6",
        "# CoordinateSystem = LPS",
        "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID",
    ]
    rows = [
        "{},{},{},{},0,0,0,1,1,1,0,F-{},,{},{},0".format(i, *POINTS[i] * (s == 2), i, inside, s)
        for i, s in enumerate(statuses)
    ]
    path.write_bytes(row_end.join([*head, *rows, ""]).encode())
    return path


def test_unplaced_points_are_holes_and_stay_unplaced(tmp_path):
    path = slicer_5(tmp_path / "a.fcsv", [2, 0, 2, 3, 1])
    wanted = np.where([[1], [0], [1], [0], [0]], POINTS[:5], np.nan)
    np.testing.assert_array_equal(zacreg.read_points(path), wanted)
    zacreg.write_points(tmp_path / "c.fcsv", POSE(wanted))
    for out, statuses in ((moved(path, "b.fcsv"), [2, 0, 2, 3, 1]), ("c.fcsv", [2, 0, 2, 0, 0])):
        found = np.loadtxt(tmp_path / out, delimiter=",", usecols=(1, 2, 3, 14))
        np.testing.assert_array_equal(found, np.c_[np.nan_to_num(POSE(wanted)), statuses])


@pytest.mark.parametrize(("row_end", "inside"), [("\n", "\r"), ("\r\n", "\r"), ("\r", "")])
def test_a_cr_within_a_row_ends_none(tmp_path, row_end, inside):
    cloud = read_cloud(slicer_5(tmp_path / "a.fcsv", [2, 2, 0], row_end, inside))
    np.testing.assert_array_equal(cloud.points, [*POINTS[:2], [np.nan] * 3])
    assert list(cloud.fields["label"]) == ["F-0", "F-1", "F-2"]


@pytest.mark.parametrize("unit", ["um", ["um", "UCUM", "micrometer"]])
def test_units_other_than_mm_are_named_and_kept(tmp_path, unit):
    markup = {"coordinateUnits": unit, "controlPoints": [{"position": [1, 2, 3]}]}
    (path := tmp_path / "a.mrk.json").write_text(json.dumps({"markups": [markup]}))
    with pytest.warns(UserWarning, match="its points are in um"):
        cloud = read_cloud(path)
    write_cloud(cloud, path)
    assert json.loads(path.read_text())["markups"] == [markup]
    with pytest.warns(UserWarning, match="left out the source's unit um"):
        write_cloud(cloud, tmp_path / "b.fcsv")


@pytest.mark.parametrize("mark", ["-1.00000 -1.00000", "-999 -999"])
def test_a_missing_tps_landmark_among_negative_ones(tmp_path, mark):
    (path := tmp_path / "a.tps").write_text(f"LM=3\n-1 -8\n{mark}\n6 2\nSCALE=0.5\n")
    with pytest.warns(UserWarning, match="for missing.*missing=none"):
        out = moved(path, "b.tps", RigidTransform(np.eye(2), [1, 0]))
    assert out.read_text() == f"LM=3\n1.0 -8.0\n{mark}\n8.0 2.0\nSCALE=0.5\n"
    assert np.isfinite(zacreg.read_points(path, columns="missing=none")).all()


def test_a_real_tps_landmark_at_minus_one_is_read_back(tmp_path):
    zacreg.write_points(tmp_path / "a.tps", square := [[-1, -1], [1, -1], [1, 1]])
    np.testing.assert_allclose(zacreg.read_points(tmp_path / "a.tps"), square, rtol=1e-15)
