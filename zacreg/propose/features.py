"""RANSAC on putative matches between the caller's features.

Minimal samples of matches whose lengths agree give poses (Fischler and Bolles 1981), and each pose
is ranked by its soft count of inliers among the other matches.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from zacreg.core.arrays import Floats, Ints
from zacreg.models.model import Model
from zacreg.models.poses import Poses, apply_poses, distinct
from zacreg.problem import Problem
from zacreg.problem.pyramid import SCALE_STEP, TEXTURE_CELLS, Pyramid
from zacreg.propose.proposer import Attempt, Starts
from zacreg.spatial.texture import Texture
from zacreg.transforms.linear import nearest_rotation

_QUERIES = 900
_RINGS = np.array([0.5, 1.8, 3.2, 5.0, 7.0])  # In spacings. The first holds the point alone.
_CANDIDATES = 900
_TUPLES = 1500
_SLACK = 2.0  # In spacings: how far a look-alike lies from the true partner.
_EXACT_SLACK = 0.4
_MOST_RINGED = 12_000  # Points. Rings cost the square of this.
_POSES = 30
_ROLLED_NEAR, _ROLLED_FAR = 400, 200  # Places: all the nearest, and some from anywhere.
_SCALE_RUNGS = (0, 1, -1, 2, -2)


def alike_features(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose poses from features: at the caller's scale, then near that of equal radii."""
    problem, model = pyramid.problem, pyramid.model

    def run(scale: float, free_scale: bool) -> list[Starts]:
        sets = pyramid.textures(scale, TEXTURE_CELLS)
        return [Starts(x, "features") for x in _poses(problem, *sets, scale, free_scale)]

    if problem.features:
        # What the caller took the trouble to give comes first.
        yield Attempt(partial(run, model.likely_scale, not model.may_keep_scale), cost=1, promise=1)
        for scale in model.scale_ladder(1.0, SCALE_STEP, _SCALE_RUNGS):
            if (
                model.may_keep_scale
                or abs(np.log(scale / model.likely_scale)) > np.log(SCALE_STEP) / 3
            ):
                yield Attempt(partial(run, scale, True), cost=200, promise=0.1)


def _poses(
    problem: Problem, src: Texture, dst: Texture, scale: float, free_scale: bool
) -> Iterator[Poses]:
    """Yield rough poses of about this scale, from each group of channels and kind of descriptor."""
    assert problem.features
    spacing, rng = max(scale * src.spacing, dst.spacing), problem.rng()

    @cache
    def rings() -> tuple[Floats, Floats]:
        radii = _RINGS * spacing
        return src.descriptors(_QUERIES, radii / scale), dst.descriptors(len(dst), radii)

    for channels in problem.features.groups:
        # A label or a descriptor names its very partner; a colour, only somewhere near it.
        if dst.smooth[channels].any():
            slacks = [_SLACK, _EXACT_SLACK]
        else:
            slacks = [] if dst.averaged else [_EXACT_SLACK, _SLACK][: 1 + (len(dst) < _MOST_RINGED)]
        for slack in slacks:
            if slack == _SLACK:
                src_values, dst_values = (
                    _ring_descriptors(ring[:, :, channels]) for ring in rings()
                )
            else:
                src_values, dst_values = src.values[:_QUERIES, channels], dst.values[:, channels]
            rows, columns = _putative_matches(src_values, dst_values, rng)
            matches = src.points[rows], dst.points[columns]
            model = problem.model.similarity
            poses = _ransac(model, *matches, scale, free_scale, slack * spacing, rng)
            if len(poses):
                yield Poses.starting(poses, free_scale)


def poses_along(pyramid: Pyramid, pose: Poses) -> Poses:
    """Roll one pose along the target to other places, where a repeating pattern would fit too."""
    model, dim = pyramid.model, pyramid.model.dim
    src, dst = pyramid.textures(float(pyramid.rounded(pose.matrix, SCALE_STEP)[0]), TEXTURE_CELLS)
    near, squares = dst.tree.nearest(apply_poses(pose.matrix, src.points[:_QUERIES])[0], 1)
    shared = dst.points[near[squares <= np.quantile(squares, 0.3)]]
    around = dst.tree.nearest(shared.mean(axis=0)[None], min(_ROLLED_NEAR, len(dst)))[0][0]
    rows = np.union1d(around, np.arange(min(_ROLLED_FAR, len(dst))))
    rotations: Floats = np.tile(np.eye(dim), (len(rows), 1, 1))
    if dim == 3:  # The least rotation that takes one normal to the other.
        start, ends = dst.broad_normals(around[:1])[0], dst.broad_normals(rows)
        ends *= np.where(ends @ start < 0, -1, 1)[:, None]
        rotations = nearest_rotation(
            ends[:, :, None] * start
            - start[:, None] * ends[:, None]
            + rotations * (ends @ start)[:, None, None],
            model.up,
        )
    rolled = rotations @ pose.matrix
    rolled[:, :, -1] += dst.points[rows] - rotations @ dst.points[around[0]]
    return Poses.starting(rolled[model.allows(rolled)], pose.free_scale[0])


