"""Starting poses for one round: how many tuples of what kind, and the starts that need none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.search.base import inverses, landmark_points, pose_of, scales_of
from zacreg.search.points.sample import WIDE_NEIGHBOURS, Sample
from zacreg.search.points.tuples import Trial, tuple_poses

_SCALE_RANGE = 2.5  # Around the scales that equal radii or equal spacings suggest.
_LOCAL_TRIES = 3e4  # Past this many for one tuple, fewer tuples are tried.
_LOOK_UPS = 6_000_000  # For one tuple.
_LARGE = 4000  # Points. Settling a pose on more is dear, and true partners score high there.


@dataclass(frozen=True)
class Round:
    tuples: int
    blur: float
    """How far from its partner a point may land, in spacings."""
    share: float
    """The share of points expected to have a partner."""
    tries: float
    """What one tuple may cost; past it, only near neighbours form tuples."""
    stretches: bool
    """Whether, under the affine model, tuples may change their shape."""


def tuple_starts(
    problem: Problem, src: Sample, dst: Sample, plan: Round, free_scale: bool, rng: Generator
) -> Floats:
    """The promising poses of one round, best first."""
    least = most = problem.unit_scale
    if free_scale:
        hints = 1.0, dst.typical_reach / src.typical_reach
        least, most = min(hints) / _SCALE_RANGE, max(hints) * _SCALE_RANGE
    # Most of the smaller set has a partner, so its points make the better tuples.
    swap = len(dst) < len(src)
    if swap:
        src, dst, least, most = dst, src, 1 / most, 1 / least
    rigid = problem.model == "rigid" or not plan.stretches or len(src) <= problem.dim
    size = problem.dim + (not rigid)
    # Each further point of a tuple multiplies what it costs; each length that must fit, divides it.
    count = min(
        plan.tuples, {2: plan.tuples, 3: 8 + plan.tuples // 6, 4: 2 + plan.tuples // 48}[size]
    )
    tries = len(dst) ** size * (1 if free_scale else 0.1) * (0.03 if rigid and size > 2 else 1)
    local, budget = tries > plan.tries and len(dst) > WIDE_NEIGHBOURS, count * _LOOK_UPS
    if local:
        tries *= (WIDE_NEIGHBOURS / len(dst)) ** (size - 1)
        count = int(np.clip(count * _LOCAL_TRIES / tries, 2, count))
    trial = Trial(size, rigid, (least, most), plan.blur, plan.share, local, budget // count)
    poses, scores = tuple_poses(src, dst, trial, count, len(problem.landmarks), rng)
    best = scores.max(initial=0.0)
    floor = max(min(0.3 * best, best - 3), np.log(tries) + 8 if len(dst) > _LARGE else -np.inf)
    order = np.argsort(-scores, kind="stable")
    poses = poses[order[(scores[order] >= floor) & (scales_of(poses)[order] > 0.2 * least)]]
    return inverses(poses) if swap else poses


def landmark_starts(problem: Problem) -> Floats:
    if not len(problem.landmarks):
        return np.empty((0, problem.dim, problem.dim + 1))
    return pose_of(problem.fit_linear(*landmark_points(problem), free_scale=problem.may_scale))


def axis_starts(problem: Problem, src: Sample, dst: Sample) -> Floats:
    """The sets' long axes laid together, both ways round: all that points on a line allow."""
    ends = []
    for points in (src.points, dst.points):
        middle = points.mean(axis=0)
        _, spans, axes = np.linalg.svd(points - middle, full_matrices=False)
        ends.append(middle + np.outer([-1, 1], axes[0] * spans[0] / np.sqrt(len(points))))
    fits = (
        problem.fit_linear(ends[0], ends[1][::way], free_scale=problem.may_scale) for way in (1, -1)
    )
    return np.concatenate([pose_of(fit) for fit in fits])
