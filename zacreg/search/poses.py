"""The search for a rigid or affine pose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.poses import Poses, apply_poses, distinct, inverses, pose_of, scales_of
from zacreg.problem import Fit, Problem
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.features import alike_features, poses_along
from zacreg.propose.guesses import Guess, as_they_lie, from_init, from_landmarks, principal_axes
from zacreg.propose.hough import hough, scaled_hough
from zacreg.propose.point_pairs import point_pairs, scaled_point_pairs
from zacreg.propose.shape_context import shape_contexts
from zacreg.propose.slides import Slides, composed
from zacreg.propose.tuples import thinned_tuples, tuples
from zacreg.propose.turn import Proposer, Starts, Turn, cost_of_weighing
from zacreg.search.descent import Descent
from zacreg.search.finish import finished
from zacreg.search.funnel import Funnel, Way
from zacreg.search.hypotheses import APART, Pose
from zacreg.search.motions import Motion
from zacreg.search.readings import Reading
from zacreg.search.scheduler import Search
from zacreg.transforms import Transform
from zacreg.verify import weights
from zacreg.verify.evidence import (
    DECISIVE,
    FEATURES_BY_CHANCE,
    TIE,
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

# In radii of the smaller set.
_NEAR_PUSHES, _FAR_PUSHES = (0.1, 0.3), np.arange(1, 13) / 15
_SAME_POSE = 0.01
_SAME_PLACE = 0.5  # Between middles. Two copies that touch are further apart.
_MOST_TWINS = 32
_MOST_CHALLENGES = 3  # In a row.


class PoseSearch(Search[Pose]):
    def __init__(self, problem: Problem, readings: list[Reading], coarseness: float = 1.0) -> None:
        super().__init__(problem, readings)
        self._funnels = {x: Funnel(Pyramid(x.searched, coarseness)) for x in readings}
        self._pyramid = self._funnels[readings[0]].pyramid
        self._challenged: list[Pose] = []
        self._pushes: dict[Pose, list[Pose] | None] = {}
        self._decisive, self._twins = False, 1
        # A coarse search is only a start for something else.
        self._descent = Descent(self._places) if coarseness == 1 else None
        self._motions: list[Motion] = []
        self._probed: tuple[Pose, Floats] | None = None

    def proposers(self, reading: Reading) -> dict[str, Iterator[Turn]]:
        problem, funnel = reading.searched, self._funnels[reading]

        def refining(guesses: list[Guess]) -> Iterator[Turn]:
            for guess in guesses:
                for way in funnel.ways():
                    run = partial(self._guessed, funnel, guess.transform, way)
                    yield Turn(run, way.cost, guess.promise * way.prior, guess.sure)

        series = {"init": refining(from_init(problem))}
        if problem.options.explores:
            series |= {name: refining(guess(problem)) for name, guess in GUESSES.items()}
            series |= {name: proposer(funnel.pyramid) for name, proposer in PROPOSERS.items()}
            series |= {"slides": self._slides(reading)}
        return series

    def admit(self, batches: list[Starts], origin: str, reading: Reading) -> None:
        funnel = self._funnels[reading]
        for starts in batches:
            if starts.metric is None:
                starts = funnel.starts(starts.poses, funnel.ways()[0])
            self._add(funnel.refined(starts), starts, origin, reading)

    def weigh(self, transform: Transform, origin: str, reading: Reading) -> None:
        pose = Poses.starting(pose_of(transform), not reading.searched.model.keeps_scale(transform))
        self.pool.add(self._weighed(pose, Starts(pose), origin, reading))

    def distinct(self, ranked: list[Pose]) -> list[Pose]:
        if len(ranked) == 1:
            return ranked
        return [ranked[index] for index in distinct(self._places(ranked), APART, len(ranked))]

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

    def is_settled(self, sure: float) -> bool:
        """Never before the rivals of the best have had their chance."""
        if self.pool.leaders and self.pool.leaders[0].score > self.chance():
            self.conclude()
        return self.spare() >= sure or bool(self._descent and self._descent.tied)

    def conclude(self) -> None:
        for _ in range(_MOST_CHALLENGES):
            best, *others = self.pool.leaders
            convincing = [x for x in others[:2] if x.score > max(weights.CHANCE, best.score - 10)]
            fresh = (x for x in (best, *convincing) if not self._was_challenged(x))
            if (pose := next(fresh, None)) is None:
                break
            self._challenged.append(pose)
            self.admit(self._challengers(pose), pose.origin, pose.reading)
        self._close_symmetries()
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
            transform = best.reading.unflipped(
                best.reading.fitted.in_callers_frames(other.transform)
            )
            rivals.append((transform, best.score - level - self._motions[0].lead(other)))
        pushed = self.pushed(best) if best.agrees or self.spare() >= 0 else []
        slides = pushed is None or any(
            leaves_free(best.evidence, other.evidence, in_doubt=self.spare() < 0)
            for other in pushed
        )
        if slides and pushed and self._motions and best.agrees and not best.is_partnered:
            slides = self._motions[0].slides()
        rivals.sort(key=lambda rival: -rival[1])
        return Findings(best.score - level, rivals, slides, best.agrees)

    def pushed(self, best: Pose) -> list[Pose] | None:
        """Both ways along the motion that it resists least. ``None`` if one moves no point."""
        funnel = self._funnels[best.reading]
        if best.evidence.partners[0] > DECISIVE and self._decisive:  # Any push would lose them all.
            return [] if funnel.pyramid.spans else None
        if best not in self._pushes:
            if best.evidence.features[0] > best.evidence.shape[0]:
                poses = funnel.pushed_along_features(best.pose, APART)
            else:
                poses = Slides(funnel.pyramid, best.pose).pushed(
                    [max(APART, 3 * funnel.pyramid.grain(best.pose.matrix))]
                )
            weighed = self._weighed(poses, best.starts, "", best.reading) if poses else []
            self._pushes[best] = None if poses is None else weighed
        return self._pushes[best]

    def _was_challenged(self, pose: Pose) -> bool:
        if not self._challenged or pose in self._challenged:
            return bool(self._challenged)
        return bool(self._gaps(pose, self._challenged).min() < APART / 4)

    def _close_symmetries(self) -> None:
        """If A, B and C all fit, the shape is symmetric, and A·B⁻¹·C fits too."""
        for _ in range(2):
            best = self.pool.leaders[0]
            twins = [
                x
                for x in self.pool.leaders
                if x.agrees and x.score > best.score - 2 * TIE and x.reading is best.reading
            ]
            if not self._twins < len(twins) < _MOST_TWINS or twins[0] is not best:
                return
            self._twins = len(twins)
            poses = composed(reduce(add, (x.pose for x in twins)))
            places = apply_poses(poses.matrix, best.reading.searched.samples(12)[0].points)
            fresh = distinct(places / scales_of(best.pose.matrix), APART / 2, _MOST_TWINS)
            starts = replace(best.starts, poses=poses[fresh[fresh >= len(twins)]], level=None)
            self.admit([starts], best.origin, best.reading)

    def _guessed(self, funnel: Funnel, transform: Transform, way: Way) -> list[Starts]:
        return [funnel.starts(funnel.model.poses(transform), way)]

    def _challengers(self, best: Pose) -> list[Starts]:
        """The pose with its scale fixed or freed, in the other metric, pushed and half turned."""
        funnel, pose = self._funnels[best.reading], best.pose
        model, pyramid, around = funnel.model, funnel.pyramid, pose[:0]
        own = replace(best.starts, level=None, exhaustive=False)
        change = abs(np.log(scales_of(pose.matrix)[0] / model.unit_scale))
        met = self._decisive and best.starts.exhaustive
        if (
            model.may_scale
            and model.may_keep_scale
            and change < 0.2
            and (pose.free_scale[0] or not met)
        ):
            twin = pose.moved_to(model.projected(pose.matrix, False))
            around = replace(twin, free_scale=~pose.free_scale, sigma=2 * pose.sigma)
        if self.problem.options.explores and not met:
            slides = Slides(pyramid, pose)
            around += slides.turned() + (slides.pushed(_NEAR_PUSHES) or pose[:0])
            if own.metric == "features":
                around += poses_along(pyramid, pose)
        batches = [replace(own, poses=around)]
        if self._decisive or own.metric == "features":
            return batches
        if own.metric == "points" and pyramid.is_planar:
            batches.append(funnel.starts(pose + around, Way("planes", 1, 0, 0)))
            batches.append(funnel.starts(around, Way("planes", 2, 0, 0)))
        if own.sample_size < pyramid.sample_sizes[-1] and (pyramid.sparse or not pyramid.is_planar):
            batches.append(funnel.starts(pose, Way("points", pyramid.sample_sizes[-1], 0, 0)))
        return batches

    def _slides(self, reading: Reading) -> Iterator[Turn]:
        pyramid = self._funnels[reading].pyramid

        def run(rank: int) -> list[Starts]:
            own = [x for x in self.pool.leaders if x.reading is reading][: rank + 1]
            if not own:
                return []
            slides = Slides(pyramid, own[-1].pose)
            poses = slides.turned()
            return [Starts(poses + (slides.pushed(_FAR_PUSHES) or poses[:0]), "planes")]

        cost = 15 + cost_of_weighing(pyramid, 2 * len(_FAR_PUSHES))
        for count, rank in enumerate((0, 1, 0, 2) if pyramid.surface_prior else (), 1):
            yield Turn(partial(run, rank), cost, 0.15 / count * pyramid.surface_prior, sure=2.5)

    def _add(self, poses: Poses, starts: Starts, origin: str, reading: Reading) -> None:
        poses = poses[reading.searched.model.allows(poses.matrix)]
        if len(poses := self._unseen(poses, starts, reading)) == 0:
            return
        fresh = self._weighed(poses, starts, origin, reading)
        found = self.pool.hypotheses + fresh
        model = self._pyramid.model
        if model.landmarks.size:
            allowed = model.joins_landmarks(np.array([x.common for x in found]))
            found = [x for x, kept in zip(found, allowed, strict=True) if kept]
        self.pool.add(found, replacing=lambda _: True)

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

    def _weighed(self, poses: Poses, starts: Starts, origin: str, reading: Reading) -> list[Pose]:
        funnel = self._funnels[reading]
        pyramid, verifier = funnel.pyramid, funnel.verifier
        fine = pyramid.sparse or starts.sample_size == pyramid.sample_sizes[-1] or not starts.metric
        partners = verifier.partners(poses) if fine else np.zeros(len(poses))
        features = verifier.features(poses.matrix)
        if starts.metric == "features":
            usual = np.median(features) if len(poses) > 2 else 0.0
            features = np.maximum(
                features - FEATURES_BY_CHANCE - min(usual, 2 * FEATURES_BY_CHANCE), 0
            )
        unrivalled = pyramid.sparse and all(x.score < weights.CHANCE for x in self.pool.leaders)
        if unrivalled and partners.max() > DECISIVE:
            self._decisive = True
        evidence = verifier.evidence(
            poses, partners, features, shape=not (self._decisive or reading.bare)
        )
        scores = evidence.scores()
        transforms = list(map(funnel.model.transform, poses.matrix, poses.free_scale))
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

    def _places(self, poses: list[Pose]) -> Floats:
        """(p, k, d): where each puts some points of the first one's overlap, in radii."""
        best = poses[0]
        if self._probed is None or self._probed[0] is not best:
            side, sample, rows = self._pyramid.overlap(best.common[None])
            probes = sample.points[rows[:24]]
            self._probed = (
                best,
                apply_poses(inverses(best.common[None]), probes)[0] if side else probes,
            )
        radius = min(1, scales_of(best.common[None])[0])
        return apply_poses(np.array([x.common for x in poses]), self._probed[1]) / radius

    def _gaps(self, best: Pose, others: list[Pose]) -> Floats:
        places = self._places([best, *others])
        return np.sqrt(np.square(places[1:] - places[0]).sum(axis=2).mean(axis=1))
