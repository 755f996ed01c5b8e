"""The evidence for poses between scans, and what the verdict needs to know of the best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.search.base import apply_poses, inverses, scales_of, slid_poses
from zacreg.search.surfaces.contact import heights
from zacreg.search.surfaces.level import Level, level_for
from zacreg.search.surfaces.surface import Surface
from zacreg.verdict import Findings

NEEDED = 1.2  # Nats: the evidence, and the lead over any rival, that trust requires.
_COARSE = 1.6
_SCALE_COST = 4.0  # Nats. A free scale gives a wrong pose many more ways to fit.
_SCALE_DRIFT = 0.2  # In log scale. Further from its level's, a pose is not measured fairly.
_APART = 5.0  # In voxels: a pose this far from the best is a rival.


@dataclass(frozen=True)
class Pose:
    matrix: Floats
    free_scale: bool
    level: Level
    evidence: float
    overlap: float


def weighed(problem: Problem, level: Level, poses: Floats, free_scale: bool) -> list[Pose]:
    # A coarser look as well, which sees near misses from further away.
    coarse = level_for(problem, level.scale, _COARSE) or level
    touch, coarse_touch = each(lambda view: view.contact(poses), (level, coarse))
    drift = np.abs(np.log(scales_of(poses) / level.scale))
    evidence = (touch.evidence + coarse_touch.evidence) / 2
    evidence -= 30 * np.maximum(drift - _SCALE_DRIFT, 0)
    if free_scale and problem.may_keep_scale:
        evidence -= _SCALE_COST
        evidence += 0.5 * np.minimum(evidence, 0)  # In doubt, the given scale is the better guess.
    return [
        Pose(matrix, free_scale, level, float(value), float(count / len(level.small)))
        for matrix, value, count in zip(poses, evidence, touch.touching, strict=True)
    ]


def findings_of(best: Pose, others: list[Pose]) -> Findings:
    src, dst = best.level.src, best.level.dst
    shared = _lying_on(best.matrix, src, dst)[:32, :3]
    poses = np.array([pose.matrix for pose in (best, *others)])
    places = apply_poses(poses, shared if len(shared) else src.points[:32])
    apart = np.linalg.norm(places[1:] - places[0], axis=2).mean(axis=1) > _APART * dst.voxel
    rival = np.array([pose.evidence for pose in others])[apart].max(initial=-np.inf)
    return Findings(best.evidence / NEEDED, (best.evidence - rival) / NEEDED)


def slides(problem: Problem, best: Pose) -> bool:
    """Whether the pose is as good when pushed the way that the surface resists least."""
    level = best.level
    shared = _lying_on(inverses(best.matrix[None])[0], level.dst, level.src)[:500]
    if len(shared) < 10 or (best.evidence < NEEDED and best.overlap < 0.6):
        return False
    stiffness = shared[:, 3:, None] * shared[:, None, 3:]
    slid = slid_poses(
        problem, best.matrix, False, shared[:, :3], stiffness, _APART * level.dst.voxel
    )
    return slid is None or any(
        pose.evidence > best.evidence - NEEDED and pose.overlap > 0.7 * best.overlap
        for pose in weighed(problem, level, slid, best.free_scale)
    )


def _lying_on(pose: Floats, moving: Surface, target: Surface) -> Floats:
    """Oriented points from a sample of ``moving`` that ``pose`` puts on ``target``."""
    sample = moving.oriented[: 2000 * (1 + len(moving) // len(target))]
    return sample[heights(pose, sample, target) < 1]
