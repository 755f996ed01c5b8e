"""Landmarks go through the test of ``zacreg.fit``."""

import numpy as np
import pytest
from scenes import gap, random_pose

import zacreg


@pytest.mark.parametrize("model", ["rigid", "affine"])
def test_most_may_be_wrong_and_there_is_one_warning(model):
    rng = np.random.default_rng(0)
    src = rng.random((200, 2))
    dst = random_pose(rng, 2)(src)
    landmarks = np.c_[:50, np.r_[:15, 100:135]]
    with pytest.warns(UserWarning, match=r"35 of 50 .* left out.* 15 \(src row 15,") as warned:
        result = zacreg.register(src, dst, model, landmarks=landmarks)
    assert len(warned) == 1 and result.trusted and gap(result.aligned, dst) < 1e-6


def test_a_small_blunder_among_precise_landmarks_is_named():
    rng = np.random.default_rng(1)
    src, marks = rng.uniform(-35, 35, (300, 3)), rng.uniform(-35, 35, (8, 3))
    surveyed = rng.normal(marks + 100, 0.002)
    surveyed[5, 2] += 0.5
    with pytest.warns(UserWarning, match=r"landmark 5 ends 0\.[45].* left out"):
        assert zacreg.register(src, src + 100, landmarks=(marks, surveyed)).trusted


@pytest.mark.filterwarnings("error")
def test_right_landmarks_stay_where_the_model_falls_short():
    rng = np.random.default_rng(2)
    src = rng.random((80, 2))
    fold = 0.15 * np.exp(-np.square(src - 1).sum(axis=1, keepdims=True) / 0.1)
    result = zacreg.register(
        src, rng.normal(src + fold, 0.002), "affine", landmarks=np.c_[:80, :80]
    )
    assert result.trusted and len(result.matches) == 80
