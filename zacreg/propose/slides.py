"""Poses along the motion that the best one resists least: down a corridor, or round a bowl.

Votes are spread thin along such a ridge, so both the answer and its nearest rivals often lie there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zacreg.problem import Problem
from zacreg.propose.turn import Turn
from zacreg.verify.surfaces import SurfaceTest
from zacreg.verify.verifier import Verifier

_PUSHES = (1.5, 3, 4.5, 6.5, 9, 12, 16, 21)  # In voxels.
_PROMISES = (0.1, 0.02)


def slides(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    def run(origin: str) -> None:
        best = next((h for h in verifier.hypotheses if isinstance(h.test, SurfaceTest)), None)
        if best and isinstance(test := best.test, SurfaceTest):
            poses = problem.model.poses(best.transform)
            for push in _PUSHES:
                if pushed := test.pushed(best.transform, push):
                    poses += pushed
            free_scale = np.full(len(poses), poses.free_scale[0])
            test.admit_many(replace(poses, free_scale=free_scale)[1:], origin)

    if not problem.model.bends and verifier.surfaces_suit:
        for promise in _PROMISES:
            yield Turn(
                run,
                15 + verifier.cost_of_weighing(2 * len(_PUSHES)),
                promise * verifier.surfaces_suit,
                sure=2.0,
            )
