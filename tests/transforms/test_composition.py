"""second @ first, for every kind of transform; and a pose as a trajectory's line."""

import json
import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scenes import random_pose

import zacreg
from zacreg.transforms.skinned import SkinnedWarp
from zacreg.transforms.spline import SplineWarp

RNG = np.random.default_rng(0)
POINTS, CENTRES = RNG.random((2, 12, 2))
WARP = zacreg.Warp(np.eye(3), CENTRES, RNG.normal(0, 0.02, (12, 2)), 0.4)
KINDS = {
    "rigid": random_pose(RNG, 2, 1.5),
    "rounded": zacreg.RigidTransform([[0.8660, -0.5], [0.5, 0.8660]], [0, 0]),
    "affine": zacreg.AffineTransform([[1, 0.2, 0], [0, -0.9, 1], [0, 0, 1]]),
    "warp": WARP,
    "inverse": WARP.inverse(),
    "spline": SplineWarp.through(CENTRES, WARP(CENTRES), 0.0),
    "skinned": SkinnedWarp(
        *WARP._fields().values(), CENTRES, WARP(CENTRES), WARP.jacobian(CENTRES)
    ),
    "composed": WARP @ WARP,
}


@pytest.mark.parametrize("names", list(product(KINDS, repeat=2)), ids="-".join)
def test_any_two_compose_invert_and_are_stored(names, tmp_path):
    second, first = (KINDS[name] for name in names)
    both = second @ first
    np.testing.assert_allclose(moved := both(POINTS), second(first(POINTS)), atol=1e-9)
    np.testing.assert_allclose(
        both.inverse()(moved), POINTS, atol=2e-4 if "rounded" in names else 1e-7
    )
    rises = [(both(POINTS + step) - both(POINTS - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(both.jacobian(POINTS), np.stack(rises, axis=2), atol=1e-4)
    both.save(tmp_path / "both.json")
    for again in (zacreg.load_transform(tmp_path / "both.json"), pickle.loads(pickle.dumps(both))):
        np.testing.assert_array_equal(again(POINTS), moved)


def test_a_pose_folds_into_a_warp_and_chains_stay_flat():
    assert type(KINDS["affine"] @ WARP @ KINDS["rigid"]) is zacreg.Warp
    assert len((KINDS["composed"] @ KINDS["composed"]).steps) == 4
    with pytest.raises(zacreg.InputError, match="2-D transform with a 3-D"):
        WARP @ random_pose(RNG, 3)
    with pytest.raises(TypeError):
        WARP @ POINTS


def test_the_stored_form_opens_and_damage_is_named(tmp_path):
    path = Path(__file__).parents[1] / "stored" / "v3-composed.json"
    np.testing.assert_allclose(zacreg.load_transform(path)([0, 0]), [2, 0.5 + np.exp(-2.125)])
    document = json.loads(path.read_text())
    for steps in (None, [], [3], [{"kind": "warp"}], [document]):
        (tmp_path / "bad.json").write_text(json.dumps(document | {"steps": steps}))
        with pytest.raises(zacreg.InputError, match=r"damaged|unknown kind"):
            zacreg.load_transform(tmp_path / "bad.json")


@pytest.mark.parametrize(("suffix", "count"), [(".tum", 8), (".kitti", 12)])
def test_a_pose_is_saved_as_a_trajectory_of_one(suffix, count, tmp_path):
    pose, path = random_pose(np.random.default_rng(1), 3), tmp_path / f"p{suffix}"
    pose.save(path)
    assert np.loadtxt(path).shape == (count,)
    np.testing.assert_allclose(zacreg.load_transform(path).matrix, pose.matrix, atol=1e-12)
    for name, message in (("rigid", "also scales"), ("warp", "no pose")):
        with pytest.raises(zacreg.InputError, match=message):
            KINDS[name].save(path)


def test_a_chain_resamples_an_image():
    shift = zacreg.Warp([[1, 0, 2], [0, 1, 0], [0, 0, 1]], [[0, 0]], [[0, 0]], 1)
    image = np.arange(80, dtype=np.uint8).reshape(8, 10)
    np.testing.assert_array_equal((shift @ shift).resample(image)[1:-1, 5:], image[1:-1, 1:6])
