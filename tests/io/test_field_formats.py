"""The formats of medicine, biology, graphics, surveying and offices, against their libraries."""

import gzip
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import InputError, RigidTransform
from zacreg.batch.manifest import read_manifest
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import COLOURS, NORMALS
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.io.points import as_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-5, 5, (12, 3)).astype(np.float32).astype(float)
UNIT = Rotation.random(12, RNG).apply([0, 0, 1])
RGB = RNG.integers(0, 256, (12, 3), np.uint8)
FACES = np.arange(12).reshape(-1, 3)
TURN = Rotation.from_rotvec([0.4, 1, -2])
POSE = RigidTransform(TURN.as_matrix(), [5, 8, 3])
FLIP = np.array([-1, -1, 1])


def moved(path, out, transform=POSE, columns=None):
    write_cloud(read_cloud(path, columns).moved(transform), path.with_name(out))
    return path.with_name(out)


def lines(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in np.asarray(rows).tolist())


def volume(points, triangles):
    """Of a closed surface whose faces turn outwards."""
    return np.linalg.det(points[triangles]).sum() / 6


@pytest.mark.parametrize("suffix", ["vtk", "vtp"])
def test_vtk_surfaces_with_strips_normals_and_vectors(tmp_path, suffix):
    pytest.importorskip("vtkmodules")
    from vtkmodules import vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import vtk_to_numpy

    (tmp_path / "a.vtk").write_text(
        f"# vtk DataFile Version 3.0\nbone\nASCII\nDATASET POLYDATA\n"
        f"POINTS 12 double\n{lines(POINTS)}"
        "POLYGONS 1 5\n4 0 1 2 3\nTRIANGLE_STRIPS 1 5\n4 4 5 6 7\n"
        f"CELL_DATA 2\nNORMALS facing double\n{lines(UNIT[:2])}"
        f"POINT_DATA 12\nNORMALS out double\n{lines(UNIT)}VECTORS wind double\n{lines(2 * UNIT)}"
        f"SCALARS thickness int\nLOOKUP_TABLE default\n{lines(RGB[:, :1])}"
    )
    out = moved(tmp_path / "a.vtk", f"b.{suffix}")
    reader = vtkIOXML.vtkXMLPolyDataReader() if suffix == "vtp" else vtkIOLegacy.vtkPolyDataReader()
    reader.SetFileName(str(out))
    reader.Update()
    data = reader.GetOutput()
    own = data.GetPointData()
    for array, wanted in (
        (own.GetNormals(), TURN.apply(UNIT)),
        (own.GetVectors(), TURN.apply(2 * UNIT)),
        (own.GetArray("thickness"), RGB[:, 0]),
        (data.GetCellData().GetNormals(), TURN.apply(UNIT[:2])),
    ):
        np.testing.assert_allclose(vtk_to_numpy(array), wanted)
    assert own.GetNormals().GetName() == "out"
    for given in (out, data):
        points, triangles, _ = as_mesh(given, "src")
        np.testing.assert_array_equal(points, POSE(POINTS))
        assert len(triangles) == 4 and set(triangles.ravel()) == set(range(8))


@pytest.mark.parametrize("suffix", ["vtk", "vtu"])
def test_a_volume_gives_its_outer_faces(tmp_path, suffix):
    meshio, _ = pytest.importorskip("meshio"), pytest.importorskip("vtkmodules")
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    points = np.array([[*corner, z] for z in (0, 1, 2) for corner in square] + [[0, 0, 3]], float)
    cells = [("hexahedron", [range(8), range(4, 12)]), ("pyramid", [range(8, 13)])]
    mesh = meshio.Mesh(points, [(kind, np.array(rows)) for kind, rows in cells])
    mesh.write(path := tmp_path / f"a.{suffix}")
    for given in (mesh, path):
        found, triangles, _ = as_mesh(given, "src")
        np.testing.assert_array_equal(found, points)
        assert len(triangles) == 22 and volume(found, triangles) == pytest.approx(2 + 1 / 3)
    back = meshio.read(moved(path, f"b.{suffix}"))
    np.testing.assert_array_equal(back.points, POSE(points))
    assert [(block.type, len(block)) for block in back.cells] == [("hexahedron", 2), ("pyramid", 1)]


