"""Rounds of tuples, from cheap to thorough, and the choice among their poses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from zacreg.problem import Problem
from zacreg.search.base import (
    Proposal,
    apply_poses,
    as_transform,
    distinct,
    merit,
    pose_of,
    respects_landmarks,
    scales_of,
)
from zacreg.search.points.curves import along_curves
from zacreg.search.points.evidence import Evidence, Poses
from zacreg.search.points.judging import findings_of, sampled_apart, slides
from zacreg.search.points.sample import samples
from zacreg.search.points.stage import CurveStage, LinearStage
from zacreg.search.points.starts import Round, axis_starts, landmark_starts, tuple_starts
from zacreg.transforms import Transform
from zacreg.verdict import Findings

# Shape shows in a small sample; exact partners in a shapeless set only among all the points.
_SAMPLE_SIZES = (300, 2000, 60_000)
_ROUNDS = (
    Round(tuples=6, blur=0.2, share=0.4, tries=3e5, stretches=False),
    Round(tuples=8, blur=0.7, share=0.5, tries=3e5, stretches=False),
    Round(tuples=24, blur=0.12, share=0.3, tries=6e5, stretches=True),
    Round(tuples=24, blur=0.35, share=0.4, tries=1e6, stretches=True),
    Round(tuples=96, blur=0.2, share=0.22, tries=6e5, stretches=True),
    Round(tuples=224, blur=0.2, share=0.22, tries=6e5, stretches=True),
)
_SHARP = 0.3  # A blur that only exact partners pass.
_THINNED_BLUR, _THINNED_TUPLES = 0.7, 24
_BLUR_IN_SPACE = 0.65  # In 3-D the same blur lets in more clutter.
_SETTLED_POINTS = 20_000  # Poses times points, in the first steps of a round.
_MOST_MATCHED = 20_000
_BEYOND_DOUBT = 1.5


@dataclass
class Level:
    """The distinct poses found so far on one pair of samples, best first."""

    evidence: Evidence
    poses: Poses


class PointSearch:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        largest = max(len(problem.src), len(problem.dst))
        self.sizes = [size for size in _SAMPLE_SIZES[:-1] if 1.7 * size < largest]
        self.sizes.append(min(largest, _SAMPLE_SIZES[-1]))
        self.free_scales = [False] * problem.may_keep_scale + [True] * problem.may_scale
        self._levels: dict[int, Level] = {}

    def proposals(self) -> Iterator[Proposal]:
        problem, rng, standing = self.problem, self.problem.rng(), {}
        passes = list(product(self._rounds(), self.free_scales))
        for index, ((size, plan), free_scale) in enumerate(passes):
            problem.report("searching", 0.8 * index / len(passes))
            level = self._level(size)
            src, dst = level.evidence.src, level.evidence.dst
            starts = tuple_starts(problem, src, dst, plan, free_scale, rng)
            if index < len(self.free_scales):
                starts = starts if len(starts) else axis_starts(problem, src, dst)
                starts = np.concatenate([landmark_starts(problem), starts])
            if len(starts):
                self._admit(
                    level, Poses.starting(starts, free_scale, 1.5 * plan.blur * dst.spacing)
                )
                latest = standing[size] = self._proposal(level)
                yield latest if latest.settled else max(standing.values(), key=merit)

    def start_from(self, transform: Transform) -> Proposal:
        problem, proposals, starts = self.problem, [], pose_of(transform)
        keep_scale = problem.may_keep_scale and problem.keeps_scale(transform)
        for size in self.sizes:
            level = self._level(size)
            for blur in (0.2, 2):
                sigma = blur * level.evidence.dst.spacing
                poses = Poses.starting(starts, problem.may_scale and not keep_scale, sigma)
                level.poses += level.evidence.settle(poses, 40)
            level.poses = level.poses.ranked()[:1]
            proposals.append(self._proposal(level))
            if proposals[-1].settled:
                break
            starts = np.concatenate([starts[:1], level.poses.matrix])
        return max(proposals, key=merit)

    def stage(self, proposal: Proposal) -> tuple[LinearStage, Transform]:
        evidence, best = proposal.detail.evidence, proposal.detail.poses[:1]
        if len(self.free_scales) == 2:
            best = self._with_evident_scale(evidence, best)
        count = max(_MOST_MATCHED, len(evidence.src), len(evidence.dst))
        start = as_transform(self.problem, best.matrix[0], best.free_scale[0])
        settings = self.problem, count, float(best.sigma[0]), float(best.share.max())
        if len(self.sizes) > 1 or not sampled_apart(evidence, best):
            return LinearStage(*settings), start
        along = along_curves(self.problem, evidence.src, evidence.dst, start, explore=True)
        return CurveStage(*settings), along

    def judge(self, transform: Transform, proposal: Proposal | None) -> Findings:
        free_scale, judged = not self.problem.keeps_scale(transform), []
        for level in [proposal.detail] if proposal else map(self._level, self.sizes):
            evidence = level.evidence
            start = Poses.starting(pose_of(transform), free_scale, 0.5 * evidence.dst.spacing)
            if proposal:
                start = replace(start, sigma=level.poses.sigma[:1], share=level.poses.share[:1])
            best = evidence.settle(start, 2 if proposal else 10, move=False)
            findings = findings_of(evidence, best, level.poses)
            judged.append(replace(findings, slides=slides(evidence, best)))
        return max(judged, key=lambda findings: findings.confidence)

    def _rounds(self) -> Iterator[tuple[int, Round]]:
        """In a large set, shape is the thinned samples' business, and partners the whole's."""
        *thinned, whole = self.sizes
        sharpen = 1 if self.problem.dim == 2 else _BLUR_IN_SPACE
        for plan in _ROUNDS:
            if plan.tuples <= _THINNED_TUPLES:
                yield from ((size, replace(plan, blur=_THINNED_BLUR)) for size in thinned)
            if not thinned or plan.blur < _SHARP:
                yield whole, replace(plan, blur=sharpen * plan.blur)

    def _level(self, size: int) -> Level:
        if size not in self._levels:
            dim = self.problem.dim
            none = Poses.starting(np.empty((0, dim, dim + 1)), False, 1.0)
            self._levels[size] = Level(Evidence(self.problem, *samples(self.problem, size)), none)
        return self._levels[size]

    def _admit(self, level: Level, starts: Poses) -> None:
        """Settle new starts, dropping the weak ones on the way, and merge them with the old."""
        evidence = level.evidence
        most = int(np.clip(_SETTLED_POINTS // len(evidence.src), 4, 64))
        poses = self._distinct(evidence, starts, most)
        for steps, keep in ((2, max(3, most // 6)), (4, 4), (12, 4)):
            poses = evidence.settle(poses, steps).ranked()
            hopeful = poses.gain >= poses.gain[0] - 0.7 * abs(poses.gain[0]) - 3
            poses = self._distinct(evidence, poses[hopeful], keep)
        level.poses = self._distinct(evidence, (level.poses + poses).ranked(), 8)

    def _distinct(self, evidence: Evidence, poses: Poses, most: int) -> Poses:
        if len(poses) == 1:
            return poses
        poses = poses[respects_landmarks(self.problem, poses.matrix)]
        places = apply_poses(poses.matrix, evidence.src.points[:12])
        return poses[distinct(places, min(0.7 * evidence.dst.spacing, 0.1), most)]

    def _proposal(self, level: Level) -> Proposal:
        best = level.poses[:1]
        findings = findings_of(level.evidence, best, level.poses)
        transform = as_transform(self.problem, best.matrix[0], best.free_scale[0])
        return Proposal(transform, findings, findings.confidence >= _BEYOND_DOUBT, level)

    def _with_evident_scale(self, evidence: Evidence, best: Poses) -> Poses:
        """The pose with a scale of exactly 1, unless a fitted scale explains clearly more."""
        change = abs(np.log(self.problem.unit_scale / scales_of(best.matrix)[0]))
        exact_partners = best.sigma[0] < 0.2 * evidence.dst.spacing
        if change > 0.2 or (exact_partners and not best.free_scale[0]):
            return best
        # At a wrong scale points pair with their partners' neighbours; a wider blur frees them.
        twins = replace(best + best + best, free_scale=np.array([False, True, True]))
        twins = evidence.settle(replace(twins, sigma=twins.sigma * (1, 1, 2.5)), 40)
        kept, scaled = twins[:1], twins[1:].ranked()[:1]
        return scaled if scaled.net[0] > kept.net[0] + 0.02 * kept.gain[0] else kept
