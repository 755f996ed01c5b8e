"""Distances, covariance, and transforms for other tools, each against an independent answer."""

import json
import pickle

import numpy as np
import pytest
from scenes import gap, random_pose
from scipy.optimize import least_squares
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import AffineTransform, InputError
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.formats import read_cloud, write_cloud

CAT = zacreg.shapes.load("cat")


def solid():
    """A convex part with sharp edges, wound outward."""
    hull = ConvexHull(np.random.default_rng(0).normal(size=(7, 3)) * [3, 2, 1])
    a, b, c = hull.points[hull.simplices.T]
    outward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1) > 0
    faces = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])
    return Cloud(hull.points, faces=Lists.of_equal_rows(faces)), hull.equations


def scan_of(mesh, rng, count=3000):
    corners = mesh.points[mesh.faces.triangles()]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2)), axis=1)
    chosen = rng.choice(len(areas), count, p=areas / areas.sum())
    points = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(3), count), corners[chosen])
    return points + rng.normal(0, 0.002, points.shape)


def volume(mesh):
    return np.linalg.det(mesh.points[mesh.faces.triangles()]).sum() / 6


def test_distances_to_a_mesh_are_signed_even_beside_sharp_edges():
    rng, (mesh, planes) = np.random.default_rng(1), solid()
    src = np.vstack([scan_of(mesh, rng), rng.normal(0, 2, (500, 3)), [np.nan] * 3])
    with pytest.warns(UserWarning, match="left out 1"):
        result = zacreg.register(src, mesh, init=np.eye(4))
    heights = (result.aligned[:-1] @ planes[:, :3].T + planes[:, 3]).max(axis=1)
    distances = result.distances[:-1]
    assert np.isnan(result.distances[-1]) and (np.sign(distances) == np.sign(heights)).all()
    np.testing.assert_allclose(distances[heights < 0], heights[heights < 0], atol=1e-6)
    assert (distances >= heights - 1e-6).all()


def test_distances_to_a_scan_are_to_its_surface_and_to_loose_points_to_the_nearest():
    rng = np.random.default_rng(2)
    dst, src = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in rng.normal(size=(2, 4000, 3)))
    fixed = {"max_rotation": 0, "max_shift": 0, "scale": False, "effort": "quick"}
    np.testing.assert_allclose(
        np.median(zacreg.register(1.01 * src, dst, **fixed).distances), 0.01, rtol=0.1
    )
    loose = rng.random((2, 200, 2))
    result = zacreg.register(*loose, **fixed)
    np.testing.assert_allclose(result.distances, KDTree(loose[1]).query(loose[0])[0], atol=1e-6)


def test_a_pickle_keeps_the_distances_and_not_the_target():
    dst = np.vstack([CAT, np.random.default_rng(0).random((30_000, 2)) + 5])
    result = zacreg.register(CAT, dst, init=np.eye(3))
    stored = pickle.dumps(result)
    assert len(stored) < 0.7 * dst.nbytes
    assert (pickle.loads(stored).distances == result.distances).all()
    assert (pickle.loads(stored).covariance == result.covariance).all()


def test_distances_to_a_target_that_was_overwritten_are_refused():
    dst = CAT + 1
    result = zacreg.register(CAT, dst)
    dst += 1
    with pytest.raises(InputError, match="dst has changed"):
        result.distances  # noqa: B018


