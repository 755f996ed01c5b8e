"""Normals that come with a set, and whether their signs tell its sides."""

import pickle

import numpy as np
import pytest

import zacreg
from zacreg.inputs import problem_of
from zacreg.io.cloud import Cloud
from zacreg.io.formats import write_cloud
from zacreg.options import Options
from zacreg.pointset import PointSet
from zacreg.spatial.sides import sides_of
from zacreg.transforms.linear import MirroredTransform

RNG = np.random.default_rng(0)
BALL = RNG.normal(size=(6000, 3))
BALL /= np.linalg.norm(BALL, axis=1, keepdims=True)
SIGNS = RNG.choice([-1.0, 1.0], (len(BALL), 1))
SHEET = np.c_[200 * RNG.random((len(BALL), 2)), SIGNS / 2 + RNG.normal(0, 0.05, SIGNS.shape)]


def assert_radial(points):
    """On a unit ball about the origin, each normal is its point."""
    known = points.normals.any(axis=1)
    assert known.mean() > 0.99
    np.testing.assert_allclose(points.normals[known], points.given[points.rows][known], atol=1e-5)


@pytest.mark.parametrize("suffix", ["ply", "pcd", "csv", "xyzn", "npz"])
def test_normals_are_read_with_a_file(tmp_path, suffix):
    fields = dict(zip(("nx", "ny", "nz"), BALL.T, strict=True))
    write_cloud(Cloud(BALL, fields), tmp_path / f"ball.{suffix}")
    assert_radial(zacreg.prepare(tmp_path / f"ball.{suffix}"))


def test_normals_are_taken_from_open3d():
    o3d = pytest.importorskip("open3d")
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(BALL))
    assert zacreg.prepare(cloud).normals is None
    cloud.estimate_normals()
    assert sides_of(zacreg.prepare(cloud)) is None
    cloud.normals = o3d.utility.Vector3dVector(3 * BALL)
    assert_radial(zacreg.prepare(cloud))
    assert_radial(zacreg.prepare(o3d.t.geometry.PointCloud.from_legacy(cloud)))


def test_normals_follow_mirrors_weights_landmarks_and_pickles():
    ball = PointSet(np.r_[BALL[:9], BALL], "ball", normals=np.r_[BALL[:9], BALL])
    assert_radial(ball)
    assert_radial(ball.mirrored(MirroredTransform(np.diag([1.0, -1, 1]), np.zeros(3))))
    assert_radial(pickle.loads(pickle.dumps(ball)))
    marks = (0.9 * BALL[:4],) * 2
    options = Options("nonrigid", src_weights=np.arange(6009) % 2, landmarks=marks)
    assert_radial(problem_of(ball, ball, options, print).src)


@pytest.mark.parametrize(
    ("points", "normals", "sided"),
    [
        (BALL, BALL, True),
        (BALL, BALL * SIGNS, False),
        (BALL, BALL * np.sign(BALL[:, 2:]), False),
        (BALL, 0 * BALL, False),
        (BALL, np.nan * BALL, False),
        (SHEET, SIGNS * [0, 0, 1], True),
        (SHEET, SIGNS[::-1] * [0, 0, 1], False),
        (SHEET * [1, 1, 0], SIGNS * [0, 0, 1], False),
    ],
    ids=["ball", "random", "upward", "zeros", "holes", "thin wall", "random wall", "random plane"],
)
def test_only_oriented_normals_tell_the_sides(points, normals, sided):
    assert (PointSet(points, "set", normals=normals).derived(sides_of) is not None) == sided
