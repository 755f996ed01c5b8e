"""Each format against other programs' files and readers, and against damage."""

import io
import json
import pickle
import struct
import subprocess
import sys
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import InputError
from zacreg.io import checks, formats
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.formats import FORMATS, read_cloud, write_cloud

LOCAL = np.random.default_rng(0).uniform(-20, 20, (60, 3))
MAP = LOCAL + np.array([5e5, 5.8e6, 30])
TRIANGLES = np.arange(60).reshape(-1, 3)
LIBRARIES = {
    "las": "laspy",
    "laz": "lazrs",
    "e57": "pye57",
    "parquet": "pyarrow",
    "xlsx": "openpyxl",
}
LIBRARIES |= dict.fromkeys(("vtk", "vtp", "vtu"), "vtkmodules") | {
    "gltf": "trimesh",
    "glb": "trimesh",
}
ROUNDED = {"las": 1e-6, "laz": 1e-6, "gltf": 2e-6, "glb": 2e-6, "xlsx": 1e-9}


@pytest.fixture(params=FORMATS)
def kind(request):
    pytest.importorskip(LIBRARIES.get(request.param, "numpy"))
    return request.param


def save(path, points):
    faces = Lists.of_equal_rows(TRIANGLES) if FORMATS[formats.suffix_of(path)[1:]].faces else None
    write_cloud(Cloud(points, faces=faces), path)


def test_files_from_other_programs(shared_data):
    for library in ("laspy", "lazrs", "pye57"):
        pytest.importorskip(library)
    for name, expected in json.loads((shared_data / "files/expected.json").read_text()).items():
        points = zacreg.read_points(shared_data / "files" / name)
        finite = points[np.isfinite(points).all(axis=1)]
        assert points.dtype == np.float64
        assert (len(points), len(finite)) == (expected["rows"], expected["finite"]), name
        np.testing.assert_allclose(finite.mean(axis=0), expected["mean"], 0, 1e-6, err_msg=name)


def test_map_coordinates_survive_or_are_refused(tmp_path, kind):
    path = tmp_path / f"扫描 é.{kind.upper()}"
    if kind == "bin":
        with pytest.raises(InputError, match="float32"):
            save(path, MAP)
        assert not list(tmp_path.iterdir())
    else:
        save(path, MAP)
        tolerance = ROUNDED.get(kind, 0)
        np.testing.assert_allclose(zacreg.read_points(path), MAP, rtol=0, atol=tolerance)


def test_flat_points_come_back_flat(tmp_path, kind):
    save(tmp_path / f"a.{kind}", LOCAL[:, :2])
    found = zacreg.read_points(tmp_path / f"a.{kind}")
    np.testing.assert_allclose(found[:, :2], LOCAL[:, :2], atol=1e-5)
    assert not found[:, 2:].any()


@pytest.mark.filterwarnings("ignore:.*left out 1 rows")
def test_holes_keep_their_rows_except_in_las_and_gltf(tmp_path, kind):
    points = LOCAL.copy()
    points[0] = np.nan
    save(tmp_path / f"a.{kind}", points)
    expected = points[1:] if kind in ("las", "laz", "gltf", "glb") else points
    np.testing.assert_allclose(zacreg.read_points(tmp_path / f"a.{kind}"), expected, atol=1e-5)


@pytest.mark.parametrize("share", [0, 0.03, 0.52, 0.93])
def test_cut_off_files_are_refused(tmp_path, kind, share):
    path = tmp_path / f"cut.{kind}"
    save(path, LOCAL.astype(np.float32).astype(float))
    data = path.read_bytes()[: int(share * path.stat().st_size)]
    if share and FORMATS[kind].module in ("text", "meshes.obj", "landmarks.fcsv"):
        # Text with no count shows a cut only by a short last line.
        data = data[: data.rfind(b"\n", 0, len(data) - 8) + 5]
    path.write_bytes(data)
    with pytest.raises(InputError, match=rf"cut\.{kind}"):
        zacreg.read_points(path)


@pytest.mark.parametrize("content", ["ply", "pcd", "npy", "mat", "csv", "noise"])
def test_mislabelled_files_are_refused(tmp_path, kind, content):
    if content == "noise":
        data = np.random.default_rng(1).bytes(4096)
    else:
        save(tmp_path / f"true.{content}", LOCAL)
        data = (tmp_path / f"true.{content}").read_bytes()
    (tmp_path / f"false.{kind}").write_bytes(data)
    if FORMATS.get(content) == FORMATS[kind] or (content, kind) == ("csv", "fcsv"):
        with warnings.catch_warnings(action="ignore"):  # That markups with no word on it are RAS.
            found = zacreg.read_points(tmp_path / f"false.{kind}")
        np.testing.assert_array_equal(found, LOCAL * ([-1, -1, 1] if kind == "fcsv" else 1))
        return
    hint = "" if content in ("csv", "noise") else f".*rename it to end in .{content}"
    with pytest.raises(InputError, match=rf"false\.{kind}{hint}"):
        zacreg.read_points(tmp_path / f"false.{kind}")


