"""A proposer yields attempts: ways to find starts, each with its cost and chance of success."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from zacreg.core.arrays import Ints
from zacreg.models.poses import Poses
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.transforms import Transform

BEYOND_DOUBT = 3.2  # Nats past what trust requires: odds of 70 to 1 in all.

Metric = Literal["points", "planes", "features"]


@dataclass(frozen=True)
class Starts:
    """Rough poses from ``src`` to ``dst``, likeliest first, and the level that they came from."""

    poses: Poses
    metric: Metric | None = None
    """The residual to refine them with, if the proposer knows."""
    sample_size: int = 0
    """For ``"points"``: the size of the samples that they were found on."""
    level: Level | None = None
    keep: int = 0
    """For ``"planes"``: how many are worth scoring, if not all."""
    exhaustive: bool = False
    """Whether every place was tried, so that symmetric copies of an exact pose are among them."""


@dataclass(frozen=True)
class WarpStarts:
    """Rough warps or poses from ``src`` to ``dst``, or pairs to fit warps to."""

    transforms: list[Transform]
    way: Literal["close", "pattern", "annealing", "limbs", "pairs", "edges"]
    """How they are to be refined."""
    pairs: Sequence[Ints] = ()
    nats: float = 0.0
    """For edges: by how much they agree beyond chance, which no smooth warp's likelihood sees."""


Batch = TypeVar("Batch", covariant=True)


@dataclass(frozen=True)
class Attempt(Generic[Batch]):
    """One run of a proposer, which the scheduler ranks by ``promise`` over ``cost``."""

    run: Callable[[], list[Batch]]
    cost: float
    """Estimated from the sets' sizes, so that results repeat. A unit is a millisecond or two."""
    promise: float
    """How likely it is to find the answer, if the proposer's earlier attempts did not."""
    sure: float = BEYOND_DOUBT
    """The spare log-odds that end the search after it. Early ones have met fewer rivals."""


Proposer = Callable[[Pyramid], Iterator[Attempt]]
"""It yields nothing only where it cannot run at all."""


def cost_of_scoring(pyramid: Pyramid, poses: int) -> float:
    """Estimate the cost of refining and scoring so many poses."""
    return poses * (0.8 + pyramid.sparse * pyramid.problem.sizes[1] / 400)
