"""A moved file differs from its source in what moved, and a warning names all else that changed."""

import os
import signal
import struct
import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.io
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import AffineTransform, InputError, RigidTransform, Warp
from zacreg.io.cloud import Cloud
from zacreg.io.fields import COLOURS, NORMALS
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.multiview.joining import joined

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-5, 5, (30, 3)).astype(np.float32).astype(float)
UNIT = Rotation.random(30, RNG).apply([0, 0, 1])
RGB = RNG.integers(0, 256, (30, 3), np.uint8)
TURN = Rotation.from_rotvec([0.4, 1, -2])
POSE = RigidTransform(TURN.as_matrix(), [5, 8, 3])
SHIFT = RigidTransform(np.eye(2), [10, 0])


def moved(path, out, transform=POSE, columns=None):
    write_cloud(read_cloud(path, columns).moved(transform), path.with_name(out))
    return path.with_name(out)


def named(names, columns):
    return dict(zip(names, columns, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,code,n,uid\n1,{}.5,2.5,1.10,NA,12345678901234567890\n2,{}.5,2.5,1e5,3,1\n",
        "x,y,id\n" + "{0}.5,2.5,399\n" * 400 + "{1}.5,2.5,007\n",
        "\ufeffSite 4\r\n# by Jo\r\nx;y;note\r\nm;m;\r\n{},5;2,5;1.10\r\n# moved\r\n{},5;2,5;\r\n",
        "# ID X Y ERROR TRACK[]\n7 {}.5 2.5 0.50 1 2 3 4\n9 {}.5 2.5 1.0 1 2\n",
        "{}.5 2.5 # kerb\n{}.5 2.5\n",
        "version: 1\nn_points: 2\n{{\n{}.5 2.5\n{}.5 2.5\n}}\n",
        "x,{}.5,{}.5,{}.5\ny,2.5,3.5,4.5\n",
    ],
    ids=lambda text: text[:12],
)
def test_only_the_coordinates_of_a_table_change(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.format(1, 2, 3).encode())
    assert (
        moved(tmp_path / "a.txt", "b.txt", SHIFT).read_bytes() == text.format(11, 12, 13).encode()
    )


def test_spellings_reach_other_tables_and_merges(tmp_path):
    (tmp_path / "a.csv").write_text("x;y;code;id\n1,5;2,5;1,10;9007199254740993\n")
    assert moved(tmp_path / "a.csv", "b.tsv", SHIFT).read_text().split()[4:] == [
        *("11.5", "2.5", "1.10", "9007199254740993")
    ]
    (tmp_path / "c.csv").write_text("x,y,code,id\n1.5,2.5,2.50,007\n")
    clouds = {scan: read_cloud(tmp_path / name) for scan, name in enumerate(("a.csv", "c.csv"))}
    write_cloud(joined(clouds), tmp_path / "d.csv")
    rows = (tmp_path / "d.csv").read_text().split()[1:]
    assert rows == ["1.5,2.5,1.10,9007199254740993,0", "1.5,2.5,2.50,007,1"]
    with pytest.warns(UserWarning, match="left out id"):  # PLY would round it.
        moved(tmp_path / "a.csv", "b.ply", SHIFT)


@pytest.mark.parametrize("name", ["a.xyz", "a.txt", "a.pcd.bin", "a.bin", "a.csv.gz", "a.ply.gz"])
def test_points_that_look_like_something_else_are_read_back(tmp_path, name):
    points = np.c_[np.arange(30), POINTS[:, 1:]]  # As if x were an id.
    zacreg.write_points(tmp_path / name, points)
    np.testing.assert_array_equal(zacreg.read_points(tmp_path / name).astype("f4"), points)


@pytest.mark.parametrize(("name", "width"), [("a.pcd.bin", 5), ("a.bin", 4), ("a.bin", 6)])
def test_rows_of_floats_keep_their_width(tmp_path, name, width):
    (rows := np.c_[POINTS, RGB][:, :width].astype("<f4")).tofile(tmp_path / name)
    out = moved(tmp_path / name, f"b{name}", columns=f"width={width}")
    found = np.fromfile(out, "<f4").reshape(30, width)
    np.testing.assert_allclose(found, np.c_[POSE(POINTS), rows[:, 3:]], atol=1e-5)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat"])
