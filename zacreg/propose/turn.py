"""What a proposer is: a series of turns, each with its cost and its promise."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from zacreg.problem import Problem
from zacreg.verify.verifier import Verifier

BEYOND_DOUBT = 3.2  # Spare nats: half as much evidence again as trust requires.


@dataclass(frozen=True)
class Turn:
    run: Callable[[str], object]
    """Hands its starts to the verifier's tests, under the proposer's name."""
    cost: float
    """Estimated from the sets' sizes, so that results repeat. A unit is a millisecond or two."""
    promise: float
    """How likely it is to find the answer, if the proposer's earlier turns did not."""
    sure: float = BEYOND_DOUBT
    """The spare log-odds that end the search after it. Early turns have met fewer rivals."""


Proposer = Callable[[Problem, Verifier], Iterator[Turn]]
"""It yields nothing only where it cannot run at all."""
