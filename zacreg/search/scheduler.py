"""Which proposer runs next: the likeliest for its cost, while in doubt and within the effort."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, Generic
from weakref import proxy

import numpy as np

from zacreg.problem import Fit, Problem
from zacreg.propose.proposer import Attempt
from zacreg.search.pool import Kind, Pool
from zacreg.search.readings import Reading
from zacreg.transforms import Transform
from zacreg.verify.verdict import NEEDED, Findings, log_odds

log = logging.getLogger("zacreg")

_SMALL, _MOST_GROWTH = 160, 2.6  # Past so many points, the work allowed grows by up to so much.
_MAP = 400_000  # Points: a map has to be searched all over, so each so many add as much again.
_LONG_SHOT, _LIKELY = 0.01, 0.2  # Promises.
_BARE = 0.05  # The chance that two meshes share their vertices.


@dataclass(frozen=True)
class Effort:
    work: float
    """In the units of ``Attempt.cost``, for each reading of small sets. Large ones get more."""
    least_promise: float
    """Of an attempt that is worth its work."""
    tries_all: bool
    """Whether, in doubt, each proposer gets its first attempt, unless that is a dear long shot."""


EFFORTS = {
    "quick": Effort(work=60, least_promise=0.0025, tries_all=False),
    "normal": Effort(work=600, least_promise=0.0025, tries_all=True),
    "thorough": Effort(work=30_000, least_promise=0, tries_all=True),
}


class Search(ABC, Generic[Kind]):
    """A subclass says who proposes, and how their starts are refined and weighed."""

    def __init__(self, problem: Problem, readings: list[Reading]) -> None:
        self.problem, self.readings = problem, readings
        # A cycle would keep every level of the pyramid until the next full garbage collection.
        self.pool: Pool[Kind] = Pool(partial(type(self).distinct, proxy(self)))

    def run(self, effort: Effort) -> None:
        """Run attempts until a hypothesis is beyond doubt. The pool then holds at least one."""
        series = {
            (name, reading): attempts
            for reading in self.readings
            for name, attempts in self.proposers(reading).items()
        }
        waiting = {
            key: attempt for key, attempts in series.items() if (attempt := next(attempts, None))
        }
        spent, taken = defaultdict[Reading, float](float), Counter[tuple[str, Reading]]()
        progress = 0.0

        def priority(key: tuple[str, Reading]) -> float:
            return waiting[key].promise / waiting[key].cost * (_BARE if key[1].bare else 1)

        while waiting:
            name, reading = key = max(waiting, key=priority)
            attempt, own = waiting.pop(key), EFFORTS["quick"] if reading.bare else effort
            budget = own.work * _growth(reading.searched)
            affordable = (
                spent[reading] + attempt.cost <= budget and attempt.promise >= own.least_promise
            )
            long_shot = attempt.cost > budget / 4 and attempt.promise < _LONG_SHOT
            first_is_due = own.tries_all and not taken[key] and not long_shot
            if affordable or first_is_due or not self.pool.leaders:
                progress = max(progress, min(1, spent[self.readings[0]] / budget))
                self.problem.report("searching", 0.8 * progress**0.5)
                self._take(attempt, name, reading)
                spent[reading] += attempt.cost
                taken[key] += 1
                # The mirror image must have had the same attempts.
                twins = [other for other in self.readings if other.bare == reading.bare]
                mirror_caught_up = all(taken[name, other] >= taken[key] for other in twins)
                likely_tried = all(
                    taken[x] or waiting[x].promise < _LIKELY for x in waiting if not x[1].bare
                )
                if mirror_caught_up and self.is_settled(attempt.sure, likely_tried=likely_tried):
                    break
            if following := next(series[key], None):
                waiting[key] = following
        self.conclude()

    def margin(self) -> float:
        """By how many nats the best hypothesis exceeds what trust requires."""
        if not self.pool.leaders:
            return -np.inf
        best, chance = self.pool.leaders[0], self.chance()
        return (
            log_odds(best.score - chance, [self.standing(x) - chance for x in self.rivals()])
            - NEEDED
        )

    def rivals(self) -> list[Kind]:
        return self.pool.leaders[1:]

    def standing(self, rival: Kind) -> float:
        """Its score beside the best's."""
        return rival.score

    def _take(self, attempt: Attempt, name: str, reading: Reading) -> None:
        start = perf_counter()
        self.admit(attempt.run(), name, reading)
        if log.isEnabledFor(logging.INFO):
            found, chance = self.pool.hypotheses, self.chance() if self.pool.leaders else 0.0
            own = next((f"{x.score - chance:.1f}" for x in found if x.origin == name), "none")
            log.info(
                "%s%s: its best score %s, of all %s; %.3f s, work %.0f",
                name,
                ", mirrored" * (reading.flip is not None),
                own,
                f"{found[0].score - chance:.1f}" if found else "none",
                perf_counter() - start,
                attempt.cost,
            )

    @abstractmethod
    def proposers(self, reading: Reading) -> dict[str, Iterator[Attempt]]: ...

    @abstractmethod
    def admit(self, batches: list[Any], origin: str, reading: Reading) -> None:
        """Refine the starts, weigh them, and add them to the pool."""

    @abstractmethod
    def add_as_it_is(self, transform: Transform, origin: str, reading: Reading) -> None:
        """Add a transform to the pool as it is."""

    @abstractmethod
    def distinct(self, ranked: list[Kind]) -> list[Kind]:
        """Those that clearly differ from all before them."""

    @abstractmethod
    def chance(self) -> float:
        """The score of the sets being unrelated, or of the answer being none in the pool."""

    @abstractmethod
    def is_settled(self, sure: float, *, likely_tried: bool) -> bool:
        """Whether the search may stop, with ``sure`` nats to spare.

        It is ``likely_tried`` once every likely proposer has made an attempt.
        """

    @abstractmethod
    def conclude(self) -> None:
        """What the best hypothesis is owed before it is finished."""

    @abstractmethod
    def finish(self) -> Fit:
        """The alternation from the best hypothesis, on its ``reading.fitted``."""

    @abstractmethod
    def findings(self, fit: Fit) -> Findings:
        """What speaks for and against the best hypothesis, which has become ``fit``."""


def _growth(problem: Problem) -> float:
    points, scales = problem.sizes[1], 2 if problem.model.scale_is_open else 1
    return scales * min(max((points / _SMALL) ** 2, 1), _MOST_GROWTH) + points / _MAP
