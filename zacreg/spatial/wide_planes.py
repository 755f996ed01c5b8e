"""Tables, floors and walls among oriented points, by sequential RANSAC."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Mask, dots

_SEEDS, _VOTERS, _MOST_PLANES = 200, 3000, 6
_PARALLEL = 0.9  # A cosine.


def off_wide_planes(points: Floats, normals: Floats, within: float, fewest: int) -> Mask:
    """Which of (n, 3) points, in random order, lie on no plane that ``fewest`` of them share."""

    def lying_on(middle: Floats, normal: Floats) -> Mask:
        close = np.abs((points - middle) @ normal) < within
        return close & (np.abs(normals @ normal) > _PARALLEL)

    seeds, free = normals[:_SEEDS], np.ones(len(points), bool)
    heights = seeds @ points[:_VOTERS].T - dots(seeds, points[:_SEEDS])[:, None]
    votes = (np.abs(heights) < within) & (np.abs(seeds @ normals[:_VOTERS].T) > _PARALLEL)
    for _ in range(_MOST_PLANES):
        best = np.count_nonzero(votes & free[:_VOTERS], axis=1).argmax()
        own = free & lying_on(points[best], normals[best])
        if np.count_nonzero(own) < max(fewest, 0.02 * len(points), 4):
            break
        fitted = np.linalg.eigh(np.cov(points[own].T))[1][:, 0]
        free &= ~(own | lying_on(points[own].mean(axis=0), fitted))
    return free
