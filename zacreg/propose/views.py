"""The proposer for a solid among clutter in a depth image.

Point pairs vote as between any scans, but not from tables and walls; and single points vote for
poses that rest on those. Votes for a small part are weak, so all are held against the image,
on ever more of the solid (Vidal et al. 2018).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.models.poses import Poses, apply_poses, distinct
from zacreg.problem import Problem
from zacreg.propose.point_pairs import voted
from zacreg.propose.stances import resting_poses
from zacreg.propose.turn import Turn
from zacreg.refine.level import level_for
from zacreg.refine.refiner import refine
from zacreg.spatial.point_pairs import OrientedPoints
from zacreg.verify.verifier import Verifier
from zacreg.verify.views import VIEW_MEASURES, View, is_single_view, is_solid_in_scene

_PEAKS, _MOST_PLANES = 4, 2
_MOST_GLANCED, _MOST_REFINED, _MOST_WEIGHED = 12_000, 1200, 70
_GLANCE, _ROUGH = 32, 48  # Cells of the solid.
_ROUGH_REACHES = (3.0, 2.5, 2.0)  # In voxels.
_CHUNK = 600  # Poses.
# They only choose which poses are weighed in full.
_PROMISE = {
    "shown": 1.2,
    "transparent": -1,
    "pierced": -2,
    "outlined": 0.6,
    "embedded": -0.8,
    "relief": 1,
    "size": 0.15,
    "sunk": -0.6,
    "resting": 0.4,
}


def solid_in_view(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    model = problem.model
    if model.bends or model.dim == 2 or not verifier.surfaces_suit:
        return

    def run(origin: str) -> None:
        if level and is_single_view(problem, level):
            test = verifier.views(level)
            found = [_shortlist(view, _votes(problem, view), _MOST_REFINED) for view in test.views]
            found.append(_shortlist(test.views[0], _resting(test.views[1]), _MOST_REFINED // 2))
            poses = level.outward(np.concatenate(found))
            test.admit_many(Poses.starting(poses, not model.may_keep_scale), origin)

    level = level_for(problem, model.likely_scale)
    if level and is_solid_in_scene(level):
        yield Turn(run, cost=1400, promise=0.9 * verifier.surfaces_suit, sure=2.5)


def _votes(problem: Problem, view: View) -> Floats:
    keys = view.level.large.oriented_keys[view.loose_keys]
    if not len(keys):
        return np.empty((0, 3, 4))
    scene = OrientedPoints(keys[:, :3].copy(), keys[:, 3:6].copy())
    poses = voted(problem, view.level, scene, np.arange(len(keys)), _PEAKS)
    return poses[view.model.near_bounds(poses)][:_MOST_GLANCED]


def _resting(view: View) -> Floats:
    level = view.level
    found: list[Floats] = [np.empty((0, 3, 4))]
    if view.model.up is None:
        scale = 1 / level.scale if level.swapped else level.scale
        found += each(partial(resting_poses, view, scale=scale), view.planes[:_MOST_PLANES])
    poses = np.concatenate(found)
    return poses[view.model.near_bounds(poses)]


def _shortlist(view: View, poses: Floats, most: int) -> Floats:
    def glanced(some: Floats) -> Floats:
        sight = view.residual(_GLANCE).sight(some)
        shown = (np.abs(sight.beyond) < 3) & (sight.cosines > 0.7)
        through = (sight.beyond < -3) & np.isfinite(sight.beyond)
        sunk, resting = view.supported(some)
        return shown.mean(axis=1) - 1.5 * through.mean(axis=1) + 0.3 * (resting - sunk)

    def refined(some: Floats) -> tuple[Floats, Floats]:
        some = refine(view.residual(_ROUGH), Poses.starting(some, False), _ROUGH_REACHES).matrix
        return some, view.viewed(some, _ROUGH) @ [_PROMISE.get(name, 0) for name in VIEW_MEASURES]

    if not len(poses):
        return poses
    promise = np.concatenate(each(glanced, _chunks(poses))) - np.linspace(0, 0.2, len(poses))
    best = poses[np.argsort(-promise, kind="stable")[:most]]
    poses, promise = map(np.concatenate, zip(*each(refined, _chunks(best)), strict=True))
    poses = poses[np.argsort(-promise, kind="stable")[: 3 * _MOST_WEIGHED]]
    places = apply_poses(poses, view.level.small.points[:8])
    return poses[distinct(places, 1.5 * view.image.voxel, _MOST_WEIGHED)]


def _chunks(poses: Floats) -> list[Floats]:
    return np.array_split(poses, 1 + (len(poses) - 1) // _CHUNK)
