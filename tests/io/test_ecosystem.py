"""Other libraries' objects in, and our matrices and files out, with the real libraries."""

import subprocess
import sys

import numpy as np
import pytest

import zacreg
from zacreg import InputError, shapes
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.io.points import as_points

POINTS = np.random.default_rng(0).uniform(0, 1, (40, 3))
POSE = shapes.true_pose("scan")


@pytest.fixture
def o3d():
    return pytest.importorskip("open3d", exc_type=ImportError)


def legacy(o3d, points):
    return o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))


def test_open3d_clouds_and_meshes(o3d):
    cloud = legacy(o3d, POINTS)
    mesh = o3d.geometry.TriangleMesh(cloud.points, o3d.utility.Vector3iVector([[0, 1, 2]]))
    tensor_cloud = o3d.t.geometry.PointCloud(o3d.core.Tensor(POINTS))
    tensor_mesh = o3d.t.geometry.TriangleMesh.from_legacy(mesh, o3d.core.float64)
    for given in (cloud, mesh, tensor_cloud, tensor_mesh, cloud.points, o3d.core.Tensor(POINTS)):
        np.testing.assert_array_equal(as_points(given, "src"), POINTS)
    for empty in (o3d.geometry.PointCloud(), o3d.t.geometry.PointCloud()):
        with pytest.raises(InputError, match="src is empty"):
            as_points(empty, "src")


def test_the_matrix_drops_into_open3d(o3d):
    src, dst = legacy(o3d, POINTS), legacy(o3d, POSE(POINTS))
    src.transform(zacreg.register(src, dst).transform.matrix)
    np.testing.assert_allclose(np.asarray(src.points), POSE(POINTS), atol=1e-6)


@pytest.mark.parametrize("suffix", ["ply", "pcd"])
@pytest.mark.parametrize("origin", [0, 5.8e6])
def test_files_to_and_from_open3d(o3d, tmp_path, suffix, origin):
    cloud = legacy(o3d, POINTS)
    cloud.colors = o3d.utility.Vector3dVector((POINTS * 255).round() / 255)
    cloud.estimate_normals()
    o3d.io.write_point_cloud(str(tmp_path / f"a.{suffix}"), cloud, compressed=True)
    shift = zacreg.RigidTransform(np.eye(3), [origin, 0, 0])
    ours = read_cloud(tmp_path / f"a.{suffix}").moved(shift)
    for out in ("b.ply", "b.pcd"):
        write_cloud(ours, tmp_path / out)
        back = o3d.io.read_point_cloud(str(tmp_path / out))
        np.testing.assert_allclose(np.asarray(back.points), shift(POINTS), rtol=0, atol=1e-6)
        np.testing.assert_allclose(np.asarray(back.colors), np.asarray(cloud.colors))
        np.testing.assert_allclose(np.asarray(back.normals), np.asarray(cloud.normals), atol=1e-6)


def test_the_matrix_drops_into_scikit_image():
    transform = pytest.importorskip("skimage.transform")
    result = zacreg.register(shapes.path("clutter_src"), str(shapes.path("clutter_dst")))
    theirs = transform.SimilarityTransform(matrix=result.transform.matrix)
    np.testing.assert_allclose(theirs(shapes.load("clutter_src")), result.aligned, atol=1e-12)


def test_trimesh_objects():
    trimesh = pytest.importorskip("trimesh")
    box = trimesh.creation.box()
    np.testing.assert_array_equal(as_points(trimesh.PointCloud(POINTS), "src"), POINTS)
    for given in (box, box.vertices, trimesh.Scene(box)):
        np.testing.assert_array_equal(as_points(given, "src"), box.vertices)


def test_pandas_frames():
    pd = pytest.importorskip("pandas")
    x, y, z = POINTS.T
    named = pd.DataFrame({"id": range(40), "Z": z, "label": "a", "X": x, "Y": y})
    survey = pd.DataFrame({"northing": y, "easting": x, "elevation": z}).convert_dtypes()
    for frame in (named, survey, pd.DataFrame(POINTS)):
        np.testing.assert_array_equal(as_points(frame, "src"), POINTS)
    survey.loc[0, "easting"] = pd.NA
    assert np.isnan(as_points(survey, "src")[0, 0])
    with pytest.raises(InputError, match="columns of src, a, b, c, d"):
        as_points(pd.DataFrame({"a": x, "b": y, "c": z, "d": z}), "src")


def test_importing_and_reading_load_no_heavy_library():
    code = (
        "import sys, zacreg, zacreg.cli; assert 'numpy' not in sys.modules;"
        "import zacreg.io.objects; zacreg.shapes.load('cat');"
        "heavy = {'open3d', 'trimesh', 'pandas', 'matplotlib', 'llvmlite', 'scipy', 'laspy'};"
        "print(sorted(heavy & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