@pytest.mark.parametrize(
    "arrange",
    [
        np.transpose,
        lambda x: x[:, None],
        lambda x: x.reshape(5, 6, 3),
        lambda x: np.c_[x, np.ones(30)],
    ],
)
def test_arrays_keep_their_shape(tmp_path, suffix, arrange):
    path, array = tmp_path / f"a.{suffix}", arrange(POINTS)
    if suffix == "mat":
        scipy.io.savemat(path, {"scan": array})
        found = scipy.io.loadmat(moved(path, "b.mat"))["scan"]
    elif suffix == "npz":
        np.savez(path, scan=array)
        with np.load(moved(path, "b.npz")) as archive:
            found = archive["scan"]
    else:
        np.save(path, array)
        found = np.load(moved(path, "b.npy"))
    np.testing.assert_array_equal(found, arrange(POSE(POINTS)))


def test_records_in_npz_keep_their_names_and_types(tmp_path):
    points = np.rec.fromarrays(
        [RGB[:, 0], *POINTS.T.astype("f4"), *UNIT.T], names="red,x,y,z,nx,ny,nz"
    )
    mesh = np.rec.fromarrays(np.arange(30).reshape(3, -1), names="v1,v2,v3")
    np.savez(tmp_path / "a.npz", points=points, mesh=mesh)
    with np.load(out := moved(tmp_path / "a.npz", "b.npz")) as found:
        assert found["points"].dtype.descr == points.dtype.descr
        assert found["mesh"].tolist() == mesh.tolist()
        np.testing.assert_allclose(found["points"]["ny"], TURN.apply(UNIT)[:, 1])
    np.testing.assert_allclose(zacreg.read_points(out), POSE(POINTS), atol=1e-5)
    assert read_cloud(out).faces.rows() == list(map(list, mesh.tolist()))


def test_a_mat_struct_stays_one(tmp_path):
    faces = np.arange(1.0, 31).reshape(-1, 3)
    patch = {"vertices": POINTS.T, "normals": UNIT.T, "faces": faces, "name": "femur"}
    scipy.io.savemat(tmp_path / "a.mat", {"bone": patch, "note": "left"})
    assert read_cloud(tmp_path / "a.mat").faces.rows() == (faces - 1).tolist()
    found = scipy.io.loadmat(moved(tmp_path / "a.mat", "b.mat"), simplify_cells=True)
    assert (found["note"], found["bone"]["name"]) == ("left", "femur")
    np.testing.assert_array_equal(found["bone"]["vertices"], POSE(POINTS).T)
    np.testing.assert_allclose(found["bone"]["normals"], TURN.apply(UNIT).T)


def test_mat_variables_keep_their_class(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"points": POINTS, "seen": POINTS[:, :1] > 0})
    assert ("seen", (30, 1), "logical") in scipy.io.whosmat(moved(tmp_path / "a.mat", "b.mat"))


def test_a_mat_file_with_one_struct_for_each_point(tmp_path):
    structs = np.array([(x, y, "a") for x, y, _ in POINTS], [(name, object) for name in "xyn"])
    scipy.io.savemat(tmp_path / "a.mat", {"spots": structs})
    found = scipy.io.loadmat(moved(tmp_path / "a.mat", "b.mat", SHIFT), simplify_cells=True)
    assert [[spot["x"], spot["y"]] for spot in found["spots"]] == SHIFT(POINTS[:, :2]).tolist()


def test_new_las_files_follow_the_standard(tmp_path):
    laspy = pytest.importorskip("laspy")
    header = "x,y,z,Class,ReturnNumber,Point Source ID,GpsTime,ScanAngleRank,user_data,dbh"
    (tmp_path / "a.csv").write_text(f"{header}\n1.5,2.5,3.5,6,2,77,1000.25,-12,9,0.5\n")
    data = laspy.read(moved(tmp_path / "a.csv", "b.las"))
    assert data.header.global_encoding.wkt and str(data.header.version) == "1.4"
    assert list(data.point_format.extra_dimension_names) == ["dbh"]
    names = [
        "classification",
        "return_number",
        "point_source_id",
        "gps_time",
        "scan_angle",
        "user_data",
    ]
    assert [data[name][0] for name in names] == [6, 2, 77, 1000.25, -2000, 9]


