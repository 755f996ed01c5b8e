"""The test of linear poses by how two surfaces lie on each other."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from operator import call

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.core.memo import lazy
from zacreg.models.poses import Poses, apply_poses, distinct, inverses, pose_of, scales_of
from zacreg.problem import Problem
from zacreg.refine.alternation import Stage
from zacreg.refine.level import Level, level_for
from zacreg.refine.planes import heights
from zacreg.refine.points import CoverageResidual
from zacreg.refine.polish import SurfaceStage
from zacreg.refine.refiner import refine
from zacreg.refine.stages import CurveStage
from zacreg.spatial.surface import Surface
from zacreg.transforms import Transform
from zacreg.verify.contact import COVERAGE, LOOSENESS, MEASURES, MISSES, OVERLAP, PART, measures
from zacreg.verify.hypothesis import NEEDED, Hypothesis, mean_gaps
from zacreg.verify.odds import log_odds_of
from zacreg.verify.partners import LOOSE, PartnerTest

_REACHES = (2.0, 1.5, 1.5, 1.0, 1.0, 1.0)  # In voxels, step by step.
_FAR_REACH = 2.5  # As far as the look-up grid sees.
_COARSE = 1.6
_CLEARLY_THERE = NEEDED + 3
_SCALE_COST = 4.0  # Nats. A free scale or stretch gives a wrong pose many more ways to fit.
_OVERHANG_COST = 4.0  # Nats, for all of a part and each e-fold of the scene.
_SCALE_DRIFT = 0.2  # In log scale. Further from its level's, a pose is not measured fairly.
_SAME_SCALE = 0.03  # Scans from one depth camera can differ by this much.
_APART = 5.0  # In voxels: a pose this far from the best is a rival. Half as far, if sparse.
_POLISHED = 0.1  # Of that: a sure pose that moved no further is not measured again.
_STILL = 0.15  # A relative change that is no more than noise.
_COVERS = 0.6  # A point covers this much of the squared distance to its second neighbour.
_REPORTED = 8
# By dimension. Random points lie above these ranges, and outlines and canopies below one of them.
_HAZY, _ROUGH = {2: (0.02, 0.04), 3: (0.18, 0.24)}, {2: (0.58, 0.63), 3: (0.645, 0.675)}
_SCATTER_SAMPLE = 2000  # Points.
_MOST_STRETCH = 2.0  # Past this, an affine fit is flattening one scan onto the other.


class SurfaceTest:
    """``points`` is given for small sets. Their cells miss thin parts and rims, so in 3-D poses
    are also refined and measured on the points themselves."""

    names: tuple[str, ...] = MEASURES

    def __init__(self, problem: Problem, level: Level, points: PartnerTest | None) -> None:
        self.problem, self.model, self.level = problem, problem.model, level
        self._points, self._sparse = points, None
        if points and problem.dim == 3:
            self._sparse = CoverageResidual(self.model, points.src, points.dst)
        self.hypotheses: list[Hypothesis] = []
        self.poses = Poses.starting(np.empty((0, problem.dim, problem.dim + 1)), False)
        self.measures: Floats = np.empty((0, len(self.names)))
        self.wrong: Floats = self.measures
        """The measures of the poses that clearly differ from the best and each other."""
        self.apart = _APART / 2 if self._sparse else _APART
        self._origins: list[str] = []

    @property
    def kind(self) -> str:
        """The name of its weights."""
        return f"{self.model.dim}-D" + ("" if self.problem.explores else " at one level")

    def admit(self, start: Transform, origin: str) -> None:
        each(lambda surface: surface.field, (self.level.src, self.level.dst))  # Side by side.
        pose = self.model.poses(start)
        poses = self._drawn_in(pose)
        measured = self.measured(poses)
        # From far off only a coarse level pulls; from nearby it might pull away.
        if self._scores(poses, measured)[0] < _CLEARLY_THERE:
            coarse = level_for(self.problem, self.level.scale, 3.0) or self.level
            held = replace(pose, free_scale=np.array([False]))
            far = coarse.refined(self.model.similarity, held, [_FAR_REACH] * 10)
            far = self._drawn_in(pose.moved_to(far.matrix))
            poses, measured = poses + far, np.vstack([measured, self.measured(far)])
        best = np.argmax(self._scores(poses, measured), keepdims=True)
        self._merge(poses[best], measured[best], origin)

    def admit_many(self, starts: Poses, origin: str) -> None:
        if len(starts):
            poses = self._refined(starts)
            self._merge(poses, self.measured(poses), origin)

    def weigh(self, transform: Transform, like: Hypothesis | None) -> Hypothesis:
        if (
            like
            and like.score > _CLEARLY_THERE
            and self.gaps(like, [replace(like, transform=transform)])[0] < _POLISHED
        ):
            return replace(like, transform=transform)
        pose = Poses.starting(pose_of(transform), not self.model.keeps_scale(transform))
        score, origin = (
            float(self._scores(pose, self.measured(pose))[0]),
            like.origin if like else "",
        )
        return Hypothesis(transform, score, 0.25 * self.level.dst.voxel, origin, self)

    def gaps(self, best: Hypothesis, others: list[Hypothesis]) -> Floats:
        src, dst = self.level.src, self.level.dst
        shared = _lying_on(pose_of(best.transform)[0], src, dst)[:32, : self.model.dim]
        probes = shared if len(shared) else src.points[:32]
        return mean_gaps(best, others, probes) / (self.apart * dst.voxel)

    def shared(self, transform: Transform) -> Floats:
        """Some of the target's cells in the overlap."""
        return _lying_on(inverses(pose_of(transform))[0], self.level.dst, self.level.src)[:500]

    def pushed(self, transform: Transform, voxels: float) -> Poses | None:
        """The pose, moved both ways along the motion that the overlap resists least."""
        level, pose, dim = self.level, Poses.starting(pose_of(transform), False), self.model.dim
        shared = self.shared(transform)
        if len(shared) < 10:
            return pose[:0]
        points, normals = shared[:, :dim], shared[:, 3 : 3 + dim]
        stiffness = normals[:, :, None] * normals[:, None]
        return self.model.slid(pose, points, stiffness, voxels * level.dst.voxel)

    def slides(self, hypothesis: Hypothesis) -> bool:
        pose, slid = (
            Poses.starting(pose_of(hypothesis.transform), False),
            self.pushed(hypothesis.transform, _APART),
        )
        measured = self.measured(poses := pose + slid if slid else pose)
        scores, overlaps = self._scores(poses, measured), measured[:, OVERLAP]
        # With no evidence, only surfaces that lie cleanly on each other can be said to slide.
        if hypothesis.score < NEEDED and (overlaps[0] < 0.6 or measured[0, MISSES] > np.log(0.03)):
            return False
        # Either the evidence stays, or nothing comes to contradict the pose and the gaps stay.
        change = measured[1:] - measured[0]
        still = change[:, LOOSENESS] < _STILL * abs(measured[0, LOOSENESS])
        alike = (scores[1:] > scores[0] - NEEDED) | (still & (change[:, MISSES] < _STILL))
        alike &= overlaps[1:] > 0.7 * overlaps[0]
        return slid is None or bool(alike.any())

    def stage(self, hypothesis: Hypothesis) -> tuple[Stage, Transform]:
        transform = hypothesis.transform
        if self.model.may_scale and self.model.may_keep_scale:
            transform = self._with_evident_scale(hypothesis)
        if self._points and (partners := self._points.stage_near(transform)):
            return partners
        if self._sparse:
            noise = LOOSE * self._sparse.dst.spacing
            return CurveStage(self.problem, self.problem.sizes[1], noise, 0.7), transform
        return SurfaceStage(self.problem, self.level, transform), transform

    def _drawn_in(self, poses: Poses) -> Poses:
        return self._refined(self.level.refined(self.model.similarity, poses, [_FAR_REACH] * 5))

    def _refined(self, poses: Poses) -> Poses:
        # On few cells, noise would walk a pose round a nearly symmetric shape.
        reaches = _REACHES[1:2] if self._sparse else _REACHES
        poses = self.level.refined(self.model.similarity, poses, reaches)
        if not self.model.rigid:
            poses = self._stretched(poses)
        return refine(self._sparse, poses, [_COVERS] * 6) if self._sparse else poses

    def _stretched(self, poses: Poses) -> Poses:
        stretched = self.level.refined(
            self.model, poses, (_FAR_REACH, _FAR_REACH, *_REACHES)
        ).matrix
        spans = np.linalg.svd(stretched[:, :, :-1], compute_uv=False)
        mild = spans[:, :1, None] < _MOST_STRETCH * spans[:, -1:, None]
        return poses.moved_to(np.where(mild, stretched, poses.matrix))

    def measured(self, poses: Poses) -> Floats:
        """A search takes the mean with a coarser level, which sees near misses from further off."""
        if not self.problem.explores:
            return self.at_one_level(poses)
        coarse = level_for(self.problem, self.level.scale, _COARSE) or self.level
        looks = (
            partial(self.at_one_level, poses),
            partial(measures, coarse, poses.matrix, look=True),
        )
        fine, rough = each(call, looks)
        rough[:, COVERAGE] = fine[:, COVERAGE]
        return (fine + rough) / 2

    def at_one_level(self, poses: Poses) -> Floats:
        measured = measures(self.level, poses.matrix, look=False)
        if self._sparse:
            measured[:, COVERAGE] = self._sparse.linearised(poses, _COVERS)[0].gain
        return measured

    def _merge(self, fresh: Poses, measured: Floats, origin: str) -> None:
        poses = self.poses + fresh
        measured = np.vstack([self.measures, measured])
        origins, level = self._origins + [origin] * len(fresh), self.level
        order = np.argsort(-self._scores(poses, measured), kind="stable")
        order = order[self.model.allows(poses.matrix[order])]
        places = apply_poses(level.outward(poses.matrix[order]), level.small.points[:8])
        self.wrong = measured[order[distinct(places, _APART * level.large.voxel, len(order))[1:]]]
        self.poses = poses  # Their number is part of the setting.
        scores = self._scores(poses, measured)
        order = order[np.argsort(-scores[order], kind="stable")]
        self.poses, self.measures = poses[order], measured[order]
        self._origins, noise = [origins[index] for index in order], 0.25 * level.dst.voxel
        places = apply_poses(level.outward(self.poses.matrix), level.small.points[:8])
        self.hypotheses = [
            Hypothesis(
                self.model.transform(poses.matrix[index], poses.free_scale[index]),
                float(scores[index]),
                noise,
                origins[index],
                self,
            )
            for index in order[distinct(places, level.large.voxel, _REPORTED)]
        ]

    @property
    def setting(self) -> Floats:
        """As ``odds.SETTING`` names it."""
        return np.array([np.log1p(len(self.poses)), bool(self._sparse), self._scatter])

    @lazy
    def _scatter(self) -> float:
        """From 0 to 1: how surely both sets fill their space, as stems or nuclei do. Then their
        cells' normals are chance, and only partners can be evidence."""
        level, dim = self.level, self.model.dim
        hazy = np.interp(min(level.src.haze, level.dst.haze), _HAZY[dim], (0, 1))
        if not hazy:
            return 0.0
        roughness = min(sample.roughness for sample in self.problem.samples(_SCATTER_SAMPLE))
        return float(hazy * np.interp(roughness, _ROUGH[dim], (0, 1)))

    def _scores(self, poses: Poses, measured: Floats) -> Floats:
        wrong = self.wrong if self.problem.explores else self.wrong[:0]
        scores = log_odds_of(self.kind, measured, wrong, self.setting) - self._overhang(measured)
        drift = np.abs(np.log(scales_of(poses.matrix) / self.level.scale))
        scores -= 30 * np.maximum(drift - _SCALE_DRIFT, 0)
        scaled = poses.free_scale & self.model.may_keep_scale
        scores -= _SCALE_COST * (scaled | (not self.model.rigid))
        scores += 0.5 * np.minimum(scores, 0) * scaled  # In doubt, the given scale is the better.
        return scores

    def _overhang(self, measured: Floats) -> Floats | float:
        """Nats. A small part is seldom on the very rim of a large scene, where what does not fit
        can hang over the edge unseen; and there are many such places."""
        places = np.log(len(self.level.large) / (PART * len(self.level.small)))
        return _OVERHANG_COST * max(places, 0) * self.problem.explores * (1 - measured[:, OVERLAP])

    def _with_evident_scale(self, best: Hypothesis) -> Transform:
        """The pose with a scale of exactly 1, unless a fitted scale is clearly better."""
        model, was_free = self.model, not self.model.keeps_scale(best.transform)
        free = self._refined(Poses.starting(pose_of(best.transform), True))
        if abs(np.log(model.unit_scale / scales_of(free.matrix)[0])) >= _SAME_SCALE:
            evident = was_free or self._scores(free, self.measured(free))[0] > max(
                best.score, NEEDED
            )
            return model.transform(free.matrix[0], True) if evident else best.transform
        if not was_free:
            return best.transform
        kept = self._refined(Poses.starting(model.projected(free.matrix, False), False))
        return model.transform(kept.matrix[0], False)


def _lying_on(pose: Floats, moving: Surface, target: Surface) -> Floats:
    """Oriented points from a sample of ``moving`` that ``pose`` puts on ``target``."""
    sample = moving.oriented[: 2000 * (1 + len(moving) // len(target))]
    return sample.compress(heights(pose, sample, target) < 1, axis=0)
