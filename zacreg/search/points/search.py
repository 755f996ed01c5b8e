"""Rounds of tuples, from cheap to thorough, and the choice among their poses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from zacreg.arrays import Floats
from zacreg.geometry.motions import easiest_slide, exponential, generators
from zacreg.problem import Problem
from zacreg.search.base import (
    Proposal,
    apply_poses,
    as_transform,
    distinct,
    inverses,
    merit,
    landmark_points,
    pose_of,
    respects_landmarks,
    scales_of,
)
from zacreg.search.points.evidence import Evidence, Poses
from zacreg.search.points.sample import samples
from zacreg.search.points.stage import LinearStage
from zacreg.search.points.tuples import Trial, tuple_poses
from zacreg.transforms import AffineTransform, RigidTransform, Transform
from zacreg.transforms.linear import nearest_rotation
from zacreg.verdict import Findings

# Shape shows in a small sample; exact partners in a shapeless set only among all the points.
_SAMPLE_SIZES = (300, 2000, 60_000)
# Tuples, the blur in spacings and the expected share of partners, for each round.
_ROUNDS = (
    (6, 0.2, 0.4),
    (8, 0.7, 0.5),
    (24, 0.12, 0.3),
    (24, 0.35, 0.4),
    (96, 0.2, 0.22),
    (224, 0.2, 0.22),
)
_THINNED_BLUR = 0.7  # A thinned sample has lost most exact partners.
_MOST_MATCHED = 20_000
_TRIES = 3e5  # What one tuple may cost; past it, only near neighbours form tuples.
_LOCAL_TRIES = 3e4  # Past this, fewer tuples are tried.
_LOOK_UPS = 6_000_000
_SCALE_RANGE = 2.5  # Around the scales that equal radii or equal spacings suggest.
_MARGIN = 8.0  # Nats.
_SHAPE_SHARE = 0.4
_RIVAL_RATIO = 1.25
_BEYOND_DOUBT = 1.5
_SLIDE_KEEPS = 0.7


@dataclass
class Level:
    """The distinct poses found so far on one pair of samples, best first."""

    evidence: Evidence
    poses: Poses


class PointSearch:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rng = problem, problem.rng()
        largest = max(len(problem.src), len(problem.dst))
        self.sizes = [size for size in _SAMPLE_SIZES[:-1] if 1.7 * size < largest]
        self.sizes.append(min(largest, _SAMPLE_SIZES[-1]))
        self.free_scales = [False] * problem.may_keep_scale + [True] * problem.may_scale
        self._levels: dict[int, Level] = {}

    def proposals(self) -> Iterator[Proposal]:
        problem, standing = self.problem, {}
        for index, (count, sharpness, share) in enumerate(_ROUNDS):
            for size, free_scale in product(self.sizes, self.free_scales):
                blur = sharpness * (1 if problem.dim == 2 else 0.65)
                if size < self.sizes[-1]:
                    blur = _THINNED_BLUR
                # In a large set shape is the thinned samples' business, and partners the whole's.
                if len(self.sizes) > 1 and (
                    index > 3 if size < self.sizes[-1] else sharpness > 0.3
                ):
                    continue
                problem.report("searching", 0.8 * index / len(_ROUNDS))
                level = self._level(size)
                starts = self._tuple_starts(level, count, blur, share, free_scale, index)
                if index == 0 and size == self.sizes[0]:
                    starts = np.concatenate([self._plain_starts(level, len(starts)), starts])
                if len(starts):
                    sigma = blur * level.evidence.dst.spacing
                    self._admit(level, Poses.starting(starts, free_scale, 1.5 * sigma))
                    latest = standing[size] = self._proposal(level, searched=True)
                    yield latest if latest.settled else max(standing.values(), key=merit)

    def start_from(self, transform: Transform) -> Proposal:
        proposals, start = [], pose_of(transform)
        for size in self.sizes:
            level = self._level(size)
            free_scale = self.problem.may_scale and not (
                self.problem.may_keep_scale and self.problem.keeps_scale(transform)
            )
            for blur in (0.2, 0.6, 2):
                sigma = blur * level.evidence.dst.spacing
                level.poses += level.evidence.settle(Poses.starting(start, free_scale, sigma), 25)
            level.poses = level.poses.ranked()[:1]
            proposals.append(self._proposal(level, searched=False))
        return max(proposals, key=merit)

    def stage(self, proposal: Proposal) -> tuple[LinearStage, Transform]:
        level, _ = proposal.detail
        best = level.poses[:1]
        if len(self.free_scales) == 2:
            best = self._with_evident_scale(level.evidence, best)
        count = max(_MOST_MATCHED, len(level.evidence.src), len(level.evidence.dst))
        stage = LinearStage(self.problem, count, float(best.sigma[0]), float(best.share.max()))
        return stage, as_transform(self.problem, best.matrix[0], best.free_scale[0])

    def judge(self, transform: Transform, proposal: Proposal | None) -> Findings:
        levels = [proposal.detail[0]] if proposal else [self._level(size) for size in self.sizes]
        searched = bool(proposal and proposal.detail[1])
        free_scale, judged = not self.problem.keeps_scale(transform), []
        for level in levels:
            evidence = level.evidence
            sigma = level.poses.sigma[0] if proposal else 0.5 * evidence.dst.spacing
            start = Poses.starting(pose_of(transform), free_scale, sigma)
            best = evidence.settle(start, 3 if proposal else 8, move=False)
            findings = self._findings(evidence, best, level.poses, searched)
            judged.append(replace(findings, slides=self._slides(evidence, best)))
        return max(judged, key=lambda findings: findings.confidence)

    def _level(self, size: int) -> Level:
        if size not in self._levels:
            dim = self.problem.dim
            none = Poses.starting(np.empty((0, dim, dim + 1)), False, 1.0)
            self._levels[size] = Level(Evidence(self.problem, *samples(self.problem, size)), none)
        return self._levels[size]

    def _plain_starts(self, level: Level, found: int) -> Floats:
        """The landmarks' fit; and, for sets that form no tuple, their long axes laid together."""
        problem, dim = self.problem, self.problem.dim
        starts = [np.empty((0, dim, dim + 1))]
        if len(problem.landmarks):
            src, dst = landmark_points(problem)
            starts.append(pose_of(problem.fit_linear(src, dst, free_scale=problem.may_scale)))
        if not found:
            ends = []
            for points in (level.evidence.src.points, level.evidence.dst.points):
                _, spans, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
                ends.append(
                    points.mean(axis=0) + np.outer([-1, 1], axes[0] * spans[0] / len(points) ** 0.5)
                )
            for way in (1, -1):
                fit = problem.fit_linear(ends[0], ends[1][::way], free_scale=problem.may_scale)
                starts.append(pose_of(fit))
        return np.concatenate(starts)

    def _tuple_starts(
        self, level: Level, count: int, blur: float, share: float, free_scale: bool, index: int
    ) -> Floats:
        problem, src, dst = self.problem, level.evidence.src, level.evidence.dst
        scales = np.array([problem.unit_scale] * 2)
        if free_scale:
            hints = sorted([1.0, dst.typical_reach / src.typical_reach])
            scales = np.array([hints[0] / _SCALE_RANGE, hints[1] * _SCALE_RANGE])
        # Most of the smaller set has a partner, so its points make the better tuples.
        swap = len(dst) < len(src)
        if swap:
            src, dst, scales = dst, src, 1 / scales[::-1]
        rigid = problem.model == "rigid" or index in (0, 3) or len(src) <= problem.dim
        size = problem.dim + (not rigid)
        tries = len(dst) ** size * (1 if free_scale else 0.1) * (0.03 if rigid and size > 2 else 1)
        local = tries > _TRIES * (1 + index) or (size > 2 and index % 2 == 0 and len(dst) > 33)
        # Each further point of a tuple multiplies what it costs to try.
        count = min(count, {2: count, 3: 8 + count // 6, 4: 2 + count // 48}[size])
        budget = count * _LOOK_UPS
        if local:
            tries *= (32 / len(dst)) ** (size - 1)
            count = int(np.clip(count * _LOCAL_TRIES / tries, 2, count))
        trial = Trial(size, rigid, (scales[0], scales[1]), blur, share, local, budget // count)
        poses, scores = tuple_poses(src, dst, trial, count, len(problem.landmarks), self.rng)
        usable = scales_of(poses) > 0.2 * scales[0]
        if len(dst) > _SAMPLE_SIZES[1] * 2:  # Settling is dear here, and true partners score high.
            usable &= scores > np.log(tries) + _MARGIN
        poses, scores = poses[usable], scores[usable]
        if swap:
            poses = inverses(poses)
        if not len(poses):
            return poses
        order = np.argsort(-scores, kind="stable")
        return poses[order[scores[order] >= min(0.3 * scores.max(), scores.max() - 3)]]

    def _admit(self, level: Level, starts: Poses) -> None:
        """Settle new starts, dropping the weak ones on the way, and merge them with the old."""
        evidence = level.evidence
        budget = 20_000 // len(evidence.src)
        poses = self._distinct(evidence, starts, max(4, min(64, budget)))
        for steps, keep in ((2, max(3, min(10, budget // 4))), (4, 4), (12, 4)):
            poses = evidence.settle(poses, steps).ranked()
            poses = self._distinct(
                evidence, poses[poses.gain >= poses.gain[0] - 0.7 * abs(poses.gain[0]) - 3], keep
            )
        level.poses = self._distinct(evidence, (level.poses + poses).ranked(), 8)

    def _distinct(self, evidence: Evidence, poses: Poses, most: int) -> Poses:
        poses = poses[respects_landmarks(self.problem, poses.matrix)]
        places = apply_poses(poses.matrix, evidence.src.points[:12])
        return poses[distinct(places, min(0.7 * evidence.dst.spacing, 0.1), most)]

    def _proposal(self, level: Level, *, searched: bool) -> Proposal:
        best = level.poses[:1]
        findings = self._findings(level.evidence, best, level.poses, searched)
        settled = findings.confidence >= _BEYOND_DOUBT
        return Proposal(
            as_transform(self.problem, best.matrix[0], best.free_scale[0]),
            findings,
            settled,
            (level, searched),
        )

    def _findings(self, evidence: Evidence, best: Poses, known: Poses, searched: bool) -> Findings:
        scale, net, gain = float(scales_of(best.matrix)[0]), best.net[0], best.gain[0]
        places = apply_poses(np.concatenate([best.matrix, known.matrix]), evidence.src.points[:32])
        apart = np.linalg.norm(places[1:] - places[0], axis=2).mean(axis=1)
        rivals = known[apart > 0.2 * min(scale, 1)]
        rival = rivals.net.max(initial=0.0)
        shape = evidence.chance(float(best.sigma[0]), scale)
        support = net / (_MARGIN + _SHAPE_SHARE * shape)
        lead = (net - rival) / (_MARGIN + (_RIVAL_RATIO - 1) * rival)
        global DEBUG
        DEBUG = dict(
            net=net,
            gain=gain,
            rival=rival,
            shape=shape,
            sig=best.sigma[0] / evidence.dst.spacing,
            share=best.share.max(),
            scale=scale,
            n=len(evidence.src),
        )
        return Findings(float(support), float(lead), float(best.share.max()))

    def _slides(self, evidence: Evidence, best: Poses) -> bool:
        """Whether the pose keeps its evidence when pushed the way that the shape resists least."""
        problem, dst = self.problem, evidence.dst
        moved = apply_poses(best.matrix, evidence.src.points[:300])[0]
        near = dst.tree.nearest(moved, 1, 3 * best.sigma[0] + 1e-6)[0]
        matched = near[near >= 0]
        if len(matched) < 3 or best.net[0] < _MARGIN:
            return False
        basis = generators(
            problem.dim,
            affine=problem.model != "rigid",
            free_scale=bool(best.free_scale[0]),
            up=problem.up,
        )
        motion = easiest_slide(
            dst.points[matched], dst.stiffness(matched, 0.1 * dst.spacing), basis
        )
        if motion is None:
            return True
        distance = max(4 * best.sigma[0], 0.2 * min(1, scales_of(best.matrix)[0]))
        start = np.vstack([best.matrix[0], np.eye(problem.dim + 1)[-1]])
        slid = np.array([(exponential(way * distance * motion) @ start)[:-1] for way in (1, -1)])
        slid = slid[respects_landmarks(problem, np.concatenate([slid, best.matrix]))[:2]]
        if not len(slid):
            return False
        pushed = Poses.starting(
            slid, bool(best.free_scale[0]), max(best.sigma[0], 0.5 * dst.spacing)
        )
        return bool(evidence.settle(pushed, 3, move=False).gain.max() > _SLIDE_KEEPS * best.gain[0])

    def _with_evident_scale(self, evidence: Evidence, best: Poses) -> Poses:
        """The pose with a scale of exactly 1, unless a fitted scale explains clearly more."""
        ratio = self.problem.unit_scale / scales_of(best.matrix)[0]
        if abs(np.log(ratio)) > 0.2:
            return best
        twins = replace(best + best, free_scale=np.array([False, True]))
        twins = evidence.settle(twins, 40)
        return twins[1:] if twins.net[1] > twins.net[0] + 0.02 * twins.gain[0] else twins[:1]
