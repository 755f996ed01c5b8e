"""Passes of point-pair voting (Drost et al. 2010) between scans, from cheap to thorough."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from zacreg.core import each
from zacreg.models.poses import Poses, apply_poses, distinct
from zacreg.problem import Problem
from zacreg.propose.turn import Turn
from zacreg.refine.level import Level, level_for, scans_of
from zacreg.refine.planes import PlaneResidual
from zacreg.refine.refiner import refine
from zacreg.spatial.scan import RUNG
from zacreg.spatial.surface import PAIR_STEP
from zacreg.transforms.linear import nearest_rotation
from zacreg.verify.contact import contact
from zacreg.verify.verifier import Verifier

_PEAKS = 3  # Partners for each anchor.
_MOST_TRIED = 1500
_ROUGH_POINTS = 300
_ROUGH_REACHES = (2.5, 2.5, 2.0, 1.5)  # In voxels, step by step.
_TILT = 0.9  # The least cosine between ``up`` and its image under a vote's rough rotation.
_SCALE_RUNGS = (0, 1, -1, 2, -2, 3, -3, 4, -4)  # Around the scale at which the areas are equal.
_OTHER_UNITS = 8.0  # Sets whose sizes differ by more are likelier to be in different units.


@dataclass(frozen=True)
class Pass:
    zoom: float
    """The voxel, as a multiple of the working one."""
    first: float
    last: float
    """The key points between these two shares vote."""
    keep: int
    sure: float
    promise: float


_PASSES = (
    Pass(zoom=1.0, first=0.0, last=0.08, keep=8, sure=5.0, promise=0.8),
    Pass(zoom=1.0, first=0.08, last=0.35, keep=20, sure=3.0, promise=0.4),
    Pass(zoom=1.0, first=0.35, last=1.0, keep=32, sure=1.0, promise=0.3),
)
_SCALED_PASS = Pass(zoom=1.0, first=0.0, last=0.1, keep=6, sure=1.0, promise=0.05)
_FINE_PASS = Pass(zoom=0.65, first=0.0, last=0.4, keep=32, sure=0.0, promise=0.1)


def point_pairs(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    model = problem.model
    if model.bends or not verifier.surfaces_suit:
        return

    def run(step: Pass, scale: float, free_scale: bool, origin: str) -> None:
        test, voters = verifier.surfaces(scale), level_for(problem, scale, step.zoom)
        if test and voters:
            test.admit_many(_voted(problem, voters, step, free_scale), origin)

    src, dst = scans_of(problem)
    even_scale = dst.voxel / src.voxel
    given = [(step, model.unit_scale, not model.may_keep_scale) for step in (*_PASSES, _FINE_PASS)]
    scaled = [
        (_SCALED_PASS, even_scale * RUNG**rung, True) for rung in _SCALE_RUNGS * model.may_scale
    ]
    other_units = abs(np.log(even_scale / model.unit_scale)) > np.log(_OTHER_UNITS)
    for step, *scale in scaled + given if other_units else given[:-1] + scaled + given[-1:]:
        cost = (15 + 80 * (step.last - step.first)) / step.zoom**2
        promise = verifier.surfaces_suit * (0.5 if other_units else step.promise)
        yield Turn(partial(run, step, *scale), cost, promise, step.sure)


def _voted(problem: Problem, level: Level, step: Pass, free_scale: bool) -> Poses:
    """The best poses of about the level's scale that a pass's anchors vote for."""
    small, large, model = level.small, level.large, problem.model.similarity
    growth = 1 / level.scale if level.swapped else level.scale
    # Each is built on first use; here, side by side.
    each(
        lambda part: getattr(*part),
        ((small, "pair_table"), (large, "field"), (large, "keys"), (small, "field")),
    )
    table, scene = small.pair_table, large.keys
    anchors = np.arange(round(len(scene.points) * step.first), round(len(scene.points) * step.last))
    at, partners, rotations, votes = table.vote(
        scene, anchors, PAIR_STEP * small.voxel * growth, _PEAKS
    )
    if model.up is not None:
        votes = votes * (rotations @ model.up @ model.up > _TILT)
        rotations = nearest_rotation(rotations, model.up)
    order = np.argsort(-votes, kind="stable")[: min(_MOST_TRIED, np.count_nonzero(votes))]
    linear = growth * rotations[order]
    shift = scene.points[at[order], :, None] - linear @ small.keys.points[partners[order], :, None]
    starts, keys = (
        Poses.starting(np.concatenate([linear, shift], axis=2), free_scale),
        small.oriented_keys,
    )
    if not len(starts):
        return starts
    poses = refine(PlaneResidual(model, keys[:_ROUGH_POINTS], large), starts, _ROUGH_REACHES).matrix
    rough = contact(poses, keys, large)
    # Still rough, poses have more near misses than they will keep, so contact weighs more here.
    promise = rough.evidence + 2 * np.log1p(rough.touching)
    poses = poses[np.argsort(-promise, kind="stable")]
    poses = poses[model.allows(level.outward(poses))][: 8 * step.keep]
    poses = poses[distinct(apply_poses(poses, small.points[:8]), 2 * large.voxel, step.keep)]
    return Poses.starting(level.outward(poses), free_scale)
