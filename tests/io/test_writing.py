"""What a moved file keeps, and that a failed write loses nothing."""

import csv
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import AffineTransform, InputError, RigidTransform, Warp
from zacreg.core.atomic import replacing
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import NORMALS
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.io.spreadsheet import write_csv

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-5, 5, (30, 3)).astype(np.float32).astype(float)
UNIT = Rotation.random(30, RNG).apply([0, 0, 1])
RGB = RNG.integers(0, 256, (30, 3), np.uint8)
INTENSITY = RNG.uniform(0, 1, 30).astype(np.float32)
FACES = np.arange(30).reshape(-1, 3)
POSE = RigidTransform(Rotation.from_rotvec([0.4, 1, -2]).as_matrix(), [5e5, 5.8e6, 30], 2)
HOLDS = {
    **dict.fromkeys(("ply", "npz", "mat"), "normals colours intensity faces"),
    **dict.fromkeys(("pcd", "las", "laz", "e57", "csv", "txt", "xyz"), "normals colours intensity"),
    **dict.fromkeys(("obj", "off"), "normals colours faces"),
    "pts": "colours intensity",
    "stl": "faces",
}


def rich():
    names = [*NORMALS, "red", "green", "blue", "intensity"]
    fields = dict(zip(names, [*UNIT.T, *RGB.T, INTENSITY], strict=True))
    return Cloud(POINTS, fields, Lists.of_equal_rows(FACES))


def moved(folder, name, out, transform=POSE):
    write_cloud(read_cloud(folder / name).moved(transform), folder / out)
    return folder / out


@pytest.mark.parametrize("target", HOLDS)
@pytest.mark.parametrize("source", ["ply", "pcd", "las", "obj", "csv", "same"])
def test_attributes_travel_and_normals_turn(tmp_path, source, target):
    source = target if source == "same" else source
    for kind, library in (("las", "laspy"), ("laz", "lazrs"), ("e57", "pye57")):
        if kind in (source, target):
            pytest.importorskip(library)
    shared = set(HOLDS[source].split()) & set(HOLDS[target].split())
    with warnings.catch_warnings(action="ignore"):
        write_cloud(rich(), tmp_path / f"a.{source}")
        if target == "stl" and not shared:
            with pytest.raises(InputError, match="no faces"):
                moved(tmp_path, f"a.{source}", "b.stl")
            return
        cloud = read_cloud(moved(tmp_path, f"a.{source}", f"b.{target}")).portable()
    np.testing.assert_allclose(cloud.points, POSE(POINTS), rtol=0, atol=1e-5)
    if "normals" in shared:
        np.testing.assert_allclose(cloud.stacked(NORMALS), UNIT @ POSE.rotation.T, atol=1e-6)
    if "colours" in shared:
        np.testing.assert_array_equal(cloud.colours(), RGB)
    if "intensity" in shared:
        full = 65535 if {source, target} & {"las", "laz"} else 1
        np.testing.assert_allclose(cloud.fields["intensity"] / full, INTENSITY, atol=1e-5)
    if "faces" in shared:
        np.testing.assert_array_equal(cloud.faces.triangles(), FACES)


def test_what_a_format_cannot_hold_is_named(tmp_path):
    with pytest.warns(UserWarning, match="left out nx, ny, nz, red, green, blue, faces"):
        write_cloud(rich(), tmp_path / "a.bin")


@pytest.mark.parametrize(
    "transform",
    [
        AffineTransform([[2, 1, 0, 4], [0, 1, 0.5, 0], [0.3, 0, 0.5, 1], [0, 0, 0, 1]]),
        Warp(np.eye(4), POINTS[:4], UNIT[:4], 3),
    ],
)
def test_normals_stay_square_to_the_surface(transform):
    normals = rich().moved(transform).stacked(NORMALS)
    step = 1e-5 * np.cross(UNIT, [0.3, 0.5, 0.8])
    tangents = (transform(POINTS + step) - transform(POINTS - step)) / 2e-5
    np.testing.assert_allclose((normals * tangents).sum(axis=1), 0, atol=1e-7)
    np.testing.assert_allclose(np.linalg.norm(normals, axis=1), 1)


@pytest.mark.parametrize("name", ["simple.las", "simple.copc.laz", "test1_4.las"])
def test_las_attributes_are_kept(tmp_path, shared_data, name):
    laspy, _ = pytest.importorskip("laspy"), pytest.importorskip("lazrs")
    before = laspy.read(shared_data / "files" / name)
    after = laspy.read(moved(tmp_path, shared_data / "files" / name, "b.laz"))
    np.testing.assert_allclose(after.xyz, POSE(before.xyz), rtol=0, atol=5.001e-4)
    np.testing.assert_allclose(after.header.mins, after.xyz.min(axis=0), rtol=0, atol=1e-5)
    assert after.header.point_format == before.header.point_format
    for dimension in list(before.point_format.dimension_names)[3:]:
        np.testing.assert_array_equal(after[dimension], before[dimension])
    # The same attributes come back from a table.
    again = laspy.read(moved(tmp_path, moved(tmp_path, "b.laz", "c.csv"), "d.las"))
    for dimension in ("classification", "return_number", "intensity", "gps_time"):
        np.testing.assert_array_equal(again[dimension], before[dimension])