def surveyed(laspy, path, version="1.2"):
    header = laspy.LasHeader(point_format=1, version=version)
    header.scales, header.offsets = [0.001] * 3, [5e5, 5e6, 0]
    data = laspy.LasData(header)
    data.xyz = RNG.normal(0, 0.05, (5000, 3)).cumsum(axis=0) + header.offsets
    data.write(path)
    return data.xyz


def test_a_moved_laz_keeps_its_grid_and_its_size(tmp_path):
    laspy, _ = pytest.importorskip("laspy"), pytest.importorskip("lazrs")
    points = surveyed(laspy, tmp_path / "a.laz")
    out = moved(tmp_path / "a.laz", "b.laz")
    assert out.stat().st_size < 1.05 * (tmp_path / "a.laz").stat().st_size
    np.testing.assert_allclose(laspy.read(out).xyz, POSE(points), rtol=0, atol=5.01e-4)
    to_kilometres = RigidTransform(np.eye(3), [0, 0, 0], 1e-3)
    found = laspy.read(moved(tmp_path / "a.laz", "c.laz", to_kilometres)).xyz
    np.testing.assert_allclose(found, points / 1000, rtol=0, atol=5.01e-7)


def test_las_1_0_can_be_moved(tmp_path):
    laspy = pytest.importorskip("laspy")
    points = surveyed(laspy, path := tmp_path / "a.las", "1.1")
    path.write_bytes(path.read_bytes()[:25] + b"\0" + path.read_bytes()[26:])
    np.testing.assert_allclose(
        laspy.read(moved(path, "b.las")).xyz, POSE(points), rtol=0, atol=1e-3
    )


def test_open3d_reads_our_xyzrgb_and_xyzn(tmp_path):
    o3d = pytest.importorskip("open3d", exc_type=ImportError)
    cloud = Cloud(POINTS, named((*NORMALS, *COLOURS), [*UNIT.T, *RGB.T]))
    for name, lost in (("a.xyzrgb", "nx, ny, nz"), ("a.xyzn", "red, green, blue")):
        with pytest.warns(UserWarning, match=f"left out {lost}"):
            write_cloud(cloud, tmp_path / name)
    coloured, directed = (
        o3d.io.read_point_cloud(str(tmp_path / n)) for n in ("a.xyzrgb", "a.xyzn")
    )
    np.testing.assert_allclose(np.asarray(coloured.colors), RGB / 255, atol=1e-6)
    np.testing.assert_allclose(np.asarray(directed.normals), UNIT)
    np.testing.assert_array_equal(read_cloud(tmp_path / "a.xyzrgb").colours(), RGB)


def e57_with_colours(path, scans):
    """Each scan is its brightest colour, and the one that its points have."""
    pye57 = pytest.importorskip("pye57")
    e57 = pye57.libe57
    with pye57.E57(str(path), "w") as file:
        image = file.image_file
        for brightest, colour in scans:
            scan, limits, prototype = (e57.StructureNode(image) for _ in range(3))
            arrays = named([f"cartesian{axis}" for axis in "XYZ"], POINTS.T.copy())
            for name in arrays:
                prototype.set(name, e57.FloatNode(image))
            for name in ("colorRed", "colorGreen", "colorBlue"):
                arrays[name] = np.full(30, float(colour))
                prototype.set(name, e57.IntegerNode(image, 0, 0, 65535))
                limits.set(f"{name}Minimum", e57.IntegerNode(image, 0))
                limits.set(f"{name}Maximum", e57.IntegerNode(image, brightest))
            points = e57.CompressedVectorNode(image, prototype, e57.VectorNode(image, True))
            scan.set("points", points)
            scan.set("colorLimits", limits)
            file.data3d.append(scan)
            buffers = e57.VectorSourceDestBuffer()
            for name, array in arrays.items():
                buffers.append(e57.SourceDestBuffer(image, name, array, 30, True, True))
            writer = points.writer(buffers)
            writer.write(30)
            writer.close()


