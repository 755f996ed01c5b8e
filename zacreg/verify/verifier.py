"""All the hypotheses of one pair on one scale: the tests that apply, the best and its rivals."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from zacreg.core.memo import lazy
from zacreg.models.poses import pose_of, scales_of
from zacreg.problem import Problem
from zacreg.refine.level import Level, level_for, scans_of
from zacreg.spatial.surface import FEWEST_CELLS
from zacreg.transforms import Transform
from zacreg.transforms.skinned import SkinnedWarp
from zacreg.verify.density import DensityTest
from zacreg.verify.hypothesis import NEEDED, Hypothesis, Test
from zacreg.verify.joints import JointTest, may_have_joints
from zacreg.verify.limbs import LimbTest
from zacreg.verify.partners import PartnerTest
from zacreg.verify.surfaces import SurfaceTest
from zacreg.verify.verdict import Findings
from zacreg.verify.views import ViewTest
from zacreg.verify.warps import COARSE, UNMOVED, WHOLE, MatchingTest, SlidingTest, UnmovedTest

Built = TypeVar("Built")

# Shape shows in a small sample; exact partners in a shapeless set only among all the points.
_SAMPLE_SIZES = (300, 2000)
_MOST_SAMPLED = 60_000
_SCAN = 400  # Points. A surface with more is likelier to be a scan than to have exact partners.
_SMALL = 2500  # Points: few enough to refine many poses on all of them.
_FLAT = 0.003  # Thickness over width.
_SWEPT = 1000  # Points.
_WORTH_ASKING = 0.2  # How well a test must suit the data to be asked again.
_FILLED = (0.35, 0.55)  # Roughness: surfaces lie under the first, volumes over the second.
_MOST_RIVALS = 5
_SAME_PLACE = 0.5  # In radii, between middles. Two copies that touch are further apart.
# Of the gain from shape, about the most that unrelated outlines share. Scans share much more,
# so there only the surface test may credit shape.
_OUTLINES_SHARE, _SURFACES_SHARE = 0.4, 2.0


@dataclass(frozen=True)
class Option:
    """A test that could weigh a transform."""

    test: Callable[[], Test | None]
    """Builds it, unless the data turn out not to allow it."""
    suits: float
    """How likely the sets are to agree in this way."""
    cost: float
    """Of admitting one transform, in the scheduler's units."""