def _ring_descriptors(rings: Floats) -> Floats:
    """Describe points mostly by their rings' differences, which ignore an offset in exposure."""
    level = rings[:, 1:].mean(axis=1, keepdims=True)
    parts = [0.4 * (rings[:, :1] - level), rings[:, 1:] - level, 0.5 * level]
    return np.concatenate(parts, axis=1).reshape(len(rings), -1)


def _putative_matches(src: Floats, dst: Floats, rng: Generator) -> tuple[Ints, Ints]:
    """Match (m, c) to (n, c) descriptors, by a ratio test against the lower-quartile distance."""
    src, dst = src.astype(np.float32), dst.astype(np.float32)
    squares = np.square(src).sum(axis=1)[:, None] + np.square(dst).sum(axis=1) - 2 * src @ dst.T
    # Among equals, as with a few labels, each row has to draw its own.
    squares = np.abs(squares) + 1e-4 * rng.random(squares.shape, np.float32)
    count = min(max(3, _CANDIDATES // len(src)), len(dst) // 2)
    near = np.argpartition(squares, count, axis=1)[:, :count]
    usual = np.quantile(squares[:, :300], 0.25, axis=1, keepdims=True)
    ratios = (np.take_along_axis(squares, near, axis=1) + 0.02) / (usual + 0.02)
    best = np.argsort(ratios.ravel(), kind="stable")[:_CANDIDATES]
    return best // count, near.ravel()[best]


def _ransac(
    model: Model,
    src: Floats,
    dst: Floats,
    scale: float,
    free_scale: bool,
    slack: float,
    rng: Generator,
) -> Floats:
    """Return the distinct (p, d, d + 1) poses with the most inliers among (k, d) matches.

    Samples are drawn among matches that keep their distances. The score is truncated quadratic, as
    in MSAC, and the best poses are refitted to their inliers twice.
    """
    src_lengths, dst_lengths = scale * _distances(src), _distances(dst)
    tolerance = slack + free_scale * (SCALE_STEP - 1) / 2 * src_lengths
    agree = np.abs(src_lengths - dst_lengths) < tolerance
    agree &= np.minimum(src_lengths, dst_lengths) > 2 * slack
    samples, compatible = [rng.integers(len(src), size=_TUPLES)], np.ones((_TUPLES, len(src)), bool)
    # Pairs that share many agreeing pairs are likelier to be right (Chen et al. 2022, SC²-PCR).
    second_order = agree * np.linalg.matrix_power(agree.astype(np.float32), 2)
    for _ in range(model.dim - 1):
        compatible &= agree[samples[-1]]
        favour = second_order[samples[0]] + 1
        draws = rng.random(compatible.shape, np.float32)
        samples.append((compatible * favour * draws).argmax(axis=1))
    rows = np.column_stack(samples)[compatible.any(axis=1)]
    poses = _procrustes(model, src[rows], dst[rows], np.ones(rows.shape), scale, free_scale)
    poses = poses[model.allows(poses)]
    for keep in (10 * _POSES, _POSES):
        residuals = apply_poses(poses, src) - dst
        squares = np.einsum("pkd,pkd->pk", residuals, residuals)
        weights = np.maximum(1 - squares / (1.5 * slack) ** 2, 0)
        order = np.argsort(-weights.sum(axis=1), kind="stable")
        order = order[distinct(apply_poses(poses[order], src[:8]), 1.5 * slack, keep)]
        poses = _procrustes(model, src[None], dst[None], weights[order] + 1e-9, scale, free_scale)
    return poses


def _distances(points: Floats) -> Floats:
    squares = np.square(points).sum(axis=1)
    return np.sqrt(np.abs(squares[:, None] + squares - 2 * points @ points.T), dtype=np.float32)


def _procrustes(
    model: Model, src: Floats, dst: Floats, weights: Floats, scale: float, free_scale: bool
) -> Floats:
    """Fit p similarities at once, with (p, k) ``weights`` on (p, k, d) or (1, k, d) pairs."""
    shares = (weights / weights.sum(axis=1, keepdims=True))[:, None]
    src_mean, dst_mean = shares @ src, shares @ dst
    centred = src - src_mean
    covariance = (dst - dst_mean).transpose(0, 2, 1) * shares @ centred
    rotations, scales = nearest_rotation(covariance, model.up), np.full(len(weights), scale)
    if free_scale:
        variance = (shares @ np.square(centred)).sum(axis=(1, 2)) + 1e-300
        fitted = (rotations * covariance).sum(axis=(1, 2)) / variance
        scales = fitted.clip(scale / SCALE_STEP, scale * SCALE_STEP)
    linear = scales[:, None, None] * rotations
    return np.dstack([linear, (dst_mean - src_mean @ linear.transpose(0, 2, 1))[:, 0]])
