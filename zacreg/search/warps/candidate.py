"""A warp under test, the scale that warps are scored on, and what a test provides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.refine.alternation import Stage
from zacreg.transforms import Transform
from zacreg.verify.verdict import NEEDED

_STEEPNESS = 8.0  # Nats for each e-fold of evidence: half as much again is beyond doubt.


@dataclass(frozen=True, eq=False)
class Candidate:
    transform: Transform
    score: float
    """The log-odds that it is right rather than chance, whichever test measured them."""
    noise: float
    """How far matched points lie from the other set."""
    origin: str
    """The proposer that found it."""
    test: Test
    confirmed: bool = True
    """A warp may fit only part of the truth, so it must be whole, found twice or overwhelming."""


class Test(Protocol):
    """One way in which two sets can agree, at one resolution: in their points, or their shape."""

    hypotheses: list[Candidate]
    """The distinct ones that it has weighed, best first."""

    def admit(self, start: Transform, origin: str) -> None:
        """Refine a transform that may be some way off, and weigh the result."""

    def weigh(self, transform: Transform, like: Candidate | None) -> Candidate:
        """Weigh a transform where it is. It may have grown from ``like``."""

    def gaps(self, best: Candidate, others: list[Candidate]) -> Floats:
        """How far others move what ``best`` matched. From 1 on, they are different answers."""

    def stage(self, hypothesis: Candidate) -> tuple[Stage, Transform]:
        """What the alternation works on, and where it starts."""


def log_odds(support: float) -> float:
    """From evidence as a multiple of what chance reaches. Points are not independent, so it is
    its ratio to chance that counts, and not its nats."""
    return NEEDED + _STEEPNESS * (np.log(support) if support > 1 else support - 1)


def behind(lead: float) -> float:
    """The log-odds between a leader and a rival, from a lead as a multiple of a safe one."""
    return log_odds(lead) if lead > 1 else NEEDED * lead


def mean_gaps(best: Candidate, others: list[Candidate], points: Floats) -> Floats:
    if not others:
        return np.empty(0)
    places = np.array([other.transform(points) for other in (best, *others)])
    return np.linalg.norm(places[1:] - places[0], axis=2).mean(axis=1)