class Verifier:
    def __init__(self, problem: Problem) -> None:
        self.problem, largest = problem, problem.sizes[1]
        self.sample_sizes = [size for size in _SAMPLE_SIZES if 1.7 * size < largest]
        self.sample_sizes.append(min(largest, _MOST_SAMPLED))
        self.sparse = problem.dim == 3 and largest <= _SMALL
        """Whether surfaces are weighed on their points as well."""
        self._tests: dict[Hashable, Any] = {}

    @lazy
    def surfaces_suit(self) -> float:
        """From 0 to 1: how likely the sets are to be scans. It only orders the work."""
        problem = self.problem
        if problem.sizes[0] < FEWEST_CELLS:
            return 0.0
        if problem.dim == 2:
            # A random sample would hide the steps, so a set is looked at only if it is small.
            first = self.sample_sizes[0]
            samples = problem.samples(max(first, problem.sizes[0] * (problem.sizes[0] <= _SWEPT)))
            return 0.9 if any(sample.swept for sample in samples) else 0.1
        size = 1 / (1 + (_SCAN / problem.sizes[1]) ** 2)
        if all(_flat(whole.points) for whole in (problem.src, problem.dst)):
            return 0.01 * size
        return size * (1 if all(scan.is_surface for scan in scans_of(problem)) else 0.5)

    @lazy
    def limbs_suit(self) -> float:
        """The same for surfaces or outlines that bend at joints. 0: no paths run along them."""
        return float(np.interp(max(self._roughness), _FILLED, (1, 0)) if self._dense else 0)

    @lazy
    def densities_suit(self) -> float:
        """The same for sets that fill a volume or an area. 0: they have no inside."""
        return float(np.interp(min(self._roughness), _FILLED, (0, 1)) if self._dense else 0)

    @property
    def _dense(self) -> bool:
        model = self.problem.model
        return model.bends and model.smoothness is None and self.problem.sizes[0] >= _SCAN

    @property
    def _roughness(self) -> list[float]:
        return [sample.roughness for sample in self.problem.samples(WHOLE)]

    def partners(self, size: int) -> PartnerTest:
        share = _SURFACES_SHARE if self.surfaces_suit > 0.4 else _OUTLINES_SHARE
        return self._kept(PartnerTest, size, share)

    def surfaces(self, scale: float) -> SurfaceTest | None:
        level = level_for(self.problem, scale) if self.surfaces_suit else None
        points = self.partners(self.sample_sizes[-1]) if self.problem.sizes[1] <= _SMALL else None
        return self._kept(SurfaceTest, level, points) if level else None

    def views(self, level: Level) -> ViewTest:
        return self._kept(ViewTest, level)

    def cost_of_weighing(self, poses: int) -> float:
        """Under the surface test, in the scheduler's units."""
        return poses * (0.4 + self.sparse * self.problem.sizes[1] / 300)

    def matchings(self) -> MatchingTest:
        return self._kept(MatchingTest, self.problem.sizes[1])

    def sliding(self) -> SlidingTest:
        return self._kept(SlidingTest)

    def limbs(self) -> LimbTest:
        return self._kept(LimbTest)

    def densities(self) -> DensityTest:
        return self._kept(DensityTest)

    def conclude_warps(self) -> None:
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
        largest = self.problem.sizes[1]
        if self.problem.model.bends:
            filled, partners = self.densities_suit, largest <= WHOLE
            # A search reaches the limbs' test through its own proposer.
            jointed = 2 if isinstance(transform, SkinnedWarp) else 0.4 * bool(self.problem.init)
            bending = (
                Option(self.matchings, partners * (0.5 + filled), 15 + largest / 8),
                Option(self.densities, filled, 250),
                Option(self.sliding, (largest >= 1.5 * COARSE) * (1 - 0.9 * filled), 300),
                Option(self.limbs, jointed * self.limbs_suit, 600),
            )
            return sorted((way for way in bending if way.suits), key=lambda way: -way.suits)
        options = [
            Option(partial(self.partners, size), 1.01 - self.surfaces_suit, 2 + size / 40)
            for size in self.sample_sizes
        ]
        if self.surfaces_suit:
            scale = float(scales_of(pose_of(transform))[0])
            options.append(Option(partial(self.surfaces, scale), self.surfaces_suit, 8))
        return sorted(options, key=lambda option: -option.suits)

    def second_opinion(self, hypothesis: Hypothesis) -> None:
        """Hand a linear pose to the other kind of test, if that suits the data too."""
        test: Test | None = None
        if isinstance(hypothesis.test, PartnerTest) and self.surfaces_suit > _WORTH_ASKING:
            test = self.surfaces(float(scales_of(pose_of(hypothesis.transform))[0]))
        elif isinstance(hypothesis.test, SurfaceTest) and 1 - self.surfaces_suit > _WORTH_ASKING:
            test = self.partners(self.sample_sizes[-1])
        if test:
            test.admit(hypothesis.transform, hypothesis.origin)

    @property
    def leaders(self) -> list[Hypothesis]:
        """The best of each test."""
        return [test.hypotheses[0] for test in self._tests.values() if test.hypotheses]

    @property
    def hypotheses(self) -> list[Hypothesis]:
        """Best first."""
        found = [h for test in self._tests.values() for h in test.hypotheses]
        if found and self.problem.model.landmarks.size and not self.problem.model.bends:
            allowed = self.problem.model.allows(np.vstack([pose_of(h.transform) for h in found]))
            found = [found[index] for index in np.flatnonzero(allowed)]
        return sorted(found, key=lambda hypothesis: -hypothesis.score)

    def rivals(self, best: Hypothesis, most: int = _MOST_RIVALS) -> list[Hypothesis]:
        """The best hypotheses that clearly differ from ``best``, and from each other."""
        rivals, latest, left = list[Hypothesis](), best, self.hypotheses[:40]
        if self.problem.options._among_copies:
            middle = self.problem.src.points[:: 1 + len(self.problem.src) // 500].mean(axis=0)
            place, radius = best.transform(middle), scales_of(pose_of(best.transform))[0]
            apart = (np.linalg.norm(other.transform(middle) - place) for other in left)
            left = list(compress(left, (gap < _SAME_PLACE * radius for gap in apart)))
        while left and len(rivals) < most:
            gaps = best.test.gaps(latest, left)
            left = [other for other, gap in zip(left, gaps, strict=True) if gap > 1]
            if left:
                rivals.append(latest := left.pop(0))
        return rivals

    def findings(self, transform: Transform, like: Hypothesis | None) -> Findings:
        """Weigh a final transform: by the test that it grew under, or else by the kindest."""
        if like:
            best = like.test.weigh(transform, like)
        else:
            tests = (option.test() for option in self.options(transform))
            weighed = (test.weigh(transform, None) for test in tests if test)
            best = max(weighed, key=lambda hypothesis: hypothesis.score)
        # Rivals were not polished, so they are held against the best as it was before.
        lift = best.score - like.score if like else 0.0
        rivals = [(rival.transform, rival.score + lift) for rival in self.rivals(best)]
        # Where no test has evidence, any of them may know why.
        asked = [x for x in self.leaders if x.test is not best.test and best.score < NEEDED]
        slides = any(leader.test.slides(leader) for leader in (best, *asked))
        return Findings(best.score, rivals, slides)

    def _kept(self, build: Callable[..., Built], *arguments: Any) -> Built:
        key = build, *arguments
        if key not in self._tests:
            self._tests[key] = build(self.problem, *arguments)
        return self._tests[key]


def _flat(points: np.ndarray) -> bool:
    sample = points[:: 1 + len(points) // 1000]
    sample = sample[np.square(sample).sum(axis=1) < 100]  # Without far strays.
    spreads = np.linalg.eigvalsh(np.cov(sample.T))
    return bool(spreads[0] < _FLAT**2 * spreads[1])
