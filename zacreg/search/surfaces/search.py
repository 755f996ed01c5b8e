"""Passes over a pair of scans, from cheap to thorough, and the choice among their poses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.search.base import (
    Proposal,
    as_transform,
    landmark_points,
    pose_of,
    respects_landmarks,
    scales_of,
)
from zacreg.search.surfaces.judging import NEEDED, Pose, findings_of, slides, weighed
from zacreg.search.surfaces.level import Level, level_for
from zacreg.search.surfaces.scan import RUNG, scan_of
from zacreg.search.surfaces.stage import SurfaceStage
from zacreg.search.surfaces.voting import voted_poses
from zacreg.transforms import Transform
from zacreg.verdict import Findings

_REACHES = (2.0, 1.5, 1.5, 1.0, 1.0, 1.0)
# The zoom, span, keep and sure of the passes at the given scale; the last follows the other scales.
_PASSES = (
    (1.0, (0.0, 0.08), 8, 5.0),
    (1.0, (0.08, 0.35), 20, 3.0),
    (1.0, (0.35, 1.0), 32, 1.0),
    (0.65, (0.0, 0.4), 32, 0.0),
)
_SCALED_PASS = (1.0, (0.0, 0.1), 6, 1.0)
_SCALE_RUNGS = (0, 1, -1, 2, -2, 3, -3, 4, -4)
_SAME_SCALE = 0.03  # Scans from one depth camera can differ by this much.


@dataclass(frozen=True)
class Pass:
    scale: float
    free_scale: bool
    zoom: float
    """The voxel, as a multiple of the working one."""
    span: tuple[float, float]
    """Which share of the key points votes."""
    keep: int
    sure: float
    """The spare evidence and lead, in nats, that end the search after this pass."""


def are_surfaces(problem: Problem) -> bool:
    return all(each(lambda whole: scan_of(whole).is_surface, (problem.src, problem.dst)))


class SurfaceSearch:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # The scale at which both scans have the same area.
        self.even_scale = scan_of(problem.dst).voxel / scan_of(problem.src).voxel

    def proposals(self) -> Iterator[Proposal]:
        problem, passes = self.problem, self._passes()
        found: list[Pose] = []
        for index, step in enumerate(passes):
            problem.report("searching", 0.8 * index / len(passes))
            level = level_for(problem, step.scale)
            voters = level_for(problem, step.scale, step.zoom)
            if level is None or voters is None:
                continue
            poses = voted_poses(problem, voters, step.scale, step.span, step.keep, step.free_scale)
            if not found:
                poses = np.concatenate([poses, self._plain_start(level, step.scale)])
            if len(poses):
                poses = level.snapped(poses, _REACHES, step.free_scale, problem.up)
                if problem.model != "rigid":
                    poses = level.stretched(poses)
                found += weighed(self.problem, level, poses, step.free_scale)
                yield self._proposal(found, step.sure)
        if not found:
            yield self.start_from(as_transform(problem, np.eye(3, 4), False))

    def start_from(self, transform: Transform) -> Proposal:
        problem, start = self.problem, pose_of(transform)
        free_scale = not (problem.may_keep_scale and problem.keeps_scale(transform))
        if not problem.may_scale:
            start[:, :, :3] *= problem.unit_scale / scales_of(start)
            free_scale = False
        level = self._level(start)
        # From far off only a coarse level pulls; from nearby it might pull away. Try both.
        coarse = level_for(problem, float(scales_of(start)[0]), 3.0) or level
        poses = np.concatenate([start, coarse.snapped(start, (2.5,) * 10, False, problem.up)])
        poses = level.snapped(poses, (2.5,) * 5 + _REACHES, free_scale, problem.up)
        found = weighed(self.problem, level, poses, free_scale)
        return self._proposal([max(found, key=lambda pose: pose.evidence)], 0.0)

    def stage(self, proposal: Proposal) -> tuple[SurfaceStage, Transform]:
        problem, best = self.problem, proposal.detail[0]
        if problem.model == "rigid" and problem.may_scale:
            best = self._with_evident_scale(best)
        transform = as_transform(problem, best.matrix, best.free_scale)
        return SurfaceStage(problem, best.level, transform), transform

    def judge(self, transform: Transform, proposal: Proposal | None) -> Findings:
        pose = pose_of(transform)
        level = proposal.detail[0].level if proposal else self._level(pose)
        best = weighed(self.problem, level, pose, not self.problem.keeps_scale(transform))[0]
        findings = findings_of(best, proposal.detail if proposal else [])
        return replace(findings, slides=slides(self.problem, best))

    def _passes(self) -> list[Pass]:
        problem = self.problem
        unit = [Pass(problem.unit_scale, not problem.may_keep_scale, *rest) for rest in _PASSES]
        rungs = _SCALE_RUNGS if problem.may_scale else ()
        scaled = [Pass(self.even_scale * RUNG**rung, True, *_SCALED_PASS) for rung in rungs]
        if abs(np.log(self.even_scale / problem.unit_scale)) > np.log(8):
            return scaled + unit
        return unit[:-1] + scaled + unit[-1:]

    def _level(self, pose: Floats) -> Level:
        """The level at the pose's scale or, if that is absurd, each scan's natural one."""
        src, dst = scan_of(self.problem.src), scan_of(self.problem.dst)
        level = level_for(self.problem, float(scales_of(pose)[0]))
        return level or Level(src.at(src.voxel), dst.at(dst.voxel), self.even_scale)

    def _plain_start(self, level: Level, scale: float) -> Floats:
        """The landmarks' fit, or else the sets' middles laid together: all that a plane offers."""
        problem = self.problem
        if len(problem.landmarks) >= 3:
            src, dst = landmark_points(problem)
            return pose_of(problem.fit_linear(src, dst, free_scale=not problem.may_keep_scale))
        src, dst = (
            np.vstack([np.zeros(3), s.normals[0] * s.voxel]) for s in (level.src, level.dst)
        )
        pose = pose_of(problem.fit_linear(src, dst, free_scale=True))
        pose[:, :, :3] *= scale / scales_of(pose)
        return pose

    def _proposal(self, found: list[Pose], sure: float) -> Proposal:
        allowed = respects_landmarks(self.problem, np.array([pose.matrix for pose in found]))
        ranked = sorted((found[i] for i in np.flatnonzero(allowed)), key=lambda p: -p.evidence)
        best, findings = ranked[0], findings_of(ranked[0], ranked)
        spare = (findings.confidence - 1) * NEEDED
        settled = spare >= sure
        transform = as_transform(self.problem, best.matrix, best.free_scale)
        return Proposal(transform, findings, settled, ranked)

    def _with_evident_scale(self, best: Pose) -> Pose:
        """The pose with a scale of exactly 1, unless a fitted scale is clearly better."""
        problem, level = self.problem, best.level
        free = level.snapped(best.matrix[None], _REACHES, True, problem.up)
        change = problem.unit_scale / scales_of(free)[0]
        if best.free_scale and problem.may_keep_scale and abs(np.log(change)) < _SAME_SCALE:
            free[:, :, :3] *= change
            return weighed(
                self.problem, level, level.snapped(free, _REACHES, False, problem.up), False
            )[0]
        scaled = weighed(self.problem, level, free, True)[0]
        evident = abs(np.log(change)) >= _SAME_SCALE and scaled.evidence > max(
            best.evidence, NEEDED
        )
        return scaled if best.free_scale or evident else best
