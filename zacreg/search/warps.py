"""The search for a warp."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.errors import warn_caller
from zacreg.models.poses import distinct
from zacreg.problem import Fit, Problem
from zacreg.problem.shapes import WarpPyramid
from zacreg.propose.correlation import correlation
from zacreg.propose.edges import short_edges
from zacreg.propose.growth import growth
from zacreg.propose.guesses import Guess, from_init
from zacreg.propose.proposer import Attempt, WarpStarts
from zacreg.propose.rotations import rotated, upright
from zacreg.propose.trunks import trunks
from zacreg.search.hypotheses import WarpHypothesis
from zacreg.search.poses import GUESSES, PoseSearch
from zacreg.search.readings import Reading
from zacreg.search.scheduler import EFFORTS, Search
from zacreg.search.warp_finish import finished
from zacreg.search.warp_refiner import WarpRefiner
from zacreg.transforms import Transform
from zacreg.verify import weights
from zacreg.verify.evidence import DECISIVE
from zacreg.verify.verdict import Findings
from zacreg.verify.warps import warp_chance

_COARSENESS = 3.0  # Of the search for a rigid start.
_RIGID_STARTS, _RIGID_WORK = 3, {2: 25, 3: 60}
APART = 0.3  # In radii: a warp this far from the best is a rival.
_MOST_RIVALS, _PROBES = 5, 40
_UNMOVED = 9.0  # A warp with less is no reason to move a set.
_EXACT = 0.05  # Noise, in spacings, under which one smooth warp has followed every part.
_IRREGULAR, _RANDOM = 0.3, 0.15  # Shares of the points that lie in step.
_PLENTY = 0.95  # The share that is matched.
_AGREEING = 0.15  # A mean gap.


def rigid_poses(shapes: WarpPyramid) -> Iterator[Attempt[WarpStarts]]:
    """The rigid answer and its rivals, which features guide and missing parts do not mislead."""

    def run() -> list[WarpStarts]:
        rigid = shapes.problem.as_rigid()
        search = PoseSearch(rigid, [Reading(rigid, rigid, rigid)], _COARSENESS)
        search.run(replace(EFFORTS["quick"], work=_RIGID_WORK[shapes.model.dim]))
        return [WarpStarts([x.transform for x in search.pool.leaders[:_RIGID_STARTS]], "close")]

    yield Attempt(run, cost=(100 if shapes.sparse else 200) + 200 * shapes.filled, promise=0.3)


PROPOSERS: Mapping[str, Callable[[WarpPyramid], Iterator[Attempt[WarpStarts]]]] = {
    "growth": growth,
    "upright": upright,
    "rotations": rotated,
    "rigid poses": rigid_poses,
    "trunks": trunks,
    "correlation": correlation,
}


class WarpSearch(Search[WarpHypothesis]):
    def __init__(self, problem: Problem, readings: list[Reading]) -> None:
        super().__init__(problem, readings)
        self._refiners = {reading: WarpRefiner(reading) for reading in readings}

    def proposers(self, reading: Reading) -> dict[str, Iterator[Attempt]]:
        problem, shapes = reading.searched, self._refiners[reading].shapes

        def refining(guesses: list[Guess]) -> Iterator[Attempt]:
            for start, promise, sure in guesses:
                cost = 25 + min(problem.sizes[1], 400) / 10 + 200 * shapes.filled
                yield Attempt(partial(list, [WarpStarts([start], "close")]), cost, promise, sure)

        series = {"init": refining(from_init(problem))}
        if problem.options.explores:
            series |= {name: refining(guess(problem)) for name, guess in GUESSES.items()}
            series |= {name: proposer(shapes) for name, proposer in PROPOSERS.items()}
        return series

    def admit(self, batches: list[WarpStarts], origin: str, reading: Reading) -> None:
        for bends in batches:
            self.pool.add(self._refiners[reading].refined(bends, origin))

    def add_as_it_is(self, transform: Transform, origin: str, reading: Reading) -> None:
        self.pool.add([self._refiners[reading].as_it_is(transform, origin)])

    def distinct(self, ranked: list[WarpHypothesis]) -> list[WarpHypothesis]:
        places = self.places(ranked)
        return [ranked[index] for index in distinct(places, APART, 1 + _MOST_RIVALS)]

    def chance(self) -> float:
        return warp_chance([rival.score for rival in self.rivals()])

    def is_settled(self, sure: float, *, likely_tried: bool) -> bool:
        if (margin := self.margin()) < 0:
            return False
        return (likely_tried and margin >= sure) or self._is_beyond_rivals(self.pool.leaders[0])

    def conclude(self) -> None:
        """Parts that swing are tried last. The start stands against warps that prove nothing."""
        best = self.pool.leaders[0]
        problem, shapes = best.reading.searched, self._refiners[best.reading].shapes
        noise = best.matching.fit.sigma / shapes.points[1].spacing if best.matching else np.inf
        if shapes.sparse and noise > _EXACT and shapes.points[1].regularity < _IRREGULAR:
            starts = [x.transform for x in self.pool.leaders if x.reading is best.reading]
            bends = short_edges(shapes, starts, trusted=self.margin() > 0)
            self.admit(bends, "short edges", best.reading)
        start = problem.init or (problem.as_they_lie() if problem.in_place else None)
        if start and best.score < _UNMOVED and not problem.model.landmarks.size:
            unmoved = self._refiners[best.reading].scored(start, "unmoved")
            self.pool.add([replace(unmoved, score=_UNMOVED)])

    def finish(self) -> Fit:
        if voxel := self.problem.options.voxel:
            warn_caller(
                f"voxel={voxel:g} has no effect: these sets were not aligned as rigid surfaces"
            )
        best = self.pool.leaders[0]
        return finished(self._refiners[best.reading], best, closely=best.score > _UNMOVED)

    def findings(self, fit: Fit) -> Findings:
        """The final warp is scored. What the polish gained, it might have gained for any rival."""
        best, level = self.pool.leaders[0], self.chance()
        final = self._refiners[best.reading].scored(fit.transform, "").account
        lost = weights.WARP_TERMS["misfit"] * (best.account.term("misfit") - final.term("misfit"))
        level += max(lost, 0)
        rivals = [
            (x.reading.in_callers_frames(x.transform), x.score - level) for x in self.rivals()
        ]
        agrees = min(final.misfit.src.mean, final.misfit.dst.mean) < _AGREEING
        return Findings(best.score - level, rivals, agrees=agrees)

    def _is_beyond_rivals(self, best: WarpHypothesis) -> bool:
        """Exact partners that no even spacing explains, found twice or in plenty; or a large
        set that leaves nothing over, upright or after the rigid search has met its rivals."""
        shapes = self._refiners[best.reading].shapes
        if best.matching and best.matching.is_exact and shapes.points[1].regularity < _RANDOM:
            places = self.places(self.pool.hypotheses[:2])
            twice = len(places) > 1 and len(distinct(places, shapes.points[1].spacing, 2)) == 1
            plenty = best.matching.pairing.chances.sum() > _PLENTY * shapes.problem.sizes[0]
            # In a large set, growth may convince on one lobe and be wrong on the next.
            small = not (shapes.filled or shapes.structured)
            return twice or plenty or (small and best.account.partners > 2 * DECISIVE)
        rotated = any(x.origin == "rigid poses" for x in self.pool.hypotheses)
        return (
            not shapes.sparse
            and best.account.leaves_nothing
            and (rotated or best.account.term("upright") > 0.8)
        )

    def places(self, ranked: list[WarpHypothesis]) -> Floats:
        """(p, k, d): where each puts the nodes that the first explains, in the smaller's radii."""
        best, frames = ranked[0], ranked[0].reading.searched
        left = best.account.misfit
        explained = np.quantile(left.src.gaps, min(0.5, 0.5 / left.share))
        rows = np.flatnonzero(left.src.gaps <= explained)[:_PROBES]
        points = self._refiners[best.reading].shapes.nodes[0].points[rows]

        def moved(other: WarpHypothesis) -> Floats:
            if other.reading is best.reading:
                return other.account.moved[rows]
            moving = best.reading.unflipped(other.reading.in_callers_frames(other.transform))
            return frames.in_own_frames(moving)(points)

        return np.array([moved(other) for other in ranked]) / min(1, left.scale)