@pytest.mark.parametrize("options", [{"scale": True}, {"up": "z"}], ids=str)
def test_covariance_is_the_scatter_over_noisy_repeats(options):
    rng = np.random.default_rng(3)
    src = rng.random((60, 3)) * [4, 2, 1]
    truth = zacreg.RigidTransform(Rotation.from_euler("z", 1).as_matrix(), [10, -20, 5])
    errors, predicted = [], []
    for _ in range(100):
        result = zacreg.register(
            src, truth(src) + rng.normal(0, 0.003, src.shape), init=truth, **options
        )
        error, middle = result.transform @ truth.inverse(), truth(np.median(src, axis=0))
        growth = (error.scale - 1) * middle  # The scale is reported apart, about the middle.
        errors.append(
            np.r_[Rotation.from_matrix(error.rotation).as_rotvec(), error.translation + growth]
        )
        predicted.append(result.covariance)
    free = np.diag(predicted[0]) > 0
    assert free.sum() == (4 if "up" in options else 6)
    whiten = np.linalg.inv(np.linalg.cholesky(np.mean(predicted, axis=0)[free][:, free]))
    ratios = np.linalg.eigvalsh(np.cov(whiten @ np.array(errors)[:, free].T))
    assert ratios.min() > 0.45 and ratios.max() < 1.9
    assert np.linalg.eigvalsh(result.information).min() > 0


def test_information_is_what_open3d_gets_from_the_clouds():
    o3d = pytest.importorskip("open3d", exc_type=ImportError)
    rng = np.random.default_rng(4)
    src = rng.random((100, 3))
    dst = random_pose(rng, 3)(src) + rng.uniform(-1e-3, 1e-3, src.shape)
    result = zacreg.register(src, dst)
    clouds = (o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)) for points in (src, dst))
    theirs = o3d.pipelines.registration.get_information_matrix_from_point_clouds(
        *clouds, 0.01, result.transform.matrix
    )
    ours = result.information
    np.testing.assert_allclose(ours / ours[5, 5], theirs / theirs[5, 5], atol=2e-3)
    np.testing.assert_allclose(ours @ result.covariance, np.eye(6), atol=1e-4)


@pytest.mark.parametrize(("model", "dim"), [("rigid", 2), ("rigid", 3), ("affine", 3)])
def test_src_information_is_that_of_the_way_back(model, dim):
    rng = np.random.default_rng(8)
    src = rng.random((80, dim)) + 3
    dst = random_pose(rng, dim)(src) + rng.normal(0, 1e-4, src.shape) + 5e6
    there, back = (zacreg.fit(a, b, model, outliers=False) for a, b in ((src, dst), (dst, src)))
    found, wanted = there.src_information, back.information
    np.testing.assert_allclose(found / found[-1, -1], wanted / wanted[-1, -1], atol=0.01)
    assert found[-1, -1] == pytest.approx(wanted[-1, -1], rel=0.01)


def test_open3d_closes_a_loop_of_far_stations_as_least_squares_does():
    o3d = pytest.importorskip("open3d", exc_type=ImportError)
    graphs, rng = o3d.pipelines.registration, np.random.default_rng(9)
    places = [[0, 0, 0], [20, 0, 0], [20, 20, 0], [0, 20, 0]]
    poses = [zacreg.RigidTransform(random_pose(rng, 3).rotation, place) for place in places]
    edges = []
    for a, b in [(0, 1), (1, 2), (2, 3), (3, 0)]:
        marks = np.mean([places[a], places[b]], axis=0) + rng.normal(size=(30, 3)) * [3, 1, 1]
        seen = [poses[i].inverse()(marks) + rng.normal(0, 0.002, marks.shape) for i in (a, b)]
        edges.append((a, b, seen, zacreg.fit(*seen, scale=False, outliers=False)))

    def misfit(matrices):
        moves = [AffineTransform(matrix) for matrix in matrices]
        return np.ravel([moves[a](src) - moves[b](dst) for a, b, (src, dst), _ in edges])

    def nudged(steps):
        turns, shifts = steps.reshape(2, 3, 3)
        nudges = map(zacreg.RigidTransform, Rotation.from_rotvec(turns).as_matrix(), shifts)
        return [poses[0].matrix, *((a @ b).matrix for a, b in zip(poses[1:], nudges, strict=True))]

    def closed(weight):
        graph = graphs.PoseGraph()
        for pose, (a, b, _, result) in zip(poses, edges, strict=True):
            graph.nodes.append(graphs.PoseGraphNode(pose.matrix))
            edge = graphs.PoseGraphEdge(a, b, result.transform.matrix, getattr(result, weight))
            graph.edges.append(edge)
        criteria = graphs.GlobalOptimizationConvergenceCriteria()
        method, option = graphs.GlobalOptimizationGaussNewton(), graphs.GlobalOptimizationOption()
        option.reference_node = 0
        graphs.global_optimization(graph, method, criteria, option)
        return np.array([node.pose for node in graph.nodes])

    best = np.array(nudged(least_squares(lambda steps: misfit(nudged(steps)), np.zeros(18)).x))
    right, wrong = (np.abs(closed(w) - best).max() for w in ("src_information", "information"))
    assert right < 0.001 and wrong > 5 * right


