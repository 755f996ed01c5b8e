"""The tests of warps: by their matchings' marginal likelihood, and by how the surfaces lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.regression import USUAL_WIDTH
from zacreg.problem import Problem
from zacreg.refine.alternation import Stage
from zacreg.refine.annealing import reheated
from zacreg.refine.curves import curve_gains
from zacreg.refine.detail import detailed, needs_detail
from zacreg.refine.matchings import Matching, Matchings, Pairing
from zacreg.refine.sliding import SlidingStage
from zacreg.refine.stages import PartnerStage, SettledStage
from zacreg.refine.transport import LOW_SLACK, transported
from zacreg.search.warps.candidate import Candidate, behind, log_odds
from zacreg.search.warps.chance import shape_gain
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.sample import Sample
from zacreg.transforms import AffineTransform, Transform, Warp
from zacreg.transforms.linear import nearest_rotation
from zacreg.verify.parts import local_strains
from zacreg.verify.verdict import NEEDED

WHOLE = 2500  # Up to here, exact partners are looked for among all the points.
COARSE = 320  # Annealing compares all pairs, so it runs on this many points.
_BEHIND = 12.0  # Nats behind the best at which a new matching is not worth more steps.
APART = 0.3  # In radii: a warp this far from the best is a rival.
_MARGIN = 10.0  # Nats that the best of many chance warps reaches.
_SHAPE_SHARE, _CURVE_SHARE = 0.5, 0.35  # Of what shape alone can give.
_AMPLE = 1.5  # Support from partners past which that from curves is not worth its time.
_FREEDOM_WEIGHT = 1.5  # Above 1, because a warp can lay points on a curve in very many ways.
_UPRIGHT = 3.0  # Nats in favour of a warp that keeps the sets' orientation.
_RIVALS = 3
# Crumpled enough, any curve lies on any other. So strain past the first costs the second in nats.
_USUAL_STRAIN, _CRUMPLING = 0.3, 20.0
_COLLAPSED = -1e3  # The score of a set shrunk into one neighbourhood, where anything fits.
_OVERWHELMING = log_odds(5.0)  # A second search adds nothing to a matching with so much.
_LEFT_OVER = 0.01  # The share of a set that may lie off the other by chance.
_INCOMPLETE = NEEDED + 0.5  # Past this, a fit of a part gains little: one of the whole beats it.
UNMOVED = log_odds(0.25)  # A warp with less is no reason to move a set far.
_NEAR, _FAR = 0.05, 0.5  # In radii.


class WarpTest:
    def __init__(self, problem: Problem, size: int) -> None:
        self.problem, self.matchings = problem, Matchings(problem, *problem.samples(size))
        self.hypotheses: list[Candidate] = []

    def gaps(self, best: Candidate, others: list[Candidate]) -> Floats:
        points = self._matched(best)
        places = np.array([other.transform(points) for other in (best, *others)])
        return np.median(np.linalg.norm(places[1:] - places[0], axis=2), axis=1) / APART

    def _matched(self, best: Candidate) -> Floats:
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


class MatchingTest(WarpTest):
    """Ranks soft matchings between two samples, and holds the best against chance."""

    def __init__(self, problem: Problem, size: int) -> None:
        super().__init__(problem, size)
        self._found: list[tuple[Matching, str]] = []
        self._matchings: dict[Transform, Matching] = {}
        # The gap under which two warps are one.
        self._same = (0.4 if size == problem.sizes[1] else 1.5) * self.matchings.dst.spacing

    def admit(self, start: Transform, origin: str) -> None:
        matchings = self.matchings
        moved, spacing = start(matchings.src.points), matchings.dst.spacing
        starts = [matchings.around(moved, blur * spacing) for blur in (0.1, 0.6)]
        if self.problem.sizes[1] < 1.5 * COARSE:
            starts += reheated(matchings, moved)
        else:
            closer = transported(start, matchings.src, matchings.dst, LOW_SLACK, matchings.pinned)
            starts[1] = matchings.around(closer(matchings.src.points), 0.2 * spacing)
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

    def weigh(self, transform: Transform, like: Candidate | None) -> Candidate:
        moved = transform(self.matchings.src.points)
        near = self._matching_of(like) if like else self._matching_near(moved)
        origin = like.origin if like else ""
        return Candidate(transform, self._score(moved, near), near.fit.sigma, origin, self)

    def stage(self, hypothesis: Candidate) -> tuple[PartnerStage, Transform]:
        return PartnerStage(
            self.problem, self.matchings, self._matching_of(hypothesis)
        ), hypothesis.transform

    def _matching_of(self, hypothesis: Candidate) -> Matching:
        return self._matchings[hypothesis.transform]

    def _matched(self, best: Candidate) -> Floats:
        rows = self._found[0][0].pairing.pairs[:, 0] if self._found else slice(100)
        return self.matchings.src.points[rows]

    def _rescore(self) -> None:
        (best, origin), *others = self._found
        src, dst, fit = self.matchings.src, self.matchings.dst, best.fit
        gaps = [_gap(best, other) for other, _ in others]
        matched = best.pairing.chances.sum() / min(len(src), len(dst))
        complete = matched > 0.95 and fit.sigma < 0.15 * dst.spacing
        score = self._score(fit.moved, best)
        confirmed = complete or score > _OVERWHELMING or min(gaps, default=np.inf) < self._same
        self.hypotheses = [Candidate(fit.warp, score, fit.sigma, origin, self, confirmed)]
        self._matchings = {self.hypotheses[0].transform: best}
        rivals = [entry for entry, gap in zip(others, gaps, strict=True) if gap > APART]
        for rival, origin in rivals[:_RIVALS]:
            lead = (_rank(best) - _rank(rival)) / (0.5 * _MARGIN + 0.15 * max(_rank(rival), 0))
            self.hypotheses.append(
                Candidate(rival.fit.warp, score - behind(lead), rival.fit.sigma, origin, self)
            )
            self._matchings[self.hypotheses[-1].transform] = rival


class SlidingTest(WarpTest):
    """Fits warps at full detail, across the target's surface, and weighs each on its own."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, WHOLE)
        self._stages: dict[Candidate, SlidingStage] = {}

    def admit(self, start: Transform, origin: str) -> None:
        stage = SlidingStage(self.problem)
        slid = stage.slid(start, briefly=self.problem.dim == 3)
        hypothesis = replace(self.weigh(slid, None), origin=origin)
        self._stages[hypothesis] = stage
        self.hypotheses = sorted(self._stages, key=lambda other: -other.score)

    def supersede(self, jointed: Candidate) -> None:
        """Rank a trusted warp above a jointed one, if it leaves no more over. Where a surface has
        stretched, the smooth warp is the more exact."""
        points = self.matchings.src.points
        places = jointed.transform(points)
        allowed = sum(self._left_over(places))
        for smooth in self.hypotheses:
            moved = smooth.transform(points)
            # One that has slid along the limbs must explain more to be believed.
            near = np.linalg.norm(moved - places, axis=1).mean() < _NEAR
            margin = _LEFT_OVER if near else -_LEFT_OVER
            if smooth.score > NEEDED and sum(self._left_over(moved)) < allowed + margin:
                raised = replace(smooth, score=np.nextafter(jointed.score, np.inf))
                self._stages[raised] = self._stages[smooth]
                self.hypotheses.insert(0, raised)
                return

    def weigh(self, transform: Transform, like: Candidate | None) -> Candidate:
        if like and like.score > NEEDED:  # The last fits only bring it closer.
            return replace(like, transform=transform)
        moved = transform(self.matchings.src.points)
        origin, dst = like.origin if like else "", self.matchings.dst
        if np.median(np.linalg.norm(moved - np.median(moved, axis=0), axis=1)) < dst.typical_reach:
            return Candidate(transform, _COLLAPSED, dst.spacing, origin, self, False)
        near = self._matching_near(moved)
        # Unless one set lies wholly on the other, a limb may have been left behind.
        score, complete = self._score(moved, near), min(self._left_over(moved)) < _LEFT_OVER
        src = self.matchings.src
        strain = local_strains(src.points, moved, src.neighbours).mean()
        score -= _CRUMPLING * max(strain - _USUAL_STRAIN, 0)
        if not complete:
            score = min(score, _INCOMPLETE + 0.2 * (score - _INCOMPLETE))
        return Candidate(transform, score, near.fit.sigma, origin, self, complete)

    def stage(self, hypothesis: Candidate) -> tuple[Stage, Transform]:
        stage = self._stages[hypothesis]
        warp = stage.slid(hypothesis.transform, briefly=hypothesis.score < UNMOVED)
        free = hypothesis.score > 0 and not stage.pinned and self.problem.model.smoothness is None
        if free and needs_detail(warp, self.matchings.src, stage.samples[1]):
            finer = detailed(warp, *stage.samples)
            if finer is not warp:
                return SettledStage(self.problem), finer
        return stage, warp

    def _left_over(self, moved: Floats) -> list[float]:
        """The share of each set, without its clutter, that lies off the other."""
        src, dst, shares = Sample(moved, self.matchings.src.rows), self.matchings.dst, []
        for own, other in ((src, dst), (dst, src)):
            body = own.points[own.reach < 2 * own.typical_reach]
            shares.append(float(np.mean(other.tree.nearest(body, 1, other.typical_reach)[0] < 0)))
        return shares


