"""Meshes against their libraries, and as 3D Slicer saves them."""

import warnings

import numpy as np
import pytest
from samples import FACES, FLIP, POINTS, POSE, RGB, TURN, UNIT, lines, moved, volume

import zacreg
from zacreg import InputError
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import COLOURS, NORMALS
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.io.points import as_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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


@pytest.mark.parametrize("suffix", ["glb", "gltf", "vtk", "vtp", "vtu"])
def test_meshes_keep_their_colours_and_normals(tmp_path, suffix):
    pytest.importorskip("trimesh" if suffix[0] == "g" else "vtkmodules")
    fields = dict(zip((*NORMALS, *COLOURS), [*UNIT.T, *RGB.T], strict=True))
    write_cloud(Cloud(POINTS, fields, Lists.of_equal_rows(FACES)), tmp_path / f"a.{suffix}")
    found = read_cloud(moved(moved(tmp_path / f"a.{suffix}", f"b.{suffix}"), "c.ply"))
    np.testing.assert_allclose(found.normals(), (TURN * TURN).apply(UNIT), atol=1e-6)
    np.testing.assert_array_equal(found.colours(), RGB)
    np.testing.assert_array_equal(found.faces.triangles(), FACES)


def slicer_model(path, space="RAS"):
    """Written by VTK, as 3D Slicer has it write."""
    pytest.importorskip("vtkmodules")
    from vtkmodules import vtkIOGeometry, vtkIOLegacy, vtkIOPLY, vtkIOXML
    from vtkmodules.vtkCommonCore import vtkStringArray
    from vtkmodules.vtkFiltersSources import vtkConeSource

    (cone := vtkConeSource(center=(30, 40, 50), capping=False)).Update()
    data, header = cone.GetOutput(), f"3D Slicer output. SPACE={space}"
    if path.suffix == ".obj":
        path.write_text(
            f"# {header}\n" + "".join(f"v {x} {y} {z}\n" for x, y, z in POINTS) + "f 1 2 3"
        )
        return path
    if path.suffix == ".vtp":
        writer, array = vtkIOXML.vtkXMLPolyDataWriter(), vtkStringArray(name="SPACE")
        array.InsertNextValue(space)
        data.GetFieldData().AddArray(array)
    elif path.suffix == ".ply":
        (writer := vtkIOPLY.vtkPLYWriter()).AddComment(f"SPACE={space}")
    else:
        stl = path.suffix == ".stl"
        writer = vtkIOGeometry.vtkSTLWriter() if stl else vtkIOLegacy.vtkPolyDataWriter()
        writer.SetHeader(header)
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    writer.Write()
    return path


def space_for_slicer(path):
    """Where Slicer looks: an array of XML, or else the header."""
    if path.suffix in (".vtp", ".vtu"):
        from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

        (reader := vtkXMLGenericDataObjectReader(file_name=str(path))).Update()
        array = reader.GetOutput().GetFieldData().GetAbstractArray("SPACE")
        return array.GetValue(0) if array else "LPS"
    return "RAS" if b"SPACE=RAS" in path.read_bytes()[:160] else "LPS"


@pytest.mark.parametrize("source", ["vtk", "vtp", "stl", "ply", "obj"])
def test_a_ras_model_stays_ras(tmp_path, source):
    with pytest.warns(UserWarning, match="saved it as RAS"):
        cloud = read_cloud(slicer_model(tmp_path / f"a.{source}")).moved(POSE)
    for target in ("vtk", "vtp", "vtu", "stl", "ply", "obj"):
        write_cloud(cloud, out := tmp_path / f"b.{target}")
        assert space_for_slicer(out) == "RAS", target
    with pytest.warns(UserWarning, match="left out SPACE=RAS"):
        write_cloud(cloud, tmp_path / "b.off")
    for name in ("b.fcsv", "b.mrk.json"):
        with pytest.warns(UserWarning, match="left out faces"):
            write_cloud(cloud, tmp_path / name)
        assert (zacreg.read_points(tmp_path / name) == cloud.points * FLIP).all()


@pytest.mark.parametrize(("src", "dst"), [("RAS", "LPS"), ("LPS", "RAS")])
@pytest.mark.parametrize("suffix", ["vtp", "ply"])
def test_an_aligned_model_takes_its_targets_space(tmp_path, cli, suffix, src, dst):
    files = (slicer_model(tmp_path / f"{space}.{suffix}", space) for space in (src, dst))
    with warnings.catch_warnings(action="default"):
        cli("fit", *files, "--no-outliers", "-o", out := tmp_path / f"out.{suffix}")
    assert space_for_slicer(out) == dst


@pytest.mark.parametrize("end", ["end solid", "END SOLID part 1", "end\tsolid\n\n"])
def test_other_ends_of_an_stl_file(tmp_path, end):
    corners = "".join(f"vertex {x} {y} {z}\n" for x, y, z in POINTS[:3])
    text = f"solid\nfacet normal 0 0 1\nouter loop\n{corners}end loop\nend facet\n"
    (tmp_path / "a.stl").write_text(text + end)
    assert (zacreg.read_points(tmp_path / "a.stl") == POINTS[:3]).all()
