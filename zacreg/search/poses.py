"""The search for a rigid or affine pose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from zacreg.models.poses import Poses, apply_poses, distinct, inverses, pose_of, scales_of
from zacreg.problem import Fit, Problem
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.features import alike_features
from zacreg.propose.guesses import Guess, as_they_lie, from_init, from_landmarks, principal_axes
from zacreg.propose.hough import hough, scaled_hough
from zacreg.propose.point_pairs import point_pairs, scaled_point_pairs
from zacreg.propose.proposer import Attempt, Proposer, Starts
from zacreg.propose.shape_context import shape_contexts
from zacreg.propose.slides import Slides
from zacreg.propose.tuples import thinned_tuples, tuples
from zacreg.search.challenges import Challenges, challengers, slides
from zacreg.search.descent import Descent
from zacreg.search.hypotheses import APART, Places, Pose
from zacreg.search.motions import Motion
from zacreg.search.pose_finish import finished
from zacreg.search.pose_refiner import PoseRefiner, Resolution
from zacreg.search.readings import Reading
from zacreg.search.scheduler import Search
from zacreg.transforms import Transform
from zacreg.verify import weights
from zacreg.verify.evidence import (
    DECISIVE,
    as_rival,
    chance,
    leaves_free,
)
from zacreg.verify.verdict import Findings

GUESSES = {"as they lie": as_they_lie, "landmarks": from_landmarks}
PROPOSERS: Mapping[str, Proposer] = {
    "features": alike_features,
    "shape contexts": shape_contexts,
    "tuples": tuples,
    "thinned tuples": thinned_tuples,
    "point pairs": point_pairs,
    "scaled point pairs": scaled_point_pairs,
    "Hough": hough,
    "scaled Hough": scaled_hough,
    "principal axes": principal_axes,
}

_SAME_POSE = 0.01  # In radii of the smaller set.
_MOST = 0.6  # A share of the smaller set.
_SAME_PLACE = 0.5  # Between middles. Two copies that touch are further apart.


class PoseSearch(Search[Pose]):
    def __init__(self, problem: Problem, readings: list[Reading], coarseness: float = 1.0) -> None:
        super().__init__(problem, readings)
        self._refiners = {x: PoseRefiner(Pyramid(x.searched, coarseness)) for x in readings}
        self._pyramid = self._refiners[readings[0]].pyramid
        self._places = Places(self._pyramid)
        self._challenges = Challenges(self.pool, self._places)
        # A coarse search is only a start for something else.
        self._descent = Descent(self._places) if coarseness == 1 else None
        self._pushes: dict[Pose, list[Pose] | None] = {}
        self._motions: list[Motion] = []
        self._decisive = False

    def proposers(self, reading: Reading) -> dict[str, Iterator[Attempt]]:
        problem, refiner = reading.searched, self._refiners[reading]

        def refining(guesses: list[Guess]) -> Iterator[Attempt]:
            for guess in guesses:
                for resolution in refiner.resolutions():
                    run = partial(self._guessed, refiner, guess.transform, resolution)
                    yield Attempt(
                        run, resolution.cost, guess.promise * resolution.prior, guess.sure
                    )

        series = {"init": refining(from_init(problem))}
        if problem.options.explores:
            series |= {name: refining(guess(problem)) for name, guess in GUESSES.items()}
            series |= {name: proposer(refiner.pyramid) for name, proposer in PROPOSERS.items()}
            series |= {"slides": slides(refiner.pyramid, self.pool, reading)}
        return series

    def admit(self, batches: list[Starts], origin: str, reading: Reading) -> None:
        refiner = self._refiners[reading]
        for starts in batches:
            if starts.metric is None:
                starts = refiner.starts(starts.poses, refiner.resolutions()[0])
            self._add(refiner.refined(starts), starts, origin, reading)

    def add_as_it_is(self, transform: Transform, origin: str, reading: Reading) -> None:
        pose = Poses.starting(pose_of(transform), not reading.searched.model.keeps_scale(transform))
        self.pool.add(self._scored(pose, Starts(pose), origin, reading))

    def distinct(self, ranked: list[Pose]) -> list[Pose]:
        return self._places.distinct(ranked, APART)

    def rivals(self) -> list[Pose]:
        others = self.pool.leaders[1:]
        if not (self.problem.options._among_copies and others):
            return others
        poses = np.array([x.common for x in self.pool.leaders])
        middles = apply_poses(poses, self._pyramid.problem.src.points.mean(axis=0)[None])[:, 0]
        apart = np.linalg.norm(middles[1:] - middles[0], axis=1) / scales_of(poses[:1])
        return [other for other, gap in zip(others, apart, strict=True) if gap < _SAME_PLACE]

    def standing(self, rival: Pose) -> float:
        return rival.score if rival.noise else as_rival(rival.score, self.pool.leaders[0].score)

    def chance(self) -> float:
        """Where no search met wrong poses, as after ``init``, the best stands in, pushed aside."""
        best, *wrong = self.pool.leaders
        return chance([x.score for x in wrong or self.pushed(best) or ()])

    def is_settled(self, sure: float, *, likely_tried: bool) -> bool:
        """Never before the rivals of the best have had their chance. One that shares only a corner
        must also wait for the likely proposers, which may find the whole at another scale."""
        if not self.pool.leaders:
            return False
        if self.pool.leaders[0].score > self.chance():
            self.conclude()
        if self._descent and self._descent.tied:
            return True
        best = self.pool.leaders[0]
        return self.margin() >= sure and (likely_tried or self._decisive or _overlaps_most(best))

    def conclude(self) -> None:
        for pose in self._challenges.due():
            batches = challengers(self._refiners[pose.reading], pose, self._decisive)
            self.admit(batches, pose.origin, pose.reading)
        for pose, starts in self._challenges.symmetries():
            self.admit([starts], pose.origin, pose.reading)
        if self._descent:
            self.pool.leaders = self.distinct(self._descent.ranked(self.pool.hypotheses))

    def finish(self) -> Fit:
        fit, self._motions = finished(self.pool.leaders[0])
        return fit

    def findings(self, fit: Fit) -> Findings:
        best, level = self.pool.leaders[0], self.chance()
        rivals = [
            (x.reading.in_callers_frames(x.transform), self.standing(x) - level)
            for x in self.rivals()[:8]
        ]
        for other in self._motions[1:]:
            transform = best.reading.fitted.in_callers_frames(other.transform)
            odds = best.score - level - self._motions[0].lead(other)
            rivals.append((best.reading.unflipped(transform), odds))
        rivals.sort(key=lambda rival: -rival[1])
        return Findings(best.score - level, rivals, self._slides(best), best.agrees)

    def _slides(self, best: Pose) -> bool:
        """The finest level has the last word: an edge or a post may pin what the cells cannot."""
        in_doubt = self.margin() < 0
        if (pushed := self.pushed(best) if best.agrees or not in_doubt else []) is None:
            return True
        fine = self._motions[0] if self._motions and best.agrees and not best.is_partnered else None
        # Where it can be asked, any push that meets no contradiction is worth asking about.
        in_doubt = in_doubt or bool(fine and fine.explains_most)
        if not any(leaves_free(best.evidence, x.evidence, in_doubt=in_doubt) for x in pushed):
            return False
        return fine is None or fine.slides()

    def pushed(self, best: Pose) -> list[Pose] | None:
        """Both ways along the motion that it resists least. ``None`` if one moves no point."""
        refiner = self._refiners[best.reading]
        if best.evidence.partners[0] > DECISIVE and self._decisive:  # Any push would lose them all.
            return [] if refiner.pyramid.spans else None
        if best not in self._pushes:
            if best.evidence.features[0] > best.evidence.shape[0]:
                poses = refiner.pushed_along_features(best.pose, APART)
            else:
                poses = Slides(refiner.pyramid, best.pose).pushed(
                    [max(APART, 3 * refiner.pyramid.grain(best.pose.matrix))]
                )
            scored = self._scored(poses, best.starts, "", best.reading) if poses else []
            self._pushes[best] = None if poses is None else scored
        return self._pushes[best]

    def _guessed(
        self, refiner: PoseRefiner, transform: Transform, resolution: Resolution
    ) -> list[Starts]:
        return [refiner.starts(refiner.model.poses(transform), resolution)]

    def _add(self, poses: Poses, starts: Starts, origin: str, reading: Reading) -> None:
        poses = poses[reading.searched.model.allows(poses.matrix)]
        if len(poses := self._unseen(poses, starts, reading)) == 0:
            return
        self.pool.add(self._scored(poses, starts, origin, reading))
        if (model := self._pyramid.model).landmarks.size:
            found = self.pool.hypotheses
            joins = model.joins_landmarks(np.array([x.common for x in found]))
            self.pool.add([], replacing=lambda x: not joins[found.index(x)])

    def _unseen(self, poses: Poses, starts: Starts, reading: Reading) -> Poses:
        """Many starts end at one pose, which is weighed once."""
        known = [
            x.pose
            for x in self.pool.hypotheses
            if x.reading is reading
            and (x.starts.metric, x.starts.sample_size) == (starts.metric, starts.sample_size)
        ]
        if not len(poses) or len(known) + len(poses) == 1:
            return poses
        matrices = np.concatenate([x.matrix for x in (*known, poses)])
        free = np.concatenate([x.free_scale for x in (*known, poses)])
        side = int(scales_of(poses.matrix[:1])[0] > 1)
        probes = reading.searched.samples(12)[side].points
        places = apply_poses(inverses(matrices) if side else matrices, probes)
        radius = min(scales_of(poses.matrix[:1])[0] ** (1 - 2 * side), 1)
        kept = distinct(places / radius + free[:, None, None], _SAME_POSE, len(places)) - len(known)
        return poses[kept[kept >= 0]]

    def _scored(self, poses: Poses, starts: Starts, origin: str, reading: Reading) -> list[Pose]:
        refiner = self._refiners[reading]
        pyramid, verifier = refiner.pyramid, refiner.verifier
        fine = pyramid.sparse or starts.sample_size == pyramid.sample_sizes[-1] or not starts.metric
        partners = verifier.partners(poses) if fine else np.zeros(len(poses))
        features = verifier.features(poses.matrix, fitted=starts.metric == "features")
        unrivalled = pyramid.sparse and all(x.score < weights.CHANCE for x in self.pool.leaders)
        if unrivalled and partners.max() > DECISIVE:
            self._decisive = True
        evidence = verifier.evidence(
            poses, partners, features, shape=not (self._decisive or reading.bare)
        )
        scores = evidence.scores()
        transforms = list(map(refiner.model.transform, poses.matrix, poses.free_scale))
        return [
            Pose(
                reading,
                transforms[i],
                float(scores[i]),
                origin,
                pyramid,
                poses[i : i + 1],
                evidence[i : i + 1],
                starts,
            )
            for i in range(len(poses))
        ]


def _overlaps_most(pose: Pose) -> bool:
    _, sample, rows = pose.pyramid.overlap(pose.pose.matrix)
    return len(rows) > _MOST * len(sample)
