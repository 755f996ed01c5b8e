"""Surface normals. Their sign means nothing, and nothing here relies on it."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.spatial.kdtree import KDTree


def normals_of(covariances: Floats) -> tuple[Floats, Floats]:
    """The least axes, and the eigenvalues in rising order, of (xx, xy, xz, yy, yz, zz) rows."""
    normals, spreads = np.empty((len(covariances), 3)), np.empty((len(covariances), 3))
    _least_axes(covariances, normals, spreads)
    return normals, spreads


def normals_near(tree: KDTree, points: Floats, neighbours: int) -> tuple[Floats, Floats]:
    """``normals_of`` each point's nearest neighbours in ``tree``.

    A 2-D outline counts as the wall that stands on it: its two larger spreads are alike.
    """
    near, _ = tree.nearest(points, min(neighbours, len(tree.points)))
    return normals_among(tree.points, near, points.shape[1])


def normals_among(points: Floats, near: Ints, dim: int) -> tuple[Floats, Floats]:
    """The same for neighbourhoods that are known, as (n, k) rows of (p, 3) ``points``."""
    covariances = covariances_among(points, near)
    if dim == 3:
        return normals_of(covariances)
    covariances[:, 5] = 2 * (covariances[:, 0] + covariances[:, 3])
    normals, spreads = normals_of(covariances)
    return normals, spreads[:, [0, 1, 1]]


def covariances_among(points: Floats, near: Ints) -> Floats:
    covariances = np.zeros((len(near), 6))
    _covariances(points, near, covariances)
    return covariances


@kernel
def _covariances(points: Floats, near: Ints, covariances: Floats) -> None:
    """Add those of ``points`` (n, 3) at each row of ``near`` (m, k) to ``covariances`` (m, 6)."""
    count = near.shape[1]
    for i in range(len(near)):
        mx = my = mz = 0.0
        for slot in range(count):
            j = near[i, slot]
            mx, my, mz = mx + points[j, 0], my + points[j, 1], mz + points[j, 2]
        for slot in range(count):
            j = near[i, slot]
            x, y, z = (
                points[j, 0] - mx / count,
                points[j, 1] - my / count,
                points[j, 2] - mz / count,
            )
            products = (x * x, x * y, x * z, y * y, y * z, z * z)
            for entry in range(6):
                covariances[i, entry] += products[entry] / count


@kernel
def _least_axes(covariances: Floats, normals: Floats, spreads: Floats) -> None:
    """The eigenvalues from the characteristic cubic; the axis from the adjugate's largest row.

    ``covariances`` is (m, 6); ``normals`` and ``spreads`` are (m, 3).
    """
    for i in range(len(covariances)):
        xy, xz, yz = covariances[i, 1], covariances[i, 2], covariances[i, 4]
        mean = (covariances[i, 0] + covariances[i, 3] + covariances[i, 5]) / 3
        xx, yy, zz = covariances[i, 0] - mean, covariances[i, 3] - mean, covariances[i, 5] - mean
        radius = np.sqrt((xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
        volume = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
        angle = np.arccos(min(1.0, max(-1.0, volume / (2 * radius**3 + 1e-300)))) / 3
        cosine = np.cos(angle)
        most, least = 2 * radius * cosine, -radius * (cosine + np.sqrt(3 - 3 * cosine**2))
        spreads[i, 0], spreads[i, 1] = max(mean + least, 0.0), mean - most - least
        spreads[i, 2] = mean + most
        xx, yy, zz = xx - least, yy - least, zz - least
        a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
        ab, ac, bc = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
        x, y, z = (a, ab, ac) if a >= max(b, c) else (ab, b, bc) if b >= c else (ac, bc, c)
        length = np.sqrt(x * x + y * y + z * z)
        if length == 0:
            z = length = 1.0
        normals[i, 0], normals[i, 1], normals[i, 2] = x / length, y / length, z / length
