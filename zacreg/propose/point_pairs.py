"""Passes of point-pair voting (Drost et al. 2010) between scans, from cheap to thorough."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.models.poses import Poses
from zacreg.problem import Problem
from zacreg.propose.shortlist import shortlist
from zacreg.propose.turn import Turn
from zacreg.refine.level import Level, level_for, scans_of
from zacreg.spatial.point_pairs import OrientedPoints
from zacreg.spatial.scan import RUNG
from zacreg.spatial.surface import PAIR_STEP, Surface
from zacreg.transforms.linear import nearest_rotation
from zacreg.verify.verifier import Verifier

_PEAKS = 3  # Partners for each anchor.
_MOST_TRIED = 1500
_SPARSE_DOUBT = 1.0  # Nats. Between sparse sets, a near miss often scores as well as the answer.
_TILT = 0.9  # The least cosine between ``up`` and its image under a vote's rough rotation.
_SCALE_RUNGS = (0, 1, -1, 2, -2, 3, -3, 4, -4)  # Around the scale at which the areas are equal.


@dataclass(frozen=True)
class Pass:
    zoom: float
    """The voxel, as a multiple of the working one."""
    first: float
    last: float
    """The key points between these two shares vote."""
    keep: int
    sure: float
    promise: float


_PASSES = (
    Pass(zoom=1.0, first=0.0, last=0.08, keep=8, sure=3.2, promise=0.8),
    Pass(zoom=1.0, first=0.08, last=0.35, keep=20, sure=2.5, promise=0.4),
    Pass(zoom=1.0, first=0.35, last=1.0, keep=32, sure=2.5, promise=0.3),
)
_SCALED_PASS = Pass(zoom=1.0, first=0.0, last=0.1, keep=6, sure=2.0, promise=0.05)
# Other resolutions: a coarse one sees through noise and foliage, and a fine one sees low relief.
_LATE_PASSES = (
    Pass(zoom=0.65, first=0.0, last=0.2, keep=24, sure=2.5, promise=0.1),
    Pass(zoom=1.5, first=0.0, last=1.0, keep=24, sure=2.5, promise=0.1),
    Pass(zoom=0.65, first=0.2, last=1.0, keep=32, sure=1.0, promise=0.1),
    Pass(zoom=0.45, first=0.0, last=0.3, keep=32, sure=1.0, promise=0.05),
    Pass(zoom=0.45, first=0.3, last=1.0, keep=32, sure=1.0, promise=0.05),
)


def point_pairs(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    model = problem.model
    if model.bends or model.dim == 2 or not verifier.surfaces_suit:
        return

    def run(step: Pass, scale: float, free_scale: bool, origin: str) -> None:
        test, voters = verifier.surfaces(scale), level_for(problem, scale, step.zoom)
        if test and voters:
            test.admit_many(_shortlisted(problem, voters, step, free_scale), origin)

    def turn(step: Pass, scale: float, free_scale: bool, small: Surface, large: Surface) -> Turn:
        # Each anchor meets the key points around it. A rough scan has more of those.
        keys, scene = (len(x) * (0.12 + min(x.haze, 0.25)) / step.zoom**2 for x in (small, large))
        cost = 5 + keys / 60 + (step.last - step.first) * scene * (0.1 + min(keys, scene) / 10_000)
        cost += verifier.cost_of_weighing(step.keep)
        promise = verifier.surfaces_suit * step.promise
        return Turn(
            partial(run, step, scale, free_scale),
            cost,
            promise,
            step.sure + _SPARSE_DOUBT * verifier.sparse,
        )

    def at_the_given_scale(steps: Iterable[Pass]) -> Iterator[Turn]:
        for step in steps:
            if level := level_for(problem, model.likely_scale):
                yield turn(
                    step, model.likely_scale, not model.may_keep_scale, level.small, level.large
                )

    yield from at_the_given_scale((*_PASSES, *_LATE_PASSES[:2]))
    src, dst = scans_of(problem)
    for scale in model.scale_ladder(dst.voxel / src.voxel, RUNG, _SCALE_RUNGS):
        yield turn(_SCALED_PASS, scale, True, src.at(src.voxel), dst.at(dst.voxel))
    yield from at_the_given_scale(_LATE_PASSES[2:])


def _shortlisted(problem: Problem, level: Level, step: Pass, free_scale: bool) -> Poses:
    """The best poses of about the level's scale that a pass's anchors vote for."""
    small, large = level.small, level.large
    # Each is built on first use; here, side by side.
    each(
        lambda part: getattr(*part),
        ((small, "pair_table"), (large, "field"), (large, "keys"), (small, "field")),
    )
    count = len(large.keys.points)
    anchors = np.arange(round(count * step.first), round(count * step.last))
    poses = voted(problem, level, large.keys, anchors, _PEAKS)[:_MOST_TRIED]
    return shortlist(problem.model, level, Poses.starting(poses, free_scale), step.keep)


def voted(
    problem: Problem, level: Level, scene: OrientedPoints, anchors: Ints, peaks: int
) -> Floats:
    """Poses from ``small`` to ``large``, some of whose keys are ``scene``; most votes first."""
    small, up = level.small, problem.model.up
    growth = 1 / level.scale if level.swapped else level.scale
    at, partners, rotations, votes = small.pair_table.vote(
        scene, anchors, PAIR_STEP * small.voxel * growth, peaks
    )
    if up is not None:
        votes = votes * (rotations @ up @ up > _TILT)
        rotations = nearest_rotation(rotations, up)
    order = np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)]
    linear = growth * rotations[order]
    shift = scene.points[at[order], :, None] - linear @ small.keys.points[partners[order], :, None]
    return np.concatenate([linear, shift], axis=2)
