import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scenes import random_pose
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import AffineTransform, InputError, RigidTransform, Warp
from zacreg.transforms.linear import fit_affine, fit_rigid

STORED = Path(__file__).parents[1] / "stored"


def examples(dim):
    rng = np.random.default_rng(dim)
    rigid, skew = random_pose(rng, dim, 1.7), np.eye(dim + 1)
    skew[:-1] += rng.normal(0, 0.2, (dim, dim + 1))
    warp = Warp(rigid.matrix, rng.random((6, dim)), rng.normal(0, 0.08, (6, dim)), 0.4)
    return [rigid, AffineTransform(skew), warp, warp.inverse()]


@pytest.mark.parametrize("transform", examples(2) + examples(3), ids=repr)
def test_inverse_jacobian_and_storage(transform, tmp_path):
    points = np.random.default_rng(0).uniform(-1, 2, (200, transform.dim))
    moved = transform(points)
    np.testing.assert_allclose(transform.inverse()(moved), points, atol=1e-8)
    steps = 1e-3 * np.eye(transform.dim)
    slopes = np.dstack([(transform(points + h) - transform(points - h)) / 2e-3 for h in steps])
    np.testing.assert_allclose(transform.jacobian(points), slopes, atol=1e-4)
    transform.save(tmp_path / "t.json")
    for copy in (zacreg.load_transform(tmp_path / "t.json"), pickle.loads(pickle.dumps(transform))):
        assert type(copy) is type(transform)
        np.testing.assert_array_equal(copy(points), moved)
    points[3] = np.nan
    assert np.isnan(transform(points)).any(axis=1).nonzero()[0].tolist() == [3]


@pytest.mark.parametrize(
    ("kind", "point", "expected"),
    [
        ("rigid", [1, 0], [10, 2]),
        ("affine", [1, 1], [3, 6]),
        ("warp", [0, 0], [1, 0.5]),
        ("inverse-warp", [1, 0.5], [0, 0]),
    ],
)
def test_version_1_files_still_open(kind, point, expected):
    transform = zacreg.load_transform(STORED / f"v1-{kind}.json")
    np.testing.assert_allclose(transform(point), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 99}, "upgrade"), ({"kind": "x"}, "unknown kind"), ({"scale": -1}, "damaged")],
)
def test_unusable_files_are_named(change, message, tmp_path):
    path = tmp_path / "t.json"
    path.write_text(json.dumps(json.loads((STORED / "v1-rigid.json").read_text()) | change))
    with pytest.raises(InputError, match=rf"t\.json.*{message}"):
        zacreg.load_transform(path)


def test_composition_applies_the_right_one_first():
    rigid, affine, *_ = examples(3)
    point = np.array([0.3, 0.1, 2.0])
    np.testing.assert_allclose((affine @ rigid)(point), affine(rigid(point)))
    np.testing.assert_allclose((rigid @ rigid).matrix, rigid.matrix @ rigid.matrix)
    assert isinstance(rigid @ rigid, RigidTransform)


def test_procrustes_equals_scipy_and_never_mirrors():
    rng = np.random.default_rng(0)
    src, weights = rng.normal(size=(30, 3)), rng.random(30)
    dst = src * [1, 1, -1] + rng.normal(0, 0.1, src.shape)
    centred = (x - np.average(x, axis=0, weights=weights) for x in (dst, src))
    expected = Rotation.align_vectors(*centred, weights)[0].as_matrix()
    np.testing.assert_allclose(fit_rigid(src, dst, weights).rotation, expected, atol=1e-9)


def test_affine_fit_equals_least_squares():
    src, dst = np.random.default_rng(0).normal(size=(2, 30, 3))
    expected = np.linalg.lstsq(np.c_[src, np.ones(30)], dst, rcond=None)[0].T
    np.testing.assert_allclose(fit_affine(src, dst).matrix[:3], expected, atol=1e-9)


def test_a_warp_reports_its_folds():
    pleat = Warp(np.eye(3), [[0, 0]], [[3, 0]], 1)
    assert pleat.folds([[-1, 0], [1, 0], [9, 0]]).tolist() == [False, True, False]


def test_bad_matrices_are_explained():
    with pytest.raises(InputError, match="transpose"):
        AffineTransform(examples(2)[0].matrix.T)
    with pytest.raises(InputError, match="no rotation"):
        RigidTransform.from_matrix(np.diag([1, -1, 1]))
    with pytest.raises(InputError, match="moves 2-D points"):
        examples(2)[0](np.zeros((4, 3)))


def test_a_stored_spline_still_opens():
    spline = zacreg.load_transform(STORED / "v3-spline-warp.json")
    # A quarter turn of the square swaps the corners' signs, so the middle stays.
    np.testing.assert_allclose(spline([[0, 0], [1, 1]]), [[0, 0.5], [1, 1]], atol=1e-12)
