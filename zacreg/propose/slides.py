"""Poses that a nearly symmetric shape would confuse with a good one.

They lie along the motion that it resists least, down a corridor or round a bowl, or half a turn
away. Votes are spread thin among them, so both the answer and its nearest rivals often lie there.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from zacreg.models.poses import Poses, apply_poses, scales_of
from zacreg.problem.pyramid import Pyramid

_GENERATORS = 5
_FOLDS = np.array([2, 3, 5, 7])


class Slides:
    """The poses around one pose that the overlap's geometry hardly tells from it."""

    def __init__(self, pyramid: Pyramid, pose: Poses) -> None:
        self._model, self._pose = pyramid.model, pose
        side, sample, rows = pyramid.overlap(pose.matrix)
        self._points, stiffness = sample.points[rows], sample.stiffness(rows, 0.1 * sample.spacing)
        if not side:
            inverse = np.linalg.inv(pose.matrix[0, :, :-1])
            self._points = apply_poses(pose.matrix, self._points)[0]
            stiffness = inverse.T @ stiffness @ inverse
        self._stiffness = stiffness / np.einsum("nii->n", stiffness)[:, None, None]

    def pushed(self, radii: Iterable[float]) -> Poses | None:
        """Push both ways along the least constrained motion, by these shares of the smaller radius.

        Returns ``None`` if some motion moves no point at all, as when a line rotates about itself.
        """
        lengths = min(1, scales_of(self._pose.matrix)[0]) * np.fromiter(radii, float)
        return self._model.slid(self._pose, self._points, self._stiffness, lengths)

    def rotated(self) -> Poses:
        """Rotate about the overlap's centroid, by the angles of common symmetries."""
        centroid, up = self._points.mean(axis=0), self._model.up
        if self._model.dim == 2:
            cos, sin = np.cos(2 * np.pi / _FOLDS), np.sin(2 * np.pi / _FOLDS)
            rotations = np.array([[cos, sin], [-sin, cos]]).T
        else:  # Votes find the other folds.
            axes = np.linalg.eigh(np.cov(self._points.T))[1].T if up is None else up[None]
            rotations = 2 * axes[:, :, None] * axes[:, None] - np.eye(3)
        rotated = rotations @ self._pose.matrix
        rotated[:, :, -1] += centroid - rotations @ centroid
        return Poses.starting(rotated, self._pose.free_scale[0], self._pose.sigma[0])


def composed(twins: Poses) -> Poses:
    """Extend the poses of a symmetric shape toward their group, by composing them.

    The products are A·B⁻¹·C, for B the first of ``twins``, A the first few and C all.
    """
    dim = twins.matrix.shape[1]
    last = np.broadcast_to(np.eye(dim + 1)[dim:], (len(twins), 1, dim + 1))
    square = np.concatenate([twins.matrix, last], axis=1)
    products = (square[:_GENERATORS, None] @ np.linalg.inv(square[0]) @ square)[..., :dim, :]
    return Poses.starting(products.reshape(-1, dim, dim + 1), twins.free_scale[0], twins.sigma[0])
