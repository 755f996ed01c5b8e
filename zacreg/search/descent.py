"""Down the pyramid: poses that are alike at the coarse levels are ranked at the finest."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zacreg.refine.finest import Finest, Partners
from zacreg.refine.surfaces import Surfaces
from zacreg.search.hypotheses import APART, Places, Pose
from zacreg.search.motions import Motion, motions
from zacreg.search.readings import Reading
from zacreg.spatial.scan import RUNG
from zacreg.verify import weights
from zacreg.verify.evidence import TIE, as_rival

_ALIKE = 15.0  # Nats.
_WHOLE = 0.8  # A share of a set; and of the overlap of a pose, for a twin of it.
_MOST_REFINED = 40  # In one search, while none explains the whole. Any more keep their scores.
_FEW = 400  # Points.
_SAME = 0.01  # In radii.
_ENOUGH = 4  # Perfect poses.


class Finalist(NamedTuple):
    pose: Pose
    motion: Motion

    def lead(self, other: Finalist) -> float:
        """The coarse lead and the fine one together.

        Two poses that would each convince alone differ at the coarse levels by how their scans
        happen to cover them. So that lead gives way, as far as the finest level speaks against it.
        """
        own, rival = self.pose, other.pose
        low, high = sorted([own.score, rival.score])
        coarse = np.copysign(high - as_rival(low, high), own.score - rival.score)
        fine = self.motion.lead(other.motion)
        if coarse * fine < 0 and low > weights.CHANCE:
            coarse /= 1 + (fine / (2 * TIE)) ** 2
        return float(coarse + fine + (own.rank - own.score) - (rival.rank - rival.score))


class Descent:
    def __init__(self, places: Places) -> None:
        self._places, self.tied = places, False
        """Whether several poses are perfect, so that no search could end the doubt."""
        self._finests: dict[tuple[Reading, bool], Finest | None] = {}
        self._found: dict[tuple[Pose, bool], Finalist] = {}
        self._refined: list[Finalist] = []

    def ranked(self, hypotheses: list[Pose]) -> list[Pose]:
        """All of them, best first, with the scores of the alike ones set anew."""
        alike, top = self._alike(hypotheses), hypotheses[0]
        partnered = all(x.is_partnered for x in alike)
        if len(alike) < 2 or not all(self._finest(x, partnered) for x in alike):
            return hypotheses
        found: dict[Pose, Finalist] = {}
        for pose in alike:
            whole = [x.pose for x in found.values() if x.motion.explains_most]
            if whole or len(self._refined) < _MOST_REFINED or (pose, partnered) in self._found:
                found[pose] = self._finalist(pose, partnered, whole[0] if whole else None)
            perfect = [x.pose for x in found.values() if x.motion.explains_all]
            self.tied = len(self._places.distinct(perfect, APART)) >= _ENOUGH
            if self.tied:
                break
        if top not in found:
            return hypotheses
        best = found[top]
        for other in found.values():
            best = other if other is not best and other.lead(best) > 0 else best
        ranked = [
            replace(x.pose, score=x.pose.score + top.rank - x.pose.rank - lead)
            for x in found.values()
            for lead in [0 if x is best else max(best.lead(x), 1e-9)]
        ]
        # Those next to a finalist would have ended where it did.
        places = self._places.of([*found, *hypotheses])
        squares = np.square(places[len(found) :, None] - places[: len(found)]).sum(axis=3)
        apart = squares.mean(axis=2).min(axis=1) > APART**2
        ranked += [x for x, kept in zip(hypotheses, apart, strict=True) if kept]
        return sorted(ranked, key=lambda x: -x.rank)

    def _alike(self, hypotheses: list[Pose]) -> list[Pose]:
        top = hypotheses[0]
        # A flat part has little to show at the coarse levels. If it fits perfectly, that counts.
        whole = [x for x in hypotheses if x.agrees and x.evidence.overlap[0] > _WHOLE]
        perfect = top.score < weights.CHANCE and any(
            self._finest(x, False) and self._finalist(x, False).motion.explains_all
            for x in whole[:_ENOUGH]
        )
        alike = [
            x
            for x in hypotheses
            if x.score > top.score - _ALIKE
            and (x.score > weights.CHANCE or x.agrees or perfect)
            and x.reading.bare == top.reading.bare
        ]
        if len(alike) < 2 or alike[0] is not top:
            return []
        return self._places.distinct(alike, APART / 3)

    def _finest(self, pose: Pose, partnered: bool) -> Finest | None:
        """None for sparse solids, which have neither partners nor a surface to measure across."""
        key, pyramid = (pose.reading, partnered), pose.pyramid
        if key not in self._finests:
            self._finests[key] = Partners(pyramid) if partnered else None
            dense = pyramid.model.dim == 2 or not pyramid.sparse
            if not partnered and dense and pyramid.is_planar:
                level = pyramid.level(float(pyramid.rounded(pose.pose.matrix, RUNG)[0]))
                self._finests[key] = Surfaces(pyramid, level) if level else None
        return self._finests[key]

    def _finalist(self, pose: Pose, partnered: bool, whole: Pose | None = None) -> Finalist:
        if (pose, partnered) not in self._found:
            motion = self._motion(pose, partnered, whole)
            moved, noise = replace(motion.pose, sigma=pose.pose.sigma), float(motion.pose.sigma[0])
            fine = replace(pose, transform=motion.transform, pose=moved, noise=noise)
            self._found[pose, partnered] = Finalist(fine, motion)
        return self._found[pose, partnered]

    def _motion(self, pose: Pose, partnered: bool, whole: Pose | None) -> Motion:
        """Beside a pose that explains the ``whole``, it is refined only as far as it keeps up."""
        finest = self._finest(pose, partnered)
        assert finest
        start = pose.pose if partnered else replace(pose.pose, sigma=np.array([finest.reach / 4]))
        if whole and not _is_twin(pose, whole):
            return Motion(finest, start)
        # Several proposers find one pose.
        known = [x for x in self._refined if x.motion.finest is finest and x.motion.explains_most]
        if known and (gaps := self._places.gaps(pose, [x.pose for x in known])).min() < _SAME:
            return known[int(gaps.argmin())].motion
        if whole and not (rough := Motion(finest, finest.refined(start, _FEW))).explains_most:
            return rough
        start = (
            replace(rough.pose, sigma=np.sqrt(start.sigma * rough.pose.sigma)) if whole else start
        )
        motion = motions(Motion(finest, finest.refined(start)))[0]
        self._refined.append(Finalist(pose, motion))
        return motion


def _is_twin(pose: Pose, whole: Pose) -> bool:
    """Only a pose that does about as well at the coarse levels can explain as much."""
    covers = pose.evidence.overlap[0] > _WHOLE * whole.evidence.overlap[0]
    return bool(covers and pose.score > whole.score - 2 * TIE)
