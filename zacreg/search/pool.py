"""The one pool: every hypothesis of a pair, whichever proposer and reading it came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from zacreg.search.readings import Reading
from zacreg.transforms import Transform
from zacreg.verify.verdict import NEEDED

_MOST_KEPT = 60


@dataclass(frozen=True, eq=False)
class Hypothesis:
    reading: Reading
    transform: Transform
    """Between the frames of ``reading.searched``."""
    score: float
    """In nats: the difference of two scores is the log-odds between their hypotheses."""
    origin: str
    """The proposer that found it."""

    @property
    def rank(self) -> float:
        """A reflection is chosen only where the data show it."""
        return self.score - NEEDED * (self.reading.flip is not None)


Kind = TypeVar("Kind", bound=Hypothesis)


class Pool(Generic[Kind]):
    """``distinct`` keeps those of a ranked list that clearly differ from all before them."""

    def __init__(self, distinct: Callable[[list[Kind]], list[Kind]]) -> None:
        self._distinct = distinct
        self.hypotheses: list[Kind] = []
        self.leaders: list[Kind] = []
        """The distinct hypotheses, best first."""

    def add(self, fresh: list[Kind], replacing: Callable[[Kind], bool] = lambda _: False) -> None:
        found = [old for old in self.hypotheses if not replacing(old)] + fresh
        self.hypotheses = sorted(found, key=lambda hypothesis: -hypothesis.rank)[:_MOST_KEPT]
        self.leaders = self._distinct(self.hypotheses) if found else []