@pytest.mark.parametrize(
    ("scans", "byte"),
    [
        ([(4095, 4000)], 249),
        ([(255, 200), (65535, 51400)], 200),
        ([(65535, 250)], 1),
        ([(255, 1)], 1),
    ],
)
def test_e57_obeys_its_colour_limits(tmp_path, scans, byte):
    e57_with_colours(tmp_path / "a.e57", scans)
    warnings.filterwarnings("ignore", ".*scanner poses")
    for source in (tmp_path / "a.e57", moved(tmp_path / "a.e57", "b.e57")):
        assert set(read_cloud(moved(source, "b.ply")).fields["green"]) == {byte}


def splats(shading=0):
    columns = [*np.roll(Rotation.random(30, RNG).as_quat(), 1, axis=1).T, *RNG.normal(size=(3, 30))]
    fields = named([*(f"rot_{i}" for i in range(4)), *(f"scale_{i}" for i in range(3))], columns)
    return Cloud(POINTS, fields | {f"f_rest_{i}": RNG.normal(size=30) for i in range(shading)})


def covariances(cloud):
    turns = Rotation.from_quat(cloud.stacked(["rot_1", "rot_2", "rot_3", "rot_0"])).as_matrix()
    axes = turns * np.exp(cloud.stacked(["scale_0", "scale_1", "scale_2"]))[:, None]
    return axes @ axes.swapaxes(1, 2)


@pytest.mark.parametrize(
    "transform",
    [
        RigidTransform(TURN.as_matrix(), [1, 2, 3], 2.5),
        AffineTransform([[2, 1, 0, 4], [0, -1, 0.5, 0], [0.3, 0, 0.5, 1], [0, 0, 0, 1]]),
        Warp(np.eye(4), POINTS[:4], UNIT[:4], 3),
    ],
)
def test_gaussian_splats_follow_the_move(tmp_path, transform):
    write_cloud(before := splats(), tmp_path / "a.ply")
    after, slopes = (
        read_cloud(moved(tmp_path / "a.ply", "b.ply", transform)),
        transform.jacobian(POINTS),
    )
    wanted = slopes @ covariances(before) @ slopes.swapaxes(1, 2)
    np.testing.assert_allclose(covariances(after), wanted, atol=1e-8)


def test_a_splat_looks_the_same_from_a_view_that_turned_with_it(tmp_path):
    def colours(cloud, view):
        polar, azimuth = np.arccos(view[2]), np.arctan2(view[1], view[0])
        basis = []
        for degree in (1, 2, 3):
            for order in range(-degree, degree + 1):
                value = harmonic(degree, abs(order), polar, azimuth)
                basis.append((value.imag if order < 0 else value.real) * (2**0.5 if order else 1))
        return cloud.stacked([f"f_rest_{i}" for i in range(45)]).reshape(30, 3, 15) @ basis

    harmonic = pytest.importorskip("scipy", "1.15").special.sph_harm_y
    before = splats(45)
    after = before.moved(POSE)
    np.testing.assert_allclose(colours(after, TURN.apply(UNIT[0])), colours(before, UNIT[0]))
    with pytest.warns(UserWarning, match="did not turn or move f_rest_0"):
        write_cloud(before.moved(Warp(np.eye(4), POINTS[:4], UNIT[:4], 3)), tmp_path / "a.ply")


def test_a_pcd_viewpoint_moves_with_the_points(tmp_path):
    header = "FIELDS x y z\nVIEWPOINT 1 2 3 0.6 0.8 0 0\nPOINTS 1\nDATA ascii\n"
    (tmp_path / "a.pcd").write_text(header + "1 2 4\n")
    line = moved(tmp_path / "a.pcd", "b.pcd").read_bytes().split(b"VIEWPOINT")[1]
    *place, w, x, y, z = map(float, line.split()[:7])
    np.testing.assert_allclose(place, POSE([1, 2, 3]))
    assert Rotation.from_quat([x, y, z, w]).approx_equal(
        TURN * Rotation.from_quat([0.8, 0, 0, 0.6])
    )
    with pytest.warns(UserWarning, match="left out the source's viewpoint"):
        moved(tmp_path / "a.pcd", "b.ply")


