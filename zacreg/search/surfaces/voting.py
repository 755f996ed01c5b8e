"""From point-pair votes to a short list of refined poses."""

from __future__ import annotations

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.search.base import apply_poses, distinct, respects_landmarks
from zacreg.search.surfaces.contact import contact
from zacreg.search.surfaces.level import Level
from zacreg.search.surfaces.snap import snap
from zacreg.search.surfaces.surface import PAIR_STEP
from zacreg.transforms.linear import nearest_rotation

_PEAKS = 3  # Partners for each anchor.
_MOST_TRIED = 1500
_ROUGH_POINTS = 300
_ROUGH_REACHES = (2.5, 2.5, 2.0, 1.5)
_TILT = 0.9  # The least cosine between ``up`` and its image under a vote's rough rotation.


def voted_poses(
    problem: Problem, level: Level, scale: float, span: tuple[float, float], keep: int, free: bool
) -> Floats:
    """The ``keep`` best poses of about this scale that a ``span`` of the anchors votes for."""
    small, large = level.small, level.large
    growth = 1 / scale if level.swapped else scale
    # Each is built on first use; here, side by side.
    each(
        lambda part: getattr(*part),
        ((small, "pair_table"), (large, "field"), (large, "keys"), (small, "field")),
    )
    table, scene = small.pair_table, large.keys
    anchors = np.arange(*(round(len(scene.points) * end) for end in span))
    step = PAIR_STEP * small.voxel * growth
    at, partners, rotations, votes = table.vote(scene, anchors, step, _PEAKS)
    if problem.up is not None:
        votes = votes * (rotations @ problem.up @ problem.up > _TILT)
        rotations = nearest_rotation(rotations, problem.up)
    order = np.argsort(-votes, kind="stable")[: min(_MOST_TRIED, np.count_nonzero(votes))]
    if not len(order):
        return np.empty((0, 3, 4))
    linear = growth * rotations[order]
    shift = scene.points[at[order], :, None] - linear @ small.keys.points[partners[order], :, None]
    poses, keys = np.concatenate([linear, shift], axis=2), small.oriented_keys
    poses = snap(poses, keys[:_ROUGH_POINTS], large, _ROUGH_REACHES, free_scale=free, up=problem.up)
    rough = contact(poses, keys, large)
    # Still rough, poses have more near misses than they will keep, so contact weighs more here.
    promise = rough.evidence + 2 * np.log1p(rough.touching)
    poses = poses[np.argsort(-promise, kind="stable")]
    poses = poses[respects_landmarks(problem, level.outward(poses))][: 8 * keep]
    return level.outward(
        poses[distinct(apply_poses(poses, small.points[:8]), 2 * large.voxel, keep)]
    )
