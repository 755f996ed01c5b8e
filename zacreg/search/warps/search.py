"""Rounds of growth and annealing, upright first, and the choice among their matchings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.regression import USUAL_WIDTH
from zacreg.problem import Problem
from zacreg.search.base import Proposal, merit
from zacreg.search.points.curves import curve_gains
from zacreg.search.points.evidence import Evidence
from zacreg.search.points.sample import Sample, samples
from zacreg.search.warps.matchings import Matching, Matchings, Pairing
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
_BEYOND_DOUBT = 1.5
_WORTH_SLIDING, _SLID_ENOUGH = 0.3, 1.2  # Support, on a thinned sample and at full detail.
_MARGIN = 10.0  # Nats.
_SHAPE_SHARE, _CURVE_SHARE = 0.5, 0.35
_FREEDOM_WEIGHT = 1.5  # Above 1, because a warp can lay points on a curve in very many ways.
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
    """A proposal's detail is its ``Level`` or, once slid at full detail, its ``SlidingStage``.

    ``rigid_start`` gives a rough rigid pose, which large sets try first: it is quick to find at
    any turn, and not misled by missing parts.
    """

    def __init__(self, problem: Problem, rigid_start: Callable[[], Transform]) -> None:
        self.problem, self.rigid_start = problem, rigid_start
        self.largest = max(len(problem.src), len(problem.dst))
        self.coarse = self.largest if self.largest < 1.5 * _COARSE else _COARSE
        self._levels: dict[int, Level] = {}

    def proposals(self) -> Iterator[Proposal]:
        so_far: list[Proposal] = []
        for latest in self._latest_proposals():
            # A level's new proposal replaces its old one, whose rivals are out of date.
            so_far = [latest, *(old for old in so_far if old.detail is not latest.detail)]
            yield latest if latest.settled else max(so_far, key=merit)

    def start_from(self, transform: Transform) -> Proposal:
        proposals = [self._slid(transform, np.inf)] if self.coarse < self.largest else []
        if self.largest <= _WHOLE:
            level = self._level(self.largest)
            matchings = level.matchings
            start, spacing = transform(matchings.src.points), matchings.dst.spacing
            starts = [matchings.around(start, blur * spacing) for blur in (0.1, 0.6)]
            self._admit(level, starts if proposals else starts + reheated(matchings, start))
            del level.found[1:]
            proposals.append(self._proposal(level))
        return max(proposals, key=merit)

    def stage(self, proposal: Proposal) -> tuple[PartnerStage | SlidingStage, Transform]:
        if isinstance(proposal.detail, SlidingStage):
            return proposal.detail, proposal.transform
        level: Level = proposal.detail
        if level.whole:
            return PartnerStage(self.problem, level.matchings, level.found[0]), proposal.transform
        return self.stage(self._slid(proposal.transform, proposal.findings.lead))

    def judge(self, transform: Transform, proposal: Proposal | None) -> Findings:
        level, lead = (proposal.detail, proposal.findings.lead) if proposal else (None, np.inf)
        if isinstance(level, Level) and level.whole:
            moved = transform(level.matchings.src.points)
            return self._findings(level.matchings, moved, level.found[0], lead)
        matchings = self._level(min(self.largest, _WHOLE)).matchings
        moved = transform(matchings.src.points)
        near = matchings.scored(matchings.around(moved, 0.4 * matchings.dst.spacing), USUAL_WIDTH)
        return self._findings(matchings, moved, near, lead)

    def _latest_proposals(self) -> Iterator[Proposal]:
        problem, rng, slid = self.problem, self.problem.rng(), None
        if self.coarse < self.largest:
            yield self._slid(self.rigid_start(), np.inf)
        for index, (propose, count, turned) in enumerate(_ROUNDS):
            problem.report("searching", 0.8 * index / len(_ROUNDS))
            if propose is grown and self.largest > _WHOLE:
                continue
            level = self._level(self.largest if propose is grown else self.coarse)
            turns = even_turns(problem.dim, rng) if turned else np.eye(problem.dim)[None]
            self._admit(level, propose(problem, level.matchings, count, turns, rng))
            if not level.found:
                continue
            latest = self._proposal(level, late=index >= _LATE)
            if level.whole or latest.findings.support < _WORTH_SLIDING:
                yield latest
            elif slid is not level.found[0]:
                # A thinned sample cannot tell a near miss from a hit; the fit at full detail can.
                slid = level.found[0]
                yield self._slid(latest.transform, latest.findings.lead)

    def _slid(self, start: Transform, lead: float) -> Proposal:
        stage = SlidingStage(self.problem)
        transform = stage.slid(start)
        findings = replace(self.judge(transform, None), lead=lead)
        return Proposal(transform, findings, findings.support >= _SLID_ENOUGH, stage)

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
        src, dst = level.matchings.src, level.matchings.dst
        matched = best.pairing.chances.sum() / min(len(src), len(dst))
        complete = matched > 0.95 and best.fit.sigma < 0.15 * dst.spacing
        settled = (sure and (repeats or complete)) or (late and repeats > 2 and lead > 2)
        return Proposal(best.fit.warp, findings, bool(settled), level)

    def _findings(
        self, matchings: Matchings, moved: Floats, near: Matching, lead: float
    ) -> Findings:
        """The support from partners or from lying on the target's curves, whichever is greater.

        Both pay for the warp's freedom, and must beat a share of what shape alone can give.
        """
        sample = Sample(moved, matchings.src.rows)
        shape = Evidence(self.problem, sample, matchings.dst).shape_gain(near.fit.sigma, 1.0)
        support = matchings.local_score(near) / (_MARGIN + _SHAPE_SHARE * shape)
        if support < _BEYOND_DOUBT:
            gain, shape = curve_gains(sample, matchings.dst)
            net = gain - _FREEDOM_WEIGHT * near.fit.complexity
            support = max(support, net / (_MARGIN + _CURVE_SHARE * shape))
        return Findings(support, lead)


def _gap(best: Matching, other: Matching) -> float:
    """How far apart two warps typically put the points that the first has matched."""
    offsets = (other.fit.moved - best.fit.moved)[best.pairing.pairs[:, 0]]
    return float(np.median(np.linalg.norm(offsets, axis=1)))


def _rank(matching: Matching) -> float:
    rotation = nearest_rotation(matching.fit.matrix[:-1, :-1])
    cosine = (np.trace(rotation) + 2 - len(rotation)) / 2
    return matching.score + _UPRIGHT * max(cosine, 0.0)