def test_only_linear_fits_of_the_default_method_have_a_covariance():
    assert zacreg.register(CAT, CAT + 1, "affine").covariance.shape == (6, 6)
    assert zacreg.register(CAT, CAT + 1, "nonrigid").covariance is None
    baseline = zacreg.register(CAT, CAT + 1, method="icp")
    assert baseline.information is None and baseline.src_information is None


@pytest.mark.parametrize("dim", [2, 3])
def test_itk_reads_our_transform_file_and_we_read_its(dim, tmp_path):
    sitk = pytest.importorskip("SimpleITK")
    rng, path = np.random.default_rng(5), tmp_path / "pose.tfm"
    pose = random_pose(rng, dim, 2) @ AffineTransform(np.diag([-1, 1.5, 1, 1][: dim + 1]))
    pose.save(path)
    point = rng.random(dim)
    theirs = sitk.ReadTransform(str(path)).Downcast()
    np.testing.assert_allclose(theirs.TransformPoint(pose(point)), point, atol=1e-12)
    theirs.SetCenter(rng.random(dim))
    sitk.WriteTransform(theirs, str(path))
    np.testing.assert_allclose(zacreg.load_transform(path)(theirs.TransformPoint(point)), point)
    sitk.WriteTransform(sitk.Euler3DTransform(), str(path))
    with pytest.raises(InputError, match="it holds Euler3DTransform"):
        zacreg.load_transform(path)


@pytest.mark.parametrize("dim", [2, 3])
def test_itk_resamples_through_our_displacement_field(dim, tmp_path):
    sitk = pytest.importorskip("SimpleITK")
    warp = zacreg.Warp(np.eye(dim + 1), [[20, 15, 10][:dim]], [[4, -3, 2][:dim]], 12)
    size, origin, spacing = (40, 50, 30)[:dim], (2, -3, 1)[:dim], (1, 0.75, 0.8)[:dim]
    warp.save_field(tmp_path / "warp.mha", size, origin, spacing)
    field = sitk.DisplacementFieldTransform(sitk.ReadImage(str(tmp_path / "warp.mha")))
    # Each pixel of the moving image holds its own place, so the result shows where it came from.
    moving = sitk.PhysicalPointSource(sitk.sitkVectorFloat64, size, origin, spacing)
    resampled = sitk.Resample(moving, moving, field)
    origins, nodes = (sitk.GetArrayFromImage(v)[(slice(8, -8),) * dim] for v in (resampled, moving))
    assert np.abs(origins - nodes).max() > 3
    np.testing.assert_allclose(warp(origins), nodes, atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("given", ["direction", "image", "file"])
def test_a_displacement_field_lies_on_a_turned_image(dim, given, tmp_path):
    sitk = pytest.importorskip("SimpleITK")
    direction = -random_pose(np.random.default_rng(10), dim).rotation
    grid = (20, 24, 22)[:dim], (90, 126, -72)[:dim], (1, 0.75, 0.8)[:dim], direction.ravel()
    image, path = sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *grid), tmp_path / "warp.mha"
    middle = image.TransformIndexToPhysicalPoint([10] * dim)
    warp = zacreg.Warp(np.eye(dim + 1), [middle], [[2, -1, 1][:dim]], 6)
    with pytest.warns(UserWarning, match="misses the points.*direction"):
        warp.save_field(path, *grid[:3])
    if given == "direction":
        warp.save_field(path, *grid)
    else:
        sitk.WriteImage(sitk.VectorIndexSelectionCast(image, 0), nifti := tmp_path / "fixed.nii")
        warp.save_field(path, reference=image if given == "image" else nifti)
    field = sitk.DisplacementFieldTransform(sitk.ReadImage(str(path)))
    resampled = sitk.Resample(image, image, field)
    origins, nodes = (sitk.GetArrayFromImage(v)[(slice(5, -5),) * dim] for v in (resampled, image))
    assert np.abs(origins - nodes).max() > 1.5
    np.testing.assert_allclose(warp(origins), nodes, atol=1e-4)