def npy_header(rows):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (rows, 3)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def boastful(name, path):
    many = 900_000_000
    ply = "ply\nformat {} 1.0\nelement vertex 900000000\nproperty float x\nproperty float y\n"
    pcd = f"FIELDS x y z\nWIDTH {many // 3}\nPOINTS {many // 3}\nDATA ".encode()
    if path.suffix == ".npz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("points.npy", npy_header(many) + bytes(48))
        return path.read_bytes()
    if path.suffix in (".las", ".laz"):
        pytest.importorskip("lazrs")
        save(path, LOCAL)
        data = bytearray(path.read_bytes())
        struct.pack_into("<Q", data, 247, many)
        return data
    return {
        "ascii.ply": ply.format("ascii").encode() + b"end_header\n1 2\n",
        "binary.ply": ply.format("binary_big_endian").encode() + b"end_header\n12345678",
        "ascii.pcd": pcd + b"ascii\n1 2 3\n",
        "binary.pcd": pcd + b"binary\n" + bytes(24),
        "packed.pcd": pcd + b"binary_compressed\n" + struct.pack("<II", 8, 4 * many) + bytes(8),
        "a.off": f"OFF\n{many} 0 0\n1 2 3\n".encode(),
        "a.stl": bytes(80) + struct.pack("<I", many) + bytes(50),
        "a.npy": npy_header(many) + bytes(48),
    }[name]


@pytest.mark.parametrize(
    "name",
    [
        *("ascii.ply", "binary.ply", "ascii.pcd", "binary.pcd", "packed.pcd"),
        *("a.off", "a.stl", "a.npy", "a.npz", "a.las", "a.laz"),
    ],
)
def test_a_header_that_claims_too_much_allocates_nothing(tmp_path, name):
    path = tmp_path / name
    path.write_bytes(boastful(name, path))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"cut off|damaged"):
            zacreg.read_points(path)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_limits_are_stated(tmp_path, monkeypatch):
    (tmp_path / "a.off").write_text(f"OFF\n{checks.MOST_POINTS + 1} 0 0\n")
    with pytest.raises(InputError, match="limit is 1,000,000,000"):
        zacreg.read_points(tmp_path / "a.off")
    monkeypatch.setattr(formats, "MOST_BYTES", 10)
    with pytest.raises(InputError, match="limit for this kind of file"):
        zacreg.read_points(tmp_path / "a.off")


def test_missing_files_folders_and_unknown_extensions(tmp_path):
    (tmp_path / "a.docx").write_text("1 2 3")
    for name, cause in (("no.ply", "No such file"), ("", "folder"), ("a.docx", "use one of .ply")):
        with pytest.raises(InputError, match=cause):
            zacreg.read_points(tmp_path / name)


