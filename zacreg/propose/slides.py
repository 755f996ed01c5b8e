"""Poses that a nearly symmetric shape would confuse with a good one.

They lie along the motion that it resists least, down a corridor or round a bowl, or half a turn
away. Votes are spread thin among them, so both the answer and its nearest rivals often lie there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.poses import Poses
from zacreg.problem import Problem
from zacreg.propose.turn import Turn
from zacreg.verify.surfaces import SurfaceTest
from zacreg.verify.verifier import Verifier

_PUSHES = np.arange(1, 13) * 1.5  # In voxels.
_RANKS = (0, 1, 0, 2)  # Of the pose that each turn starts from; by the third, the best may be new.
_PROMISE = 0.15  # Of the first turn.


def slides(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    def run(rank: int, origin: str) -> None:
        best = next((h for h in verifier.hypotheses if type(h.test) is SurfaceTest), None)
        start = [best, *verifier.rivals(best, rank)][-1] if best else None
        if start and type(test := start.test) is SurfaceTest:
            poses = problem.model.poses(start.transform)
            if problem.model.up is None and len(shared := test.shared(start.transform)):
                turned = _half_turns(poses.matrix[0], shared[:, : problem.dim])
                poses += Poses.starting(turned, False)
            for push in _PUSHES:
                if pushed := test.pushed(start.transform, push):
                    poses += pushed
            free_scale = np.full(len(poses), poses.free_scale[0])
            test.admit_many(replace(poses, free_scale=free_scale)[1:], origin)

    if not problem.model.bends and verifier.surfaces_suit:
        cost = 15 + verifier.cost_of_weighing(2 * len(_PUSHES))
        for count, rank in enumerate(_RANKS, 1):
            promise = _PROMISE / count
            yield Turn(partial(run, rank), cost, promise * verifier.surfaces_suit, sure=2.5)


def _half_turns(pose: Floats, points: Floats) -> Floats:
    """``pose``, then half a turn about each principal axis of the target's ``points``."""
    middle, dim = points.mean(axis=0), points.shape[1]
    axes = (
        np.linalg.eigh((points - middle).T @ (points - middle))[1].T
        if dim == 3
        else np.zeros((1, 2))
    )
    turns = 2 * axes[:, :, None] * axes[:, None] - np.eye(dim)
    turned = turns @ pose
    turned[:, :, -1] += middle - turns @ middle
    return turned