@pytest.mark.parametrize("name", ["pose.mat", "pose.h5", "pose.mha"])
def test_an_unknown_ending_gets_json_and_a_warning(name, tmp_path):
    pose = random_pose(np.random.default_rng(11), 3)
    with pytest.warns(UserWarning, match=f"{name} as zacreg's JSON"):
        pose.save(tmp_path / name)
    assert (zacreg.load_transform(tmp_path / name).matrix == pose.matrix).all()


def test_bad_files_and_grids_for_itk(tmp_path):
    warp = zacreg.Warp(np.eye(3), [[0, 0]], [[0, 0.5]], 1)
    for write, cause in [
        (lambda: warp.save(tmp_path / "a.tfm"), "use save_field"),
        (lambda: warp.save_field(tmp_path / "a.nii", 8), "ends in .mha"),
        (lambda: warp.save_field(tmp_path / "a.mha", (8, 8, 8)), "or 2 of them"),
        (lambda: warp.save_field(tmp_path / "a.mha", 8.5), "whole numbers"),
        (lambda: warp.save_field(tmp_path / "a.mha", 8, spacing=0), "positive"),
        (lambda: warp.save_field(tmp_path / "a.mha", 8, direction=[1, 1, 0, 0]), "each column"),
        (lambda: warp.save_field(tmp_path / "a.mha"), "size or a reference"),
        (lambda: warp.save_field(tmp_path / "a.mha", reference=np.eye(8)), "not this ndarray"),
        (lambda: warp.save_field(tmp_path / "a.mha", origin=2, reference="a.nii"), "its own"),
    ]:
        with pytest.raises(InputError, match=cause):
            write()
    assert not list(tmp_path.iterdir())
    warp.linear.save(path := tmp_path / "a.tfm")
    path.write_text(path.read_text()[:-22])
    with pytest.raises(InputError, match="cut off"):
        zacreg.load_transform(path)


@pytest.mark.parametrize("suffix", ["ply", "obj", "stl", "off", "npz", "mat", "vtp", "glb"])
@pytest.mark.parametrize("bends", [False, True])
def test_a_mirrored_mesh_stays_outward(suffix, bends, tmp_path):
    if library := {"vtp": "vtkmodules", "glb": "trimesh"}.get(suffix):
        pytest.importorskip(library)
    mesh, flip = solid()[0], np.diag([-1.0, 1, 1, 1])
    transform = (
        zacreg.Warp(flip, [[0, 0, 0]], [[1e-6, 0, 0]], 1) if bends else AffineTransform(flip)
    )
    write_cloud(mesh, tmp_path / f"a.{suffix}")
    for name in (f"b.{suffix}", "c.off"):
        write_cloud(read_cloud(tmp_path / f"a.{suffix}").moved(transform), tmp_path / name)
        assert volume(read_cloud(tmp_path / name)) == pytest.approx(volume(mesh), rel=1e-4)


