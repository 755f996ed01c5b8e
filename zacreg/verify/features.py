"""The test of poses by how the features of the points that they bring together correlate."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.memo import lazy
from zacreg.models.poses import Poses, apply_poses, distinct, pose_of, scales_of
from zacreg.problem import Problem
from zacreg.refine.alternation import Stage
from zacreg.refine.features import FeatureResidual, textures
from zacreg.refine.refiner import refine
from zacreg.refine.stages import FeatureStage, LinearStage
from zacreg.transforms import Transform
from zacreg.verify.hypothesis import Hypothesis, behind, log_odds, mean_gaps

_CELLS = 3000
_REACH = 1.5  # In spacings.
_MARGIN = 15.0  # Nats that the best of many chance poses reaches on features that are noise.
_WRONG_SHARE = (
    2.0  # Lines and edges line up by chance: a right pose gains twice what wrong ones do.
)
_RIVAL_SHARE = 0.4  # Of the rival's evidence, which the best must lead by.
_SLIDE = 0.2  # In radii.
_APART = 0.5  # In spacings: a pose that is this far off, beyond the pairs' own gaps, is a rival.
_SLIDE_KEEPS = 0.7
_SCALE_GAINS = 1.03  # One more freedom always gains a little.
_EXACT = 0.3  # In spacings: points this close are each other's partners.
_MOST_MATCHED = 20_000
# How many poses go on, on how many points, and the partners' reach at each step.
_HEATS = ((16, 600, (3.0, 3.0, 2.0, 2.0)), (6, 1500, (2.0,) * 8))


class FeatureTest:
    """At one scale. A warp is weighed where it is, and a linear pose is refined first."""

    def __init__(self, problem: Problem, scale: float) -> None:
        self.problem, self.model = problem, problem.model
        self.src, self.dst = textures(problem, scale, _CELLS)
        # Features that differ from point to point would be averaged away.
        if self.dst.averaged and not self.dst.smooth.any() and problem.sizes[1] <= _MOST_MATCHED:
            self.src, self.dst = textures(problem, scale, _MOST_MATCHED)
        self._spacing = max(self.dst.spacing, min(scale * self.src.spacing, 2 * self.dst.spacing))
        self._found: list[tuple[float, Hypothesis]] = []
        self.hypotheses: list[Hypothesis] = []

    def admit(self, start: Transform, origin: str) -> None:
        if self.model.bends:
            self._merge([Hypothesis(start, 0, self._spacing, origin, self)])
        else:
            self.admit_many(self.model.poses(start), origin)

    def admit_many(self, starts: Poses, origin: str) -> None:
        poses = self.refined(starts)
        transforms = map(self.model.transform, poses.matrix, poses.free_scale)
        found = zip(transforms, poses.sigma, strict=True)
        self._merge([Hypothesis(pose, 0, float(gap), origin, self) for pose, gap in found])

    def refined(self, poses: Poses) -> Poses:
        """The most promising of some rough poses, refined."""
        for keep, count, reaches in _HEATS if len(poses) else ():
            moved = apply_poses(poses.matrix, self.src.points[:count])
            order = np.argsort([-self._gain(points) for points in moved], kind="stable")
            poses = poses[order[distinct(moved[order, :8], self._spacing, keep)]]
            stretches = not self.model.bends and keep == _HEATS[-1][0]
            model = self.model if stretches else self.model.similarity
            poses = refine(FeatureResidual(model, self.src, self.dst, count), poses, reaches)
        return poses

    def gain(self, transform: Transform) -> float:
        """The log-likelihood ratio of the paired features, against their being unrelated."""
        return self._gain(transform(self.src.points))

    def beside_best(self, gain: float) -> float:
        """The score of a pose with this gain, as a rival of the best."""
        most = self._found[0][0]
        lead = (most - gain) / (_MARGIN + _RIVAL_SHARE * max(gain, 0))
        return log_odds(most / self._chance) - behind(lead)

    def weigh(self, transform: Transform, like: Hypothesis | None) -> Hypothesis:
        score, origin = log_odds(self.gain(transform) / self._chance), like.origin if like else ""
        return Hypothesis(transform, score, like.noise if like else self._spacing, origin, self)

    def gaps(self, best: Hypothesis, others: list[Hypothesis]) -> Floats:
        apart = 3 * min(best.noise, self._spacing) + _APART * self._spacing
        return mean_gaps(best, others, self.src.points[:32]) / apart

    def slides(self, hypothesis: Hypothesis) -> bool:
        if self.model.bends:
            return False
        pose = Poses.starting(pose_of(hypothesis.transform), False)
        residual = FeatureResidual(self.model, self.src, self.dst, len(self.src))
        near, _, _, stiffness, _ = residual.springs(pose.matrix[0], _REACH)
        by = max(_SLIDE * min(1, scales_of(pose.matrix)[0]), 2 * self._spacing)
        slid = self.model.slid(pose, self.dst.points[near], stiffness, by) if len(near) else None
        if not slid:
            return slid is None
        kept = max(map(self._gain, apply_poses(slid.matrix, self.src.points)))
        return kept > _SLIDE_KEEPS * self.gain(hypothesis.transform)

    def stage(self, hypothesis: Hypothesis) -> tuple[Stage, Transform]:
        problem, start = self.problem, hypothesis.transform
        if self.model.may_scale and self.model.may_keep_scale:
            start = self._with_evident_scale(start)
        whole = (len(self.src), len(self.dst)) == (len(problem.src), len(problem.dst))
        if whole and hypothesis.noise < _EXACT * self.dst.spacing:
            return LinearStage(problem, _MOST_MATCHED, hypothesis.noise, 0.5), start
        return FeatureStage(problem, start), start

    def _with_evident_scale(self, transform: Transform) -> Transform:
        """The pose with a scale of exactly 1, unless a fitted scale explains clearly more."""
        pose = pose_of(transform)
        twins = np.concatenate([self.model.projected(pose, False), pose])
        residual = FeatureResidual(self.model, self.src, self.dst, len(self.src))
        poses = refine(residual, Poses.starting(twins, np.array([False, True])), _HEATS[-1][2])
        kept, scaled = map(self.model.transform, poses.matrix, poses.free_scale)
        return scaled if self.gain(scaled) > _SCALE_GAINS * self.gain(kept) + _MARGIN else kept

    @lazy
    def _redundancy(self) -> Floats:
        """For each band, how many neighbouring pairs say the same (Clifford et al. 1989)."""
        (counts, src), (others, dst) = self.src.autocorrelation, self.dst.autocorrelation
        return 1 + np.minimum(counts, others) @ np.maximum(src * dst, 0)

    def _gain(self, moved: Floats) -> float:
        near = self.dst.tree.nearest(moved, 1, _REACH * self._spacing)
        order = np.argsort(near[1][:, 0], kind="stable")
        order = order[near[0][order, 0] >= 0]
        columns, first = np.unique(near[0][order, 0], return_index=True)
        if len(columns) <= 3:
            return 0.0
        src, dst = (
            v - v.mean(axis=0) for v in (self.src.bands[order[first]], self.dst.bands[columns])
        )
        # The floor keeps a patch of one colour from correlating in its rounding errors.
        spreads = [np.square(v).mean(axis=0) + 1e-3 for v in (src, dst)]
        likeness = np.maximum((src * dst).mean(axis=0), 0) / np.sqrt(spreads[0] * spreads[1])
        independent = (len(columns) - 3) / self._redundancy
        return float((-independent * np.log1p(-0.98 * likeness**2) / 2 - 0.25).sum())

    @property
    def _chance(self) -> float:
        wrong = [gain for gain, _ in self._found[1:]]
        return _MARGIN + _WRONG_SHARE * max(float(np.median(wrong)) if wrong else 0.0, 0.0)

    def _merge(self, fresh: list[Hypothesis]) -> None:
        left = self._found + [(self.gain(found.transform), found) for found in fresh]
        left.sort(key=lambda entry: -entry[0])
        self._found = []
        while left:
            self._found.append(left[0])
            gaps = self.gaps(left[0][1], [found for _, found in left])
            left = [entry for entry, gap in zip(left, gaps, strict=True) if gap > 1]
        self.hypotheses = []
        for gain, found in self._found:
            score = self.beside_best(gain)
            self.hypotheses.append(
                Hypothesis(found.transform, score, found.noise, found.origin, self)
            )