def test_a_las_header_with_an_accent_is_kept(tmp_path):
    pytest.importorskip("laspy")
    zacreg.write_points(tmp_path / "a.las", POINTS)
    data = (tmp_path / "a.las").read_bytes()
    (tmp_path / "a.las").write_bytes(data[:26] + b"G\xe9om\xe8tre\0" + data[35:])
    assert b"G\xe9om\xe8tre" in moved(tmp_path, "a.las", "b.las").read_bytes()


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251"])
def test_a_table_keeps_its_layout_and_its_text(tmp_path, encoding):
    label = "Tür" if encoding == "cp1252" else "дверь"
    text = f'Nr;Y;X;Name\n007;1,5;2,5;{label}\n008;3,5;4,5;"a;b"\n009;5,5;6,5;=1+2\n'
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    out = moved(tmp_path, "a.csv", "b.csv", RigidTransform(np.eye(2), [10, 0]))
    expected = f'Nr;Y;X;Name\n007;1,5;12,5;{label}\n008;3,5;14,5;"a;b"\n009;5,5;16,5;\'=1+2\n'
    assert out.read_bytes() == expected.encode(encoding)


def test_obj_keeps_everything_but_its_geometry(tmp_path):
    text = "mtllib a.mtl\nv {}\nv {}\nv {}\nvt 0 1\nvn {}\nusemtl red\nf -3/1/1 2/1/1 3/1/-1\n"
    (tmp_path / "a.obj").write_text(text.format("0 0 0", "0 1 0", "0 0 1", "1 0 0"))
    turn = RigidTransform([[0, -1, 0], [1, 0, 0], [0, 0, 1]], [2, 0, 0])
    expected = text.format("2.0 0.0 0.0", "1.0 0.0 0.0", "2.0 0.0 1.0", "0.0 1.0 0.0")
    assert moved(tmp_path, "a.obj", "b.obj", turn).read_text() == expected


def test_npz_keeps_its_other_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", vertices=POINTS, normals=UNIT, colors=RGB, faces=FACES, step=2)
    with np.load(moved(tmp_path, "a.npz", "b.npz")) as found:
        assert sorted(found) == ["colors", "faces", "normals", "step", "vertices"]
        np.testing.assert_allclose(found["normals"], UNIT @ POSE.rotation.T, atol=1e-12)
        np.testing.assert_array_equal(found["vertices"], POSE(POINTS))
        np.testing.assert_array_equal(found["colors"], RGB)


def test_formulas_stay_text(tmp_path):
    write_csv(tmp_path / "a.csv", ["=a"], [["@SUM(1)"], ["-2+3"], [-2.5], ["-1e-5"], ["a=b"]])
    cells = [row[0] for row in csv.reader((tmp_path / "a.csv").read_text().splitlines())]
    assert cells == ["'=a", "'@SUM(1)", "'-2+3", "-2.5", "-1e-5", "a=b"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.txt") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_matrix_text_is_plain_and_exact(tmp_path):
    POSE.save(tmp_path / "pose.TXT")
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "pose.TXT"), POSE.matrix)
    loaded = zacreg.load_transform(tmp_path / "pose.TXT")
    assert loaded.scale == pytest.approx(2)
    np.testing.assert_allclose(loaded.matrix, POSE.matrix, rtol=0, atol=1e-13)
    with pytest.raises(InputError, match="no matrix"):
        Warp(np.eye(4), POINTS, UNIT, 1).save(tmp_path / "warp.txt")


@pytest.mark.parametrize(
    "text",
    [
        "# pose\r\n0.8 -0.6001 5.5\r\n0.6 0.8 2\r\n0 0 1\r\n",
        "0.8,-0.6001,5.5\n0.6,0.8,2\n0,0,1",
        "0,8;-0,6001;5,5\n0,6;0,8;2\n0;0;1",
        "[[0.8, -0.6001, 5.5],\n [0.6, 0.8, 2],\n [0, 0, 1]]",
    ],
)
def test_a_typed_matrix_loads_as_written(tmp_path, text):
    (tmp_path / "m.txt").write_bytes(text.encode("utf-16"))
    matrix = zacreg.load_transform(tmp_path / "m.txt").matrix
    assert matrix.tolist() == [[0.8, -0.6001, 5.5], [0.6, 0.8, 2], [0, 0, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0", "4 of 4"),
        ("x,y\n1,2", "line 1"),
        ("1 0 0\n0 1 0\n5 5 1", "transpose"),
        ('{"format": "zacreg-tr', "cut off"),
        ('{"format": "zacreg-transform", "version": 99}', "upgrade"),
    ],
)
def test_bad_transform_files(tmp_path, text, cause):
    (tmp_path / "m.txt").write_text(text)
    with pytest.raises(InputError, match=rf"m\.txt.*{cause}"):
        zacreg.load_transform(tmp_path / "m.txt")
