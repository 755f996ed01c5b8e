"""The finest level: both sets at their own resolution, as surfaces or as partners."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from zacreg.core.arrays import Ints
from zacreg.models.poses import Poses, apply_poses
from zacreg.models.residuals import Residuals
from zacreg.problem import Problem
from zacreg.problem.pyramid import Pyramid
from zacreg.refine.points import REACH, PointResidual
from zacreg.refine.refiner import refine

FEW, MANY = 2000, 20_000  # Points: enough to refine a pose on, and to find a keyway by.
_STEPS = 40


class Finest(Protocol):
    """It handles one pose at a time."""

    problem: Problem
    count: int
    """Points that are enough to find a motion by."""
    reach: float
    """How far a point may lie from the other set, and still be paired."""

    def refined(self, pose: Poses, count: int = FEW) -> Poses:
        """From the pose's σ down to its inliers' own. ``count`` points of a surface are paired."""

    def residuals(self, pose: Poses, count: int) -> Residuals:
        """Of the same first points, whatever the pose."""

    def other_skin(self, pose: Poses, residuals: Residuals) -> Poses:
        """The pose on the far side of a thin wall, if it lies on one."""

    def back_to_back(self, pose: Poses, residuals: Residuals) -> Ints:
        """The rows whose outside faces the other set's inside, as far as both have sides."""


class Partners:
    def __init__(self, pyramid: Pyramid) -> None:
        self.problem, (self._src, self._dst) = pyramid.problem, pyramid.points
        self.count, self.reach = FEW, 2 * self._dst.spacing

    def refined(self, pose: Poses, count: int = FEW) -> Poses:
        return refine(
            PointResidual(self.problem.model, self._src, self._dst), pose, [REACH] * _STEPS
        )

    def residuals(self, pose: Poses, count: int) -> Residuals:
        moved = apply_poses(pose.matrix, self._src.points[:count])[0]
        gaps = self._dst.points[self._dst.tree.nearest(moved, 1)[0][:, 0]] - moved
        (count, dim), arms = moved.shape, moved - pose.matrix[0, :, -1]
        axes, every = np.broadcast_to(np.eye(dim), (count, dim, dim)), np.ones(count, bool)
        sigma = float(pose.sigma[0])
        return Residuals(
            count, np.arange(count), arms, axes, gaps, every, every, np.zeros(count), sigma
        )

    def other_skin(self, pose: Poses, residuals: Residuals) -> Poses:
        return pose[:0]

    def back_to_back(self, pose: Poses, residuals: Residuals) -> Ints:
        return residuals.rows[:0]
