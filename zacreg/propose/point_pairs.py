"""Voting with point-pair features (PPF; Drost et al. 2010), in passes from cheap to thorough."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.models.poses import Poses
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.propose.proposer import Attempt, Starts, cost_of_scoring
from zacreg.spatial.point_pairs import OrientedPoints
from zacreg.spatial.surface import PAIR_STEP, Surface
from zacreg.spatial.wide_planes import off_wide_planes
from zacreg.transforms.linear import nearest_rotation

_PEAKS = 3  # Partners for each anchor.
_MOST_TRIED = 2500
_SPARSE_DOUBT = 1.0  # Nats. Between sparse sets, a near miss often scores as well as the answer.
_ON_PLANE = 1.2  # In voxels.
_TILT = 0.9  # The least cosine between ``up`` and its image under a vote's rough rotation.


@dataclass(frozen=True)
class Pass:
    """One pass. ``keep`` is as in ``Starts``; ``sure`` and ``promise``, as in ``Attempt``."""

    zoom: float
    """The voxel, as a multiple of the working one."""
    first: float
    last: float
    """The key points between these two shares vote."""
    keep: int
    sure: float
    promise: float
    off_planes: bool = False
    """Whether tables, floors and walls are left out, whose votes would drown a small part's."""


_PASSES = (
    Pass(zoom=1.0, first=0.0, last=0.08, keep=8, sure=3.2, promise=0.8),
    Pass(zoom=1.0, first=0.08, last=0.35, keep=20, sure=2.5, promise=0.4),
    Pass(zoom=1.0, first=0.35, last=1.0, keep=32, sure=2.5, promise=0.3),
)
_SCENE_PASSES = (
    Pass(zoom=2.0, first=0.0, last=1.0, keep=32, sure=2.5, promise=0.3, off_planes=True),
    Pass(zoom=1.0, first=0.0, last=1.0, keep=32, sure=2.5, promise=0.3, off_planes=True),
)
_SCALED_PASS = Pass(zoom=1.0, first=0.0, last=0.1, keep=6, sure=2.0, promise=0.05)
# Other resolutions: a coarse one sees through noise and foliage, and a fine one sees low relief.
_LATE_PASSES = (
    Pass(zoom=0.65, first=0.0, last=0.2, keep=24, sure=2.5, promise=0.1),
    Pass(zoom=1.5, first=0.0, last=1.0, keep=24, sure=2.5, promise=0.1),
    Pass(zoom=0.65, first=0.2, last=1.0, keep=32, sure=1.0, promise=0.1),
    Pass(zoom=0.45, first=0.0, last=0.3, keep=32, sure=1.0, promise=0.05),
    Pass(zoom=0.45, first=0.3, last=1.0, keep=32, sure=1.0, promise=0.05),
)


def point_pairs(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose 3-D poses by PPF voting at the known scale."""
    model = pyramid.model
    if model.dim == 3 and pyramid.surface_prior and (level := pyramid.level(model.likely_scale)):
        in_scene = _SCENE_PASSES if level.is_scene else ()
        for step in (_PASSES[0], *in_scene, *_PASSES[1:], *_LATE_PASSES):
            free_scale = not model.may_keep_scale
            yield _attempt(pyramid, step, model.likely_scale, free_scale, level.small, level.large)


def scaled_point_pairs(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose 3-D poses by a short pass of PPF voting at each free scale."""
    model = pyramid.model
    if model.dim == 3 and pyramid.surface_prior:
        src, dst = (scan.at(scan.voxel) for scan in pyramid.scans)
        # Each scale has levels of its own, which are dear in a large scene.
        indexing = 0 if model.scale_is_open else pyramid.problem.sizes[1] / 1500
        for scale, prior in pyramid.free_scales():
            step = replace(_SCALED_PASS, promise=prior * (0.4 if model.scale_is_open else 0.05))
            attempt = _attempt(pyramid, step, scale, True, src, dst)
            yield replace(attempt, cost=attempt.cost + indexing)


def _attempt(
    pyramid: Pyramid, step: Pass, scale: float, free_scale: bool, small: Surface, large: Surface
) -> Attempt:
    def run() -> list[Starts]:
        if not (level := pyramid.level(scale, step.zoom)):
            return []
        poses = Poses.starting(level.outward(_voted(level, step, pyramid.model.up)), free_scale)
        return [Starts(poses, "planes", level=level, keep=step.keep)]

    # Each anchor meets the key points around it. A rough scan has more of those.
    keys, scene = (len(x) * (0.12 + min(x.haze, 0.25)) / step.zoom**2 for x in (small, large))
    scene *= 0.3 if step.off_planes else 1
    cost = 5 + keys / 60 + (step.last - step.first) * scene * (0.1 + min(keys, scene) / 10_000)
    cost += cost_of_scoring(pyramid, step.keep)
    sure = step.sure + _SPARSE_DOUBT * pyramid.sparse
    return Attempt(run, cost, pyramid.surface_prior * step.promise, sure)


def _voted(level: Level, step: Pass, up: Floats | None) -> Floats:
    """The (p, 3, 4) poses from ``small`` to ``large`` that a pass votes for, most votes first."""
    small, large = level.small, level.large
    # Each is built on first use; here, side by side.
    each(lambda part: getattr(*part), ((small, "pair_table"), (large, "field"), (large, "keys")))
    scene = large.keys
    if step.off_planes:
        points, normals = scene.points, scene.frames[:, 2]
        kept = off_wide_planes(points, normals, _ON_PLANE * large.voxel, len(small.key_rows))
        if not kept.any():
            return np.empty((0, 3, 4))
        scene = OrientedPoints(points[kept], normals[kept])
    anchors = np.arange(round(len(scene.points) * step.first), round(len(scene.points) * step.last))
    scale = 1 / level.scale if level.swapped else level.scale
    voters, partners, rotations, votes = small.pair_table.vote(
        scene, anchors, PAIR_STEP * small.voxel * scale, _PEAKS
    )
    if up is not None:
        votes = votes * (rotations @ up @ up > _TILT)
        rotations = nearest_rotation(rotations, up)
    order = np.argsort(-votes, kind="stable")[: min(np.count_nonzero(votes), _MOST_TRIED)]
    linear = scale * rotations[order]
    src, dst = small.keys.points[partners[order]], scene.points[voters[order]]
    translation = dst[..., None] - linear @ src[..., None]
    return np.concatenate([linear, translation], axis=2)
