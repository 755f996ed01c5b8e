"""Shape contexts (Belongie, Malik and Puzicha 2002) in 2-D and 3-D, and their χ² cost."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, padded
from zacreg.core.kernels import kernel

_RADII = np.geomspace(1 / 8, 2, 5)  # Outer edges of the rings, in mean distances.
_ANGLES = 12
_AZIMUTHS, _BANDS = 6, 4


def shape_contexts(points: Floats, *, invariant: bool = False, among: int = 0) -> Floats:
    """For each point, the share of the others (the first ``among``) in each ring and direction.

    No shift or scaling changes them. With ``invariant`` no turn does either: angles are then
    measured from the direction away from the centroid.
    """
    count, dim = points.shape
    middle = points.mean(axis=0)
    # One direction fixes no azimuth in 3-D, so only the angle from it is kept.
    bands, azimuths = (
        (1, _ANGLES) if dim == 2 else (_ANGLES, 1) if invariant else (_BANDS, _AZIMUTHS)
    )
    counts = np.zeros((count, len(_RADII), bands, azimuths))
    angles = np.arange(1, azimuths // 2) * 2 * np.pi / azimuths
    bounds = np.column_stack([np.cos(angles), np.sin(angles)])
    _count(padded(points - middle), min(among or count, count), invariant, _RADII, bounds, counts)
    histograms = counts.reshape(count, -1)
    return histograms / np.maximum(histograms.sum(1, keepdims=True), 1)


@kernel
def _count(
    points: Floats, among: int, invariant: bool, radii: Floats, bounds: Floats, counts: Floats
) -> None:
    """``points`` (n, 3) about their centroid; ``counts`` (n, rings, bands of equal area, azimuths);
    ``bounds`` (s, 2), the directions between the azimuths of the upper half-plane."""
    count, rings, bands, azimuths = counts.shape
    lengths, mean = np.empty((count, among)), 0.0
    for i in range(count):
        for j in range(among):
            square = 0.0
            for axis in range(3):
                square += (points[j, axis] - points[i, axis]) ** 2
            lengths[i, j] = np.sqrt(square)
            mean += lengths[i, j]
    mean /= max((count - 1) * among, 1)
    for i in range(count):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        out = np.sqrt(x * x + y * y + z * z)
        px, py, pz = (x / out, y / out, z / out) if invariant and out else (1.0, 0.0, 1.0)
        for j in range(among):
            ring = 0
            for slot in range(rings):
                ring += lengths[i, j] > radii[slot] * mean
            if ring < rings and lengths[i, j] > 0:
                u, v, w = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
                along, across = u * px + v * py, v * px - u * py
                cosine = (along * invariant + w * pz) / lengths[i, j]
                lower = across < 0 or (across == 0 and along < 0)
                azimuth, sign = lower * (azimuths // 2), 1 - 2 * lower
                for slot in range(len(bounds)):
                    azimuth += sign * (bounds[slot, 0] * across - bounds[slot, 1] * along) >= 0
                counts[i, ring, max(min(int((cosine + 1) * bands / 2), bands - 1), 0), azimuth] += 1


def shape_context_cost(src: Floats, dst: Floats, *, invariant: bool = False) -> Floats:
    """The (m, n) χ² statistic between the shape contexts of two sets, divided by its maximum."""
    cost = np.empty((len(src), len(dst)))
    first, second = (shape_contexts(x, invariant=invariant) for x in (src, dst))
    _chi_squared(first, second, cost)
    return cost / (cost.max() or 1)


@kernel
def _chi_squared(first: Floats, second: Floats, cost: Floats) -> None:
    for i in range(len(first)):
        for a in range(len(second)):
            total = 0.0
            for cell in range(first.shape[1]):
                x, y = first[i, cell], second[a, cell]
                total += (x - y) ** 2 / (x + y + 1e-300)
            cost[i, a] = total / 2
