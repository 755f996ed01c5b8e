"""Carrying values from src's rows to dst's."""

import pickle

import numpy as np
import pytest
from scenes import along_outline, random_pose

import zacreg


@pytest.fixture(scope="module")
def partnered():
    """A result, and each row of dst's true row in src: there are clutter, a repeat and a hole."""
    rng = np.random.default_rng(0)
    src, rows = rng.random((60, 2)), rng.permutation(60)[:40]
    dst = np.vstack([rng.normal(src[rows], 0.001), rng.random((20, 2)), [[np.nan, 0]]])
    with pytest.warns(UserWarning, match="NaN"):
        result = zacreg.register(src, random_pose(rng, 2)(np.vstack([dst, dst[:1]])))
    return result, np.r_[rows, [-1] * 21, rows[0]]


def test_partners_get_their_values_and_the_others_a_stated_one(partnered):
    result, rows = partnered
    np.testing.assert_array_equal(result.transfer(np.arange(60, dtype=np.uint8)), rows)
    table = result.transfer(np.arange(120.0).reshape(60, 2))
    np.testing.assert_array_equal(table[:, 0], np.where(rows < 0, np.nan, 2 * rows))
    names = result.transfer([str(row) for row in range(60)], fill="no partner")
    assert names.tolist() == ["no partner" if row < 0 else str(row) for row in rows]
    assert result.transfer(np.ones(60, np.uint8), fill=0).dtype == np.uint8
    assert result.transfer(np.ones(60, bool)).tolist() == (rows >= 0).tolist()


def test_bad_values_are_named(partnered):
    with pytest.raises(zacreg.InputError, match="each of src's 60 rows"):
        partnered[0].transfer(np.ones(62))
    with pytest.raises(zacreg.InputError, match="cannot stand among"):
        partnered[0].transfer(np.ones(60), fill="none")


def test_a_denser_outline_is_labelled_all_along():
    rng = np.random.default_rng(0)
    src, curve = along_outline(rng, "cat", 400), along_outline(rng, "cat", 1200)
    result = zacreg.register(src, np.vstack([curve, 2 + rng.random((30, 2))]), init=np.eye(3))
    carried = result.transfer(src)
    assert np.isnan(carried[1200:]).all() and np.isnan(carried[:1200]).mean() < 0.1
    assert np.nanmax(np.linalg.norm(carried[:1200] - curve, axis=1)) < 0.06


def test_proposed_pairs_and_stored_results():
    src, dst = np.random.default_rng(0).random((2, 30, 2))
    dst[:20] = src[:20] + 1
    for result in (zacreg.fit(src, dst), pickle.loads(pickle.dumps(zacreg.register(src, dst)))):
        assert result.transfer(range(30)).tolist() == [*range(20), *[-1] * 10]
