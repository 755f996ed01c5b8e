"""Problems with known answers, for the registration tests."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import zacreg


def random_pose(rng, dim, scale=1.0):
    rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    if dim == 2:
        rotation = Rotation.from_rotvec([0, 0, rng.uniform(-np.pi, np.pi)]).as_matrix()[:2, :2]
    return zacreg.RigidTransform(rotation, rng.uniform(-2, 2, dim), scale)


def cluttered(rng, points, count, noise=0.002):
    """The points with noise, and then clutter over their box."""
    clutter = rng.uniform(points.min(axis=0), points.max(axis=0), (count, points.shape[1]))
    return np.vstack([points + rng.normal(0, noise, points.shape), clutter])


def along_outline(rng, name, count):
    """Points drawn anywhere on an outline, so that two draws share none."""
    corners = zacreg.shapes.load(name)
    at = rng.integers(len(corners), size=count)
    return corners[at] + rng.random((count, 1)) * (np.roll(corners, -1, axis=0) - corners)[at]


def bend(rng, points, strength):
    """A smooth warp that moves the points by about ``strength`` times their size."""
    size = np.ptp(points, axis=0).max()
    centres = points[rng.choice(len(points), 8, replace=False)]
    weights = rng.normal(0, strength * size / 2, centres.shape)
    return lambda x: x + np.exp(-cdist(x, centres, "sqeuclidean") / (0.3 * size**2)) @ weights


def gap(first, second):
    return np.linalg.norm(first - second, axis=1).mean()


def hills(rng, relief, extent=140):
    """A terrain, as the function that lifts (n, 2) places onto it with a little noise."""
    count = int(extent**2 / 150)
    tops, heights = rng.random((count, 2)) * extent, rng.normal(0, relief, count)

    def lifted(places):
        ground = np.exp(-cdist(places, tops, "sqeuclidean") / 60) @ heights
        return np.c_[places, ground + rng.normal(0, 0.02, len(places))]

    return lifted


def sweep(rng, walls, eye, beams=360, reach=30):
    """What a 2-D laser at ``eye`` sees of a closed polygon."""
    ways = np.exp(2j * np.pi * np.arange(beams) / beams)[:, None]
    starts = (walls - eye) @ [1, 1j]
    sides = np.roll(starts, -1) - starts
    with np.errstate(divide="ignore", invalid="ignore"):
        across = (ways.conj() * sides).imag
        ranges, along = (starts.conj() * sides).imag / across, (starts.conj() * ways).imag / across
    ranges = np.where((ranges > 0) & (along >= 0) & (along <= 1), ranges, np.inf).min(axis=1)
    seen = ranges < reach
    hits = (ranges[seen] + rng.normal(0, 0.01, seen.sum())) * ways[seen, 0]
    return np.c_[hits.real, hits.imag] + eye
