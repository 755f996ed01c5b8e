"""Confidence, status and alternatives, on kinds of data that the weights were not fitted to."""

import numpy as np
import pytest
from scenes import gap, hills, random_pose, sweep

import zacreg
from zacreg.spatial.cells import Cells
from zacreg.spatial.surface import Surface

ROOM = np.array([[0, 0], [9, 0], [9, 3], [6, 3], [6, 7], [3.5, 7], [3.5, 5.5], [0, 5.5]])
CORRIDOR = np.array([[-90, 0], [90, 0], [90, 2], [-90, 2]])


@pytest.fixture
def rng():
    return np.random.default_rng(6)


def tiles(rng, ground):
    """Two that overlap by 60%, sampled apart."""
    src, dst = ground(rng.random((9000, 2)) * 100), ground(rng.random((9000, 2)) * 100 + [40, 0])
    return src, dst


@pytest.mark.parametrize("relief", [0.6, 5])
def test_terrain_is_solved_and_trusted(relief, rng):
    src, dst = tiles(rng, hills(rng, relief))
    result = zacreg.register(random_pose(rng, 3)(src), dst)
    assert result.status == "trusted" and result.confidence >= 0.75
    assert result.transform.scale == 1 and gap(result.aligned, src) < 0.3
    assert result.overlap == pytest.approx((0.6, 0.6), abs=0.08)


def test_another_terrain_is_not_and_gets_no_scale(rng):
    result = zacreg.register(tiles(rng, hills(rng, 5))[0], tiles(rng, hills(rng, 5))[1])
    assert not result.trusted and result.confidence < 0.75 and result.transform.scale == 1


def test_laser_sweeps_align_by_their_walls_and_not_their_beams(rng):
    src, dst = sweep(rng, ROOM, [2, 2]), sweep(rng, ROOM, [3.5, 2])
    result = zacreg.register(random_pose(rng, 2)(src), dst)
    assert result.trusted and result.transform.scale == 1 and gap(result.aligned, src) < 0.03


def test_a_bare_corridor_is_not_trusted(rng):
    src, dst = (sweep(rng, CORRIDOR, [x, 0.8], reach=12) for x in (0, 1.5))
    assert zacreg.register(random_pose(rng, 2)(src), dst).status == "slides"


def test_the_other_pose_of_a_symmetric_set_is_an_alternative(rng):
    half = rng.random((30, 2)) + 5
    points = np.vstack([half, 11 - half])
    result = zacreg.register(points, points)
    assert result.status == "ambiguous" and result.confidence == pytest.approx(0.5, abs=0.1)
    rival, confidence = result.alternatives[0]
    assert gap(rival(points), 11 - result.aligned) < 1e-4 and confidence == pytest.approx(
        0.5, abs=0.1
    )


def test_a_scan_knows_the_space_in_front_of_it(rng):
    image = Surface(Cells(sweep(rng, ROOM, [2, 2], beams=1500), 0.1), 0).range_image
    cells = np.zeros((2, 7))
    cells[:, :2] = [[3, 1.5], [3, -2]]  # On the floor, and beyond a wall.
    pose = np.eye(3, 4)[None]
    assert [image.counts(pose, cell[None])[0].argmax() for cell in cells] == [0, 2]


@pytest.mark.parametrize(("count", "dim"), [(70, 2), (500, 2), (500, 3)])
def test_scattered_points_are_not_taken_for_a_surface(count, dim):
    for sets in np.random.default_rng(0).random((2, 2, count, dim)):
        assert zacreg.register(*sets, scale=False).confidence < 0.5


def test_a_turned_pixel_grid_does_not_lock_onto_another():
    rng = np.random.default_rng(0)
    src, dst = (np.unique(rng.integers(60, size=(count, 2)), axis=0) for count in (400, 900))
    assert not zacreg.register(random_pose(rng, 2)(src), dst).trusted
