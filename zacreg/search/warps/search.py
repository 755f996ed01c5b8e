"""Rounds of growth and annealing, upright first, and the choice among their matchings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from zacreg.arrays import Floats
from zacreg.problem import Problem
from zacreg.search.base import Proposal, merit
from zacreg.search.points.evidence import Evidence, Poses
from zacreg.search.points.sample import Sample, samples
from zacreg.search.warps.matchings import Matching, Matchings, Pairing
from zacreg.search.warps.regression import USUAL_WIDTH
from zacreg.search.warps.stage import PartnerStage, SlidingStage
from zacreg.search.warps.starts import annealed, even_turns, grown, reheated
from zacreg.transforms import Transform
from zacreg.transforms.linear import nearest_rotation
from zacreg.verdict import Findings

_COARSE = 320  # Annealing compares all pairs, so it runs on this many points.
_WHOLE = 2500  # Up to here, growth looks for exact partners among all the points.
# What each round does, from how many starts, and whether at every turn.
_ROUNDS = (
    (grown, 2, False),
    (annealed, 4, False),
    (grown, 6, False),
    (grown, 4, True),
    (annealed, 1, True),
    (annealed, 24, False),
    (grown, 12, False),
    (grown, 12, True),
    (annealed, 2, True),
)
_LATE = 5  # From this round on, a clear winner that keeps being found ends the search.
_BEHIND = 12.0  # Nats behind the best at which a new matching is not worth more steps.
_APART = 0.3  # In radii: a warp this far from the best is a rival.
_BEYOND_DOUBT, _WORTH_SLIDING = 1.5, 0.4
_MARGIN = 10.0  # Nats.
_SHAPE_SHARE = 0.5
_UPRIGHT = 3.0  # Nats in favour of a warp that keeps the sets' orientation.


@dataclass
class Level:
    """The matchings found so far on one pair of samples, best first."""

    matchings: Matchings
    whole: bool
    found: list[Matching] = field(default_factory=list)

    @property
    def same(self) -> float:
        """The gap under which two warps are one."""
        return (0.4 if self.whole else 1.5) * self.matchings.dst.spacing


class WarpSearch:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rng = problem, problem.rng()
        self.largest = max(len(problem.src), len(problem.dst))
        self.coarse = self.largest if self.largest < 1.5 * _COARSE else _COARSE
        self._levels: dict[int, Level] = {}
        self._last_slid: tuple[Matching, SlidingStage, Transform] | None = None

    def proposals(self) -> Iterator[Proposal]:
        standing, dim = {}, self.problem.dim
        for index, (propose, count, turned) in enumerate(_ROUNDS):
            self.problem.report("searching", 0.8 * index / len(_ROUNDS))
            if propose is grown and self.largest > _WHOLE:
                continue
            level = self._level(self.largest if propose is grown else self.coarse)
            turns = even_turns(dim, self.rng) if turned else np.eye(dim)[None]
            self._admit(level, propose(self.problem, level.matchings, count, turns, self.rng))
            if level.found:
                latest = standing[level.whole] = self._proposal(level, late=index >= _LATE)
                yield latest if latest.settled else max(standing.values(), key=merit)

    def start_from(self, transform: Transform) -> Proposal:
        proposals = []
        for size in {self.coarse, self.largest if self.largest <= _WHOLE else self.coarse}:
            level = self._level(size)
            matchings = level.matchings
            start, spacing = transform(matchings.src.points), matchings.dst.spacing
            starts = [matchings.around(start, blur * spacing) for blur in (0.1, 0.6)]
            if size == self.coarse:
                starts += reheated(matchings, start)
            self._admit(level, starts)
            del level.found[1:]
            proposals.append(self._proposal(level))
        return max(proposals, key=merit)

    def stage(self, proposal: Proposal) -> tuple[PartnerStage | SlidingStage, Transform]:
        level: Level = proposal.detail
        best = level.found[0]
        if level.whole:
            return PartnerStage(self.problem, level.matchings, best), proposal.transform
        return self._slid(best)

    def judge(self, transform: Transform, proposal: Proposal | None) -> Findings:
        if proposal is None:
            return self._closely_judged(transform, np.inf)
        level, lead = proposal.detail, proposal.findings.lead
        if not level.whole:
            return self._closely_judged(transform, lead)
        moved = transform(level.matchings.src.points)
        return self._findings(level.matchings, moved, level.found[0], lead)

    def _closely_judged(self, transform: Transform, lead: float) -> Findings:
        matchings = self._level(min(self.largest, _WHOLE)).matchings
        moved = transform(matchings.src.points)
        near = matchings.scored(matchings.around(moved, 0.4 * matchings.dst.spacing), USUAL_WIDTH)
        return self._findings(matchings, moved, near, lead)

    def _slid(self, coarse: Matching) -> tuple[SlidingStage, Transform]:
        if self._last_slid is None or self._last_slid[0] is not coarse:
            stage = SlidingStage(self.problem, coarse.fit.sigma)
            self._last_slid = coarse, stage, stage.slid(coarse.fit.warp)
        return self._last_slid[1:]

    def _level(self, size: int) -> Level:
        if size not in self._levels:
            matchings = Matchings(self.problem, *samples(self.problem, size))
            self._levels[size] = Level(matchings, size == self.largest)
        return self._levels[size]

    def _admit(self, level: Level, starts: list[Pairing]) -> None:
        """Settle the most promising of the new matchings, and merge them with the old."""
        matchings = level.matchings
        fresh = [matchings.scored(start, USUAL_WIDTH) for start in starts if len(start.pairs) >= 3]
        fresh = sorted(fresh, key=lambda matching: -_rank(matching))[: 3 + len(fresh) // 6]
        for matching in fresh:
            matching = matchings.settled(matching, 3)
            known = level.found[:1]
            if all(
                _rank(matching) > _rank(best) - _BEHIND and _gap(best, matching) > level.same
                for best in known
            ):
                matching = matchings.settled(matching, 16)
            level.found = sorted([*level.found, matching], key=lambda other: -_rank(other))

    def _proposal(self, level: Level, late: bool = False) -> Proposal:
        best, *others = level.found
        gaps = np.array([_gap(best, other) for other in others])
        ranks = np.array([_rank(other) for other in others])
        rival = ranks[gaps > _APART].max(initial=-np.inf)
        lead = (_rank(best) - rival) / (0.5 * _MARGIN + 0.15 * max(rival, 0))
        findings = self._findings(level.matchings, best.fit.moved, best, lead)
        # A matching may cover only part of the truth, so it must be complete or found twice.
        repeats = np.count_nonzero(gaps < level.same)
        sure = findings.confidence >= _BEYOND_DOUBT
        if not level.whole and findings.support >= _WORTH_SLIDING:
            # A thinned sample cannot tell a near miss from a hit; the fit at full detail can.
            findings = self._closely_judged(self._slid(best)[1], lead)
            return Proposal(best.fit.warp, findings, findings.support >= 1, level)
        src, dst = level.matchings.src, level.matchings.dst
        matched = best.pairing.chances.sum() / min(len(src), len(dst))
        complete = matched > 0.95 and best.fit.sigma < 0.15 * dst.spacing
        settled = (sure and (repeats or complete)) or (late and repeats > 2 and lead > 2)
        return Proposal(best.fit.warp, findings, bool(settled), level)

    def _findings(
        self, matchings: Matchings, moved: Floats, near: Matching, lead: float
    ) -> Findings:
        """Partners show best in the matching, and shape in the rigid model's evidence.

        Both are set against the local density, and both pay for the warp's freedom.
        """
        evidence = Evidence(self.problem, Sample(moved, matchings.src.rows), matchings.dst)
        still = np.eye(self.problem.dim, self.problem.dim + 1)[None]
        weighed = evidence.settle(Poses.starting(still, True, near.fit.sigma), 3, move=False)
        net = max(matchings.local_score(near), weighed.gain[0] - near.fit.complexity)
        shape = evidence.shape_gain(float(weighed.sigma[0]), 1.0)
        return Findings(net / (_MARGIN + _SHAPE_SHARE * shape), lead)


def _gap(best: Matching, other: Matching) -> float:
    """How far apart two warps typically put the points that the first has matched."""
    offsets = (other.fit.moved - best.fit.moved)[best.pairing.pairs[:, 0]]
    return float(np.median(np.linalg.norm(offsets, axis=1)))


def _rank(matching: Matching) -> float:
    rotation = nearest_rotation(matching.fit.matrix[:-1, :-1])
    cosine = (np.trace(rotation) + 2 - len(rotation)) / 2
    return matching.score + _UPRIGHT * max(cosine, 0.0)