@pytest.mark.parametrize("suffix", ["ply", "pcd", "las", "vtp", "csv", "npz", "parquet", "xlsx"])
def test_distances_join_the_attributes_that_a_file_had(suffix, cli, tmp_path):
    libraries = {"las": "laspy", "vtp": "vtkmodules", "parquet": "pyarrow", "xlsx": "openpyxl"}
    pytest.importorskip(libraries.get(suffix, "numpy"))
    points, levels = np.random.default_rng(0).random((40, 3)).round(3), np.arange(40)
    src, dst, out = tmp_path / f"a.{suffix}", tmp_path / "b.npy", tmp_path / f"c.{suffix}"
    write_cloud(Cloud(points, {"intensity": levels}), src)
    np.save(dst, points[:30] + 1)
    assert cli("register", src, dst, "--out", out, "--distances")[0] == 0
    fields = read_cloud(out).fields
    np.testing.assert_allclose(fields["distance"], KDTree(points[:30]).query(points)[0], atol=1e-4)
    assert (fields["intensity"] == levels).all()


def test_a_notebook_shows_the_summary_and_one_picture():
    from matplotlib import pyplot

    before = pyplot.get_fignums()
    page = zacreg.register(CAT, CAT + 1)._repr_html_()
    assert "Trusted" in page and "<td>140</td>" in page and page.count("data:image/png") == 1
    assert pyplot.get_fignums() == before


def test_an_inspection_on_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, (mesh, _) = np.random.default_rng(6), solid()
    scan = scan_of(mesh, rng)
    scan[:300] = scan[:300] * 0.5 + mesh.points.mean(axis=0) * 0.5
    pose = random_pose(rng, 3)
    write_cloud(mesh, "part.stl")
    write_cloud(
        Cloud(pose(scan), {"distance": np.ones(3000), "trust": np.arange(3000) >= 300}), "scan.ply"
    )
    zacreg.write_points("on_scan.fcsv", pose(scan[-3:]))
    zacreg.write_points("on_part.mrk.json", scan[-3:] + 0.02)
    command = (
        "register scan.ply part.stl --src-weights trust --src-landmarks on_scan.fcsv --json "
        "--dst-landmarks on_part.mrk.json -o out.ply --distances --tolerance 0.02 "
        "--plot map.png --report map.html --transform pose.tfm --transform pose.mha"
    )
    status, out, _ = cli(*command.split())
    assert status == 0 and json.loads(out)["within_tolerance"] == pytest.approx(0.9)
    fields = read_cloud("out.ply").fields
    assert (fields["distance"] == 1).all() and (fields["distance_2"][:300] < -0.02).all()
    assert "90.0% of the source" in (tmp_path / "map.html").read_text("utf-8")
    assert gap(zacreg.load_transform("pose.tfm")(pose(scan)), scan) < 1e-3


def test_features_and_bounds_in_a_batch_that_resumes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, points = np.random.default_rng(7), np.mgrid[:10, :10].reshape(2, -1).T.astype(float)
    kinds = {"kind": rng.choice(["oak", "ash"], 100).astype(object), "girth": rng.random(100)}
    write_cloud(Cloud(points * [-2, 2], kinds), "a.csv")
    write_cloud(Cloud(points, kinds), "b.csv")
    (tmp_path / "pairs.csv").write_text("src,dst,out\na.csv,b.csv,c.csv\n")
    command = "batch pairs.csv --features kind,girth --mirror --scale 0.4,0.6 --threads 1 --json"
    for ran in (1, 0):
        status, out, _ = cli(*command.split(), "--distances", "--effort", "quick")
        assert status == 0 and json.loads(out)["ran"] == ran
    written = read_cloud("c.csv", "x,y")
    assert gap(written.points, points) < 1e-6 and written.fields["distance"].max() < 1e-6
    status, _, err = cli("register", "a.csv", "b.csv", "--features", "rgb")
    assert status == 2 and "no attribute 'rgb': it holds kind" in err