def test_a_header_in_another_encoding(tmp_path):
    text = "# Vermessung Köln\nFIELDS x y\nPOINTS 1\nDATA ascii\n1 2\n"
    (tmp_path / "a.pcd").write_text(text, "cp1252")
    assert zacreg.read_points(tmp_path / "a.pcd").tolist() == [[1, 2]]
    (tmp_path / "a.pcd").write_text(text, "utf-16")
    with pytest.raises(InputError, match="UTF-16"):
        zacreg.read_points(tmp_path / "a.pcd")


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "laspy", None)
    monkeypatch.delitem(sys.modules, "zacreg.io.scans.las", raising=False)
    (tmp_path / "a.las").write_bytes(b"LASF")
    with pytest.raises(InputError, match="pip install laspy"):
        zacreg.read_points(tmp_path / "a.las")


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Tripwire()]))
    np.savez(tmp_path / "a.npz", points=np.array([Tripwire()]))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Tripwire()))
    for name, cause in (("a.npy", "pickled"), ("a.npz", "pickled"), ("b.npy", "not NPY")):
        with pytest.raises(InputError, match=cause):
            zacreg.read_points(tmp_path / name)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_choosing_among_arrays(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"

    def store(**arrays):
        scipy.io.savemat(path, arrays) if suffix == "mat" else np.savez(path, **arrays)

    for arrays in ({"scan": LOCAL.T, "step": 2}, dict(zip("xyz", LOCAL.T, strict=True))):
        store(**arrays)
        np.testing.assert_array_equal(zacreg.read_points(path), LOCAL)
    store(before=LOCAL, after=MAP)
    with pytest.raises(InputError, match=r"before or after.*--columns"):
        zacreg.read_points(path)
    np.testing.assert_array_equal(zacreg.read_points(path, columns="after"), MAP)


@pytest.mark.parametrize("order", ["<", ">", "ascii"])
def test_ply_with_mixed_faces_before_its_vertices(tmp_path, order):
    name = {"<": "binary_little_endian", ">": "binary_big_endian"}.get(order, order)
    header = (
        f"ply\r\nformat {name} 1.0\r\nelement face 2\r\nproperty list uchar int vertex_index\r\n"
        "property short tag\r\nelement vertex 4\r\nproperty double z\r\nproperty uchar kind\r\n"
        "property double x\r\nproperty double y\r\nend_header\r\n"
    )
    rows = [("B3ih", 3, 0, 1, 2, -7), ("B4ih", 4, 3, 2, 1, 0, 8)]
    rows += [("dBdd", z, 5, x, y) for x, y, z in MAP[:4].tolist()]
    body = b"".join(
        f"{' '.join(map(str, row))}\n".encode()
        if order == name
        else struct.pack(order + code, *row)
        for code, *row in rows
    )
    (tmp_path / "a.ply").write_bytes(header.encode() + body)
    write_cloud(read_cloud(tmp_path / "a.ply"), tmp_path / "b.ply")
    for cloud in (read_cloud(tmp_path / "a.ply"), read_cloud(tmp_path / "b.ply")):
        np.testing.assert_array_equal(cloud.points, MAP[:4])
        assert cloud.faces.rows() == [[0, 1, 2], [3, 2, 1, 0]]
        assert cloud.native.elements["face"]["tag"].tolist() == [-7, 8]


@pytest.mark.parametrize("storage", ["ascii", "binary", "binary_compressed"])
def test_pcd_from_pypcd4_in_float64_and_any_field_order(tmp_path, storage):
    pypcd4 = pytest.importorskip("pypcd4")
    points = np.tile(MAP, (5, 1))  # Repeats give the compressor something to do.
    columns = [points[:, 2], np.arange(300), points[:, 0], points[:, 1]]
    types = (np.float64, np.uint16, np.float64, np.float64)
    cloud = pypcd4.PointCloud.from_points(columns, ("z", "ring", "x", "y"), types)
    cloud.save(tmp_path / "a.pcd", pypcd4.Encoding(storage))
    assert f"DATA {storage}\n".encode() in (tmp_path / "a.pcd").read_bytes()
    np.testing.assert_allclose(zacreg.read_points(tmp_path / "a.pcd"), points, rtol=0, atol=1e-8)


def test_pcd_with_padding_and_a_histogram(tmp_path):
    header = "FIELDS _ x y z _ h\nSIZE 1 4 4 4 1 2\nTYPE U F F F U U\nCOUNT 3 1 1 1 0 2\n"
    body = b"".join(struct.pack("<3x3f2H", row, 2, 3, 4, 5) for row in range(4))
    (tmp_path / "a.pcd").write_bytes(f"{header}WIDTH 2\nHEIGHT 2\nDATA binary\n".encode() + body)
    write_cloud(read_cloud(tmp_path / "a.pcd"), tmp_path / "b.pcd")
    cloud = read_cloud(tmp_path / "b.pcd")
    assert cloud.points.tolist() == [[row, 2, 3] for row in range(4)]
    assert {name: v.tolist() for name, v in cloud.fields.items()} == {"h": 4 * [[4, 5]]}
    assert b"HEIGHT 2\n" in (tmp_path / "b.pcd").read_bytes()


def test_e57_scans_take_their_poses(tmp_path):
    pye57 = pytest.importorskip("pye57")
    turn, local = Rotation.from_rotvec([0.3, -1, 0.5]), LOCAL.astype(np.float32).astype(float)
    scan = {f"cartesian{axis}": local[:, place].copy() for place, axis in enumerate("XYZ")}
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        file.write_scan_raw(scan)
        file.write_scan_raw(scan, rotation=np.roll(turn.as_quat(), 1), translation=MAP[0])
    expected = np.vstack([local, turn.apply(local) + MAP[0]])
    np.testing.assert_allclose(zacreg.read_points(tmp_path / "a.e57"), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("form", ["ply", "obj", "off", "stl", "stl_ascii"])
def test_meshes_to_and_from_trimesh(tmp_path, form):
    trimesh = pytest.importorskip("trimesh")
    mesh, path = trimesh.creation.icosphere(1), tmp_path / f"a.{form[:3]}"
    mesh.export(path, file_type=form)
    cloud = read_cloud(path)
    assert len(cloud.points) == len(mesh.vertices)
    np.testing.assert_allclose(cloud.points[cloud.faces.triangles()], mesh.triangles, atol=1e-6)
    for suffix in ("ply", "obj", "off", "stl"):
        with warnings.catch_warnings(action="ignore"):
            write_cloud(cloud, tmp_path / f"b.{suffix}")
        back = trimesh.load(tmp_path / f"b.{suffix}", process=False)
        np.testing.assert_allclose(back.triangles, mesh.triangles, atol=1e-6)


def test_awkward_files_are_right_or_say_that_they_may_not_be(shared_data):
    for library in ("laspy", "lazrs", "pye57", "openpyxl", "pyarrow"):
        pytest.importorskip(library)
    for name, want in json.loads((shared_data / "awkward/expected.json").read_text()).items():
        if "mean" not in want:
            continue
        try:
            with warnings.catch_warnings(record=True, action="always") as doubts:
                points = zacreg.read_points(shared_data / "awkward" / name)
        except InputError:
            assert want["ambiguous"], name
            continue
        if not (want["ambiguous"] and doubts):
            assert len(points) == want["rows"], name
            np.testing.assert_allclose(np.nanmean(points, 0), want["mean"], 0, 1e-4, err_msg=name)


@pytest.mark.parametrize("storage", ["binary", "binary_compressed"])
def test_pcd_in_capitals_with_more_rows_than_it_counts(tmp_path, storage):
    points = LOCAL.astype("<f4")
    body = points.tobytes()
    if storage != "binary":  # Stored as it is, which pypcd does where compressing gains nothing.
        body = struct.pack("<II", len(body), len(body)) + points.T.tobytes()
    (tmp_path / "a.pcd").write_bytes(f"FIELDS X Y Z\nPOINTS 20\nDATA {storage}\n".encode() + body)
    with pytest.warns(UserWarning, match="counts 20 points, and 60 follow"):
        np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.pcd"), points)


def test_stl_with_a_count_of_zero(tmp_path):
    save(path := tmp_path / "a.stl", LOCAL)
    path.write_bytes(path.read_bytes()[:80] + bytes(4) + path.read_bytes()[84:])
    with pytest.warns(UserWarning, match="counts 0 triangles, and 20 follow"):
        np.testing.assert_allclose(zacreg.read_points(path), LOCAL, atol=1e-5)


def test_ply_with_booleans_strips_or_faces_that_do_not_fit(tmp_path):
    start = (
        "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\n"
        "property bool seen\nelement {} 1\nproperty list int int vertex_indices\n{}end_header\n"
        "0 0 1\n1 0 0\n0 1 1\n1 1 0\n"
    )
    (tmp_path / "a.ply").write_text(start.format("tristrips", "") + "5 0 1 2 3 -1\n")
    assert read_cloud(tmp_path / "a.ply").faces.rows() == [[0, 1, 2], [2, 1, 3]]
    (tmp_path / "a.ply").write_text(
        start.format("face", "property uchar red\n") + "3 0 1 2 2 1 1\n"
    )
    with pytest.warns(UserWarning, match="left out its faces' red"):
        assert read_cloud(tmp_path / "a.ply").faces.rows() == [[0, 1, 2]]


DAMAGE = """
import sys, warnings, zacreg
from pathlib import Path
warnings.simplefilter("ignore")
path, refused = Path(sys.argv[1]), 0
sound = path.read_bytes()
for place in range(int(sys.argv[2]), min(len(sound), 700)):
    for byte in (0, 14, 255):
        path.write_bytes(sound[:place] + bytes([byte]) + sound[place + 1 :])
        try:
            zacreg.read_points(path)
        except zacreg.InputError:
            refused += 1
print(refused)
"""


@pytest.mark.parametrize("suffix", ["mat", "laz"])
def test_no_damaged_byte_ends_the_process(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "mat":
        scipy.io.savemat(path, {"s": {"points": LOCAL[:2], "name": "ab"}, "z": 1j})
    else:
        pytest.importorskip("lazrs")
        save(path, LOCAL[:3])
    command = [sys.executable, "-c", DAMAGE, path, "124" if suffix == "mat" else "375"]
    assert int(subprocess.check_output(command, stderr=subprocess.DEVNULL)) > 50
