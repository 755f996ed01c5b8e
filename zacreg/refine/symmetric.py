"""Symmetric point-to-plane ICP (Rusinkiewicz 2019), at a scan's own resolution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, ranked
from zacreg.core.kernels import kernel
from zacreg.core.vectors import rotated
from zacreg.models.poses import Poses, apply_poses, inverses, lifted, scales_of
from zacreg.models.residuals import inlier_scale, regions, variances_of
from zacreg.problem import Problem
from zacreg.refine.features import FeatureResidual
from zacreg.refine.patch import PLACE, SPREAD, THICKNESS, Patch
from zacreg.refine.refiner import PoseResidual

_NORMAL_ERROR = 0.1  # Radians.
_DAMPING = 1e-4
_SAME_PAIRS = 2000  # Points: they are paired anew after a move of σ, and more of them sooner.
_FEATURE_REACH = 2.0  # In the features' spacings.
_SCALE_EXPLAINS = 0.4  # The share of the squared residual that makes a small scale evident.
_MOST_REGIONS = 500


class SymmetricResidual(PoseResidual):
    """Distances along each pair's mean normal, under Geman and McClure's weight, for one pose.

    The first ``count`` points of ``side`` look for partners, as far as the width, unless ``pairs``
    are given. Against a mesh, distances are to its triangles. ``features`` add their own pull,
    which counts where the shape resists little.
    """

    def __init__(
        self,
        problem: Problem,
        patches: list[Patch],
        side: int,
        count: int,
        pairs: Ints | None,
        features: FeatureResidual | None,
    ) -> None:
        self.model, self._patches, self._pairs = problem.model, patches, pairs
        self._problem, self._features = problem, features
        self._side, self._moving = side, patches[side].points[:count]
        self.information: Floats | None = None
        self._paired_at: Floats | None = None
        self._stride = self._spacing = 0.0

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        pose, basis = lifted(poses.matrix)[0], lifted(self.model.basis, 0)
        if fresh := not self._keeps_pairs(poses):
            self._ends, self._paired_at = self._paired(poses.matrix, width), poses.matrix
        src, dst, blend = self._ends
        if len(src) < 10:
            return poses, np.eye(len(basis), len(basis) + 1)[None]
        if fresh:
            self._regions = regions(src[:, PLACE], _MOST_REGIONS)
            self._spacing = float(np.sqrt(ranked(dst[:200, SPREAD])))
        jacobian, residuals, weights = (
            np.empty((len(src), 12)),
            np.empty(len(src)),
            np.empty(len(src)),
        )
        normal_matrix = np.linalg.inv(pose[:, :3]).T.copy()
        _pair_up(pose, normal_matrix, src, dst, blend, jacobian, residuals, weights)
        sigma = self._reweigh(poses, jacobian[:, 3::4], residuals, weights)
        rows = np.column_stack([jacobian @ basis.reshape(-1, 12).T, residuals])
        system = rows.T * weights @ rows
        variance = system[-1, -1] / (weights.sum() + 1e-300) + 1e-18
        if self._features:
            system[:-1] += (
                variance * self._features.system(poses.matrix[0], _FEATURE_REACH, False)[1]
            )
            system[-1, :-1] = system[:-1, -1]
        self.information = system[:-1, :-1] / variance
        # Damping holds still what the surface leaves free. Exact data need less.
        damping = min(_DAMPING, 0.01 * sigma / width)
        arms = np.column_stack([src[:200, :3] @ pose[:, :3].T, np.ones(len(src[:200]))])
        moves = (basis @ arms.T).reshape(len(basis), -1)
        system[:-1, :-1] += damping * weights.sum() / len(arms) * moves @ moves.T
        system += 1e-18 * np.eye(len(system))
        free_scale = poses.free_scale | (self.model.may_scale and _scale_is_evident(system))
        return replace(poses, free_scale=free_scale, sigma=np.array([sigma])), system[None, :-1]

    def at_rest(self, before: Poses, after: Poses) -> bool:
        self._stride = self._moved(after.matrix - before.matrix)
        still = 0.1 * after.sigma[0] * min(_SAME_PAIRS / len(self._moving), 1) ** 0.6
        return bool(self._stride < still and after.sigma[0] > before.sigma[0] / 2)

    def _reweigh(self, poses: Poses, normals: Floats, residuals: Floats, weights: Floats) -> float:
        """Multiply the (k,) ``weights`` by σ²/v / (1 + gap²/9v)², with v each pair's variance.

        Returns σ, which falls only as the pose settles: one exact face would otherwise make
        outliers of all the others.
        """
        (src, dst, blend), last = self._ends, float(poses.sigma[0])
        sigma = max(inlier_scale(np.abs(residuals), last), last / 2.5, min(self._stride, last))
        if self._patches[1 - self._side].is_solid:  # Its own normals are all that is needed.
            weights[:] = 1
        thickness = np.maximum(src[:, THICKNESS] * scales_of(poses.matrix) ** 2, dst[:, THICKNESS])
        variances = variances_of(sigma, thickness * (blend == 0.5))
        weights *= sigma**2 / variances / (1 + residuals**2 / (9 * variances)) ** 2
        weights *= self._stable(normals * residuals[:, None], weights, sigma)
        if (given := self._given_weights(src, dst)) is not None:
            weights *= given
        return sigma

    def _stable(self, offsets: Floats, weights: Floats, sigma: float) -> Floats:
        """The same weight again for the mean of (k, 3) offsets round each pair, at its own scale:
        ground that has moved by less than the noise must not pull either."""
        totals = np.bincount(self._regions, weights) + 1e-300
        means = [np.bincount(self._regions, weights * axis) / totals for axis in offsets.T]
        moves = np.sqrt(np.square(means).sum(axis=0))
        scale = sigma * (len(totals) / len(weights)) ** 0.5
        for _ in range(3):
            scale = max(inlier_scale(moves, scale), scale, min(self._stride, sigma))
        return ((1 + (moves / (3 * scale)) ** 2) ** -2)[self._regions]

    def _keeps_pairs(self, poses: Poses) -> bool:
        """Whether the pose is still within the noise, or a part of the spacing, of where the points
        were paired."""
        if self._paired_at is None:
            return False
        along = 0.0 if self._patches[1 - self._side].triangles else self._spacing / 5
        same = max(min(_SAME_PAIRS / len(self._moving), 1), 0.15) * max(poses.sigma[0], along)
        return bool(self._moved(self._paired_at - poses.matrix) < same)

    def _moved(self, change: Floats) -> float:
        moves = apply_poses(change, self._patches[0].points[:100])[0]
        return float(np.sqrt(np.vdot(moves, moves) / len(moves)))

    def _given_weights(self, src: Floats, dst: Floats) -> Floats | None:
        if all(given is None for given in self._problem.weights):
            return None
        ends = zip(self._patches, (src, dst), strict=True)
        rows = [patch.rows[patch.tree.nearest(end[:, :3], 1)[0][:, 0]] for patch, end in ends]
        return self._problem.weights_of(*rows)

    def _paired(self, pose: Floats, width: float) -> tuple[Floats, Floats, float]:
        """The tangents at both ends of each pair, and the source's say in the pair's normal."""
        patches, side = self._patches, self._side
        if self._pairs is not None:
            src, dst = (x.tangents(rows) for x, rows in zip(patches, self._pairs.T, strict=True))
            return src, dst, 0.5
        scale = scales_of(pose)[0] ** (1 - 2 * side)
        moved = apply_poses(inverses(pose) if side else pose, self._moving)[0]
        rows, other = patches[1 - side].closest(moved, width * scale**side)
        own, say = patches[side].tangents(rows), 0.5
        if patches[1 - side].triangles is not None:
            other[:, SPREAD], say = own[:, SPREAD] * scale**2, 0.0
        return (other, own, 1 - say) if side else (own, other, say)


def _scale_is_evident(system: Floats) -> bool:
    """Whether growth, the last motion, explains much of what the other motions leave."""
    held, rest = system[:-2, :-2], system[:-2, -2:]
    left = system[-2:, -2:] - rest.T @ np.linalg.solve(held, rest)
    return bool(left[0, 1] ** 2 > _SCALE_EXPLAINS * left[0, 0] * left[1, 1])


@kernel
def _pair_up(
    pose: Floats,
    normal_matrix: Floats,
    src: Floats,
    dst: Floats,
    blend: float,
    jacobian: Floats,
    residuals: Floats,
    weights: Floats,
) -> None:
    """For k pairs: ``jacobian`` (k, 12) = normal ⊗ (arm, 1); ``residuals``, ``weights`` (k,).

    ``pose`` is (3, 4), ``normal_matrix`` (3, 3), and ``src`` and ``dst`` are (k, 9) tangents.
    """
    for c in range(len(src)):
        x, y, z = rotated(pose, (src[c, 0], src[c, 1], src[c, 2]))
        mx, my, mz = rotated(normal_matrix, (src[c, 3], src[c, 4], src[c, 5]))
        shrink = 1 / np.sqrt(mx * mx + my * my + mz * mz)
        facing = (mx * dst[c, 3] + my * dst[c, 4] + mz * dst[c, 5]) * shrink
        length = np.sqrt(1 - 2 * blend * (1 - blend) * (1 - abs(facing)))
        own, other = np.copysign(shrink, facing) * blend / length, (1 - blend) / length
        normal = (
            own * mx + other * dst[c, 3],
            own * my + other * dst[c, 4],
            own * mz + other * dst[c, 5],
        )
        dx, dy, dz = (
            dst[c, 0] - x - pose[0, 3],
            dst[c, 1] - y - pose[1, 3],
            dst[c, 2] - z - pose[2, 3],
        )
        residuals[c] = dx * normal[0] + dy * normal[1] + dz * normal[2]
        tangential = (dx * dx + dy * dy + dz * dz - residuals[c] ** 2) / dst[c, 6]  # Past the edge.
        weights[c] = facing**2 / (1 + (1 - facing**2) / _NORMAL_ERROR**2) / (1 + tangential) ** 2
        for axis in range(3):
            jacobian[c, 4 * axis], jacobian[c, 4 * axis + 1] = normal[axis] * x, normal[axis] * y
            jacobian[c, 4 * axis + 2], jacobian[c, 4 * axis + 3] = normal[axis] * z, normal[axis]
