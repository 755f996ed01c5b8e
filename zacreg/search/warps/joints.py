"""The test of jointed warps of sparse sets: short edges must agree, and on whole parts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.matching.local_edges import EdgeMatching
from zacreg.problem import Problem
from zacreg.refine.joints import PAIR_NOISE, Joints
from zacreg.refine.stages import SettledStage
from zacreg.search.warps.candidate import Candidate, log_odds
from zacreg.search.warps.smooth import APART, COARSE, WarpTest
from zacreg.transforms import Transform
from zacreg.verify.verdict import NEEDED

_EXACT = 0.05  # Noise, in spacings, under which one kernel has followed everything.
_BLURRED = 0.45  # Over this, a warp through the pairs would fit the noise.
_CHANCE = 1.6  # Nats for each point. Unrelated or noisy sets reach 0.5 to 1.5.
_WORTH_KEEPING = 0.5  # Support, in place of a smooth warp that is no better than chance.
_MOST = -1.0  # Log-odds, from this test alone.
_STRONG = 2.7  # Nats from its neighbours, which a chance pair seldom earns.
_STARTS = 3
_PART = 4  # The fewest strong pairs that make a part.


def may_have_joints(problem: Problem, smooth: Candidate) -> bool:
    """Whether the sets are sparse, and a smooth warp of them leaves more than exact partners do."""
    if problem.sizes[1] >= 1.5 * COARSE or problem.model.smoothness or len(problem.landmarks):
        return False
    noise = smooth.noise / problem.samples(problem.sizes[1])[1].spacing
    return noise > _EXACT and (noise < _BLURRED or smooth.score < 0)


class JointTest(WarpTest):
    """Any two evenly sampled curves share short edges, so this test can improve on a smooth warp
    but cannot earn it trust."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.sizes[1])
        self._joints = Joints(self.matchings.src, self.matchings.dst)

    def admit(self, start: Transform, origin: str) -> None:
        self.improve([Candidate(start, -np.inf, np.inf, origin, self)])

    def improve(self, found: list[Candidate]) -> None:
        """Hold a jointed warp in the place of the best smooth one, if that left a part behind."""
        problem, joints, dst = self.problem, self._joints, self.matchings.dst
        points, (smooth, *rivals) = self.matchings.src.points, found[:_STARTS]
        moved = smooth.transform(points)

        def misses(matching: EdgeMatching) -> Floats:
            rows, cols = matching.pairs.T
            return np.linalg.norm(moved[rows] - dst.points[cols], axis=1)

        first = joints.matched(moved)
        swung = np.count_nonzero(first.support[misses(first) > dst.spacing / 2] > _STRONG)
        if smooth.score > 0 and swung < _PART:
            return
        # Only the set whose parts lie apart has edges that stay on them, so both take the lead.
        back = Joints(dst, self.matchings.src)
        starts = [back.reversing(first)]
        starts += [back.reversing(joints.matched(rival.transform(points))) for rival in rivals]
        if problem.in_place and problem.init is None:
            lying = problem.as_they_lie()
            starts += [
                back.reversing(joints.matched(lying(points))),
                back.matched(lying.inverse()(dst.points)),
            ]
        ends = [joints.reversing(start) for start in starts]
        if smooth.score > NEEDED:  # A trusted warp is mended, not replaced.
            ends = [end for end in ends if np.median(misses(end)) < APART] or [first]
        gains = [(end.gain + back.reversing(end).gain) / (2 * problem.sizes[0]) for end in ends]
        support = max(max(gains) / _CHANCE, 0) ** 4
        if support > 1 or (support > _WORTH_KEEPING and smooth.score < 0):
            score = max(np.nextafter(smooth.score, np.inf), min(log_odds(support), _MOST))
            warp = joints.warp(ends[int(np.argmax(gains))])
            self.hypotheses = [Candidate(warp, score, smooth.noise, "joints", self)]

    def weigh(self, transform: Transform, like: Candidate | None) -> Candidate:
        return replace(self.hypotheses[0], transform=transform)

    def stage(self, hypothesis: Candidate) -> tuple[SettledStage, Transform]:
        reach = 3 * PAIR_NOISE * self.matchings.dst.spacing
        return SettledStage(self.problem, reach), hypothesis.transform
