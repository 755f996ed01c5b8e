"""Stacks of linear poses, each a (d, d + 1) matrix, which a search handles many at a time."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.transforms import AffineTransform, Transform


@dataclass(frozen=True)
class Poses:
    """A stack of p poses, each with what the refiner's last step measured."""

    matrix: Floats
    free_scale: Mask
    sigma: Floats
    """The noise."""
    share: Floats
    """(p, 2): the share of each set that has a partner."""
    gain: Floats
    """The log-likelihood ratio against clutter, under a residual that has one."""

    @classmethod
    def starting(cls, matrix: Floats, free_scale: bool | Mask, sigma: float | Floats = 0) -> Poses:
        count = len(matrix)
        free, noise = np.full(count, free_scale), np.full(count, sigma, float)
        return cls(matrix, free, noise, np.full((count, 2), 0.5), np.full(count, -np.inf))

    def moved_to(self, matrix: Floats) -> Poses:
        return Poses(matrix, self.free_scale, self.sigma, self.share, self.gain)

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, chosen: Ints | Mask | slice) -> Poses:
        return Poses(*(getattr(self, name)[chosen] for name in _PARTS))

    def __add__(self, other: Poses) -> Poses:
        return Poses(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in _PARTS))


_PARTS = [part.name for part in fields(Poses)]


def apply_poses(poses: Floats, points: Floats) -> Floats:
    """Move (n, d) points by each of (p, d, d + 1) poses, to (p, n, d)."""
    return points @ poses[:, :, :-1].transpose(0, 2, 1) + poses[:, None, :, -1]


def pose_of(transform: Transform) -> Floats:
    """A linear transform as a stack of one pose."""
    assert isinstance(transform, AffineTransform)
    return transform.matrix[None, :-1]


def lifted(poses: Floats, upright: float = 1.0) -> Floats:
    """2-D poses as (p, 3, 4) that keep z = 0, for the kernels. Small motions have ``upright=0``."""
    if poses.shape[1] == 3:
        return np.ascontiguousarray(poses)
    spatial = np.zeros((len(poses), 3, 4))
    spatial[:, :2, :2], spatial[:, :2, 3], spatial[:, 2, 2] = (
        poses[:, :, :2],
        poses[:, :, 2],
        upright,
    )
    return spatial


def inverses(poses: Floats) -> Floats:
    back = np.linalg.inv(poses[:, :, :-1])
    return np.concatenate([back, -back @ poses[:, :, -1:]], axis=2)


def scales_of(poses: Floats) -> Floats:
    return np.abs(np.linalg.det(poses[:, :, :-1])) ** (1 / poses.shape[1]) + 1e-30


def distinct(places: Floats, apart: float, most: int) -> Ints:
    """The first ``most`` poses that differ from all those kept before them.

    ``places`` is (p, n, d): where each pose puts the same few points.
    """
    flat = places.reshape(len(places), places.shape[1] * places.shape[2])
    left = np.arange(len(places))
    kept: list[int] = []
    while len(left) and len(kept) < most:
        kept.append(left[0])
        squares = np.square(flat[left] - flat[left[0]]).sum(axis=1)
        left = left[squares > apart**2 * places.shape[1]]
    return np.array(kept, np.int64)