def test_ply_face_normals_turn_and_a_camera_is_named(tmp_path):
    floats = lambda *names: "".join(f"property float {name}\n" for name in names)  # noqa: E731
    (tmp_path / "a.ply").write_text(
        f"ply\nformat ascii 1.0\nelement vertex 3\n{floats(*'xyz')}element face 1\n"
        f"property list uchar int vertex_indices\n{floats(*NORMALS)}"
        f"element camera 1\n{floats('view_px', 'view_py')}end_header\n"
        "0 0 0\n1 0 0\n0 1 0\n3 0 1 2 0 0 1\n4 5\n"
    )
    with pytest.warns(UserWarning, match="did not turn or move the camera element's view_px"):
        out = moved(tmp_path / "a.ply", "b.ply")
    normal = struct.unpack("<3f", out.read_bytes()[-20:-8])
    np.testing.assert_allclose(normal, TURN.apply([0, 0, 1]), atol=1e-6)


@pytest.mark.parametrize("names", ["vx,vy,vz", "qx,qy,qz,qw", "yaw", "x_end,y_end"])
def test_directions_that_stay_behind_are_named(tmp_path, names):
    values = ",0.5" * len(names.split(","))
    (tmp_path / "a.csv").write_text(f"x,y,z,flux,{names}\n1.5,2.5,3.5,4.5{values}\n")
    with pytest.warns(UserWarning, match=f"did not turn or move {names.replace(',', ', ')} with"):
        moved(tmp_path / "a.csv", "b.csv")


FULL_DISK = """
import resource, signal, sys, numpy, zacreg
points = numpy.random.default_rng(0).random((20_000, 3))
for name in sys.argv[1:]:
    zacreg.write_points(name, points[:5])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
for name in sys.argv[1:]:
    try:
        zacreg.write_points(name, points)
    except zacreg.InputError as error:
        print(error)
"""


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files, as only POSIX can")
def test_a_full_disk_is_an_error_that_loses_nothing(tmp_path):
    from zacreg.io.formats import FORMATS, check_format

    names = []
    for name in (f"a.{kind}" for kind in [*FORMATS, "csv.gz"] if kind != "stl"):
        try:
            check_format(Cloud(np.eye(4, 3)), name)
            names.append(name)
        except InputError:
            continue
    run = subprocess.run(
        [sys.executable, "-c", FULL_DISK, *names], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0
    assert [line.split(":")[0] for line in run.stdout.splitlines()] == [
        f"cannot write {name}" for name in names
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(names)
    with warnings.catch_warnings(action="ignore"):
        assert {len(zacreg.read_points(tmp_path / name)) for name in names} == {5}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has files with no name")
@pytest.mark.parametrize(("ending", "nameless"), [("SIGTERM", False), ("SIGKILL", True)])
def test_a_terminated_write_leaves_no_scratch_file(tmp_path, ending, nameless):
    code = (
        "import signal; from zacreg.core.atomic import replacing\n"
        f"with replacing('a.txt', {nameless}) as scratch:\n"
        f"    scratch.write_text('half'); signal.raise_signal(signal.{ending})"
    )
    (tmp_path / "a.txt").write_text("old")
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
    assert run.returncode == -getattr(signal, ending)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_other_forms_of_a_matrix(tmp_path):
    matrix = POSE.matrix
    for form in (
        matrix[:3],
        matrix.reshape(1, 16),
        matrix[:3].reshape(1, 12),
        matrix.reshape(16, 1),
    ):
        np.savetxt(tmp_path / "m.txt", form)
        np.save(tmp_path / "m.npy", form)
        for name in ("m.txt", "m.npy"):
            np.testing.assert_allclose(zacreg.load_transform(tmp_path / name).matrix, matrix)
    (tmp_path / "m.json").write_text(str(SHIFT.matrix[:2].astype(int).tolist()))
    np.testing.assert_array_equal(zacreg.load_transform(tmp_path / "m.json").matrix, SHIFT.matrix)
    np.savetxt(tmp_path / "m.txt", matrix.T.reshape(1, 16), delimiter=",")
    with pytest.warns(UserWarning, match="column by column"):
        np.testing.assert_allclose(zacreg.load_transform(tmp_path / "m.txt").matrix, matrix)
