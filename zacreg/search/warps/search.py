"""Rounds of growth and annealing, upright first, and the choice among their matchings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations, product

import numpy as np

from zacreg.arrays import Floats
from zacreg.compute import each
from zacreg.problem import Problem
from zacreg.search.base import Proposal, merit
from zacreg.search.points.evidence import Evidence, Poses
from zacreg.search.points.sample import Sample, samples
from zacreg.search.warps.annealing import anneal
from zacreg.search.warps.growth import FEATURES, Prior, grow
from zacreg.search.warps.matchings import Matching, Matchings, Pairing
from zacreg.search.warps.regression import USUAL_WIDTH
from zacreg.search.warps.stage import PartnerStage, SlidingStage
from zacreg.transforms import Transform
from zacreg.transforms.linear import nearest_rotation
from zacreg.verdict import Findings

_COARSE = 320  # Annealing compares all pairs, so it runs on this many points.
_WHOLE = 2500  # Up to here, growth looks for exact partners among all the points.
_PRIORS = (
    Prior(width=1.7, bend=0.6, stretch=0.3, noise=0.08),
    Prior(width=1.1, bend=0.3, stretch=0.3, noise=0.12),
    Prior(width=1.1, bend=0.5, stretch=0.5, noise=0.04),
    Prior(width=0.7, bend=0.08, stretch=0.1, noise=0.18),
)
# The first blur, the slack, and the width and size of the bend.
_COOLINGS = ((0.5, 0.03, 1.1, 0.3), (0.25, 0.3, 0.7, 0.12))
# What each round does, from how many starts, and whether at every turn.
_ROUNDS = (
    ("grow", 2, False),
    ("anneal", 4, False),
    ("grow", 6, False),
    ("grow", 4, True),
    ("anneal", 1, True),
    ("anneal", 24, False),
    ("grow", 12, False),
    ("grow", 12, True),
    ("anneal", 2, True),
)
_LATE = 5  # From this round on, a clear winner that keeps being found ends the search.
_BEHIND = 12.0  # Nats behind the best at which a new matching is not worth more steps.
_APART = 0.3  # In radii: a warp this far from the best is a rival.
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

    def proposals(self) -> Iterator[Proposal]:
        standing = {}
        for index, (kind, count, turned) in enumerate(_ROUNDS):
            self.problem.report("searching", 0.8 * index / len(_ROUNDS))
            if kind == "grow" and self.largest > _WHOLE:
                continue
            level = self._level(self.largest if kind == "grow" else self.coarse)
            turns = self._turns() if turned else np.eye(self.problem.dim)[None]
            propose = self._grown if kind == "grow" else self._annealed
            self._admit(level, propose(level.matchings, count, turns))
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
                starts += [
                    pairs for c in _COOLINGS for pairs in self._cooled(matchings, start[None], c)
                ]
            self._admit(level, starts)
            del level.found[1:]
            proposals.append(self._proposal(level))
        return max(proposals, key=merit)

    def stage(self, proposal: Proposal) -> tuple[PartnerStage | SlidingStage, Transform]:
        level: Level = proposal.detail
        best = level.found[0]
        if level.whole:
            return PartnerStage(self.problem, level.matchings, best), proposal.transform
        stage = SlidingStage(self.problem, best.fit.sigma)
        return stage, stage.slid(proposal.transform)

    def judge(self, transform: Transform, proposal: Proposal | None) -> Findings:
        level = self._level(min(self.largest, _WHOLE))
        matchings, lead = level.matchings, np.inf if proposal is None else proposal.findings.lead
        moved = transform(matchings.src.points)
        if proposal and proposal.detail.whole:
            return self._findings(matchings, moved, level.found[0], lead)
        pairs = matchings.around(moved, 0.4 * matchings.dst.spacing)
        return self._findings(matchings, moved, matchings.scored(pairs, USUAL_WIDTH), lead)

    def _level(self, size: int) -> Level:
        if size not in self._levels:
            matchings = Matchings(self.problem, *samples(self.problem, size))
            self._levels[size] = Level(matchings, size == self.largest)
        return self._levels[size]

    def _turns(self) -> Floats:
        """Rotations spread evenly, from a random first one."""
        dim = self.problem.dim
        if dim == 2:
            angles = np.arange(8) * np.pi / 4
            turns = np.array(
                [[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]
            ).T
        else:
            ways = product(permutations(range(3)), product((1, -1), repeat=3))
            turns = np.array([np.eye(3)[list(order)] * signs for order, signs in ways])
            turns = turns[np.linalg.det(turns) > 0]
        return turns @ nearest_rotation(self.rng.normal(size=(dim, dim)))

    def _grown(self, matchings: Matchings, count: int, turns: Floats) -> list[Pairing]:
        src, dst, pinned = matchings.src, matchings.dst, matchings.pinned
        # Anchors come from dense places, since clutter is spread thin.
        anchors = self.rng.permutation(np.argsort(src.reach)[: len(src) * 2 // 3])
        # A set that is mostly missing, or mostly clutter, has a misleading radius.
        scales = np.array([1.0, np.clip(dst.typical_reach / src.typical_reach, 0.2, 5)])
        jobs = []
        for index in range(count):
            prior = _PRIORS[index % len(_PRIORS)]
            features = matchings.regressor.basis(prior.width).leading(FEATURES - 4)
            anchor = index % pinned if pinned else anchors[index % len(anchors)]
            partners = np.array([anchor]) if pinned else np.arange(len(dst))
            linears = turns * scales[int(index % 3 == 2)]
            sigma, beam = (
                prior.noise * dst.spacing,
                int(min(12 * len(dst) * len(turns) ** 0.5, 6000)),
            )
            jobs.append(
                (
                    src.points,
                    features,
                    dst.points,
                    matchings.density,
                    prior,
                    sigma,
                    anchor,
                    partners,
                    linears,
                    beam,
                )
            )
        return [matchings.certain(pairs) for pairs in each(lambda job: grow(*job), jobs)]

    def _annealed(self, matchings: Matchings, count: int, turns: Floats) -> list[Pairing]:
        problem, points = self.problem, matchings.src.points
        dim = problem.dim
        jobs = []
        for cooling in _COOLINGS[: 1 if len(turns) > 8 and count == 1 else None]:
            jitter = self.rng.normal(0, 0.2, (count * len(turns), dim + 1, dim))
            jitter[: len(turns)] = 0
            starts = points @ (np.tile(turns, (count, 1, 1)) + jitter[:, :dim]) + jitter[:, dim:]
            if len(turns) == 1 and abs(np.log(problem.unit_scale)) < 0.7:
                shift = (problem.src.centre - problem.dst.centre) / problem.dst.size
                if np.linalg.norm(shift) < 1:  # The sets may be roughly in place already.
                    near = slice(1, None, 2)
                    placed = problem.unit_scale * points + shift
                    starts[near] = placed + 0.5 * (starts[::2] - points)
            matchings.regressor.basis(cooling[2])
            jobs += [(starts[first : first + 4], cooling) for first in range(0, len(starts), 4)]
        batches = each(lambda job: self._cooled(matchings, *job), jobs)
        return [pairs for batch in batches for pairs in batch]

    def _cooled(
        self, matchings: Matchings, starts: Floats, cooling: tuple[float, float, float, float]
    ) -> list[Pairing]:
        blur, slack, width, bend = cooling
        src, dst = matchings.src, matchings.dst
        bends = bend * matchings.regressor.basis(width).leading(24)
        features = np.c_[np.ones(len(src)), 0.3 * src.points, bends]
        blurs = blur, min(0.4 * dst.spacing, blur / 2)
        ends = anneal(
            features, dst.points, matchings.density, starts, blurs, slack, matchings.pinned
        )
        return [matchings.around(end, blurs[1]) for end in ends]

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
        sure = findings.confidence >= (1.5 if level.whole else 0.5)
        complete = findings.overlap > 0.95 and best.fit.sigma < 0.15 * level.matchings.dst.spacing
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
        shape = evidence.chance(float(weighed.sigma[0]), 1.0)
        global DEBUG
        DEBUG = dict(
            score=near.score,
            net=net,
            shape=shape,
            lead=min(lead, 99),
            k=near.pairing.chances.sum(),
            w=near.fit.basis.width,
            sig=near.fit.sigma / matchings.dst.spacing,
        )
        overlap = near.pairing.chances.sum() / min(len(moved), len(matchings.dst))
        return Findings(net / (_MARGIN + _SHAPE_SHARE * shape), lead, float(overlap))


def _gap(best: Matching, other: Matching) -> float:
    """How far apart two warps typically put the points that the first has matched."""
    offsets = (other.fit.moved - best.fit.moved)[best.pairing.pairs[:, 0]]
    return float(np.median(np.linalg.norm(offsets, axis=1)))


def _rank(matching: Matching) -> float:
    rotation = nearest_rotation(matching.fit.matrix[:-1, :-1])
    cosine = (np.trace(rotation) + 2 - len(rotation)) / 2
    return matching.score + _UPRIGHT * max(cosine, 0.0)
