"""Soft point-to-line pairs, between sparse outlines or surfaces that were sampled apart.

With no exact partners, points that happen to coincide hold a pose a little way along its strokes.
So here each target point is blurred along its own curve, which such luck cannot sway, and the pose
is tried at several places along the motion that the shape resists least.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, dots, symmetric_inverses
from zacreg.models.model import Model
from zacreg.models.poses import Poses, apply_poses, scales_of
from zacreg.refine.refiner import PoseResidual, refine
from zacreg.spatial.sample import Sample
from zacreg.transforms import Transform

_NEIGHBOURS, _NEAR = 6, 5
_SHARE = 0.7
_PUSHES = (1.5, 3.0, 5.0)  # In spacings.
_BLURS = (1.0, 0.7, 0.5, 0.35, 0.3, 0.3)  # Across the curve, in spacings, step by step.


class LineResidual(PoseResidual):
    """``weigh`` gives the caller's weights for each point's (p, m, k) candidates, if any."""

    def __init__(
        self,
        model: Model,
        src: Sample,
        dst: Sample,
        weigh: Callable[[Ints], Floats | None] | None = None,
    ) -> None:
        self._weigh = weigh
        self.model, self.src, self.dst, self._spreads = model, src, dst, _curve_spreads(dst)

    def covariances(self, blur: float) -> Floats:
        return self._spreads + (blur * self.dst.spacing) ** 2 * np.eye(self.model.dim)

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        src, dst, basis, dim, count = (
            self.src,
            self.dst,
            self.model.basis,
            self.model.dim,
            len(poses),
        )
        moved = apply_poses(poses.matrix, src.points)
        density = src.density / scales_of(poses.matrix)[:, None] ** dim
        near = dst.tree.nearest(moved.reshape(-1, dim), min(_NEAR, len(dst)))[0]
        near = near.reshape(count, len(src), -1)
        gains, weights, precisions, pulls = _weigh(
            moved, density, near, dst, self.covariances(width)
        )
        if self._weigh and (given := self._weigh(near)) is not None:
            weights = weights * given
        arms = np.dstack([moved - poses.matrix[:, None, :, -1], np.ones(moved.shape[:2])])
        levers = np.einsum("fij,pmj->pmif", basis, arms)
        resisted = np.einsum("pmk,pmkij->pmij", weights, precisions) @ levers
        forces = np.einsum("pmk,pmki->pmi", weights, pulls)[..., None]
        columns = np.concatenate([resisted, forces], axis=3).reshape(count, -1, len(basis) + 1)
        systems = levers.reshape(count, -1, len(basis)).transpose(0, 2, 1) @ columns
        return replace(poses, gain=gains), systems + np.eye(*systems.shape[1:])

    def information(self, transform: Transform) -> Floats:
        """(f, f). Each pair pulls from both of its ends, so the system counts it twice."""
        return self.linearised(self.model.poses(transform), _BLURS[-1])[1][0, :, :-1] / 2

    def best_near(self, start: Transform, *, explore: bool) -> Transform:
        """The best pose next to ``start`` or, to ``explore``, within a few spacings of it."""
        poses = pose = self.model.poses(start)
        stiffness = np.linalg.inv(self.covariances(_BLURS[-1]))
        if explore:
            pushes = self.dst.spacing * np.array(_PUSHES)
            poses += self.model.slid(pose, self.dst.points, stiffness, pushes) or pose[:0]
        poses = refine(self, poses, _BLURS)
        return self.model.transform(poses.matrix[np.argmax(poses.gain)], pose.free_scale[0])


def _curve_spreads(sample: Sample) -> Floats:
    """Each point's spread along its curve or surface; neighbours off it lose their say."""
    arms = sample.points[sample.neighbours[:, :_NEIGHBOURS]] - sample.points[:, None]
    floor = (0.3 * sample.spacing) ** 2 * np.eye(arms.shape[2])
    weights = 1 / (np.square(arms).sum(axis=2) + sample.spacing**2)
    for _ in range(4):
        spreads = arms.transpose(0, 2, 1) @ (arms * weights[..., None])
        spreads /= weights.sum(axis=1)[:, None, None]
        weights = (1 + dots(arms @ symmetric_inverses(spreads + floor, 1e-6)[0], arms) / 2) ** -1.5
    return spreads


def _weigh(
    moved: Floats, density: Floats, near: Ints, dst: Sample, covariances: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """For a stack of moved sets: their gains, and each pair's weight, precision and pull."""
    precisions, volumes = symmetric_inverses(covariances, 1e-6)
    (count, _, dim), precisions = moved.shape, precisions[near]
    gaps = dst.points[near] - moved[:, :, None]
    pulls = np.einsum("pmkij,pmkj->pmki", precisions, gaps)
    peaks = ((2 * np.pi) ** dim * volumes) ** -0.5
    blurred = _SHARE * peaks[near] * np.exp(-dots(pulls, gaps) / 2)
    forth, back = blurred / dst.density[near], blurred / density[..., None]
    slots = near + len(dst) * np.arange(count)[:, None, None]
    src_ratios = 1 - _SHARE + forth.sum(axis=2)
    dst_ratios = 1 - _SHARE + np.bincount(slots.ravel(), back.ravel(), count * len(dst))
    gains = np.log(src_ratios).sum(axis=1) + np.log(dst_ratios).reshape(count, -1).sum(axis=1)
    return gains / 2, forth / src_ratios[..., None] + back / dst_ratios[slots], precisions, pulls