def test_a_damaged_legacy_vtk_file_is_an_error(tmp_path):
    pytest.importorskip("vtkmodules")
    write_cloud(Cloud(POINTS, faces=Lists.of_equal_rows(FACES)), path := tmp_path / "a.vtk")
    sound = path.read_bytes()
    count = sound.index(b"POLYGONS 4 16\n") + 14
    for byte in (b"\x7f", b"\xff"):  # The first face's count of corners.
        path.write_bytes(sound[:count] + byte + sound[count + 1 :])
        with pytest.raises(InputError, match="damaged"):
            zacreg.read_points(path)


def test_laspy_objects():
    laspy = pytest.importorskip("laspy")
    data = laspy.create()
    data.xyz = POINTS
    for given in (data, data.points):
        np.testing.assert_allclose(as_mesh(given, "src")[0], POINTS, atol=0.005)


@pytest.mark.parametrize("suffix", ["glb", "gltf"])
def test_gltf_nodes_take_their_places(tmp_path, suffix):
    trimesh = pytest.importorskip("trimesh")
    scene, box = trimesh.Scene(), trimesh.creation.box()
    scene.add_geometry(box, node_name="first", transform=POSE.matrix)
    scene.graph.update("second", "first", matrix=np.diag([2.0, 2, 2, 1]), geometry="geometry_0")
    scene.export(tmp_path / f"a.{suffix}")
    points, triangles, _ = as_mesh(tmp_path / f"a.{suffix}", "src")
    np.testing.assert_allclose(points, POSE(np.vstack([box.vertices, 2 * box.vertices])))
    assert volume(points, triangles) == pytest.approx(9)
    with pytest.warns(UserWarning, match="left out the source's division into parts"):
        out = moved(tmp_path / f"a.{suffix}", f"b.{suffix}")
    back = trimesh.load(out, process=False).to_geometry()
    np.testing.assert_allclose(back.triangles, POSE(points)[triangles], atol=1e-5)


@pytest.mark.parametrize("suffix", ["glb", "gltf", "vtk", "vtp", "vtu"])
def test_meshes_keep_their_colours_and_normals(tmp_path, suffix):
    pytest.importorskip("trimesh" if suffix[0] == "g" else "vtkmodules")
    fields = dict(zip((*NORMALS, *COLOURS), [*UNIT.T, *RGB.T], strict=True))
    write_cloud(Cloud(POINTS, fields, Lists.of_equal_rows(FACES)), tmp_path / f"a.{suffix}")
    found = read_cloud(moved(moved(tmp_path / f"a.{suffix}", f"b.{suffix}"), "c.ply"))
    np.testing.assert_allclose(found.normals(), (TURN * TURN).apply(UNIT), atol=1e-6)
    np.testing.assert_array_equal(found.colours(), RGB)
    np.testing.assert_array_equal(found.faces.triangles(), FACES)


def test_compressed_gltf_is_refused(tmp_path):
    pytest.importorskip("trimesh")
    (tmp_path / "a.gltf").write_text('{"extensionsRequired": ["KHR_draco_mesh_compression"]}')
    with pytest.raises(InputError, match="draco"):
        zacreg.read_points(tmp_path / "a.gltf")


def test_ptx_scans_take_their_poses_and_keep_their_grids(tmp_path):
    rows = np.c_[POINTS, np.full(12, 0.25), RGB].astype(object)
    rows[:, 4:], rows[3] = RGB, 0
    scanner = "0 0 0\n" + lines(np.eye(3))
    text = "".join(f"3\n4\n{scanner}{lines(m.T)}{lines(rows)}" for m in (np.eye(4), POSE.matrix))
    (tmp_path / "a.ptx").write_text(text)
    wanted = np.vstack([POINTS, POSE(POINTS)])
    wanted[[3, 15]] = np.nan
    np.testing.assert_allclose(zacreg.read_points(tmp_path / "a.ptx"), wanted)
    out = moved(tmp_path / "a.ptx", "b.ptx")
    np.testing.assert_allclose(zacreg.read_points(out), POSE(wanted), atol=1e-7)
    written = out.read_text().splitlines()
    np.testing.assert_allclose(np.loadtxt(written[2:3]), POSE.translation)
    np.testing.assert_allclose(np.loadtxt(written[10:22]), rows.astype(float), atol=1e-7)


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


