"""The tests of warps that apply to one pair."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from zacreg.core.memo import lazy
from zacreg.problem import Problem
from zacreg.search.warps.candidate import Candidate, Test
from zacreg.search.warps.density import DensityTest
from zacreg.search.warps.joints import JointTest, may_have_joints
from zacreg.search.warps.limbs import LimbTest
from zacreg.search.warps.smooth import (
    COARSE,
    UNMOVED,
    WHOLE,
    MatchingTest,
    SlidingTest,
    UnmovedTest,
)
from zacreg.transforms import Transform
from zacreg.transforms.skinned import SkinnedWarp

Built = TypeVar("Built")

_DENSE = 400  # Points.
_FILLED = (0.35, 0.55)  # Roughness: surfaces lie under the first, volumes over the second.


@dataclass(frozen=True)
class Option:
    """A test that could weigh a transform."""

    test: Callable[[], Test]
    suits: float
    """How likely the sets are to agree in this way."""
    cost: float
    """Of admitting one transform, in the scheduler's units."""


class Tests:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._tests: dict[Hashable, Any] = {}

    @lazy
    def limbs_suit(self) -> float:
        """From 0 to 1: how likely the sets are to bend at joints. 0: no paths run along them."""
        return float(np.interp(max(self._roughness), _FILLED, (1, 0)) if self._dense else 0)

    @lazy
    def densities_suit(self) -> float:
        """The same for sets that fill a volume or an area. 0: they have no inside."""
        return float(np.interp(min(self._roughness), _FILLED, (0, 1)) if self._dense else 0)

    @property
    def _dense(self) -> bool:
        return self.problem.model.smoothness is None and self.problem.sizes[0] >= _DENSE

    @property
    def _roughness(self) -> list[float]:
        return [sample.roughness for sample in self.problem.samples(WHOLE)]

    def matchings(self) -> MatchingTest:
        return self._kept(MatchingTest, self.problem.sizes[1])

    def sliding(self) -> SlidingTest:
        return self._kept(SlidingTest)

    def limbs(self) -> LimbTest:
        return self._kept(LimbTest)

    def densities(self) -> DensityTest:
        return self._kept(DensityTest)

    def conclude(self) -> None:
        """Let the best warp lose joints that it does not need, or gain those that it does; and
        let the start stand against it."""
        problem, best = self.problem, self.hypotheses[0]
        if isinstance(best.test, LimbTest):
            if best.test.is_smooth(best):
                self.sliding().admit(best.transform, best.origin)
            self.sliding().supersede(best)
        if may_have_joints(problem, self.hypotheses[0]):
            self._kept(JointTest).improve(self.hypotheses)
        best, start = self.hypotheses[0], problem.init or problem.as_they_lie()
        if (
            best.score < UNMOVED
            and not len(problem.landmarks)
            and (problem.init or problem.in_place)
        ):
            self._kept(UnmovedTest, COARSE).challenge(best, start)

    def options(self, transform: Transform) -> list[Option]:
        """The tests that could weigh ``transform``, the best suited first."""
        largest, filled = self.problem.sizes[1], self.densities_suit
        # A search reaches the limbs' test through its own proposer.
        jointed = 2 if isinstance(transform, SkinnedWarp) else 0.4 * bool(self.problem.init)
        options = (
            Option(self.matchings, (largest <= WHOLE) * (0.5 + filled), 15 + largest / 8),
            Option(self.densities, filled, 250),
            Option(self.sliding, (largest >= 1.5 * COARSE) * (1 - 0.9 * filled), 300),
            Option(self.limbs, jointed * self.limbs_suit, 600),
        )
        return sorted((way for way in options if way.suits), key=lambda way: -way.suits)

    @property
    def hypotheses(self) -> list[Candidate]:
        """Best first."""
        found = [h for test in self._tests.values() for h in test.hypotheses]
        return sorted(found, key=lambda hypothesis: -hypothesis.score)

    def _kept(self, build: Callable[..., Built], *arguments: Any) -> Built:
        key = build, *arguments
        if key not in self._tests:
            self._tests[key] = build(self.problem, *arguments)
        return self._tests[key]
