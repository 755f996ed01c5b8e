"""Proposers of warps: matchings grown from anchors, or annealed from linear starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import permutations, product

import numpy as np
from numpy.random import Generator

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.propose.beam import FEATURES, Prior, grow
from zacreg.propose.turn import Starts, Turn
from zacreg.refine.annealing import COOLINGS, cooled
from zacreg.refine.matchings import Matchings, Pairing
from zacreg.search.warps.candidate import log_odds
from zacreg.search.warps.smooth import COARSE, WHOLE, MatchingTest
from zacreg.search.warps.tests import Tests
from zacreg.transforms.linear import nearest_rotation
from zacreg.verify.verdict import NEEDED

_PRIORS = (
    Prior(width=1.7, bend=0.6, stretch=0.3, noise=0.08),
    Prior(width=1.1, bend=0.3, stretch=0.3, noise=0.12),
    Prior(width=1.1, bend=0.5, stretch=0.5, noise=0.04),
    Prior(width=0.7, bend=0.08, stretch=0.1, noise=0.18),
)
_BEAM, _WIDEST_BEAM = 12, 6000  # Hypotheses for each of the target's points, and in all.
_JITTER = 0.2
_BATCH = 4
_WORTH_SLIDING = log_odds(0.3)  # On a thinned sample, which cannot tell a near miss from a hit.


@dataclass(frozen=True)
class Round:
    starts: int
    turned: bool
    """Whether every turn is tried, or only the upright one."""
    promise: float


_GROWTHS = (
    Round(starts=2, turned=False, promise=0.7),
    Round(starts=6, turned=False, promise=0.4),
    Round(starts=4, turned=True, promise=0.3),
    Round(starts=12, turned=False, promise=0.1),
    Round(starts=12, turned=True, promise=0.1),
)
_ANNEALINGS = (
    Round(starts=4, turned=False, promise=0.6),
    Round(starts=1, turned=True, promise=0.2),
    Round(starts=24, turned=False, promise=0.2),
    Round(starts=2, turned=True, promise=0.05),
)


def growth(problem: Problem, tests: Tests) -> Iterator[Turn]:
    rng, largest = problem.rng(), problem.sizes[1]

    def run(plan: Round) -> list[Starts]:
        test, turns = tests.matchings(), _turns(plan, problem.dim, rng)
        test.admit_many(_grown(problem, test.matchings, plan.starts, turns, rng), "growth")
        return []

    for plan in _GROWTHS if largest <= WHOLE else ():
        cost = (1 + plan.starts * (0.3 if plan.turned else 0.15)) * (6 + largest / 6)
        yield Turn(partial(run, plan), cost, plan.promise)


def annealing(problem: Problem, tests: Tests) -> Iterator[Turn]:
    rng, largest = problem.rng(), problem.sizes[1]
    thinned = MatchingTest(problem, COARSE) if largest >= 1.5 * COARSE else None

    def run(plan: Round) -> list[Starts]:
        test, turns = thinned or tests.matchings(), _turns(plan, problem.dim, rng)
        before = max((old.score for old in test.hypotheses), default=-np.inf)
        test.admit_many(_annealed(problem, test.matchings, plan.starts, turns, rng), "annealing")
        for found in test.hypotheses[:2] if thinned else ():
            best = test.hypotheses[0].score
            if best != before and found.score > max(_WORTH_SLIDING, best - NEEDED):
                tests.sliding().admit(found.transform, "annealing")
        return []

    for plan in _ANNEALINGS:
        starts = plan.starts * ((8 if problem.dim == 2 else 24) if plan.turned else 1)
        size = COARSE if thinned else largest
        cost = 20 + size / 5 + starts * (5 + size**2 / 8000) + (150 if thinned else 0)
        yield Turn(partial(run, plan), cost, plan.promise * (0.3 if thinned else 1))


def _turns(plan: Round, dim: int, rng: Generator) -> Floats:
    """The upright turn, or rotations spread evenly from a random first one."""
    if not plan.turned:
        return np.eye(dim)[None]
    if dim == 2:
        angles = np.arange(8) * np.pi / 4
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).T
    else:
        ways = product(permutations(range(3)), product((1, -1), repeat=3))
        turns = np.array([np.eye(3)[list(order)] * signs for order, signs in ways])
        turns = turns[np.linalg.det(turns) > 0]
    return turns @ nearest_rotation(rng.normal(size=(dim, dim)))


def _grown(
    problem: Problem, matchings: Matchings, count: int, turns: Floats, rng: Generator
) -> list[Pairing]:
    """A matching from each of ``count`` anchors, with every turn in one beam."""
    src, dst, pinned = matchings.src, matchings.dst, len(problem.landmarks)
    # Anchors come from dense places, since clutter is spread thin.
    anchors = rng.permutation(np.argsort(src.reach)[: len(src) * 2 // 3])
    # A set that is mostly missing, or mostly clutter, has a misleading radius: try its spacing too.
    scales = (1.0, 1.0, np.clip(dst.typical_reach / src.typical_reach, 0.2, 5))
    beam = int(min(_BEAM * len(dst) * np.sqrt(len(turns)), _WIDEST_BEAM))

    def from_anchor(index: int) -> Pairing:
        prior = _PRIORS[index % len(_PRIORS)]
        features = matchings.regressor.basis(prior.width).leading(FEATURES - 4)
        anchor = index % pinned if pinned else anchors[index % len(anchors)]
        partners = np.array([anchor]) if pinned else np.arange(len(dst))
        pairs = grow(
            src.points, features, dst.points, matchings.density, prior, prior.noise * dst.spacing,
            anchor, partners, turns * scales[index % len(scales)], beam,
        )  # fmt: skip
        return matchings.certain(pairs)

    return each(from_anchor, range(count))


def _annealed(
    problem: Problem, matchings: Matchings, count: int, turns: Floats, rng: Generator
) -> list[Pairing]:
    """For each cooling, a matching from ``count`` jittered starts at every turn."""
    points, dim = matchings.src.points, problem.dim
    lying = problem.as_they_lie()
    in_place = abs(np.log(lying.scale)) < 0.7 and np.linalg.norm(lying.translation) < 1
    jobs = []
    for cooling in COOLINGS:
        jitter = rng.normal(0, _JITTER, (count * len(turns), dim + 1, dim))
        jitter[: len(turns)] = 0
        starts = points @ (np.tile(turns, (count, 1, 1)) + jitter[:, :dim]) + jitter[:, dim:]
        if in_place and len(turns) == 1:  # The caller's own placing may be the best start of all.
            starts[1::2] = lying(points) + (starts[::2] - points) / 2
        jobs += [(starts[at : at + _BATCH], cooling) for at in range(0, len(starts), _BATCH)]
    batches = each(lambda job: cooled(matchings, *job), jobs)
    return [pairing for batch in batches for pairing in batch]