def test_a_workbook_changes_only_in_its_coordinates(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active["A1"] = "Read me"
    sheet = book.create_sheet("Survey")
    for row in (["Bridge"], [], [None, "Name", "Northing", "Easting", "Height", "Twice"]):
        sheet.append(row)
    for x, y, z in POINTS.tolist():
        sheet.append([None, "007", y, x, z, "=2*C4"])
    book.save(path := tmp_path / "a.xlsx")
    np.testing.assert_allclose(zacreg.read_points(path), POINTS)
    back = openpyxl.load_workbook(moved(path, "b.xlsx"))
    rows = list(back["Survey"].iter_rows(min_row=4, values_only=True))
    np.testing.assert_allclose([(x, y, z) for _, _, y, x, z, _ in rows], POSE(POINTS))
    assert (rows[0][1], rows[0][5], back.active["A1"].value) == ("007", "=2*C4", "Read me")
    book.copy_worksheet(sheet)["D5"] = "=1+1"
    book.save(path)
    with pytest.warns(UserWarning, match="took sheet Survey, not Survey Copy"):
        zacreg.read_points(path)
    with pytest.raises(InputError, match="without their values"):
        zacreg.read_points(path, columns="sheet=3")


def test_labels_stay_text_in_a_new_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    (tmp_path / "a.csv").write_text("x,y,z,=a,code,id\n1.5,2.5,3.5,=1+2,007,1234567890123456789\n")
    header, row = openpyxl.load_workbook(moved(tmp_path / "a.csv", "b.xlsx")).active.rows
    assert [cell.value for cell in row[3:]] == ["=1+2", "007", "1234567890123456789"]
    assert {cell.data_type for cell in header + row[3:]} == {"s"}


def test_a_manifest_may_be_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in (["Parts"], ["part", "Source", "Target"], [7, "a, b.ply", "c.csv.gz"]):
        book.active.append(row)
    book.save(tmp_path / "pairs.xlsx")
    (row,) = read_manifest(tmp_path / "pairs.xlsx")
    assert (row.line, row.labels) == (3, {"part": "7"})
    assert row.files == {"src": "a, b.ply", "dst": "c.csv.gz"}


def test_parquet_keeps_its_other_columns(tmp_path):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    whole = POINTS.round().astype(int)
    frame = pd.DataFrame(whole[:, ::-1], columns=[*"zyx"], index=[*"abcdefghijkl"], dtype="Int64")
    frame["id"] = pd.array([2**62 + 1, None] * 6, "Int64")
    frame["kind"], frame["when"] = pd.Categorical(["a", "b"] * 6), pd.Timestamp("2020-01-01")
    frame["normal"] = list(UNIT)
    frame.to_parquet(tmp_path / "a.parquet")
    back = pd.read_parquet(moved(tmp_path / "a.parquet", "b.parquet"))
    np.testing.assert_array_equal(back[[*"xyz"]], POSE(whole))
    np.testing.assert_allclose(np.stack(back["normal"]), TURN.apply(UNIT))
    pd.testing.assert_frame_equal(back[["id", "kind", "when"]], frame[["id", "kind", "when"]])


@pytest.mark.parametrize("count", [3, 12])
def test_mat_7_3(tmp_path, count):
    hdf5storage = pytest.importorskip("hdf5storage")
    bone = {"vertices": POINTS[:count], "faces": FACES[: count // 3] + 1.0, "name": "femur"}
    options = {"format": "7.3", "store_python_metadata": False}
    hdf5storage.savemat(str(tmp_path / "a.mat"), {"bone": bone, "step": 2.0}, **options)
    points, triangles, _ = as_mesh(tmp_path / "a.mat", "src")
    np.testing.assert_array_equal(points, POINTS[:count])
    np.testing.assert_array_equal(triangles, FACES[: count // 3])
    found = zacreg.read_points(moved(tmp_path / "a.mat", "b.mat"))
    np.testing.assert_array_equal(found, POSE(POINTS[:count]))


def test_gzipped_text(tmp_path):
    data = gzip.compress(
        ("z,y,x,id\n" + lines(POINTS[:, ::-1], ",").replace("\n", ",07\n")).encode()
    )
    (path := tmp_path / "a.CSV.gz").write_bytes(data)
    np.testing.assert_array_equal(zacreg.read_points(path), POINTS)
    text = gzip.decompress(moved(path, "b.csv.gz").read_bytes()).decode()
    assert text.startswith("z,y,x,id\n") and text.count(",07\n") == 12
    path.write_bytes(data[:-9])
    with pytest.raises(InputError, match="cut off"):
        zacreg.read_points(path)
