"""Which proposer runs next: the likeliest for its cost, while in doubt and within the effort."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from zacreg.problem import Problem
from zacreg.propose.correlation import correlation
from zacreg.propose.guesses import as_they_lie, from_init, from_landmarks, principal_axes
from zacreg.propose.hough import hough
from zacreg.propose.limbs import intrinsic_graphs
from zacreg.propose.matchings import annealing, growth
from zacreg.propose.point_pairs import point_pairs
from zacreg.propose.shape_context import shape_contexts
from zacreg.propose.slides import slides
from zacreg.propose.tuples import tuples
from zacreg.propose.turn import Proposer, Turn
from zacreg.propose.views import solid_in_view
from zacreg.verify.hypothesis import NEEDED
from zacreg.verify.verifier import Verifier

log = logging.getLogger("zacreg")

_SMALL, _MOST_GROWTH = 160, 2.6  # Past so many points, the work allowed grows by up to so much.
_MAP = 400_000  # Points: a map has to be searched all over, so each so many add as much again.


@dataclass(frozen=True)
class Effort:
    work: float
    """In the units of ``Turn.cost``, for small sets. Large ones get more."""
    least_promise: float
    """Of a turn that is worth its work."""
    tries_all: bool
    """Whether, in doubt, each proposer gets its first turn whatever has been spent."""


EFFORTS = {
    "quick": Effort(work=60, least_promise=0.0025, tries_all=False),
    "normal": Effort(work=600, least_promise=0.0025, tries_all=True),
    "thorough": Effort(work=30_000, least_promise=0, tries_all=True),
}


def _rigid_pose(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    """For a warp: a rough rigid pose is quick at any turn, and not misled by missing parts."""

    def run(origin: str) -> None:
        rigid = search(problem.as_rigid(), EFFORTS["quick"])
        verifier.sliding().admit(rigid.hypotheses[0].transform, origin)

    if problem.model.bends:
        yield Turn(run, cost=400, promise=0.3 * min(1, problem.sizes[1] / 2000), sure=1.5)


PROPOSERS: Mapping[str, Proposer] = {
    "as they lie": as_they_lie,
    "landmarks": from_landmarks,
    "shape contexts": shape_contexts,
    "tuples": tuples,
    "point pairs": point_pairs,
    "solid in a view": solid_in_view,
    "Hough": hough,
    "slides": slides,
    "principal axes": principal_axes,
    "growth": growth,
    "annealing": annealing,
    "rigid pose": _rigid_pose,
    "intrinsic graphs": intrinsic_graphs,
    "correlation": correlation,
}


def search(problem: Problem, effort: Effort) -> Verifier:
    """Give turns until a hypothesis is beyond doubt. The verifier then holds at least one."""
    verifier = Verifier(problem)
    for done in turns_taken(problem, verifier, effort):
        problem.report("searching", 0.8 * done**0.5)
    if problem.model.bends:
        verifier.conclude_warps()
    return verifier


def turns_taken(problem: Problem, verifier: Verifier, effort: Effort) -> Iterator[float]:
    """The search itself. Before each turn, it yields the share of the work that is spent."""
    spent, tried = 0.0, set[str]()
    proposers: dict[str, Proposer] = {} if problem.start is None else {"init": from_init}
    proposers |= PROPOSERS if problem.explores else {}
    series = {name: proposer(problem, verifier) for name, proposer in proposers.items()}
    waiting = {name: turn for name, turns in series.items() if (turn := next(turns, None))}
    largest = problem.sizes[1]
    budget = effort.work * (np.clip((largest / _SMALL) ** 2, 1, _MOST_GROWTH) + largest / _MAP)
    while waiting:
        name = max(waiting, key=lambda name: waiting[name].promise / waiting[name].cost)
        turn = waiting.pop(name)
        owed = (effort.tries_all and name not in tried) or not verifier.hypotheses
        if owed or (spent + turn.cost <= budget and turn.promise >= effort.least_promise):
            yield min(1, spent / budget)
            _take(turn, name, verifier)
            spent += turn.cost
            tried.add(name)
            if _spare(verifier, turn.sure) >= turn.sure:
                break
        if following := next(series[name], None):
            waiting[name] = following


def _spare(verifier: Verifier, enough: float) -> float:
    """By how many nats the best hypothesis exceeds what trust requires, up to ``enough``."""
    best = next(iter(verifier.hypotheses), None)
    if best is None or not best.confirmed or best.score - NEEDED < enough:
        return -1.0
    return best.score - max([0, *(rival.score for rival in verifier.rivals(best, 1))]) - NEEDED


def _take(turn: Turn, name: str, verifier: Verifier) -> None:
    """A pose that takes the lead under one test, and leaves a doubt, is shown to the other."""
    start, before = perf_counter(), {leader.test: leader for leader in verifier.leaders}
    turn.run(name)
    for leader in verifier.leaders:
        old = before.get(leader.test)
        doubted = leader.score < NEEDED + turn.sure and leader.origin == name
        if doubted and not (old and leader.test.gaps(leader, [old])[0] < 1):
            verifier.second_opinion(leader)
    if log.isEnabledFor(logging.INFO):
        seconds, found = perf_counter() - start, verifier.hypotheses
        own = next((f"{h.score:.1f}" for h in found if h.origin == name), "none")
        best = f"{found[0].score:.1f}" if found else "none"
        log.info(
            "%s: its best score %s, of all %s; %.3f s, work %.0f",
            name,
            own,
            best,
            seconds,
            turn.cost,
        )
