"""Features in the refiner and in ZAC's node cost. Their weight is their measured correlation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.models.model import Model
from zacreg.models.poses import Poses, apply_poses
from zacreg.problem import Problem
from zacreg.refine.refiner import PoseResidual
from zacreg.spatial.texture import Texture

_BY_CHANCE = 9.0  # k·ρ² of k unrelated pairs seldom passes this: three standard errors.
_MOST_CORRELATION = 0.995
_MISLABELLED = 0.05  # The share of true pairs whose features have nothing in common.
_MOST_FAVOUR = 1.0  # Nats: like features settle a doubt, but do not make far points partners.
_PAIRED = 0.25  # In spacings. Gaps wider than this are those of sampling, and say little.
_FEWEST_PAIRS = 6
_ROUNDS = 4


def standardised(src: Floats, dst: Floats) -> tuple[Floats, Floats, Floats]:
    """Paired (k, c) features at unit variance, and each channel's correlation beyond chance."""
    src, dst = ((v - v.mean(axis=0)) / (v.std(axis=0) + 1e-9) for v in (src, dst))
    seen = (src * dst).mean(axis=0).clip(0, _MOST_CORRELATION)
    return src, dst, seen * np.maximum(1 - _BY_CHANCE / (len(src) * seen**2 + 1e-12), 0)


def pair_costs(problem: Problem, pairs: Ints, costs: Floats) -> Floats:
    """The log-odds against (k, 2) candidate pairs by their features, given those by distance.

    The correlation is first that of the pairs that distance favours. Those include wrong ones, so
    a few rounds of expectation-maximisation sharpen it, in the channels where it beat chance.
    """
    assert problem.features
    odds, owners = np.exp(-np.clip(costs, -20, 20)), np.unique(pairs[:, 0], return_inverse=True)[1]
    ends = problem.features.src[pairs[:, 0]], problem.features.dst[pairs[:, 1]]
    ratios, telling = np.zeros(len(pairs)), None
    for _ in range(_ROUNDS):
        weights = odds * np.exp(np.minimum(ratios, 20))
        weights /= 1 + np.bincount(owners, weights)[owners]
        if (count := weights.sum()) < _FEWEST_PAIRS:
            break
        src, dst = (v - weights @ v / count for v in ends)
        src, dst = (v / (np.sqrt(weights @ v**2 / count) + 1e-9) for v in (src, dst))
        likeness = (weights @ (src * dst) / count).clip(0, _MOST_CORRELATION)
        telling = count * likeness**2 > _BY_CHANCE if telling is None else telling
        likeness, left = likeness * telling, 1 - likeness**2 * telling
        ratios = (dst**2 - (dst - likeness * src) ** 2 / left - np.log(left)).sum(axis=1) / 2
        ratios = np.logaddexp(np.log(_MISLABELLED), np.log1p(-_MISLABELLED) + ratios)
    return -np.minimum(ratios, _MOST_FAVOUR)


class FeatureResidual(PoseResidual):
    """Coloured ICP (Park, Zhou and Koltun 2017), with each term weighted by its own scatter.

    Its width is how far a partner may be, in spacings. A pose's ``sigma`` is its pairs' gap.
    """

    def __init__(self, model: Model, src: Texture, dst: Texture, count: int) -> None:
        self.model, self.src, self.dst, self._count = model, src, dst, count

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        found = [self.system(pose, width) for pose in poses.matrix]
        sigma, systems = map(np.array, zip(*found, strict=True))
        return replace(poses, sigma=sigma), systems

    def at_rest(self, before: Poses, after: Poses) -> bool:
        moves = apply_poses(after.matrix - before.matrix, self.src.points[:20])
        return bool(np.abs(moves).max() < 0.02 * after.sigma.min())

    def system(self, pose: Floats, width: float, shape: bool = True) -> tuple[float, Floats]:
        """The pairs' median gap, and the (f, f + 1) system; of the features alone, if told."""
        basis = self.model.basis
        near, arms, gap, stiffness, forces = self.springs(pose, width, shape)
        if len(near) < _FEWEST_PAIRS:
            return gap, np.eye(len(basis), len(basis) + 1) * 1e-9
        levers = (np.c_[arms, np.ones(len(arms))] @ basis.transpose(0, 2, 1)).transpose(1, 2, 0)
        columns = np.dstack([stiffness @ levers, forces]).reshape(-1, len(basis) + 1)
        system = levers.reshape(-1, len(basis)).T @ columns
        return gap, system + 1e-9 * (system.max() + 1) * np.eye(*system.shape)

    def springs(
        self, pose: Floats, width: float, shape: bool = True
    ) -> tuple[Ints, Floats, float, Floats, Floats]:
        """For k pairs: target rows, arms (k, d), the median gap, stiffness (k, d, d) and force."""
        src, dst, dim = self.src, self.dst, self.model.dim
        arms = src.points[: self._count] @ pose[:, :-1].T
        near, squares = dst.tree.nearest(arms + pose[:, -1], 1, width * dst.spacing)
        rows = np.flatnonzero(near >= 0)
        near, arms, squares = near[rows, 0], arms[rows], squares[rows, 0]
        if len(rows) < _FEWEST_PAIRS:
            return near, arms, dst.spacing, np.zeros((len(rows), dim, dim)), np.zeros_like(arms)
        gaps, slopes = dst.points[near] - arms - pose[:, -1], dst.slopes[near]
        seen = dst.values[near] - np.einsum("kd,kdc->kc", gaps, slopes)
        own, other, likeness = standardised(src.values[rows], seen)
        slopes = slopes / (seen.std(axis=0) + 1e-9)
        errors = own - other
        weights = likeness**2 / (1 - likeness**2) / (1 + errors**2 / (18 * (1 - likeness)))
        stiffness = slopes * weights[:, None] @ slopes.transpose(0, 2, 1)
        forces = np.einsum("kdc,kc->kd", slopes, weights * errors)
        if shape:
            normals = dst.normals[near]
            across = np.square((gaps * normals).sum(axis=1))
            outer = normals[:, :, None] * normals[:, None]
            metric = self._precision(across, 1) * outer
            metric += self._precision(np.abs(squares - across), dim - 1) * (np.eye(dim) - outer)
            stiffness, forces = stiffness + metric, forces + (metric @ gaps[..., None])[..., 0]
        share = src.weights[rows] * dst.weights[near]
        share /= share.mean()
        gap = float(np.sqrt(np.median(squares))) + 1e-9
        return near, arms, gap, stiffness * share[:, None, None], forces * share[:, None]

    def _precision(self, squares: Floats, axes: int) -> Floats:
        """(k, 1, 1) robust weights. They fade where the gaps are only those of sampling."""
        spacing = self.dst.spacing
        variance = 1.8 * np.median(squares) / axes + (1e-4 * spacing) ** 2
        paired = 1 / (1 + (variance / (_PAIRED * spacing) ** 2) ** 4)
        return (paired / variance / (1 + squares / (9 * axes * variance)) ** 2)[:, None, None]
