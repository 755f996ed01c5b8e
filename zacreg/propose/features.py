"""Poses from points whose features, and whose surroundings' features, are alike.

Tuples of such pairs whose lengths agree give poses, as in RANSAC (Fischler and Bolles 1981), and
each pose is ranked by the other pairs that it joins.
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
    """At the caller's scale, and then at some near that of equal sizes."""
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
    """Rough poses of about this scale, from each kind of likeness in turn."""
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
            first, second = src.values[:_QUERIES, channels], dst.values[:, channels]
            if slack == _SLACK:
                first, second = (_surroundings(ring[:, :, channels]) for ring in rings())
            rows, columns = _alike(first, second, rng)
            ends = src.points[rows], dst.points[columns]
            model = problem.model.similarity
            poses = _consensus(model, *ends, scale, free_scale, slack * spacing, rng)
            if len(poses):
                yield Poses.starting(poses, free_scale)


def poses_along(pyramid: Pyramid, pose: Poses) -> Poses:
    """One pose, rolled along the target to other places: a pattern that repeats fits there too."""
    model, dim = pyramid.model, pyramid.model.dim
    src, dst = pyramid.textures(float(pyramid.rounded(pose.matrix, SCALE_STEP)[0]), TEXTURE_CELLS)
    near, squares = dst.tree.nearest(apply_poses(pose.matrix, src.points[:_QUERIES])[0], 1)
    shared = dst.points[near[squares <= np.quantile(squares, 0.3)]]
    around = dst.tree.nearest(shared.mean(axis=0)[None], min(_ROLLED_NEAR, len(dst)))[0][0]
    rows = np.union1d(around, np.arange(min(_ROLLED_FAR, len(dst))))
    rotations: Floats = np.tile(np.eye(dim), (len(rows), 1, 1))
    if dim == 3:  # The least turn that takes one normal to the other.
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


def _surroundings(rings: Floats) -> Floats:
    """Mostly the differences between rings, which an offset in exposure leaves alone."""
    level = rings[:, 1:].mean(axis=1, keepdims=True)
    parts = [0.4 * (rings[:, :1] - level), rings[:, 1:] - level, 0.5 * level]
    return np.concatenate(parts, axis=1).reshape(len(rings), -1)


def _alike(src: Floats, dst: Floats, rng: Generator) -> tuple[Ints, Ints]:
    """Pairs of rows that are much more alike than most are."""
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


def _consensus(
    model: Model,
    src: Floats,
    dst: Floats,
    scale: float,
    free_scale: bool,
    slack: float,
    rng: Generator,
) -> Floats:
    """The distinct poses that join the most of these candidate pairs."""
    before, after = scale * _distances(src), _distances(dst)
    give = slack + free_scale * (SCALE_STEP - 1) / 2 * before
    agree = (np.abs(before - after) < give) & (np.minimum(before, after) > 2 * slack)
    tuples, fitting = [rng.integers(len(src), size=_TUPLES)], np.ones((_TUPLES, len(src)), bool)
    # Pairs that share many agreeing pairs are likelier to be right (Chen et al. 2022, SC²-PCR).
    shared = agree * np.linalg.matrix_power(agree.astype(np.float32), 2)
    for _ in range(model.dim - 1):
        fitting &= agree[tuples[-1]]
        favour = shared[tuples[0]] + 1
        tuples.append((fitting * favour * rng.random(fitting.shape, np.float32)).argmax(axis=1))
    rows = np.column_stack(tuples)[fitting.any(axis=1)]
    poses = _fitted(model, src[rows], dst[rows], np.ones(rows.shape), scale, free_scale)
    poses = poses[model.allows(poses)]
    for keep in (10 * _POSES, _POSES):
        moved = apply_poses(poses, src) - dst
        joined = np.maximum(1 - np.einsum("pkd,pkd->pk", moved, moved) / (1.5 * slack) ** 2, 0)
        order = np.argsort(-joined.sum(axis=1), kind="stable")
        order = order[distinct(apply_poses(poses[order], src[:8]), 1.5 * slack, keep)]
        poses = _fitted(model, src[None], dst[None], joined[order] + 1e-9, scale, free_scale)
    return poses


def _distances(points: Floats) -> Floats:
    lengths = np.square(points).sum(axis=1)
    return np.sqrt(np.abs(lengths[:, None] + lengths - 2 * points @ points.T), dtype=np.float32)


def _fitted(
    model: Model, src: Floats, dst: Floats, weights: Floats, scale: float, free_scale: bool
) -> Floats:
    """Procrustes for a stack: (p, k) ``weights`` on (p, k, d) or (1, k, d) pairs."""
    shares = (weights / weights.sum(axis=1, keepdims=True))[:, None]
    src_mean, dst_mean = shares @ src, shares @ dst
    arms = src - src_mean
    cross = (dst - dst_mean).transpose(0, 2, 1) * shares @ arms
    rotations, scales = nearest_rotation(cross, model.up), np.full(len(weights), scale)
    if free_scale:
        spread = (shares @ np.square(arms)).sum(axis=(1, 2)) + 1e-300
        fitted = (rotations * cross).sum(axis=(1, 2)) / spread
        scales = fitted.clip(scale / SCALE_STEP, scale * SCALE_STEP)
    linear = scales[:, None, None] * rotations
    return np.dstack([linear, (dst_mean - src_mean @ linear.transpose(0, 2, 1))[:, 0]])
