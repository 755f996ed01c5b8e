"""Down the pyramid: poses that are alike at the coarse levels are ranked at the finest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.poses import distinct
from zacreg.refine.finest import Finest, Partners, Surfaces
from zacreg.search.hypotheses import APART, Pose
from zacreg.search.motions import Motion, motions
from zacreg.search.pool import Pool
from zacreg.search.readings import Reading
from zacreg.spatial.scan import RUNG
from zacreg.verify import weights
from zacreg.verify.evidence import TIE, as_rival

_ALIKE = 15.0  # Nats.
_WHOLE = 0.8
_MOST_ALIKE, _ENOUGH = 32, 4


class Descent:
    """``places`` says where each pose puts the same few points, as (p, k, d)."""

    def __init__(self, places: Callable[[list[Pose]], Floats]) -> None:
        self._places, self.tied = places, False
        """Whether several poses are perfect, so that no search could end the doubt."""
        self._finests: dict[tuple[Reading, bool], Finest | None] = {}
        self._found: dict[tuple[Pose, bool], tuple[Pose, Motion]] = {}

    def ranked(self, pool: Pool[Pose]) -> list[Pose]:
        """The hypotheses, best first, with the scores of the alike ones set anew."""
        alike, top = self._alike(pool.hypotheses), pool.hypotheses[0]
        partnered = all(x.is_partnered for x in alike)
        if len(alike) < 2 or not all(self._finest(x, partnered) for x in alike):
            return pool.hypotheses
        found = []
        for pose in alike:
            found.append(self._descended(pose, partnered))
            perfect = [x for x, motion in found if motion.is_perfect]
            self.tied = len(distinct(self._places([top, *perfect])[1:], APART, _ENOUGH)) == _ENOUGH
            if self.tied:
                break
        alike, (best, *others) = alike[: len(found)], found
        for other in others:
            best = other if _lead(other, best) > 0 else best
        ranked = [
            replace(other[0], score=other[0].score + top.rank - other[0].rank - max(lead, 0))
            for other in found
            for lead in [0 if other is best else _lead(best, other) + 1e-9]
        ]
        # The rest lose as much as the one that they would have ended at.
        places = self._places([*alike, *pool.hypotheses])
        gaps = np.square(places[len(alike) :, None] - places[: len(alike)]).sum(axis=3).mean(axis=2)
        ranked += [x for x, own in zip(pool.hypotheses, gaps, strict=True) if own.min() > APART**2]
        return sorted(ranked, key=lambda x: -x.rank)

    def _alike(self, hypotheses: list[Pose]) -> list[Pose]:
        top = hypotheses[0]
        # A flat part has little to show at the coarse levels. If it fits perfectly, that counts.
        whole = top.score < weights.CHANCE and top.agrees and top.evidence.overlap[0] > _WHOLE
        perfect = whole and self._finest(top, False) and self._descended(top, False)[1].is_perfect
        alike = [
            x
            for x in hypotheses
            if x.score > top.score - _ALIKE
            and (x.score > weights.CHANCE or x.agrees or perfect)
            and x.reading.bare == top.reading.bare
        ]
        if len(alike) < 2 or alike[0] is not top:
            return []
        return [alike[i] for i in distinct(self._places(alike), APART / 3, _MOST_ALIKE)]

    def _finest(self, pose: Pose, partnered: bool) -> Finest | None:
        """None for sparse solids, which have neither partners nor a surface to measure across."""
        key, pyramid = (pose.reading, partnered), pose.pyramid
        if key not in self._finests:
            self._finests[key] = Partners(pyramid) if partnered else None
            if (
                not partnered
                and pyramid.is_planar
                and (pyramid.model.dim == 2 or not pyramid.sparse)
            ):
                level = pyramid.level(float(pyramid.rounded(pose.pose.matrix, RUNG)[0]))
                self._finests[key] = Surfaces(pyramid, level) if level else None
        return self._finests[key]

    def _descended(self, pose: Pose, partnered: bool) -> tuple[Pose, Motion]:
        if (pose, partnered) not in self._found:
            finest = self._finest(pose, partnered)
            assert finest
            start = replace(pose.pose, sigma=pose.pose.sigma * partnered)
            motion = motions(Motion(finest, finest.refined(start)))[0]
            moved = replace(motion.pose, sigma=pose.pose.sigma)
            self._found[pose, partnered] = (
                replace(
                    pose, transform=motion.transform, pose=moved, noise=float(motion.pose.sigma[0])
                ),
                motion,
            )
        return self._found[pose, partnered]


def _lead(first: tuple[Pose, Motion], second: tuple[Pose, Motion]) -> float:
    """The coarse lead and the fine one together.

    Two poses that would each convince alone differ at the coarse levels by how their scans happen
    to cover them. So that lead gives way, as far as the finest level speaks against it.
    """
    low, high = sorted([first[0].score, second[0].score])
    coarse = np.copysign(high - as_rival(low, high), first[0].score - second[0].score)
    fine = first[1].lead(second[1])
    if coarse * fine < 0 and min(first[0].score, second[0].score) > weights.CHANCE:
        coarse /= 1 + (fine / (2 * TIE)) ** 2
    return coarse + fine + (first[0].rank - first[0].score) - (second[0].rank - second[0].score)
