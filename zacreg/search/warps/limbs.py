"""The test of warps that keep a surface's lengths: all of it must fit, and with little strain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.models.deformation_graph import Posture
from zacreg.models.regression import USUAL_WIDTH
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.refine.limbs import Limbs, Round, node_count, rounds
from zacreg.refine.postures import WHOLE
from zacreg.refine.stages import SettledStage
from zacreg.search.warps.candidate import Candidate, log_odds, mean_gaps
from zacreg.search.warps.smooth import APART
from zacreg.spatial.skin import Skin
from zacreg.transforms import Transform

FOLLOWING = rounds(first_share=0.5, first_stiffness=4.0, count=6)
# Just under the least misfit of unrelated outlines, and of two kinds of four-legged animal.
_CHANCE = {2: 0.33, 3: 0.48}
_LEFT_OVER = 0.03  # With more of the target unexplained, the search goes on.
_PART = 0.05  # Added for a part, which is easier to fit than a whole.
_BENDING, _EXPOSURE = 0.3, 0.6  # Their weights in the misfit, beside 1 for gaps and stretching.
_SMOOTH = 0.04  # In radii.
_SAME_SIZE = 0.12  # In log length: the areas of two poses or samplings differ by no more.
_LEAST_PART, _MOST_BEYOND = 0.4, 1.7  # In length, for one set to be a part of the other.
_VIEW = 0.75  # The length of one view's area, over that of the whole.


class LimbTest:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.hypotheses = problem, list[Candidate]()
        self.src, self.dst = each(lambda whole: whole.derived(_skin), [problem.src, problem.dst])
        self._limbs: dict[float, Limbs] = {}
        self._postures: dict[Transform, tuple[Limbs, Posture]] = {}

    def scales(self, known: float) -> list[float]:
        """The likely scales: ``known``, unless the areas rule it out, then the areas' own."""
        count = node_count(self.src)
        by_area = self.dst.radius(count) / self.src.radius(count)
        whole = by_area * _VIEW ** ((self.src.eye is not None) - (self.dst.eye is not None))
        if abs(np.log(whole / known)) < _SAME_SIZE:
            return [known]
        if not _LEAST_PART < by_area / known < _MOST_BEYOND:
            return [whole]
        return [known, whole]

    def limbs(self, scale: float) -> Limbs:
        if scale not in self._limbs:
            self._limbs[scale] = Limbs(self.src, self.dst, scale, self.problem.model.landmarks)
        return self._limbs[scale]

    def admit(self, start: Transform, origin: str) -> None:
        limbs = self._limbs_for(start)
        posture = limbs.graph.following(start)
        self.follow(limbs, [posture], origin, [])
        self.follow(limbs, [posture], origin, FOLLOWING)

    def follow(
        self, limbs: Limbs, starts: list[Posture], origin: str, schedule: list[Round]
    ) -> None:
        def followed(start: Posture) -> tuple[Posture, Candidate]:
            posture = limbs.followed(start, schedule)
            return posture, self._weighed(limbs, posture, limbs.warp(posture), origin)

        for posture, hypothesis in each(followed, starts):
            self._postures[hypothesis.transform] = limbs, posture
            self.hypotheses.append(hypothesis)
        self.hypotheses.sort(key=lambda hypothesis: -hypothesis.score)

    def is_smooth(self, hypothesis: Candidate) -> bool:
        """Whether one wide kernel moves every node about as this does."""
        limbs, posture = self._postures[hypothesis.transform]
        fit = limbs.graph.smooth_fit(posture, USUAL_WIDTH)
        misses = np.linalg.norm(fit.moved - posture.places[:, : self.src.dim], axis=1)
        return bool(misses.mean() < _SMOOTH * limbs.graph.scale)

    def weigh(self, transform: Transform, like: Candidate | None) -> Candidate:
        if like:  # The last fit has smaller patches, whose misfit is on another scale.
            return replace(like, transform=transform)
        limbs = self._limbs_for(transform)
        return self._weighed(limbs, limbs.graph.following(transform), transform, "")

    def gaps(self, best: Candidate, others: list[Candidate]) -> Floats:
        return (
            mean_gaps(best, others, self.src.points[self.src.order[:100], : self.src.dim]) / APART
        )

    def stage(self, hypothesis: Candidate) -> tuple[SettledStage, Transform]:
        limbs, posture = self._postures[hypothesis.transform]
        return SettledStage(self.problem), limbs.fine_warp(posture)

    def _limbs_for(self, transform: Transform) -> Limbs:
        slopes = transform.jacobian(self.problem.samples(100)[0].points)
        scale = float(np.median(np.abs(np.linalg.det(slopes)))) ** (1 / self.src.dim)
        return self.limbs(self.scales(scale + 1e-30)[0])

    def _weighed(self, limbs: Limbs, posture: Posture, warp: Transform, origin: str) -> Candidate:
        share, radius = limbs.residual.share, limbs.graph.radius
        moved, _, src_squares, _, dst_squares = limbs.residual.paired(posture, 0.7 * radius)
        stretches, bends = limbs.graph.strains(posture)
        misfit = stretches.mean() + _BENDING * bends.mean()
        for squares, seen in ((src_squares, share), (dst_squares, 1 / share / WHOLE)):
            if seen < WHOLE:  # Only as much as the other set has room for can fit.
                squares, misfit = (
                    np.sort(squares)[: 1 + int(WHOLE * seen * len(squares))],
                    misfit + _PART,
                )
            misfit += np.mean(squares / (squares + radius**2))
        if limbs.dst.eye is not None and self.src.eye is None:
            misfit += _EXPOSURE * limbs.exposed(moved).mean()
        noise = float(np.sqrt(np.median(dst_squares)))
        score = log_odds((_CHANCE[self.src.dim] / misfit) ** 2)
        complete = share > WHOLE**-2 or np.mean(dst_squares > (0.8 * radius) ** 2) < _LEFT_OVER
        return Candidate(warp, score, noise, origin, self, bool(complete))


def _skin(whole: PointSet) -> Skin:
    return Skin(whole.points, whole.faces)
