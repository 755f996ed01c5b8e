"""The warps' proposers and tests, under the one scheduler and in the one pool."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zacreg.errors import warn_caller
from zacreg.problem import Fit, Problem
from zacreg.problem.pyramid import TEXTURE_CELLS, Pyramid
from zacreg.propose.features import alike_features
from zacreg.propose.guesses import Guess, from_init
from zacreg.propose.shape_context import shape_contexts
from zacreg.propose.turn import Starts, Turn
from zacreg.refine.alternation import alternate
from zacreg.search.funnel import Funnel
from zacreg.search.pool import Hypothesis
from zacreg.search.poses import GUESSES, PoseSearch
from zacreg.search.readings import Reading
from zacreg.search.scheduler import EFFORTS, Search
from zacreg.search.warps.candidate import Candidate
from zacreg.search.warps.correlation import correlation
from zacreg.search.warps.matchings import annealing, growth
from zacreg.search.warps.tests import Option, Tests
from zacreg.search.warps.trunks import intrinsic_graphs
from zacreg.transforms import Transform
from zacreg.verify import weights
from zacreg.verify.evidence import FEATURES_BY_CHANCE, compressed
from zacreg.verify.features import correlation_gains
from zacreg.verify.verdict import NEEDED, Findings

_COARSENESS = 3.0  # Of the search for a rigid start.
_MOST_RIVALS = 5


def rigid_pose(problem: Problem, tests: Tests) -> Iterator[Turn]:
    """A rough rigid pose is quick at any turn, and not misled by missing parts."""

    def run() -> list[Starts]:
        rigid = problem.as_rigid()
        search = PoseSearch(rigid, [Reading(rigid, rigid, rigid)], _COARSENESS)
        search.run(EFFORTS["quick"])
        tests.sliding().admit(search.pool.leaders[0].transform, "rigid pose")
        return []

    yield Turn(run, cost=400, promise=0.3 * min(1, problem.sizes[1] / 2000), sure=1.5)


PROPOSERS: Mapping[str, Callable[[Problem, Tests], Iterator[Turn]]] = {
    "features": lambda problem, _: alike_features(Pyramid(problem)),
    "shape contexts": lambda problem, tests: (
        replace(turn, cost=turn.cost + tests.options(problem.as_they_lie())[0].cost)
        for turn in shape_contexts(Pyramid(problem))
    ),
    "growth": growth,
    "annealing": annealing,
    "rigid pose": rigid_pose,
    "intrinsic graphs": intrinsic_graphs,
    "correlation": correlation,
}


@dataclass(frozen=True, eq=False)
class Bent(Hypothesis):
    candidate: Candidate


class WarpSearch(Search[Bent]):
    def __init__(self, problem: Problem, readings: list[Reading]) -> None:
        super().__init__(problem, readings)
        self._tests = {reading: Tests(reading.searched) for reading in readings}
        self._pyramids = {reading: Pyramid(reading.searched) for reading in readings}

    def proposers(self, reading: Reading) -> dict[str, Iterator[Turn]]:
        problem, tests = reading.searched, self._tests[reading]

        def admit(option: Option, start: Transform, origin: str) -> list[Starts]:
            option.test().admit(start, origin)
            return []

        def refining(guesses: list[Guess], origin: str) -> Iterator[Turn]:
            for start, promise, sure in guesses:
                for option in tests.options(start):
                    run = partial(admit, option, start, origin)
                    yield Turn(run, option.cost, promise * option.suits, sure)

        series = {"init": refining(from_init(problem), "init")}
        if problem.options.explores:
            series |= {name: refining(guess(problem), name) for name, guess in GUESSES.items()}
            series |= {name: proposer(problem, tests) for name, proposer in PROPOSERS.items()}
        return series

    def admit(self, batches: list[Starts], origin: str, reading: Reading) -> None:
        """The best linear pose of each batch is a start for the test that suits the sets best."""
        tests, rigid = self._tests[reading], reading.searched.as_rigid()
        for starts in batches:
            poses = starts.poses
            if starts.metric == "features":
                funnel = Funnel(Pyramid(rigid))
                poses = funnel.refined(starts)
                poses = poses[np.argsort(-funnel.verifier.features(poses.matrix, fitted=False))]
            start = rigid.model.transform(poses.matrix[0], True)
            tests.options(start)[0].test().admit(start, origin)
        self._collect(reading)

    def weigh(self, transform: Transform, origin: str, reading: Reading) -> None:
        options = self._tests[reading].options(transform)
        best = max((x.test().weigh(transform, None) for x in options), key=lambda x: x.score)
        self.pool.add([Bent(reading, transform, best.score, origin, best)])

    def distinct(self, ranked: list[Bent]) -> list[Bent]:
        best, frames = ranked[0], ranked[0].reading.searched

        def seen_from_best(other: Bent) -> Candidate:
            if other.reading is best.reading:
                return other.candidate
            moving = best.reading.unflipped(other.reading.in_callers_frames(other.transform))
            return replace(other.candidate, transform=frames.in_own_frames(moving))

        kept: list[Bent] = []
        left = [(other, seen_from_best(other)) for other in ranked]
        while left and len(kept) <= _MOST_RIVALS:
            (latest, candidate), *left = left
            kept.append(latest)
            gaps = best.candidate.test.gaps(candidate, [other for _, other in left])
            left = [entry for entry, gap in zip(left, gaps, strict=True) if gap > 1]
        return kept

    def chance(self) -> float:
        return 0.0  # The tests' scores are log-odds against it already.

    def is_settled(self, sure: float) -> bool:
        return self.spare() >= sure and self.pool.leaders[0].candidate.confirmed

    def conclude(self) -> None:
        reading = self.pool.leaders[0].reading
        self._tests[reading].conclude()
        self._collect(reading)

    def finish(self) -> Fit:
        if voxel := self.problem.options.voxel:
            warn_caller(
                f"voxel={voxel:g} has no effect: these sets were not aligned as rigid surfaces"
            )
        best = self.pool.leaders[0]
        return alternate(best.reading.fitted, *best.candidate.test.stage(best.candidate))

    def findings(self, fit: Fit) -> Findings:
        best, lift = self.pool.leaders[0], 0.0
        if self.problem.options.searches:
            # Rivals were not polished, so they are held against the best as it was before.
            lift = (
                best.candidate.test.weigh(fit.transform, best.candidate).score
                - best.candidate.score
            )
        rivals = [(x.reading.in_callers_frames(x.transform), x.score + lift) for x in self.rivals()]
        return Findings(best.score + lift, rivals)

    def _collect(self, reading: Reading) -> None:
        """The tests score their warps against each other, so all of the reading's are renewed."""
        fresh = [
            Bent(reading, x.transform, x.score + self._bonus(x.transform, reading), x.origin, x)
            for x in self._tests[reading].hypotheses
        ]
        self.pool.add(fresh, replacing=lambda old: old.reading is reading)

    def _bonus(self, warp: Transform, reading: Reading) -> float:
        """What the features add. Bare vertices count only if they are clearly better."""
        problem, nats = reading.searched, -NEEDED * reading.bare
        if not problem.features:
            return nats
        scale = problem.model.likely_scale if problem.in_like_units else 1.0
        src, dst = self._pyramids[reading].textures(scale, TEXTURE_CELLS)
        gains = correlation_gains(warp(src.points)[None], src, dst, scale) - FEATURES_BY_CHANCE
        return nats + weights.TERMS["evidence"] * max(float(compressed(gains)[0]), 0)