class UnmovedTest(WarpTest):
    """Holds the start itself, which is a better answer than any warp that chance would give."""

    def challenge(self, best: Candidate, start: Transform) -> None:
        """Noise can hide the evidence for a right warp. So one is left to stand if it stays near,
        or brings the sets much closer."""
        src, dst = self.matchings.src.points, self.matchings.dst

        def gap(moved: Floats) -> float:
            ways = dst.tree.nearest(moved, 1)[1], KDTree(moved).nearest(dst.points, 1)[1]
            return sum(np.sqrt(squares).mean() for squares in ways)

        before, after = start(src), best.transform(src)
        if np.linalg.norm(after - before, axis=1).mean() > _FAR and gap(after) > gap(before) / 2:
            self.admit(start, "unmoved")

    def admit(self, start: Transform, origin: str) -> None:
        if isinstance(start, AffineTransform):
            nothing = np.zeros((1, start.dim))
            start = Warp(start.matrix, nothing, nothing, 1)
        self.hypotheses = [Candidate(start, UNMOVED, self.matchings.dst.spacing, origin, self)]

    def weigh(self, transform: Transform, like: Candidate | None) -> Candidate:
        return self.hypotheses[0]

    def stage(self, hypothesis: Candidate) -> tuple[Stage, Transform]:
        return SettledStage(self.problem), hypothesis.transform


def _gap(best: Matching, other: Matching) -> float:
    """How far apart two warps typically put the points that the first has matched."""
    offsets = (other.fit.moved - best.fit.moved)[best.pairing.pairs[:, 0]]
    return float(np.median(np.linalg.norm(offsets, axis=1)))


def _rank(matching: Matching) -> float:
    rotation = nearest_rotation(matching.fit.matrix[:-1, :-1])
    cosine = (np.trace(rotation) + 2 - len(rotation)) / 2
    return matching.score + _UPRIGHT * max(cosine, 0.0)
