"""The test of linear poses by how much closer points land than the local density predicts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.models.poses import Poses, apply_poses, distinct, pose_of, scales_of
from zacreg.problem import Problem
from zacreg.refine.curves import LineResidual
from zacreg.refine.points import FOOTPRINT, NEAR, REACH, PointResidual
from zacreg.refine.refiner import refine
from zacreg.refine.stages import CurveStage, LinearStage
from zacreg.spatial.sample import Sample
from zacreg.transforms import Transform
from zacreg.verify.hypothesis import NEEDED, Hypothesis, behind, log_odds, mean_gaps

_MARGIN = 8.0  # Nats that the best of many chance poses reaches.
_RIVAL_SHARE = 0.25  # Of the rival's evidence, which the best must lead by.
_APART = 0.2  # In radii: a pose this far from the best is a rival.
_COPY = 0.02  # In spacings: less noise than any scanner has.
_SLIDE_KEEPS = 0.7
_SETTLED_POINTS = 20_000  # Poses times points, in the first steps.
_MOST_MATCHED = 20_000
_HEATS = (2, 4, 12)  # Steps; after each, only the hopeful poses go on.
_FINALISTS, _KEPT = 4, 8
_SHARES = np.linspace(0.05, 0.95, 7)  # Of points with a partner.
LOOSE = 0.6  # In spacings: the noise between sets that were sampled apart.
_GUESS_BLURS = np.array([0.2, 2.0])  # In spacings: a guess may be all but exact, or rough.


class PartnerTest:
    """``shape_share`` is how much of the gain from shape alone unrelated sets are held to reach."""

    def __init__(self, problem: Problem, size: int, shape_share: float) -> None:
        self.problem, self.model, self._shape_share = problem, problem.model, shape_share
        self.src, self.dst = problem.samples(size)
        # A small patch lies well on many parts of a large surface, so there all points count.
        footprint = FOOTPRINT if shape_share < 1 else np.inf
        self._residual = PointResidual(self.model, self.src, self.dst, footprint)
        self._poses = Poses.starting(np.empty((0, problem.dim, problem.dim + 1)), False)
        self._origins: list[str] = []
        self.hypotheses: list[Hypothesis] = []

    def admit(self, start: Transform, origin: str) -> None:
        pose = self.model.poses(start)
        starts = replace(pose + pose, sigma=_GUESS_BLURS * self.dst.spacing)
        self._merge(self._ranked(self._refined(starts, 40))[:1], origin)

    def admit_many(self, starts: Poses, origin: str) -> None:
        """Refine starts, the likeliest first, and drop the weak ones on the way."""
        most = int(np.clip(_SETTLED_POINTS // len(self.src), 4, 64))
        poses = starts[self._distinct(starts, most)]
        if not len(poses):
            return
        for steps in _HEATS:
            poses = self._ranked(self._refined(poses, steps))
            poses = poses[poses.gain >= poses.gain[0] - 0.7 * abs(poses.gain[0]) - 3]
            keep = max(3, most // 6) if steps == _HEATS[0] else _FINALISTS
            poses = poses[self._distinct(poses, keep)]
        self._merge(poses, origin)

    def weigh(self, transform: Transform, like: Hypothesis | None) -> Hypothesis:
        pose = self._measured(transform, like)
        origin = like.origin if like else ""
        return Hypothesis(transform, self._score(pose), float(pose.sigma[0]), origin, self)

    def gaps(self, best: Hypothesis, others: list[Hypothesis]) -> Floats:
        scale = min(1, scales_of(pose_of(best.transform))[0])
        return mean_gaps(best, others, self.src.points[:32]) / (_APART * scale)

    def slides(self, hypothesis: Hypothesis) -> bool:
        dst, sigma = self.dst, hypothesis.noise
        near = dst.tree.nearest(hypothesis.transform(self.src.points[:300]), 1, 3 * sigma + 1e-6)[0]
        matched = near[near >= 0]
        pose = self._measured(hypothesis.transform, hypothesis, steps=1)
        if len(matched) < 3 or self._net(pose)[0] < _MARGIN:
            return False
        by = max(4 * sigma, _APART * min(1, scales_of(pose.matrix)[0]))
        slid = self.model.slid(
            pose, dst.points[matched], dst.stiffness(matched, 0.1 * dst.spacing), by
        )
        if not slid:
            return slid is None
        pushed = Poses.starting(slid.matrix, slid.free_scale, max(sigma, 0.5 * dst.spacing))
        return bool(self._residual.measured(pushed, 2).gain.max() > _SLIDE_KEEPS * pose.gain[0])

    def stage(self, hypothesis: Hypothesis) -> tuple[LinearStage, Transform]:
        index = self.hypotheses.index(hypothesis)
        best = self._poses[index : index + 1]
        if self.model.may_scale and self.model.may_keep_scale:
            best = self._with_evident_scale(best)
        return self._stage(best, explore=True)

    def stage_near(self, transform: Transform) -> tuple[LinearStage, Transform] | None:
        """The same for a pose that another test chose, if the points have partners there."""
        best = self._refined(self.model.poses(transform, LOOSE * self.dst.spacing), 40)
        return self._stage(best, explore=False) if self._score(best) >= NEEDED else None

    def _stage(self, best: Poses, *, explore: bool) -> tuple[LinearStage, Transform]:
        problem = self.problem
        count = max(_MOST_MATCHED, len(self.src), len(self.dst))
        start = self.model.transform(best.matrix[0], best.free_scale[0])
        settings = problem, count, float(best.sigma[0]), float(best.share.max())
        if max(len(self.src), len(self.dst)) < problem.sizes[1] or not self._sampled_apart(best):
            return LinearStage(*settings), start
        lines = LineResidual(self.model, self.src, self.dst)
        return CurveStage(*settings), lines.best_near(start, explore=explore)

    def _refined(self, poses: Poses, steps: int) -> Poses:
        return refine(self._residual, poses, [REACH] * steps)

    def _measured(self, transform: Transform, like: Hypothesis | None, steps: int = 2) -> Poses:
        free_scale = not self.model.keeps_scale(transform)
        pose = Poses.starting(pose_of(transform), free_scale, 0.5 * self.dst.spacing)
        if like is None or not len(self._poses):
            return self._residual.measured(pose, 10)
        pose = replace(pose, sigma=np.array([like.noise]), share=self._poses.share[:1])
        return self._residual.measured(pose, steps)

    def _net(self, poses: Poses) -> Floats:
        """The gain, less the log of the number of poses that could have been picked instead."""
        scales = scales_of(poses.matrix)
        choices = np.log1p(np.minimum(scales, 1) / poses.sigma)
        places = self.model.dim * np.maximum(np.abs(np.log(scales)) - np.log(FOOTPRINT), 0)
        return poses.gain - self.model.freedoms(poses.free_scale) * choices - places

    def _ranked(self, poses: Poses) -> Poses:
        return poses if len(poses) == 1 else poses[np.argsort(-self._net(poses), kind="stable")]

    def _distinct(self, poses: Poses, most: int) -> np.ndarray:
        allowed = np.flatnonzero(self.model.allows(poses.matrix))
        if len(allowed) < 2:
            return allowed
        places = apply_poses(poses.matrix[allowed], self.src.points[:12])
        return allowed[distinct(places, min(0.7 * self.dst.spacing, 0.1), most)]

    def _merge(self, fresh: Poses, origin: str) -> None:
        poses, origins = self._poses + fresh, self._origins + [origin] * len(fresh)
        nets = self._net(poses)
        order = np.argsort(-nets, kind="stable")
        order = order[self._distinct(poses[order], _KEPT)]
        self._poses, self._origins, nets = poses[order], [origins[i] for i in order], nets[order]
        best, self.hypotheses = self._score(self._poses[:1]), []
        for index, net in enumerate(nets[: 1 + np.count_nonzero(nets[1:] > 0)]):
            pose, rival = self._poses[index : index + 1], max(net, 0)
            score = best - behind((nets[0] - net) / (_MARGIN + _RIVAL_SHARE * rival))
            transform = self.model.transform(pose.matrix[0], pose.free_scale[0])
            noise = float(pose.sigma[0])
            self.hypotheses.append(Hypothesis(transform, score, noise, self._origins[index], self))

    def _score(self, pose: Poses) -> float:
        chance = _MARGIN + self._shape_share * self._shape_gain(pose)
        support = float(self._net(pose)[0]) / chance
        # Laid sensor on sensor, two sweeps coincide beam by beam. Only a true copy proves more.
        if pose.sigma[0] > _COPY * self.dst.spacing and self.src.swept and self.dst.swept:
            support = min(support, 0.0)
        return log_odds(support)

    def _shape_gain(self, pose: Poses) -> float:
        return shape_gain(self.src, self.dst, pose.sigma[0], scales_of(pose.matrix)[0])

    def _sampled_apart(self, best: Poses) -> bool:
        """Whether the evidence comes from shape, and points land no closer than sampling allows."""
        if best.sigma[0] < 0.3 * self.dst.spacing or self._net(best)[0] < _MARGIN:
            return False
        return bool(self._shape_gain(best) > 0.3 * best.gain[0])

    def _with_evident_scale(self, best: Poses) -> Poses:
        """The pose with a scale of exactly 1, unless a fitted scale explains clearly more."""
        change = abs(np.log(self.model.unit_scale / scales_of(best.matrix)[0]))
        exact_partners = best.sigma[0] < 0.2 * self.dst.spacing
        if change > 0.2 or (exact_partners and not best.free_scale[0]):
            return best
        kept = best.moved_to(self.model.projected(best.matrix, False))
        # At a wrong scale points pair with their partners' neighbours; a wider blur frees them.
        twins = replace(kept + best + best, free_scale=np.array([False, True, True]))
        twins = self._refined(replace(twins, sigma=twins.sigma * (1, 1, 2.5)), 40)
        kept, scaled = twins[:1], self._ranked(twins[1:])[:1]
        return scaled if self._net(scaled) > self._net(kept) + 0.02 * kept.gain else kept


def shape_gain(src: Sample, dst: Sample, sigma: float, scale: float) -> float:
    """The gain that shape alone can give: that of each set on its own other points."""
    gains = []
    for sample, blur in ((src, sigma / scale), (dst, sigma)):
        blur, dim = max(blur, 0.6 * sample.spacing), sample.points.shape[1]
        peak = (2 * np.pi * blur**2) ** (-dim / 2)
        gains.append(_own_gain(sample.neighbours, sample.squares, sample.density, blur, peak))
    return max(0.0, min(gains))


@kernel
def _own_gain(near: Ints, squares: Floats, density: Floats, blur: float, peak: float) -> float:
    """The log-likelihood ratio of points on their (n, k) neighbours, at the likeliest share."""
    ratios, best = np.zeros(len(near)), -np.inf
    for i in range(len(near)):
        for slot in range(min(NEAR, near.shape[1])):
            ratios[i] += peak * np.exp(-squares[i, slot] / (2 * blur**2)) / density[near[i, slot]]
    for share in _SHARES:
        gain, product = 0.0, 1.0
        for ratio in ratios:
            product *= 1 + share * (ratio - 1)
            if not 1e-100 < product < 1e100:  # One logarithm serves many points.
                gain, product = gain + np.log(product), 1.0
        best = max(best, gain + np.log(product))
    return best
