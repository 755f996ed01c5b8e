"""Warps of sets that are nearly in place: local detail, volumes, dense patterns and fingers."""

import numpy as np
import pytest
from scenes import bend, cluttered, gap
from scipy.spatial import KDTree

import zacreg


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def relief(rng, count):
    x, y = rng.uniform(-1, 1, (2, count))
    return np.c_[x, y, 0.15 * np.sin(4 * x) * np.cos(5 * y + x) + 0.2 * x * y]


def blotches(rng, count, dim):
    """Points drawn anew from one fixed, blotchy density in the unit box."""
    centres = np.random.default_rng(0).random((150, dim))
    return centres[rng.integers(150, size=count)] + rng.normal(0, 0.02, (count, dim))


def test_a_small_part_that_moves_is_not_outvoted(rng):
    def lifted(points):
        return points + np.outer(
            np.exp(-np.square(points[:, :2] - 0.3).sum(axis=1) / 0.015), [0, 0, 0.1]
        )

    src = relief(rng, 8000)
    result = zacreg.register(src, lifted(relief(rng, 8000)), "nonrigid")
    moving = lifted(src)[:, 2] - src[:, 2] > 0.04
    misses = KDTree(lifted(relief(rng, 200_000))).query(result.aligned[moving])[0]
    assert result.trusted and misses.mean() < 0.008
    assert gap(result.aligned[~moving], lifted(src)[~moving]) < 0.005


def test_noise_on_a_surface_gets_no_detail(rng):
    src = relief(rng, 6000)
    result = zacreg.register(src, relief(rng, 6000) + rng.normal(0, 0.004, (6000, 3)), "nonrigid")
    assert result.transform.widths.min() > 0.5 and gap(result.aligned, src) < 0.004


def test_a_volume_with_no_exact_partners(rng):
    src, dst = blotches(rng, 4000, 3), blotches(rng, 4000, 3)
    warp = bend(rng, src, 0.05)
    result = zacreg.register(src, warp(dst), "nonrigid")
    assert result.trusted and gap(result.aligned, warp(src)) < 0.25 * gap(src, warp(src))


def test_a_dense_pattern_that_is_turned(rng):
    src, dst = blotches(rng, 8000, 2), blotches(rng, 8000, 2)
    warp, pose = bend(rng, src, 0.01), zacreg.RigidTransform([[0.6, -0.8], [0.8, 0.6]], [0.6, -0.2])
    result = zacreg.register(src, pose(warp(dst)), "nonrigid")
    assert result.trusted and gap(result.aligned, pose(warp(src))) < 0.01


def test_sets_with_nothing_in_common_are_not_moved_far(rng):
    src = rng.random((600, 2))
    result = zacreg.register(src, rng.random((600, 2)), "nonrigid")
    assert not result.trusted and gap(result.aligned, src) < 0.2


def test_a_finger_that_swings_alone_is_followed(rng):
    along = np.array([0.1, 0.22, 0.33, 0.42])
    finger = np.r_[along + 0.035j, 0.46, along[::-1] - 0.035j]

    def hand(angles):
        roots = 0.2 * np.exp(1j * np.linspace(-1.2, 1.2, 5))
        points = np.concatenate(
            [*(roots[:, None] + np.exp(1j * angles)[:, None] * finger), [-0.3 + 0.15j, -0.3 - 0.2j]]
        )
        return np.c_[points.real, points.imag] + rng.normal(0, 0.002, (len(points), 2))

    angles = np.array([-1.1, -0.4, 0.0, 0.35, 0.8])
    src, truth = hand(angles), hand(angles + np.array([-0.4, 0, 0, 0.05, 0.3]))
    result = zacreg.register(cluttered(rng, src, 15, 0), cluttered(rng, truth, 15, 0), "nonrigid")
    assert gap(result.aligned[: len(src)], truth) < 0.01
