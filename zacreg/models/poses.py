"""Stacks of linear poses, each a (d, d + 1) matrix, which a search handles many at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.core.kernels import kernel
from zacreg.transforms import AffineTransform, Transform


@dataclass(frozen=True)
class Poses:
    """A stack of p poses, each with what the refiner's last step measured."""

    matrix: Floats
    """(p, d, d + 1)."""
    free_scale: Mask
    sigma: Floats
    """(p,): the inliers' noise."""
    share: Floats
    """(p, 2): the share of each set that has a partner."""
    gain: Floats
    """The log-likelihood ratio against clutter, under a residual that has one."""

    @classmethod
    def starting(cls, matrix: Floats, free_scale: bool | Mask, sigma: float | Floats = 0) -> Poses:
        """Wrap (p, d, d + 1) matrices as poses that have not been refined yet."""
        count = len(matrix)
        free, noise = np.full(count, free_scale), np.full(count, sigma, float)
        return cls(matrix, free, noise, np.full((count, 2), 0.5), np.full(count, -np.inf))

    def moved_to(self, matrix: Floats) -> Poses:
        return Poses(matrix, self.free_scale, self.sigma, self.share, self.gain)

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, chosen: Ints | Mask | slice) -> Poses:
        return Poses(*[part[chosen] for part in vars(self).values()])

    def __add__(self, other: Poses) -> Poses:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Poses(*map(np.concatenate, pairs))


def apply_poses(poses: Floats, points: Floats) -> Floats:
    """Move (n, d) points by each of (p, d, d + 1) poses, to (p, n, d)."""
    moved = np.empty((len(poses), *points.shape))
    _apply(np.ascontiguousarray(poses, float), np.ascontiguousarray(points, float), moved)
    return moved


def pose_of(transform: Transform) -> Floats:
    """Return a linear transform as a (1, d, d + 1) stack."""
    assert isinstance(transform, AffineTransform)
    return transform.matrix[None, :-1]


def lifted(poses: Floats, upright: float = 1.0) -> Floats:
    """Embed 2-D poses as (p, 3, 4), for the kernels. Tangent vectors need ``upright=0``."""
    if poses.shape[1] == 3:
        return np.ascontiguousarray(poses)
    spatial = np.zeros((len(poses), 3, 4))
    spatial[:, :2, :2], spatial[:, :2, 3] = poses[:, :, :2], poses[:, :, 2]
    spatial[:, 2, 2] = upright
    return spatial


def inverses(poses: Floats) -> Floats:
    linear = np.linalg.inv(poses[:, :, :-1])
    return np.concatenate([linear, -linear @ poses[:, :, -1:]], axis=2)


def scales_of(poses: Floats) -> Floats:
    """Return each pose's scale, |det A|^(1/d)."""
    scales = np.empty(len(poses))
    _scales(np.ascontiguousarray(poses, float), scales)
    return scales


def distinct(places: Floats, apart: float, most: int) -> Ints:
    """Return the indices of up to ``most`` poses, by greedy non-maximum suppression.

    ``places`` is (p, n, d): where each pose, best first, puts the same few points. A pose is kept
    if its RMS distance from each one kept before exceeds ``apart``.
    """
    flat = places.reshape(len(places), places.shape[1] * places.shape[2])
    kept = np.empty(min(most, len(places)), np.int64)
    return kept[: _keep_distinct(flat, apart**2 * places.shape[1], kept)]


@kernel
def _apply(poses: Floats, points: Floats, moved: Floats) -> None:
    dim = points.shape[1]
    for p in range(len(poses)):
        for axis in range(dim):
            row = poses[p, axis]
            a, b, c, shift = row[0], row[1], row[2], row[dim]
            for i in range(len(points)):
                depth = c * points[i, 2] if dim == 3 else 0.0
                moved[p, i, axis] = a * points[i, 0] + b * points[i, 1] + depth + shift


@kernel
def _scales(poses: Floats, scales: Floats) -> None:
    for p in range(len(poses)):
        m = poses[p]
        volume = m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
        if len(m) == 3:
            volume *= m[2, 2]
            volume += m[2, 0] * (m[0, 1] * m[1, 2] - m[0, 2] * m[1, 1])
            volume += m[2, 1] * (m[0, 2] * m[1, 0] - m[0, 0] * m[1, 2])
        scales[p] = abs(volume) ** (1 / len(m)) + 1e-30


@kernel
def _keep_distinct(rows: Floats, least_square: float, kept: Ints) -> int:
    count = 0
    for row in range(len(rows)):
        fresh, earlier = count < len(kept), 0
        while fresh and earlier < count:
            square = 0.0
            for column in range(rows.shape[1]):
                square += (rows[row, column] - rows[kept[earlier], column]) ** 2
            fresh, earlier = square > least_square, earlier + 1
        if fresh:
            kept[count], count = row, count + 1
    return count
