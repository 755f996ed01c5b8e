"""The search among proposed pairs: seeds from ZAC, the blunder test, the pool and the verdict."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Ints, Mask, spread
from zacreg.errors import InputError
from zacreg.pointset import FEWEST_POINTS
from zacreg.problem import Problem
from zacreg.problem.pair_fits import PairFit
from zacreg.problem.pairs import Pairs
from zacreg.propose.stars import Edge, seeds
from zacreg.refine.refiner import refine
from zacreg.refine.snooping import PairResidual
from zacreg.search.pool import Hypothesis, Pool
from zacreg.search.readings import Reading, hands
from zacreg.search.scheduler import EFFORTS
from zacreg.verify.pairs import MARGIN, design_effect, is_blend, nats, slides, standing
from zacreg.verify.verdict import NEEDED, Findings, Verdict, verdict

log = logging.getLogger("zacreg")

_FEW = 20  # Pairs, among which blunders can mask each other.
_FEWEST_ANCHORS, _MOST_ANCHORS = 32, 256  # In a batch.
_SAMPLE = 2000  # Pairs that the first stars are drawn from.
_MOST_ENTRIES = 1 << 21  # Anchors times sample, in a batch: this bounds memory.
_ENTRIES = 50_000  # That make a unit of work.
_MEETINGS = 3.0  # Right anchors to expect before a motion is ruled out.
_RIVAL = 0.5  # Of the best's pairs: a motion with as many must not be missed.
_TRIAL_STEPS, _STEPS = 4, 30
_HOPELESS = -10.0  # Nats.
_CHECKED = 500  # Pairs that show whether a list said to be right is related at all.


@dataclass(frozen=True, eq=False)
class Consensus(Hypothesis):
    fit: PairFit
    claimed: Mask
    """The pairs that it explains or nearly explains, and that no other motion can count."""
    is_sharp: bool
    """Whether it convinces, and is no blur that leans toward a motion not yet found."""

    def covers(self, other: Consensus) -> bool:
        return bool(2 * np.count_nonzero(self.claimed[other.fit.inliers]) > len(other.fit.inliers))

    def blends(self, other: Consensus) -> bool:
        return other.is_sharp and self.covers(other) and is_blend(self.fit, other.fit)


class PairSearch:
    """Row i of the problem's ``src`` is proposed for row i of its ``dst``.

    With ``outliers=False`` nothing is searched, and the verdict rests on a sample.
    """

    def __init__(self, problem: Problem, outliers: bool = True) -> None:
        self.problem, self._rng, self._outliers = problem, problem.rng(), outliers
        self.rows = np.flatnonzero((problem.src.places >= 0) & (problem.dst.places >= 0))
        """The caller's rows that have both their points."""
        rows = self.rows if outliers else self.rows[spread(len(self.rows), _CHECKED)]
        ends = np.column_stack([points.places[rows] for points in problem.sets]).astype(np.int64)
        # A pair that is listed twice is no more evidence than once.
        _, first, self._places = np.unique(ends @ [len(problem.dst), 1], True, True)
        if len(first) < FEWEST_POINTS:
            raise InputError(
                f"only {len(first)} distinct pairs have a finite point in both src and dst, and a "
                f"fit needs {FEWEST_POINTS}"
            )
        self._order = self._rng.permutation(len(first))
        self._residuals = {
            Reading(own, own, own, flip): PairResidual(
                own.model, Pairs.of(own.src, own.dst, ends[first[self._order]])
            )
            for own, flip in hands(problem)
        }
        self._work, self.pool = 0.0, Pool[Consensus](_distinct)

    def run(self) -> tuple[Consensus, Verdict]:
        model, every = self.problem.model, np.arange(len(self._order))
        if self._outliers:
            self._admit(every, "all pairs")
            fewest = model.dim + 1 + (not model.rigid)
            for residual in self._residuals.values() if fewest < len(every) <= _FEW else ():
                self._admit(residual.peeled(max(fewest, len(every) // 2)), "peeled")
            self._try_stars()
        else:
            for reading, residual in self._residuals.items():
                self._add_scored(residual.fitted(every, model.bends), "all pairs", reading)
        found = [replace(x, score=standing(x.score, len(x.fit.inliers))) for x in self.pool.leaders]
        best, *others = sorted(found, key=lambda own: -own.rank)
        rivals = [
            (x.reading.in_callers_frames(x.transform), x.score) for x in others if x.score > 0
        ]
        all_hold = len(best.fit.inliers) == len(every)
        # So few pairs may be right, though they cannot show it.
        too_few = all_hold and best.fit.redundancy < 2 * model.dim
        sliding = (best.score >= NEEDED or too_few) and slides(model, best.fit)
        return best, verdict(Findings(best.score, rivals, sliding, agrees=too_few))

    def holding(self, found: Consensus) -> Ints:
        """The caller's rows that are its inliers."""
        if not self._outliers:
            return self.rows
        held = np.zeros(len(self._order), bool)
        held[found.fit.inliers] = True
        return self.rows[self.by_row(held)]

    def is_at_rest(self, found: Consensus) -> bool:
        """Whether the blunder test would leave its inliers as they are."""
        return not self._outliers or self._residuals[found.reading].step(found.fit, None)[1]

    def by_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each distinct pair, as one for each of ``rows``."""
        return values[np.argsort(self._order)[self._places]]

    def _try_stars(self) -> None:
        """Try anchors until any motion that could rival the best would have been met."""
        model, total = self.problem.model, len(self._order)
        edges: list[Edge] = [] if model.rigid else ["neighbour"]
        edges += ["length"] if model.may_keep_scale else []
        edges += ["ratio"] if model.may_scale else []
        budget = EFFORTS[self.problem.options.effort].work * (1 + total / (10 * _SAMPLE))
        tried, unseeded = 0, np.ones(total, bool)
        for batch in count():
            for edge in edges:
                # The first batch looks inside what is explained too, since that may be a blend.
                claims = [x.claimed for x in self.pool.leaders if batch and x.is_sharp]
                free = np.flatnonzero(~np.any([np.zeros(total, bool), *claims], axis=0))
                work = self._work + sum(own.work for own in self._residuals.values())
                if len(free) <= model.dim or not unseeded[free].any() or work > budget:
                    return
                size = min(max(_SAMPLE, 4 * tried), len(free))
                many = min(max(_FEWEST_ANCHORS, tried), _MOST_ANCHORS, 1 + _MOST_ENTRIES // size)
                anchors = self._rng.permutation(free[unseeded[free]])[:many]
                among = self._rng.choice(free, size, replace=False)
                for seed in self._seeds(anchors, among, edge, batch):
                    unseeded[seed] = False
                    self._admit(seed, edge)
            tried += many
            best = self.pool.leaders[0]
            # A blur holds many pairs, and yet a sharp motion with few could beat it.
            rival = _RIVAL * min(len(best.fit.inliers), best.score + MARGIN)
            sure = best.score > NEEDED and tried * rival / len(free) > _MEETINGS
            if batch and (sure or tried > total + 2 * _FEWEST_ANCHORS):
                return

    def _seeds(self, anchors: Ints, among: Ints, edge: Edge, batch: int) -> list[Ints]:
        """A small k gives a pure seed, and a stretch or a bend needs a larger one to show."""
        model, pairs = self.problem.model, self.pool.leaders[0].fit.pairs
        k = model.dim + 2 if model.rigid else (2 + batch % 2) * model.dim + 1
        k = max(min(k, len(among) // 2 + 1), model.dim + (not model.rigid))
        self._work += 2 + len(anchors) * len(among) / _ENTRIES
        wanted = 1 + len(anchors) // _MOST_ANCHORS
        return seeds(pairs, anchors, among, edge, model.unit_scale, k, wanted)

    def _admit(self, seed: Ints, origin: str) -> None:
        """Refine the fit to some pairs in each reading, and add it to the pool."""
        bends = self.problem.model.bends
        for reading, residual in self._residuals.items():
            fit = residual.fitted(seed, bends)
            if len(seed) <= _FEW or nats(fit) > _HOPELESS:
                fit = _refined(fit, residual)
            self._add_scored(fit, origin, reading)
            if (wide := residual.widened(fit)) is not fit:
                self._add_scored(fit := _refined(wide, residual), origin, reading)
            # A warp's growth may stall at a gap, and then its parts are no rivals.
            parts = [x.fit for x in self.pool.leaders if x.reading is reading and x.is_sharp]
            if bends and len(parts) > 1 and fit in parts:
                joined = np.unique(np.concatenate([part.inliers for part in parts]))
                self._add_scored(
                    _refined(residual.fitted(joined, bends), residual), origin, reading
                )

    def _add_scored(self, fit: PairFit, origin: str, reading: Reading) -> None:
        plain, kept = nats(fit), self.pool.hypotheses
        score = (plain / design_effect(fit) if plain > 0 else plain) - MARGIN
        claimed = fit.lengths <= 2 * fit.lengths[fit.inliers].max()
        sharp = score > NEEDED and plain > len(fit.inliers)
        found = Consensus(reading, fit.transform, score, origin, fit, claimed, sharp)
        log.info("%s: %d pairs hold, with a score of %.1f", origin, len(fit.inliers), score)
        if not (kept and (score < min(_HOPELESS, kept[0].score) or any(map(found.blends, kept)))):
            self.pool.add([found], lambda old: old.blends(found))


def _refined(fit: PairFit, residual: PairResidual) -> PairFit:
    """A few steps tell whether more are worth taking."""
    trial = refine(residual, fit, [None] * _TRIAL_STEPS)
    return (
        refine(residual, trial, [None] * _STEPS) if trial is not fit and nats(trial) > 0 else trial
    )


def _distinct(ranked: list[Consensus]) -> list[Consensus]:
    """Motions that rest on other pairs, or are of the other hand."""
    kept: list[Consensus] = []
    for own in ranked:
        if not any(x.reading is own.reading and (x.covers(own) or own.covers(x)) for x in kept):
            kept.append(own)
    return kept
