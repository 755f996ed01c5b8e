"""The tests of warps: by their matchings' marginal likelihood, and by how the surfaces lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.regression import USUAL_WIDTH
from zacreg.problem import Problem
from zacreg.refine.annealing import reheated
from zacreg.refine.curves import curve_gains
from zacreg.refine.matchings import Matching, Matchings, Pairing
from zacreg.refine.sliding import SlidingStage
from zacreg.refine.stages import PartnerStage
from zacreg.spatial.sample import Sample
from zacreg.transforms import Transform
from zacreg.transforms.linear import nearest_rotation
from zacreg.verify.hypothesis import Hypothesis, behind, log_odds
from zacreg.verify.partners import shape_gain

WHOLE = 2500  # Up to here, exact partners are looked for among all the points.
COARSE = 320  # Annealing compares all pairs, so it runs on this many points.
_BEHIND = 12.0  # Nats behind the best at which a new matching is not worth more steps.
_APART = 0.3  # In radii: a warp this far from the best is a rival.
_MARGIN = 10.0  # Nats that the best of many chance warps reaches.
_SHAPE_SHARE, _CURVE_SHARE = 0.5, 0.35  # Of what shape alone can give.
_AMPLE = 1.5  # Support from partners past which that from curves is not worth its time.
_FREEDOM_WEIGHT = 1.5  # Above 1, because a warp can lay points on a curve in very many ways.
_UPRIGHT = 3.0  # Nats in favour of a warp that keeps the sets' orientation.
_RIVALS = 3


class _WarpTest:
    def __init__(self, problem: Problem, size: int) -> None:
        self.problem, self.matchings = problem, Matchings(problem, *problem.samples(size))
        self.hypotheses: list[Hypothesis] = []

    def gaps(self, best: Hypothesis, others: list[Hypothesis]) -> Floats:
        points = self._matched(best)
        places = np.array([other.transform(points) for other in (best, *others)])
        return np.median(np.linalg.norm(places[1:] - places[0], axis=2), axis=1) / _APART

    def slides(self, hypothesis: Hypothesis) -> bool:
        return False

    def _matched(self, best: Hypothesis) -> Floats:
        return self.matchings.src.points[:100]

    def _matching_near(self, moved: Floats) -> Matching:
        matchings = self.matchings
        return matchings.scored(matchings.around(moved, 0.4 * matchings.dst.spacing), USUAL_WIDTH)

    def _score(self, moved: Floats, near: Matching) -> float:
        """From partners or from lying on the target's curves, whichever gives more.

        Both pay for the warp's freedom, and must beat a share of what shape alone can give.
        """
        sample, dst = Sample(moved, self.matchings.src.rows), self.matchings.dst
        shape = shape_gain(sample, dst, near.fit.sigma, 1.0)
        support = self.matchings.local_score(near) / (_MARGIN + _SHAPE_SHARE * shape)
        if support < _AMPLE:
            gain, shape = curve_gains(sample, dst)
            net = gain - _FREEDOM_WEIGHT * near.fit.complexity
            support = max(support, net / (_MARGIN + _CURVE_SHARE * shape))
        return log_odds(support)


class MatchingTest(_WarpTest):
    """Ranks soft matchings between two samples, and holds the best against chance."""

    def __init__(self, problem: Problem, size: int) -> None:
        super().__init__(problem, size)
        self._found: list[tuple[Matching, str]] = []
        # The gap under which two warps are one.
        self._same = (0.4 if size == problem.sizes[1] else 1.5) * self.matchings.dst.spacing

    def admit(self, start: Transform, origin: str) -> None:
        matchings = self.matchings
        moved, spacing = start(matchings.src.points), matchings.dst.spacing
        starts = [matchings.around(moved, blur * spacing) for blur in (0.1, 0.6)]
        if self.problem.sizes[1] < 1.5 * COARSE:
            starts += reheated(matchings, moved)
        self.admit_many(starts, origin, best_only=True)

    def admit_many(self, starts: list[Pairing], origin: str, *, best_only: bool = False) -> None:
        """Refine the most promising of the new matchings, and merge them with the old."""
        matchings, old = self.matchings, list(self._found)
        fresh = [matchings.scored(start, USUAL_WIDTH) for start in starts if len(start.pairs) >= 3]
        for matching in sorted(fresh, key=_rank, reverse=True)[: 3 + len(fresh) // 6]:
            matching = matchings.settled(matching, 3)
            if all(
                _rank(matching) > _rank(best) - _BEHIND and _gap(best, matching) > self._same
                for best, _ in self._found[:1]
            ):
                matching = matchings.settled(matching, 16)
            self._found = sorted([*self._found, (matching, origin)], key=lambda x: -_rank(x[0]))
        if best_only:
            new = [entry for entry in self._found if not any(entry is other for other in old)]
            self._found = sorted(old + new[:1], key=lambda x: -_rank(x[0]))
        if self._found:
            self._rescore()

    def weigh(self, transform: Transform, like: Hypothesis | None) -> Hypothesis:
        moved = transform(self.matchings.src.points)
        near = self._found[0][0] if like else self._matching_near(moved)
        origin = like.origin if like else ""
        return Hypothesis(transform, self._score(moved, near), near.fit.sigma, origin, self)

    def stage(self, hypothesis: Hypothesis) -> tuple[PartnerStage, Transform]:
        return PartnerStage(self.problem, self.matchings, self._found[0][0]), hypothesis.transform

    def _matched(self, best: Hypothesis) -> Floats:
        rows = self._found[0][0].pairing.pairs[:, 0] if self._found else slice(100)
        return self.matchings.src.points[rows]

    def _rescore(self) -> None:
        (best, origin), *others = self._found
        src, dst, fit = self.matchings.src, self.matchings.dst, best.fit
        gaps = [_gap(best, other) for other, _ in others]
        matched = best.pairing.chances.sum() / min(len(src), len(dst))
        complete = matched > 0.95 and fit.sigma < 0.15 * dst.spacing
        confirmed = complete or min(gaps, default=np.inf) < self._same
        score = self._score(fit.moved, best)
        self.hypotheses = [Hypothesis(fit.warp, score, fit.sigma, origin, self, confirmed)]
        rivals = [entry for entry, gap in zip(others, gaps, strict=True) if gap > _APART]
        for rival, origin in rivals[:_RIVALS]:
            lead = (_rank(best) - _rank(rival)) / (0.5 * _MARGIN + 0.15 * max(_rank(rival), 0))
            self.hypotheses.append(
                Hypothesis(rival.fit.warp, score - behind(lead), rival.fit.sigma, origin, self)
            )


class SlidingTest(_WarpTest):
    """Fits warps at full detail, across the target's surface, and weighs each on its own."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, WHOLE)
        self._stages: dict[Hypothesis, SlidingStage] = {}

    def admit(self, start: Transform, origin: str) -> None:
        stage = SlidingStage(self.problem)
        hypothesis = replace(self.weigh(stage.slid(start), None), origin=origin)
        self._stages[hypothesis] = stage
        self.hypotheses = sorted(self._stages, key=lambda other: -other.score)

    def weigh(self, transform: Transform, like: Hypothesis | None) -> Hypothesis:
        moved = transform(self.matchings.src.points)
        near, origin = self._matching_near(moved), like.origin if like else ""
        return Hypothesis(transform, self._score(moved, near), near.fit.sigma, origin, self)

    def stage(self, hypothesis: Hypothesis) -> tuple[SlidingStage, Transform]:
        return self._stages[hypothesis], hypothesis.transform


def _gap(best: Matching, other: Matching) -> float:
    """How far apart two warps typically put the points that the first has matched."""
    offsets = (other.fit.moved - best.fit.moved)[best.pairing.pairs[:, 0]]
    return float(np.median(np.linalg.norm(offsets, axis=1)))


def _rank(matching: Matching) -> float:
    rotation = nearest_rotation(matching.fit.matrix[:-1, :-1])
    cosine = (np.trace(rotation) + 2 - len(rotation)) / 2
    return matching.score + _UPRIGHT * max(cosine, 0.0)
