"""The rivals that a leading pose must have met before it is believed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from zacreg.models.poses import apply_poses, distinct, scales_of
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.features import poses_along
from zacreg.propose.proposer import Attempt, Starts, cost_of_scoring
from zacreg.propose.slides import Slides, composed
from zacreg.search.hypotheses import APART, Places, Pose
from zacreg.search.pool import Pool
from zacreg.search.pose_refiner import PoseRefiner, Resolution
from zacreg.search.readings import Reading
from zacreg.verify import weights
from zacreg.verify.evidence import TIE

_NEAR_PUSHES, _FAR_PUSHES = (0.1, 0.3), np.arange(1, 13) / 15  # In radii of the smaller set.
_MOST_CHALLENGES = 3  # In a row.
_CONTENDS = 10.0  # Nats behind the best.
_MOST_TWINS = 32


class Challenges:
    def __init__(self, pool: Pool[Pose], places: Places) -> None:
        self._pool, self._places, self._twins = pool, places, 1
        self._challenged: list[Pose] = []

    def due(self) -> Iterator[Pose]:
        """The best pose and any that would convince alone, unless they have been challenged.

        The pool may change between one and the next.
        """
        for _ in range(_MOST_CHALLENGES):
            best, *others = self._pool.leaders
            least = max(weights.CHANCE, best.score - _CONTENDS)
            contenders = best, *(x for x in others[:2] if x.score > least)
            if (pose := next(filter(self._is_fresh, contenders), None)) is None:
                return
            self._challenged.append(pose)
            yield pose

    def symmetries(self) -> Iterator[tuple[Pose, Starts]]:
        """If A, B and C all fit, the shape is symmetric, and A·B⁻¹·C fits too."""
        for _ in range(2):
            best, *others = self._pool.leaders
            alike = (x for x in others if x.reading is best.reading and x.agrees)
            twins = [best, *(x for x in alike if x.score > best.score - 2 * TIE)]
            if not (best.agrees and self._twins < len(twins) < _MOST_TWINS):
                return
            self._twins, poses = len(twins), composed(reduce(add, (x.pose for x in twins)))
            places = apply_poses(poses.matrix, best.reading.searched.samples(12)[0].points)
            kept = distinct(places / scales_of(best.pose.matrix), APART / 2, _MOST_TWINS)
            yield best, replace(best.starts, poses=poses[kept[kept >= len(twins)]], level=None)

    def _is_fresh(self, pose: Pose) -> bool:
        known = self._challenged
        return not known or (pose not in known and self._places.gaps(pose, known).min() > APART / 4)


def challengers(refiner: PoseRefiner, best: Pose, decisive: bool) -> list[Starts]:
    """The pose with its scale fixed or freed, in the other metric, pushed and half turned."""
    pose = best.pose
    model, pyramid, around = refiner.model, refiner.pyramid, pose[:0]
    own = replace(best.starts, level=None, exhaustive=False)
    change = abs(np.log(scales_of(pose.matrix)[0] / model.unit_scale))
    met = decisive and best.starts.exhaustive
    if (
        model.may_scale
        and model.may_keep_scale
        and change < 0.2
        and (pose.free_scale[0] or not met)
    ):
        twin = pose.moved_to(model.projected(pose.matrix, False))
        around = replace(twin, free_scale=~pose.free_scale, sigma=2 * pose.sigma)
    if pyramid.problem.options.explores and not met:
        near = Slides(pyramid, pose)
        around += near.rotated() + (near.pushed(_NEAR_PUSHES) or pose[:0])
        if own.metric == "features":
            around += poses_along(pyramid, pose)
    batches = [replace(own, poses=around)]
    if decisive or own.metric == "features":
        return batches
    if own.metric == "points" and pyramid.is_planar:
        batches.append(refiner.starts(pose + around, Resolution("planes", 1, 0, 0)))
        batches.append(refiner.starts(around, Resolution("planes", 2, 0, 0)))
    if own.sample_size < pyramid.sample_sizes[-1] and (pyramid.sparse or not pyramid.is_planar):
        batches.append(refiner.starts(pose, Resolution("points", pyramid.sample_sizes[-1], 0, 0)))
    return batches


def slides(pyramid: Pyramid, pool: Pool[Pose], reading: Reading) -> Iterator[Attempt]:
    """A proposer that pushes the leading poses further than their challengers went."""

    def run(rank: int) -> list[Starts]:
        own = [x for x in pool.leaders if x.reading is reading][: rank + 1]
        if not own:
            return []
        around = Slides(pyramid, own[-1].pose)
        poses = around.rotated()
        return [Starts(poses + (around.pushed(_FAR_PUSHES) or poses[:0]), "planes")]

    cost = 15 + cost_of_scoring(pyramid, 2 * len(_FAR_PUSHES))
    for count, rank in enumerate((0, 1, 0, 2) if pyramid.surface_prior else (), 1):
        yield Attempt(partial(run, rank), cost, 0.15 / count * pyramid.surface_prior, sure=2.5)
