"""glTF against its specification, and against trimesh and VTK."""

import base64
import gzip
import json

import numpy as np
import pytest
from samples import POINTS, POSE, RGB, TURN, UNIT, moved, volume

import zacreg
from zacreg import InputError, RigidTransform
from zacreg.io.formats import read_cloud
from zacreg.io.points import as_mesh, as_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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


def test_compressed_gltf_is_refused(tmp_path):
    (tmp_path / "a.gltf").write_text('{"extensionsRequired": ["KHR_draco_mesh_compression"]}')
    with pytest.raises(InputError, match="draco"):
        zacreg.read_points(tmp_path / "a.gltf")


TYPES = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
SHAPES = {1: "SCALAR", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


class File:
    """A glTF file, put together by hand."""

    def __init__(self, folder):
        self.path, self.data = folder / "a.gltf", b""
        self.root = {"asset": {"version": "2.0"}, "accessors": [], "bufferViews": []}

    def view(self, values, **more):
        place = {"buffer": 0, "byteOffset": len(self.data), "byteLength": values.nbytes}
        self.root["bufferViews"].append(place | more)
        self.data += values.tobytes() + bytes(-values.nbytes % 4)
        return len(self.root["bufferViews"]) - 1

    def add(self, values, kind="f4", **more):
        values = np.asarray(values).astype(kind).reshape(len(values), -1)
        accessor = {"componentType": TYPES[kind], "count": len(values)}
        accessor["type"] = SHAPES[values.shape[1]]
        if values.shape[1] == 3 and values.itemsize < 4:  # Vertices start at multiples of 4 bytes.
            padded = np.pad(values, [(0, 0), (0, 1)])
            accessor["bufferView"] = self.view(padded, byteStride=4 * values.itemsize)
        else:
            accessor["bufferView"] = self.view(values)
        self.root["accessors"].append(accessor | more)
        return len(self.root["accessors"]) - 1

    def sparse(self, rows, values):
        indices = {"bufferView": self.view(np.array(rows, "u2")), "componentType": TYPES["u2"]}
        values = {"bufferView": self.view(np.array(values, "f4"))}
        return {"count": len(rows), "indices": indices, "values": values}

    def save(self, primitive, uri=None, mesh=(), **root):
        uri = uri or "data:application/octet-stream;base64," + base64.b64encode(self.data).decode()
        self.root |= {"buffers": [{"byteLength": len(self.data), "uri": uri}]}
        self.root |= {"meshes": [{"primitives": [primitive], **dict(mesh)}], "nodes": [{"mesh": 0}]}
        self.path.write_text(json.dumps(self.root | {"scenes": [{"nodes": [0]}]} | root))
        return self.path

    def plain(self):
        return {"attributes": {"POSITION": self.add(POINTS)}}


@pytest.fixture
def file(tmp_path):
    return File(tmp_path)


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2"])
@pytest.mark.parametrize("normalized", [False, True])
def test_quantised_positions(file, kind, normalized):
    low, high = np.iinfo(kind).min, np.iinfo(kind).max
    stored = np.array([[low, 0, high], [high, low, 0], [0, high, 0]])
    primitive = {"attributes": {"POSITION": file.add(stored, kind, normalized=normalized)}}
    path = file.save(primitive, extensionsRequired=["KHR_mesh_quantization"])
    assert (zacreg.read_points(path) == (np.sign(stored) if normalized else stored)).all()


@pytest.mark.parametrize("has_base", [False, True])
def test_sparse_positions(file, has_base):
    index = file.add(POINTS, sparse=file.sparse([2, 7], [[1, 2, 3], [4, 5, 6]]))
    if not has_base:
        del file.root["accessors"][index]["bufferView"]
    wanted = POINTS * has_base
    wanted[[2, 7]] = [1, 2, 3], [4, 5, 6]
    assert (zacreg.read_points(file.save({"attributes": {"POSITION": index}})) == wanted).all()


@pytest.mark.parametrize(
    ("mode", "faces"),
    [(0, None), (2, None), (5, [[4, 3, 2], [2, 3, 1]]), (6, [[4, 3, 2], [4, 2, 1]])],
)
def test_strips_fans_and_lines(file, mode, faces):
    primitive = file.plain() | {"mode": mode, "indices": file.add([4, 3, 2, 1], "u1")}
    cloud = read_cloud(file.save(primitive))
    assert (cloud.points == POINTS).all() and (cloud.faces and cloud.faces.rows()) == faces


def test_a_nodes_morph_weights_replace_its_meshes(file):
    primitive = file.plain() | {"targets": [{"POSITION": file.add(v)} for v in (UNIT, RGB)]}
    nodes = [{"mesh": 0, "children": [1]}, {"mesh": 0, "weights": [0, 0.25]}]
    found = zacreg.read_points(file.save(primitive, mesh={"weights": [0.5, 0]}, nodes=nodes))
    np.testing.assert_allclose(found, np.r_[POINTS + UNIT / 2, POINTS + RGB / 4], atol=1e-6)


def skinned(file):
    """Two joints. The file, and where its points belong."""
    share = np.linspace(0, 1, 12)[:, None]
    primitive = file.plain()
    primitive["attributes"]["JOINTS_0"] = file.add([[0, 1, 0, 0]] * 12, "u2")
    primitive["attributes"]["WEIGHTS_0"] = file.add(np.c_[1 - share, share, np.zeros((12, 2))])
    bind = RigidTransform(np.eye(3), [0, -1, 0])
    skin = {"joints": [1, 2], "inverseBindMatrices": file.add([np.eye(4), bind.matrix.T])}
    nodes = [
        {"mesh": 0, "skin": 0, "translation": [90, 0, 0]},
        {"children": [2], "translation": [0, 0, 2]},
        {"translation": POSE.translation.tolist(), "rotation": TURN.as_quat().tolist()},
    ]
    path = file.save(primitive, nodes=nodes, skins=[skin], scenes=[{"nodes": [0, 1]}], scene=0)
    return path, (1 - share) * POINTS + share * POSE(bind(POINTS)) + [0, 0, 2]


def test_a_skin_follows_its_joints_and_not_its_node(file):
    path, wanted = skinned(file)
    np.testing.assert_allclose(zacreg.read_points(path), wanted, atol=1e-5)


def test_vtk_puts_a_skin_in_the_same_place(file):
    reader = pytest.importorskip("vtkmodules.vtkIOGeometry").vtkGLTFReader()
    reader.SetFileName(str(path := skinned(file)[0]))
    reader.Update()
    (parts := reader.GetOutput().NewIterator()).InitTraversal()
    theirs = as_points(parts.GetCurrentDataObject(), "theirs")
    np.testing.assert_allclose(zacreg.read_points(path), theirs, atol=1e-4)


def test_meshes_on_cameras_and_lights_and_only_those_of_the_shown_scene(file):
    light = {"KHR_lights_punctual": {"light": 0}}
    nodes = [
        {"mesh": 0},
        {"mesh": 0, "camera": 0, "name": "world", "scale": [-1, 1, 1], "children": [2]},
        {"mesh": 0, "extensions": light, "name": "world", "translation": [1, 0, 0]},
    ]
    scenes = [{"nodes": [0]}, {"nodes": [1]}]
    cloud = read_cloud(file.save(file.plain(), nodes=nodes, scenes=scenes, scene=1))
    assert (cloud.points == np.r_[POINTS, POINTS + np.array([1, 0, 0])] * [-1, 1, 1]).all()
    assert cloud.faces.rows()[0] == [2, 1, 0]


def test_instances(file):
    instances = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": file.add(RGB[:2])}}}
    nodes = [{"mesh": 0, "scale": [2, 2, 2], "extensions": instances}]
    found = zacreg.read_points(file.save(file.plain(), nodes=nodes))
    assert (found == 2 * np.r_[POINTS + RGB[0], POINTS + RGB[1]]).all()


@pytest.mark.parametrize(
    ("uri", "name"),
    [("my%20scan.bin", "my scan.bin"), ("%C3%A9+1.bin", "é+1.bin"), ("50%25.bin", "50%25.bin")],
)
def test_escaped_names(file, tmp_path, uri, name):
    path = file.save(file.plain(), uri)
    with pytest.raises(InputError, match="is missing"):
        zacreg.read_points(path)
    (tmp_path / name).write_bytes(file.data)
    (tmp_path / "a.gltf.gz").write_bytes(gzip.compress(path.read_bytes()))
    for each in (path, tmp_path / "a.gltf.gz"):
        assert (zacreg.read_points(each) == POINTS).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"nodes": [{"mesh": 0, "children": [0]}]}, "is its own"),
        ({"nodes": [{"mesh": -1}]}, "number -1 of 1 meshes"),
        ({"bufferViews": [{"buffer": 0, "byteLength": 100}]}, "cut off"),
        ({"asset": {"version": "1.0"}}, "glTF 1.0"),
        ({"uri": "/scan.bin"}, "only relative"),
    ],
)
def test_what_cannot_be_read_is_named(file, change, cause):
    with pytest.raises(InputError, match=cause):
        zacreg.read_points(file.save(file.plain(), **change))
