"""From many rough poses between two scans to the few that are worth weighing in full."""

from __future__ import annotations

import numpy as np

from zacreg.models.model import Model
from zacreg.models.poses import Poses, apply_poses, distinct
from zacreg.refine.level import Level
from zacreg.refine.planes import PlaneResidual
from zacreg.refine.refiner import refine
from zacreg.verify.contact import rough_measures
from zacreg.verify.odds import promise_of

_ROUGH_POINTS = 300
_ROUGH_REACHES = (2.5, 2.5, 2.0, 1.5)  # In voxels, step by step.


def shortlist(model: Model, level: Level, outward: Poses, keep: int) -> Poses:
    """The best distinct poses from ``src`` to ``dst``, given some from ``small`` to ``large``."""
    stepping = model.similarity.backward if level.swapped else model.similarity
    outward = outward[stepping.near_bounds(outward.matrix)]
    if not len(outward):
        return outward
    small, large = level.small, level.large
    keys = small.oriented_keys if model.dim == 3 else small.oriented
    residual = PlaneResidual(stepping, keys[:_ROUGH_POINTS], large)
    poses = refine(residual, outward, _ROUGH_REACHES).matrix
    promise = promise_of(f"{model.dim}-D", rough_measures(poses, keys, large))
    poses = poses[np.argsort(-promise, kind="stable")]
    poses = poses[model.allows(level.outward(poses))][: 8 * keep]
    poses = poses[distinct(apply_poses(poses, small.points[:8]), 2 * large.voxel, keep)]
    return Poses.starting(level.outward(poses), outward.free_scale[0])
