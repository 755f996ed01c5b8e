"""Meshes: their faces are the surface, and results refer to their vertices."""

import numpy as np
import pytest
from scenes import bend, gap, random_pose
from scipy.optimize import minimize

import zacreg
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.formats import write_cloud
from zacreg.spatial.triangles import Triangles

# A block with no symmetry: eight corners and twelve faces.
CORNERS = np.array(
    [
        [0, 0, 0], [0, 0, 1.0], [0, 2, 0], [0, 1.3, 0.7],
        [3, 0, 0], [2.2, 0.2, 1.4], [3.4, 1.5, 0], [2.5, 1.2, 0.9],
    ]
)  # fmt: skip
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
FACES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def mesh(vertices=CORNERS, faces=FACES):
    return Cloud(vertices, faces=Lists.of_equal_rows(faces))


def scan_of_block(rng, count=12_000, noise=0.002):
    """All but its underside, at a random pose; and the same where it belongs."""
    placed = Triangles(CORNERS, FACES).sampled(count, rng)
    placed = placed[placed[:, 2] > 1e-9]
    placed += rng.normal(0, noise, placed.shape)
    return random_pose(rng, 3)(placed), placed


def test_the_closest_point_agrees_with_an_optimiser(rng):
    vertices, faces = rng.normal(size=(30, 3)), rng.permutation(30).reshape(10, 3)
    points = rng.normal(size=(6, 3))
    feet = Triangles(vertices, faces).closest(points)[1]

    def square_to(corners, point):
        return minimize(
            lambda shares: np.square(shares @ corners - point).sum(),
            np.full(3, 1 / 3),
            bounds=[(0, 1)] * 3,
            constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
            tol=1e-12,
        ).fun

    least = [min(square_to(vertices[face], point) for face in faces) for point in points]
    np.testing.assert_allclose(np.square(feet - points).sum(axis=1), least, atol=1e-7)


def test_the_hierarchy_finds_what_trying_every_face_does(rng):
    vertices = np.repeat(rng.normal(size=(300, 3)), 3, axis=0) + rng.normal(0, 0.3, (900, 3))
    faces, points = np.arange(900).reshape(-1, 3), rng.normal(size=(50, 3))
    feet = np.array([Triangles(vertices, face[None]).closest(points)[1] for face in faces])
    found = Triangles(vertices, faces).closest(points)[0]
    np.testing.assert_array_equal(found, np.linalg.norm(feet - points, axis=2).argmin(axis=0))


def test_a_scan_on_eight_vertices_either_way_round(rng):
    scan, placed = scan_of_block(rng)
    forth, back = zacreg.register(scan, mesh()), zacreg.register(mesh(), scan)
    assert forth.trusted and back.trusted and forth.transform.scale == back.transform.scale == 1
    assert gap(forth.aligned, placed) < 3e-4 and gap(back.transform(placed), scan) < 3e-4
    assert forth.dst_inliers.shape == back.src_inliers.shape == (8,) and back.aligned.shape == (
        8,
        3,
    )
    assert forth.matches[:, 1].max() < 8 and forth.overlap[0] > 0.95


def test_a_mesh_on_its_copy_is_exact(rng):
    pose = random_pose(rng, 3)
    result = zacreg.register(mesh(), mesh(pose(CORNERS)))
    assert result.trusted and gap(result.aligned, pose(CORNERS)) < 1e-7
    assert result.matches.tolist() == [[i, i] for i in range(8)]


def test_a_mesh_still_finds_its_bare_vertices(rng):
    pose = random_pose(rng, 3)
    assert gap(zacreg.register(mesh(), pose(CORNERS)).aligned, pose(CORNERS)) < 1e-6


def test_degenerate_faces_and_unused_vertices_do_no_harm(rng):
    vertices = np.vstack([CORNERS, CORNERS[[0, 4]].mean(axis=0), rng.normal(500, 100, (40, 3))])
    faces = np.vstack([FACES, [[0, 0, 1], [2, 2, 2], [0, 8, 4]]])
    scan, placed = scan_of_block(rng)
    result = zacreg.register(scan, mesh(vertices, faces))
    assert result.trusted and gap(result.aligned, placed) < 3e-4
    assert not result.dst_inliers[9:].any()


def test_a_face_that_names_no_vertex_is_refused():
    with pytest.raises(zacreg.InputError, match="a face of dst names a vertex"):
        zacreg.register(CORNERS, mesh(faces=np.array([[0, 1, 8]])))


@pytest.mark.parametrize("model", ["affine", "nonrigid"])
def test_every_model_uses_the_faces(model, rng):
    placed = Triangles(CORNERS, FACES).sampled(6000, rng)
    moved = placed * [1.05, 0.97, 1] if model == "affine" else bend(rng, placed, 0.01)(placed)
    result = zacreg.register(moved, mesh(), model)
    feet = Triangles(CORNERS, FACES).closest(result.aligned)[1]
    assert gap(result.aligned, feet) < 0.003 and gap(result.aligned, placed) < 0.04


def test_faces_come_through_files_batches_and_prepared_sets(rng, tmp_path):
    scan, placed = scan_of_block(rng)
    write_cloud(mesh(), tmp_path / "block.obj")
    pairs = [(scan, tmp_path / "block.obj"), (scan, zacreg.prepare(mesh()))]
    for result in zacreg.register_many(pairs, threads=1):
        assert gap(result.aligned, placed) < 3e-4


def test_landmarks_and_k_refer_to_the_vertices(rng):
    scan, placed = scan_of_block(rng)
    row = int(np.linalg.norm(placed - CORNERS[5], axis=1).argmin())
    result = zacreg.register(scan, mesh(), landmarks=[[row, 5]], k=6)
    assert gap(result.aligned, placed) < 3e-4
    assert len(result.matches) == 6 and [row, 5] in result.matches.tolist()
