"""From many rough poses to a few good ones, by successive halving under each metric."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.model import Model
from zacreg.models.poses import Poses, apply_poses, distinct, scales_of
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.refine.planes import PlaneResidual
from zacreg.refine.points import FOOTPRINT, REACH, CoverageResidual, PointResidual
from zacreg.refine.refiner import refine
from zacreg.spatial import grid
from zacreg.spatial.sample import Sample

_HEATS = (2, 4, 12)  # Steps on points; after each, only the hopeful poses go on.
_FIRST_HEAT = 20_000  # Poses times points.
_FINALISTS = 4
_ROUGH_CELLS, _MOVED_CELLS = 300, 1500
_ROUGH_REACHES = (grid.REACH, grid.REACH, 2.0, 1.5)  # In voxels, step by step.
_REACHES = (2.0, 1.5, 1.5, 1.0, 1.0, 1.0)
_MOST_STRETCH = 2.0  # Past this, an affine fit is flattening one set onto the other.
_COVERS = 0.6  # A point covers this much of the squared distance to its second neighbour.


def on_points(model: Model, src: Sample, dst: Sample, starts: Poses, last: int = 0) -> Poses:
    """The few starts that soft point-to-point pairs favour, after ``last`` further steps."""
    residual, most = PointResidual(model, src, dst), min(max(_FIRST_HEAT // len(src), 4), 64)

    def hopeful(poses: Poses, count: int) -> Poses:
        poses = poses[model.allows(poses.matrix)]
        if len(poses) < 2:
            return poses
        places = apply_poses(poses.matrix, src.points[:12])
        return poses[distinct(places, min(0.7 * dst.spacing, 0.1), count)]

    poses = hopeful(starts, most)
    for steps, count in zip(_HEATS, (max(3, most // 6), _FINALISTS, _FINALISTS), strict=True):
        if len(poses):
            poses = refine(residual, poses, [REACH] * (steps + last * (steps == _HEATS[-1])))
            poses = poses[np.argsort(-_penalised(model, poses), kind="stable")]
            poses = hopeful(
                poses[poses.gain >= poses.gain[0] - 0.7 * abs(poses.gain[0]) - 3], count
            )
    return poses


def _penalised(model: Model, poses: Poses) -> Floats:
    """The log-likelihood, less the log of the number of poses that could have been picked."""
    scales = scales_of(poses.matrix)
    choices = np.log1p(np.minimum(scales, 1) / poses.sigma)
    places = model.dim * np.maximum(np.abs(np.log(scales)) - np.log(FOOTPRINT), 0)
    return poses.gain - model.freedoms(poses.free_scale) * choices - places


def best_pinned(model: Model, level: Level, starts: Poses, count: int) -> Poses:
    """After a few steps on key points, the distinct poses that their pairs hold best.

    That is by λ/r^0.7, with λ the least eigenvalue of Σ w·nnᵀ over the pairs' normals, and r the
    ratio of outliers. The first starts stay too: on low relief, only their votes tell them apart.
    """
    stepping = model.similarity.backward if level.swapped else model.similarity
    outward = starts.moved_to(level.outward(starts.matrix))
    outward = outward[stepping.near_bounds(outward.matrix)]
    if not len(outward):
        return outward
    small, large, dim = level.small, level.large, model.dim
    keys = small.oriented_keys if dim == 3 else small.oriented
    outward = refine(PlaneResidual(stepping, keys[:_ROUGH_CELLS], large), outward, _ROUGH_REACHES)
    residual, shifts = PlaneResidual(stepping, keys, large), slice(-dim - 1, -1)
    normals = residual.linearised(outward, 1.0)[1][:, shifts, :-1][..., shifts]
    held = (1 + np.linalg.eigvalsh(normals, "U")[:, 0]) / residual.outliers**0.7
    held[: count // 4] = np.inf
    outward = outward[np.argsort(-held, kind="stable")]
    outward = outward[model.allows(level.outward(outward.matrix))][: 8 * count]
    outward = outward[
        distinct(apply_poses(outward.matrix, small.points[:8]), 2 * large.voxel, count)
    ]
    return outward.moved_to(level.outward(outward.matrix))


def drawn_in(model: Model, level: Level, poses: Poses, steps: int) -> Poses:
    """Point-to-plane steps that reach as far as the level's grid sees."""
    return _stepped(model.similarity, level, poses, [grid.REACH] * steps)


def on_planes(pyramid: Pyramid, level: Level, poses: Poses) -> Poses:
    """Point-to-plane steps. Cells miss the thin parts of sparse solids, so those end on points."""
    model, sparse = pyramid.model, pyramid.sparse and pyramid.model.dim == 3
    poses = _stepped(model.similarity, level, poses, _REACHES[1:2] if sparse else _REACHES)
    if not model.rigid:
        stretched = _stepped(model, level, poses, (grid.REACH, grid.REACH, *_REACHES)).matrix
        spans = np.linalg.svd(stretched[:, :, :-1], compute_uv=False)
        mild = spans[:, :1, None] < _MOST_STRETCH * spans[:, -1:, None]
        poses = poses.moved_to(np.where(mild, stretched, poses.matrix))
    if not sparse:
        return poses
    residual = CoverageResidual(model, *pyramid.points)
    poses = refine(residual, poses, [_COVERS] * 3)
    hopeful = np.argsort(-poses.gain, kind="stable")[: max(len(poses) // 2, _FINALISTS)]
    return refine(residual, poses[hopeful], [_COVERS] * 3)


def _stepped(model: Model, level: Level, poses: Poses, reaches: Iterable[float]) -> Poses:
    model = model.backward if level.swapped else model
    residual = PlaneResidual(model, level.small.oriented[:_MOVED_CELLS], level.large)
    outward = refine(residual, poses.moved_to(level.outward(poses.matrix)), reaches)
    return poses.moved_to(level.outward(outward.matrix))
