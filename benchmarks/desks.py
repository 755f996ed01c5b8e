"""Simulated depth frames of solids on a desk, and the solids' whole surfaces. Units are metres."""

import numpy as np
from harness import Case, anywhere
from scipy import ndimage
from scipy.spatial.transform import Rotation

from zacreg.spatial.resting import Resting

WIDTH, HEIGHT, FOCAL = 400, 300, 520


def blob(rng, count=60_000):
    """A union of superquadrics, from round to boxy."""
    parts = []
    for index in range(rng.integers(2, 7)):
        radii = rng.uniform(0.35, 1, 3) * (1 if index == 0 else rng.uniform(0.3, 0.8))
        turn = Rotation.from_rotvec(rng.normal(0, rng.choice([0, 1]), 3)).as_matrix()
        parts.append((radii, turn, rng.uniform(-0.7, 0.7, 3) * (index > 0), rng.choice([2, 3, 8])))

    def level(points, radii, turn, middle, power):
        return np.linalg.norm((points - middle) @ turn / radii, power, axis=1)

    surface = []
    for radii, turn, middle, power in parts:
        ways = rng.normal(size=(int(count * radii.prod() ** (2 / 3)), 3))
        points = ways / np.linalg.norm(ways, power, axis=1)[:, None] * radii @ turn.T + middle
        surface.append(points[np.min([level(points, *part) for part in parts], axis=0) > 0.999])
    turn = Rotation.from_rotvec(rng.normal(0, rng.choice([0, 1]), 3))
    points = turn.apply(np.vstack(surface))
    if rng.random() < 0.5:  # A flat base.
        points[:, 2] = np.maximum(points[:, 2], np.quantile(points[:, 2], 0.25))
    return points


def plate(rng, side=260):
    """A flat part with holes, as is cut or printed."""
    x, y = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    heights = np.zeros_like(x)
    thickness = rng.uniform(0.12, 0.3)
    for index in range(rng.integers(3, 9)):
        angle, (u, v) = rng.uniform(0, np.pi) * rng.integers(2), rng.uniform(-0.4, 0.4, 2)
        along = (x - u) * np.cos(angle) + (y - v) * np.sin(angle)
        across = (y - v) * np.cos(angle) - (x - u) * np.sin(angle)
        a, b = rng.uniform(0.15, 0.55, 2) if index < 3 else rng.uniform(0.04, 0.2, 2)
        inside = (abs(along) < a) & (abs(across) < b)
        heights[inside] = thickness * (1 if index < 3 else rng.choice([0, 0, 0.5, 1.5]))
    layers = np.arange(0, heights.max() + 0.03, 2 / side) - 2 / side
    solid = (layers >= 0) & (layers < heights[..., None])
    return np.argwhere(solid & ~ndimage.binary_erosion(solid)) * (2 / side)


def dropped(rng, points):
    """Most solids rest on the plane z = 0. The others lie anyhow, as if on something else."""
    stances, rests = Resting(rng.permutation(points)[:3000]).stances, rng.random() < 0.8
    flattest = np.linalg.eigh(np.cov(points.T))[1][:, 0]
    if np.ptp(points @ flattest) < 0.25 * np.ptp(points, axis=0).max():  # Nobody stands it on edge.
        stances = np.array([flattest, -flattest])
    up = stances[rng.integers(len(stances))] + (not rests) * rng.normal(0, 0.3, 3)
    turn = (
        Rotation.from_rotvec([0, 0, rng.uniform(0, 7)]) * Rotation.align_vectors([0, 0, 1], up)[0]
    )
    points = turn.apply(points)
    lift = (not rests) * rng.uniform(0, 0.15) * np.ptp(points, axis=0).max()
    return points - [*points[:, :2].mean(axis=0), points[:, 2].min() - lift]


def desk(rng):
    """Solids, large ones first, and whether they are flat parts."""
    flat, solids, spots = rng.random() < 0.3, [], []
    for index in range(22):
        points = dropped(rng, plate(rng) if flat else blob(rng))
        large = index < 3 and not flat
        points *= (rng.uniform(0.07, 0.17) + 0.1 * large) / np.ptp(points, axis=0).max()
        radius = np.quantile(np.hypot(*points[:, :2].T), 0.8)
        for spot in rng.uniform(-0.3, 0.3, (20, 2)):
            if all(np.hypot(*(spot - other)) > radius + room for other, room in spots):
                solids.append(points + np.r_[spot, 0])
                spots.append((spot, radius))
                break
    return solids, flat


def frame(rng, solids, from_above):
    """The points that a camera returns, and how many pixels show each solid."""
    tilt, distance = rng.uniform(0, 0.5 if from_above else 1.1), rng.uniform(0.8, 1.1)
    axes = Rotation.from_rotvec([np.pi + tilt, 0, 0]).as_matrix()
    eye = -distance * axes[:, 2]
    u, v = np.mgrid[:WIDTH, :HEIGHT]
    rays = np.dstack([(u - WIDTH / 2) / FOCAL, (v - HEIGHT / 2) / FOCAL, np.ones(u.shape)])
    depths = [np.minimum(-eye[2] / np.minimum(rays @ axes[2], -1e-3), 2)]
    for points in solids:
        x, y, z = ((points - eye) @ axes).T
        pixels = [
            np.clip(np.rint(a / z * FOCAL + n / 2), 0, n - 1).astype(int)
            for a, n in ((x, WIDTH), (y, HEIGHT))
        ]
        depths.append(np.full(u.shape, 9.0))
        np.minimum.at(depths[-1], tuple(pixels), z)
        depths[-1] = ndimage.grey_opening(depths[-1], 2)
    shown, depth = (
        np.bincount(np.argmin(depths, axis=0).ravel(), minlength=len(depths)),
        np.min(depths, axis=0),
    )

    def ripples(width, size):
        noise = ndimage.gaussian_filter(rng.normal(size=u.shape), width)
        return noise * size / noise.std()

    jitter = rng.uniform(0.5, 2)
    depth = ndimage.map_coordinates(
        depth, [u + ripples(2, jitter), v + ripples(2, jitter)], order=0, mode="nearest"
    )
    blurred = ndimage.gaussian_filter(depth, np.exp(rng.uniform(-0.3, 1.7)))
    depth = np.where(abs(blurred - depth) < rng.uniform(0.006, 0.025), blurred, depth)
    grain = rng.uniform(0.0004, 0.002)
    depth += ripples(0.7, grain) + ripples(3, grain) + ripples(25, 1.5 * grain) + ripples(70, 0.002)
    steep = ndimage.morphological_gradient(depth, 2) > 0.02
    kept = ~(steep & (ripples(3, 1) > rng.uniform(-1, 1))) & (depth < 1.9)
    kept[[0, -1]] = kept[:, [0, -1]] = False  # What lies out of sight was drawn on the border.
    return (rays * depth[..., None])[kept] @ axes.T + eye, shown[1:]


def desks(rng, count):
    """For each frame, three solids that show well and one that is absent."""
    for _ in range(count):
        solids, flat = desk(rng)
        absent = solids.pop(rng.integers(len(solids) // 2, len(solids)))
        scene, shown = frame(rng, solids, flat)
        chosen = rng.permutation(np.flatnonzero(shown > 0.5 * np.median(shown)))[:3]
        for whole in [*(solids[index] for index in chosen), absent]:
            points = rng.permutation(whole)[:12_000]
            probe = np.arange(0 if whole is absent else 500)
            yield Case(anywhere(rng, 3)(points), scene, probe, points[probe], 0.012)
